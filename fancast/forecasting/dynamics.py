"""The future that every model hands over: one linear Gaussian system for each path.

A path is linear in its shocks, and all that follows a fit needs only these methods of `Dynamics`:

==========================  =====================================================================
`paths`                     From shocks to paths
`effects`                   The linear part of that: what more shocks would add
`loadings`                  Its transpose: how combinations of the path depend on each shock
`variances`, `covariance`   Second moments, given the system
`part`                      The same for some of the paths
==========================  =====================================================================

A subclass may compute them from less than the dense arrays, so call them and do not read those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fancast.data.memory import IN_CACHE, blocks

type Array = NDArray[np.float64]

#: With more lags of all series than this, variances and roots cost many times what paths do.
LARGE = 100


class Sum(NamedTuple):
    """A series that is added up over every `stride`-th step, as changes are to give a level."""

    series: int
    stride: int
    unit: float  #: what multiplies the sum


def summed(values: Array, sums: Sequence[Sum]) -> Array:
    """`values`, (any, step, series, ...), with some series replaced by their running `sums`."""
    result = values.copy() if sums else values
    for at, stride, unit in sums:
        for first in range(stride):
            result[:, first::stride, at] = unit * values[:, first::stride, at].cumsum(axis=1)
    return result


@dataclass(frozen=True)
class Dynamics:
    """x[h] = intercept[h] + lags[h] (x[h-1], ..., x[h-p]) + impact[h] e[h], for standard normal e.

    x holds the forecast variables first, then any latent series that the model needs, such as a
    trend. Any sample or step axis may have length 1, for a value that all share.
    """

    horizon: int
    intercept: Array  #: (sample, step, N)
    lags: Array  #: (sample, step, N, N p): all series at lag 1, then at lag 2, and so on
    impact: Array  #: (sample, step, N, shock)
    initial: Array  #: (sample, N p): x[0], then x[-1], and so on
    #: (sample,): paths that are explosive or could not be kept stable, and any note on them.
    unstable: NDArray[np.bool_] | None = None
    unstable_note: str = ""
    gaussian: bool = True  #: false for the result of `of_paths`

    @classmethod
    def of_paths(cls, paths: Array) -> Self:
        """Paths, (sample, step, n), that a model has simulated for itself, in any way.

        Their forecast has no exact densities, and takes views but not conditions.
        """
        count = paths.shape[2]
        lags, impact = np.zeros((1, 1, count, count)), np.zeros((1, 1, count, 1))
        return cls(paths.shape[1], paths, lags, impact, np.zeros((1, count)), gaussian=False)

    @property
    def width(self) -> int:
        """N."""
        return self.impact.shape[-2]

    @property
    def size(self) -> int:
        """N p."""
        return self.lags.shape[-1]

    @property
    def shock_count(self) -> int:
        """The number of shocks at each step."""
        return self.impact.shape[-1]

    @property
    def samples(self) -> int:
        """How many samples differ in their spread: 1 if all share it."""
        return max(len(self.lags), len(self.impact))

    def part(self, rows: slice) -> Self:
        """The systems of some of the samples."""
        arrays = self.intercept, self.lags, self.impact, self.initial
        intercept, lags, impact, initial = (samples_of(array, rows) for array in arrays)
        return replace(self, intercept=intercept, lags=lags, impact=impact, initial=initial)

    def paths(self, shocks: Array) -> Array:
        """The paths, (sample, step, N), that `shocks`, (sample, step, shock), produce."""
        paths = np.empty((len(shocks), self.horizon, self.width))
        for rows in blocks(len(shocks), self.width * self.size, IN_CACHE):
            paths[rows] = self.part(rows)._paths(shocks[rows, : self.horizon])
        return paths

    def _paths(self, shocks: Array) -> Array:
        """`paths`, for one block."""
        return self.driven(applied(self.impact, shocks))

    def driven(self, errors: Array) -> Array:
        """The paths whose errors, the impact matrices times the shocks, are (sample, step, N)."""
        count, size, lags = self.width, self.size, self.lags.astype(float, copy=False)
        values = np.empty((len(errors), self.horizon * count + size))  # newest first
        values[:, -size:] = self.initial
        for step in range(self.horizon):
            end = (self.horizon - step) * count
            expected = _times(at_step(lags, step), values[:, end : end + size])
            values[:, end - count : end] = (
                at_step(self.intercept, step) + expected + errors[:, step]
            )
        return values[:, :-size].reshape(len(errors), self.horizon, count)[:, ::-1]

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        """The variance of each series, or its sum, given the system: (sample or 1, step, N)."""
        size = self.size
        if self.lags.shape[1] == self.impact.shape[1] == 1 and self.shock_count <= size:
            squares = squared_responses(self.lags[:, 0], self.impact[:, 0], self.horizon, sums)
            return squares.cumsum(axis=1)
        parts = map(self.part, blocks(self.samples, size**2))
        return np.concatenate([part._recursive_variances(sums) for part in parts])

    def _recursive_variances(self, sums: Sequence[Sum]) -> Array:
        """Carry forward the covariance of the lags, and theirs with each running total."""
        count, size, longest = self.width, self.size, max((each.stride for each in sums), default=0)
        variances = np.zeros((self.samples, self.horizon, count))
        covariance = np.zeros((self.samples, size, size))
        with_totals = np.zeros((self.samples, size, len(sums) * longest))
        for step in range(self.horizon):
            lags, impact = at_step(self.lags, step), at_step(self.impact, step)
            cross = lags @ covariance
            covariance[:, count:, count:] = covariance[:, :-count, :-count].copy()
            covariance[:, :count, count:] = cross[..., :-count]
            covariance[:, count:, :count] = cross[..., :-count].mT
            newest = cross @ lags.mT + impact @ impact.mT
            # Any asymmetry from rounding would grow without limit, even in a stable system.
            covariance[:, :count, :count] = (newest + newest.mT) / 2
            variances[:, step] = np.diagonal(covariance, axis1=1, axis2=2)[:, :count]
            with_totals = np.concatenate([lags @ with_totals, with_totals[:, :-count]], axis=1)
            for number, (at, stride, unit) in enumerate(sums):
                with_total = with_totals[..., number * longest + step % stride]
                before = variances[:, step - stride, at] if step >= stride else 0
                added = variances[:, step, at] + 2 * with_total[:, at]
                variances[:, step, at] = before + unit**2 * added
                with_total += covariance[..., at]
        return variances

    def effects(self, shocks: Array) -> Array:
        """What columns of shocks, (sample, step, shock, column), add to the path."""
        return propagate(self.lags, self.impact @ shocks)

    def shocks_behind(self, errors: Array) -> Array:
        """The first n shocks that give columns of errors, (sample, step or 1, n, column)."""
        count = errors.shape[-2]
        return np.linalg.solve(self.impact[..., :count, :count], errors)

    def loadings(self, weights: Array) -> Array:
        """How linear combinations of the path load on each shock.

        `weights` is (combination, step, series); later steps and series may be left off. The result
        is (sample or 1, combination, step, shock), from one pass backward in time.
        """
        (count, size), samples = self.lags.shape[-2:], max(len(self.lags), len(self.impact))
        carried = np.zeros((1, len(weights), size))
        result = np.empty((samples, *weights.shape[:2], self.impact.shape[-1]))
        for step in range(weights.shape[1] - 1, -1, -1):
            carried[..., : weights.shape[2]] += weights[:, step]
            result[:, :, step] = carried[..., :count] @ at_step(self.impact, step)
            earlier = carried[..., :count] @ at_step(self.lags, step)
            earlier[..., :-count] += carried[..., count:]
            carried = earlier
        return result

    def covariance(self, weights: Array) -> Array:
        """The covariance of the combinations in `loadings`, (sample or 1, combination, other)."""
        parts = []
        for rows in blocks(self.samples, len(weights) * weights.shape[1] * self.shock_count):
            loadings = self.part(rows).loadings(weights)
            loadings = loadings.reshape(*loadings.shape[:2], -1)
            parts.append(loadings @ loadings.mT)
        return np.concatenate(parts)


def _times(matrices: Array, vectors: Array) -> Array:
    """BLAS is the quicker for all but tiny matrices."""
    if matrices.shape[-2] * matrices.shape[-1] < 200:
        return np.einsum("...ij,...j->...i", matrices, vectors)
    return (matrices @ vectors[..., None])[..., 0]


def applied(impact: Array, shocks: Array) -> Array:
    """Matrices, (sample, step, N, shock), times `shocks`, (sample, step, shock)."""
    if impact.shape[1] == 1:
        return shocks @ impact[:, 0].astype(float, copy=False).mT
    return _times(impact[:, : shocks.shape[1]], shocks)


def squared_responses(lags: Array, impact: Array, horizon: int, sums: Sequence[Sum] = ()) -> Array:
    """Summed over shocks, (sample, step, N), for matrices that have no axis of steps."""
    (count, size), samples = lags.shape[-2:], max(len(lags), len(impact))
    squares = np.empty((samples, horizon, count))
    for rows in blocks(samples, (horizon * count + size) * max(count, impact.shape[-1]), IN_CACHE):
        slopes = samples_of(lags, rows).astype(float, copy=False)
        responses = np.empty((len(squares[rows]), horizon * count, impact.shape[-1]))
        responses[:, -count:] = samples_of(impact, rows)  # newest first
        for end in range((horizon - 1) * count, 0, -count):
            earlier = responses[:, end : end + size]
            np.matmul(slopes[..., : earlier.shape[1]], earlier, out=responses[:, end - count : end])
        in_order = summed(responses.reshape(len(responses), horizon, count, -1)[:, ::-1], sums)
        squares[rows] = np.einsum("...j,...j->...", in_order, in_order)
    return squares


def samples_of(array: Array, rows: slice) -> Array:
    """Some samples of an array whose sample axis may have length 1."""
    return array if len(array) == 1 else array[rows]


def at_step(array: Array, step: int) -> Array:
    """One step of a (sample, step, ...) array whose step axis may have length 1."""
    return array[:, min(step, array.shape[1] - 1)]


def propagate(lags: Array, inputs: Array, initial: Array | None = None) -> Array:
    """Run x[h] = lags[h] (x[h-1], ..., x[h-p]) + inputs[h] for several columns at once.

    `lags` is (sample, step or 1, N, N p) and `inputs` is (sample, step, N, column), like the
    result. `initial` is (N p, column), newest first, and 0 by default.
    """
    samples, steps, count, columns = inputs.shape
    size = lags.shape[-1]
    # Newest first, so that the lags of each step are one slice.
    values = np.zeros((samples, steps * count + size, columns))
    if initial is not None:
        values[:, -size:] = initial
    for step in range(steps):
        end = (steps - step) * count
        values[:, end - count : end] = at_step(lags, step) @ values[:, end : end + size]
        values[:, end - count : end] += inputs[:, step]
    return values[:, :-size].reshape(inputs.shape)[:, ::-1]
