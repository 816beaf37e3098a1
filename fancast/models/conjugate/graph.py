"""The conjugate VAR as a PyMC graph. Its free variables are in the standard units of `problem`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from fancast.models.components.gaps import Gaps
from fancast.models.components.graph import gaps_in_graph, inverse_wishart_factor, observe_weighted
from fancast.models.conjugate.hyperprior import DECAY, SCALE, Hyperprior, Values
from fancast.models.conjugate.pandemic import multiples
from fancast.models.conjugate.problem import PriorRoot, Problem

type Dims = Mapping[str, tuple[str, ...]]


def _hyperparameters(hyperprior: Hyperprior, dims: Dims) -> Values:
    values: dict[str, Any] = dict(hyperprior.fixed)
    for name, parameters in hyperprior.gammas.items():
        values[name] = pm.Gamma(name, *np.array(parameters))
    if hyperprior.beta:
        values[DECAY] = pm.Beta(DECAY, *np.array(hyperprior.beta))
    if hyperprior.scales:
        values[SCALE] = pm.Pareto(SCALE, *np.ones(2), dims=dims[SCALE])
    return values


def build_graph(
    problem: Problem, gaps: Gaps, observed: pd.DataFrame, dims: Dims, coords: Mapping[str, Any]
) -> pm.Model:
    """The model of `ConjugateVAR`, with the dummy observations absorbed into its prior."""
    lags, scale = problem.lags, problem.scale[:, None]
    with pm.Model(coords=coords) as graph:
        values = _hyperparameters(problem.hyperprior, dims)
        factor = scale * inverse_wishart_factor(len(scale), problem.dof)
        covariance = pm.Deterministic("covariance", factor @ factor.T, dims=dims["covariance"])
        offsets = pm.Normal("coefficient_offsets", dims=dims["coefficients"])
        deviations = pt.linalg.cholesky(covariance) @ PriorRoot(problem, values).coloured(offsets)
        coefficients = pm.Deterministic(
            "coefficients",
            (scale * problem.mean + deviations) / problem.sizes,
            dims=dims["coefficients"],
        )
        series, imputed = gaps_in_graph(gaps)
        columns = [np.ones((len(observed), 1))]
        columns += [series[lags - lag : -lag] for lag in range(1, lags + 1)]
        if problem.exogenous.size:
            columns.append(problem.exogenous * problem.sizes[~problem.lagged][1:])
        design = (pt if gaps else np).concatenate(columns, axis=1)
        mean = pt.dot(design, coefficients.T) - imputed[lags:]
        free = problem.hyperprior.scales
        scales = multiples(values, free, problem.elapsed) if free else None
        observe_weighted(mean, covariance, problem.weights, observed, scales)
    return graph
