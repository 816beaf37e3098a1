"""Exogenous columns in the drifting VAR."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.api import VAR

import fancast as fc
from tests.models.tvpvar.joint import radii
from tests.models.tvpvar.test_graph import covariances, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

MODEL = fc.TVPVAR(lags=1, exog=["oil"])
QUICK = {"chains": 1, "seed": 1, "sampler": "direct", "thin": 1, "check": False}
EFFECTS, LAGS = np.array([2.0, -1.0]), np.array([[0.5, 0.1], [0.0, 0.3]])


@pytest.fixture(scope="module")
def data():
    """The exogenous column lies between the variables, and has a mean of 1."""
    rng = np.random.default_rng(0)
    oil, values = rng.normal(1, 1, 80), np.zeros((80, 2))
    for t in range(1, 80):
        values[t] = 1 + EFFECTS * oil[t] + LAGS @ values[t - 1] + rng.normal(0, 0.3, 2)
    columns = {"a": values[:, 0], "oil": oil, "b": values[:, 1]}
    return pd.DataFrame(columns, pd.period_range("2000Q1", periods=80, freq="Q"))


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(data, 100, 50, **QUICK)


def last(fit, regressor):
    return fit.posterior["coefficients"].isel(date=-1).sel(regressor=regressor).values[0]


def test_prior_comes_from_least_squares_with_the_column(data):
    ols = VAR(data[["a", "b"]].to_numpy()[:20], data[["oil"]].to_numpy()[:20]).fit(1)
    prior = MODEL._as_given().bind(data).problem.coefficients
    spread = np.kron(ols.sigma_u_mle, np.linalg.inv(ols.endog_lagged.T @ ols.endog_lagged))
    np.testing.assert_allclose(prior.mean, ols.params.T.ravel())
    np.testing.assert_allclose(prior.covariance, spread, rtol=1e-6)


@pytest.mark.parametrize("covariance", ["constant", "drifting"])
def test_graph_has_the_normal_density_and_bars_only_the_lags(data, covariance):
    holed = data.iloc[:35].copy()
    holed.iloc[25, 0] = np.nan
    bound = replace(MODEL, covariance=covariance)._as_given().bind(holed)
    chain, graph = bound.start(np.random.default_rng(0), 0), bound.graph()
    draw, point = bound.draw(chain), bound.point(chain)
    values = holed[["a", "b"]].fillna(draw["missing"].item()).to_numpy()
    expected = sum(
        stats.multivariate_normal(
            draw["coefficients"][t] @ np.r_[1, holed["oil"].iloc[20 + t], values[19 + t]], each
        ).logpdf(values[20 + t])
        for t, each in enumerate(covariances(draw))
    )
    assert evaluate(graph, graph.datalogp, point) == pytest.approx(expected)
    chain.coefficients[-1, 2] = 5.0
    assert evaluate(graph, graph.logp(), bound.point(chain)) == -np.inf


def test_effects_are_recovered_and_the_lags_are_stable(fit):
    draws = last(fit, "oil")
    assert np.all(np.abs(draws.mean(axis=0) - EFFECTS) < 4 * draws.std(axis=0))
    assert draws.std(axis=0).max() < 0.1
    assert radii(fit.posterior["coefficients"].values.reshape(-1, 8), 2, skip=2).max() < 1


def test_a_forecast_moves_with_the_assumed_path_at_its_own_dates(fit):
    low, high = (
        fit.forecast(3, 1, uncertainty="parameters", exog={"oil": path}).draws.values
        for path in ([0, 0, 0], [0, 1, 0])
    )
    effect, lags = last(fit, "oil"), last(fit, ["a.L1", "b.L1"])
    expected = np.stack([0 * effect, effect, np.einsum("sij,sj->si", lags, effect)], axis=1)
    np.testing.assert_allclose(high - low, expected, atol=1e-10)
    with pytest.raises(fc.InputError, match="future values of 'oil'"):
        fit.forecast(3)


@pytest.mark.parametrize("date", [None, "2008Q1"])
def test_responses_to_the_column_use_one_dates_coefficients(fit, date):
    draws = fit.posterior["coefficients"].sel(date=date or "2019Q4").values[0]
    effect, lags = draws[..., 1], draws[..., 2:]
    expected = np.stack([effect, np.einsum("sij,sj->si", lags, effect)], axis=1)
    np.testing.assert_allclose(fit.exog_responses(1, date=date)[0, ..., 0], expected, atol=1e-10)


def test_shocks_can_be_named_by_their_signs(fit):
    named = fit.identify({"demand": {"a": "+", "b": "+"}}, range(2), seed=1)
    assert (named.impulse_responses(1) > 0).all()
    assert np.abs(named.historical_decomposition().sel(shock="demand")).max() < 2


def test_effects_go_on_drifting_and_do_not_count_against_the_barrier(fit):
    low, high = (fit.forecast(8, 1, exog={"oil": [0] * 7 + [x]}).draws for x in (0, 1))
    steps = (high - low).values[:, -1] - last(fit, "oil")
    variance = fit.posterior["drift_covariance"].values[0][:, [1, 5], [1, 5]]
    assert stats.kstest((steps / np.sqrt(8 * variance))[:, 0], "norm").pvalue > 1e-3
    assert not high["unstable"].any()


def test_core_is_the_long_run_mean_with_the_column_at_its_mean_or_a_given_value(fit, data):
    multiplier = np.linalg.inv(np.eye(2) - last(fit, ["a.L1", "b.L1"]))[:, 0]
    for exog, value in [(None, data["oil"].iloc[20:].mean()), ({"oil": 3}, 3)]:
        expected = np.vecdot(multiplier, last(fit, "const") + value * last(fit, "oil"))
        np.testing.assert_allclose(fit.core_inflation("a", exog=exog)[0, :, -1], expected)
    with pytest.raises(fc.InputError, match="'b', which is not an exogenous"):
        fit.core_inflation("a", exog={"b": 1})
    assert fit.spectrum("a", frequencies=201).integrate("frequency").mean() == pytest.approx(0.5)


def test_history_gives_the_columns_effect_to_the_baseline(fit, data):
    parts = fit.historical_decomposition().mean(("chain", "draw"))
    np.testing.assert_allclose(parts.sum("shock"), data[["a", "b"]].iloc[20:])
    assert parts.drop_sel(shock="baseline").std() < 0.4


def test_a_saved_fit_forecasts_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    first, second = (each.forecast(2, 1, exog={"oil": 2}).draws for each in (fit, loaded))
    np.testing.assert_array_equal(first, second)


def test_a_backtest_gains_from_knowing_the_columns_future(data):
    options = {"draws": 30, "tune": 20, "chains": 1, "thin": 1, "workers": 1, "progress": False}
    held, known = (
        fc.backtest({"A": MODEL}, data, "2018Q3", [1], exog=exog, **options).scores
        for exog in ("last", "actual")
    )
    assert set(known["variable"]) == {"a", "b"}
    assert known["error"].abs().max() < 4 * 0.3 < held["error"].abs().max()


def test_a_revision_has_a_part_for_a_new_assumption(fit, data):
    old = MODEL.fit(data.iloc[:-1], 100, 50, **QUICK)
    assumed = {"oil": [data["oil"].iloc[-1], 0]}
    table = fc.explain_revision(old, fit, 1, 1, exog={"oil": 1}, old_exog=assumed).table("a")
    assert table.loc["2020Q1", "exogenous"] == pytest.approx(last(fit, "oil")[:, 0].mean(), 0.01)


def test_and_for_an_old_assumption_that_proved_wrong(fit, data):
    old = MODEL.fit(data.iloc[:-1], 100, 50, **QUICK)
    assumed = {"oil": [data["oil"].iloc[-1] - 1, 0]}
    table = fc.explain_revision(old, fit, 1, 1, exog={"oil": 0}, old_exog=assumed).table("a")
    assert table.loc["2019Q4", "exogenous"] == pytest.approx(last(fit, "oil")[:, 0].mean())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="oil"), {}, "'oil'.*exog names it"),
        (lambda d: d[["oil"]], {}, "Every column is exogenous"),
        (lambda d: d.assign(oil=d["oil"].shift(-1)), {}, "'oil' is missing at 2019Q4"),
        (lambda d: d.assign(oil=1.0 * (d.index.year > 2010)), {}, "'oil' is constant in the train"),
        (lambda d: d.assign(oil=2 * d["a"]), {}, "'a', 'oil' are duplicates"),
        (lambda d: d.assign(oil=d["a"].shift()), {}, "relation among 'oil', 'a.L1'"),
        (lambda d: d.assign(const=d["oil"] ** 2), {"exog": "const"}, "own regressor 'const'"),
        (lambda d: d, {"floors": {"oil": 0}}, "though floors names it"),
        (lambda d: d, {"training": 6}, "1 lags and 'oil'. Set training= to at least 7"),
        (
            lambda d: d.assign(a=d["a"].mask(d.index == "2000Q4")),
            {"training": 8},
            "leave 5 dates.*needs 6",
        ),
    ],
)
def test_bad_input_is_refused(data, change, options, message):
    with pytest.raises(fc.InputError, match=message):
        replace(MODEL, **options).fit(change(data))
