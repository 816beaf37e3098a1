import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from fancast.cli.demos import demo_plan

QUICK = ["--draws", "20", "--tune", "20", "--chains", "1"]
needs_extra = pytest.mark.skipif(not find_spec("forecast_evaluation"), reason="needs the uk extra")


def test_the_us_demo_needs_no_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "forecast_evaluation", None)
    code, _, error = run("demo", "--data", "uk")
    assert (code, error.count("\n"), list(Path().iterdir())) == (1, 1, [])
    assert "'uk' extra" in error

    code, out, error = run("demo", "--horizon", "4", *QUICK)
    assert (code, "Warning" in error) == (UNRELIABLE, False)
    forecast = fc.load("fancast-demo/forecast.nc")
    assert forecast.draws.sel(variable="rate").min() == 0
    chance = forecast.probability((fc.var("gdp").growth() < 0).consecutive(2).ever())["2010Q3"]
    (line,) = [line for line in out.splitlines() if line.startswith("A recession by then")]
    assert line.endswith(f" {chance:.0%}")
    page = Path("fancast-demo/report.html").read_text()
    for part in ("<h2>Risks", 'alt="Trends"', 'alt="Volatility"', "floor at 0"):
        assert part in page


@needs_extra
def test_the_uk_demo_has_the_models_fan_and_one_on_the_banks_projection(run):
    assert run("demo", "--data", "uk", "--horizon", "5", "--out", "uk", *QUICK)[0] == UNRELIABLE
    medians = pd.read_csv("uk/quantiles.csv", index_col=[0, 1])["0.5"]
    levels = fc.datasets.uk_macro("cpi"), fc.datasets.uk_projection("cpi").iloc[:5]
    bank = 100 * pd.concat(levels)["cpi"].pct_change(4).iloc[-5:]
    tilted = medians["UK CPI inflation, tilted to the Bank's projection"]
    np.testing.assert_allclose(tilted, bank, atol=0.01)
    own = fc.load("uk/identified.nc").forecast(5, seed=1, paths_per_draw=1000)
    annual = fc.var("cpi").annual_growth()
    np.testing.assert_allclose(medians["UK CPI inflation"], own.quantiles(annual, 0.5)[0.5])
    assert 10.7 <= own.past(annual).max() <= 10.8
    moves = pd.read_csv("uk/scenario_differences.csv").query("date == date.min()")
    moves = moves.set_index(["variable", "scenario"])["median"].sort_index()
    assert moves["UK CPI inflation", "Weak demand"] < 0 < moves["UK CPI inflation", "Higher costs"]
    assert moves["UK GDP growth"].max() < 0 < moves["unemployment"].min()
    years = pd.read_csv("uk/by_year.csv", index_col=[0, 1])["0.5"]
    assert [round(years[name, 2023], 1) for name in ("cpi", "gdp")] == [7.3, 0.3]
    page = Path("uk/report.html").read_text()
    assert "Office for National Statistics" in page
    assert "<td>2020Q2</td><td>gdp</td>" in page


@needs_extra
@pytest.mark.parametrize(("model", "horizon"), [("trendvar", 1), ("CMS", 20)])
def test_the_uk_demo_takes_any_horizon(model, horizon):
    plan = demo_plan("UK", model, horizon, 1, {"draws": 1000, "tune": 0, "chains": 4})
    plan.rehearse()
    assert type(plan.model) is type(fc.preset(model))
    assert len(plan.views[0].at) == min(horizon, 13)


@pytest.mark.parametrize(
    ("flag", "value", "message"), [("--data", "fr", "'uk'"), ("--model", "BVAR", "fancast init")]
)
def test_there_are_only_these_demos(run, flag, value, message):
    code, _, error = run("demo", flag, value)
    assert code == 1
    assert message in error
