"""What a backtest's forecasts are scored against, and when each value became known."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import dated_frame
from fancast.data.frequency import repeated_quarters, unrepeated
from fancast.errors import InputError, require_choice
from fancast.evaluation.backtesting.scale import Scale
from fancast.evaluation.backtesting.timeline import Timeline
from fancast.evaluation.scoring.scores import realised
from fancast.forecasting.expressions import Expression

type Floors = frozenset[tuple[str, float]]


class Outturns:
    """The values of expressions at the `steps` that are scored. `final` is the latest data."""

    def __init__(
        self,
        timeline: Timeline,
        final: pd.DataFrame,
        outturns: Any,
        scale: Scale,
        steps: Sequence[int],
    ) -> None:
        self.timeline, self.scale, self.steps = timeline, scale, steps
        self.first_releases = isinstance(outturns, str) and outturns == "first"
        if isinstance(outturns, str):
            require_choice("outturns", outturns, ("latest", "first"))
        else:
            final = dated_frame(outturns)
            final = unrepeated(final, repeated_quarters(final))
        self.final, last = final, timeline.releases[-1]
        if final.index.freq not in (last.freq, scale.step_zero(last).freq):
            raise InputError("The outturns must have the frequency of the data, or that of freq=.")
        ends = final.index.asfreq(last.freq, "end")
        timeline.extend(ends)
        self.last = ends[-1] - int(steps[0] > 0)  #: the last origin that can have an outturn
        self._data = lru_cache(maxsize=128)(self._scored)
        self.dates = lru_cache(maxsize=2)(self._dates)

    def _dates(self, origin: pd.Period) -> dict[int, pd.Period]:
        """The date of every step from the first that is scored to the last, and of step 1."""
        first, last = min(self.steps[0], 1), max(self.steps[-1], 1)
        if self.scale.freq is not None:
            return {step: self.scale.step_zero(origin) + step for step in range(first, last + 1)}
        past = self.timeline.calendar[self.timeline.calendar <= origin]
        if len(past) < 1 - first:
            raise InputError(f"Horizon {first} from {origin} is before the start of the data.")
        dates = past[len(past) + first - 1 :].append(self.timeline.ahead(origin, last))
        return dict(enumerate(dates, first))

    def _scored(self, release: pd.Period | None, floors: Floors) -> pd.DataFrame:
        data = self.final if release is None else self.timeline.known(release)
        fine = data.index.freq == self.timeline.releases.freq
        if bounds := dict(floors) if fine else self.scale.floors(dict(floors)):
            data = data.clip(pd.DataFrame(bounds, data.index).reindex_like(data))
        return self.scale.data(data)

    def at(
        self,
        release: pd.Period | None,
        expression: Expression,
        origin: pd.Period,
        floors: Floors = frozenset(),
    ) -> dict[int, float]:
        """An expression by step from `origin`, in the data of `release` or the final ones."""
        dates, zero = self.dates(origin), self.scale.step_zero(origin)
        data, index = self._data(release, floors), pd.PeriodIndex(list(dates.values()))
        if nowcasts := 1 - min(dates):
            data = data.reindex(data.index.union(index[:nowcasts]))
        values = realised(expression, data, zero, index, nowcasts)
        return dict(zip(dates, values.tolist(), strict=True))

    def last_known(self, expression: Expression, origin: pd.Period) -> pd.Period:
        """The last date to which all of an expression's series had been published at `origin`."""
        zero, data = self.scale.step_zero(origin), self._data(origin, frozenset())
        ends = (data[name].last_valid_index() for name in expression.variables if name in data)
        return min([zero, *filter(None, ends)])

    def open_steps(self, expression: Expression, origin: pd.Period) -> list[int]:
        """The steps, less any nowcast whose value had been published."""
        known = self.at(origin, expression, origin) if self.steps[0] < 1 else {}
        return [step for step in self.steps if step > 0 or np.isnan(known[step])]

    def first_release(
        self, expression: Expression, origin: pd.Period, step: int, floors: Floors = frozenset()
    ) -> tuple[pd.Period | None, float]:
        """The first origin whose data settle an expression at a step, and its value there.

        A series that is published late first appears after the vintage that reaches its date.
        """
        dates = self.dates(origin)
        first, last = (dates[at].asfreq(origin.freq, "end") for at in (step, max(dates)))
        for release in self.timeline.publishing(max(first, origin), last):
            if not np.isnan(value := self.at(release, expression, origin, floors)[step]):
                return release, value
        return None, np.nan

    def of(
        self, expressions: Mapping[str, Expression], origin: pd.Period, floors: Floors
    ) -> dict[tuple[str, int], float]:
        """What forecasts from `origin` are scored against, by name and step, where it is known."""
        found: dict[tuple[str, int], float] = {}
        for name, each in expressions.items():
            steps = self.open_steps(each, origin)
            if self.first_releases:
                values = {step: self.first_release(each, origin, step, floors)[1] for step in steps}
            else:
                values = self.at(None, each, origin, floors)
            found |= {(name, step): values[step] for step in steps if not np.isnan(values[step])}
        return found
