"""Simulation-based calibration of whole chains, from their usual start."""

from copy import copy

import numpy as np
import pandas as pd
import pytest

from fancast.inference.chains import advance
from fancast.models.components.gaps import Gaps
from fancast.models.svar.sampler.contemporaneous import normalise
from fancast.models.svar.sampler.peaks import with_peaks
from tests.models.svar.joint import OUTLIERS, STEADY, Joint
from tests.models.svar.simulated import LOOP
from tests.montecarlo import RANKS, assert_calibrated

TUNE, APART = 1000, 40
MESSY = {"gaps": True, "outliers": OUTLIERS}
CASES = {
    "recursive": {"foreign": ["c"], "exog": ["x"], "hierarchical": True},
    "simultaneous": {"pattern": LOOP, "hierarchical": False},
    "steady state, gaps and outliers": {"hierarchical": False, **STEADY, **MESSY},
    "stable": {"hierarchical": True, "stable": True},
}


@pytest.mark.calibration
@pytest.mark.parametrize("name", CASES)
def test_ranks_are_uniform(name):
    joint = Joint(4, 2, dates=40, **CASES[name])

    def posterior(rng, data):
        bound = copy(joint.bound)
        problem = joint.problem._replace(series=Gaps(pd.DataFrame(data)).start)
        bound.problem = with_peaks(problem, bound.pattern)
        state = bound.start(rng, TUNE)
        advance(bound, rng, state, TUNE)
        for _ in range(RANKS - 1):
            advance(bound, rng, state, APART)
            yield state.state

    def statistics(state, data):
        """Each data set has its own reference for signs, so all are given those of the prior."""
        matrix = state.contemporaneous.copy()
        normalise(matrix, joint.problem.reference)
        return joint.statistics(state._replace(contemporaneous=matrix), data)

    label, rng = f"StructuralVAR, {name}", np.random.default_rng(0)
    assert_calibrated(label, rng, joint.draw_prior, joint.draw_data, posterior, statistics)
