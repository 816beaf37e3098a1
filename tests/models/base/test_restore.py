"""A chain can be rebuilt from a draw, and its linear states agree with the graph."""

import copy

import numpy as np
import pytest

from fancast.inference.states.linear import Readings
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def two_chains(name):
    estimator, rng = MODELS[name]._as_given()._estimator(sample(name)), np.random.default_rng(0)
    return estimator, estimator.start(rng, 0), estimator.start(rng, 0), rng


def assert_close(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], 1e-6, 1e-8, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_a_restored_chain_is_at_the_same_point_and_moves_alike(name):
    estimator, chain, other, _ = two_chains(name)
    estimator.restore(other, estimator.draw(chain) | estimator.unnamed(chain))
    assert_close(estimator.point(other), estimator.point(chain))
    if name not in ("trend", "common volatility"):  # whose settling tunes each chain differently
        for each in (chain, other):
            estimator.sweep(np.random.default_rng(1), each)
        assert_close(estimator.draw(other), estimator.draw(chain))


@pytest.mark.parametrize("name", MODELS)
def test_the_named_variables_are_enough_for_a_chain_with_those_values(name):
    estimator, chain, other, rng = two_chains(name)
    draw = estimator.draw(chain)
    estimator.restore(other, draw | estimator.draw_unnamed(rng, draw))
    assert_close(estimator.draw(other), draw)


@pytest.mark.parametrize(
    "name", [n for n in MODELS if n not in ("autoregression", "long-run", "rank")]
)
def test_linear_states_have_the_graphs_conditional(name):
    """A Gaussian's density, at a draw from it, falls by half the squared length of its noise."""
    estimator, chain, _, rng = two_chains(name)
    states, density = estimator.linear_states(), estimator.graph().compile_logp(mode="FAST_COMPILE")
    shape = np.shape(estimator.draw(chain)[states.names[0]])
    readings = Readings(rng.normal(4, 1, shape), rng.random(shape)) if states.readable else None
    conditional = states.condition(chain, readings)

    def height(value):
        moved = copy.deepcopy(chain)
        assert states.put(moved, value)
        added = readings.log_density(estimator.draw(moved)[states.names[0]]) if readings else 0
        return density(estimator.point(moved)) + added

    noise = 0.01 * rng.standard_normal(states.size)
    below, peak, above = (height(conditional.draw(k * noise)) for k in (-1, 0, 1))
    assert below == pytest.approx(above, abs=1e-7)
    if "drifting covariances".startswith(name):  # that smoother has more noise than it has states
        assert 0.5 < (peak - above) / (noise @ noise / 2) < 1
    else:
        assert peak - above == pytest.approx(noise @ noise / 2, rel=1e-5)
