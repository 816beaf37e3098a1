"""A model's largest block of unknowns that is Gaussian given the rest, such as its trend."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fancast.compiling.kernels import Array


class Readings(NamedTuple):
    """Normal pseudo-observations of each element of an array. Precision 0 means none."""

    values: Array
    precision: Array

    def log_density(self, array: Array) -> float:
        """Without its constant."""
        return -0.5 * float(np.vdot(self.precision, (array - self.values) ** 2))


class Conditional(NamedTuple):
    """The states given the other unknowns, ignoring any restriction such as stability."""

    #: Of the completed data in the sampler's units, with the states integrated out.
    log_likelihood: float
    #: The affine map from `LinearStates.size` standard normals to a draw.
    draw: Callable[[Array], Array]


class LinearStates(ABC):
    """How to integrate out, draw and set these unknowns in a chain."""

    names: tuple[str, ...]  #: in the posterior
    size: int
    #: Whether `condition` can take `Readings` of the first name.
    readable: bool = False

    @abstractmethod
    def condition(self, chain: Any, readings: Readings | None = None) -> Conditional:
        """With `readings`, the likelihood includes their `Readings.log_density`."""

    @abstractmethod
    def array(self, chain: Any) -> Array:
        """The chain's own array of them."""

    def admits(self, chain: Any, states: Array) -> bool:
        """Whether these meet any restriction."""
        return True

    def put(self, chain: Any, states: Array) -> bool:
        """Set them, unless they break a restriction. Returns whether they were set."""
        if allowed := self.admits(chain, states):
            self.array(chain)[:] = states
        return allowed
