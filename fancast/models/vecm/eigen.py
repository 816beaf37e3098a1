"""Eigenvalues of many small symmetric matrices, a matrix in each SIMD lane."""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, load, store

MOST_SWEEPS = 30


@kernel
def _diagonalise(work: Array, size: int) -> None:
    """Cyclic Jacobi rotations. `work` has a row for each entry of a matrix, then of its vectors."""
    turn = aligned_zeros(2, 1)
    for _ in range(MOST_SWEEPS):
        rotated = False
        for p in range(size - 1):
            for q in range(p + 1, size):
                matters = False
                for lane in range(WIDTH):
                    first, second = work[p * size + p, lane], work[q * size + q, lane]
                    twice, gap = 2 * work[p * size + q, lane], second - first
                    matters |= abs(twice) > 1e-15 * (abs(first) + abs(second)) + 1e-18
                    root = np.sqrt(gap * gap + twice * twice) + 1e-150
                    tangent = twice / (gap + np.copysign(root, gap))
                    turn[0, lane] = 1 / np.sqrt(1 + tangent * tangent)
                    turn[1, lane] = turn[0, lane] * tangent
                if not matters:
                    continue
                rotated, cosine, sine = True, load(turn, 0), load(turn, WIDTH)
                for i in range(
                    3 * size
                ):  # columns p and q of both matrices, then rows of the first
                    one = (i * size + p if i < 2 * size else p * size + i - 2 * size) * WIDTH
                    other = one + (q - p) * (WIDTH if i < 2 * size else size * WIDTH)
                    left, right = load(work, one), load(work, other)
                    store(work, one, cosine * left - sine * right)
                    store(work, other, sine * left + cosine * right)
        if not rotated:
            return


@kernel
def symmetric_eigen(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues, (matrix, k), largest first, and eigenvectors in columns, (matrix, k, k).

    The eigenvalues of a matrix that is not finite are NaN.
    """
    count, size = matrices.shape[0], matrices.shape[1]
    values, vectors = np.empty((count, size)), np.empty((count, size, size))
    work, norms = aligned_zeros(2 * size * size, 1), np.empty(WIDTH)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            at, norm = min(first + lane, count - 1), 1e-300
            for i in range(size):
                for j in range(size):
                    norm += abs(matrices[at, i, j])
            norms[lane] = norm
            for i in range(size):
                for j in range(size):
                    work[i * size + j, lane] = matrices[at, i, j] / norm
                    work[(size + i) * size + j, lane] = i == j
        _diagonalise(work, size)
        for lane in range(min(WIDTH, count - first)):
            for j in range(size):
                value, place = work[j * size + j, lane], 0
                for other in range(size):
                    rival = work[other * size + other, lane]
                    place += rival > value or (rival == value and other < j)
                if not np.isfinite(norms[lane]):
                    value, place = np.nan, j
                values[first + lane, place] = value * norms[lane]
                for i in range(size):
                    vectors[first + lane, i, place] = work[(size + i) * size + j, lane]
    return values, vectors
