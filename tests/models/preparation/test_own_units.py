"""Whatever a family models, what goes in and comes out is in the columns' own units."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.evaluation.comparison.future import future_scores
from fancast.models.prediction.simulation import project
from tests.models.preparation.published import MODELS, PATTERN, SHORT, messy, mixed, us

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

CPI = fc.var("cpi")
families = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return (
        fc.TrendVAR(3).fit(mixed(), **SHORT)
        if name == "mixed"
        else MODELS[name].fit(messy(), **SHORT)
    )


def test_a_level_gives_the_paths_of_its_growth_prepared_by_hand():
    data, model = us(), fc.StructuralVAR(2, floors=False)
    by_hand = data.assign(
        cpi=400 * np.log(data["cpi"]).diff(), unemployment=np.log(data["unemployment"])
    )
    plain = replace(model, levels=False, positive=False).fit(by_hand, **SHORT).forecast(6, 1)
    forecast = model.fit(data, **SHORT).forecast(6, 1)
    levels = data["cpi"].iloc[-1] * np.exp(plain.evaluate("cpi").cumsum("date") / 400)
    np.testing.assert_allclose(forecast.evaluate("cpi"), levels, 1e-6)
    np.testing.assert_allclose(
        forecast.evaluate("unemployment"), np.exp(plain.evaluate("unemployment")), 1e-6
    )


@families
def test_history_and_paths_are_as_published_with_their_seasons(name, tmp_path):
    fitted(name).save(tmp_path / "fit.nc")
    fit, data = fc.load(tmp_path / "fit.nc"), messy()
    assert fit.model == MODELS[name]
    pd.testing.assert_frame_equal(fit.series, fitted(name).series)
    pd.testing.assert_frame_equal(fit.data, data[fit.data.columns])
    fit.forecast(8, 1).save(tmp_path / "forecast.nc")
    forecast = fc.load(tmp_path / "forecast.nc")
    np.testing.assert_array_equal(forecast.draws, fitted(name).forecast(8, 1).draws)
    assert forecast.levels == ("cpi",)
    pd.testing.assert_series_equal(forecast.history["cpi"], data["cpi"])
    annual = 100 * (data["cpi"]["2009Q3"] / data["cpi"]["2008Q3"] - 1)
    assert forecast.past(CPI.annual_growth()).iloc[-1] == pytest.approx(annual)
    growth = forecast.quantiles(CPI.growth(), 0.5)[0.5].to_numpy()[4:]
    seasons = 100 * (PATTERN - np.roll(PATTERN, 1))[forecast.dates.quarter[4:] - 1]
    np.testing.assert_allclose(growth - growth.mean(), seasons, atol=0.75)
    if name != "moving-average":
        assert forecast.with_nowcast().evaluate("unemployment").min() > 0
        assert forecast.evaluate("rate").min() == 0


@pytest.mark.parametrize("name", ["trend", "drifting", "moving-average", "structural"])
def test_the_change_across_a_gap_is_kept_in_what_a_forecast_starts_from(name):
    fit = fitted(name)
    projection = project(fit.bound, fit.posterior, 1, 1, "all", None, 1)
    growth = projection.request.posterior["missing"].sel(gap=["2009Q2 cpi", "2009Q3 cpi"])
    adjusted = fit._preparation.adjusted(messy()["cpi"])
    np.testing.assert_allclose(growth.sum("gap"), 400 * (adjusted["2009Q3"] - adjusted["2009Q1"]))
    drawn = fit.forecast(1, 1).missing.sel(gap="2009Q2 cpi")
    truth = us()["cpi"]["2009Q2"] * np.exp(PATTERN[1])
    assert 0 < drawn.std() < 0.02 * truth
    assert drawn.mean() == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("name", [*MODELS, "mixed"])
def test_a_levels_moments_are_those_of_its_paths(name):
    forecast = fitted(name).forecast(7, 1, paths_per_draw=20)
    for variable in forecast.positive:
        moments = forecast.conditional.sel(variable=variable)
        z = (np.log(forecast.evaluate(variable)) - moments["mean"]) / np.sqrt(moments["variance"])
        for step in (0, 6):
            assert stats.kstest(z[:, step], "norm").pvalue > 1e-5


@families
def test_conditions_on_levels_annual_rates_and_years_are_met_exactly(name):
    given = {"cpi": [221.0], CPI.annual_growth(): {"2010Q2": 2.5, "2011": 3.0}}
    forecast = fitted(name).forecast(seed=1, given=given)
    np.testing.assert_array_equal(forecast.evaluate("cpi")[:, 0], 221)
    np.testing.assert_allclose(forecast.evaluate(CPI.annual_growth()).sel(date="2010Q2"), 2.5)
    years = forecast.to_frequency("Y").evaluate(CPI.annual_growth())
    np.testing.assert_allclose(years[:, -1], 3.0, 1e-7)
    assert "cpi.annual_growth()" in forecast.notes[0]


@families
def test_a_condition_on_growth_may_lie_wholly_in_the_future(name):
    date = fitted(name).data.index[-1] + 14
    forecast = fitted(name).forecast(seed=1, given={CPI.annual_growth(): {date: 2.0}})
    np.testing.assert_allclose(forecast.evaluate(CPI.annual_growth())[:, -1], 2)


def test_conditions_by_quarter_in_a_monthly_model():
    gdp = fc.var("gdp")
    given = {
        "unemployment": {"2020Q1": 5.5, "2020Q2": 6.0},
        CPI.annual_growth(): {"2020Q4": 2.0},
        gdp.growth(): {"2020Q2": -0.1},
    }
    quarters = fitted("mixed").forecast(12, 1, given=given).to_frequency("Q")
    np.testing.assert_allclose(quarters.evaluate("unemployment")[:, :2] - [5.5, 6], 0, atol=1e-7)
    np.testing.assert_allclose(quarters.evaluate(CPI.annual_growth())[:, 3], 2, 1e-7)
    np.testing.assert_allclose(quarters.evaluate(gdp.growth())[:, 1], -0.1, 1e-7)


def test_a_path_dated_by_the_first_days_of_quarters_is_by_quarter():
    path = pd.Series([5.0, 5.2, 5.4], pd.date_range("2020-01-01", periods=3, freq="QS"))
    quarters = fitted("mixed").forecast(seed=1, given={"unemployment": path}).to_frequency("Q")
    np.testing.assert_allclose(quarters.evaluate("unemployment") - path.to_numpy(), 0, atol=1e-7)


def test_the_growth_of_a_growth_rate_is_refused():
    forecast = fc.Forecast.from_draws(np.ones((5, 2)), fc.datasets.us_macro("growth"))
    with pytest.raises(fc.InputError, match="is for a level"):
        forecast.mean(fc.var("growth").annual_growth())


def test_a_quarterly_level_is_the_mean_of_its_months_and_passes_through_what_was_published():
    forecast, data = fitted("mixed").forecast(3, 1), mixed()
    between = forecast.missing.sel(gap=["2019-10 gdp", "2019-11 gdp"]).mean("sample")
    line = np.interp([1, 2], [0, 3], data["gdp"].dropna().iloc[-2:])
    np.testing.assert_allclose(between, line, rtol=0.002)
    growth = forecast.evaluate(fc.var("gdp").growth())[:, -1]
    np.testing.assert_allclose(
        growth, 100 * (forecast.evaluate("gdp")[:, -1] / data["gdp"].iloc[-1] - 1)
    )


def test_a_spread_on_an_annual_rate_is_in_its_points():
    given = {CPI.annual_growth(): fc.Around({"2010Q3": 3.0}, 0.5)}
    rates = (
        fitted("structural")
        .forecast(4, 1, given=given, paths_per_draw=40)
        .evaluate(CPI.annual_growth())
    )
    assert rates[:, -1].mean() == pytest.approx(3, abs=4 * 0.5 / 6000**0.5)
    assert rates[:, -1].std() == pytest.approx(0.5, abs=4 * 0.5 / 12000**0.5)


@pytest.mark.parametrize("name", ["trend", "structural"])
def test_a_floor_from_the_data_gives_way_to_a_condition(name):
    forecast = fitted(name).forecast(4, 1, given={"rate": [np.nan, -0.5]})
    np.testing.assert_array_equal(forecast.evaluate("rate")[:, 1], -0.5)
    assert forecast.evaluate("rate")[:, 0].min() == 0


@pytest.mark.parametrize("average", [-0.1, 0.0, 0.05])
def test_a_floor_from_the_data_gives_way_to_the_average_of_a_year_in_progress(average):
    forecast = fitted("structural").forecast(4, 1, given={"rate": {"2009": average}})
    np.testing.assert_allclose(forecast.to_frequency("Y").evaluate("rate"), average, atol=1e-9)


def test_a_rate_given_for_a_level_is_refused():
    with pytest.raises(fc.InputError, match=r"is a level.*annual_growth"):
        fitted("structural").forecast(2, given={"cpi": [2.0, 2.0]})
    with pytest.raises(fc.InputError, match=r"is a level.*annual_growth"):
        fitted("structural").forecast(2, 1).centred_on({"cpi": [2.0, 2.0]})


def test_views_and_centres_are_of_the_published_rate():
    annual, forecast = CPI.annual_growth(), fitted("trend").forecast(8, 1, paths_per_draw=10)
    tilted = forecast.tilt(fc.Mean(annual, at=8, value=2.0))
    assert tilted.mean(annual).iloc[-1] == pytest.approx(2)
    centred = tilted.centred_on({annual: {"2010Q3": 1.0, "2011Q3": 4.0}})
    np.testing.assert_allclose(centred.quantiles(annual, 0.5).iloc[[3, 7], 0], [1, 4])


def test_an_anchor_on_a_level_is_of_its_annual_growth():
    fit = fc.TrendVAR(1, anchors={"cpi": (9.99, 10.01)}).fit(us()["cpi"], **SHORT)
    assert fit.posterior["trend"][:, :, -1].mean() == pytest.approx(100 * np.log(1.1), abs=0.02)


def test_an_exogenous_level_has_its_future_in_its_own_units():
    data = fc.datasets.us_macro(["growth", "cpi"])
    path = data["cpi"].iloc[-1] * np.array([1.01, 1.03])
    model = fc.StructuralVAR(1, exog=["cpi"])
    forecast = model.fit(data, **SHORT).forecast(2, 1, exog={"cpi": path})
    by_hand = model.fit(data.assign(cpi=400 * np.log(data["cpi"]).diff()), **SHORT)
    rates = 400 * np.diff(np.log([1, 1.01, 1.03]))
    np.testing.assert_allclose(
        forecast.draws, by_hand.forecast(2, 1, exog={"cpi": rates}).draws, atol=1e-6
    )


def test_the_log_scores_of_a_level_and_its_growth_differ_by_their_jacobian():
    data = us()
    forecast = fc.StructuralVAR(2).fit(data.loc[:"2006Q4"], **SHORT).forecast(4, 1)
    scores = fc.score(forecast, data, [CPI, CPI.annual_growth()])["log_score"].unstack(0)
    base = data["cpi"].loc["2006Q1":"2006Q4"].to_numpy()
    assert np.isfinite(scores).all(axis=None)
    np.testing.assert_allclose(scores.iloc[:, 1] - scores.iloc[:, 0], np.log(base / 100))


BACKTEST = {"draws": 100, "tune": 50, "chains": 1, "workers": 1, "progress": False, "extend": 1}


def test_a_backtest_chooses_afresh_and_sees_nothing_later():
    data, entries = messy().loc[:"2008Q4"], {"BVAR": fc.StructuralVAR(1), "walk": fc.RandomWalk()}
    options = BACKTEST | {"end": "2000Q4", "expressions": [CPI, CPI.annual_growth(), "rate"]}
    scores = fc.backtest(entries, data, "2000Q4", [1, 8], **options).scores
    data.loc["2003Q1":] *= [5, -1, 0.01]
    pd.testing.assert_frame_equal(
        fc.backtest(entries, data, "2000Q4", [1, 8], **options).scores, scores
    )
    assert np.isfinite(scores["log_score"]).all()


def test_a_floor_that_one_entry_finds_censors_every_log_score_and_no_outturn():
    data = us()[["rate", "unemployment"]]
    data.loc["2003Q1":, "rate"] = np.resize([0.2, 0.22, 0.21], 27)
    data.loc["2009Q3", "rate"] = 0.05
    entries = {"BVAR": fc.StructuralVAR(1), "walk": fc.RandomWalk()}
    scores = fc.backtest(entries, data, "2009Q2", [1], **BACKTEST).scores.query(
        "variable == 'rate'"
    )
    assert scores["outturn"].tolist() == [0.05] * 2
    data.loc["2009Q3", "rate"] = -1
    lower = fc.backtest(entries, data, "2009Q2", [1], **BACKTEST).scores.query("variable == 'rate'")
    np.testing.assert_allclose(lower["log_score"], scores["log_score"])
    assert (lower["crps"] > scores["crps"]).all()


def test_a_level_has_a_log_score_by_quarter_that_agrees_with_its_paths():
    options = BACKTEST | {"freq": "Q", "paths_per_draw": 50, "end": "2019-06"}
    scores = fc.backtest({"ours": fc.TrendVAR(3)}, mixed(), "2019-06", [2], **options).scores
    fit = fc.TrendVAR(3).fit(mixed().loc[:"2019-06"], **SHORT)
    paths = fit.forecast(6, 1, paths_per_draw=50).to_frequency("Q")
    for row in scores.itertuples():
        density = stats.gaussian_kde(paths.evaluate(row.variable)[:, -1], 0.1)(row.outturn)
        assert row.log_score == pytest.approx(np.log(density[0]), abs=0.5)


def test_rebased_vintages_are_scored_by_their_growth():
    gdp = fc.datasets.us_macro("gdp")
    vintages, entries = (
        [0.5 * gdp.loc[:"2005Q4"], gdp.loc[:"2007Q4"]],
        {"BVAR": fc.StructuralVAR(1)},
    )
    scores = fc.backtest(entries, vintages, "2005Q4", [4], **BACKTEST).scores
    assert scores["outturn"].item() == pytest.approx(fc.annual_growth(gdp["gdp"])["2006Q4"])
    with pytest.raises(fc.InputError, match="different bases"):
        fc.backtest(entries, vintages, "2005Q4", [4], expressions=["gdp"], **BACKTEST)


@pytest.mark.parametrize("name", ["trend", "conjugate", "mixed"])
def test_a_revision_runs_from_one_rounds_level_to_the_next(name):
    new = fitted(name)
    old = new.model.fit(new.data.iloc[:-3], **SHORT)
    revision = fc.explain_revision(old, new, 3, seed=1)
    assert revision.revised.empty
    for variable in new.forecast(1).levels:
        table = revision.table(variable, "cause")
        published = new.data[variable].reindex(table.index).dropna()
        np.testing.assert_allclose(table["new"][published.index], published)
        for fit, column in ((old, "old"), (new, "new")):
            logs = fit.forecast(3, 1).conditional["mean"].sel(variable=variable).mean("sample")
            assert table[column][logs.indexes["date"][-1]] == pytest.approx(np.exp(logs[-1]))
        np.testing.assert_allclose(table["revised data"], 0, atol=1e-9)


def test_the_evidence_of_a_level_is_in_its_own_units():
    fits = [
        fc.StructuralVAR(1).fit(unit * us()["cpi"], **SHORT | {"draws": 400}) for unit in (1, 10)
    ]
    one, ten = (fc.evidence(fit, seed=1) for fit in fits)
    difference = len(fits[0].bound.counted) * np.log(10)
    assert one.log - ten.log == pytest.approx(difference, abs=5 * np.hypot(one.se, ten.se))


def test_leave_future_out_scores_a_level_and_sees_no_later_seasons():
    data = messy().loc[:"2008Q4", ["cpi"]]
    later = data.copy()
    later.loc["2005Q1":, "cpi"] *= np.exp(np.tile(PATTERN, 4))
    fits = [fc.StructuralVAR(1, outliers=False).fit(each, **SHORT) for each in (data, later)]
    dates = pd.period_range("2004Q1", "2004Q2", freq="Q")
    cells = data.loc[dates]
    one, other = (future_scores(fit, cells, 300, np.random.default_rng(1)).values for fit in fits)
    pd.testing.assert_series_equal(one, other)
    early = fits[0].model.fit(data.loc[:"2003Q4"], **SHORT).forecast(1, 1)
    assert one.iloc[0] == pytest.approx(fc.score(early, data)["log_score"].item(), abs=0.1)
