"""Artificial samples and shocks (Garratt, Lee, Pesaran and Shin 2001, appendices A.2 and B)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.errors import InputError
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, element, load, spread, store
from fancast.models.vecm.problem import Problem, System
from fancast.models.vecm.regression import Layout, change_column

#: The parametric method, then the non-parametric methods 1 and 2.
SHOCKS = ("normal", "residuals", "pooled")
MOST_REPLICATES = 1_000_000
_SAMPLES_AT_ONCE = 8 * WIDTH


def draw_shocks(
    rng: np.random.Generator, method: str, residuals: Array, shape: tuple[int, ...]
) -> Array:
    """Shocks with mean zero and identity covariance, (*shape, n).

    "residuals" resamples whole dates of the standardised `residuals`, (date, n), and "pooled"
    resamples their single entries.
    """
    dates, count = residuals.shape
    if method == "normal":
        return rng.standard_normal((*shape, count))
    if method == "residuals":
        return residuals[rng.integers(dates, size=shape)]
    return residuals.ravel()[rng.integers(residuals.size, size=(*shape, count))]


class Regime(NamedTuple):
    """An estimated system that generates the rows from `first` until the next regime's."""

    first: int
    slopes: Array  #: (n, width of a row): the changes' means, with zeros on the changes themselves
    impact: Array
    residuals: Array  #: (date, n): centred, and standardised by their own Cholesky factor


def make_regime(problem: Problem, system: System, first: int = 0) -> Regime:
    """The regime of a `system` that was estimated on the rows from `first` on."""
    layout, rows = problem.layout, problem.rows[first:]
    size, levels = layout.regressors, layout.regressors + layout.forcing
    slopes = np.zeros((layout.variables, problem.width))
    slopes[:, :size] = system.coefficients[:, :size]
    slopes[:, levels : levels + layout.terms] = system.coefficients[:, size:] @ system.vectors.T
    changes = np.hstack([rows[:, size:levels], rows[:, levels + layout.terms :]])
    errors = changes - rows @ slopes.T
    errors -= errors.mean(axis=0)
    root = np.linalg.cholesky(errors.T @ errors / len(errors))
    return Regime(first, slopes, system.impact, np.linalg.solve(root, errors.T).T.copy())


@kernel
def _run_forward(
    work: Array, layout: Layout, dates: int, regime: Regime, shocks: Array, sample: int
) -> None:
    """Overwrite the regime's dates, and the next date's lags, for a sample in each lane.

    `work` has a row for each column and date, with one spare date. Lane 0 takes ``shocks[sample]``.
    """
    count, levels = layout.variables, layout.regressors + layout.forcing
    stride, width = (dates + 1) * WIDTH, regime.slopes.shape[1]
    slopes, impact = regime.slopes, regime.impact
    noise, changes = aligned_zeros(count, 1), aligned_zeros(count, 1)
    for step in range(shocks.shape[1]):
        now = (regime.first + step) * WIDTH
        for lane in range(min(WIDTH, len(shocks) - sample)):
            for i in range(count):
                noise[i, lane] = shocks[sample + lane, step, i]
        for i in range(count):
            change = spread(0.0)
            for column in range(levels + layout.terms):
                slope = element(slopes, i * width + column)
                change = change + slope * load(work, column * stride + now)
            for shock in range(i + 1):
                change = change + element(impact, i * count + shock) * load(noise, shock * WIDTH)
            store(changes, i * WIDTH, change)
        for i in range(count):
            change, level = load(changes, i * WIDTH), (levels + i) * stride + now
            store(work, change_column(layout, i, layout.terms) * stride + now, change)
            store(work, level + WIDTH, load(work, level) + change)
        for lagged in range(layout.regressors - layout.known):
            at = (layout.known + lagged) * stride + now
            if lagged < count:
                store(work, at + WIDTH, load(changes, lagged * WIDTH))
            else:
                store(work, at + WIDTH, load(work, at - count * stride))


@kernel
def _sum_products(work: Array, dates: int, first: int, end: int, out: Array, sample: int) -> None:
    """Write each lane's moments over the dates from `first` to `end`, from ``out[sample]`` on."""
    width, stride, sums = out.shape[1], (dates + 1) * WIDTH, aligned_zeros(out.shape[1] ** 2, 1)
    for i in range(0, width, 2):  # two columns against two, so that each load is used twice
        for j in range(0, i + 1, 2):
            k, m = min(i + 1, width - 1), min(j + 1, width - 1)
            ij = im = kj = km = spread(0.0)
            for t in range(first * WIDTH, end * WIDTH, WIDTH):
                at_i, at_k = load(work, i * stride + t), load(work, k * stride + t)
                at_j, at_m = load(work, j * stride + t), load(work, m * stride + t)
                ij, im = ij + at_i * at_j, im + at_i * at_m
                kj, km = kj + at_k * at_j, km + at_k * at_m
            store(sums, (i * width + j) * WIDTH, ij)
            store(sums, (i * width + m) * WIDTH, im)
            store(sums, (k * width + j) * WIDTH, kj)
            store(sums, (k * width + m) * WIDTH, km)
    for lane in range(min(WIDTH, len(out) - sample)):
        matrix = out[sample + lane]
        for i in range(width):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = sums[i * width + j, lane]


@kernel
def _simulate(
    rows: Array, layout: Layout, regimes: tuple[Regime, ...], shocks: tuple[Array, ...]
) -> Array:
    (dates, width), samples = rows.shape, len(shocks[0])
    work = aligned_zeros(width * (dates + 1), 1)
    for t in range(dates):
        for column in range(width):
            store(work, (column * (dates + 1) + t) * WIDTH, spread(rows[t, column]))
    moments = np.empty((len(regimes), samples, width, width))
    for sample in range(0, samples, WIDTH):
        for at in range(len(regimes)):
            first, length = regimes[at].first, shocks[at].shape[1]
            _run_forward(work, layout, dates, regimes[at], shocks[at], sample)
            _sum_products(work, dates, first, first + length, moments[at], sample)
    return moments


def simulated_moments(
    problem: Problem, regimes: Sequence[Regime], shocks: Sequence[Array]
) -> Array:
    """The moments of each regime's dates, (regime, sample, width, width).

    Every sample starts from the observed first values. Each regime has (sample, date, n) `shocks`.
    """
    return _simulate(problem.rows, problem.layout, tuple(regimes), tuple(shocks))


def artificial_samples(
    rng: np.random.Generator, problem: Problem, regimes: Sequence[Regime], count: int, method: str
) -> Iterator[Array]:
    """`simulated_moments` of `count` samples, in batches."""
    lengths = np.diff([*(regime.first for regime in regimes), len(problem.rows)]).tolist()
    for done in range(0, count, _SAMPLES_AT_ONCE):
        size = min(_SAMPLES_AT_ONCE, count - done)
        shocks = [
            draw_shocks(rng, method, regime.residuals, (size, length))
            for regime, length in zip(regimes, lengths, strict=True)
        ]
        yield simulated_moments(problem, regimes, shocks)


def require_estimable(*results: Array) -> None:
    """Refuse a bootstrap in which some replicate could not be estimated."""
    if not all(np.isfinite(result).all() for result in results):
        raise InputError(
            "Some bootstrap samples are singular, so the estimated model is explosive or the "
            "sample barely long enough. Use more data, or fewer relations or lags."
        )
