"""The loop that runs a sampler with no PyMC."""

import numpy as np

from fancast.inference.chains import Schedule, run_directly


class Walk:
    def start(self, rng, tune):
        return np.zeros(2)

    def sweep(self, rng, state):
        state += rng.integers(9, size=2)
        return {"first": state[0]}

    def draw(self, state):
        return {"x": state}


class BatchedWalk(Walk):
    def batch(self, rng, state, most, thin):
        path = state + rng.integers(9, size=(min(most, 4) * thin, 2)).cumsum(axis=0)
        state[:] = path[-1]
        return {"x": path[thin - 1 :: thin]}, {"first": path[:, 0].reshape(-1, thin).mean(axis=1)}

    draw = None


def test_draws_made_in_batches_are_those_made_one_by_one():
    schedule = Schedule(draws=10, tune=3, chains=2, thin=2)
    plain, batched = (run_directly(each, schedule, 1) for each in (Walk(), BatchedWalk()))
    assert plain.posterior["x"].shape == (2, 10, 2)
    np.testing.assert_equal(tuple(batched), tuple(plain))
