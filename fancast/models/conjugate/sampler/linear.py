"""All the coefficients together, given everything else.

Given Sigma they are matrix normal, as in `conditional` (Giannone, Lenza and Primiceri 2015).
"""

from fancast.compiling.kernels import Array
from fancast.inference.states.linear import Conditional, LinearStates, Readings
from fancast.models.conjugate.problem import Problem
from fancast.models.conjugate.sampler.state import Chain


class Coefficients(LinearStates):
    """See `LinearStates`."""

    names = ("coefficients",)

    def __init__(self, problem: Problem) -> None:
        self.size = problem.mean.size

    def condition(self, chain: Chain, readings: Readings | None = None) -> Conditional:
        given, impact = chain.conditional, chain.impact
        return Conditional(
            given.log_likelihood(impact),
            lambda noise: given.deviations(impact, noise.reshape(-1, len(impact))),
        )

    def array(self, chain: Chain) -> Array:
        return chain.deviations
