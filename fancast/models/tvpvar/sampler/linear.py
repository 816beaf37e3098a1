"""The path of the coefficients given everything else, which is the model of `coefficients`."""

from fancast.compiling.kernels import Array
from fancast.inference.states import kalman
from fancast.inference.states.linear import Conditional, LinearStates, Readings
from fancast.models.tvpvar.problem import Problem
from fancast.models.tvpvar.sampler.coefficients import admissible
from fancast.models.tvpvar.sampler.state import Chain


class CoefficientPath(LinearStates):
    """See `LinearStates`."""

    names = ("coefficients",)

    def __init__(self, problem: Problem) -> None:
        dates, count = problem.response.shape
        self.size = dates * (len(problem.coefficients.mean) + count)

    def condition(self, chain: Chain, readings: Readings | None = None) -> Conditional:
        return Conditional(*kalman.integrate_walk(chain.regression(), chain.drift))

    def array(self, chain: Chain) -> Array:
        return chain.coefficients

    def admits(self, chain: Chain, states: Array) -> bool:
        return admissible(chain.problem, states)
