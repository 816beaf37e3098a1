"""Simulation-based calibration of whole chains, each with the proposal that it fits for itself."""

import numpy as np
import pytest

from fancast.inference.chains import advance
from tests.models.conjugate.joint import FEW_GAPS, MESSY, Joint
from tests.montecarlo import RANKS, assert_calibrated

TUNE, APART = 20, 5
CASES = {"plain": {}, "pandemic, gaps and outliers": {"gaps": FEW_GAPS, **MESSY}}


@pytest.mark.calibration
@pytest.mark.parametrize("name", CASES)
def test_ranks_are_uniform(name):
    joint = Joint(**CASES[name])

    def posterior(rng, data):
        bound = joint.model._as_given().bind(joint.data.assign(y0=data[:, 0], y1=data[:, 1]))
        chain = bound.start(rng, TUNE)
        advance(bound, rng, chain, TUNE)
        for _ in range(RANKS - 1):
            advance(bound, rng, chain, APART)
            yield bound.parameters(chain) | {"y": bound.completed(chain)}

    label, rng = f"ConjugateVAR, {name}", np.random.default_rng(0)
    assert_calibrated(label, rng, joint.draw_prior, joint.draw_data, posterior, joint.statistics)
