"""The terms that several families' graphs share: missing values and outliers."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from fancast.compiling.kernels import Array
from fancast.inference.bridge.guard import guard
from fancast.inference.volatility.student import LEAST_DOF, SHAPE
from fancast.models.components.gaps import Gaps


def gaps_in_graph(gaps: Gaps) -> tuple[Any, Any]:
    """Add ``missing`` and ``shadow`` to the open graph. Returns the completed data, and that part.

    Their priors are flat, since the density of ``y`` is that of the completed data. PyMC's observed
    values cannot be unknown, so a graph observes 0 in each gap and subtracts the imputed part,
    which is 0 elsewhere, from the mean of ``y``.
    """
    if not len(gaps):
        return gaps.start, np.zeros_like(gaps.start)
    values, imputed = pt.as_tensor(gaps.start), pt.as_tensor(np.zeros_like(gaps.start))
    for name, dims in gaps.dims.items():
        chosen = gaps.censored == (name == "shadow")
        at, scale = tuple(gaps.cells[chosen].T), gaps.scale[chosen]
        if name == "shadow":
            part = gaps.upper[chosen] - scale * pm.HalfFlat("shadow_depth", dims=dims)
        else:
            part = gaps.start[at] + scale * _missing_offsets(gaps, dims)
        part = pm.Deterministic(name, part, dims=dims)
        values, imputed = values[at].set(part), imputed[at].set(part)
    return values, imputed


def _missing_offsets(gaps: Gaps, dims: tuple[str, ...]) -> Any:
    if gaps.loadings is None:
        return pm.Flat("missing_offsets", dims=dims)
    loadings, free = gaps.loadings.tocoo(), pm.Flat("missing_offsets", shape=gaps.loadings.shape[1])
    return pt.zeros(loadings.shape[0])[loadings.row].inc(loadings.data * free[loadings.col])


def tails_in_graph(prior_mean: float, dims: tuple[str, ...]) -> Any:
    """Add ``degrees_of_freedom`` and ``outlier_scale`` to the open graph, and return the second.

    `dims` are those of the scales, with the date first. See `volatility.student`.
    """
    rate = np.float64(SHAPE / (prior_mean - LEAST_DOF))
    excess = pm.Gamma("excess_dof", np.float64(SHAPE), rate, dims=dims[1:] or None)
    dof = pm.Deterministic("degrees_of_freedom", LEAST_DOF + excess, dims=dims[1:] or None)
    return pm.InverseGamma("outlier_scale", alpha=dof / 2, beta=dof / 2, dims=dims)


def observe_weighted(
    mean: Any, covariance: Any, weights: Array, observed: pd.DataFrame, scales: Any = None
) -> None:
    """Add ``y`` to the open graph. Its errors times their `date_weights` have this covariance.

    A date of weight 0 adds nothing to the density, and is NaN in simulations. Each date's errors
    may also be multiplied by one of some unknown `scales`.
    """
    observation = {"observed": observed.fillna(0).to_numpy(), "dims": ("date", "series")}
    mean = mean + guard()
    if scales is None and (weights == 1).all():
        pm.MvNormal("y", mean, covariance, **observation)
        return
    (dates, count), counted = observed.shape, np.flatnonzero(weights)

    def simulate(mean: Any, covariance: Any, scales: Any, size: Any) -> Any:
        noise = pm.MvNormal.dist(np.zeros(count), covariance, size=dates)
        return mean + (scales / np.where(weights, weights, np.nan))[:, None] * noise

    def log_density(value: Any, mean: Any, covariance: Any, scales: Any) -> Any:
        shrink = (weights / scales)[counted]
        errors = shrink[:, None] * (value - mean)[counted]
        density = pm.logp(pm.MvNormal.dist(np.zeros(count), covariance), errors)
        return pt.zeros(dates)[counted].set(density + count * pt.log(shrink))

    parameters = mean, covariance, np.ones(dates) if scales is None else scales
    signature = "(n),(n,n),()->(n)"
    pm.CustomDist(
        "y", *parameters, dist=simulate, logp=log_density, signature=signature, **observation
    )


def normal_from(name: str, sd: float, start: Array) -> Any:
    """Normals about zero that PyMC starts at `start`. It cannot copy a graph with an `initval`."""
    return pm.CustomDist(
        name,
        np.float64(sd),
        dist=lambda sd, size: pm.Normal.dist(0, sd, size=size),
        support_point=lambda *_: pt.as_tensor(start),
        shape=len(start),
    )


def below_diagonal(name: str, size: int, law: Any = pm.Normal) -> Any:
    """A square matrix with draws from `law`, called `name`, below a zero diagonal."""
    rows, columns = np.tril_indices(size, -1)
    matrix = pt.as_tensor(np.zeros((size, size)))
    return matrix[rows, columns].set(law(name, shape=len(rows))) if len(rows) else matrix


def inverse_wishart_factor(size: int, dof: float) -> Any:
    """A factor of an inverse-Wishart with scale I, whose inverse has Bartlett's factor."""
    below = below_diagonal("precision_lower", size)
    diagonal = pt.sqrt(pm.ChiSquared("precision_diagonal", dof - np.arange(size)))
    return pt.linalg.inv(below + np.eye(size) * diagonal).T
