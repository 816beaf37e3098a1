"""The future of a large VAR, whose coefficients are read for a few paths at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fancast.forecasting.dynamics import Array, Dynamics, Sum

_BLOCK = 2_000_000  # coefficients in one block of paths


class Piecewise(Dynamics):
    """`Dynamics` that hold no arrays, so that memory does not grow with the number of paths.

    `build` gives the systems of some of the `samples`, and must draw no random numbers. `mark`
    gives `unstable`, if there is any such record. Reading one of the arrays builds them all.
    """

    def __init__(
        self,
        samples: int,
        build: Callable[[slice], Dynamics],
        mark: Callable[[], NDArray[np.bool_]] | None = None,
    ) -> None:
        self._samples, self._build, self.mark = samples, build, mark
        self._first = build(slice(1))
        object.__setattr__(self, "horizon", self._first.horizon)

    @cached_property
    def whole(self) -> Dynamics:
        """The systems of all the samples at once."""
        return self._build(slice(None))

    intercept: Any = property(lambda self: self.whole.intercept)
    lags: Any = property(lambda self: self.whole.lags)
    impact: Any = property(lambda self: self.whole.impact)
    initial: Any = property(lambda self: self.whole.initial)
    unstable: Any = cached_property(lambda self: self.mark and self.mark())

    @property
    def width(self) -> int:
        return self._first.width

    @property
    def size(self) -> int:
        return self._first.size

    @property
    def shock_count(self) -> int:
        return self._first.shock_count

    @property
    def samples(self) -> int:
        return self._samples

    def part(self, rows: slice) -> Any:
        return self._build(rows)

    def blocks(self) -> Iterator[slice]:
        """The samples, a few at a time."""
        block = max(1, _BLOCK // (self._first.lags.size + self._first.impact.size))
        return (slice(first, first + block) for first in range(0, self.samples, block))

    def paths(self, shocks: Array) -> Array:
        return np.concatenate([self.part(rows).paths(shocks[rows]) for rows in self.blocks()])

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        return np.concatenate([self.part(rows).variances(sums) for rows in self.blocks()])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.samples} samples of {self.width} series)"
