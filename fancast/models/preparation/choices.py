"""Deciding how each column is modelled: as the model's arguments say, or else from its values."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data import traits
from fancast.data.dates import periods_per_year
from fancast.data.frames import require_columns
from fancast.data.frequency import (
    at_quarter_ends,
    in_quarters,
    once_a_quarter,
    repeated_quarters,
    repeats,
    to_frequency,
    unrepeated,
)
from fancast.data.seasons import FEWEST_YEARS, carried_on, seasonal_factors, seasonal_share
from fancast.errors import InputError
from fancast.forecasting.checks import quoted
from fancast.models.components.floors import Floors, frozen_floors
from fancast.models.components.quarterly import require_quarterly
from fancast.models.preparation.options import Roles, given, is_auto
from fancast.models.preparation.preparation import Preparation

_FEWEST_SHARED = 12  #: dates, on which two columns can be seen to be copies


def _listed(option: str, setting: Any, series: Sequence[str], others: Sequence[str]) -> list[str]:
    """The columns that an argument names. True stands for every one of `series`."""
    if is_auto(setting) or setting is False:
        return []
    names = list(series if setting is True else setting)
    require_columns([*series, *others], names, f"the model's variables, though {option} names it")
    return names


class _Chooser:
    """One pass over a data set. Each method settles one argument, given those before it."""

    def __init__(self, model: Any, data: pd.DataFrame) -> None:
        self.model, self.data = model, data
        self.roles: Roles = model._roles()
        self.series = self.roles.series(list(data.columns))
        self.exog = [name for name in self.roles.exog if name in data]
        self.as_given = list(data.columns) if self.roles.arrays else self.roles.as_given
        self.reasons: dict[str, list[str]] = defaultdict(list)
        self.remarks: list[str] = []
        self.quarterly = self._quarterly()
        self.named_levels = _listed("levels", model.levels, self.series, self.exog)
        self.named_positive = _listed("positive", model.positive, self.series, ())

    def own(self, name: str) -> pd.Series:
        """A column at its own frequency, from its first value to its last."""
        series = in_quarters(self.data[name]) if name in self.quarterly else self.data[name]
        return series.loc[series.first_valid_index() : series.last_valid_index()]

    def _found(self, names: Sequence[str], test: Callable[[pd.Series], Any], why: str) -> list[str]:
        found = [name for name in names if test(self.own(name))]
        for name in found:
            self.reasons[name].append(why)
        return found

    def _unrepeat(self, names: Sequence[str]) -> None:
        if found := repeated_quarters(self.data[list(names)]):
            self.data = unrepeated(self.data, found)
            self.remarks.append(f"Taken as quarterly, since values repeat: {quoted(found)}.")

    def _quarterly(self) -> list[str]:
        if not is_auto(setting := self.model.quarterly):
            names = _listed("quarterly", tuple(setting), self.series, ())
            self._unrepeat(names)
            require_quarterly(self.data[names])
        else:
            _require_no_repeated_years(self.data[self.series])
            self._unrepeat(self.series)
            names = [name for name in self.series if once_a_quarter(self.data[name])]
            self.data = at_quarter_ends(self.data, names) if names else self.data
            for name in names:
                self.reasons[name].append("it has one value a quarter")
        if names and (not self.roles.mixes or len(names) == len(self.series)):
            self.data = to_frequency(self.data, "Q")
            self.remarks.append("The data are taken by quarter, with any months averaged.")
            return []
        return names

    def floors(self) -> Floors:
        if not is_auto(floors := self.model.floors):
            _listed("floors", tuple(floors), self.series, ())
            for name in set(floors) & {*self.named_levels, *self.named_positive}:
                raise InputError(
                    f"{name!r} has a floor, so it cannot also be in levels or positive. Leave it "
                    "out of one."
                )
            return floors
        taken = {*self.named_levels, *self.named_positive}
        bounds = {n: traits.lower_bound(self.own(n)) for n in self.series if n not in taken}
        found = {name: floor for name, floor in bounds.items() if floor is not None}
        for name in found:
            self.reasons[name].append("it has fallen close to zero, and never below")
        return frozen_floors("floors", found)

    def levels(self, floors: Floors) -> tuple[list[str], list[str]]:
        """The levels, and those of them that are logs already."""
        if not is_auto(self.model.levels):
            for name in set(self.named_levels) & set(self.named_positive):
                self.named_positive.remove(name)  # which a level is anyway
            return self.named_levels, [n for n in self.named_levels if self.data[n].min() <= 0]
        taken = {*floors, *self.named_positive, *self.as_given}
        taken |= {name for name, way in given(self.model.quarterly).items() if way == "growth"}
        free = [name for name in (*self.series, *self.exog) if name not in taken]
        levels = self._found(free, traits.is_level, "it has no mean to return to")
        return levels, self._found(levels, traits.in_logs, "it looks like a log already")

    def positive(self, taken: Sequence[str]) -> list[str]:
        if not is_auto(self.model.positive) or self.roles.relates:
            return self.named_positive
        taken = [*taken, *self.as_given, *self.roles.no_logs]
        taken += [name for name, way in given(self.model.quarterly).items() if way != "mean"]
        why = "it stays above zero, and moves in proportion to its level"
        return self._found([n for n in self.series if n not in taken], traits.is_positive, why)

    def ways(self, differenced: Sequence[str], logged: Sequence[str]) -> dict[str, str]:
        """How each quarterly series follows from its months."""
        if not is_auto(self.model.quarterly):
            ways = {name: self.model.quarterly[name] for name in self.quarterly}
            for name, way in ways.items():
                if (way == "growth" and name in differenced) or (
                    way in ("sum", "growth") and name in logged and name not in differenced
                ):
                    raise InputError(
                        f"{name!r} is a level or positive, so it is not a {way!r} of its months. "
                        "In quarterly, make it 'mean' or 'last'."
                    )
            return ways
        plain = [name for name in self.quarterly if name not in (*differenced, *logged)]
        rates = [name for name in plain if traits.is_noisy(self.own(name))]
        return {name: "growth" if name in rates else "mean" for name in self.quarterly}

    def seasonal(self, plain: Preparation) -> list[str]:
        """The columns that have a seasonal pattern. `plain` has every other choice."""
        setting, per_year = self.model.seasonal, periods_per_year(self.data.index)
        if not is_auto(setting):
            if setting and per_year not in (4, 12):
                raise InputError("seasonal needs quarterly or monthly data. Set it to False.")
            names = _listed("seasonal", setting, self.series, self.exog)
            for name in set(names) & set(plain.floors) if setting is not True else ():
                raise InputError(f"{name!r} has a floor, so it cannot also be in seasonal.")
            return [name for name in names if name not in plain.floors]
        if per_year not in (4, 12) or any(_repeats(self.data[n], per_year) for n in self.exog):
            return []
        found = []
        for name in (*self.series, *(name for name in self.exog if name in plain.levels)):
            series = self.own(name)
            if name not in plain.floors and (
                share := seasonal_share(
                    series, periods_per_year(series.index), name in plain.levels
                )
            ):
                self.reasons[name].append(f"the season explains {share:.0%} of its changes")
                found.append(name)
        return found

    def seasons(self, plain: Preparation, names: Sequence[str]) -> pd.DataFrame | None:
        """See `Preparation.seasons`."""
        if not names:
            return None
        index = self.data.index
        dates = pd.period_range(index[0], index[-1] + periods_per_year(index), name="date")
        columns = {}
        for name in names:
            series = plain.adjusted(self.own(name))
            own = dates.asfreq(series.index.freq)
            factors = _component(series, name in (*plain.levels, *plain.differenced))
            rows = own.asi8 - series.index[0].ordinal
            columns[name] = carried_on(factors, rows, periods_per_year(own))
        return pd.DataFrame(columns, dates)


def _repeats(series: pd.Series, per_year: int) -> bool:
    """Whether a column is the same every year, as a seasonal dummy of the user's is."""
    return series.nunique() > 1 and not series.diff(per_year).abs().max() > 1e-9


def _component(series: pd.Series, trends: bool) -> np.ndarray:
    """A series' seasonal component, to a year after its end. A level's comes from its changes."""
    period = periods_per_year(series.index)
    values = np.diff(series.to_numpy()) if trends else series.to_numpy()
    if np.count_nonzero(~np.isnan(values)) < FEWEST_YEARS * period:
        raise InputError(f"{series.name!r} has under three years of data. Take it out of seasonal.")
    factors = seasonal_factors(values, period, own=False)
    if not trends:
        return factors
    return np.concatenate([[0.0], factors.cumsum()])


def _require_no_repeated_years(data: pd.DataFrame) -> None:
    per_year = periods_per_year(data.index)
    for name in data if per_year in (4, 12) else ():
        if repeats(data[name], per_year):
            raise InputError(
                f"{name!r} has one value a year, repeated, and no model takes an annual series "
                'among finer ones. Drop it, or fit to fc.to_frequency(data, "Y"). If it really '
                "moves only once a year, put it in exog, or set quarterly=False."
            )


def _require_no_copies(data: pd.DataFrame) -> None:
    """Copies in other units might be prepared differently, and so pass a family's own check."""
    alike = np.triu(data.corr(min_periods=_FEWEST_SHARED).abs() > 1 - 1e-12, 1)
    for one, other in data.columns.to_numpy()[np.argwhere(alike)]:
        raise InputError(f"Columns {one!r}, {other!r} are duplicates. Drop one of them.")


def prepare(model: Any, data: pd.DataFrame) -> Preparation:
    """Settle each of a model's choices for a `dated_frame`. It uses nothing but these data."""
    chooser = _Chooser(model, model._modelled(data))
    roles, floors = chooser.roles, chooser.floors()
    levels, logs_already = chooser.levels(floors)
    raw = [name for name in levels if name not in logs_already]
    differenced, logged = levels, raw
    if roles.keeps_levels:
        differenced = []
        if is_auto(model.levels):
            logged = [name for name in raw if traits.grows_severalfold(chooser.own(name))]
    logged = [*logged, *chooser.positive([*levels, *floors])]
    plain = Preparation(
        chooser.data,
        levels=tuple(raw),
        differenced=tuple(differenced),
        logged=tuple(logged),
        floors=floors,
        own_floors=not is_auto(model.floors),
        quarterly=chooser.ways(differenced, logged),
        surveys={name: of for name, of in roles.surveys.items() if name in chooser.data},
    )
    if logged or differenced:
        _require_no_copies(chooser.data[chooser.series])
    seasonal = chooser.seasonal(plain)
    own_terms = roles.seasonal_terms and model.seasonal is True
    return replace(
        plain,
        seasons=None if own_terms else chooser.seasons(plain, seasonal),
        found_seasons=is_auto(model.seasonal),
        reasons={name: tuple(reasons) for name, reasons in chooser.reasons.items()},
        remarks=tuple(chooser.remarks),
    )


def monthly_ways(preparation: Preparation) -> Mapping[str, str]:
    """``quarterly`` for what the family models: a level's growth follows from monthly growth."""
    return {
        name: ("mean" if way == "last" else "growth") if name in preparation.differenced else way
        for name, way in preparation.quarterly.items()
    }
