"""Summaries of weighted samples. Values are (sample, column); weights add to one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fancast.errors import InputError
from fancast.forecasting.dynamics import Array

BANDS = ("equal-tailed", "highest-density")


def as_probabilities(name: str, values: ArrayLike) -> Array:
    """One or more numbers from 0 to 1, as a vector."""
    try:
        levels = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if levels.ndim > 1 or not levels.size or not np.all((levels >= 0) & (levels <= 1)):
        raise InputError(f"{name} must be between 0 and 1 (0.9 for 90%), not {values!r}.")
    return levels


def weighted_mean(values: Array, weights: Array) -> Array:
    """The mean of each column. A path with no weight counts for nothing, even if infinite."""
    live = weights > 0
    return weights @ values if live.all() else weights[live] @ values[live]


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Quantiles, (column, level), interpolating between the midpoints of each value's weight.

    With equal weights this is NumPy's "hazen" method. A column that holds NaN gives NaN.
    """
    live = weights > 0
    weights, result = weights[live], np.full((values.shape[1], len(levels)), np.nan)
    equal = np.cumsum(weights) - 0.5 * weights if np.all(weights == weights[:1]) else None
    for at, column in enumerate((values if live.all() else values[live]).T):
        if np.isnan(column).any():
            continue
        if equal is not None:  # sorting is several times quicker than finding the order
            result[at] = np.interp(levels, equal, np.sort(column))
        else:
            ordered = weights[order := np.argsort(column)]
            result[at] = np.interp(levels, np.cumsum(ordered) - 0.5 * ordered, column[order])
    return result


def shortest_intervals(values: Array, weights: Array, coverage: float) -> Array:
    """The narrowest interval with probability `coverage` in each column, (column, 2)."""
    starts = np.linspace(0, 1 - coverage, 201)
    ends = weighted_quantiles(values, weights, np.concatenate([starts, starts + coverage]))
    low, high = np.split(ends, 2, axis=1)
    best = np.argmin(high - low, axis=1)[:, None]
    return np.hstack([np.take_along_axis(end, best, axis=1) for end in (low, high)])


def risk_measures(
    values: Array, weights: Array, level: float, margin: float | None
) -> dict[str, Array]:
    """See `Forecast.risks`. A tail's mean is its quantile plus the mean excess over `level`."""
    levels = np.array([level, 0.1, 0.5, 0.9, 1 - level])
    low, tenth, median, ninetieth, high = weighted_quantiles(values, weights, levels).T
    margins = (ninetieth - tenth) / 2 if margin is None else np.full(len(median), margin)
    distances = values - median
    far = np.abs(distances) > margins + 1e-9 * (1 + np.abs(median))  # more than rounding
    sides = far * np.sign(distances)
    return {
        "shortfall": low - weighted_mean(np.maximum(low - values, 0), weights) / level,
        "low": low,
        "median": median,
        "high": high,
        "longrise": high + weighted_mean(np.maximum(values - high, 0), weights) / level,
        "margin": margins,
        "below": weighted_mean(np.maximum(-sides, 0), weights),
        "above": weighted_mean(np.maximum(sides, 0), weights),
    }


class Origins(NamedTuple):
    """Where each path came from. Each label counts from zero."""

    chain: NDArray[np.int_]
    draw: NDArray[np.int_]
    member: NDArray[np.int_]  #: of a pool


def join_origins(parts: Sequence[Origins]) -> Origins:
    """The origins of several sets of paths laid end to end, with their chains kept distinct."""

    def renumbered(labels: Sequence[NDArray[np.int_]]) -> NDArray[np.int_]:
        offsets = np.cumsum([0, *(part.max() + 1 for part in labels[:-1])])
        return np.concatenate([part + at for part, at in zip(labels, offsets, strict=True)])

    chains, draws, members = zip(*parts, strict=True)
    return Origins(renumbered(chains), np.concatenate(draws), renumbered(members))


def error_of_sum(terms: Array, origins: Origins) -> Array:
    """The standard error of each column's sum, for terms that come from draws of Markov chains.

    Paths from one draw are added up first. The chains' autocorrelation then enters through the
    effective sample size of those totals. The members of a pool are independent samples.
    """
    from arviz_stats.base import array_stats

    variances = np.zeros(terms.shape[1])
    for member in np.unique(origins.member):
        rows = origins.member == member
        chain, draw = origins.chain[rows] - origins.chain[rows].min(), origins.draw[rows]
        shape = (chain.max() + 1, draw.max() + 1)
        cell = np.ravel_multi_index((chain, draw), shape)
        for at, column in enumerate(terms[rows].T):
            totals = np.bincount(cell, column, shape[0] * shape[1]).reshape(shape)
            spread = totals.std()
            varies = spread > 1e-12 * np.abs(totals).max() and shape[1] >= 4
            effective = array_stats.ess(totals / spread, method="mean") if varies else totals.size
            variances[at] += (totals.size * spread) ** 2 / effective
    return np.sqrt(variances)


def resample_indices(
    rng: np.random.Generator, weights: Array, size: int, systematic: bool
) -> NDArray[np.int_]:
    """Which paths an equally weighted sample copies, in their original order."""
    points = (np.arange(size) + rng.random()) / size if systematic else np.sort(rng.random(size))
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], points, side="right")
