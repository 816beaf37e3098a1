"""A chain can be rebuilt from a draw, and its linear states agree with the graph."""

import copy

import numpy as np
import pytest

from fancast.inference.states.linear import Readings
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def two_chains(name):
    bound, rng = MODELS[name]._as_given().bind(sample(name)), np.random.default_rng(0)
    return bound, bound.start(rng, 0), bound.start(rng, 0), rng


def assert_close(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], 1e-6, 1e-8, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_a_restored_chain_is_at_the_same_point_and_moves_alike(name):
    bound, chain, other, _ = two_chains(name)
    bound.restore(other, bound.draw(chain) | bound.unnamed(chain))
    assert_close(bound.point(other), bound.point(chain))
    if name not in ("trend", "common volatility"):  # whose settling tunes each chain differently
        for each in (chain, other):
            bound.sweep(np.random.default_rng(1), each)
        assert_close(bound.draw(other), bound.draw(chain))


@pytest.mark.parametrize("name", MODELS)
def test_the_named_variables_are_enough_for_a_chain_with_those_values(name):
    bound, chain, other, rng = two_chains(name)
    draw = bound.draw(chain)
    bound.restore(other, draw | bound.draw_unnamed(rng, draw))
    assert_close(bound.draw(other), draw)


@pytest.mark.parametrize(
    "name", [n for n in MODELS if n not in ("autoregression", "long-run", "rank")]
)
def test_linear_states_have_the_graphs_conditional(name):
    """A Gaussian's density, at a draw from it, falls by half the squared length of its noise."""
    bound, chain, _, rng = two_chains(name)
    states, density = bound.linear_states(), bound.graph().compile_logp(mode="FAST_COMPILE")
    shape = np.shape(bound.draw(chain)[states.names[0]])
    readings = Readings(rng.normal(4, 1, shape), rng.random(shape)) if states.readable else None
    conditional = states.condition(chain, readings)

    def height(value):
        moved = copy.deepcopy(chain)
        assert states.put(moved, value)
        added = readings.log_density(bound.draw(moved)[states.names[0]]) if readings else 0
        return density(bound.point(moved)) + added

    noise = 0.01 * rng.standard_normal(states.size)
    below, peak, above = (height(conditional.draw(k * noise)) for k in (-1, 0, 1))
    assert below == pytest.approx(above, abs=1e-7)
    if "drifting covariances".startswith(name):  # that smoother has more noise than it has states
        assert 0.5 < (peak - above) / (noise @ noise / 2) < 1
    else:
        assert peak - above == pytest.approx(noise @ noise / 2, rel=1e-5)
