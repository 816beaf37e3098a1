"""Simulation-based calibration, from the sampler's own start and warm-up."""

import numpy as np
import pytest

from fancast.models.tvpvar import model as model_module
from tests.models.tvpvar.joint import Joint
from tests.montecarlo import RANKS, assert_calibrated

TUNE, APART = 50, 6
CASES = {
    "TVPVAR": {},
    "TVPVAR, gaps and Student-t": {"messy": True},
    "TVPVAR, drifting covariances": {"drifting": True},
    "TVPVAR, a floor": {"floor": -0.5},
    "TVPVAR, the paper's prior on Q": {"drift": None},
    "TVPVAR, an exogenous column and an estimated drift scale": {"exog": 1, "spread": np.log(10)},
    "TVPVAR, a diagonal Q": {"form": "diagonal"},
    "TVPVAR, shrinkage of Q with an estimated scale": {"form": "shrinkage", "spread": 1.0},
}


@pytest.mark.calibration
@pytest.mark.parametrize("label", CASES)
def test_ranks_are_uniform(label, monkeypatch):
    # Some data sets lie almost wholly at the floor. A fit would refuse them; the sampler must cope.
    monkeypatch.setattr(model_module, "require_uncensored", lambda *_: None)
    joint = Joint(2, 1, stable=True, dates=40, **{"drift": 0.1} | CASES[label])

    def posterior(rng, values):
        bound = joint.bind(values)
        chain = bound.start(rng, TUNE)
        for sweeps in [TUNE] + [APART] * (RANKS - 2):
            for _ in range(sweeps):
                bound.sweep(rng, chain)
            yield chain

    model = joint.draw_prior, joint.draw_data, posterior, joint.statistics
    assert_calibrated(label, np.random.default_rng(0), *model)
