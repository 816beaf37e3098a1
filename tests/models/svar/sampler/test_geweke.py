"""Geweke's joint-distribution test of the whole sweep. The prior is simulated independently."""

import numpy as np
import pytest

from fancast.models.svar.problem import Problem
from fancast.models.svar.sampler import conditionals
from fancast.models.svar.sampler.state import Chain
from tests.models.svar.joint import OUTLIERS, STEADY, Joint
from tests.models.svar.simulated import LOOP
from tests.montecarlo import assert_small, critical_value, geweke_scores

GAPS, WEIGHTS = {"gaps": True, "dates": 20}, {"outliers": OUTLIERS, "dates": 20}
MODELS = {
    "loop": (4, 2, False, {"pattern": LOOP, "foreign": ["d"], "exog": ["x"]}),
    "loop-steady": (4, 2, True, {"pattern": LOOP, "exog": ["x"], **STEADY}),
    "reduced-steady": (4, 2, False, {"pattern": "reduced", "foreign": ["b"], **STEADY}),
    "recursive": (2, 1, True, {}),
    "univariate": (1, 2, True, {"pattern": "reduced", **STEADY}),
    "loop-steady-both": (4, 2, True, {"pattern": LOOP, "exog": ["x"], **STEADY, **GAPS, **WEIGHTS}),
    "recursive-gaps": (4, 2, False, {"foreign": ["d"], "exog": ["x"], **GAPS}),
    "reduced-weights": (2, 2, True, {"pattern": "reduced", **WEIGHTS}),
    "stable": (3, 2, True, {"stable": True, "exog": ["x"]}),
    "stable-steady": (2, 1, False, {"stable": True, "pattern": "reduced", **STEADY}),
}


def scores(name, chains=200, length=20):
    *sizes, arguments = MODELS[name]
    joint, sweeps = Joint(*sizes, **arguments), 1 + ("gaps" in arguments)

    def transition(rng, state, data):
        """With gaps there is a second sweep, which sees the values that the first one drew."""
        chain = Chain(joint.problem, state)
        for _ in range(sweeps):
            joint.bound.sweep(rng, chain)
        return state

    steps = joint.draw_prior, joint.draw_data, transition, joint.statistics
    return geweke_scores(np.random.default_rng(sizes[0]), *steps, chains, length // sweeps)


@pytest.mark.parametrize("name", MODELS)
def test_sweep_keeps_the_joint_distribution(name):
    assert_small(scores(name))


def test_stability_may_be_checked_after_several_draws(monkeypatch):
    monkeypatch.setattr(conditionals, "STABILITY_CHECKS", 2)
    assert_small(scores("stable"))


def assert_caught(name):
    planted = scores(name)
    assert np.abs(planted).max() > critical_value(len(planted))


def test_one_degree_of_freedom_too_few_in_a_row_is_caught(monkeypatch):
    """The tempting mistake: |det G0|^T makes a chi-squared on T + 1 degrees of freedom, not T."""
    cycle = conditionals.cycle_rows
    monkeypatch.setattr(
        conditionals,
        "cycle_rows",
        lambda rng, g, s, dates, *rest: cycle(rng, g, s, dates - 1, *rest),
    )
    assert_caught("loop")


def test_ignoring_the_barrier_is_caught(monkeypatch):
    monkeypatch.setattr(conditionals, "admissible", lambda *_: True)
    assert_caught("stable")


def test_leaving_the_lags_out_of_the_steady_states_conditional_is_caught(monkeypatch):
    draw = conditionals.steady_states

    def without_lags(problem, state, *rest):
        return draw(problem, state._replace(coefficients=0 * state.coefficients), *rest)

    monkeypatch.setattr(conditionals, "steady_states", without_lags)
    assert_caught("reduced-steady")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("block", "mistake"),
    [
        ("missing_values", {"weights": None}),
        ("steady_states", {"weights": None}),
        ("update_shocks", {"dates": 20}),
    ],
)
def test_a_block_that_forgets_the_outliers_is_caught(monkeypatch, block, mistake):
    right = getattr(conditionals, block)

    def wrong(*arguments):
        return right(*(a._replace(**mistake) if isinstance(a, Problem) else a for a in arguments))

    monkeypatch.setattr(conditionals, block, wrong)
    assert_caught("loop-steady-both")
