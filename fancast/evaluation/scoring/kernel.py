"""Log scores of paths that come with no density.

A plain kernel estimate, such as SciPy's, is swamped by heavy tails and collapses beyond the last
path. So a normal or Student-t density f0 is fitted first, and a kernel corrects it locally (Hjort
and Jones 1996, Annals of Statistics 24):

    f(y) = f0(y) (paths near y + c) / (paths that f0 expects near y + c)

Where paths are scarce, the c prior paths leave f0 to give the tail.
"""

from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from fancast.forecasting.dynamics import Array
from fancast.forecasting.weighted import weighted_quantiles

FEWEST_PATHS = 20  #: distinct ones, from which a density is estimated
_PRIOR_PATHS = 3
_DEGREES = np.geomspace(1, 50, 18)
_NORMAL = 1e7  #: degrees of freedom
_EM_STEPS = 12
_FARTHEST = 1e4  #: interquartile ranges, beyond which an explosive path would spoil the arithmetic


class _Student(NamedTuple):
    centre: Array
    root: Array  #: the Cholesky factor of the scale matrix
    degrees: float

    @classmethod
    def fitted(cls, values: Array, weights: Array) -> Self:
        """A normal, unless Mardia's kurtosis is 3 standard errors too high; then a t, by EM."""
        low, median, high = weighted_quantiles(values, weights, np.array([0.25, 0.5, 0.75])).T
        reach, width = _FARTHEST * (high - low), len(median)
        values = values.clip(median - reach, median + reach)
        fit = cls._weighted(values, weights, _NORMAL)
        usual, kurtosis = width * (width + 2), weights @ fit.distances(values) ** 2
        if kurtosis < usual + 3 * np.sqrt(8 * usual * weights @ weights):
            return fit
        fit = cls(median, np.diag(high - low) / 1.5, _NORMAL)
        for _ in range(_EM_STEPS):
            distances = fit.distances(values)
            degrees = _DEGREES[np.argmax(_log_t(distances, _DEGREES[:, None], width) @ weights)]
            fit = cls._weighted(values, weights / (degrees + distances), degrees)
        return fit

    @classmethod
    def _weighted(cls, values: Array, mass: Array, degrees: float) -> Self:
        scale = np.atleast_2d(np.cov(values.T, aweights=mass, ddof=0))
        return cls(mass @ values / mass.sum(), np.linalg.cholesky(scale), degrees)

    def standardised(self, values: Array) -> Array:
        return (values - self.centre) @ np.linalg.inv(self.root).T

    def distances(self, values: Array) -> Array:
        """Squared, and Mahalanobis's."""
        return np.sum(self.standardised(values) ** 2, axis=1)

    def normal_scores(self, values: Array) -> Array:
        """`values`, moved along their radii so that this distribution becomes a standard normal."""
        width, distances = len(self.centre), np.maximum(self.distances(values), 1e-12)
        if self.degrees == _NORMAL:
            return self.standardised(values)
        beyond = np.maximum(special.fdtrc(width, self.degrees, distances / width), 1e-300)
        stretch = np.sqrt(special.chdtri(width, beyond) / distances)
        return self.standardised(values) * stretch[:, None]


def _log_t(distances: Array, degrees: Array | float, width: int) -> Array:
    """The log density of a standard multivariate t, at squared distances from its centre."""
    power = (degrees + width) / 2
    constant = special.gammaln(power) - special.gammaln(degrees / 2)
    return constant - width / 2 * np.log(np.pi * degrees) - power * np.log1p(distances / degrees)


def _log_density(values: Array, weights: Array, point: Array, floor: Array) -> tuple[float, float]:
    """The estimate, with what falls below `floor` reflected; and the variance of its error."""
    fit, width, count = _Student.fitted(values, weights), len(point), 1 / (weights @ weights)
    mirrors = np.column_stack([point, 2 * floor - point])
    points = np.array(list(product(*(pair[np.isfinite(pair)] for pair in mirrors))))
    start = _log_t(fit.distances(points), fit.degrees, width) - np.log(np.diag(fit.root)).sum()
    spread = (4 / (width + 2) / count) ** (2 / (width + 4))  # the square of Silverman's bandwidth
    paths, scores = fit.normal_scores(values), fit.normal_scores(points)
    nearness = np.exp(-np.sum((paths - scores[:, None]) ** 2, axis=2) / (2 * spread))
    found, radii = count * nearness @ weights + _PRIOR_PATHS, np.sum(scores**2, axis=1)
    expected = count * (spread / (1 + spread)) ** (width / 2) * np.exp(-radii / (2 + 2 * spread))
    logs = start + np.log(found / (expected + _PRIOR_PATHS))
    of_kernel = np.sum((count * weights * nearness[0] / found[0]) ** 2)
    of_fit = (radii[0] ** 2 + width) / (2 * count) * (_PRIOR_PATHS / found[0]) ** 2
    return float(special.logsumexp(logs)), of_kernel + of_fit


def _has_density(values: Array, weights: Array) -> bool:
    """Whether paths are many, and lie neither on a few points nor on a plane."""
    if len(values) < FEWEST_PATHS + values.shape[1] or not np.isfinite(values).all():
        return False
    for column in values.T:
        masses = np.bincount(np.unique(column, return_inverse=True)[1], weights)
        if len(masses) < FEWEST_PATHS or masses.max() > weights.sum() / 4:
            return False
        if np.ptp(column) < 1e-10 * np.abs(column).max():
            return False
    steps = values[1:] - values[:-1]
    steps = steps[steps.all(axis=1)]  # as directions, so that no explosive path dominates
    steps /= np.median(np.abs(steps), axis=0)
    directions = steps / np.abs(steps).max(axis=1, keepdims=True)
    return bool(np.linalg.matrix_rank(directions, rtol=1e-6) == values.shape[1])


def kernel_log_score(
    values: Array, weights: Array, outturn: Array, floor: Array
) -> tuple[float, float]:
    """The log density of (sample, target) paths at `outturn`, and its Monte Carlo variance.

    With floors, it is the probability that the same targets as the outturn's are at theirs, times
    the density of the rest on those paths. It is NaN for paths that are not spread continuously.
    """
    weights, free = weights / weights.sum(), outturn > floor
    alike = np.all((values > floor) == free, axis=1)
    share = float(weights[alike].sum())
    least = float(weights @ weights) / 2  # half a path
    variance = max(1 - share, 0) * 2 * least / max(share, least)
    if share and not free.any():
        return np.log(share), variance
    if free.any() and _has_density(kept := values[alike][:, free], weights[alike]):
        log, noise = _log_density(kept, weights[alike] / share, outturn[free], floor[free])
        return np.log(share) + log, variance + noise
    if alike.all() or np.isnan(values).any():
        return np.nan, np.nan
    if len(outturn) > 1:  # too few paths are like the outturn to show how its targets depend
        columns = np.arange(len(outturn))[:, None]
        each = [kernel_log_score(values[:, at], weights, outturn[at], floor[at]) for at in columns]
        return tuple(np.sum(each, axis=0))
    if free.all():  # few paths leave the floor: an exponential, fitted to them and the outturn
        mean = np.append(values[alike], outturn).mean() - floor[0]
        return np.log(max(share, least) / mean) - (outturn[0] - floor[0]) / mean, variance + 1
    if not _has_density(values, weights):
        return np.nan, np.nan
    centre, root, degrees = _Student.fitted(values, weights)  # no path reaches the floor
    tail = stats.t.logcdf(floor[0], degrees, centre[0], root[0, 0])
    return min(float(tail), np.log(least)), variance
