"""The weights of a price index's components, and the dates at which it is linked."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.dates import periods_per_year
from fancast.data.frames import require_columns
from fancast.errors import InputError, warn
from fancast.forecasting.dynamics import Array

_FORM = (
    "weights must be a table of numbers, with a column for each component and a row for each "
    "year, such as 2024, or for each month from which they apply, such as '2024-02'."
)

_QUARTERLY = (
    "chain_link links quarterly rows at the fourth quarter, which only approximates an index that "
    "is linked in December. With months, rolling_mean(3).annual_growth() gives quarters exactly."
)


@dataclass(frozen=True, eq=False)
class Basket:
    """Shares that add to one, dated by the January or February from which they apply."""

    shares: pd.DataFrame
    january_link: bool
    quiet: bool = False  #: for a backtest's origin, where the last weights are always carried on
    said: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, names: Sequence[str], weights: Any, january_link: bool | None) -> Self:
        """Check the arguments of `chain_link`."""
        try:
            table = pd.DataFrame(weights)
            starts = [pd.Period(str(label)).asfreq("M", "start") for label in table.index]
        except (AttributeError, TypeError, ValueError):
            raise InputError(_FORM) from None
        require_columns(map(str, table.columns), names, "the columns of weights")
        table = table.rename(columns=str)[list(names)].apply(pd.to_numeric, errors="coerce")
        table = table.set_axis(pd.PeriodIndex(starts, freq="M")).sort_index().astype(float)
        if table.empty or table.index.has_duplicates or table.columns.has_duplicates:
            raise InputError(f"{_FORM} Give each once.")
        usable = (np.isfinite(table) & (table >= 0)).all(axis=1) & (table > 0).any(axis=1)
        for date in table.index[~usable][:1]:
            raise InputError(f"The weights for {date} must be numbers from 0 up, and not all 0.")
        years = table.index.year
        for year in sorted(set(range(years[0], years[-1])) - set(years))[:1]:
            raise InputError(f"weights has no row for {year}. Give every year up to the last.")
        changes = table.index[1:][(table.diff().iloc[1:] != 0).any(axis=1)]
        for date in changes[changes.month > 2][:1]:
            raise InputError(
                f"The weights change in {date}, and an index takes new ones only in January or "
                "February. Label each row by its year, or by the first month in which it applies."
            )
        february = bool((changes.month == 2).any())
        if february and january_link is False:
            raise InputError("Weights that change in February need january_link=True.")
        table = table.rename({table.index[0]: pd.Period(year=years[0], month=1, freq="M")})
        table = table[(table.index.month <= 2) | ~years.duplicated()]
        return cls(table.div(table.sum(axis=1), axis=0), february or bool(january_link))

    @property
    def last_year(self) -> int:
        """The last that has weights of its own."""
        return int(self.shares.index[-1].year)

    def base(self, like: pd.PeriodIndex) -> pd.Period:
        """The first link: the last date before there are weights."""
        return (self.shares.index[0] - 1).asfreq(like.freq)

    def known_at(self, origin: pd.Period) -> Self:
        """Without the weights that apply only after `origin`."""
        count = self.shares.index.searchsorted(origin.asfreq("M", "end"), side="right")
        return replace(self, shares=self.shares.iloc[: max(count, 1)], quiet=True)

    def warn_once(self, dates: pd.PeriodIndex) -> None:
        """Say what an index on these dates assumes, unless that has been said."""
        notes = []
        if dates[-1].year > self.last_year:
            notes.append(f"The weights end in {self.last_year}, and are carried forward.")
        if periods_per_year(dates) == 4:
            notes.append(_QUARTERLY)
        for note in notes:
            if not self.quiet and note not in self.said:
                self.said.add(note)
                warn(note)

    def weights(self, dates: pd.PeriodIndex) -> Array:
        """(date, component): those of each date's last month. Later years repeat the last."""
        months = dates.asfreq("M", "end")
        beyond = 12 * np.maximum(months.year - self.last_year, 0)
        rows = np.searchsorted(self.shares.index.asi8, months.asi8 - beyond, side="right") - 1
        return self.shares.to_numpy()[rows]

    def since_link(self, dates: pd.PeriodIndex) -> NDArray[np.int_]:
        """How many dates before each one its link is. Quarters are linked at the fourth."""
        if periods_per_year(dates) == 4:
            return np.asarray(dates.quarter)
        months = np.asarray(dates.month)
        return np.maximum(months - 1, 1) if self.january_link else months
