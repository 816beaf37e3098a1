"""Normal vectors with an upper bound on every element, many distributions at once.

With a lower triangular factor F and standard normal z, the bounds F z <= room cut each z[k] given
those before it. Drawing them in turn from shifted normals gives weights whose mean is the bounds'
probability. The shifts of Botev (2017), "The normal law under linear restrictions", make the
largest weight as small as it can be, so that accept-reject sampling works far into the tail.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import erfcx, log_ndtr, logsumexp, ndtri_exp

from fancast.errors import InputError
from fancast.forecasting.dynamics import Array

ATTEMPTS = 5000
_WEIGHTS = 10  # averaged in each estimate of a probability
_NEWTON_STEPS = 100


def _hazard(limit: Array) -> Array:
    """Minus the mean of a standard normal that is cut above at `limit`."""
    return np.sqrt(2 / np.pi) / erfcx(-limit / np.sqrt(2))


def _tightest_first(factor: Array, room: Array) -> tuple[np.ndarray, Array]:
    """An order of the elements, and their lower triangular factor in that order.

    Next is always the bound least likely to hold, with those before it at their means within
    theirs. For a long path, that raises the share of draws accepted many times over.
    """
    samples, size = room.shape
    rest, left, every = factor.copy(), room.copy(), np.arange(samples)
    order, columns = np.empty(room.shape, int), np.empty(factor.shape)
    taken = np.zeros(room.shape, bool)
    for at in range(size):
        sd = np.sqrt(np.vecdot(rest, rest))
        limits = np.divide(left, sd, out=np.full(room.shape, np.inf), where=~taken)
        chosen = every, limits.argmin(axis=1)
        direction = (rest[chosen] / sd[chosen][:, None])[:, None]
        order[:, at], taken[chosen], columns[..., at] = chosen[1], True, np.vecdot(rest, direction)
        rest -= columns[..., at, None] * direction
        left += columns[..., at] * _hazard(limits[chosen])[:, None]
    return order, np.tril(np.take_along_axis(columns, order[..., None], axis=1))


def _saddle(unit: Array, room: Array) -> Array:
    """The limits t of the shifted normals at the largest weight: t = room + (F F' - I) hazard."""
    eye = np.eye(room.shape[1])
    coupling = unit @ unit.mT - eye

    def excess(limits: Array) -> Array:
        return limits - room - np.vecdot(coupling, _hazard(limits)[:, None])

    limits, length = room.copy(), np.ones((len(room), 1))
    miss = excess(limits)
    for _ in range(_NEWTON_STEPS):
        if np.all(np.abs(miss) <= 1e-8 * (1 + np.abs(room))):
            break
        hazard = _hazard(limits)
        slope = np.clip(hazard * (hazard + limits), 0, 1 - 1e-12)
        step = np.linalg.solve(eye + coupling * slope[:, None], miss[..., None])[..., 0]
        tried = excess(trial := limits - length * step)
        better = (np.vecdot(tried, tried) < np.vecdot(miss, miss))[:, None]
        limits, miss = np.where(better, trial, limits), np.where(better, tried, miss)
        length = np.where(better, np.minimum(1, 2 * length), length / 4)
    return limits


class Orthant:
    """N(0, F F') cut above at `room`, (sample, k). `factor` is F, (sample, k, k)."""

    def __init__(self, factor: Array, room: Array) -> None:
        self._order, factor = _tightest_first(factor, room)
        self._sd = np.linalg.diagonal(factor)
        self._unit = factor / self._sd[..., None]
        self._room = np.take_along_axis(room, self._order, axis=1) / self._sd
        hazard = _hazard(_saddle(self._unit, self._room))
        peak = -np.vecdot(self._unit.mT, hazard[:, None])
        self._shift = peak + hazard
        limits = self._room - np.vecdot(self._unit, peak[:, None]) - hazard
        terms = log_ndtr(limits) + self._shift * (self._shift / 2 - peak)
        self._largest = terms.sum(axis=1)

    def _propose(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[Array, Array]:
        """Values within the bounds for some of the samples, and the logs of their weights."""
        unit, room, shift = self._unit[rows], self._room[rows], self._shift[rows]
        z, log_weight = np.zeros(room.shape), np.zeros(len(room))
        for at in range(room.shape[1]):
            mass = log_ndtr(room[:, at] - np.vecdot(unit[:, at, :at], z[:, :at]) - shift[:, at])
            z[:, at] = shift[:, at] + ndtri_exp(mass - rng.standard_exponential(len(room)))
            log_weight += mass + shift[:, at] * (shift[:, at] / 2 - z[:, at])
        return self._sd[rows] * np.minimum(np.vecdot(unit, z[:, None]), room), log_weight

    def log_probability(self, rng: np.random.Generator) -> Array:
        """The log of an unbiased estimate of the bounds' probability. For one bound it is exact."""
        rows = np.arange(len(self._room))
        logs = [self._propose(rng, rows)[1] for _ in range(_WEIGHTS)]
        return logsumexp(logs, axis=0) - np.log(_WEIGHTS)

    def draw(self, rng: np.random.Generator) -> Array:
        """An exact draw from each distribution, (sample, k)."""
        values, waiting = np.empty(self._room.shape), np.arange(len(self._room))
        made = 0
        while len(waiting) and made < ATTEMPTS:
            each = min(len(values) // len(waiting), ATTEMPTS - made)  # as few wait, each gets more
            rows, made = waiting.repeat(each), made + each
            proposed, log_weight = self._propose(rng, rows)
            kept = self._largest[rows] - log_weight <= rng.standard_exponential(len(rows))
            done, first = np.unique(rows[kept], return_index=True)
            values[done], waiting = proposed[kept][first], np.setdiff1d(waiting, done)
        if not len(waiting):
            return np.take_along_axis(values, self._order.argsort(axis=1), axis=1)
        raise InputError(
            f"{ATTEMPTS:,} attempts found no shadow values for all {values.shape[1]} conditions at "
            "a floor together. Hold the series there for fewer dates."
        )


def nearest_inside(factor: Array, room: Array) -> Array:
    """The least z'z that meets the bounds of an `Orthant`."""
    whiten, distance = np.linalg.inv(factor), np.zeros(len(room))
    for at in np.flatnonzero((room < 0).any(axis=1)):
        distance[at] = nnls(whiten[at], whiten[at] @ room[at], maxiter=30 * room.shape[1])[1] ** 2
    return distance
