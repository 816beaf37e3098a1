import numpy as np
import pytest
from scipy import linalg, stats

from fancast.inference.numerics.lanes import padded_copy
from fancast.inference.states import kalman
from fancast.inference.volatility.own_scale import integrated_densities
from fancast.models.tvpvar.one_step import joint_errors


def positive_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


@pytest.fixture(params=[(6, 1, 1), (5, 3, 8), (7, 2, 11), (4, 4, 36)], ids=str)
def case(request):
    dates, count, size = request.param
    rng = np.random.default_rng(size)
    variance = rng.uniform(0.3, 2, (dates, count))
    variance[0], variance[2, 0] = np.inf, np.inf
    initial = positive_definite(rng, size)
    model = kalman.WalkRegression(
        padded_copy(rng.normal(size=(dates * count, size))),
        rng.normal(size=(dates, count)),
        variance,
        rng.normal(size=size),
        initial,
        np.linalg.cholesky(initial),
    )
    return model, 0.2 * positive_definite(rng, size)


def dense(model, drift):
    """The log likelihood, and the posterior mean and covariance of the stacked path."""
    (dates, count), size, t = model.response.shape, len(drift), np.arange(len(model.response))
    prior = np.kron(np.ones((dates, dates)), model.initial_covariance)
    prior += np.kron(np.minimum.outer(t, t), drift)
    seen = np.isfinite(model.variance).ravel()
    design = linalg.block_diag(*model.design[:, :size].reshape(dates, count, size))[seen]
    mean = np.tile(model.initial_mean, dates)
    marginal = design @ prior @ design.T + np.diag(model.variance.ravel()[seen])
    error = model.response.ravel()[seen] - design @ mean
    gain = np.linalg.solve(marginal, design @ prior).T
    likelihood = stats.multivariate_normal(cov=marginal).logpdf(error)
    return likelihood, mean + gain @ error, prior - gain @ design @ prior


def test_likelihood_and_score_match_dense_algebra(case):
    model, drift = case
    likelihood, score = kalman.drift_score(model, drift)
    assert likelihood == pytest.approx(dense(model, drift)[0], abs=1e-9)
    for seed in range(3):
        step = 1e-6 * positive_definite(np.random.default_rng(seed), len(drift))
        change = (dense(model, drift + step)[0] - dense(model, drift - step)[0]) / 2
        assert np.sum(score * step) == pytest.approx(change, rel=1e-5)


def test_smoother_has_the_dense_mean_and_covariance(case):
    model, drift = case
    gains, factor = kalman.kalman_gains(model, drift), np.linalg.cholesky(drift)
    dates, split = len(model.response), len(model.response) * len(drift)

    def path(noise):
        steps, errors = noise[:split].reshape(dates, -1), noise[split:].reshape(dates, -1)
        return kalman.path_from_noise(model, gains, drift, factor, steps, errors).ravel()

    basis = np.eye(split + model.response.size)
    centre = path(0 * basis[0])
    loadings = np.array([path(unit) - centre for unit in basis])
    _, mean, covariance = dense(model, drift)
    np.testing.assert_allclose(centre, mean, atol=1e-10)
    np.testing.assert_allclose(loadings.T @ loadings, covariance, atol=1e-10)


def test_one_step_densities_add_up_to_dense_likelihoods(case):
    model, drift = case
    expected = []
    for date in range(len(model.response)):
        variance = model.variance.copy()
        variance[date + 1 :] = np.inf
        seen = np.isfinite(variance).any()
        expected.append(dense(model._replace(variance=variance), drift)[0] if seen else 0.0)
    priors = np.tile([1.0, 0, 0, 0], (*model.response.shape, 1))
    ours = integrated_densities(*joint_errors(model, drift), model.variance, priors).cumsum()
    np.testing.assert_allclose(ours, expected, atol=1e-9)
