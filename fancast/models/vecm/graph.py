"""The VECM as a PyMC graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fancast.models.components.graph import gaps_in_graph, normal_from, observe_weighted
from fancast.models.vecm.prior import WorkingPrior
from fancast.models.vecm.problem import Parameters, Problem, System
from fancast.models.vecm.relations import Restrictions


def _normals(name: str, *shape: int) -> Any:
    return pm.Normal(name, shape=shape) if all(shape) else pt.zeros(shape)


def _vectors(restrictions: Restrictions, prior: WorkingPrior) -> Any:
    terms, rank, size = prior.loadings.shape
    if restrictions.whole_space and rank < terms:
        start = np.linalg.qr(prior.centre)[0].ravel()  # PyMC's own start, zero, spans nothing
        return normal_from("long_run", 1.0, start).reshape((terms, rank))
    if not size:
        return pt.as_tensor(prior.centre)
    moved = pt.dot(prior.loadings.reshape(-1, size), _normals("long_run", size))
    return prior.centre + moved.reshape((terms, rank))


def build_graph(
    problem: Problem,
    restrictions: Restrictions,
    prior: WorkingPrior,
    coords: Mapping[str, Any],
    dims: Mapping[str, tuple[str, ...]],
) -> pm.Model:
    """Garratt, Lee, Pesaran and Shin (2001), equations (19) to (23), with the prior `prior`."""
    layout, sd = problem.layout, prior.precision**-0.5
    count, size, forcing = layout.variables, layout.regressors, layout.forcing
    with pm.Model(coords=coords) as graph:
        vectors = _vectors(restrictions, prior)
        root = pt.linalg.cholesky(vectors.T @ vectors)

        # One regression for each variable, in working units: see `WorkingPrior`.
        variance = pm.InverseGamma("variance", prior.dof / 2, prior.precision[-1] / 2, dims="shock")
        corrections = _normals("corrections", count - forcing, restrictions.rank)
        corrections = pt.linalg.solve_triangular(root.T, corrections.T, lower=False).T
        standardised = pt.concatenate(
            [
                _normals("slopes", count, size) * sd[:size],
                pt.dot(np.eye(count)[:, forcing:] * sd[size + forcing], corrections),
            ],
            axis=1,
        )
        system = pt.diag(variance**-0.5)
        if count > 1:
            below = np.tril_indices(count, -1)
            system = system[below].set(-sd[-1] * _normals("contemporaneous", len(below[0])))
        impact = pt.linalg.solve_triangular(system, np.eye(count), lower=True)

        working = System(vectors, impact @ standardised, impact)
        values = problem.parameters(working, restrictions, pt.linalg.inv)._asdict()
        named = Parameters(
            **{
                name: pm.Deterministic(name, value, dims=dims[name]) if name in dims else value
                for name, value in values.items()
            }
        )
        completed, imputed = gaps_in_graph(problem.gaps)
        _, regressors, levels = (
            problem.split(completed, pt.concatenate) if problem.gaps else problem.columns
        )
        mean = levels[:, :count] - imputed[problem.lags :]
        mean = mean + levels @ (named.adjustment @ named.cointegration).T
        if size:
            mean += regressors @ named.short_run.T
        observe_weighted(mean, named.impact @ named.impact.T, problem.weights, problem.observed)
    return graph
