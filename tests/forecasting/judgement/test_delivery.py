"""Bounded inversion and directional plausibility, against closed forms."""

import numpy as np
import pytest
from scipy import linalg, stats

from fancast.forecasting.judgement.delivery import LEAST_SHARE, direction, plausibility, regularised

STEPS = 20
WANTED = np.ones(STEPS)


def delivered(*response, unit=1.0):
    """Through a shock with this response, beside another that is white noise."""
    responses = unit * np.tril(linalg.toeplitz(np.pad(response, (0, STEPS - len(response)))))
    covariance = responses @ responses.T + unit**2 * np.eye(STEPS)
    whiten, share = regularised(responses, np.linalg.cholesky(covariance))
    return responses, covariance, responses.T @ whiten.T @ whiten @ (unit * WANTED), share


def test_a_strong_shock_is_inverted_exactly():
    responses, _, shocks, share = delivered(1.0, 0.5)
    np.testing.assert_allclose(responses @ shocks, WANTED)
    assert share >= LEAST_SHARE


@pytest.mark.parametrize("response", [(1e-6,), (0.0,), (0.2, 2.0)])
def test_a_weak_shock_or_an_explosive_inverse_stays_bounded_in_any_units(response):
    _, covariance, shocks, share = delivered(*response)
    least = np.sqrt(WANTED @ np.linalg.solve(covariance, WANTED))
    assert np.linalg.norm(shocks) <= least / LEAST_SHARE
    assert share < LEAST_SHARE
    np.testing.assert_allclose(delivered(*response, unit=1e4)[2], shocks, atol=1e-9)


def test_a_shock_that_acts_late_misses_only_the_start():
    responses, _, shocks, _ = delivered(0.2, 2.0)
    np.testing.assert_allclose((responses @ shocks)[4:], WANTED[4:], atol=1e-3)


def test_plausibility_is_the_normal_tail_and_harmless_values_leave_it():
    covariance, target = np.array([[1, 0.6], [0.6, 4]]), np.array([-2.0, 0.5])
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal([0, 0], covariance, 100_000)
    exact = stats.norm.sf(np.sqrt(target @ np.linalg.solve(covariance, target)))
    error = 4 * np.sqrt(exact / len(values))
    assert plausibility(values, target) == pytest.approx(exact, abs=error)
    more = np.column_stack([values, rng.normal(size=(len(values), 10)), values.sum(axis=1)])
    padded = np.array([*target, *np.zeros(10), target.sum()])
    assert plausibility(more, padded) == pytest.approx(exact, abs=error)
    assert 0 < plausibility(values, 4 * target) < 1e-12


def test_plausibility_of_one_value_is_the_weighted_share_of_paths():
    rng = np.random.default_rng(0)
    values, weights = rng.exponential(size=(500, 1)), rng.dirichlet(np.ones(500))
    for target, beyond in ((0.1, values <= 0.1), (0.9, values >= 0.9)):
        share = weights @ beyond[:, 0]
        assert plausibility(values, np.array([target]), weights) == pytest.approx(share)


def test_a_value_that_the_baseline_fixes_cannot_move():
    values = np.column_stack([np.arange(100.0), np.full(100, 3.0)])
    assert plausibility(values, np.array([89.5, 3])) == pytest.approx(0.1)
    assert plausibility(values, np.array([89.5, 4])) == 0


def test_a_slack_bound_has_no_weight():
    covariance, below = np.array([[1, 0.5], [0.5, 1]]), np.array([False, True])
    np.testing.assert_allclose(direction(np.array([2.0, 3]), covariance, below), [2, 0])
    np.testing.assert_allclose(direction(np.array([2.0, -2]), covariance, below), [4, -4])
