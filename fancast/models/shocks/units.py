"""Responses and contributions, from the terms of what was modelled to those that people read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import exprel

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.models.contract.bound import BoundModel
from fancast.models.preparation.preparation import GROWTH, Preparation
from fancast.models.results.own_units import ADJUSTED, is_adjusted

#: The coordinate of responses that has the value at which each level's is measured.
LEVEL = "level"


def in_own_units(bound: BoundModel, responses: xr.DataArray, at: int) -> xr.DataArray:
    """Responses, already added up for levels, at each series' value by the date in place `at`."""
    preparation, observed = bound.preparation, bound.observed
    slopes, levels = [], []
    for name in observed:
        known = preparation.published[name].dropna()
        date = max(observed.index[at], known.index[0])
        slopes.append(preparation.slope(name, date))
        levels.append(known.loc[:date].iloc[-1] if name in preparation.levels else np.nan)
    responses.values *= np.array(slopes)[:, None]
    if "error_sd" in responses.coords:
        responses = responses.assign_coords(error_sd=responses["error_sd"].variable * slopes)
    if np.isnan(levels).all():
        return responses
    return responses.assign_coords({LEVEL: ("series", levels)})


def contribution_units(preparation: Preparation, names: Sequence[str]) -> list[str]:
    """What each series' `contributions` are measured in, if not in the column's units."""
    labels = []
    for name in names:
        words = [GROWTH if name in preparation.levels else preparation.unit(name)]
        if name in preparation.quarterly and is_adjusted(preparation, name):
            words.append(ADJUSTED)
        labels.append(", ".join(filter(None, words)))
    return labels


def _seasons(preparation: Preparation, name: str, dates: pd.PeriodIndex) -> Array:
    """What the season adds to a series as it is modelled. Unpublished months have none."""
    if name in preparation.quarterly or not is_adjusted(preparation, name):
        return np.zeros(len(dates))
    seasons = preparation.season(name, dates)
    if name not in preparation.differenced:
        return seasons
    return preparation.multiple(name) * (seasons - preparation.season(name, dates - 1))


def _log_changes(parts: Array, logged: bool) -> Array:
    """Parts of each change in a level's log, from parts of the level or, if `logged`, of that."""
    changes = np.diff(parts, axis=1)
    if logged:
        return changes
    level = parts.sum(axis=-1, keepdims=True)
    return changes / (level[:, :-1] * exprel(np.diff(np.log(level), axis=1)))


def _exponentiated(parts: Array) -> Array:
    """Parts of exp(x), from parts of x whose last is the baseline.

    The others share what they add in proportion, with the logarithmic mean of exp(x) and the
    baseline as their weight (Ang 2005, "The LMDI approach to decomposition analysis").
    """
    baseline, shocks = np.exp(parts[..., -1:]), parts[..., :-1]
    weights = baseline * exprel(shocks.sum(axis=-1, keepdims=True))
    return np.concatenate([shocks * weights, baseline], axis=-1)


def contributions(bound: BoundModel, name: str, parts: Array, before: Array) -> Array:
    """Parts that add up to a series, or to a level's growth, (draw, date, part).

    `parts` add up to what was modelled, with the baseline last. `before` is its value at the date
    before the first.
    """
    preparation, dates = bound.preparation, bound.data.index[-parts.shape[1] - 1 :]
    logged = name in preparation.logged
    whole = np.pad(parts, [(0, 0), (1, 0), (0, 0)])
    whole[:, 0, -1] = before
    whole[..., -1] += _seasons(preparation, name, dates)
    if name not in preparation.levels:
        return _exponentiated(whole[:, 1:]) if logged else whole[:, 1:]
    if name in preparation.differenced:
        rates = whole[:, 1:] / 100
    else:
        rates = periods_per_year(dates) * _log_changes(whole, logged)
    growth = 100 * _exponentiated(rates)
    growth[..., -1] -= 100
    return growth
