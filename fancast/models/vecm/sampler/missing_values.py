"""The sample as the sampler sees it: weighted rows, some of which depend on missing values.

Everything is in working units. `values`, (p + T, n), holds the levels with each gap filled.

A gap is drawn by `states.missing_values` (Chan, Poon and Zhu 2023), from the VAR in levels::

    A[1] = I + alpha beta' + Gamma[1],     A[l] = Gamma[l] - Gamma[l-1],     Gamma[p] = 0
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import invert_lower
from fancast.inference.states.missing_values import impute
from fancast.models.vecm.regression import Layout, change_column, product, transposed


class Sample(NamedTuple):
    """Make one with `make_sample`."""

    rows: Array  #: (T, width), laid out as `regression` describes; NaN where a gap enters
    weights: Array  #: (T,): one over the multiple of each date's error sd
    cells: NDArray[np.int64]  #: (gap, 2): where the gaps are in `values`, ordered by row
    unsettled: NDArray[np.int64]  #: the rows that a gap enters
    settled: Array  #: the posterior moments of the other rows


def make_sample(rows: Array, weights: Array, cells: NDArray[np.int64], precision: Array) -> Sample:
    """The sample, under a prior with this `precision` for each column."""
    incomplete = np.isnan(rows).any(axis=1)
    weighted = (rows * weights[:, None])[~incomplete]
    settled = weighted.T @ weighted + np.diag(precision)
    return Sample(rows, weights, cells, np.flatnonzero(incomplete), settled)


@kernel
def completed_moments(sample: Sample, layout: Layout, values: Array) -> Array:
    """The posterior moments of all rows."""
    moments, count = sample.settled.copy(), layout.variables
    lags, width = len(values) - len(sample.rows), len(moments)
    for t in sample.unsettled:
        row, now = sample.rows[t].copy(), t + lags
        for i in range(count):
            row[change_column(layout, i, layout.terms)] = values[now, i] - values[now - 1, i]
            row[layout.regressors + layout.forcing + i] = values[now - 1, i]
            for lag in range(1, lags):
                change = values[now - lag, i] - values[now - lag - 1, i]
                row[layout.known + (lag - 1) * count + i] = change
        for i in range(width):
            for j in range(width):
                moments[i, j] += sample.weights[t] ** 2 * (row[i] * row[j])
    return moments


@kernel
def fill_gaps(
    sample: Sample,
    layout: Layout,
    vectors: Array,
    coefficients: Array,
    impact: Array,
    values: Array,
    noise: Array,
) -> None:
    """Map standard normal `noise` to the missing values given a `System`, and write them."""
    (dates, _), count, size = sample.rows.shape, layout.variables, layout.regressors
    rows, first = sample.rows, size + layout.forcing
    long_run = product(coefficients[:, size:].copy(), transposed(vectors))
    lags = np.zeros((1, count, count * (len(values) - dates)))  # the VAR in levels
    for i in range(count):
        for j in range(count):
            lags[0, i, j] = long_run[i, j] + (i == j)
        for column in range(size - layout.known):
            lags[0, i, column] += coefficients[i, layout.known + column]
            lags[0, i, column + count] -= coefficients[i, layout.known + column]
    intercept, whiten = np.zeros((dates, count)), np.zeros((dates, count, count))
    inverse = invert_lower(impact)
    for t in sample.unsettled:  # no other date's shocks depend on a gap
        for i in range(count):
            for column in range(layout.known):
                intercept[t, i] += coefficients[i, column] * rows[t, column]
            for term in range(count, layout.terms):
                intercept[t, i] += long_run[i, term] * rows[t, first + term]
            for j in range(i + 1):
                whiten[t, i, j] = sample.weights[t] * inverse[i, j]
    impute(values, sample.cells, intercept, lags, whiten, noise)
