"""What was done to published series before a family saw them, and the way back.

For a column y, let x be log y if it is `logged`, or else y. Let a = x - s, where s is its seasonal
component. The family models a, or for a `differenced` column its change at an annual rate, which
is in percent if it is logged.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.seasons import carried_on
from fancast.errors import InputError
from fancast.forecasting.checks import first_few
from fancast.forecasting.description import Bound, Description
from fancast.models.components.floors import Floors, describe_floor, floor_table
from fancast.models.contract.specification import decode, encode
from fancast.saving.netcdf import array_to_frame, dates_as_periods, dates_as_text, frame_to_array

_FRAMES = ("published", "seasons")
GROWTH = "growth, % at an annual rate"


@dataclass(frozen=True, eq=False)
class Preparation:
    """The choices that were made for one data set. With only `published`, it changes nothing."""

    published: pd.DataFrame  #: the columns that the model uses, in their own units
    model: Any = None  #: the model for the prepared data, with nothing left to choose
    levels: tuple[str, ...] = ()  #: the columns whose growth is what people read
    differenced: tuple[str, ...] = ()
    logged: tuple[str, ...] = ()
    #: s for the columns that have one, to a year beyond the data. That year then repeats.
    seasons: pd.DataFrame | None = None
    found_seasons: bool = False  #: whether those columns were chosen from the data
    floors: Floors = field(default_factory=dict)
    own_floors: bool = True  #: whether the user gave them; others yield to a condition
    quarterly: Mapping[str, str] = field(default_factory=dict)
    surveys: Mapping[str, str] = field(default_factory=dict)  #: see `Roles`
    #: By column, what was chosen from the data, and why.
    reasons: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: Choices that concern no single column, as sentences.
    remarks: tuple[str, ...] = ()

    def stride(self, name: str) -> int:
        """How many rows lie between a column's values."""
        return 3 if name in self.quarterly else 1

    def multiple(self, name: str) -> float:
        """What turns a change in a differenced column's a into what the family models."""
        per_year = periods_per_year(self.published.index) / self.stride(name)
        return per_year * (100 if name in self.logged else 1)

    def season(self, name: str, dates: pd.PeriodIndex) -> Array:
        """s at any dates from the first of the data."""
        if self.seasons is None or name not in self.seasons:
            return np.zeros(len(dates))
        rows = dates.asi8 - self.seasons.index[0].ordinal
        return carried_on(self.seasons[name].to_numpy(), rows, periods_per_year(dates))

    def adjusted(self, series: pd.Series) -> pd.Series:
        """a, from a column in its own units."""
        if (name := series.name) in self.logged:
            for date in series.index[series <= 0][:1]:
                raise InputError(
                    f"{name!r} is not above zero at {date}, so it has no log. For a series that "
                    "can reach its bound, use floors=; for one that can pass it, neither."
                )
            series = np.log(series)
        return series - self.season(name, series.index)

    def modelled(self, published: pd.DataFrame) -> pd.DataFrame:
        """What the family models, from columns in their own units."""
        columns = {}
        for name, series in published.items():
            if name in self.surveys:
                if self.surveys[name] in self.logged and self.surveys[name] not in self.differenced:
                    _require_positive(series, self.surveys[name])
                columns[name] = self.to_trend(self.surveys[name], series)
            elif name in self.differenced:
                columns[name] = self.multiple(name) * self.adjusted(series).diff(self.stride(name))
            else:
                columns[name] = self.adjusted(series)
        return pd.DataFrame(columns, published.index)

    def to_trend(self, name: str, values: Any) -> Any:
        """A trend or a steady state in the family's terms. A level's is given as annual growth."""
        if name not in self.logged:
            return values
        return 100 * np.log1p(values / 100) if name in self.differenced else np.log(values)

    def from_trend(self, name: str, values: Any) -> Any:
        """The inverse of `to_trend`."""
        if name not in self.logged:
            return values
        return 100 * np.expm1(values / 100) if name in self.differenced else np.exp(values)

    def unit(self, name: str) -> str:
        """What `from_trend` is measured in, if that is not the column's own units."""
        if name not in self.differenced:
            return ""
        return GROWTH if name in self.logged else "change at an annual rate"

    def slope(self, name: str, date: pd.Period) -> float:
        """What a unit more of what the family models adds to a column, at its value by `date`."""
        level = self.published[name].loc[:date].dropna().iloc[-1] if name in self.logged else 1.0
        if name not in self.differenced:
            return float(level)
        return float(level / (self.multiple(name) * self.stride(name)))

    def log_jacobian(self, observed: pd.DataFrame) -> pd.DataFrame:
        """What turns the log density of each modelled value into that of the published one."""
        terms = pd.DataFrame(0.0, observed.index, observed.columns)
        for name in observed:
            if name in self.logged:
                terms[name] -= np.log(self.published[name])
            if name in self.differenced:
                terms[name] += np.log(self.multiple(name))
        return terms.where(observed.notna(), 0.0)

    def history(self, modelled: pd.DataFrame) -> pd.DataFrame:
        """The published values behind some rows and columns of `modelled`."""
        reach = max((self.stride(n) for n in modelled if n in self.differenced), default=0)
        first = max(0, self.published.index.get_loc(modelled.index[0]) - reach)
        return self.published[modelled.columns].iloc[first:].loc[: modelled.index[-1]]

    def floor_table(self, history: pd.DataFrame, future: pd.PeriodIndex) -> pd.DataFrame | None:
        """The floors over the dates of `history` and then `future`, if there are any."""
        if not self.floors:
            return None
        return floor_table(self.floors, history.index.append(future), list(history.columns))

    def off_floor(self, series: pd.Series) -> pd.Series:
        """A column without the values at its floor, which say nothing of how far it moves."""
        if (name := series.name) not in self.floors:
            return series
        return series.mask(
            series <= floor_table({name: self.floors[name]}, series.index, [name])[name]
        )

    def _treatments(self, name: str) -> Iterator[str]:
        if name in self.surveys:
            yield f"anchor of {self.surveys[name]}"
        if name in self.differenced:
            yield "growth" if name in self.logged else "changes"
        elif name in self.logged:
            yield "logs"
        if self._seasonal(name):
            yield "seasonal"
        if name in self.floors:
            yield f"floor {describe_floor(self.floors[name])}"
        if name in self.quarterly:
            yield f"quarterly {self.quarterly[name]}"

    def _seasonal(self, name: str) -> bool:
        own_terms = self.model is not None and self.model.seasonal is True
        own_terms = own_terms and name not in (*self.model.exog, *self.surveys)
        return own_terms or (self.seasons is not None and name in self.seasons)

    def descriptions(self, names: Iterable[str]) -> dict[str, Description]:
        """What a forecast knows of some series, before any floors or conditions."""
        return {
            name: Description(name in self.levels, (Bound(name in self.logged),)) for name in names
        }

    def table(self) -> pd.DataFrame:
        """See `Fit.series`."""
        names = self.published.columns.rename("series")
        floors = floor_table(self.floors, self.published.index[-1:], list(names)).iloc[0]
        columns = {
            "modelled_as": [", ".join(self._treatments(name)) or "given" for name in names],
            "level": names.isin([*self.levels, *self.differenced]),
            "positive": names.isin(self.logged),
            "seasonal": [self._seasonal(name) for name in names],
            "floor": floors.replace(-np.inf, np.nan),
            "quarterly": [self.quarterly.get(name, "") for name in names],
            "why": ["; ".join(self.reasons.get(name, ())) for name in names],
        }
        return pd.DataFrame(columns, names)

    def summary(self) -> str:
        """Every choice in a line or two, or nothing if the data are modelled as they are."""
        by_treatment: dict[str, list[str]] = {}
        for name in self.published:
            if treatment := ", ".join(self._treatments(name)):
                by_treatment.setdefault(treatment, []).append(name)
        parts = [f"{first_few(names)} ({treatment})" for treatment, names in by_treatment.items()]
        sentences = [f"Modelling {'; '.join(parts)}."] if parts else []
        return " ".join([*sentences, *self.remarks])

    def to_groups(self) -> dict[str, xr.Dataset]:
        """For a fit's `idata`."""
        groups = {
            name: dates_as_text(frame_to_array(frame).to_dataset(name="data"))
            for name in _FRAMES
            if (frame := getattr(self, name)) is not None
        }
        choices = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _FRAMES}
        groups["published"].attrs["choices"] = json.dumps(encode(choices))
        return groups

    @classmethod
    def from_groups(cls, idata: xr.DataTree) -> Self:
        """The inverse of `to_groups`."""
        frames = {
            name: array_to_frame(dates_as_periods(idata[name].to_dataset())["data"])
            for name in _FRAMES
            if name in idata.children
        }
        return cls(**frames, **decode(json.loads(idata["published"].attrs["choices"])))


def _require_positive(survey: pd.Series, name: str) -> None:
    for date in survey.index[survey <= 0][:1]:
        raise InputError(
            f"{name!r} is kept positive, and its anchor {survey.name!r} is not, at {date}."
        )
