"""Conditioning each path's linear Gaussian system on future values.

Stack a path's shocks in e. The values that are given equal m + R e, where m is their mean. Write
R_S for the columns of R that belong to the shocks allowed to adjust, N for the diagonal matrix of
reading errors' standard deviations, and D for that of each wanted spread over the model's own.
With z standard normal, the shocks become::

    e + K (value - m - (I - D) R e + N z),      K = R_S' (R_S R_S' + N^2)^-1

With all shocks and D = 0 this is a draw from the conditional distribution (Waggoner and Zha 1999).
With chosen shocks, the others keep their distribution, as in the structural scenarios of
Antolin-Diaz, Petrella and Rubio-Ramirez (2021). On paths where they are too weak for that, K is
the bounded inverse of `delivery`, and the values are met only in part.

A condition at a floor only bounds a shadow value. Each path first draws those values, given the
other conditions and the shocks that may not adjust, and then meets them like any other. A
condition that is only nearly linear is met by repeating the step on what is left of it.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.data.memory import blocks
from fancast.forecasting.dynamics import Array, Dynamics
from fancast.forecasting.judgement.conditions import Conditions
from fancast.forecasting.judgement.delivery import LEAST_SHARE, Spread, regularised
from fancast.forecasting.judgement.measures import Gauge
from fancast.forecasting.judgement.orthant import Orthant, nearest_inside

#: A condition is out of reach if the shocks move it by less than this share of its own spread.
_LEAST_REACH = 1e-10
_MOST_CORRECTIONS, _CLOSE_ENOUGH = 100, 1e-10
#: Looser bounds on the named shocks' share, which are used if the mean square of what they change
#: is at most `_HARMLESS` times each series' variance.
_LOOSER_SHARES, _HARMLESS = (0.001, 0.05), 0.1


class OutOfReachError(Exception):
    """The adjusting shocks cannot meet condition number `args[0]` along with those before it."""


class Conditioned(NamedTuple):
    """Paths that meet the conditions, and what they imply."""

    shocks: Array  #: (sample, step, shock)
    paths: Array  #: (sample, step, N)
    mean: Array  #: (sample, step, N), given each sample's system
    variance: Array  #: likewise
    #: (sample,): (value - m)' (R_S R_S' + N^2)^-1 (value - m). For exact conditions this is the sum
    #: of squares of the smallest shocks that deliver them.
    distance: Array
    modesty: Array  #: (sample, condition): value - m, over the root of that matrix's diagonal
    log_density: Array  #: (sample,): of the values under N(m, R_S R_S' + N^2), or of their bounds
    met: NDArray[np.bool_]  #: (sample,): whether the adjusting shocks meet the conditions in full
    gap: Array  #: (sample, condition): value - m
    offsets: Array  #: (sample, step, shock): K R e, which delivers a gap of the usual size


def _bounded(root: Array, gap: Array, below: NDArray[np.bool_]) -> tuple[Array, ...]:
    """Split N(0, root' root) into the values pinned at `gap` and those bounded by it.

    Returns the pinned ones' standardised values and pivots, then the bounded ones' triangular
    factor and room given those.
    """
    count = int(np.sum(~below))
    factor = np.linalg.qr(root[..., np.argsort(below, kind="stable")], mode="r").mT
    standard = np.linalg.solve(factor[:, :count, :count], gap[:, ~below, None])
    room = gap[:, below] - (factor[:, count:, :count] @ standard)[..., 0]
    pivots = np.abs(np.linalg.diagonal(factor)[:, :count])
    return standard[..., 0], pivots, factor[:, count:, count:], room


def _triangle(loadings: Array, noise: Array) -> Array:
    """An upper triangular T with T' T = R R' + N^2.

    QR of (R, N)' keeps twice the digits that forming R R' would. Its triangle is enough for a
    solution of least norm (Demmel and Higham 1993).
    """
    return np.linalg.qr(np.concatenate([loadings, noise], axis=-1).mT, mode="r")


def _condition_block(
    dynamics: Dynamics,
    conditions: Conditions,
    free: NDArray[np.bool_],
    shocks: Array,
    z: Array,
    rng: np.random.Generator,
    gauge: Gauge,
    rows: slice,
    least: float,
) -> Conditioned:
    samples, number = z.shape
    weights = gauge.weights(dynamics.width)
    loadings = np.zeros((samples, number, *shocks.shape[1:]))
    loadings[:, :, : weights.shape[1]] = dynamics.loadings(weights)
    every = loadings.reshape(samples, number, -1)
    chosen = every if free.all() else every * np.tile(free, dynamics.horizon)
    own_sd = np.sqrt(np.vecdot(every, every))
    centre = dynamics.paths(np.zeros_like(shocks))
    gap = conditions.value - gauge.read(centre, rows)

    noise = np.broadcast_to(np.diag(conditions.noise), (samples, number, number))
    triangle = _triangle(chosen, noise)
    whole = triangle if free.all() else _triangle(every, noise)
    pivots = np.abs(np.linalg.diagonal(triangle))
    fixed = np.abs(np.linalg.diagonal(whole)) <= _LEAST_REACH * own_sd
    if (stuck := fixed.any(axis=0) | (pivots <= _LEAST_REACH * own_sd).all(axis=0)).any():
        raise OutOfReachError(int(stuck.argmax()))
    modesty = gap / np.linalg.norm(triangle, axis=-2)
    if free.all():
        whiten, share = np.linalg.inv(triangle).mT, np.ones(samples)
    else:
        whiten, share = regularised(triangle.mT, whole.mT, least)
    met = share >= least
    removed = 1 - conditions.spread / own_sd
    stacked = shocks.reshape(samples, 1, -1)
    moved = removed * np.vecdot(every, stacked)

    def delivering(miss: Array) -> Array:
        """K miss, as shocks."""
        return (miss[:, None] @ whiten.mT @ whiten @ chosen).reshape(shocks.shape)

    original_gap = gap.copy()
    if (below := conditions.at_floor) is None:
        distance = np.sum((whiten @ gap[..., None]) ** 2, axis=(1, 2))
        log_density = -0.5 * distance
    else:
        root = triangle if free.all() else np.linalg.inv(whiten).mT
        standard, pivots, factor, room = _bounded(root, gap, below)
        distance = nearest_inside(factor, room) + np.vecdot(standard, standard)
        orthant = Orthant(factor, room)
        log_density = orthant.log_probability(rng) - 0.5 * np.vecdot(standard, standard)
        if not free.all() or conditions.spread.any():
            left = gap - moved + np.vecdot(chosen, stacked)  # for the adjusting shocks to deliver
            orthant = Orthant(factor, room := _bounded(root, left, below)[-1])
        gap[:, below] += orthant.draw(rng) - room
        modesty[:, below] = np.minimum(modesty[:, below], 0)
    adjusted = shocks + delivering(gap - moved + conditions.noise * z)
    paths = dynamics.paths(adjusted)
    for _ in range(_MOST_CORRECTIONS if gauge.curved else 0):
        miss = conditions.value - gauge.read(paths, rows, floored=True)
        miss *= conditions.exact & ~conditions.plain & met[:, None]  # or repeats undo the bound
        if np.abs(miss).max() < _CLOSE_ENOUGH:
            break
        adjusted += delivering(miss)
        paths = dynamics.paths(adjusted)

    def covariances(rows: Array) -> Array:
        """Of every value with some combinations of the shocks, (sample, value, combination)."""
        return dynamics.effects(rows.mT.copy().reshape(*shocks.shape, -1)).reshape(
            samples, -1, number
        )

    # A value with loadings M on the shocks now has M - M K (I - D) R on them, and M K N on z.
    shared = covariances(every)
    if free.all() and not conditions.spread.any():
        whitened = shared @ whiten.mT
        added = -np.vecdot(whitened, whitened)
    else:
        effect = covariances(whiten @ chosen) @ whiten
        taken = removed[..., None] * every
        added = np.vecdot(
            effect @ (taken @ taken.mT + noise**2) - 2 * shared * removed[:, None], effect
        )
    return Conditioned(
        shocks=adjusted,
        paths=paths,
        mean=dynamics.paths(delivering(gap)),
        variance=np.maximum(dynamics.variances() + added.reshape(paths.shape), 0),
        distance=distance,
        modesty=modesty,
        log_density=log_density - np.log(np.sqrt(2 * np.pi) * pivots).sum(axis=-1),
        met=met,
        gap=original_gap,
        offsets=delivering(np.vecdot(every, stacked)),
    )


def numbers_per_path(dynamics: Dynamics, conditions: Conditions) -> int:
    """About how many numbers conditioning one path holds at once."""
    number, widest = len(conditions.step), max(dynamics.width, dynamics.shock_count)
    return 8 * number * (dynamics.horizon * widest + number)


def condition(
    dynamics: Dynamics,
    conditions: Conditions,
    free: NDArray[np.bool_],
    shocks: Array,
    z: Array,
    rng: np.random.Generator,
    gauge: Gauge,
) -> Conditioned:
    """Adjust the `free` shocks of each path so that it meets `conditions`.

    `shocks`, (sample, step, shock), and `z`, (sample, condition), are standard normal. `rng` draws
    any shadow values. The moments are given those, and hold only if all shocks are free and no
    condition has a spread: otherwise the shadow values say something of the remaining shocks.
    `gauge` reads what the conditions are on.
    """

    def bounded_at(least: float) -> Conditioned:
        same = deepcopy(rng)  # so that only the bound differs
        parts = [
            _condition_block(
                dynamics.part(at), conditions, free, shocks[at], z[at], same, gauge, at, least
            )
            for at in blocks(len(shocks), numbers_per_path(dynamics, conditions), share=4)
        ]
        return Conditioned(*map(np.concatenate, zip(*parts, strict=True)))

    bounded = bounded_at(LEAST_SHARE)
    if bounded.met.all():
        return bounded
    # The choice ignores the values, so that two scenarios can be compared path by path.
    usual = dynamics.paths(bounded.offsets)
    allowed = _HARMLESS * np.median(dynamics.variances(), axis=0)
    for looser in map(bounded_at, _LOOSER_SHARES):
        if (np.mean((dynamics.paths(looser.offsets) - usual) ** 2, axis=0) <= allowed).all():
            return looser
    return bounded


def spread_of(dynamics: Dynamics, conditions: Conditions, gauge: Gauge) -> Spread:
    """How uncertain each path's system is of what the conditions are on."""
    weights, noise = gauge.weights(dynamics.width), conditions.noise**2
    covariance = np.diag(noise)
    for rows in blocks(dynamics.samples, numbers_per_path(dynamics, conditions), share=4):
        covariance += dynamics.part(rows).covariance(weights).sum(axis=0) / dynamics.samples

    def variance(along: Array) -> Array:
        own = dynamics.covariance(np.tensordot(along, weights, 1)[None])[:, 0, 0]
        return own + along**2 @ noise

    return Spread(covariance, variance)
