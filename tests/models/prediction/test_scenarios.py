"""Conditional forecasts from fits. The algebra is tested in forecasting/test_conditioning.py."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from tests.montecarlo import assert_small, mean_and_error

DIRECT = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}


@pytest.fixture(scope="module")
def fit():
    data = fc.datasets.us_macro()[["gap", "inflation", "rate"]].loc[:"2006Q4"]
    return fc.StructuralVAR(2, positive=False).fit(data, 500, 50, 2, **DIRECT)


@pytest.fixture(params=["structural", "reduced", "drifting", "vecm"])
def any_fit(request, us):
    if request.param == "drifting":
        return request.getfixturevalue("small_fit")
    models = {
        "structural": lambda: fc.StructuralVAR(2),
        "reduced": lambda: fc.preset("BVAR"),
        "vecm": lambda: fc.VECM(2, rank=1),
    }
    return models[request.param]().fit(us.iloc[:80], 100, 50, 2, **DIRECT)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_every_family_hits_its_conditions_and_reports_true_moments(any_fit):
    given = {"rate": [9.0, np.nan, 9.5], "gap": fc.Around([np.nan, 1.0], 0.3)}
    forecast = any_fit.forecast(5, 1, given=given, paths_per_draw=5)
    assert (forecast.draws.sel(variable="rate")[:, [0, 2]] == [9.0, 9.5]).all()
    mean, variance = (forecast.conditional[name].values for name in ("mean", "variance"))
    np.testing.assert_allclose(variance[:, 1, 1], 0.09)
    free = variance[0] > 0
    assert free.sum() == 13
    standard = (forecast.draws.values - mean)[:, free] / variance[:, free] ** 0.5
    assert_small([standard.mean(axis=0) * 1000**0.5, (np.mean(standard**2, axis=0) - 1) * 500**0.5])


def test_conditions_that_the_model_already_expects_change_no_path(fit):
    plain = fit.forecast(4, 1, uncertainty="shocks")
    rate = plain.conditional.sel(variable="rate").isel(sample=0)
    given = {"rate": fc.Around(rate["mean"].values, rate["variance"].values ** 0.5)}
    for through in (None, "rate"):
        same = fit.forecast(4, 1, uncertainty="shocks", given=given, through=through)
        np.testing.assert_allclose(same.draws, plain.draws, atol=1e-10)
        assert same.conditioning["plausibility"] == pytest.approx(0.5)


def test_a_policy_shock_leaves_earlier_variables_alone_on_impact_and_news_does_not(fit):
    plain = fit.forecast(4, 1).draws[:, 0, :2]
    policy = fit.forecast(4, 1, given={"rate": [6.0]}, through="rate")
    np.testing.assert_array_equal(policy.draws[:, 0, :2], plain)
    assert (fit.forecast(4, 1, given={"rate": [6.0]}).draws[:, 0, :2] - plain).mean() > 0.1
    assert policy.conditioning["shock_mean"].sel(shock="rate")[0] > 1
    assert "through 'rate'" in policy.notes[0]
    assert "do not update the parameter draws" in policy.notes[0]


def test_plausibility_of_one_value_is_the_baseline_chance_beyond_it(fit):
    moments = fit.forecast(3, 1).conditional.sel(variable="rate").isel(date=2)
    z = np.abs(7 - moments["mean"]) / moments["variance"] ** 0.5
    report = fit.forecast(3, 1, given={"rate": {"2007Q3": 7}}).conditioning
    np.testing.assert_allclose(report["distance"], z)
    assert report["modesty"].sel(variable="rate")[2] == pytest.approx(float(z.mean()))
    assert report["plausibility"] == pytest.approx(stats.norm.sf(z).mean())


def test_plausibility_is_the_normal_tail_and_implied_conditions_leave_it(fit):
    def forecast(given, **options):
        return fit.forecast(6, 1, uncertainty="shocks", given=given, **options)

    weak = {"gap": fit.data["gap"].iloc[-1] - np.array([1.0, 2.0, 3.0])}
    alone = forecast(weak)
    expected = stats.norm.sf(alone.conditioning["distance"][0])
    implied = {"inflation": alone.conditional["mean"].sel(variable="inflation").values[0]}
    for same in (alone, forecast(weak | implied), forecast(weak, through="gap")):
        assert same.conditioning["plausibility"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_a_path_through_a_sign_identified_shock_is_stable_and_says_what_it_met(any_fit):
    signs = {"policy": {"rate": "+", "inflation": "-"}}
    named = any_fit.identify(signs, range(1), 1)
    plain = named.forecast(12, 1, paths_per_draw=5)
    path = plain.quantiles("rate", 0.5).iloc[:, 0] + 1
    held = named.forecast(12, 1, given={"rate": path}, through="policy", paths_per_draw=5)
    spans = [np.ptp(np.quantile(x.draws, [0.05, 0.95], axis=0), axis=0) for x in (held, plain)]
    assert (spans[0] < 3 * spans[1]).all()
    rate, report = held.draws.sel(variable="rate").values, held.conditioning
    assert 0 < report["met"] == (rate == path.values).all(axis=1).mean() < 1
    achieved = report["achieved"].sel(variable="rate")
    np.testing.assert_allclose(np.mean(rate < achieved.values, axis=0).clip(0.5), 0.5)
    np.testing.assert_allclose(np.mean(rate > achieved.values, axis=0).clip(0.51), 0.51)
    mean, variance = (held.conditional[x].values[:, -1] for x in ("mean", "variance"))
    standard = (held.draws.values[:, -1] - mean)[variance > 0] / variance[variance > 0] ** 0.5
    assert stats.kstest(standard, "norm").statistic < 0.06
    assert "met in full on" in held.notes[0]


def test_achieved_is_in_the_units_of_each_condition(fit):
    given = {fc.var("gap").growth(): [np.nan, 2.0], "rate": {"2007": 5.0}, "inflation": [3.0]}
    report = fit.forecast(4, 1, given=given).conditioning
    np.testing.assert_allclose(report["achieved"], report["value"])


def test_a_report_calls_plausible_conditions_assumptions_and_does_not_warn(fit, tmp_path):
    fc.report(fit.forecast(4, 1, given={"rate": [5.0, 5.0]}), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "correlations, not causes" in page
    assert "scenario" not in page
    assert '<p class="note">' not in page


def test_updating_the_parameters_agrees_with_refitting_on_the_longer_sample(us):
    flat = fc.StructuralVARPrior(tightness=1e5, deterministic=1e5, contemporaneous=1e5)
    model, data = fc.StructuralVAR(1, prior=flat), us[["gap", "rate"]].loc["1972Q1":"1978Q4"]
    short, full = (model.fit(part, 4000, 50, 2, **DIRECT) for part in (data.iloc[:-2], data))
    updated = short.forecast(3, 1, given=data.iloc[-2:], update_parameters=True)
    values = updated.conditional["mean"].values[:, 2].reshape(2, 4000, 2)
    weights = 8000 * updated.weights.reshape(2, 4000, 1)
    ours = np.mean(weights * values, axis=(0, 1))
    our_error = mean_and_error(weights * (values - ours))[1]
    theirs, error = mean_and_error(full.forecast(1, 1).conditional["mean"].values.reshape(2, -1, 2))
    assert_small((ours - theirs) / np.hypot(our_error, error))
    assert np.abs((values.mean(axis=(0, 1)) - theirs) / np.hypot(our_error, error)).max() > 10


def test_wild_conditions_bring_warnings(fit):
    with pytest.warns(fc.FancastWarning) as caught:
        fit.forecast(2, 1, given={"rate": 30}, update_parameters=True)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "Check their units" in messages
    assert "Raise draws=" in messages


def test_a_conditional_forecast_is_saved_with_its_report(fit, tmp_path):
    forecast = fit.forecast(3, 1, given={"rate": pd.Series({"2007Q2": 5.0})}, through=["rate"])
    forecast.save(tmp_path / "forecast.nc")
    loaded = fc.load(tmp_path / "forecast.nc")
    xr.testing.assert_identical(loaded.conditioning, forecast.conditioning)
    assert loaded.notes == forecast.notes
    assert loaded.conditioning["value"].sel(variable="rate", date="2007Q2") == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"through": "rate"}, "need conditions"),
        ({"update_parameters": True}, "need conditions"),
        ({"given": {"rate": 5}, "through": "rat"}, "no such shock. Did you mean 'rate'"),
        ({"given": {"rate": 5}, "through": []}, "through is empty"),
        ({"given": {"gap": 0}, "through": "rate"}, "'gap' in 2007Q1 cannot be met through 'rate'"),
        ({"given": {"gap": 0, "rate": 5}, "through": "gap"}, "'rate' in 2007Q1 cannot be met"),
        ({"given": {"rate": 5}, "through": "rate", "update_parameters": True}, "intervention"),
        ({"given": {"rate": fc.Around(5, 1)}, "update_parameters": True}, "measured=True"),
    ],
)
def test_bad_scenarios_are_explained(fit, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit.forecast(4, 1, **arguments)


def test_the_reduced_form_has_no_shocks_to_choose(us):
    reduced = fc.preset("BVAR").fit(us, 5, 5, 1, **DIRECT)
    with pytest.raises(fc.InputError, match="identifies no shocks"):
        reduced.forecast(2, given={"rate": 1}, through="rate")


def test_steering_by_a_weak_shock_warns_that_it_falls_short(fit):
    with pytest.warns(fc.FancastWarning, match="shocks to 'rate' are too weak"):
        fit.forecast(8, seed=1, given={"inflation": [np.nan] + [3.0] * 7}, through="rate")


@pytest.mark.parametrize(("steps", "paths"), [(1001, 1), (1000, 201)])
def test_too_many_conditions_are_refused(steps, paths):
    options = {"seed": 1, "sampler": "direct", "check": False}
    fit = fc.StructuralVAR(1).fit(fc.datasets.us_macro(), 1, 5, 1, **options)
    with pytest.raises(fc.InputError, match="The limits are 1,000 conditions, and 200,000,000"):
        fit.forecast(steps, given={"rate": 3.0}, paths_per_draw=paths)
