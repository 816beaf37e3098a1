import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from fancast.inference.moves.adaptation import DenseAdaptation
from fancast.inference.moves.leapfrog import add_ar1_slopes, drift, kick, make_metric
from fancast.models.trendvar.sampler.groups import learnt_information


def ar1_precision(persistence, variance, dates):
    return (
        np.linalg.inv(toeplitz(persistence ** np.arange(dates))) * (1 - persistence**2) / variance
    )


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_step_is_an_exact_rotation_of_a_normal_with_any_mean(count, centred):
    rng, dates, angle = np.random.default_rng(0), 20, 0.9
    scale = rng.normal(size=(3, 3))
    terms = np.array([[0.9, 0.2, 0.2], [0.4, 2.0, 1.0], [-0.3, 1.0, 0.5]])[:count]
    metric, blocks = make_metric(scale, terms, dates, centred), [np.linalg.inv(scale @ scale.T)]
    for persistence, variance, information in terms:
        block = ar1_precision(persistence, variance, dates) + information * np.eye(dates)
        if centred:  # every row sums to the same
            block -= np.diag(block.sum(axis=1) - block[1].sum())
        blocks.append(block)
    precision = block_diag(*blocks)

    def parts(point):
        return point[:3], point[3:].reshape(count, dates)

    def allowed():
        parameters, paths = parts(3 * rng.normal(size=len(precision)))
        return np.r_[parameters, (paths - centred * paths.mean(axis=1, keepdims=True)).ravel()]

    def energy():
        return velocity @ velocity + (point - mean) @ precision @ (point - mean)

    mean, start, velocity = allowed(), allowed(), rng.normal(size=len(precision))
    point, heading = start.copy(), np.zeros(len(start))
    before = energy()
    drift(metric, velocity, *parts(heading), 1.0)
    kick(metric, velocity, *parts(precision @ (mean - point)), np.tan(angle / 2))
    drift(metric, velocity, *parts(point), np.sin(angle))
    kick(metric, velocity, *parts(precision @ (mean - point)), np.tan(angle / 2))
    turned = mean + np.cos(angle) * (start - mean) + np.sin(angle) * heading
    np.testing.assert_allclose(point, turned, atol=1e-9)
    np.testing.assert_allclose(energy(), before)


def test_the_slopes_of_an_autoregression_are_those_of_dense_algebra():
    path, slopes = np.random.default_rng(0).normal(size=9), np.ones(9)
    add_ar1_slopes(path, 0.8, 0.3, slopes)
    np.testing.assert_allclose(slopes, 1 - ar1_precision(0.8, 0.3, 9) @ path)


def test_a_dense_metric_is_learnt_from_draws_and_their_gradients():
    rng = np.random.default_rng(0)
    root = np.diag([1e-3, 1, 1, 50]) @ (np.eye(4) + 2 * np.eye(4, k=-1))
    tuning = DenseAdaptation(np.ones(4), 1000)
    for noise in rng.normal(size=(1000, 4)):
        tuning.update(7 + root @ noise, -np.linalg.solve(root.T, noise), 0.8)
    whitened = np.linalg.solve(root, tuning.scale)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(4), atol=0.02)


def test_the_information_about_a_path_is_learnt_from_its_gradients():
    rng, dates, information = np.random.default_rng(0), 300, 0.05
    prior = np.linalg.inv(toeplitz(np.exp(-np.arange(dates) / 30)))
    for gradient in rng.multivariate_normal(np.zeros(dates), prior + 0.6 * np.eye(dates), 600):
        information = learnt_information(gradient, np.log(30), information)
    assert 0.5 < information < 0.72  # its steps leave an sd of 5%
