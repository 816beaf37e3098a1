"""The likelihood of `completed` data with the whole mean integrated out.

Without the walks b, y = X beta + e has var(e) = V = H S H' + var(Z b). For any two columns, the
Woodbury identity and `precision_sampler`'s K = L D L' give

    a' V^-1 c = sum over t of (change in a) (change in c) / var(the constant's step)
                - (L^-1 w(a))' D^-1 (L^-1 w(c))

so beta is integrated out as in generalised least squares (de Jong 1991), in linear time.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, element, load, spread, store
from fancast.inference.states.moving_average import eliminate_coefficients, integrate_coefficients
from fancast.models.masv.problem import Problem
from fancast.models.masv.sampler.precision_sampler import factorise
from fancast.models.masv.sampler.state import State, lane_precisions, shock_precisions


@kernel
def integrate_mean(problem: Problem, state: State, ma: Array, shifts: Array) -> tuple[Array, Array]:
    """As `integrate_coefficients`. If the mean drifts, `shifts` are added to the log variances."""
    response, design, prior = problem.response, problem.design, problem.coefficient_precision
    if not problem.drifting:
        return integrate_coefficients(response, design, prior, ma, shock_precisions(state))
    (dates, size), count = design.shape, problem.walk_design.size
    precision, values = lane_precisions(problem, state, shifts), np.empty(dates)
    changes, solved = np.empty((size + 1, dates)), np.empty((size + 1, count, WIDTH))
    moments = np.zeros((size + 1, size + 1, WIDTH))
    for row in range(size + 1):
        for t in range(dates):
            values[t] = design[t, row] if row < size else response[t]
            changes[row, t] = values[t] - values[t - 1] if t else values[t]
        factor = factorise(values, problem.walk_design, ma, precision)
        for at in range(count):
            store(solved[row], at * WIDTH, load(factor.solved, at * WIDTH))
        for column in range(row + 1):
            moment = spread(prior[row] if column == row and row < size else 0.0)
            for t in range(dates):
                product = element(changes[row], t) * element(changes[column], t)
                moment = moment + product * load(precision[1], t * WIDTH)
            for at in range(count):
                product = load(solved[row], at * WIDTH) * load(solved[column], at * WIDTH)
                moment = moment - product * load(factor.band[at], 0)
            store(moments[row, column], 0, moment)
    result, factors = eliminate_coefficients(moments)
    for lane in range(WIDTH):  # both terms count y' V^-1 y
        result[lane] += factor.log_likelihood[lane] + 0.5 * moments[size, size, lane]
    return result, factors
