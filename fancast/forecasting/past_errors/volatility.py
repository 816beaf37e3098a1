"""How large a forecaster's updates are, and how that changes from round to round.

The update of step j at round t is Student's t, with nu degrees of freedom and a scale of
exp((w[j] + h[t, j]) / 2). With z that update over its scale, h follows the score-driven rule of
Harvey (2013, chapter 4), on which one outlier has a bounded effect::

    u[t, j]   = (nu + 1) z^2 / (nu + z^2) - 1
    h[t+1, j] = phi h[t, j] + kappa (u[t, j] + the mean of u[t] over the steps) / 2

Each (phi, kappa, nu) of a small grid has equal prior weight, and its own w.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from fancast.forecasting.dynamics import Array

#: phi, kappa and nu, each (law, 1).
_GRID = np.array(list(product([0.85, 0.95, 1.0], [0, 0.05, 0.1, 0.2, 0.35], [4.0, 8.0, 30.0])))
_PHI, _KAPPA, _NU = _GRID.T[..., None]
_PASSES = 5


class Volatility(NamedTuple):
    """What a record says of the updates to come."""

    weights: Array  #: (law,): the posterior
    level: Array  #: (law, step): w, or minus infinity for a step that is never updated
    state: Array  #: (law, step): h at the next round
    #: (round, step): past updates over their scales, with outliers pulled in, and NaN for none.
    standardised: Array


def _scores(squares: Array, nu: Array) -> Array:
    return (nu + 1) * squares / (nu + squares) - 1


def _next(state: Array, scores: Array, phi: Array, kappa: Array) -> Array:
    """A step with no update has a score of NaN."""
    own, count = np.nan_to_num(scores), np.maximum(np.isfinite(scores).sum(-1, keepdims=True), 1)
    return phi * state + kappa * (own + own.sum(-1, keepdims=True) / count) / 2


def _filter(squares: Array, level: Array) -> tuple[Array, Array]:
    """h, (round + 1, law, step), and z^2, (round, law, step)."""
    states, standardised = np.zeros((2, len(squares) + 1, *level.shape))
    for t, row in enumerate(squares):
        standardised[t] = row * np.exp(-level - states[t])
        states[t + 1] = _next(states[t], _scores(standardised[t], _NU), _PHI, _KAPPA)
    return states, standardised[:-1]


def fit_volatility(updates: Array) -> Volatility:
    """From updates, (round, step), with NaN where there is none."""
    typical = np.nanmean(np.abs(updates), axis=0)
    moving = typical > 1e-9 * typical.max()
    squares = np.where(moving, updates, np.nan) ** 2
    level = np.tile(2 * np.log(np.where(moving, typical, 1.0)), (len(_GRID), 1))
    for _ in range(_PASSES):  # to where the scores average zero
        scores = _scores(_filter(squares, level)[1][..., moving], _NU)
        level[:, moving] += np.log1p(np.nanmean(scores, axis=0)) * (_NU + 3) / _NU
    states, squares = _filter(squares, level)
    constant = gammaln((_NU + 1) / 2) - gammaln(_NU / 2) - np.log(_NU) / 2
    logs = constant - (level + states[:-1]) / 2 - (_NU + 1) / 2 * np.log1p(squares / _NU)
    fits = np.nansum(logs, axis=(0, 2)) / moving.sum()
    best = np.argmax(fits)
    pulled = np.sign(updates) * np.sqrt(_scores(squares[:, best], _NU[best]) + 1)
    # Steps that move together count as fewer observations.
    correlation = (root := correlation_root(pulled)).T @ root
    weights = softmax(fits * np.trace(correlation) ** 2 / np.sum(correlation**2))
    return Volatility(weights, np.where(moving, level, -np.inf), states[-1], pulled)


def correlation_root(errors: Array) -> Array:
    """R, for which R'R has each pair of columns' correlation about zero, on the rows they share."""
    rows, seen = np.nan_to_num(errors), np.isfinite(errors)
    squares = rows.T**2 @ seen
    values, vectors = np.linalg.eigh(
        rows.T @ rows / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    )
    root = vectors * np.sqrt(np.where(values > 1e-10, values, 0.0)) @ vectors.T
    return root / np.maximum(np.linalg.norm(root, axis=0), 1e-10)


def future_scales(rng: np.random.Generator, fitted: Volatility, paths: int, rounds: int) -> Array:
    """The sd of each update given its path's volatility and tail, (path, round, step)."""
    law = rng.choice(len(_GRID), paths, p=fitted.weights)
    state, level, nu = fitted.state[law], fitted.level[law], _NU[law]
    root, scales = correlation_root(fitted.standardised), []
    for _ in range(rounds):
        tails = nu / rng.chisquare(nu)
        scales.append(np.sqrt(tails * np.exp(level + state)))
        squares = tails * (rng.standard_normal((paths, len(root))) @ root) ** 2
        scores = np.where(np.isfinite(level), _scores(squares, nu), np.nan)
        state = _next(state, scores, _PHI[law], _KAPPA[law])
    return np.stack(scales, axis=1)
