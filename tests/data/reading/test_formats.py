"""Types of file, and the quoting of text."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")
LINES = ['date,"a, b",c', '2004Q1,"1,234.5",1', "2004Q2,2,3", "2004Q3,4,5"]
EXPECTED = {"a, b": [1234.5, 2, 4], "c": [1, 3, 5]}


def wrapped(line):
    return '"' + line.replace('"', '""') + '"'


def workbook(cells):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for place, value in cells.items():
            sheet.write(place, value)
    return content.getvalue()


FILES = {
    "every line quoted": "\r\n".join(map(wrapped, LINES)),
    "and padded": "".join(wrapped(line) + ";;\n" for line in LINES),
    "only lines with quotes": "\n".join(wrapped(line) if '"' in line else line for line in LINES),
    "a name over two lines": "\n".join(LINES).replace("a, b", "a,\nb"),
    "a title with a comma": "\n".join(['"Prices, 2004"', *LINES, '"2004, revised"']),
    "lines in a workbook": workbook({f"A{at}": line for at, line in enumerate(LINES, 1)}),
    "gzip": gzip.compress("\n".join(LINES).encode()),
}


@pytest.mark.parametrize("name", FILES)
def test_wrappings_give_the_same_frame(read, name):
    assert read(FILES[name]).to_dict("list") == EXPECTED


def test_an_unclosed_quote_does_not_swallow_the_rows_after_it(read):
    text = 'date,a,note\n2003,1,\n2004,1,"new\n2005,2,\n2006,3,\n'
    for ending in ("", '2007,4,"old"\n'):
        with pytest.raises(fc.InputError, match="Line 3 has a quote that is not closed"):
            read(text + ending)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("freq", "YQMD")
def test_stata_dates_singles_and_labels(read, version, freq):
    dates = pd.period_range("2003-11-30", periods=3, freq=freq)
    frame = pd.DataFrame(
        {
            "t": dates.to_timestamp().repeat(2),
            "geo": pd.Categorical(["DE", "FR"] * 3, ["AT", "DE", "FR"]),
            "v": np.array([1, 100.3, 1, np.nan, 1, 0.1], np.float32),
        }
    )
    formats = {"t": f"t{freq.lower()}"}
    frame.to_stata(file := io.BytesIO(), convert_dates=formats, write_index=False, version=version)
    data = read(file.getvalue(), select={"geo": "FR"})
    assert list(data.index) == list(dates)
    np.testing.assert_array_equal(data["FR"], [100.3, np.nan, 0.1])
    with pytest.raises(fc.InputError, match="damaged Stata"):
        read(file.getvalue()[:200])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) SPSS DATA FILE" + bytes(200), "an SPSS file"),
        (gzip.compress(b"RDX3\nX\n" + bytes(50)), "an R file"),
        (b"%PDF-1.7\n", "a PDF file"),
        (b'{"observations": []}', "JSON"),
        (workbook({"A1": "date", "XFD1048576": 1}), "Copy the table alone"),
    ],
    ids=range(5),
)
def test_other_files_are_named_with_no_advice_on_encodings(read, content, message):
    with pytest.raises(fc.InputError, match=message) as caught:
        read(content)
    assert "encoding=" not in str(caught.value)
