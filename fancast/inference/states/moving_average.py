"""Regression with constant coefficients and moving-average errors.

The model is y = X beta + H u, where H is the banded lower-triangular matrix of
1 + psi[1] L + ... + psi[q] L^q, u[t] ~ N(0, 1 / precision[t]) and beta is normal about zero
(Chan 2013, equation 4 and the appendix). H has determinant 1, and solving with it costs O(T q).
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, element, load, spread, store
from fancast.inference.numerics.linalg import cholesky


@kernel
def unfilter(ma: Array, errors: Array) -> Array:
    """H^-1 `errors`: u[t] = errors[t] - psi[1] u[t-1] - ... - psi[q] u[t-q], from zeros."""
    shocks = errors.copy()
    for t in range(len(shocks) if len(ma) else 0):
        for lag in range(min(t, len(ma))):
            shocks[t] -= ma[lag] * shocks[t - 1 - lag]
    return shocks


@kernel
def integrate_coefficients(
    response: Array, design: Array, prior_precision: Array, ma: Array, precision: Array
) -> tuple[Array, Array]:
    """log p(y) with beta integrated out, for the psi in each lane of `ma`, (q, lane).

    Terms that do not depend on psi are left out. Also returns, for each lane, the Cholesky factor
    of beta's posterior precision, with a last row that solves it against X' H^-T S^-1 H^-1 y.
    """
    (dates, size), order = design.shape, len(ma)
    whitened = aligned_zeros((size + 1) * dates, 1)
    for column in range(size + 1):
        for t in range(dates):
            value = spread(response[t] if column == size else design[t, column])
            at = (column * dates + t) * WIDTH
            for lag in range(min(t, order)):
                value = value - load(ma, lag * WIDTH) * load(whitened, at - (lag + 1) * WIDTH)
            store(whitened, at, value)
    moments = np.zeros((size + 1, size + 1, WIDTH))
    for row in range(size + 1):
        for column in range(row + 1):
            value = spread(prior_precision[row] if column == row and row < size else 0.0)
            for t in range(dates):
                value = value + element(precision, t) * load(
                    whitened, (row * dates + t) * WIDTH
                ) * load(whitened, (column * dates + t) * WIDTH)
            store(moments, (row * (size + 1) + column) * WIDTH, value)
    return eliminate_coefficients(moments)


@kernel
def eliminate_coefficients(moments: Array) -> tuple[Array, Array]:
    """`integrate_coefficients`, from the lower triangle of [X y]' var(errors)^-1 [X y] by lane.

    The prior's precision has been added to its diagonal.
    """
    size = len(moments) - 1
    result, factors = np.empty(WIDTH), np.empty((WIDTH, size + 1, size + 1))
    for lane in range(WIDTH):
        factor = cholesky(moments[:, :, lane].copy())
        result[lane] = -0.5 * moments[size, size, lane]
        for row in range(size):
            result[lane] += 0.5 * factor[size, row] ** 2 - np.log(factor[row, row])
            for below in range(size + 1):
                factors[lane, below, row] = factor[below, row]
    return result, factors


@kernel
def coefficients_from_noise(factor: Array, noise: Array) -> Array:
    """Map standard normals to beta's posterior, given one factor of `integrate_coefficients`."""
    size = len(noise)
    value = np.empty(size)
    for row in range(size - 1, -1, -1):
        rest = factor[size, row] + noise[row]
        for later in range(row + 1, size):
            rest -= factor[later, row] * value[later]
        value[row] = rest / factor[row, row]
    return value


@kernel
def noise_from_coefficients(factor: Array, coefficients: Array) -> Array:
    """The inverse of `coefficients_from_noise`."""
    size = len(coefficients)
    noise = np.empty(size)
    for row in range(size):
        noise[row] = -factor[size, row]
        for later in range(row, size):
            noise[row] += factor[later, row] * coefficients[later]
    return noise
