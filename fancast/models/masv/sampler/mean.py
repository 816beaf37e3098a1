"""The blocks that move the MA terms and the mean, on `completed` data.

    y = Z b + X beta + H u,      u[t] ~ N(0, exp(h[t])),      H = 1 + psi[1] L + ... + psi[q] L^q

Chan (2013, section 3.2) draws each unknown given all the others. Here the mean is integrated out
while the MA terms and the level of each variance move, and is then drawn: beta with the random
walks b integrated out, and b given beta by his precision sampler.
"""

from typing import Any

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import WIDTH
from fancast.inference.numerics.stability import roots_inside
from fancast.inference.states.moving_average import (
    coefficients_from_noise,
    integrate_coefficients,
    noise_from_coefficients,
)
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem
from fancast.models.masv.sampler.ensemble import candidates, choose
from fancast.models.masv.sampler.likelihood import integrate_mean
from fancast.models.masv.sampler.precision_sampler import (
    factorise,
    unknowns_from_noise,
    walks_from_unknowns,
)
from fancast.models.masv.sampler.state import (
    State,
    is_stationary,
    lane_precisions,
    law_of_motion,
    less_regression,
    ma_lanes,
    shock_precisions,
)

_LOCAL_SHARE = 0.3
_GRID_SHARE = 0.3
_BENDS = 2
#: A literal True would make numba compile a second copy of the kernel that receives it.
_LOCAL: Any = np.True_


@kernel
def add_ma_prior(problem: Problem, lanes: Array, weights: Array) -> None:
    """Add each lane's log prior. A lane that is not invertible is then zeroed, to stay finite."""
    for lane in range(WIDTH):
        ma = lanes[:, lane].copy()
        for term in ma:
            weights[lane] -= 0.5 * term**2 / problem.ma_variance
        if not roots_inside(ma):
            weights[lane] = -np.inf
            lanes[:, lane] = 0.0


@kernel
def mean_position(problem: Problem, state: State) -> Array:
    """The free MA terms and, if the mean drifts, the average of each log variance that moves."""
    free, position = problem.free_terms, np.empty(state.proposal.shape[1])
    for at in range(len(position)):
        position[at] = state.ma[at] if at < free else state.log_variances[at - free].mean()
    return position


@kernel
def _propose(
    rng: np.random.Generator, problem: Problem, state: State, local: bool
) -> tuple[Array, Array, Array]:
    """Candidate MA terms, shifts of the log variances, and their weights before the likelihood."""
    lanes, free = ma_lanes(state.ma), problem.free_terms
    position, shifts = mean_position(problem, state), np.zeros((len(problem.kinds), WIDTH))
    if len(position) == 0:
        return lanes, shifts, np.zeros(WIDTH)
    points, weights = candidates(rng, position, state.proposal, local)
    for at in range(len(position)):
        for lane in range(WIDTH):
            if at < free:
                lanes[at, lane] = points[at, lane]
                continue
            process = at - free
            shift = shifts[process, lane] = points[at, lane] - position[at]
            kind = problem.kinds[process]
            level = (
                state.sv_parameters[process, 0]
                if kind == STATIONARY
                else state.log_variances[process, 0]
            )
            level += shift
            if kind == CONSTANT:
                shape, scale = problem.gammas[process, 0], problem.gammas[process, 1]
                weights[lane] -= shape * level + scale * np.exp(-level)
            else:
                distance = level - problem.log_variance_mean
                weights[lane] -= 0.5 * distance**2 / problem.log_variance_variance
    add_ma_prior(problem, lanes, weights)
    return lanes, shifts, weights


@kernel
def grid_candidates(problem: Problem, ma: Array) -> tuple[Array, Array]:
    """Candidates with psi[1] evenly spaced round a circle, (-1, 1) if it is there, and their prior.

    This is griddy Gibbs (Ritter and Tanner 1992), and exact, since any of them would give the same
    set. AR and MA roots that nearly cancel can make two modes, and an adapted proposal seldom
    leaves the one that warm-up found.
    """
    lanes, weights = ma_lanes(ma), np.zeros(WIDTH)
    top = 2 * np.floor((ma[0] + 1) / 2) + 1
    for lane in range(1, WIDTH):
        value = ma[0] + 2 * lane / WIDTH
        lanes[0, lane] = value if value < top else value - 2
    add_ma_prior(problem, lanes, weights)
    return lanes, weights


@kernel
def _choose_lane(rng: np.random.Generator, weights: Array, log_likelihood: Array) -> int:
    for lane in range(WIDTH):
        weights[lane] += log_likelihood[lane]
    return choose(rng, weights)


@kernel
def _take(problem: Problem, state: State, lanes: Array, shifts: Array, lane: int) -> None:
    """Move to one of the candidates of `_propose`."""
    for lag in range(len(lanes)):
        state.ma[lag] = lanes[lag, lane]
    for process in range(len(shifts) if problem.drifting else 0):
        state.sv_parameters[process, 0] += shifts[process, lane]
        for t in range(len(problem.response)):
            state.log_variances[process, t] += shifts[process, lane]


@kernel
def bend_trend_volatility(
    rng: np.random.Generator, problem: Problem, state: State, rest: Array
) -> None:
    """Add a multiple of a random tent function to g, with the trend integrated out.

    The data say little about the trend's steps, so g given those steps moves slowly. The trend must
    be drawn again afterwards. `rest` is y less its regression.
    """
    path, dates = state.log_variances[1], len(problem.response)
    law = law_of_motion(problem, state, 1)
    peak = min(max(rng.uniform(-0.15, 1.15), 0.0), 1.0) * dates
    reach, tent = np.exp(rng.uniform(np.log(10.0), np.log(10.0 + dates / 2))), np.empty(dates)
    for t in range(dates):
        tent[t] = max(0.0, 1.0 - abs(t - peak) / reach)
    # The log prior of adding d times the tent is -slope d - curvature d^2 / 2.
    slope = tent[0] * (path[0] - law.mean) / law.initial_variance
    curvature = tent[0] ** 2 / law.initial_variance
    for t in range(1, dates):
        step = tent[t] - law.persistence * tent[t - 1]
        innovation = path[t] - law.mean - law.persistence * (path[t - 1] - law.mean)
        slope += step * innovation / law.variance
        curvature += step**2 / law.variance
    proposal = np.full((2, 1), np.nan)
    proposal[1, 0] = min(curvature**-0.5, 1.0)
    heights, weights = candidates(rng, np.zeros(1), proposal, _LOCAL)
    precision = lane_precisions(problem, state, np.zeros((len(problem.kinds), WIDTH)))
    for t in range(max(1, int(peak - reach)), min(dates, int(peak + reach) + 1)):
        for lane in range(WIDTH):
            precision[1, t, lane] *= exp(-heights[0, lane] * tent[t])
    for lane in range(WIDTH):
        weights[lane] -= heights[0, lane] * (slope + 0.5 * curvature * heights[0, lane])
    factor = factorise(rest, problem.walk_design, ma_lanes(state.ma), precision)
    height = heights[0, _choose_lane(rng, weights, factor.log_likelihood)]
    for t in range(dates):
        path[t] += height * tent[t]


@kernel
def update_drifting_mean(rng: np.random.Generator, problem: Problem, state: State) -> bool:
    """Move the MA terms and the variances' levels with the walks integrated out, then the walks."""
    rest = less_regression(problem, state.coefficients)
    if problem.kinds[1] != CONSTANT:
        for _ in range(_BENDS):
            bend_trend_volatility(rng, problem, state, rest)
    lanes, shifts, weights = _propose(rng, problem, state, rng.random() < _LOCAL_SHARE)
    precision = lane_precisions(problem, state, shifts)
    factor = factorise(rest, problem.walk_design, lanes, precision)
    lane = _choose_lane(rng, weights, factor.log_likelihood)
    _take(problem, state, lanes, shifts, lane)
    unknowns = unknowns_from_noise(factor, lane, rng.standard_normal(state.walks.size))
    walks = walks_from_unknowns(rest, problem.walk_design, state.ma, unknowns)
    for t in range(len(walks)):
        for j in range(walks.shape[1]):
            state.walks[t, j] = walks[t, j]
    return lane > 0


@kernel
def _elliptical_slice(
    rng: np.random.Generator, problem: Problem, factor: Array, coefficients: Array
) -> None:
    """An elliptical slice move (Murray, Adams and MacKay 2010) within the stationary region."""
    size = len(coefficients)
    here, other = noise_from_coefficients(factor, coefficients), rng.standard_normal(size)
    angle, noise = 2 * np.pi * rng.random(), np.empty(size)
    low, high = angle - 2 * np.pi, angle
    for _ in range(100):
        for j in range(size):
            noise[j] = np.cos(angle) * here[j] + np.sin(angle) * other[j]
        proposal = coefficients_from_noise(factor, noise)
        if is_stationary(problem, proposal):
            for j in range(size):
                coefficients[j] = proposal[j]
            return
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()


@kernel
def update_fixed_mean(rng: np.random.Generator, problem: Problem, state: State) -> bool:
    """Move the MA terms with the coefficients integrated out, and the coefficients with them.

    The integral ignores stationarity, so the pair is a proposal that is kept only if stationary.
    Two conditional moves follow for an autoregression, which work even if few proposals are.
    Any walks are integrated out, so `update_drifting_mean` must follow, and makes the second move.
    """
    coefficients, shifts = state.coefficients, np.zeros((len(problem.kinds), WIDTH))
    if problem.lags and problem.free_terms and rng.random() < _GRID_SHARE:
        lanes, weights = grid_candidates(problem, state.ma)
    else:
        lanes, shifts, weights = _propose(rng, problem, state, rng.random() < _LOCAL_SHARE)
    log_likelihood, factors = integrate_mean(problem, state, lanes, shifts)
    lane = _choose_lane(rng, weights, log_likelihood)
    proposal = coefficients_from_noise(factors[lane], rng.standard_normal(len(coefficients)))
    accepted = is_stationary(problem, proposal)
    if accepted:
        _take(problem, state, lanes, shifts, lane)
        for j in range(len(proposal)):
            coefficients[j] = proposal[j]
    if problem.lags:
        _elliptical_slice(rng, problem, factors[lane if accepted else 0], coefficients)
        if problem.free_terms and not problem.drifting:
            errors, precision = less_regression(problem, coefficients), shock_precisions(state)
            lanes, _, weights = _propose(rng, problem, state, _LOCAL)
            log_likelihood, _ = integrate_coefficients(
                errors, np.empty((len(errors), 0)), np.empty(0), lanes, precision
            )
            _take(problem, state, lanes, shifts, _choose_lane(rng, weights, log_likelihood))
    return accepted and (lane > 0 or problem.free_terms == 0)
