"""Approximations of the posteriors of paths and of Student-t scales, given their parameters.

A path's is its own prior times a normal factor at each date, fitted to draws by maximum likelihood.
So it widens and narrows with the step variance as the posterior does (compare Chan and Eisenstat
2018). Each `draw` maps standard normals to a value and the log of its prior over its density.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammainc, gammaincinv, gammaln, ndtr, ndtri

from fancast.compiling.kernels import Array, kernel
from fancast.inference.evidence.fitted import Fitted, fitted_count, steer
from fancast.inference.numerics.lanes import padded_copy
from fancast.inference.states.kalman import WalkRegression, integrate_walk
from fancast.inference.states.random_walks import WalkPrior
from fancast.inference.volatility.paths import AR1Parameters, path_from_noise

_MOST_DRAWS = 1000


@kernel
def _integrate(ar1: Array, centre: Array, slope: Array, bend: Array, moments: Array) -> float:
    """log E exp(sum of slope x - bend x^2 / 2), where x is the path less `centre`.

    `ar1` holds `AR1Parameters`. If `moments` has rows, E x and E x^2 are added to them.
    """
    means, variances, total = np.empty(len(centre)), np.empty(len(centre)), 0.0
    mean, variance = ar1[0], ar1[3]
    for t in range(len(centre)):
        gap, widening = mean - centre[t], 1 + variance * bend[t]
        pull, variances[t] = slope[t] - bend[t] * gap, variance / widening
        total += gap * (slope[t] + pull) / 2 + (variances[t] * pull**2 - np.log(widening)) / 2
        means[t] = mean + variances[t] * pull
        mean, variance = ar1[0] + ar1[1] * (means[t] - ar1[0]), ar1[1] ** 2 * variances[t] + ar1[2]
    for t in range(len(centre) - 1, -1 if len(moments) else len(centre), -1):
        ahead = ar1[1] ** 2 * variances[t] + ar1[2]
        gain, expected = ar1[1] * variances[t] / ahead, ar1[0] + ar1[1] * (means[t] - ar1[0])
        mean = means[t] + gain * (mean - expected)
        variance = variances[t] + gain**2 * (variance - ahead)
        moments[0, t] += mean - centre[t]
        moments[1, t] += (mean - centre[t]) ** 2 + variance
    return total


@kernel
def _integrate_each(
    sv_parameters: Array, centre: Array, slope: Array, bend: Array
) -> tuple[float, Array]:
    moments, total = np.zeros((2, len(centre))), 0.0
    for ar1 in sv_parameters:
        total += _integrate(ar1, centre, slope, bend, moments)
    return total, moments


class FittedPath(Fitted):
    """For a path that has `AR1Parameters`, from draws of both."""

    def __init__(self, paths: Array, sv_parameters: Sequence[AR1Parameters] | Array) -> None:
        self.draws = paths
        every = slice(0, fitted_count(len(paths)), -(-fitted_count(len(paths)) // _MOST_DRAWS))
        draws, table = np.array(paths[every]), np.array(sv_parameters[every], float)
        self.centre, self.size, sd = draws.mean(axis=0), draws.shape[1], draws.std(axis=0) + 1e-9

        def cost(both: Array) -> tuple[float, Array]:
            slope, bend = both[: self.size] / sd, both[self.size :] / sd**2
            total, (first, second) = _integrate_each(table, self.centre, slope, bend)
            gradient = np.append(first / sd, (len(draws) - second / sd**2) / 2)
            return total / len(draws) + both[self.size :].sum() / 2, gradient / len(draws)

        start = np.repeat([0.0, 0.05], self.size)
        bounds = [(None, None)] * self.size + [(1e-5, None)] * self.size
        best = minimize(cost, start, jac=True, bounds=bounds, options={"maxiter": 60}).x
        self.slope, self.bend = best[: self.size] / sd, best[self.size :] / sd**2
        self._linear, self._none = self.slope + self.bend * self.centre, np.empty((0, 0))

    def draw(self, ar1: AR1Parameters, noise: Array) -> tuple[Array, float]:
        """See the module."""
        ar1 = AR1Parameters(*map(float, ar1))
        place = partial(path_from_noise, ar1, self.bend, self._linear)
        if self.aim:
            steer(place, noise, self.draws[self.aim[1]])
        gap = (path := place(noise)) - self.centre
        total = _integrate(np.array(ar1), self.centre, self.slope, self.bend, self._none)
        return path, total - gap @ (self.slope - self.bend * gap / 2)


class FittedWalks(Fitted):
    """For random walks with correlated steps, from draws of them, (date, k), and of Q."""

    def __init__(self, prior: WalkPrior, paths: Array, drifts: Array) -> None:
        (dates, count), self.draws, each = paths[0].shape, paths, []
        for j in range(count):
            first = prior.mean[j], prior.covariance[j, j]
            sv_parameters = [
                AR1Parameters(first[0], 1.0, drift[j, j], first[1]) for drift in drifts
            ]
            each.append(FittedPath(paths[..., j], sv_parameters))
        readings = np.column_stack([fit.centre + fit.slope / fit.bend for fit in each])
        variance = np.column_stack([1 / fit.bend for fit in each])
        design = padded_copy(np.tile(np.eye(count), (dates, 1)))
        self.regression = WalkRegression(design, readings, variance, *prior[:3])
        self.size, self._constant = 2 * dates * count, np.log(2 * np.pi * variance).sum()

    def draw(self, drift: Array, noise: Array) -> tuple[Array, float]:
        """See the module."""
        total, place = integrate_walk(self.regression, drift)
        if self.aim:
            steer(place, noise, self.draws[self.aim[1]])
        misses = ((path := place(noise)) - self.regression.response) ** 2
        return path, total + (self._constant + np.sum(misses / self.regression.variance)) / 2


def _log_inverse_gamma(scales: Array, twice_shape: Array, twice_scale: Array) -> Array:
    """Less the log of `scales`, which every such density has."""
    ratio = twice_scale / (2 * scales)
    return twice_shape / 2 * np.log(ratio) - ratio - gammaln(twice_shape / 2)


class FittedScales(Fitted):
    """Each scale's conditional given a typical shock, from draws of shape (draw, ..., date)."""

    def __init__(self, scales: Array, dof: Array, log_variance: Array) -> None:
        self.draws, every = scales, slice(0, fitted_count(len(scales)), -(-len(scales) // 500))
        scales, dof, precision = scales[every], dof[every][..., None], np.exp(-log_variance[every])
        self.size, best = scales[0].size, _log_inverse_gamma(scales, dof, dof).mean(axis=0)
        self.seen, self.square = np.zeros((2, *best.shape))
        for multiple in np.geomspace(0.03, 3000, 40):
            square = multiple / precision.mean(axis=0)
            fit = _log_inverse_gamma(scales, dof + 1, dof + square * precision).mean(axis=0)
            better = fit > best
            best[better], self.square[better], self.seen[better] = fit[better], square[better], 1

    def draw(self, dof: Array, log_variance: Array, noise: Array) -> tuple[Array, float]:
        """See the module."""
        dof = dof[..., None]
        shape, scale = dof + self.seen, dof + self.square * np.exp(-log_variance)
        if self.aim:
            noise[:] = ndtri(gammainc(shape / 2, scale / (2 * self.draws[self.aim[1]]))).ravel()
        scales = scale / (2 * gammaincinv(shape / 2, ndtr(noise.reshape(shape.shape))))
        ratio = _log_inverse_gamma(scales, dof, dof) - _log_inverse_gamma(scales, shape, scale)
        return scales, float(ratio.sum())
