"""The structural VAR as a PyMC graph. Its free variables are in the standard units of `problem`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.inference.bridge.barrier import barrier
from fancast.models.components.gaps import Gaps
from fancast.models.components.graph import (
    below_diagonal,
    gaps_in_graph,
    inverse_wishart_factor,
    normal_from,
    observe_weighted,
)
from fancast.models.svar.problem import Problem, Units


class Inputs(NamedTuple):
    """What the graph is built from."""

    problem: Problem
    units: Units
    gaps: Gaps
    observed: pd.DataFrame
    exog: Array  #: (T, m), in the user's units
    reach: NDArray[np.bool_]  #: (n, n): the entries of the impact matrix that may differ from 0
    dims: Mapping[str, tuple[str, ...]]


def _coefficients(inputs: Inputs) -> Any:
    problem, units = inputs.problem, inputs.units
    tightness: Any = problem.tightness
    if problem.tightness_spread:
        tightness = pm.LogNormal("tightness", np.log(tightness), problem.tightness_spread)
    sd = problem.coefficient_sd * (problem.lagged * tightness + ~problem.lagged)
    dims = inputs.dims["coefficients"]
    # Constants are combined first, because every draw pays for every operation.
    scale = units.scale[:, None]
    centre = scale * problem.coefficient_mean @ units.regressors + units.offset
    value = centre + (scale * sd * pm.Normal("coefficient_offsets", dims=dims)) @ units.regressors
    value = pm.Deterministic("coefficients", value, dims=dims)
    if problem.stable:
        pm.Potential("stationary", barrier(value[None, :, np.flatnonzero(problem.lagged)]))
    return value


def _structural_factor(inputs: Inputs) -> Any:
    """The inverse of G0. The density is the same whatever the sign of a row, so the free entries
    keep their normal prior and the named variables take Waggoner and Zha's signs."""
    problem, scale, dims = inputs.problem, inputs.units.scale, inputs.dims
    rows, columns = np.nonzero(problem.free)
    peak = problem.reference[rows, columns]  # PyMC's own start, zero, is singular
    entries = normal_from("contemporaneous_free", problem.contemporaneous_sd, peak)
    matrix = pt.as_tensor(np.zeros(problem.free.shape))[rows, columns].set(entries)
    inverse = pt.linalg.inv(matrix)
    signs = pt.sign(pt.dot(problem.reference, inverse) * np.eye(len(scale)))
    signed = pt.dot(signs @ matrix, np.diag(1 / scale))
    pm.Deterministic("contemporaneous", signed, dims=dims["contemporaneous"])
    impact = inverse @ signs * (inputs.reach * scale[:, None])
    return pm.Deterministic("impact", impact, dims=dims["impact"])


def _reduced_factor(inputs: Inputs) -> Any:
    """A factor of Sigma, whose inverse is L L' for a lower-triangular L.

    Under the inverse-Wishart, L has Bartlett's distribution. Jeffreys' prior is flat in the logs
    of L's diagonal and in the other entries, each divided by its row's diagonal.
    """
    count, dof = len(inputs.units.scale), inputs.problem.covariance_dof
    if dof:
        return inputs.units.scale[:, None] * inverse_wishart_factor(count, dof)
    below = below_diagonal("precision_lower", count, pm.Flat)
    factor = pt.exp(pm.Flat("precision_log_diagonal", shape=count))[:, None]
    return inputs.units.scale[:, None] * pt.linalg.inv(factor * (below + np.eye(count))).T


def _design(values: Any, lags: int, constant: bool, outside: Array) -> Any:
    """The regressors: in NumPy, unless `values` hold unknowns."""
    lagged = [values[lags - lag : -lag] for lag in range(1, lags + 1)]
    blocks = [np.ones((len(outside), 1))] * constant + lagged + [outside] * bool(outside.size)
    return (np if isinstance(values, np.ndarray) else pt).concatenate(blocks, axis=1)


def _mean(inputs: Inputs, coefficients: Any, values: Any) -> Any:
    """The mean of each date given those before: Österholm (2008), equation (2) or (5)."""
    problem, units, lags = inputs.problem, inputs.units, inputs.problem.lags
    outside = inputs.exog
    if not len(problem.level_mean):
        return pt.dot(_design(values, lags, True, outside), coefficients.T)
    offsets = pm.Normal("level_offsets", shape=problem.level_mean.shape)
    level = units.level_offset + units.scale * (problem.level_mean + problem.level_sd * offsets)
    steady = pm.Deterministic("steady_state", level[0], dims="series") * problem.levels[:, :1]
    if "steady_state_shift" in inputs.dims:
        dims = inputs.dims["steady_state_shift"]
        steady += pt.dot(
            problem.levels[:, 1:], pm.Deterministic("steady_state_shift", level[1:], dims=dims)
        )
    return steady[lags:] + _design(values - steady, lags, False, outside) @ coefficients.T


def build_graph(inputs: Inputs, coords: Mapping[str, Any]) -> pm.Model:
    """Österholm (2008), equations (1) to (5)."""
    problem = inputs.problem
    with pm.Model(coords=coords) as graph:
        values, imputed = gaps_in_graph(inputs.gaps)
        mean = _mean(inputs, _coefficients(inputs), values)
        if inputs.gaps:
            mean -= imputed[problem.lags :]
        factor = _structural_factor(inputs) if problem.structural else _reduced_factor(inputs)
        covariance = pm.Deterministic(
            "covariance", factor @ factor.T, dims=inputs.dims["covariance"]
        )
        weights = np.ones(len(inputs.observed)) if problem.weights is None else problem.weights
        observe_weighted(mean, covariance, weights.ravel(), inputs.observed)
    return graph
