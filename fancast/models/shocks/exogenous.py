"""Responses to exogenous columns, for any VAR whose forecasts take them.

They are the dynamic multipliers of Lütkepohl (2005), "New Introduction to Multiple Time Series
Analysis", section 10.6. A column's direct effect is read from the family's own forecasting system,
as the change in its intercepts, so a family needs nothing more to have them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.dates import future_dates
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_choice, require_count
from fancast.forecasting.dynamics import at_step, propagate
from fancast.models.contract.bound import BoundModel, Structure, refuse_suspects
from fancast.models.contract.forecast_request import UNCERTAINTY, ForecastRequest
from fancast.models.preparation.undoing import future_regressors
from fancast.models.shocks.responses import (
    IMPULSE,
    Names,
    by_blocks,
    choose,
    date_position,
    require_size,
    summed_variables,
)
from fancast.models.shocks.units import in_own_units


def _modelled_rise(bound: BoundModel, name: str, rise: pd.Series) -> pd.Series:
    """What a rise from a column's latest value adds to the regressor that the family sees."""
    preparation = bound.preparation
    if name not in (*preparation.logged, *preparation.differenced):
        return rise
    latest = preparation.published[name].iloc[-1]
    if name in preparation.logged and latest + rise.min() <= 0:
        raise InputError(
            f"size takes {name!r} from {latest:g} to zero or below. Use a smaller one."
        )
    raised, held = (
        future_regressors(preparation, (latest + each).to_frame(name)) for each in (rise, 0 * rise)
    )
    return (raised - held)[name]


def exog_responses(
    bound: BoundModel,
    posterior: xr.Dataset,
    horizon: int,
    columns: Names,
    size: float,
    permanent: bool,
    cumulative: bool | Names,
    date: object,
) -> xr.DataArray:
    """See `Fit.exog_responses`."""
    steps, size = require_count("horizon", horizon, 0, LONGEST_HORIZON) + 1, require_size(size)
    require_choice("permanent", permanent, (True, False))
    if not (every := list(bound.exogenous)):
        raise InputError("This model has no exogenous columns. Name some in its exog=.")
    names = [every[at] for at in choose("columns", columns, every, "exogenous column")]
    at, summed = date_position(bound, date), summed_variables(bound, cumulative)
    usual = pd.DataFrame(0.0, future_dates(bound.data.index, steps), every)
    profile = pd.Series(np.arange(steps) < (steps if permanent else 1), usual.index)
    rises = {name: _modelled_rise(bound, name, size * profile) for name in names}
    # A move of the column's own size keeps the difference clear of rounding.
    gains = {name: (bound.data[name].abs().max() or 1) / rises[name].abs().max() for name in names}

    def intercepts(draws: xr.Dataset, exog: pd.DataFrame) -> Array:
        rngs = np.random.default_rng(0).spawn(3)
        request = ForecastRequest(draws, exog.index, UNCERTAINTY["parameters"], 1, exog, *rngs)
        refuse_suspects(bound.suspects)
        held = np.zeros((1, steps, bound.observed.shape[1]))  # so that the variances do not move
        return bound.dynamics(replace(request, risk_paths=held)).part(slice(None)).intercept

    def compute(structure: Structure, draws: xr.Dataset) -> Array:
        if date is not None and "date" in draws.dims:  # a forecast holds the last date's values
            draws = draws.isel(date=np.minimum(np.arange(draws.sizes["date"]), at))
        base = intercepts(draws, usual)
        direct = [
            (intercepts(draws, usual.assign(**{name: gain * rises[name]})) - base) / gain
            for name, gain in gains.items()
        ]
        responses = propagate(at_step(structure.lags, at)[:, None], np.stack(direct, axis=-1))
        responses[:, :, summed] = responses[:, :, summed].cumsum(axis=1)
        return responses

    coords = {"step": np.arange(steps), "series": list(bound.observed.columns), "shock": names}
    words = [f"{name} {size:+g} {'for good' if permanent else 'once'}" for name in names]
    result = by_blocks(bound, posterior, coords, "impulse_response", compute)
    return in_own_units(bound, result, at).assign_coords({IMPULSE: ("shock", words)})
