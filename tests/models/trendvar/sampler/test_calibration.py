"""Simulation-based calibration of whole chains, from their usual start."""

from copy import copy

import numpy as np
import pytest

import fancast as fc
from fancast.inference.chains import advance
from tests.models.trendvar.joint import EVERYTHING, LIVELY, Joint
from tests.models.trendvar.mixed import MixedJoint
from tests.montecarlo import RANKS, assert_calibrated

TUNE, APART = 300, 30
CASES = {
    "default prior": {"prior": fc.TrendVARPrior()},
    "frequent outliers": {"prior": LIVELY},
    "common volatility": {"prior": fc.TrendVARPrior(), "volatility": "common"},
    "a risk column": {"prior": fc.TrendVARPrior(), "risk": "b"},
    "quarterly series": {"prior": fc.TrendVARPrior(), "quarterly": {"a": "growth"}},
}


@pytest.mark.calibration
@pytest.mark.parametrize("name", CASES)
def test_ranks_are_uniform_with_anchors_a_floor_and_gaps(name):
    kind = MixedJoint if "quarterly" in CASES[name] else Joint
    joint = kind(3, 2, dates=46 if kind is MixedJoint else 40, **EVERYTHING, **CASES[name])

    def posterior(rng, data):
        bound = copy(joint.bound)
        bound.problem = joint.afresh(data)
        chain = bound.start(rng, TUNE)
        advance(bound, rng, chain, TUNE)
        for _ in range(RANKS - 1):
            advance(bound, rng, chain, APART)
            yield chain

    steps = joint.draw_prior, joint.draw_data, posterior, joint.statistics
    assert_calibrated(f"TrendVAR, {name}", np.random.default_rng(0), *steps)
