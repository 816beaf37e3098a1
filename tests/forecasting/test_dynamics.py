from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.vector_ar.var_model import VARProcess, forecast

from fancast.forecasting.dynamics import Dynamics, Sum, summed


@pytest.mark.parametrize("lags", [1, 3])
def test_constant_system_matches_statsmodels(lags):
    rng = np.random.default_rng(0)
    matrices, intercept = 0.3 * rng.normal(size=(lags, 2, 2)), rng.normal(size=2)
    impact, recent = rng.normal(size=(2, 2)), rng.normal(size=(lags, 2))
    theirs = VARProcess(
        matrices, intercept[:, None], impact @ impact.T, _params_info={"k_trend": 1}
    )
    ours = Dynamics(
        6,
        intercept[None, None],
        np.hstack(matrices)[None, None],
        impact[None, None],
        recent[::-1].reshape(1, -1),
    )
    np.testing.assert_allclose(
        ours.paths(np.zeros((1, 6, 2)))[0],
        forecast(recent, matrices, intercept[None], 6, np.ones((6, 1))),
    )
    np.testing.assert_allclose(ours.variances()[0], np.diagonal(theirs.mse(6), axis1=1, axis2=2))


def test_variances_of_a_changing_system_are_sums_of_squared_responses():
    rng = np.random.default_rng(1)
    system = Dynamics(
        4,
        np.zeros((1, 1, 2)),
        rng.normal(size=(3, 4, 2, 4)),
        rng.normal(size=(3, 4, 2, 3)),
        np.zeros((1, 4)),
    )
    responses = [system.paths(np.tile(unit.reshape(4, 3), (3, 1, 1))) for unit in np.eye(12)]
    np.testing.assert_allclose(system.variances(), np.sum(np.square(responses), axis=0))


@pytest.mark.parametrize("steps", [1, 7])
def test_variances_of_sums_are_those_of_summed_responses(steps, monkeypatch):
    rng, sums = np.random.default_rng(2), [Sum(0, 3, 0.5), Sum(2, 1, 0.01)]
    lags, impact = 0.4 * rng.normal(size=(3, steps, 3, 6)), rng.normal(size=(3, steps, 3, 2))
    system = Dynamics(7, np.zeros((1, 1, 3)), lags, impact, np.zeros((1, 6)))
    responses = system.effects(np.eye(14).reshape(1, 7, 2, 14))
    monkeypatch.delattr(Dynamics, "loadings")  # which cost the square of the horizon
    expected = np.sum(summed(responses, sums) ** 2, axis=-1)
    np.testing.assert_allclose(system.variances(sums), expected)


def test_variances_stay_accurate_far_ahead_with_large_offsetting_lags():
    mixing = np.array([[1.0, 0.9, 0.0], [0.9, 1.0, 0.5], [-0.3, 0.2, 1.0]])
    roots = [np.diag([0.9, -0.8, 0.5]), np.diag([0.7, -0.9, 0.1])]
    blocks = [mixing @ x @ np.linalg.inv(mixing) for x in (sum(roots), -roots[0] @ roots[1])]
    impact = np.tile(np.eye(3), (1, 300, 1, 1))
    system = Dynamics(300, np.zeros((1, 1, 3)), np.hstack(blocks)[None, None], impact, np.zeros(6))
    constant = replace(system, impact=impact[:, :1])
    for sums in ([], [Sum(0, 1, 1.0)]):
        np.testing.assert_allclose(system.variances(sums), constant.variances(sums), rtol=1e-9)
