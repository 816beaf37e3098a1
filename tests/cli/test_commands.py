import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from fancast.cli.plan_file import read_plan

QUICK = ["--draws", "10", "--tune", "10", "--chains", "1", "--horizon", "3"]
BVAR_SPEC = Path(__file__).parents[1] / "release/format_1/spec.toml"


def test_demo_writes_its_files_and_never_replaces_a_run(run, tmp_path):
    code, out, _ = run("demo", "--model", "TVP-VAR", *QUICK)
    assert code == UNRELIABLE
    assert "NOT converged" in out
    folder = tmp_path / "fancast-demo"
    assert (folder / "fan.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv(folder / "quantiles.csv", index_col=[0, 1])
    again = fc.load(folder / "fit.nc").forecast(3, seed=1).quantiles("gap", 0.5)
    assert "Do not rely on this forecast" in (folder / "report.html").read_text()
    assert table.loc[("gap", "2010Q1"), "0.5"] == pytest.approx(again.iloc[1, 0])
    code, _, error = run("demo", "--out", "fancast-demo")
    assert code == 1
    assert "--overwrite" in error


def test_an_explosive_forecast_heads_the_report_and_a_flag_cures_it(run, tmp_path):
    us = fc.datasets.us_macro(["growth", "inflation", "unemployment", "rate"])
    us.loc[:"1980Q1"].to_csv("us.csv")
    command = "forecast", "us.csv", "--model", "BVAR", *QUICK, "--draws", "600"
    code, _, warnings = run(*command, "--no-stable", "--out", "free")
    assert code == UNRELIABLE
    assert "are explosive" in warnings
    assert "--stable" in warnings
    assert "name the others in --columns" in warnings
    assert (tmp_path / "free/report.html").read_text().count("are explosive") == 1
    assert run(*command, "--stable", "--out", "stable")[0] == 0
    assert "explosive" not in (tmp_path / "stable/report.html").read_text()
    assert (
        "draws has no effect"
        in run(*command, "--stable", "--fit", "stable/fit.nc", "--draws", "50")[2]
    )


def test_forecast_of_a_file(run, us, tmp_path):
    us.iloc[:50].rename(columns={"gap": "=gap"}).to_csv("us.csv")
    code, _, _ = run("forecast", "us.csv", "--columns", "=gap,rate", "--out", "result", *QUICK)
    assert code == UNRELIABLE
    assert set(pd.read_csv(tmp_path / "result" / "quantiles.csv")["variable"]) == {"'=gap", "rate"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["us.csv", "--model", "ARIMA"], "TVP-VAR"),
        (["us.csv", "--columns", "rat"], "Did you mean 'rate'"),
        (["us.csv", "--model", "TVP-VAR"], "Too few rows"),
        (["us.csv", "--read", "sheets=a"], "no reading option"),
        (["us.csv", "--model", "BVAR", "--errors", "student"], "take outliers instead"),
        (["us.csv", "--outliers", "2020Q2"], "--outliers does not apply to Trend-VAR"),
        (["us.csv", "--model", "BVAR", "--outliers", "2020Q2=big"], "a date and a number"),
        (["us.csv", "--model", "BVAR", "--anchor", "rate=1,2"], "--anchor does not apply to BVAR"),
        (["us.csv", "--levels", "cpi"], "no variable 'cpi'"),
        (["us.csv", "--freq", "M"], "--freq M is too fine"),
        (["us.csv", "--report-freq", "M"], "cannot count in months"),
        (["us.csv", "--start", "1961", "--end", "1960"], "before they start"),
        (["us.csv", "--given", "us.csv"], "no value for the forecast"),
        (["us.csv", "--floor", "rate=low"], "as in rate=0.25"),
        (["us.csv", "--floor", "0.25"], "as in rate=0.25"),
        (["us.csv", "--floor", "rate=0", "--floor", "rate=1"], "'rate' twice"),
        (["us.csv", "--floor", "rate=spring:1"], "not a date"),
        (["us.csv", "--model", "Trend-VAR", "--anchor", "rate=2"], "for an interval"),
        (["us.csv", "--model", "Trend-VAR", "--anchor", "rate=3,2"], "low below high"),
        (["us.csv", "--model", "Trend-VAR", "--anchor", "rate=gaps"], "Did you mean 'gap'"),
        (["us.csv", "--model", "Trend-VAR", "--shared-trend", "rate=cpi"], "no variable 'cpi'"),
        (["us.csv", "--model", "Trend-VAR", "--errors", "student"], "finds outliers itself"),
        (["us.csv", "--model", "TVP-VAR", "--errors", "t"], "'student'"),
        (["us.csv", "--draws", "2000000"], "draws must be at most"),
    ],
)
def test_a_mistake_prints_one_message_and_leaves_nothing(run, us, tmp_path, arguments, message):
    us.iloc[:12].to_csv("us.csv")
    code, _, error = run("forecast", *arguments)
    assert code == 1
    assert message in error
    assert error.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["us.csv"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fancast", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in result.stdout
    assert not {"pymc", "numba", "pandas"} & set(result.stderr.split())


@pytest.fixture
def spec(run, us):
    """A specification of a BVAR, made quick, and a function that edits it."""
    path = Path(shutil.copy(BVAR_SPEC, "spec.toml"))
    us.to_csv("us_macro.csv")

    def edit(old, new):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    edit("draws = 1000\ntune = 1000\nchains = 4", "draws = 60\ntune = 10\nchains = 1")
    edit("horizon = 12", "horizon = 6")
    return edit


def test_a_specification_runs_with_conditions_and_views(run, spec):
    spec("# [forecast.given]\n# rate = [5.25,", "[forecast.given]\nrate = [5.25,")
    spec("# inflation = { values", "inflation = { values")
    spec("# lags = 2\n# prior", "lags = 2\nprior")
    assert run("run", "spec.toml", "--out", "out")[0] == UNRELIABLE
    forecast, model = fc.load("out/forecast.nc"), fc.load("out/fit.nc").model
    assert (model.lags, model.prior.tightness, model.prior.estimate_tightness) == (2, 0.3, True)
    assert forecast.mean(fc.var("inflation").rolling_mean(4))["2007Q4"] == pytest.approx(3)
    assert forecast.mean("rate")["2007Q2"] == pytest.approx(5.25)
    events = pd.read_csv("out/events.csv", index_col=[0, 1])
    assert events.loc[("Slowdown", "2008Q2"), "probability"] >= 0.2 - 1e-8
    page = Path("out/report.html").read_text()
    for part in ("Fan charts", "Events", "KLIC", "Sources of uncertainty", "r_hat", "SHA-256"):
        assert part in page
    assert 'src="http' not in page
    assert "already exists" in run("init")[2]


def test_an_impossible_view_keeps_the_fit_for_reuse(run, spec):
    spec("value = 3.0", "value = 300")
    code, _, error = run("run", "spec.toml", "--out", "out")
    assert code == 1
    assert "attainable range" in error
    assert not Path("out").exists()
    spec("value = 300", "value = 3.0")
    assert (
        run("run", "spec.toml", "--out", "out", "--fit", "out-unfinished/fit.nc")[0] == UNRELIABLE
    )
    spec('end = "2006Q4"', 'end = "2006Q4"\nstart = "1970Q1"')
    assert "not a fit of this model" in run("run", "spec.toml", "--fit", "out/fit.nc")[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon = 6", "horizn = 6", "Did you mean 'horizon'"),
        ("horizon = 6", 'horizon = "six"', "horizon must be a whole number"),
        ("horizon = 6", "horizon = ", "not valid TOML"),
        ("horizon = 6", "horizon = 3", "2007Q4 is outside"),
        ("# lags = 2", "lags = 0", "In [model]: lags"),
        ("# lags = 2", "prior = { tight = 1 }", "Did you mean 'tightness'"),
        ('# errors = "student"', 'errors = "student"', "take outliers instead"),
        ("# lags = 2", 'outliers = ["spring"]', "not a date"),
        ("chains = 1", "chains = 1\n[forecast]\npaths_per_draw = 1000000", "at most 10,000,000"),
        ('preset = "BVAR"', 'kind = "TVPVARPrior"', "not a model"),
        ('column = "gap"', 'column = "gaps"', "In [series.gap]"),
        ('column = "gap"', "", "Choose a column"),
        ('column = "gap"', 'column = "gap"\ntransform = "sqrt"', "'annualised_growth'"),
        ("gap.diff()", "gdp.diff()", "no variable 'gdp'"),
        ("(gap.diff() < 0).consecutive(3)", "gap", "not an event"),
        ("(gap.diff() < 0).consecutive(3)", "open('written', 'w')", "not allowed"),
        ("bins = [1, 2, 3, 4]", "bins = [2, 1]", "increasing"),
        ("at_least = 0.2", "", "In view 2"),
        ("# [forecast.given]\n# rate", "[forecast.given]\nrat", "Did you mean 'rate'"),
    ],
)
def test_a_mistake_in_the_specification_is_named_before_any_fit(
    run, spec, monkeypatch, old, new, message
):
    monkeypatch.setattr(fc.StructuralVAR, "fit", None)
    spec(old, new)
    code, _, error = run("run", "spec.toml")
    assert code == 1
    assert message in error
    assert sorted(file.name for file in Path().iterdir()) == ["spec.toml", "us_macro.csv"]


def test_awkward_names_stay_text_in_the_report_plots_and_workbook(run, us):
    names = ["<script>alert(1)</script>", r"US$ \bad{ $", "=1+1"]
    data = us.iloc[:50].set_axis(names, axis=1)
    data.iloc[30] = data.iloc[-1, [0, 2]] = np.nan
    data.to_csv("us.csv")
    assert run("forecast", "us.csv", "--model", "BVAR", "--out", "out", *QUICK)[0] == UNRELIABLE
    assert set(pd.read_csv("out/missing.csv")["variable"]) == {*names[:2], "'=1+1"}
    assert "1971Q3 <script>alert(1)</script>" in fc.load("out/forecast.nc").missing["gap"]
    assert "<script>" not in fc.load("out/fit.nc")._repr_html_()
    page = Path("out/report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;alert(1)" in page
    with zipfile.ZipFile("out/tables.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
    assert list(fc.read("out/tables.xlsx", sheet="data")) == names


def test_backtest_command_resumes_from_its_store(run, us):
    us.iloc[:45].to_csv("us.csv")
    arguments = [
        "backtest",
        "us.csv",
        "--model",
        "TVP-VAR",
        "--columns",
        "rate",
        "--start",
        "1969Q1",
    ]
    for _ in range(2):
        code, out, _ = run(*arguments, *QUICK[:6], "--store", "store", "--workers", "1")
        assert code == 0
    assert "Random walk" in out
    assert pd.read_csv("fancast-backtest-2/fits.csv")["resumed"].all()
    first, second = (Path(f"fancast-backtest{n}/scores.csv").read_text() for n in ("", "-2"))
    assert first == second


@pytest.fixture
def ragged(spec, us):
    """That specification, on data whose last quarter lacks the gap."""
    us.loc["2006Q4", "gap"] = np.nan
    us.to_csv("us_macro.csv")
    return spec


def test_a_ragged_edge_is_nowcast_marked_and_open_to_views(run, ragged):
    ragged('"Slowdown" =', '"Fall" = "gap.diff() < 0"\n"Slowdown" =')
    ragged(
        'probability = "Slowdown"\nat = "2008Q2"\nat_least', 'probability = "Fall"\nat = 0\nvalue'
    )
    ragged('at = "2007Q4"', "at = 4")
    assert run("run", "spec.toml", "--out", "out")[0] == UNRELIABLE
    quantiles, events = (pd.read_csv(f"out/{name}.csv") for name in ("quantiles", "events"))
    row = quantiles.query("kind == 'nowcast'").set_index(["variable", "date"])["0.5"]
    forecast = fc.load("out/forecast.nc")
    median = forecast.with_nowcast().quantiles("gap", 0.5).iloc[0, 0]
    assert row.to_dict() == {("gap", "2006Q4"): pytest.approx(median)}
    assert pd.read_csv("out/missing.csv")["0.5"].tolist() == [pytest.approx(median)]
    chances = events.query("kind == 'nowcast'").set_index("event")["probability"]
    assert list(chances.index) == ["Fall", "Slowdown"]
    assert chances["Fall"] == pytest.approx(0.2)
    assert forecast.mean(fc.var("inflation").rolling_mean(4))["2007Q4"] == pytest.approx(3)
    page = Path("out/report.html").read_text()
    assert "Data to 2006Q4, except gap (to 2006Q3)." in page
    assert page.count("2006Q4 <small>nowcast</small>") == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('at = "2007Q4"', 'at = "2006Q4"', "already settle it in 2006Q4"),
        ("# [forecast.given]", "[forecast.given]\ngap = { 2006Q4 = 1 }", "put it in the data"),
    ],
)
def test_a_mistake_at_the_ragged_edge_costs_no_fit(run, ragged, monkeypatch, old, new, message):
    monkeypatch.setattr(fc.StructuralVAR, "fit", None)
    ragged(old, new)
    assert message in run("run", "spec.toml")[2]


def test_specification_takes_the_options_for_outliers(spec):
    def model():
        return read_plan(Path("spec.toml")).model

    spec("# outliers = [", "outliers = [")
    assert model().outliers["2020Q3"] is None
    spec("outliers = [", "# outliers = [")
    spec("# outliers = { 2020Q2 = 10", 'outliers = { 2020Q2 = "none"')
    assert dict(model().outliers) == {"2020Q2": None, "2020Q3": 10, "2020Q4": 3}
    spec("outliers = {", "# outliers = {")
    spec('preset = "BVAR"', 'preset = "TVP-VAR"')
    spec("# errors =", "errors =")
    spec("# covariance =", "covariance =")
    assert (model().errors, model().covariance) == ("student", "drifting")


def test_outliers_are_set_aside_unless_the_flag_says_otherwise(run, us):
    us.loc["1990Q1", "gap"] -= 30
    us.to_csv("us.csv")
    arguments = ["forecast", "us.csv", "--model", "BVAR", *QUICK]
    _, out, error = run(*arguments, "--out", "plain")
    assert "Outliers in 1990Q1" in out
    assert "Warning" not in error
    assert "--outliers 1990Q1" in run(*arguments, "--out", "none", "--outliers", "none")[2]
    assert "--outliers 1990Q1" in Path("none/report.html").read_text()
    run(*arguments, "--out", "out", "--outliers", "1990Q1, 1990Q2=5")
    assert dict(fc.load("out/fit.nc").model.outliers) == {"1990Q1": None, "1990Q2": 5}


def test_backtest_gives_each_option_to_the_models_that_have_it(run, us, monkeypatch):
    us.to_csv("us.csv")
    given = {}
    monkeypatch.setattr("fancast.cli.runs.run_backtest", lambda m, *_, **__: given.update(m))
    models = ["--model", "BVAR", "--model", "UC", "--errors", "student", "--outliers", "2008"]
    assert run("backtest", "us.csv", "--start", "2009Q1", *models)[0] == 0
    assert (list(given["BVAR"].outliers), given["UC"].errors) == (["2008"], "student")
