"""Operations that must remember what a variable is, and figures that do not belong together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

US = fc.datasets.us_macro(["cpi", "inflation", "unemployment", "rate"]).loc["1984Q1":]
CPI = fc.var("cpi").annual_growth()
RATES = US[["inflation", "rate"]]


def fit(data, **options):
    plain = {"positive": False, "floors": False, "outliers": False}
    return fc.StructuralVAR(1, **plain | options).fit(data, 400, 50, 1, 1, sampler="direct")


@pytest.fixture(scope="module")
def bounded():
    return fit(US.drop(columns="inflation"), positive=["unemployment"], floors={"rate": 0.0})


@pytest.mark.parametrize(
    "operation",
    [lambda x: x.tilt(fc.Mean("unemployment", 4, 9.0)), lambda x: x.to_frequency("Y")],
    ids=["tilt", "to_frequency"],
)
def test_bounds_outlast_other_operations(bounded, operation):
    forecast = operation(bounded.forecast(13, 1))
    moved = forecast.centred_on(
        {"rate": [np.nan, np.nan, 0.2], "unemployment": [np.nan, np.nan, 0.3]}
    )
    assert moved.probability(fc.var("rate") < 0).max() == 0
    assert moved.probability(fc.var("unemployment") <= 0).max() == 0
    assert moved.quantiles("unemployment", 0.5).iloc[2, 0] == pytest.approx(0.3)


def test_in_a_pool_each_path_keeps_its_own_models_bounds():
    pooled = fc.pool([fit(RATES, floors={"rate": 0.0}).forecast(8, 1), fit(RATES).forecast(8, 1)])
    assert pooled.centred_on({"inflation": 4}).evaluate("rate").equals(pooled.evaluate("rate"))
    rate = pooled.centred_on({"rate": 0.05}).evaluate("rate").values
    assert rate[:400].min() == 0
    assert rate[400:].min() < -1


def test_centring_holds_conditions_and_refuses_to_contradict_an_exact_one(bounded):
    exact = bounded.forecast(12, 1, given={"rate": [3] * 4})
    moved = exact.centred_on({"rate": {"2011Q3": 5}})
    assert (moved.evaluate("rate")[:, :4] == 3).all()
    assert moved.quantiles("rate", 0.5).iloc[7, 0] == pytest.approx(5)
    assert (exact.centred_on({"rate": [3, 3, 3, 3, 4]}).evaluate("rate")[:, :4] == 3).all()
    with pytest.raises(fc.InputError, match="break the conditions on 'rate'"):
        exact.centred_on({"rate": {"2010Q1": 5}})
    loose = bounded.forecast(12, 1, given={"rate": fc.Around([3] * 4, 0.2)})
    kept = loose.centred_on({"rate": {"2011Q3": 5}})
    np.testing.assert_array_equal(kept.evaluate("rate")[:, :4], loose.evaluate("rate")[:, :4])
    overruled = loose.centred_on({"rate": {"2010Q1": 5}})
    assert overruled.quantiles("rate", 0.5).iloc[1, 0] == pytest.approx(5)


def test_conditions_on_growth_and_on_averages_are_held_too(bounded):
    forecast = bounded.forecast(13, 1, given={CPI: {"2011Q4": 2.0}, "unemployment": {"2010": 9}})
    moved = forecast.centred_on({CPI: {"2010Q4": 5.0}, "unemployment": {"2012Q4": 4}})
    np.testing.assert_allclose(moved.evaluate(CPI).sel(date="2011Q4"), 2)
    assert moved.quantiles(CPI, 0.5).loc["2010Q4"].item() == pytest.approx(5)
    years = moved.to_frequency("Y").centred_on({"unemployment": {"2011": 12}})
    np.testing.assert_allclose(years.evaluate("unemployment").sel(date="2010"), 9, rtol=1e-6)


def test_an_average_of_a_bounded_series_can_be_centred(bounded):
    wanted = {fc.var("rate").rolling_mean(4): 0.1, fc.var("unemployment").rolling_mean(4): 5}
    moved = bounded.forecast(8, 1).centred_on(
        {key: {"2011Q3": value} for key, value in wanted.items()}
    )
    for average, value in wanted.items():
        assert moved.quantiles(average, 0.5).iloc[7, 0] == pytest.approx(value, rel=1e-4)


def walk(history, seed=0, **options):
    steps = np.random.default_rng(seed).normal(0, history.diff().std(), (200, 4, history.shape[1]))
    return fc.Forecast.from_draws(history.ffill().values[-1] + steps.cumsum(1), history, **options)


@pytest.mark.parametrize(
    "other",
    [RATES / 100, RATES / 4, RATES.rolling(4).mean(), RATES.assign(rate=RATES["rate"] + 1)],
    ids=["decimals", "not annualised", "annual rate", "another rate"],
)
def test_a_pool_of_other_units_or_another_series_is_refused(other):
    for members in ([walk(RATES), walk(other)], [walk(other), walk(RATES)]):
        with pytest.raises(fc.InputError, match=r"differ in size|not the same series"):
            fc.pool(members)


def test_a_pool_takes_rounded_or_shorter_data_but_not_rebased_data_or_paths_in_other_units():
    first, second = walk(US), walk(US.round(1).iloc[20:])
    assert fc.pool([first, second]).history.equals(fc.pool([second, first]).history)
    with pytest.raises(fc.InputError, match="histories of 'cpi'"):
        fc.pool([first, walk(US.assign(cpi=US["cpi"] * 1.05))])
    for factor in (100, 0.01):
        with pytest.raises(fc.InputError, match="paths of 'cpi' in the forecast 1"):
            fc.pool([first, fc.Forecast.from_draws(first.draws * factor, US)])


def test_a_pools_probability_is_its_members_mean_whoever_has_the_outturn():
    ragged = RATES.copy()
    ragged.iloc[-1, 0] = np.nan
    nowcast = walk(ragged, 1, missing={"2009Q3 inflation": np.linspace(-3, 3, 200)})
    members, event = [walk(RATES), nowcast], (fc.var("inflation") > 1).consecutive(2)
    expected = sum(member.probability(event) for member in members) / 2
    for order in (members, members[::-1]):
        np.testing.assert_allclose(fc.pool(order).probability(event), expected)


@pytest.mark.parametrize("factor", [100, 0.01, 4, 0.25])
def test_past_errors_and_scores_refuse_outturns_in_other_units(factor):
    outturns = US["inflation"]
    rounds = pd.DataFrame(dict.fromkeys((1, 2, 3), outturns.rolling(8).mean().shift())).dropna()
    assert fc.from_past_errors(rounds, outturns, paths=10).variables == ["inflation"]
    for function in (fc.from_past_errors, fc.as_readings):
        with pytest.raises(fc.InputError, match="differ in size"):
            function(rounds * factor, outturns)
    with pytest.raises(fc.InputError, match="differ in size"):
        fc.score(walk(RATES[:-4]), RATES * factor)


def test_a_report_needs_the_fit_behind_its_forecast(tmp_path):
    own = fit(RATES)
    for forecast, options, message in [
        (walk(RATES[:"2000Q4"]), {}, "starts in 2001Q1, and the fit's data end in 2009Q3"),
        (walk(RATES[:"2000Q4"]).to_frequency("Y"), {}, "starts in 2001"),
        (walk(RATES / 100), {}, "differ in size"),
        (walk(US), {}, "no variable 'cpi' in the fit"),
        (walk(RATES), {"previous": walk(RATES[:-1] / 100)}, "previous round's data"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.report(own, forecast, tmp_path / "report.html", **options)


def test_labelled_draws_are_read_by_their_labels():
    ours = walk(RATES)
    draws, one = ours.draws, ours.draws.sel(variable="rate", drop=True)
    chains = xr.DataArray(draws.values.reshape(2, 100, 4, 2), dims=["chain", "draw", "h", "series"])
    for array in (
        draws.transpose("variable", "date", "sample"),
        draws.isel(variable=[1, 0]),
        draws.to_dataset("variable"),
        xr.DataArray(draws.values),
        chains.transpose("h", "chain", "series", "draw"),
    ):
        assert fc.Forecast.from_draws(array, RATES).draws.equals(draws)
    for array in (
        xr.DataArray(one.values.T, dims=["step", "sample"]),
        pd.DataFrame(one.values.T, ours.dates),
    ):
        np.testing.assert_array_equal(fc.Forecast.from_draws(array, US["rate"]).draws[..., 0], one)
    for array, history, message in [
        (draws, RATES[:-1], "dated 2009Q4 to 2010Q3"),
        (draws, US, "no variable 'cpi' in the draws"),
        (draws.expand_dims("model"), RATES, "Name them sample"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.Forecast.from_draws(array, history)
