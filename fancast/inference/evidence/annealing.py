"""The log of an expectation over standard normals, by annealed importance sampling (Neal 2001).

An `Integrand` maps the normals to a draw from some approximation of a posterior, and weighs it. If
the weights are even enough they are simply averaged. Otherwise independent particles pass through
powers of the weight from 0 to 1, by Crank-Nicolson moves (Cotter, Roberts, Stuart and White 2013),
which leave the normals' own density alone. Runs are lengthened until their weights are even.

Particles can all miss a part of the posterior, with no sign of it in their weights. So where there
are draws of the posterior, as many run from those in reverse, and the two sets are bridged.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.interrupts import heed_interrupt

type Noise = Mapping[str, Array]

_FIRST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 4000, 200, 400_000
_PARTICLES = 48
_APART = 3.0  #: the largest gap between the mean log weights of the two directions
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

    def from_target(self, rng: np.random.Generator) -> dict[str, Array] | None:
        """Normals drawn in proportion to their weight, if that can be done."""
        return None

    def fresh(self, rng: np.random.Generator) -> dict[str, Array]:
        """New normals."""
        return {name: rng.standard_normal(size) for name, size in self.sizes.items()}


def log_mean(logs: Array) -> LogEstimate:
    """The log of the mean of exp(`logs`), for independent values."""
    if not np.isfinite(logs).any():
        return LogEstimate(-math.inf, math.inf)
    value = float(logsumexp(logs)) - math.log(len(logs))
    return LogEstimate(value, float(np.std(np.exp(logs - value), ddof=1)) / math.sqrt(len(logs)))


def bridged(before: Array, after: Array) -> LogEstimate:
    """`log_mean` of `before`, given also the logs at draws that were in proportion to their weight.

    This is Bennett's (1976) estimate, which needs only that the two sets overlap.
    """

    def terms(value: float) -> tuple[Array, Array]:
        odds = math.log(len(after) / len(before)) - value
        return expit(before + odds), expit(-after - odds)

    both = np.append(before, after)
    value = brentq(
        lambda x: terms(x)[0].sum() - terms(x)[1].sum(), both.min() - 50, both.max() + 50
    )
    variance = sum(np.var(x, ddof=1) / len(x) / x.mean() ** 2 for x in terms(value))
    overlap = terms(value)[0].sum()  # below 1, the value is only somewhere between the sets
    least = (after.mean() - before.mean()) / 4 if overlap < 1 else 0.0
    return LogEstimate(value, float(np.fmax(math.sqrt(variance), least)))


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


def _live(rng: np.random.Generator, integrand: Integrand) -> dict[str, Array]:
    while not math.isfinite(_weigh(integrand, noise := integrand.fresh(rng))):
        pass
    return noise


def _anneal(
    rng: np.random.Generator, integrand: Integrand, particles: list[Any], powers: Array
) -> tuple[Array, Array]:
    """Move `particles` in place. Returns their log weights, and their heights' sd at each power."""
    heights = np.array([_weigh(integrand, noise) for noise in particles])
    logs, spreads = np.zeros(_PARTICLES), np.empty(len(powers) - 1)
    reach = {name: 1.0 for name, size in integrand.sizes.items() if size}
    for step, (before, power) in enumerate(pairwise(powers)):
        logs += (power - before) * heights
        spreads[step], name, accepted = heights.std(), list(reach)[step % len(reach)], 0
        angles = np.minimum(reach[name] * np.exp(0.6 * rng.standard_normal(_PARTICLES)), np.pi / 2)
        floors = heights - rng.standard_exponential(_PARTICLES) / max(power, 1e-300)
        for at, (noise, angle, floor) in enumerate(zip(particles, angles, floors, strict=True)):
            other = rng.standard_normal(len(noise[name]))
            trial = {**noise, name: math.cos(angle) * noise[name] + math.sin(angle) * other}
            if (height := _weigh(integrand, trial, floor)) > floor:
                particles[at], heights[at], accepted = trial, height, accepted + 1
        reach[name] = min(reach[name] * math.exp(accepted / _PARTICLES - 0.3), 3.0)
    return logs, spreads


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
        heed_interrupt()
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

    annealed = _lengthened(rng, integrand, 0.94 * error, end)
    return LogEstimate(annealed.value + live.value, math.hypot(annealed.error, live.error))


def _run(rng: np.random.Generator, integrand: Integrand, powers: Array) -> tuple[Array, Array]:
    """Log weights, (3, particle): forward, times the final factor, and in reverse or else NaN."""
    particles = [_live(rng, integrand) for _ in range(_PARTICLES)]
    logs, spreads = _anneal(rng, integrand, particles, powers)
    counted = logs + np.log([float(integrand.counts(noise)) for noise in particles])
    starts, reverse = [integrand.from_target(rng) for _ in particles], np.full(_PARTICLES, np.nan)
    if all(starts):
        reverse = -_anneal(rng, integrand, starts, powers[::-1])[0]
    return np.array([logs, counted, reverse]), spreads


def _judged(logs: Array, counted: Array, reverse: Array) -> tuple[LogEstimate, float]:
    """The estimate, and how many times too short the runs are."""
    if not np.isnan(reverse).any():
        return bridged(logs, reverse), float(reverse.mean() - logs.mean()) / _APART
    variance, (value, error) = float(np.var(logs)), log_mean(counted)
    if variance > _EVEN:  # the largest weights may not have been seen: suppose them log-normal
        error = max(error, min(math.sqrt(math.expm1(min(variance, 500)) / len(logs)), variance / 2))
    return LogEstimate(value, error), variance / _EVEN


def _lengthened(
    rng: np.random.Generator, integrand: Integrand, error: float, end: float
) -> LogEstimate:
    powers, runs = np.linspace(0, 1, 31) ** 4, []
    while True:
        heed_interrupt()
        began, steps = time.monotonic(), len(powers) - 1
        logs, spreads = _run(rng, integrand, powers)
        runs.append(logs)
        result, shortfall = _judged(*np.hstack(runs))
        affordable = steps * (end - time.monotonic()) / (time.monotonic() - began)
        if (result.error <= error and len(runs) > 1 and shortfall <= 1) or affordable < steps:
            return result
        if shortfall > 1 and affordable > 1.5 * steps * len(runs):
            wanted = steps * np.clip(1.6 * shortfall, 2, 6)
            longer = affordable if affordable < 2 * wanted else wanted
            powers, runs = _respaced(powers, spreads, int(0.95 * longer)), []
