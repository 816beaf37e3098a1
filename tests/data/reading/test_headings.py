"""Names over several rows, blocks of metadata, and dates that share their cells."""

import numpy as np
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")
ROWS = "2004Q1,1,2,3,4\n2004Q2,5,6,7,8\n2004Q3,9,10,11,12\n"
PAIRS = ["N a", "N b", "S a", "S b"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Date,N,,S,\n,a,b,a,b", PAIRS),
        ("Date,N,,S,\n\n,a,b,a,b", PAIRS),
        ("Date,N,,S\n,a,b,a,b", PAIRS),
        (",N,,S,\nDate,a,b,a,b", PAIRS),
        ("Titel\n\nVierteljahr,N,,S,\n,a,b,a,b", PAIRS),
        (",N,,S,\nOkres,a,b,a,b", PAIRS),
        (",N,N,S,S\n,a,b,a,b", PAIRS),
        ("Date,N,N,S,S\n,a,b,a,b", PAIRS),
        ("Region,N,,S,\nDate,a,b,a,b", PAIRS),
        ("Date,N,,S,\n,a,b,c,d", ["N a", "N b", "S c", "S d"]),
        ("Date,All,N,,\n,,a,b,c", ["All", "N a", "N b", "N c"]),
        ("Date,N,,,All\n,a,b,c,", ["N a", "N b", "N c", "All"]),
        ("Date,X,,,\n,N,,S,\n,a,b,a,b", [f"X {name}" for name in PAIRS]),
        (",Prices,,,\nDate,a,b,c,d", list("abcd")),
    ],
)
def test_a_merged_heading_names_each_column_under_it(read_both, header, names):
    data = read_both(f"{header}\n{ROWS}")
    assert list(data) == names
    np.testing.assert_array_equal(data, np.arange(1, 13).reshape(3, 4))


@pytest.mark.parametrize("header", ["Date,,N,,S\n,a,b,a,b", ",,N,,S\nDate,a,b,a,b"])
def test_groups_whose_spans_are_unknown_are_not_guessed(read_both, header):
    with pytest.raises(fc.InputError, match="Two series are called 'a'"):
        read_both(f"{header}\n{ROWS}")


@pytest.mark.parametrize(
    "block",
    [
        "KEY,GDP.X\nFREQ,Q\nAREA,EL\nCOLLECTION,E\nTIME_PERIOD",
        "FREQ,Q\nSeries key,GDP.X\nAREA,EL",
        "Export,Updated\n,2019-04-02\n\nClave,GDP.X\nFrecuencia,T\nZona,EL\nTipo,E\nPeriodo",
        "Area,EL\nSeries name,GDP.X\nStart,1991Q1\nCount,291\nKind,E",
        ",GDP.X\n.DESC,Output\n.T1,19911\n.LSOURCE,ESO\n.GEO2,999",
        "Periodos,GDP.X\n,-",
        "Source,ESO\nTitle,Output\nArea,EL\nKind,E\nQuartal,GDP.X",
    ],
)
def test_one_series_under_metadata_takes_its_name(read_both, block):
    assert read_both(f"{block}\n2004Q1,1\n2004Q2,2\n2004Q3,4").to_dict("list") == {
        "GDP.X": [1, 2, 4]
    }


@pytest.mark.parametrize(
    "dates",
    [
        ["200411,2004-11-30", "200412,2004-12-31", "200501,2005-01-31"],
        ["2004-11-30,200411", "2004-12-31,200412", "2005-01-31,200501"],
        ["Nov 2004,20041130", "Dec 2004,20041231", "Jan 2005,20050131"],
        ["2004M11,2004", "2004M12,2004", "2005M01,2005"],
    ],
)
def test_dates_that_are_given_twice_under_metadata(read_both, dates):
    block = ",,A@X,B@X\n.DESC,,Output,Prices\n.TN,,Mar-2015,Apr-2015\n.NT,,291,373\n.GRP,,A1,B2\n"
    data = read_both(block + "".join(f"{each},{at},{at + 5}\n" for at, each in enumerate(dates)))
    assert data.to_dict("list") == {"A@X": [0, 1, 2], "B@X": [5, 6, 7]}
    assert str(data.index[0]) == "2004-11"


@pytest.mark.parametrize(
    ("form", "dates"),
    [
        ("{date} {tag}", ["2011", "2012", "2013"]),
        ("{tag} {date}", ["2011K4", "2012K1", "2012K2"]),
        ("{date} - {tag}", ["2011 Nov", "2011 Dec", "2012 Jan"]),
        ("{tag}_{date}", ["2011M11", "2011M12", "2012M01"]),
        ("{date}: {tag}", ["2011 Q4", "2012 Q1", "2012 Q2"]),
    ],
)
@pytest.mark.parametrize("by_date", [True, False])
def test_a_date_may_share_its_heading_with_a_tag(read_both, form, dates, by_date):
    tags = ["Løpende priser", "Faste 2015-priser"]
    cells = [(d, t) for d in range(3) for t in range(2)]
    cells = cells if by_date else sorted(cells, key=lambda cell: (cell[1], -cell[0]))
    lines = [
        ["total", *(form.format(date=dates[d], tag=tags[t]) for d, t in cells)],
        ["BNP", *(str(10 * t + d) for d, t in cells)],
        ["Import", *(str(100 + 10 * t + d) for d, t in cells)],
    ]
    expected = {
        f"{name} {tag}": [base + 10 * t + d for d in range(3)]
        for name, base in (("BNP", 0), ("Import", 100))
        for t, tag in enumerate(tags)
    }
    for rows in (lines, zip(*lines, strict=True)):
        data = read_both("Tabell 2011\n" + "\n".join(map(",".join, rows)))
        assert data.to_dict("list") == expected
        assert data.index[0].year == 2011


def test_tags_may_have_a_row_of_their_own_and_skip_a_date(read_both):
    data = read_both(",2011,2011,2012,2012,2013\n,Value,Volume,Value,Volume,Value\nx,1,2,3,4,5")
    np.testing.assert_equal(data.to_dict("list"), {"Value": [1, 3, 5], "Volume": [2, 4, np.nan]})


def test_one_tag_for_every_date(read_both):
    data = read_both("geo,gdp_2011,gdp_2012,gdp_2013\nDE,1,2,3\nFR,4,5,6")
    assert data.to_dict("list") == {"DE": [1, 2, 3], "FR": [4, 5, 6]}


@pytest.mark.parametrize(
    "tags", [["vinter", "vår", "sommer", "høst"], ["pół I", "pół II"], ["1. ç", "2. ç"]]
)
def test_tags_that_may_be_parts_of_the_year_are_not_taken_for_series(read_both, tags):
    heading = ",".join(f"{year} {tag}" for year in (2011, 2012) for tag in tags)
    text = f"x,{heading}\na," + ",".join(map(str, range(2 * len(tags))))
    with pytest.raises(fc.InputError, match="If those are its parts.*freq='Y'"):
        read_both(text)
    assert read_both(text, freq="Y")[tags[1]].tolist() == [1, len(tags) + 1]


@pytest.mark.parametrize("years", ["2012,2012,2012,2012,2013,2013", "2012,,,,2013,"])
@pytest.mark.parametrize("parts", ["I,II,III,IV,I,II", "1,2,3,4,1,2", "T1,T2,T3,T4 p/,T1,T2"])
@pytest.mark.parametrize("keys", [("Indicador,Zona", "a,Todo"), ("Reihe", "a")])
def test_one_series_under_years_and_quarters(read_both, years, parts, keys):
    title, key = keys
    data = read_both(f"{',' * title.count(',')},{years}\n{title},{parts}\n{key},1,2,3,4,5,6")
    assert data.to_dict("list") == {"a": [1, 2, 3, 4, 5, 6]}
    assert str(data.index[-1]) == "2013Q2"


def test_a_long_row_of_first_dates_is_not_the_table_s_dates(read_both):
    names = [f"S{at}" for at in range(30)]
    starts = ",".join(f"Jan-{1960 + 11 * at % 30}" for at in range(30))
    rows = "".join(f"2014Q{at}{f',{at}' * 30}\n" for at in range(1, 5))
    data = read_both(f",{','.join(names)}\n.T1,{starts}\n{rows}")
    assert data.to_dict("list") == {name: [1, 2, 3, 4] for name in names}


def test_values_that_resemble_their_dates_are_a_series(read_both):
    data = read_both("d,a,b\n2003Q1,1.2003,5\n2003Q2,2.2003,6\n2003Q3,3.2003,7")
    assert data.to_dict("list") == {"a": [1.2003, 2.2003, 3.2003], "b": [5, 6, 7]}
