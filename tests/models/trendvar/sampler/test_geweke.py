"""Geweke's joint-distribution test of the whole sweep. The prior is simulated independently."""

from dataclasses import replace
from inspect import signature

import numpy as np
import pytest

from fancast.inference.blocks import run_blocks
from fancast.models.trendvar.risk import Risk
from fancast.models.trendvar.sampler import (
    collapsed,
    covariance,
    mode_jumps,
    outliers,
    sweep,
    trends,
    unknowns,
)
from tests.models.trendvar.joint import EVERYTHING, LIVELY, Joint
from tests.models.trendvar.mixed import MixedJoint
from tests.montecarlo import assert_small, critical_value, geweke_scores

MODELS = {
    "everything": (3, 2, {"dates": 20, "exog": ["x"], **EVERYTHING}),
    "common": (3, 2, {"dates": 20, "volatility": "common", "groups": 2, **EVERYTHING}),
    "seasonal": (2, 1, {"seasonal": True, "prior": replace(LIVELY, outlier_rate=0)}),
    "univariate": (1, 3, {}),
    "risk": (2, 1, {"dates": 20, "risk": "b", "gaps": True, "prior": replace(LIVELY, risk=0.8)}),
    "quarterly, risk": (2, 2, {"quarterly": {"a": "growth"}, "risk": "b", "volatility": "common"}),
    "quarterly": (3, 2, {"quarterly": {"a": "growth", "b": "mean"}, "exog": ["x"], **EVERYTHING}),
    "quarterly, smooth": (2, 2, {"quarterly": {"a": "growth"}, "anchors": {"b": "survey"}}),
    "quarterly, common": (
        2,
        4,
        {"quarterly": {"a": "last"}, "volatility": "common", "seasonal": True},
    ),
}
MIXED_BLOCKS = "outliers or volatility", "outliers with their trends", "parameters with their paths"


def scores(name, chains=150, length=20, only=None):
    """With `only` a mixed block, outliers are made common, so that mode jumps are often taken."""
    *sizes, arguments = MODELS[name]
    arguments = arguments | ({"outlier_chance": 0.4} if only in MIXED_BLOCKS else {})
    joint = (MixedJoint if "quarterly" in arguments else Joint)(*sizes, **arguments)

    def transition(rng, chain, data):
        chain.problem = joint.given(data)
        blocks = sweep.blocks(chain.problem)
        chosen = [block for block in blocks if only in (None, block.name)]
        assert chosen or "shadow" in only  # which needs a value at the floor
        run_blocks(chosen, rng, chain)
        return chain

    def statistics(chain, data):
        """Most shadow values are far below the floor, so only the nearest shows its effect."""
        depths = (joint.floor - chain.values)[data[0] <= joint.floor]
        nearest = [depths.min(initial=10)] if np.isfinite(joint.floor).any() else []
        return np.concatenate([joint.statistics(chain, data), nearest])

    steps = joint.draw_prior, joint.draw_data, transition, statistics
    return geweke_scores(np.random.default_rng(sizes[0]), *steps, chains, length)


@pytest.mark.parametrize("name", [name for name in MODELS if "quarterly, " not in name])
def test_sweep_keeps_the_joint_distribution(name):
    assert_small(scores(name, length=5 if name == "quarterly" else 20))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_sweep_keeps_the_joint_distribution_over_many_chains(name):
    assert_small(scores(name, chains=1000, length=40))


def test_outliers_moved_with_the_missing_values_keep_it_alone():
    assert_small(scores("everything", length=8, only="outliers"))


def test_a_trend_moved_with_its_shadow_values_keeps_it_alone():
    assert_small(scores("everything", length=16, only="trends with their shadow values"))


@pytest.mark.parametrize("block", MIXED_BLOCKS)
def test_each_move_of_a_mixed_model_keeps_it_alone(block):
    """In a sweep, the other blocks would hide much of a mistake."""
    assert_small(scores("quarterly, smooth", length=8, only=block))


@pytest.mark.slow
@pytest.mark.parametrize("block", MIXED_BLOCKS)
@pytest.mark.parametrize("name", ["quarterly, smooth", "quarterly, common"])
def test_each_move_of_a_mixed_model_keeps_it_alone_over_many_chains(name, block):
    assert_small(scores(name, chains=600, length=15, only=block))


def test_risks_that_ignore_the_persistence_of_volatility_are_caught(monkeypatch):
    right = Risk.draw
    monkeypatch.setattr(
        Risk, "draw", lambda self, paths, rho, *rest: right(self, paths, 0 * rho, *rest)
    )
    planted = scores("risk", chains=300, length=8, only="risk")
    assert np.abs(planted).max() > critical_value(len(planted))


def uncorrelated(cycle):
    return cycle._replace(precision=np.diag(np.diag(cycle.precision)))


#: A kernel, and the wrong arguments to give it in place of those that follow its first.
MISTAKES = {
    "volatility ignores correlations": (
        covariance,
        "update_volatility",
        lambda prior, cycle: (prior, uncorrelated(cycle)),
    ),
    "volatility ignores the skew": (
        covariance,
        "update_volatility",
        lambda prior, cycle, scaling: (prior, cycle, scaling._replace(skew=0 * scaling.skew)),
    ),
    "shadow values ignore the floor": (
        unknowns,
        "update_unknowns",
        lambda upper, cycle: (upper + np.inf, cycle),
    ),
    "trends ignore their anchors": (
        trends,
        "update_walks",
        lambda prior, cycle: (prior._replace(readings=np.nan * prior.readings), cycle),
    ),
    "outliers ignore correlations": (
        outliers,
        "update_series",
        lambda prior, cycle: (prior, uncorrelated(cycle)),
    ),
}


@pytest.mark.parametrize(
    "mistake",
    [pytest.param(name, marks=[pytest.mark.slow] * (at > 0)) for at, name in enumerate(MISTAKES)],
)
def test_a_planted_mistake_is_caught(monkeypatch, mistake):
    module, name, spoil = MISTAKES[mistake]
    right = getattr(module, name)
    if module is outliers:  # a compiled caller would not see the wrong one
        monkeypatch.setattr(outliers, "update_outliers", outliers.update_outliers.py_func)
    count = len(signature(spoil).parameters)
    monkeypatch.setattr(
        module, name, lambda rng, *rest: right(rng, *spoil(*rest[:count]), *rest[count:])
    )
    planted = scores("everything", only="trends" if module is trends else None)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.slow
def test_months_that_ignore_the_other_series_are_caught(monkeypatch):
    right = collapsed.update_group

    def wrong(rng, group, given, *rest):
        errors = given.cycle.errors * (np.arange(len(given.cycle.errors)) == 0)[:, None]
        return right(rng, group, given._replace(cycle=given.cycle._replace(errors=errors)), *rest)

    monkeypatch.setattr(collapsed, "update_group", wrong)
    planted = scores("quarterly", length=10)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.slow
def test_mode_jumps_that_forget_their_jacobian_are_caught(monkeypatch):
    right = mode_jumps.widen
    monkeypatch.setattr(mode_jumps, "mode_jump", mode_jumps.mode_jump.py_func)
    monkeypatch.setattr(mode_jumps, "widen", lambda *arguments: (right(*arguments)[0], 0.0))
    planted = scores("quarterly, smooth", chains=300, length=15, only="outliers or volatility")
    assert np.abs(planted).max() > critical_value(len(planted))
