"""Whether a forecast can be relied on.

`Fit.diagnose` holds every unknown to the strict thresholds of Vehtari et al. (2021), and so can
fail on a detail of the distant past that no forecast depends on. These tests are of what does
reach the forecast, and are failed only by chains that would change its figures.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from fancast.forecasting.forecast import Forecast
from fancast.inference.chains import single_threaded
from fancast.models.prediction.simulation import project
from fancast.models.results.diagnosis import diagnose
from fancast.models.results.fit import Fit

FORECAST_R_HAT = 1.05
FORECAST_ESS = 100
PARAMETER_R_HAT = 1.1
_LONGEST = 40  #: steps that are judged
_REMEDY = "Run the chains for longer, by raising draws= or thin=."


def unreliable(fit: Fit | None, forecast: Forecast) -> tuple[str, ...]:
    """The reasons, if any, not to rely on a forecast from this fit."""
    if fit is None:
        return forecast.check().problems
    last = fit.data.index[-1]
    steps = (forecast.dates[-1].asfreq(last.freq, "end") - last).n
    doubts = _unconverged(fit, int(np.clip(steps, 1, _LONGEST)))
    return (*forecast.check().problems, *(f"{doubt} {_REMEDY}" for doubt in doubts))


def _moments(fit: Fit, horizon: int) -> xr.Dataset:
    """Each draw's predictive mean and log variance, with exogenous columns at their last values."""
    bound, posterior = fit.bound, fit.posterior
    exog = {name: fit.data[name].dropna().iloc[-1] for name in bound.exogenous}
    projection = project(bound, posterior, horizon, 0, "all", exog or None, 1)
    dynamics, count = projection.undone, bound.observed.shape[1]
    with single_threaded(), np.errstate(all="ignore"):
        mean = dynamics.paths(np.zeros(projection.shocks.shape))
        spread = np.log(np.broadcast_to(dynamics.variances(), mean.shape))
    shape = posterior.sizes["chain"], posterior.sizes["draw"], horizon, count
    dims = "chain", "draw", "step", "series"
    moments = {"mean": mean, "spread": spread} if projection.dynamics.gaussian else {"paths": mean}
    return xr.Dataset(
        {name: (dims, values[..., :count].reshape(shape)) for name, values in moments.items()},
        {"series": list(bound.observed)},
    )


def _parameter_r_hats(fit: Fit) -> pd.Series:
    """Of the unknowns that belong to no date. The latest states show in the forecast's moments."""
    monitored = fit.bound.monitored(fit.posterior)
    dated = [
        name
        for name, draws in monitored.items()
        if any(dim == "gap" or "date" in str(dim) for dim in draws.dims)
    ]
    return fit.diagnose().table["r_hat"].drop(dated, errors="ignore").dropna()


def _unconverged(fit: Fit, horizon: int) -> Iterator[str]:
    table = diagnose(_moments(fit, horizon), xr.Dataset(), []).table
    r_hat, ess, parameters = table["r_hat"], table["ess_bulk"], _parameter_r_hats(fit)
    if table.empty or table[["r_hat", "ess_bulk"]].isna().any(axis=None):
        yield "There are too few draws to judge the forecast."
    elif r_hat.max() > FORECAST_R_HAT:
        yield (
            f"The chains disagree on the forecast's {r_hat.idxmax()}: R-hat is {r_hat.max():.2f}, "
            f"above {FORECAST_R_HAT}."
        )
    elif ess.min() < FORECAST_ESS:
        yield (
            f"The forecast's {ess.idxmin()} rests on {ess.min():.0f} effective draws, fewer than "
            f"{FORECAST_ESS}."
        )
    elif parameters.max() > PARAMETER_R_HAT:
        yield (
            f"The chains disagree on {parameters.idxmax()}: R-hat is {parameters.max():.2f}, above "
            f"{PARAMETER_R_HAT}."
        )
