"""What follows a fit with a floor: forecasts, conditions, scores, cautions and comparisons."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.evaluation.scoring.prediction import predict
from fancast.evaluation.scoring.scores import joint_log_score
from fancast.models.prediction.simulation import project, simulate
from tests.montecarlo import assert_same_distribution, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 100, "tune": 50, "chains": 2, "seed": 1, "sampler": "direct", "thin": 1}
FLOOR, RATE = 2.0, fc.var("rate")
FIXED = {"uncertainty": "shocks"}


@pytest.fixture(scope="module")
def data():
    """The rate is below 2 from 2001Q4, and its last value is missing."""
    data = fc.datasets.us_macro().loc["1980":"2004Q3", ["inflation", "rate"]].copy()
    data.iloc[-1, 1] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return fc.TrendVAR(1, floors={"rate": FLOOR}).fit(data, check=False, **QUICK)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(4, 1, paths_per_draw=10)


def projected(fit, horizon, paths, uncertainty="all"):
    return project(fit.bound, fit.posterior, horizon, 1, uncertainty, None, paths)


def shadows(fit, horizon, paths, uncertainty="all"):
    return simulate(replace(projected(fit, horizon, paths, uncertainty), floors=None))


def outturns(forecast, rate):
    return pd.DataFrame({"inflation": 2.5, "rate": rate}, forecast.dates)


def test_paths_and_nowcasts_are_the_greater_of_the_shadow_value_and_the_floor(fit, forecast):
    free = shadows(fit, 4, 10)
    assert free.draws[..., 1].min() < FLOOR < free.draws[..., 1].max()
    assert free.missing.min() < FLOOR
    np.testing.assert_array_equal(forecast.draws, np.maximum(free.draws.values, [-np.inf, FLOOR]))
    np.testing.assert_array_equal(forecast.missing, np.maximum(free.missing, FLOOR))
    assert forecast.conditional.equals(free.conditional)
    assert "rate (floor at 2).\nCensored:  rate at 11 dates" in repr(fit)


def test_a_dated_floor_applies_from_its_date(data):
    model = fc.TrendVAR(1, floors={"rate": {"2002Q1": 1.5, "2005Q2": 3.0}})
    fit = model.fit(data, check=False, **QUICK)
    assert fit.forecast(4, 1).evaluate("rate").min("sample").values.tolist() == [1.5, 1.5, 3, 3]
    assert "rate (floor at 3 from 2005Q2, by date before)" in repr(fit)


def test_floors_survive_whatever_is_done_to_a_forecast(forecast, tmp_path):
    forecast.save(tmp_path / "forecast.nc")
    free = fc.Forecast.from_draws(forecast.draws.values - 1, forecast.history)
    for changed in (
        fc.load(tmp_path / "forecast.nc"),
        forecast.tilt(fc.Mean("inflation", at=1, value=2.8)),
        forecast.resample(50, seed=1),
        forecast.with_nowcast(),
        fc.pool([free, forecast]),
    ):
        pd.testing.assert_frame_equal(changed.floors, forecast.floors)
    assert fc.pool([free, free]).floors is None


def test_a_fan_shows_a_floor_that_matters(forecast):
    def labels(name):
        return [text.get_text() for text in fc.plot_fan(forecast, name).get_legend().get_texts()]

    assert "Floor" in labels("rate")
    assert "Floor" not in labels("inflation")


def test_conditions_at_the_floor_are_the_paths_that_happen_to_be_there(fit):
    """With updating, they are exactly those; and one above the floor is a plain condition."""
    plain = fit.forecast(4, 2, paths_per_draw=200).draws.values
    there = (plain[:, [0, 2], 1] == FLOOR).all(axis=1)
    given = {"rate": [FLOOR, np.nan, 0.0]}
    held = fit.forecast(4, 1, given=given, paths_per_draw=200, update_parameters=True)
    assert (held.draws[:, [0, 2], 1] == FLOOR).all()
    assert held.conditioning["at_floor"][:, 1].values.tolist() == [True, False, True, False]
    free = np.ones((4, 2), bool)
    free[[0, 2], 1] = False
    chosen = held.resample(4000, seed=1).draws.values
    order = np.random.default_rng(0).permutation
    assert_same_distribution(*(order(each[:, free])[None] for each in (chosen, plain[there])))
    pinned = fit.forecast(2, 1, given={"rate": [2.5]})
    assert (pinned.conditional["mean"][:, 0, 1] == 2.5).all()
    assert "at_floor" not in pinned.conditioning


def test_bounds_and_pins_together_have_the_exact_weights_and_true_moments(fit):
    given = {"rate": [np.nan, 1.0], "inflation": [np.nan, np.nan, 4.0]}
    held = fit.forecast(3, 1, given=given, paths_per_draw=20, update_parameters=True)
    dynamics, free = projected(fit, 3, 20).dynamics, shadows(fit, 3, 20).conditional["mean"].values
    weights = np.zeros((2, 3, 2))
    weights[0, 2, 0] = weights[1, 1, 1] = 1
    (pin, cross), (_, bound) = np.moveaxis(dynamics.covariance(weights), 0, -1)
    mean, sd = free[:, 1, 1] + cross / pin * (4 - free[:, 2, 0]), (bound - cross**2 / pin) ** 0.5
    expected = stats.norm.pdf(4, free[:, 2, 0], pin**0.5) * stats.norm.cdf(FLOOR, mean, sd)
    np.testing.assert_allclose(held.weights, expected / expected.sum(), rtol=1e-6, atol=1e-15)
    shadow = held.conditional["mean"].values[:, 1, 1]
    ranks = stats.truncnorm.cdf(shadow, -np.inf, (FLOOR - mean) / sd, mean, sd)
    moments = held.conditional.sel(variable="inflation").isel(date=[0, 1])
    standard = (held.draws.values[:, :2, 0] - moments["mean"]) / moments["variance"] ** 0.5
    scores = np.column_stack([stats.norm.ppf(ranks), standard])
    assert_small([scores.mean(axis=0) * 4000**0.5, (np.mean(scores**2, axis=0) - 1) * 2000**0.5])
    distance = (4 - free[:, 2, 0]) ** 2 / pin + np.minimum((FLOOR - mean) / sd, 0) ** 2
    np.testing.assert_allclose(held.conditioning["distance"] ** 2, distance, atol=1e-9)
    alone = fit.forecast(3, 1, given={"rate": [np.nan, 1.0]}, paths_per_draw=20).conditioning
    there = stats.norm.cdf(FLOOR, free[:, 1, 1], bound**0.5).mean()
    assert alone["plausibility"] == pytest.approx(min(there, 0.5))


def test_a_floor_that_the_model_expects_is_no_surprise(data):
    model = fc.TrendVAR(1, floors={"rate": {"2004Q4": 50}})
    report = model.fit(data, check=False, **QUICK).forecast(3, 1, given={"rate": 0}).conditioning
    assert report["plausibility"] == 0.5
    assert (report["modesty"].sel(variable="rate") == 0).all()


def test_through_one_shock_the_others_keep_their_draws(fit):
    plain = fit.forecast(2, 1, paths_per_draw=100, **FIXED)
    held = fit.forecast(2, 1, given={"rate": [1.0]}, through="rate", paths_per_draw=100, **FIXED)
    np.testing.assert_allclose(held.draws[:, 0, 0], plain.draws[:, 0, 0])
    assert (held.draws[:, 0, 1] == FLOOR).all()
    assert held.conditional is None


def test_a_spread_on_another_series_is_kept(fit):
    given = {"rate": [1.0], "inflation": fc.Around([3.0], 0.4)}
    held = fit.forecast(2, 1, given=given, paths_per_draw=20)
    standard = (held.draws.values[:, 0, 0] - 3) / 0.4
    assert_small([standard.mean() * 4000**0.5, (np.mean(standard**2) - 1) * 2000**0.5])
    assert (held.draws[:, 0, 1] == FLOOR).all()
    assert held.conditional is None


def test_an_around_at_the_floor_is_refused(fit):
    with pytest.raises(fc.InputError, match="'rate' in 2004Q4 is at or below its floor of 2"):
        fit.forecast(2, given={"rate": fc.Around(1.5, 0.2)})
    with pytest.raises(fc.InputError, match="within 3 sds of its floor"):
        fit.forecast(2, given={"rate": fc.Around(2.3, 0.2, measured=True)})
    assert fit.forecast(2, 1, given={"rate": fc.Around(2.3, 0.3)}).draws[..., 1].min() == FLOOR


def test_scores_are_those_of_the_censored_distribution(forecast):
    table = fc.score(forecast, outturns(forecast, [0.5, FLOOR, 2.6, 1.0]), "rate").loc["rate"]
    moments = forecast.conditional.sel(variable="rate")
    each = stats.norm(moments["mean"], moments["variance"] ** 0.5)
    mass, at_floor = each.cdf(FLOOR).mean(axis=0), np.array([True, True, False, True])
    assert table["outturn"].tolist() == [FLOOR, FLOOR, 2.6, FLOOR]
    expected = np.where(at_floor, mass, each.pdf(2.6).mean(axis=0))
    np.testing.assert_allclose(table["log_score"], np.log(expected))
    assert ((table["pit"] > 0) & (table["pit"] < mass)).tolist() == at_floor.tolist()
    errors = forecast.draws.values[..., 1] - table["mean"].to_numpy()
    assert_small(errors.mean(axis=0) / stats.sem(errors))
    paths = forecast.draws.values[:, 0, 1]
    crps = np.abs(paths - FLOOR).mean() - np.abs(paths[:, None] - paths).mean() / 2
    assert table["crps"].iloc[0] == pytest.approx(crps)


def test_pits_of_a_true_forecast_are_uniform_despite_the_floor():
    rng, history = np.random.default_rng(0), pd.Series([0.0], pd.PeriodIndex(["1900Q1"], freq="Q"))
    free = fc.Forecast.from_draws(rng.normal(size=(500, 400)), history.rename("rate"))
    floored = free._floored(pd.DataFrame({"rate": 0.5}, free.dates))
    pits = fc.score(floored, pd.Series(rng.normal(size=400), free.dates, name="rate"))["pit"]
    assert stats.kstest(pits, "uniform").pvalue > 1e-3


def test_an_expression_is_scored_on_floored_outturns_and_has_no_density(fit, forecast):
    table = fc.score(forecast, outturns(forecast, 1.0), RATE.rolling_mean(2))
    assert table["outturn"].tolist() == [FLOOR] * 3
    # No path meets this floor, so the expression looks linear; yet its density is not normal.
    projection = projected(fit, 2, 1)
    low = simulate(replace(projection, floors=projection.floors - 1000))
    targets = {"change": RATE.diff(), "other": fc.var("inflation").diff(), "named": RATE.named("r")}
    sd = predict(low, targets, {}, [1, 2], projection.dynamics).sd
    assert np.isnan(sd).all(axis=(0, 1)).tolist() == [True, False, False]


def test_the_joint_score_is_a_density_times_the_floors_probability(fit):
    projection = projected(fit, 1, 1)
    targets = {"rate": RATE, "inflation": fc.var("inflation")}
    pair = predict(simulate(projection), targets, {}, [1], projection.dynamics)
    (bound, cross), (_, pin) = np.moveaxis(pair.covariance, 0, -1)
    rate, inflation = pair.mode[:, 0].T
    below = stats.norm.cdf(
        FLOOR, rate + cross / pin * (3 - inflation), (bound - cross**2 / pin) ** 0.5
    )
    expected = np.log(np.mean(stats.norm.pdf(3, inflation, pin**0.5) * below))
    assert joint_log_score(pair, np.array([1.0, 3.0]))[0] == pytest.approx(expected)


def test_a_pool_is_scored_at_its_highest_floor(fit, forecast):
    pooled, data = fc.pool([shadows(fit, 4, 10), forecast]), outturns(forecast, 1.0)
    assert pooled.draws[..., 1].min() < FLOOR
    columns = ["outturn", "mean", "log_score", "crps", "pit"]
    pd.testing.assert_frame_equal(*(fc.score(each, data)[columns] for each in (pooled, forecast)))


def test_a_censored_spell_is_no_peg_and_an_uncensored_one_is_offered_a_floor(data):
    pegged = data.assign(rate=data["rate"].clip(FLOOR))

    def cautions(model, frame=pegged):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model._check_data(model._as_given()._bind_published(frame))
        return [str(each.message) for each in caught if "does not move" in str(each.message)]

    assert not cautions(fc.TVPVAR(floors={"rate": FLOOR}))
    assert (
        "floors={'rate': 2.0}" in cautions(fc.TVPVAR(prior=fc.TVPVARPrior(volatility_shape=5)))[0]
    )
    assert "floors" not in cautions(fc.preset("UC"), pegged[["rate"]])[0]


def test_fits_that_censor_different_values_are_not_compared(data, fit):
    other = replace(fit.model, floors={}).fit(data, check=False, **QUICK)
    with pytest.raises(fc.InputError, match="'free' counts 'rate' at 2001Q4"):
        fc.compare({"floored": fit, "free": other})
    assert len(fc.compare({"one": fit, "again": fit}, by="loo")) == 2


@pytest.fixture(scope="module")
def soft():
    """A fit to a rate that has wandered about 0.3 for four years, and its forecast."""
    data = fc.datasets.us_macro().loc["1980":"2008Q4", ["inflation", "rate"]].copy()
    data.iloc[-16:, 1] = 0.3 + 0.04 * np.random.default_rng(0).normal(size=16)
    fit = fc.TrendVAR(1).fit(data, check=False, **QUICK)
    return fit, fit.forecast(8, 1, paths_per_draw=10)


def test_paths_fall_below_a_floor_from_the_data_but_the_median_stays(soft):
    forecast = soft[1]
    floor, bands = forecast.floors["rate"].iloc[-1], forecast.quantiles("rate", [0.05, 0.5])
    assert floor == forecast.history["rate"].iloc[-1]
    assert floor - 0.5 < bands[0.05].iloc[-1] < bands[0.05].iloc[0] < floor
    assert (bands[0.5] >= floor - 0.01).all()
    shadow = forecast.shadow["values"].sel(variable="rate")
    assert ((shadow <= floor) == (forecast.evaluate("rate") <= floor)).all()


def test_an_outturn_below_such_a_floor_is_a_miss_with_the_floors_probability(soft):
    forecast = soft[1]
    floor = forecast.floors["rate"].iloc[-1]
    at, below = (fc.score(forecast, outturns(forecast, x), "rate") for x in (floor, -0.75))
    assert (below["outturn"] == -0.75).all()
    assert (below["crps"] > at["crps"] + 0.5).all()
    np.testing.assert_allclose(below["log_score"], at["log_score"])


def test_such_a_floor_holds_until_the_last_condition_and_gives_way_to_judgement(soft, tmp_path):
    fit, forecast = soft
    held = fit.forecast(8, 1, paths_per_draw=10, given={"rate": [np.nan, 0.1, 0.1]})
    rate = held.evaluate("rate").values
    assert (rate[:, 0] >= forecast.floors["rate"].iloc[-1]).all()
    assert (rate[:, 1:3] == 0.1).all()
    assert rate[:, 3:].min() < 0.1
    forecast.save(tmp_path / "soft.nc")
    centred = fc.load(tmp_path / "soft.nc").centred_on({"rate": [-0.5] * 8})
    np.testing.assert_allclose(centred.quantiles("rate", 0.5), -0.5, atol=0.01)


def test_a_scenario_on_such_a_floor_moves_each_path_by_its_change(soft):
    fit, forecast = soft
    moves = {"Up": fc.Change({"rate": [0.05] * 4}), "None": fc.Shocks({"rate": [0.0]})}
    scenarios = fit.scenarios(forecast, moves)
    change = scenarios["Up"].evaluate("rate") - forecast.evaluate("rate")
    np.testing.assert_allclose(change[:, :4], 0.05, atol=1e-8)
    np.testing.assert_allclose(scenarios["None"].draws, forecast.draws, atol=1e-12)
