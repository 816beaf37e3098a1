"""A forecast's own quantities by chain and draw, so that their convergence can be judged."""

import numpy as np
import xarray as xr

from fancast.data.dates import periods_per_year
from fancast.errors import InputError
from fancast.forecasting.dynamics import LARGE
from fancast.inference.chains import single_threaded
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.prediction.simulation import project

#: The names of a forecast's quantities in a diagnosis.
MONITORED = {"forecast_mean": "mean", "forecast_spread": "spread"}
_FURTHEST = 12  #: steps


def forecast_moments(bound: BoundModel, posterior: xr.Dataset, horizon: int) -> xr.Dataset:
    """Each draw's predictive mean and log variance, with exogenous columns at their last values."""
    published, count = bound.preparation.history(bound.data), bound.observed.shape[1]
    exog = {name: published[name].dropna().iloc[-1] for name in bound.exogenous}
    projection = project(bound, posterior, horizon, 0, "all", exog or None, 1)
    dynamics = projection.undone
    with single_threaded(), np.errstate(all="ignore"):
        mean = dynamics.paths(np.zeros(projection.shocks.shape))
        spread = np.log(np.broadcast_to(dynamics.variances(), mean.shape))
    shape = posterior.sizes["chain"], posterior.sizes["draw"], horizon, count
    dates = list(projection.request.dates.astype(str))
    labels = {"future_date": dates, "future_series": list(bound.observed)}
    moments = {"mean": mean, "spread": spread} if projection.dynamics.gaussian else {"paths": mean}
    dims = "chain", "draw", *labels
    arrays = {name: (dims, values[..., :count].reshape(shape)) for name, values in moments.items()}
    return xr.Dataset(arrays, labels)


def monitored_moments(bound: BoundModel, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those at the first step, two years or 12 steps ahead, and halfway.

    There are none if the fit cannot forecast, or if a forecast is slow, as it is for a very large
    VAR and for a user's own graph, which must be compiled.
    """
    size = bound.observed.shape[1] * getattr(bound, "lags", 1)
    if not isinstance(bound, GibbsSampled) or bound.bulky or size > LARGE:
        return {}
    horizon = min(2 * periods_per_year(bound.observed.index), _FURTHEST)
    try:
        moments = forecast_moments(bound, posterior, horizon)
    except InputError:
        return {}
    moments = moments.isel(future_date=sorted({0, horizon // 2 - 1, horizon - 1}))
    moments = moments.where(np.isfinite(moments), 0.0)  # a known value has no spread
    return {name: moments[moment] for name, moment in MONITORED.items()}
