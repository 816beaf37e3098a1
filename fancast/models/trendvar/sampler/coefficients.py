"""The VAR's coefficients, one equation at a time, and the tightness of their prior.

With the `Cycle`'s regressors x[t], precision P, inverse sds d[t] and `scores` s[t], and a prior
N(m, V), a change in equation i's coefficients b has::

    precision    P[i, i] sum d[t, i]^2 x[t] x[t]' + V^-1
    linear term  sum s[t, i] x[t] + V^-1 (m - b)

The scores hold every error's information: using the earlier equations alone would be wrong
(Carriero, Chan, Clark and Marcellino 2022). These moves ignore stability, which `sweep` imposes by
accepting or rejecting their result.
"""

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.slice import slice_sampler
from fancast.inference.numerics.linalg import cholesky, gaussian_from_precision, invert_lower
from fancast.models.trendvar.problem import CoefficientPrior
from fancast.models.trendvar.sampler.cycle import Cycle, scaled


@kernel
def _own_score(cycle: Cycle, standard: Array, i: int) -> Array:
    """Row i of `scores`, from the `scaled` errors."""
    score, inverse_sd = cycle.precision[i] @ standard, cycle.inverse_sd[i % len(cycle.inverse_sd)]
    for t in range(len(score)):
        score[t] *= inverse_sd[t]
    return score


@kernel
def _move(cycle: Cycle, standard: Array, i: int, step: Array) -> None:
    effect, inverse_sd = step @ cycle.regressors, cycle.inverse_sd[i % len(cycle.inverse_sd)]
    for column in range(len(step)):
        cycle.coefficients[i, column] += step[column]
    for t in range(len(effect)):
        cycle.errors[i, t] -= effect[t]
        standard[i, t] = cycle.errors[i, t] * inverse_sd[t]


@kernel
def draw_equations(
    cycle: Cycle, mean: Array, sd: Array, equations: NDArray[np.int64], noise: Array
) -> None:
    """Map a row of standard normals to each of `equations` in turn, given the others."""
    (size, dates), standard = cycle.regressors.shape, scaled(cycle, cycle.errors)
    weighted = np.empty((size, dates))
    for at, i in enumerate(equations):
        inverse_sd, root = cycle.inverse_sd[i % len(cycle.inverse_sd)], cycle.precision[i, i] ** 0.5
        for column in range(size):
            for t in range(dates):
                weighted[column, t] = cycle.regressors[column, t] * (root * inverse_sd[t])
        curvature, linear = weighted @ weighted.T, cycle.regressors @ _own_score(cycle, standard, i)
        for column in range(size):
            prior_precision = 1 / sd[i, column] ** 2
            curvature[column, column] += prior_precision
            linear[column] += prior_precision * (mean[i, column] - cycle.coefficients[i, column])
        _move(cycle, standard, i, gaussian_from_precision(curvature, linear, noise[at]))


def shared_spectrum(cycle: Cycle, shared_sd: Array) -> tuple[Array, Array]:
    """The positive eigenvalues g and their vectors W, (k, r), of the weighted X X'.

    Each regressor is multiplied by `shared_sd`, its prior sd in any equation but its own.
    """
    weighted = cycle.regressors * cycle.inverse_sd * shared_sd[:, None]
    wide = len(weighted) > weighted.shape[1]
    values, vectors = np.linalg.eigh(weighted.T @ weighted if wide else weighted @ weighted.T)
    kept = values > 1e-12 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    return values, np.ascontiguousarray(weighted @ (vectors / values**0.5) if wide else vectors)


@kernel
def draw_equations_together(
    cycle: Cycle,
    mean: Array,
    sd: Array,
    equations: NDArray[np.int64],
    noise: Array,
    shared_sd: Array,
    values: Array,
    vectors: Array,
) -> None:
    """`draw_equations` for a common volatility, at a cost of k^2 an equation rather than k^3.

    In units of `shared_sd` the precision is B = I + P[i, i] W g W', apart from the prior of the p
    own lags. So draw under B, then redraw the own lags from their marginal under the true prior
    and move the rest by their regression on them. A row of `noise` has k + p elements.
    """
    (count, size), lags, standard = mean.shape, cycle.lags, scaled(cycle, cycle.errors)
    for at, i in enumerate(equations):
        weight, own = cycle.precision[i, i], np.arange(lags) * count + i
        gap, score = cycle.coefficients[i] - mean[i], _own_score(cycle, standard, i)
        score += weight * cycle.inverse_sd[0] ** 2 * (gap @ cycle.regressors)
        linear, first = shared_sd * (cycle.regressors @ score), noise[at, :size]
        kept, rows = 1 / (1 + weight * values), vectors[own]
        centre = kept * (linear @ vectors)  # the linear term lies in the span of W
        drawn = centre - (1 - np.sqrt(kept)) * (first @ vectors)
        whiten = invert_lower(cholesky(np.eye(lags) - (rows * (1 - kept)) @ rows.T))
        marginal = whiten.T @ whiten
        true = marginal + np.diag((shared_sd[own] / sd[i][own]) ** 2 - 1)
        redrawn = gaussian_from_precision(true, marginal @ (rows @ centre), noise[at, size:])
        push = marginal @ (redrawn - rows @ drawn - first[own])
        result = first + vectors @ (drawn - (1 - kept) * (push @ rows))
        for lag in range(lags):
            result[own[lag]] += push[lag]
        _move(cycle, standard, i, shared_sd * result - gap)


@kernel
def _tightness_density(log_x: float, prior: Array, form: tuple[float, ...]) -> float:
    """Of log x, whose prior is normal with the mean and sd in `prior`.

    With `form` (a, b, c, d), the log likelihood is -a log x - b / (2 x^2) + c x - d x^2 / 2.
    """
    number, squares, pull, strength = form
    x = np.exp(log_x)
    likelihood = x * (pull - strength * x / 2) - number * log_x - squares / (2 * x * x)
    return likelihood - 0.5 * ((log_x - prior[0]) / prior[1]) ** 2


_draw_log_tightness = slice_sampler(_tightness_density)


@kernel
def _slice_tightness(
    rng: np.random.Generator, now: float, prior: Array, form: tuple[float, ...]
) -> float:
    start = np.log(now)
    low = start - 4 * rng.random()
    level = _tightness_density(start, prior, form) - rng.standard_exponential()
    return np.exp(_draw_log_tightness(rng, start, level, low, 4.0, (prior, form)))


@kernel
def update_tightness(
    rng: np.random.Generator, prior: CoefficientPrior, coefficients: Array, tightness: Array
) -> None:
    """Draw the tightness of own lags, and of other series' lags, given the coefficients."""
    number, squares = np.zeros(3), np.zeros(3)
    for i in range(len(coefficients)):
        for column in range(coefficients.shape[1]):
            kind, gap = prior.kinds[i, column], coefficients[i, column] - prior.mean[i, column]
            number[kind] += 1
            squares[kind] += (gap / prior.sd[i, column]) ** 2
    for kind in range(2):
        form = number[kind], squares[kind], 0.0, 0.0
        tightness[kind] = _slice_tightness(rng, tightness[kind], prior.tightness[kind], form)


@kernel
def rescale(
    rng: np.random.Generator, prior: CoefficientPrior, cycle: Cycle, now: float, kind: int
) -> float:
    """Draw one tightness with its coefficients held in units of it, and rescale them.

    This mixes where the prior dominates, and `update_tightness` where the data do.
    """
    gaps = np.zeros(cycle.coefficients.shape)
    for i in range(len(gaps)):
        for column in range(gaps.shape[1]):
            if prior.kinds[i, column] == kind:
                gaps[i, column] = (cycle.coefficients[i, column] - prior.mean[i, column]) / now
    effect = scaled(cycle, gaps @ cycle.regressors)
    weighted = (cycle.precision @ effect).ravel()
    strength = float(weighted @ effect.ravel())
    form = (
        0.0,
        0.0,
        float(weighted @ scaled(cycle, cycle.errors).ravel()) + now * strength,
        strength,
    )
    new = _slice_tightness(rng, now, prior.tightness[kind], form)
    for i in range(len(gaps)):
        for column in range(gaps.shape[1]):
            cycle.coefficients[i, column] += (new - now) * gaps[i, column]
    return new
