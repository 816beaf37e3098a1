"""The blocks that move the variances and the Student-t scales, given the mean.

    e[t] ~ N(0, exp(h[t])),      h[t] = mu + phi (h[t-1] - mu) + N(0, sigma^2)

Here e is the shock u = H^-1 (y - mean), or a step of a random walk (Chan 2013, section 3.2). Paths
are proposed as in Kim, Shephard and Chib (1998), and a constant variance is inverse-gamma.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.states.moving_average import unfilter
from fancast.inference.volatility.paths import update_path, update_walk
from fancast.inference.volatility.student import update_tails
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem
from fancast.models.masv.sampler.state import State, law_of_motion, mean_errors, precisions
from fancast.models.masv.sampler.stationary import AR1Prior, update_stationary


@kernel
def update_variance(
    rng: np.random.Generator, problem: Problem, state: State, process: int, squares: Array
) -> bool:
    """Update one variance process given its squared innovations, NaN where there is none."""
    path, parameters = state.log_variances[process], state.sv_parameters[process]
    shape, scale = problem.gammas[process, 0], problem.gammas[process, 1]
    fixed = problem.fixed_variance > 0
    if problem.kinds[process] == CONSTANT:
        for square in squares:
            if square == square:
                shape, scale = shape + 0.5, scale + 0.5 * square
        path[:] = np.log(scale / rng.standard_gamma(shape))
        return True
    if problem.kinds[process] == STATIONARY:
        prior = AR1Prior(
            problem.log_variance_mean,
            problem.log_variance_variance,
            problem.persistence_mean,
            problem.persistence_variance,
            shape,
            scale,
            fixed,
        )
        return update_stationary(rng, squares, path, parameters, prior, state.sv_proposals[process])
    if fixed:
        return update_path(rng, squares, path, law_of_motion(problem, state, process))
    parameters[2], accepted = update_walk(
        rng, squares, path, law_of_motion(problem, state, process), shape, scale
    )
    return accepted


@kernel
def _remove_outliers(
    rng: np.random.Generator, problem: Problem, state: State, squares: Array
) -> None:
    """Update the degrees of freedom and the scales, and divide the shocks' `squares` by those."""
    standardised = precisions(state.log_variances[0])
    for t in range(len(squares)):
        standardised[t] *= squares[t]
    state.dof[0] = update_tails(rng, standardised, state.scales, state.dof[0], problem.dof_mean)
    for t in range(len(squares)):
        squares[t] /= state.scales[t]


def update_tails_alone(rng: np.random.Generator, problem: Problem, state: State) -> None:
    """Update the degrees of freedom and the scales, given the completed data."""
    squares = unfilter(state.ma, mean_errors(problem, state.coefficients, state.walks)) ** 2
    _remove_outliers(rng, problem, state, squares)


def update_process(rng: np.random.Generator, problem: Problem, state: State, process: int) -> bool:
    """Update one variance process, given the completed data."""
    if process:
        squares = np.diff(state.walks[:, process - 1], prepend=np.nan) ** 2
    else:
        squares = unfilter(state.ma, mean_errors(problem, state.coefficients, state.walks)) ** 2
        squares /= state.scales if len(state.scales) else 1.0
    return update_variance(rng, problem, state, process, squares)


@kernel
def update_variances(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """Update every variance process given the mean. Returns the share of accepted paths.

    Shocks and steps after the last observation are integrated out, so that they do not hold the
    variances where they were. `update_gaps` must then draw them again.
    """
    accepted, proposed = 0, 0
    squares = unfilter(state.ma, mean_errors(problem, state.coefficients, state.walks))
    for process in range(len(state.sv_proposals)):
        if process:
            walk = state.walks[:, process - 1]
            squares[0] = np.nan
            for t in range(1, len(squares)):
                squares[t] = walk[t] - walk[t - 1]
        for t in range(len(squares)):
            squares[t] = squares[t] ** 2 if t <= problem.last_seen else np.nan
        if process == 0 and len(state.scales):
            _remove_outliers(rng, problem, state, squares)
        moved = update_variance(rng, problem, state, process, squares)
        if problem.kinds[process] != CONSTANT:
            accepted, proposed = accepted + moved, proposed + 1
    return accepted / proposed if proposed else 1.0
