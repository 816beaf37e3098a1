"""The autoregressions that scale a Minnesota prior, and refusing data that cannot support them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.frames import (
    from_first_complete,
    require_columns,
    require_complete,
    require_distinct,
    require_rows,
)
from fancast.data.lags import complete_cases, lag_matrix, regressor_names, require_full_rank
from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.forecasting.checks import quoted
from fancast.models.preparation.data_checks import has_memory

type OwnLag = float | Mapping[str, float] | None

#: Dates that a variable's autoregression needs, beyond one for each of its coefficients.
SPARE_DATES = 5


def sample_moments(data: pd.DataFrame, weights: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each column's observed values, by squared weight."""
    values, shares = data.fillna(0).to_numpy(), data.notna().to_numpy() * weights[:, None] ** 2
    mean, count = np.average(values, 0, shares), np.count_nonzero(shares, axis=0)
    return mean, np.sqrt(np.average((values - mean) ** 2, 0, shares) * count / (count - 1))


def residual_scales(data: pd.DataFrame, others: Array, lags: int, weights: Array) -> Array:
    """The residual standard deviation of each column on its own lags, a constant and `others`.

    Each is a weighted regression, on the dates that have the column and its lags.
    """
    scales, rows = [], np.where(weights > 0, weights, np.nan)[lags:, None]
    for name, centre, spread in zip(data.columns, *sample_moments(data, weights), strict=True):
        response, own = lag_matrix((data[[name]].to_numpy() - centre) / spread, lags)
        design = np.hstack([own, (others / np.abs(others).max(axis=0))[lags:]])
        response, design = complete_cases(rows * response, rows * design)
        estimate, _, rank, _ = np.linalg.lstsq(design, response)
        share = np.sqrt(np.sum((response - design @ estimate) ** 2) / (len(design) - rank))
        if not share > 1e-8:
            raise InputError(
                f"Column {name!r} follows exactly from its own past and the exogenous columns, as "
                "a trend or a seasonal dummy does. List it in exog=, or drop it."
            )
        scales.append(spread * share)
    return np.array(scales)


def own_lag_mean(given: OwnLag, series: pd.Series, persistent: float) -> float:
    """The prior mean of a series' own first lag: as `given`, or else `persistent` or 0."""
    mean = given.get(series.name) if isinstance(given, Mapping) else given
    if mean is not None:
        return mean
    return persistent if has_memory(series) else 0.0


def chosen_own_lags(
    given: OwnLag, data: pd.DataFrame, persistent: float
) -> tuple[OwnLag, list[str]]:
    """A prior's ``own_lag`` with a mean for every column, and what to say of it."""
    if not isinstance(given, Mapping | None):
        return given, []
    named = given or {}
    found = {n: own_lag_mean(None, data[n], persistent) for n in data if n not in named}
    brief = [name for name, mean in found.items() if not mean]
    remarks = [f"The prior expects no persistence in {quoted(brief)}."] if brief else []
    return {**found, **named}, remarks


def variables_of(
    data: pd.DataFrame, outside: Sequence[str], named: Mapping[str, Iterable[str]]
) -> list[str]:
    """The columns that a VAR explains. Those that each argument has `named` must be among them."""
    require_columns(data.columns, outside, "the data")
    variables = [name for name in data.columns if name not in outside]
    if not variables:
        raise InputError("Every column is exogenous, which leaves the VAR nothing to explain.")
    for argument, names in named.items():
        require_columns(variables, names, f"the VAR, though {argument} names it")
    return variables


def usable_rows(
    data: pd.DataFrame, variables: Sequence[str], lags: int, exog: Sequence[str]
) -> pd.DataFrame:
    """`data` from where a VAR can start, if that leaves enough rows and they fit in memory."""
    if taken := [name for name in exog if name in regressor_names(variables, lags)]:
        raise InputError(f"The VAR has its own regressor {quoted(taken)}. Rename that column.")
    data = from_first_complete(data, lags)
    outside = data.drop(columns=list(variables))
    require_rows(
        data,
        2 * lags + 1 + outside.shape[1] + SPARE_DATES,
        f"{lags} complete ones to start, and enough more for each variable's autoregression",
    )
    require_complete(outside, "the model has no equation for an exogenous column")
    each = 1 + len(variables) * lags + outside.shape[1]
    require_memory(
        6.0 * each * (each + len(data)) + len(variables) ** 3,
        f"A VAR with {each:,} regressors",
        "Use fewer variables or lags.",
    )
    return data


def require_estimable(
    data: pd.DataFrame,
    variables: list[str],
    weights: Array,
    lags: int,
    exog: Sequence[str],
    *,
    mean_adjusted: bool = False,
    jeffreys: bool = False,
    scaling: NDArray[np.bool_] | bool = True,
) -> None:
    """Check what is left of `data` without its missing values and its rows of weight 0.

    `scaling` marks the rows on which the autoregressions run.
    """
    others = data.shape[1] - len(variables)
    centred, counted = data[variables] - data[variables].mean(), weights[lags:] > 0
    used = (weights > 0) & scaling

    def cases(columns: list[str]) -> int:
        response, design = lag_matrix(centred[columns].to_numpy(), lags)
        return len(complete_cases(response[used[lags:]], design[used[lags:]])[0])

    needed = 1 + lags + others + SPARE_DATES
    for name in variables:
        if (found := cases([name])) < needed:
            raise InputError(
                f"Column {name!r} has {found} dates that are observed with their {lags} lags and "
                f"not excluded, and the scale of its prior needs {needed}. Use fewer lags, exclude "
                "fewer dates, or drop the column."
            )
        if centred.loc[used, name].nunique() < 2:
            raise InputError(f"Column {name!r} is constant over the dates that count. Drop it.")
    for name in exog:
        _require_informative(data[name].iloc[lags:], centred.iloc[lags:][counted], lags)
        column = data[name]
        if mean_adjusted and max(column.min(), -column.max()) > column.std():
            raise InputError(
                f"Steady states are the means when {name!r} is 0, and it is never near 0, so "
                f"their prior would suppress its effect. Subtract its long-run value; its mean "
                f"is {column.mean():.4g}."
            )
    require_distinct(data)
    needed = 1 + len(variables) * (lags + 1) + others
    if (found := cases(variables)) >= needed:
        remedy = "Drop one of those variables; a trend or a dummy belongs in exog=."
        require_full_rank(centred, lags, "these data", remedy)
    elif jeffreys:
        raise InputError(
            f"Too few rows: {found} are complete with their lags and not excluded, and Jeffreys' "
            f"prior needs {needed} to be sure of a posterior. Use covariance='inverse_wishart'."
        )


def _require_informative(column: pd.Series, counted: pd.DataFrame, lags: int) -> None:
    """Refuse a regressor that does not vary over the dates that some equation learns from."""
    if column.nunique() < 2:
        raise InputError(
            f"Column {column.name!r} is constant after the {lags} rows that start the lags, so "
            "its effect cannot be estimated. Drop it, or start the data earlier."
        )
    for name, values in counted.items():
        if column[values.dropna().index].nunique() < 2:
            raise InputError(
                f"Column {column.name!r} moves only at dates that are excluded or where {name!r} "
                "is missing, so its effect cannot be estimated. Drop it."
            )
