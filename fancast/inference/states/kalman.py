"""Regression on random-walk coefficients: likelihood, its gradient, and a simulation smoother.

The model, for dates t = 0..T-1 and observations i = 0..n-1 at each date, is::

    y[t, i] = z[t, i]' theta[t] + e[t, i],      e[t, i] ~ N(0, h[t, i]) independently
    theta[t] = theta[t - 1] + v[t],             v[t] ~ N(0, Q),  theta[0] ~ N(m, P)

with k coefficients. Observations are taken one at a time (Durbin and Koopman 2012, section 6.4),
so each pass costs O(T n k^2) and factors no matrix. An infinite h marks an absent observation,
whose y and z must still be finite.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import (
    WIDTH,
    aligned_zeros,
    dot,
    element,
    load,
    padded_copy,
    spread,
    store,
    total,
)
from fancast.inference.numerics.linalg import cholesky


class WalkRegression(NamedTuple):
    """Everything but Q. Observations are stacked by date: row t n + i."""

    design: Array  #: z, (T n, k), with rows padded by `lanes.aligned_zeros`
    response: Array  #: y, (T, n)
    variance: Array  #: h, (T, n)
    initial_mean: Array  #: m, (k,)
    initial_covariance: Array  #: P, (k, k)
    initial_factor: Array  #: the lower Cholesky factor of P


class Gains(NamedTuple):
    """The part of the Kalman filter that does not depend on y."""

    gain: Array  #: (T n, padded k): the move in the state's mean per unit of prediction error
    precision: Array  #: (T n,): one over the variance of each prediction error


@kernel
def kalman_gains(model: WalkRegression, drift: Array) -> Gains:
    """Run the variance recursion for the drift covariance Q = `drift`."""
    dates, count = model.response.shape
    size, width, design = len(drift), model.design.shape[1], model.design
    step, covariance = padded_copy(drift), padded_copy(model.initial_covariance)
    gain, precision = aligned_zeros(dates * count, size), np.empty(dates * count)
    # `root` is the previous P z / sqrt(f). Its downdate shares a pass with the next product P z.
    root = aligned_zeros(1, size)
    for t in range(dates):
        for i in range(count):
            at = (t * count + i) * width
            quadratic = spread(0.0)
            for column in range(0, width, WIDTH):
                product, previous = spread(0.0), load(root, column)
                for row in range(size):
                    entry = load(covariance, row * width + column) - element(root, row) * previous
                    if i == 0 and t > 0:
                        entry = entry + load(step, row * width + column)
                    store(covariance, row * width + column, entry)
                    product = product + element(design, at + row) * entry
                store(gain, at + column, product)
                quadratic = quadratic + product * load(design, at + column)
            inverse = 1.0 / (total(quadratic) + model.variance[t, i])
            precision[t * count + i] = inverse
            for column in range(0, width, WIDTH):
                product = load(gain, at + column)
                store(root, column, product * spread(np.sqrt(inverse)))
                store(gain, at + column, product * spread(inverse))
    return Gains(gain, precision)


@kernel
def prediction_errors(design: Array, gains: Gains, response: Array, mean: Array) -> Array:
    """One-step errors, (T n,), of `response` when the state starts with mean `mean`."""
    width, gain = design.shape[1], gains.gain
    state = padded_copy(mean.reshape(1, -1))
    errors = response.flatten()
    for observation in range(len(errors)):
        at, fitted = observation * width, spread(0.0)
        for column in range(0, width, WIDTH):
            fitted = fitted + load(design, at + column) * load(state, column)
        errors[observation] -= total(fitted)
        error = spread(errors[observation])
        for column in range(0, width, WIDTH):
            store(state, column, load(state, column) + error * load(gain, at + column))
    return errors


@kernel
def log_likelihood(gains: Gains, errors: Array) -> float:
    """The log density of y with the coefficients integrated out."""
    result = 0.0
    for observation in range(len(errors)):
        precision = gains.precision[observation]
        if precision != 0.0:
            result += np.log(precision / (2 * np.pi)) - precision * errors[observation] ** 2
    return 0.5 * result


@kernel
def smoothing_weights(design: Array, gains: Gains, errors: Array, dates: int, size: int) -> Array:
    """The backward recursion r, (T, k): E[v[t] | y] = Q r[t], and E[theta[0] | y] = m + P r[0]."""
    width, count, gain = design.shape[1], len(errors) // dates, gains.gain
    running, weights = aligned_zeros(1, size), np.empty((dates, size))
    for t in range(dates - 1, -1, -1):
        for observation in range((t + 1) * count - 1, t * count - 1, -1):
            at, carried = observation * width, spread(0.0)
            for column in range(0, width, WIDTH):
                carried = carried + load(gain, at + column) * load(running, column)
            news = spread(gains.precision[observation] * errors[observation] - total(carried))
            for column in range(0, width, WIDTH):
                store(running, column, load(running, column) + news * load(design, at + column))
        for column in range(size):
            weights[t, column] = running[0, column]
    return weights


@kernel
def _summed_information(design: Array, gains: Gains, dates: int, size: int) -> Array:
    """The sum over t >= 1 of N[t], the variance of r[t].

    Each observation maps N to N - z u' - u z' with u = N g - (1/f + g' N g) z / 2. That update is
    applied in the same pass as the next product N g.
    """
    width, count, gain = design.shape[1], len(gains.precision) // dates, gains.gain
    information, summed = aligned_zeros(size, size), aligned_zeros(size, size)
    update, products = aligned_zeros(1, size), aligned_zeros(1, size)
    last = 0
    for observation in range(dates * count - 1, count - 2, -1):
        at, quadratic = observation * width, spread(0.0)
        date_is_complete = observation % count == count - 1
        for column in range(0, width, WIDTH):
            product, z, u = spread(0.0), load(design, last + column), load(update, column)
            for row in range(size):
                here = row * width + column
                entry = (
                    load(information, here)
                    - element(design, last + row) * u
                    - element(update, row) * z
                )
                store(information, here, entry)
                if date_is_complete:
                    store(summed, here, load(summed, here) + entry)
                product = product + element(gain, at + row) * entry
            store(products, column, product)
            quadratic = quadratic + product * load(gain, at + column)
        half = spread(0.5 * (gains.precision[observation] + total(quadratic)))
        for column in range(0, width, WIDTH):
            store(update, column, load(products, column) - half * load(design, at + column))
        last = at
    return summed


@kernel
def drift_score(model: WalkRegression, drift: Array) -> tuple[float, Array]:
    """The log likelihood and its gradient in Q, which is the sum over t >= 1 of (r r' - N) / 2."""
    dates, size = len(model.response), len(drift)
    gains = kalman_gains(model, drift)
    errors = prediction_errors(model.design, gains, model.response, model.initial_mean)
    weights = smoothing_weights(model.design, gains, errors, dates, size)[1:]
    information = _summed_information(model.design, gains, dates, size)
    score = weights.T @ weights
    for row in range(size):
        for column in range(size):
            score[row, column] = 0.5 * (score[row, column] - information[row, column])
    return log_likelihood(gains, errors), score


@kernel
def _accumulate(steps: Array) -> None:
    for t in range(1, len(steps)):
        for column in range(steps.shape[1]):
            steps[t, column] += steps[t - 1, column]


@kernel
def smooth(
    model: WalkRegression, gains: Gains, drift: Array, response: Array, mean: Array
) -> Array:
    """E[theta | y = `response`], (T, k), when theta[0] has mean `mean`."""
    errors = prediction_errors(model.design, gains, response, mean)
    weights = smoothing_weights(model.design, gains, errors, len(response), len(drift))
    path = weights @ drift
    first = model.initial_covariance @ weights[0]
    for column in range(len(drift)):
        path[0, column] = mean[column] + first[column]
    _accumulate(path)
    return path


@kernel
def fitted_values(design: Array, path: Array) -> Array:
    """z[t, i]' theta[t], (T, n)."""
    dates, size = path.shape
    count = len(design) // dates
    fitted = np.empty((dates, count))
    for t in range(dates):
        for i in range(count):
            fitted[t, i] = dot(design, (t * count + i) * design.shape[1], path, t * size, size)
    return fitted


@kernel
def path_from_noise(
    model: WalkRegression, gains: Gains, drift: Array, factor: Array, steps: Array, noise: Array
) -> Array:
    """Turn standard normals into a posterior path (Durbin and Koopman 2002).

    `steps` (T, k) and `noise` (T, n) make an artificial path and artificial data; the path is then
    moved by the smoothed difference between the real and the artificial data. `factor` is any
    matrix with ``factor @ factor.T == drift``.
    """
    path = steps @ factor.T
    first = model.initial_factor @ steps[0]
    for column in range(len(first)):
        path[0, column] = first[column]
    _accumulate(path)
    difference = fitted_values(model.design, path)
    for t in range(noise.shape[0]):
        for i in range(noise.shape[1]):
            error = np.sqrt(model.variance[t, i]) * noise[t, i]
            artificial = difference[t, i] + error if np.isfinite(error) else 0.0
            difference[t, i] = model.response[t, i] - artificial
    path += smooth(model, gains, drift, difference, model.initial_mean)
    return path


@kernel
def draw_path(
    rng: np.random.Generator, model: WalkRegression, gains: Gains, drift: Array, factor: Array
) -> Array:
    """Draw theta, (T, k), given y and Q."""
    steps = rng.standard_normal((len(model.response), len(drift)))
    noise = rng.standard_normal(model.response.shape)
    return path_from_noise(model, gains, drift, factor, steps, noise)


def integrate_walk(model: WalkRegression, drift: Array) -> tuple[float, Callable[[Array], Array]]:
    """The log likelihood, and the map from T (k + n) standard normals to a posterior path."""
    gains, (dates, count) = kalman_gains(model, drift), model.response.shape
    errors = prediction_errors(model.design, gains, model.response, model.initial_mean)

    def draw(noise: Array) -> Array:
        steps, rest = noise[: -dates * count].reshape(dates, -1), noise[-dates * count :]
        return path_from_noise(model, gains, drift, cholesky(drift), steps, rest.reshape(dates, -1))

    return log_likelihood(gains, errors), draw
