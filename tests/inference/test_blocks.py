"""Every family's sampler is a list of blocks that do what they declare."""

import copy

import numpy as np
import pytest

from fancast.inference.blocks import Block, run_blocks
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def started(name):
    bound = MODELS[name]._as_given().bind(sample(name))
    return bound, bound.start(np.random.default_rng(0), 0)


@pytest.mark.parametrize("name", MODELS)
def test_blocks_move_what_they_declare_and_together_move_everything(name):
    (bound, chain), rng, moved = started(name), np.random.default_rng(1), set()
    for block in [*bound.blocks(), *bound.parts(), *bound.shortcuts()] * 2:
        before = copy.deepcopy(bound.draw(chain))
        block.update(rng, chain)
        changed = {k for k, v in bound.draw(chain).items() if not np.array_equal(v, before[k])}
        assert changed <= set(block.moves), block.name
        moved |= changed
    assert moved == set(bound.dims)


@pytest.mark.parametrize("name", MODELS)
def test_a_sweep_is_its_blocks_in_order(name):
    (bound, chain), (_, twin) = started(name), started(name)
    statistics = bound.sweep(np.random.default_rng(1), chain)
    same = run_blocks(bound.blocks(), np.random.default_rng(1), twin)
    assert same == pytest.approx(statistics)
    for key, value in bound.draw(chain).items():  # compiled apart, they may round differently
        np.testing.assert_allclose(bound.draw(twin)[key], value, rtol=1e-10, atol=1e-12)


def test_leaving_out_the_blocks_that_touch_an_unknown_holds_it():
    bound, chain = started("structural")
    before = copy.deepcopy(bound.draw(chain))
    rest = [block for block in bound.blocks() if not block.touches("tightness")]
    run_blocks(rest, np.random.default_rng(1), chain)
    held = [k for k, v in bound.draw(chain).items() if np.array_equal(v, before[k])]
    assert held == ["tightness"]


def test_a_statistic_is_averaged_over_the_blocks_that_report_it():
    reports = [{"a": 1.0}, None, {"a": 0.0, "b": True}]
    blocks = [Block("", lambda *_, report=report: report, ()) for report in reports]
    assert run_blocks(blocks, None, None) == {"a": 0.5, "b": 1.0}
