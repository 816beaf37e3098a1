"""``fancast forecast`` and ``backtest`` on files as they were downloaded."""

import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from tests.outside import outside

SHORT = ["--draws", "10", "--tune", "10", "--chains", "1", "--out", "out"]
ENOUGH = ["--draws", "300", "--tune", "200", "--chains", "2", "--out", "out"]


@pytest.fixture
def charts(monkeypatch):
    """The figures that runs save."""
    saved = []
    monkeypatch.setattr("fancast.cli.runs.plt.close", saved.append)
    yield saved
    monkeypatch.undo()
    plt.close("all")


def advised(error, flag):
    words = shlex.split(error[error.index(flag) :].replace("'", ""))
    return [words[0], words[1].rstrip(".,")]


def test_a_level_needs_no_option_and_is_shown_as_its_annual_rate(run, downloads, charts):
    code, out, error = run("forecast", "gdp.csv", *ENOUGH)
    assert code == 0, error
    assert fc.load("out/fit.nc").model == fc.TrendVAR()
    assert out.count("Modelling gdp (growth).") == 1
    annual = 100 * downloads["gdp"].pct_change(4)
    medians = pd.read_csv("out/quantiles.csv", index_col=[0, 1]).loc["gdp annual growth", "0.5"]
    assert list(medians.index[[0, -1]]) == ["2020Q1", "2022Q4"]
    assert medians["2022Q4"] == pytest.approx(annual.mean(), abs=0.5)
    (line,) = [line for line in out.splitlines() if line.startswith("gdp annual growth")]
    assert float(line.split()[3]) == pytest.approx(annual.iloc[-1], abs=0.0051)
    (figure,) = charts
    assert figure.axes[0].get_ylabel() == "% on a year earlier"
    assert not figure.texts
    years = pd.read_csv("out/by_year.csv", index_col=[0, 1]).loc["gdp", "0.5"]
    total = downloads["gdp"].groupby(annual.index.year).sum()
    assert years[2019] == pytest.approx(100 * (total[2019] / total[2018] - 1))


def test_an_unreliable_result_is_written_marked_and_ends_in_failure(run, downloads, charts):
    code, _, error = run("forecast", "gdp.csv", *SHORT)
    assert code == UNRELIABLE
    for text in (error, Path("out/report.html").read_text()):
        assert "Do not rely on this forecast" in text
        assert "--draws or --thin" in text
        assert "draws=" not in text
    assert "UNRELIABLE" in [text.get_text() for text in charts[0].texts]
    assert Path("out/fan.png").exists()


def test_the_ons_gdp_file_gives_its_usual_growth(run):
    file = outside("samples/ons_abmi.csv")
    assert run("forecast", str(file), *ENOUGH)[0] == 0
    medians = pd.read_csv("out/quantiles.csv", index_col=[0, 1])["0.5"]
    assert 1.2 < medians["ABMI annual growth"].iloc[-1] < 2.6


def test_files_of_three_frequencies_are_joined(planned, downloads):
    plan = planned("forecast", "cpi.csv", "gdp.csv", "rate.csv")
    assert list(plan.data) == ["cpi", "gdp", "rate"]
    wanted = [downloads["cpi"]["2019-12"], downloads["gdp"]["2019Q4"]]
    wanted += [downloads["rate"]["2019-12"].mean()]
    np.testing.assert_allclose(plan.data.loc["2019-12"], wanted)
    assert str(plan.data.index[-1]) == "2020-02"
    assert (plan.freq, plan.horizon) == ("Q", 37)
    said = " ".join(plan.remarks)
    assert "Averaged to months: 'rate'." in said
    assert "estimates the months of 'gdp'" in said


@pytest.mark.parametrize("flags", [("--freq", "Q"), ("--model", "BVAR")])
def test_quarters_are_whole_ones(planned, downloads, flags):
    plan = planned("forecast", "cpi.csv", "gdp.csv", "rate.csv", *flags)
    assert (str(plan.data.index[0]), str(plan.data.index[-1])) == ("2000Q1", "2019Q4")
    assert plan.data.notna().all(axis=None)
    assert plan.data["cpi"].iloc[-1] == pytest.approx(downloads["cpi"]["2019-10":"2019-12"].mean())
    assert plan.horizon == 12
    assert "2020Q1 is not complete for 'cpi', 'rate', and so is forecast." in plan.remarks


def test_many_mixed_series_are_averaged_to_quarters_unless_freq_says_not(planned, downloads):
    months = downloads["cpi"].index
    noise = np.random.default_rng(0).normal(size=(len(months), 6))
    pd.DataFrame(noise, months).add_prefix("x").to_csv("panel.csv")
    assert planned("forecast", "panel.csv", "gdp.csv").data.index.freqstr[0] == "Q"
    assert planned("forecast", "panel.csv", "gdp.csv", "--freq", "M").data.index.freqstr == "M"


def test_daily_data_stay_daily_for_a_model_that_takes_them(planned, downloads):
    assert planned("forecast", "rate.csv").data.index.freqstr == "M"
    assert planned("forecast", "rate.csv", "--model", "UC-MA").data.index.freqstr == "D"


def test_clashing_names_get_the_files(planned, run, us):
    us.to_csv("a.csv")
    (us[["rate", "gap"]] ** 2).rename(columns={"gap": "other"}).to_csv("b.csv")
    plan = planned("forecast", "a.csv", "b.csv", "--columns", "b_rate,gap,a_rate")
    np.testing.assert_allclose(plan.data, np.c_[us["rate"] ** 2, us["gap"], us["rate"]])
    assert "Two series would be called" in run("forecast", "a.csv", "a.csv")[2]


def test_a_column_that_is_asked_for_keeps_its_name(planned, downloads):
    assert list(planned("forecast", "cpi.csv", "--columns", "value").data) == ["value"]


def test_start_and_end_may_be_years(planned, downloads):
    data = planned("forecast", "cpi.csv", "oil.csv", "--start", "2003", "--end", "2015").data
    assert (str(data.index[0]), str(data.index[-1])) == ("2003-01", "2015-12")


def test_a_file_of_vintages_gives_its_latest(planned, run, downloads):
    gdp = downloads["gdp"]
    pd.DataFrame({"GDP20Q1": gdp, "GDP19Q4": gdp.iloc[:-1] / 2}).to_csv("real_time.csv")
    plan = planned("forecast", "real_time.csv")
    np.testing.assert_allclose(plan.data["GDP"], gdp)
    assert plan.remarks == ["real_time.csv holds vintages: this is the latest, 2020Q1."]
    error = run("backtest", "real_time.csv", "--model", "BVAR", "--start", "2019Q3")[2]
    assert "Add --vintages" in error


def test_a_wide_panel_is_refused_with_a_flag_that_works(planned, run, us):
    noise = np.random.default_rng(0).normal(size=(len(us), 120))
    pd.DataFrame(noise, us.index).add_prefix("x").to_csv("panel.csv")
    code, _, error = run("forecast", "panel.csv")
    assert code == 1
    plan = planned("forecast", "panel.csv", *advised(error, "--columns"))
    assert list(plan.data) == ["x0", "x1", "x2"]


def test_a_long_file_is_refused_with_a_flag_that_works_beside_other_files(planned, run, downloads):
    both = pd.concat({"AT": downloads["oil"], "BE": 2 * downloads["oil"]}, names=["geo", "date"])
    both.rename("OBS_VALUE").to_csv("long.csv")
    code, _, error = run("forecast", "long.csv", "cpi.csv")
    assert code == 1
    plan = planned("forecast", "long.csv", "cpi.csv", *advised(error, "--read"))
    np.testing.assert_allclose(plan.data, np.c_[downloads["oil"], downloads["cpi"]])
    error = run("forecast", "oil.csv", "cpi.csv", "--read", "select.geo=AT")[2]
    assert "suits none of the files" in error


def test_conditions_come_from_a_file(run, downloads):
    months = pd.period_range("2019-07", "2025-12", freq="M", name="date")
    market = pd.Series(np.linspace(3, 5, len(months)), months, name="OIS")
    market.to_csv("market.csv")
    Path("target.csv").write_text("date,cpi.annual_growth()\n2020Q3,2.4\n2020Q4,2.5\n")
    given = "--given", "rate=market.csv", "--given", "target.csv"
    run("forecast", "cpi.csv", "rate.csv", "--freq", "Q", "--horizon", "4", *given, *SHORT)
    forecast = fc.load("out/forecast.nc")
    wanted = market["2020"].to_numpy().reshape(4, 3).mean(axis=1)
    np.testing.assert_allclose(forecast.quantiles("rate", [0.05, 0.95]).T, [wanted, wanted])
    np.testing.assert_allclose(forecast.evaluate(fc.var("cpi").annual_growth())[:, 3], 2.5)


def test_a_backtest_finds_quarterly_columns_and_scores_by_quarter(run, downloads):
    options = ["--model", "Trend-VAR", "--start", "2019-08", "--end", "2019-08", "--horizons", "1"]
    code, _, error = run("backtest", "cpi.csv", "gdp.csv", *options, "--workers", "1", *SHORT)
    assert code == 0, error
    scores = pd.read_csv("out/scores.csv").query("model == 'Trend-VAR'").set_index("variable")
    wanted = [downloads["cpi"]["2019-07":"2019-09"].mean(), downloads["gdp"]["2019Q3"]]
    np.testing.assert_allclose(scores.loc[["cpi", "gdp"], "outturn"], wanted)
