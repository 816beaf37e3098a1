"""The future of a moving-average stochastic volatility model (Chan 2013, section 4.4)."""

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array, kernel
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.states.moving_average import unfilter
from fancast.models.components.outliers import future_scales
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem, arrange
from fancast.models.masv.sampler.state import completed, fill_gaps, mean_errors
from fancast.models.masv.variables import Layout
from fancast.models.prediction.simulation import require_forecast_memory


@kernel
def _last_shocks(
    problem: Problem, coefficients: Array, walks: Array, ma: Array, missing: Array
) -> Array:
    """u[T], u[T-1], ..., u[T-q+1] for each draw. Overwrites the gaps of `problem`."""
    result = np.empty(ma.shape)
    for draw in range(len(ma)):
        fill_gaps(problem, missing[draw])
        shocks = unfilter(ma[draw], mean_errors(problem, coefficients[draw], walks[draw]))
        for lag in range(ma.shape[1]):
            result[draw, lag] = shocks[-1 - lag]
    return result


def _future_sd(request: ForecastRequest, problem: Problem, process: int, prefix: str) -> Array:
    """The standard deviation of one process's innovations, (sample or 1, step or 1)."""
    if problem.kinds[process] == CONSTANT:
        return np.sqrt(request.by_path(prefix + "variance"))[:, None]
    last = request.posterior[prefix + "log_variance"].isel(date=-1)
    if not request.sources.volatility_drift:
        return np.sqrt(request.by_path(xr.ufuncs.exp(last)))[:, None]
    mean, persistence = np.zeros(1), np.ones(1)
    if problem.kinds[process] == STATIONARY:
        mean = request.by_path(prefix + "volatility_mean")
        persistence = request.by_path(prefix + "volatility_persistence")
    sd = np.sqrt(problem.fixed_variance or request.by_path(prefix + "volatility_variance"))
    path = request.volatility_rng.standard_normal((request.horizon, request.samples))
    value = request.by_path(last)
    for row in path:
        value = row[:] = mean + persistence * (value - mean) + sd * row
    return np.exp(path.T / 2)


def future_dynamics(request: ForecastRequest, layout: Layout) -> Dynamics:
    """The system for y, then u if there are MA terms, then each coefficient that drifts.

    Its shocks are u and the coefficients' steps, so the forecast's conditional variance covers
    both, given a path's Student-t scales. Without coefficient drift the steps have no effect.
    """
    problem, order, posterior = layout.problem, layout.order, request.posterior
    (dates, walks), ar = problem.walk_design.shape, problem.lags
    depth = max(ar, order, 1)
    count = 1 + bool(order) + walks
    first_walk = count - walks
    exog = request.exog if request.exog.shape[1] else pd.DataFrame(index=[0])
    loadings, regressors = arrange(exog, layout.mean)
    varying = len(loadings) if walks > 1 else 1
    require_forecast_memory(request, count * (walks + 6) + count**2 * depth * (varying > 1))

    def by_path(values: Array) -> Array:
        return request.by_path(xr.DataArray(values))

    draws = posterior.sizes["chain"], posterior.sizes["draw"]
    coefficients = np.empty((*draws, problem.design.shape[1]))
    paths = np.empty((*draws, dates, walks))
    layout.restore_mean(coefficients, paths, posterior)
    fixed = by_path(coefficients)
    samples = len(fixed)
    intercept = np.zeros((samples, len(regressors), count))
    lags = np.zeros((samples, varying, count, depth, count))
    initial = np.zeros((samples, depth, count))
    sd = [_future_sd(request, problem, *named) for named in enumerate(layout.prefixes)]
    sd[0] = sd[0] * np.sqrt(future_scales(request))
    if "drift_variance" in posterior:
        sd.extend(np.sqrt(request.by_path("drift_variance")).T[:, :, None])
    steps = max(varying, *(part.shape[1] for part in sd))
    impact = np.zeros((max(samples, len(sd[0])), steps, count, 1 + walks))
    impact[:, :, :first_walk, 0] = sd[0][..., None]
    if order:
        ma = posterior["ma"].values
        missing = posterior["missing"].values if len(layout.gaps) else ma[..., :0]
        parts = coefficients, paths, ma, missing
        flat = [np.array(np.concatenate(part), order="C") for part in parts]
        shocks = _last_shocks(completed(problem, flat[-1][0]), *flat)
        initial[:, :order, 1] = by_path(shocks.reshape(ma.shape))
        lags[:, :, 0, :order, 1] = by_path(ma)[:, None]
    intercept[..., 0] = fixed[:, : regressors.shape[1]] @ regressors.T
    if ar:
        initial[:, :ar, 0] = layout.gaps.last_rows(request, ar)[:, ::-1, 0]
        lags[:, :, 0, :ar, 0] = fixed[:, None, -ar:]
    initial[:, 0, first_walk:] = by_path(paths[:, :, -1]) + problem.level * np.eye(1, walks)
    lags[:, :, 0, 0, first_walk:] = loadings[:varying]
    lags[:, :, first_walk:, 0, first_walk:] = np.eye(walks)
    for j in range(walks if request.sources.coefficient_drift else 0):
        impact[:, :, first_walk + j, 1 + j] = sd[1 + j]
        impact[:, :, 0, 1 + j] = sd[1 + j] * loadings[:varying, j]
    return Dynamics(
        request.horizon,
        intercept=intercept,
        lags=lags.reshape(samples, varying, count, -1),
        impact=impact,
        initial=initial.reshape(samples, -1),
    )
