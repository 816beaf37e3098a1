"""The precision sampler for random-walk coefficients under moving-average errors.

The model, with k coefficients of which the first multiplies a constant, is::

    y[t] = c[t] + x[t]' b[t] + u[t] + psi[1] u[t-1] + ... + psi[q] u[t-q]

where c and each element of b are independent random walks that start from zero before the sample.
The equation gives c from the rest, so the unknowns are z[t] = (u[t], b[t]). The step of c[t] then
involves q + 2 dates, and z has a precision matrix K with (q + 2) k - 1 diagonals below the main
one. With k = 1, c is a trend and K is the matrix of Chan (2013, section 3.2).

`precision` is (1 + k, date, lane): one over the variance of u, then of each walk's step. `ma` is
(q, lane). Work and memory are linear in the number of dates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, load, spread, store, total
from fancast.models.masv.sampler.ensemble import collect_logs

#: The likelihood is a difference from the sum of (y[t] - y[t-1])^2 over the variance of c's step.
#: Past this size rounding error could pass for a good fit, so the lane is given no likelihood.
LARGEST_SUM = 1e13


class Factor(NamedTuple):
    """K = L D L' in each lane, where the log density of z is w' z - z' K z / 2 plus a constant."""

    log_likelihood: Array  #: (lane,): log p(y), with every walk integrated out
    band: Array  #: (T k, diagonal, lane): 1 / D[i], then L[i, i - 1], L[i, i - 2], ...
    solved: Array  #: (T k, lane): L^-1 w


@kernel
def _step_pattern(ma: Array, size: int) -> tuple[NDArray[np.int64], Array]:
    """The step of c[t] is y[t] - y[t-1] less a weighted sum of elements of z.

    Returns how far each lies before the last element of z[t], in increasing order, and their
    weights, (element, lane). The weights of b[t] and b[t-1] are left for `_place_regressors`.
    """
    order = len(ma)
    back, weights = np.empty(order + 2 * size, np.int64), aligned_zeros(order + 2 * size, 1)
    for at in range(2 * size):
        back[at] = at
    for lag in range(order + 2):
        at = (lag + 1) * size - 1 if lag < 2 else 2 * size + lag - 2
        back[at] = (lag + 1) * size - 1
        for lane in range(WIDTH):
            here = 1.0 if lag == 0 else ma[lag - 1, lane] if lag <= order else 0.0
            before = 0.0 if lag == 0 else 1.0 if lag == 1 else ma[lag - 2, lane]
            weights[at, lane] = here - before
    return back, weights


@kernel
def _place_regressors(weights: Array, design: Array, t: int) -> None:
    size = design.shape[1]
    for j in range(1, size):
        store(weights, (size - 1 - j) * WIDTH, spread(design[t, j]))
        store(weights, (2 * size - 1 - j) * WIDTH, spread(-design[t - 1, j] if t else 0.0))


@kernel
def factorise(response: Array, design: Array, ma: Array, precision: Array) -> Factor:
    """Build and factor K. Column 0 of `design`, (date, k), stands for the constant."""
    dates, size = design.shape
    count, width = dates * size, (len(ma) + 2) * size
    band, solved = aligned_zeros(count * width, 1), aligned_zeros(count, 1)
    back, weights = _step_pattern(ma, size)
    squares, product, one = spread(0.0), spread(1.0), spread(1.0)
    for t in range(dates):
        at = t * size * width * WIDTH
        store(band, at, load(precision, t * WIDTH))
        if size > 1:
            _place_regressors(weights, design, t)
        for j in range(1, size):
            step = load(precision, ((1 + j) * dates + t) * WIDTH)
            here = at + j * width * WIDTH
            store(band, here, step)
            if t:
                before = here - size * width * WIDTH
                store(band, here + size * WIDTH, spread(0.0) - step)
                store(band, before, load(band, before) + step)
        step = load(precision, (dates + t) * WIDTH)
        change = spread(response[t] - response[t - 1] if t else response[0])
        squares = squares + step * change * change
        last, terms = (t + 1) * size - 1, min(len(back), 2 * size + t - 1 if t else size)
        for first in range(terms):
            row, scaled = last - back[first], step * load(weights, first * WIDTH)
            store(solved, row * WIDTH, load(solved, row * WIDTH) + scaled * change)
            for second in range(first, terms):
                here = (row * width + back[second] - back[first]) * WIDTH
                store(band, here, load(band, here) + scaled * load(weights, second * WIDTH))

    sums = np.empty(WIDTH)
    store(sums, 0, squares)
    work, products, logs = aligned_zeros(width, 1), np.empty(WIDTH), np.zeros(WIDTH)
    for t in range(dates):
        product = product * load(precision, t * WIDTH)
        for j in range(size):
            row = t * size + j
            at, reach = row * width * WIDTH, min(row, width - 1)
            pivot, rest = load(band, at), load(solved, row * WIDTH)
            for gap in range(reach, 0, -1):
                entry, above = load(band, at + gap * WIDTH), at - gap * width * WIDTH
                for further in range(gap + 1, reach + 1):
                    entry = entry - load(work, further * WIDTH) * load(
                        band, above + (further - gap) * WIDTH
                    )
                store(work, gap * WIDTH, entry)
                lower = entry * load(band, above)
                store(band, at + gap * WIDTH, lower)
                pivot = pivot - entry * lower
                rest = rest - lower * load(solved, (row - gap) * WIDTH)
            inverse = one / pivot
            store(band, at, inverse)
            store(solved, row * WIDTH, rest)
            squares = squares - rest * rest * inverse
            product = product * inverse * load(precision, ((1 + j) * dates + t) * WIDTH)
            if row % 4 == 3 and not total(product + one / product) < 1e100:
                store(products, 0, product)
                collect_logs(products, logs)
                product = one
    store(products, 0, product)
    collect_logs(products, logs)
    store(logs, 0, spread(0.5) * (load(logs, 0) - squares - spread(dates * np.log(2 * np.pi))))
    for lane in range(WIDTH):
        if not (sums[lane] < LARGEST_SUM and np.isfinite(logs[lane])):
            logs[lane] = -np.inf
    return Factor(logs, band.reshape(count, width, WIDTH), solved)


@kernel
def unknowns_from_noise(factor: Factor, lane: int, noise: Array) -> Array:
    """Map T k standard normals to the posterior of z in one lane."""
    band, (count, width, _) = factor.band, factor.band.shape
    value = np.empty(count)
    for row in range(count - 1, -1, -1):
        inverse = band[row, 0, lane]
        rest = factor.solved[row, lane] * inverse + noise[row] * np.sqrt(inverse)
        for gap in range(min(width, count - row) - 1, 0, -1):
            rest -= band[row + gap, gap, lane] * value[row + gap]
        value[row] = rest
    return value


@kernel
def walks_from_unknowns(response: Array, design: Array, ma: Array, unknowns: Array) -> Array:
    """(c[t], b[t]) by date, given z and one vector psi."""
    dates, size = design.shape
    walks = np.empty((dates, size))
    for t in range(dates):
        rest = response[t] - unknowns[t * size]
        for lag in range(min(t, len(ma))):
            rest -= ma[lag] * unknowns[(t - 1 - lag) * size]
        for j in range(1, size):
            walks[t, j] = unknowns[t * size + j]
            rest -= design[t, j] * walks[t, j]
        walks[t, 0] = rest
    return walks
