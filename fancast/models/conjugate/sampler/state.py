"""One chain of the conjugate VAR."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fancast.compiling.kernels import Array
from fancast.models.conjugate.problem import Problem
from fancast.models.conjugate.sampler.conditional import Conditional
from fancast.models.conjugate.sampler.rotation import Rotation, refreshed, rotate


@dataclass
class Chain:
    """A position in standard units, with the algebra that several blocks share."""

    problem: Problem
    lasting: Rotation | None  #: of the problem's own series, if it `is_lasting`
    series: Array  #: (p + T, n): the data, completed
    position: Array  #: the hyperparameters: see `Hyperprior`
    impact: Array  #: (n, n): the Cholesky factor of Sigma
    deviations: Array  #: (n, k): the coefficients less their prior mean
    seed: int = 0  #: what a large fit keeps in place of those two

    @cached_property
    def rotation(self) -> Rotation:
        """Of the completed data."""
        if self.lasting is None:
            return rotate(self.problem, self.series)
        gaps = len(self.problem.cells)
        return refreshed(self.lasting, self.problem, self.series) if gaps else self.lasting

    @cached_property
    def conditional(self) -> Conditional:
        """At the chain's hyperparameters."""
        return self.given(self.position)

    def given(self, position: Array) -> Conditional:
        """The conditional posterior at any hyperparameters."""
        return Conditional(self.problem, self.rotation, self.problem.hyperprior.values(position))

    def move(self, position: Array, series: Array | None = None) -> None:
        """Set the hyperparameters, and perhaps the completed data."""
        if series is not None:
            self.series = series
            self.__dict__.pop("rotation", None)
        if series is not None or not np.array_equal(position, self.position):
            self.position = position
            self.__dict__.pop("conditional", None)
