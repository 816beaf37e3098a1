"""Unit-root tests and persistence, one series at a time (Österholm 2008, appendices A and B)."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fancast.data.frames import dated_frame, require_columns, require_complete, require_rows
from fancast.errors import InputError, require_choice, require_count, several

_SHORTEST = 12


def _span(frame: pd.DataFrame, name: str, others: Sequence[str] = ()) -> pd.DataFrame:
    """The column and `others`, from its first value to its last."""
    known = frame[name].dropna()
    require_rows(known.to_frame(), _SHORTEST, f"to test {name!r}")
    span = frame.loc[known.index[0] : known.index[-1], [name, *others]]
    require_complete(span, "unit-root tests need every value")
    if np.ptp(np.diff(known)) <= 1e-12 * known.abs().max():
        raise InputError(f"Column {name!r} is constant or a straight line. Drop it.")
    return span


def _order(values: np.ndarray, trend: str, max_lags: int | None, criterion: str) -> int:
    """The autoregressive order, at least 1, that the criterion prefers on a common sample."""
    from statsmodels.tsa.ar_model import AutoReg

    require_choice("criterion", criterion, ("hqic", "aic", "bic"))
    room = (len(values) - 5) // 2 - 1
    if max_lags is None:
        max_lags = min(int(12 * (len(values) / 100) ** 0.25), room)  # Schwert's (1989) rule
    longest = require_count("max_lags", max_lags, 0, room) + 1
    fits = (
        AutoReg(values, order, trend, hold_back=longest).fit() for order in range(1, longest + 1)
    )
    return 1 + int(np.argmin([getattr(fit, criterion) for fit in fits]))


def _standardised(column: pd.Series) -> np.ndarray:
    return ((column - column.mean()) / column.std()).to_numpy()


def adf_table(
    data: pd.DataFrame | pd.Series,
    trend: str | Sequence[str] = (),
    max_lags: int | None = None,
    criterion: str = "hqic",
) -> pd.DataFrame:
    """Augmented Dickey-Fuller tests of each column and of its first difference.

    Parameters
    ----------
    data : DataFrame or Series
        Columns may start and end on different dates.
    trend : list of str
        Columns whose level is tested against a linear trend. Every test has a constant.
    max_lags : int, optional
        The most lagged differences to consider. By default 12 (T / 100)^(1/4).
    criterion : {"hqic", "aic", "bic"}
        How their number is chosen. The default is Hannan and Quinn's.

    Returns
    -------
    DataFrame
        A row for each column. Under ``level`` and ``difference``: the ``statistic``, MacKinnon's
        ``p_value`` for the hypothesis of a unit root, and the number of lagged differences.
    """
    from statsmodels.tsa.stattools import adfuller

    frame = dated_frame(data)
    trending, rows = several(trend), {}
    require_columns(frame.columns, trending, "the data")
    for name in frame.columns:
        level, row = _standardised(_span(frame, name)[name]), []
        for values, terms in ((level, "ct" if name in trending else "c"), (np.diff(level), "c")):
            lags = _order(values, terms, max_lags, criterion) - 1
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "adfuller currently returns", FutureWarning)
                statistic, p_value, *_ = adfuller(values, lags, terms, autolag=None)
            row += [statistic, p_value, lags]
        rows[name] = row
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.columns = pd.MultiIndex.from_product(
        [["level", "difference"], ["statistic", "p_value", "lags"]]
    )
    return table


def half_life(persistence: float) -> float:
    """ln(1/2) / ln(persistence): infinite from 1 up, and 0 from 0 down."""
    if persistence >= 1:
        return np.inf
    return float(np.log(0.5) / np.log(persistence)) if persistence > 0 else 0.0


def persistence_table(
    data: pd.DataFrame | pd.Series,
    exog: str | Sequence[str] = (),
    max_lags: int | None = None,
    criterion: str = "hqic",
) -> pd.DataFrame:
    """The sum of each column's autoregressive coefficients, and the half-life that it implies.

    The order is one more than the lagged differences that `adf_table` chooses with a constant.

    Parameters
    ----------
    data : DataFrame or Series
    exog : list of str
        Columns, such as a regime dummy, to add to a second regression. They get no row.
    max_lags, criterion
        See `adf_table`.

    Returns
    -------
    DataFrame
        ``lags``, ``persistence`` and ``half_life`` in periods; with `exog`, also
        ``persistence_exog`` and ``half_life_exog``.
    """
    from statsmodels.tsa.ar_model import AutoReg

    frame = dated_frame(data)
    outside, rows = several(exog), {}
    require_columns(frame.columns, outside, "the data")
    for name in frame.columns.drop(outside):
        span = _span(frame, name, outside)
        values = _standardised(span[name])
        order = _order(values, "c", max_lags, criterion)
        row: dict[str, float] = {"lags": order}
        regressors = {"": None, "_exog": span[outside].to_numpy()} if outside else {"": None}
        for suffix, extra in regressors.items():
            total = AutoReg(values, order, "c", exog=extra).fit().params[1 : 1 + order].sum()
            row |= {f"persistence{suffix}": total, f"half_life{suffix}": half_life(total)}
        rows[name] = row
    if not rows:
        raise InputError("Every column is in exog, which leaves no series to describe.")
    return pd.DataFrame.from_dict(rows, orient="index")
