"""Prior and posterior densities of an MA term, for plots and Savage-Dickey ratios."""

import copy
import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from fancast.compiling.kernels import Array
from fancast.inference.evidence.annealing import LogEstimate
from fancast.inference.numerics.stability import roots_inside
from fancast.models.masv.sampler.ma_conditional import log_area, ma_log_conditional
from fancast.models.masv.sampler.state import State, completed

_SURVEY = 21  #: points at which to look for a conditional density's range
_LONGEST_LADDER = 60
_RUNG_TUNE = 100


def log_invertible_mass(order: int, variance: float) -> LogEstimate:
    """The probability that `order` independent N(0, variance) MA terms are invertible.

    The Levinson recursion maps the cube of reflection coefficients r onto the invertible region,
    with Jacobian prod (1 + r[k])^floor(k / 2) (1 - r[k])^floor((k - 1) / 2) (Monahan 1984). The
    integral is over scrambled Sobol points, with each r drawn from the prior of a single term.
    Those weights are uneven for many terms under a tight prior, where counting draws does better.
    """
    sd = math.sqrt(variance)
    single = math.erf(1 / (sd * math.sqrt(2)))
    if order <= 1:
        return LogEstimate(order * math.log(single), 0.0)
    if order > 3:
        draws = np.random.default_rng(order).normal(0, sd, (200_000, order))
        share = float(np.mean([roots_inside(draw) for draw in draws]))
        if share > 0.05:
            return LogEstimate(math.log(share), math.sqrt((1 - share) / (share * len(draws))))
    means = []
    for rng in np.random.default_rng(order).spawn(8):
        uniform = stats.qmc.Sobol(order, seed=rng).random_base2(14)
        reflections = sd * special.ndtri(0.5 + single * (uniform - 0.5))
        ma, weight = reflections[:, :0], np.ones(len(uniform))
        for k, last in enumerate(reflections.T, 1):
            ma = np.column_stack([ma + last[:, None] * ma[:, ::-1], last])
            weight *= (1 + last) ** (k // 2) * (1 - last) ** ((k - 1) // 2)
        means.append(
            np.mean(weight * np.exp((reflections**2 - ma**2).sum(axis=1) / (2 * variance)))
        )
    mean = float(np.mean(means))
    return LogEstimate(order * math.log(single) + math.log(mean), float(stats.sem(means)) / mean)


def log_prior_ordinate(order: int, variance: float) -> LogEstimate:
    """The prior density of the last MA term at zero.

    There the other terms range over the invertible region of one order less, so the ordinate is
    the normal's times the ratio of the two regions' probabilities.
    """
    lower, upper = (log_invertible_mass(size, variance) for size in (order - 1, order))
    value = lower.value - upper.value - 0.5 * math.log(2 * math.pi * variance)
    return LogEstimate(value, math.hypot(lower.error, upper.error))


def term_range(posterior: xr.Dataset, lag: int) -> tuple[float, float]:
    """An interval that holds all but a negligible part of every draw's conditional density."""
    draws = posterior["ma"].values[..., lag - 1]
    bound, margin = math.comb(posterior.sizes["ma_lag"], lag), 3 * draws.std()
    return max(-bound, draws.min() - margin), min(bound, draws.max() + margin)


def log_conditionals(bound: Any, posterior: xr.Dataset, lag: int, values: Array) -> Array:
    """Each draw's conditional log density of an MA term at `values`, (chain, draw, value).

    Their average is the Rao-Blackwellised posterior density (Chan 2013, section 4.3), though here
    the mean is integrated out first.
    """
    limit = math.comb(posterior.sizes["ma_lag"], lag)
    survey = np.append(np.linspace(*term_range(posterior, lag), _SURVEY), [-limit, limit])
    values, logs = np.array(values, dtype=float), []
    for state in bound.states(posterior):
        problem = completed(bound.problem, state.missing)
        log_density = partial(ma_log_conditional, problem, state, lag - 1)
        area = log_area(log_density, np.unique(np.append(survey, state.ma[lag - 1])))
        logs.append(log_density(values) - area)
    return np.reshape(logs, (posterior.sizes["chain"], posterior.sizes["draw"], -1))


def _log_mean(logs: Array) -> tuple[float, Array]:
    """The log of the mean of exp(`logs`), and each term's first-order effect on it."""
    value = float(special.logsumexp(logs)) - math.log(logs.size)
    return value, np.exp(logs - value)


def _error(effects: Array) -> float:
    """The Monte Carlo error of the mean of (chain, draw) values."""
    from arviz_stats.base import array_stats

    return float(array_stats.mcse(effects, method="mean")) if np.ptp(effects) else 0.0


def _log_rise(
    bound: Any, start: State, rungs: Array, draws: int, rng: np.random.Generator
) -> LogEstimate:
    """log p(psi[q] = rungs[-1] | y) - log p(psi[q] = rungs[0] | y).

    A chain runs with the term held at each rung in turn. Neighbours are compared by the geometric
    bridge (Meng and Wong 1996): with f[i] the conditional density at rung i, the ratio of ordinates
    is E[i] sqrt(f[i+1] / f[i]) over E[i+1] sqrt(f[i] / f[i+1]).
    """
    held, last = copy.copy(bound), len(start.ma) - 1
    held.problem = bound.problem._replace(free_terms=last)
    state = start._replace(proposal=held.blank_state().proposal)
    value, errors = 0.0, []
    for at, rung in enumerate(rungs):
        state.ma[last] = rung
        while not roots_inside(state.ma.copy()):
            state.ma[:last] *= 0.9
        chain = held.chain_from(state, _RUNG_TUNE)
        near = rungs[[max(at - 1, 0), at, min(at + 1, len(rungs) - 1)]]
        logs = np.empty((3, 1, _RUNG_TUNE + draws))
        for draw in range(_RUNG_TUNE + draws):
            held.sweep(rng, chain)
            problem = completed(held.problem, state.missing)
            logs[:, 0, draw] = ma_log_conditional(problem, state, last, near)
        before, here, after = logs[..., _RUNG_TUNE:]
        (down, backward), (up, forward) = (_log_mean((side - here) / 2) for side in (before, after))
        value += up - down
        errors.append(_error(forward - backward))
    return LogEstimate(value, math.hypot(*errors))


def log_posterior_ordinate(
    bound: Any, posterior: xr.Dataset, rng: np.random.Generator, bridge: bool
) -> tuple[LogEstimate, int]:
    """The posterior density of the last MA term at zero, and how many extra chains it took.

    Far in the tail, the average of the conditional densities rests on a few rare draws, and its
    error cannot be judged. With `bridge` the average is taken one standard deviation from the mean
    instead, and carried from there to zero in steps of at most one standard deviation.
    """
    order, draws = posterior.sizes["ma_lag"], posterior["ma"].values[..., -1]
    mean, sd = draws.mean(), draws.std()
    distance = abs(mean) / sd - 1
    anchor = mean - math.copysign(sd, mean) if bridge and distance > 0.5 else 0.0
    value, effects = _log_mean(log_conditionals(bound, posterior, order, np.array([anchor])))
    direct = LogEstimate(value, _error(effects[..., 0]))
    if not anchor:
        return direct, 0
    rungs = np.linspace(anchor, 0.0, min(math.ceil(distance), _LONGEST_LADDER) + 1)
    chain, draw = np.unravel_index(np.abs(draws - anchor).argmin(), draws.shape)
    start = next(bound.states(posterior.isel(chain=[chain], draw=[draw])))
    rise = _log_rise(bound, start, rungs, max(draws.size // 2, 200), rng)
    return LogEstimate(value + rise.value, math.hypot(direct.error, rise.error)), len(rungs)
