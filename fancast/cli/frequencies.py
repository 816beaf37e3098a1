"""Bringing the series of several sources to the one frequency that a model is fitted at."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from fancast.data.dates import PER_YEAR, locate, periods_per_year
from fancast.data.frequency import is_quarterly, join
from fancast.errors import InputError, collecting_warnings, require_choice
from fancast.forecasting.checks import quoted
from fancast.models.contract.model import Model
from fancast.models.preparation.options import given

#: Series in a model of months and quarters, unless it is asked for. With four, it takes about ten
#: times as long as one of quarters.
MOST_MIXED = 6
_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}
_HORIZONS = {"Y": 5, "Q": 12, "M": 36, "W": 13, "D": 20}


def frequency_of(series: pd.Series) -> str:
    """How often a series is published, which may be less often than its rows come."""
    return "Q" if is_quarterly(series) else series.index.freqstr[0]


def chosen_frequency(
    series: Iterable[pd.Series], models: Sequence[Model[Any]], asked: str | None
) -> str:
    """As `asked`, or else the finest at which every model can take every series in good time."""
    each = [frequency_of(one) for one in series]
    codes = set(each)
    if asked is not None:
        require_choice("freq", asked, PER_YEAR)
        if PER_YEAR[finest := max(codes, key=PER_YEAR.__getitem__)] < PER_YEAR[asked]:
            raise InputError(f"The data come in {_PERIODS[finest]}, so freq={asked!r} is too fine.")
        return asked
    if any(given(model.quarterly) for model in models):
        return "M"
    if len(codes) > 1 or any(model._roles().costly for model in models):
        codes = {"M" if code in "WD" else code for code in codes}
    if codes == {"M", "Q"} and len(each) <= MOST_MIXED and all(m._roles().mixes for m in models):
        return "M"
    return min(codes, key=PER_YEAR.__getitem__)


def read_at(
    source: Callable[[str | None], pd.DataFrame], own: pd.DataFrame, freq: str
) -> pd.DataFrame:
    """A source's data, which are `own` at their own frequency, at `freq` if that is coarser.

    It is read again, since a file may have the publisher's own figures for the longer periods.
    """
    return source(freq) if periods_per_year(own.index) > PER_YEAR.get(freq, 0) else own


def as_published(source: Callable[[str | None], pd.DataFrame], freq: str | None) -> pd.DataFrame:
    """A source's data at their own frequency, or if it cannot tell which that is, at `freq`."""
    try:
        return source(None)
    except InputError:
        if freq is None:
            raise
    return source(freq)


def remarks_on(
    published: Iterable[pd.Series], data: pd.DataFrame, models: Sequence[Model[Any]], whole: bool
) -> list[str]:
    """What was done to bring the `published` series to `data`, which if `whole` end as they do."""
    freq, averaged, kept, lost = data.index.freqstr[0], [], [], {}
    for series in published:
        own, name = frequency_of(series), str(series.name)
        if PER_YEAR[own] < PER_YEAR[freq]:
            kept.append(name)
        elif PER_YEAR[own] > PER_YEAR[freq] and (last := series.last_valid_index()) is not None:
            averaged.append(name)
            period = last.asfreq(data.index.freq, "end")
            if whole and pd.isna(data[name].get(period)):
                lost[name] = period
    remarks = []
    if averaged:
        remarks.append(f"Averaged to {_PERIODS[freq]}: {quoted(averaged)}.")
    for period in dict.fromkeys(lost.values()):
        names = quoted([name for name in lost if lost[name] == period])
        remarks.append(f"{period} is not complete for {names}, and so is forecast.")
    if kept and all(model._roles().mixes for model in models):
        remarks.append(f"The model is monthly, and estimates the months of {quoted(kept)}.")
    return remarks


def _row_at(dates: pd.PeriodIndex, when: object, side: str) -> pd.Period:
    """The date that a label stands for. Of several, as in a year, the "start" or the "end"."""
    try:
        label = pd.Period(str(when))
    except (ValueError, OverflowError):
        label = pd.NaT
    if label is not pd.NaT and PER_YEAR.get(label.freqstr[0], 1e9) < periods_per_year(dates):
        inside = dates[dates.asfreq(label.freq, "end") == label]
        when = inside[0 if side == "start" else -1] if len(inside) else label.asfreq(dates.freq)
    return dates[locate(dates, when, "the data")]


def span(
    series: Mapping[str, pd.Series], freq: str, start: object, end: object
) -> tuple[pd.Period | None, pd.Period | None]:
    """The rows at `freq` that `start` and `end` name, if they are given."""
    if start is None and end is None:
        return None, None
    with collecting_warnings():  # of dates that may be about to go
        each = [join({name: one}, freq=freq).index for name, one in series.items()]
    dates = each[0].append(each[1:]).unique().sort_values()
    first = None if start is None else _row_at(dates, start, "start")
    last = None if end is None else _row_at(dates, end, "end")
    if first is not None and last is not None and last < first:
        raise InputError(f"The data would end in {last}, before they start in {first}.")
    return first, last


def between(series: pd.Series, first: pd.Period | None, last: pd.Period | None) -> pd.Series:
    """The values for periods that end within these rows, which may be of another frequency."""
    if first is not None:
        series = series[series.index.asfreq(first.freq, "end") >= first]
    if last is not None:
        series = series[series.index.asfreq(last.freq, "end") <= last]
    if not series.count():
        raise InputError(f"{series.name!r} has no value in the sample.")
    return series


def report_frequency(data: pd.DataFrame, asked: str | None) -> str | None:
    """As `asked`, or else the coarsest among the series. None stands for that of the rows."""
    if asked is None:
        return "Q" if any(is_quarterly(data[name]) for name in data) else None
    require_choice("The report's frequency", asked, PER_YEAR)
    if PER_YEAR[asked] > periods_per_year(data.index):
        raise InputError(
            f"The model counts in {_PERIODS[data.index.freqstr[0]]}, so its report cannot count in "
            f"{_PERIODS[asked]}."
        )
    return asked


def usual_horizon(data: pd.DataFrame) -> int:
    """Three years of months or quarters, five years, or a quarter of weeks or a month of days."""
    freq = data.index.freqstr[0]
    mixed = any(is_quarterly(data[name]) for name in data)
    return _HORIZONS[freq] + (-data.index[-1].month % 3 if mixed else 0)
