"""The table around a file's dates, with its titles, totals and footnotes cut away."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fancast.data.reading.axis import NO_DATES, Axis, find_axis
from fancast.data.reading.cells import Cells, Grid
from fancast.data.reading.headings import DATE, Heading, best_heading, split_keys, stacked_names
from fancast.data.reading.labels import Labels, parse_labels
from fancast.data.reading.numbers import is_number
from fancast.data.reading.spellings import parse_label, parse_part, split_tag
from fancast.errors import InputError, warn

_MOST_HEADINGS = 200


class Column(NamedTuple):
    """What is known of a table's column besides its cells."""

    name: str  #: "" if it has none, or none yet
    line: int  #: its number in the file, from 1
    is_key: bool = False  #: whether it only describes the rows, even if it holds numbers
    fault: str = ""  #: why it cannot be read, should it be asked for


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data, still as cells, with a row for each date whichever way they run."""

    dates: Labels
    cells: Cells
    lines: np.ndarray  #: each row's number in the file, from 1
    columns: list[Column]
    headings: list[Heading]
    across: bool
    tags: Sequence[str] = ()  #: for each row, the words beside its date, until `unfold` uses them

    def place(self, row: int) -> str:
        """Where a row is in the file, for messages."""
        return f"{'column' if self.across else 'row'} {self.lines[row]}"

    def with_rows(self, rows: Any) -> Self:
        return replace(self, dates=self.dates[rows], cells=self.cells[rows], lines=self.lines[rows])

    def with_columns(self, kept: Sequence[int]) -> Self:
        return replace(
            self,
            cells=self.cells[:, np.array(kept, int)],
            columns=[self.columns[at] for at in kept],
            headings=[heading.at(kept) for heading in self.headings],
        )

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def _compact(places: np.ndarray) -> np.ndarray | slice:
    """Rising positions as a slice if they make one, which spares a copy."""
    unbroken = len(places) and places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if unbroken else places


def _headings(above: Cells, axis: Axis, others: np.ndarray) -> list[Heading]:
    titles = above[:, [*axis.columns, *axis.spare]].words()
    return [
        Heading(next(filter(None, title), ""), cells)
        for title, cells in zip(titles, above[:, others].words(), strict=True)
    ]


def _require_dates(
    labels: Labels, cells: Cells, spare: Cells, dated: np.ndarray, start: int, line: str
) -> None:
    """Refuse a row of numbers, from `start` on, whose date is absent or mistyped."""
    undated = np.flatnonzero(labels.kind == "")
    undated = undated[undated >= start]
    for at in undated[~cells[undated].blank.all(axis=1)].tolist():
        if not any(map(is_number, cells[at].distinct()[0])):
            continue
        label = labels.cells[at].words()
        part = parse_part(label)
        if part and part.kind in ("Q", "M"):
            raise InputError(f"In {line} {at + 1}, {label!r} has no year. Write it there.")
        # Outside the data, a worded row of numbers is metadata or a total.
        title = label or "".join(spare[at].words())
        if dated[0] < at < dated[-1] or not title or re.search(r"^\d|\d.*\d", title):
            problem = f"{label!r} is not a date" if label else "there is no date"
            raise InputError(
                f"In {line} {at + 1}, {problem}. Write its date like 2004Q4, 2004-12 or "
                f"2004-12-31. Delete the {line} only if it is no part of the series."
            )


def _check_lengths(grid: Grid, lengths: np.ndarray, dated: np.ndarray, header: int) -> None:
    """A row of the wrong length has its values under the wrong names, or has been cut short."""
    if len(long := dated[~grid.cells[dated, lengths[header] :].blank.all(axis=1)]):
        raise InputError(
            f"Row {long[0] + 1} has more cells than there are names. If a number holds the "
            "separator, as 1,234 does, put it in quotes; if a name is absent, add it."
        )
    named = np.flatnonzero(~grid.cells[header].blank)[-1] + 1
    short = dated[lengths[dated] < named]
    # A year on a line of its own is a heading for the rows below it.
    if len(short := short[(lengths[short] > 1) | (short == dated[-1])]):
        warn(
            f"Row {short[0] + 1} has fewer cells than there are names ({len(short)} such rows). "
            "Its last columns were taken as missing; check that the file is whole."
        )


def _with_other_dates(table: Table, corner: list[str], axis: Axis) -> Table:
    """Deal with a second table, beside or below the first, that is headed as its dates are."""
    own, kept, columns, fault = table.dates.cells.words, [], [], ""
    titled = any(map(DATE.fullmatch, corner)) or table.across
    for at, column in enumerate(table.columns):
        if titled and [heading.cells[at] for heading in table.headings] == corner:
            cells = table.cells[:, at]
            labels = parse_labels(cells[~cells.blank])
            years = np.unique(labels.year)
            if len(labels) > 1 and (labels.kind != "").all() and (np.diff(years) == 1).all():
                if len(axis.columns) == 1 and cells.words() == own():
                    fault = ""
                    continue
                line = "row" if table.across else "column"
                fault = (
                    f"It holds a second table, with other dates in {line} {column.line}. Save "
                    "each table in a file of its own."
                )
        kept.append(at)
        columns.append(column._replace(fault=fault))
    if len(kept) < len(table.columns):
        table = table.with_columns(kept)
    return replace(table, columns=columns)


def _is_title(cells: Cells, dated: np.ndarray) -> bool:
    """Whether the first date has nothing beside it and names below it."""
    if len(dated) < 3 or dated[1] == dated[0] + 1:
        return False
    beside = cells[dated[0]].tolist()
    return all(cell == "" or (parse_label(cell) and not is_number(cell)) for cell in beside)


def find_table(grid: Grid, date_name: str | None, reserved: Collection[str] = ()) -> Table:
    """Locate the dates and the cells that go with them. Columns named `reserved` are not dates."""
    if grid.cells.shape[1] < 2:
        raise InputError("It has no table: it needs dates, and a column of values beside them.")
    axis = find_axis(grid.cells, date_name, reserved)
    cells = grid.cells.turned() if axis.across else grid.cells
    labels = axis.labels(cells)
    if not len(dated := np.flatnonzero(labels.kind != "")):
        raise InputError(NO_DATES)
    others = np.arange(min(axis.columns) if axis.across else 0, cells.shape[1])
    others = np.setdiff1d(others, [*axis.columns, *axis.spare])
    body = cells[:, _compact(others)]
    while _is_title(body, dated):
        dated = dated[1:]
    data = body[_compact(dated)]
    filled = np.flatnonzero(~data[:10].blank.all(axis=0))
    if len(filled) < len(others):
        filled = np.flatnonzero(~data.blank.all(axis=0))

    top = max(dated[0] - _MOST_HEADINGS, 0)
    headings = _headings(cells[top : dated[0]], axis, others)
    over_data = [heading.at(filled.tolist()) for heading in headings]
    header = best_heading(over_data, axis.across)
    if axis.across:  # keys that are numbers may lie among those that are words
        header = max((at for at, each in enumerate(over_data) if each.variety), default=header)
    start = 0 if header is None else top + header + 1
    line, spare = "column" if axis.across else "row", cells[:, np.array(axis.spare, int)]
    _require_dates(labels, body[:, _compact(filled)], spare, dated, start, line)
    names = [""] * len(others)
    if header is not None and not axis.across:
        names, header = stacked_names(headings, header, filled.tolist())
        if grid.lengths is not None:
            _check_lengths(grid, grid.lengths, dated, top + header)

    columns = [Column(name, at + 1) for name, at in zip(names, others.tolist(), strict=True)]
    table = Table(labels[_compact(dated)], data, dated + 1, columns, headings, axis.across)
    if axis.tags:
        table = replace(table, tags=[split_tag(c)[1] for c in cells[dated, axis.date].tolist()])
    table = _with_other_dates(table, cells[top : dated[0], axis.date].words(), axis)
    if axis.across:
        after = cells[dated[-1] + 1 :][:_MOST_HEADINGS]
        places = np.array([column.line - 1 for column in table.columns], int)
        keys = _headings(after, axis, places) + table.headings  # those before the dates win ties
        return replace(table, headings=[key for each in keys for key in split_keys(each)])
    return table
