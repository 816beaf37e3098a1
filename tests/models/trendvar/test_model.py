"""The trend VAR as a user meets it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fancast as fc
from fancast.models.trendvar.bound import BoundTrendVAR
from tests.models.trendvar.joint import frame
from tests.montecarlo import assert_same_distribution

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 300, "tune": 150, "chains": 1, "thin": 1, "seed": 1, "sampler": "direct"}


def economy(rows=120, freq="Q"):
    """Growth about 2, inflation about a falling trend, and a persistent rate; and that trend."""
    rng, index = np.random.default_rng(0), pd.period_range("1900", periods=rows, freq=freq)
    trend, rate = np.linspace(8, 2, rows), np.zeros(rows)
    for t in range(1, rows):
        rate[t] = 0.9 * rate[t - 1] + 0.3 * rng.normal()
    columns = {
        "growth": 2 + 2 * rng.normal(size=rows),
        "inflation": trend + rng.normal(size=rows),
        "rate": trend + 1 + rate,
    }
    return pd.DataFrame(columns, index), trend


def paths(forecast, names=("growth", "inflation", "rate")):
    return np.stack([forecast.evaluate(name).values for name in names], axis=-1)


def test_a_forecast_goes_to_the_recent_trend_and_not_the_sample_mean():
    data, trend = economy()
    fit = fc.preset("Trend-VAR").fit(data, **QUICK)
    assert np.abs(fit.trend("inflation").mean(("chain", "draw")) - trend[4:]).max() < 0.8
    assert fit.volatility("growth").median() == pytest.approx(2, rel=0.2)
    assert fit.trend().dims == fit.volatility().dims == ("chain", "draw", "date", "series")
    medians = np.median(paths(fit.forecast(20, seed=1))[:, -1], axis=0)
    np.testing.assert_allclose(medians, [2, 2, 3], atol=1)


def test_units_and_origins_change_nothing():
    data, _ = economy(60)
    data["survey"], data["x"] = data["inflation"].rolling(8).mean(), np.cos(np.arange(60))
    scale = pd.Series({"growth": 1e-3, "inflation": 1e5, "rate": 1e5, "survey": 1e5, "x": 7})

    def forecast(scale, origin):
        model = fc.TrendVAR(
            anchors={"inflation": "survey", "growth": origin + scale["growth"] * np.array([1, 3])},
            floors={"rate": origin + 3.5 * scale["rate"]},
            shared_trends={"rate": "inflation"},
            exog=["x"],
        )
        fit = model.fit(origin + data * scale, **QUICK | {"draws": 5, "tune": 0})
        return (paths(fit.forecast(3, seed=1, exog={"x": origin})) - origin) / scale.to_numpy()[:3]

    np.testing.assert_allclose(forecast(scale, -10), forecast(scale**0, 0), atol=1e-4)


@pytest.mark.parametrize("volatility", ["individual", "common"])
def test_the_order_of_the_columns_does_not_change_the_forecast(volatility):
    data, model = economy(60)[0], fc.TrendVAR(2, volatility=volatility)
    data["rate"] += 0.1 * data["growth"]
    settings = QUICK | {"draws": 600, "chains": 2, "check": False, "log_likelihood": False}
    both = (model.fit(each, **settings).forecast(8, seed=1) for each in (data, data.iloc[:, ::-1]))
    assert_same_distribution(*(paths(each)[:, [0, 7]].reshape(2, 600, -1) for each in both))


def test_the_prior_tells_a_growth_rate_from_a_persistent_series():
    data, _ = economy()
    problem = fc.TrendVAR()._as_given().bind(data[["growth", "rate"]]).problem
    assert problem.coefficients.mean[0, 0] == 0.2
    assert problem.coefficients.mean[1, 1] > 1 > 0 > problem.coefficients.mean[1, 3]
    assert problem.outliers.carry_limit[0] < 0 < problem.outliers.carry_limit[1]


def test_a_pandemic_is_found_and_does_not_widen_the_fan():
    calm, _ = economy()
    hit = calm.copy()
    hit.iloc[-6:-4, 0] += [-35, 30]
    fits = [fc.TrendVAR().fit(data, **QUICK) for data in (calm, hit)]
    assert fits[0].outliers().empty
    assert fits[1].outliers().loc[(hit.index[-6], "growth"), "size"] == pytest.approx(-35, abs=5)
    widths = [
        np.ptp(fit.forecast(4, seed=1, paths_per_draw=10).quantiles("growth", [0.05, 0.95]), axis=1)
        for fit in fits
    ]
    np.testing.assert_allclose(widths[1], widths[0], rtol=0.2)


def test_anchors_pull_the_trend_and_a_surveys_bias_is_learnt():
    data, trend = economy()
    data["survey"] = np.where(np.arange(120) > 30, trend + 0.5, np.nan)
    data["survey"] += np.random.default_rng(1).normal(0, 0.05, 120)
    fit = fc.TrendVAR(anchors={"inflation": "survey", "growth": (2.95, 3.05)}).fit(data, **QUICK)
    assert fit.trend("growth").isel(date=-1).mean() == pytest.approx(3, abs=0.05)
    assert fit.posterior["anchor_bias"].mean() == pytest.approx(0.5, abs=0.25)
    assert fit.trend("inflation").diff("date").isel(date=-1).std() < 0.1
    assert fit.forecast(1).variables == ["growth", "inflation", "rate"]


def test_a_floor_censors_and_the_shadow_rate_goes_below_it():
    data, _ = economy()
    floor, shadow = data["rate"].iloc[-12:].max(), data["rate"]
    fit = fc.TrendVAR(floors={"rate": floor}).fit(
        data.assign(rate=shadow.clip(floor - 0.1)), **QUICK
    )
    assert (fit.shadow("rate").isel(date=-1) < floor).all()
    assert fit.volatility("rate").isel(date=-1).median() > 0.1
    assert fit.forecast(8, seed=1).evaluate("rate").min() == floor
    assert fit.forecast(1, seed=1).evaluate(fc.var("rate").diff()).min() == 0
    held = fit.forecast(3, seed=1, given={"rate": [floor, floor, floor + 0.5]})
    np.testing.assert_allclose(held.evaluate("rate") - floor, np.tile([0, 0, 0.5], (300, 1)))


@pytest.mark.parametrize(("freq", "seasons"), [("M", 12), ("Q", 4), ("Y", 1)])
def test_each_frequency_and_its_seasons(freq, seasons):
    data, _ = economy(240, freq)
    pattern = 6 * np.cos(2 * np.pi * np.arange(252) / seasons)
    data = data[["growth"]].add(pattern[:240], axis=0)
    forecast = fc.TrendVAR(seasonal=seasons > 1).fit(data, **QUICK).forecast(12, seed=1)
    assert np.abs(forecast.quantiles("growth", 0.5).iloc[:, 0] - 2 - pattern[240:]).max() < 2


def test_the_default_sampler_and_the_predictive_groups(tmp_path):
    model = fc.TrendVAR(1, anchors={"a": "survey"}, floors={"b": pd.Series({"2002Q1": -0.3})})
    data = frame(2, 30, gaps=True, survey=True)
    fit = model.fit(data, 20, 20, 2, seed=1, progress=False, cores=1, thin=1)
    fit.add_prior_predictive(20, seed=1).add_posterior_predictive(seed=1).save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == model
    for group in ("prior_predictive", "posterior_predictive"):
        assert np.isfinite(loaded.idata[group]["y"]).all()
    replicates = loaded.idata["posterior_predictive"]["y"].sel(series="b").median(("chain", "draw"))
    assert pd.Series(replicates, data.index[1:]).corr(data["b"]) > 0.6
    np.testing.assert_array_equal(*(paths(f.forecast(2, seed=1), "ab") for f in (fit, loaded)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lags": 0}, "lags"),
        ({"anchors": "survey"}, "must be a dict"),
        ({"anchors": {"a": (2, 1)}}, "anchors"),
        ({"anchors": {"a": pd.Series([1.0])}}, "must name a column"),
        ({"anchors": {"a": "x"}, "exog": ["x"]}, "both an anchor and in exog"),
        ({"anchors": {"a": "poll"}}, "poll"),
        ({"anchors": {"z": (0, 1)}}, "though anchors names it"),
        ({"anchors": {"a": (200, 300)}}, "same units"),
        ({"floors": {"z": 0}}, "'z'"),
        ({"floors": {"a": 25}}, "Check the floor's units"),
        ({"shared_trends": {"a": "b", "b": "a"}}, "itself is listed"),
        ({"shared_trends": {"a": "z"}}, "though shared_trends names it"),
        ({"volatility": "factor"}, "volatility"),
        ({"lags": 25}, "complete ones to start"),
        ({"exog": ["a", "b", "x"]}, "Every column is exogenous"),
    ],
)
def test_bad_specifications_are_refused_by_cause(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fc.TrendVAR(**arguments).fit(frame(2, 30, exog=True), **QUICK)


def test_unsuitable_data_are_refused_by_cause():
    data = frame(2, 30)
    for spoilt, message in [
        (data.assign(b=1.0), "constant"),
        (data.assign(b=data["a"]), "'b'"),
        (data.set_axis(pd.period_range("2000", periods=30, freq="D")), "annual, quarterly or"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.TrendVAR().fit(spoilt, **QUICK)


def warned(model, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model._check_data(model._as_given()._bind_published(data))
    return " ".join(str(each.message) for each in caught)


def test_doubtful_anchors_draw_a_warning_and_a_sound_one_does_not():
    (data, trend), model = economy(), fc.TrendVAR(anchors={"inflation": "survey"})
    assert not warned(model, data.assign(survey=trend + 0.3))
    lean = np.mean(data["inflation"] - trend)
    assert "by -2.5 on average" in warned(model, data.assign(survey=trend - 2.5 + lean))
    with pytest.raises(fc.InputError, match="is a copy of 'inflation'"):
        model._as_given().bind(data.assign(survey=data["inflation"] - 2.5))
    assert "same units" in warned(model, data.assign(survey=trend / 400))
    assert "same units" in warned(fc.TrendVAR(anchors={"inflation": (0.015, 0.025)}), data)
    assert "is not anchored" in warned(model, data.assign(survey=np.nan))


def test_a_target_is_refused_as_a_survey_and_a_rounded_survey_is_not():
    (data, trend), model = economy(), fc.TrendVAR(anchors={"inflation": "survey"})
    target = np.select([np.arange(len(data)) > 90, np.arange(len(data)) > 60], [2, 2.5], np.nan)
    with pytest.raises(fc.InputError, match=r"stands still.*'inflation': \(1.5, 2.5\)"):
        model._as_given().bind(data.assign(survey=target))
    assert model._as_given().bind(data.assign(survey=np.round(2 * trend) / 2)).problem.surveys.all()


def test_a_sample_shorter_than_its_lags_is_refused():
    with pytest.raises(fc.InputError, match="13 complete ones to start, and 13 more"):
        fc.TrendVAR(13)._as_given().bind(economy()[0].iloc[:25])


def test_a_chain_that_breaks_down_is_an_error(monkeypatch):
    monkeypatch.setattr(BoundTrendVAR, "sweep", lambda _, rng, chain: spoil(chain))

    def spoil(chain):
        chain.trends.walks[:] = np.nan
        return {}

    with pytest.raises(fc.InputError, match="broke down, and has no value for 'trend'"):
        fc.TrendVAR().fit(economy()[0], 2, 0, 1, sampler="direct")


def test_a_missing_value_after_an_outlier_does_not_hold_its_carry_still():
    data = economy()[0].copy()
    data.iloc[-2, 0] += 40 * data.iloc[:, 0].std()
    data.iloc[-1, 0] = np.nan
    fit = fc.TrendVAR(1).fit(data, 200, 30, 2, seed=1, thin=1, sampler="direct", check=False)
    nowcast = fit.posterior["missing"].values[..., 0]
    assert all(np.corrcoef(chain[1:], chain[:-1])[0, 1] < 0.5 for chain in nowcast)


def band(forecast, name, step):
    return forecast.quantiles(name, [0.05, 0.5, 0.95]).iloc[step - 1].to_numpy()


@pytest.mark.parametrize("hyperinflation", [False, True])
def test_a_wild_past_does_not_widen_the_fan_and_a_hyperinflation_is_left_out(hyperinflation):
    data, trend = economy()
    data.iloc[10:50, 1] += 10 * (data["inflation"] - trend)[10:50] + 500 * hyperinflation
    fit = fc.TrendVAR(positive=False).fit(data, **QUICK)
    assert np.ptp(band(fit.forecast(12, seed=1), "inflation", 12)) < 8
    assert (fit.trend().indexes["date"][0] > data.index[50]) == hyperinflation
    assert ("after a hyperinflation" in repr(fit)) == hyperinflation


def test_a_sharp_cut_in_the_last_row_is_a_shock_that_lasts():
    data, _ = economy()
    data.iloc[-1, 2] = data.iloc[-2, 2] - 6 * data["rate"].diff().std()
    fit = fc.TrendVAR(positive=False, floors=False).fit(data, **QUICK)
    assert fit.outliers(0.01).query("series == 'rate'").empty
    assert band(fit.forecast(1, seed=1), "rate", 1)[1] < data.iloc[-2:, 2].to_numpy() @ [0.2, 0.8]


def test_a_rate_that_moves_in_rare_steps_keeps_a_fan_of_their_size():
    data, _ = economy()
    data["rate"] = 4 + np.repeat([0, 0.5, 0.25, 1, 0.5, 0.75], 20)
    fit = fc.TrendVAR(positive=False).fit(data, **QUICK)
    assert fit.volatility("rate").isel(date=-1).median() > 0.05
    assert 0.5 < np.ptp(band(fit.forecast(8, seed=1), "rate", 8)) < 4


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_fan_leans_the_way_that_turbulence_has(sign):
    rng = np.random.default_rng(0)
    sd = np.exp(lfilter([0.5], [1, -0.75], rng.normal(size=300)) / 2)
    growth = sign * 1.5 * (sd - 1) + sd * rng.normal(size=300)
    data = pd.DataFrame({"growth": growth}, pd.period_range("1950Q1", periods=300, freq="Q"))
    fit = fc.TrendVAR().fit(data, **QUICK)
    low, middle, high = band(fit.forecast(8, seed=1, paths_per_draw=30), "growth", 8)
    assert sign * fit.posterior["skew"].quantile(0.5 - sign * 0.49) > 0
    assert ((high - middle) / (middle - low)) ** sign > 1.1


def test_future_outliers_do_not_send_a_positive_series_out_of_sight():
    data = fc.datasets.us_macro(["unemployment"])
    forecast = fc.TrendVAR().fit(data, **QUICK).forecast(12, seed=1, paths_per_draw=300)
    assert (forecast.evaluate("unemployment").max("date") > 100).mean() < 1e-4


def test_a_floor_must_not_be_far_above_the_data():
    data, _ = economy()
    assert "well below its floor" in warned(fc.TrendVAR(floors={"rate": 5}), data)


def test_conditions_through_a_weak_shock_draw_a_warning():
    fit = fc.TrendVAR().fit(economy()[0], **QUICK)
    usual = fit.forecast(2, seed=1).quantiles("growth", 0.5).iloc[-1, 0]
    forecast = fit.forecast(4, seed=1, given={"growth": [np.nan, usual]}, through="rate")
    assert forecast.conditioning["shock_sd"].sel(shock="rate").max() < 3
    assert "too weak" in forecast.notes[-1]


def test_positive_takes_anchors_in_levels(tmp_path):
    data = economy()[0][["rate"]]
    for anchor, columns in [((2.45, 2.55), {}), ("survey", {"survey": economy()[1] + 1})]:
        model = fc.Positive(fc.TrendVAR(anchors={"rate": anchor}), "rate")
        model.fit(data.assign(**columns), **QUICK).save(tmp_path / "fit.nc")
        last = fc.load(tmp_path / "fit.nc").trend("rate").isel(date=-1).median()
        assert last == pytest.approx(3 if columns else 2.5, rel=0.15)
    with pytest.raises(fc.InputError, match="shares a trend"):
        fc.Positive(fc.TrendVAR(shared_trends={"rate": "growth"}), "rate").fit(economy()[0])


def test_a_dummy_may_mark_a_date_that_has_a_gap():
    data, _ = economy()
    data["strike"] = 1.0 * (np.arange(120) == 50)
    data.iloc[50, 0] = np.nan
    assert fc.TrendVAR(exog=["strike"])._as_given().bind(data).exogenous == ["strike"]


def test_a_jump_in_the_last_row_brings_aftershocks_and_an_old_one_does_not():
    data = fc.datasets.us_macro(["inflation", "growth"]).loc["1985":].copy()

    def widening(row):
        shocked = data.copy()
        shocked.iloc[row, 1] -= 60
        bands = []
        for aftershocks in (0.0, 0.4):
            model = fc.TrendVAR(1, prior=fc.TrendVARPrior(aftershocks=aftershocks))
            fit = model.fit(shocked, 100, 50, 1, 1, sampler="direct", thin=1, check=False)
            bands.append(fit.forecast(1, 1, check=False).conditional["variance"][:, 0, 1].median())
        return float(bands[1] - bands[0]) ** 0.5

    assert widening(-1) == pytest.approx(0.4 * 60, rel=0.15)
    assert widening(-30) < 0.5


def test_a_jump_in_one_series_makes_an_outlier_likelier_in_the_others():
    data = fc.datasets.us_macro(["inflation", "growth", "gap"]).loc["1985":].copy()
    data.loc["1999Q1", "growth"] -= 60
    bound = fc.TrendVAR(1)._as_given().bind(data)
    chances = pd.DataFrame(np.exp(-bound.problem.outliers.cut.T), bound.observed.index)
    np.testing.assert_allclose(chances.loc["1999Q1"], [0.5, 0.0025, 0.5])
    np.testing.assert_allclose(chances.loc[:"1998Q4"], 0.0025)
