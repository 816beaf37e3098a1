"""`Dynamics` that are made from others: a few paths at a time, or added up into levels."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fancast.data.memory import blocks
from fancast.forecasting.dynamics import Array, Dynamics, Sum, samples_of, summed


class Derived(Dynamics):
    """`Dynamics` that hold no arrays of their own, and have the dimensions of some others."""

    def __init__(self, like: Dynamics, samples: int) -> None:
        self._like, self._samples = like, samples
        object.__setattr__(self, "horizon", like.horizon)

    width: Any = property(lambda self: self._like.width)
    size: Any = property(lambda self: self._like.size)
    shock_count: Any = property(lambda self: self._like.shock_count)
    samples: Any = property(lambda self: self._samples)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.samples} samples of {self.width} series)"


class Piecewise(Derived):
    """A large system that is built for a few paths at a time, so that memory stays small.

    `build` gives the systems of some of the `samples`, and must draw no random numbers. `mark`
    gives `unstable`, if there is any such record. Only a `part` has arrays, effects and loadings.
    """

    def __init__(
        self,
        samples: int,
        build: Callable[[slice], Dynamics],
        mark: Callable[[], NDArray[np.bool_]] | None = None,
    ) -> None:
        super().__init__(build(slice(1)), samples)
        self._build, self.mark = build, mark

    def part(self, rows: slice) -> Any:
        return self._build(rows)

    def blocks(self) -> Iterator[slice]:
        """The samples, a few at a time."""
        return blocks(self.samples, self._like.lags.size + self._like.impact.size)

    def paths(self, shocks: Array) -> Array:
        return np.concatenate([self.part(rows).paths(shocks[rows]) for rows in self.blocks()])

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        return np.concatenate([self.part(rows).variances(sums) for rows in self.blocks()])


class Summed(Derived):
    """Some `modelled` paths, with running `sums` in place of some series, plus an `offset`.

    That is (sample, step, n). It is how growth rates become levels, with their seasons.
    """

    def __init__(self, modelled: Dynamics, sums: Sequence[Sum], offset: Array) -> None:
        super().__init__(modelled, modelled.samples)
        self._sums, self._offset = sums, offset

    def part(self, rows: slice) -> Any:
        return Summed(self._like.part(rows), self._sums, samples_of(self._offset, rows))

    def paths(self, shocks: Array) -> Array:
        paths = summed(self._like.paths(shocks), self._sums)
        paths[..., : self._offset.shape[-1]] += self._offset
        return paths

    def effects(self, shocks: Array) -> Array:
        return summed(self._like.effects(shocks), self._sums)

    def loadings(self, weights: Array) -> Array:
        weights = np.pad(weights, [(0, 0), (0, 0), (0, self.width - weights.shape[2])])
        return self._like.loadings(summed(weights[:, ::-1], self._sums)[:, ::-1])

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        return self._like.variances([*self._sums, *sums])
