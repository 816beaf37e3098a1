"""Missing values, and the shadow values of a series at its floor, from their banded precision.

With the K and pull of `cycle` at those rows, their change is N(-K^-1 pull, K^-1), cut so that no
shadow value passes the floor. It moves by exact Hamiltonian Monte Carlo (Pakman and Paninski 2014).
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.truncated import move_below
from fancast.inference.numerics.banded import band_product
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, quadratic, shift, unit


@kernel
def update_unknowns(rng: np.random.Generator, upper: Array, cycle: Cycle, values: Array) -> None:
    """Move all the unknown `values` of each series together.

    `upper`, (n, p + T), is NaN at a known value, infinite at a missing one, and else the floor.
    """
    count, rows = values.shape
    at = np.empty(rows, np.int64)
    for i in range(count):
        size = 0
        for row in range(rows):
            if upper[i, row] == upper[i, row]:
                at[size], size = row, size + 1
        if not size:
            continue
        loadings = error_loadings(cycle, unit(count, i))
        band, pull = quadratic(cycle, loadings)
        inner, bounds, moved = np.zeros((size, cycle.lags + 1)), np.empty(size), np.empty(size)
        for a in range(size):
            bounds[a], moved[a] = upper[i, at[a]], values[i, at[a]]
            for b in range(max(0, a - cycle.lags), a + 1):
                if at[a] - at[b] <= cycle.lags:
                    inner[a, a - b] = band[at[a], at[a] - at[b]]
        linear, change = band_product(inner, moved), np.zeros(rows)
        for a in range(size):
            linear[a] -= pull[at[a]]
        move_below(rng, inner, linear, bounds, moved)
        for a in range(size):
            change[at[a]], values[i, at[a]] = moved[a] - values[i, at[a]], moved[a]
        shift(cycle, loadings, change)
