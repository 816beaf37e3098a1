import csv
import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import fancast as fc
from fancast.data.reading import reader
from tests.outside import outside

QUARTERS = pd.period_range("2004Q3", periods=3, freq="Q", name="date")
EXPECTED = pd.DataFrame({"a": [1.5, -2.25, 1234.5], "b": [3, np.nan, 4]}, QUARTERS)
PLAIN = "date,a,b\n2004Q3,1.5,3\n2004Q4,-2.25,\n2005Q1,1234.5,4\n"
LAYOUTS = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "marked, old Mac lines": PLAIN.replace("\n", "\r").encode("utf-8-sig"),
    "continental": "sep=;\nTid;a;b\n2004K3;1,5;3\n2004K4;\u22122,25;..\n2005K1;1.234,5;4\n",
    "newest first": 'x,a,b\nQ1 2005,"1,234.5",4\nQ4 2004,(2.25),n/a\nQ3 2004,1.5%,3\n',
    "titles": "Table 1\n2021-03-04\n\n,a,b\nUnit,%,%\n2004 Q3,1.5,3\n\n2004 Q4,-2.25,:\n"
    "2005 Q1,1234.5,4\nTotal,9,9\nSource: the office\n",
    "transform row": "sasdate,a,b\nTransform:,5,2\n9/1/2004,1.5,3\n12/1/2004,-2.25,\n"
    "3/1/2005,1234.5,4",
    "across": "Title\nName,Unit,2004-Q3,2004-Q4,2005-Q1\na,%,1.5,-2.25,1234.5 p\nb,%,3,: c,4\nNote",
    "flags": "a,a_flag,b,when,remark\n1.5,,3,30 Sep 04,x1\n-2.25,e,.,31 Dec 04,\n"
    "1234.5*,p,4,31 Mar 05,",
    "two date columns": "year,quarter,a,b\n2004,3,1.5,3\n,4,-2.25,NA\n2005,1,1234.5,4\n",
    "decimal years": "t a b\n2004.5  1.5 3\n2004.75 -2.25 NaN\n2005 1234.5 4\n",
    "colons": "t,a,b\n2004:3,1.5,3\n2004:4,-2.25,\n2005:1,\uff11234.5,4\n2005:2,,\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_give_the_same_frame(read, name):
    pd.testing.assert_frame_equal(read(LAYOUTS[name]), EXPECTED)


def test_workbooks_and_parquet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "mmm-yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "About these data")
        for name in ("Data", "Copy"):
            sheet = book.add_worksheet(name)
            sheet.write_row(2, 1, ["Quarter", "a", "b"])
            for row, (date, values) in enumerate(EXPECTED.iterrows(), 3):
                sheet.write_row(row, 1, [date.to_timestamp().date(), *values.dropna()])
    with pytest.raises(fc.InputError, match=r"\['Data', 'Copy'\]. Choose one with sheet="):
        fc.read(tmp_path / "book.xlsx")
    pd.testing.assert_frame_equal(fc.read(tmp_path / "book.xlsx", sheet="Data"), EXPECTED)
    for frame in (EXPECTED, EXPECTED.to_timestamp().reset_index()):
        frame.to_parquet(tmp_path / "data.parquet")
        pd.testing.assert_frame_equal(fc.read(tmp_path / "data.parquet"), EXPECTED)


LONG = "geo,time,value\nDE,2004,1\nFR,2004,2\nDE,2005,3\nFR,2005,4\n"
STACKED = '"CDID","ABCD"\n"Unit","m"\n"2004","9"\n"2005","9"\n"2004 Q1","1"\n"2004 Q2","2"\n'
YEAR = "d,a\n" + "".join(f"01/{month:02}/2004,{month}\n" for month in range(1, 13))


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        (LONG, "told apart by 'geo'.*select=", {"select": {"geo": ["FR", "DE"]}}, [2, 1, 4, 3]),
        (
            STACKED.replace("2004 Q", "2006 Q"),
            "several frequencies.*freq='Q'",
            {"freq": "Q"},
            [1, 2],
        ),
        ("d,a\n2004Q1,1\n2004Q2,2\n2004M06,3\n", "several frequencies", {"freq": "Q"}, [1, 2]),
        (
            YEAR,
            "01 February 2004 or 02 January 2004.*dayfirst",
            {"dayfirst": True, "freq": "Y"},
            [6.5],
        ),
        (
            "d;a\n2004;1,234\n2005;5,678\n",
            "1234 or 1.234.*decimal",
            {"decimal": ","},
            [1.234, 5.678],
        ),
        (
            "d,a\n2004,1\n2005,n.p.\n2006,3\n",
            "row 3, 'a' at 2005.*missing=",
            {"missing": ["n.p."]},
            [1, np.nan, 3],
        ),
        ("d,a,b\n2004,1,x1\n2005,2,5\n", "'b' at 2004", {"columns": "a"}, [1, 2]),
    ],
)
def test_the_error_names_the_argument_that_settles_it(read, text, message, options, values):
    with pytest.raises(fc.InputError, match=message):
        read(text)
    np.testing.assert_array_equal(read(text, **options).to_numpy().ravel(), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("date,a\n", "No rows with dates"),
        ("date,a\n38352,1\n38442,2\n", "format them as dates"),
        ("date,a\n2004Q1,1\n2004Q1,2\n2004Q2,2\n", "2004Q1 is in both row 2 and row 3"),
        ("date,a,a\n2004Q1,1,2\n2004Q2,2,3\n", "Two series are called 'a'"),
        ("date,a\n2004Q5,1\n2005Q1,2\n2005Q2,2\n", "row 2, '2004Q5' is not a date"),
        ("date,a\n2004Q1,1\n,2\n2004Q3,2\n", "row 3, there is no date"),
        ("date,a\n2004-01-31,1\n2004-02-30,2\n", "'2004-02-30' is not a real date"),
        ("date,a\n2004Q1,1,234\n2004Q2,2\n", "more cells than there are names"),
        ("date;a\n2004Q1;1,5\n2004Q2;2.5\n", "decimal point and '1,5' a decimal comma"),
        ("date,a\n2004Q1,inf\n2004Q2,2\n", "not a finite number"),
        ("date,a\n2004Q1,1 bn\n2004Q2,2 bn\n", "'1 bn'"),
        ("date,a\n2004Q1,1\n2004Q2,2\n2014Q3,2\n", "mistyped date"),
        ("date,a\n2003-12-31T23:00:00Z,1\n2004-01-31T23:00:00Z,2\n", "a day early"),
        ("<!DOCTYPE html><p>Error", "web page"),
        (b"PK\x03\x04 cut", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text"),
        (b"\x07\x00\x00\x00\xff" * 90, "not a text"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(fc.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ("d,å\n2004,1\n2005,2\n".encode("cp1252"), "Windows-1252", [1, 2]),
        ("d,a\n2004M01,1\n2004M03,2\n2004M04,3\n", "lacks 1 of its monthly", [1, np.nan, 2, 3]),
        ("d,a\n2003,1\n2004,2\n2005,-999\n2006,3\n", "-999 in 'a' at 2005", [1, 2, np.nan, 3]),
        ("d,a,b\n2004,1,2\n2005,3", "fewer cells", [1, 2, 3, np.nan]),
    ],
)
def test_doubts_are_warned_of(read, content, message, values):
    with pytest.warns(fc.FancastWarning, match=message):
        np.testing.assert_array_equal(read(content).to_numpy().ravel(), values)


def test_a_series_at_several_frequencies_is_read_at_its_finest(read):
    assert read(STACKED)["ABCD"].rename(str).to_dict() == {"2004Q1": 1, "2004Q2": 2}


@pytest.mark.parametrize(("name", "freq"), [("abmi", "Q"), ("cdko", "M"), ("mgsx", "M")])
def test_the_ons_s_files_need_no_frequency(name, freq):
    path = outside(f"samples/ons_{name}.csv")
    pd.testing.assert_frame_equal(fc.read(path), fc.read(path, freq))


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(reader, "LARGEST_FILE", 20)
    with pytest.raises(fc.InputError, match="Export only"):
        read(PLAIN)


def day(pattern):
    return lambda text: dt.datetime.strptime(text, pattern)


@pytest.mark.parametrize(
    ("name", "freq", "parse"),
    [
        ("boe_iadb_api_iudbedr", "D", day("%d %b %Y")),
        ("boe_iadb_web_fx", "D", day("%d %b %y")),
        ("ecb_data_portal", "M", day("%Y-%m-%d")),
        ("fred_2013_date_value", "M", day("%Y-%m-%d")),
        ("fred_md_head", "M", day("%m/%d/%Y")),
        ("fred_new_cpiaucsl", "M", day("%Y-%m-%d")),
        ("fred_new_dexusal", "D", day("%Y-%m-%d")),
        ("fred_old_cpiaucsl", "M", day("%Y-%m-%d")),
        ("fred_old_dexusal_dots", "D", day("%Y-%m-%d")),
        ("fred_qd_head", "Q", day("%m/%d/%Y")),
        (
            "ons_abmi",
            "Q",
            lambda text: dt.datetime.strptime(text, "%Y Q%m") and text.replace(" ", ""),
        ),
        ("ons_cdko", "M", day("%Y %b")),
        ("ons_mgsx", "Y", day("%Y")),
    ],
)
def test_real_downloads_give_every_value_at_its_date(name, freq, parse):
    path = outside(f"samples/{name}.csv")
    data, expected = fc.read(path, freq if name.startswith("ons") else None), {}
    for row in csv.reader(path.read_text(encoding="utf-8").splitlines()):
        try:
            date = pd.Period(parse(row[0]), freq)
        except ValueError:
            continue
        expected[date] = [
            float((cell.strip(".") and cell) or "nan") for cell in row[-data.shape[1] :]
        ]
    assert list(data.index) == sorted(expected)
    np.testing.assert_array_equal(data, [expected[date] for date in data.index])


def test_real_long_download():
    path = outside("samples/eurostat_sdmx_hicp.csv")
    wide = pd.read_csv(path).pivot(index="TIME_PERIOD", columns="geo", values="OBS_VALUE")
    data = fc.read(path, select={"geo": list(wide)})
    np.testing.assert_array_equal(data[list(wide)], wide)
    assert list(data.index.astype(str)) == list(wide.index)
