"""The cycle's likelihood, as a function of a shift in one series or in one combination of them.

    e[t] = c[t] - A[1] c[t-1] - ... - A[p] c[t-p] - C w[t],     exp(-h[t] / 2) e[t] ~ N(0, P^-1)

Adding x[r] times a direction to the cycle c at each of the p + T rows changes the log likelihood by
-pull' x - x' K x / 2, where K is banded (Chan and Jeliazkov 2009). Trends, outliers and unknown
values all enter that way.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp


class Cycle(NamedTuple):
    """The VAR, with errors e[t] such that inverse_sd[t] e[t] has the constant `precision`."""

    lags: int
    coefficients: Array  #: (n, k): the lags, and then the other regressors
    precision: Array  #: (n, n)
    inverse_sd: Array  #: (n, T), or (1, T) for a common volatility
    regressors: Array  #: (k, T); `shift` leaves these stale
    errors: Array  #: (n, T)


@kernel
def make_cycle(
    deviations: Array, outside: Array, coefficients: Array, precision: Array, log_variance: Array
) -> Cycle:
    """From the cycle's values, (n, p + T), and the other regressors, (m, T)."""
    (count, rows), dates = deviations.shape, outside.shape[1]
    lags, regressors = rows - dates, np.empty((coefficients.shape[1], dates))
    for column in range(len(regressors)):
        lag, i = column // count + 1, column % count
        source = deviations[i, lags - lag :] if lag <= lags else outside[column - count * lags]
        for t in range(dates):
            regressors[column, t] = source[t]
    errors, inverse_sd = coefficients @ regressors, np.empty(log_variance.shape)
    for i in range(count):
        source = deviations[i, lags:]
        for t in range(dates):
            errors[i, t] = source[t] - errors[i, t]
    for i in range(len(log_variance)):
        for t in range(dates):
            inverse_sd[i, t] = exp(-0.5 * log_variance[i, t])
    return Cycle(lags, coefficients, precision, inverse_sd, regressors, errors)


@kernel
def scaled(cycle: Cycle, values: Array) -> Array:
    """`values`, (n, T), times `inverse_sd`."""
    result = np.empty(values.shape)
    for i in range(len(values)):
        inverse_sd = cycle.inverse_sd[min(i, len(cycle.inverse_sd) - 1)]
        for t in range(values.shape[1]):
            result[i, t] = values[i, t] * inverse_sd[t]
    return result


@kernel
def scores(cycle: Cycle) -> Array:
    """Each date's errors times the inverse of their covariance, (n, T)."""
    return scaled(cycle, cycle.precision @ scaled(cycle, cycle.errors))


@kernel
def error_loadings(cycle: Cycle, direction: Array) -> Array:
    """What a shift along `direction` adds to the errors at once and at each lag, (p + 1, n)."""
    count = len(direction)
    result = np.zeros((cycle.lags + 1, count))
    for j in range(count):
        result[0, j] = direction[j]
        for lag in range(cycle.lags if direction[j] else 0):
            for i in range(count):
                result[1 + lag, i] -= direction[j] * cycle.coefficients[i, lag * count + j]
    return result


@kernel
def quadratic(cycle: Cycle, loadings: Array) -> tuple[Array, Array]:
    """The band of K, (p + T, p + 1), and the pull, (p + T,), for a `error_loadings`."""
    (count, dates), lags, inverse_sd = cycle.errors.shape, cycle.lags, cycle.inverse_sd
    diagonals, pull = np.zeros((lags + 1, lags + dates)), np.zeros(lags + dates)
    if len(inverse_sd) == 1:
        weighted = loadings @ cycle.precision
        products, overlap = weighted @ cycle.errors, weighted @ loadings.T
        for lag in range(lags + 1):
            for t in range(dates):
                pull[lags - lag + t] += inverse_sd[0, t] ** 2 * products[lag, t]
            for other in range(lag, lags + 1):
                target, value = diagonals[other - lag, lags - lag :], overlap[lag, other]
                for t in range(dates):
                    target[t] += inverse_sd[0, t] ** 2 * value
        return diagonals.T.copy(), pull
    mixing = np.empty((count, count))
    for lag in range(lags + 1):
        for i in range(count):
            for j in range(count):
                mixing[i, j] = cycle.precision[i, j] * loadings[lag, j]
        products = mixing @ inverse_sd
        for i in range(count):
            own, errors, target = products[i], cycle.errors[i], pull[lags - lag :]
            for t in range(dates):
                own[t] *= inverse_sd[i, t]
                target[t] += own[t] * errors[t]
            for other in range(lag, lags + 1):
                target, value = diagonals[other - lag, lags - lag :], loadings[other, i]
                for t in range(dates):
                    target[t] += own[t] * value
    return diagonals.T.copy(), pull


@kernel
def shift(cycle: Cycle, loadings: Array, change: Array) -> None:
    """Bring the errors up to date after the cycle has moved by `change`, (p + T,)."""
    for i in range(len(cycle.errors)):
        errors = cycle.errors[i]
        for lag in range(cycle.lags + 1):
            source, weight = change[cycle.lags - lag :], loadings[lag, i]
            for t in range(len(errors)):
                errors[t] += weight * source[t]


@kernel
def unit(count: int, at: int) -> Array:
    """The direction of one series."""
    direction = np.zeros(count)
    direction[at] = 1.0
    return direction
