"""What a forecast knows of each variable apart from its paths, which every operation keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fancast.data.frequency import is_quarterly
from fancast.forecasting.aggregation import lowered


class Bound(NamedTuple):
    """What holds one model's paths of a variable up."""

    positive: bool = False
    floor: pd.Series | None = None  #: by date, at the dates that have one
    soft_floor: pd.Series | None = None  #: likewise: one that the paths may fall a little below


class Condition(NamedTuple):
    """An assumption about the mean over `dates`, or about its growth on `lag` dates earlier."""

    dates: tuple[pd.Period, ...]
    lag: int = 0


def highest(floors: Iterable[pd.Series | None]) -> pd.Series | None:
    """The highest finite floor at each date that has any."""
    finite = [floor[np.isfinite(floor)] for floor in floors if floor is not None]
    if not any(map(len, finite)):
        return None
    return finite[0] if len(finite) == 1 else pd.concat(finite).groupby(level=0).max()


@dataclass(frozen=True, eq=False)
class Description:
    """One variable of a forecast.

    Attributes
    ----------
    level : bool
        Whether it is a level, such as a price index, whose growth is what people read.
    bounds : tuple of Bound
        One, or for a pool one for each ``member``.
    conditions : tuple of Condition
        What was assumed of it. Those on which all paths agree are exact.
    risk : bool
        Whether its model lets it move the variances, which weights on the paths cannot do.
    """

    level: bool = False
    bounds: tuple[Bound, ...] = (Bound(),)
    conditions: tuple[Condition, ...] = ()
    risk: bool = False

    @property
    def positive(self) -> bool:
        """Whether every path stays above zero."""
        return all(bound.positive for bound in self.bounds)

    @property
    def floor(self) -> pd.Series | None:
        """The highest of the members' floors, soft or not, at the dates that have one."""
        return highest([self.firm_floor, *(bound.soft_floor for bound in self.bounds)])

    @property
    def firm_floor(self) -> pd.Series | None:
        """The same without the soft ones."""
        return highest(bound.floor for bound in self.bounds)

    @classmethod
    def pooled(cls, members: Sequence[Self], counts: Sequence[int]) -> Self:
        """The description in a pool of forecasts, whose paths come from `counts` members each."""
        pairs = zip(members, counts, strict=True)
        return cls(
            any(each.level for each in members),
            tuple(bound for each, count in pairs for bound in each.bounds[:count]),
            tuple(sorted({condition for each in members for condition in each.conditions})),
            any(each.risk for each in members),
        )

    def floored(self, floor: pd.Series | None) -> Self:
        """The description of paths that have all been raised to `floor`."""
        bounds = (bound._replace(floor=highest([bound.floor, floor])) for bound in self.bounds)
        return replace(self, bounds=tuple(bounds))

    def at_frequency(self, history: pd.Series, periods: pd.PeriodIndex, way: str) -> Self:
        """The description after `aggregate`. Each `way` rises with every value, so floors hold."""

        def coarse_floor(floor: pd.Series | None) -> pd.Series | None:
            if floor is None:
                return None
            if is_quarterly(history):
                quarters = pd.period_range(*floor.index[[0, -1]].asfreq("Q"))
                floor = pd.Series(lowered(floor, quarters, "last"), quarters)
            if floor.index.freq != periods.freq:
                floor = pd.Series(lowered(floor, periods, way), periods)
            return highest([floor])

        def coarse_condition(condition: Condition) -> Condition:
            dates = sorted({date.asfreq(periods.freq) for date in condition.dates})
            base = (condition.dates[-1] - condition.lag).asfreq(periods.freq)
            return Condition(tuple(dates), (dates[-1] - base).n)

        return replace(
            self,
            bounds=tuple(
                Bound(positive, *map(coarse_floor, floors)) for positive, *floors in self.bounds
            ),
            conditions=tuple(sorted(set(map(coarse_condition, self.conditions)))),
        )

    def to_plain(self) -> dict[str, Any]:
        """For JSON, with each date as its ordinal."""

        def plain(floor: pd.Series | None) -> list[Any] | None:
            return None if floor is None else [floor.index.asi8.tolist(), floor.tolist()]

        return {
            "level": self.level,
            "bounds": [[positive, *map(plain, floors)] for positive, *floors in self.bounds],
            "conditions": [[[x.ordinal for x in dates], lag] for dates, lag in self.conditions],
            "risk": self.risk,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any], freq: Any) -> Self:
        """The inverse of `to_plain`."""

        def dated(ordinals: list[int]) -> pd.PeriodIndex:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)

        bounds = (
            Bound(positive, *(floor and pd.Series(floor[1], dated(floor[0])) for floor in floors))
            for positive, *floors in plain["bounds"]
        )
        conditions = (Condition(tuple(dated(dates)), lag) for dates, lag in plain["conditions"])
        return cls(plain["level"], tuple(bounds), tuple(conditions), plain.get("risk", False))
