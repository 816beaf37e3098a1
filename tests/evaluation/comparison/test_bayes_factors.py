"""Bayes factors against marginal likelihoods from quadrature and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import fancast as fc
from fancast.models.masv import ma_density
from fancast.models.masv.ma_density import log_conditionals, log_invertible_mass, log_prior_ordinate
from tests.models.masv.dense import invertible, polynomial_matrix
from tests.montecarlo import FALSE_ALARM, assert_small
from tests.outside import outside

PAPER = fc.MASVPrior(scale="paper")
OPTIONS = {"tune": 100, "chains": 2, "sampler": "direct", "check": False, "log_likelihood": False}
VARIANCES = np.geomspace(0.15, 12, 40)


def series(values):
    return pd.Series(values, pd.period_range("2000Q1", periods=len(values), freq="Q"))


def simulated(ma, dates):
    return lfilter([1, *ma], [1], np.random.default_rng(0).normal(size=dates))


def legendre(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, np.log(weights)


def log_evidence(log_likelihood, order):
    """Integrate over the invertible MA terms, of order 2 at most, under their prior."""
    if order == 0:
        return log_likelihood(())
    nodes, weights = legendre(100 if order == 1 else 50)
    points = nodes[:, None]
    if order == 2:  # the triangle |psi1| < 1 + psi2, psi2 < 1
        points = np.array([(a * (1 + b), b) for b in nodes for a in nodes])
        weights = np.add.outer(weights + np.log1p(nodes), weights).ravel()
    weights = weights - (points**2).sum(axis=1) / 2
    logs = [log_likelihood(point) for point in points]
    return special.logsumexp(weights + logs) - special.logsumexp(weights)


def over_variance(dates, squares):
    """The log density of normal shocks, integrated over an inverse-gamma(10, 9) variance."""
    return -(10 + dates / 2) * np.log(9 + squares / 2)


def assert_matches(model, values, log_likelihood, bridged):
    exact = log_evidence(log_likelihood, model.ma) - log_evidence(log_likelihood, model.ma - 1)
    ours = fc.bayes_factor(model.fit(series(values), 2000, seed=1, **OPTIONS))
    assert bool(ours.extra_chains) == bridged
    assert ours.log10_se < 0.03
    assert_small((ours.log10 - exact / np.log(10)) / ours.log10_se)


@pytest.mark.parametrize(
    ("ma", "bridged"), [((-0.1,), False), ((0.8,), True), ((0.9, 0.0), False), ((1.3, 0.6), True)]
)
def test_pure_moving_average_matches_quadrature(ma, bridged):
    values = simulated(ma, 30)

    def log_likelihood(terms):
        shocks = np.linalg.solve(polynomial_matrix(terms, 30), values)
        return over_variance(30, shocks @ shocks)

    assert_matches(fc.MASV(None, len(ma), "constant", PAPER), values, log_likelihood, bridged)


def test_gaps_are_integrated_out():
    values = simulated([0.8], 36)
    values[[4, 5, 17, 30, 34, 35]] = np.nan
    seen = ~np.isnan(values)

    def log_likelihood(terms):
        mixing = polynomial_matrix(terms, 36)[seen]
        squares = values[seen] @ np.linalg.solve(mixing @ mixing.T, values[seen])
        return over_variance(30, squares) - np.linalg.slogdet(mixing @ mixing.T)[1] / 2

    assert_matches(fc.MASV(None, 1, "constant", PAPER), values, log_likelihood, True)


def test_student_errors_match_quadrature():
    noise = np.random.default_rng(0).normal(size=30)
    noise[12] = 9.0
    values, excess = lfilter([1, 0.5], [1], noise), np.geomspace(0.01, 100, 40)[:, None]
    prior = 2 * np.log(excess) - excess / 4 - 10 * np.log(VARIANCES) - 9 / VARIANCES

    def log_likelihood(terms):
        shocks = np.linalg.solve(polynomial_matrix(terms, 30), values)[:, None, None]
        logs = stats.t.logpdf(shocks, 2 + excess, scale=VARIANCES**0.5)
        return special.logsumexp(prior + logs.sum(axis=0))

    assert_matches(
        fc.MASV(None, 1, "constant", PAPER, errors="student"), values, log_likelihood, True
    )


@pytest.mark.parametrize("ma", [(-0.5, -0.5), (0.4, 0.3)], ids=["unit root", "regular"])
def test_each_conditional_density_has_unit_area_however_narrow(ma):
    fit = fc.MASV(None, 2, "constant").fit(series(simulated(ma, 1000)), 100, seed=1, **OPTIONS)
    posterior = fit.posterior.isel(draw=slice(None, None, 20))
    points = posterior["ma"].values[..., 1].mean() + np.linspace(-0.3, 0.3, 12_001)
    densities = np.exp(log_conditionals(fit.bound, posterior, 2, points))
    step = points[1] - points[0]  # the sum can miss half a cell at a cut
    error = np.abs(densities.sum(axis=-1) * step - 1)
    assert (error < 1e-4 + densities.max(axis=-1) * step / 2).all()


def test_trend_model_matches_quadrature():
    values, steps = 2 + simulated([0.7], 30), np.geomspace(0.004, 0.3, 20)
    elapsed = np.minimum.outer(np.arange(30), np.arange(30))
    prior = np.add.outer(
        -10 * np.log(steps) - 0.18 / steps, -10 * np.log(VARIANCES) - 9 / VARIANCES
    )

    def log_likelihood(terms):
        inverse = np.linalg.inv(polynomial_matrix(terms, 30))
        roots, vectors = np.linalg.eigh(inverse @ (5 + steps[:, None, None] * elapsed) @ inverse.T)
        variances = roots[:, None] + VARIANCES[:, None]
        squares = (inverse @ values @ vectors)[:, None] ** 2
        return special.logsumexp(prior - (np.log(variances) + squares / variances).sum(-1) / 2)

    assert_matches(fc.MASV(fc.Trend(), 1, "constant", PAPER), values, log_likelihood, True)


def test_autoregression_matches_quadrature_where_stationarity_binds():
    values = lfilter([1], [1, -1.05], 0.5 + simulated([0.3], 26))
    variables = np.column_stack([values[1:], np.ones(25), values[:-1]])

    def log_likelihood(terms):
        y, *columns = np.linalg.solve(polynomial_matrix(terms, 25), variables).T
        x = np.array(columns)
        covariance = np.linalg.inv(x @ x.T / VARIANCES[:, None, None] + np.eye(2) / 5)
        mean = covariance @ (x @ y) / VARIANCES[:, None]
        logs = np.linalg.slogdet(covariance)[1] / 2 - (10 + 25 / 2) * np.log(VARIANCES)
        logs -= (9 + (y @ y - mean @ (x @ y)) / 2) / VARIANCES
        slope = stats.norm(mean[:, 1], covariance[:, 1, 1] ** 0.5)
        return special.logsumexp(logs, b=slope.cdf(1) - slope.cdf(-1))

    model = fc.MASV(fc.AR(1), 1, "constant", PAPER)
    assert np.linalg.lstsq(variables[:, 1:], values[1:])[0][1] > 1
    exact = (log_evidence(log_likelihood, 1) - log_evidence(log_likelihood, 0)) / np.log(10)
    ours = fc.bayes_factor(model.fit(series(values), 2000, seed=1, **OPTIONS))
    assert_small((ours.log10 - exact) / ours.log10_se)


@pytest.mark.parametrize(
    ("order", "variance"), [(1, 1.0), (2, 1.0), (3, 1.0), (4, 0.3), (6, 0.05), (6, 1.0)]
)
def test_prior_mass_of_the_invertible_region_matches_eigenvalues(order, variance):
    inside = invertible(np.random.default_rng(0).normal(0, variance**0.5, (40_000, order)))
    ours = log_invertible_mass(order, variance)
    assert ours.error < 0.01
    assert_small((np.exp(ours.value) - inside.mean()) / stats.sem(inside))


def test_flat_prior_on_the_triangle_has_ordinate_one_half():
    assert np.exp(log_prior_ordinate(2, 1e6).value) == pytest.approx(0.5, rel=1e-4)


def assert_errors_are_honest(factors):
    values, errors = np.array([(factor.log10, factor.log10_se) for factor in factors]).T
    distance = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    assert FALSE_ALARM / 2 < stats.chi2.cdf(distance, len(values) - 1) < 1 - FALSE_ALARM / 2


def test_seeds_agree_within_the_stated_error(us):
    fits = (fc.preset("UC-MA").fit(us["inflation"], 300, seed=seed, **OPTIONS) for seed in range(8))
    assert_errors_are_honest(map(fc.bayes_factor, fits))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["UC-MA", "UCSV-MA", "AR(1)-MA", "AR(2)-MA"])
def test_seeds_agree_on_the_papers_data(name):
    data = fc.read(outside("data/us_cpi_inflation_chan.csv"))
    fits = (fc.preset(name).fit(data, 700, seed=seed, thin=1, **OPTIONS) for seed in range(8))
    assert_errors_are_honest(map(fc.bayes_factor, fits))


@pytest.mark.parametrize("lag", [1, 2])
def test_smoothed_density_matches_the_draws(us, lag):
    fit = fc.MASV(fc.AR(1), 2).fit(us["inflation"], 500, seed=1, **OPTIONS)
    density, draws = fit.ma_density(lag), fit.posterior["ma"].sel(ma_lag=lag).values.ravel()
    x = density.index.to_numpy()
    cumulative = (density.cumsum() - density / 2).to_numpy() * (x[1] - x[0])
    assert cumulative[-1] == pytest.approx(1, abs=0.005)
    assert stats.kstest(np.interp(draws[::4], x, cumulative), "uniform").pvalue > FALSE_ALARM


def test_one_fit_has_one_answer_and_other_fits_are_refused(us):
    fit = fc.MASV(None, 1, "constant").fit(us["inflation"], 50, seed=1, **OPTIONS)
    assert fc.bayes_factor(fit) == fc.bayes_factor(fit, "ma") != fc.bayes_factor(fit, seed=1)
    with pytest.raises(fc.InputError, match="parameter must be one of 'ma'"):
        fc.bayes_factor(fit, "ar")
    with pytest.raises(fc.InputError, match="needs the fit of an fc.MASV"):
        fc.bayes_factor(fit.model)
    with pytest.raises(fc.InputError, match="more draws"):
        fc.bayes_factor(fit.model.fit(us["inflation"], 5, seed=1, **OPTIONS))


@pytest.mark.parametrize("name", ["UC-MA", "UCSV-MA", "AR(2)-MA"])
def test_a_bridges_chains_hold_the_term_at_each_rung(name, us, monkeypatch):
    bound, rng, seen = (
        fc.preset(name)._as_given().bind(us[["inflation"]]),
        np.random.default_rng(0),
        set(),
    )

    def conditional(problem, state, last, near):
        seen.add((state.ma[last], near[1]))
        return rng.normal(size=3)

    monkeypatch.setattr(ma_density, "ma_log_conditional", conditional)
    ma_density._log_rise(bound, bound.start(rng, 0).state, np.array([0.0, 0.2]), 20, rng)
    assert seen == {(0.0, 0.0), (0.2, 0.2)}
