"""The one-off outliers, and how much of each carries over to later dates.

An outlier is size max(0, wait - cut) noise, with `wait` standard exponential and `noise` standard
normal: zero at most dates, and otherwise normal with an exponential sd. That form needs no discrete
variable in the graph (Shin and Liu 2022). Noise is integrated out of every move here, and so are
a series' missing values or months, which would otherwise hold each outlier where it is.

For an outlier of sd s and `response` a, let g = a' pull and k = a' K a, as in `cycle`. Its
likelihood over that of none is exp(s^2 g^2 / (2 + 2 s^2 k)) / sqrt(1 + s^2 k).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.banded import band_product
from fancast.inference.numerics.lanes import dot
from fancast.inference.numerics.linalg import cholesky, gaussian_from_precision, invert_lower
from fancast.inference.states.constrained import (
    Basis,
    Constrained,
    integrated_product,
    remaining,
)
from fancast.models.trendvar.problem import OutlierPrior
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, shift, unit
from fancast.models.trendvar.sampler.months import conditional, redraw

_CARRY_STEPS = 3
_NOTHING = 1e-100  #: an effect is dropped here, since subnormal numbers are slow


class Outliers(NamedTuple):
    """A chain's outliers."""

    wait: Array  #: (n, T)
    noise: Array  #: (n, T)
    carry: Array  #: (n,): the share of an outlier that shows at the next date


@kernel
def decay_of(carry: float) -> float:
    """What multiplies an outlier's effect at each date after the next.

    A negative carry is a growth rate's: the outlier fades from the level at the rate 1 + carry.
    """
    return carry if carry >= 0 else 1 + carry


@kernel
def _sd(size: float, cut: float, wait: float) -> float:
    return size * max(0.0, wait - cut)


@kernel
def own_effects(prior: OutlierPrior, outliers: Outliers, i: int, rows: int) -> Array:
    """What its outliers add to series i, (rows,), where the last T rows are the sample."""
    path, dates, carry = np.zeros(rows), outliers.wait.shape[1], outliers.carry[i]
    decay, carried = decay_of(carry), 0.0
    for t in range(dates):
        jump = _sd(prior.size[i, t], prior.cut[i, t], outliers.wait[i, t]) * outliers.noise[i, t]
        path[rows - dates + t] += jump + carried
        carried = decay * carried + carry * jump
        if abs(carried) < _NOTHING:
            carried = 0.0
    return path


@kernel
def effects(prior: OutlierPrior, outliers: Outliers, rows: int) -> Array:
    """`own_effects` for each series, (n, rows)."""
    result = np.empty((len(outliers.carry), rows))
    for i in range(len(result)):
        for row, value in enumerate(own_effects(prior, outliers, i, rows)):
            result[i, row] = value
    return result


@kernel
def response(rows: int, row: int, carry: float) -> Array:
    """The effect of an outlier of 1 at `row`."""
    path, value, decay = np.zeros(rows), carry, decay_of(carry)
    path[row] = 1.0
    for later in range(row + 1, rows):
        path[later], value = value, decay * value
        if abs(value) < _NOTHING:
            break
    return path


@kernel
def _along_responses(vector: Array, carry: float) -> Array:
    """The inner product of `vector` with the `response` at each row."""
    result, decay, later = np.empty(len(vector)), decay_of(carry), 0.0
    for row in range(len(vector) - 1, -1, -1):
        result[row], later = vector[row] + carry * later, vector[row] + decay * later
    return result


@kernel
def _curvatures(band: Array, carry: float) -> Array:
    """a' K a for the `response` a at each row."""
    (rows, width), decay, later = band.shape, decay_of(carry), 0.0
    result = np.empty(rows)
    for row in range(rows - 1, -1, -1):
        cross = 0.0
        for gap in range(min(width - 1, rows - 1 - row), 0, -1):
            cross = decay * cross + band[row + gap, gap]
        result[row] = band[row, 0] + carry * (2 * cross + carry * later)
        later = band[row, 0] + decay * (2 * cross + decay * later)
    return result


@kernel
def _log_gain(sd: float, slope: float, curvature: float) -> float:
    """The log of the likelihood of an outlier of this sd, over that of none."""
    widening = 1 + sd * sd * curvature
    return 0.5 * ((sd * slope) ** 2 / widening - np.log(widening)) if sd else 0.0


@kernel
def _log_chance(slope: float, most: float, cut: float) -> float:
    """Of proposing an outlier where that is costly. `most` bounds the curvature from above.

    It is never far below the prior's chance of one, exp(-cut).
    """
    return min(0.0, 1.2 * slope**2 / most - min(5.5, cut + 0.7))


@kernel
def each_date(
    rng: np.random.Generator,
    prior: OutlierPrior,
    form: Constrained,
    pull: Array,
    outliers: Outliers,
    i: int,
) -> None:
    """Move each date's outlier given the others. `pull` is kept current.

    A date with no outlier proposes one. One with an outlier proposes none, or another sd. With
    months integrated out, a proposal takes a pass over all dates, so unlikely ones are made seldom.
    """
    wait, noise, carry = outliers.wait[i], outliers.noise[i], outliers.carry[i]
    curvatures, slopes = _curvatures(form.band, carry), _along_responses(pull, carry)
    rows, usual_odds = len(pull), -np.log(2 * np.expm1(prior.future_cut))
    for t in range(len(wait)):
        size, cut = prior.size[i, t], prior.cut[i, t]
        if size == 0:
            wait[t], noise[t] = rng.standard_exponential(), rng.standard_normal()
            continue
        row, sd = rows - len(wait) + t, _sd(size, cut, wait[t])
        old, curvature = sd * noise[t], curvatures[row]
        log_odds = usual_odds if cut == prior.future_cut else -np.log(2 * np.expm1(cut))
        if len(form.factor):
            if sd == 0 and _log_chance(slopes[row], curvature, cut) < -rng.standard_exponential():
                wait[t], noise[t] = rng.standard_exponential() % cut, rng.standard_normal()
                continue
            effect = response(rows, row, carry)
            curvature = dot(effect, 0, integrated_product(form, effect), 0, rows)
            log_odds -= _log_chance(slopes[row] + curvature * old, curvatures[row], cut)
        slope, threshold = slopes[row] + curvature * old, -rng.standard_exponential()
        if sd == 0:
            new, ratio = cut + rng.standard_exponential(), log_odds
        elif rng.random() < 0.5:
            new, ratio = 0.0, -log_odds
        else:
            stretch = rng.standard_normal()
            new = cut + (wait[t] - cut) * np.exp(stretch)
            ratio = stretch + wait[t] - new
        if sd != 0 or ratio + 0.5 * slope**2 / curvature > threshold:  # a bound on the gain
            other = _sd(size, cut, new)
            ratio += _log_gain(other, slope, curvature) - _log_gain(sd, slope, curvature)
            if ratio > threshold:
                wait[t], sd = new, other
        noise[t] = rng.standard_normal()
        if sd == 0:
            wait[t] = rng.standard_exponential()
            if wait[t] >= cut:  # the remainder of an exponential is one that is cut short
                wait[t] %= cut
        else:
            precision = 1 + sd * sd * curvature
            noise[t] = sd * slope / precision + noise[t] / np.sqrt(precision)
        change = sd * noise[t] - old
        if change != 0:
            moved = integrated_product(form, response(rows, row, carry))
            for other in range(rows):
                pull[other] -= change * moved[other]
            slopes = _along_responses(pull, carry)


@kernel
def integrate_noise(
    form: Constrained, free: Array, at: NDArray[np.int64], sd: Array, carry: float
) -> tuple[float, Array, Array]:
    """The log gain of the outliers at rows `at` together, and their noise's precision and linear
    term. `free` is the pull with no outlier in the series."""
    size, rows = len(at), len(free)
    precision, linear = np.empty((size, size)), np.empty(size)
    for a in range(size):
        effect = response(rows, at[a], carry)
        overlap = _along_responses(integrated_product(form, effect), carry)
        linear[a] = sd[a] * dot(effect, 0, free, 0, rows)
        for b in range(size):
            precision[a, b] = sd[a] * sd[b] * overlap[at[b]] + (a == b)
    whiten, gain = invert_lower(cholesky(precision)), 0.0
    for a in range(size):
        gain += np.log(whiten[a, a]) + 0.5 * dot(whiten, a * size, linear, 0, size) ** 2
    return gain, precision, linear


@kernel
def present(prior: OutlierPrior, wait: Array, i: int, rows: int) -> tuple[NDArray[np.int64], Array]:
    """The row and the sd of each outlier that series i has with these waits."""
    at, sd, size = np.empty(len(wait), np.int64), np.empty(len(wait)), 0
    for t in range(len(wait)):
        if wait[t] > prior.cut[i, t] and prior.size[i, t]:
            at[size] = rows - len(wait) + t
            sd[size] = _sd(prior.size[i, t], prior.cut[i, t], wait[t])
            size += 1
    return at[:size], sd[:size]


@kernel
def with_carry(
    rng: np.random.Generator,
    prior: OutlierPrior,
    form: Constrained,
    free: Array,
    outliers: Outliers,
    i: int,
    carries: bool,
) -> None:
    """Move the carry with all of a series' noise integrated out, and then draw that noise."""
    at, sd = present(prior, outliers.wait[i], i, len(free))
    first, size = len(free) - outliers.wait.shape[1], len(at)
    gain, precision, linear = integrate_noise(form, free, at, sd, outliers.carry[i])
    for _ in range(_CARRY_STEPS * carries):
        carry = prior.carry_limit[i] * rng.random()
        if rng.random() < 0.4:
            carry = outliers.carry[i] + 0.07 * rng.standard_normal()
        limit, now = prior.carry_limit[i], outliers.carry[i]
        if 0 < carry / limit < 1:
            other = integrate_noise(form, free, at, sd, carry)
            odds = carry * (limit - carry) / (now * (limit - now))
            if other[0] - gain + np.log(odds) > -rng.standard_exponential():
                outliers.carry[i], (gain, precision, linear) = carry, other
    noise = gaussian_from_precision(precision, linear, rng.standard_normal(size))
    for a in range(size):
        outliers.noise[i, at[a] - first] = noise[a]


@kernel
def finish_series(
    rng: np.random.Generator,
    prior: OutlierPrior,
    cycle: Cycle,
    outliers: Outliers,
    carries: bool,
    i: int,
    form: Constrained,
    free: Array,
    pull: Array,
    taken: Array,
    values: Array,
) -> None:
    """`with_carry`, and then any months. `cycle` and `pull` have the old effects `taken` out."""
    with_carry(rng, prior, form, free, outliers, i, carries)
    change = taken - own_effects(prior, outliers, i, len(taken))
    shift(cycle, error_loadings(cycle, unit(len(cycle.errors), i)), change)
    if len(form.factor):
        pull += band_product(form.band, change)
        redraw(cycle, i, form, pull, values, rng.standard_normal(len(form.factor)))


@kernel
def update_series(
    rng: np.random.Generator,
    prior: OutlierPrior,
    cycle: Cycle,
    outliers: Outliers,
    carries: bool,
    i: int,
    basis: Basis,
    values: Array,
) -> None:
    """Move series i's outliers and, with `carries`, their carry; then any months in `values`."""
    dates, wait, noise = outliers.wait.shape[1], outliers.wait[i], outliers.noise[i]
    if not prior.size[i].any():
        for t in range(dates):
            wait[t], noise[t] = rng.standard_exponential(), rng.standard_normal()
        if carries:
            outliers.carry[i] = prior.carry_limit[i] * rng.beta(2.0, 2.0)
        return
    (form, pull), taken = (
        conditional(cycle, i, basis),
        own_effects(prior, outliers, i, cycle.lags + dates),
    )
    free = remaining(form, pull + band_product(form.band, taken))
    each_date(rng, prior, form, remaining(form, pull.copy()), outliers, i)
    finish_series(rng, prior, cycle, outliers, carries, i, form, free, pull, taken, values)


@kernel
def update_outliers(
    rng: np.random.Generator,
    prior: OutlierPrior,
    cycle: Cycle,
    outliers: Outliers,
    carries: bool,
    series: NDArray[np.int64],
    fixed: Basis,
) -> None:
    """`update_series` for each of some `series` that have no unknown values."""
    for i in series:
        update_series(rng, prior, cycle, outliers, carries, i, fixed, np.empty((0, 0)))
