"""Collapsed variance moves: of both log variances and psi, with the trend integrated out.

    y[t] = tau[t] + u[t] + psi u[t-1],      u[t] ~ N(0, exp(h[t])),
    tau[t] - tau[t-1] ~ N(0, exp(g[t]))

The target is p(h, g, their AR(1) parameters, psi | y), whose likelihood is a Kalman filter's. The
moves are Hamiltonian Monte Carlo (Neal 2011), a Metropolis swap of h and g, and random walks of the
parameters in the centred and non-centred forms (Kastner and Fruhwirth-Schnatter 2014).

The data fix the variance of a change in y far better than how the errors and the trend share it,
so each path moves slowly given the trend. With an MA term there are often two modes as well: the
errors take the turbulent spells and psi is positive, or the trend does and psi is negative.

The moves are for data `given_coefficients`, and the trend must be drawn again after them.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.leapfrog import add_ar1_slopes, drift, kick, make_metric
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import dot
from fancast.models.masv.problem import STATIONARY, Problem
from fancast.models.masv.sampler.noisy_walk import TAPE, filter_walk, walk_gradient
from fancast.models.masv.sampler.state import State

_ROUNDS = (2, 4)  #: without and with an MA term
_STEPS, _ANGLE = 5, 0.4  #: of a trajectory
_LONG = 300  #: dates, beyond which the angle shrinks
#: What each date adds to the mass of a path, of its mean and of psi. These are less than a date
#: can say, because it is the directions about which the data say least that are slow.
_PATH_MASS, _MEAN_MASS, _MA_MASS = 0.02, 0.12, 0.3
#: The mean and sd of a swap's pivot and gap, and its tilt. They fit the modes of US inflation,
#: are free of units, and affect only how often a swap is accepted.
_PIVOT, _GAP, _TILT = (0.03, 0.15), (-0.5, 0.3), 0.65
#: One round: HMC, swaps, and non-centred and centred moves of the parameters.
_HMC, _SWAP, _NON_CENTRED, _CENTRED = range(4)
_ROUND = np.array([_HMC, *[_SWAP] * 3, *[_NON_CENTRED] * 4, *[_CENTRED] * 4])


class Point(NamedTuple):
    """The unknowns that move."""

    paths: Array  #: (2, T): h and g, less their means
    parameters: Array  #: (2, 3), as in `State`
    ma: Array  #: (1,): psi, which stays at 0 in a model without it


class Work(NamedTuple):
    """What `_log_likelihood` needs, and what it leaves for `walk_gradient`."""

    scales: Array
    variances: Array
    tape: Array


def has_collapsed_moves(problem: Problem, order: int) -> bool:
    """Whether these moves serve: for two stationary log variances and at most one MA term."""
    return problem.kinds.tolist() == [STATIONARY] * 2 and problem.free_terms == order <= 1


@kernel
def _log_likelihood(problem: Problem, point: Point, work: Work) -> float:
    variances = work.variances
    for process in range(2):
        path, mean, row = point.paths[process], point.parameters[process, 0], variances[process]
        for t in range(len(path)):
            row[t] = exp(path[t] + mean)
    for t in range(len(work.scales)):
        variances[0, t] *= work.scales[t]
    variances[1, 0] = 1 / problem.walk_precision[0]
    return filter_walk(problem.response, variances, point.ma[0], work.tape)


@kernel
def _log_prior(problem: Problem, point: Point) -> float:
    """As a density in atanh(persistence) and the log of each innovation variance."""
    if not abs(point.ma[0]) < 1:
        return -np.inf
    twice = point.ma[0] ** 2 / problem.ma_variance
    for process in range(2):
        path, own = point.paths[process], point.parameters[process]
        mean, phi, variance = own[0], own[1], own[2]
        squares = (1 - phi**2) * path[0] ** 2
        for t in range(1, len(path)):
            squares += (path[t] - phi * path[t - 1]) ** 2
        twice += (squares + 2 * problem.gammas[process, 1]) / variance - 3 * np.log(1 - phi**2)
        twice += (len(path) + 2 * problem.gammas[process, 0]) * np.log(variance)
        twice += (mean - problem.log_variance_mean) ** 2 / problem.log_variance_variance
        twice += (phi - problem.persistence_mean) ** 2 / problem.persistence_variance
    return -0.5 * twice


@kernel
def _copy(point: Point) -> Point:
    return Point(point.paths.copy(), point.parameters.copy(), point.ma.copy())


@kernel
def hmc_trajectory(
    problem: Problem, point: Point, work: Work, velocity: Array, angle: float
) -> float:
    """Follow a Hamiltonian trajectory in the paths, their means and psi, which bounces at +-1.

    A path's mass is its prior precision plus `_PATH_MASS` at each date, and the steps are those
    of `moves.leapfrog`. `velocity` is standard normal: for the two means, psi, and then h and g at
    each date. Returns the fall in kinetic energy.
    """
    paths, parameters, ma = point
    dates = paths.shape[1]
    scale, terms = np.zeros((3, 3)), np.full((2, 3), _PATH_MASS)
    for process in range(2):
        scale[process, process] = (_MEAN_MASS * dates + 1 / problem.log_variance_variance) ** -0.5
        terms[process, 0], terms[process, 1] = parameters[process, 1], parameters[process, 2]
    scale[2, 2] = problem.free_terms / np.sqrt(_MA_MASS * dates + 1 / problem.ma_variance)
    metric = make_metric(scale, terms, dates, False)
    position = np.array([parameters[0, 0], parameters[1, 0], ma[0]])
    slopes, force = np.empty(3), np.empty((2, dates))
    before = dot(velocity, 0, velocity, 0, len(velocity))
    for step in range(_STEPS + 1):
        if step:
            drift(metric, velocity, position, paths, np.sin(angle))
            for _ in range(100):
                if not abs(position[2]) > 1:
                    break
                position[2], velocity[2] = 2 * np.sign(position[2]) - position[2], -velocity[2]
            parameters[0, 0], parameters[1, 0], ma[0] = position[0], position[1], position[2]
        _log_likelihood(problem, point, work)
        slopes[2] = walk_gradient(work.variances, ma[0], work.tape, force)
        slopes[2] -= ma[0] / problem.ma_variance
        force[1, 0] = 0.0
        for process in range(2):
            gap = problem.log_variance_mean - position[process]
            slopes[process] = force[process].sum() + gap / problem.log_variance_variance
            add_ar1_slopes(paths[process], terms[process, 0], terms[process, 1], force[process])
        kick(metric, velocity, slopes, force, np.tan(angle / 2) * (2 if 0 < step < _STEPS else 1))
    return 0.5 * (before - dot(velocity, 0, velocity, 0, len(velocity)))


@kernel
def swap(point: Point, pivot: float, gap: float, tilt: float) -> None:
    """Exchange h and g with their parameters, and reflect psi about `pivot`. It is its own inverse.

    The new h is raised by `gap` and the new g lowered by it, and both rise by `tilt` times the new
    psi's distance above `pivot`.
    """
    paths, parameters, ma = point
    for t in range(paths.shape[1]):
        paths[0, t], paths[1, t] = paths[1, t], paths[0, t]
    for at in range(3):
        parameters[0, at], parameters[1, at] = parameters[1, at], parameters[0, at]
    parameters[0, 0] += gap - tilt * (ma[0] - pivot)
    parameters[1, 0] -= gap + tilt * (ma[0] - pivot)
    ma[0] = 2 * pivot - ma[0]


@kernel
def shift_parameters(
    point: Point, process: int, memory: float, spread: float, carried: bool
) -> float:
    """Add to atanh(persistence) and to the log of the innovations' sd. Returns a log Jacobian.

    If the path is `carried` along, it keeps its standardised innovations and its average.
    """
    path, own = point.paths[process], point.parameters[process]
    old, phi, stretch = own[1], np.tanh(np.arctanh(own[1]) + memory), np.exp(spread)
    own[1], own[2] = phi, own[2] * stretch**2
    if not carried:
        return 0.0
    before, widening = path[0], np.sqrt((1 - old**2) / (1 - phi**2))
    path[0] *= stretch * widening
    change = path[0] - before
    for t in range(1, len(path)):
        before, path[t] = path[t], phi * path[t - 1] + stretch * (path[t] - old * before)
        change += path[t] - before
    own[0] -= change / len(path)
    return len(path) * spread + np.log(widening)


@kernel
def update_collapsed(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """Run a few rounds of Metropolis moves. Returns the share of accepted trajectories."""
    dates, free = len(problem.response), problem.fixed_variance == 0
    point = Point(state.log_variances.copy(), state.sv_parameters.copy(), np.zeros(1))
    for process in range(2):
        for t in range(dates):
            point.paths[process, t] -= state.sv_parameters[process, 0]
    if len(state.ma):
        point.ma[0] = state.ma[0]
    work = Work(state.scales, np.empty((2, dates)), np.empty((dates, TAPE)))
    fit, prior = _log_likelihood(problem, point, work), _log_prior(problem, point)
    velocity, angle, accepted = np.empty(2 * dates + 3), _ANGLE * min(1.0, _LONG / dates) ** 0.25, 0
    rounds = _ROUNDS[len(state.ma)]
    for turn in range(rounds * len(_ROUND)):
        move, other, gain = _ROUND[turn % len(_ROUND)], _copy(point), 0.0
        if move == _HMC:
            for at in range(len(velocity)):
                velocity[at] = rng.standard_normal()
            gain = hmc_trajectory(
                problem, other, work, velocity, angle * (0.6 + 0.6 * rng.random())
            )
        elif move == _SWAP:
            if not len(state.ma):
                continue
            pivot = _PIVOT[0] + _PIVOT[1] * rng.standard_normal()
            swap(other, pivot, _GAP[0] + _GAP[1] * rng.standard_normal(), _TILT)
        else:
            memory = rng.standard_normal() * (0.3 if move == _CENTRED else 0.8)
            spread = rng.standard_normal() * (dates**-0.5 if move == _CENTRED else 0.15) * free
            gain = shift_parameters(other, turn % 2, memory, spread, move == _NON_CENTRED)
        new_prior, new_fit = _log_prior(problem, other), fit
        if move != _CENTRED and new_prior > -np.inf:
            new_fit = _log_likelihood(problem, other, work)
        if np.log(rng.random()) < new_fit - fit + new_prior - prior + gain:
            point, fit, prior, accepted = other, new_fit, new_prior, accepted + (move == _HMC)
    for process in range(2):
        for t in range(dates):
            state.log_variances[process, t] = point.paths[process, t] + point.parameters[process, 0]
        for at in range(3):
            state.sv_parameters[process, at] = point.parameters[process, at]
    if len(state.ma):
        state.ma[0] = point.ma[0]
    return accepted / rounds
