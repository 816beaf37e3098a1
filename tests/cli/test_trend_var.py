"""The trend VAR's options, as flags and in a specification."""

from pathlib import Path

import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from fancast.cli.plan_file import read_plan

FLAGS = [
    *("--anchor", "inflation=survey", "--anchor", "gap=-1,3"),
    *("--floor", "rate=2003Q1:1, 2008Q4:0.25", "--shared-trend", "rate=inflation"),
]
FLOORS = {"rate": {"2003Q1": 1, "2008Q4": 0.25}}
MODEL = fc.TrendVAR(
    anchors={"inflation": "survey", "gap": (-1, 3)},
    floors=FLOORS,
    shared_trends={"rate": "inflation"},
)


@pytest.fixture
def surveyed(run, us):
    """A file in which a survey starts late."""
    data = us.assign(survey=us["inflation"].rolling(20).mean().loc["1990Q1":])
    data.to_csv("us.csv")
    return data


@pytest.fixture
def starter(run):
    """A function that edits the starter specification."""
    assert run("init")[0] == 0
    path = Path("spec.toml")

    def edit(old, new):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    return edit


def test_flags_make_the_model_and_a_late_anchor_cuts_nothing(run, surveyed):
    quick = ["--draws", "10", "--tune", "10", "--chains", "1", "--horizon", "2", "--out", "out"]
    chosen = ["--model", "Trend-VAR", "--columns", "rate,gap,inflation"]
    code, _, error = run("forecast", "us.csv", *chosen, *FLAGS, *quick)
    assert (code, "Warning" in error) == (UNRELIABLE, False)
    fit = fc.load("out/fit.nc")
    assert fit.model == MODEL
    assert fit.data.index.equals(surveyed.index)
    assert set(pd.read_csv("out/quantiles.csv")["variable"]) == {"rate", "gap", "inflation"}


def test_a_backtest_hides_the_anchor_from_other_models_and_floors_them_all(run, surveyed):
    models = ["--model", "Trend-VAR", "--model", "BVAR", "--start", "2009Q2", "--horizons", "1"]
    quick = ["--draws", "10", "--tune", "10", "--chains", "1", "--workers", "1", "--out", "out"]
    code, _, error = run("backtest", "us.csv", *models, *FLAGS, *quick)
    assert code == 0
    assert "different floors" not in error
    assert "left out" not in Path("out/fits.csv").read_text()
    scores = pd.read_csv("out/scores.csv")
    assert scores.groupby("variable").size().to_dict() == {"gap": 3, "inflation": 3, "rate": 3}


def test_a_specification_makes_the_same_model(surveyed):
    series = "".join(f'[series.{name}]\nfile = "us.csv"\ncolumn = "{name}"\n' for name in surveyed)
    model = """[model]
        preset = "Trend-VAR"
        anchors = { inflation = "survey", gap = [-1, 3] }
        floors = { rate = { 2003Q1 = 1, 2008Q4 = 0.25 } }
        shared_trends = { rate = "inflation" }
    """
    path = Path("spec.toml")
    path.write_text(series + model)
    plan = read_plan(path)
    assert plan.model == MODEL
    assert plan.data.index.equals(surveyed.index)
    path.write_text(series + model.replace('"survey"', '"spf"'))
    with pytest.raises(fc.InputError, match=r"needs a table \[series.spf\]"):
        read_plan(path)


def test_the_starter_runs_with_all_that_it_suggests_and_its_fit_is_reused(run, starter):
    starter("chains = 4", "draws = 40\ntune = 20\nchains = 1")
    starter("chains = 1", "chains = 1\n[forecast]\npaths_per_draw = 50")
    starter("horizon = 12", "horizon = 5")
    choices = "levels", "positive", "seasonal", "floors", "anchors", "shared_trends", "lags"
    for setting in (*choices, "[forecast.given]", "rate = [", '"Annual inflation" =', "horizon ="):
        starter(f"# {setting}", setting)
    starter("target = 2", "target = 2\njudgement = false")
    assert run("run", "spec.toml", "--out", "out")[0] == UNRELIABLE
    assert isinstance(fc.load("out/fit.nc").model, fc.TrendVAR)
    median = fc.load("out/forecast.nc").quantiles(fc.var("cpi").annual_growth(), 0.5)
    assert median.loc["2010Q4", 0.5] == pytest.approx(1.5, abs=0.02)
    assert "Annual inflation, without judgement" in Path("out/report.html").read_text()
    starter("value = 1.5", "value = 1.8")
    assert run("run", "spec.toml", "--out", "again", "--fit", "out/fit.nc")[0] == UNRELIABLE


def test_the_starters_scenarios_and_estimates_can_be_switched_on(starter):
    lines = "[identify]", "signs", "[scenarios.T", "shocks =", '[scenarios."H', "change ="
    for setting in (*lines, "[estimates]", "output_gap", "neutral_rate"):
        starter(f"# {setting}", setting)
    plan = read_plan(Path("spec.toml"))
    plan.rehearse()
    assert (len(plan.scenarios), len(plan.estimates)) == (2, 2)


def test_the_starters_annual_inflation_is_the_published_figure(starter):
    starter('start = "1984Q1"', "")
    plan = read_plan(Path("spec.toml"))
    forecast = fc.Forecast.from_draws(plan.data.to_numpy()[None, -1:], plan.data)
    past = forecast.past(plan.charts["Annual inflation"].expression)
    assert past["1980Q1"] == pytest.approx(100 * (80.9 / 70.6 - 1))
    assert plan.model == fc.TrendVAR()


def test_the_starter_leaves_another_file_of_its_datas_name_alone(run, us):
    us.to_csv("us_macro.csv")
    for name in ("a.toml", "b.toml"):
        assert run("init", name)[0] == 0
        assert "gdp" in read_plan(Path(name)).data
    assert list(fc.read("us_macro.csv")) == list(us)
    assert len(list(Path().glob("*.csv"))) == 2
