"""The trend VAR as a PyMC graph. Every path is non-centred.

Free variables are in the standard units of `problem`, with a row for each series. The named
quantities are in the user's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fancast.inference.bridge.barrier import barrier
from fancast.inference.bridge.guard import guard
from fancast.inference.bridge.recursion import Recursion
from fancast.models.components.gaps import Gaps
from fancast.models.components.graph import gaps_in_graph, inverse_wishart_factor
from fancast.models.trendvar.problem import CROSS, OUTSIDE, OWN, Problem

type Dims = Mapping[str, tuple[str, ...]]


def _fading(decay: Any, inputs: Any, count: int) -> Any:
    """out[i, t] = inputs[i, t] + decay[i] out[i, t-1]."""
    return pt.stack([Recursion(1)(-decay[i : i + 1], inputs[i]) for i in range(count)])


def _coefficients(problem: Problem, dims: Dims) -> Any:
    prior, count = problem.coefficients, len(problem.values)
    tightness = pm.LogNormal("tightness", *prior.tightness[OWN]) * (prior.kinds == OWN)
    if count > 1:
        cross = pm.LogNormal("cross_tightness", *prior.tightness[CROSS])
        tightness += cross * (prior.kinds == CROSS)
    sd = prior.sd * (tightness + (prior.kinds == OUTSIDE))
    value = prior.mean + sd * pm.Normal("coefficient_offsets", dims=dims["coefficients"])
    units = problem.coefficient_units
    value = pm.Deterministic("coefficients", value * units, dims=dims["coefficients"])
    pm.Potential("stationary", barrier((value / units)[None, :, : count * problem.lags]))
    return value


def _log_variance(problem: Problem, dims: Dims) -> Any:
    """(date, series or 1)."""
    count = 1 if problem.common else len(problem.values)
    memory, sd = (
        pm.LogNormal(name, *prior, shape=count)
        for name, prior in zip(("memory", "spread"), problem.covariance.ar1, strict=True)
    )

    def named(name: str, value: Any) -> Any:
        if problem.common:
            return pm.Deterministic(name, value[..., 0], dims=dims[name])[..., None]
        return pm.Deterministic(name, value, dims=dims[name])

    persistence = named("volatility_persistence", pt.exp(-1 / memory))
    sd = named("volatility_sd", sd)
    noise = pm.Normal("log_variance_steps", shape=(count, problem.outside.shape[1]))
    steps = sd[:, None] * noise[:, 1:].set(noise[:, 1:] * pt.sqrt(1 - persistence**2)[:, None])
    path = problem.errors.level + _fading(persistence, steps, count)
    if problem.risk is not None:
        risk = named("risk", problem.risk.prior_sd * pm.Normal("risk_offsets", shape=count))
        path += risk[:, None] * problem.risk.z[:-1]
    return named("log_variance", path.T)


def _error_means(problem: Problem, log_variance: Any) -> Any:
    """(date, series). See `sampler.skew`."""
    prior = problem.errors
    skew = pm.Normal("skew_offsets", dims="series") * prior.skew_sd * problem.scales.noise
    skew = pm.Deterministic("skew", skew, dims="series")
    return skew * (pt.exp(log_variance / 2) - prior.usual.T)


def _rounding(problem: Problem, covariance: Any, log_variance: Any) -> None:
    """See `sampler.skew`."""
    variances = problem.errors.rounding.T * problem.scales.noise**2
    precisions = pt.diag(pt.linalg.inv(covariance)) * pt.exp(-log_variance)
    pm.Potential("rounding", -0.5 * pt.sum(variances * precisions))


def _trends(problem: Problem, dims: Dims) -> Any:
    """(p + T, series)."""
    prior, (centre, noise), lags = problem.trends, problem.units, problem.lags
    step_sd = pm.LogNormal("trend_step_sd", *prior.step.T, dims="series")
    step_sd = pm.Deterministic("trend_sd", step_sd * noise, dims="series") / noise
    shocks = pm.Normal("trend_steps", shape=problem.values.shape)
    steps = (step_sd[:, None] * prior.pace * shocks)[:, 0].set(
        prior.start[:, 0] + prior.start[:, 1] * shocks[:, 0]
    )
    trends = centre + noise * pt.dot(prior.loadings, pt.cumsum(steps, axis=1)).T
    parts = {"initial_trend": trends[:lags], "trend": trends[lags:]}
    return pt.concatenate([pm.Deterministic(k, v, dims=dims[k]) for k, v in parts.items()])


def _anchors(problem: Problem, trends: Any) -> None:
    """Add the observed ``readings`` of all anchors, one after another."""
    prior, surveys = problem.trends, np.flatnonzero(problem.surveys)
    centre, noise = (part[prior.anchored] for part in problem.units)
    bias, sd = pt.as_tensor(0 * noise), pt.as_tensor(noise * np.exp(prior.noise[:, 0]))
    if len(surveys):
        offsets = pm.Normal("bias_offsets", dims="anchor") * (noise * prior.bias_sd)[surveys]
        errors = pm.LogNormal("reading_sd", *prior.noise[surveys].T, dims="anchor") * noise[surveys]
        bias = bias[surveys].set(pm.Deterministic("anchor_bias", offsets, dims="anchor"))
        sd = sd[surveys].set(pm.Deterministic("anchor_noise", errors, dims="anchor"))
    anchor, row = np.nonzero(~np.isnan(prior.readings))
    observed = centre[anchor] + noise[anchor] * prior.readings[anchor, row]
    mean = trends[row, prior.anchored[anchor]] + bias[anchor]
    pm.Normal("readings", mean, sd[anchor], observed=observed)


def _outliers(problem: Problem, dims: Dims) -> Any:
    """Their effects, (p + T, series)."""
    prior, count, lags = problem.outliers, len(problem.values), problem.lags
    shape = count, problem.outside.shape[1]
    wait = pm.Exponential("outlier_wait", 1.0, shape=shape)
    noise = pm.Normal("outlier_noise", shape=shape)
    jumps = (prior.size * pt.maximum(wait - prior.cut, 0) * noise).T * problem.scales.noise
    jumps = pm.Deterministic("outlier", jumps, dims=dims["outlier"])
    carry = prior.carry_limit * pm.Beta("carry_share", 2.0, 2.0, dims="series")
    carry = pm.Deterministic("outlier_carry", carry, dims="series")
    carried = carry * _fading(carry + (prior.carry_limit < 0), jumps.T, count).T
    return pt.concatenate([np.zeros((lags, count)), jumps[1:].inc(carried[:-1])])


def _draw(mean: Any, factor: Any, log_variance: Any, size: Any) -> Any:
    shocks = pm.Normal.dist(pt.zeros_like(mean))
    return mean + pt.exp(log_variance / 2) * (factor * shocks[..., None, :]).sum(axis=-1)


def _log_density(value: Any, mean: Any, factor: Any, log_variance: Any) -> Any:
    factor = factor.reshape(factor.shape[-2:], ndim=2)
    errors = (value - mean) * pt.exp(-log_variance / 2)
    shocks = pt.linalg.solve_triangular(factor, errors.T, lower=True).T
    terms = np.log(2 * np.pi) + log_variance + shocks**2 + 2 * pt.log(pt.diag(factor))
    return -0.5 * terms.sum(axis=-1)


def build_graph(problem: Problem, gaps: Gaps, coords: Mapping[str, Any], dims: Dims) -> pm.Model:
    """The equations of `TrendVAR`. The likelihood is given the first p rows."""
    (count, rows), lags, prior = problem.values.shape, problem.lags, problem.covariance
    with pm.Model(coords=coords) as graph:
        coefficients, means = _coefficients(problem, dims), _trends(problem, dims)
        if len(problem.trends.anchored):
            _anchors(problem, means)
        if problem.has_outliers:
            means += _outliers(problem, dims)
        unit = problem.scales.noise[:, None] * np.sqrt(prior.scale)
        factor = unit * inverse_wishart_factor(count, prior.dof)
        covariance = pm.Deterministic("covariance", factor @ factor.T, dims=dims["covariance"])
        values, imputed = gaps_in_graph(gaps)
        lagged = [(values - means)[lags - lag : rows - lag] for lag in range(1, lags + 1)]
        outside = [problem.outside.T * problem.regressors.size] * bool(len(problem.outside))
        cycle = pt.concatenate(lagged + outside, axis=1) @ coefficients.T
        log_variance = _log_variance(problem, dims)
        if problem.has_skew:
            cycle += _error_means(problem, log_variance)
        if problem.errors.rounding.any():
            _rounding(problem, covariance, log_variance)
        pm.CustomDist(
            "y",
            (means - imputed)[lags:] + cycle + guard(),
            pt.linalg.cholesky(covariance),
            log_variance + np.zeros(count),
            dist=_draw,
            logp=_log_density,
            signature="(n),(n,n),(n)->(n)",
            observed=gaps.known.iloc[lags:].fillna(0).to_numpy(),
            dims=("date", "series"),
        )
    return graph
