"""The moving-average stochastic volatility model as a PyMC graph. Every path is non-centred."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fancast.inference.bridge.barrier import barrier
from fancast.inference.bridge.guard import guard
from fancast.inference.bridge.recursion import Recursion
from fancast.models.components.graph import gaps_in_graph, tails_in_graph
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem
from fancast.models.masv.variables import Layout


def _draw(order: int, mean: Any, ma: Any, log_variance: Any, size: Any) -> Any:
    shocks = pm.Normal.dist(0.0, pt.exp(log_variance / 2))
    value = mean + shocks
    for lag in range(1, order + 1):
        value = value[lag:].inc(ma[lag - 1] * shocks[:-lag])
    return value


def _log_density(order: int, value: Any, mean: Any, ma: Any, log_variance: Any) -> Any:
    """Equation (5). That of each date given those before is the density of u = H^-1 (y - mean)."""
    shocks = Recursion(order)(ma, value - mean)
    return -0.5 * (np.log(2 * np.pi) + log_variance + shocks**2 * pt.exp(-log_variance))


def _log_variance(problem: Problem, process: int, prefix: str) -> Any:
    """Add one variance process to the graph, and return its log by date."""
    (shape, scale), kind = problem.gammas[process], problem.kinds[process]
    if kind == CONSTANT:
        variance = pm.InverseGamma(prefix + "variance", alpha=shape, beta=scale)
        return pt.log(variance) + np.zeros(len(problem.response))
    variance = np.float64(problem.fixed_variance) or pm.InverseGamma(
        prefix + "volatility_variance", alpha=shape, beta=scale
    )
    noise = pm.Normal(prefix + "log_variance_steps", dims="date")
    steps = pt.sqrt(variance) * noise
    centre, sd = np.array([problem.log_variance_mean, problem.log_variance_variance**0.5])
    if kind == STATIONARY:
        mean = pm.Normal(prefix + "volatility_mean", centre, sd)
        persistence = pm.TruncatedNormal(
            prefix + "volatility_persistence",
            np.float64(problem.persistence_mean),
            np.sqrt(problem.persistence_variance),
            lower=-1.0,
            upper=1.0,
        )
        steps = steps[0].set(steps[0] / pt.sqrt(1 - persistence**2))
        path = mean + Recursion(1)(-persistence[None], steps)
    else:
        path = centre + pt.cumsum(steps[0].set(sd * noise[0]))
    return pm.Deterministic(prefix + "log_variance", path, dims="date")


def _mean(layout: Layout, series: Any) -> Any:
    """Add the conditional mean to the graph, and return it by date. `series` is y completed."""
    problem, dims = layout.problem, layout.dims
    mean, first_sd = pt.as_tensor(np.zeros(len(problem.response))), problem.walk_precision**-0.5
    if "trend" in layout.walks:
        scale = pt.exp(_log_variance(problem, 1, "trend_") / 2)[0].set(first_sd[0])
        steps = scale * pm.Normal("trend_steps", dims="date")
        mean = pm.Deterministic("trend", np.float64(problem.level) + pt.cumsum(steps), dims="date")
    if at := layout.walks.get("coefficients"):
        shape, scale = problem.gammas[1:][at].T
        variance = pm.InverseGamma("drift_variance", alpha=shape, beta=scale, dims="regressor")
        noise = pm.Normal("coefficient_steps", dims=dims["coefficients"])
        path = pt.cumsum((pt.sqrt(variance) * noise)[0].set(first_sd[at] * noise[0]), axis=0)
        coefficients = pm.Deterministic("coefficients", path, dims=dims["coefficients"])
        mean = mean + (problem.walk_design[:, at] * coefficients).sum(axis=1)
    for name, at in layout.fixed.items():
        sd = problem.coefficient_precision[at] ** -0.5
        coefficients, design = pm.Normal(name, 0.0, sd, dims=dims[name]), problem.design[:, at]
        if name == "ar":
            pm.Potential("stationary", barrier(coefficients[None, None]))
            lags = range(1, problem.lags + 1)
            design = pt.stack([series[problem.lags - lag : -lag] for lag in lags], axis=1)
        mean = mean + pt.dot(design, coefficients)
    return mean


def build_graph(layout: Layout, coords: Mapping[str, Any]) -> pm.Model:
    """Chan (2013), equations (1) to (3), with the priors of section 4.2."""
    problem = layout.problem
    observed = {"observed": np.nan_to_num(problem.response + problem.level), "dims": "date"}
    with pm.Model(coords=coords) as graph:
        series, imputed = gaps_in_graph(layout.gaps)
        mean, log_variance = _mean(layout, series[:, 0]), _log_variance(problem, 0, "")
        mean = mean + guard()
        if len(layout.gaps):
            mean = mean - imputed[problem.lags :, 0]
        if problem.dof_mean:
            log_variance = log_variance + pt.log(tails_in_graph(problem.dof_mean, ("date",)))
        if not layout.order:
            pm.Normal("y", mean, pt.exp(log_variance / 2), **observed)
            return graph
        ma = pm.Normal("ma", 0.0, np.sqrt(problem.ma_variance), dims="ma_lag")
        pm.Potential("invertible", barrier(-ma[None, None]))
        pm.CustomDist(
            "y",
            mean,
            ma,
            log_variance,
            dist=partial(_draw, layout.order),
            logp=partial(_log_density, layout.order),
            signature="(t),(q),(t)->(t)",
            **observed,
        )
    return graph
