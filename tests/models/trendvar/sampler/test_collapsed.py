"""The densities that have months and trends integrated out, against dense algebra and scipy."""

from copy import deepcopy

import numpy as np
import pytest
from scipy import linalg, stats

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.models.trendvar.problem import CROSS
from fancast.models.trendvar.sampler import collapsed, coordinates, groups, mode_jumps
from fancast.models.trendvar.sampler.coupled import draw_paths
from tests.models.trendvar.mixed import mixed_frame
from tests.models.trendvar.sampler.test_conditionals import affine
from tests.models.trendvar.sampler.test_months import MixedCase

FORMS = [
    ("growth", 2, "individual", 6),
    ("growth", 5, "common", 6),
    ("mean", 1, "individual", 6),
    ("last", 4, "individual", 6),
    ("sum", 3, "individual", 2),
]


@pytest.fixture(params=FORMS, ids=str)
def case(request, monkeypatch):
    """The last form is treated as one of many series, with room for a single trend."""
    *form, few = request.param
    monkeypatch.setattr(groups, "_FEW", few)
    monkeypatch.setattr(groups, "_WIDEST", 40 if few > 2 else 8)
    return rounded(MixedCase(*form))


def rounded(case):
    """As if every series stood still for a while. No simulated one does."""
    case.chain.scaling.rounding[:, 5:15] = 0.3
    return case


def rounding_density(case):
    chain = case.chain
    squares = chain.scaling.rounding / case.joint.sd(chain) ** 2
    return -chain.precision.diagonal() @ squares.sum(axis=1) / 2


def evaluate(chain, point=None):
    """The position, its terms, and what `log_density` gives."""
    (group, _), now = chain.group, chain.parameters()
    given = collapsed.Given(chain.cycle(), chain.scaling, now, chain.problem.trends, chain.trends)
    here, first = coordinates.locate(group.layout, now)
    point = here if point is None else point
    terms = coordinates.terms_at(group.layout, now, first, point)
    fixed = collapsed.fixed_density(group, given)
    return point, terms, *collapsed.log_density(group, given, fixed, point, terms)


def direction(rng, chain):
    """In which each path still sums to 0."""
    (group, tuning), dates = chain.group, chain.log_variance.shape[1]
    paths = rng.normal(size=(len(group.layout.processes), dates))
    return np.r_[rng.normal(size=len(tuning.scale)), (paths.T - paths.mean(axis=1)).T.ravel()]


def conditional(case):
    """Of the changes in the walks and the free months, and the map from those to the paths."""
    walks, rows = case.chain.group[0].layout.walks, case.chain.values.shape[1]
    size = len(walks) * rows

    def put(chain, x):
        chain.trends.walks[walks] += x[:size].reshape(-1, rows)
        case.put(chain, x[size:])

    return *case.normal(put, size + case.size), linalg.block_diag(np.eye(size), case.free)


def volatility_log_prior(chain):
    total = 0.0
    for path, ar1 in zip(chain.log_variance, chain.sv_parameters, strict=True):
        memory, sd = np.exp(ar1)
        covariance = sd**2 * linalg.toeplitz(np.exp(-np.arange(len(path)) / memory))
        total += stats.multivariate_normal.logpdf(path, cov=covariance)
        total += stats.norm.logpdf(ar1[1], *chain.problem.covariance.ar1[1])
    return total


def log_density(case):
    """Of the chain's position. The Jacobian of the precision is taken by differences."""
    chain, problem, layout = case.chain, case.problem, case.chain.group[0].layout
    (dof, scale, _), (count, rows) = problem.covariance, chain.values.shape
    dates, prior = rows - problem.lags, problem.coefficients
    total = conditional(case)[2] + volatility_log_prior(chain) + rounding_density(case)
    total += dates * np.linalg.slogdet(chain.precision)[1] / 2
    total -= np.broadcast_to(chain.log_variance, (count, dates)).sum() / 2
    total += (dates - 1) * chain.sv_parameters[:, 1].sum()
    total += stats.norm.logpdf(np.log(chain.tightness), *prior.tightness.T).sum()
    total -= np.log(prior.sd_given(chain.tightness))[prior.kinds != CROSS].sum()
    log_sd = np.log(chain.trends.step_sd)
    total += np.sum(stats.norm.logpdf(log_sd, *problem.trends.step.T) - (rows - 1) * log_sd)
    total += stats.wishart.logpdf(chain.precision, dof, np.eye(count) / scale)
    gains = np.broadcast_to(np.exp(chain.log_variance.mean(axis=1) / 2), count)[layout.order]
    ordered, lower = chain.precision[np.ix_(layout.order, layout.order)], np.tril_indices(count)
    root = np.linalg.cholesky(ordered) / gains[:, None]

    def precision(change):
        step = np.zeros((count, count))
        step[lower] = 1e-7 * change
        factor = gains[:, None] * (root + step * np.where(np.eye(count), root, 1))
        return (factor @ factor.T)[lower]

    return total + np.linalg.slogdet(affine(precision, len(lower[0]))[1])[1]


def test_the_density_of_a_position_has_the_paths_integrated_out(case):
    chain, rng = case.chain, np.random.default_rng(1)
    (point, _, first, *_), exact = evaluate(chain), log_density(case)
    moved, terms, second, *_ = evaluate(chain, point + 0.05 * direction(rng, chain))
    coordinates.settle(chain.group[0].layout, chain.parameters(), moved, terms)
    np.testing.assert_allclose(evaluate(chain)[0], moved, atol=1e-12)
    assert second - first == pytest.approx(log_density(case) - exact, abs=1e-5)


def test_its_gradient_matches_differences(case):
    point, _, _, gradient, _ = evaluate(case.chain)
    along = direction(np.random.default_rng(1), case.chain)
    size = len(case.chain.group[1].scale)
    for way in [*np.eye(size, len(point)), along * (np.arange(len(point)) >= size)]:
        up, down = (evaluate(case.chain, point + step * way)[2] for step in (1e-3, -1e-3))
        assert (up - down) / 2e-3 == pytest.approx(gradient @ way, rel=1e-3, abs=1e-3)


def test_the_paths_are_drawn_from_their_joint_conditional(case):
    paths, (precision, linear, _, mapping) = evaluate(case.chain)[4], conditional(case)
    shape = paths.number, paths.rows
    mean, loadings = affine(lambda x: draw_paths(paths, x.reshape(shape)).ravel(), np.prod(shape))
    np.testing.assert_allclose(mean, mapping @ np.linalg.solve(precision, linear), atol=1e-5)
    covariance = mapping @ np.linalg.solve(precision, mapping.T)
    np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=1e-5)


@pytest.mark.parametrize("volatility", ["individual", "common"])
def test_a_mode_jump_is_weighed_with_the_noise_and_the_months_integrated_out(volatility):
    case, rng = rounded(MixedCase(volatility=volatility)), np.random.default_rng(2)
    chain, prior, misses = case.chain, case.problem.outliers, []
    for number in (0, 1, 3):
        dates = rng.choice(np.flatnonzero(prior.size[0]), number, replace=False)
        chain.outliers.wait[0], chain.outliers.noise[0] = 0.1, 0
        cycle, path = deepcopy(chain).cycle(), chain.log_variance[0]
        chain.outliers.wait[0, dates], chain.outliers.carry[0] = (
            prior.cut[0, dates] + 1,
            -rng.random(),
        )
        path += rng.normal(0, 0.3, len(path))

        def put(chain, x, dates=dates):
            chain.outliers.noise[0, dates] = x[: len(dates)]
            case.put(chain, x[len(dates) :])

        exact = case.normal(put, number + case.size)[2] + rounding_density(case)
        exact -= np.broadcast_to(chain.log_variance, prior.size.shape).sum() / 2
        state = chain.outliers.wait[0], chain.outliers.carry[0], path
        misses.append(mode_jumps.weigh(prior, cycle, chain.scaling, 0, case.basis, *state) - exact)
    assert np.ptp(misses) < 1e-8


def test_widening_a_path_is_undone_by_narrowing_it_and_has_its_jacobian():
    path, narrow, wide = np.random.default_rng(0).normal(size=30), [3.0, -0.3], [3.0, 0.4]
    moved, jacobian = mode_jumps.widen(path, np.array(narrow), wide[1], 0.2)
    np.testing.assert_allclose(mode_jumps.widen(moved, np.array(wide), narrow[1], 0.2)[0], path)
    mapping = affine(lambda x: mode_jumps.widen(x, np.array(narrow), wide[1], 0.2)[0], 30)[1]
    assert jacobian == pytest.approx(np.linalg.slogdet(mapping)[1])


def test_a_collapse_and_its_rebound_make_one_site_in_each_series():
    data = mixed_frame(2, 120, {"a": "growth"})
    data.loc["2005-06", "a"], data.loc["2005-09", "a"] = -40, 30
    data.loc["2005-04", "b"] += 30
    with collecting_warnings():
        bound = fc.TrendVAR(2, quarterly={"a": "growth"})._as_given().bind(data)
    sites, dates = mode_jumps.find_sites(bound.problem), bound.observed.index.astype(str)
    assert [(site.series, *dates[site.dates]) for site in sites] == [
        (0, "2005-04", "2005-01", "2005-07"),
        (1, "2005-04", "2005-05"),
    ]


@pytest.mark.parametrize(("error", "chance"), [(20.0, 1), (1e6, 0), (np.inf, 0), (np.nan, 0)])
def test_a_trajectory_is_given_up_where_rounding_spoils_the_density(monkeypatch, error, chance):
    chain, right, errors = MixedCase().chain, collapsed.log_density, iter([0.0])

    def spoilt(*arguments):
        density, *rest = right(*arguments)
        return density + next(errors, error), *rest

    (group, tuning), before = chain.group, chain.log_variance.copy()
    given = collapsed.Given(
        chain.cycle(), chain.scaling, chain.parameters(), chain.problem.trends, chain.trends
    )
    with monkeypatch.context() as patch:
        patch.setattr(collapsed, "log_density", spoilt)
        arguments = np.random.default_rng(0), group, given, tuning.scale, 0.05, 0.1
        assert collapsed.update_group.py_func(*arguments)[1] == chance
    assert (chain.log_variance != before).any() == chance
