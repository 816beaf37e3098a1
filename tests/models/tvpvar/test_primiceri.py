"""Drifting covariances, and the R package bvarsv as their outside reference."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.api import VAR

import fancast as fc
from fancast.models.prediction.simulation import project
from fancast.models.tvpvar.sampler.covariances import DriftingCovariance
from tests.montecarlo import assert_same_distribution, assert_small, mean_and_error
from tests.outside import outside

QUICK = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}


def test_preset_has_the_priors_of_bvarsv():
    theirs = json.loads(outside("reference/bvarsv_prior.json").read_text())
    bound = fc.preset("Primiceri")._as_given().bind(fc.read(outside("data/us_primiceri.csv")))
    assert str(bound.observed.index[0]) == "1963Q3"
    assert bound.problem.first == 0
    labels = [name.replace(".", ":").replace("_l", ".L") for name in theirs["beta_order"]]
    order = [labels.index(name) for name in bound.coords["coefficient"]]
    prior, covariance = bound.problem.coefficients, np.array(theirs["VB_OLS"])[order][:, order]
    np.testing.assert_allclose(prior.mean, np.array(theirs["B_OLS"])[order])
    np.testing.assert_allclose(prior.covariance, 4 * covariance, rtol=1e-6)
    np.testing.assert_allclose(prior.scale, 0.01**2 * 40 * covariance, rtol=1e-6)

    rows, volatility = bound.covariance_prior
    np.testing.assert_allclose(np.concatenate([row.mean for row in rows]), theirs["A_OLS"])
    np.testing.assert_allclose(volatility.mean, theirs["log_sigma2_OLS"])
    np.testing.assert_allclose(volatility.covariance, np.eye(3))
    np.testing.assert_allclose(volatility.scale, 0.01**2 * 4 * np.eye(3))
    assert [walk.dof for walk in (prior, volatility, *rows)] == [41, 5, 2, 3]
    for row in rows:
        np.testing.assert_allclose(row.scale, 0.1**2 * row.dof * row.covariance / 4)


def test_prior_variance_of_b_is_that_of_inverse_wishart_draws(us):
    rows, _ = fc.TVPVAR(training=42, covariance="drifting")._as_given().bind(us).covariance_prior
    errors = VAR(us.to_numpy()[:42]).fit(2).resid
    draws = stats.invwishart.rvs(40, errors.T @ errors, 20_000, np.random.default_rng(0))
    factor = np.linalg.cholesky(draws)
    below = np.linalg.inv(factor / np.linalg.diagonal(factor)[:, None])[:, *np.tril_indices(3, -1)]
    squares = (below - np.concatenate([row.mean for row in rows])) ** 2
    mean, error = mean_and_error(squares[None])
    assert_small((mean - np.concatenate([np.diag(row.covariance) for row in rows])) / error)


@pytest.mark.slow
def test_residual_sds_are_those_of_bvarsv_given_its_offset(monkeypatch):
    theirs = pd.read_csv(outside("reference/bvarsv_residual_sd.csv"), index_col=0).to_numpy()
    exact = DriftingCovariance._update_volatility
    monkeypatch.setattr(
        DriftingCovariance,
        "_update_volatility",
        lambda self, rng, squares: exact(self, rng, squares + 0.001),
    )
    fit = fc.preset("Primiceri").fit(
        fc.read(outside("data/us_primiceri.csv")), 1000, 300, 2, **QUICK
    )
    mean, error = mean_and_error(fit.innovation_sd().values)
    assert_small((mean - theirs[:, :3]) / np.hypot(error, theirs[:, 6:]))


def test_future_covariances_follow_their_walks(us):
    fit = fc.TVPVAR(1, covariance="drifting").fit(us.iloc[:70], 1, 30, 1, **QUICK)
    draw, rng = fit.posterior.isel(chain=0, draw=0, date=-1), np.random.default_rng(0)
    dynamics = project(fit.bound, fit.posterior, 3, 1, "volatility", None, 5000).dynamics
    impact, below = dynamics.impact[:, -1], np.tril_indices(3, -1)
    sd = np.linalg.diagonal(impact)
    ours = np.hstack([np.log(sd**2), np.linalg.inv(impact / sd[:, None])[:, *below]])
    mean = np.r_[draw["log_variance"], draw["contemporaneous"].values[below]]
    steps = linalg.block_diag(
        draw["volatility_covariance"], draw["contemporaneous_drift_covariance"]
    )
    exact = rng.multivariate_normal(mean, 3 * steps, 5000)
    mixing = np.vstack([np.eye(6), np.linalg.inv(np.linalg.cholesky(steps))]).T
    assert_same_distribution((ours @ mixing)[None], (exact @ mixing)[None])
