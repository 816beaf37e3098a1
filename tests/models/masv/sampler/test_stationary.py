import numpy as np
import pytest

from fancast.inference.numerics.lanes import WIDTH
from fancast.models.masv.sampler import ensemble
from fancast.models.masv.sampler.stationary import AR1Prior, integrate_path
from tests.montecarlo import assert_small, mean_and_error


def test_integrated_likelihood_matches_dense_algebra():
    rng, dates, prior = np.random.default_rng(0), 70, AR1Prior(-1.0, 2.0, 0.9, 1.0, 3.0, 1.0, False)
    precision, linear = rng.uniform(0, 9, dates) * (rng.random(dates) < 0.8), rng.normal(size=dates)
    persistence, variance = np.linspace(-0.9, 0.999, WIDTH), np.geomspace(1e-6, 2, WIDTH)
    ours = integrate_path(precision, linear, persistence, variance, prior)
    gaps = np.abs(np.subtract.outer(np.arange(dates), np.arange(dates)))
    for lane, (phi, step) in enumerate(zip(persistence, variance, strict=True)):
        covariance = step / (1 - phi**2) * phi**gaps + 2.0
        inner, pull = np.eye(dates) + precision[:, None] * covariance, linear + precision
        solved = np.linalg.solve(inner, np.column_stack([pull, precision]))
        exact = -linear.sum() - precision.sum() / 2 + pull @ covariance @ solved[:, 0] / 2
        exact -= np.linalg.slogdet(inner)[1] / 2
        moments = (-1 + 2 * solved[:, 0].sum(), 1 / (2 - 4 * solved[:, 1].sum()))
        np.testing.assert_allclose(ours[:, lane], (exact, *moments), rtol=1e-7)


@pytest.mark.parametrize("local", [True, False])
def test_ensemble_move_keeps_a_skewed_target_under_a_poor_proposal(local):
    """Each coordinate is the log of a gamma(2) variable."""
    rng, proposal = np.random.default_rng(0), np.array([[1.0, 0.0], [0.7, 0.0], [0.6, 0.8]])
    position, draws = np.zeros(2), np.empty((1, 15_000, 2))
    for row in draws[0]:
        points, weights = ensemble.candidates(rng, position, proposal, local)
        weights += (2 * points - np.exp(points)).sum(axis=0)
        position = row[:] = points[:, ensemble.choose(rng, weights)].copy()
    mean, error = mean_and_error(np.concatenate([np.exp(draws), np.exp(2 * draws)], axis=-1))
    assert_small((mean - [2, 2, 6, 6]) / error)


def test_a_point_far_from_the_proposal_makes_no_independent_move():
    rng, proposal = np.random.default_rng(0), np.array([[0.0], [1.0]])
    _, weights = ensemble.candidates(rng, np.array([50.0]), proposal, False)
    assert ensemble.choose(rng, weights) == 0
