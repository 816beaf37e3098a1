"""Missing values and outliers, as a user meets them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from tests.models.vecm.systems import OUTLIERS, small_sample, with_gaps
from tests.montecarlo import assert_same_distribution, assert_small

pytestmark = pytest.mark.filterwarnings("ignore:Some parameter draws have an explosive root")

RELATIONS = {"ab": {"a": 1, "b": "free", "const": "free"}, "cd": {"c": 1, "d": -1, "const": "free"}}
WRITTEN = fc.VECM(2, RELATIONS, None, "restricted_constant", True, ["x"], ["oil"])
RANK = fc.VECM(2, None, 2, "restricted_trend", exog=["x"], forcing=["oil"])
BOTH = pytest.mark.parametrize("model", [WRITTEN, RANK], ids=["relations", "rank"])
FUTURE = {"exog": {"x": 3}}
SPOILT = ["1980Q1", "1980Q2", "1980Q3"]


def quick(model, data, draws=300, seed=1):
    return model.fit(data, draws, 150, 2, seed, sampler="direct", check=False)


def spiked(size=60):
    data = small_sample()
    data.loc["1980Q1", "a"] += size
    return data


@pytest.fixture(scope="module")
def fit():
    model = replace(WRITTEN, outliers=OUTLIERS, levels=False)
    return model.fit(with_gaps(small_sample()), 40, 100, 2, 1, False, cores=1, check=False)


@BOTH
def test_an_empty_last_row_is_the_first_step_of_a_forecast(model):
    data = small_sample().assign(x=lambda frame: frame.x.where(frame.index < "1989Q4", 3.0))
    empty = data.copy()
    empty.iloc[-1, :5] = np.nan
    direct = quick(model, data[:-1], 600).forecast(3, 1, **FUTURE)
    edged = quick(model, empty, 600, 2).forecast(2, 2, **FUTURE).with_nowcast()
    assert_same_distribution(*(each.draws.values.reshape(2, 600, -1) for each in (direct, edged)))


def test_each_path_starts_from_its_own_ragged_edge(fit):
    forecast = fit.forecast(1, 1, paths_per_draw=2, **FUTURE)
    draw = fit.posterior.isel(chain=1, draw=3)
    values = fit.data.drop(columns="x")
    for label, value in draw["missing"].to_series().items():
        values.loc[tuple(label.split())] = value
    change = draw["adjustment"].values @ draw["cointegration"].values @ np.r_[values.iloc[-1], 1]
    change += draw["short_run"].values @ np.r_[0.75, -0.25, -0.25, 3, values.diff().iloc[-1]]
    np.testing.assert_allclose(forecast.conditional["mean"][86, 0], values.iloc[-1] + change)
    relation = values @ draw["cointegration"].values[0, :5]
    np.testing.assert_allclose(fit.disequilibria()[1, 3, :, 0], relation - relation.mean())
    parts = fit.historical_decomposition()[1, 3]
    np.testing.assert_allclose(parts.sum("shock"), values[2:], atol=1e-8)


def test_conditions_and_shocks_alone_start_from_the_edge(fit):
    free = fit.forecast(2, 1, **FUTURE)
    given = fit.forecast(2, 1, given={"oil": [fit.data.oil.iloc[-3]]}, **FUTURE)
    covariance = (fit.posterior["impact"].values @ fit.posterior["impact"].values.mT).reshape(
        -1, 5, 5
    )
    means = free.conditional["mean"].values[:, 0]
    surprise = (fit.data.oil.iloc[-3] - means[:, 2:3]) / covariance[:, 2, 2:3]
    np.testing.assert_allclose(given.conditional["mean"][:, 0], means + covariance[:, 2] * surprise)
    held = fit.forecast(2, 1, uncertainty="shocks", **FUTURE).conditional["mean"].values[:, 0]
    assert np.ptp(held, axis=0).max() == 0
    assert (np.abs(held[0] - means.mean(axis=0)) < means.std(axis=0)).all()


def test_bands_of_an_event_that_looks_back_use_the_drawn_edge(fit):
    event, paths = fc.var("a").diff() > 0, 80 * 400
    bands = fit.probability_bands(event, 1, 1, paths_per_draw=400, **FUTURE)
    forecast = fit.forecast(1, 2, paths_per_draw=400, **FUTURE)
    assert_small((bands["probability"] - forecast.probability(event)) / (0.5 / paths) ** 0.5)


def test_a_saved_fit_keeps_its_gaps_and_outliers(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    np.testing.assert_array_equal(*(each.forecast(4, 1, **FUTURE).draws for each in (fit, loaded)))
    assert "1961Q3" not in loaded.idata["log_likelihood"]["date"]
    assert loaded.idata["log_likelihood"].sizes["date"] == 117


def test_replicates_have_each_dates_own_spread(fit):
    fit = fc.VECMFit(fit.model, fit.idata.copy())
    fit.add_prior_predictive(5, 1).add_posterior_predictive(1)
    for group in ("prior_predictive", "posterior_predictive"):
        absent = fit.idata[group]["y"].isnull().any(["chain", "draw", "series"])
        assert absent["date"][absent].values.tolist() == ["1961Q3"]
    replicates = fit.idata["posterior_predictive"]["y"].sel(series="oil")
    spread = replicates.std(["chain", "draw"])
    assert spread.sel(date="1961Q2") > 2 * spread.median()
    assert abs(replicates.sel(date="1989Q3").mean() - fit.data.oil.iloc[-3]) < spread.median()


def test_leading_incomplete_rows_are_left_out_with_a_warning():
    data = small_sample()
    late = data.assign(a=data.a[8:])
    with pytest.warns(fc.FancastWarning, match="rows from 1960Q1 to 1961Q4.*'a' lacks"):
        RANK._check_data(RANK._as_given()._bind_published(late))
    fits = [quick(RANK, frame, 5).posterior for frame in (late, data[8:])]
    assert fits[0].equals(fits[1])


def test_a_long_gap_is_named_when_the_chains_have_not_converged():
    data = small_sample()
    fit = quick(RANK, data.assign(b=data.b[:-30], c=data.c[:-7]), 10)
    assert "'b' is missing for 30 dates" in fit.diagnose().verdict
    assert "'c' is missing" not in fit.diagnose().verdict


def test_gaps_may_hide_a_season_from_the_complete_dates():
    data = small_sample(dates=200)
    data.loc[(data.index.quarter == 1) & (data.index.year > 1960), "c"] = np.nan
    assert quick(WRITTEN, data, 5).posterior.sizes["gap"] == 49


@BOTH
def test_an_excluded_value_has_no_effect_on_the_prior_or_the_posterior(model):
    fits = [quick(replace(model, outliers=SPOILT), spiked(size), 5) for size in (0, 1e4)]
    for name, values in fits[0].posterior.items():
        np.testing.assert_allclose(fits[1].posterior[name], values, atol=1e-9)


def test_a_huge_multiple_is_an_exclusion_but_for_a_degree_of_freedom():
    bound_models = [
        replace(RANK, outliers=dates)._as_given().bind(spiked())
        for dates in (SPOILT, dict.fromkeys(SPOILT, 1e6))
    ]
    np.testing.assert_array_equal(bound_models[1].dof - bound_models[0].dof, 3)
    np.testing.assert_allclose(
        bound_models[1].problem.scale, bound_models[0].problem.scale * (115 / 118) ** 0.5
    )


def test_outliers_are_pointed_out_until_they_are_allowed_for():
    data = spiked()
    dummies = pd.DataFrame({date: data.index == date for date in SPOILT}, data.index, dtype=float)
    with pytest.warns(fc.FancastWarning, match=r"'a' in 1980Q1.*outliers=\['1980Q1'.*dummy"):
        RANK.estimate(data)
    with warnings.catch_warnings(action="error", category=fc.FancastWarning):
        replace(RANK, exog=["x", *SPOILT]).estimate(data.join(dummies))
        for outliers in (SPOILT, {"1980": 20}):
            model = replace(RANK, outliers=outliers)
            model._check_data(model._as_given()._bind_published(data))


def test_the_classical_route_refuses_gaps_and_weights():
    holed = with_gaps(small_sample())
    for route in (RANK.estimate, fc.johansen, fc.select_lags):
        with pytest.raises(fc.InputError, match="'a' is missing at 1961Q2.*VECM.fit"):
            route(holed)
    model = replace(RANK, outliers=SPOILT)
    with pytest.raises(fc.InputError, match="cannot use outliers=.*dummy"):
        model.estimate(small_sample())
    before = small_sample()[:"1979Q4"]
    assert model.estimate(before).log_likelihood == RANK.estimate(before).log_likelihood


@pytest.mark.parametrize(
    ("outliers", "change", "message"),
    [
        (["1961Q2"], with_gaps, "excluded as an outlier and has missing values"),
        ([], lambda data: data.assign(a=data.a[:8]), "'a' has 6 changes"),
        (list(map(str, range(1960, 1990))), lambda data: data, "has 0 changes"),
        ([], lambda data: with_gaps(data).assign(z=data.c.diff())[1:], "singular"),
    ],
)
def test_data_that_leave_too_little_are_refused(outliers, change, message):
    with pytest.raises(fc.InputError, match=message):
        replace(RANK, outliers=outliers).fit(change(small_sample()))
