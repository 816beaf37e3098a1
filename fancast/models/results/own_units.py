"""A fit's estimates of the past, from the terms of what was modelled to those that people read.

A positive series is in its own units. A level that is modelled as growth stays growth, in percent
at an annual rate. Seasonal series stay adjusted. Wherever the result is not simply in the column's
units, it has a coordinate ``units`` that says so.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.models.components.quarterly import WEIGHTS, rolling_sums
from fancast.models.contract.bound import BoundModel
from fancast.models.preparation.preparation import Preparation
from fancast.models.preparation.undoing import exponentiated

UNITS = "units"
ADJUSTED = "seasonally adjusted"


def is_adjusted(preparation: Preparation, name: str) -> bool:
    """Whether a seasonal pattern was taken out of a column."""
    return preparation.seasons is not None and name in preparation.seasons


def trend_units(preparation: Preparation, name: str) -> str:
    """What a series' trend is measured in, or nothing if that is simply the column's units."""
    words = [preparation.unit(name), ADJUSTED if is_adjusted(preparation, name) else ""]
    return ", ".join(filter(None, words))


def with_units(draws: xr.DataArray, units: Sequence[str]) -> xr.DataArray:
    """Label draws of one series, or of each along ``series``, if any has units to state."""
    if not any(units):
        return draws
    if "series" in draws.dims:
        return draws.assign_coords({UNITS: ("series", list(units))})
    return draws.assign_coords({UNITS: units[0]}).assign_attrs({UNITS: units[0]})


def _names(bound: BoundModel, draws: xr.DataArray) -> list[str]:
    """The series that some draws are of. In a model of one series they need not say."""
    if "series" not in draws.coords:
        return list(bound.observed.columns)
    return np.atleast_1d(draws["series"].values).tolist()


def as_trend(bound: BoundModel, draws: xr.DataArray) -> xr.DataArray:
    """Draws of a trend or a mean of what was modelled. Any ``series`` is their last dimension."""
    preparation, names = bound.preparation, _names(bound, draws)
    if any(name in preparation.logged for name in names):
        values = draws.values.reshape(-1, len(names)).copy()
        for at, name in enumerate(names):
            if name in preparation.logged:  # a mean near a unit root can be vast
                most = 30_000 if name in preparation.differenced else 300
                values[:, at] = preparation.from_trend(name, values[:, at].clip(-most, most))
        draws = draws.copy(data=values.reshape(draws.shape))
    return with_units(draws, [trend_units(preparation, name) for name in names])


def trend_data(bound: BoundModel, name: str) -> pd.Series:
    """A series in the units of its trend."""
    return bound.preparation.from_trend(name, bound.data[name])


def error_scales(bound: BoundModel, names: Sequence[str], dates: pd.PeriodIndex) -> Array:
    """(date, series): what turns a small error into those units. For a log, it is its level."""
    preparation, scales = bound.preparation, np.ones((len(dates), len(names)))
    for at, name in enumerate(names):
        if name in preparation.logged and name not in preparation.differenced:
            scales[:, at] = trend_data(bound, name).interpolate(limit_direction="both")[dates]
    return scales


def as_volatility(bound: BoundModel, sd: xr.DataArray) -> xr.DataArray:
    """Draws of a standard deviation of what was modelled, (..., date) or (..., date, series)."""
    names = _names(bound, sd)
    scales = error_scales(bound, names, sd.indexes["date"])
    scaled = sd.copy(data=sd.values * (scales if "series" in sd.dims else scales[:, 0]))
    return with_units(scaled, [trend_units(bound.preparation, name) for name in names])


def monthly_levels(preparation: Preparation, name: str, months: Array, dates: pd.Index) -> Array:
    """A quarterly series' months in its own units, from those that were modelled, (..., date).

    The model ties the months' logs to each quarter, which leaves their own mean a little off it.
    So each quarter's months are rescaled to meet the published value.
    """
    logged = name in preparation.logged
    if name in preparation.differenced:
        months = months.cumsum(axis=-1) / (preparation.multiple(name) * preparation.stride(name))
    elif not logged:
        return months.copy()
    known = preparation.adjusted(preparation.published[name]).reindex(dates).to_numpy()
    ends = 2 + np.flatnonzero(~np.isnan(known[2:]))
    weights, paths = WEIGHTS[preparation.quarterly[name]], months.reshape(-1, len(dates))
    figures = exponentiated(paths, logged) @ rolling_sums(weights, len(dates))[ends].T
    misses = known[ends] - np.log(figures) if logged else (known[ends] - figures) / weights.sum()
    quarters = pd.PeriodIndex(dates).asfreq("Q").asi8
    shares = np.array([np.interp(quarters, quarters[ends], row) for row in np.eye(len(ends))])
    return exponentiated(paths + misses @ shares, logged).reshape(months.shape)
