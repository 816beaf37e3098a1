"""What a view on a moment means for the body of a fan.

Under heavy tails, weights exp(lambda x^k) meet a moment by favouring a few extreme paths, and the
quantiles stay put or move the wrong way. A view on a mean is meant as a shift of the fan, one on a
variance as a stretch, and one on skewness as a lean. So the paths' values are shifted, stretched
and leant, and the weights must also give the moments that these have once they are winsorised.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fancast.forecasting.dynamics import Array
from fancast.forecasting.weighted import weighted_quantiles

_TAIL = 0.05  #: the share of paths on each side of the body
#: From the body's low end, median and high end to its centre, half-width and lean.
_SHAPE = np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]])
_INVISIBLE = 0.005  #: a miss, as a share of the body's width
_FAR = 6  #: half-widths of the body; about 10 standard deviations of a normal
_WILD = 4  #: times what the variance would be with no path beyond that


class Body(NamedTuple):
    """Powers of a quantity's winsorised values, (order, path), and the means they should have."""

    powers: Array
    targets: Array


def _spread(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ values)
    return mean, float(weights @ (values - mean) ** 2)


def _edges(values: Array, weights: Array) -> Array:
    return weighted_quantiles(values[:, None], weights, np.array([_TAIL, 0.5, 1 - _TAIL]))[0]


def _tamed(values: Array, weights: Array) -> Array:
    low, middle, high = _edges(values, weights)
    return values.clip(middle - _FAR * (high - low) / 2, middle + _FAR * (high - low) / 2)


def _heavy_tailed(values: Array, weights: Array) -> bool:
    """Whether the kurtosis is more than four standard errors above a normal's."""
    squares = (values - weights @ values) ** 2
    limit = 3 + 4 * np.sqrt(24 * weights @ weights)
    return weights @ squares**2 > limit * (weights @ squares) ** 2


def leeway_for(variables: Array, weights: Array) -> float:
    """The share of its due move by which a body may miss, given the (path, variable) values.

    It is wider for normal variables, whose products have long tails that belong to them.
    """
    return 0.33 if any(_heavy_tailed(each, weights) for each in variables.T) else 0.8


def _leant(values: Array, prior: Array, skewness: float) -> Array:
    """The body's two sides come to compare as those of a lognormal with this skewness do.

    Its centre stays, and it widens by as much as makes up for any variance that the tails lose.
    """
    low, middle, high = _edges(values, prior)
    if not low < middle < high:
        return values
    sigma = np.sign(skewness) * np.sqrt(np.log1p(4 * np.sinh(np.arcsinh(skewness / 2) / 3) ** 2))
    bend = (ndtri(1 - _TAIL) * sigma - np.log((high - middle) / (middle - low))) / 2
    places = (values - middle) / np.where(values < middle, middle - low, high - middle)
    # One side is stretched evenly. The other shrinks most at its end, which takes in a long tail.
    exponents = np.where(bend * places > 0, abs(bend), bend * places.clip(-1.5, 1.5))
    leant = (values - middle) * np.exp(exponents)
    before, after = (_spread(_tamed(each, prior), prior)[1] for each in (values, leant))
    leant *= max((high - low) / np.ptp(_edges(leant, prior)), np.sqrt(before / after))
    return leant + prior @ values.clip(low, high) - prior @ leant.clip(*_edges(leant, prior)[::2])


def _meant(values: Array, prior: Array, weights: Array, order: int) -> Array:
    """Values whose fan under `prior` is what the first `order` moments under `weights` suggest."""
    (mean, variance), wanted = _spread(values, prior), _spread(values, weights)
    tame = _spread(_tamed(values, prior), prior)
    if variance > _WILD * tame[1]:  # a view may start from these moments, or take no notice of them
        mean = min(mean, tame[0], key=lambda each: abs(each - wanted[0]))
        variance = min(variance, tame[1], key=lambda each: max(each / wanted[1], wanted[1] / each))
    if order == 3:
        values = _leant(values, prior, weights @ (values - wanted[0]) ** 3 / wanted[1] ** 1.5)
    stretch = np.sqrt(wanted[1] / variance) if order > 1 else 1.0
    return tame[0] + (wanted[0] - mean) + stretch * (values - tame[0])


def lagging_body(
    values: Array, prior: Array, weights: Array, order: int, leeway: float
) -> Body | None:
    """Conditions for the body, if `weights` give the first `order` moments without moving it."""
    before = _edges(values, prior)
    has_tails = np.ptp(values) > np.ptp(before) > 0  # which an event does not
    if not has_tails or not _heavy_tailed(values, prior):
        return None
    meant = _meant(values, prior, weights, order)
    wanted = _edges(meant, prior)
    due = np.abs(_SHAPE[:order] @ (wanted - before)).max()
    miss = np.abs(_SHAPE[:order] @ (wanted - _edges(values, weights))).max()
    if miss <= max(leeway * due, _INVISIBLE * np.ptp(before)):
        return None
    ends = min(before[0], wanted[0]), max(before[-1], wanted[-1])
    centre, variance = _spread(meant.clip(*ends), prior)
    exponents = np.arange(1, order + 1)[:, None]
    powers, targets = (
        ((each.clip(*ends) - centre) / np.sqrt(variance)) ** exponents for each in (values, meant)
    )
    return Body(powers, targets @ prior)
