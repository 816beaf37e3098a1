"""Gaussians with a banded precision Q, held as band[r, l] = Q[r, r - l].

LAPACK's banded routines cannot be called from a kernel, and bands this narrow gain nothing by them.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel


@kernel
def factor_band(band: Array) -> float:
    """Overwrite Q by L and 1 / D, where Q = L D L' and L has a unit diagonal. Returns log det Q."""
    size, width = band.shape
    scaled, log_determinant, product = np.empty(width), 0.0, 1.0
    for row in range(size):
        reach, pivot = min(row, width - 1), band[row, 0]
        for gap in range(reach, 0, -1):
            rest = band[row, gap]
            for further in range(reach, gap, -1):
                rest -= scaled[further] * band[row - gap, further - gap]
            scaled[gap], band[row, gap] = rest, rest * band[row - gap, 0]
            pivot -= rest * band[row, gap]
        band[row, 0], product = 1 / pivot, product * pivot
        if not 1e-100 < product < 1e100:  # one logarithm serves many rows
            log_determinant, product = log_determinant + np.log(product), 1.0
    return log_determinant + np.log(product)


@kernel
def band_product(band: Array, vector: Array) -> Array:
    """Q times `vector`."""
    size, width = band.shape
    result = np.empty(size)
    for row in range(size):
        total = band[row, 0] * vector[row]
        for gap in range(1, min(row + 1, width)):
            total += band[row, gap] * vector[row - gap]
            result[row - gap] += band[row, gap] * vector[row]
        result[row] = total
    return result


@kernel
def solve_lower(factor: Array, vector: Array) -> float:
    """Overwrite b by L^-1 b, and return b' Q^-1 b."""
    (size, width), form = factor.shape, 0.0
    for row in range(size):
        rest = vector[row]
        for gap in range(min(row, width - 1), 0, -1):
            rest -= factor[row, gap] * vector[row - gap]
        vector[row], form = rest, form + rest * rest * factor[row, 0]
    return form


@kernel
def finish_draw(factor: Array, vector: Array, noise: Array) -> None:
    """Overwrite L^-1 b by N(Q^-1 b, Q^-1), as a function of standard normal `noise`."""
    size, width = factor.shape
    for row in range(size):
        vector[row] = vector[row] * factor[row, 0] + noise[row] * np.sqrt(factor[row, 0])
    for row in range(size - 2, -1, -1):
        rest = vector[row]
        for gap in range(min(size - 1 - row, width - 1), 0, -1):
            rest -= factor[row + gap, gap] * vector[row + gap]
        vector[row] = rest
