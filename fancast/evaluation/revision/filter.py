"""What a `Dynamics` expects given some of its values, and what others would add to that.

A Kalman filter runs over the sample. Each value that is wanted afterwards joins the state at its
date, so that later observations smooth it (Anderson and Moore 1979, section 7.2). At the end those
values and the last state are jointly normal, and a release's effect is a regression on it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.forecasting.dynamics import Array, Dynamics, at_step

type Mask = NDArray[np.bool_]


class Belief(NamedTuple):
    """The last state, and then the values that were kept, in order of date."""

    mean: Array  #: (sample, state + kept, column)
    covariance: Array  #: (sample, state + kept, state + kept)


def _advance(lags: Array, rows: Array) -> None:
    """Multiply the state's part of `rows` by the companion matrix, in place."""
    count, size = lags.shape[-2:]
    newest = lags @ rows[:, :size]
    rows[:, count:size] = rows[:, : size - count].copy()
    rows[:, :count] = newest


def filtered(dynamics: Dynamics, values: Array, seen: Mask, kept: Mask) -> Belief:
    """Condition on `values`, (sample, step, series, column), where they are `seen`.

    Each column is another data set with the same gaps. The masks are (step, series), and may leave
    out later series.
    """
    samples, count, size = len(values), *dynamics.lags.shape[-2:]
    mean = dynamics.initial[..., None] + np.zeros((samples, 1, values.shape[-1]))
    covariance = np.zeros((samples, size, size))
    for step in range(len(seen)):
        lags, impact = at_step(dynamics.lags, step), at_step(dynamics.impact, step)
        for rows in (mean, covariance, covariance.mT):
            _advance(lags, rows)
        mean[:, :count] += at_step(dynamics.intercept, step)[..., None]
        covariance[:, :count, :count] += impact @ impact.mT
        if kept[step].any():
            order = np.append(np.arange(mean.shape[1]), np.flatnonzero(kept[step]))
            mean, covariance = mean[:, order], covariance[:, order[:, None], order]
        if len(at := np.flatnonzero(seen[step])):
            gain = covariance[:, :, at] @ np.linalg.inv(covariance[:, at[:, None], at])
            mean += gain @ (values[:, step, at] - mean[:, at])
            covariance -= gain @ covariance[:, at]
            covariance = (covariance + covariance.mT) / 2
    return Belief(mean, covariance)


def after_each(belief: Belief, at: NDArray[np.intp], values: Array) -> Array:
    """The last column's mean, with one release's effect added after another: a column for each.

    `values`, (sample, release), are those of the belief's rows `at`. Each effect is that release's
    surprise times its weight in the regression on all of them (Banbura and Modugno 2014).
    """
    mean, covariance = belief.mean[..., -1:], belief.covariance
    weights = np.linalg.solve(covariance[:, at[:, None], at], covariance[:, at]).mT
    return mean + np.cumsum(weights * (values - mean[:, at, 0])[:, None], axis=-1)


def expected(dynamics: Dynamics, mean: Array, known: Array, kept: Mask) -> Array:
    """Whole paths, (step, series, column), averaged over the samples.

    `mean` is a belief's. `known`, (step, series, column), fills the past where it is not `kept`.
    """
    (count, size), (past, series) = dynamics.lags.shape[-2:], kept.shape
    paths = np.empty((dynamics.horizon, series, mean.shape[-1]))
    paths[:past] = known
    paths[:past][kept] = mean[:, size:].mean(axis=0)
    state = mean[:, :size].copy()
    for step in range(past, dynamics.horizon):
        _advance(at_step(dynamics.lags, step), state)
        state[:, :count] += at_step(dynamics.intercept, step)[..., None]
        paths[step] = state[:, :series].mean(axis=0)
    return paths
