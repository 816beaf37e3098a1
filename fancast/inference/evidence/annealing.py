"""The log of an expectation over standard normals, by annealed importance sampling (Neal 2001).

An `Integrand` maps the normals to a draw from some approximation of a posterior, and weighs it. If
the weights are even enough they are simply averaged. Otherwise independent particles pass through
powers of the weight from 0 to 1, by Crank-Nicolson moves (Cotter, Roberts, Stuart and White 2013),
which leave the normals' own density alone. Runs are lengthened until their weights are even.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fancast.errors import InputError
from fancast.inference.compiled import Array

type Noise = Mapping[str, Array]

_FIRST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 4000, 200, 400_000
_PARTICLES = 48
_EVEN = 1.0  #: the largest variance of the particles' log weights at which their spread is trusted


class LogEstimate(NamedTuple):
    """A natural logarithm and its numerical standard error."""

    value: float
    error: float


class Integrand(ABC):
    """A weight, as a function of groups of standard normals that are moved in turn."""

    sizes: dict[str, int]
    #: The effective share of plain draws from which their average is trusted.
    least_share: float = 0.1

    @abstractmethod
    def log_weight(self, noise: Noise, floor: float) -> float:
        """Any value up to `floor` may be returned in place of another that is."""

    def counts(self, noise: Noise) -> bool:
        """A factor of 0 or 1 in the weight, which is left out until the end."""
        return True

    def fresh(self, rng: np.random.Generator) -> dict[str, Array]:
        """New normals."""
        return {name: rng.standard_normal(size) for name, size in self.sizes.items()}


def log_mean(logs: Array) -> LogEstimate:
    """The log of the mean of exp(`logs`), for independent values."""
    if not np.isfinite(logs).any():
        return LogEstimate(-math.inf, math.inf)
    value = float(logsumexp(logs)) - math.log(len(logs))
    return LogEstimate(value, float(np.std(np.exp(logs - value), ddof=1)) / math.sqrt(len(logs)))


def _weigh(integrand: Integrand, noise: Noise, floor: float = -math.inf) -> float:
    try:
        value = integrand.log_weight(noise, floor)
    except np.linalg.LinAlgError:  # so far out that a covariance is singular to rounding
        return -math.inf
    return value if math.isfinite(value) else -math.inf


def _plain(rng: np.random.Generator, integrand: Integrand, count: int) -> Array:
    """Log weights of independent draws, (2, draw): without and with the final factor."""
    logs = np.empty((2, count))
    for at in range(count):
        logs[:, at] = _weigh(integrand, noise := integrand.fresh(rng))
        logs[1, at] += 0.0 if integrand.counts(noise) else -math.inf
    return logs


def _anneal(rng: np.random.Generator, integrand: Integrand, powers: Array) -> tuple[Array, ...]:
    """One run from draws with some weight. Returns the particles' log weights, whether each
    counts, and the sd of the integrand's log at each power."""
    particles: list[dict[str, Array]] = []
    heights = np.empty(_PARTICLES)
    while len(particles) < _PARTICLES:
        heights[len(particles)] = height = _weigh(integrand, noise := integrand.fresh(rng))
        particles += [noise] * math.isfinite(height)
    logs, spreads = np.zeros(_PARTICLES), np.empty(len(powers) - 1)
    reach = {name: 1.0 for name, size in integrand.sizes.items() if size}
    for step, (before, power) in enumerate(pairwise(powers)):
        logs += (power - before) * heights
        spreads[step], name, accepted = heights.std(), list(reach)[step % len(reach)], 0
        angles = np.minimum(reach[name] * np.exp(0.6 * rng.standard_normal(_PARTICLES)), np.pi / 2)
        floors = heights - rng.standard_exponential(_PARTICLES) / power
        for at, (noise, angle, floor) in enumerate(zip(particles, angles, floors, strict=True)):
            other = rng.standard_normal(len(noise[name]))
            trial = {**noise, name: math.cos(angle) * noise[name] + math.sin(angle) * other}
            if (height := _weigh(integrand, trial, floor)) > floor:
                particles[at], heights[at], accepted = trial, height, accepted + 1
        reach[name] = min(reach[name] * math.exp(accepted / _PARTICLES - 0.3), 3.0)
    return logs, np.array([integrand.counts(noise) for noise in particles]), spreads


def _respaced(powers: Array, spreads: Array, steps: int) -> Array:
    """Powers at which each step adds as much variance as any other."""
    lengths = np.diff(powers) * (spreads + 1e-3 * np.median(spreads) + 1e-12)
    distance = np.append(0, np.cumsum(lengths))
    return np.interp(np.linspace(0, distance[-1], steps + 1), distance, powers)


def log_integral(
    rng: np.random.Generator, integrand: Integrand, error: float, seconds: float
) -> LogEstimate:
    """Work until the standard error is at most `error`, or for about `seconds`."""
    if not any(integrand.sizes.values()):
        return LogEstimate(_weigh(integrand, integrand.fresh(rng)), 0.0)
    with np.errstate(all="ignore"):
        return _log_integral(rng, integrand, error, time.monotonic() + seconds)


def _log_integral(
    rng: np.random.Generator, integrand: Integrand, error: float, end: float
) -> LogEstimate:
    began, batches = time.monotonic(), [_plain(rng, integrand, _FEWEST_DRAWS)]
    patience = began + (end - began) / 5
    while True:
        plain = np.hstack(batches)
        direct, live = log_mean(plain[1]), log_mean(np.log(np.isfinite(plain[0])))
        even = 1 / (1 + plain.shape[1] * direct.error**2) >= integrand.least_share
        enough = direct.error <= error if even else live.error <= error / 3
        late = time.monotonic() > (end if even else patience) or plain.shape[1] >= _MOST_DRAWS
        if late or (enough and plain.shape[1] >= _FIRST_DRAWS):
            break
        batches.append(_plain(rng, integrand, max(_FEWEST_DRAWS, plain.shape[1] // 5)))
    if even:
        return direct
    if np.isfinite(plain[0]).sum() < 10:
        raise InputError(
            "Almost no draw near this posterior meets the model's restrictions, such as stability, "
            "so its evidence cannot be estimated. Check fit.diagnose(), or lift the restriction."
        )

    powers, runs = np.linspace(0, 1, 31) ** 4, []
    while True:
        began, steps = time.monotonic(), len(powers) - 1
        logs, counted, spreads = _anneal(rng, integrand, powers)
        runs.append(np.array([logs, logs + np.log(counted)]))
        variance, annealed = float(np.var(np.hstack(runs)[0])), log_mean(np.hstack(runs)[1])
        if variance > _EVEN:  # the largest weights may not have been seen: suppose them log-normal
            supposed = math.sqrt(math.expm1(min(variance, 500)) / (_PARTICLES * len(runs)))
            annealed = annealed._replace(error=max(annealed.error, min(supposed, variance / 2)))
        result = LogEstimate(annealed.value + live.value, math.hypot(annealed.error, live.error))
        affordable = steps * (end - time.monotonic()) / (time.monotonic() - began)
        reached = annealed.error <= 0.94 * error and len(runs) > 1
        if (reached and variance <= _EVEN) or affordable < steps:
            return result
        if variance > _EVEN and affordable > 1.5 * steps * len(runs):
            wanted = steps * np.clip(1.6 * variance / _EVEN, 2, 6)
            longer = affordable if affordable < 2 * wanted else wanted
            powers, runs = _respaced(powers, spreads, int(0.95 * longer)), []
