"""Geweke's joint-distribution test of the whole sweep."""

import numpy as np
import pytest

from fancast.models.tvpvar.sampler import coefficients, diagonal, scale, sweep
from tests.models.tvpvar.joint import Joint
from tests.montecarlo import assert_small, critical_value, geweke_scores


def scores(joint, chains, length, cycles=None):
    if cycles is not None:
        joint.bound.cycles = cycles

    def transition(rng, chain, values):
        if joint.floors:
            chain.gaps = joint.gaps(values)
        joint.bound.sweep(rng, chain)
        return chain

    model = joint.draw_prior, joint.draw_data, transition, joint.statistics
    return geweke_scores(np.random.default_rng(joint.count), *model, chains, length)


@pytest.mark.parametrize(
    ("count", "lags", "stable", "chains"),
    [(1, 1, True, 900), (2, 1, False, 400), (2, 2, True, 400), (4, 2, True, 200)],
)
def test_sweep_keeps_the_joint_distribution(count, lags, stable, chains):
    assert_small(scores(Joint(count, lags, stable), chains, length=15))


@pytest.mark.parametrize(
    ("count", "lags", "drifting", "messy", "chains"),
    [
        (1, 1, True, False, 300),
        (4, 2, True, False, 200),
        (3, 2, False, True, 300),
        (3, 1, True, True, 300),
    ],
)
def test_so_do_drifting_covariances_gaps_and_student_errors(count, lags, drifting, messy, chains):
    joint = Joint(count, lags, True, drifting, messy, drift=0.3)
    assert_small(scores(joint, chains, length=15, cycles=1))


@pytest.mark.parametrize(
    "options",
    [
        {"exog": 2, "messy": True},
        {"spread": 1.5},
        pytest.param({"exog": 1, "spread": 1.5, "drifting": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_so_do_exogenous_columns_and_an_estimated_scale(options):
    assert_small(scores(Joint(2, 1, True, drift=0.3, **options), 300, length=10, cycles=1))


def test_the_scales_own_move_keeps_it_and_needs_its_prior(monkeypatch):
    """With only two coefficients, Q says little, and the prior matters."""
    joint = Joint(1, 1, True, spread=0.5)
    monkeypatch.setattr(joint.bound, "blocks", joint.bound.conditionals)
    assert_small(scores(joint, 200, length=10))

    def flat(rng, problem, *state):
        return scale.update_log_scale(rng, problem._replace(drift_spread=1e3), *state)

    monkeypatch.setattr(sweep, "update_log_scale", flat)
    planted = scores(joint, 200, length=10)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.parametrize("alone", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("form", "spread"),
    [
        ("diagonal", 1.0),
        ("shrinkage", 1.0),
        pytest.param("shrinkage", None, marks=pytest.mark.slow),
    ],
)
def test_so_does_a_diagonal_drift(form, spread, alone, monkeypatch):
    """With `alone`, the conditionals have no NUTS to hide behind."""
    joint = Joint(1, 2, True, drift=0.3, form=form, spread=spread)
    if alone:
        monkeypatch.setattr(joint.bound, "blocks", joint.bound.conditionals)
    assert_small(scores(joint, 250 if alone else 500, length=10, cycles=1))


def test_a_horseshoe_without_its_local_scales_is_caught(monkeypatch):
    def conjugate(rng, prior, *state):
        return diagonal.draw_diagonal(rng, prior._replace(dof=1.0), *state)

    monkeypatch.setattr(sweep, "draw_diagonal", conjugate)
    planted = scores(Joint(1, 2, True, drift=0.3, form="shrinkage"), 250, length=10, cycles=1)
    assert np.abs(planted).max() > critical_value(len(planted))


def floored(messy):
    """About half of the first series is censored. A chain's own gaps follow its data."""
    joint = Joint(2, 2, True, messy, messy, drift=0.3)
    joint.floors = {"0": 0.0}
    joint.bound.gaps = joint.gaps(-np.ones(joint.hidden.shape))  # so that sweeps impute
    return joint


@pytest.mark.parametrize("messy", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_so_does_a_floor(messy):
    assert_small(scores(floored(messy), 300, length=12, cycles=1))


def test_clipping_shadow_values_at_the_floor_is_caught(monkeypatch):
    def clipped(rng, values, cells, *rest):
        sweep.impute(values, cells, *rest[:-1], rng.standard_normal(len(cells)))
        values[*cells.T] = np.minimum(values[*cells.T], rest[-1])
        return True

    monkeypatch.setattr(sweep, "impute_below", clipped)
    planted = scores(floored(False), 150, length=8, cycles=1)
    assert np.abs(planted).max() > critical_value(len(planted))


def test_drift_move_alone_keeps_it_when_attempts_often_run_out(monkeypatch):
    monkeypatch.setattr(sweep, "ATTEMPTS", 3)
    assert_small(scores(Joint(1, 2, True, drift=4), 600, length=10, cycles=0))


def test_sweep_keeps_it_where_the_barrier_binds_hard():
    assert_small(scores(Joint(1, 2, True, drift=4), 600, length=10))


def test_ignoring_the_barrier_when_moving_the_drift_is_caught(monkeypatch):
    """The tempting mistake: move Q as if there were no barrier, then find a stable path."""

    def separate_steps(rng, problem, proposal, _):
        drift, path, log_scale = proposal.draw(rng)
        regression = proposal.target.regression
        for _ in range(1000):
            coefficients.update_coefficients(
                rng, problem._replace(stable=False), path, drift, regression
            )
            if coefficients.admissible(problem, path):
                return drift, path, log_scale
        return None

    monkeypatch.setattr(sweep, "stable_pair", separate_steps)
    planted = scores(Joint(1, 2, True, drift=4), 600, length=10, cycles=0)
    assert np.abs(planted).max() > critical_value(len(planted))
