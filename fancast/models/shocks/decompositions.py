"""Each shock's part in forecast variances and in history, for any family that has a `Structure`.

See Kilian and Lütkepohl (2017), "Structural Vector Autoregressive Analysis", chapter 4.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_count, several
from fancast.forecasting.dynamics import propagate
from fancast.forecasting.expressions import Expression, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.models.contract.bound import BoundModel, Structure, less_lags
from fancast.models.preparation.undoing import with_known_changes
from fancast.models.results.own_units import with_units
from fancast.models.shocks.onward import PATH, SURPRISE, with_paths
from fancast.models.shocks.responses import Names, by_blocks, choose, date_position, tracer
from fancast.models.shocks.structures import (
    BASELINE,
    OTHER,
    REST,
    chain_structure,
    errors_at,
    shock_names,
)
from fancast.models.shocks.units import Splitter, contribution_unit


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


def _by_shock(impact: Array, errors: Array, parts: int) -> Array:
    """`errors`, (draw, date, n), split among the shocks along a new last axis."""
    return _gathered(impact * (np.linalg.inv(impact) @ errors[..., None]).mT, parts)


def _traced(
    bound: BoundModel, structure: Structure, draws: xr.Dataset, parts: int
) -> tuple[Array, Array]:
    """The modelled values from the first lag on, and the shocks' parts in them after the lags.

    Any future path goes on with the last date's VAR, whose shocks have their usual size.
    """
    values, lags, dates = bound.gaps.completed(draws)[0], structure.lags, len(bound.observed)
    values = np.broadcast_to(values, (draws.sizes["draw"], *values.shape[1:]))
    inputs = _by_shock(structure.impact, errors_at(structure, values, np.arange(dates)), parts)
    if PATH in draws:
        values = np.hstack([values, draws[PATH].values[0]])
        surprises = np.pad(
            draws[SURPRISE].values[0], [(0, 0), (lags.shape[-1] // lags.shape[-2], 0), (0, 0)]
        )
        impact = chain_structure(bound, draws).impact[:, -1:]
        inputs = np.hstack([inputs, _by_shock(impact, less_lags(surprises, lags[:, -1:]), parts)])
    return values, propagate(lags, inputs)


def _with_rest(
    bound: BoundModel, parts: xr.DataArray, wanted: list[Expression], forecast: Forecast
) -> xr.DataArray:
    """`parts` and, before the baseline, what takes their mean to the data and to the medians."""
    rest = -parts.sum("shock").mean(("chain", "draw")).to_pandas()
    for at, each in enumerate(wanted):
        if each._variable in bound.preparation.levels:
            each = 100 * ((each / each.shift()) ** periods_per_year(forecast.dates) - 1)
        published = pd.concat([forecast.past(each), forecast.quantiles(each, 0.5)[0.5]])
        unpublished = wanted[at]._variable in bound.preparation.quarterly  # its parts are of months
        rest.iloc[:, at] += np.nan if unpublished else published.reindex(rest.index)
    whole = parts.reindex(shock=[*parts["shock"].values[:-1], REST, BASELINE])
    whole.values[..., -2] = rest.fillna(0)
    return whole.assign_coords(forecast=("date", rest.index.isin(forecast.dates)))


def historical_decomposition(
    bound: BoundModel, posterior: xr.Dataset, variables: Any, forecast: Forecast | None = None
) -> xr.DataArray:
    """See `Fit.historical_decomposition`. A `forecast` starts at step 1."""
    columns, names, dates = list(bound.observed), _parts(bound, posterior), bound.observed.index
    for name in {BASELINE, REST}.intersection(names):
        raise InputError(f"A shock is called {name!r}, which is taken here. Rename it.")
    listed = columns if variables is None else dict.fromkeys(several(variables))
    wanted = [as_expression(each) for each in listed]
    choose("variables", [name for each in wanted for name in each.variables], columns, "variable")
    posterior = with_known_changes(bound.preparation, bound.gaps, bound.with_edge(posterior))
    if forecast is not None:
        posterior, dates = with_paths(bound, posterior, forecast), dates.append(forecast.dates)
    splitter = Splitter(bound, dates)
    shown = np.all([splitter.defined(each) for each in wanted], axis=0)

    def compute(structure: Structure, draws: xr.Dataset) -> Array:
        values, shocks = _traced(bound, structure, draws, len(names))
        return np.stack([splitter.parts(each, values, shocks, shown) for each in wanted], axis=2)

    series = [each.label for each in wanted]
    coords = {"date": dates[shown], "series": series, "shock": [*names, BASELINE]}
    result = by_blocks(bound, posterior, coords, "historical_decomposition", compute, True)
    if forecast is not None:
        result = _with_rest(bound, result, wanted, forecast)
    return with_units(result, [contribution_unit(bound.preparation, each) for each in wanted])
