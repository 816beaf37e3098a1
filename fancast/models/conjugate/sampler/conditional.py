"""The normal-inverse-Wishart posterior given the hyperparameters, and their marginal likelihood.

Given the hyperparameters, Y less its prior mean is matrix normal with covariance V across dates and
Sigma across variables. With Sigma inverse-Wishart (I, d), and S = I + Y' V^-1 Y::

    p(Y) = pi^(-n T / 2) Gamma_n((d + T) / 2) / Gamma_n(d / 2) |V|^(-n / 2) |S|^(-(d + T) / 2)

This is the marginal likelihood of Giannone, Lenza and Primiceri (2015). The settled dates of a
`Rotation` enter through diagonal matrices, and its other rows by one Kalman update. S is then a sum
of positive terms, so data in levels lose little to rounding.
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import multigammaln

from fancast.compiling.kernels import Array
from fancast.models.conjugate.hyperprior import Values
from fancast.models.conjugate.problem import (
    SUMS,
    TIGHTNESS,
    UNIT_ROOT,
    Problem,
    dummy_variances,
    error_weights,
)
from fancast.models.conjugate.sampler.rotation import Rotation


def lower_factor(matrix: Array) -> Array:
    """Cholesky's. This and `solved` skip SciPy's checks, which cost more than a small solve."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def solved(lower: Array, right: Array, transposed: bool = False) -> Array:
    """The inverse of a lower-triangular matrix, or of its transpose, times `right`."""
    if not len(lower):
        return right
    return blas.dtrsm(1.0, lower, right.T, side=1, lower=1, trans_a=not transposed).T


@cache
def _constant(count: int, dof: int, dates: int) -> float:
    gammas = multigammaln((dof + dates) / 2, count) - multigammaln(dof / 2, count)
    return float(gammas) - count * dates / 2 * math.log(math.pi)


@cache
def _below_diagonal(count: int) -> Array:
    return np.tri(count, k=-1)


def draw_impact(rng: np.random.Generator, factor: Array, dof: float) -> Array:
    """The Cholesky factor of an inverse-Wishart draw, from that of its scale (Bartlett 1933)."""
    count = len(factor)
    bartlett = _below_diagonal(count) * rng.standard_normal((count, count))
    bartlett.flat[:: count + 1] = np.sqrt(rng.chisquare(dof - np.arange(count)[::-1]))
    return solved(bartlett, factor.T, transposed=True).T


class Conditional:
    """The posterior for one set of hyperparameters and completed data, in standard units."""

    def __init__(self, problem: Problem, rotation: Rotation, values: Values) -> None:
        self.problem, self.rotation, self.values = problem, rotation, values
        self.weights, count = error_weights(problem, values), len(problem.scale)
        self.others, self.dof = len(rotation.scatter) - count, problem.dof + problem.dates
        errors = [values[name] for name in problem.dummies]
        self.errors = np.concatenate([errors, 1 / self.weights[rotation.unsettled]])

        # After the settled dates: the lags' sds, and their means over those for each target.
        stretched, rank = values[TIGHTNESS] * rotation.singular, len(rotation.projected)
        shrink = 1 / np.hypot(1.0, stretched)
        self.sd, unexplained = values[TIGHTNESS] * shrink, shrink[:rank, None] * rotation.projected
        self.mean = stretched[:rank, None] * unexplained

        self.loadings = rotation.lags * self.sd
        variance = self.loadings @ self.loadings.T
        variance.flat[:: len(variance) + 1] += self.errors**2
        self.root = lower_factor(variance)
        self.surprises = solved(self.root, rotation.targets - self.loadings[:, :rank] @ self.mean)
        scatter = unexplained.T @ unexplained + self.surprises.T @ self.surprises
        self.factor = lower_factor(rotation.scatter + scatter)

        logs, variances = np.log(self.factor.diagonal()), dummy_variances(problem, values)
        dummies = sum(np.log(variances[name]).sum() for name in (SUMS, UNIT_ROOT) if name in values)
        #: Half the log determinants of V and of S.
        self.log_volume = (
            np.log(self.root.diagonal()).sum()
            + logs[: self.others].sum()
            - np.log(shrink).sum()
            - dummies / 2
            - rotation.log_weights
        )
        self.log_scatter = logs[self.others :].sum()

    @property
    def scatter_factor(self) -> Array:
        """The Cholesky factor of S."""
        return self.factor[self.others :, self.others :]

    def condition_number(self) -> float:
        """That of the correlations of the Kalman update's rows, which `root` factorises.

        Rounding changes their smallest eigenvalue by about 1e-16 times this, in proportion.
        """
        if not len(self.root):
            return 1.0
        scaled = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        return float(np.linalg.cond(scaled)) ** 2

    def log_evidence(self) -> float:
        """log p(Y | the hyperparameters)."""
        problem, count = self.problem, len(self.problem.scale)
        constant = _constant(count, problem.dof, problem.dates)
        return float(constant - count * self.log_volume - self.dof * self.log_scatter)

    def log_likelihood(self, impact: Array) -> float:
        """The same given Sigma, whose Cholesky factor is `impact`."""
        count, dates = len(impact), self.problem.dates
        both = solved(impact, np.hstack([self.scatter_factor, np.eye(count)])) ** 2
        each_date = np.log(impact.diagonal()).sum() + count * math.log(2 * math.pi) / 2
        squares = both[:, :count].sum() - both[:, count:].sum()
        return float(-dates * each_date - count * self.log_volume - squares / 2)

    @cached_property
    def _root_plus_errors(self) -> Array:
        return self.root + np.diag(self.errors)

    def deviations(self, impact: Array, noise: Array) -> Array:
        """Map standard normals, (k, n), to the coefficients less their prior mean, (n, k).

        With N the loadings, L their `root` and E the errors' sds, the update multiplies the lags'
        noise by I - N' L^-T (L + E)^-1 N (Andrews 1968).
        """
        problem, at, noise = self.problem, self.others, noise @ impact.T
        others = solved(self.factor[:at, :at], self.factor[at:, :at].T + noise[:at], True)

        def net(targets: Array) -> Array:
            return targets[:, at:] - np.dot(targets[:, :at], others)

        lags = noise[at:]
        pull = net(self.surprises) - solved(self._root_plus_errors, self.loadings @ lags)
        lags += self.loadings.T @ solved(self.root, pull, transposed=True)
        lags[: len(self.mean)] += net(self.mean)
        lags *= self.sd[:, None]
        return np.concatenate([others[:1], self.rotation.axes.T @ lags, others[1:]]).T * problem.sd

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The Cholesky factor of a draw of Sigma, and `deviations` given it."""
        impact = draw_impact(rng, self.scatter_factor, self.dof)
        return impact, self.deviations(impact, rng.standard_normal(self.problem.mean.T.shape))

    def residuals(self, lags: Array, targets: Array) -> tuple[Array, Array]:
        """Some rows' errors at the posterior mean, and their fitted values' variances over Sigma.

        `lags` are along the rotation's axes. Those that the settled dates miss may be left off.
        """
        at, width = self.others, lags.shape[1]
        lags = lags * self.sd[:width]
        learnt = solved(self.root, self.loadings[:, :width] @ lags.T).T
        rest = targets - lags[:, : len(self.mean)] @ self.mean - learnt @ self.surprises
        others = solved(self.factor[:at, :at], rest[:, :at].T).T
        variances = np.vecdot(lags, lags) - np.vecdot(learnt, learnt) + np.vecdot(others, others)
        return rest[:, at:] - np.dot(others, self.factor[at:, :at].T), variances
