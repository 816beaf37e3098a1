"""Mode jumps between rival accounts of a collapse such as April 2020's.

One outlier, two with another carry, and a burst of volatility can each explain it. A chain that
changes one thing at a time passes between them only through states that are as rare as an outlier
is in the prior. Here an outlier comes or goes along with a bump in the log variance, a change in
that path's sd and perhaps a new carry. The series' noise and months are integrated out.

It is a Metropolis-Hastings move with a deterministic map of the path (Green 1995), accepted with
probability min(1, posterior ratio * proposal ratio * the Jacobian of `widen`).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.leapfrog import make_metric
from fancast.inference.numerics.lanes import dot
from fancast.inference.states.constrained import Basis, draw_change, remaining
from fancast.models.trendvar.problem import OutlierPrior, Problem
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, scores, shift, unit
from fancast.models.trendvar.sampler.months import conditional
from fancast.models.trendvar.sampler.outliers import (
    Outliers,
    finish_series,
    integrate_noise,
    own_effects,
    present,
)
from fancast.models.trendvar.sampler.skew import Scaling, rounding_density, set_log_variance
from fancast.models.trendvar.sampler.volatility import joint_log_prior, persistence_and_variance

_SHAPE = 4.0  #: of the gamma that proposes how far a new outlier's wait is past the cut
_TRIES = 2  #: at a site's own date, and as many beside it
_APART = 6  #: dates, within which only the largest jump is a site
_WIDENING = 0.27  #: the most that the log sd of a log variance rises, for a bump of 1


class Site(NamedTuple):
    """A plain jump in the data. Its arrays shape the proposals, and any values would be valid."""

    series: int
    dates: NDArray[np.int64]  #: its own, and those beside it that can have an outlier
    excess: Array  #: at each, about how far an outlier's wait would be past the cut
    bumps: Array  #: (date, T): about how far the log variance would rise without that outlier
    information: float  #: about how much a date says about that log variance


def find_sites(problem: Problem) -> list[Site]:
    """One for each of the `likely_outliers` that is the largest around."""
    size, ar1 = problem.outliers.size, problem.covariance.ar1
    jumps = abs(problem.likely_outliers())
    sites, every = [], np.arange(size.shape[1])
    for i, date in np.argwhere((jumps > 0) & (jumps == maximum_filter1d(jumps, 2 * _APART + 1))):
        lead, information = (1, 1 / 6) if i in problem.months else (0, 1 / 2)
        near = (size[i] > 0) & (every != date) & (abs(every - date) <= 1 + 2 * lead)
        dates = np.array([date, *np.flatnonzero(near)])
        sizes = np.where(dates == date, 1, 1 / 3) * jumps[i, date]
        fading = np.sqrt(information * 2 * persistence_and_variance(*ar1[:, 0])[1])
        distance = np.maximum(abs(every - dates[:, None] - lead) - 2 * lead, 0)
        heights = np.log(sizes) * np.where(dates == date, 0.8, 0.4)
        excess = np.maximum(sizes / size[i, date], 1) ** (2 / 3)
        bumps = heights[:, None] * np.exp(-fading * distance)
        sites.append(Site(int(i), dates, excess, bumps, information))
    return sites


@kernel
def _toggle(
    rng: np.random.Generator, cut: float, wait: Array, date: int, mean: float
) -> tuple[Array, float]:
    """The waits with a date's outlier added or taken away, and the log odds but for the data."""
    moved, adding, rate = wait.copy(), wait[date] <= cut, _SHAPE / mean
    excess = rng.standard_gamma(_SHAPE) / rate if adding else wait[date] - cut
    moved[date] = cut + excess if adding else rng.standard_exponential() % cut
    proposal = _SHAPE * np.log(rate * excess) - rate * excess - np.log(excess) - math.lgamma(_SHAPE)
    odds = -excess - np.log(np.expm1(cut)) - proposal
    return moved, odds if adding else -odds


@kernel
def widen(path: Array, ar1: Array, log_sd: float, information: float) -> tuple[Array, float]:
    """The path under another log sd, and the log of the Jacobian.

    It keeps its standard normals under a normal approximation of its conditional. So its fine
    detail, of which the data say nothing, stretches with the sd, and its broad shape stays.
    """
    terms = np.full((2, 3), information)
    for at, value in enumerate((ar1[1], log_sd)):
        terms[at, 0], terms[at, 1] = persistence_and_variance(ar1[0], value)
    _, own, carry, _ = make_metric(np.empty((0, 0)), terms, len(path), True)
    moved = path.copy()
    old, new, jacobian = 0.0, 0.0, 0.0
    for t in range(len(path) - 1, -1, -1):
        stretch = own[1, t] / own[0, t]
        new = moved[t] = stretch * (path[t] - carry[0, t] * old) + carry[1, t] * new
        old, jacobian = path[t], jacobian + np.log(stretch)
    return moved, jacobian


@kernel
def weigh(
    prior: OutlierPrior,
    cycle: Cycle,
    scaling: Scaling,
    i: int,
    basis: Basis,
    wait: Array,
    carry: float,
    path: Array,
) -> float:
    """The log likelihood of series i's waits, carry and log variance. `cycle` has no outliers of
    its own taken out, and is given that log variance."""
    errors = cycle.errors
    set_log_variance(cycle, scaling, i % len(cycle.inverse_sd), path)
    form, pull = conditional(cycle, i, basis)
    taken = draw_change(form, pull, np.zeros(len(form.factor)))
    density = dot(pull, 0, taken, 0, len(pull)) - dot(scores(cycle), 0, errors, 0, errors.size)
    for row in range(len(form.factor)):
        density += np.log(form.factor[row, 0])
    density -= path.sum() * (len(errors) // len(cycle.inverse_sd))
    density += 2 * rounding_density(scaling, cycle)
    at, sd = present(prior, wait, i, len(pull))
    return density / 2 + integrate_noise(form, remaining(form, pull), at, sd, carry)[0]


@kernel
def mode_jump(
    rng: np.random.Generator,
    prior: OutlierPrior,
    cycle: Cycle,
    outliers: Outliers,
    site: Site,
    basis: Basis,
    values: Array,
    volatility: tuple[Array, Array, Array],
    scaling: Scaling,
) -> None:
    """Try some mode jumps at a site. Then draw the series' noise and any months.

    `volatility` is its log variance, that path's AR(1) parameters, and their prior.
    """
    (count, dates), i, rows = cycle.errors.shape, site.series, values.shape[1]
    (path, ar1, ar1_prior), wait, carry = volatility, outliers.wait[i], outliers.carry[i]
    shift(cycle, error_loadings(cycle, unit(count, i)), own_effects(prior, outliers, i, rows))
    density = weigh(prior, cycle, scaling, i, basis, wait, carry, path)
    density += joint_log_prior(path, ar1[0], ar1[1], ar1_prior)
    for attempt in range(_TRIES * min(len(site.dates), 2)):
        at = 0 if attempt < _TRIES else 1 + int(rng.random() * (len(site.dates) - 1))
        date, share = site.dates[at], rng.uniform(0.6, 1.2)
        waits, odds = _toggle(rng, prior.cut[i, date], wait, date, site.excess[at])
        wider = 0.0 if at else _WIDENING * share * site.bumps[0, date] * rng.random()
        new_carry = prior.carry_limit[i] * rng.beta(2.0, 2.0) if rng.random() < 0.5 else carry
        if wait[date] > prior.cut[i, date]:
            log_sd = ar1[1] + wider
            moved, jacobian = widen(path, ar1, log_sd, site.information)
            moved += share * site.bumps[at]
        else:
            log_sd = ar1[1] - wider
            moved, jacobian = widen(path - share * site.bumps[at], ar1, log_sd, site.information)
        proposed = weigh(prior, cycle, scaling, i, basis, waits, new_carry, moved)
        proposed += joint_log_prior(moved, ar1[0], log_sd, ar1_prior)
        if proposed + odds + jacobian - density > -rng.standard_exponential():
            density, carry, ar1[1], wait[date] = proposed, new_carry, log_sd, waits[date]
            outliers.noise[i, date] = rng.standard_normal()
            for t in range(dates):
                path[t] = moved[t]
    outliers.carry[i] = carry
    set_log_variance(cycle, scaling, i % len(cycle.inverse_sd), path)
    form, pull = conditional(cycle, i, basis)
    free = remaining(form, pull)
    finish_series(rng, prior, cycle, outliers, False, i, form, free, pull, np.zeros(rows), values)
