"""Each Gaussian block, as a function of its noise, against dense algebra on the joint density."""

from copy import deepcopy

import numpy as np
import pytest

from fancast.inference.numerics.banded import band_product, finish_draw
from fancast.inference.states.constrained import FIXED, constrain
from fancast.models.trendvar.problem import OWN
from fancast.models.trendvar.sampler import coefficients, cycle, outliers, skew, trends
from tests.models.trendvar.joint import EVERYTHING, Joint


class Case:
    """A draw from the joint distribution, and the log density's terms as standardised residuals."""

    def __init__(self, volatility, lags=2):
        rng, options = np.random.default_rng(0), EVERYTHING | {"gaps": lags < 5}
        self.joint = Joint(3, lags, dates=20, exog=["x"], volatility=volatility, **options)
        self.chain = self.joint.draw_prior(rng)
        self.problem = self.chain.problem = self.joint.given(self.joint.draw_data(rng, self.chain))

    def shocks(self, chain):
        standard = self.joint.errors(chain, chain.values) / self.joint.sd(chain)
        return (np.linalg.cholesky(chain.precision).T @ standard).ravel()

    def residuals(self, chain):
        prior, state, slopes = self.problem.trends, chain.trends, self.problem.coefficients
        misses = (prior.readings - self.joint.expected_readings(chain)) / state.noise[:, None]
        parts = [
            self.shocks(chain),
            (chain.coefficients - slopes.mean) / slopes.sd_given(chain.tightness),
            (state.walks[:, 0] - prior.start[:, 0]) / prior.start[:, 1],
            np.diff(state.walks) / (state.step_sd[:, None] * prior.pace[:, 1:]),
            np.nan_to_num(misses),
            state.bias[self.problem.surveys] / prior.bias_sd[self.problem.surveys],
            chain.outliers.noise,
            chain.scaling.skew / self.problem.errors.skew_sd,
        ]
        return np.concatenate([part.ravel() for part in parts])

    def normal(self, put, size, terms=None):
        """The precision, linear term and log integral of the x that ``put(chain, x)`` sets."""

        def at(x):
            put(chain := deepcopy(self.chain), x)
            return (terms or self.residuals)(chain)

        constant, design = affine(at, size)
        precision, linear = design.T @ design, -design.T @ constant
        form = linear @ np.linalg.lstsq(precision, linear)[0] - constant @ constant
        return precision, linear, (form - np.linalg.slogdet(precision)[1]) / 2


def affine(function, size):
    centre, *moved = (function(x) for x in np.eye(size + 1, size, k=-1))
    return centre, (np.array(moved) - centre).T


def assert_draws(function, size, precision, linear):
    mean, loadings = affine(function, size)
    np.testing.assert_allclose(mean, np.linalg.solve(precision, linear), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(loadings @ loadings.T, np.linalg.inv(precision), atol=1e-9)


@pytest.fixture(params=["individual", "common"])
def case(request):
    return Case(request.param)


def terms(case, direction):
    now = case.chain.cycle()
    return cycle.quadratic(now, cycle.error_loadings(now, np.array(direction, float)))


def test_a_shift_has_a_banded_quadratic_likelihood_and_updates_the_errors(case):
    direction, rows = np.array([1.0, 0.0, -0.7]), case.chain.values.shape[1]

    def put(chain, x):
        chain.values += np.outer(direction, x)

    precision, linear, _ = case.normal(put, rows, case.shocks)
    band, pull = terms(case, direction)
    np.testing.assert_allclose([band_product(band, x) for x in np.eye(rows)], precision, atol=1e-9)
    np.testing.assert_allclose(-pull, linear, atol=1e-9)
    now, change = case.chain.cycle(), np.linspace(-1, 2, rows)
    cycle.shift(now, cycle.error_loadings(now, direction), change)
    put(case.chain, change)
    np.testing.assert_allclose(now.errors, case.joint.errors(case.chain, case.chain.values))


def test_walks_drawn_together_along_a_direction(case):
    prior, rows = case.problem.trends, case.chain.values.shape[1]
    direction = trends.joint_directions(prior, case.chain.cycle(), case.chain.trends.step_sd)[:1]

    def put(chain, x):
        chain.trends.walks[:] += np.outer(direction, x)

    def draw(noise):
        chain = deepcopy(case.chain)
        trends.draw_together(prior, now := chain.cycle(), chain.trends, direction, noise[None])
        np.testing.assert_allclose(now.errors, chain.cycle().errors, atol=1e-9)
        return np.linalg.lstsq(direction.T, chain.trends.walks - case.chain.trends.walks)[0][0]

    assert_draws(draw, rows, *case.normal(put, rows)[:2])


@pytest.mark.parametrize("k", range(3))
def test_a_walk_and_the_density_with_it_integrated_out(case, k):
    prior, state, rows = case.problem.trends, case.chain.trends, case.chain.values.shape[1]
    band, linear = terms(case, prior.loadings[:, k])
    linear += band_product(band, state.walks[k])
    misses, gaps = prior.readings - case.joint.expected_readings(case.chain), []

    def put(chain, x):
        chain.trends.walks[k] = x

    def draw(noise):
        finish_draw(factor, walk := solved.copy(), noise)
        return walk

    for multiple in (1.0, 1.7):
        state.step_sd[k] *= multiple
        state.noise[0] /= multiple if k == 0 else 1
        density, factor, solved = trends.integrate_walk(prior, state, k, band, linear, misses)
        *conditional, integral = case.normal(put, rows)
        assert_draws(draw, rows, *conditional)
        logs, counts = np.log([state.step_sd[k], state.noise[0]]), np.isfinite(misses[0]).sum()
        means, sds = np.transpose([prior.step[k], prior.noise[0]])
        exact = integral - logs @ [rows - 1, counts] - np.sum(((logs - means) / sds) ** 2) / 2
        gaps.append(density - exact)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)


def test_the_skews(case):
    def put(chain, x):
        chain.scaling.skew[:] = x

    def draw(noise):
        chain = deepcopy(case.chain)
        skew.draw_skew(chain.cycle(), chain.scaling, case.problem.errors.skew_sd, noise)
        return chain.scaling.skew

    assert_draws(draw, 3, *case.normal(put, 3)[:2])


def test_another_log_variance_brings_the_errors_up_to_date(case):
    chain, now = case.chain, case.chain.cycle()
    chain.log_variance[0] += np.linspace(-1, 1, chain.log_variance.shape[1])
    skew.set_log_variance(now, chain.scaling, 0, chain.log_variance[0])
    np.testing.assert_allclose(now.errors, case.joint.errors(chain, chain.values), atol=1e-9)
    np.testing.assert_allclose(now.inverse_sd, 1 / case.joint.sd(chain))


def test_levels_and_biases(case):
    def put(chain, x):
        chain.trends.walks[:] += x[:3, None]
        chain.trends.bias[0] += x[3]

    def draw(noise):
        chain, old = deepcopy(case.chain), case.chain.trends
        trends.draw_levels(case.problem.trends, chain.cycle(), chain.trends, noise)
        assert chain.trends.bias[1] == 0
        return np.r_[(chain.trends.walks - old.walks)[:, -1], chain.trends.bias[0] - old.bias[0]]

    assert_draws(draw, 5, *case.normal(put, 4)[:2])


@pytest.mark.parametrize(
    ("volatility", "lags"), [("individual", 2), ("common", 2), ("common", 7)], ids=str
)
@pytest.mark.parametrize("i", range(3))
def test_an_equation_given_the_others(volatility, lags, i):
    """Seven lags make more regressors than dates."""
    case = Case(volatility, lags)
    prior, size = case.problem.coefficients, case.chain.coefficients.shape[1]
    sd = prior.sd_given(case.chain.tightness)

    def put(chain, x):
        chain.coefficients[i] = x

    def draw(noise):
        chain = deepcopy(case.chain)
        arguments = (now := chain.cycle()), prior.mean, sd, np.array([i]), noise[None]
        if volatility == "common":
            shared = np.where(prior.kinds[0] == OWN, sd[1], sd[0])
            spectrum = coefficients.shared_spectrum(now, shared)
            coefficients.draw_equations_together(*arguments, shared, *spectrum)
        else:
            coefficients.draw_equations(*arguments)
        np.testing.assert_allclose(now.errors, case.joint.errors(chain, chain.values), atol=1e-9)
        return chain.coefficients[i]

    assert_draws(draw, size + lags * (volatility == "common"), *case.normal(put, size)[:2])


@pytest.mark.parametrize("carry", [-0.8, -0.1, 0.6])
def test_outliers_noise_and_the_gain_with_it_integrated_out(case, carry):
    prior, state, dates = case.problem.outliers, case.chain.outliers, np.array([1, 2, 12, 19])
    state.wait[1], state.carry[1] = 0.1, carry
    state.wait[1, dates], state.noise[1, dates] = prior.cut[1, dates] + np.array([0.5, 2, 1, 3]), 0

    def put(chain, x):
        chain.outliers.noise[1, dates] = x

    sd, (band, free) = (
        prior.size[1, dates] * (state.wait[1, dates] - prior.cut[1, dates]),
        terms(case, [0, 1, 0]),
    )
    form = constrain(band, FIXED)
    gain, *ours = outliers.integrate_noise(form, free, dates + 2, sd, carry)
    *exact, integral = case.normal(put, 4)
    for pair in zip(ours, exact, strict=True):
        np.testing.assert_allclose(*pair, atol=1e-9)
    assert gain == pytest.approx(integral + np.sum(case.residuals(case.chain) ** 2) / 2)
