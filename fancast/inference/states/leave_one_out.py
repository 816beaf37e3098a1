"""Cross-validation for the regression on random-walk coefficients of `kalman`."""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import dot
from fancast.inference.numerics.linalg import cholesky, invert_lower
from fancast.inference.states.kalman import WalkRegression, kalman_gains, prediction_errors


@kernel
def leave_out_dates(model: WalkRegression, drift: Array) -> tuple[Array, Array]:
    """The errors, (T, n), of predicting y[t] from every other date, and their covariance.

    With V the covariance of all observations, u = V^-1 (y - E y) and D the block of V^-1 for date
    t, the error of that prediction is D^-1 u[t] with covariance D^-1 (de Jong 1989). Both come from
    the backward recursions. An absent observation gets an error of 0 and a variance of 1.
    """
    (dates, count), size = model.response.shape, len(drift)
    gains = kalman_gains(model, drift)
    errors = prediction_errors(model.design, gains, model.response, model.initial_mean)
    weights, information = np.zeros(size), np.zeros((size, size))  # r and N
    carried, product = np.empty((count, size)), np.empty(size)
    block, u = np.empty((count, count)), np.empty(count)
    misses, covariance = np.zeros((dates, count)), np.zeros((dates, count, count))
    for t in range(dates - 1, -1, -1):
        for i in range(count - 1, -1, -1):
            at = t * count + i
            z, gain, precision = model.design[at], gains.gain[at], gains.precision[at]
            u[i], diagonal = precision * errors[at], precision
            for row in range(size):
                product[row] = dot(information, row * size, gain, 0, size)
                diagonal += gain[row] * product[row]
                u[i] -= gain[row] * weights[row]
            for later in range(i + 1, count):
                block[later, i] = -dot(carried, later * size, gain, 0, size)
                for row in range(size):
                    carried[later, row] += block[later, i] * z[row]
            for row in range(size):
                carried[i, row] = diagonal * z[row] - product[row]
                weights[row] += u[i] * z[row]
            for row in range(size):
                for column in range(size):
                    information[row, column] += (
                        z[row] * carried[i, column] - product[row] * z[column]
                    )
            block[i, i] = diagonal if precision != 0.0 else 1.0
        whiten = invert_lower(cholesky(block))
        for i in range(count):
            for j in range(count):
                for k in range(max(i, j), count):
                    covariance[t, i, j] += whiten[k, i] * whiten[k, j]
                misses[t, i] += covariance[t, i, j] * u[j]
    return misses, covariance
