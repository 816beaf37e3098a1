"""Blocks of the drifting VAR's sampler that move the coefficients, theta, and Q.

Given B and the variances, the VAR is a linear Gaussian state-space model::

    B y[t] = B X[t]' theta[t] + N(0, diag h[t]),        theta[t] = theta[t-1] + N(0, Q)

A simulation smoother draws the path (Durbin and Koopman 2002). The barrier restricts it to paths
that are stable at every date (Cogley, Morozov and Sargent 2003).
"""

from typing import Any

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import aligned_zeros
from fancast.inference.numerics.linalg import assign, cholesky
from fancast.inference.numerics.stability import all_stable
from fancast.inference.states.kalman import Gains, WalkRegression, draw_path, kalman_gains, smooth
from fancast.inference.states.random_walks import Proposal
from fancast.models.tvpvar.problem import Problem
from fancast.models.tvpvar.sampler.diagonal import DiagonalProposal


@kernel
def orthogonal_regression(
    problem: Problem, contemporaneous: Array, variance: Array
) -> WalkRegression:
    """The VAR premultiplied by B, (N or 1, n, n), whose n errors at each date are independent.

    `variance`, (n, N), is theirs. It is infinite for an error that is not observed.
    """
    dates, count = problem.response.shape
    each, prior = problem.regressors.shape[1], problem.coefficients
    design = aligned_zeros(dates * count, count * each)
    response, variances = np.zeros((dates, count)), np.full((dates, count), np.inf)
    for t in range(problem.first, dates):
        for i in range(count):
            variances[t, i] = variance[i, t]
            for j in range(i + 1):
                weight = contemporaneous[min(t, len(contemporaneous) - 1), i, j]
                response[t, i] += weight * problem.response[t, j]
                for column in range(each):
                    design[t * count + i, j * each + column] = (
                        weight * problem.regressors[t, column]
                    )
    return WalkRegression(design, response, variances, prior.mean, prior.covariance, prior.factor)


@kernel
def admissible(problem: Problem, path: Array) -> bool:
    """Whether a path of coefficients passes the barrier, if there is one."""
    dates, count = problem.response.shape
    observed = path.reshape(dates, count, -1)[problem.first :]
    return not problem.stable or all_stable(observed, problem.skip)


def stable_pair(
    rng: np.random.Generator, problem: Problem, proposal: Proposal | DiagonalProposal, attempts: int
) -> Any:
    """A draw from `proposal`, of a new Q and coefficients, or None if the old ones must stay.

    The trajectory is for the posterior without the barrier. Under the barrier each point must also
    be weighed by the unknown chance that a path drawn given that Q is stable. So pairs (Q, path)
    are drawn from the far and the near half of the trajectory in turn, and the first stable pair
    is kept. The chance that a round fails is the same from every point of the trajectory, so the
    move is reversible for any limit on `attempts` (compare the one-hit kernel of Lee 2012).
    Redrawing paths for a single new Q would not be.
    """
    for attempt in range(attempts):
        drawn = proposal.draw(rng, far=attempt % 2 == 0)
        if admissible(problem, drawn[1]):
            return drawn
    return None


@kernel
def _elliptical_slice(
    rng: np.random.Generator,
    problem: Problem,
    current: Array,
    drift: Array,
    regression: WalkRegression,
    gains: Gains,
    factor: Array,
) -> None:
    """An elliptical slice move (Murray, Adams and MacKay 2010) that stays inside the barrier."""
    mean = smooth(regression, gains, drift, regression.response, regression.initial_mean)
    other = draw_path(rng, regression, gains, drift, factor)
    path = np.empty_like(mean)
    angle = 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    for _ in range(60):
        cosine, sine = np.cos(angle), np.sin(angle)
        for t in range(mean.shape[0]):
            for j in range(mean.shape[1]):
                centre = mean[t, j]
                path[t, j] = (
                    centre + cosine * (current[t, j] - centre) + sine * (other[t, j] - centre)
                )
        if admissible(problem, path):
            assign(current, path)
            return
        if angle < 0:
            low = angle
        else:
            high = angle
        angle = low + (high - low) * rng.random()


@kernel
def update_coefficients(
    rng: np.random.Generator,
    problem: Problem,
    current: Array,
    drift: Array,
    regression: WalkRegression,
) -> bool:
    """Draw the coefficients into `current`, and return whether the first fresh path was stable.

    An explosive path gives way to a slice move. The chance of that does not depend on the current
    path, so the mixture of the two is valid.
    """
    gains, factor = kalman_gains(regression, drift), cholesky(drift)
    path = draw_path(rng, regression, gains, drift, factor)
    if admissible(problem, path):
        assign(current, path)
        return True
    _elliptical_slice(rng, problem, current, drift, regression, gains, factor)
    return False


@kernel
def residuals(problem: Problem, coefficients: Array) -> Array:
    """The VAR's errors, (n, N), with NaN in a row that is not observed."""
    dates, count = problem.response.shape
    each = problem.regressors.shape[1]
    errors = np.full((count, dates), np.nan)
    for t in range(problem.first, dates):
        for i in range(count):
            error = problem.response[t, i]
            for column in range(each):
                error -= problem.regressors[t, column] * coefficients[t, i * each + column]
            errors[i, t] = error
    return errors
