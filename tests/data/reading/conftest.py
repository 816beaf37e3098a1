import datetime as dt
import io
import re

import pytest
import xlsxwriter

import fancast as fc


@pytest.fixture
def read(tmp_path):
    """`fc.read` of a file with the given text or bytes."""

    def run(content, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return fc.read(tmp_path / "data", **options)

    return run


def _typed(text):
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return dt.date.fromisoformat(text)
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text


@pytest.fixture(params=["csv", "workbook"])
def read_both(request, read):
    """`read` of some text with commas, as it is or as a workbook with numbers and dates."""

    def from_workbook(text, **options):
        settings = {"in_memory": True, "default_date_format": "dd/mm/yyyy"}
        with xlsxwriter.Workbook(content := io.BytesIO(), settings) as book:
            sheet = book.add_worksheet()
            for at, line in enumerate(text.splitlines()):
                sheet.write_row(at, 0, map(_typed, line.split(",")))
        return read(content.getvalue(), **options)

    return read if request.param == "csv" else from_workbook
