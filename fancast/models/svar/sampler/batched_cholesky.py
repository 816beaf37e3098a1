"""Gaussians whose precisions are w S + diag(d) for one S, factored together, one in each lane.

With L L' the precision, a linear term b and standard normals z, a draw is L^-T (L^-1 b + z).
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, load, spread, store

_ROWS = 4  # of the factor, worked on at once


@kernel
def ridge_workspace(size: int) -> Array:
    """Room for `WIDTH` factors. Entry (i, j) of each is in row i (i + 1) / 2 + j."""
    return aligned_zeros((size + _ROWS) * (size + _ROWS + 1) // 2, WIDTH)


@kernel
def factor_ridges(shared: Array, weights: Array, diagonals: Array, factors: Array) -> None:
    """Write the lower Cholesky factors to `factors`, with their diagonals inverted.

    `shared` is S, (k, k); `weights` is (1, WIDTH) and `diagonals` is (k, WIDTH).
    """
    size, weight = len(shared), load(weights, 0)
    for j in range(size):
        own = j * (j + 1) // 2 * WIDTH
        pivot = weight * spread(shared[j, j]) + load(diagonals, j * WIDTH)
        for at in range(own, own + j * WIDTH, WIDTH):
            pivot = pivot - load(factors, at) * load(factors, at)
        store(factors, own + j * WIDTH, pivot)
        for lane in range(WIDTH):
            factors[own // WIDTH + j, lane] = 1 / np.sqrt(factors[own // WIDTH + j, lane])
        inverse, last = load(factors, own + j * WIDTH), size - 1
        for i in range(j + 1, size, _ROWS):  # rows past the last hold values that nothing reads
            first = i * (i + 1) // 2 * WIDTH
            second = first + (i + 1) * WIDTH
            third = second + (i + 2) * WIDTH
            fourth = third + (i + 3) * WIDTH
            a = weight * spread(shared[j, i])
            b = weight * spread(shared[j, min(i + 1, last)])
            c = weight * spread(shared[j, min(i + 2, last)])
            d = weight * spread(shared[j, min(i + 3, last)])
            for at in range(0, j * WIDTH, WIDTH):
                entry = load(factors, own + at)
                a = a - entry * load(factors, first + at)
                b = b - entry * load(factors, second + at)
                c = c - entry * load(factors, third + at)
                d = d - entry * load(factors, fourth + at)
            store(factors, first + j * WIDTH, a * inverse)
            store(factors, second + j * WIDTH, b * inverse)
            store(factors, third + j * WIDTH, c * inverse)
            store(factors, fourth + j * WIDTH, d * inverse)


@kernel
def draw_ridge(factors: Array, lane: int, value: Array, noise: Array) -> None:
    """Turn `value`, the linear term, into N(precision^-1 value, precision^-1) using `noise`."""
    size, flat = len(value), factors.reshape(-1)
    for i in range(size):
        row, rest = np.uintp(i * (i + 1) // 2 * WIDTH + lane), value[i]
        for j in range(np.uintp(i)):
            rest -= flat[row + j * np.uintp(WIDTH)] * value[j]
        value[i] = rest * factors[i * (i + 3) // 2, lane]
    for i in range(size):
        value[i] += noise[i]
    for i in range(size - 1, -1, -1):
        row = np.uintp(i * (i + 1) // 2 * WIDTH + lane)
        solved = value[i] = value[i] * factors[i * (i + 3) // 2, lane]
        for j in range(np.uintp(i)):
            value[j] -= flat[row + j * np.uintp(WIDTH)] * solved
