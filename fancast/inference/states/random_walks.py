"""Random walks whose steps have an inverse-Wishart covariance, Q, and are seen through `kalman`.

Q given the path is conjugate, but the two pin each other down, so Gibbs sampling crawls. NUTS
moves Q with the path integrated out, and the path is then drawn afresh. It moves any unknown
scale of Q's prior too, since the prior of Q's Bartlett coordinates does not depend on that::

    u ~ N(0, spread^2),        Q | u ~ inverse-Wishart(dof, exp(u) S)
"""

import math
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.adaptation import Adaptation
from fancast.inference.moves.nuts import Trajectory, build_trajectory, crosses, define_target, pick
from fancast.inference.numerics.lanes import dot
from fancast.inference.numerics.linalg import invert_lower
from fancast.inference.numerics.wishart import (
    bartlett_log_prior,
    bartlett_position,
    covariance_factor,
    draw_inverse_wishart,
)
from fancast.inference.states.kalman import WalkRegression, draw_path, drift_score, kalman_gains

MAX_DEPTH = 7  #: a trajectory has at most 2^7 points
#: A trajectory stops doubling once it is this many posterior sds long. Longer ones gain little,
#: because the other blocks of a sweep hold Q back.
LENGTH = 2.0
TARGET_ACCEPTANCE = 0.75


def trajectory_depth(step: float) -> int:
    """How many doublings bring a trajectory to `LENGTH`."""
    return min(MAX_DEPTH, max(1, math.ceil(math.log2(1 + LENGTH / step))))


class WalkPrior(NamedTuple):
    """The first value is N(mean, covariance), and Q is inverse-Wishart(dof, scale)."""

    mean: Array
    covariance: Array
    factor: Array  #: the lower Cholesky factor of `covariance`
    scale: Array
    root: Array  #: that of `scale`
    dof: float


def walk_prior(mean: Array, covariance: Array, scale: Array, dof: float) -> WalkPrior:
    """Add the factors. Raises `LinAlgError` unless both matrices are positive definite."""
    arrays = (mean, covariance, np.linalg.cholesky(covariance), scale, np.linalg.cholesky(scale))
    return WalkPrior._make([*(np.array(each, float, order="C") for each in arrays), float(dof)])


class DriftTarget(NamedTuple):
    """The posterior of Q and u with the path integrated out."""

    regression: WalkRegression
    root: Array  #: a factor of S
    dof: float
    spread: float = 0.0  #: 0 if u is fixed at 0


@kernel
def _factor(target: DriftTarget, position: Array) -> tuple[Array, float]:
    """A factor of Q, and u."""
    log_scale = position[-1] if target.spread else 0.0
    return covariance_factor(position, target.root * np.exp(log_scale / 2)), log_scale


@kernel
def drift_density(target: DriftTarget, position: Array, gradient: Array) -> float:
    """The log density of `DriftTarget` at Q's Bartlett coordinates, followed by any unknown u."""
    factor, log_scale = _factor(target, position)
    drift = factor @ factor.T
    density, score = drift_score(target.regression, drift)
    density += bartlett_log_prior(position, target.dof, factor, score, gradient)
    if target.spread:
        standard = log_scale / target.spread
        gradient[-1] = score.ravel() @ drift.ravel() - standard / target.spread
        density -= standard**2 / 2
    return density


define_target(DriftTarget, drift_density)


@kernel
def random_rotation(rng: np.random.Generator, size: int) -> Array:
    """A uniformly distributed orthogonal matrix, by Gram-Schmidt on standard normal rows."""
    rows = rng.standard_normal((size, size))
    for row in range(size):
        for _ in range(2):  # the second pass removes the first's rounding error
            for before in range(row):
                overlap = dot(rows, row * size, rows, before * size, size)
                for column in range(size):
                    rows[row, column] -= overlap * rows[before, column]
        length = np.sqrt(dot(rows, row * size, rows, row * size, size))
        for column in range(size):
            rows[row, column] /= length
    return rows


@kernel
def _trajectory(
    rng: np.random.Generator,
    target: DriftTarget,
    start: Array,
    step: float,
    scale: Array,
    depth: int,
) -> tuple[Trajectory, bool]:
    trajectory = build_trajectory(rng, target, start, step, scale, depth)
    return trajectory, crosses(rng, trajectory)


@kernel
def _pair(
    rng: np.random.Generator, target: DriftTarget, trajectory: Trajectory, far: bool
) -> tuple[Array, Array, float]:
    factor, log_scale = _factor(target, pick(rng, trajectory, far))
    drift, regression = factor @ factor.T, target.regression
    gains = kalman_gains(regression, drift)
    return drift, draw_path(rng, regression, gains, drift, factor), log_scale


class Proposal(NamedTuple):
    """A NUTS trajectory for Q, and whether the transition leaves the half that it started in."""

    target: DriftTarget
    trajectory: Trajectory
    crossing: bool

    def draw(self, rng: np.random.Generator, far: bool = True) -> tuple[Array, Array, float]:
        """A Q, a path given it, and u: a reversible move. Without `far`, from the near half."""
        return _pair(rng, self.target, self.trajectory, self.crossing and far)


class CollapsedNUTS:
    """One chain's NUTS moves for one walk. The first `tune` of them adapt."""

    def __init__(self, prior: WalkPrior, tune: int, step: float = 0.1, spread: float = 0.0) -> None:
        size = len(prior.mean)
        scale = np.ones(size * (size + 1) // 2)
        scale[:size] = (2 * (prior.dof - np.arange(size))) ** -0.5  # as under the prior
        if spread:
            scale = np.append(scale, min(spread, 0.5))
        self.prior, self.spread = prior, spread
        self.tuning = Adaptation(scale, tune, target=TARGET_ACCEPTANCE, step=step)

    def propose(
        self,
        rng: np.random.Generator,
        regression: WalkRegression,
        drift: Array,
        log_scale: float = 0.0,
    ) -> Proposal:
        """Build a trajectory through Q = `drift` and u = `log_scale`.

        Bartlett coordinates make it hard for a large direction of Q to swing across certain
        planes. The prior is the same in every rotation of them, so each move takes a new one.
        """
        root, tuning = self.prior.root @ random_rotation(rng, len(drift)), self.tuning
        start = bartlett_position(drift, root * math.exp(log_scale / 2))
        if self.spread:
            start = np.append(start, log_scale)
        target = DriftTarget(regression, root, self.prior.dof, self.spread)
        depth = trajectory_depth(tuning.step)
        trajectory, crossing = _trajectory(rng, target, start, tuning.step, tuning.scale, depth)
        tuning.update(start, trajectory.gradient, trajectory.acceptance)
        return Proposal(target, trajectory, crossing)


@kernel
def draw_step_covariance(rng: np.random.Generator, scale: Array, dof: float, path: Array) -> Array:
    """Draw Q given the path, (date, k), and the prior's scale and degrees of freedom."""
    steps = path[1:] - path[:-1]
    return draw_inverse_wishart(rng, dof + len(steps), scale + steps.T @ steps)


def standardised(prior: WalkPrior, drift: Array, path: Array) -> tuple[Array, Array]:
    """The standard normals behind the first value and the steps, by lower Cholesky factors."""
    first = invert_lower(prior.factor) @ (path[0] - prior.mean)
    return first, np.diff(path, axis=0) @ invert_lower(np.linalg.cholesky(drift)).T
