"""Geweke's joint-distribution test of the whole sweep. The prior is simulated independently."""

import numpy as np
import pytest

from fancast.inference.blocks import run_blocks
from fancast.models.conjugate.sampler import conditional, sweep
from fancast.models.conjugate.sampler.proposal import Proposal
from fancast.models.conjugate.sampler.rotation import is_lasting, rotate
from tests.models.conjugate.joint import FEW_GAPS, MANY_GAPS, MESSY, Joint
from tests.montecarlo import assert_small, critical_value, geweke_scores

CASES = {
    "plain": ({"rows": 12}, sweep.blocks),
    "messy": ({"gaps": FEW_GAPS, **MESSY}, sweep.blocks),
    "parts": ({"gaps": FEW_GAPS, **MESSY}, sweep.parts),
    "many gaps": ({"gaps": MANY_GAPS}, sweep.blocks),
}


def scores(name, chains=80, length=8):
    arguments, listed = CASES[name]
    joint = Joint(**arguments)
    bound = joint.model._as_given().bind(joint.data)
    problem, hyperprior = bound.problem, bound.problem.hyperprior
    proposal = Proposal(
        hyperprior.centre(), np.diag([0.2, 0.4, 0.4, 1, 2, 2, 2][: hyperprior.size])
    )
    blocks = listed(problem, proposal, 2)

    def transition(rng, state, data):
        """The rotation is made with other values in the gaps. A second sweep sees the first's."""
        chain, y = bound.bare_chain(), state["y"]
        chain.lasting = rotate(problem, np.nan_to_num(data)) if is_lasting(problem) else None
        bound.restore(chain, state | {"missing": y[joint.absent]})
        chain.move(chain.position, y)
        if len(problem.cells):
            run_blocks(blocks, rng, chain)
        run_blocks(blocks, rng, chain)
        return bound.parameters(chain) | {"y": chain.series}

    steps = joint.draw_prior, joint.draw_data, transition, joint.statistics
    return geweke_scores(np.random.default_rng(0), *steps, chains, length)


def test_sweep_keeps_the_joint_distribution():
    assert_small(scores("messy"))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_so_does_every_form_of_it_over_more_chains(name):
    assert_small(scores(name, 300, 10))


def assert_caught(name, *sizes):
    planted = scores(name, *sizes)
    assert np.abs(planted).max() > critical_value(len(planted))


def test_evidence_that_counts_the_dummy_observations_as_data_is_caught(monkeypatch):
    """The tempting mistake: p(Y, those observations) in place of p(Y | those observations)."""
    right = conditional.dummy_variances
    monkeypatch.setattr(conditional, "dummy_variances", lambda *a: dict.fromkeys(right(*a), 1.0))
    assert_caught("plain")


@pytest.mark.slow
def test_leaving_out_hastings_ratio_is_caught(monkeypatch):
    monkeypatch.setattr(Proposal, "log_density", lambda *_: 0.0)
    assert_caught("plain", 150)


@pytest.mark.slow
def test_missing_values_that_forget_the_pandemic_are_caught(monkeypatch):
    right = sweep.impute
    monkeypatch.setattr(sweep, "impute", lambda *a: right(*a[:4], a[4][:1].copy(), a[5]))
    assert_caught("messy", 300, 10)
