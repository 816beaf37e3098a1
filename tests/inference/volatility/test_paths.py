import numpy as np
import pytest
from scipy import stats

from fancast.inference.numerics.exponential import exp
from fancast.inference.volatility import paths as volatility
from fancast.inference.volatility.paths import AR1Parameters
from tests.montecarlo import assert_small, geweke_scores, mean_and_error


def test_exponential_is_accurate():
    values = np.r_[np.linspace(-700, 700, 1001), np.linspace(-1, 1, 201)]
    np.testing.assert_allclose([exp(value) for value in values], np.exp(values), rtol=1e-15)
    assert np.isnan(exp(np.nan))


def test_mixture_resembles_the_log_of_a_chi_squared():
    x = np.linspace(-15, 2.5, 200)[:, None]
    kernel = np.exp(-0.5 * volatility.PRECISIONS * (x - volatility.MEANS) ** 2)
    mixture = kernel @ (volatility.WEIGHTS * np.sqrt(volatility.PRECISIONS))
    np.testing.assert_allclose(mixture, np.exp((x - np.exp(x)) / 2)[:, 0], atol=2e-3)


@pytest.mark.parametrize("persistence", [1.0, 0.8, -0.5])
def test_gaussian_path_matches_dense_algebra(persistence):
    rng, dates, ar1 = np.random.default_rng(0), 7, AR1Parameters(-1.5, persistence, 0.3, 2.0)
    precision, linear = rng.uniform(0, 3, dates) * (np.arange(dates) != 2), rng.normal(size=dates)
    difference = np.eye(dates) - persistence * np.eye(dates, k=-1)
    prior = difference.T @ np.diag([1 / 2.0] + [1 / 0.3] * (dates - 1)) @ difference
    covariance = np.linalg.inv(prior + np.diag(precision))
    centre = volatility.path_from_noise(ar1, precision, linear, np.zeros(dates))
    loadings = [volatility.path_from_noise(ar1, precision, linear, e) for e in np.eye(dates)]
    loadings = np.array(loadings) - centre
    np.testing.assert_allclose(centre, covariance @ (linear - 1.5 * prior.sum(axis=1)), atol=1e-12)
    np.testing.assert_allclose(loadings.T @ loadings, covariance, atol=1e-12)


@pytest.mark.parametrize("squares", [(0.0, 2.0), (np.nan, 0.5), (1e-8, 1.0), (60.0, 1.0)])
def test_path_update_is_exact_where_the_mixture_is_not(squares):
    """Zeros, absent dates and both tails, against quadrature."""
    squares, ar1 = np.array(squares), AR1Parameters(0.0, 1.0, 0.2, 0.1)
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 400)] * 2, indexing="ij"))
    density = -(grid[0] ** 2) / 0.2 - (grid[1] - grid[0]) ** 2 / 0.4
    density -= 0.5 * np.nansum(grid + squares[:, None, None] * np.exp(-grid), axis=0)
    weights = np.exp(density - density.max())
    exact = (grid * weights).sum(axis=(1, 2)) / weights.sum()

    rng, path, draws = np.random.default_rng(0), exact.copy(), np.empty((1, 20_000, 2))
    for row in draws[0]:
        volatility.update_path(rng, squares, path, ar1)
        row[:] = path
    mean, error = mean_and_error(draws)
    assert_small((mean - exact) / error)


@pytest.mark.parametrize("dates", [7, 600])
def test_collapsed_density_matches_dense_algebra(dates):
    rng, walk = np.random.default_rng(0), AR1Parameters(-1.5, 1.0, 0.3, 2.0)
    squares = np.r_[np.nan, 0.0, rng.chisquare(1, dates - 2)]
    mixture = volatility.draw_mixture(rng, squares, np.zeros(dates))
    difference, gaps = np.eye(dates) - np.eye(dates, k=-1), []
    for step in (1e-3, 0.1, 3.0):
        prior = difference.T @ np.diag([1 / 2.0] + [1 / step] * (dates - 1)) @ difference
        posterior = prior + np.diag(mixture.precision)
        linear = mixture.linear + walk.mean * prior.sum(axis=1)
        dense = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]
        dense += linear @ np.linalg.solve(posterior, linear)
        dense = dense / 2 + stats.invgamma.logpdf(step, 3, scale=0.6) + np.log(step)
        gaps.append(volatility.collapsed_density(np.log(step), walk, mixture, 3.0, 0.6) - dense)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


def test_walk_passes_geweke():
    shape, scale, dates = 3.0, 0.6, 10

    def draw_prior(rng):
        variance = scale / rng.gamma(shape)
        steps = rng.normal(size=dates) * np.sqrt([0.3] + [variance] * (dates - 1))
        return 1.0 + steps.cumsum(), variance

    def transition(rng, state, squares):
        ar1 = AR1Parameters(1.0, 1.0, state[1], 0.3)
        return state[0], volatility.update_walk(rng, squares, state[0], ar1, shape, scale)[0]

    assert_small(
        geweke_scores(
            np.random.default_rng(0),
            draw_prior,
            lambda rng, state: np.r_[np.nan, np.exp(state[0][1:]) * rng.chisquare(1, dates - 1)],
            transition,
            lambda state, data: [*state[0][::3], state[1], data[-1] / np.exp(state[0][-1])],
            chains=1000,
            length=25,
        )
    )
