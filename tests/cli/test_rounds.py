"""A round from the command line: the previous one, given paths, years, vintages and the record."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from fancast.cli.plan_file import read_plan
from fancast.cli.transforms import Transforms

SPEC = """{top}
[data]
start = "1990Q1"
end = "{end}"
[series.inflation]
file = "us.csv"
column = "inflation"
[series."<b>rate"]
file = "us.csv"
column = "rate"
[model]
preset = "BVAR"
lags = 1
[sampling]
draws = 40
tune = 10
chains = 1
cores = 1
{rest}
"""
QUICK = ["--draws", "10", "--tune", "10", "--chains", "1", "--workers", "1", "--out", "out"]


@pytest.fixture
def spec(run, us):
    us.to_csv("us.csv")

    def write(rest="", end="2005Q2", top="horizon = 6"):
        Path("spec.toml").write_text(SPEC.format(top=top, end=end, rest=rest))
        return Path("spec.toml")

    return write


def test_a_round_follows_one_whose_series_was_modelled_in_logs(run, spec):
    for end, out, rest in ("2005Q1", "old", ""), ("2005Q2", "new", '[previous]\npath = "old"'):
        path = spec(rest, end)
        path.write_text(path.read_text().replace("lags = 1", 'lags = 1\npositive = ["<b>rate"]'))
        code, _, error = run("run", "spec.toml", "--out", out)
        assert code == UNRELIABLE, error
    assert "Since the previous round" in Path("new/report.html").read_text()


def test_a_second_round_is_explained_centred_and_given_its_record(run, spec, us):
    spec(end="2005Q1")
    assert run("run", "spec.toml", "--out", "old")[0] == UNRELIABLE
    spec("""[previous]\npath = "old"\n[years]\ninflation = "last"
        [centred_on]\ninflation = { 2006Q4 = 2.0 }
        [record]\nstart = "2004Q3"\nhorizons = [1]
        draws = 10\ntune = 5\nworkers = 1\nextend = 1""")
    code, _, error = run("run", "spec.toml", "--out", "new")
    assert code == UNRELIABLE, error
    page = Path("new/report.html").read_text()
    for words in ("Since the previous round", "Track record", "with judgement", "&lt;b&gt;rate"):
        assert words in page
    assert "<b>" not in page
    years = pd.read_csv("new/by_year.csv", index_col=[0, 1]).loc["inflation"]
    assert years.loc[2006, "0.5"] == pytest.approx(2.0)
    assert years.loc[2004, ["0.05", "kind"]].tolist() == [
        pytest.approx(us.loc["2004Q4", "inflation"]),
        "data",
    ]
    parts = pd.read_csv("new/revision.csv", index_col=[0, 1, 2]).loc["inflation"]["value"]
    assert parts["2005Q2", "new"] == pytest.approx(us.loc["2005Q2", "inflation"])
    assert parts["2006Q1"].iloc[:-1].sum() == pytest.approx(parts["2006Q1", "new"])
    assert parts["2006Q2", "new"] == pytest.approx(
        pd.read_csv("new/quantiles.csv", index_col=[0, 1]).loc[("inflation", "2006Q2"), "0.5"]
    )
    yearly = pd.read_csv("new/revision_by_year.csv", index_col=[0, 1]).loc["inflation"]
    before = fc.load("old/forecast.nc").quantiles("inflation")
    assert yearly.loc[2005, "old"] == pytest.approx(before.loc["2005Q4", 0.5])
    assert yearly.loc[2005, "new"] == pytest.approx(years.loc[2005, "0.5"])
    assert yearly.loc[2005, "judgement"] != 0
    sheets = set(pd.ExcelFile("new/tables.xlsx", engine="calamine").sheet_names)
    assert {"by_year", "revision", "revision_releases", "track_record"} <= sheets
    assert fc.load("new/track_record.nc").models == ["This model", "Random walk"]

    spec('[record]\nfile = "new/track_record.nc"')
    flags = "--fit", "new/fit.nc", "--previous", "old/forecast.nc"
    assert run("run", "spec.toml", "--out", "again", *flags)[0] == UNRELIABLE
    page = Path("again/report.html").read_text()
    assert "The revision in detail" not in page
    assert "had data to 2005Q1" in page
    assert "Track record" in page

    for previous, message in [("old", "must stay"), ("new/track_record.nc", "no fit or forecast")]:
        code, _, error = run(
            "run", "spec.toml", "--out", "old", "--overwrite", "--previous", previous
        )
        assert (code, message in error) == (1, True)
    spec(end="2005Q1")
    assert "after this one's" in run("run", "spec.toml", "--previous", "new")[2]


@pytest.mark.parametrize(
    ("top", "rest", "horizon"),
    [
        ("", "[forecast.given]\ninflation = [1, 2]", 12),
        ("", "[forecast.given]\ninflation = { 2009Q2 = 2 }", 16),
        ('horizon = "given"', "[forecast.given]\ninflation = { values = [1, 2], sd = 1 }", 2),
        ('horizon = "given"', "[centred_on]\ninflation = { 2006Q4 = 2 }", 6),
    ],
)
def test_the_horizon_follows_dated_paths(spec, top, rest, horizon):
    plan = read_plan(spec(rest, top=top))
    assert plan.horizon == horizon
    assert plan.rehearse() is None


@pytest.mark.parametrize(
    ("top", "rest", "message"),
    [
        ('horizon = "given"', "", "needs a list or future dates"),
        ("", '[years]\ninflation = "median"', "how must be one of"),
        ("", "[centred_on]\ninflaton = [2]", "Did you mean 'inflation'"),
        ("", "[previous]", "Name its folder"),
        ("", "[record]\nhorizons = [1]", "exactly one of file, start"),
    ],
)
def test_mistakes_cost_no_fit(spec, top, rest, message):
    with pytest.raises(fc.InputError, match=message):
        read_plan(spec(rest, top=top)).rehearse()


def test_a_records_transforms_see_nothing_after_their_origin(spec, us):
    path = spec('[record]\nstart = "2000Q1"')
    path.write_text(
        path.read_text().replace('"inflation"', '"inflation"\ntransform = "seasonally_adjust"')
    )
    plan = read_plan(path)
    arguments = plan.trial.arguments
    then = arguments["transform"](arguments["data"].loc[:"2000Q1"])["inflation"]
    wanted = fc.seasonally_adjust(us.loc[:"2000Q1", "inflation"]).loc["1990Q1":]
    np.testing.assert_allclose(then, wanted)
    assert abs(then - plan.data["inflation"]).max() > 0.01


def test_a_quarterly_series_is_transformed_by_quarter_and_joins_monthly_ones(run):
    months = pd.Series(np.sin(np.arange(120.0)), pd.period_range("2000-01", periods=120, freq="M"))
    quarters = pd.Series(np.arange(39.0) ** 2, pd.period_range("2000Q1", periods=39, freq="Q"))
    for name, series in {"m": months, "q": quarters}.items():
        series.rename_axis("date").rename("x").to_csv(f"{name}.csv")
    Path("spec.toml").write_text(
        '[series.m]\nfile = "m.csv"\n[series.q]\nfile = "q.csv"\ntransform = "diff"\n'
        '[model]\npreset = "Trend-VAR"\nquarterly = { q = "mean" }'
    )
    data = read_plan(Path("spec.toml")).data
    assert data.index[-1] == months.index[-1]
    np.testing.assert_array_equal(data["q"].iloc[:4], [1, np.nan, np.nan, 3])
    again = Transforms({"q": ["diff"]})(fc.join({"m": months, "q": quarters}, freq="M"))
    pd.testing.assert_frame_equal(again.loc[data.index[0] :], data)


def test_a_backtest_on_vintages_takes_growth_within_each(run, us):
    level = np.exp(us["inflation"].cumsum() / 400)
    for name, series in {"P": level, "R": us["rate"]}.items():
        vintages = {  # each with a base of its own
            f"{name}05Q{quarter}": series.loc[: pd.Period(f"2005Q{quarter}") - 1]
            * (quarter if name == "P" else 1)
            for quarter in (1, 2, 3)
        }
        pd.DataFrame(vintages).to_csv(f"{name}.csv")
    sources = ["inflation=P.csv", "--vintages", "--join", "rate=R.csv"]
    options = ["--model", "BVAR", "--start", "2004Q4", "--horizons", "1", "--outturns", "first"]
    growth = ["--transform", "inflation=annualised_growth"]
    code, _, error = run("backtest", *sources, *options, *growth, *QUICK)
    assert code == 0, error
    scores = pd.read_csv("out/scores.csv").query("variable == 'inflation' and model == 'BVAR'")
    np.testing.assert_allclose(scores["outturn"], us.loc["2005Q1":"2005Q2", "inflation"])
    assert "a name of its own" in run("backtest", "P.csv", *sources[1:], *options)[2]
    assert "needs --vintages" in run("backtest", "P.csv", *sources[2:], *options)[2]


def test_a_publication_lag_makes_a_nowcast_to_score(run, us):
    us.loc["1990":].to_csv("us.csv")
    options = ["--model", "BVAR", "--start", "2009Q2", "--horizons", "0,1"]
    code, _, error = run("backtest", "us.csv", *options, "--publication-lag", "gap=1", *QUICK)
    assert code == 0, error
    assert set(pd.read_csv("out/scores.csv").query("horizon == 0")["variable"]) == {"gap"}
