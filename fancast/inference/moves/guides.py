"""Candidates for an `ensemble` move that helps a Gibbs sampler, and how warm-up shapes them.

A normal is fitted to the parameters. Along each of its axes, candidates follow an autoregression
that keeps that normal (Cotter and others 2013), and forgets the most where the rest of the sweep
moves the least. A centre is drawn from the present position and each candidate from that centre,
so all are exchangeable.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from fancast.inference.compiled import Array, kernel
from fancast.inference.numerics.lanes import WIDTH

_SHORTEST_WINDOW = 15
_DOF = 8.0
_RENEWED = 3.0  #: axes' worth in a step; with many more, few candidates would be chosen
_FOCUS = 1.0  #: the power of an axis' slowness, in proportion to which it shares in that


class Axes(NamedTuple):
    """A position is mean + directions z, where z is about standard normal."""

    mean: Array
    directions: Array
    inverse: Array  #: of `directions`
    renewal: Array  #: the share of the variance of each z that a step draws afresh, at most


@kernel
def candidates(rng: np.random.Generator, position: Array, axes: Axes) -> tuple[Array, Array]:
    """Points, (d, lane), and the terms to add to their log densities before `ensemble.choose`.

    The normal's scale is drawn first, as for a Student's t, so that the tails do not trap a chain.
    """
    size, now = len(position), axes.inverse @ (position - axes.mean)
    scale = np.sqrt((_DOF + now @ now) / (2 * rng.standard_gamma((_DOF + size) / 2)))
    z, weights, boldness = np.empty((size, WIDTH)), np.zeros(WIDTH), rng.uniform(0.1, 1.0)
    for i in range(size):
        renewal = boldness * axes.renewal[i]
        kept, spread = np.sqrt(1 - renewal), scale * np.sqrt(renewal)
        centre = kept * now[i] + spread * rng.standard_normal()
        for lane in range(WIDTH):
            z[i, lane] = kept * centre + spread * rng.standard_normal() if lane else now[i]
            weights[lane] += z[i, lane] ** 2
    points = axes.directions @ z
    for i in range(size):
        for lane in range(WIDTH):
            points[i, lane] = points[i, lane] + axes.mean[i] if lane else position[i]
    return points, 0.5 * (_DOF + size) * np.log1p(weights / _DOF)


class Guide:
    """`Axes` that start from a guess, and are fixed after `tune` calls of `learn`."""

    def __init__(self, mean: Array, sd: Array, tune: int) -> None:
        """`sd` are those of a safe step."""
        self.axes = Axes(mean, np.diag(5 * sd), np.diag(0.2 / sd), np.full(len(sd), 0.02))
        self._positions, self._calls = np.empty((2, tune, len(sd))), 0

    def learn(self, before: Array, after: Array) -> None:
        """Record a warm-up move. At tune, tune / 2, ... refit the axes to the latest half."""
        if self._calls == (tune := self._positions.shape[1]):
            return
        self._positions[:, self._calls] = before, after
        calls = self._calls = self._calls + 1
        if calls == tune >> (tune // calls).bit_length() - 1 and calls >= 2 * _SHORTEST_WINDOW:
            self.axes = _fitted(*self._positions[:, calls // 2 : calls])


def _fitted(before: Array, after: Array) -> Axes:
    """From the positions, (sweep, d), either side of the move."""
    others = before[1:] - after[:-1]  # what the rest of each sweep did
    steps = others.T @ others / (2 * len(others))
    steps += np.diag(steps.diagonal() / len(others) + 1e-12)
    slowness, vectors = eigh(np.cov(after.T) + steps / 10, steps)
    inverse = (vectors / np.sqrt(slowness)).T.copy()
    renewal = _RENEWED * slowness**_FOCUS / np.sum(slowness**_FOCUS)
    return Axes(after.mean(axis=0), np.linalg.inv(inverse), inverse, np.minimum(renewal, 1.0))
