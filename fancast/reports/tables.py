"""Tables as CSV files and workbooks, with users' text kept as text."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, and with text for column names and dates."""
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index(allow_duplicates=True)
    names = (" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in table)
    cells = table.astype(object).map(
        lambda cell: str(cell) if isinstance(cell, pd.Period) else cell
    )
    return cells.set_axis(list(names), axis=1)


def wide(table: pd.DataFrame) -> pd.DataFrame:
    """A tidy table with its dates, years or steps across, and its columns down."""
    across = next(name for name in table.index.names if name in ("date", "year", "step"))
    cells = table.drop(columns="kind", errors="ignore").rename_axis(columns="figure")
    cells = cells.stack(future_stack=True).dropna()
    return cells.unstack(across).reindex(cells.index.droplevel(across).unique())


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which no text would run as a formula in a spreadsheet."""
    flat(table).map(_as_text).rename(columns=_as_text).to_csv(path, index=False)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table. Text is stored as text, never as a formula or a link."""
    import xlsxwriter

    content = io.BytesIO()  # on a full disk, xlsxwriter would leave its temporary files behind
    with xlsxwriter.Workbook(content, {"nan_inf_to_errors": True, "in_memory": True}) as book:
        bold, number = book.add_format({"bold": True}), book.add_format({"num_format": "0.000"})
        for name, table in tables.items():
            sheet, cells = book.add_worksheet(name), flat(table)
            for column, (heading, values) in enumerate(cells.items()):
                sheet.write_string(0, column, heading, bold)
                for row, value in enumerate(values, 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif not pd.isna(value):
                        sheet.write_number(row, column, value, number)
            sheet.freeze_panes(1, cells.shape[1] - table.shape[1])
            sheet.autofit()
    path.write_bytes(content.getvalue())
