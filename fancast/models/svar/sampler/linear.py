"""All the coefficients together, given everything else. The cost is the cube of their number.

With the prior N(m, V), the rows of B, stacked, are normal with precision V^-1 + G'G kron X'X and
linear term V^-1 m + vec(X'Y G'G) (Kadiyala and Karlsson 1997).
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fancast.compiling.kernels import Array
from fancast.inference.states.linear import Conditional, LinearStates, Readings
from fancast.models.svar.problem import Problem
from fancast.models.svar.sampler.conditionals import admissible
from fancast.models.svar.sampler.state import Chain


class Coefficients(LinearStates):
    """See `LinearStates`. The likelihood is that of the errors times their dates' weights."""

    names = ("coefficients",)

    def __init__(self, problem: Problem) -> None:
        self.size = problem.coefficient_mean.size

    def condition(self, chain: Chain, readings: Readings | None = None) -> Conditional:
        (response, design), problem = chain.regression, chain.problem
        matrix, mean = chain.state.contemporaneous, problem.coefficient_mean
        sd = (problem.coefficient_sd * np.where(problem.lagged, chain.state.tightness, 1.0)).ravel()
        shocks = (response - design @ mean.T) @ matrix.T
        precision = np.kron(matrix.T @ matrix, design.T @ design) * np.outer(sd, sd)
        precision.flat[:: self.size + 1] += 1.0
        factor = cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        linear = sd * (matrix.T @ shocks.T @ design).ravel()
        solved = solve_triangular(factor, linear, lower=True, check_finite=False)
        each_date = np.linalg.slogdet(matrix)[1] - len(matrix) * np.log(2 * np.pi) / 2
        fit = (solved @ solved - np.vdot(shocks, shocks)) / 2 - np.log(factor.diagonal()).sum()

        def draw(noise: Array) -> Array:
            offsets = solve_triangular(factor, solved + noise, "T", True, check_finite=False)
            return mean + (sd * offsets).reshape(mean.shape)

        return Conditional(problem.dates * each_date + fit, draw)

    def array(self, chain: Chain) -> Array:
        return chain.state.coefficients

    def admits(self, chain: Chain, states: Array) -> bool:
        return admissible(chain.problem, states)
