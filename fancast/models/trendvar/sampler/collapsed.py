"""The slow parameters, moved with months and smooth trends integrated out together.

The data fix only sums of a quarterly series' months, and only the sum of a smooth series' trend and
cycle. Given those paths x, the parameters theta of `coordinates` can hardly move. But the joint log
density is c + b' x - x' Q x / 2, with c, b and a banded Q that depend on theta. So::

    log p(theta | y) = log p(theta) + c + b' Q^-1 b / 2 - log det Q / 2 + a constant

Its gradient is the mean, over x given theta, of the joint density's (Fisher's identity).
Hamiltonian Monte Carlo (Neal 2011) moves theta, and x is then drawn from N(Q^-1 b, Q^-1): a
collapsed Gibbs step (Liu 1994).
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.leapfrog import drift, kick, make_metric
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import dot
from fancast.inference.numerics.stability import all_stable
from fancast.models.trendvar.problem import TrendPrior
from fancast.models.trendvar.sampler.coordinates import (
    Layout,
    Parameters,
    Terms,
    locate,
    settle,
    terms_at,
    with_prior,
)
from fancast.models.trendvar.sampler.coupled import (
    Paths,
    draw_paths,
    eliminate,
    flat_paths,
    spreads,
)
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, scaled, shift
from fancast.models.trendvar.sampler.skew import Scaling, rounding_density, rounding_squares
from fancast.models.trendvar.sampler.trends import Trends, anchor_misses
from fancast.models.trendvar.sampler.volatility import persistence_and_variance

_MOST_STEPS = 12
#: A trajectory whose energy spans more is given up, as its reverse would be. Far from the
#: posterior, rounding can make the density seem as high as you like.
_DIVERGENCE = 200.0


class Group(NamedTuple):
    """What moves together. Its k paths are changes in the layout's walks, and then in months."""

    layout: Layout
    information: Array  #: how much a date says about each of the layout's paths, as warm-up finds
    directions: Array  #: (k, n): what each path takes from the cycle
    #: (k, p + T, s): for months, the band of a precision so large that it keeps what is published
    constraints: Array


class Given(NamedTuple):
    """The chain, as it is before the move."""

    cycle: Cycle
    scaling: Scaling
    now: Parameters
    prior: TrendPrior
    trends: Trends


@kernel
def fixed_density(group: Group, given: Given) -> Paths:
    """That of the paths from what is published, each walk's first value, and the anchors."""
    (count, rows, span), prior, trends = group.constraints.shape, given.prior, given.trends
    paths, walks = flat_paths(count, span, rows), group.layout.walks
    misses = anchor_misses(prior, trends)
    for a in range(len(walks), count):
        for row in range(rows):
            for ahead in range(span):
                paths.band[row * count + a, ahead * count + a] = group.constraints[a, row, ahead]
    for a, i in enumerate(walks):
        paths.band[a, a] = prior.start[i, 1] ** -2.0
        paths.linear[a] = paths.band[a, a] * (prior.start[i, 0] - trends.walks[i, 0])
        for anchor in range(len(misses)):
            loadings = prior.loadings[prior.anchored[anchor]]
            weight = loadings[i] / trends.noise[anchor] ** 2
            for row in range(rows if weight else 0):
                if misses[anchor, row] == misses[anchor, row]:
                    paths.linear[row * count + a] += weight * misses[anchor, row]
                    for b, j in enumerate(walks):
                        paths.band[row * count + a, b] += weight * loadings[j]
    return paths


@kernel
def _add_steps(paths: Paths, a: int, walk: Array, pace: Array, log_sd: float) -> float:
    """Add the density of a walk's steps, as a function of path a. Returns its value at 0."""
    precision, density, count = np.exp(-2 * log_sd), -(len(walk) - 1) * log_sd, paths.number
    for row in range(1, len(walk)):
        step_precision, step, here = (
            precision / pace[row] ** 2,
            walk[row] - walk[row - 1],
            row * count + a,
        )
        paths.band[here, a] += step_precision
        paths.band[here - count, a] += step_precision
        paths.band[here - count, count + a] -= step_precision
        paths.linear[here] -= step_precision * step
        paths.linear[here - count] += step_precision * step
        density -= step_precision * step * step / 2
    return density


@kernel
def _cycle_at(old: Cycle, scaling: Scaling, terms: Terms) -> Cycle:
    """With the levels of the log variances in its precision."""
    (count, dates), inverse_sd = terms.centred.shape, np.empty(terms.centred.shape)
    for i in range(count):
        for t in range(dates):
            inverse_sd[i, t] = exp(-0.5 * (terms.centred[i, t] + scaling.offset[i, t]))
    errors = old.errors - (terms.coefficients - old.coefficients) @ old.regressors
    for i, skew in enumerate(scaling.skew):
        own, level = i % count, np.exp(terms.levels[i % count] / 2)
        for t in range(dates):
            errors[i, t] -= skew * (level / inverse_sd[own, t] - 1 / old.inverse_sd[own, t])
    precision = terms.root @ terms.root.T
    return Cycle(old.lags, terms.coefficients, precision, inverse_sd, old.regressors, errors)


@kernel
def _slopes(
    group: Group, given: Given, terms: Terms, cycle: Cycle, loadings: Array, paths: Paths
) -> Terms:
    """The derivatives given the paths, averaged: at their mean, and from their spread."""
    (series, dates), lags, (count, rows, _) = (
        cycle.errors.shape,
        cycle.lags,
        group.constraints.shape,
    )
    means = draw_paths(paths, np.zeros((count, rows)))
    shares, sums, variances = spreads(paths, loadings, cycle.precision, cycle.inverse_sd)
    for a in range(count):
        shift(cycle, error_loadings(cycle, group.directions[a]), -means[a])
    standard, size, width = scaled(cycle, cycle.errors), loadings.shape[1], sums.shape[2]
    scores, scatter = scaled(cycle, cycle.precision @ standard), standard @ standard.T
    coefficients, centred = scores @ cycle.regressors.T, np.zeros(terms.centred.shape)
    rounding, levels = rounding_squares(given.scaling, cycle.inverse_sd), np.zeros(len(centred))
    for i in range(series):
        for row in range(lags):
            for a in range(count):
                pull = -dot(scores, i * dates, means, a * rows + row, dates)
                for j in range(series):
                    pull += cycle.precision[i, j] * sums[j, i, row * count + a]
                for j in range(series):
                    coefficients[i, (lags - 1 - row) * series + j] += group.directions[a, j] * pull
        for j in range(series):
            scatter[i, j] += dot(sums, (i * series + j) * width, loadings, j * size, size)
        scatter[i, i] += rounding[i].sum()
        own = i % len(centred)
        skew = given.scaling.skew[i] * np.exp(terms.levels[own] / 2)
        for t in range(dates):
            square = scores[i, t] * cycle.errors[i, t] + cycle.precision[i, i] * rounding[i, t]
            through_mean = scores[i, t] * skew / cycle.inverse_sd[own, t]
            centred[own, t] += (square + shares[i, t] - 1 + through_mean) / 2
            levels[own] += through_mean / 2
    root, log_steps = -scatter @ terms.root, np.empty(len(terms.log_steps))
    for b, i in enumerate(group.layout.order):
        root[i, b] += dates / terms.root[i, b]
    for a, i in enumerate(group.layout.walks):
        walk, squares = given.trends.walks[i] + means[a], 0.0
        for row in range(1, rows):
            step = walk[row] - walk[row - 1]
            squares += (step * step + variances[a, row]) / given.prior.pace[i, row] ** 2
        log_steps[a] = squares * np.exp(-2 * terms.log_steps[a]) - (rows - 1)
    return Terms(coefficients, root, log_steps, centred, levels)


@kernel
def log_density(
    group: Group, given: Given, fixed: Paths, point: Array, terms: Terms
) -> tuple[float, Array, Paths]:
    """Of a position, with its gradient, and the paths' conditional for `draw_paths`."""
    cycle, (count, rows, span), density = (
        _cycle_at(given.cycle, given.scaling, terms),
        group.constraints.shape,
        0.0,
    )
    paths = Paths(count, span, rows, fixed.band.copy(), fixed.linear.copy())
    (series, dates), lags = cycle.errors.shape, cycle.lags
    for a, i in enumerate(group.layout.walks):
        walk, pace = given.trends.walks[i], given.prior.pace[i]
        density += _add_steps(paths, a, walk, pace, terms.log_steps[a])
    for b, i in enumerate(group.layout.order):
        density += dates * np.log(terms.root[i, b])
    loadings = np.zeros((series, span * count))
    for a in range(count):
        own = error_loadings(cycle, group.directions[a])
        for lag in range(lags + 1):
            for i in range(series):
                loadings[i, (lags - lag) * count + a] = own[lag, i]
    density += eliminate(paths, loadings, terms.root, cycle.inverse_sd, cycle.errors)
    density += rounding_density(given.scaling, cycle)
    slopes = _slopes(group, given, terms, cycle, loadings, paths)
    prior, gradient = with_prior(group.layout, given.now, point, terms, slopes)
    return density + prior, gradient, paths


@kernel
def update_group(
    rng: np.random.Generator, group: Group, given: Given, scale: Array, step: float, angle: float
) -> tuple[Array, float, Array, Array]:
    """Turn by `angle` with `moves.leapfrog`, in steps of at most `step`.

    Returns the change to make in each path, the chance that the move had but for the barrier, and
    the parameters that it started from and the whole gradient there.
    """
    layout, now, (count, dates) = group.layout, given.now, given.cycle.errors.shape
    (point, first), fixed = locate(layout, now), fixed_density(group, given)
    size, masses = len(scale), np.empty((len(layout.processes), 3))
    for at, i in enumerate(layout.processes):
        masses[at, 0], masses[at, 1] = persistence_and_variance(now.sv_parameters[i, 0], 0.0)
        masses[at, 2] = group.information[at]
    metric, terms = make_metric(scale, masses, dates, True), first
    velocity, steps = rng.standard_normal(len(point)), int(min(angle / step + 1, _MOST_STEPS))
    step = min(step, angle / steps)
    density, gradient, paths = log_density(group, given, fixed, point, terms)
    before, slopes = point[:size].copy(), gradient.copy()
    start = energy = lowest = highest = float(velocity @ velocity) / 2 - density
    changes = np.zeros((paths.number, paths.rows))
    for _ in range(steps):
        kick(
            metric, velocity, gradient[:size], gradient[size:].reshape(-1, dates), np.tan(step / 2)
        )
        drift(metric, velocity, point[:size], point[size:].reshape(-1, dates), np.sin(step))
        terms = terms_at(layout, now, first, point)
        density, gradient, paths = log_density(group, given, fixed, point, terms)
        kick(
            metric, velocity, gradient[:size], gradient[size:].reshape(-1, dates), np.tan(step / 2)
        )
        energy = float(velocity @ velocity) / 2 - density
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not (np.isfinite(energy) and highest - lowest < _DIVERGENCE):
            return changes, 0.0, before, slopes
    chance = np.exp(min(start - energy, 0.0))
    lags = terms.coefficients[:, : count * given.cycle.lags].copy().reshape(1, count, -1)
    if rng.random() < chance and all_stable(lags, 0):
        settle(layout, now, point, terms)
        changes = draw_paths(paths, rng.standard_normal(changes.shape))
    return changes, chance, before, slopes
