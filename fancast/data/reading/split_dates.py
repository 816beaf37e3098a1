"""Dates whose year is in another cell than their month or quarter, or is written only once."""

import re
from collections.abc import Sequence

import numpy as np

from fancast.data.reading.cells import Cell, Cells, as_text
from fancast.data.reading.labels import Labels, parse_labels
from fancast.data.reading.spellings import MONTHS, Part, parse_label, parse_part
from fancast.errors import InputError

_MONTH_WORDS = {number: name for name, number in reversed(MONTHS.items())}
_PER_YEAR = {"Q": 4, "M": 12}
_CODES = {"annual": "annual", "aside": "total", "half": "H{}", "Q": "Q{}", "W": "W{}"}


def year_of(cell: Cell, short: bool = False) -> tuple[int, str]:
    """The year that a cell holds, or -1, and whether it is a "span" or "fiscal" one."""
    if short and re.fullmatch(r"'?\d\d?", text := as_text(cell)):
        return int(text.lstrip("'")), ""
    if not (label := parse_label(cell)):
        return -1, ""
    if label.kind == "span" or (label.kind == "dashed" and label.first == (label.year + 1) % 100):
        return label.year, "span"
    if label.kind in ("Y", "fiscal") or (label.kind == "decimal" and not label.first):
        return label.year, "fiscal" * (label.kind == "fiscal")
    return -1, ""


def _spelt(year: int, part: Part, day: int = 0) -> str:
    if part.kind in ("M", "D") and part.first in _MONTH_WORDS:
        day = day or part.second
        return f"{day or ''} {_MONTH_WORDS[part.first]} {year:02}".strip()
    return f"{year:02} {_CODES.get(part.kind, '{}').format(part.first)}"


def _last_given(given: np.ndarray) -> np.ndarray:
    """For each row, the latest at or above it in a mask; the first row if there is none."""
    return np.maximum.accumulate(np.where(given, np.arange(len(given)), 0))


def _calendar_years(
    years: np.ndarray, parts: np.ndarray, count: int, carried: np.ndarray, style: str
) -> np.ndarray:
    """The calendar years of months or quarters, refusing any that the file leaves in doubt."""
    steps, same = np.diff(parts), np.diff(years) == 0
    if style == "span":
        order = slice(None, None, 1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
        openings = set(parts[order][1:][~same[order]].tolist()) or {parts[order][0]}
        if len(openings) == 1 and (opening := openings.pop()) > 1:
            return years + (parts < opening)
    turns = abs(steps) == count - 1
    turns &= np.sign(steps) != np.sign(steps[abs(steps) == 1].sum())
    repeats = len(np.unique(years * count + parts)) < len(years)
    shifted = 2 * (turns & same).sum() > turns.sum() and (
        not repeats or ((abs(np.diff(years)) == 1) & (np.diff(years) == steps)).any()
    )
    if style or (shifted and len(parts) > 2 and (abs(steps) == 1).mean() > 0.5):
        raise InputError(
            "Its years do not start in January, or not at the rows where they are written, so the "
            "dates are in doubt. Give each row its calendar date, as 2004Q4 or 2004-12."
        )
    if {1, -1} <= set(np.sign(steps[same & carried[1:]]).tolist()):
        raise InputError(
            "Some months or quarters have no year beside them, and are out of order under the "
            "last one given. Write the year in every row."
        )
    return years


def _joined(
    years: np.ndarray,
    style: str,
    carried: np.ndarray,
    parts: Sequence[Part | None],
    codes: np.ndarray,
    days: np.ndarray,
) -> tuple[list[str], np.ndarray]:
    """Whole dates, and each row's place among them: -1 if it lacks a year or a part."""
    years, known = years.copy(), (years >= 0) & np.array([bool(part) for part in parts])[codes]
    numbers = np.array([part.first if part else 0 for part in parts])[codes]
    if style and any(
        part and (part.kind in ("W", "D", "number") or (part.kind == "Q" and not part.second))
        for part in parts
    ):
        raise InputError(
            "Its dates are parts of fiscal years, whose months the file does not give. Write the "
            "calendar dates, as 2004Q4 or 2004-12."
        )
    for kind, count in _PER_YEAR.items():
        rows = known & np.array([bool(part and part.kind == kind) for part in parts])[codes]
        if rows.any():
            years[rows] = _calendar_years(years[rows], numbers[rows], count, carried[rows], style)
    keys, places = np.unique(
        ((years * len(parts) + codes) * 100 + days)[known], return_inverse=True
    )
    dates = []
    for key in keys.tolist():
        year, code = divmod(key // 100, len(parts))
        dates.append(_spelt(year, parts[code] or Part("", 0), key % 100))
    positions = np.full(len(years), -1)
    positions[known] = places
    return dates, positions


def _day_numbers(days: Cells) -> np.ndarray:
    """Days of the month; 99, which no month has, for anything else."""

    def day(cell: Cell) -> int:
        part = parse_part(cell)
        return (part.first if part and part.kind == "number" else 0) or 99

    return days.map(day, int)


def _merged(dates: list[str], positions: np.ndarray, *pieces: Cells) -> Labels:
    """The labels of `dates`, and in rows that have none, what their cells say."""
    rest = np.flatnonzero(positions < 0)
    others = zip(*(piece[rest].words() for piece in pieces), strict=True)
    texts = [" ".join(filter(None, dict.fromkeys(words))) for words in others]
    positions[rest] = len(dates) + np.arange(len(rest))
    return parse_labels(Cells.of(dates + texts))[positions]


def join_dates(years: Cells, parts: Cells, unit: str | None, days: Cells | None = None) -> Labels:
    """Dates from a line of years and one of their parts. Bare numbers count `unit`s.

    A year holds until the next, as it does in a merged cell, and so does a month beside days.
    """
    distinct, codes = years.distinct()
    found = [year_of(cell, short=True) for cell in distinct]
    year = np.array([each[0] for each in found])[codes][_last_given(~years.blank)]
    style = max(each[1] for each in found)
    if days is not None:
        parts = parts[np.where(days.blank, np.arange(len(parts)), _last_given(~parts.blank))]
    distinct, codes = parts.distinct()
    parsed = [parse_part(cell) for cell in distinct]
    if unit is None and (counts := [p.first for p in parsed if p and p.kind == "number"]):
        unit = "M" if max(counts) > 4 else None
    day = np.zeros(len(year), int) if days is None else _day_numbers(days) * ~days.blank
    parsed = [p._replace(kind=unit) if p and unit and p.kind == "number" else p for p in parsed]
    dates, positions = _joined(year, style, years.blank, parsed, codes, day)
    # A part that cannot be read keeps its year, so that it is not taken for a footnote.
    shown = np.where(parts.blank, np.arange(len(year)), _last_given(~years.blank))
    return _merged(dates, positions, years[np.where(year < 0, np.arange(len(year)), shown)], parts)


def join_days(months: Cells, days: Cells) -> Labels:
    """Dates from a line of months with their years, and one of days."""
    labels = parse_labels(months)[_last_given(~months.blank)]
    years = np.where(labels.among("M", "dashed", "part") & ~days.blank, labels.year, -1)
    parts = [Part("M", month) for month in range(13)]
    codes, given = np.where(years < 0, 0, labels.first), np.zeros(len(years), bool)
    return _merged(*_joined(years, "", given, parts, codes, _day_numbers(days)), months, days)


def carry_years(labels: Labels) -> Labels:
    """Complete a line such as 2004 Q1, Q2, Q3, or 2004, Jan, Feb, from the last year given."""
    dated = labels.kind != ""
    bare = np.flatnonzero(~dated & ~labels.cells.blank & np.maximum.accumulate(dated))
    found = {
        row: part
        for row, part in zip(
            bare.tolist(), map(parse_part, labels.cells[bare].tolist()), strict=True
        )
        if part and part.kind != "number"
    }
    if not any(part.kind in _PER_YEAR for part in found.values()):
        return labels
    parts = [
        found.get(row) or (Part(kind, first) if kind in _PER_YEAR else None)
        for row, (kind, first) in enumerate(
            zip(labels.kind.tolist(), labels.first.tolist(), strict=True)
        )
    ]
    above = _last_given(dated)
    given = labels.cells[np.unique(above[list(found)])].tolist()
    style = max(year_of(cell)[1] for cell in given)
    usable = labels.among("Y", "Q", "M", "span", "fiscal", *["dashed"] * bool(style))
    years, rows = np.where(usable, labels.year, -1)[above], np.arange(len(labels))
    return _merged(*_joined(years, style, ~dated, parts, rows, 0 * rows), labels.cells)
