"""Integrating one date's own variance out of its predictive density.

An outlier pulls up the variance of its own date, so a draw explains it far better than a model
that had not seen it would, and importance sampling fails. What is integrated out is the date's
Student-t scale or, with normal errors, its log variance given its neighbours' (compare Vehtari,
Mononen, Tolvanen, Sivula and Winther 2016).
"""

import math
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.linalg import cholesky

_TAIL = 14.0  #: a quadrature stops where the log of its integrand has fallen this far


@kernel
def over_scale(slope: float, curvature: float, prior: Array) -> float:
    """The log of a likelihood averaged over one shock's variance.

    `prior` is the present multiple of the variance, the degrees of freedom of its prior or else 0,
    and the mean and sd of its log. The likelihood is relative to that at the present multiple,
    where `slope` and `curvature` are those of its log in the mean of the standardised shock. The
    trapezoid rule in the log of the multiple is accurate to about 1e-4.
    """
    scale, shape, centre, sd = prior[0], prior[1] / 2, prior[2], prior[3]
    if not (shape or sd):
        return 0.0
    curvature = max(curvature, 0.0)
    unknown = max(1.0 - scale * curvature, 0.0)  # the share of the shock's variance that is left
    square = (slope / curvature) ** 2 if curvature > 1e-12 else 0.0
    if shape:
        sd, constant = np.sqrt(1 / (shape + 0.5)), shape * np.log(shape) - math.lgamma(shape)
        low = -np.log1p(_TAIL / shape + np.sqrt(2 * _TAIL / shape))
        high, step = np.log1p(square / (2 * shape)) + _TAIL / shape + 4 * sd, 0.8 * sd
    else:
        pulled = np.log1p(square * np.exp(-centre) * sd * sd / 2)  # beyond the peak
        low, high = centre - sd * (4.8 + sd / 2), centre + pulled + 4.8 * sd
        step, constant = min(sd / np.sqrt(1 + pulled), 0.6), -np.log(sd * np.sqrt(2 * np.pi))
    nodes = int(min(high - low, 50.0) / step) + 1 if high > low else 1
    top, summed, logs, shares = -np.inf, 0.0, np.empty(nodes), np.empty(nodes)
    value, growth = np.exp(low), np.exp(step)
    for node in range(nodes):
        at, widening = low + node * step, unknown + value * curvature
        log = -shape * (at + 1 / value) if shape else -0.5 * ((at - centre) / sd) ** 2
        log += 0.5 * (value - scale) * slope**2 / widening
        logs[node], shares[node], top = log, 1 / np.sqrt(widening), max(top, log)
        value *= growth
    for node in range(nodes):
        summed += shares[node] * exp(logs[node] - top)
    return top + np.log(summed * step) + constant


def neighbours(path: Array, mean: Array, persistence: float, step: Array, first: Array) -> Array:
    """The prior of each date's log variances given the others', as `over_scale` takes it.

    `path` is (T, n), and follows a first-order autoregression with these covariances for its steps
    and its first value. Each series is also given those before it. Returns (T, n, 4).
    """
    gaps, step_precision, priors = path - mean, np.linalg.inv(step), np.zeros((*path.shape, 4))
    linear = np.zeros_like(gaps)
    linear[1:] += persistence * gaps[:-1] @ step_precision
    linear[:-1] += persistence * gaps[1:] @ step_precision
    precisions = (
        np.linalg.inv(first) + persistence**2 * step_precision,
        (1 + persistence**2) * step_precision,
        step_precision,
    )
    for rows, precision in zip((slice(1), slice(1, -1), slice(-1, None)), precisions, strict=True):
        root = np.linalg.cholesky(covariance := np.linalg.inv(precision))
        shocks = (gaps[rows] - linear[rows] @ covariance) @ np.linalg.inv(root).T
        priors[rows, :, 2], priors[rows, :, 3] = -shocks * root.diagonal(), root.diagonal()
    priors[..., 0] = 1.0
    return priors


@kernel
def integrated_densities(errors: Array, covariance: Array, variance: Array, priors: Array) -> Array:
    """The log density, (T,), of errors, (T, n), whose covariance includes each shock's variance.

    `variance` is that at a multiple of 1, and infinite for an absent error. Each shock's multiple
    is integrated out of its density given the shocks before it. The reciprocal of the result is
    then an exact importance weight for leaving the date out.
    """
    result, shocks = np.zeros(len(errors)), np.empty(errors.shape[1])
    for t in range(len(errors)):
        root = cholesky(covariance[t])
        for i in range(len(shocks)):
            shocks[i] = errors[t, i]
            for j in range(i):
                shocks[i] -= root[i, j] * shocks[j]
            shocks[i] /= root[i, i]
            if np.isfinite(variance[t, i]):
                share = np.sqrt(variance[t, i]) / root[i, i]
                result[t] += over_scale(share * shocks[i], share**2, priors[t, i])
                result[t] -= np.log(root[i, i]) + 0.5 * (np.log(2 * np.pi) + shocks[i] ** 2)
    return result


class Predictions(NamedTuple):
    """One draw's predictions of each date's orthogonal errors: see `integrated_densities`."""

    errors: Array
    covariance: Array
    variance: Array
    priors: Array
    mixing: Array  #: (T, n, n): B

    def log_density(self) -> Array:
        """(T,)."""
        return integrated_densities(*self[:4])

    def draw(self, rng: np.random.Generator) -> Array:
        """New values less the observed ones, (T, n)."""
        scale, dof, centre, sd = np.moveaxis(self.priors, -1, 0)
        fresh = np.where(sd > 0, np.exp(rng.normal(centre, sd)), scale)
        fresh = np.divide(dof, rng.chisquare(np.maximum(dof, 1)), out=fresh, where=dof > 0)
        added = np.where(np.isfinite(self.variance), self.variance, 0.0) * (fresh - scale)
        root = np.linalg.cholesky(self.covariance + added[..., None] * np.eye(added.shape[1]))
        shocks = root @ rng.standard_normal((*added.shape, 1)) - self.errors[..., None]
        return np.linalg.solve(self.mixing, shocks)[..., 0]
