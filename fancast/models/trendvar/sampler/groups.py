"""Which unknowns of a mixed-frequency model move together in `collapsed`, and its warm-up."""

from collections.abc import Mapping

import numpy as np
from scipy.fft import dct

from fancast.compiling.kernels import Array
from fancast.inference.moves.adaptation import DenseAdaptation
from fancast.inference.states.constrained import Basis, change_of
from fancast.models.trendvar.problem import CROSS, Problem
from fancast.models.trendvar.sampler import collapsed
from fancast.models.trendvar.sampler.collapsed import Given, Group
from fancast.models.trendvar.sampler.coordinates import Layout
from fancast.models.trendvar.sampler.volatility import persistence_and_variance

#: Over a quarter turn, because the slowest directions are wider than the metric takes them to be.
_ANGLES = 2.0, 3.0
#: Some moves take shorter steps, for the places that warm-up has not seen.
_SHORTER, _SHORTER_SHARE = 0.4, 0.08
_SMOOTH = 0.5  #: the smoothness from which a series' trend and cycle are hard to tell apart
_WIDEST = 40  #: walks are integrated out while the paths times their span is no more
_FEW = 6  #: with more series, only the parameters of those with a path move
_MOST_LAGS = 6
#: The precision of what is published. It leaves an error of about its inverse in the density, and
#: loses about as much to rounding. The months that are kept meet the values exactly.
_FIRM = 1e8
_SHORTEST_WAVE = 48  #: in dates
_LEARNING_RATE = 0.03


def make_group(problem: Problem, tune: int) -> tuple[Group, DenseAdaptation]:
    """Every quarterly series' months, and the smoothest trends."""
    (count, rows), lags, months = problem.values.shape, problem.lags, list(problem.months)
    firm = [_FIRM * (problem.sums[i].T @ problem.sums[i]).todia() for i in months]
    span = 1 + max(lags, *(precision.offsets.max() for precision in firm))
    smoothness = problem.scales.smoothness
    walks = [int(i) for i in np.argsort(-smoothness) if smoothness[i] > _SMOOTH]
    walks = walks[: max(_WIDEST // span - len(months), 0)]
    constraints = np.zeros((len(walks) + len(months), rows, span))
    for band, precision in zip(constraints[len(walks) :], firm, strict=True):
        for ahead in range(span):
            band[: rows - ahead, ahead] = precision.diagonal(ahead)
    order = list(dict.fromkeys([*months, *walks, *range(count)]))
    moved = order if count <= _FEW else order[: len({*months, *walks})]
    cells = {(i, j) for i in moved for j in moved}
    for lag in range(min(_MOST_LAGS, lags)):
        cells |= {(i, lag * count + i) for i in [*months, *walks]}
        cells |= {(j, lag * count + i) for i in months for j in (moved if lag else order)}
    entries = [(i, b) for b, j in enumerate(moved) for i in order[b:] if i in moved or j in months]
    shares = np.array([1 / 3 if i in months else 0.35 if i in walks else 1.0 for i in range(count)])
    processes = [0] if problem.common else moved
    prior, ar1 = problem.coefficients, problem.covariance.ar1
    layout = Layout(
        np.array(sorted(cells)),
        np.array(order),
        np.array(entries),
        np.array(walks, np.int64),
        np.array(processes),
        prior,
        problem.covariance,
        problem.trends.step,
    )
    information = np.array([shares.sum()] if problem.common else shares[moved]) / 2
    directions = np.vstack([problem.trends.loadings.T[walks], -np.eye(count)[months]])
    group = Group(layout, information * np.exp(2 * ar1[1, 0]), directions, constraints)
    return group, DenseAdaptation(_safe_scales(layout, rows**-0.5), tune)


def _safe_scales(layout: Layout, widest: float) -> Array:
    """For the first steps: each coordinate's prior sd, or `widest` if that is less."""
    prior, ar1 = layout.coefficients, layout.covariance.ar1
    usual = np.exp(prior.tightness[:, 0])
    slopes = np.minimum(prior.sd_given(usual), widest)
    slopes[prior.kinds == CROSS] /= usual[CROSS]
    rest = [*np.ones(len(layout.entries)), *layout.step[layout.walks, 1]]
    rest += [np.exp(ar1[1, 0]), ar1[1, 1]] * len(layout.processes)
    tightness = np.minimum(prior.tightness[:, 1], widest)
    return np.concatenate([tightness, slopes[tuple(layout.cells.T)], np.minimum(rest, widest)])


def learnt_information(gradient: Array, log_memory: float, information: float) -> float:
    """A warm-up step for the information about a path whose sd is 1, from its gradient at a draw.

    The gradient's covariance is the precision. So along each long cosine, which is an eigenvector
    of the path's mass matrix, its variance should be that eigenvalue.
    """
    persistence, variance = persistence_and_variance(log_memory, 0.0)
    waves = np.arange(1, 2 + 2 * len(gradient) // _SHORTEST_WAVE)
    cosines = np.cos(np.pi * waves / len(gradient))
    expected = information + (1 + persistence**2 - 2 * persistence * cosines) / variance
    ratio = np.mean(dct(gradient, norm="ortho")[waves] ** 2 / expected)
    return float(information * np.exp(_LEARNING_RATE * np.fmin(ratio - 1, 3)))


def move(
    rng: np.random.Generator,
    group: Group,
    tuning: DenseAdaptation,
    given: Given,
    months: Mapping[int, Basis],
    values: Array,
) -> float:
    """Move the group, its walks and the months in `values`. Returns the chance that it had."""
    walks, processes, size = group.layout.walks, group.layout.processes, len(tuning.scale)
    step = tuning.step * (_SHORTER if rng.random() < _SHORTER_SHARE else 1.0)
    changes, chance, position, gradient = collapsed.update_group(
        rng, group, given, tuning.scale, step, rng.uniform(*_ANGLES)
    )
    given.trends.walks[walks] += changes[: len(walks)]
    for (i, basis), change in zip(months.items(), changes[len(walks) :], strict=True):
        values[i] += change_of(basis, change[basis.free], len(change))
    if tuning.active:
        tuning.update(position, gradient[:size], chance)
        for at, slopes in enumerate(gradient[size:].reshape(len(processes), -1)):
            memory = given.now.sv_parameters[processes[at], 0]
            group.information[at] = learnt_information(slopes, memory, group.information[at])
    return chance
