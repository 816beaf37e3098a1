"""Whether several fits account for the same data, and how to make them."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from fancast.errors import InputError
from fancast.models.contract.bound import refuse_suspects
from fancast.models.results.fit import Fit


def require_fits(function: str, fits: Mapping[str, Fit]) -> None:
    """Refuse all but two or more fits by name."""
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            f"{function} needs two or more fits by name, as in {{'UC': one, 'AR': other}}."
        )
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(f"{name!r} is a {type(fit).__name__}. Pass the result of model.fit.")
        refuse_suspects(fit.bound.suspects)
        for series in fit.bound.quarterly:
            raise InputError(
                f"{name!r} has the quarterly series {series!r} among monthly ones, which "
                f"{function} cannot count. Compare their forecasts with fc.backtest and freq='Q'."
            )


def in_levels(fit: Fit, frame: pd.DataFrame) -> pd.DataFrame:
    """Some of a fit's data as the user gave them, where they are not missing as modelled."""
    return fit._preparation.published.loc[frame.index, frame.columns].where(frame.notna())


def require_same_sample(fits: Mapping[str, Fit], levels: bool) -> None:
    """Refuse fits whose likelihoods cover different values, in `levels` or as they were fitted."""
    observed = {name: fit.bound.observed for name, fit in fits.items()}
    if levels:
        observed = {name: in_levels(fits[name], frame) for name, frame in observed.items()}
    _require_same_observations(observed, fits)
    require_same_censoring(fits, next(iter(observed.values())))
    _require_same_exclusions(fits)


def require_same_values(frames: Mapping[str, pd.DataFrame]) -> None:
    """Refuse frames that differ in any date and column that two of them have."""
    for (first, reference), (name, frame) in combinations(frames.items(), 2):
        reference, frame = reference.align(frame, "inner")
        same = np.isclose(frame, reference, rtol=1e-9, atol=0, equal_nan=True)
        for row, column in np.argwhere(~same)[:1]:
            raise InputError(
                f"{first!r} and {name!r} have different values of {reference.columns[column]!r} at "
                f"{reference.index[row]}. Fit both to the same data, in the same units."
            )


def _require_same_observations(
    observed: Mapping[str, pd.DataFrame], fits: Mapping[str, Fit]
) -> None:
    (first, reference), *others = observed.items()
    for name, frame in others:
        if set(frame.columns) != set(reference.columns):
            raise InputError(
                f"{first!r} models {list(reference.columns)} and {name!r} models "
                f"{list(frame.columns)}. Fit every model to the same variables."
            )
        if frame.index.freqstr != reference.index.freqstr:
            raise InputError(
                f"{first!r} and {name!r} have dates of different frequencies. Fit both to one."
            )
    if any(not frame.index.equals(reference.index) for _, frame in others):
        spans = "; ".join(
            f"{name!r} covers {frame.index[0]} to {frame.index[-1]} ({len(frame):,} dates)"
            for name, frame in observed.items()
        )
        raise InputError(
            f"The fits cover different observations: {spans}. {_remedy(observed, fits)}"
        )
    require_same_values(observed)


def require_same_censoring(fits: Mapping[str, Fit], cells: pd.DataFrame) -> None:
    """Among the dates and columns of `cells`. A censored value's probability is no density."""
    censored, levels = {}, dict[tuple[pd.Period, str], float]()
    for name, fit in fits.items():
        observed, table = fit.bound.observed, fit.bound.floor_table
        below = (observed <= table).loc[cells.index, cells.columns].stack()
        censored[name] = set(below.index[below])
        for date, series in sorted(censored[name]):
            if levels.setdefault((date, series), floor := table.at[date, series]) != floor:
                raise InputError(
                    f"{name!r} has another floor for {series!r} at {date}, so its likelihood is of "
                    "another event. Give each the same floors=, or use fc.backtest."
                )
    for name, own in censored.items():
        if others := set().union(*censored.values()) - own:
            date, series = min(others)
            raise InputError(
                f"{name!r} counts {series!r} at {date} in its likelihood, and another fit censors "
                "it at a floor. Give each floors=False, or compare their forecasts with "
                "fc.backtest."
            )


def _require_same_exclusions(fits: Mapping[str, Fit]) -> None:
    covered = {name: set(fit.bound.counted) for name, fit in fits.items()}
    for name, dates in covered.items():
        if absent := set().union(*covered.values()) - dates:
            raise InputError(
                f"{name!r} excludes {min(absent)}, and another fit does not. Exclude the same "
                'dates from each with outliers=, or none with outliers=False; or use by="future".'
            )


def _remedy(observed: Mapping[str, pd.DataFrame], fits: Mapping[str, Fit]) -> str:
    """The rows that give each model the dates that all of them cover."""
    start = max(frame.index[0] for frame in observed.values())
    end = min(frame.index[-1] for frame in observed.values())
    steps = []
    for name, frame in observed.items():
        dates = fits[name].data.index
        if start > end or start not in dates:
            break
        if (frame.index[0], frame.index[-1]) != (start, end):
            begin = dates[dates.get_loc(start) - dates.get_loc(frame.index[0])]
            steps.append(f"{name!r} to data.loc['{begin}':'{end}']")
    else:
        if steps:
            return (
                "Lags and training samples use up the first rows. To align them, fit "
                f"{' and '.join(steps)}."
            )
    return "Fit every model to the same dates, plus the rows that its lags and training use up."
