"""The distribution of identified shocks, against closed forms and brute force."""

import numpy as np
import pytest

from fancast.models.shocks import importance
from fancast.models.shocks.problem import Problem
from fancast.models.shocks.restrictions import read_restrictions
from tests.models.shocks import known
from tests.montecarlo import assert_same_distribution, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

LAGS = np.array(
    [
        [[0.5, 0.3, 0.0, 0.1, 0.0, 0.1], [-0.4, 0.4, 0.2, 0.0, 0.2, 0.0], [0.1, 0.5, 0.3, 0, 0, 0]],
        [
            [0.1, -0.3, 0.2, 0.0, 0.1, 0.0],
            [0.2, 0.1, -0.5, 0.1, 0.0, 0.0],
            [0.4, 0, 0.2, 0, 0, 0.2],
        ],
    ]
)
COVARIANCES = np.array(
    [[[1, 0.7, 0.5], [0.7, 1, 0.8], [0.5, 0.8, 1]], [[2, -1, 0], [-1, 2, 1], [0, 1, 9]]]
)


@pytest.fixture(scope="module")
def two_vars():
    """Half of the draws are one VAR in three variables, and half another."""
    data = known.frame(np.random.default_rng(0).normal(size=(60, 3)))
    return known.fit_of(data, LAGS, COVARIANCES, 4000)


def statistics(impact, second):
    """Of (..., n, named shock) impacts, and whether they are the second VAR's."""
    flat = impact.reshape(*impact.shape[:-2], -1)
    return np.concatenate([flat, flat**2, second[..., None]], axis=-1)


def statistics_of(fit):
    second = fit.posterior["covariance"].values[..., 0, 0] == COVARIANCES[1, 0, 0]
    return statistics(fit.impulse_responses(0).values[:, :, 0], second)


def test_signs_in_two_variables_give_a_uniform_angle_and_weigh_each_draw_by_its_arc():
    """Baumeister and Hamilton (2015). With correlation sin(r), demand's impact is
    (cos t, sin(t + r)) and supply's (sin t, -cos(t + r)). Both t and t + r are in (0, pi / 2).
    """
    rng, tilts = np.random.default_rng(1), np.array([-0.9, 0.3])
    covariances = [[[1, np.sin(r)], [np.sin(r), 1]] for r in tilts]
    fit = known.fit_of(
        known.frame(rng.normal(size=(40, 2))), np.zeros((2, 2, 2)), covariances, 4000
    )
    signs = {"demand": {"a": "+", "b": "+"}, "supply": {"a": "+", "b": "-"}}
    named = fit.identify(signs, seed=1)
    low, high = np.maximum(0, -tilts), np.minimum(np.pi / 2, np.pi / 2 - tilts)
    kind = rng.choice(2, 20_000, p=(high - low) / np.sum(high - low))
    t, r = rng.uniform(low[kind], high[kind]), tilts[kind]
    exact = np.stack([np.cos(t), np.sin(t), np.sin(t + r), -np.cos(t + r)], axis=-1)
    assert_same_distribution(named.impulse_responses(0).values.reshape(1, -1, 4), exact[None])

    record, shares = named.identification, (high - low) / np.pi  # each column may be turned
    error = np.sqrt(np.mean(shares * (1 - shares)) / (4000 * record.tries))
    assert_small((record.acceptance - shares.mean()) / error)
    assert record.restrictions.prod() == pytest.approx(record.acceptance)
    assert record.effective_draws < 4000 * shares.mean() ** 2 / np.mean(shares**2)


def structural(lags, impact):
    """The entries of A[0], A[1], ... as one vector."""
    inverse = np.linalg.inv(impact)
    return np.concatenate([inverse, inverse @ lags], axis=-1).reshape(len(impact), -1)


def reduced(points):
    matrices = points.reshape(len(points), 3, -1)
    impact = np.linalg.inv(matrices[..., :3])
    return impact @ matrices[..., 3:], impact


@pytest.mark.parametrize("free", [False, True], ids=["exactly identified", "set identified"])
def test_zero_weights_are_the_volume_element_of_arias_rubio_ramirez_and_waggoner(two_vars, free):
    """Their algorithm 3, with numerical derivatives of the map to (B, Sigma, w[1], w[2], w[3])."""
    zeros, lasting = {"one": {"c": 1}, "two": {"b": 3}}, {"two": ["a"]}
    if free:
        zeros, lasting = {"two": {"b": 3}}, {"one": ["a"]}
    bound, posterior = two_vars.bound, two_vars.posterior.isel(draw=slice(4))
    restrictions = read_restrictions(bound, zeros=zeros, long_run=lasting, cumulative="b")
    problem, rng = Problem(bound, restrictions, posterior), np.random.default_rng(1)
    pool, _ = importance.weighted_rotations(rng, problem, posterior, 4, standardise=False)
    two, one = (
        pool.rotations.reshape(16, 2, 3)[:, restrictions.shocks.index(s)] for s in ("two", "one")
    )
    kind, filler = np.arange(16) // 4 % 2, np.tile(rng.normal(size=(3, 3)), (16, 1, 1))
    rotations, owners = np.stack([two, one, np.cross(two, one)], axis=-1), np.array([0, 0, 1])
    owners = owners[1:] if free else owners
    points = structural(LAGS[kind], np.linalg.cholesky(COVARIANCES)[kind] @ rotations)

    def rows(lags, impact):
        paths = known.responses(lags, impact, 4)
        total = np.linalg.solve(np.eye(3) - lags[..., :3] - lags[..., 3:], impact)
        every = np.stack([paths[:, :, 1].sum(axis=1), total[:, 0], paths[:, 1, 2]], axis=1)
        return every[:, : len(owners)]

    def restricted(points):
        return rows(*reduced(points))[:, np.arange(len(owners)), owners]

    def coordinates(points):
        lags, impact = reduced(points)
        root = np.linalg.cholesky(covariance := impact @ impact.mT)
        columns, own = np.linalg.solve(root, impact).mT, rows(lags, root)
        parts = [lags.reshape(16, -1), covariance.reshape(16, -1)]
        for j in range(3):
            taken = np.concatenate([columns[:, :j], own[:, owners == j]], axis=1)
            basis, triangle = np.linalg.qr(np.concatenate([taken, filler], axis=1)[:, :3].mT)
            basis = basis * np.sign(np.linalg.diagonal(triangle))[:, None]
            parts.append((columns[:, j, None] @ basis)[:, 0, taken.shape[1] :])
        return np.hstack(parts)

    np.testing.assert_allclose(restricted(points), 0, atol=1e-12)
    tangents = np.linalg.svd(known.jacobian(restricted, points))[2][:, len(owners) :].mT
    moved = known.jacobian(coordinates, points) @ tangents
    regressors, determinant = 6, np.linalg.slogdet(points.reshape(16, 3, -1)[..., :3])[1]
    theirs = -(2 * 3 + regressors + 1) * determinant - np.linalg.slogdet(moved.mT @ moved)[1] / 2
    assert np.ptp(theirs) > 0.1
    assert np.ptp(pool.log_weights.ravel() - theirs) < 1e-6


def test_zeros_give_the_unrestricted_vars_that_lie_near_them(two_vars, monkeypatch):
    """Keep uniform rotations whose A is within a small distance of the surface of zeros."""
    rng = np.random.default_rng(2)
    first = known.directions(rng.normal(size=(4_000_000, 3)))
    first = first[np.abs(first[:, 0]) < 0.06]  # this and `close` only save work
    kind = rng.integers(2, size=len(first))
    impact = np.linalg.cholesky(COVARIANCES)[kind] @ known.rotations(rng, first)
    impact *= np.sign(impact[:, 2:])

    def restricted(points):
        lags, impact = reduced(points)
        return np.stack([impact[:, 0, 0], (lags[..., :3] @ impact)[:, 1, 1]], axis=-1)

    points = structural(LAGS[kind], impact)
    close = np.flatnonzero((np.abs(restricted(points)) < 0.06).all(axis=-1))
    gap, slopes = restricted(points[close]), known.jacobian(restricted, points[close])
    move = (np.linalg.pinv(slopes) @ gap[..., None])[..., 0]
    near = np.linalg.norm(move, axis=-1) < 0.01
    assert np.abs(gap[near]).max() < 0.05
    expected = statistics(impact[close[near], :, :2], kind[close[near]])
    varies = ~np.isin(np.arange(13), [0, 6])  # the zero itself, and its square

    def gaps(zeros):
        signs = {"one": {"c": "+"}, "two": {"c": "+"}}
        if next(iter(zeros)) == "two":
            signs = dict(reversed(signs.items()))
        named = two_vars.identify(signs, zeros=zeros, standardise=False, seed=1)
        impact = named.impulse_responses(0, ["one", "two"]).values[:, :, 0]
        ours = statistics(impact, statistics_of(named)[..., -1])[..., varies]
        return known.weighted_gaps(ours, expected[:, varies], np.ones(len(expected)))

    zeros = {"one": ["a"], "two": {"b": 1}}
    assert_small([gaps(zeros), gaps(dict(reversed(zeros.items())))])
    monkeypatch.setattr(importance, "_log_weights", lambda *a: np.zeros(a[3].log_volumes.shape))
    with pytest.raises(AssertionError):
        assert_small(gaps(zeros))


def test_by_default_zeros_do_not_depend_on_the_units(two_vars):
    units = np.array([1e-3, 1, 1e4])
    lags, covariances = (
        LAGS * units[:, None] / np.tile(units, 2),
        COVARIANCES * np.outer(units, units),
    )
    other = known.fit_of(two_vars.data * units, lags, covariances, 4000)
    wanted = {"signs": {"one": {"c": "+"}}, "zeros": {"one": {"a": 1}}, "seed": 1}
    first, second = (fit.identify(**wanted).impulse_responses(2) for fit in (two_vars, other))
    np.testing.assert_allclose(first, second / units[:, None], atol=1e-9)


def test_a_narrative_in_two_variables_has_its_closed_form():
    """With impacts cos t and sin t on a, the first shock is the larger cause with chance
    1 - 2 |t| / pi, and the density of t is one over that wherever the data agree."""
    rng = np.random.default_rng(3)
    data = known.frame(rng.normal(size=(40, 2)))
    data.loc["1901-01"] = 1.0, 1.5
    fit = known.fit_of(data, np.zeros((1, 2, 2)), np.eye(2)[None], 4000)
    story = {"sign": "+", "variable": "a", "contribution": "largest"}
    named = fit.identify({"one": {"a": "+"}}, narrative={"one": {"1901-01": story}}, seed=1)
    t = rng.uniform(-np.pi / 2, np.pi / 2, 100_000)
    own = np.cos(t) * (np.cos(t) + 1.5 * np.sin(t))
    t = t[(own > 0) & (own > np.abs(1 - own))]
    impact = named.impulse_responses(0).values[:, :, 0, :, 0]
    angle = np.arctan2(impact[..., 1:], impact[..., :1])
    assert_small(known.weighted_gaps(angle, t[:, None], 1 / (1 - 2 * np.abs(t) / np.pi)))
    assert abs(known.weighted_gaps(angle, t[:, None], np.ones(len(t)))) > 6


def test_narratives_over_spans_agree_with_brute_force_and_need_their_weights(two_vars, monkeypatch):
    rng, size, values = np.random.default_rng(4), 60_000, two_vars.data.to_numpy()
    kind, first = rng.integers(2, size=size), known.directions(rng.normal(size=(size, 3)))
    impact = np.linalg.cholesky(COVARIANCES)[kind] @ known.rotations(rng, first)
    impact *= np.sign(impact[:, :1])
    rows = np.array([12, 13, 30])
    errors = values[rows] - np.hstack([values[rows - 1], values[rows - 2]]) @ LAGS.mT
    paths = known.responses(LAGS[kind], impact, 2)

    def holds(paths, shocks):
        """`paths` is (step, variable, shock, case) and `shocks` (date, shock, case)."""
        span = np.abs(paths[1, 1] * shocks[0] + paths[0, 1] * shocks[1])
        same, later = np.abs(paths[0, 2] * shocks[1]), np.abs(paths[0, 0] * shocks[2])
        return (
            (shocks[0, 0] > 0)
            & (span[0] > span[1] + span[2])
            & (same[1] < np.minimum(same[0], same[2]))
            & (later[1] > np.maximum(later[0], later[2]))
        )

    actual = errors[kind] @ np.linalg.inv(impact).mT
    kept = np.flatnonzero(holds(np.moveaxis(paths, 0, -1), np.moveaxis(actual, 0, -1)))[:2500]
    fresh = rng.normal(size=(3, 3, 20_000))
    chances = np.array([holds(paths[at, ..., None], fresh).mean() for at in kept])
    expected = statistics(impact[kept, :, :2], kind[kept])
    narrative = {
        "one": {
            "1901-01": {"until": "1901-02", "variable": "b", "contribution": "overwhelming"},
            two_vars.data.index[12]: "+",
        },
        "two": {
            "1901-02": {"variable": "c", "contribution": "smallest"},
            "1902-07": {"variable": "a", "contribution": "largest"},
        },
    }

    def gaps():
        named = two_vars.identify(
            {"one": {"a": "+"}, "two": {"a": "+"}}, narrative=narrative, seed=1
        )
        return known.weighted_gaps(statistics_of(named), expected, 1 / chances)

    assert_small(gaps())
    monkeypatch.setattr(importance, "narrative_log_weights", lambda *_: 0.0)
    with pytest.raises(AssertionError):
        assert_small(gaps())


def test_zero_weights_count_only_what_a_foreign_block_leaves_free(two_vars, monkeypatch):
    """The gradient of the zero in those entries of A, over its gradient in the rotation's angle."""
    bound, posterior = two_vars.bound, two_vars.posterior.isel(draw=slice(2))
    monkeypatch.setattr(bound, "foreign", ["a"])
    restrictions = read_restrictions(bound, zeros={"b": {"c": [2]}})
    problem, rng = Problem(bound, restrictions, posterior), np.random.default_rng(1)
    pool, _ = importance.weighted_rotations(rng, problem, posterior, 1, standardise=False)
    foreign, named = np.eye(3)[[0, 0]], pool.rotations[0, :, 0, 0]
    rotations = np.stack([foreign, named, np.cross(foreign, named)], axis=-1)
    impact = np.linalg.cholesky(COVARIANCES) @ rotations
    gradients = known.jacobian(
        lambda points: known.responses(*reduced(points), 3)[:, 2, 2, [1]], structural(LAGS, impact)
    ).reshape(2, 3, -1, 3)
    gradients[:, 0, :, 1:] = 0
    turning = known.responses(LAGS, impact, 3)[:, 2, 2, 2]
    expected = np.log(np.linalg.norm(gradients.reshape(2, -1), axis=1) / np.abs(turning))
    np.testing.assert_allclose(np.diff(pool.log_weights[0, :, 0]), np.diff(expected), atol=1e-6)
