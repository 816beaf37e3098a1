import numpy as np
import pytest
from scipy import stats

from fancast.inference.volatility.own_scale import integrated_densities, neighbours
from tests.montecarlo import assert_small


def test_each_log_variances_law_is_the_dense_conditional():
    path, dates = np.random.default_rng(0).normal(size=(4, 2)), np.arange(4)
    step, first = np.array([[0.3, 0.2], [0.2, 0.5]]), np.diag([2.0, 1.0])
    covariance = np.kron(np.ones((4, 4)), first) + np.kron(np.minimum.outer(dates, dates), step)
    priors, values = neighbours(path, np.ones(2), 1.0, step, first), path.ravel() - 1
    for t, i in np.ndindex(path.shape):
        at, given = 2 * t + i, [j for j in range(8) if j // 2 != t or j % 2 < i]
        gain = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, at])
        sd = np.sqrt(covariance[at, at] - gain @ covariance[given, at])
        assert priors[t, i, 2:] == pytest.approx([gain @ values[given] - values[at], sd])


def test_the_reciprocal_is_an_exact_importance_weight():
    """The draw's own density over the integrated one then averages 1 over the scales' prior."""
    count, errors = 100_000, np.array([2.0, -2.5])
    scales = 4 / np.random.default_rng(0).chisquare(4, (count, 2))
    covariance = np.array([[1.0, 0.9], [0.9, 1.0]]) + 0.5 * scales[..., None] * np.eye(2)
    priors = np.stack(np.broadcast_arrays(scales, 4.0, 0.0, 0.0), axis=-1)
    ours = integrated_densities(
        np.tile(errors, (count, 1)), covariance, np.full((count, 2), 0.5), priors
    )
    squares = np.linalg.solve(covariance, errors) @ errors
    plain = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    ratios = np.exp(plain - ours)
    assert_small((ratios.mean() - 1) / stats.sem(ratios))
    assert ours.std() < plain.std() / 2
