"""Moves of gamma^2, the scale of Q's prior, where that is estimated.

With u = log(gamma^2 / its prior median), the prior is::

    u ~ N(0, spread^2),        Q | u ~ inverse-Wishart(dof, exp(u) S)

Given Q, u has an sd of only sqrt(2 / (dof k)), so Gibbs sampling crawls. NUTS moves it together
with Q's Bartlett coordinates, whose prior does not depend on it, with the path integrated out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.nuts import Trajectory, build_trajectory, crosses, define_target, pick
from fancast.inference.numerics.wishart import (
    bartlett_log_prior,
    bartlett_position,
    covariance_factor,
)
from fancast.inference.states.kalman import WalkRegression, draw_path, drift_score, kalman_gains
from fancast.inference.states.random_walks import CollapsedNUTS, random_rotation, trajectory_depth
from fancast.models.tvpvar.problem import Problem


class ScaledTarget(NamedTuple):
    """The posterior of Q and u with the path integrated out."""

    regression: WalkRegression
    root: Array  #: a factor of S
    dof: float
    spread: float


@kernel
def _factor(target: ScaledTarget, position: Array) -> Array:
    return covariance_factor(position, target.root * np.exp(position[-1] / 2))


@kernel
def scaled_density(target: ScaledTarget, position: Array, gradient: Array) -> float:
    """The log density of `ScaledTarget` at Q's Bartlett coordinates, followed by u."""
    factor = _factor(target, position)
    drift, standard = factor @ factor.T, position[-1] / target.spread
    likelihood, score = drift_score(target.regression, drift)
    gradient[-1] = score.ravel() @ drift.ravel() - standard / target.spread
    prior = bartlett_log_prior(position, target.dof, factor, score, gradient)
    return likelihood + prior - standard**2 / 2


define_target(ScaledTarget, scaled_density)


@kernel
def _trajectory(
    rng: np.random.Generator,
    target: ScaledTarget,
    start: Array,
    step: float,
    scale: Array,
    depth: int,
) -> Trajectory:
    return build_trajectory(rng, target, start, step, scale, depth)


class ScaledProposal(NamedTuple):
    """As `Proposal`, for Q and u."""

    regression: WalkRegression
    unpack: Callable[[Array], tuple[Array, float]]  #: a point as a factor of Q, and u
    trajectory: Trajectory
    crossing: bool

    def draw(self, rng: np.random.Generator, far: bool = True) -> tuple[Array, Array, float]:
        """A Q, a path given it, and u."""
        factor, log_scale = self.unpack(pick(rng, self.trajectory, self.crossing and far))
        drift = factor @ factor.T
        gains = kalman_gains(self.regression, drift)
        return drift, draw_path(rng, self.regression, gains, drift, factor), log_scale


class ScaledNUTS(CollapsedNUTS):
    """A `CollapsedNUTS` for the coefficients, with u as its last coordinate."""

    def __init__(self, problem: Problem, tune: int) -> None:
        super().__init__(problem.coefficients, tune)
        self.spread = problem.drift_spread
        self.tuning.scale = np.append(self.tuning.scale, min(self.spread, 0.5))
        self.tuning.restart()

    def propose_scaled(
        self, rng: np.random.Generator, regression: WalkRegression, drift: Array, log_scale: float
    ) -> ScaledProposal:
        """Build a trajectory through Q = `drift` and u = `log_scale`, as `propose` does."""
        root, tuning = self.prior.root @ random_rotation(rng, len(drift)), self.tuning
        target = ScaledTarget(regression, root, self.prior.dof, self.spread)
        start = np.append(bartlett_position(drift, root * math.exp(log_scale / 2)), log_scale)
        depth = trajectory_depth(tuning.step)
        trajectory = _trajectory(rng, target, start, tuning.step, tuning.scale, depth)
        tuning.update(start, trajectory.gradient, trajectory.acceptance)

        def unpack(position: Array) -> tuple[Array, float]:
            return _factor(target, position), float(position[-1])

        return ScaledProposal(regression, unpack, trajectory, crosses(rng, trajectory))


def update_log_scale(
    rng: np.random.Generator, problem: Problem, drift: Array, log_scale: float
) -> float:
    """Move u given Q.

    As a function of u, Q's density is that of the log of a gamma with shape dof k / 2 and rate
    trace(S Q^-1) / 2. That is the proposal, so only u's own prior enters the acceptance ratio.
    """
    prior = problem.coefficients
    rate = np.trace(np.linalg.solve(drift, prior.scale)) / 2
    proposal = math.log(rng.standard_gamma(prior.dof * len(drift) / 2) / rate)
    log_ratio = (log_scale**2 - proposal**2) / (2 * problem.drift_spread**2)
    return proposal if log_ratio > -rng.standard_exponential() else log_scale
