"""The Gaussian blocks with moving-average errors, against dense linear algebra."""

import numpy as np
import pytest
from scipy import stats

from fancast.inference.numerics.lanes import WIDTH
from fancast.inference.states import moving_average
from fancast.models.masv.sampler import precision_sampler as banded
from tests.models.masv.dense import polynomial_matrix

DATES = 11


def walk_case(order, size, dates=DATES):
    rng = np.random.default_rng(10 * order + size)
    design = np.column_stack([np.ones(dates), rng.normal(size=(dates, size - 1))])
    ma = rng.uniform(-0.4, 0.4, (order, WIDTH))
    return rng.normal(size=dates), design, ma, rng.uniform(0.3, 5, (1 + size, dates, WIDTH))


def dense_walks(design, ma, precision):
    """The covariances of y, of the stacked walks, and between them."""
    dates, size = design.shape
    summing, mixing = np.tri(dates), polynomial_matrix(ma, dates)
    walks = np.zeros((dates, size, dates, size))
    for j in range(size):
        walks[:, j, :, j] = summing / precision[1 + j] @ summing.T
    cross = np.einsum("tj,tjsi->tsi", design, walks)
    observed = np.einsum("tsi,si->ts", cross, design) + mixing / precision[0] @ mixing.T
    return observed, walks.reshape(dates * size, -1), cross.reshape(dates, -1)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_precision_sampler_matches_dense_algebra(order, size):
    response, design, ma, precision = case = walk_case(order, size)
    factor = banded.factorise(*case)
    for lane in (WIDTH - 1, 0):
        observed, prior, cross = dense_walks(design, ma[:, lane], precision[..., lane])
        exact = stats.multivariate_normal(cov=observed).logpdf(response)
        assert factor.log_likelihood[lane] == pytest.approx(exact, abs=1e-9)
        centre, *moved = (
            banded.walks_from_unknowns(
                response,
                design,
                ma[:, lane].copy(),
                banded.unknowns_from_noise(factor, lane, noise),
            ).ravel()
            for noise in np.eye(1 + design.size, design.size, k=-1)
        )
        gain, loadings = np.linalg.solve(observed, cross).T, np.array(moved) - centre
        np.testing.assert_allclose(centre, gain @ response, atol=1e-9)
        np.testing.assert_allclose(loadings.T @ loadings, prior - gain @ cross, atol=1e-9)


def test_a_still_trend_has_the_right_likelihood_or_none():
    response, design, ma, precision = walk_case(1, 1, dates=300)
    precision[1, 1:] = 10.0 ** np.array([2, 4, 6, 8, 10, 14, 20, 40])
    ours = banded.factorise(response, design, ma, precision).log_likelihood
    for lane in range(5):
        observed, *_ = dense_walks(design, ma[:, lane], precision[..., lane])
        exact = stats.multivariate_normal(cov=observed).logpdf(response)
        assert ours[lane] == pytest.approx(exact, abs=1e-13 * precision[1, 1, lane] * 10 + 1e-8)
    assert (ours[5:] == -np.inf).all()


@pytest.mark.parametrize("size", [0, 1, 3])
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_constant_coefficients_match_dense_algebra(order, size):
    response, design, ma, precision = walk_case(order, 3)
    design, precision = design[:, :size].copy(), precision[0, :, 0].copy()
    prior = np.linspace(0.5, 2, size)
    ours, factors = moving_average.integrate_coefficients(response, design, prior, ma, precision)
    exact = []
    for lane in range(WIDTH):
        mixing = polynomial_matrix(ma[:, lane], DATES)
        errors = mixing / precision @ mixing.T
        law = stats.multivariate_normal(cov=errors + design / prior @ design.T)
        exact.append(law.logpdf(response))
    np.testing.assert_allclose(ours - ours[0], np.array(exact) - exact[0], atol=1e-10)
    weighted = np.linalg.solve(errors, design).T
    covariance = np.linalg.inv(weighted @ design + np.diag(prior))
    centre = moving_average.coefficients_from_noise(factors[-1], np.zeros(size))
    np.testing.assert_allclose(centre, covariance @ weighted @ response)
    moved = [moving_average.coefficients_from_noise(factors[-1], noise) for noise in np.eye(size)]
    loadings = np.reshape(moved, (size, size)) - centre
    np.testing.assert_allclose(loadings.T @ loadings, covariance)
    for noise, value in zip(np.eye(size), moved, strict=True):
        recovered = moving_average.noise_from_coefficients(factors[-1], value)
        np.testing.assert_allclose(recovered, noise, atol=1e-10)
