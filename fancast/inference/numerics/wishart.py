"""Inverse-Wishart matrices in Bartlett coordinates.

Let S S' be the scale, for any square S, and let A be lower triangular with A[i, i]^2 chi-squared
on (dof - i) degrees of freedom and standard normals below the diagonal. Then
Q = S A^-T A^-1 S' is inverse-Wishart. The coordinates are the k logs of A's diagonal, then its
other entries row by row; under the prior they are independent.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import cholesky, invert_lower


@kernel
def bartlett_matrix(position: Array, size: int) -> Array:
    """A, from its coordinates."""
    matrix, at = np.zeros((size, size)), size
    for row in range(size):
        matrix[row, row] = np.exp(position[row])
        for column in range(row):
            matrix[row, column] = position[at]
            at += 1
    return matrix


@kernel
def covariance_factor(position: Array, root: Array) -> Array:
    """S A^-T, a factor of Q, where S is `root`."""
    return root @ invert_lower(bartlett_matrix(position, len(root))).T


@kernel
def bartlett_position(covariance: Array, root: Array) -> Array:
    """The coordinates of Q = `covariance`, where S is `root`."""
    size = len(root)
    half = invert_lower(cholesky(covariance)) @ root
    matrix = cholesky(half.T @ half)
    position, at = np.empty(size * (size + 1) // 2), size
    for row in range(size):
        position[row] = np.log(matrix[row, row])
        for column in range(row):
            position[at] = matrix[row, column]
            at += 1
    return position


@kernel
def bartlett_log_prior(
    position: Array, dof: float, factor: Array, score: Array, gradient: Array
) -> float:
    """Return the coordinates' log prior, and write the log posterior's gradient to `gradient`.

    `factor` is `covariance_factor`; `score` is the log likelihood's symmetric gradient in Q. With
    F the factor, the likelihood's gradient in A is -2 A^-T F' score F.
    """
    size = len(factor)
    matrix = bartlett_matrix(position, size)
    pull = invert_lower(matrix).T @ (factor.T @ (score @ factor))
    result, at = 0.0, size
    for row in range(size):
        diagonal = matrix[row, row]
        result += (dof - row) * position[row] - 0.5 * diagonal**2
        gradient[row] = dof - row - diagonal * (diagonal + 2 * pull[row, row])
        for column in range(row):
            result -= 0.5 * position[at] ** 2
            gradient[at] = -position[at] - 2 * pull[row, column]
            at += 1
    return result


@kernel
def draw_inverse_wishart(rng: np.random.Generator, dof: float, scale: Array) -> Array:
    """Draw from the inverse-Wishart whose mean is scale / (dof - k - 1)."""
    size = len(scale)
    position = rng.standard_normal(size * (size + 1) // 2)
    for row in range(size):
        position[row] = 0.5 * np.log(2 * rng.standard_gamma(0.5 * (dof - row)))
    factor = covariance_factor(position, cholesky(scale))
    return factor @ factor.T
