"""The random walks behind the trends, their step sizes, and the anchors' biases and noise.

    z[t] = z[t-1] + N(0, (pace[t] step_sd)^2),     reading[t] = trend[t] + bias + N(0, noise^2)

A walk z is integrated out while its step size and its anchors' noise take Metropolis steps, and is
then drawn whole from its banded precision (Chan and Jeliazkov 2009).
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.truncated import move_below
from fancast.inference.numerics.banded import band_product, factor_band, finish_draw, solve_lower
from fancast.inference.numerics.linalg import gaussian_from_precision
from fancast.models.trendvar.problem import TrendPrior
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, quadratic, scores, shift

_STEPS = 2


class Trends(NamedTuple):
    """A chain's trends are `TrendPrior.loadings` times the walks."""

    walks: Array  #: (n, p + T)
    step_sd: Array  #: (n,)
    bias: Array  #: (anchor,)
    noise: Array  #: (anchor,): an sd


@kernel
def anchor_misses(prior: TrendPrior, trends: Trends) -> Array:
    """Each anchor's readings less its trend and bias, (anchor, p + T); NaN where it has none."""
    misses = prior.readings.copy()
    for anchor in range(len(misses)):
        trend = prior.loadings[prior.anchored[anchor]] @ trends.walks
        for row in range(len(trend)):
            misses[anchor, row] -= trend[row] + trends.bias[anchor]
    return misses


@kernel
def _with_prior(
    prior: TrendPrior, trends: Trends, k: int, band: Array, linear: Array, misses: Array
) -> tuple[float, Array, Array]:
    """Add walk k's prior and its anchors to a log likelihood, linear' z - z' band z / 2.

    The result is a constant, which depends on its step size and noises, and the new two terms.
    """
    band, linear, rows = band.copy(), linear.copy(), len(linear)
    log_sd, precision = np.log(trends.step_sd[k]), 1 / trends.step_sd[k] ** 2
    density = -(rows - 1) * log_sd - 0.5 * ((log_sd - prior.step[k, 0]) / prior.step[k, 1]) ** 2
    band[0, 0] += 1 / prior.start[k, 1] ** 2
    linear[0] += prior.start[k, 0] / prior.start[k, 1] ** 2
    for row in range(1, rows):
        step_precision = precision / prior.pace[k, row] ** 2
        band[row - 1, 0] += step_precision
        band[row, 0] += step_precision
        band[row, 1] -= step_precision
    for anchor in range(len(misses)):
        loading, log_sd = prior.loadings[prior.anchored[anchor], k], np.log(trends.noise[anchor])
        precision = 1 / trends.noise[anchor] ** 2
        if prior.noise[anchor, 1]:
            density -= 0.5 * ((log_sd - prior.noise[anchor, 0]) / prior.noise[anchor, 1]) ** 2
        for row in range(rows if loading else 0):
            reading = misses[anchor, row] + loading * trends.walks[k, row]
            if reading == reading:
                band[row, 0] += precision * loading**2
                linear[row] += precision * loading * reading
                density -= log_sd + 0.5 * precision * reading**2
    return density, band, linear


@kernel
def integrate_walk(
    prior: TrendPrior, trends: Trends, k: int, band: Array, linear: Array, misses: Array
) -> tuple[float, Array, Array]:
    """The log density of walk k's step size and noises, and its conditional for `finish_draw`."""
    density, band, linear = _with_prior(prior, trends, k, band, linear, misses)
    density -= 0.5 * factor_band(band)
    return density + 0.5 * solve_lower(band, linear), band, linear


@kernel
def update_walks(
    rng: np.random.Generator, prior: TrendPrior, cycle: Cycle, trends: Trends
) -> float:
    """Move each walk with its step size and noises. Returns the share of those moves accepted."""
    count, accepted, proposed = len(trends.walks), 0, 0
    for k in range(count):
        walk, loadings = trends.walks[k], error_loadings(cycle, prior.loadings[:, k].copy())
        band, linear = quadratic(cycle, loadings)
        linear += band_product(band, walk)
        misses = anchor_misses(prior, trends)
        density, factor, solved = integrate_walk(prior, trends, k, band, linear, misses)
        for anchor in range(-1, len(misses)):  # -1 stands for the step size
            if anchor >= 0 and not (prior.anchored[anchor] == k and prior.noise[anchor, 1]):
                continue
            values, at = (trends.step_sd, k) if anchor < 0 else (trends.noise, anchor)
            spread = prior.step[k, 1] if anchor < 0 else prior.noise[anchor, 1]
            for _ in range(_STEPS):
                old = values[at]
                values[at] *= np.exp(spread * rng.uniform(0.1, 2.0) * rng.standard_normal())
                other = integrate_walk(prior, trends, k, band, linear, misses)
                proposed += 1
                if other[0] - density > -rng.standard_exponential():
                    (density, factor, solved), accepted = other, accepted + 1
                else:
                    values[at] = old
        finish_draw(factor, solved, rng.standard_normal(len(walk)))
        shift(cycle, loadings, walk - solved)
        for row in range(len(walk)):
            walk[row] = solved[row]
    return accepted / proposed


@kernel
def joint_directions(prior: TrendPrior, cycle: Cycle, step_sd: Array) -> Array:
    """Combinations of the walks, (direction, walk), that are nearly independent given the data.

    They diagonalise both the precision of a step and the likelihood of a lasting shift.
    """
    count, overlap = len(step_sd), cycle.inverse_sd @ cycle.inverse_sd.T
    weights, effects = np.empty((count, count)), np.empty((count, count))
    for k in range(count):
        loadings = error_loadings(cycle, step_sd[k] * prior.loadings[:, k])
        for i in range(count):
            weights[k, i] = cycle.precision[k, i] * overlap[k % len(overlap), i % len(overlap)]
            effects[k, i] = loadings[:, i].sum()
    return np.ascontiguousarray(np.linalg.eigh(effects @ weights @ effects.T)[1].T * step_sd)


@kernel
def draw_together(
    prior: TrendPrior, cycle: Cycle, trends: Trends, directions: Array, noise: Array
) -> None:
    """For each of `directions`, map a row of standard normals to a path x.

    Walk k gains direction[k] x. Where errors are highly correlated, walks that move one at a time
    hold each other in place.
    """
    count, rows = trends.walks.shape
    precisions = (prior.pace * trends.step_sd.reshape(count, 1)) ** -2.0
    for at in range(len(directions)):
        weights = directions[at]
        direction = prior.loadings @ weights
        loadings = error_loadings(cycle, direction)
        band, linear = quadratic(cycle, loadings)
        for k, weight in enumerate(weights):
            walk = trends.walks[k]
            band[0, 0] += (weight / prior.start[k, 1]) ** 2
            linear[0] += weight * (prior.start[k, 0] - walk[0]) / prior.start[k, 1] ** 2
            for row in range(1, rows):
                step, weighted = walk[row] - walk[row - 1], weight * precisions[k, row]
                band[row - 1, 0] += weighted * weight
                band[row, 0] += weighted * weight
                band[row, 1] -= weighted * weight
                linear[row] -= weighted * step
                linear[row - 1] += weighted * step
        for anchor, misses in enumerate(anchor_misses(prior, trends)):
            loading, precision = direction[prior.anchored[anchor]], trends.noise[anchor] ** -2.0
            for row, miss in enumerate(misses):
                if miss == miss:
                    band[row, 0] += precision * loading**2
                    linear[row] += precision * loading * miss
        factor_band(band)
        solve_lower(band, linear)
        finish_draw(band, linear, noise[at])
        shift(cycle, loadings, -linear)
        for k, weight in enumerate(weights):
            for row in range(rows):
                trends.walks[k, row] += weight * linear[row]


@kernel
def move_with_shadow(
    rng: np.random.Generator,
    prior: TrendPrior,
    cycle: Cycle,
    trends: Trends,
    k: int,
    upper: Array,
    values: Array,
) -> None:
    """Move walk k, which no other series shares, and that series' unknown `values` with it.

    In a long spell at a floor, each holds the other in place. Here the cycle is fixed at those
    rows, so they drop out of K and the pull, and the floor bounds the walk instead. With the move
    of the values alone, that interweaves two parametrisations (Yu and Meng 2011).
    """
    walk, known = trends.walks[k], np.isnan(upper)
    band, linear = quadratic(cycle, error_loadings(cycle, prior.loadings[:, k].copy()))
    bounds = np.full(len(walk), np.inf)
    for row in range(len(walk)):
        for gap in range(min(row + 1, band.shape[1])):
            if not (known[row] and known[row - gap]):
                band[row, gap] = 0.0
        if not known[row]:
            linear[row] = 0.0
            bounds[row] = walk[row] + upper[row] - values[row]
    linear += band_product(band, walk)
    _, band, linear = _with_prior(prior, trends, k, band, linear, anchor_misses(prior, trends))
    before = walk.copy()
    move_below(rng, band, linear, bounds, walk)
    for row in range(len(walk)):
        if not known[row]:
            values[row] += walk[row] - before[row]


@kernel
def draw_levels(prior: TrendPrior, cycle: Cycle, trends: Trends, noise: Array) -> None:
    """Map standard normals, one for each walk and anchor, to a shift in every walk and bias.

    Walks that move one at a time find a common change of level slowly.
    """
    (count, rows), misses = trends.walks.shape, anchor_misses(prior, trends)
    effects, overlap = np.zeros((count, count)), cycle.inverse_sd @ cycle.inverse_sd.T
    weights, pulls, totals = np.empty((count, count)), scores(cycle), np.empty(count)
    for k in range(count):
        loadings, totals[k] = error_loadings(cycle, prior.loadings[:, k].copy()), pulls[k].sum()
        for i in range(count):
            weights[k, i] = cycle.precision[k, i] * overlap[k % len(overlap), i % len(overlap)]
            for lag in range(len(loadings)):
                effects[k, i] += loadings[lag, i]
    inner, size = effects @ weights @ effects.T, len(noise)
    curvature, linear = np.zeros((size, size)), np.zeros(size)
    for k in range(count):
        for i in range(count):
            curvature[k, i] = inner[k, i]
            linear[k] += effects[k, i] * totals[i]
        curvature[k, k] += 1 / prior.start[k, 1] ** 2
        linear[k] += (prior.start[k, 0] - trends.walks[k, 0]) / prior.start[k, 1] ** 2
    for anchor in range(len(misses)):  # a bias moves in units of its prior sd, which may be 0
        at, sd, number, total = count + anchor, prior.bias_sd[anchor], 0, 0.0
        curvature[at, at] += 1.0
        linear[at] -= trends.bias[anchor] / sd if sd else 0.0
        for miss in misses[anchor]:
            if miss == miss:
                number, total = number + 1, total + miss
        design = np.zeros(size)
        design[at] = sd / trends.noise[anchor]
        for k in range(count):
            design[k] = prior.loadings[prior.anchored[anchor], k] / trends.noise[anchor]
        for a in range(size):
            linear[a] += design[a] * total / trends.noise[anchor]
            for b in range(size):
                curvature[a, b] += number * design[a] * design[b]
    step = gaussian_from_precision(curvature, linear, noise)
    for k in range(count):
        for row in range(rows):
            trends.walks[k, row] += step[k]
    for anchor in range(len(misses)):
        trends.bias[anchor] += prior.bias_sd[anchor] * step[count + anchor]
