"""What was known at each origin of a backtest."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd

from fancast.data.dates import future_dates, locate
from fancast.data.frames import dated_frame, ragged_rows, require_columns
from fancast.data.frequency import repeated_quarters, unrepeated
from fancast.errors import InputError, require_count, warn
from fancast.evaluation.backtesting.scale import require_lower
from fancast.forecasting.checks import quoted

type Transform = Callable[[pd.DataFrame], pd.DataFrame | pd.Series]


def _when_known(data: pd.DataFrame, exog: Collection[str]) -> pd.DataFrame:
    """`data` with no quarter's value before its end. The `exog` columns hold it until the next."""
    names = repeated_quarters(data)
    once = unrepeated(data, names)
    return once.assign(**{n: once[n].ffill().fillna(data[n]) for n in names if n in exog})


class Timeline:
    """One data set cut at each origin, or a vintage for each. See `backtest` for the arguments."""

    def __init__(
        self,
        data: Any,
        transform: Transform | None,
        window: int | None,
        lags: Mapping[str, int] | None = None,
        exog: Collection[str] = (),
    ) -> None:
        if transform is not None and not callable(transform):
            raise InputError("transform must be a function from a frame to a frame.")
        self.transform = transform
        self.window = None if window is None else require_count("window", window, 2)
        self.vintages: dict[pd.Period, pd.DataFrame] = {}
        if isinstance(data, Mapping | list | tuple):
            for frame in map(dated_frame, data.values() if isinstance(data, Mapping) else data):
                if frame.index[-1] in self.vintages:
                    raise InputError(
                        f"Two vintages end at {frame.index[-1]}. Keep one for each origin, and "
                        "drop any empty rows that only pad a vintage to the length of the others."
                    )
                self.vintages[frame.index[-1]] = frame
            if len({date.freq for date in self.vintages}) != 1:
                raise InputError("Give at least one vintage, and all at the same frequency.")
            self.releases = pd.PeriodIndex(sorted(self.vintages))
            self.latest = self.vintages[self.releases[-1]]
        else:
            self.latest = dated_frame(data)
            self.releases = self.latest.index
        if repeated := repeated_quarters(self.latest):
            warn(f"Taken as quarterly, and known from each quarter's end: {quoted(repeated)}.")
            self.latest = _when_known(self.latest, exog)
            self.vintages = {at: _when_known(frame, exog) for at, frame in self.vintages.items()}
        self.lags = {} if lags is None else self._checked(lags)
        self.known = lru_cache(maxsize=64)(self._known)
        self.calendar = self.releases
        self.extend(self.latest.index)

    def _checked(self, lags: Mapping[str, int]) -> dict[str, int]:
        if not isinstance(lags, Mapping):
            raise InputError(f"publication_lags must be a dict like {{'gdp': 1}}, not {lags!r}.")
        if lags and self.vintages:
            raise InputError(
                "Vintages already hold only what had been published. Leave out publication_lags, "
                "or give one frame."
            )
        require_columns(self.latest.columns, lags, "the data, though publication_lags names it")
        return {
            name: require_count(f"The publication lag of {name!r}", lag, 0, len(self.latest) - 1)
            for name, lag in lags.items()
        }

    def extend(self, dates: pd.PeriodIndex) -> None:
        """Add dates to the calendar, which skips none unless the data are daily."""
        self.calendar = self.calendar.union(dates)
        if self.calendar.freqstr != "D":
            self.calendar = pd.period_range(self.calendar[0], self.calendar[-1])

    def origins(self, start: object, end: object, last: pd.Period, chosen: Any) -> pd.PeriodIndex:
        """The origins from `start` to `end`, or else `last`; or those that are `chosen`."""
        first = self.calendar[locate(self.calendar, start, "the data")]
        if end is not None:
            last = self.calendar[locate(self.calendar, end, "the data")]
        found = self.releases[(self.releases >= first) & (self.releases <= last)]
        if found.empty:
            raise InputError(
                f"There is no origin from {first} to {last}. An origin is the last date that a "
                "forecast may use, so start must come before the end of the data."
            )
        if chosen is None:
            return found
        if isinstance(chosen, str) or not isinstance(chosen, Iterable):
            require_lower("origins", chosen, found)
            found = found[found.asfreq(chosen, "end") != (found + 1).asfreq(chosen, "end")]
        else:
            what = "the dates at which the data end" if self.vintages else "the data"
            dates = [self.releases[locate(self.releases, date, what)] for date in chosen]
            found = found[found.isin(dates)]
        if found.empty:
            raise InputError(f"None of the origins from {first} to {last} is among origins=.")
        return found

    def _known(self, origin: pd.Period) -> pd.DataFrame:
        """The data as they could have been prepared at `origin`."""
        raw = self.vintages[origin] if self.vintages else self.latest.loc[:origin]
        published = {k: raw[k].iloc[: max(0, len(raw) - lag)] for k, lag in self.lags.items()}
        return self.prepared(raw.assign(**published) if published else raw)

    def prepared(self, raw: pd.DataFrame) -> pd.DataFrame:
        """The result of `transform`, on the same last date."""
        if self.transform is None:
            return raw
        prepared = dated_frame(self.transform(raw.copy()))
        if prepared.index[-1] in raw.index[-1 - ragged_rows(raw) : -1]:  # it dropped a ragged edge
            return prepared.reindex(prepared.index.union(raw.loc[prepared.index[-1] :].index))
        if prepared.index[-1] != raw.index[-1]:
            raise InputError(
                f"Given data to {raw.index[-1]}, transform returned data to {prepared.index[-1]}. "
                "It must keep the frequency and the last date."
            )
        return prepared

    def sample(self, origin: pd.Period) -> pd.DataFrame:
        """The rows that a model is fitted to at `origin`."""
        known = self.known(origin)
        return known if self.window is None else known.iloc[-self.window :]

    def ahead(self, origin: pd.Period, horizon: int) -> pd.PeriodIndex:
        """The dates of the steps after `origin`: for daily data, those that actually followed."""
        later = self.calendar[self.calendar > origin][:horizon]
        return later.append(future_dates(self.calendar, horizon))[:horizon]

    def publishing(self, first: pd.Period, last: pd.Period) -> pd.PeriodIndex:
        """The releases from `first` on that could add to what is known of the dates to `last`."""
        start, stop = self.releases.searchsorted(first), self.releases.searchsorted(last, "right")
        if self.vintages or self.transform:
            return self.releases[start:]
        return self.releases[start : stop + max(self.lags.values(), default=0)]
