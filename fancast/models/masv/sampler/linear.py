"""The trend and any drifting coefficients, given everything else (Chan 2013, section 3.2).

y[t] - x[t]' beta = z[t]' b[t] + (H u)[t],      b[t] = b[t-1] + step[t]
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.banded import factor_band, finish_draw, solve_lower
from fancast.inference.numerics.lanes import WIDTH
from fancast.inference.states.linear import Conditional, LinearStates, Readings
from fancast.models.masv.problem import Problem, walk_names
from fancast.models.masv.sampler.adaptation import Chain
from fancast.models.masv.sampler.precision_sampler import (
    LARGEST_SUM,
    factorise,
    unknowns_from_noise,
    walks_from_unknowns,
)
from fancast.models.masv.sampler.state import (
    State,
    given_coefficients,
    lane_precisions,
    ma_lanes,
    precisions,
    shock_precisions,
)


@kernel
def _integrate_trend(
    problem: Problem, state: State, values: Array, precision: Array
) -> tuple[float, Array, Array]:
    """The log likelihood, and the conditional of the shocks u for `finish_draw`.

    The trend is y - H u, so each of its steps and each reading of it observes a few shocks.
    """
    response, order = problem.response, len(state.ma)
    shocks, steps = shock_precisions(state), precisions(state.log_variances[1])
    steps[0], weights = problem.walk_precision[0], np.zeros((2, order + 2))
    for lag in range(order + 1):
        weights[0, lag] = state.ma[lag - 1] if lag else 1.0
        weights[1, lag] += weights[0, lag]
        weights[1, lag + 1] -= weights[0, lag]
    band, linear = np.zeros((len(response), order + 2)), np.zeros(len(response))
    squares, constant = 0.0, 0.0
    for t in range(len(response)):
        band[t, 0] += shocks[t]
        constant += np.log(shocks[t] * steps[t] / (2 * np.pi))
        for kind in range(2):
            held = steps[t] if kind else precision[t]
            before = (response[t - 1] if t else 0.0) if kind else values[t] - problem.level
            squares += held * (response[t] - before) ** 2
            for lag in range(min(t + 1, order + 2)):
                linear[t - lag] += held * weights[kind, lag] * (response[t] - before)
                for other in range(lag, min(t + 1, order + 2)):
                    band[t - lag, other - lag] += held * weights[kind, lag] * weights[kind, other]
    constant -= factor_band(band)
    density = 0.5 * (constant - squares + solve_lower(band, linear))
    return density if squares < LARGEST_SUM else -np.inf, band, linear


class DriftingMean(LinearStates):
    """See `LinearStates`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size, self.names = problem, problem.walk_design.size, walk_names(problem)
        self.readable = self.names == ("trend",)

    def condition(self, chain: Chain, readings: Readings | None = None) -> Conditional:
        state, problem = chain.state, given_coefficients(self.problem, chain.state)
        system = problem.response, problem.walk_design, state.ma.copy()
        if readings is None:
            precision = lane_precisions(problem, state, np.zeros((len(problem.kinds), WIDTH)))
            factor = factorise(problem.response, problem.walk_design, ma_lanes(state.ma), precision)
            return Conditional(
                factor.log_likelihood[0],
                lambda noise: walks_from_unknowns(*system, unknowns_from_noise(factor, 0, noise)),
            )
        density, band, solved = _integrate_trend(problem, state, *readings)

        def draw(noise: Array) -> Array:
            finish_draw(band, shocks := solved.copy(), noise)
            return walks_from_unknowns(*system, shocks)

        return Conditional(density, draw)

    def array(self, chain: Chain) -> Array:
        return chain.state.walks
