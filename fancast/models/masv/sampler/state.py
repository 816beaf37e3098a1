"""A chain's position, and what several blocks compute from it."""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, element, load, store
from fancast.inference.numerics.stability import roots_inside
from fancast.inference.volatility.paths import AR1Parameters
from fancast.models.masv.problem import STATIONARY, Problem
from fancast.models.masv.sampler.stationary import stationary_ar1


class State(NamedTuple):
    """A chain's position, and the adapted proposals for its `ensemble` moves."""

    ma: Array  #: (q,)
    coefficients: Array  #: (k,): beta
    walks: Array  #: (T, m): b, with a trend less `Problem.level`
    log_variances: Array  #: (process, T)
    #: (process, 3): a log variance's mean, persistence and innovation variance
    sv_parameters: Array
    missing: Array  #: (gap,): y where it was not observed
    scales: Array  #: (T,): what multiplies the variance of a Student-t shock; empty if normal
    dof: Array  #: (1,): its degrees of freedom
    proposal: Array  #: for `mean_position`
    sv_proposals: Array  #: (process, 3, 2), for `update_stationary`


def holding_drift(problem: Problem, state: State) -> State:
    """The same position, with proposals for the shocks' variance but for no other process.

    The blocks move only what has a proposal.
    """
    size = problem.free_terms + 1
    return state._replace(
        proposal=state.proposal[: size + 1, :size].copy(), sv_proposals=state.sv_proposals[:1]
    )


@kernel
def fill_gaps(problem: Problem, missing: Array) -> None:
    """Write the missing values into the response, and into the design wherever they are lags."""
    for at in range(len(missing)):
        t = problem.gaps[at]
        problem.response[t] = missing[at] - problem.level
        for lag in range(1, min(problem.lags + 1, len(problem.response) - t)):
            problem.design[t + lag, lag - 1 - problem.lags] = missing[at]


def completed(problem: Problem, missing: Array) -> Problem:
    """The problem with `missing` in its gaps, as the blocks need it. The original is untouched."""
    if not len(missing):
        return problem
    problem = problem._replace(response=problem.response.copy(), design=problem.design.copy())
    fill_gaps(problem, missing)
    return problem


@kernel
def is_stationary(problem: Problem, coefficients: Array) -> bool:
    """Whether the coefficients meet the prior's restriction, if it has one."""
    polynomial = np.empty(problem.lags)
    for lag in range(problem.lags):
        polynomial[lag] = -coefficients[lag - problem.lags]
    return roots_inside(polynomial)


@kernel
def less_regression(problem: Problem, coefficients: Array) -> Array:
    """y[t] - x[t]' beta."""
    rest = problem.response.copy()
    for j in range(len(coefficients)):
        for t in range(len(rest)):
            rest[t] -= problem.design[t, j] * coefficients[j]
    return rest


@kernel
def mean_errors(problem: Problem, coefficients: Array, walks: Array) -> Array:
    """y less its conditional mean."""
    errors = less_regression(problem, coefficients)
    for j in range(walks.shape[1]):
        for t in range(len(errors)):
            errors[t] -= problem.walk_design[t, j] * walks[t, j]
    return errors


@kernel
def precisions(log_variance: Array) -> Array:
    """exp(-h) by date."""
    result = np.empty(len(log_variance))
    for t in range(len(result)):
        result[t] = exp(-log_variance[t])
    return result


@kernel
def shock_precisions(state: State) -> Array:
    """One over the variance of u by date, given any Student-t scales."""
    result = precisions(state.log_variances[0])
    for t in range(len(state.scales)):
        result[t] /= state.scales[t]
    return result


@kernel
def lane_precisions(problem: Problem, state: State, shifts: Array) -> Array:
    """The `precision` of `factorise`, with `shifts`, (process, lane), added to log variances."""
    count, dates = state.log_variances.shape
    result = aligned_zeros(count * dates, 1).reshape(count, dates, WIDTH)
    for process in range(count):
        path = precisions(state.log_variances[process]) if process else shock_precisions(state)
        scales = precisions(shifts[process])
        for t in range(dates):
            store(result, (process * dates + t) * WIDTH, element(path, t) * load(scales, 0))
        if process:
            result[process, 0, :] = problem.walk_precision[process - 1]
    return result


@kernel
def ma_lanes(ma: Array) -> Array:
    """The same MA terms in every lane."""
    lanes = np.empty((len(ma), WIDTH))
    for lag in range(len(ma)):
        lanes[lag, :] = ma[lag]
    return lanes


@kernel
def law_of_motion(problem: Problem, state: State, process: int) -> AR1Parameters:
    """The law of motion of a log variance that changes."""
    parameters = state.sv_parameters[process]
    if problem.kinds[process] == STATIONARY:
        return stationary_ar1(parameters[0], parameters[1], parameters[2])
    return AR1Parameters(
        problem.log_variance_mean, 1.0, parameters[2], problem.log_variance_variance
    )


def given_coefficients(problem: Problem, state: State) -> Problem:
    """The `completed` problem whose response is y less its regression, for moves of the walks."""
    problem = completed(problem, state.missing)
    return problem._replace(response=less_regression(problem, state.coefficients))
