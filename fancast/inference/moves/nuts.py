"""The No-U-Turn sampler as one block of a compiled sweep.

Multinomial NUTS (Hoffman and Gelman 2014; Betancourt 2017, appendix A) with a diagonal metric.
Building a trajectory and choosing a point on it are separate, so that a sweep can weigh the points
by a factor that has no gradient.

A target is a NamedTuple of whatever its density needs, tied to that density by `define_target`.
Passing the density itself as an argument would keep numba from caching the sweep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from fancast.compiling.kernels import Array, inlined, kernel

DIVERGENCE = 1000.0  #: the energy error that counts as a divergence


class Trajectory(NamedTuple):
    """The points that a transition may choose from, and how building them went.

    Points are in the order they were made, from the start. The second half is the last doubling.
    """

    positions: Array  #: (point, coordinate)
    weights: Array  #: (point,), proportional to exp(-energy)
    gradient: Array  #: at the start
    acceptance: float  #: the mean Metropolis probability of all steps taken
    steps: int
    diverged: bool


def log_density(target: Any, position: Array, gradient: Array) -> float:
    """Return the log density of `target` and write its gradient. For compiled code only."""
    raise TypeError("log_density is only defined inside kernels.")


def define_target(kind: type, density: Callable[[Any, Array, Array], float]) -> None:
    """Make the kernel ``density(target, position, gradient)`` the density of targets of `kind`."""

    @overload(log_density)
    def _(target: Any, position: Any, gradient: Any) -> Any:
        def implementation(target: Any, position: Any, gradient: Any) -> Any:
            return density(target, position, gradient)

        return implementation if getattr(target, "instance_class", None) is kind else None


@kernel
def _copy(source: Array, destination: Array) -> None:
    for i in range(len(source)):
        destination[i] = source[i]


@kernel
def _move(value: Array, rate: Array, scale: Array, step: float) -> None:
    for i in range(len(value)):
        value[i] += step * scale[i] * rate[i]


@kernel
def _turned(summed: Array, before: Array, first: Array, last: Array) -> bool:
    """Whether the stretch whose momenta add to ``summed - before`` has begun to double back."""
    at_first = at_last = 0.0
    for i in range(len(summed)):
        span = summed[i] - before[i] - 0.5 * (first[i] + last[i])
        at_first += span * first[i]
        at_last += span * last[i]
    return at_first <= 0 or at_last <= 0


@inlined
def build_trajectory(
    rng: np.random.Generator, target: Any, start: Array, step: float, scale: Array, max_depth: int
) -> Trajectory:
    """Double a trajectory through `start` until it turns. `scale` is each coordinate's rough sd."""
    size = len(start)
    first_gradient, summed = np.empty(size), rng.standard_normal(size)
    energy = 0.5 * (summed @ summed) - log_density(target, start, first_gradient)
    # Row 0 is the trajectory's backward end, row 1 its forward end.
    ends, momenta, gradients = np.empty((2, size)), np.empty((2, size)), np.empty((2, size))
    for side in range(2):
        _copy(start, ends[side])
        _copy(summed, momenta[side])
        _copy(first_gradient, gradients[side])
    positions, log_weights = np.empty((1 << max_depth, size)), np.zeros(1 << max_depth)
    _copy(start, positions[0])
    # For each open subtree of 2^(level + 1) points: its first momentum, and the sum before it.
    firsts, befores = np.empty((max_depth, size)), np.empty((max_depth, size))
    zeros, ones = np.zeros(size), np.ones(size)
    kept, steps, acceptance, diverged, turned = 1, 0, 0.0, False, False
    for depth in range(max_depth):
        side = 1 if rng.random() < 0.5 else 0
        signed = step if side else -step
        position, momentum, gradient = ends[side], momenta[side], gradients[side]
        for leaf in range(kept):
            _move(momentum, gradient, scale, 0.5 * signed)
            _move(position, momentum, scale, signed)
            density = log_density(target, position, gradient)
            _move(momentum, gradient, scale, 0.5 * signed)
            steps += 1
            _copy(position, positions[steps])
            log_weights[steps] = energy + density - 0.5 * (momentum @ momentum)
            diverged = not abs(log_weights[steps]) < DIVERGENCE
            if diverged:
                break
            acceptance += np.exp(min(log_weights[steps], 0.0))
            for level in range(depth):
                if leaf % (2 << level) == 0:
                    _copy(momentum, firsts[level])
                    _copy(summed, befores[level])
            _move(summed, momentum, ones, 1.0)
            for level in range(depth):
                if (leaf + 1) % (2 << level) == 0:
                    turned |= _turned(summed, befores[level], firsts[level], momentum)
            if turned:
                break
        if diverged or turned:  # the new half could not have grown into the whole: discard it
            break
        kept *= 2
        if _turned(summed, zeros, momenta[0], momenta[1]):
            break
    weights = np.exp(log_weights[:kept] - log_weights[:kept].max())
    return Trajectory(
        positions[:kept], weights, first_gradient, acceptance / steps, steps, diverged
    )


@kernel
def crosses(rng: np.random.Generator, trajectory: Trajectory) -> bool:
    """The Metropolis decision to leave the start's half of the trajectory for the far half."""
    half = len(trajectory.weights) // 2
    near, far = trajectory.weights[:half].sum(), trajectory.weights[half:].sum()
    return bool(half > 0 and rng.random() * near < far)


@kernel
def pick(rng: np.random.Generator, trajectory: Trajectory, far: bool) -> Array:
    """A point from the far or the near half, in proportion to its weight.

    ``pick(rng, trajectory, crosses(rng, trajectory))`` completes a NUTS transition.
    """
    points = len(trajectory.weights)
    low, high = (points // 2, points) if far else (0, max(points // 2, 1))
    remaining = rng.random() * trajectory.weights[low:high].sum()
    for point in range(low, high - 1):
        remaining -= trajectory.weights[point]
        if remaining < 0:
            return trajectory.positions[point]
    return trajectory.positions[high - 1]
