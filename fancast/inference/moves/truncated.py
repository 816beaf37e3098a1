"""A Gaussian with a banded precision, some of whose elements have an upper bound.

Exact Hamiltonian Monte Carlo (Pakman and Paninski 2014): the position follows an ellipse about the
mean, and bounces off each bound that it meets. With no bound in the way, a quarter turn gives an
independent draw.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.banded import factor_band, finish_draw, solve_lower

MOST_BOUNCES = 5000


@kernel
def _first_hit(position: Array, velocity: Array, room: Array, time: float) -> tuple[int, float]:
    """The first element to rise through its `room` within `time`, and when; or -1 and `time`."""
    first, sine, cosine = -1, np.sin(time), np.cos(time)
    for at in range(len(position)):
        here, speed, wall = position[at], velocity[at], room[at]
        slack = here * here + speed * speed - wall * wall
        peaks = speed > 0 > speed * cosine - here * sine
        if slack > 0 and (peaks or here * cosine + speed * sine > wall):
            rising = np.sqrt(slack)  # the speed at the wall
            when = np.arctan2(wall * speed - rising * here, wall * here + rising * speed)
            if -1e-12 < when < time:
                first, time, sine, cosine = at, when, np.sin(when), np.cos(when)
    return first, time


@kernel
def move_below(
    rng: np.random.Generator, band: Array, linear: Array, upper: Array, value: Array
) -> bool:
    """Move `value` under N(Q^-1 linear, Q^-1), cut to `upper`, and return whether it moved.

    Q is `band`, as `numerics.banded` holds it. Both it and `linear` are overwritten. `value` must
    start within the bounds, which may be infinite.
    """
    size, mean = len(value), linear
    none, velocity, position, room = np.zeros(size), np.zeros(size), np.empty(size), np.empty(size)
    factor_band(band)
    solve_lower(band, mean)
    finish_draw(band, mean, none)
    finish_draw(band, velocity, rng.standard_normal(size))
    for at in range(size):
        position[at], room[at] = value[at] - mean[at], upper[at] - mean[at]
    left, column = np.pi / 2, np.empty(size)
    for _ in range(MOST_BOUNCES):
        wall, time = _first_hit(position, velocity, room, left)
        sine, cosine, left = np.sin(time), np.cos(time), left - time
        for at in range(size):
            here, speed = position[at], velocity[at]
            position[at], velocity[at] = here * cosine + speed * sine, speed * cosine - here * sine
            column[at] = at == wall
        if wall < 0:
            for at in range(size):
                if not mean[at] + position[at] < upper[at]:  # rounding alone can cause this
                    return False
            for at in range(size):
                value[at] = mean[at] + position[at]
            return True
        solve_lower(band, column)
        finish_draw(band, column, none)
        kick = 2 * velocity[wall] / column[wall]
        for at in range(size):
            velocity[at] -= kick * column[at]
    return False
