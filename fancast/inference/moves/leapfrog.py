"""Leapfrog steps of Hamiltonian Monte Carlo (Neal 2011), for a few parameters and some AR(1) paths.

The parameters have a dense mass matrix. Each path has a tridiagonal one, K: its prior precision,
plus what a date says about it. With the mass M = C C' and a standard normal velocity v::

    kick:  v += time C^-1 gradient        drift:  x += time C^-T v

A step of angle a kicks for tan(a / 2), drifts for sin(a), and kicks again. Where the target is
normal with the mass as its precision, whatever its mean, that is an exact rotation by a: it is the
split integrator of Shahbaba, Lan, Johnson and Neal (2014), with no need of a centre. So the length
of a path does not shorten the step.

A velocity lists the parameters, and then every path at each date. Paths are taken two at a time,
since each recursion waits on its own previous date.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import dot


class Metric(NamedTuple):
    """The roots of the inverse mass matrices."""

    scale: Array  #: (d, d): C^-T for the parameters
    #: (path, T): a path's C has 1 / `own` on its diagonal and -`carry` / `own` below it
    own: Array
    carry: Array
    centred: bool  #: whether each path must sum to 0


@kernel
def make_metric(scale: Array, terms: Array, dates: int, centred: bool) -> Metric:
    """A row of `terms` has a path's persistence, its step variance, and the information in a date.

    For `centred` paths, K is changed at the first and last dates so that a constant is one of its
    eigenvectors. Centring is then all that the constraint needs.
    """
    own, carry = np.empty((len(terms), dates)), np.empty((len(terms), dates))
    for path in range(len(terms)):
        persistence, precision = terms[path, 0], 1 / terms[path, 1]
        coupling, inverse = persistence * precision, 0.0
        inner = (1 + persistence**2) * precision + terms[path, 2]
        end = inner - (coupling if centred else persistence * coupling)
        for t in range(dates):
            inverse = 1 / ((inner if 0 < t < dates - 1 else end) - coupling**2 * inverse)
            own[path, t], carry[path, t] = np.sqrt(inverse), coupling * inverse
    return Metric(scale, own, carry, centred)


@kernel
def add_ar1_slopes(path: Array, persistence: float, variance: float, slopes: Array) -> None:
    """Add the gradient of a stationary AR(1)'s log density, about a mean of 0, to `slopes`."""
    precision = 1 / variance
    slopes[0] -= precision * (path[0] - persistence * path[1])
    slopes[-1] -= precision * (path[-1] - persistence * path[-2])
    for t in range(len(path) - 2):
        beside = persistence * (path[t] + path[t + 2])
        slopes[t + 1] -= precision * ((1 + persistence**2) * path[t + 1] - beside)


@kernel
def _centre(paths: Array) -> None:
    for path in paths:
        mean = path.mean()
        for t in range(len(path)):
            path[t] -= mean


@kernel
def kick(metric: Metric, velocity: Array, slopes: Array, force: Array, time: float) -> None:
    """Push the velocity along the log density's gradient.

    That is `slopes` in the parameters and `force`, (path, T), in the paths, which this may centre.
    """
    (scale, own, carry, centred), size = metric, len(slopes)
    for i in range(size):
        for j in range(size):
            velocity[j] += time * slopes[i] * scale[i, j]
    if centred:
        _centre(force)
    count, dates = force.shape
    speed = velocity[size:].reshape(dates, count)
    for a in range(0, count, 2):
        first = second = 0.0
        for t in range(dates):
            first += force[a, t]
            speed[t, a] += time * own[a, t] * first
            first *= carry[a, t]
            if a + 1 < count:
                second += force[a + 1, t]
                speed[t, a + 1] += time * own[a + 1, t] * second
                second *= carry[a + 1, t]


@kernel
def drift(metric: Metric, velocity: Array, parameters: Array, paths: Array, time: float) -> None:
    """Move the `parameters` and the `paths`, (path, T), in a straight line."""
    (scale, own, carry, centred), size = metric, len(parameters)
    for i in range(size):
        parameters[i] += time * dot(scale, i * size, velocity, 0, size)
    count, dates = paths.shape
    speed = velocity[size:].reshape(dates, count)
    for a in range(0, count, 2):
        first = second = 0.0
        for t in range(dates - 1, -1, -1):
            first = own[a, t] * speed[t, a] + carry[a, t] * first
            paths[a, t] += time * first
            if a + 1 < count:
                second = own[a + 1, t] * speed[t, a + 1] + carry[a + 1, t] * second
                paths[a + 1, t] += time * second
    if centred:
        _centre(paths)
