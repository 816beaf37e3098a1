"""Decompositions of expressions, and of forecasts."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from tests.models.families import MODELS, sample, survey_and_quarterly_gdp
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
DIRECT = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}
ANNUAL, REST = fc.var("cpi").annual_growth(), "skew and floors"


@pytest.fixture(scope="module")
def fit():
    """A seasonal price index with a gap, a positive series, a floor and a regressor."""
    us = fc.datasets.us_macro(["inflation", "unemployment", "rate"]).loc["1985Q1":"2003Q4"]
    logs = us.pop("inflation").cumsum() / 400 + 0.01 * (us.index.quarter == 2)
    data = us.assign(cpi=100 * np.exp(logs), x=np.cos(np.arange(len(us))))
    data.loc["1995Q1", "cpi"] = np.nan
    options = {"levels": ["cpi"], "positive": ["unemployment"], "seasonal": ["cpi"]}
    model = fc.StructuralVAR(2, exog=["x"], floors={"rate": 0.75}, **options)
    return model.fit(data, 100, 50, 2, **DIRECT)


def assert_adds_up(parts, forecast, expression):
    """To each path, if they were not resampled; and on average to the data and the median."""
    total = parts.sum("shock").mean(("chain", "draw")).isel(series=0).to_series()
    median = forecast.quantiles(expression, 0.5)[0.5]
    published = pd.concat([forecast.past(expression), median]).reindex(total.index).dropna()
    np.testing.assert_allclose(total[published.index], published, atol=1e-8)
    paths = parts.drop_sel(shock=REST).sum("shock").sel(date=forecast.dates)[0, ..., 0]
    if not np.ptp(forecast.weights):
        np.testing.assert_allclose(paths, forecast.evaluate(expression), atol=1e-7)


@pytest.mark.parametrize(
    "name", ["common volatility", "drifting", "structural", "conjugate", "rank"]
)
def test_every_family_runs_on_into_a_conditioned_forecast(name):
    fit = MODELS[name].fit(sample(name), 20, 20, 2, **DIRECT)
    forecast = fit.forecast(6, 1, given={"rate": [7.0, 7.5]})
    annual = fc.var("inflation").rolling_mean(4)
    parts = fit.historical_decomposition(annual, forecast=forecast)
    assert_adds_up(parts, forecast, annual)
    past = fit.historical_decomposition("inflation").rolling(date=4).mean().dropna("date")
    same = parts.drop_sel(shock=REST).sel(date=past["date"])
    np.testing.assert_allclose(same[0], np.concatenate(past.values), atol=1e-7)


def test_a_scenario_of_one_shock_adds_only_to_that_shock(fit):
    fit = fc.StructuralVAR(2).fit(fit.data.drop(columns="x"), 50, 20, 2, **DIRECT)
    named = fit.identify({"policy": {"rate": "+", "cpi": "-"}}, seed=1)
    baseline = named.forecast(8, 1, given={"rate": [2.0] * 4})
    scenario = named.scenarios(baseline, {"a": fc.Shocks({"policy": [1, 1]})})["a"]
    logs = 100 * fc.var("cpi").log()
    before, after = (
        named.historical_decomposition(logs, forecast=each)[0, :, -8:, 0]
        for each in (baseline, scenario)
    )
    added = scenario.evaluate(logs).values - baseline.evaluate(logs).values
    np.testing.assert_allclose((after - before).sel(shock="policy"), added, atol=1e-6)
    np.testing.assert_allclose((after - before).sel(shock=["other", "baseline"]), 0, atol=1e-6)


def test_the_baseline_ignores_future_shocks_and_conditions(fit):
    forecast = fit.forecast(8, 1, exog={"x": 0.5}, paths_per_draw=10)
    logs = fc.var("cpi").log()
    parts = fit.historical_decomposition([logs, "rate"], forecast=forecast)[0, :, -8:]
    baselines = parts.sel(shock="baseline").values.reshape(200, 10, -1)
    assert np.ptp(baselines, axis=1).max() < 1e-8
    other = fit.forecast(8, 2, exog={"x": 0.5}, paths_per_draw=10, given={"rate": [6.0]})
    moved = fit.historical_decomposition([logs, "rate"], forecast=other)[0, :, -8:]
    np.testing.assert_allclose(*(x.sel(shock="baseline") for x in (moved, parts)), atol=1e-8)
    assert parts.sel(series="rate").drop_sel(shock=REST).sum("shock").min() < 0.75


def test_exogenous_values_move_only_the_baseline(fit):
    logs = fc.var("cpi").log()
    low, high = (
        fit.historical_decomposition(logs, forecast=fit.forecast(8, 1, exog={"x": x}))
        for x in (0, 5)
    )
    np.testing.assert_allclose(high[..., :-2], low[..., :-2], atol=1e-8)
    assert np.abs(high - low).sel(shock="baseline").max() > 1e-3


def test_annual_growth_adds_up_in_a_conditioned_and_tilted_forecast(fit):
    forecast = fit.forecast(8, 1, exog={"x": 0.5}, given={"rate": [2.0] * 4}, paths_per_draw=5)
    assert_adds_up(fit.historical_decomposition(ANNUAL, forecast=forecast), forecast, ANNUAL)
    view = forecast.mean(ANNUAL).iloc[5] + 0.5
    tilted = forecast.tilt(fc.Mean(ANNUAL, 6, view))
    parts = fit.historical_decomposition(ANNUAL, forecast=tilted)
    assert_adds_up(parts, tilted, ANNUAL)
    paths = parts.drop_sel(shock=REST).sum("shock").values[0, :, -3, 0]
    assert_small([(paths.mean() - view) / paths.std() * len(paths) ** 0.5])
    (ax,) = fc.plot_historical_decomposition(parts)
    assert REST in [text.get_text() for text in ax.figure.legends[0].get_texts()]


def test_an_expression_is_shared_as_the_series_own_growth_is(fit):
    annualised = 100 * ((fc.var("cpi") / fc.var("cpi").shift()) ** 4 - 1)
    parts = fit.historical_decomposition(["cpi", annualised])
    np.testing.assert_allclose(parts[..., 1, :], parts[..., 0, :], atol=1e-6)


def test_a_quarterly_level_among_months():
    frame = survey_and_quarterly_gdp()
    fit = fc.TrendVAR(3, levels=["gdp"], quarterly={"gdp": "mean"}).fit(frame, 20, 20, 1, **DIRECT)
    forecast, annual = fit.forecast(7, 1), fc.var("gdp").annual_growth()
    parts = fit.historical_decomposition([annual, "gdp"], forecast=forecast)
    paths = parts.drop_sel(shock=REST).sum("shock")[0, :, -7::3, 0]
    np.testing.assert_allclose(paths, forecast.evaluate(annual)[:, ::3], atol=1e-5)
    assert np.abs(parts.sel(shock=REST)[0, 0, :-7]).max() < 1e-5


def test_what_cannot_be_decomposed_is_refused(fit):
    forecast = fit.forecast(8, 1, exog={"x": 0})
    for wanted, other, message in [
        (ANNUAL > 3, None, "not smooth"),
        (fc.var("gdp").growth(), None, "no such variable"),
        (fc.var("rate").shift(200), None, "no value at any date"),
        (ANNUAL, forecast.to_frequency("Y"), "own frequency"),
        (ANNUAL, fc.pool({"a": forecast, "b": forecast}), "this same fit"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fit.historical_decomposition(wanted, forecast=other)
