"""Specifications of published series: their dates, frequencies, units and paths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc

SAMPLING = "[sampling]\ndraws = 50\ntune = 20\nchains = 1\n[forecast]\npaths_per_draw = 20\n"
GROWTH = 'transform = "annualised_growth"'
RECESSION = '[events]\nRecession = "(gdp.growth() < 0).consecutive(2)"\n'


def table(name):
    return pd.read_csv(f"out/{name}.csv", index_col=[0, 1])


def test_nothing_after_the_end_reaches_a_transform(planned, specified, downloads):
    steps = 'transform = ["annualised_growth", "seasonally_adjust"]'
    spec = specified('[data]\nstart = "2003-01"\nend = "2010Q4"', cpi=steps)
    data = planned("run", spec).data["cpi"]
    growth = fc.annualised_growth(downloads["cpi"])
    np.testing.assert_allclose(data, fc.seasonally_adjust(growth[:"2010-12"])["2003-01":])
    assert abs(data - fc.seasonally_adjust(growth)).max() > 0.01


def test_a_quarter_that_is_not_over_at_the_end_is_left_out(planned, specified):
    data = planned("run", specified('[data]\nend = "2010-11"', cpi="", gdp="")).data
    assert [str(data[name].last_valid_index()) for name in data] == ["2010-11", "2010-09"]


def test_formulas_count_quarters_in_a_monthly_model(run, specified, downloads):
    rest = """[charts.average]\nformula = "cpi.rolling_mean(4)"
        [forecast.given]\n"cpi.annual_growth()" = { 2020Q4 = 2.5 }
        [[views]]\nmean = "gdp.growth()"\nat = 4\nvalue = 0.4"""
    run("run", specified(SAMPLING + RECESSION + rest, cpi="", gdp=""), "--out", "out")
    forecast = fc.load("out/forecast.nc")
    assert list(map(str, forecast.dates[[0, -1]])) == ["2020-03", "2023-03"]
    gdp, cpi = (forecast.evaluate(name).to_pandas() for name in ("gdp", "cpi"))
    falls = gdp.iloc[:, ::3].diff(axis=1) < 0
    twice = falls["2021-03"] & falls["2020-12"]
    chance = table("events").loc[("Recession", "2021Q1"), "probability"]
    assert 0 < chance == pytest.approx(forecast.weights @ twice)
    assert forecast.weights @ (100 * (gdp["2020-12"] / gdp["2020-09"] - 1)) == pytest.approx(0.4)
    base = downloads["cpi"]["2019-10":"2019-12"].mean()
    np.testing.assert_allclose(cpi.loc[:, "2020-10":"2020-12"].mean(axis=1), 1.025 * base)
    year = cpi.loc[:, "2021-01":"2021-12"].mean(axis=1)
    median = table("quantiles").loc[("average", "2021Q4"), "0.5"]
    assert forecast.weights @ (year < median) == pytest.approx(0.5, abs=0.01)
    sources = pd.read_excel("out/tables.xlsx", "uncertainty", engine="calamine")
    assert "2021Q4" in sources.columns

    rest = '[centred_on]\n"cpi.annual_growth()" = [2.1, 2.2]\n[previous]\npath = "out"'
    spec = specified(SAMPLING + rest, cpi="", gdp="")
    run("run", spec, "--fit", "out/fit.nc", "--out", "centred")
    medians = pd.read_csv("centred/quantiles.csv", index_col=[0, 1]).loc["cpi annual growth", "0.5"]
    np.testing.assert_allclose(medians[["2020Q1", "2020Q2"]], [2.1, 2.2])
    spec = specified(SAMPLING + '[report]\nfreq = "M"', cpi="", gdp="")
    run("run", spec, "--fit", "out/fit.nc", "--out", "out", "--overwrite")
    assert "2020-04" in table("quantiles").loc["cpi annual growth"].index


@pytest.mark.parametrize(
    "judgement",
    [
        '[[views]]\nmean = "cpi"\nat = "2020-05"\nvalue = 151',
        "[centred_on]\ncpi = { 2020-05 = 151 }",
    ],
)
def test_a_month_is_not_taken_for_its_quarter(run, planned, specified, judgement):
    assert 'freq = "M" under [report]' in run("run", specified(judgement, cpi="", gdp=""))[2]
    spec = specified(f'[report]\nfreq = "M"\n{judgement}', cpi="", gdp="")
    assert planned("run", spec).freq == "M"


def test_a_record_of_mixed_data_is_scored_by_quarter(planned, specified):
    plan = planned("run", specified('[record]\nstart = "2019-06"', cpi="", gdp=""))
    assert plan.trial.arguments["freq"] == "Q"


@pytest.mark.parametrize(
    "rest",
    [
        "[forecast.given]\noil = [64, 63, 62]",
        "[forecast.given]\noil = { values = { 2021Q4 = 110 }, sd = 5 }",
        '[forecast.given]\noil = { file = "futures.csv" }',
        '[forecast]\ngiven = "futures.csv"',
        '[model]\npreset = "BVAR"\nexog = ["oil"]\n[forecast.exog]\noil = 35',
        "[centred_on]\noil = [70, 70]",
        '[[views]]\nmean = "oil"\nat = 4\nat_least = 80',
    ],
)
def test_dollars_are_never_read_as_growth(run, planned, specified, rest):
    Path("futures.csv").write_text("date,oil\n2020-03,63\n2020-04,62\n2020-05,61\n")
    code, _, error = run("run", specified(rest, cpi="", oil=GROWTH))
    assert code == 1
    assert "'oil' as it is published (last 64)" in error
    assert "Delete transform from [series.oil]" in error
    assert planned("run", specified(rest, cpi="", oil="")).data["oil"].iloc[-1] == 64


@pytest.mark.parametrize("path", ["[0, -5, 10]", "{ values = [64], transformed = true }"])
def test_a_path_of_growth_is_taken(planned, specified, path):
    plan = planned("run", specified(f"[forecast.given]\noil = {path}", cpi="", oil=GROWTH))
    assert plan.forecasting["given"]["oil"] in ([0, -5, 10], [64])


@pytest.mark.parametrize(
    "rest",
    [
        RECESSION,
        '[forecast.given]\n"gdp.annual_growth()" = [2]',
        '[charts.a]\nformula = "gdp.growth()"',
    ],
)
def test_the_growth_of_a_growth_rate_is_refused(run, specified, rest):
    assert "needs the level of 'gdp'" in run("run", specified(rest, gdp=GROWTH))[2]


def test_an_exogenous_path_may_be_dated_or_in_a_file(planned, specified):
    Path("futures.csv").write_text("date,oil\n2020-02,64\n2020-03,63\n2020-04,62\n")
    for exog in ('"futures.csv"', "{ oil = { 2020-04 = 62, 2020-03 = 63 } }"):
        rest = f'[model]\npreset = "BVAR"\nexog = ["oil"]\n[forecast]\nexog = {exog}'
        plan = planned("run", specified(rest, cpi="", oil=""))
        assert list(plan.forecasting["exog"]["oil"]) == [63, 62]


def test_an_oil_path_in_dollars_is_met_in_dollars(run, specified):
    rest = '[forecast.given]\noil = [64, 63, 62]\n[data]\nfreq = "Q"'
    run("run", specified(SAMPLING + rest, cpi="", oil=""), "--out", "out")
    paths = fc.load("out/forecast.nc").evaluate("oil")[:, :3]
    np.testing.assert_allclose(paths, np.broadcast_to([64, 63, 62], paths.shape))


def test_a_path_from_a_file_is_fitted_to_the_forecast(planned, specified):
    days = pd.bdate_range("2019-01-01", "2030-12-31").to_period("D").rename("date")
    market = pd.Series(np.linspace(3, 5, len(days)), days)
    pd.DataFrame({"other": 0.0, "ois": market}).to_csv("market.csv")
    rest = '[forecast.given]\nrate = { file = "market.csv", column = "ois" }'
    path = planned("run", specified(rest, cpi="", rate="")).forecasting["given"]["rate"]
    assert (str(path.index[0]), len(path)) == ("2020-03", 36)
    assert path["2020-06"] == pytest.approx(market["2020-06"].mean())
    plan = planned("run", specified(rest, 'horizon = "given"', cpi="", rate=""))
    assert plan.horizon == 130


def test_a_condition_may_name_a_chart(planned, specified):
    rest = """[charts.Inflation]\nformula = "cpi.annual_growth()"
        [forecast.given]\nInflation = { 2020Q4 = 2 }"""
    (key,) = planned("run", specified(rest, cpi="")).forecasting["given"]
    assert key._growth == ("cpi", "year")


def test_the_usual_horizon_gives_way_to_exogenous_paths(planned, specified):
    rest = f'[model]\npreset = "BVAR"\nexog = ["oil"]\n[forecast.exog]\noil = {[60] * 12}'
    assert planned("run", specified(rest, cpi="", oil="")).horizon == 12


@pytest.mark.parametrize("transform", ["", GROWTH])
def test_a_calendar_year_has_its_published_growth(run, specified, downloads, transform):
    run("run", specified(SAMPLING, gdp=transform), "--out", "out")
    total = downloads["gdp"].groupby(downloads["gdp"].index.year).sum()
    published = 100 * (total[2019] / total[2018] - 1)
    assert table("by_year").loc[("gdp", 2019), "0.5"] == pytest.approx(published)
