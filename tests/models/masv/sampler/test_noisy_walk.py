"""The written-out filter and its gradient, against dense algebra."""

import numpy as np
import pytest

from fancast.models.masv.sampler.noisy_walk import TAPE, filter_walk, walk_gradient


@pytest.mark.parametrize("psi", [-0.99, 0.0, 0.6])
@pytest.mark.parametrize(("dates", "scale"), [(2, 1.0), (40, 1.0), (150, 1e-8), (150, 1e8)])
def test_likelihood_and_gradient(psi, dates, scale):
    rng = np.random.default_rng(dates)
    variances = scale * np.exp(rng.normal(size=(2, dates)))
    response, lag = rng.normal(0, scale**0.5, dates), np.eye(dates, k=-1)
    loadings = np.array([np.eye(dates) + psi * lag, np.tri(dates)])
    covariance = np.sum(loadings * variances[:, None] @ loadings.mT, axis=0)
    inverse = np.linalg.inv(covariance)
    solved = inverse @ response
    by_covariance = (np.outer(solved, solved) - inverse) / 2

    tape, slopes = np.empty((dates, TAPE)), np.empty((2, dates))
    assert filter_walk(response, variances, psi, tape) == pytest.approx(
        -(np.linalg.slogdet(covariance)[1] + response @ solved) / 2, rel=1e-10
    )
    assert walk_gradient(variances, psi, tape, slopes) == pytest.approx(
        2 * np.sum(by_covariance * (lag * variances[0] @ loadings[0].T)), rel=1e-8
    )
    expected = variances * np.linalg.diagonal(loadings.mT @ by_covariance @ loadings)
    np.testing.assert_allclose(slopes, expected, atol=1e-9)
