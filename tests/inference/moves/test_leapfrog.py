import numpy as np
from scipy.linalg import toeplitz

from fancast.inference.moves.adaptation import DenseAdaptation
from fancast.inference.moves.leapfrog import drift, kick, learnt_information, make_metric


def test_a_step_is_an_exact_rotation_of_a_normal_with_any_mean():
    rng, dates, angle = np.random.default_rng(0), 20, 0.9
    scale, step_mass, level_mass = (
        rng.normal(size=(3, 3)),
        np.array([5.0, 0.5]),
        np.array([0.2, 1.0]),
    )
    changes, metric = (
        np.diff(np.eye(dates), axis=0),
        make_metric(scale, step_mass, level_mass, dates),
    )
    precision = np.kron(np.diag(step_mass), changes.T @ changes) + np.diag(level_mass.repeat(dates))

    def centred(point):
        paths = point[3:].reshape(2, dates)
        return np.r_[point[:3], (paths - paths.mean(axis=1, keepdims=True)).ravel()]

    def gradient(point):
        gap = point - mean
        return -np.r_[np.linalg.solve(scale @ scale.T, gap[:3]), precision @ gap[3:]]

    mean, start = centred(5 * rng.normal(size=43)), centred(rng.normal(size=43))
    point, velocity = start.copy(), rng.normal(size=43)
    energy, heading = velocity @ velocity - gradient(point) @ (point - mean), np.zeros(43)
    drift(metric, heading, velocity, 1.0)
    kick(metric, velocity, gradient(point), np.tan(angle / 2))
    drift(metric, point, velocity, np.sin(angle))
    kick(metric, velocity, gradient(point), np.tan(angle / 2))
    turned = mean + np.cos(angle) * (start - mean) + np.sin(angle) * heading
    np.testing.assert_allclose(point, turned, atol=1e-9)
    np.testing.assert_allclose(velocity @ velocity - gradient(point) @ (point - mean), energy)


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
