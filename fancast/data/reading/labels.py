"""A column of date labels as periods. What one label leaves open, the others settle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fancast.data.dates import HalfYearly, as_periods
from fancast.data.reading.cells import Cell, Cells, flags
from fancast.data.reading.spellings import MONTHS, Label, parse_label
from fancast.errors import InputError, warn

_NAMES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_YEAR, _MONTH = r"(?P<year>[12]\d{3})", "(?P<first>0[1-9]|1[0-2])"
_MONTH_WORDS = pa.array(list(MONTHS))
#: Only days come in numbers great enough to need parsing all at once. These agree with parse_label.
_ISO = r"^[12]\d{3}[-/.](?:0[1-9]|1[0-2])[-/.]\d\d(?:[ T]00:00:00)?$"
_COMMON = (
    ("D", rf"{_YEAR}{_MONTH}(?P<second>[0-3]\d)"),
    ("D", rf"(?P<second>\d\d?)[- ]?(?P<name>(?i:{'|'.join(MONTHS)}))[- ]?{_YEAR}"),
    ("triple", rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}"),
)


@dataclass(frozen=True, eq=False)
class Labels:
    """A line of cells, with the fields of their `Label`s. The kind is "" where there is none."""

    cells: Cells
    kind: np.ndarray
    year: np.ndarray
    first: np.ndarray
    second: np.ndarray
    late: np.ndarray

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def _alike(self) -> bool:
        return len(self) > 0 and bool((self.kind == self.kind[0]).all())

    def among(self, *kinds: str) -> np.ndarray:
        """Which labels are of one of `kinds`."""
        if self._alike:
            return np.full(len(self), self.kind[0] in kinds)
        return np.logical_or.reduce([self.kind == kind for kind in kinds])

    def example(self, rows: Any) -> str:
        """The first of some rows, as the file spells it."""
        return self.cells[rows][0].words()

    def recast(self, rows: np.ndarray, kind: str, first: Any = None) -> Self:
        """The labels, with those in a mask given another kind."""
        first = self.first if first is None else np.where(rows, first, self.first)
        return replace(self, kind=np.where(rows, kind, self.kind), first=first)


def parse_labels(cells: Cells) -> Labels:
    """`parse_label` of a whole line of cells."""
    kinds, fields = np.full(len(cells), "", "U7"), np.zeros((4, len(cells)), int)
    iso = flags(pc.match_substring_regex(text := cells.text(), _ISO))
    days = pc.binary_slice(text.filter(iso).cast(pa.binary()), 0, 10).cast(pa.binary(10))
    digits = np.frombuffer(days.buffers()[1] or b"", np.uint8, 10 * len(days)).reshape(-1, 10)
    for at, place in enumerate((slice(4), slice(5, 7), slice(8, 10))):
        number = digits[:, place] - ord("0")
        fields[at, iso] = number @ 10 ** np.arange(number.shape[1])[::-1]
    kinds[iso], rest = "D", np.flatnonzero(~iso)
    for kind, pattern in _COMMON:
        if len(rest) < 500:
            break
        found = pc.extract_regex(cells[rest].text(), f"^{pattern}$")
        matched = flags(found.is_valid())
        found, rows, rest = found.drop_null(), rest[matched], rest[~matched]
        kinds[rows] = kind
        for at, name in enumerate(("year", "first", "second")):
            if name == "first" and "<name>" in pattern:
                words = pc.index_in(pc.ascii_lower(found.field("name")), _MONTH_WORDS)
                fields[at, rows] = np.array(list(MONTHS.values()))[words.to_numpy()]
            else:
                fields[at, rows] = found.field(name).cast(pa.int32()).to_numpy()
    if len(rest):
        distinct, codes = cells[rest].distinct()
        labels = [parse_label(cell) or Label("", 0, 0, 0) for cell in distinct]
        kinds[rest] = np.array([label.kind for label in labels])[codes]
        fields[:, rest] = np.array([label[1:] for label in labels], int)[codes].T
    return Labels(cells, kinds, fields[0], fields[1], fields[2], fields[3] > 0)


def _fiscal_years(labels: Labels) -> Labels:
    """2004-05 is a fiscal year if all its like are, and otherwise a month."""
    dashed, span = labels.among("dashed"), labels.among("span")
    runs_on = labels.first[dashed] == (labels.year[dashed] + 1) % 100
    if runs_on.all() and (span.any() or len(np.unique(labels.year[dashed])) > 1):
        span |= dashed
    elif span.any():
        raise InputError(f"{labels.example(span)!r} is not a real date. Correct it.")
    if (quarters := labels.among("fiscalQ")).any():
        raise InputError(
            f"{labels.example(quarters)!r} is a quarter of a fiscal year, whose months the file "
            "does not give. Write the calendar quarters, as 2004Q4."
        )
    fiscal = labels.among("fiscal")
    styles = [rows for rows in (span, fiscal, labels.among("Y")) if rows.any()]
    if len(styles) > 1:
        raise InputError(
            f"{labels.example(styles[0])!r} and {labels.example(styles[1])!r} count years in "
            "different ways. Write them all alike."
        )
    return labels.recast(dashed, "M").recast(span | fiscal, "Y", 0)


def _decimal_years(labels: Labels) -> Labels:
    """2004.25 is a fraction of a year, at a period's start or middle; 2004.1 counts periods."""
    if not (rows := labels.among("decimal")).any():
        return labels
    first, digits = labels.first, labels.second
    if not first[rows].any():
        return labels.recast(rows, "Y")
    whole = labels.among("Y") | (rows & (first == 0))
    if whole.any() and set((first / 10.0**digits)[rows].tolist()) <= {0, 0.5}:
        raise HalfYearly
    if (first[rows] > 12).any() or (digits[rows] > 2).any():
        rows, fraction = rows | whole, first / 10.0**digits
        rounding = max(10.0 ** -digits[rows].max(), 1e-4)
        for kind, count, offset in (("Q", 4, 0), ("Q", 4, 0.5), ("M", 12, 0), ("M", 12, 0.5)):
            place = fraction * count - offset
            if (abs(place - place.round())[rows] <= count * rounding * 0.7).all():
                return labels.recast(rows, kind, place.round().astype(int) + 1)
        raise InputError(
            f"Dates like {labels.example(rows & (first > 12))!r} are fractions of a year that fall "
            "on neither quarters nor months. Write them as 2004Q4, 2004-12 or 2004-12-31."
        )
    # As a number, 1901.10 loses its zero.
    october = rows & (first == 1) & (digits == 1)
    if not (rows & (digits == 2) & (first < 10)).any():
        beside = np.zeros(len(labels), bool)
        autumn, same = rows & np.isin(first, (9, 11)), np.diff(labels.year) == 0
        beside[1:] |= autumn[:-1] & same
        beside[:-1] |= autumn[1:] & same
        october &= beside & ~(rows & (first == 10)).any()
    return labels.recast(october, "part", 10).recast(rows, "part")


def _numbered_parts(labels: Labels) -> Labels:
    """2004:1 is a quarter or a month, as the highest number shows."""
    bracketed = labels.among("bracket")
    labels = labels.recast(bracketed, "Y", 0) if labels.among("Y").any() else labels
    if not (rows := labels.among("part", "bracket")).any():
        return labels
    highest = labels.first[rows | labels.among("M")].max()
    if len(np.unique(labels.year[rows])) == 1:  # which `_counted_quarters` settles
        return labels.recast(rows, "M")
    if highest == 2:
        raise HalfYearly
    return labels.recast(rows, "Q" if highest <= 4 else "M")


def settle(labels: Labels) -> Labels:
    """Give every label the meaning that the whole column shows."""
    if labels.among("D", "triple").all():
        return labels
    return _numbered_parts(_decimal_years(_fiscal_years(labels)))


def _centuries(years: np.ndarray) -> np.ndarray:
    """Two-digit years as one unbroken run that ends at most five years from now."""
    if not len(short := np.unique(years[years < 100])):
        return years
    last = short[np.argmax(np.diff(short, append=short[0] + 100))]
    latest = date.today().year + 5
    latest -= (latest - last) % 100
    return np.where(years < 100, latest - (latest - years) % 100, years)


def _days(years: np.ndarray, months: Any, days: Any) -> np.ndarray:
    """Dates, with NaT where there is no such month or day."""
    starts = ((_centuries(years) - 1970) * 12 + months - 1).astype("datetime64[M]")
    stamps = starts.astype("datetime64[D]") + np.asarray(days - 1).astype("timedelta64[D]")
    real = (months >= 1) & (months <= 12) & (stamps.astype("datetime64[M]") == starts)
    return np.where(real, stamps, np.datetime64("NaT", "D"))


def _regular(stamps: np.ndarray) -> bool:
    """Whether dates fill at least half of the span that their usual spacing implies."""
    try:
        periods = as_periods(pd.DatetimeIndex(np.unique(stamps)))
    except InputError:
        return False
    return periods.is_unique and 2 * len(periods) >= periods.asi8[-1] - periods.asi8[0]


def _triples(labels: Labels, dayfirst: bool | None) -> np.ndarray:
    """Dates like 01/02/03, in the one order that makes them all valid and regularly spaced."""
    years, first, second = labels.year, labels.first, labels.second
    orders = [(years, second, first), (years, first, second), (first, second, years)]
    orders = orders[: 3 if years.max() < 32 else 2] if dayfirst is None else [orders[not dayfirst]]
    readings = [_days(*order) for order in orders]
    valid = [each for each in readings if not np.isnat(each).any()]
    if len(valid) < 2:
        return min(readings, key=lambda each: np.isnat(each).sum())
    chosen, *others = likely = [each for each in valid if _regular(each)] or valid
    for other in others:
        if len(differ := np.flatnonzero(other != chosen)):
            one, another = (f"{each[differ[0]].item():%d %B %Y}" for each in (chosen, other))
            advice = "Set dayfirst=True or dayfirst=False."
            if len(readings) == 3 and likely[-1] is readings[2]:
                advice = f"If the year comes first, write it in full. If not: {advice}"
            raise InputError(
                f"The date {labels.example(differ)!r} could be {one} or {another}. {advice}"
            )
    return chosen


def _unswapped(labels: Labels, stamps: np.ndarray, freq: str | None) -> np.ndarray:
    """Days, mended if a spreadsheet of another country took 01/04/2003 for 4 January.

    It does that to every day up to the 12th, and leaves the later ones as text. One year's months
    then look like the first days of January, and only `freq` can tell them apart.
    """
    converted = labels.among("D")
    if not converted.any() or labels.second[converted].max() > 12:
        return stamps
    one_year = converted.all() and not np.ptp(labels.year)
    if one_year and (labels.first.max() > 1 or len(np.unique(stamps)) < 4 or freq in ("D", "W")):
        return stamps

    def order(days: np.ndarray) -> tuple[bool, bool]:
        steps = np.diff(pd.unique(days.astype(np.int64)))
        return _regular(days), bool((steps > 0).all() or (steps < 0).all())

    swapped = np.where(converted, _days(labels.year, labels.second, labels.first), stamps)
    if one_year and (np.diff(np.unique(labels.second)) == 1).all():
        if labels.second.min() > 1 and np.is_busday(stamps).all():
            return stamps
        if freq is None:
            raise InputError(
                f"The dates run from {stamps.min()} to {stamps.max()}, as months do once a "
                "spreadsheet has swapped days and months. Set freq='M' or freq='D'."
            )
        return swapped
    if not _regular(swapped) or order(swapped) <= order(stamps):
        return stamps
    at = np.flatnonzero(swapped != stamps)[0]
    warn(
        f"Days and months were swapped in the file, and are put back: {stamps[at]} was read as "
        f"{swapped[at]}. A spreadsheet that is set for another country does this."
    )
    return swapped


def _days_of_year(labels: Labels) -> np.ndarray:
    if labels.first.max() <= 262 and len(np.unique(labels.year)) > 1:
        raise InputError(
            f"Dates like {labels.example(slice(1))!r} seem to count working days, which do not "
            "fix a date. Write them as 2004-12-31."
        )
    starts = _days(labels.year, 1, 1)
    stamps = starts + (labels.first - 1).astype("timedelta64[D]")
    return np.where(stamps.astype("datetime64[Y]") == starts, stamps, np.datetime64("NaT", "D"))


def _weeks(labels: Labels) -> np.ndarray:
    """The Thursdays of ISO weeks, each of which is in the year that its week belongs to."""
    starts = _days(labels.year, 1, 1)
    thursdays = np.busday_offset(starts, labels.first - 1, roll="forward", weekmask="Thu")
    real = thursdays.astype("datetime64[Y]") == starts
    return np.where(real, thursdays, np.datetime64("NaT", "D"))


def _stamps(labels: Labels, kind: str, dayfirst: bool | None) -> np.ndarray:
    """A day within each of some labels of one kind."""
    match kind:
        case "triple":
            return _triples(labels, dayfirst)
        case "day":
            return _days_of_year(labels)
        case "W":
            return _weeks(labels)
        case "D":
            return _days(labels.year, labels.first, labels.second)
    return _days(labels.year, {"Y": 1, "Q": 3 * labels.first, "M": labels.first}[kind], 1)


def main_rows(labels: Labels, freq: str | None) -> np.ndarray:
    """Which rows to read: totals, half-years and annual means give way to the dates they sum up."""
    summary = labels.among("aside", "half", "annual")
    finer = (~summary & ~labels.among("Y")).any()
    if labels.among("half").any() and not finer and freq != "Y":
        raise HalfYearly
    rows = ~summary | (labels.among("annual") & (freq == "Y" or not finer))
    if not rows.any():
        raise (
            HalfYearly if labels.among("half").any() else InputError("It has totals but no dates.")
        )
    return rows


def _counted_quarters(months: pd.PeriodIndex, example: str, freq: str | None) -> pd.PeriodIndex:
    """Months, or quarters if they are bare numbers that start again after 04 year on year.

    Within one year only `freq` can tell, unless they are written as the standard month, 2004-01.
    """
    highest, steps = months.month.max(), np.diff(np.unique(months.asi8))
    if highest > 4 or not re.match(r"\d{6}|\d+\W+\d", example):
        return months
    if months.year.nunique() == 1:
        if re.match(r"\d{4}-\d\d", example):
            return months
        if freq != "Q":
            raise InputError(
                f"Dates like {example!r} could be quarters or months. Set freq='Q' or freq='M'."
            )
    elif highest not in (2, 4) or 13 - highest not in steps or 1 not in steps:
        return months
    elif highest == 2:
        raise HalfYearly
    elif freq != "Q":
        warn(f"Dates like {example!r} count only to 4 in each year, so they were read as quarters.")
    return pd.PeriodIndex.from_ordinals(4 * (months.year - 1970) + months.month - 1, freq="Q")


def to_periods(
    dates: Labels | Sequence[Cell], dayfirst: bool | None, freq: str | None = None
) -> dict[str, tuple[np.ndarray, pd.PeriodIndex]]:
    """A column of dates, by frequency: which rows have it, and their periods."""
    labels = settle(dates if isinstance(dates, Labels) else parse_labels(Cells.of(dates)))
    result: dict[str, tuple[np.ndarray, pd.PeriodIndex]] = {}
    for code in _NAMES:
        kinds = {"Y": ("Y", "annual"), "D": ("D", "day", "triple")}.get(code, (code,))
        if not len(rows := np.flatnonzero(labels.among(*kinds))):
            continue
        days = np.empty(len(labels), "datetime64[D]")
        for kind in kinds:
            if (these := labels.among(kind)).any():
                some = labels if these.all() else labels[these]
                days[these] = _stamps(some, "Y" if code == "Y" else kind, dayfirst)
        if (stamps := pd.DatetimeIndex(days[rows].astype("datetime64[s]"))).hasnans:
            raise InputError(
                f"{labels.example(rows[stamps.isna()])!r} is not a real date. Correct it."
            )
        if code == "D":
            mended = _unswapped(labels[rows], days[rows], freq)
            stamps = pd.DatetimeIndex(mended.astype("datetime64[s]"))
        spaced = code == "D" and stamps.min() < stamps.max()
        periods = as_periods(stamps) if spaced else stamps.to_period(code)
        if periods.freqstr != "D" and labels.late[rows].any():
            raise InputError(
                "The dates have times of day in UTC, so they may be a day early. Export them "
                "without times."
            )
        # Whole dates in one year, such as 2004/01/31, show their months.
        counted = code == "M" or periods.year.nunique() > 1
        if periods.freqstr == "M" and freq != "M" and counted:
            periods = _counted_quarters(periods, labels.example(rows[:1]), freq)
        roman = code == "Q" and re.search(r"(?<![A-Za-z])II?\b", labels.example(rows[:1]))
        if roman and periods.quarter.max() == 2 and periods.year.nunique() > 1:
            raise HalfYearly  # 2004-I, 2004-II, 2005-I
        if periods.freqstr[0] in result:  # one frequency in two spellings
            earlier_rows, earlier = result[periods.freqstr[0]]
            rows, periods = np.concatenate([earlier_rows, rows]), earlier.append(periods)
        result[periods.freqstr[0]] = (rows, periods)
    if len(result) == 1 and "M" in result:  # Mar 2004, Jun 2004, Sep 2004 are quarters
        rows, periods = result["M"]
        steps = np.diff(np.unique(periods.asi8))
        step = int(np.gcd.reduce(steps)) if len(steps) > 1 else 1
        if step == 6:
            raise HalfYearly
        if code := {3: "Q", 12: "Y"}.get(step, ""):
            return {code: (rows, periods.asfreq(code))}
    return result


def frequency_name(code: str) -> str:
    """The word for a frequency, from the first letter of its code."""
    return _NAMES[code[0]]
