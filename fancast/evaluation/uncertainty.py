"""Where a forecast's uncertainty comes from (Cogley, Morozov and Sargent 2003, section 5.1)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.errors import InputError, require_finite
from fancast.forecasting.expressions import Expression, as_expression
from fancast.models.prediction.simulation import project, simulate
from fancast.models.results.fit import Fit

SIMULATIONS = ("shocks", "parameters", "coefficients", "volatility", "all")
SOURCES = ("shocks", "parameters", "coefficient drift", "volatility drift")
_ROUNDING = 1e-6  #: of a simulation's spread, for paths from draws in single precision


def uncertainty_sources(
    fit: Fit,
    expression: Expression | str,
    horizon: int,
    seed: int | None = None,
    *,
    coverage: float = 0.9,
    trim: float = 0.005,
    paths_per_draw: int = 5,
    exog: pd.DataFrame | Mapping[str, Any] | None = None,
    freq: str | None = None,
    how: str | Mapping[str, str] = "mean",
) -> pd.DataFrame:
    """Switch on one source of uncertainty after another, on common random numbers.

    Parameters
    ----------
    fit, expression, horizon, seed, paths_per_draw, exog
        As for `Fit.forecast` and the summaries of its result.
    coverage : float
        Of the intervals whose widths are reported.
    trim : float
        Before variances are taken, this share of each tail is pulled in to its quantile. Drifting
        volatility can make the plain variance, ``trim=0``, depend on a handful of paths.
    freq, how : optional
        Convert the forecast first, as `Forecast.to_frequency` does, so that the expression counts
        quarters or years.

    Returns
    -------
    DataFrame
        A row for each date. ``table["width"]`` has the interval's width under each choice of
        ``uncertainty=``. ``table["share"]`` splits the variance of the full forecast among shocks,
        parameters, coefficient drift and volatility drift. A source's share is the rise in
        the R-squared of a regression of the full forecast's paths on the simulations so far. Each
        drift's is its average over the two orders of switching them on. Shares add to one.
    """
    if not 0 <= require_finite("trim", trim) < 0.5:
        raise InputError(f"trim must be from 0 to below 0.5, not {trim!r}.")
    if seed is None:  # the simulations must still share their random numbers
        seed = int(np.random.default_rng().integers(2**63))
    widths, paths = {}, {}
    for name in SIMULATIONS:
        wanted = horizon, seed, name, exog, paths_per_draw
        projection = project(fit.bound, fit.posterior, *wanted)
        forecast = simulate(projection, lazily=True)
        if name == "all":
            fit._with_background(forecast, projection)._warn(True)
        if freq is not None:
            forecast = forecast.to_frequency(freq, how)
        band, values = forecast.interval(expression, coverage), forecast.evaluate(expression).values
        widths[name] = band["high"] - band["low"]
        paths[name] = values.clip(*np.quantile(values, [trim, 1 - trim], axis=0))
    shocks, parameters, coefficients, volatility, everything = paths.values()
    one = _explained([shocks, parameters, coefficients, everything])
    other = _explained([shocks, parameters, volatility, everything])[:, [0, 1, 3, 2]]
    parts = pd.DataFrame((one + other) / 2, forecast.dates, SOURCES)
    table = pd.concat({"width": pd.DataFrame(widths), "share": parts}, axis=1)
    table.attrs = {"expression": as_expression(expression).label, "coverage": coverage}
    return table


def _explained(simulations: Sequence[Array]) -> Array:
    """The share of the last one's variance that each adds to those before, (date, simulation).

    These are sequential sums of squares. Where each source adds a term that is uncorrelated with
    the others, they estimate the differences between the simulations' variances. Those differences
    can be negative: trimming takes more from a mixture's heavier tails, and a source can narrow
    the fan.
    """
    axes: list[Array] = []
    with np.errstate(invalid="ignore", divide="ignore"):  # where nothing varies, shares are NaN
        for values in simulations:
            new = centred = (shifted := values - values[0]) - shifted.mean(axis=0)
            for axis in axes:
                new = new - np.sum(axis * new, axis=0) * axis
            size = np.linalg.norm(new, axis=0)
            axes.append(np.where(size > _ROUNDING * np.linalg.norm(centred, axis=0), new / size, 0))
        squares = np.sum(np.array(axes) * centred, axis=1).T ** 2
        return squares / squares.sum(axis=1, keepdims=True)
