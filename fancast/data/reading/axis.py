"""Finding the dates: down or across, in one line of cells or in several."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import dropwhile, pairwise
from typing import NamedTuple

import numpy as np

from fancast.data.reading.cells import Cell, Cells, as_text
from fancast.data.reading.headings import DATE, DAY, PERIOD, UNITS, YEAR
from fancast.data.reading.labels import Labels, parse_labels, settle
from fancast.data.reading.numbers import is_number
from fancast.data.reading.spellings import parse_label, parse_part, split_tag
from fancast.data.reading.split_dates import carry_years, join_dates, join_days, year_of
from fancast.errors import InputError

type Column = Sequence[Cell]

_LINES, _LENGTH = 40, 400  # how many lines of cells are searched, and how far along
_ENOUGH = 1.5  # two dates
_NEW_YEAR = ({4, 1}, {12, 1}, {52, 1}, {53, 1})
NO_DATES = (
    "No rows with dates were found. Write dates like 2004Q4, 2004-12 or 2004-12-31; if they show "
    "as numbers like 38352, format them as dates; if their letters are garbled, set encoding=."
)


class Axis(NamedTuple):
    """The columns that hold the dates; or the rows, if they run `across`."""

    score: float  #: about how many different dates were seen
    date: int  #: the dates, or their years, or their months if there is only a `day` besides
    part: int | None = None
    day: int | None = None
    unit: str | None = None  #: what bare numbers in `part` count
    across: bool = False
    spare: tuple[int, ...] = ()  #: columns that spell the same dates again
    tags: tuple[str, ...] = ()  #: the words that share cells with the dates

    @property
    def columns(self) -> list[int]:
        return [at for at in (self.date, self.part, self.day) if at is not None]

    def labels(self, cells: Cells) -> Labels:
        """A label for every row of `cells`, which have been turned if the dates run across."""
        if self.tags:
            whole = cells[:, self.date].tolist()
            dates = (split_tag(c)[0] if split_tag(c)[1] in self.tags else c for c in whole)
            return parse_labels(Cells.of(dates))
        days = None if self.day is None else cells[:, self.day]
        if self.part is not None:
            return join_dates(cells[:, self.date], cells[:, self.part], self.unit, days)
        if days is not None:
            return join_days(cells[:, self.date], days)
        return carry_years(parse_labels(cells[:, self.date]))


def _headed(column: Column, pattern: re.Pattern[str]) -> bool:
    return any(isinstance(cell, str) and pattern.fullmatch(cell) for cell in column[:_LINES])


def _numeric_dates(cells: list[Cell], years: set[int]) -> bool:
    """Whether numbers that could each be a date make a run of dates."""
    if 2 * sum(y + 1 in years or y - 1 in years or len(years) == 1 for y in years) <= len(years):
        return False
    labels = parse_labels(Cells.of(cells))
    if not (decimal := labels.among("decimal")).any():
        return True
    steps = np.diff(labels.year)
    if min((steps > 0).sum(), (steps < 0).sum()) > 0.1 * len(steps):
        return False
    try:
        settle(labels)
    except InputError:  # refused later, with the reason, if they are evenly spaced
        places = sorted((labels.year + labels.first / 10.0**labels.second).tolist())
        return len({round(b - a, 2) for a, b in pairwise(places)}) < 3
    return 2 * decimal.sum() >= len(cells)


def _bare_parts(column: Column) -> int:
    """How many months or quarters follow a year, if they are what the cells after it hold."""
    after = dropwhile(lambda cell: not parse_label(cell), column)
    parts = [parse_part(cell) for cell in after if cell != "" and not parse_label(cell)]
    kinds = [part.kind for part in parts if part]
    count = max(kinds.count("Q"), kinds.count("M"))
    return count if 2 * count > len(parts) else 0


def _date_count(column: Column) -> float:
    """How many different dates some cells hold, discounting numbers that only look like one."""
    if not (labels := {label: cell for cell in column if (label := parse_label(cell))}):
        return 0
    numeric = {label: cell for label, cell in labels.items() if is_number(cell)}
    spelt = len(labels) - len(numeric)
    spelt -= spelt == 1 and len(numeric) > 1  # a name such as X2004, over values
    run = numeric and 2 * len(numeric) >= sum(map(is_number, set(column)))
    run = run and _numeric_dates(list(numeric.values()), {label.year for label in numeric})
    bare = _bare_parts(column) if spelt or run else 0
    named = any(label.kind not in ("D", "triple") for label in labels)
    # A named period beats a day.
    return spelt + bare + 0.9 * len(numeric) * bool(run) + 0.01 * (named and spelt > 0)


def _could_be_counts(column: Column) -> bool:
    """Whether dates are only whole numbers, with no heading to say that they are years."""
    return not _headed(column, DATE) and all(
        is_number(cell) and label.kind == "Y" for cell in column if (label := parse_label(cell))
    )


def _whole_dates(cells: Cells, columns: Sequence[Column]) -> Iterator[Axis]:
    """The columns that could hold dates by themselves."""
    for at, column in enumerate(columns):
        count = _date_count(column)
        if 0 < count < 20 and len(cells) > _LENGTH and len(set(column)) < 40:  # a long table
            count = max(count, _date_count(cells[:, at].distinct()[0][:_LENGTH]))
        if count > _ENOUGH and _could_be_counts(column):
            years = {label.year for cell in column if (label := parse_label(cell))}
            count = count if max(years) - min(years) < 2 * count + 2 else _ENOUGH
        if count:
            yield Axis(count, at)


def _day_column(columns: Sequence[Column], month: int) -> int | None:
    for at, column in enumerate(columns):
        if at != month and _headed(column, DAY):
            parts = [parse_part(cell) for cell in column if cell != ""]
            if 2 * sum(bool(p and p.kind == "number" and p.first < 32) for p in parts) > len(parts):
                return at
    return None


def _split(columns: Sequence[Column], year: int, part: int, across: bool) -> Axis | None:
    """The axis that a column of years makes with one of their parts, if it does."""
    parsed = [parse_part(cell) for cell in columns[part]]
    found = {at: p for at, p in enumerate(parsed) if p and p.kind not in ("annual", "aside")}
    if len(found) < 2:
        return None
    top, rows = min(found), range(min(found), max(found) + 1)
    above, named_year = columns[part][:top], _headed(columns[year], YEAR)
    unit = next((unit for unit, pattern in UNITS.items() if _headed(above, pattern)), None)
    named = unit is not None or _headed(above, PERIOD)
    filled = [at for at in rows if columns[part][at] != ""]
    if sum(bool(parsed[at]) for at in filled) <= (0.5 if named else 0.9) * len(filled):
        return None

    held, pairs, given = -1, set(), []
    for at in range(max(top - 1, 0), rows.stop):
        if columns[year][at] != "":
            held = year_of(columns[year][at], short=named_year)[0]
            given += [held] * (at >= top or held >= 0)
        if at in found and held >= 0:
            pairs.add((held, found[at]))
    years = {each for each in given if each >= 0}
    if not pairs or 2 * given.count(-1) > len(given):
        return None
    highest = {"Q": 4, "W": 53}.get(unit or "", 13)
    if 2 * sum(each.first > highest for each in found.values()) >= len(found):
        return None
    new_year = len(found) == 2 and {each.first for each in found.values()} in _NEW_YEAR
    if len(years) > 0.7 * len(found) and not new_year:  # the rows are annual
        return None
    if not (unit and named_year):
        if max(years) - min(years) > 3 * len(years):
            return None
        if max(each.first for each in found.values()) > 13 and unit != "W":
            return None
    if not named:
        title = {as_text(cell).casefold() for cell in above[-2:]} - {""}
        if re.search("quartile|quintile|question", " ".join(title)):
            return None
        months = sorted({each.first for each in found.values() if each.kind == "M"})
        steps = [(b - a) % 12 for a, b in pairwise(months + months[:1])]
        if len(months) > 1 and max(steps.count(1), steps.count(3)) < len(months) - 1:
            return None  # codes such as AGO and MAR
        if 2 * sum(each.sure for each in found.values()) <= len(found):
            untitled = title <= {as_text(cell).casefold() for cell in columns[year][:top]}
            if across:  # the words before the parts head the series' keys
                untitled |= found[top].kind != "number" or not any(columns[year][:top])
            counts = {each.first for each in found.values()}
            cycle = 12 if max(counts) > 4 or found[top].kind == "M" else 4
            if not untitled or abs(year - part) > 1 or counts != set(range(1, cycle + 1)):
                return None
    monthly = unit == "M" or found[top].kind == "M"
    day = _day_column(columns, part) if monthly else None
    score = len(pairs) if day is None else len(found)
    return Axis(score + 0.5 + 0.1 * named_year - 0.001 * abs(year - part), year, part, day, unit)


def _split_dates(
    columns: Sequence[Column], reserved: Collection[str], across: bool
) -> Iterator[Axis]:
    """The sets of columns that could hold dates between them."""
    free = [
        at for at, cells in enumerate(columns) if not any(c in reserved for c in cells[:_LINES])
    ]
    for at in free:
        labels = [label for cell in columns[at] if (label := parse_label(cell))]
        years = [year for cell in columns[at] if (year := year_of(cell)[0]) >= 0] if labels else []
        if _headed(columns[at], YEAR) or 2 * len(years) > len(labels):
            near = [c for c in free if c != at and (abs(c - at) < 3 or _headed(columns[at], YEAR))]
            yield from filter(None, (_split(columns, at, part, across) for part in near))
        elif len(set(labels)) < len(labels) and {each.kind for each in labels} <= {"M", "dashed"}:
            day = _day_column(columns, at)
            if day is not None:
                yield Axis(sum(cell != "" for cell in columns[day]) - 0.5, at, day=day)


def _sample(cells: Cells) -> list[Column]:
    """The tops of the first columns. Those that a glance shows to be values are left blank."""
    top, columns = cells[:_LENGTH, :_LINES], []
    for at, glance in enumerate(top[-30:].turned().tolist()):
        numbers = sum(is_number(cell) and len(as_text(cell)) > 2 for cell in set(glance))
        values = len(top) > 100 and numbers > 13 and not _date_count(glance)
        columns.append([""] * len(top) if values else top[:, at].tolist())
    return columns


def _restates(column: Column, dates: Column) -> bool:
    """Whether a column gives the dates again as numbers, such as 200412 or 2004."""
    for cell, date in zip(column, map(parse_label, dates), strict=True):
        if date and is_number(cell):
            label = parse_label(cell)
            if not (label and as_text(cell).isdigit()) or label.year != date.year:
                return False
            if label.kind == "M" and date.kind != "triple" and label.first != date.first:
                return False
    return any(is_number(a) and parse_label(b) for a, b in zip(column, dates, strict=True))


def _tagged_dates(cells: Cells, across: bool) -> Iterator[Axis]:
    """The columns whose cells hold both a date and a recurring tag: "2004 Current prices"."""
    for at in range(min(cells.shape[1], _LINES)):
        if sum(bool(split_tag(cell)[0]) for cell in cells[:_LENGTH, at].tolist()) > 1:
            pairs = [pair for pair in map(split_tag, cells[:, at].distinct()[0]) if pair[0]]
            tags = {tag: n for tag, n in Counter(tag for _, tag in pairs).items() if n > 1}
            if 2 * sum(tags.values()) > len(pairs):
                yield Axis(sum(tags.values()), at, across=across, tags=tuple(tags))


def _best(cells: Cells, name: str | None, reserved: Collection[str], across: bool) -> Axis | None:
    """The likeliest axis down the columns of `cells`."""
    columns = _sample(cells)
    splits = list(_split_dates(columns, reserved, across))
    used = {at for axis in splits for at in axis.columns}
    whole = [axis for axis in _whole_dates(cells, columns) if axis.date not in used]
    if name is not None:
        headed = cells[:_LINES].map(lambda cell: as_text(cell) == name).any(axis=0).nonzero()[0]
        named = [axis for axis in splits if set(axis.columns) & set(headed.tolist())]
        if len(headed) and not named:
            count = _date_count(cells[:_LENGTH, headed[0]].tolist())
            named = [Axis(count, int(headed[0]))]
        choices = named or (splits if name == "date" else [])
    elif sdmx := [a for a in whole if {"TIME_PERIOD", "time_period"} & set(columns[a.date][:30])]:
        return sdmx[0]._replace(score=float("inf"))
    else:
        choices = splits + whole
        if any(axis.score >= _ENOUGH and _headed(columns[axis.date], DATE) for axis in choices):
            choices = splits + [axis for axis in whole if not _could_be_counts(columns[axis.date])]
    best = max(choices, key=lambda axis: axis.score, default=None)
    if best is None:
        return None
    spare = {at for axis in splits if axis.score >= best.score - 0.1 for at in axis.columns}
    for at in (axis.date for axis in whole if not set(reserved) & set(columns[axis.date])):
        if _restates(columns[at], columns[best.date]):
            spare.add(at)
    return best._replace(spare=tuple(sorted(spare - set(best.columns))))


def _in_order(column: Column) -> bool:
    """Whether dates mostly run one way, as the first dates of several series do not."""
    steps = np.diff([label.year for cell in column if (label := parse_label(cell))])
    return bool(4 * min((steps > 0).sum(), (steps < 0).sum()) <= np.count_nonzero(steps))


def find_axis(cells: Cells, name: str | None, reserved: Collection[str]) -> Axis:
    """Where the dates are. `name` is their heading; columns headed `reserved` are not dates."""
    down = _best(cells, name, reserved, across=False)
    if down and down.score >= _ENOUGH:
        first = cells[:_LENGTH, down.date].tolist()
        # Dates at the head of the columns too, as vintages have, are then names.
        if name is not None or (down.date == 0 and _headed(first, DATE)):
            return down
    across = _best(cells.turned(), name, reserved, across=True)
    if across and down and down.score > 3 and not _in_order(cells[across.date, :_LENGTH].tolist()):
        across = None
    if across and across.score >= _ENOUGH and across.score > (down.score if down else 0):
        return across._replace(across=True)
    if name is not None and down is None:
        raise InputError(f"There is no column {name!r} to take dates from.")
    if down is None or (down.score < _ENOUGH and name is None):
        tagged = [*_tagged_dates(cells, across=False), *_tagged_dates(cells.turned(), across=True)]
        if not tagged:
            raise InputError(NO_DATES)
        return max(tagged, key=lambda axis: axis.score)
    return down
