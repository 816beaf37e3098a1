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
from fancast.models.prediction.moments import forecast_moments
from fancast.models.results.diagnosis import diagnose, how_to_lengthen
from fancast.models.results.fit import Fit

FORECAST_R_HAT = 1.05
FORECAST_ESS = 100
PARAMETER_R_HAT = 1.1
_LONGEST = 40  #: steps that are judged


def unreliable(fit: Fit | None, forecast: Forecast) -> tuple[str, ...]:
    """The reasons, if any, not to rely on a forecast from this fit."""
    if fit is None:
        return forecast.check().problems
    last = fit.data.index[-1]
    steps = (forecast.dates[-1].asfreq(last.freq, "end") - last).n
    doubts = _unconverged(fit, int(np.clip(steps, 1, _LONGEST)))
    remedy = f"Run the chains for longer, {how_to_lengthen(fit.idata.attrs, 4)}."
    return (*forecast.check().problems, *(f"{doubt} {remedy}" for doubt in doubts))


def _parameter_r_hats(fit: Fit) -> pd.Series:
    """Of the unknowns that belong to no date. The latest states show in the forecast's moments."""
    dated = [
        name
        for name, draws in fit._monitored.items()
        if any(dim == "gap" or "date" in str(dim) for dim in draws.dims)
    ]
    return fit.diagnose().table["r_hat"].drop(dated, errors="ignore").dropna()


def _unconverged(fit: Fit, horizon: int) -> Iterator[str]:
    table = diagnose(forecast_moments(fit.bound, fit.posterior, horizon), xr.Dataset(), []).table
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
