"""The replications build their series from a mock that has made-up numbers in each format."""

import json
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from replications.chan_2013 import CHAN_NEEDS, read_inflation
from replications.downloads import RECIPES
from replications.files import data_folder
from replications.trend_var import NEEDS, united_kingdom, united_states
from replications.uk_data import UK_NEEDS, uk_data

LAST = "2026-05"


def steady(start, growth, base=100.0):
    """A monthly series whose log grows by `growth` percent a year."""
    months = pd.period_range(start, LAST, freq="M")
    return pd.Series(base * np.exp(growth * np.arange(len(months)) / 1200), months)


def quarters(months):
    return months.groupby(months.index.asfreq("Q")).mean().iloc[:-1]


def without_october(months):
    return months.mask(months.index == "2025-10")


FRED = {
    "CPIAUCSL": without_october(steady("1947-01", 3)),
    "UNRATE": without_october(steady("1948-01", 0, 5)),
    "TB3MS": steady("1934-01", 0, 4),
    "GDPC1": quarters(steady("1947-01", 2)),
    "GDPCTPI": quarters(steady("1947-01", 1)),
    "A191RL1Q225SBEA": quarters(steady("1947-04", 0, 2)),
    "NFCI": pd.Series(-0.5, pd.period_range("1971-01-08", LAST, freq="D")[::7]),
    "IR3TTS01GBM156N": steady("1960-01", 0, 6).loc[:"2017-06"],
    "BOERUKM": steady("1694-11", 0, 7).loc[:"2017-01"],
}
ONS = {
    "cdko/mm23": steady("1947-06", 8, 30),
    "chmk/mm23": steady("1987-01", 4),
    "cdkq/mm23": steady("1976-01", 0, 100 * np.expm1(0.04)),
    "d7bt/mm23": steady("1988-01", 2),
    "mgsx/lms": steady("1971-01", 0, 5),
    "abmi/qna": quarters(steady("1955-01", 2.5)),
}


def fred_file(query):
    series = FRED[query["id"]]
    dated = series.set_axis(series.index.asfreq("D", "start"))
    return dated.to_csv(header=[query["id"]], index_label="observation_date")


def ons_file(query):
    """Years, then quarters, then any months, under a few rows of description."""
    page = query["uri"].partition("/timeseries/")[2]
    series = ONS[page]
    rows = {"Title": "Made up", "CDID": page[:4].upper(), "Important notes": "", "1800": 13.5}
    is_monthly = series.index.freqstr == "M"
    for date, value in (quarters(series) if is_monthly else series).items():
        rows[date.strftime("%Y Q%q")] = value
    for date, value in series.items() if is_monthly else ():
        rows[date.strftime("%Y %b").upper()] = value
    return "".join(f'"{key}","{value}"\n' for key, value in rows.items())


@pytest.fixture
def fetch(server, tmp_path):
    days = pd.bdate_range("1975-01-02", LAST).strftime("%d %b %Y")
    server.answers |= {
        "fred": fred_file,
        "ons": ons_file,
        "ons-search": json.dumps({"items": [{"uri": f"/a/timeseries/{page}"} for page in ONS]}),
        "boe": "DATE,IUDBEDR\n" + "".join(f"{day},9\n" for day in days),
    }
    return lambda needs: data_folder(Namespace(data=None, out=tmp_path), needs)


def assert_spans(series, *spans):
    for first, last, value in spans:
        dates = pd.period_range(first, last, freq="Q")
        np.testing.assert_allclose(series.reindex(dates), value, atol=0.01)


def test_chans_inflation_has_the_papers_span_and_units(fetch, capsys):
    inflation = read_inflation(fetch(CHAN_NEEDS))["inflation"]
    assert len(inflation) == 258
    assert_spans(inflation, ("1947Q2", "2011Q3", 3))
    assert "CPIAUCSL" in capsys.readouterr().out


def test_the_uk_series_are_linked_without_jumps_and_the_stand_ins_are_named(fetch, capsys):
    folder = fetch(UK_NEEDS)
    data = uk_data(folder)
    assert data.index.equals(pd.period_range("1957Q1", "2002Q4", freq="Q"))
    assert data.notna().all().all()
    assert_spans(data["rate"], ("1957Q1", "1959Q4", 7), ("1960Q1", "2002Q4", 6))
    inflation = fc.annualised_growth(fc.read(folder / "uk_quarterly.csv")["rpix"])
    assert_spans(inflation, ("1955Q1", "1974Q4", 8), ("1975Q2", "2002Q4", 4))
    assert 4 < inflation["1975Q1"] < 8
    assert "Bank Rate (FRED BOERUKM) stands in" in " ".join(capsys.readouterr().out.split())


def test_the_track_records_skip_no_quarter_and_end_with_a_whole_one(fetch):
    folder = fetch(NEEDS)
    us, uk = united_states(folder).data, united_kingdom(folder).data
    for name, value in {"growth": 2, "inflation": 3, "unemployment": 5, "rate": 4}.items():
        assert_spans(us[name], ("1959Q2", "2026Q1", value))
    assert_spans(united_states(folder, "GDPCTPI").data["inflation"], ("1959Q2", "2026Q1", 1))
    assert_spans(uk["inflation"], ("1971Q1", "1988Q1", 8), ("1988Q2", "2026Q1", 2))
    assert_spans(uk["rate"], ("1971Q1", "1974Q4", 7), ("1975Q1", "2026Q1", 9))
    assert_spans(uk["growth"], ("1971Q1", "2026Q1", 2.5))
    assert us.index[-1] == uk.index[-1] == pd.Period("2026Q1")


@pytest.mark.parametrize("name", ["us_quarterly.csv", "us_gar_2026.csv"])
def test_the_other_files_have_every_quarter(fetch, name):
    table = fc.read(fetch({name: list(RECIPES[name])}) / name)
    assert table.loc["1971Q2":].notna().all().all()
    assert table.index[-1] == pd.Period("2026Q1")


def test_a_failed_download_names_the_files_to_give_instead(fetch, server):
    server.mode = 503
    with pytest.raises(SystemExit, match=r"(?s)Cannot download fred:CPIAUCSL.*inflation_chan\.csv"):
        fetch(CHAN_NEEDS)


def test_nothing_is_downloaded_for_a_script_that_could_not_run_anyway(fetch, server):
    with pytest.raises(SystemExit, match=r"(?s)uk_quarterly\.csv.*spf_mean\.csv.*Philadelphia"):
        fetch(UK_NEEDS | {"spf_mean.csv": ["CPI6"]})
    assert not server.requests
