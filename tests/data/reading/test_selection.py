"""Naming series, choosing among them, and bringing them to one frequency."""

import re

import numpy as np
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")
BANK = (
    '"Data Source","Indicators",\n\n"Last Updated Date","2021-03-04",\n\n'
    "Country Name,Country Code,Indicator Name,Indicator Code,2010,2011,\n"
    "Ruritania,RUR,Prices,ZZ.P,1,2,\nRuritania,RUR,Output,ZZ.Y,3,4,\n"
    "Elbonia,ELB,Prices,ZZ.P,5,6,\nElbonia,ELB,Output,ZZ.Y,7,8,\nAtlantis,ATL,Prices,ZZ.P,,,\n"
)
EUROSTAT = (
    "freq,unit,geo\\TIME_PERIOD\t2010 \t2011 \t2010-Q1 \t2010-Q2 \n"
    "A,PC,DE\t1.5 \t2 p\t: \t: \nA,PC,FR\t: m\t4 be\t: \t: \nQ,PC,DE\t: \t: \t5 \t6 \n"
)
LINES = "Line,,2010,2011\n1,Total,1,2\n2,Wares,3,4\n,Abroad:,,\n3,Wares,5,6\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (BANK, {"select": {"Country Name": "Elbonia"}}, {"ZZ.P": [5, 6], "ZZ.Y": [7, 8]}),
        (
            BANK,
            {"select": {"Country Code": ["RUR", "ELB"], "Indicator Name": "Output"}},
            {"RUR": [3, 4], "ELB": [7, 8]},
        ),
        (BANK, {"select": {"Indicator Name": "Prices"}, "columns": "Elbonia"}, {"Elbonia": [5, 6]}),
        (BANK, {"columns": ["ELB ZZ.Y"]}, {"ELB ZZ.Y": [7, 8]}),
        (EUROSTAT, {"select": {"geo": "DE", "freq": "Q"}}, {"Q DE": [5, 6]}),
        (EUROSTAT, {"select": {"freq": "A"}}, {"DE": [1.5, 2], "FR": [np.nan, 4]}),
        (EUROSTAT, {"columns": ["A,PC,DE"]}, {"A,PC,DE": [1.5, 2]}),
        (
            "geo\\time\t2011 \t2010 \nDE\t2 \t1 \nFR\t4 \t3 \n",
            {"select": {"geo": "FR"}},
            {"FR": [3, 4]},
        ),
        (LINES, {"columns": ["Total"]}, {"Total": [1, 2]}),
        (LINES, {"select": {"Line": 3}}, {"Wares": [5, 6]}),
        ("date,a,a,b\n2004,1,2,3\n2005,4,5,6\n", {"columns": ["b"]}, {"b": [3, 6]}),
        ("geo,DE,FR\ndate,a,a\n2004,1,2\n2005,4,5\n", {"select": {"geo": "FR"}}, {"a": [2, 5]}),
        (
            "t,geo,v,w\n2004,DE,1,x1\n2005,DE,2,3\n",
            {"select": {"geo": "DE"}, "columns": "v"},
            {"DE": [1, 2]},
        ),
    ],
)
def test_what_is_asked_for_is_read(read, text, options, expected):
    np.testing.assert_equal(read(text, **options).to_dict("list"), expected)


def test_a_repeated_name_that_is_asked_for_is_refused_with_a_way_to_choose(read):
    for options in ({}, {"columns": ["Wares"]}):
        with pytest.raises(fc.InputError, match="'Wares', in rows 3 and 5.*{'Line': '2'}"):
            read(LINES, **options)
    with pytest.raises(fc.InputError, match="No row has geo = 'IT'. There are 'DE', 'FR'"):
        read(EUROSTAT, select={"geo": "IT"})
    with pytest.raises(fc.InputError, match="Did you mean 'Country Name'"):
        read(BANK, select={"Country name": "Elbonia"})


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Series Notes", ("Revised", "Spliced")),
        ("Remarks", ("new", "old")),
        ("Source", ("ONS", "BoE")),
        ("Units", ("Pounds", "Heads")),
        ("", ("2010=100", "in (%)")),
        ("", ("Millions of euro", "Percent")),
        ("Background", ("Taken from the yearly survey.", "See the last release")),
    ],
)
def test_names_never_come_from_notes_or_units(read, title, cells):
    rows = [["", "a", "b"], [title, *cells], ["2004", "1", "2"], ["2005", "3", "4"]]
    for table in (rows, zip(*rows, strict=True)):
        assert list(read("".join(",".join(row) + "\n" for row in table))) == ["a", "b"]


def test_a_second_table_is_not_put_under_the_first_ones_dates(read):
    beside = "Date,a,Date,b\n2004Q1,1,2004Q2,3\n2004Q2,2,2004Q3,4\n"
    below = "Name,2004,2005\na,1,2\n\nName,2006,2007\nb,3,4\n"
    for text in (beside, below):
        with pytest.raises(fc.InputError, match="second table"):
            read(text)
        assert read(text, columns="a")["a"].tolist() == [1, 2]
    assert list(read(below.replace("2006,2007", "2004,2005"))) == ["a", "b"]


def test_advice_on_a_bad_cell_never_blanks_a_value(read):
    with pytest.raises(fc.InputError, match=r"'1.2K'.*set columns=\['a'\]") as caught:
        read("t,a,b\n2004,1,950\n2005,2,1.2K\n")
    assert "missing" not in str(caught.value)
    with pytest.raises(fc.InputError, match=r"missing=\['n.p.', 'secret'\]"):
        read("t,a\n2004,1\n2005,n.p.\n2006,secret\n")


def test_a_series_kept_only_at_a_finer_frequency_is_averaged(read):
    months = "".join(f"2004M{month:02},,{month}\n" for month in range(1, 7))
    data = read("t,a,b\n2004Q1,7,\n2004Q2,8,\n" + months, freq="Q")
    assert data.to_dict("list") == {"a": [7, 8], "b": [2, 5]}
    long = "t,geo,v\n2004Q1,DE,7\n2004Q2,DE,8\n" + months.replace(",,", ",FR,")
    data = read(long, freq="Q", select={"geo": ["DE", "FR"]})
    assert data.to_dict("list") == {"DE": [7, 8], "FR": [2, 5]}


@pytest.mark.parametrize("freq", [None, "M"])
def test_a_quarterly_series_among_monthly_ones_goes_in_its_last_months(read, freq):
    months = "".join(f"2004M{month:02},,{month}\n" for month in range(1, 6))
    wide = read("t,DE,FR\n2004Q1,7,0\n2004Q2,8,0\n" + months, freq=freq)
    long = "t,geo,v\n2004Q1,DE,7\n2004Q2,DE,8\n" + months.replace(",,", ",FR,")
    for data in (wide, read(long, freq=freq, select={"geo": ["DE", "FR"]})):
        assert data.fillna(-1).to_dict("list") == {
            "DE": [-1, -1, 7, -1, -1, 8],
            "FR": [1, 2, 3, 4, 5, -1],
        }
    with pytest.warns(fc.FancastWarning, match="'DE' is only annual"):
        read("t,DE,FR\n2004,7,\n2005,8,\n" + months, freq=freq)


def test_quarters_that_are_dated_by_their_first_months_move_to_their_last(read):
    rows = [
        f"{2004 + at // 12}-{at % 12 + 1:02}-01,{at},{'' if at % 3 else at}" for at in range(13)
    ]
    text = "\n".join(["observation_date,CPI,GDP", *rows])
    with pytest.warns(fc.FancastWarning, match="each quarter's last month: 'GDP'"):
        data = read(text)
    assert data["CPI"].dropna().tolist() == list(range(13))
    assert data["GDP"].dropna().rename(str).to_dict() == {
        "2004-03": 0,
        "2004-06": 3,
        "2004-09": 6,
        "2004-12": 9,
        "2005-03": 12,
    }


@pytest.mark.parametrize(
    "options",
    [{"columns": []}, {"select": {"a": []}}, {"missing": [[1]]}, {"encoding": 8}, {"select": "a"}],
)
def test_arguments_of_the_wrong_kind_are_refused(read, options):
    with pytest.raises(fc.InputError, match=next(iter(options))):
        read("t,a\n2004,1\n2005,2\n", **options)


def long_table(header, row):
    rows = (
        row.format(geo=geo, code=code, year=2004 + at, value=10 * code + at)
        for at in range(4)
        for code, geo in enumerate(("AA", "MM", "ZZ"))
    )
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("geo,TIME,Time,Power,Base,Value,Flag Codes", "{geo},{year},{year},0,2012,{value},{code}"),
        (
            "REF_DATE,geo,UOM_ID,COORDINATE,VALUE,SYMBOL,DECIMALS",
            "{year},{geo},81,1.{code},{value},,1",
        ),
        ("Wert,Jahr,geo,Kennziffer", "{value},{year},{geo},{code}"),
    ],
)
def test_codes_beside_the_values_are_not_series(read_both, header, row):
    data = read_both(text := long_table(header, row), select={"geo": ["ZZ", "AA"]})
    assert list(data.to_dict("list").items()) == [("ZZ", [20, 21, 22, 23]), ("AA", [0, 1, 2, 3])]
    alone = "\n".join(line for line in text.splitlines() if not re.search("MM|ZZ", line))
    assert read_both(alone).to_numpy().tolist() == [[0], [1], [2], [3]]


def test_codes_beside_values_of_any_name_are_left_out_with_a_word(read_both):
    text = long_table("geo,kod,rok,pkb", "{geo},{code},{year},{value}")
    with pytest.warns(fc.FancastWarning, match="Left out as codes.*'kod'"):
        assert read_both(text, select={"geo": "MM"}).to_dict("list") == {"MM": [10, 11, 12, 13]}
    assert read_both(text, select={"geo": "MM"}, columns=["kod"])["MM"].tolist() == [1] * 4


def test_a_series_beside_one_called_value_stays(read_both):
    text = long_table("geo,year,value,volume", "{geo},{year},{value},{value}.5")
    assert list(read_both(text, select={"geo": "MM"})) == ["MM value", "MM volume"]


@pytest.mark.parametrize(
    "text",
    [
        "geo,kind,date,value\n"
        + "".join(
            f"{key},{year},{at}\n"
            for year in (2004, 2005)
            for at, key in enumerate(("A,x", "A,y", "Z,x", "Z,y"))
        ),
        "geo,kind,2004,2005\nA,x,0,0\nA,y,1,1\nZ,x,2,2\nZ,y,3,3",
    ],
)
def test_series_come_in_the_order_of_the_lists(read_both, text):
    data = read_both(text, select={"geo": ["Z", "A"], "kind": ["y", "x"]})
    assert data.iloc[0].tolist() == [3, 2, 1, 0]
    data = read_both(text, select={"kind": ["y", "x"], "geo": ["A", "Z"]})
    assert data.iloc[0].tolist() == [1, 3, 0, 2]


def test_the_order_holds_across_frequencies_unless_they_are_not_mixed(read):
    text = "id,date,value\n" + "".join(f"m,2004-0{month},{month}\n" for month in range(1, 7))
    text += "q,2004Q1,10\nq,2004Q2,20"
    data = read(text, select={"id": ["q", "m"]})
    assert (list(data), data.iloc[-1].tolist()) == (["q", "m"], [20, 6])
    with pytest.warns(fc.FancastWarning, match="'q' is only quarterly"):
        assert list(read(text, select={"id": ["q", "m"]}, mixed=False)) == ["m"]
