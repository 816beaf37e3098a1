"""The system of a moving-average model within its sample. See `InSample`."""

from dataclasses import replace
from typing import Any

import numpy as np

from fancast.compiling.kernels import Array
from fancast.models.contract.bound import InSample
from fancast.models.contract.forecast_request import ForecastRequest


def in_sample(bound: Any, request: ForecastRequest, past: int) -> InSample:
    """The future's own system, with another start. A drifting mean starts as vague as its prior."""
    problem, recent = bound.problem, request.posterior.isel(date=slice(-past, None))
    future = bound.dynamics(replace(request, exog=request.exog.loc[request.dates]))
    samples, width, walks = request.samples, future.width, future.shock_count - 1

    def variance(prefix: str) -> Array:
        if prefix + "variance" in recent:
            return request.by_path(prefix + "variance").reshape(samples, 1, -1)
        return np.exp(request.by_path(recent[prefix + "log_variance"]))[..., None]

    impact = np.zeros((samples, past, width, 1 + walks))
    initial = np.zeros((samples, future.initial.shape[-1] // width, width))
    scales = request.by_path(recent["outlier_scale"])[..., None] if problem.dof_mean else 1.0
    impact[:, :, : width - walks, 0] = np.sqrt(variance("") * scales)
    initial[:, : problem.lags, 0] = bound.gaps.initial(request, problem.lags, past)
    if walks:
        sd = np.empty((samples, past, walks))
        for name, at in bound.layout.walks.items():
            initial[:, 0, -walks:][:, at] = request.by_path(recent[name])[:, 0]
            sd[..., np.r_[at]] = np.sqrt(variance("trend_" if name == "trend" else "drift_"))
        sd[:, 0] = problem.walk_precision**-0.5
        impact[:, :, -walks:, 1:] = sd[..., None] * np.eye(walks)
        impact[:, :, 0, 1:] = sd * future.lags[:, :past, 0, width - walks : width]
    dynamics = replace(future, impact=impact, initial=initial.reshape(samples, -1))
    return InSample(dynamics)
