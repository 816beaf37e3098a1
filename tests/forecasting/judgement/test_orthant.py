"""Bounded normals, against rejection sampling and exact formulas."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import fancast as fc
from fancast.forecasting.judgement import orthant
from fancast.forecasting.judgement.orthant import Orthant, nearest_inside
from tests.montecarlo import assert_same_distribution, assert_small

FACTOR = np.array([[2.0, 0, 0], [1.5, -0.7, 0], [-1.0, 0.9, 0.5]])
ROOM = np.array([-0.5, 0.3, 0.2])


def many(factor, room, count):
    return Orthant(np.tile(factor, (count, 1, 1)), np.tile(room, (count, 1)))


def assert_mean(values, expected):
    assert_small((values.mean() - expected) / stats.sem(values))


def test_draws_and_probability_are_those_of_rejection_sampling():
    rng, bounded = np.random.default_rng(0), many(FACTOR, ROOM, 20_000)
    free = rng.normal(size=(400_000, 3)) @ FACTOR.T
    assert_same_distribution(bounded.draw(rng)[None], free[(free <= ROOM).all(axis=1)][None])
    exact = stats.multivariate_normal(cov=FACTOR @ FACTOR.T, seed=0, abseps=1e-7).cdf(ROOM)
    assert_mean(np.exp(bounded.log_probability(rng)), exact)


def test_a_long_walk_stays_below_zero_with_sparre_andersens_probability():
    rng, walk = np.random.default_rng(0), many(np.tri(40), np.zeros(40), 500)
    assert_mean(np.exp(walk.log_probability(rng)), special.comb(80, 40) / 4**40)
    assert (walk.draw(rng) <= 0).all()


def test_it_works_forty_standard_deviations_out():
    rng, far = np.random.default_rng(0), many(np.array([[2.0]]), [-80.0], 2000)
    np.testing.assert_allclose(far.log_probability(rng), special.log_ndtr(-40))
    assert_mean(far.draw(rng)[:, 0], stats.truncnorm(-np.inf, -40, scale=2).mean())
    assert (many(np.tri(12), np.full(12, -40.0), 500).draw(rng) <= -40).all()


def test_running_out_of_attempts_is_refused(monkeypatch):
    monkeypatch.setattr(orthant, "ATTEMPTS", 1)
    with pytest.raises(fc.InputError, match="fewer dates"):
        many(np.tri(20), np.zeros(20), 200).draw(np.random.default_rng(0))


def test_the_nearest_point_solves_the_quadratic_programme():
    bounds = {"type": "ineq", "fun": lambda z: ROOM - FACTOR @ z}
    best = optimize.minimize(lambda z: z @ z, np.zeros(3), constraints=bounds, tol=1e-12)
    distance = nearest_inside(np.array([FACTOR] * 2), np.array([ROOM, np.abs(ROOM)]))
    np.testing.assert_allclose(distance, [best.fun, 0], rtol=1e-6)
