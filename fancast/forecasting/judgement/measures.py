"""What a condition measures: a value, an average over a quarter or a year, or the growth of one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from fancast.forecasting.dynamics import Array


class Measure(NamedTuple):
    """A variable's mean over some steps, or its percentage change on the same steps `lag` earlier.

    Step 0 is the forecast's first, and earlier ones are history.
    """

    label: str
    variable: int
    steps: tuple[int, ...]
    lag: int = 0

    @property
    def plain(self) -> bool:
        """Whether it is one value of the variable."""
        return len(self.steps) == 1 and not self.lag


class Gauge:
    """Measures as functions of a linear system's paths x, in which some variables are logs.

    A measure of such a variable is taken in logs. Any other's growth is its mean less the wanted
    multiple of the earlier one. Each is then linear in x, but for an average of logs or of values
    with a floor, which is nearly so.

    `past` gives a variable's last values in its own units, (sample or 1, count), and `floors` is
    (step, variable).
    """

    def __init__(
        self,
        measures: Sequence[Measure],
        values: Array,
        logged: NDArray[np.bool_],
        floors: Array,
        past: Callable[[int, int], Array],
    ) -> None:
        self._measures, self._logged, self._floors = measures, logged, floors
        growth = np.array([each.lag > 0 for each in measures])
        self._multiples = np.where(growth, 1 + values / 100, 0.0)
        least = int(growth.any())  # `size` reads the last value
        self._reach = max(least, *(each.lag - each.steps[0] for each in measures))
        self._past = {}
        for at in {each.variable for each in measures}:
            known = past(at, self._reach) if self._reach else np.empty((1, 0))
            self._past[at] = np.log(known) if logged[at] else known
        #: Whether any measure is not linear in x.
        self.curved = any(
            len(each.steps) > 1
            and (logged[each.variable] or np.isfinite(floors[:, each.variable]).any())
            for each in measures
        )

    def weights(self, width: int) -> Array:
        """The linear part of each measure, (measure, step, series)."""
        last = max(each.steps[-1] for each in self._measures)
        weights = np.zeros((len(self._measures), self._reach + last + 1, width))
        for row, each, multiple in zip(weights, self._measures, self._multiples, strict=True):
            steps = self._reach + np.array(each.steps)
            row[steps, each.variable] += 1 / len(steps)
            if each.lag:
                base = 1 if self._logged[each.variable] else multiple
                row[steps - each.lag, each.variable] -= base / len(steps)
        return weights[:, self._reach :]

    def read(self, paths: Array, rows: slice, floored: bool = False) -> Array:
        """Each measure, (sample, measure), on the `paths` of some `rows` of the samples."""
        whole = {}
        for at, past in self._past.items():
            past = past if len(past) == 1 else past[rows]
            whole[at] = np.hstack(
                [np.broadcast_to(past, (len(paths), self._reach)), paths[..., at]]
            )
        readings = np.empty((len(paths), len(self._measures)))
        for column, (each, multiple) in enumerate(
            zip(self._measures, self._multiples, strict=True)
        ):
            values, steps = whole[each.variable], self._reach + np.array(each.steps)
            if self._logged[each.variable]:
                now = logsumexp(values[:, steps], axis=1)
                base = logsumexp(values[:, steps - each.lag], axis=1)
                readings[:, column] = now - (base if each.lag else np.log(len(steps)))
                continue
            if floored and not each.plain:
                least = np.concatenate(
                    [np.full(self._reach, -np.inf), self._floors[:, each.variable]]
                )
                values = np.maximum(values, least)
            base = multiple * values[:, steps - each.lag].mean(axis=1)
            readings[:, column] = values[:, steps].mean(axis=1) - base
        return readings

    def size(self, measure: Measure) -> float:
        """The typical last value of a measure's variable, which turns its growth into a change."""
        return float(np.nanmedian(self._past[measure.variable][:, -1]))
