"""Tables that are folded: years against their parts, or several series under each date."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fancast.data.reading.cells import Cells
from fancast.data.reading.headings import Heading
from fancast.data.reading.layout import Column, Table
from fancast.data.reading.numbers import is_missing, is_number
from fancast.data.reading.selection import listed
from fancast.data.reading.spellings import MONTHS, Part, parse_part
from fancast.data.reading.split_dates import join_dates, year_of
from fancast.errors import InputError, warn

_CYCLES = {"M": (12, "months"), "Q": (4, "quarters")}
_SUMMARY = re.compile(r"ann|year|av(er|g)|mean|total|sum|half|change|%|jahr", re.IGNORECASE)


def _is_cycle(parts: Sequence[Part], count: int) -> bool:
    """Whether names are months or quarters, rather than M1 and M2, or AGO and MAR."""
    numbers = [part.first for part in parts]
    if set(numbers) == set(range(1, count + 1)):
        return True
    if not all(part.sure for part in parts):
        return False
    steps = np.diff(list(dict.fromkeys(numbers))) % count
    return len(steps) >= 2 and len(set(steps.tolist())) == 1 and steps[0] in (1, 3, count - 1)


def _bare(heading: Heading) -> Heading:
    """The heading, with twelve months reduced to their names: from "CPI Jan", or from J, F, M."""
    words = [re.findall(r"[^\W\d_]+", cell.casefold()) for cell in heading.cells[:60]]
    starts = []
    for start in range(len(words) - 11):
        run = words[start : start + 12]
        shared = set.intersection(*map(set, run))
        names = ["".join(word for word in each if word not in shared) for each in run]
        if names == list("jfmamjjasond") or list(map(MONTHS.get, names)) == list(range(1, 13)):
            starts.append(start)
    if len(starts) > 1:
        raise InputError("It has several grids of months side by side. Save each in its own file.")
    cells = list(heading.cells)
    for start in starts:
        cells[start : start + 12] = [f"M{month:02}" for month in range(1, 13)]
    return heading._replace(cells=cells)


def _period_columns(heading: Heading, freq: str | None) -> tuple[list[int], str] | None:
    """Which columns a heading makes into parts of the year, and of what kind."""
    parts = {at: part for at, cell in enumerate(heading.cells) if (part := parse_part(cell))}
    for kind in ("Q", "M") if freq == "Q" else ("M", "Q"):
        found = {at: part for at, part in parts.items() if part.kind == kind}
        beyond = kind == "Q" and {"q5", "v"} & {cell.casefold() for cell in heading.cells}
        if found and not beyond and _is_cycle(list(found.values()), _CYCLES[kind][0]):
            return list(found), kind
    numbered = {at: part.first for at, part in parts.items() if part.kind == "number"}
    for kind, (count, word) in _CYCLES.items():
        if list(numbered.values()) == list(range(1, count + 1)) and freq != "Y":
            if freq is None:
                raise InputError(
                    f"Each year has values numbered 1 to {count}. If they are {word}, set "
                    f"freq={kind!r}; if they are separate series, freq='Y'."
                )
            return list(numbered), kind
    return None


def _stacked(table: Table, heading: Heading, periods: list[int], unit: str) -> Table:
    """A long table, with a row for each cell of the grid and the other headings as its keys."""
    rows, across = np.divmod(np.arange(len(table.lines) * len(periods)), len(periods))
    others = [at for at in range(len(table.columns)) if at not in periods]
    others = [] if table.across else others
    for at in others:
        name = heading.cells[at]
        if parse_part(name) or _SUMMARY.search(name) or re.fullmatch(r"\w+-\w+", name):
            continue
        if len(numbers := set(filter(is_number, table.cells[:, at].distinct()[0]))) > 1 and (
            2 * len(numbers) > len(table.lines)
        ):
            warn(f"{name!r} has one value a year, beside a grid of finer ones. It was left out.")
    keys = [each.at(periods) for each in table.headings if table.across]
    if faults := [table.columns[at].fault for at in periods if table.columns[at].fault]:
        raise InputError(faults[0])

    values = table.cells[rows, np.array(periods)[across]]
    if keys:  # rare, and small: the cells are stored afresh
        lines = [values.tolist(), *([key.cells[at] for at in across] for key in keys)]
        cells = Cells.of_rows(lines).turned()
    else:
        cells = values.beside(table.cells[:, np.array(others, int)][rows])
    columns = [Column("value", 0), *(Column(key.title, 0, is_key=True) for key in keys)]
    columns += [Column(heading.cells[at], table.columns[at].line, is_key=True) for at in others]
    parts = Cells.of(heading.at(periods).cells)[across]
    dates = join_dates(table.dates.cells[rows], parts, unit)
    return Table(dates, cells, table.lines[rows], columns, [], table.across)


def _with_subheading(table: Table) -> Table:
    """The table, with its tags taken from a line of words under dates that repeat."""
    if table.across and table.columns and len(table.dates.cells.distinct()[0]) < len(table.lines):
        tags = table.cells[:, 0].words()
        if not any(is_number(tag) or is_missing(tag) for tag in tags):
            return replace(table.with_columns(range(1, len(table.columns))), tags=tags)
    return table


def _by_tag(table: Table, freq: str | None) -> Table:
    """A row for each date, and each column once for each tag."""
    dates = pd.factorize(np.array(table.dates.cells.words(), object))[0]
    codes, tags = pd.factorize(np.array(table.tags, object))
    counted = any(re.search(r"(?<!\d)\d\d?(?!\d)|\b[IV]+\b", tag) for tag in tags)
    if table.dates.among("Y").all() and freq != "Y" and (counted or len(tags) in (4, 5, 12, 13)):
        raise InputError(
            f"Each year comes with {listed(tags)}. If those are its parts, write the dates like "
            "2004Q4 or 2004-12; if they are separate series, set freq='Y'."
        )
    rows = np.full((dates.max() + 1, len(tags)), -1)
    rows[dates, codes] = np.arange(len(dates))
    if (rows >= 0).sum() < len(dates):  # a repeated date, which is refused later
        return table
    columns, which = np.divmod(np.arange(len(table.columns) * len(tags)), len(tags))
    wide = table.with_rows(rows.max(axis=1)).with_columns(columns.tolist())
    return replace(
        wide,
        cells=table.cells[rows[:, which], columns].emptied(rows[:, which] < 0),
        columns=[
            column._replace(name=column.name and f"{column.name} {tag}")
            for column, tag in zip(wide.columns, tags[which], strict=True)
        ],
        headings=[*wide.headings, Heading("", tags[which].tolist())],
    )


def unfold(table: Table, freq: str | None, asked: Sequence[str]) -> Table:
    """A grid as one series, unless its columns are `asked` for by name. Other tables stay."""
    if (table := table if table.tags else _with_subheading(table)).tags:
        return _by_tag(table, freq)
    annual = table.dates.among("Y", "span", "fiscal", "dashed", "decimal").all()
    if annual and all(year_of(cell)[0] >= 0 for cell in table.dates.cells.distinct()[0]):
        for at, heading in reversed(list(enumerate(table.headings))):
            if asked and set(asked) <= set(heading.cells):
                break
            rest = replace(table, headings=table.headings[:at] + table.headings[at + 1 :])
            heading = heading if table.across else _bare(heading)
            # Bare numbers beside names only number the lines.
            numbers_lines = heading.variety < 3 and any(each.variety > 1 for each in rest.headings)
            if not numbers_lines and (found := _period_columns(heading, freq)):
                return _stacked(rest, heading, *found)
    elif not asked and table.dates.among("M", "dashed").all():
        days = [str(day) for day in range(1, 32)]
        if [name.lstrip("0") for name in table.names if name.isdigit()] == days:
            raise InputError(
                "It has a row for each month and a column for each day. Give each day a row."
            )
    return table
