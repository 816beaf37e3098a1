"""One chain of the structural VAR."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array
from fancast.data.lags import lag_matrix
from fancast.models.svar.problem import Problem


class State(NamedTuple):
    """A chain's position. The kernels change its arrays in place."""

    coefficients: Array  #: (n, k): B
    contemporaneous: Array  #: (n, n): G; in the reduced form, any matrix with G' G = Sigma^-1
    impact: Array  #: (n, n): the inverse of G
    level: Array  #: (q, n): the steady state, then its shifts
    tightness: Array  #: (1,)
    series: Array  #: (p + T, n): the data, completed


def regression(problem: Problem, state: State) -> tuple[Array, Array]:
    """Y, (T, n), and X, (T, k), for the chain's steady states and missing values."""
    level = state.level
    series = state.series - problem.levels @ level if len(level) else state.series
    response, design = lag_matrix(series, problem.lags)
    design = np.concatenate([design[:, bool(len(level)) :], problem.exogenous], axis=1)
    if problem.weights is None:
        return response, design
    return problem.weights * response, problem.weights * design


@dataclass
class Chain:
    """A position, with the regression that several blocks share."""

    problem: Problem
    state: State

    @cached_property
    def regression(self) -> tuple[Array, Array]:
        """Y and X. A block that moves the steady states or the gaps must `forget` them."""
        return regression(self.problem, self.state)

    def forget(self) -> None:
        """Have `regression` computed again."""
        self.__dict__.pop("regression", None)

    def errors(self) -> Array:
        """Y - X B', (T, n)."""
        response, design = self.regression
        return response - design @ self.state.coefficients.T
