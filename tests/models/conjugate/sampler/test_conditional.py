"""The rotated algebra against textbook formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fancast as fc
from fancast.models.conjugate.hyperprior import beta_from, gamma_from
from fancast.models.conjugate.leave_one_out import LeftOut
from fancast.models.conjugate.problem import PriorRoot
from fancast.models.conjugate.sampler.conditional import draw_impact
from fancast.models.conjugate.sampler.proposal import Proposal
from fancast.models.conjugate.sampler.rotation import is_lasting, rotate
from tests.models.conjugate.dense import CASES, Dense, explicit, simulated
from tests.montecarlo import FALSE_ALARM, assert_same_distribution


def started(name):
    bound = CASES[name][0]._as_given().bind(CASES[name][1])
    chain = bound.start(np.random.default_rng(0), 0)
    return bound, chain, Dense(*CASES[name]), bound.draw(chain), bound.completed(chain)


def test_the_cases_cover_both_ways_with_gaps():
    assert [is_lasting(started(name)[0].problem) for name in ("messy", "many gaps")] == [1, 0]


@pytest.mark.parametrize("name", CASES)
def test_evidence_and_likelihood(name):
    bound, chain, dense, draw, y = started(name)
    units = bound.problem.dates * np.log(bound.problem.scale).sum()
    assert chain.conditional.log_evidence() - units == pytest.approx(dense.log_evidence(draw, y))
    before, after = dense.before_the_data(draw), dense.after_the_data(draw, y)
    prior, posterior = (
        stats.invwishart(law.dof, law.scale).logpdf(draw["covariance"]) for law in (before, after)
    )
    given_covariance = dense.log_evidence(draw, y) + posterior - prior
    assert chain.conditional.log_likelihood(chain.impact) - units == pytest.approx(given_covariance)


@pytest.mark.parametrize("name", CASES)
def test_draws_map_noise_to_the_posterior(name):
    bound, chain, dense, draw, y = started(name)
    law, given = dense.after_the_data(draw, y), chain.conditional
    np.testing.assert_allclose(bound.covariance(given.scatter_factor), law.scale, 1e-7)
    assert given.dof == law.dof

    def coefficients(noise):
        return bound.coefficients(given.deviations(chain.impact, noise.reshape(law.mean.shape)))

    mean = coefficients(np.zeros(law.mean.size))
    np.testing.assert_allclose(mean, law.mean.T, 1e-6, 1e-9)
    root = np.array([(coefficients(unit) - mean).ravel() for unit in np.eye(mean.size)])
    expected = np.kron(draw["covariance"], np.linalg.inv(law.precision))
    sds = np.outer(*[np.sqrt(expected.diagonal())] * 2)
    np.testing.assert_allclose(root.T @ root / sds, expected / sds, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_the_priors_root(name):
    bound, chain, dense, draw, _ = started(name)
    problem, law = bound.problem, dense.before_the_data(draw)
    root, eye = PriorRoot(problem, chain.conditional.values), np.eye(len(problem.sd))
    rows = root.coloured(eye) / problem.sizes
    np.testing.assert_allclose(rows @ law.precision @ rows.T, eye, atol=1e-7)
    assert root.log_volume() == pytest.approx(np.linalg.slogdet(root.coloured(eye))[1])
    np.testing.assert_allclose(root.whitened(root.coloured(eye)), eye, atol=1e-8)
    np.testing.assert_allclose(bound.coefficients(0 * problem.mean), law.mean.T, atol=1e-7)


def left_out_law(dense, draw, y, date, seen):
    law, multiple = dense.after_the_data(draw, y, date), dense.multiples(draw)[date]
    x, dof = dense.regression(y)[1][date], law.dof - len(seen) + 1
    shape = law.scale * (multiple**2 + x @ np.linalg.solve(law.precision, x)) / dof
    return stats.multivariate_t((x @ law.mean)[seen], shape[seen][:, seen], dof)


@pytest.mark.parametrize("name", CASES)
def test_left_out_densities_are_those_of_refitting(name):
    bound, chain, dense, draw, y = started(name)
    seen = bound.observed.notna().to_numpy()
    expected = np.full(len(seen), np.nan)
    for date in np.flatnonzero(np.isfinite(dense.multiples(draw))):
        law = left_out_law(dense, draw, y, date, seen[date])
        expected[date] = law.logpdf(y[dense.lags + date, seen[date]])
    np.testing.assert_allclose(LeftOut(seen).log_densities(chain), expected, 1e-7)


def test_left_out_draws_have_those_densities():
    (bound, chain, dense, draw, y), rng = started("messy"), np.random.default_rng(0)
    left_out, dates = LeftOut(bound.observed.notna().to_numpy()), [0, 10, 22]
    ours = np.array([left_out.draw(rng, chain)[dates] for _ in range(3000)])
    laws = [left_out_law(dense, draw, y, date, np.ones(3, bool)) for date in dates]
    theirs = np.stack([law.rvs(3000, random_state=rng) for law in laws], axis=1)

    def summary(values):
        heights = [law.logpdf(values[:, at]) for at, law in enumerate(laws)]
        return np.column_stack([values.reshape(3000, -1), *heights])[None]

    assert_same_distribution(summary(ours), summary(theirs))


def test_covariances_are_inverse_wishart():
    rng, factor = np.random.default_rng(0), np.array([[1, 0, 0], [2, 1, 0], [-1, 0.5, 3.0]])
    impacts = np.array([draw_impact(rng, factor, 5) for _ in range(4000)])
    assert not np.triu(impacts, 1).any()
    theirs = stats.invwishart.rvs(5, factor @ factor.T, 4000, rng)
    assert_same_distribution(*(x.reshape(1, 4000, -1) for x in (impacts @ impacts.mT, theirs)))


def test_proposals_have_their_density():
    proposal, rng = Proposal(np.array([2.0]), np.array([[0.01]])), np.random.default_rng(0)
    grid = np.linspace(-40, 44, 20001)
    mass = np.cumsum(np.exp([proposal.log_density(np.array([x])) for x in grid]))
    draws = [proposal.draw(rng)[0] for _ in range(20000)]
    shares = np.interp(draws, grid + (grid[1] - grid[0]) / 2, mass / mass[-1])
    assert stats.kstest(shares, "uniform").pvalue > FALSE_ALARM


def test_hyperpriors_have_their_modes_and_sds():
    (shape, rate), (first, second) = gamma_from(0.2, 0.4), beta_from(0.8, 0.2)
    assert ((shape - 1) / rate, stats.gamma(shape, scale=1 / rate).std()) == pytest.approx(
        (0.2, 0.4)
    )
    beta = (first - 1) / (first + second - 2), stats.beta(first, second).std()
    assert beta == pytest.approx((0.8, 0.2))


def test_the_rotation_does_not_depend_on_lapacks_choices(monkeypatch):
    problem, svd = started("more lags than dates")[0].problem, np.linalg.svd

    def another(matrix, **options):
        left, singular, axes = svd(matrix, **options)
        turn = stats.ortho_group.rvs(len(axes) - len(singular), random_state=0)
        return -left, singular, np.vstack([-axes[: len(singular)], turn @ axes[len(singular) :]])

    usual = rotate(problem, problem.series)
    monkeypatch.setattr(np.linalg, "svd", another)
    for one, other in zip(usual, rotate(problem, problem.series), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


def test_series_far_from_zero_lose_little_to_rounding():
    """Without dummy sums, moving the origin matters only through the constant's vague prior."""
    data, logs = simulated(rows=80), []
    for moved in (data, data + 1e4 * data.diff().std()):
        prior = explicit(moved, sum_of_coefficients=None, constant_variance=1e12)
        chain = (
            fc.ConjugateVAR(4, replace(prior, tightness=0.01))._as_given().bind(moved).bare_chain()
        )
        logs.append(chain.given(np.log([0.01, 1.0])).log_evidence())
    assert logs[0] == pytest.approx(logs[1], abs=1e-6)
