"""Refusing figures that are plainly not of the series that they are put beside."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.traits import yearly_changes
from fancast.errors import InputError

type Array = NDArray[np.float64]

_RECENT = 40  #: dates, over which two histories are compared
_OTHER_UNITS = 2.5  #: a ratio of sizes that no revision explains
_ABSURD = 20  #: one that no single step explains
_REMEDY = "Put both in the same units, such as percent and not decimals."


def require_own_units(what: str, values: Array, level: pd.Series) -> None:
    """Refuse future `values` of a positive level that are plainly not levels, as growth is not."""
    known = level.dropna()
    yearly = yearly_changes(known, np.log(known.to_numpy()))
    leeway = max(np.log(4), 2 * np.abs(yearly).max(initial=0))
    first = values[~np.isnan(values)][:1]
    if len(first) and not known.iloc[-1] * np.exp(-leeway) < first[0]:
        raise InputError(
            f"{what} starts at {first[0]:g}, and that column is a level, last {known.iloc[-1]:g}. "
            f"Give it in those units. A rate is one of fc.var({level.name!r}).annual_growth()."
        )


def _shared(first: pd.Series, second: pd.Series) -> pd.DataFrame:
    return pd.concat([first, second], axis=1, join="inner").dropna()


def require_same_units(what: str, estimates: pd.Series, actual: pd.Series) -> None:
    """Refuse forecasts, or another vintage, whose size shows that they are in other units.

    Forecasts may rightly be small beside a noisy series, but then scaling them up does not help.
    `what` names the two, in their order.
    """
    guess, truth = _shared(estimates, actual).to_numpy().T
    if len(guess) < 4 or not guess.any() or not truth.any():
        return
    ratio = np.abs(truth).mean() / np.abs(guess).mean()
    helps = np.abs(truth - ratio * guess).mean() < 0.9 * np.abs(truth - guess).mean()
    if helps and not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        raise InputError(
            f"{what} differ in size: they are typically {np.abs(guess).mean():.3g} and "
            f"{np.abs(truth).mean():.3g} on the same dates. {_REMEDY}"
        )


def require_same_series(what: str, first: pd.Series, second: pd.Series) -> None:
    """Refuse two histories that differ by more than rounding or a small revision."""
    require_same_units(what, first, second)
    both = _shared(first, second).iloc[-_RECENT:]
    if both.empty:
        return
    values = both.to_numpy()
    allowed = 0.1 * np.abs(values).mean()
    if len(values) >= 8:
        changes = np.sqrt(np.mean(np.diff(values, axis=0) ** 2))
        allowed = max(min(values.std(axis=0).mean() / 3, changes / 2), allowed / 1000)
    gaps = values[:, 0] - values[:, 1]
    if np.sqrt(np.mean(gaps**2)) > allowed:
        at = np.abs(gaps).argmax()
        raise InputError(
            f"{what} are not the same series: in {both.index[at]} they are {values[at, 0]:.4g} and "
            f"{values[at, 1]:.4g}. Use one vintage, in the same units and on the same base."
        )


def require_continuation(what: str, first_step: Array, history: pd.Series) -> None:
    """Refuse paths that start at a size that their history has never been near."""
    past, sizes = history.dropna().abs(), np.abs(first_step)
    if len(past) < 8 or not past.max():
        return
    small = _ABSURD * np.quantile(sizes, 0.9) < past.iloc[-8:].median()
    if (small and np.ptp(sizes) < past.diff().abs().mean() / 3) or (
        np.median(sizes) > _ABSURD * past.max()
    ):
        raise InputError(
            f"{what} start at about {np.median(first_step):.3g}, and their history ends at "
            f"{history.dropna().iloc[-1]:.3g}. {_REMEDY}"
        )
