"""A stationary log variance h that scales some of several correlated errors.

Given the other errors, the log likelihood of each date is::

    -weight h - squares exp(-h) - cross exp(-h / 2)

The last term rules out the usual mixture of normals, so the path moves by Hamiltonian Monte Carlo
(Neal 2011). It has mean 0, since the errors' covariance carries the level. Its AR(1) parameters,
`ar1`, are (log memory, log sd): the autocorrelation at lag l is exp(-l / memory), and sd is the
stationary one. Both logs are normal.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.leapfrog import add_ar1_slopes, drift, kick, make_metric
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import dot

_AR1_STEPS = 6
_STRETCHES = 2


class Likelihood(NamedTuple):
    """The log likelihood above."""

    weight: float
    squares: Array  #: (T,)
    cross: Array  #: (T,)
    information: float  #: the expected curvature at a date


@kernel
def _log_likelihood(likelihood: Likelihood, path: Array, slopes: Array) -> float:
    """It also writes the derivative at each date to `slopes`."""
    weight, squares, cross, _ = likelihood
    terms = np.empty(len(path))  # a running sum would keep the exponentials from vectorising
    for t in range(len(path)):
        root = exp(-0.5 * path[t])
        terms[t] = weight * path[t] + root * (squares[t] * root + cross[t])
        slopes[t] = root * (squares[t] * root + 0.5 * cross[t]) - weight
    return -terms.sum()


@kernel
def persistence_and_variance(log_memory: float, log_sd: float) -> tuple[float, float]:
    """The AR coefficient, and the variance of a step."""
    rate = np.exp(-log_memory)
    return np.exp(-rate), -np.exp(2 * log_sd) * np.expm1(-2 * rate)


@kernel
def path_log_prior(path: Array, log_memory: float, log_sd: float) -> float:
    """The log density of the path given its AR(1) parameters, up to a constant."""
    persistence, variance = persistence_and_variance(log_memory, log_sd)
    last = len(path) - 1
    whole, lagged = dot(path, 0, path, 0, last + 1), dot(path, 0, path, 1, last)
    inner = whole - path[0] ** 2 - path[last] ** 2
    squares = whole - 2 * persistence * lagged + persistence**2 * inner
    return -0.5 * (squares / variance + last * np.log(variance)) - log_sd


@kernel
def joint_log_prior(path: Array, log_memory: float, log_sd: float, prior: Array) -> float:
    """Of a path with the logs of its memory and sd, whose means and sds are in `prior`."""
    distance = ((log_memory - prior[0, 0]) / prior[0, 1]) ** 2
    distance += ((log_sd - prior[1, 0]) / prior[1, 1]) ** 2
    return path_log_prior(path, log_memory, log_sd) - 0.5 * distance


@kernel
def hmc_update(rng: np.random.Generator, likelihood: Likelihood, path: Array, ar1: Array) -> bool:
    """Hamiltonian Monte Carlo on the path, for a quarter turn. Returns whether it moved."""
    dates, none = len(path), np.empty(0)
    persistence, variance = persistence_and_variance(ar1[0], ar1[1])
    terms = np.array([persistence, variance, likelihood.information]).reshape(1, 3)
    metric = make_metric(none.reshape(0, 0), terms, dates, False)
    velocity = rng.standard_normal(dates)
    energy = 0.5 * dot(velocity, 0, velocity, 0, dates) - path_log_prior(path, ar1[0], ar1[1])
    step = dates**-0.25 * rng.uniform(0.5, 1.3)
    steps, moved, slopes = int(1.5 / step) + 1, path.copy(), np.empty(dates)
    paths, force = moved.reshape(1, dates), slopes.reshape(1, dates)
    for at in range(steps + 1):
        if at:
            drift(metric, velocity, none, paths, step)
        density = _log_likelihood(likelihood, moved, slopes)
        if at == 0:
            energy -= density
        add_ar1_slopes(moved, persistence, variance, slopes)
        kick(metric, velocity, none, force, step if 0 < at < steps else step / 2)
    energy += density + path_log_prior(moved, ar1[0], ar1[1])
    energy -= 0.5 * dot(velocity, 0, velocity, 0, dates)
    accepted = energy > -rng.standard_exponential()
    for t in range(dates if accepted else 0):
        path[t] = moved[t]
    return accepted


@kernel
def single_site_update(
    rng: np.random.Generator, likelihood: Likelihood, path: Array, ar1: Array
) -> None:
    """A Metropolis step at each date. It frees a path that is too low somewhere for HMC."""
    weight, squares, cross, information = likelihood
    dates, (persistence, variance) = len(path), persistence_and_variance(ar1[0], ar1[1])
    reach = 4 / np.sqrt(2 / variance + information)
    for t in range(dates):
        old, new = path[t], path[t] + reach * (2 * rng.random() - 1)
        beside = (path[t - 1] if t else 0.0) + (path[t + 1] if t < dates - 1 else 0.0)
        own = (1 + persistence**2 * (0 < t < dates - 1)) * (old + new) / 2
        before, after = exp(-0.5 * old), exp(-0.5 * new)
        loss = (new - old) * (weight + (own - persistence * beside) / variance)
        loss += (after - before) * (squares[t] * (after + before) + cross[t])
        if loss < rng.standard_exponential():
            path[t] = new


@kernel
def update_ar1(
    rng: np.random.Generator, likelihood: Likelihood, path: Array, ar1: Array, prior: Array
) -> None:
    """Move `ar1` given the path, then stretch the path about its average along with its sd.

    The pair interweaves the centred and non-centred forms (Yu and Meng 2011). `prior`, (2, 2), has
    the mean and sd of each element of `ar1`.
    """
    dates, density = len(path), joint_log_prior(path, ar1[0], ar1[1], prior)
    for _ in range(_AR1_STEPS):
        # The path pins down the variance of a step, which is about 2 sd^2 / memory.
        longer = min(prior[0, 1], 0.5) * rng.standard_normal()
        wider = longer / 2 + min(prior[1, 1], dates**-0.5) * rng.standard_normal()
        proposed = joint_log_prior(path, ar1[0] + longer, ar1[1] + wider, prior)
        if proposed - density > -rng.standard_exponential():
            ar1[0], ar1[1], density = ar1[0] + longer, ar1[1] + wider, proposed
    centre, moved, spare = path.mean(), np.empty(dates), np.empty(dates)
    density += _log_likelihood(likelihood, path, spare)
    for _ in range(_STRETCHES):
        wider = (
            min(prior[1, 1], 2.2 / np.sqrt(dates * likelihood.information)) * rng.standard_normal()
        )
        stretch = np.exp(wider)
        for t in range(dates):
            moved[t] = centre + stretch * (path[t] - centre)
        proposed = joint_log_prior(moved, ar1[0], ar1[1] + wider, prior)
        proposed += _log_likelihood(likelihood, moved, spare)
        if proposed + (dates - 1) * wider - density > -rng.standard_exponential():
            ar1[1], density = ar1[1] + wider, proposed
            for t in range(dates):
                path[t] = moved[t]
