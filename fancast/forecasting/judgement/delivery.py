"""Which named shocks deliver a wanted difference, and how plausible it is to go that far.

Named shocks x move some values by R x, and all shocks together give those values the covariance
F F'. Each singular value s of F^-1 R is then the named shocks' share of the standard deviation of
one combination of the values. Meeting that combination takes shocks 1 / s times as large as all
shocks would need, which has no bound where a shock barely moves its variable or its inverse is
explosive. So s is raised to `LEAST_SHARE` in R R' (Fuhry and Reichel 2012), and the rest is left
over, as in the least-squares counterfactuals of McKay and Wolf (2023).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear
from scipy.special import ndtr

from fancast.forecasting.dynamics import Array

#: Named shocks are at most 1 over this times as large as all shocks together would need to be.
LEAST_SHARE = 1 / 3


def regularised(responses: Array, factor: Array, least: float = LEAST_SHARE) -> tuple[Array, Array]:
    """A matrix W for which R' W' W is the bounded inverse of R, and each sample's smallest s.

    `responses` is R, (sample, value, shock), and `factor` is F, (sample, value, value). The inverse
    is exact where no s is below `least`.
    """
    whiten = np.linalg.inv(factor)
    shares = whiten @ responses
    squares, combinations = np.linalg.eigh(shares @ shares.mT)
    singular = np.sqrt(np.maximum(squares, 0))
    return combinations.mT @ whiten / np.maximum(singular, least)[..., None], singular[..., 0]


def direction(gap: Array, covariance: Array, below: NDArray[np.bool_] | None = None) -> Array:
    """The combination of some values in which `gap` is the most standard deviations from zero.

    That is covariance^-1 gap, so a value that is just what the others imply has no weight. Nor has
    one that is only bounded, to lie `below` its gap, if the others imply that it does.
    """
    sd = np.sqrt(np.diag(covariance))
    squares, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    kept = squares > 1e-12  # the other combinations are fixed, as by an identity
    roots, axes = np.sqrt(squares[kept]), axes[:, kept]
    highest = np.inf if below is None else np.where(below, 0.0, np.inf)
    standard = (gap / sd) @ axes / roots
    return lsq_linear((axes * roots).T, standard, (-np.inf, highest), method="bvls").x / sd


class Spread(NamedTuple):
    """Normal uncertainty about each path's values, for paths that leave some."""

    covariance: Array  #: (value, value), averaged over the paths
    variance: Callable[[Array], Array]  #: of one combination of the values, on each path


def plausibility(
    values: Array,
    target: Array,
    weights: Array | None = None,
    spread: Spread | None = None,
    below: NDArray[np.bool_] | None = None,
) -> float:
    """A baseline's chance of going at least as far as `target`, along the `direction` to it.

    `values` is (sample, value), on the baseline's paths. The result is a share of those, or the
    mean of their normal tails if they have a `spread`, and is about a half at their medians. For
    normal values it is Phi(-Mahalanobis distance), which also stands in beyond the last path. It is
    0 if `target` moves a value on which all paths agree.
    """
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    gap = target - np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")
    covariance = np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0))
    if spread is not None:
        along = direction(gap, covariance + spread.covariance, below)
    else:
        free = np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)
        if not np.allclose(target[~free], values[0, ~free]):
            return 0.0
        along = np.zeros(len(gap))
        if free.any():
            along[free] = direction(gap[free], covariance[np.ix_(free, free)])
    if not along.any():
        return 0.5
    beyond = (values - target) @ along
    chances = beyond >= 0 if spread is None else ndtr(beyond / np.sqrt(spread.variance(along)))
    return float(weights @ chances or min(ndtr(-np.sqrt(gap @ along)), 1 / len(values)))
