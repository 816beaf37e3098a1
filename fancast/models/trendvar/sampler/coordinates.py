"""The coordinates in which `collapsed` moves the slow parameters, and their prior.

Write each log variance as its level m plus its sd times a path that sums to 0, and the errors'
precision as G L L' G, where G is diagonal with exp(m / 2) and L is triangular in some order of the
series. The likelihood depends on m only through the skew, and under the Wishart prior the entries
of G L are independent. A position holds, in order:

- the logs of the two tightnesses;
- some coefficients. Every other series' lag, listed or not, is held in units of its tightness;
- some entries of L, with the logs of those on its diagonal;
- the log sd of the steps of some walks;
- the level and the log sd of each of some log variances, and then their paths.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.leapfrog import add_ar1_slopes
from fancast.inference.numerics.lanes import dot
from fancast.inference.numerics.linalg import assign, cholesky
from fancast.models.trendvar.problem import CROSS, OWN, CoefficientPrior, CovariancePrior
from fancast.models.trendvar.sampler.volatility import path_log_prior, persistence_and_variance


class Layout(NamedTuple):
    """What a position lists, and its prior."""

    cells: NDArray[np.int64]  #: (cell, 2): each coefficient's equation and regressor, a lag
    order: NDArray[np.int64]  #: (n,): the series on each column's diagonal in L
    entries: NDArray[np.int64]  #: (entry, 2): of L, by series and column
    walks: NDArray[np.int64]
    processes: NDArray[np.int64]  #: the log variances
    coefficients: CoefficientPrior
    covariance: CovariancePrior
    step: Array  #: see `TrendPrior`


class Parameters(NamedTuple):
    """A chain's own arrays: see `state.Chain`."""

    tightness: Array
    coefficients: Array
    precision: Array
    step_sd: Array
    log_variance: Array
    sv_parameters: Array


class Terms(NamedTuple):
    """What the likelihood depends on, or its derivatives with respect to those."""

    coefficients: Array
    root: Array  #: L
    log_steps: Array  #: (walk,)
    centred: Array  #: each log variance less its level
    levels: Array


@kernel
def _starts(layout: Layout) -> tuple[int, int, int, int]:
    """Where the entries, the walks, the levels and the paths begin in a position."""
    entries = 2 + len(layout.cells)
    levels = entries + len(layout.entries) + len(layout.walks)
    return entries, levels - len(layout.walks), levels, levels + 2 * len(layout.processes)


@kernel
def locate(layout: Layout, now: Parameters) -> tuple[Array, Terms]:
    """The chain's position and terms."""
    (entries, walks, levels, paths), order, prior = (
        _starts(layout),
        layout.order,
        layout.coefficients,
    )
    (count, dates), centred = now.log_variance.shape, now.log_variance.copy()
    point, means = np.empty(paths + len(layout.processes) * dates), np.empty(count)
    for i in range(count):
        means[i] = centred[i].mean()
        for t in range(dates):
            centred[i, t] -= means[i]
    ordered, root = now.precision.copy(), now.precision.copy()
    for a, i in enumerate(order):
        for b, j in enumerate(order):
            ordered[a, b] = now.precision[i, j] * np.exp(-(means[i % count] + means[j % count]) / 2)
    factor = cholesky(ordered)
    for a, i in enumerate(order):
        for b in range(len(order)):
            root[i, b] = factor[a, b]
    point[OWN], point[CROSS] = np.log(now.tightness[OWN]), np.log(now.tightness[CROSS])
    for at, (i, j) in enumerate(layout.cells):
        unit = now.tightness[CROSS] if prior.kinds[i, j] == CROSS else 1.0
        point[2 + at] = (now.coefficients[i, j] - prior.mean[i, j]) / unit
    for at, (i, b) in enumerate(layout.entries):
        point[entries + at] = np.log(root[i, b]) if i == order[b] else root[i, b]
    for at, i in enumerate(layout.walks):
        point[walks + at] = np.log(now.step_sd[i])
    for at, i in enumerate(layout.processes):
        point[levels + 2 * at], point[levels + 2 * at + 1] = means[i], now.sv_parameters[i, 1]
        shrink = np.exp(-now.sv_parameters[i, 1])
        for t in range(dates):
            point[paths + at * dates + t] = centred[i, t] * shrink
    return point, Terms(now.coefficients.copy(), root, point[walks:levels].copy(), centred, means)


@kernel
def terms_at(layout: Layout, now: Parameters, first: Terms, point: Array) -> Terms:
    """At any position. `first` are the chain's."""
    (entries, walks, levels, paths), prior = _starts(layout), layout.coefficients
    coefficients, root, centred = first.coefficients.copy(), first.root.copy(), first.centred.copy()
    unit, dates = np.exp(point[CROSS]), centred.shape[1]
    for i in range(len(coefficients)):
        for j in range(coefficients.shape[1]):
            if prior.kinds[i, j] == CROSS:
                gap = coefficients[i, j] - prior.mean[i, j]
                coefficients[i, j] = prior.mean[i, j] + gap * (unit / now.tightness[CROSS])
    for at, (i, j) in enumerate(layout.cells):
        gap = point[2 + at] * (unit if prior.kinds[i, j] == CROSS else 1.0)
        coefficients[i, j] = prior.mean[i, j] + gap
    for at, (i, b) in enumerate(layout.entries):
        root[i, b] = np.exp(point[entries + at]) if i == layout.order[b] else point[entries + at]
    means = first.levels.copy()
    for at, i in enumerate(layout.processes):
        means[i] = point[levels + 2 * at]
        sd, target = np.exp(point[levels + 2 * at + 1]), centred[i]
        source = point[paths + at * dates :]
        for t in range(dates):
            target[t] = sd * source[t]
    return Terms(coefficients, root, point[walks:levels].copy(), centred, means)


@kernel
def _by_series(terms: Terms) -> Array:
    """The level of each series' log variance."""
    levels = np.empty(len(terms.root))
    for i in range(len(levels)):
        levels[i] = terms.levels[i % len(terms.levels)]
    return levels


@kernel
def _add_normal(point: Array, gradient: Array, at: int, prior: Array) -> float:
    gap = (point[at] - prior[0]) / prior[1]
    gradient[at] -= gap / prior[1]
    return -gap * gap / 2


@kernel
def with_prior(
    layout: Layout, now: Parameters, point: Array, terms: Terms, slopes: Terms
) -> tuple[float, Array]:
    """The log prior of a position, and the gradient of its sum with a likelihood of its `terms`.

    `slopes` are that likelihood's derivatives, and are overwritten.
    """
    (entries, walks, levels, paths), prior = _starts(layout), layout.coefficients
    (dof, scale, ar1), root, dates = layout.covariance, terms.root, terms.centred.shape[1]
    gradient, count, density = np.zeros(len(point)), len(root), 0.0
    for kind in (OWN, CROSS):
        density += _add_normal(point, gradient, kind, prior.tightness[kind])
    units = np.exp(point[:2])
    for i in range(count):
        for j in range(prior.kinds.shape[1]):
            kind, gap = prior.kinds[i, j], terms.coefficients[i, j] - prior.mean[i, j]
            if kind in (OWN, CROSS):
                prior_precision = (prior.sd[i, j] * units[kind]) ** -2.0
                density -= prior_precision * gap * gap / 2 + (point[OWN] if kind == OWN else 0.0)
                gradient[kind] += (
                    prior_precision * gap * gap - 1
                    if kind == OWN
                    else slopes.coefficients[i, j] * gap
                )
                slopes.coefficients[i, j] -= prior_precision * gap
    for at, (i, j) in enumerate(layout.cells):
        unit = units[CROSS] if prior.kinds[i, j] == CROSS else 1.0
        gradient[2 + at] = slopes.coefficients[i, j] * unit
    means, pulls = _by_series(terms), slopes.levels
    for i in range(count):
        squares = scale * np.exp(means[i]) * dot(root, i * count, root, i * count, count)
        density += (dof * means[i] - squares) / 2
        pulls[i % len(pulls)] += (dof - squares) / 2
    for at, (i, b) in enumerate(layout.entries):
        slope = slopes.root[i, b] - scale * np.exp(means[i]) * root[i, b]
        if i == layout.order[b]:
            density += (dof - b) * point[entries + at]
            slope = slope * root[i, b] + dof - b
        gradient[entries + at] = slope
    for at, i in enumerate(layout.walks):
        gradient[walks + at] = slopes.log_steps[at]
        density += _add_normal(point, gradient, walks + at, layout.step[i])
    for at, i in enumerate(layout.processes):
        here, path, target = levels + 2 * at, terms.centred[i] + means[i], slopes.centred[i]
        memory, log_sd = now.sv_parameters[i, 0], point[here + 1]
        density += path_log_prior(path, memory, log_sd) + (dates - 1) * log_sd
        density += _add_normal(point, gradient, here + 1, ar1[1])
        gradient[here + 1] += dot(terms.centred, i * dates, target, 0, dates) - 1
        (persistence, variance), sd = persistence_and_variance(memory, log_sd), np.exp(log_sd)
        result = gradient[paths + at * dates : paths + (at + 1) * dates]
        add_ar1_slopes(path, persistence, variance, result)
        summed = result.sum()
        for t in range(dates):
            result[t] = sd * (target[t] + result[t])
        gradient[here] = pulls[i] + summed
        gradient[here + 1] -= means[i] * summed
    return density, gradient


@kernel
def settle(layout: Layout, now: Parameters, point: Array, terms: Terms) -> None:
    """Put the chain at a position."""
    means, precision = _by_series(terms), terms.root @ terms.root.T
    now.tightness[OWN], now.tightness[CROSS] = np.exp(point[OWN]), np.exp(point[CROSS])
    assign(now.coefficients, terms.coefficients)
    for i in range(len(means)):
        for j in range(len(means)):
            now.precision[i, j] = precision[i, j] * np.exp((means[i] + means[j]) / 2)
    for at, i in enumerate(layout.walks):
        now.step_sd[i] = np.exp(terms.log_steps[at])
    for at, i in enumerate(layout.processes):
        now.sv_parameters[i, 1] = point[_starts(layout)[2] + 2 * at + 1]
        for t in range(terms.centred.shape[1]):
            now.log_variance[i, t] = means[i] + terms.centred[i, t]
