"""Each family's `Dynamics`, started inside its sample, with the volatilities that it found there.

A system holds one draw's coefficients and variances. What is linear given those is left random:
trends, moving-average shocks, the sizes of outliers, and missing values.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np
import xarray as xr

from fancast.errors import InputError
from fancast.forecasting.dynamics import Array, Dynamics
from fancast.models.conjugate.bound import BoundConjugateVAR
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.masv.bound import BoundMASV
from fancast.models.results.fit import Fit
from fancast.models.svar.bound import BoundStructuralVAR
from fancast.models.trendvar.bound import BoundTrendVAR
from fancast.models.trendvar.simulation import outlier_decay, past_outliers
from fancast.models.tvpvar.bound import BoundTVPVAR
from fancast.models.vecm.bound import BoundVECM
from fancast.models.vecm.simulation import levels_form, stacked

_LEAST_WEIGHT = 1e-3  #: stands in for that of an excluded date, whose error has no finite sd


class System(NamedTuple):
    """The last dates of a sample and the future. The impacts need only cover the first of those."""

    dynamics: Dynamics  #: its first series are the `observed_columns`
    #: The next ones' values at the sample's last date, which are part of the model and not data.
    assumed: Sequence[float] = ()


def observed_columns(fit: Fit) -> list[str]:
    """The variables, and then the column that anchors each one's trend, if any does."""
    variables, anchors = list(fit.bound.observed), getattr(fit.model, "anchors", {})
    surveys = [anchors[name] for name in variables if isinstance(anchors.get(name), str)]
    return variables + [name for name in surveys if fit.data[name].notna().any()]


@singledispatch
def system_of(bound: BoundModel, request: ForecastRequest, past: int) -> System:
    """The system for `request`, whose first `past` dates are the sample's last.

    Its posterior has one chain, and its `exog` also covers every earlier row of the data.
    """
    raise InputError("This kind of model cannot explain a revision.")


def _rows_before(bound: BoundModel, posterior: xr.Dataset, past: int, count: int) -> Array:
    """The `count` rows before the last `past`, (sample or 1, row, n), newest first."""
    values = bound.gaps.completed(posterior)[0, :, :-past]
    return values[:, ::-1][:, :count]


def _var(bound: BoundModel, request: ForecastRequest, past: int, *terms: Array) -> System:
    intercept, lags, impact = terms
    initial = _rows_before(bound, request.posterior, past, lags.shape[-1] // lags.shape[-2])
    dynamics = Dynamics(request.horizon, intercept, lags, impact, initial.reshape(len(initial), -1))
    return System(dynamics)


def _weighted(factor: Array, weights: Array) -> Array:
    return factor[:, None] / np.maximum(weights, _LEAST_WEIGHT).reshape(-1, 1, 1)


@system_of.register
def _structural(bound: BoundStructuralVAR, request: ForecastRequest, past: int) -> System:
    problem = bound.problem
    outside = request.exog.iloc[-request.horizon - problem.lags :]
    intercept, slopes = bound._terms(request.by_path, outside)
    weights = np.ones(1) if problem.weights is None else problem.weights[-past:]
    impact = _weighted(np.linalg.cholesky(request.by_path("covariance")), weights)
    return _var(bound, request, past, intercept, slopes[:, None], impact)


@system_of.register
def _conjugate(bound: BoundConjugateVAR, request: ForecastRequest, past: int) -> System:
    intercept, slopes = bound.terms(
        request.by_path("coefficients"), request.exog.loc[request.dates]
    )
    factor = np.linalg.cholesky(request.by_path("covariance"))
    impact = _weighted(factor, bound.problem.weights[-past:])
    impact = impact * bound.multiples(request.by_path, request.dates[:past])[..., None, None]
    return _var(bound, request, past, intercept, slopes[:, None], impact)


@system_of.register
def _long_run(bound: BoundVECM, request: ForecastRequest, past: int) -> System:
    problem, draws = bound.problem, stacked(request.posterior)
    known = problem.known(request.dates, request.exog.loc[request.dates], len(problem.data) - past)
    intercept, lags = levels_form(problem, draws, *known)
    impact = _weighted(draws.impact, problem.weights[-past:])
    return _var(bound, request, past, intercept, lags[:, None], impact)


@system_of.register
def _drifting(bound: BoundTVPVAR, request: ForecastRequest, past: int) -> System:
    recent = request.posterior.isel(date=slice(-past, None))
    lags, impact = (array[0] for array in bound.structure(recent)[1:3])
    intercept = bound.intercepts(recent, request.exog)[0]
    if "outlier_scale" in recent:
        impact = impact * np.sqrt(request.by_path(recent["outlier_scale"]))[:, :, None]
    future = bound.dynamics(replace(request, dates=request.dates[past:]))
    intercept, lags = np.hstack([intercept, future.intercept]), np.hstack([lags, future.lags])
    return _var(bound, request, past, intercept, lags, impact)


@system_of.register
def _moving_average(bound: BoundMASV, request: ForecastRequest, past: int) -> System:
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
    initial[:, : problem.lags, :1] = _rows_before(bound, recent, past, problem.lags)
    if walks:
        name, prefix = ("trend", "trend_") if "trend" in recent else ("coefficients", "drift_")
        initial[:, 0, -walks:] = request.by_path(recent[name])[:, 0].reshape(samples, walks)
        sd = np.sqrt(variance(prefix)) + np.zeros((past, 1))
        sd[:, 0] = problem.coefficient_precision**-0.5
        impact[:, :, -walks:, 1:] = sd[..., None] * np.eye(walks)
        impact[:, :, 0, 1:] = sd * future.lags[:, :past, 0, width - walks : width]
    dynamics = replace(future, impact=impact, initial=initial.reshape(samples, -1))
    return System(dynamics)


def _outlier_sd(bound: BoundTrendVAR, request: ForecastRequest) -> Array:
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


@system_of.register
def _trend(bound: BoundTrendVAR, request: ForecastRequest, past: int) -> System:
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
    means, slopes, _ = (array[0] for array in bound._terms(posterior))
    carry = request.by_path("outlier_carry") if problem.has_outliers else np.zeros((1, count))

    transition = np.zeros((samples, 1, width, width))
    transition[..., trend, trend] = eye
    transition[..., carried, carried] = outlier_decay(carry)[:, None, None] * eye
    transition[..., every_lag, every_lag] = np.eye(count * lags, k=-count)
    transition[:, 0, cycle, every_lag] = slopes
    intercept = np.zeros((samples, request.horizon, width, 1))
    outside = problem.regressors.centred(request.exog.loc[request.dates])
    intercept[..., cycle, 0] = outside @ request.by_path("coefficients")[..., count * lags :].mT
    impact = np.zeros((samples, past, width, 3 * count + len(anchored)))
    factor = np.linalg.cholesky(request.by_path("covariance"))[:, None]
    impact[..., cycle, :count] = np.exp(bound._log_sd(posterior))[0, :, -past:, :, None] * factor
    steps = request.by_path("trend_sd")[:, None] / noise * prior.pace.T[-past:]
    steps[:, 0] = prior.start[:, 1]
    impact[..., trend, count : 2 * count] = noise[:, None] * prior.loadings * steps[:, :, None]
    for array in (transition, intercept, impact):
        array[..., series, :] = array[..., trend, :] + array[..., cycle, :]
        array[..., anchors, :] = array[..., trend.start + anchored, :]
    transition[..., series, carried] = eye
    jumps = _outlier_sd(bound, request)[:, -past:, None] * eye
    impact[..., series, 2 * count : 3 * count] = jumps
    impact[..., carried, 2 * count : 3 * count] = carry[:, None, None] * jumps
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
    cycles = _rows_before(bound, posterior, past, lags) - means[:, :-past][:, ::-1][:, :lags]
    initial[:, every_lag] = cycles.reshape(samples, -1)
    readings = problem.scales.centre[anchored] + noise[anchored] * prior.readings[order, -1]
    dynamics = Dynamics(request.horizon, intercept[..., 0], transition, impact, initial)
    for at, weights in bound.gaps.weights.items():
        months = _rows_before(bound, posterior, past, len(weights))[..., at]
        dynamics = _as_published(dynamics, at, weights, months)
    return System(dynamics, readings[surveys:])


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
