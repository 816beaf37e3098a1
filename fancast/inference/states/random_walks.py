"""Random walks whose steps have an inverse-Wishart covariance, Q, and are seen through `kalman`.

Q given the path is conjugate, but the two pin each other down, so Gibbs sampling crawls. NUTS
moves Q with the path integrated out, and the path is then drawn afresh.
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
    """The posterior of Q with the path integrated out."""

    regression: WalkRegression
    root: Array
    dof: float


@kernel
def drift_density(target: DriftTarget, position: Array, gradient: Array) -> float:
    """The log density of `DriftTarget` in Bartlett coordinates."""
    factor = covariance_factor(position, target.root)
    likelihood, score = drift_score(target.regression, factor @ factor.T)
    return likelihood + bartlett_log_prior(position, target.dof, factor, score, gradient)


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
    drift: Array,
    step: float,
    scale: Array,
    depth: int,
) -> tuple[Trajectory, bool]:
    start = bartlett_position(drift, target.root)
    trajectory = build_trajectory(rng, target, start, step, scale, depth)
    return trajectory, crosses(rng, trajectory)


@kernel
def _pair(
    rng: np.random.Generator, target: DriftTarget, trajectory: Trajectory, far: bool
) -> tuple[Array, Array]:
    factor = covariance_factor(pick(rng, trajectory, far), target.root)
    drift, regression = factor @ factor.T, target.regression
    return drift, draw_path(rng, regression, kalman_gains(regression, drift), drift, factor)


class Proposal(NamedTuple):
    """A NUTS trajectory for Q, and whether the transition leaves the half that it started in."""

    target: DriftTarget
    trajectory: Trajectory
    crossing: bool

    def draw(self, rng: np.random.Generator, far: bool = True) -> tuple[Array, Array]:
        """A Q and a path given it: a reversible move. Without `far`, Q is from the near half."""
        return _pair(rng, self.target, self.trajectory, self.crossing and far)


class CollapsedNUTS:
    """One chain's NUTS moves for one walk. The first `tune` of them adapt."""

    def __init__(self, prior: WalkPrior, tune: int, step: float = 0.1) -> None:
        size = len(prior.mean)
        scale = np.ones(size * (size + 1) // 2)
        scale[:size] = (2 * (prior.dof - np.arange(size))) ** -0.5  # as under the prior
        self.prior, self.tuning = (
            prior,
            Adaptation(scale, tune, target=TARGET_ACCEPTANCE, step=step),
        )

    def propose(
        self, rng: np.random.Generator, regression: WalkRegression, drift: Array
    ) -> Proposal:
        """Build a trajectory through Q = `drift`.

        Bartlett coordinates make it hard for a large direction of Q to swing across certain
        planes. The prior is the same in every rotation of them, so each move takes a new one.
        """
        root, tuning = self.prior.root, self.tuning
        rotated = root @ random_rotation(rng, len(root))
        target = DriftTarget(regression, rotated, self.prior.dof)
        depth = trajectory_depth(tuning.step)
        trajectory, crossing = _trajectory(rng, target, drift, tuning.step, tuning.scale, depth)
        tuning.update(trajectory.positions[0], trajectory.gradient, trajectory.acceptance)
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
