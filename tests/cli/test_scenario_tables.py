"""Scenarios, indices, estimates and the track record in a specification."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli import outlook
from fancast.cli.commands import UNRELIABLE
from fancast.cli.plan_file import read_plan
from tests.outside import outside

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
INFLATION = fc.var("cpi").annual_growth()
SVAR = '[model]\nkind = "StructuralVAR"\nlags = 1\n'


def fitted(plan):
    fit = plan.model.fit(plan.data, draws=40, tune=20, chains=1, sampler="direct", seed=1)
    own = fit.forecast(plan.horizon, 1, **plan.forecasting)
    published = outlook.judged(own, fit, plan)
    return fit, own, published, outlook.scenarios_on(published, own, fit, plan)


def test_each_form_is_the_scenario_that_python_gives(specified):
    Path("path.csv").write_text("date,oil\n2020-01,1\n2020-03,70\n2020-04,75\n2020-05,80\n")
    Path("sizes.csv").write_text("date,cpi\n2020-02,9\n2020-03,0\n2020-04,2\n")
    rest = f"""{SVAR}[forecast.given]\noil = [64, 64]\n[centred_on]\n"cpi.growth()" = [0.5]
        [scenarios.list]\nshocks = {{ cpi = [0, 2] }}
        [scenarios.dated]\nshocks = {{ cpi = {{ 2020-04 = 2 }} }}
        [scenarios.file]\nshocks = "sizes.csv"
        [scenarios.change]\nchange = {{ "cpi.annual_growth()" = [1, 1] }}\nthrough = "cpi"
        [scenarios.path]\npath = {{ oil = {{ file = "path.csv" }} }}"""
    fit, _, published, scenarios = fitted(
        read_plan(Path(specified(rest, "horizon = 4", cpi="", oil="")))
    )
    moves = {
        "list": fc.Shocks({"cpi": [0, 2]}),
        "change": fc.Change({INFLATION: [1, 1]}, through="cpi"),
        "path": fc.Change({"oil": [70, 75, 80]}, relative=False),
    }
    wanted = fit.scenarios(published, moves)
    for name, scenario in scenarios.items():
        np.testing.assert_allclose(scenario.draws, wanted.get(name, wanted["list"]).draws)
    np.testing.assert_allclose(scenarios["path"].quantiles("oil")[0.5][:3], [70, 75, 80])


def test_scenarios_sit_on_a_baseline_that_is_judged_by_quarter_in_a_monthly_model(specified):
    rest = """[data]\nstart = 2012\n[forecast.given]\noil = [64, 63]
        [centred_on]\n"cpi.annual_growth()" = { 2020Q4 = 4.0 }\nrate = { 2020Q4 = 6.0 }
        [[views]]\nmean = "gdp.annual_growth()"\nat = "2020Q4"\nvalue = 1.8
        [scenarios.Nothing]\nshocks = { oil = [0] }
        [scenarios.Hot]\nchange = { "cpi.annual_growth()" = { 2020-12 = 1.0 } }
        [scenarios.Tight]\nchange = { rate = { 2020Q4 = 0.25 } }
        [scenarios.Oil]\npath = { oil = { 2020Q3 = 80 } }
        [model]\npreset = "Trend-VAR"\npositive = "none"\nlevels = ["cpi", "oil", "gdp"]"""
    plan = read_plan(Path(specified(rest, "horizon = 10", cpi="", oil="", gdp="", rate="")))
    plan.rehearse()
    _, _, published, scenarios = fitted(plan)
    assert scenarios.baseline is published
    assert published.quantiles(INFLATION).loc["2020Q4", 0.5] == pytest.approx(4, abs=0.02)
    np.testing.assert_allclose(scenarios["Nothing"].draws, published.draws)
    np.testing.assert_array_equal(scenarios["Hot"].weights, published.weights)
    np.testing.assert_allclose(scenarios.table("rate").loc["2020Q4", "Tight"], 0.25)
    assert 0.6 < scenarios.table(INFLATION).loc["2020Q4", ("Hot", "median")] < 1.1
    assert scenarios["Oil"].quantiles("oil").loc["2020Q3", 0.5] == pytest.approx(80, rel=0.01)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("[scenarios.A]", r"In \[scenarios.'A'\]: Give exactly one of shocks, change, path"),
        ("[scenarios.A]\nshocks = {}", "shocks is empty"),
        ("[scenarios.A]\nshocks = { oill = [1] }", "Did you mean 'oil'"),
        ("[scenarios.A]\nshocks = { oil = { 2030-01 = 1 } }", "2030-01"),
        ('[scenarios.A]\nshocks = { oil = [1] }\nthrough = "oil"', "through goes with"),
        ('[scenarios.A]\nchange = { oil = [1] }\nthrough = "supply"', "no such shock"),
        ("[scenarios.A]\nchange = { oil = { 2019-01 = 1 } }", "2019-01"),
        ("[scenarios.A]\nchange = { oil = { values = [1], sd = 1 } }", "no setting 'sd'"),
        ("[scenarios.A]\npath = { cpi = [2.0] }", "cpi"),
        ("[scenarios.Baseline]\nshocks = { oil = [1] }", "baseline's name"),
        (
            '[identify]\nsigns = { supply = { oil = "+" } }\n[scenarios.A]\nshocks = { oil = [1] }',
            "There are 'supply'",
        ),
        (
            '[model]\nkind = "StructuralVAR"\npattern = "reduced"\n[scenarios.A]\nshocks.oil = [1]',
            r"under \[identify\]",
        ),
        (
            '[report]\nfreq = "Q"\n[centred_on]\noil = [60]\n[scenarios.A]\npath.oil = [80]',
            "coarser frequency",
        ),
        ('[report]\nreference = "cpi.csv"', r"In \[report\]"),
        ('[estimates]\noutput_gap = { output = "gdp" }', "'gdp'"),
        ('[estimates]\noutput_gap = { output = "cpi", method = "hp" }', "method must be"),
        ('[estimates]\nneutral_rate = { rate = "oil" }', "Name both"),
        ('[estimates]\nneutral_rate = { rate = "cpi", prices = "oil" }', "an interest rate"),
        (f'{SVAR}[estimates]\noutput_gap = {{ output = "cpi" }}', "Trend-VAR"),
        ("[indices.all]", "file of its weights"),
        ('[indices.all]\nweights = "absent.csv"', "Cannot read"),
        ('[indices.all]\nweights = "gdp.csv"', "'value'"),
        ('[indices.cpi]\nweights = "gdp.csv"', "A series has that name"),
        ('[record]\nstart = "2019-06"\ngiven = { oill = "oil.csv" }', "Did you mean 'oil'"),
    ],
)
def test_mistakes_cost_no_fit(specified, rest, message):
    with pytest.raises(fc.InputError, match=message):
        read_plan(Path(specified(rest, cpi="", oil=""))).rehearse()


def test_scenarios_need_a_var(specified):
    rest = '[model]\npreset = "UC-MA"\n[scenarios.A]\nchange.cpi = [1]'
    with pytest.raises(fc.InputError, match="need a VAR"):
        read_plan(Path(specified(rest, cpi=""))).rehearse()


def test_an_index_serves_charts_events_and_views(specified):
    Path("weights.csv").write_text("from,cpi,oil\n2018,9,1\n2019-01,8,2\n2019-02,7,3\n2020,7,3\n")
    rest = f"""{SVAR}[indices.all]\nweights = "weights.csv"
        [charts.Inflation]\nformula = "all.annual_growth()"\n[events]\nHigh = "Inflation > 0"
        [[views]]\nprobability = "High"\nat = 4\nvalue = 0.4
        [scenarios.Oil]\nshocks = {{ oil = [2] }}"""
    plan = read_plan(Path(specified(rest, "horizon = 4", cpi="", oil="")))
    plan.rehearse()
    _, _, published, scenarios = fitted(plan)
    rows = ["2018", "2019-01", "2019-02", "2020"]
    weights = pd.DataFrame({"cpi": [9, 8, 7, 7], "oil": [1, 2, 3, 3]}, rows)
    wanted = fc.chain_link(["cpi", "oil"], weights).annual_growth()
    shown = plan.charts["Inflation"].expression
    np.testing.assert_allclose(published.evaluate(shown), published.evaluate(wanted))
    assert published.probability(wanted > 0).iloc[3] == pytest.approx(0.4)
    assert scenarios.table(shown).iloc[0].min() > 0

    plan = read_plan(Path(specified('[indices.all]\nweights = "weights.csv"', cpi="", oil="")))
    shown = plan.charts["all annual growth"].expression
    np.testing.assert_allclose(published.evaluate(shown), published.evaluate(wanted))


def test_a_record_scores_the_charts_under_each_origins_own_assumptions(specified):
    rows = [f"2019Q{round},2019Q{round + 1},{60 + round}" for round in (1, 2, 3)]
    Path("market.csv").write_text("\n".join(["date,target,price", *rows]))
    rest = f"""{SVAR}[data]\nfreq = "Q"\nend = "2019Q4"
        [charts.Inflation]\nformula = "cpi.annual_growth()"
        [charts.Dated]\nformula = "cpi.at('2020Q4')"
        [record]\nstart = "2019Q1"\nhorizons = [1]\ngiven = {{ oil = "market.csv" }}
        draws = 10\ntune = 5\nchains = 1\nworkers = 1\nextend = 1"""
    plan = read_plan(Path(specified(rest, cpi="", oil="", gdp="")))
    record = plan.record(plan.model._bind_published(plan.data), progress=False)
    scores = record.scores.query("model == 'This model'").set_index("variable")
    assert set(scores.index) == {"Inflation", "gdp annual growth"}
    outturns = fc.annual_growth(plan.data["cpi"])["2019Q2":]
    np.testing.assert_allclose(scores.loc["Inflation", "outturn"], outturns)
    assert record.fits["given"].tolist().count("oil") == 3


def test_a_records_mistakes_name_its_own_table(specified):
    Path("market.csv").write_text("date,target,price\n2010Q1,2010Q2,60")
    rest = '[record]\nstart = "2019-06"\ngiven = { oil = "market.csv" }'
    plan = read_plan(Path(specified(rest, cpi="", oil="")))
    with pytest.raises(fc.InputError, match=r"no path in given under \[record\]"):
        plan.record(plan.model._bind_published(plan.data), progress=False)


def test_the_uk_round_runs_from_the_raw_files(run):
    data = outside("data/boe_market_rate_paths.csv").parent
    folder = Path(__file__).parents[2] / "examples/uk-round"
    for name in "august", "november":
        text = (
            (folder / f"{name}.toml").read_text().replace("../../../shared/data", data.as_posix())
        )
        assert text.count("\n") < 80
        Path(f"{name}.toml").write_text(f"{text}[sampling]\ndraws = 60\ntune = 60\nchains = 1")
        code, _, error = run("run", f"{name}.toml", "--out", name)
        assert code == UNRELIABLE, error

    def table(name, levels):
        return pd.read_csv(f"{name}.csv", index_col=list(range(levels))).sort_index()

    old, new = (table(f"{name}/quantiles", 2)["0.5"] for name in ("august", "november"))
    assert [old["rate", "2025Q3"], new["rate", "2025Q3"]] == pytest.approx([4.23, 3.81], abs=0.005)
    years = table("november/by_year", 2)["0.5"]
    assert [years["cpi", 2023], years["gdp", 2023]] == pytest.approx([7.3, 0.4], abs=0.05)
    moves = table("november/scenario_differences", 3)["median"].xs("2025Q3", level="date")
    names = ["Weak demand", "Dearer energy", "Tighter policy"]
    assert np.sign(moves["CPI inflation"][names]).tolist() == [-1, 1, -1]
    assert moves["GDP growth"].max() < 0 < moves["unemployment"].min()
    parts = table("november/revision", 3)["value"]["CPI inflation", "2025Q3"]
    assert "other model or run" not in parts
    assert parts["old"] == pytest.approx(old["cpi annual growth", "2025Q3"])
    assert parts.drop("new").sum() == pytest.approx(new["CPI inflation", "2025Q3"])
