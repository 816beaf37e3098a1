"""Hamiltonian Monte Carlo on a few correlated parameters and some long paths that sum to 0.

A position holds the parameters and then each path. The parameters have a dense mass, and each path
a tridiagonal one, K. A step of angle a kicks for tan(a / 2), drifts for sin(a), and kicks again.
Where the target is normal with the mass as its precision, whatever its mean, that is an exact
rotation by a: it is the split integrator of Shahbaba and others (2014), with no need of a centre.
So the length of a path does not shorten the step.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import dot
from fancast.inference.volatility.correlated import persistence_and_variance

_SHORTEST_WAVE = 48  #: in dates
_LEARNING_RATE = 0.03


class Metric(NamedTuple):
    """A velocity is standard normal, in the units that these roots of the inverse masses set."""

    scale: Array  #: (d, d): the inverse of the parameters' mass is this times its transpose
    #: (T, path): K = C C', where C has 1 / `own` on its diagonal and -`carry` / `own` below it
    own: Array
    carry: Array


@kernel
def make_metric(scale: Array, step_mass: Array, level_mass: Array, dates: int) -> Metric:
    """For each path, x' K x is `step_mass` times its squared steps plus `level_mass` times x' x.

    A constant is then an eigenvector of K, so centring a path is all that its constraint needs.
    """
    own, carry = np.empty((dates, len(step_mass))), np.empty((dates, len(step_mass)))
    for t in range(dates):
        for path in range(len(step_mass)):
            pivot = level_mass[path] + step_mass[path] * ((t > 0) + (t < dates - 1))
            if t:
                pivot -= step_mass[path] * carry[t - 1, path]
            own[t, path], carry[t, path] = 1 / np.sqrt(pivot), step_mass[path] / pivot
    return Metric(scale, own, carry)


@kernel
def path_mass(log_memory: float, log_sd: float, information: float) -> tuple[float, float]:
    """For a path of `volatility.correlated`, of which each date gives this much information."""
    persistence, variance = persistence_and_variance(log_memory, log_sd)
    return persistence / variance, information + (1 - persistence) ** 2 / variance


def learnt_information(gradient: Array, log_memory: float, information: float) -> float:
    """A warm-up step for the information about a path whose sd is 1, from its gradient at a draw.

    The gradient's covariance is the precision. So along each long cosine, which is an eigenvector
    of K, its variance should be that eigenvalue.
    """
    (step_mass, level_mass), dates = path_mass(log_memory, 0.0, information), len(gradient)
    waves = np.arange(1, 2 + 2 * dates // _SHORTEST_WAVE)
    expected = level_mass + 4 * step_mass * np.sin(np.pi * waves / (2 * dates)) ** 2
    ratio = np.mean(dct(gradient, norm="ortho")[waves] ** 2 / expected)
    return float(information * np.exp(_LEARNING_RATE * np.fmin(ratio - 1, 3)))


@kernel
def _centre(paths: Array) -> None:
    for path in paths:
        mean = path.mean()
        for t in range(len(path)):
            path[t] -= mean


@kernel
def kick(metric: Metric, velocity: Array, gradient: Array, time: float) -> None:
    """Push the velocity along the log density's `gradient`, whose paths are first centred."""
    (scale, own, carry), size = metric, len(metric.scale)
    for i in range(size):
        for j in range(size):
            velocity[j] += time * gradient[i] * scale[i, j]
    (dates, count), carried = own.shape, np.zeros(own.shape[1])
    force, speed = gradient[size:].reshape(count, dates), velocity[size:].reshape(dates, count)
    _centre(force)
    for t in range(dates):
        for path in range(count):
            pull = force[path, t] + carried[path]
            speed[t, path] += time * own[t, path] * pull
            carried[path] = carry[t, path] * pull


@kernel
def drift(metric: Metric, position: Array, velocity: Array, time: float) -> None:
    """Move the position in a straight line."""
    (scale, own, carry), size = metric, len(metric.scale)
    for i in range(size):
        position[i] += time * dot(scale, i * size, velocity, 0, size)
    (dates, count), carried = own.shape, np.zeros(own.shape[1])
    paths, speed = position[size:].reshape(count, dates), velocity[size:].reshape(dates, count)
    for t in range(dates - 1, -1, -1):
        for path in range(count):
            carried[path] = own[t, path] * speed[t, path] + carry[t, path] * carried[path]
            paths[path, t] += time * carried[path]
    _centre(paths)
