"""Moves of a diagonal Q. Its entries are q[j] = exp(u + v[j]) s[j], with u as in `scale`.

Each exp(v[j]) has one of two priors::

    diagonal:   1 / chi-squared(dof - k + 1), which is the inverse-Wishart's margin
    shrinkage:  the square of a standard half-Cauchy

The second is a horseshoe on the signed square roots of Frühwirth-Schnatter and Wagner (2010), and a
triple gamma of Cadonna, Frühwirth-Schnatter and Knaus (2020). They interweave draws of q given the
path with draws given its standardised steps. Here NUTS takes the place of the latter, and moves v
and u with the path integrated out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from fancast.compiling.kernels import Array, kernel
from fancast.inference.evidence import priors
from fancast.inference.moves.adaptation import Adaptation
from fancast.inference.moves.nuts import Trajectory, build_trajectory, crosses, define_target, pick
from fancast.inference.states.kalman import WalkRegression, draw_path, drift_score, kalman_gains
from fancast.inference.states.random_walks import TARGET_ACCEPTANCE, trajectory_depth
from fancast.models.tvpvar.problem import Problem


class DiagonalPrior(NamedTuple):
    """The prior of Q's diagonal."""

    scale: Array  #: s
    dof: float  #: of each chi-squared; 0 for the horseshoe
    spread: float  #: the prior sd of u; 0 if it is fixed

    @classmethod
    def of(cls, problem: Problem) -> "DiagonalPrior":
        walk = problem.coefficients
        dof = 0.0 if problem.shrinks else walk.dof - len(walk.mean) + 1
        return cls(walk.scale.diagonal().copy(), dof, problem.drift_spread)

    @property
    def variable(self) -> str:
        """The graph's value variable, which is `multiple` times v."""
        return "coefficient_diagonal_log__" if self.dof else "coefficient_local_log__"

    @property
    def multiple(self) -> float:
        return -1.0 if self.dof else 0.5

    def log_density(self, value: Array) -> Array:
        """Of each element of `variable`."""
        if self.dof:
            return priors.log_gamma(self.dof / 2, 0.5)(value)
        return np.log(2 / np.pi) - np.logaddexp(value, -value)

    def position(self, drift: Array, log_scale: float) -> Array:
        """v."""
        return np.log(drift.diagonal() / self.scale) - log_scale

    def from_normals(self, noise: Array) -> Array:
        """Map standard normals to Q's diagonal under the prior, where u is 0."""
        if self.dof:
            return self.scale / (2 * gammaincinv(self.dof / 2, ndtr(noise)))
        return self.scale * np.tan(np.pi / 2 * ndtr(noise)) ** 2


class DiagonalTarget(NamedTuple):
    """The posterior of v, and then of u if that is estimated, with the path integrated out."""

    regression: WalkRegression
    prior: DiagonalPrior


@kernel
def _variances(scale: Array, position: Array) -> Array:
    return scale * np.exp(position[: len(scale)] + position[len(scale) :].sum())


@kernel
def diagonal_density(target: DiagonalTarget, position: Array, gradient: Array) -> float:
    """The log density of `DiagonalTarget`."""
    scale, dof, spread = target.prior
    variances = _variances(scale, position)
    total, score = drift_score(target.regression, np.diag(variances))
    summed = 0.0
    for j in range(len(scale)):
        v, slope = position[j], score[j, j] * variances[j]
        summed += slope
        if dof:
            total -= (dof * v + np.exp(-v)) / 2
            gradient[j] = slope - (dof - np.exp(-v)) / 2
        else:
            total -= np.log(np.cosh(v / 2))
            gradient[j] = slope - np.tanh(v / 2) / 2
    if spread:
        total -= (position[-1] / spread) ** 2 / 2
        gradient[-1] = summed - position[-1] / spread**2
    return total


define_target(DiagonalTarget, diagonal_density)


@kernel
def _trajectory(
    rng: np.random.Generator,
    target: DiagonalTarget,
    start: Array,
    step: float,
    scale: Array,
    depth: int,
) -> Trajectory:
    return build_trajectory(rng, target, start, step, scale, depth)


class DiagonalProposal(NamedTuple):
    """As `random_walks.Proposal`."""

    target: DiagonalTarget
    trajectory: Trajectory
    crossing: bool

    def draw(self, rng: np.random.Generator, far: bool = True) -> tuple[Array, Array, float]:
        """A Q, a path given it, and u."""
        regression, prior = self.target
        position = pick(rng, self.trajectory, self.crossing and far)
        factor = np.diag(np.sqrt(_variances(prior.scale, position)))
        drift = factor @ factor.T
        path = draw_path(rng, regression, kalman_gains(regression, drift), drift, factor)
        return drift, path, float(position[-1]) if prior.spread else 0.0


class DiagonalNUTS:
    """One chain's NUTS moves of v and u. The first `tune` of them adapt."""

    def __init__(self, problem: Problem, tune: int) -> None:
        self.prior = DiagonalPrior.of(problem)
        scale = np.ones(len(self.prior.scale) + bool(self.prior.spread))
        self.tuning = Adaptation(scale, tune, target=TARGET_ACCEPTANCE, step=0.3)

    def propose(
        self, rng: np.random.Generator, regression: WalkRegression, drift: Array, log_scale: float
    ) -> DiagonalProposal:
        """Build a trajectory through Q = `drift` and u = `log_scale`."""
        prior, tuning = self.prior, self.tuning
        start = prior.position(drift, log_scale)
        if prior.spread:
            start = np.append(start, log_scale)
        target, depth = DiagonalTarget(regression, prior), trajectory_depth(tuning.step)
        trajectory = _trajectory(rng, target, start, tuning.step, tuning.scale, depth)
        tuning.update(start, trajectory.gradient, trajectory.acceptance)
        return DiagonalProposal(target, trajectory, crosses(rng, trajectory))


def draw_diagonal(
    rng: np.random.Generator, prior: DiagonalPrior, drift: Array, log_scale: float, path: Array
) -> Array:
    """Draw Q given the path, (date, k).

    A squared half-Cauchy is c / chi-squared(1), where c is itself chi-squared(1). Given q, c is
    exponential, and given c, q is conjugate (Makalic and Schmidt 2016).
    """
    scale, dof = prior.scale * np.exp(log_scale), prior.dof
    if not dof:
        scale, dof = scale * rng.exponential(2 / (1 + scale / drift.diagonal())), 1.0
    squares = np.sum(np.diff(path, axis=0) ** 2, axis=0)
    return np.diag((scale + squares) / rng.chisquare(dof + len(path) - 1, len(scale)))


def update_diagonal_scale(
    rng: np.random.Generator, prior: DiagonalPrior, drift: Array, log_scale: float
) -> float:
    """Move u given Q, by random-walk Metropolis."""

    def log_density(u: float) -> float:
        value = prior.multiple * prior.position(drift, u)
        return float(prior.log_density(value).sum()) - (u / prior.spread) ** 2 / 2

    information = len(drift) * (prior.dof / 2 or 1 / 8) + prior.spread**-2
    proposal = rng.normal(log_scale, 2.4 / np.sqrt(information))
    log_ratio = log_density(proposal) - log_density(log_scale)
    return proposal if log_ratio > -rng.standard_exponential() else log_scale
