"""The future of the drifting VAR's coefficients and volatilities (the paper's appendix A.2)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.numerics.linalg import cholesky
from fancast.inference.numerics.stability import all_stable, each_stable
from fancast.models.components.outliers import future_scales
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.prediction.simulation import require_forecast_memory
from fancast.models.tvpvar.problem import intercepts

ATTEMPTS = 2000


@kernel
def future_coefficients(
    rng: np.random.Generator,
    last: Array,
    drift: Array,
    horizon: int,
    attempts: int,
    stable: bool,
    skip: int,
) -> tuple[Array, NDArray[np.bool_]]:
    """Continue each random walk from `last`, (sample, equation, regressor), with its own Q.

    Consecutive samples share one of the matrices in `drift`. Under the barrier, a whole path is
    redrawn until it is stable at every step, which is equation (71). Returns the paths and a flag
    for each that found none in `attempts` and so stays at `last`. The lags follow the first `skip`
    regressors.
    """
    samples, count, each = last.shape
    paths, held = np.empty((samples, horizon, count, each)), np.zeros(samples, np.bool_)
    sharing, factor = samples // len(drift), cholesky(drift[0])
    for sample in range(samples):
        if sample % sharing == 0:
            factor = cholesky(drift[sample // sharing])
        path, start = paths[sample].reshape(horizon, -1), last[sample].ravel()
        for attempt in range(attempts + 1):
            held[sample] = attempt == attempts
            steps = rng.standard_normal(path.shape) @ factor.T
            for step in range(horizon):
                for j in range(len(start)):
                    before = path[step - 1, j] if step else start[j]
                    path[step, j] = before if held[sample] else before + steps[step, j]
            if not stable or all_stable(paths[sample], skip):
                break
    return paths, held


def impact_matrices(posterior: xr.Dataset) -> Array:
    """B^-1 diag(h)^(1/2), (chain, draw, date, n, n): the errors' response to a usual shock."""
    mixing = np.linalg.inv(posterior["contemporaneous"].values)
    sd = np.exp(posterior["log_variance"].values / 2)
    return (mixing if mixing.ndim == 5 else mixing[:, :, None]) * sd[..., None, :]


def _future_walk(request: ForecastRequest, name: str) -> Array:
    """How far a walk has moved, (sample, step, k). `name` is its steps' covariance or variances."""
    spread = request.by_path(name)
    steps = request.volatility_rng.standard_normal(
        (request.samples, request.horizon, spread.shape[-1])
    ).cumsum(axis=1)
    if spread.ndim == 2:
        return steps * np.sqrt(spread)[:, None]
    return steps @ np.linalg.cholesky(spread).mT


def _future_impact(request: ForecastRequest, last: xr.Dataset) -> Array:
    variance = request.by_path(xr.ufuncs.exp(last["log_variance"]))[:, None]
    mixing, count = request.by_path(last["contemporaneous"])[:, None], last.sizes["series"]
    if request.sources.volatility_drift:
        name = "volatility_covariance" if "volatility_covariance" in last else "volatility_variance"
        variance = variance * np.exp(_future_walk(request, name))
        if "contemporaneous_drift_covariance" in last:
            moves = _future_walk(request, "contemporaneous_drift_covariance")
            mixing = mixing.repeat(request.horizon, axis=1)
            mixing[..., *np.tril_indices(count, -1)] += moves
    return np.linalg.inv(mixing) * np.sqrt(variance * future_scales(request))[..., None, :]


def future_dynamics(request: ForecastRequest, recent: Array, stable: bool) -> Dynamics:
    """The VAR that each path follows. `recent` holds the last observations, newest first."""
    last = request.posterior.isel(date=-1)
    coefficients, held = request.by_path(last["coefficients"]), None
    count, each = coefficients.shape[1:]
    skip = 1 + request.exog.shape[1]
    require_forecast_memory(request, count * (each + 3 * count + 8))
    if request.sources.coefficient_drift:
        drift = last["drift_covariance"].values.reshape(-1, count * each, count * each)
        coefficients, held = future_coefficients(
            request.coefficient_rng,
            np.ascontiguousarray(coefficients),
            np.ascontiguousarray(drift),
            request.horizon,
            ATTEMPTS,
            stable,
            skip,
        )
    else:
        coefficients = coefficients[:, None]
    note = (
        f"Where {ATTEMPTS:,} attempts found no stable future for a draw's coefficients, they "
        "were held at their last value."
    )
    if not stable:
        held, note = np.resize(~each_stable(coefficients.copy(), skip), request.samples), ""
    return Dynamics(
        request.horizon,
        intercept=intercepts(coefficients, request.exog.reindex(request.dates).to_numpy()),
        lags=coefficients[..., skip:],
        impact=_future_impact(request, last),
        initial=recent,
        unstable=held,
        unstable_note=note,
    )
