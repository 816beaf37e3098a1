"""Reading a file of dated series."""

import os
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from fancast.data.dates import PER_YEAR
from fancast.data.reading.cells import LARGEST_FILE
from fancast.data.reading.formats import to_grid
from fancast.data.reading.grids import unfold
from fancast.data.reading.layout import find_table
from fancast.data.reading.selection import select_rows
from fancast.data.reading.series import Request, to_frame
from fancast.errors import InputError, require_choice, several
from fancast.saving.files import FilePath


def read(
    path: FilePath,
    freq: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] = (),
    encoding: str | None = None,
    mixed: bool = True,
) -> pd.DataFrame:
    """Read dated series from a CSV, TSV, Excel, Stata or Parquet file.

    Titles, metadata, footnotes and flags are set aside; dates may run down or across, in either
    order. Where the file is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : path
    freq : {"Y", "Q", "M", "W", "D"}, optional
        Take the file's rows at this frequency, or if it has none, average finer ones. By default
        it is the finest in the file.
    columns : list of str, optional
        The series to keep, in order.
    select : dict, optional
        Where columns such as the country tell series apart, the value (or list of values) that
        each named one must have. The series come in the order of the lists.
    sheet : str, optional
    date_column : str, optional
    dayfirst : bool, optional
        Whether 01/02/2004 is 1 February.
    decimal : {".", ","}, optional
    missing : list, optional
        Marks for a missing value besides the usual ones. A code such as -999 is missing without
        this, if it is far from the values around it.
    encoding : str, optional
    mixed : bool
        Whether a quarterly series goes among monthly ones, each value in its quarter's last month.

    Returns
    -------
    DataFrame
        Floats on a PeriodIndex, oldest first, from the first date with a value to the last.
    """
    require_choice("freq", freq, (None, *PER_YEAR))
    require_choice("dayfirst", dayfirst, (None, True, False))
    require_choice("mixed", mixed, (True, False))
    require_choice("decimal", decimal, (None, ".", ","))
    for name, text in (("date_column", date_column), ("encoding", encoding)):
        if not isinstance(text, str | None):
            raise InputError(f"{name} must be text, not {text!r}.")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    if not isinstance(select, Mapping | None):
        raise InputError(f"select must be a dict such as {{'geo': 'DE'}}, not {select!r}.")
    wanted = {str(name): several(each) for name, each in (select or {}).items()}
    names = None if columns is None else [str(name) for name in several(columns)]
    if names == [] or [] in wanted.values():
        raise InputError("columns and select cannot have an empty list. Leave it out, or fill it.")
    marks = several(missing)
    if not all(isinstance(m, str | Real | None) and len(str(m)) < 300 for m in marks):
        raise InputError(f"missing must be a list of numbers or text, not {missing!r}.")
    request = Request(freq, names, wanted, dayfirst, decimal, marks, mixed)
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    try:
        return read_content(content, request, sheet, date_column, encoding)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None


def read_content(
    content: bytes,
    request: Request,
    sheet: str | None = None,
    date_column: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """`read`, for a file's bytes."""
    if len(content) > LARGEST_FILE:
        raise InputError(f"It is over {LARGEST_FILE // 10**6} MB. Export only the series you need.")
    grid = to_grid(content, sheet, encoding)
    table = find_table(grid, date_column, list(request.select))
    table = unfold(table, request.freq, request.columns or ())
    return to_frame(select_rows(table, request.select), request, grid.delimiter)
