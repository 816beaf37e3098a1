"""Stochastic volatility whose log variance is a stationary AR(1): the path with its parameters.

Given the mixture indicators of `volatility.paths`, the path and its mean are integrated out, as in
the integration sampler of Kim, Shephard and Chib (1998). One accept-reject step covers the
parameters and the path together, and makes the target exact.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, element, load, spread, store
from fancast.inference.volatility.paths import AR1Parameters, draw_mixture, propose_path
from fancast.models.masv.sampler.ensemble import candidates, choose, collect_logs

_LOCAL_SHARE = 0.2


class AR1Prior(NamedTuple):
    """A normal mean, a normal persistence cut to (-1, 1), and an inverse-gamma step variance."""

    mean: float
    mean_variance: float
    persistence: float
    persistence_variance: float
    shape: float
    scale: float
    fixed: bool  #: whether the step variance is known


@kernel
def stationary_ar1(mean: float, persistence: float, variance: float) -> AR1Parameters:
    """The AR(1) that starts from its own stationary distribution."""
    return AR1Parameters(mean, persistence, variance, variance / (1.0 - persistence**2))


@kernel
def integrate_path(
    precision: Array, linear: Array, persistence: Array, variance: Array, prior: AR1Prior
) -> Array:
    """Integrate exp(sum of linear h - precision h^2 / 2) over h and its mean mu, lane by lane.

    The filter predicts h[t] with mean a + b mu and variance p. Returns three rows: the log of the
    integral, and the mean and precision of mu.
    """
    phi, step, one = load(persistence, 0), load(variance, 0), spread(1.0)
    a, b, p = spread(0.0), one, step / (one - phi * phi)
    constant, slope, curvature, product = spread(0.0), spread(0.0), spread(0.0), one
    products, logs, result = np.empty(WIDTH), np.zeros(WIDTH), np.empty((3, WIDTH))
    for first in range(0, len(linear), 32):
        for t in range(first, min(first + 32, len(linear))):
            weight, pull = element(precision, t), element(linear, t)
            shrink = one / (one + p * weight)
            surprise, moved, kept = pull - weight * a, a + p * pull, shrink * b
            constant = constant + shrink * (a * surprise + pull * moved)
            slope = slope + kept * surprise
            curvature = curvature + kept * b * weight
            product = product * shrink
            a, b, p = (
                phi * moved * shrink,
                phi * kept + (one - phi),
                phi * phi * p * shrink + step,
            )
        store(products, 0, product)
        collect_logs(products, logs)
        product = one
    store(result, 0, constant - spread(prior.mean**2 / prior.mean_variance))
    store(result, WIDTH, slope + spread(prior.mean / prior.mean_variance))
    store(result, 2 * WIDTH, curvature + spread(1.0 / prior.mean_variance))
    for lane in range(WIDTH):
        mean = result[1, lane] / result[2, lane]
        narrowing = np.log(result[2, lane] * prior.mean_variance)
        result[0, lane] = 0.5 * (result[0, lane] + logs[lane] + mean * result[1, lane] - narrowing)
        result[1, lane] = mean
    return result


@kernel
def update_stationary(
    rng: np.random.Generator,
    squares: Array,
    path: Array,
    ar1: Array,
    prior: AR1Prior,
    proposal: Array,
) -> bool:
    """Update `path` and `ar1`, (mean, persistence, variance), and return whether they moved.

    `proposal` is that of `ensemble.candidates`, for atanh(persistence) and log(variance).
    """
    mixture = draw_mixture(rng, squares, path)
    position = np.array([np.arctanh(ar1[1]), np.log(ar1[2])])[: 1 if prior.fixed else 2]
    points, weights = candidates(rng, position, proposal, rng.random() < _LOCAL_SHARE)
    persistence, variance = np.empty(WIDTH), np.empty(WIDTH)
    for lane in range(WIDTH):
        phi = persistence[lane] = np.tanh(points[0, lane])
        weights[lane] += np.log(1.0 - phi**2)
        weights[lane] -= 0.5 * (phi - prior.persistence) ** 2 / prior.persistence_variance
        variance[lane] = ar1[2]
        if not prior.fixed:
            variance[lane] = np.exp(points[1, lane])
            weights[lane] -= prior.shape * points[1, lane] + prior.scale / variance[lane]
    integral = integrate_path(mixture.precision, mixture.linear, persistence, variance, prior)
    for lane in range(WIDTH):
        weights[lane] += integral[0, lane]
    lane = choose(rng, weights)
    mean = integral[1, lane] + rng.standard_normal() / np.sqrt(integral[2, lane])
    proposed = stationary_ar1(mean, persistence[lane], variance[lane])
    accepted = propose_path(rng, squares, path, proposed, mixture)
    if accepted:
        ar1[0], ar1[1], ar1[2] = mean, persistence[lane], variance[lane]
    return accepted
