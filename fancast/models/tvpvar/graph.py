"""The drifting VAR as a PyMC graph. Every random walk is non-centred."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from fancast.inference.bridge.barrier import barrier
from fancast.inference.bridge.guard import guard
from fancast.inference.states.random_walks import WalkPrior
from fancast.models.components.gaps import Gaps
from fancast.models.components.graph import below_diagonal, gaps_in_graph, tails_in_graph
from fancast.models.tvpvar.problem import ConstantPrior, DriftingPrior, Problem, entries
from fancast.models.tvpvar.sampler.diagonal import DiagonalPrior


def _draw(mean: Any, contemporaneous: Any, log_variance: Any, size: Any) -> Any:
    shocks = pm.Normal.dist(0.0, pt.exp(log_variance / 2))
    return mean + pt.linalg.solve(contemporaneous, shocks, b_ndim=1)


def _log_density(value: Any, mean: Any, contemporaneous: Any, log_variance: Any) -> Any:
    """B has determinant 1, so the density of y is that of the independent shocks B (y - mean)."""
    shocks = (contemporaneous * (value - mean)[..., None, :]).sum(axis=-1)
    return -0.5 * (np.log(2 * np.pi) + log_variance + shocks**2 * pt.exp(-log_variance)).sum(-1)


def _inverse_wishart(name: str, prior: WalkPrior) -> Any:
    """The covariance of a walk's steps, as `numerics.wishart` parametrises it."""
    size = len(prior.mean)
    diagonal = pm.ChiSquared(f"{name}_diagonal", prior.dof - np.arange(size))
    bartlett = pt.diag(pt.sqrt(diagonal)) + below_diagonal(f"{name}_lower", size)
    loading = pt.linalg.solve_triangular(bartlett, prior.root.T.copy(), lower=True)
    return loading.T @ loading


def _drift_covariance(problem: Problem) -> Any:
    """Q. See `sampler.diagonal` for its diagonal forms."""
    multiple, median = 1.0, problem.drift_scale
    if spread := np.float64(problem.drift_spread):
        multiple = pm.LogNormal("drift_scale", np.log(median), spread) / median
    if not problem.diagonal:
        return multiple * _inverse_wishart("coefficient", problem.coefficients)
    scale, dof, _ = DiagonalPrior.of(problem)
    if dof:
        relative = 1 / pm.ChiSquared("coefficient_diagonal", np.full(len(scale), dof))
    else:
        relative = pm.HalfCauchy("coefficient_local", 1.0, shape=len(scale)) ** 2
    return pt.diag(multiple * scale * relative)


def _walk(name: str, prior: WalkPrior, covariance: Any, dates: int) -> Any:
    """A path, (date, k), whose steps have this covariance."""
    size = len(prior.mean)
    start = prior.mean + pt.dot(prior.factor, pm.Normal(f"{name}_start", shape=size))
    steps = pt.cumsum(pm.Normal(f"{name}_steps", shape=(dates - 1, size)), axis=0)
    return start + pt.concatenate([pt.zeros((1, size)), steps @ pt.linalg.cholesky(covariance).T])


def _constant_covariance(prior: ConstantPrior) -> dict[str, Any]:
    count = len(prior.log_variance_mean)
    below = below_diagonal("contemporaneous_lower", count) * prior.contemporaneous_sd
    variance = pm.InverseGamma(
        "volatility_variance",
        alpha=prior.volatility_shape,
        beta=prior.volatility_scale,
        dims="series",
    )
    level = pm.Normal(
        "log_variance_start",
        prior.log_variance_mean,
        prior.log_variance_variance**0.5,
        dims="series",
    )
    moves = pm.Normal("log_variance_steps", dims=("date", "series"))
    return {
        "contemporaneous": pt.eye(count) + below,
        "log_variance": level + pt.sqrt(variance) * pt.cumsum(moves, axis=0),
    }


def _drifting_covariance(prior: DriftingPrior, dates: int) -> dict[str, Any]:
    mixing = pt.as_tensor(np.tile(np.eye(len(prior.rows) + 1), (dates, 1, 1)))
    rows = {f"contemporaneous_{row}": walk for row, walk in enumerate(prior.rows, 1)}
    if rows:
        blocks = pt.zeros((entries(len(rows)).stop,) * 2)
        for row, (name, walk) in enumerate(rows.items(), 1):
            blocks = blocks[entries(row), entries(row)].set(_inverse_wishart(name, walk))
        blocks = pm.Deterministic(
            "contemporaneous_drift_covariance", blocks, dims=("entry", "other_entry")
        )
        for row, (name, walk) in enumerate(rows.items(), 1):
            path = _walk(name, walk, blocks[entries(row), entries(row)], dates)
            mixing = mixing[:, row, :row].set(path)
    covariance = pm.Deterministic(
        "volatility_covariance",
        _inverse_wishart("log_variance", prior.log_variance),
        dims=("series", "other_series"),
    )
    return {
        "contemporaneous": mixing,
        "log_variance": _walk("log_variance", prior.log_variance, covariance, dates),
        "volatility_variance": pt.diag(covariance),
    }


def build_graph(
    problem: Problem,
    covariance_prior: ConstantPrior | DriftingPrior,
    dof_mean: float | None,
    gaps: Gaps,
    observed: pd.DataFrame,
    coords: Mapping[str, Any],
    dims: Mapping[str, tuple[str, ...]],
) -> pm.Model:
    """Cogley, Morozov and Sargent (2003), equations (15) to (36); Primiceri (2005), (4) to (7)."""
    (dates, count), rows = observed.shape, len(problem.response)
    with pm.Model(coords=coords) as graph:
        drift = pm.Deterministic(
            "drift_covariance", _drift_covariance(problem), dims=dims["drift_covariance"]
        )
        path = _walk("coefficient", problem.coefficients, drift, rows)
        parts = {
            "coefficients": path[problem.first :].reshape(
                (dates, count, problem.regressors.shape[1])
            ),
        } | (
            _drifting_covariance(covariance_prior, rows)
            if isinstance(covariance_prior, DriftingPrior)
            else _constant_covariance(covariance_prior)
        )
        for name, value in parts.items():
            pm.Deterministic(name, value, dims=dims[name])
        if problem.stable:
            pm.Potential("barrier", barrier(graph["coefficients"][:, :, problem.skip :]))
        log_variance = graph["log_variance"]
        if dof_mean is not None:
            log_variance += pt.log(tails_in_graph(dof_mean, dims["outlier_scale"]))

        values, imputed = gaps_in_graph(gaps)
        lagged = (values[lag : lag + dates] for lag in reversed(range(len(gaps.start) - dates)))
        regressors = pt.concatenate(
            [problem.regressors[problem.first :, : problem.skip], *lagged], axis=1
        )
        pm.CustomDist(
            "y",
            (graph["coefficients"] * regressors[:, None, :]).sum(axis=-1)
            - imputed[-dates:]
            + guard(),
            graph["contemporaneous"],
            log_variance,
            dist=_draw,
            logp=_log_density,
            signature="(n),(n,n),(n)->(n)",
            observed=observed.fillna(0).to_numpy(),
            dims=("date", "series"),
        )
    return graph
