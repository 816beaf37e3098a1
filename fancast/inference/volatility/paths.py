"""Stochastic volatility: exact updates of a path of log variances and of its step variance.

The model is e[t] ~ N(0, exp(h[t])) with the Gaussian law of motion `AR1Parameters`. Kernels take
the squares of e, where NaN marks a date with no observation. Exact zeros need no offset.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.slice import slice_sampler
from fancast.inference.numerics.exponential import exp

# Ten normals that approximate the log of a chi-squared on one degree of freedom (Omori, Chib,
# Shephard and Nakajima 2007, table 1). They only shape a proposal.
WEIGHTS = np.array(
    [0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115]
)
MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
PRECISIONS = 1 / np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
_LOG_HEIGHTS = np.log(WEIGHTS * np.sqrt(PRECISIONS))
_COMPONENTS = len(WEIGHTS)
#: A square below this share of their geometric mean has a log likelihood of nearly -h / 2, which
#: the proposal uses directly: the mixture's left tail is too thin there.
_NEGLIGIBLE = 4e-9
_SLICE_WIDTH = 4.0  #: for the log of a step variance


class AR1Parameters(NamedTuple):
    """h[0] ~ N(mean, initial_variance); h[t] - mean = persistence (h[t-1] - mean) + N(0, variance).

    A random walk has persistence 1.
    """

    mean: float
    persistence: float
    variance: float
    initial_variance: float


@kernel
def path_from_noise(ar1: AR1Parameters, precision: Array, linear: Array, noise: Array) -> Array:
    """Map standard normals to h given a log likelihood of linear h - precision h^2 / 2 by date.

    A scalar Kalman filter in information form and a backward draw, which unlike a Cholesky factor
    of the tridiagonal precision stays accurate as the step variance goes to zero.
    """
    dates = len(noise)
    path, variances = np.empty(dates), np.empty(dates)
    mean, variance = 0.0, ar1.initial_variance
    for t in range(dates):
        variances[t] = variance / (1.0 + variance * precision[t])
        path[t] = mean + variances[t] * (linear[t] - precision[t] * (mean + ar1.mean))
        mean = ar1.persistence * path[t]
        variance = ar1.persistence**2 * variances[t] + ar1.variance
    later = path[-1] + np.sqrt(variances[-1]) * noise[-1]
    path[-1] = later + ar1.mean
    for t in range(dates - 2, -1, -1):
        share = variances[t] / (ar1.persistence**2 * variances[t] + ar1.variance)
        later = (
            path[t]
            + share * ar1.persistence * (later - ar1.persistence * path[t])
            + np.sqrt(share * ar1.variance) * noise[t]
        )
        path[t] = later + ar1.mean
    return path


@kernel
def log_likelihood(squares: Array, path: Array) -> float:
    """The exact log density of e given h, up to a constant."""
    terms = np.empty(len(path))  # a running sum would keep the exponentials from vectorising
    for t in range(len(path)):
        term = path[t] + squares[t] * exp(-path[t])
        terms[t] = term if squares[t] == squares[t] else 0.0
    return -0.5 * terms.sum()


@kernel
def log_correction(squares: Array, logs: Array, path: Array, cumulative: Array) -> float:
    """Log of the exact over the approximate likelihood, up to a constant.

    `logs` is NaN at dates that bypass the mixture. Fills `cumulative` (component, date) with the
    running sums of the components' densities.
    """
    dates = len(path)
    for t in range(dates):
        cumulative[0, t] = exp(
            _LOG_HEIGHTS[0] - 0.5 * PRECISIONS[0] * (logs[t] - path[t] - MEANS[0]) ** 2
        )
    for component in range(1, _COMPONENTS):
        height, mean, half = _LOG_HEIGHTS[component], MEANS[component], 0.5 * PRECISIONS[component]
        below, here = cumulative[component - 1], cumulative[component]
        for t in range(dates):
            here[t] = below[t] + exp(height - half * (logs[t] - path[t] - mean) ** 2)
    result, product = log_likelihood(squares, path), 1.0
    for t in range(dates):
        if logs[t] == logs[t]:
            density = cumulative[_COMPONENTS - 1, t]
            if product < 1e-150 or density < 1e-150:  # one logarithm serves many dates
                result -= np.log(product)
                product = 1.0
            product *= density
        elif squares[t] == squares[t]:
            result += 0.5 * path[t]
    return result - np.log(product)


class Mixture(NamedTuple):
    """A Gaussian stand-in for the likelihood, linear h - precision h^2 / 2 by date."""

    precision: Array
    linear: Array
    logs: Array
    cumulative: Array
    correction: float  #: `log_correction` at the path that the indicators were drawn for


@kernel
def draw_mixture(rng: np.random.Generator, squares: Array, path: Array) -> Mixture:
    """Draw each date's mixture indicator given the path."""
    dates = len(path)
    logs, summed, positive = np.empty(dates), 0.0, 0
    for t in range(dates):
        logs[t] = np.log(squares[t])
        if squares[t] > 0:
            summed, positive = summed + logs[t], positive + 1
    floor = np.log(_NEGLIGIBLE) + summed / max(positive, 1)
    for t in range(dates):
        logs[t] = logs[t] if logs[t] > floor else np.nan
    cumulative = np.empty((_COMPONENTS, dates))
    current = log_correction(squares, logs, path, cumulative)
    precision, linear = np.zeros(dates), np.zeros(dates)
    for t in range(dates):
        if logs[t] == logs[t]:
            threshold, component = rng.random() * cumulative[_COMPONENTS - 1, t], 0
            for below in range(_COMPONENTS - 1):
                component += cumulative[below, t] < threshold
            precision[t] = PRECISIONS[component]
            linear[t] = PRECISIONS[component] * (logs[t] - MEANS[component])
        elif squares[t] == squares[t]:
            linear[t] = -0.5
    return Mixture(precision, linear, logs, cumulative, current)


@kernel
def propose_path(
    rng: np.random.Generator, squares: Array, path: Array, ar1: AR1Parameters, mixture: Mixture
) -> bool:
    """Draw a path given the indicators, and accept it on exact over approximate likelihood."""
    dates = len(path)
    proposal = path_from_noise(ar1, mixture.precision, mixture.linear, rng.standard_normal(dates))
    correction = log_correction(squares, mixture.logs, proposal, mixture.cumulative)
    accepted = np.log(rng.random()) < correction - mixture.correction
    if accepted:
        for t in range(dates):
            path[t] = proposal[t]
    return accepted


@kernel
def update_path(rng: np.random.Generator, squares: Array, path: Array, ar1: AR1Parameters) -> bool:
    """Update `path` in place, and return whether the proposal was accepted.

    Drawing mixture indicators and then the whole path is reversible for the approximate posterior.
    Accepting on the ratio of exact to approximate likelihoods makes the target exact.
    """
    return propose_path(rng, squares, path, ar1, draw_mixture(rng, squares, path))


@kernel
def draw_step_variance(
    rng: np.random.Generator, path: Array, ar1: AR1Parameters, shape: float, scale: float
) -> float:
    """Draw the step variance given the path, under an inverse-gamma prior.

    For a process whose initial variance does not depend on the step variance.
    """
    for t in range(1, len(path)):
        scale += 0.5 * (path[t] - ar1.mean - ar1.persistence * (path[t - 1] - ar1.mean)) ** 2
    return scale / rng.standard_gamma(shape + 0.5 * (len(path) - 1))


@kernel
def collapsed_density(
    log_step: float, walk: AR1Parameters, mixture: Mixture, shape: float, scale: float
) -> float:
    """The log density of a random walk's log step variance, given only the mixture indicators.

    A Kalman filter integrates the path out. For h ~ N(m, v) and s = l - p m, each date gives::

        E exp(l h - p h^2 / 2) = (1 + v p)^(-1/2) exp((m (l + s) + s^2 v / (1 + v p)) / 2)
    """
    step, mean, variance = np.exp(log_step), walk.mean, walk.initial_variance
    result, product = 0.0, 1.0
    for t in range(len(mixture.linear)):
        slope = mixture.linear[t] - mixture.precision[t] * mean
        ratio = 1.0 + variance * mixture.precision[t]
        variance /= ratio
        result += mean * (mixture.linear[t] + slope) + variance * slope**2
        mean += variance * slope
        variance += step
        product *= ratio
        if product > 1e150:  # one logarithm serves many dates
            result -= np.log(product)
            product = 1.0
    return 0.5 * (result - np.log(product)) - shape * log_step - scale / step


_draw_log_step = slice_sampler(collapsed_density)


@kernel
def update_walk(
    rng: np.random.Generator,
    squares: Array,
    path: Array,
    ar1: AR1Parameters,
    shape: float,
    scale: float,
) -> tuple[float, bool]:
    """Update a random walk, and its step variance, which is inverse-gamma(shape, scale).

    Given the indicators, the variance moves with the path integrated out (Kim, Shephard and Chib
    1998, section 3.3). That and a fresh path are accepted as in `update_path`. Changes `path`.
    Returns a step variance drawn given the path, and whether the proposal was accepted.
    """
    mixture, start = draw_mixture(rng, squares, path), np.log(ar1.variance)
    given = ar1, mixture, shape, scale
    level = collapsed_density(start, *given) - rng.standard_exponential()
    low = start - _SLICE_WIDTH * rng.random()
    step = np.exp(_draw_log_step(rng, start, level, low, _SLICE_WIDTH, given))
    proposed = AR1Parameters(ar1.mean, 1.0, step, ar1.initial_variance)
    accepted = propose_path(rng, squares, path, proposed, mixture)
    return draw_step_variance(rng, path, ar1, shape, scale), accepted
