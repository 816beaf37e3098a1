"""The model as a state space in which y may be missing, given its parameters and variances.

With MA errors the precision of y is not banded, but this recursion is linear in the number of
dates. Less the path that it would take with no shocks, y[t] is z[t]' s[t], with::

    s[t] = (a[t], b[t]),      z[t] = (1, 0, ..., 0, the walks' regressors)
    a[t][i] = phi[i + 1] y[t-1] + a[t-1][i + 1] + psi[i] u[t],      b[t] = b[t-1] + step[t]

from s = 0. Here a has max(p, q + 1) elements, psi[0] = 1, and b holds any coefficients that drift.
The names r, N and D are those of Durbin and Koopman (2012, chapter 4).
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.models.masv.problem import Problem
from fancast.models.masv.sampler.state import State, fill_gaps, shock_precisions


class Filter(NamedTuple):
    """The system, and the part of its Kalman filter that does not depend on the values of y."""

    ar: Array  #: phi[1], phi[2], ..., as long as a
    ma: Array  #: psi[0], psi[1], ..., as long as a
    design: Array  #: (T, state): z
    variances: Array  #: (process, T): of u, then of each step
    gain: Array  #: (T, state): 0 in a gap
    precision: Array  #: (T,): of the one-step error; 0 in a gap


@kernel
def _advance(ar: Array, design: Array, rows: Array) -> None:
    """Apply to each row the transition from a date whose z is `design`."""
    size = len(ar)
    for row in range(len(rows)):
        value = rows[row, 0]
        for i in range(size, len(design)):
            value += design[i] * rows[row, i]
        for i in range(size - 1):
            rows[row, i] = ar[i] * value + rows[row, i + 1]
        rows[row, size - 1] = ar[size - 1] * value


@kernel
def retreat(ar: Array, design: Array, rows: Array) -> None:
    """Apply the transpose of that transition to each row."""
    for row in range(len(rows)):
        value = ar[0] * rows[row, 0]
        for i in range(len(ar) - 1, 0, -1):
            value += ar[i] * rows[row, i]
            rows[row, i] = rows[row, i - 1]
        rows[row, 0] = value
        for i in range(len(ar), len(design)):
            rows[row, i] += design[i] * value


@kernel
def make_filter(problem: Problem, state: State) -> Filter:
    """Set up the system for one draw, and find its gains."""
    count, dates = state.log_variances.shape
    depth = max(problem.lags, len(state.ma) + 1)
    size, ar, ma = depth + count - 1, np.zeros(depth), np.zeros(depth)
    for lag in range(problem.lags):
        ar[lag] = state.coefficients[lag - problem.lags]
    for lag in range(len(state.ma) + 1):
        ma[lag] = state.ma[lag - 1] if lag else 1.0
    design, variances = np.zeros((dates, size)), np.empty((count, dates))
    gain, precision, shocks = np.zeros((dates, size)), np.ones(dates), shock_precisions(state)
    for t in problem.gaps:
        precision[t] = 0.0
    covariance, cross = np.zeros((size, size)), np.empty(size)
    transposed = covariance.T
    for t in range(dates):
        design[t, 0], variances[0, t] = 1.0, 1 / shocks[t]
        _advance(ar, design[t - 1], covariance)
        _advance(ar, design[t - 1], transposed)
        for i in range(depth):
            for j in range(depth):
                covariance[i, j] += variances[0, t] * ma[i] * ma[j]
        for j in range(count - 1):
            step = np.exp(state.log_variances[1 + j, t]) if t else 1 / problem.walk_precision[j]
            design[t, depth + j], variances[1 + j, t] = problem.walk_design[t, j], step
            covariance[depth + j, depth + j] += step
        if precision[t] == 0.0:
            continue
        variance = 0.0
        for i in range(size):
            cross[i] = 0.0
            for j in range(size):
                cross[i] += covariance[i, j] * design[t, j]
            variance += design[t, i] * cross[i]
        precision[t] = 1 / variance
        for i in range(size):
            gain[t, i] = cross[i] * precision[t]
            for j in range(size):
                covariance[i, j] -= cross[i] * cross[j] * precision[t]
    return Filter(ar, ma, design, variances, gain, precision)


@kernel
def shockless_path(problem: Problem, state: State) -> Array:
    """The response if every shock and step were zero."""
    dates, size = problem.design.shape
    path = np.zeros(dates)
    for t in range(dates):
        for j in range(size):
            lag = j + 1 + problem.lags - size
            regressor = path[t - lag] + problem.level if 0 < lag <= t else problem.design[t, j]
            path[t] += state.coefficients[j] * regressor
    return path


@kernel
def _add_effects(system: Filter, innovations: Array, path: Array) -> None:
    """Add to `path` the effects on y of u and the steps, (process, T)."""
    depth, size = len(system.ar), system.design.shape[1]
    position = np.zeros((1, size))
    for t in range(len(path)):
        _advance(system.ar, system.design[t - 1], position)
        for i in range(size):
            position[0, i] += (
                system.ma[i] * innovations[0, t] if i < depth else innovations[1 + i - depth, t]
            )
            path[t] += system.design[t, i] * position[0, i]


@kernel
def filter_errors(system: Filter, response: Array, expected: Array) -> Array:
    """The one-step errors, (T,), and 0 in a gap."""
    dates, size = system.design.shape
    errors, position = np.zeros(dates), np.zeros((1, size))  # the filtered s
    for t in range(dates):
        _advance(system.ar, system.design[t - 1], position)
        if system.precision[t] != 0.0:
            error = response[t] - expected[t]
            for i in range(size):
                error -= system.design[t, i] * position[0, i]
            for i in range(size):
                position[0, i] += system.gain[t, i] * error
            errors[t] = error
    return errors


@kernel
def slopes(system: Filter, response: Array, expected: Array) -> tuple[Array, Array]:
    """The slopes of the observations' log density in the means of y, (T,), and of u and the steps.

    The second, (process, T), times `Filter.variances` is the posterior mean of u and the steps.
    """
    (dates, size), depth = system.design.shape, len(system.ar)
    by_date, by_innovation = (
        filter_errors(system, response, expected),
        np.zeros(system.variances.shape),
    )
    weights = np.zeros((1, size))  # r
    for t in range(dates - 1, -1, -1):
        by_date[t] *= system.precision[t]
        retreat(system.ar, system.design[t], weights)
        for i in range(size):
            by_date[t] -= system.gain[t, i] * weights[0, i]
        for i in range(size):
            weights[0, i] += system.design[t, i] * by_date[t]
            if i < depth:
                by_innovation[0, t] += system.ma[i] * weights[0, i]
            else:
                by_innovation[1 + i - depth, t] = weights[0, i]
    return by_date, by_innovation


@kernel
def update_gaps(problem: Problem, state: State, noise: Array) -> None:
    """Map a standard normal for each process and date to the gaps and any drifting mean, together.

    The simulation smoother of Durbin and Koopman (2002). It writes to `state` and to `problem`,
    and the result does not depend on what either held in the gaps.
    """
    system = make_filter(problem, state)
    count, dates = system.variances.shape
    innovations, path = np.empty((count, dates)), shockless_path(problem, state)
    for process in range(count):
        for t in range(dates):
            sd = np.sqrt(system.variances[process, t])
            innovations[process, t] = sd * noise[process * dates + t]
    _add_effects(system, innovations, path)
    _, corrections = slopes(system, problem.response, path)
    for process in range(count):
        walk = 0.0
        for t in range(dates):
            corrections[process, t] *= system.variances[process, t]
            if process:
                walk += innovations[process, t] + corrections[process, t]
                state.walks[t, process - 1] = walk
    _add_effects(system, corrections, path)
    for at in range(len(state.missing)):
        state.missing[at] = path[problem.gaps[at]] + problem.level
    fill_gaps(problem, state.missing)
