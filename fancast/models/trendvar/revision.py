"""The trend VAR as one dense system within its sample. See `InSample`."""

from typing import Any

import numpy as np

from fancast.compiling.kernels import Array
from fancast.forecasting.dynamics import Dynamics, applied
from fancast.models.contract.bound import InSample
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.trendvar.edge import common_slopes, unpublished
from fancast.models.trendvar.simulation import outlier_decay, past_outliers


def _outlier_sd(bound: Any, request: ForecastRequest) -> Array:
    """(sample, date, n): zero wherever a draw has no outlier."""
    problem = bound.problem
    if not problem.has_outliers:
        return np.zeros((request.samples, *bound.observed.shape))
    waits = [
        bound.draw_unnamed(request.outlier_rng, {"outlier": jumps})["outlier_wait"]
        for jumps in request.by_path("outlier")
    ]
    excess = np.maximum(np.array(waits) - problem.outliers.cut, 0)
    return (problem.outliers.size * excess).mT * problem.scales.noise


def _outlier_impact(bound: Any, request: ForecastRequest, past: int) -> Array:
    """(sample, date, n, shock). On either round's ragged edge, outliers have a common part."""
    eye, observed = np.eye(bound.observed.shape[1]), bound.observed.iloc[-past:]
    sd, slopes = _outlier_sd(bound, request)[:, -past:], np.zeros((past, *eye.shape))
    for data in (observed, request.earlier) if bound.problem.has_edge_outliers else ():
        if data is not None:
            edge = unpublished(data).reindex_like(observed).eq(True).to_numpy()
            mean, scale, root = common_slopes(bound, edge)
            unset = ~slopes.any(axis=-1)  # the new round's stand, since its forecast has used them
            slopes[unset] = mean[unset]
            spread = applied(scale[None] ** 2, request.by_path("outlier")[:, -past:] ** 2)
            sd = np.sqrt(sd**2 + unset * spread * np.vecdot(root, root))
    return np.linalg.inv(eye - slopes) * sd[:, :, None]


def _error_means(bound: Any, request: ForecastRequest, past: int) -> Array:
    """(sample, step, n): those of the `past` dates, and then their expectations.

    The latter are the same at every stage and cancel, so they leave out any risk column.
    """
    posterior, level = request.posterior, bound.problem.errors.level[:, -1]
    persistence, sd = (
        request.by_path(name).reshape(request.samples, 1, -1)
        for name in ("volatility_persistence", "volatility_sd")
    )
    if not request.sources.volatility_drift:
        persistence = np.ones_like(persistence)
    kept = persistence ** np.arange(1, request.horizon - past + 1)[:, None]
    last = 2 * bound.log_sd(posterior)[0, :, -1:] - level
    expected = np.exp((level + kept * last) / 2 + sd**2 * (1 - kept**2) / 8)
    future = request.by_path("skew")[:, None] * (expected - bound.problem.errors.usual[:, -1])
    return np.concatenate([bound.error_means(posterior)[0, :, -past:], future], axis=1)


def in_sample(bound: Any, request: ForecastRequest, past: int) -> InSample:
    """The series, anchors, trends, what outliers leave for the next date, and the cycle's lags.

    The shocks are the cycle's, the trends', the outliers and the anchors' errors. The trends start
    as vague as their prior.
    """
    problem, posterior, samples = bound.problem, request.posterior, request.samples
    prior, noise, lags = problem.trends, problem.scales.noise, problem.lags
    count, order = len(noise), np.argsort(~problem.surveys, kind="stable")  # intervals last
    anchored, surveys = prior.anchored[order], int(problem.surveys.sum())
    ends = np.cumsum([0, count, len(anchored), count, count, count, count * (lags - 1)])
    series, anchors, trend, carried, cycle, _ = map(slice, ends, ends[1:])
    width, eye, every_lag = ends[-1], np.eye(count), slice(cycle.start, None)
    means, slopes, _ = (array[0] for array in bound.terms(posterior))
    carry = request.by_path("outlier_carry") if problem.has_outliers else np.zeros((1, count))

    transition = np.zeros((samples, 1, width, width))
    transition[..., trend, trend] = eye
    transition[..., carried, carried] = outlier_decay(carry)[:, None, None] * eye
    transition[..., every_lag, every_lag] = np.eye(count * lags, k=-count)
    transition[:, 0, cycle, every_lag] = slopes
    intercept = np.zeros((samples, request.horizon, width, 1))
    outside = problem.regressors.centred(request.exog.loc[request.dates])
    intercept[..., cycle, 0] = outside @ request.by_path("coefficients")[..., count * lags :].mT
    if problem.has_skew:
        intercept[..., cycle, 0] += _error_means(bound, request, past)
    impact = np.zeros((samples, past, width, 3 * count + len(anchored)))
    factor = np.linalg.cholesky(request.by_path("covariance"))[:, None]
    impact[..., cycle, :count] = np.exp(bound.log_sd(posterior))[0, :, -past:, :, None] * factor
    steps = request.by_path("trend_sd")[:, None] / noise * prior.pace.T[-past:]
    steps[:, 0] = prior.start[:, 1]
    impact[..., trend, count : 2 * count] = noise[:, None] * prior.loadings * steps[:, :, None]
    for array in (transition, intercept, impact):
        array[..., series, :] = array[..., trend, :] + array[..., cycle, :]
        array[..., anchors, :] = array[..., trend.start + anchored, :]
    transition[..., series, carried] = eye
    jumps = _outlier_impact(bound, request, past)
    impact[..., series, 2 * count : 3 * count] = jumps
    impact[..., carried, 2 * count : 3 * count] = carry[:, None, :, None] * jumps
    errors = np.tile(np.exp(prior.noise[order, 0]) * noise[anchored], (samples, 1))
    if surveys:
        errors[:, :surveys] = request.by_path("anchor_noise")
        intercept[:, :, count : count + surveys, 0] = request.by_path("anchor_bias")[:, None]
    impact[..., anchors, 3 * count :] = errors[:, None, None] * np.eye(errors.shape[1])

    initial = np.zeros((samples, width))
    initial[:, trend] = posterior["trend"].values[0, :, -past]
    if problem.has_outliers:
        effects = past_outliers(posterior, past)[0, :, 0]
        initial[:, carried] = effects - posterior["outlier"].values[0, :, -past]
    earlier = bound.gaps.completed(posterior)[0, :, :-past][:, ::-1]  # newest first
    cycles = earlier[:, :lags] - means[:, :-past][:, ::-1][:, :lags]
    initial[:, every_lag] = cycles.reshape(samples, -1)
    readings = problem.scales.centre[anchored] + noise[anchored] * prior.readings[order, -1]
    dynamics = Dynamics(request.horizon, intercept[..., 0], transition, impact, initial)
    for at, weights in bound.gaps.weights.items():
        dynamics = _as_published(dynamics, at, weights, earlier[:, : len(weights), at])
    return InSample(dynamics, readings[surveys:])


def _as_published(dynamics: Dynamics, at: int, weights: Array, months: Array) -> Dynamics:
    """Make one series the weighted sum of its last months, which join the state, newest first.

    The system has one lag, and nothing in it depends on that series. `months` is (sample, month).
    """
    width, count = dynamics.width, len(weights)
    spread = np.eye(width + count, width)
    spread[width, at] = 1
    lags = np.pad(spread @ dynamics.lags, [(0, 0)] * 3 + [(0, count)])
    lags[..., width:, width:] = np.eye(count, k=-1)
    intercept, impact = spread @ dynamics.intercept[..., None], spread @ dynamics.impact
    for array in (intercept, lags, impact):
        array[..., at, :] = weights[::-1] @ array[..., width:, :]
    months = np.pad(months, [(0, 0), (0, count - months.shape[1])], "edge")
    initial = np.hstack([dynamics.initial, months])
    return Dynamics(dynamics.horizon, intercept[..., 0], lags, impact, initial)
