"""G0 given the residuals: the row-wise Gibbs draw, the mode, and the choice of signs.

With S the residuals' cross-products over T dates, plus the prior precision, the density is
|det G0|^T exp(-sum over rows g of g' S g / 2). Waggoner and Zha (2003), "A Gibbs sampler for
structural vector autoregressions" and "Likelihood preserving normalization in multiple equation
models".
"""

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import cholesky, invert_lower


@kernel
def invert(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log of the absolute determinant, by Gauss-Jordan elimination."""
    count = len(matrix)
    work, inverse, log_determinant = np.empty((count, count)), np.zeros((count, count)), 0.0
    for i in range(count):
        inverse[i, i] = 1.0
        for j in range(count):
            work[i, j] = matrix[i, j]
    for column in range(count):
        best = column
        for i in range(column + 1, count):
            if abs(work[i, column]) > abs(work[best, column]):
                best = i
        pivot = work[best, column]
        log_determinant += np.log(abs(pivot))
        for j in range(count):
            work[best, j], work[column, j] = work[column, j], work[best, j] / pivot
            inverse[best, j], inverse[column, j] = inverse[column, j], inverse[best, j] / pivot
        for i in range(count):
            factor = work[i, column]
            if i != column and factor != 0:
                for j in range(count):
                    work[i, j] -= factor * work[column, j]
                    inverse[i, j] -= factor * inverse[column, j]
    return inverse, log_determinant


@kernel
def row_whiteners(scatter: Array, free: NDArray[np.bool_]) -> Array:
    """For each row, the W with W' W = the inverse of S on that row's free entries.

    A row with q free entries uses the first q rows of its W, which is 0 in the other columns.
    """
    count = len(free)
    whiteners, columns = np.zeros((count, count, count)), np.empty(count, np.intp)
    for row in range(count):
        size = 0
        for j in range(count):
            if free[row, j]:
                columns[size], size = j, size + 1
        block = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                block[i, j] = scatter[columns[i], columns[j]]
        inverse = invert_lower(cholesky(block))
        for i in range(size):
            for j in range(i + 1):
                whiteners[row, i, columns[j]] = inverse[i, j]
    return whiteners


@kernel
def cycle_rows(
    rng: np.random.Generator,
    matrix: Array,
    scatter: Array,
    dates: float,
    free: NDArray[np.bool_],
    simultaneous: NDArray[np.bool_],
    cycles: int,
    random: bool,
) -> None:
    """Draw each row of `matrix` given the others, in place; if not `random`, maximise over it.

    Write the row as W' b. The determinant is proportional to b' v, where v is the unit vector along
    W times the row's column of the inverse. So (b' v)^2 is chi-squared on T + 1 degrees of freedom,
    and b is standard normal in every other direction. b' v is taken positive: the sign of a row
    is left to `normalise`. Cycles after the first visit only the `simultaneous` rows, since the
    rest are independent of all others.
    """
    count = len(matrix)
    whiteners, inverse = row_whiteners(scatter, free), np.empty((count, count))
    axis, noise, drawn = np.empty(count), np.zeros(count), np.empty(count)
    sizes, plain = np.empty(count, np.intp), invert(matrix)[0]
    for row in range(count):
        sizes[row] = 0
        for j in range(count):
            sizes[row] += free[row, j]
            inverse[row, j] = plain[j, row]
    for cycle in range(cycles):
        for row in range(count):
            if cycle and not simultaneous[row]:
                continue
            length, along = 0.0, 0.0
            for i in range(sizes[row]):
                total = 0.0
                for j in range(count):
                    total += whiteners[row, i, j] * inverse[row, j]
                if random:
                    noise[i] = rng.standard_normal()
                axis[i] = total
                length += total * total
                along += total * noise[i]
            square = 2 * rng.standard_gamma(0.5 * (dates + 1)) if random else dates
            ratio = np.sqrt(square * length)  # the new determinant over the old
            for j in range(count):
                drawn[j] = 0.0
            for i in range(sizes[row]):
                weight = noise[i] + (ratio - along) / length * axis[i]
                for j in range(count):
                    drawn[j] += weight * whiteners[row, i, j]
            # Sherman and Morrison's update of the transposed inverse.
            for j in range(count):
                matrix[row, j] = drawn[j]
                inverse[row, j] /= ratio
            for other in range(count):
                if other != row:
                    total = 0.0
                    for j in range(count):
                        total += drawn[j] * inverse[other, j]
                    for j in range(count):
                        inverse[other, j] -= total * inverse[row, j]


@kernel
def row_sign(inverse: Array, reference: Array, row: int) -> float:
    """The sign of one diagonal entry of `reference` times `inverse`."""
    agreement = 0.0
    for j in range(len(inverse)):
        agreement += reference[row, j] * inverse[j, row]
    return -1.0 if agreement < 0 else 1.0


@kernel
def normalise(matrix: Array, reference: Array) -> Array:
    """Flip rows in place until `reference` times the inverse has a positive diagonal.

    Returns that inverse.
    """
    inverse = invert(matrix)[0]
    for row in range(len(matrix)):
        if row_sign(inverse, reference, row) < 0:
            for j in range(len(matrix)):
                matrix[row, j], inverse[j, row] = -matrix[row, j], -inverse[j, row]
    return inverse


def log_density(matrix: Array, scatter: Array, dates: float) -> float:
    """The log of the density above, without its constant."""
    return dates * np.linalg.slogdet(matrix)[1] - 0.5 * np.sum(matrix @ scatter * matrix)


def climb(
    start: Array,
    scatter: Array,
    dates: float,
    free: NDArray[np.bool_],
    simultaneous: NDArray[np.bool_],
) -> Array:
    """The peak of the density that is reached from `start` by maximising row after row."""
    matrix, unused, height = start.copy(), np.random.default_rng(0), -np.inf
    for _ in range(100):
        cycle_rows(unused, matrix, scatter, float(dates), free, simultaneous, 200, False)
        previous, height = height, log_density(matrix, scatter, dates)
        if height - previous < 1e-9 * dates:
            break
    return matrix
