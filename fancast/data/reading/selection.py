"""The part of a table that was asked for, and the names of its series."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import require_columns
from fancast.data.reading.cells import as_text
from fancast.data.reading.headings import ANNOTATION, VALUE, row_names
from fancast.data.reading.layout import Table
from fancast.data.reading.numbers import Readings
from fancast.data.reading.spellings import parse_label
from fancast.errors import InputError, warn

_SERIAL_1970 = 25569  #: 1 January 1970, as a spreadsheet counts days


def listed(values: Collection[str]) -> str:
    """The first few of some values, for a message."""
    return ", ".join(map(repr, list(values)[:8])) + (", ..." if len(values) > 8 else "")


def _matching(name: str, codes: np.ndarray, wanted: Any) -> np.ndarray:
    """The places of the wanted codes, in the order that they are asked for."""
    allowed = [as_text(each) for each in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    present = dict.fromkeys(codes.tolist())
    for absent in (each for each in allowed if each not in present):
        there = listed([code for code in present if code])
        raise InputError(f"No row has {name} = {absent!r}. There are {there}.")
    ranks = pd.Index(list(dict.fromkeys(allowed)), dtype=object).get_indexer(codes)
    return np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]


def select_rows(table: Table, select: Mapping[str, Any]) -> Table:
    """Keep what has the wanted value, or one of a list, in each of some columns or headings."""
    titles = [heading.title for heading in table.headings]
    known = filter(None, table.names + titles)
    require_columns(dict.fromkeys(known), select, "the file")
    for name, wanted in reversed(list(select.items())):  # so the first has most say in the order
        if name in table.names:
            codes = table.cells[:, table.names.index(name)].map(as_text, object)
            table = table.with_rows(_matching(name, codes, wanted))
        elif name in titles:
            codes = np.array(table.headings[titles.index(name)].cells, object)
            table = table.with_columns(_matching(name, codes, wanted).tolist())
        else:
            raise InputError(f"The column {name!r} is not among those that select= leaves.")
    return table


def _unreadable_numbers(table: Table, at: int, present: np.ndarray) -> bool:
    """Whether a column with no numbers holds amounts, such as 37.8M, rather than codes or dates."""
    cells = [as_text(cell) for cell in table.cells[present, at].distinct()[0]]
    amounts = sum(bool(re.match(r"\W{0,2}\d", cell)) for cell in cells)
    return 2 * amounts > len(present) and not all(map(parse_label, cells[:1000]))


def _is_flags(name: str, numbers: int, present: int) -> bool:
    return (numbers < present or not present) and bool(ANNOTATION.fullmatch(name))


def _named(table: Table, kept: list[int], selected: Sequence[str]) -> Table:
    """The table with a name for every column, unique or not."""
    names = table.names
    if table.across and not any(names):
        headings = [heading.at(kept) for heading in table.headings]
        for at, name in zip(kept, row_names(headings, selected, len(kept)), strict=True):
            names[at] = name
    alone = "" in names and (~table.cells.blank.all(axis=0)).sum() == 1
    numbers = dict(zip(kept, range(2, len(kept) + 2), strict=True)) if table.across else {}
    columns = [
        column._replace(name=name or ("y" if alone else f"column {numbers.get(at, column.line)}"))
        for at, (column, name) in enumerate(zip(table.columns, names, strict=True))
    ]
    return replace(table, columns=columns)


def _repeated(table: Table, name: str, copies: Sequence[int]) -> InputError:
    line = "rows" if table.across else "columns"
    places = " and ".join(str(table.columns[at].line) for at in copies[:2])
    advice = "Rename one, or leave both out with columns=."
    for heading in table.headings:
        keys = [heading.cells[at] for at in copies]
        if heading.title and all(keys) and len(set(keys)) > 1 and not heading.is_note:
            advice += f" To take the first, use select={{{heading.title!r}: {keys[0]!r}}}."
            break
    return InputError(f"Two series are called {name!r}, in {line} {places}. {advice}")


def _asked_for(table: Table, series: list[int], asked: Sequence[str]) -> dict[str, int]:
    """The column of each name. Any heading that is a series' own will do for its name."""
    names, found = table.names, {}
    for name in asked:
        copies = [at for at in series if names[at] == name] or [
            at for at in series if name and any(h.cells[at] == name for h in table.headings)
        ]
        if not copies:
            require_columns([names[at] for at in series], [name], "the file")
        if len(copies) > 1:
            raise _repeated(table, name, copies)
        found[name] = copies[0]
    return found


def series_keys(table: Table, keys: Sequence[str]) -> np.ndarray:
    """For each row of a long table, the values of the columns that tell its series apart."""
    labels = np.full(len(table.lines), "", object)
    for at, key in enumerate(keys):
        codes = table.cells[:, table.names.index(key)].map(as_text, object)
        labels = labels + " " + codes if at else codes
    return labels


def _without_codes(table: Table, series: list[int], selected: Sequence[str]) -> list[int]:
    """The columns of numbers, less those of a long table that only describe each series."""
    names = table.names
    if observed := [at for at in series if names[at] == "OBS_VALUE"]:
        return observed
    keys = [name for name in selected if name in names]
    if table.across or len(series) < 2 or len(series) == len(names):
        return series
    groups = pd.factorize(series_keys(table, keys))[0]
    firsts = np.unique(groups, return_index=True)[1][groups]

    def is_fixed(at: int) -> bool:
        if not keys and len(set(table.cells[:20, at].tolist())) > 1:
            return False
        codes = table.cells[:, at].distinct()[1]
        return bool((codes == codes[firsts]).all())

    others = set(range(len(names))) - set(series)
    if not any(is_fixed(at) and not table.cells[:, at].blank.all() for at in others):
        return series
    if any(VALUE.fullmatch(names[at]) for at in series):
        others = {at for at in series if ANNOTATION.fullmatch(names[at]) or is_fixed(at)}
        return [at for at in series if at not in others or VALUE.fullmatch(names[at])]
    fixed = [at for at in series if is_fixed(at) and not table.cells[:, at].blank.all()]
    if not 0 < len(fixed) < len(series) or len(groups) < 4 * (groups.max() + 1):
        return series
    warn(
        f"Left out as codes, since they never change: {listed([names[at] for at in fixed])}. To "
        "read one, name it in columns=."
    )
    return [at for at in series if at not in fixed]


def _are_serial_dates(numbers: np.ndarray, days: np.ndarray) -> bool:
    """Whether numbers keep step with their rows' `days`, as the dates of a release would."""
    known = np.isfinite(numbers)
    delays = numbers[known] - days[known] - _SERIAL_1970
    if len(delays) < 3 or np.abs(delays).max() > 2 * 366:
        return False
    return bool(np.ptp(delays) < min(np.ptp(days[known]) / 10, 62))


def _without_dates(
    table: Table, values: Readings, series: list[int], days: np.ndarray
) -> list[int]:
    """The columns of numbers, less those that are dates as a spreadsheet counts them."""
    numbers = values.values(".")
    dates = [at for at in series if _are_serial_dates(numbers[:, at], days)]
    if dates:
        warn(
            "Left out as dates in a spreadsheet's serial numbers: "
            f"{listed([table.names[at] for at in dates])}. To read one, name it in columns=."
        )
    return [at for at in series if at not in dates]


def choose_series(
    table: Table,
    values: Readings,
    days: np.ndarray,
    asked: Sequence[str] | None,
    selected: Sequence[str],
) -> tuple[Table, dict[str, int]]:
    """The named table, and the columns of the series to read, as opposed to flags and codes.

    `days` counts from 1970 to the start of each row's period.
    """
    numbers, present = values.is_number.sum(axis=0), (~values.absent).sum(axis=0)
    series, unreadable = [], []
    for at, column in enumerate(table.columns):
        flags = _is_flags(column.name, numbers[at], present[at])
        if flags or column.is_key or column.name in selected:
            continue
        if numbers[at] or (column.name and not present[at]):
            series.append(at)
        elif present[at] and _unreadable_numbers(table, at, ~values.absent[:, at]):
            unreadable.append(at)
    wide = table.across and not any(table.names)
    if wide and selected:  # a series that was selected is kept, even if it is empty
        series = [at for at in range(len(table.columns)) if at not in unreadable]
    table = _named(table, sorted(series + unreadable), selected)
    names = table.names
    if wide:
        series = [at for at in series if not _is_flags(names[at], numbers[at], present[at])]
    if asked is not None:
        chosen = _asked_for(table, series + unreadable, asked)
    else:
        series = _without_dates(table, values, series, days)
        series = _without_codes(table, series, selected) or unreadable
        if any(VALUE.fullmatch(names[at]) for at in series):
            unreadable = []
        for name, count in Counter(names[at] for at in series).items():
            if count > 1:
                raise _repeated(table, name, [at for at in series if names[at] == name])
        chosen = {names[at]: at for at in series}
        for at in sorted(set(unreadable) - set(series)):
            example = table.cells[~values.absent[:, at], at][0].words()
            warn(f"{names[at]!r} was left out: its values, such as {example!r}, are not numbers.")
    if not chosen:
        raise InputError("It has dates but no column of numbers.")
    for fault in filter(None, (table.columns[at].fault for at in chosen.values())):
        raise InputError(fault)
    return table, chosen
