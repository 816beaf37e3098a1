"""Small dense linear algebra, where a LAPACK call costs more than its arithmetic."""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import dot


@kernel
def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor. It holds NaN if `matrix` is not positive definite."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column] - dot(factor, row * size, factor, column * size, column)
            factor[row, column] = np.sqrt(rest) if row == column else rest / factor[column, column]
    return factor


@kernel
def invert_lower(factor: Array) -> Array:
    """The inverse of a lower-triangular matrix."""
    size = len(factor)
    inverse = np.zeros((size, size))
    for row in range(size):
        inverse[row, row] = 1.0
        for inner in range(row):
            weight = factor[row, inner]
            for column in range(inner + 1):
                inverse[row, column] -= weight * inverse[inner, column]
        for column in range(row + 1):
            inverse[row, column] /= factor[row, row]
    return inverse


@kernel
def gaussian_from_precision(precision: Array, linear: Array, noise: Array) -> Array:
    """Map standard normal `noise` to N(precision^-1 linear, precision^-1)."""
    factor, size = cholesky(precision), len(linear)
    value = linear.copy()
    for row in range(size):
        value[row] = (value[row] - dot(factor, row * size, value, 0, row)) / factor[row, row]
    for row in range(size):
        value[row] += noise[row]
    for row in range(size - 1, -1, -1):
        value[row] /= factor[row, row]
        for inner in range(row):
            value[inner] -= factor[row, inner] * value[row]
    return value


@kernel
def assign(destination: Array, source: Array) -> None:
    """Copy one matrix into another. Slice assignment would take seconds to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            destination[row, column] = source[row, column]
