"""Conditioning against dense Gaussian algebra, on systems that differ by path and by step."""

import numpy as np
import pytest
from scipy import stats

from fancast.data import memory
from fancast.forecasting.dynamics import Dynamics
from fancast.forecasting.judgement import conditioning
from fancast.forecasting.judgement.conditioning import OutOfReachError
from fancast.forecasting.judgement.conditions import Conditions
from fancast.forecasting.judgement.measures import Gauge, Measure

STEPS, COUNT, SHOCKS = 5, 3, 4
STEP, VARIABLE, VALUE = np.array([0, 1, 1, 3]), np.array([2, 0, 2, 1]), np.array([1, -2, 0.5, 3.0])
AT, NONE, ALL = STEP * COUNT + VARIABLE, np.zeros(4), np.ones(SHOCKS, bool)


def condition(dynamics, conditions, free, shocks, z, rng=None):
    """Conditions on single values of series that have no logs, floors or past."""
    cells = zip(conditions.step, conditions.variable, strict=True)
    measures, width = [Measure("", at, (step,)) for step, at in cells], dynamics.width
    gauge = Gauge(measures, conditions.value, np.zeros(width, bool), np.empty((0, width)), None)
    return conditioning.condition(dynamics, conditions, free, shocks, z, rng, gauge)


def system(samples=1):
    rng = np.random.default_rng(0)
    return Dynamics(
        STEPS,
        rng.normal(size=(samples, STEPS, COUNT)),
        rng.normal(0, 0.4, (samples, STEPS, COUNT, 2 * COUNT)),
        rng.normal(size=(samples, STEPS, COUNT, SHOCKS)),
        rng.normal(size=(1, 2 * COUNT)),
    )


def dense(dynamics):
    """The stacked path is mean + loadings @ shocks."""
    units = np.eye(STEPS * SHOCKS + 1, STEPS * SHOCKS, k=-1).reshape(-1, STEPS, SHOCKS)
    mean, *moved = dynamics.paths(units).reshape(len(units), -1)
    return mean, (moved - mean).T


def moments(conditions, free=ALL):
    """The exact mean and covariance of the conditioned path, and of the shocks behind it."""
    size = STEPS * SHOCKS
    units = np.eye(size + 5, size + 4, k=-1)
    shocks = units[:, :size].reshape(-1, STEPS, SHOCKS)
    result = condition(system(), conditions, free, shocks, units[:, size:])
    pairs = []
    for values in (result.paths, result.shocks):
        mean, *moved = values.reshape(len(units), -1)
        pairs.append((mean, (moved - mean).T @ (moved - mean)))
    np.testing.assert_allclose(result.mean[-1].ravel(), pairs[0][0], atol=1e-10)
    np.testing.assert_allclose(result.variance[-1].ravel(), np.diag(pairs[0][1]), atol=1e-9)
    return *pairs, result


@pytest.mark.parametrize("noise", [NONE, np.array([0.5, 0, 2, 0.1])])
def test_exact_and_measured_values_match_dense_conditioning(noise):
    mean, loadings = dense(system())
    joint = loadings @ loadings.T
    observed = joint[np.ix_(AT, AT)] + np.diag(noise**2)
    gain, gap = joint[:, AT] @ np.linalg.inv(observed), VALUE - mean[AT]
    path, _, result = moments(Conditions(STEP, VARIABLE, VALUE, NONE, noise))
    np.testing.assert_allclose(path[0], mean + gain @ gap, atol=1e-10)
    np.testing.assert_allclose(path[1], joint - gain @ joint[AT], atol=1e-9)
    np.testing.assert_allclose(result.distance, gap @ np.linalg.solve(observed, gap))
    np.testing.assert_allclose(
        result.log_density, stats.multivariate_normal.logpdf(gap, cov=observed)
    )
    hit = result.paths[:, STEP, VARIABLE] - VALUE
    np.testing.assert_allclose(hit[:, noise == 0], 0, atol=1e-12)


def test_a_spread_sets_the_margins_and_keeps_the_correlations_and_conditionals():
    (mean, loadings), spread = dense(system()), np.array([0.5, 0, 2, 0.1])
    joint = loadings @ loadings.T
    observed = joint[np.ix_(AT, AT)]
    ratio, gain = spread / np.diag(observed) ** 0.5, joint[:, AT] @ np.linalg.inv(observed)
    wanted = observed * np.outer(ratio, ratio)
    path, *_ = moments(Conditions(STEP, VARIABLE, VALUE, spread, NONE))
    np.testing.assert_allclose(path[0], mean + gain @ (VALUE - mean[AT]), atol=1e-10)
    np.testing.assert_allclose(path[1], joint + gain @ (wanted - observed) @ gain.T, atol=1e-9)
    np.testing.assert_allclose(np.diag(path[1])[AT], spread**2, atol=1e-10)


def test_chosen_shocks_are_conditioned_given_the_others_which_keep_their_distribution(monkeypatch):
    monkeypatch.setattr(conditioning, "LEAST_SHARE", 0.0)  # these two are weak
    (mean, loadings), free = dense(system()), np.array([False, True, False, True])
    chosen = np.tile(free, STEPS)
    own, others = loadings[AT][:, chosen], loadings[AT][:, ~chosen]
    inverse = np.linalg.pinv(own)
    _, (centre, covariance), result = moments(Conditions(STEP, VARIABLE, VALUE, NONE, NONE), free)
    np.testing.assert_allclose(result.paths[:, STEP, VARIABLE] - VALUE, 0, atol=1e-11)
    np.testing.assert_array_equal(centre[~chosen], 0)
    np.testing.assert_array_equal(covariance[~chosen][:, ~chosen], np.eye(10))
    np.testing.assert_allclose(centre[chosen], inverse @ (VALUE - mean[AT]), atol=1e-10)
    offsetting = inverse @ others
    expected = np.eye(10) - inverse @ own + offsetting @ offsetting.T
    np.testing.assert_allclose(covariance[chosen][:, chosen], expected, atol=1e-9)
    np.testing.assert_allclose(result.distance, centre @ centre)
    np.testing.assert_allclose(result.modesty[0], (VALUE - mean[AT]) / np.linalg.norm(own, axis=1))


def test_one_shock_cannot_meet_two_conditions_on_the_date_it_first_acts():
    conditions = Conditions(np.array([0, 0]), np.array([0, 1]), VALUE[:2], NONE[:2], NONE[:2])
    with pytest.raises(OutOfReachError, match="1"):
        condition(system(), conditions, np.arange(4) == 0, np.zeros((1, 5, 4)), np.zeros((1, 2)))


def test_each_path_uses_its_own_system_whatever_the_block(monkeypatch):
    rng, conditions = np.random.default_rng(1), Conditions(STEP, VARIABLE, VALUE, NONE, NONE)
    arguments = system(7), conditions, ALL, rng.normal(size=(7, 5, 4)), rng.normal(size=(7, 4))
    together = condition(*arguments)
    monkeypatch.setattr(memory, "_BLOCK", 1)
    for first, second in zip(together, condition(*arguments), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-10)
    np.testing.assert_allclose(together.paths[:, STEP, VARIABLE] - VALUE, 0, atol=1e-11)


@pytest.mark.parametrize(("free", "spread"), [([False, True], 0.0), ([True, True], 0.3)])
def test_a_bounded_value_is_a_truncated_normal_given_what_else_is_settled(free, spread):
    """The second series is 0.8 times the first plus a shock of its own, and is held below -1."""
    impact, zeros = np.array([[[[1.0, 0.0], [0.8, 0.6]]]]), np.zeros((1, 1, 2, 2))
    dynamics = Dynamics(1, zeros[:, :, 0], zeros, impact, zeros[:, 0, 0])
    parts = [0, 0], [0, 1], [0.5, -1.0], [spread, 0.0], [0.0, 0.0], [False, True]
    conditions = Conditions(*(np.array(part)[0 if spread else 1 :] for part in parts))
    rng, count = np.random.default_rng(0), 5000
    shocks, z = rng.normal(size=(count, 1, 2)), np.zeros((count, len(conditions.step)))
    first, second = condition(dynamics, conditions, np.array(free), shocks, z, rng).paths[:, 0].T
    own = shocks[:, 0, 0]
    np.testing.assert_allclose(first, 0.5 + spread * own if spread else own)
    ranks = stats.norm.cdf(second, 0.8 * first, 0.6) / stats.norm.cdf(-1, 0.8 * first, 0.6)
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("effect", "met"), [(0.0, 1.0), (1.0, 0.9)])
def test_a_shock_that_is_weak_on_a_few_paths_is_bounded_only_if_the_fan_would_suffer(effect, met):
    """It moves its series by 0.01 on a tenth of the paths, and the other series by `effect`."""
    impact, zeros = np.tile([[1.0, 0.1], [effect, 1.0]], (200, 1, 1, 1)), np.zeros((1, 1, 2, 2))
    impact[:20, 0, 0, 0] = 0.01
    dynamics = Dynamics(1, zeros[:, :, 0], zeros, impact, zeros[:, 0, 0])
    conditions = Conditions(*(np.array([part]) for part in (0, 0, 0.3, 0.0, 0.0)))
    shocks = np.random.default_rng(0).normal(size=(200, 1, 2))
    result = condition(dynamics, conditions, np.array([True, False]), shocks, np.zeros((200, 1)))
    assert result.met.mean() == met
    np.testing.assert_array_equal(np.isclose(result.paths[:, 0, 0], 0.3), result.met)
