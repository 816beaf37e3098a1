"""Simulation-based calibration, from the usual start and warm-up.

Most of the prior is explosive over so many dates, so a data set is kept only if its observed values
stay within a bound. Choosing by the data alone leaves each posterior as it is. Drifts are small,
which makes the relations hard to estimate.
"""

from dataclasses import replace

import numpy as np
import pytest

import fancast as fc
from tests.models.vecm.joint import Joint, both_forms
from tests.models.vecm.systems import small_sample, uk_sample, with_gaps
from tests.montecarlo import RANKS, assert_calibrated

pytestmark = pytest.mark.calibration

TUNE, SPACING, BOUND = 1000, 20, 300
PRIOR = fc.VECMPrior(deterministic=0.3)
MODELS = {
    **both_forms(PRIOR),
    "UK": replace(fc.preset("UK-VECM"), prior=replace(PRIOR, adjustment=0.3, tightness=0.1)),
}


@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name):
    rng = np.random.default_rng(0)
    data = uk_sample(rng, 145) if name == "UK" else small_sample(dates=80)[["a", "b", "oil", "c"]]
    joint = Joint(MODELS[name], with_gaps(data) if "gaps" in name else data)

    def draw_prior(rng):
        while True:
            state = joint.draw_prior(rng)
            state.observed = joint.draw_data(rng, state, BOUND)
            if state.observed is not None:
                return state

    def posterior(rng, observed):
        bound = joint.bind(observed)
        state = bound.start(rng, TUNE)
        for sweeps in [TUNE + SPACING, *[SPACING] * (RANKS - 2)]:
            for _ in range(sweeps):
                bound.sweep(rng, state)
            yield state

    assert_calibrated(
        f"VECM, {name}",
        rng,
        draw_prior,
        lambda _, state: state.observed,
        posterior,
        joint.statistics,
    )
