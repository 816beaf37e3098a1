"""A kernel that counts no references to its arguments must neither leak nor free them."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from fancast.compiling.linking import jit


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


class Nest(NamedTuple):
    pair: Pair
    size: int


def kernels(jit):
    @jit
    def choose(nest, values, turns):
        """Fields that are returned, packed, reassigned in a loop, and left by an error."""
        pair, kept = nest.pair, nest.pair.first
        for turn in range(turns):
            field = pair.second
            values = field if turn % 2 else values.copy()
            kept = values
        if turns < 0:
            raise ValueError("negative")
        return Pair(kept, pair.second), pair.first

    @jit
    def outlive(values, turns):
        """What is chosen from arrays that are then dropped, after their memory could be reused."""
        pair, first = choose(Nest(Pair(values.copy(), np.ones(50)), 1), values.copy(), turns)
        others = np.zeros(50), np.zeros(50), np.zeros(50)
        return pair.first, pair.second, first, others

    return choose, outlive


CHOOSE, OUTLIVE = kernels(jit)
_, PLAIN = kernels(numba.njit)


@pytest.mark.parametrize("turns", range(4))
def test_results_outlive_the_arguments_that_they_came_from(turns):
    values = np.arange(50.0)
    np.testing.assert_equal(OUTLIVE(values, turns), PLAIN(values, turns))


@pytest.mark.parametrize("turns", range(4))
def test_each_argument_ends_with_the_references_that_it_had(turns):
    arrays = [np.ones(3), np.ones(3), np.ones(3)]
    CHOOSE(Nest(Pair(*arrays[:2]), 1), arrays[2], 0)  # compiling may keep some
    before = list(map(sys.getrefcount, arrays))
    for _ in range(5):
        CHOOSE(Nest(Pair(*arrays[:2]), 1), arrays[2], turns)
    assert list(map(sys.getrefcount, arrays)) == before
    with pytest.raises(ValueError, match="negative"):
        CHOOSE(Nest(Pair(*arrays[:2]), 1), arrays[2], -1)
    assert (np.array(list(map(sys.getrefcount, arrays))) >= before).all()


def test_reading_a_field_counts_nothing(monkeypatch):
    counted, context = [], numba.core.runtime.context.NRTContext
    monkeypatch.setattr(context, "incref", lambda _, builder, kind, value: counted.append(kind))
    jit(lambda nest: len(nest.pair.first)).inner.compile((numba.typeof(Nest(Pair(*np.eye(2)), 1)),))
    assert counted
    assert all(isinstance(kind, numba.types.Integer | numba.types.Function) for kind in counted)
