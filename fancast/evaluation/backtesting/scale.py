"""The frequency at which a backtest scores, which may be lower than that of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError, require_choice
from fancast.forecasting.aggregation import checked_ways, lowered
from fancast.forecasting.forecast import Forecast


def require_lower(name: str, freq: str, dates: pd.PeriodIndex) -> None:
    """Refuse `freq` unless it is quarters of months, or years of either."""
    require_choice(name, freq, ("Y", "Q"))
    if periods_per_year(dates) not in (4, 12) or periods_per_year(dates) < PER_YEAR[freq]:
        raise InputError(
            f"{name}={freq!r} does not suit data at frequency {dates.freqstr}. Months make "
            "quarters, and either make years."
        )


@dataclass(frozen=True)
class Scale:
    """The arguments of `Forecast.to_frequency`. With no `freq`, every method changes nothing."""

    freq: str | None
    ways: Mapping[str, str]
    quarterly: tuple[str, ...]  #: columns of monthly rows that hold a quarter's value in its last

    @classmethod
    def of(cls, data: pd.DataFrame, freq: str | None, how: str | Mapping[str, str]) -> Self:
        """Check `backtest`'s arguments."""
        if freq is not None:
            require_lower("freq", freq, data.index)
        if freq is None or PER_YEAR[freq] == periods_per_year(data.index):
            if how != "mean":
                raise InputError("how needs a freq= that is lower than that of the data.")
            return cls(None, {}, ())
        quarterly = tuple(name for name in data if is_quarterly(data[name]))
        return cls(freq, checked_ways(how, list(data.columns)), quarterly)

    def step_zero(self, origin: pd.Period) -> pd.Period:
        """The last period that is over at `origin`."""
        return origin if self.freq is None else (origin + 1).asfreq(self.freq, "end") - 1

    def horizon(self, origin: pd.Period, step: int) -> int:
        """How many of the data's dates a forecast needs, to reach `step`, or at least step 1."""
        if self.freq is None:
            return max(step, 1)
        end = (self.step_zero(origin) + max(step, 1)).asfreq(origin.freq, "end")
        return end.ordinal - origin.ordinal

    def floors(self, floors: Mapping[str, float]) -> dict[str, float]:
        """Those that also bound a period's value."""
        return {k: v for k, v in floors.items() if self.ways.get(k, "mean") in ("mean", "last")}

    def data(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Every period that `frame` touches, with NaN unless it has all that a value needs."""
        if self.freq is None or periods_per_year(frame.index) == PER_YEAR[self.freq]:
            return frame
        periods = frame.index.asfreq(self.freq, "end").unique()
        columns = {}
        for name, series in frame.items():
            way = self.ways.get(name, "mean")
            if name in self.quarterly:
                quarters = frame.index.asfreq("Q").unique()
                series = pd.Series(lowered(series, quarters, "last"), quarters)
            same = series.index.freq == periods.freq
            columns[name] = series.to_numpy() if same else lowered(series, periods, way)
        return pd.DataFrame(columns, periods)

    def forecast(self, forecast: Forecast, periods: int) -> Forecast:
        """`Forecast.to_frequency`, with only about `periods` of history, which is much quicker."""
        if self.freq is None or periods_per_year(forecast.dates) == PER_YEAR[self.freq]:
            return forecast
        history = forecast.history
        first = (self.step_zero(history.index[-1]) - periods - 1).asfreq(history.index.freq, "s")
        for _, series in history.items():  # a late series must still show how often it is seen
            first = min([first, *series.dropna().index[-4:]])
        ways = {name: self.ways.get(name, "mean") for name in forecast.variables}
        return replace(forecast, history=history.loc[first:]).to_frequency(self.freq, ways)
