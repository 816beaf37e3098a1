"""The density of each observation given those before it, or given all the others."""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.volatility.own_scale import Predictions, over_scale
from fancast.inference.volatility.paths import AR1Parameters
from fancast.models.masv.problem import CONSTANT, Problem, walk_names
from fancast.models.masv.sampler.smoother import (
    filter_errors,
    make_filter,
    retreat,
    shockless_path,
    slopes,
)
from fancast.models.masv.sampler.state import State, completed, law_of_motion


def own_variance_priors(problem: Problem, state: State) -> Array:
    """The law of each date's own variance, (T, 4), as `over_scale` takes it."""
    laws = np.tile([1.0, 0.0, 0.0, 0.0], (len(problem.response), 1))
    if len(state.scales):
        laws[:, 0], laws[:, 1] = state.scales, state.dof[0]
    elif problem.kinds[0] != CONSTANT:
        _given_neighbours(state.log_variances[0], law_of_motion(problem, state, 0), laws)
    return laws


@kernel
def _given_neighbours(path: Array, law: AR1Parameters, laws: Array) -> None:
    """`own_scale.neighbours`, for one series."""
    for t in range(len(path)):
        precision, linear = 1 / (law.variance if t else law.initial_variance), 0.0
        if t:
            linear += law.persistence * (path[t - 1] - law.mean) / law.variance
        if t + 1 < len(path):
            precision += law.persistence**2 / law.variance
            linear += law.persistence * (path[t + 1] - law.mean) / law.variance
        laws[t, 2], laws[t, 3] = law.mean + linear / precision - path[t], precision**-0.5


def given_edited(
    problem: Problem, state: State, edited: frozenset[str]
) -> tuple[Problem, State, Array]:
    """The arguments of `leave_out`, changed so that it integrates out nothing that is `edited`."""
    laws = own_variance_priors(problem, state)
    if not edited.isdisjoint(("log_variance", "outlier_scale")):
        laws[:, 1:] = 0.0
    mean = not edited.isdisjoint(walk_names(problem))
    if mean or "missing" in edited:
        problem = completed(problem, state.missing)._replace(gaps=problem.gaps[:0])
    if mean:  # the walks' sum becomes a regressor with a coefficient of 1
        walks = np.sum(problem.walk_design * state.walks, axis=1)
        problem = problem._replace(design=np.column_stack([walks, problem.design]))
        coefficients = np.append(1.0, state.coefficients)
        state = state._replace(coefficients=coefficients, log_variances=state.log_variances[:1])
    return problem, state, laws


def one_step(problem: Problem, state: State, laws: Array) -> Predictions:
    """The Kalman filter's, which integrates out gaps, past shocks and a drifting mean."""
    system = make_filter(problem, state)
    errors = filter_errors(system, problem.response, shockless_path(problem, state))
    variance = 1 / np.where(system.precision, system.precision, 1.0)
    own = np.where(system.precision, system.variances[0] / laws[:, 0], np.inf)
    return Predictions(
        errors[:, None], variance[:, None, None], own[:, None], laws[:, None], np.ones((1, 1, 1))
    )


@kernel
def leave_out(problem: Problem, state: State, laws: Array) -> Array:
    """log p(y[t] | every other observation), (T,), and NaN in a gap.

    Gaps, a drifting mean and the own variance of date t are integrated out. The error of that
    prediction is the slope in y[t] over the curvature D (de Jong 1989). A change in one scale
    changes the covariance of y by rank one, so it needs only the slope and curvature in u[t], with
    and without y[t].
    """
    system = make_filter(problem, state)
    by_date, by_innovation = slopes(system, problem.response, shockless_path(problem, state))
    (dates, size), ma, design = system.design.shape, system.ma, system.design
    information, product = np.zeros((size, size)), np.empty(size)  # N, and N times the gain
    transposed, result = information.T, np.full(dates, np.nan)
    for t in range(dates - 1, -1, -1):
        retreat(system.ar, design[t], information)
        retreat(system.ar, design[t], transposed)
        diagonal = system.precision[t]
        if diagonal == 0.0:
            continue
        for i in range(size):
            product[i] = 0.0
            for j in range(size):
                product[i] += information[i, j] * system.gain[t, j]
            diagonal += system.gain[t, i] * product[i]
        for i in range(size):
            for j in range(size):
                information[i, j] += diagonal * design[t, i] * design[t, j] - (
                    design[t, i] * product[j] + product[i] * design[t, j]
                )
        sd = np.sqrt(system.variances[0, t] / laws[t, 0])
        slope, curvature, cross = sd * by_innovation[0, t], 0.0, sd * diagonal
        for i in range(len(ma)):
            cross -= sd * ma[i] * product[i]
            for j in range(len(ma)):
                curvature += sd**2 * ma[i] * information[i, j] * ma[j]
        rest = slope - cross * by_date[t] / diagonal, curvature - cross**2 / diagonal
        result[t] = 0.5 * (np.log(diagonal / (2 * np.pi)) - by_date[t] ** 2 / diagonal)
        result[t] += over_scale(slope, curvature, laws[t]) - over_scale(rest[0], rest[1], laws[t])
    return result
