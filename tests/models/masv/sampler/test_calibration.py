"""Simulation-based calibration, from the sampler's own start and warm-up."""

import numpy as np
import pytest

import fancast as fc
from fancast.inference.chains import advance
from tests.models.masv.joint import PHILLIPS, Joint
from tests.montecarlo import RANKS, assert_calibrated

DATES, TUNE, APART = 60, 100, 20
MESSY = {"errors": "student", "gaps": (3, 20, 21, 22, 40, -4, -3, -2, -1)}
CASES = {
    "trend": ((fc.Trend(), 1, "stochastic"), {}),
    "stochastic trend": ((fc.Trend("stochastic"), 1, "stochastic", 0.1), {}),
    "AR(2)": ((fc.AR(2), 1, "stochastic"), {}),
    "zero mean, gaps, Student-t": ((None, 2, "random_walk", 0.1), MESSY),
    "trend, gaps, Student-t": ((fc.Trend(), 1, "stochastic"), MESSY),
    "AR(2), gaps, Student-t": ((fc.AR(2), 1, "stochastic"), MESSY),
    "trend, AR(1) and regressor, gaps, Student-t": ((PHILLIPS, 1, "stochastic"), MESSY),
    "drifting regression, gaps, Student-t": (
        (fc.Regression("x", drifting=True), 1, "constant"),
        MESSY,
    ),
}


@pytest.mark.calibration
@pytest.mark.parametrize("case", CASES)
def test_posterior_is_calibrated(case):
    rng, (arguments, options) = np.random.default_rng(0), CASES[case]
    joint = Joint(rng, *arguments, dates=DATES, **options)
    drawn = {}

    def draw_prior(rng):
        """Again if the model refuses the data's size. Choosing by the data keeps ranks uniform."""
        while True:
            state = joint.draw_prior(rng)
            drawn["values"] = joint.draw_data(rng, state)
            try:
                drawn["bound"] = joint.bind(drawn["values"])
                return state
            except fc.InputError as error:
                if "far too large" not in str(error):
                    raise

    def posterior(rng, _):
        bound = drawn["bound"]
        chain = bound.start(rng, TUNE)
        advance(bound, rng, chain, TUNE)
        for _ in range(RANKS - 1):
            advance(bound, rng, chain, APART)
            yield chain.state

    assert_calibrated(
        f"MASV, {case}", rng, draw_prior, lambda *_: drawn["values"], posterior, joint.statistics
    )
