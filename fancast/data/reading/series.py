"""From a table of cells to a dated frame: one frequency, one column for each series."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.data.dates import PER_YEAR
from fancast.data.frames import require_columns
from fancast.data.frequency import in_months, redated_quarters, to_frequency
from fancast.data.missing_codes import without_missing_codes
from fancast.data.reading.cells import as_text
from fancast.data.reading.headings import ANNOTATION, DAY, PERIOD, UNITS
from fancast.data.reading.labels import frequency_name, main_rows, to_periods
from fancast.data.reading.layout import Table
from fancast.data.reading.numbers import Readings, is_number, read_numbers
from fancast.data.reading.selection import choose_series, listed, series_keys
from fancast.data.reading.spellings import parse_part
from fancast.errors import InputError, warn


class Request(NamedTuple):
    """The arguments of `read` that say what to take from a table."""

    freq: str | None = None
    columns: Sequence[str] | None = None
    select: Mapping[str, Any] = {}
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: Sequence[Any] = ()
    mixed: bool = True


class _Block(NamedTuple):
    """The rows at one frequency, and in them the series to read."""

    table: Table
    periods: pd.PeriodIndex
    names: list[str]
    numbers: Readings


def _not_a_number(block: _Block, bad: np.ndarray, decimal: str) -> InputError:
    """An error for the first bad cell, with only such advice as loses no value."""
    spoilt = bad.any(axis=0)
    at = int(spoilt.argmax())
    row, cells = int(bad[:, at].argmax()), block.numbers.cells[bad[:, at], at].words()
    marks, advice = list(dict.fromkeys(cells)), "Correct it"
    if is_number(cells[0]) and np.isnan(block.numbers.values(decimal)[row, at]):
        advice = "Check decimal="
    elif len(marks) < 5 and not any(re.match(r"[^#].*\d|\d", mark) for mark in marks):
        advice += f", or if it marks a missing value, set missing={marks!r}"
    if sound := [name for name, each in zip(block.names, spoilt, strict=True) if not each]:
        advice += ". To read the other series, " + (
            f"set columns={sound!r}" if len(sound) < 9 else "name them in columns="
        )
    return InputError(
        f"In {block.table.place(row)}, {block.names[at]!r} at {block.periods[row]} is "
        f"{cells[0]!r}, which is not a finite number. {advice}."
    )


def _values(block: _Block, request: Request, delimiter: str | None) -> pd.DataFrame:
    decimal = request.decimal or block.numbers.decimal_mark(delimiter)
    values = block.numbers.values(decimal)
    if (bad := ~np.isfinite(values) & ~block.numbers.absent).any():
        raise _not_a_number(block, bad, decimal)
    if marks := [mark for mark in request.missing if isinstance(mark, Real)]:
        values = np.where(np.isin(values, np.array(marks, float)), np.nan, values)
    return pd.DataFrame(values, block.periods, block.names, copy=False)


def _repeated_date(block: _Block, same: np.ndarray, keys: Sequence[str]) -> InputError:
    """An error for rows with one date, which advises select= only if they are separate series."""
    table, date = block.table, block.periods[same[0]]
    for at, name in enumerate(table.names):
        cells = table.cells[:, at]
        if name in keys or ANNOTATION.fullmatch(name) or len(set(cells[same].words())) == 1:
            continue
        values = list(dict.fromkeys(cells.words()))
        if block.periods.freqstr != "D" and any(
            pattern.fullmatch(name) for pattern in (PERIOD, *UNITS.values(), DAY) if len(name) > 2
        ):
            return InputError(
                f"{date} is in several rows, and {name!r} ({listed(values)}) cannot be read as "
                "its parts. Write the dates in one column, like 2004Q4 or 2004-12."
            )
        if name in block.names or all(value == "" or is_number(value) for value in values):
            continue
        doubt = ""
        if block.periods.freqstr[0] == "Y" and (len(values) in (4, 12) or parse_part(values[0])):
            doubt = (
                "If those are months or quarters, write the dates in one column, like 2004Q4 or "
                "2004-12. If not: "
            )
        return InputError(
            f"It has several series for {date}, told apart by {name!r} ({listed(values)}). {doubt}"
            f"Choose with select={{{name!r}: {values[0]!r}}}, or give a list."
        )
    return InputError(
        f"{date} is in both {table.place(same[0])} and {table.place(same[1])}. Correct the date "
        "or remove a true copy; if a column tells series apart, choose with select={column: value}."
    )


def _long_names(table: Table, keys: Sequence[str], names: Sequence[str]) -> list[str]:
    """What the series of a long table are called, in order. `names` are its columns of values."""
    labels = pd.unique(series_keys(table, keys))
    return [label if len(names) == 1 else f"{label} {name}" for label in labels for name in names]


def _spread(block: _Block, frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each date, with the selected series of a long table side by side."""
    labels = series_keys(block.table, keys)
    rows = pd.MultiIndex.from_arrays([block.periods.asi8, labels]) if keys else block.periods
    if rows.has_duplicates:
        same = np.flatnonzero(rows == rows[rows.duplicated().argmax()])
        raise _repeated_date(block, same, keys)
    if keys:
        parts = frame.groupby(labels, sort=False)
        frame = pd.concat({str(label): part for label, part in parts}, axis=1)
        frame.columns = _long_names(block.table, keys, block.names)
    return frame.sort_index()


def _whole_span(data: pd.DataFrame) -> pd.DataFrame:
    """Trim empty rows from the ends, and give a row to each date that the file leaves out."""
    if not len(filled := np.flatnonzero(~np.isnan(data.to_numpy()).all(axis=1))):
        raise InputError(
            "Every value is missing. If they are formulas, open and save the workbook."
        )
    data = data.iloc[filled[0] : filled[-1] + 1].rename_axis("date")
    if data.index.freqstr == "D":
        return data
    span = pd.period_range(data.index[0], data.index[-1], name="date")
    if not len(absent := span.difference(data.index)):
        return data
    gap = f"lacks {len(absent)} of its {frequency_name(span.freqstr)} dates, from {absent[0]}"
    if len(absent) > len(data):
        raise InputError(f"It {gap}. Look for a mistyped date.")
    warn(f"The file {gap}. They were added as missing.")
    return data.reindex(span)


def _finest(blocks: Mapping[str, _Block]) -> str:
    """The last frequency, unless its rows may be mistyped dates or only continue the others."""
    *coarser, finest = blocks
    dates = blocks[finest].periods

    def overlaps(other: pd.PeriodIndex) -> bool:
        first, last = (date.asfreq(other.freq) for date in (dates.min(), dates.max()))
        return bool(first <= other.max() and other.min() <= last)

    if all(dates.nunique() > 1 and overlaps(blocks[code].periods) for code in coarser):
        return finest
    kinds = (
        f"{frequency_name(code)} (such as {block.table.dates.example(slice(1))})"
        for code, block in blocks.items()
    )
    raise InputError(
        f"It has dates at several frequencies: {', '.join(kinds)}. Choose one with "
        f"{' or '.join(f'freq={code!r}' for code in blocks)}."
    )


def _usable(
    blocks: Mapping[str, _Block], freq: str | None, mixed: bool
) -> tuple[str, list[_Block]]:
    """The frequency to read, and the rows at it, then those that can be brought to it.

    Empty ones do not count.
    """
    codes = sorted(blocks, key=PER_YEAR.__getitem__)
    codes = [code for code in codes if not blocks[code].numbers.absent.all()] or codes[:1]
    freq = freq or _finest({code: blocks[code] for code in codes})
    usable = [code for code in codes if PER_YEAR[code] >= PER_YEAR[freq]]
    if not usable:
        raise InputError(f"Its data are {frequency_name(codes[-1])}, so freq={freq!r} is too fine.")
    if mixed and freq == "M" and "Q" in codes:
        usable.append("Q")
    return freq, [blocks[code] for code in usable]


def _keys(table: Table, select: Mapping[str, Any]) -> list[str]:
    """The selected columns whose values name the series of a long table."""
    keys = [name for name in select if name in table.names]
    varied = [key for key in keys if len(set(table.cells[:, table.names.index(key)].words())) > 1]
    return varied or keys


def to_frame(table: Table, request: Request, delimiter: str | None) -> pd.DataFrame:
    """Read the numbers of the series asked for, at the frequency asked for."""
    if not (rows := main_rows(table.dates, request.freq)).all():
        table = table.with_rows(rows)
    numbers = read_numbers(table.cells, [as_text(mark) for mark in request.missing])
    keys, asked = _keys(table, request.select), request.columns
    spread_names = asked if keys and not set(asked or ()) <= set(table.names) else None
    dated, days = (
        to_periods(table.dates, request.dayfirst, request.freq),
        np.zeros(len(table.lines)),
    )
    for rows, periods in dated.values():
        days[rows] = periods.asfreq("D", "start").asi8
    table, chosen = choose_series(
        table, numbers, days, None if spread_names else asked, list(request.select)
    )
    if (columns := list(chosen.values())) != list(range(len(table.columns))):
        numbers = numbers[:, columns]
    blocks = {}
    for code, (rows, periods) in dated.items():
        these = slice(None) if np.array_equal(rows, np.arange(len(table.lines))) else rows
        blocks[code] = _Block(table.with_rows(these), periods, list(chosen), numbers[these])

    def read(block: _Block) -> pd.DataFrame:
        return without_missing_codes(_spread(block, _values(block, request, delimiter), keys))

    freq, (first, *others) = _usable(blocks, request.freq, request.mixed)

    def converted(frame: pd.DataFrame) -> pd.DataFrame:
        frame = _whole_span(frame)
        if freq == "M" and frame.index.freqstr[0] == "Q":
            return in_months(frame)
        frame = frame if request.freq is None else to_frequency(frame, freq)
        return redated_quarters(frame) if request.mixed else frame

    data = converted(read(first))
    for block in others:  # for series that the file has only at another frequency
        empty = data.isna().all().to_numpy()
        if keys or (empty & ~block.numbers.absent.all(axis=0)).any():
            more = read(block).drop(columns=data.columns[~empty], errors="ignore")
            if len((more := more.dropna(axis=1, how="all")).columns):
                data = _whole_span(data.combine_first(converted(more)).sort_index())
                order = _long_names(table, keys, list(chosen)) if keys else chosen
                data = data[[name for name in order if name in data]]
    if spread_names:
        require_columns(data.columns, spread_names, "the file")
        return data[list(spread_names)]
    for code, block in blocks.items():
        if PER_YEAR[code] < PER_YEAR[freq]:
            coarse = _names_with_values(block, keys)
            for name in (n for n in coarse if n not in data or data[n].isna().all()):
                warn(
                    f"{name!r} is only {frequency_name(code)}, so it has no values at "
                    f"freq={freq!r}. To keep it, set freq={code!r}."
                )
    return data


def _names_with_values(block: _Block, keys: Sequence[str]) -> list[str]:
    """The series that have values in a block; in a long table, if it has one column of them."""
    present = ~block.numbers.absent
    if not keys:
        return [name for name, each in zip(block.names, present.any(axis=0), strict=True) if each]
    if len(block.names) > 1:
        return []
    return _long_names(block.table.with_rows(present[:, 0]), keys, block.names)
