"""Each shock's part in forecast variances and in history, for any family that has a `Structure`.

See Kilian and Lütkepohl (2017), "Structural Vector Autoregressive Analysis", chapter 4.
"""

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_count
from fancast.forecasting.dynamics import propagate
from fancast.models.contract.bound import BoundModel, Structure
from fancast.models.results.own_units import with_units
from fancast.models.shocks.responses import Names, by_blocks, choose, date_position, tracer
from fancast.models.shocks.structures import BASELINE, OTHER, errors_at, shock_names
from fancast.models.shocks.units import contribution_units, contributions


def _parts(bound: BoundModel, posterior: xr.Dataset) -> list[str]:
    """The named shocks, and then any others as one."""
    names = shock_names(bound, posterior)
    return names + [OTHER] * (len(names) < bound.observed.shape[1])


def _gathered(by_shock: Array, parts: int) -> Array:
    """Along the last axis, with the last part the sum of all that are left."""
    return np.add.reduceat(by_shock, np.arange(parts), axis=-1)


def variance_decomposition(
    bound: BoundModel,
    posterior: xr.Dataset,
    horizon: int,
    cumulative: bool | Names,
    date: object,
) -> xr.DataArray:
    """See `Fit.variance_decomposition`."""
    steps = require_count("horizon", horizon, 1, LONGEST_HORIZON)
    names, series = _parts(bound, posterior), list(bound.observed.columns)
    trace = tracer(bound, steps, date_position(bound, date), cumulative)

    def shares(structure: Structure, _: xr.Dataset) -> Array:
        variances = np.cumsum(trace(structure, list(range(len(series)))) ** 2, axis=1)
        return _gathered(variances, len(names)) / variances.sum(axis=-1, keepdims=True)

    coords = {"step": np.arange(1, steps + 1), "series": series, "shock": names}
    return by_blocks(bound, posterior, coords, "variance_decomposition", shares)


def historical_decomposition(
    bound: BoundModel, posterior: xr.Dataset, variables: Names
) -> xr.DataArray:
    """See `Fit.historical_decomposition`."""
    observed, names = bound.observed, _parts(bound, posterior)
    if BASELINE in names:
        raise InputError(f"A shock is called {BASELINE!r}, which is taken here. Rename it.")
    chosen = choose("variables", variables, list(observed.columns), "variable")
    dates, count = observed.shape

    def compute(structure: Structure, draws: xr.Dataset) -> Array:
        intercept, lags, impact, _ = structure
        values = bound.gaps.completed(draws)[0]
        shocks = np.linalg.inv(impact) @ errors_at(structure, values, np.arange(dates))[..., None]
        inputs = np.empty((len(shocks), dates, count, len(names) + 1))
        inputs[..., :-1], inputs[..., -1] = _gathered(impact * shocks.mT, len(names)), intercept
        initial = np.zeros((lags.shape[-1], len(names) + 1))
        initial[:, -1] = values[0, :-dates][::-1].ravel()
        parts, before = propagate(lags, inputs, initial), values[:, -dates - 1]
        each = [
            contributions(bound, observed.columns[at], parts[:, :, at], before[:, at])
            for at in chosen
        ]
        return np.stack(each, axis=2)

    series = list(observed.columns[chosen])
    coords = {"date": observed.index, "series": series, "shock": [*names, BASELINE]}
    result = by_blocks(bound, posterior, coords, "historical_decomposition", compute, True)
    return with_units(result, contribution_units(bound.preparation, series))
