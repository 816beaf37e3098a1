import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import fancast as fc
from fancast.models.results.diagnosis import diagnose
from fancast.models.tvpvar.simulation import future_coefficients
from tests.models.tvpvar.joint import radii
from tests.montecarlo import assert_same_distribution

QUICK = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}


@pytest.mark.parametrize(
    ("given", "dof", "multiple"), [(None, 42, 20), ("paper", 22, 1), (42, 42, 1)]
)
def test_prior_comes_from_least_squares_on_the_first_twenty_rows(us, given, dof, multiple):
    bound = fc.TVPVAR(prior=fc.TVPVARPrior(drift_dof=given))._as_given().bind(us)
    prior, ols = bound.problem.coefficients, VAR(us.to_numpy()[:20]).fit(2)
    covariance = np.kron(ols.sigma_u_mle, np.linalg.inv(ols.endog_lagged.T @ ols.endog_lagged))
    np.testing.assert_allclose(prior.mean, ols.params.T.ravel())
    np.testing.assert_allclose(prior.scale, multiple * 3.5e-4 * covariance, rtol=1e-6)
    log_variance = bound.covariance_prior.log_variance_mean
    np.testing.assert_allclose(log_variance, np.log(np.diag(ols.sigma_u_mle)))
    assert prior.dof == dof
    assert bound.observed.index[0] == us.index[20]


def test_every_kept_draw_is_stable_at_every_date(small_fit):
    assert radii(small_fit.posterior["coefficients"].values.reshape(-1, 21), 3).max() < 1


@pytest.mark.parametrize(("freq", "count", "lags"), [("M", 2, 7), ("Y", 1, 1), ("Q", 5, 1)])
def test_other_frequencies_and_sizes(freq, count, lags):
    index = pd.period_range("1950", periods=70, freq=freq)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(70, count)), index)
    forecast = fc.TVPVAR(lags, training=45).fit(data, 10, 10, 1, **QUICK).forecast(3, seed=1)
    assert forecast.draws.shape == (10, 3, count)
    assert forecast.dates[0] == index[-1] + 1


def test_rescaling_a_column_rescales_its_forecast_and_nothing_else(us):
    data, units = us.iloc[:55], np.array([1, 1, 100])
    plain, scaled = (
        fc.TVPVAR(lags=1).fit(frame, 1500, 200, 1, **QUICK | {"seed": seed}).forecast(4, seed=seed)
        for seed, frame in enumerate([data, data * units])
    )
    assert_same_distribution(
        plain.draws.values.reshape(1, 1500, -1), (scaled.draws.values / units).reshape(1, 1500, -1)
    )


def spoil(us, how):
    if how == "training":
        us.iloc[:20, 0] = 3.0
    return {
        "short": us.iloc[:25],
        "gap": us.drop(us.index[50]),
        "constant": us.assign(gap=1.0),
        "copy": us.assign(again=2 * us["rate"]),
        "name": us.set_axis(["a", "a", "b"], axis=1),
        "infinite": us.assign(gap=us["gap"].where(us.index != "1980Q1", np.inf)),
        "text": us.assign(gap="high"),
        "undated": us.reset_index(drop=True),
        "reversed": us.iloc[::-1],
        "array": us.to_numpy(),
    }.get(how, us)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("short", "Too few rows"),
        ("gap", "no row for 1971Q4"),
        ("constant", "'gap' is constant"),
        ("copy", "'rate', 'again' are duplicates"),
        ("name", "'a' is duplicated"),
        ("infinite", "'gap' is infinite at 1980Q1"),
        ("text", "'high' at 1959Q2"),
        ("undated", "need dates"),
        ("reversed", "sort_index"),
        ("array", "DataFrame"),
        ("training", "singular in the training sample"),
    ],
)
def test_bad_data_are_refused_before_sampling(us, how, message):
    with pytest.raises(fc.InputError, match=message):
        fc.TVPVAR().fit(spoil(us, how))


def test_sizes_that_cannot_work_are_refused(us):
    with pytest.raises(fc.InputError, match="training= to at least 28"):
        fc.TVPVAR(lags=6).fit(us)
    with pytest.raises(fc.InputError, match="GB of memory"):
        fc.TVPVAR().fit(us, draws=10**9)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(len(us), 150)), us.index)
    with pytest.raises(fc.InputError, match="GB of memory"):
        fc.TVPVAR(lags=12).fit(wide)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fc.TVPVAR(lags=0), "lags"),
        (lambda: fc.TVPVAR(lags=1.5), "lags"),
        (lambda: fc.TVPVAR(stable="no"), "stable"),
        (lambda: fc.TVPVAR(covariance="full"), "covariance"),
        (lambda: fc.TVPVAR(errors="t"), "errors"),
        (lambda: fc.TVPVAR(prior=fc.TVPVARPrior(degrees_of_freedom=5)), 'errors="student"'),
        (lambda: fc.TVPVAR(prior=fc.TVPVARPrior(contemporaneous_drift=1)), '"drifting"'),
        (lambda: fc.TVPVARPrior(degrees_of_freedom=2), "above 2"),
        (lambda: fc.TVPVAR(prior={}), "TVPVARPrior"),
        (lambda: fc.TVPVARPrior(drift=-1), "drift"),
        (lambda: fc.TVPVARPrior(drift_dof="light"), "paper"),
        (lambda: fc.TVPVARPrior(coefficient_mean=[np.nan]), "coefficient_mean"),
    ],
)
def test_bad_specifications_are_refused(make, message):
    with pytest.raises(fc.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"coefficient_mean": np.zeros(3)}, "need \\(3, 7\\)"),
        ({"coefficient_covariance": -np.eye(21)}, "positive definite"),
        ({"drift_dof": 5}, "must exceed 20"),
        ({"residual_variance": [1, 0, 1]}, "above zero"),
    ],
)
def test_priors_that_do_not_suit_the_data_are_refused(us, prior, message):
    with pytest.raises(fc.InputError, match=message):
        fc.TVPVAR(prior=fc.TVPVARPrior(**prior)).build(us)


def test_arrays_that_are_lacking_or_of_no_use_are_named(us):
    prior = fc.TVPVARPrior(contemporaneous_mean=[0.0, 0.0, 0.0], residual_variance=[1.0] * 3)
    with pytest.raises(fc.InputError, match="coefficient_covariance, contemporaneous_covariance"):
        fc.TVPVAR(training=0, covariance="drifting", prior=prior).build(us)
    prior = fc.TVPVARPrior(contemporaneous_mean=[0.0])
    with pytest.raises(fc.InputError, match="two or more variables"):
        fc.TVPVAR(covariance="drifting", prior=prior).build(us["gap"])


@pytest.mark.parametrize(
    ("mark", "advice", "wrong"),
    [("energy", "Plain NUTS", "little drift"), ("drift_acceptance", "little drift", "Plain NUTS")],
)
def test_advice_on_divergences_suits_the_sampler(small_fit, mark, advice, wrong):
    idata = small_fit.idata.copy()
    ones = xr.ones_like(idata["sample_stats"]["step_size"])
    idata["sample_stats"] = xr.Dataset({"diverging": ones > 0, "step_size": ones, mark: ones})
    verdict = fc.TVPVARFit(small_fit.model, idata).diagnose().verdict
    assert advice in verdict
    assert wrong not in verdict


def test_drift_far_in_the_priors_tail_gets_a_lighter_prior_as_advice(small_fit):
    def verdict(model, multiple):
        idata, scale = (
            small_fit.idata.copy(deep=True),
            small_fit.bound.problem.coefficients.scale,
        )
        idata["posterior"]["drift_covariance"].values[:] = multiple * scale
        idata["published"] = model._bind_published(small_fit.data).preparation.to_groups()[
            "published"
        ]
        return fc.TVPVARFit(model, idata).diagnose().verdict

    paper = fc.TVPVAR(prior=fc.TVPVARPrior(drift_dof="paper"))
    assert "fc.TVPVARPrior(drift=0.00035)" in verdict(paper, 50)
    assert "lighter tail" not in verdict(paper, 1 / 20)
    assert "lighter tail" not in verdict(small_fit.model, 50)


def test_a_lone_chain_with_a_stuck_log_variance_has_not_converged():
    moving = np.random.default_rng(0).normal(size=(1, 4000, 2))
    draws = xr.Dataset({"log_variance": (("chain", "draw", "series"), moving)}, {"series": [0, 1]})
    assert diagnose(draws, xr.Dataset(), []).ok
    draws["log_variance"][..., 0] = 23.0
    assert "never moved" in diagnose(draws, xr.Dataset(), []).verdict


def test_specifications_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fc.TVPVAR().lags = 3


def test_future_coefficients_are_walks_conditioned_on_stability():
    rng, last = np.random.default_rng(0), np.tile([0.0, 0.9], (8000, 1, 1))
    drift = np.array([[[0.02, 0.01], [0.01, 0.02]]])
    paths, held = future_coefficients(rng, last, drift, 4, 1000, True, 1)
    free = last[0] + rng.multivariate_normal([0, 0], drift[0], (20_000, 4)).cumsum(axis=1)
    assert not held.any()
    kept = free[np.abs(free[..., 1]).max(axis=1) < 1]
    assert_same_distribution(paths.reshape(1, -1, 8), kept.reshape(1, -1, 8))


def test_draws_with_no_stable_future_are_kept_marked_and_reported(small_fit):
    idata = small_fit.idata.copy(deep=True)
    idata["posterior"]["drift_covariance"].values[1, 5] = 100 * np.eye(21)
    with pytest.warns(fc.FancastWarning, match="of 200 paths"):
        forecast = fc.TVPVARFit(small_fit.model, idata).forecast(8, seed=1)
    assert forecast.draws["unstable"].values[105]
    assert forecast.draws.sizes["sample"] == 200
    assert "held at their last value" in repr(forecast)


def test_one_step_forecast_has_each_draws_own_mean_and_variance(small_fit):
    forecast = small_fit.forecast(1, seed=1, uncertainty="parameters")
    recent = small_fit.data.to_numpy()
    mean = small_fit.posterior["coefficients"].values[:, :, -1] @ np.r_[1, recent[-1], recent[-2]]
    np.testing.assert_allclose(forecast.conditional["mean"][:, 0], mean.reshape(-1, 3))
    sd = small_fit.innovation_sd().values[:, :, -1].reshape(-1, 3)
    np.testing.assert_allclose(forecast.conditional["variance"][:, 0], sd**2)


def test_future_log_variances_are_random_walks(small_fit):
    forecast = small_fit.forecast(1, seed=1, uncertainty="volatility", paths_per_draw=30)
    last = small_fit.posterior.isel(date=-1, series=0)
    moved = np.log(forecast.conditional["variance"].values[:, 0, 0]).reshape(2, 100, 30)
    steps = (moved - last["log_variance"].values[..., None]) / np.sqrt(
        last["volatility_variance"].values[..., None]
    )
    normal = np.random.default_rng(0).normal(size=(1, 20_000, 1))
    assert_same_distribution(steps.reshape(1, -1, 1), normal)
