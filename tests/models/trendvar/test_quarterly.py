"""Quarterly series among monthly ones, from the data to the forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.forecasting.dynamics import Sum, summed
from fancast.models.prediction.simulation import project
from tests.models.trendvar.mixed import mixed_frame, three_months

WAYS = {"a": "growth", "b": "sum"}
MODEL = fc.TrendVAR(2, anchors={"a": "survey"}, floors={"c": -0.5}, quarterly=WAYS)
DATA = mixed_frame(3, 62, WAYS, gaps=True, survey=True)  # to February; `a` lacks the last quarter
QUICK = {"chains": 1, "seed": 1, "sampler": "direct", "thin": 1, "check": False}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, 200, 60, **QUICK)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(22, seed=1, check=False)


def test_every_draw_meets_every_published_value_and_the_forecast_carries_the_rest(fit, forecast):
    pd.testing.assert_frame_equal(forecast.history, DATA[["a", "b", "c"]], check_names=False)
    for name, way in WAYS.items():
        figures, seen = three_months(fit.monthly(name).values[0], way), DATA[name].notna()
        np.testing.assert_allclose(figures[:, seen] - DATA[name][seen].to_numpy(), 0, atol=1e-10)
        assert (figures[:, 5:][:, ~seen[5:]].std(axis=0) > 1e-3).all()
        np.testing.assert_allclose(forecast._known(name, DATA.index), figures, atol=1e-10)
    assert "a (quarterly), b (quarterly), c" in repr(fit)
    assert "missing values: 2)" in repr(fit)
    with pytest.raises(fc.InputError, match="'c' is not quarterly"):
        fit.monthly("c")


def test_paths_are_sums_of_past_and_future_months_with_the_right_variances(fit):
    projection = project(fit.bound, fit.posterior, 7, 1, "all", None, 1)
    dynamics, shocks = projection.dynamics, projection.shocks
    paths, months = dynamics.paths(shocks), replace(dynamics, weights={}).paths(shocks)
    for i, (name, way) in enumerate(WAYS.items()):
        whole = np.hstack([fit.monthly(name).values[0], months[..., i]])
        np.testing.assert_allclose(paths[..., i], three_months(whole, way)[:, -7:])
    news = paths - dynamics.paths(0 * shocks)
    loadings = dynamics.loadings(np.eye(21).reshape(21, 7, 3)).reshape(200, 7, 3, -1)
    np.testing.assert_allclose(np.vecdot(loadings, shocks.reshape(200, 1, 1, -1)), news, atol=1e-9)
    np.testing.assert_allclose(dynamics.effects(shocks[..., None])[..., 0], news, atol=1e-9)
    np.testing.assert_allclose(dynamics.variances(), np.vecdot(loadings, loadings))
    sums = [Sum(0, 3, 0.01), Sum(1, 3, 1.0), Sum(2, 1, 0.5)]
    np.testing.assert_allclose(dynamics.variances(sums), np.sum(summed(loadings, sums) ** 2, -1))


@pytest.mark.parametrize("how", ["mean", "sum", "growth", "annualised"])
def test_quarters_are_as_published_and_years_are_made_of_them(forecast, how):
    quarters = forecast.to_frequency("Q", how)
    assert str(quarters.dates[0]) == "2005Q1"
    for name in WAYS:
        np.testing.assert_array_equal(quarters.history[name], DATA[name].iloc[2::3])
        np.testing.assert_array_equal(quarters.evaluate(name), forecast.evaluate(name)[:, ::3])
        years = forecast.to_frequency("Y", how).evaluate(name)
        np.testing.assert_allclose(years, quarters.to_frequency("Y", how).evaluate(name))
    assert quarters.with_nowcast().std("a")["2004Q4"] > 0


def test_a_condition_is_on_the_published_figure(fit):
    with collecting_warnings():
        forecast = fit.forecast(given={"a": {"2005-06": 0.5}}, seed=1, check=False)
    quarters = forecast.to_frequency("Q")
    assert (quarters.evaluate("a").values[:, 1] == 0.5).all()
    assert quarters.std("a")["2005Q1"] > 0
    with pytest.raises(fc.InputError, match=r"for 2005-04, and that series is quarterly.*2005Q2"):
        fit.forecast(given={"a": [0.5, 0.5]})


def test_a_fit_and_its_forecast_are_saved_whole(fit, forecast, tmp_path):
    fit.save(tmp_path / "fit.nc")
    forecast.save(tmp_path / "forecast.nc")
    again = fc.load(tmp_path / "fit.nc")
    assert again.model == MODEL
    for other in (again.forecast(22, seed=1, check=False), fc.load(tmp_path / "forecast.nc")):
        np.testing.assert_allclose(other.to_frequency("Y").draws, forecast.to_frequency("Y").draws)


def test_the_trend_of_a_sum_is_plotted_against_a_third_of_it(fit):
    (line,) = (x for x in fc.plot_trend(fit, "b").lines if x.get_linewidth() == 0.6)
    np.testing.assert_allclose(line.get_ydata(), DATA["b"].iloc[2::3] / 3)


@pytest.mark.parametrize("way", ["growth", "mean", "sum", "last"])
def test_the_prior_finds_the_noise_of_months_from_quarters(way):
    rng, dates = np.random.default_rng(0), pd.period_range("1850-01", periods=1500, freq="M")
    months = pd.Series(rng.normal(0, 2, 1500), dates).ewm(alpha=0.3, adjust=False).mean() / 0.3 + 5
    data = pd.DataFrame({"a": three_months(months.to_numpy(), way), "b": rng.normal(size=1500)})
    data = data.set_axis(dates).assign(a=lambda frame: frame["a"].where(dates.month % 3 == 0))
    scales = fc.TrendVAR(1, quarterly={"a": way})._as_given().bind(data).problem.scales
    # About 3 standard errors, and the 5% that pulling in the largest changes takes off.
    assert scales.noise[0] == pytest.approx(2, rel=0.2)
    assert scales.centre[0] == pytest.approx(5, abs=0.6)


def test_a_collapse_and_rebound_is_set_aside():
    data = mixed_frame(2, 96, {"a": "growth"})
    level = -8 * 0.5 ** np.arange(12)  # percent below its path, through 2007
    data.loc["2007", "a"] += three_months(12 * np.diff(level, prepend=[0, 0]), "growth")[1:]
    fit = fc.TrendVAR(2, quarterly={"a": "growth"}).fit(data, 200, 200, **QUICK)
    assert (pd.Period("2007-01"), "a") in fit.outliers(0.9).index
    band = fit.forecast(9, seed=1, check=False).interval("a").iloc[-1]
    assert band["high"] - band["low"] < 2 * np.ptp(data.loc[:"2006", "a"].dropna())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quarterly": ["a"]}, "quarterly must be a dict"),
        ({"quarterly": {"a": "average"}}, r"quarterly\['a'\] must be"),
        (
            {"quarterly": WAYS | {"d": "mean"}},
            "'d' in .*, though quarterly names it",
        ),
        ({"quarterly": WAYS | {"survey": "mean"}}, "'survey' is an anchor"),
        ({"quarterly": {"a": "growth"}}, "'b' has one value a quarter. .* quarterly={'b': 'mean'}"),
        ({"floors": {"a": 0}}, "only a monthly series can have a floor"),
        ({"exog": ["b"]}, "'b' is in exog"),
        ({"anchors": {"b": "survey"}}, "'b' is a 'sum'"),
        ({"quarterly": WAYS | {"c": "mean"}, "floors": {}}, "Take it out of quarterly"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        replace(MODEL, **arguments)._bind_published(DATA)


def test_data_that_do_not_suit_the_model_are_refused_and_the_remedies_work():
    early = DATA.assign(a=DATA["a"].shift(-2))
    for model, data, message in [
        (MODEL, DATA.iloc[2::3].set_axis(DATA.index[2::3].asfreq("Q")), "the data are not monthly"),
        (MODEL, early, r"2000-01, .* Move it with fc.join\(data.drop\(columns='a'\)"),
        (MODEL, DATA.iloc[:30], "'a' has 9 values after the lags"),
        (fc.Positive(MODEL, "b"), DATA, "it is not a 'sum' of its months"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            model._bind_published(data)
    moved = fc.join(early.drop(columns="a"), fc.to_frequency(early["a"], "Q"), freq="M")
    assert (
        MODEL._bind_published(moved).data["a"].dropna().equals(DATA["a"].loc[moved.index].dropna())
    )


def test_series_that_are_all_quarterly_are_taken_by_quarter():
    data = fc.TrendVAR(quarterly=WAYS)._bind_published(DATA[["a", "b"]]).data
    assert data.index.freqstr == "Q-DEC"
    for name in WAYS:
        np.testing.assert_array_equal(data[name].dropna(), DATA[name].dropna())


def test_a_quarterly_column_that_is_not_declared_is_warned_of():
    for quarterly, count in (({"a": "growth"}, 1), (WAYS, 0)):
        model = replace(MODEL, lags=1, quarterly=quarterly)
        with collecting_warnings() as notes:
            model._check_data(model._as_given()._bind_published(DATA))
        assert sum("'b' has one value a quarter" in note for note in notes) == count


def test_what_would_ignore_the_quarterly_values_is_refused(fit):
    for call in (lambda: fc.evidence(fit), lambda: fit.to_arviz("a")):
        with pytest.raises(fc.InputError, match="quarterly"):
            call()
