"""The weights nearest to given ones, in relative entropy, that satisfy moment conditions.

For moments g[j] centred on their targets, the solution is w ∝ p exp(lambda' g), where lambda
minimises the convex dual log sum(p exp(lambda' g)): Cogley, Morozov and Sargent (2003), equations
(11) to (13). A condition E g >= 0 keeps its multiplier at or above zero, and E g <= 0 at or below.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linprog, lsq_linear

from fancast.data.memory import IN_CACHE, blocks
from fancast.forecasting.dynamics import Array

TOLERANCE = 1e-11  #: on each moment, relative to its typical size
_ROUNDING = 1e-9  #: what is accepted when rounding error stops further progress
_FEW = 16


class Solution(NamedTuple):
    """New weights, and the multiplier of each condition."""

    weights: Array
    multipliers: Array


def _normalise(log_weights: Array) -> tuple[Array, float]:
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return np.divide(weights, total, out=weights), top + np.log(total)


def _covariance(moments: Array, weights: Array, means: Array) -> Array:
    roots, result = np.sqrt(weights), -np.outer(means, means)
    for paths in blocks(len(weights), len(moments), IN_CACHE):
        block = moments[:, paths] * roots[paths]
        result += block @ block.T
    return result


def _newton_step(covariance: Array, means: Array, multipliers: Array, signs: Array) -> Array:
    """The minimum of the dual's quadratic model that keeps each multiplier's sign.

    A small ridge makes repeated conditions share their multiplier, and sends contradictory ones far
    along the direction that exposes them.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 0) + means**2) + 1e-150
    ridge = 1e-10 * np.eye(len(means))
    factor = np.linalg.cholesky(covariance / scale / scale[:, None] + ridge)
    target = solve_triangular(factor, -means / scale, lower=True)
    if not signs.any():
        return solve_triangular(factor.T, target) / scale
    low = np.where(signs > 0, -multipliers * scale, -np.inf)
    high = np.where(signs < 0, -multipliers * scale, np.inf)
    fit = lsq_linear(factor.T, target, (low, high), method="bvls", tol=1e-15)
    return np.where(fit.active_mask != 0, -multipliers, fit.x / scale)


def _typical_sizes(moments: Array) -> Array:
    """Medians, which the enormous outliers of a heavy-tailed forecast do not inflate."""
    sizes = np.median(np.abs(moments[:, :: max(1, moments.shape[1] // 500)]), axis=1)
    for row in np.flatnonzero(sizes == 0):
        sizes[row] = np.abs(moments[row]).mean() or 1.0
    return sizes


def _minimise_dual(
    moments: Array, signs: Array, prior: Array, iterations: int = 500
) -> Solution | None:
    log_prior, sizes = np.log(prior), _typical_sizes(moments)
    multipliers, exponent = np.zeros(len(moments)), np.zeros(len(prior))
    weights, dual = _normalise(log_prior)
    if len(prior) > _FEW * 2000:  # a cheap solution on a few of the paths is a good start
        few = prior[::_FEW] / prior[::_FEW].sum()
        if rough := _minimise_dual(moments[:, ::_FEW].copy(), signs, few, 20):
            guess = rough.multipliers @ moments
            if (start := _normalise(log_prior + guess))[1] < dual:
                multipliers, exponent, (weights, dual) = rough.multipliers, guess, start
    covariance, previous = None, np.inf
    for _ in range(iterations):
        means = moments @ weights
        slack = (multipliers == 0) & (signs * means > 0)
        error = np.max(np.where(slack, 0, np.abs(means)) / sizes, initial=0)
        if error < TOLERANCE or previous <= error < _ROUNDING:
            return Solution(weights, multipliers)
        # Close to the solution the Hessian hardly changes, and it is the costly part.
        if covariance is None or error > 0.15 * min(previous, 1):
            covariance = _covariance(moments, weights, means)
        previous, step = error, _newton_step(covariance, means, multipliers, signs)
        direction, slope, length = step @ moments, step @ means, 1.0
        for _ in range(200):
            trial = exponent + length * direction
            weights, value = _normalise(log_prior + trial)
            if value <= dual + 1e-4 * length * slope + 1e-13 * (1 + abs(dual)):
                break
            length /= 2
        multipliers, exponent, dual = multipliers + length * step, trial, value
        if exponent.max() < -1e-6:  # a hyperplane separates every path from the targets
            return None
    return None


def minimum_entropy(moments: Array, signs: Array, prior: Array) -> Solution | None:
    """Solve the conditions, or return None if no weights on these paths satisfy them.

    Parameters
    ----------
    moments : array (condition, path)
        Each row less its target.
    signs : array (condition,)
        0 asks that the row's mean be zero, 1 that it be at least zero, -1 at most.
    prior : array (path,)
        Weights that add to one. A path with none stays so.
    """
    live, multipliers = prior > 0, np.zeros(len(moments))
    open_rows, before = np.ones(len(moments), bool), -1
    # A target at the edge of a row's range, such as a probability of 0, rules paths out altogether.
    while before != live.sum() > 0:
        before, seen = int(live.sum()), moments if live.all() else moments[:, live]
        lows, highs = seen.min(axis=1), seen.max(axis=1)
        for sign, edges in ((-1, lows), (1, highs)):
            for row in np.flatnonzero(open_rows & (signs != -sign) & (sign * edges <= 0)):
                if (live & (moments[row] != 0)).any():
                    multipliers[row] = sign * np.inf
                live &= moments[row] == 0
                open_rows[row] = False
    if not live.any():
        return None
    if live.all() and open_rows.all():
        return _minimise_dual(moments, signs, prior)
    kept = prior[live] / prior[live].sum()
    solution = _minimise_dual(moments[np.ix_(open_rows, live)], signs[open_rows], kept)
    if solution is None:
        return None
    weights = np.zeros(len(prior))
    weights[live], multipliers[open_rows] = solution
    return Solution(weights, multipliers)


def smallest_conflict(moments: Array, signs: Array, prior: Array) -> list[int]:
    """Of conditions that cannot all hold, a set from which none can be spared."""
    rows = list(range(len(moments)))
    for row in reversed(rows.copy()):
        others = [other for other in rows if other != row]
        if others and minimum_entropy(moments[others], signs[others], prior) is None:
            rows = others
    return rows


def attainable(moment: Array, others: Array, signs: Array) -> tuple[float, float] | None:
    """The lowest and highest mean of `moment` over all weights that satisfy the `others`."""
    if not len(others):
        return moment.min(), moment.max()
    scaled, size = others / _typical_sizes(others)[:, None], _typical_sizes(moment[None])[0]
    equal = np.vstack([np.ones(len(moment)), scaled[signs == 0]])
    unequal = -(signs[:, None] * scaled)[signs != 0]
    low, high = (
        linprog(
            sign * moment / size,
            A_ub=unequal,
            b_ub=np.zeros(len(unequal)),
            A_eq=equal,
            b_eq=np.eye(len(equal))[0],
            options={"presolve": False, "time_limit": 5},
        )
        for sign in (1, -1)
    )
    return (size * low.fun, -size * high.fun) if low.success and high.success else None
