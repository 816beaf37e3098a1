"""A text file as cells: its encoding, its separator and its quotes."""

import csv
import re
from collections.abc import Iterator

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fancast.data.reading.cells import INVISIBLE, Cells, Grid, flags, require_size, tidy
from fancast.data.reading.numbers import is_number
from fancast.data.reading.spellings import parse_label, parse_part
from fancast.errors import InputError, warn

_DELIMITERS = "\t;,|"
#: A table has too few words to tell more apart: among all encodings, "GDP £m" passes for Big5.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_be", "utf_16_le", "utf_32", "cp1252"]
#: A line that is one quoted cell, as a spreadsheet saves one that it did not know how to split.
_WRAPPED = r'^"((?:[^"]|"")*)"[;,\t]*$'
_SAMPLE = 100  # lines that decide how all are split


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text of a file, from the encoding that is given or else detected."""
    if encoding is not None:
        try:
            return content.decode(encoding).encode(errors="replace")
        except UnicodeError as error:
            raise InputError(f"It is not whole {encoding} text. Check encoding=.") from error
        except (LookupError, ValueError):
            raise InputError(f"{encoding!r} is not an encoding. Try 'cp1252'.") from None
    found = charset_normalizer.from_bytes(
        content, threshold=1, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if found is None:
        raise InputError(
            "It is not a text, Excel, Stata or Parquet file, or its encoding is not evident. Save "
            "it as one of those, or if it is text, set encoding=, such as 'gbk' or 'cp932'."
        )
    if found.encoding == "cp1252":
        warn("The file is not UTF-8, so it was read as Windows-1252. If it is not, set encoding=.")
    return str(found).encode()


def _reader(lines: Iterator[str] | list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _delimiter(lines: pa.Array) -> str:
    """The separator that leaves the most rows with a date in a cell of its own."""
    sample = [line[:2000] + "\n" for line in lines[:_SAMPLE].to_pylist()]
    start = "".join(sample)

    def dated(mark: str) -> int:
        rows = ([tidy(cell) for cell in row[:30]] for row in _reader(sample, mark))
        try:
            return sum(len(row) > 1 and any(map(is_date, row)) for row in rows)
        except csv.Error:
            return 0

    def is_date(cell: str | float) -> bool:
        part = parse_part(cell)
        return bool(parse_label(cell) or (part and part.sure))

    if present := [mark for mark in _DELIMITERS if mark in start]:
        best = present[0] if len(present) == 1 else max(present, key=dated)
        # Spaces occur inside dates, so they separate cells only when the others are in titles.
        if 2 * sum(best in line for line in sample) >= sum(map(bool, map(str.strip, sample))):
            return best
        return " " if not dated(best) and dated(" ") else best
    return " " if dated(" ") else "\t"


def _unwrapped(lines: pa.Array) -> pa.Array:
    """The lines, less the outer quotes if most are quoted whole."""
    sample = [line for line in lines[:_SAMPLE].to_pylist() if line]
    inside = [match[1] for line in sample if (match := re.match(_WRAPPED, line[:20_000]))]
    if 2 * sum(any(mark in line for mark in _DELIMITERS) for line in inside) <= len(sample):
        return lines
    inner = pc.replace_substring(pc.replace_substring_regex(lines, _WRAPPED, r"\1"), '""', '"')
    return pc.if_else(pc.match_substring_regex(lines, _WRAPPED), inner, lines)


def _quoted_row(lines: pa.Array, first: int, delimiter: str) -> tuple[list[str], int]:
    """The row that starts at line `first`, and the line after its last."""
    following = first

    def rest() -> Iterator[str]:
        nonlocal following
        while following < len(lines):
            following += 1
            yield lines[following - 1].as_py() + "\n"
        raise csv.Error("the file ends inside quotes")

    try:
        row = next(_reader(rest(), delimiter))
        if following == first + 1 and delimiter in row[0] and not any(row[1:]):
            inner = next(_reader([row[0]], delimiter))
            is_data = parse_label(tidy(inner[0])) and any(is_number(tidy(c)) for c in inner[1:])
            if is_data or f'{delimiter}"' in row[0]:  # this line alone is quoted whole
                row = inner
    except csv.Error as error:
        raise InputError(f"Line {first + 1} has a quote that is not closed ({error}).") from error
    inside = [line for cell in row for line in cell.split("\n")[1:]]
    if sum(bool(parse_label(line.partition(delimiter)[0])) for line in inside) > 1:
        raise InputError(f"Line {first + 1} has a quote that is not closed until later rows.")
    return row, following


def _split(lines: pa.Array, delimiter: str, content: bytes) -> Grid:
    """Arrow splits every line at once; the csv module then redoes those where quotes matter."""
    if delimiter == " ":
        lines = pc.ascii_trim_whitespace(lines)
        pieces = pc.ascii_split_whitespace(lines)
    else:
        pieces = pc.split_pattern(lines, delimiter)
    text, offsets = pieces.values, pieces.offsets.to_numpy()
    starts, lengths, kept = offsets[:-1].copy(), np.diff(offsets), np.ones(len(lines), bool)
    redone: list[str] = []
    if b'"' in content:
        mark = f"\\x{{{ord(delimiter):x}}}"
        cell = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
        simple = pc.match_substring_regex(lines, f"^{cell}(?:{mark}{cell})*$")
        text = pc.ascii_trim(text, '"')
        for first in np.flatnonzero(~flags(simple)).tolist():
            if kept[first]:
                row, following = _quoted_row(lines, first, delimiter)
                starts[first], lengths[first] = len(text) + len(redone), len(row)
                kept[first + 1 : following] = False
                redone += row
    if redone or text[-1].as_py():
        text = pa.concat_arrays([text, pa.array([*redone, ""])])
    if b" " in content or (b"\t" in content and delimiter != "\t") or not content.isascii():
        text = pc.utf8_trim_whitespace(text)
    starts, lengths = starts[kept], lengths[kept]
    require_size(len(lengths), int(lengths.max()))
    across = np.arange(lengths.max(), dtype=np.int32)
    at = starts[:, None] + across
    np.copyto(at, len(text) - 1, where=across >= lengths[:, None])
    return Grid(Cells.stored(text, at), delimiter, lengths)


def from_text(content: bytes) -> Grid:
    """Split the text of a table, which is in UTF-8."""
    for character in INVISIBLE:
        if (code := character.encode())[:1] in content:
            content = content.replace(code, b"")
    if re.match(rb"\s*<(!doctype|!--|html|head|body|\?xml)", content, re.IGNORECASE):
        raise InputError("It is a web page or XML, not a table. Download the CSV or Excel version.")
    if re.match(rb'\s*(\[\s*)?\{\s*"', content):
        raise InputError("It is JSON, not a table. Download the CSV or Excel version.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if declared := re.match(rb'"?sep=([^"\n])"?(?=\n)', content):
        content = content[declared.end() :]
    bounds = pa.py_buffer(np.array([0, len(content)], np.int32))
    whole = pa.StringArray.from_buffers(1, bounds, pa.py_buffer(content))
    lines = _unwrapped(pc.split_pattern(whole, "\n").values)
    return _split(lines, declared[1].decode() if declared else _delimiter(lines), content)
