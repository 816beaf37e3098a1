"""Several Gaussian paths that enter the same errors, integrated out together.

There are k paths x over R rows, held row by row. The errors of date t are e[t] - F x[t : t + s],
for a span of s rows, and D[t] times them have the precision P = L L', where D[t] is diagonal. So x
has a banded precision. Eliminating it row by row gives the integral, and a pass back gives the
covariances within the band (Takahashi, Fagan and Chen 1973), from which the integral's gradient
follows by Fisher's identity. LAPACK has no such pass.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import (
    WIDTH,
    aligned_zeros,
    dot,
    element,
    load,
    padded,
    spread,
    store,
    total,
)


class Paths(NamedTuple):
    """The log density linear' x - x' Q x / 2. `eliminate` overwrites it by its factors."""

    number: int  #: k
    span: int  #: s
    rows: int  #: R
    #: Q[r k + a, r k + c] is at [r k + a, c], for c >= a. Both arrays end in spare zeros.
    band: Array
    linear: Array


@kernel
def flat_paths(count: int, span: int, rows: int) -> Paths:
    """With a density that is constant."""
    size = (rows + span) * count
    return Paths(count, span, rows, aligned_zeros(size, span * count), np.zeros(size + WIDTH))


@kernel
def eliminate(
    paths: Paths, loadings: Array, root: Array, inverse_sd: Array, errors: Array
) -> float:
    """Add the errors' squares to the density, and return the log of its integral.

    `loadings` is F, (n, s k); `root` is L; `inverse_sd` has the diagonals of D, (n or 1, T). The
    result is NaN if rounding has left the precision indefinite.
    """
    (series, dates), (count, span, rows, band, linear) = errors.shape, paths
    size, width, terms = span * count, band.shape[1], series + count
    # Each step adds left' right to the rows after it: the next date's errors, and its own pivots.
    stride = padded(size + count) + WIDTH
    left, right, ahead = (
        aligned_zeros(terms, stride),
        aligned_zeros(terms, stride),
        aligned_zeros(series, stride),
    )
    for i in range(series):
        for column in range(size):
            ahead[i, count + column] = loadings[i, column]
    pulls, each, result, product = np.zeros(terms), len(inverse_sd) > 1, 0.0, 1.0
    for row in range(-1, rows):
        first = row * count
        for a in range(count if row >= 0 else 0):
            here, term = (first + a) * width, (series + a) * stride
            pivot, pull = band[first + a, a], linear[first + a]
            if not pivot > 0:
                return np.nan
            inverse = 1 / pivot
            for b in range(a + 1, count):
                share, there = band[first + a, b] * inverse, (first + b) * width
                linear[first + b] -= share * pull
                for at in range(0, width, WIDTH):
                    rest = load(band, there + at) - spread(share) * load(band, here + at)
                    store(band, there + at, rest)
            for at in range(0, width, WIDTH):
                store(right, term + at, load(band, here + at))
                store(left, term + at, load(band, here + at) * spread(-inverse))
            pulls[series + a], product = -pull * inverse, product * pivot
            result += 0.5 * pull * pull * inverse
            if not 1e-100 < product < 1e100:  # one logarithm serves many rows
                result, product = result - 0.5 * np.log(product), 1.0
        t = row + 1
        for j in range(series if t < dates else 0):
            shock = 0.0
            for i in range(series):
                shock += root[i, j] * inverse_sd[i * each, t] * errors[i, t]
            pulls[j], result = shock, result - 0.5 * shock * shock
            for at in range(0, size + count, WIDTH):
                summed = spread(0.0)
                for i in range(series):
                    weight = spread(root[i, j] * inverse_sd[i * each, t])
                    summed = summed + weight * load(ahead, i * stride + at)
                store(left, j * stride + at, summed)
                store(right, j * stride + at, summed)
        used = 0 if t < dates else series
        for at in range(count, size + count, WIDTH):
            summed = load(linear, first + at)
            for q in range(used, terms):
                summed = summed + element(pulls, q) * load(right, q * stride + at)
            store(linear, first + at, summed)
        for later in range(1, span + 1):
            start = later * count
            for at in range(start, size + count, WIDTH):
                for column in range(start, start + count, 2):  # two rows share each load
                    place, more = (first + column) * width + at - start, column + 1 < start + count
                    one, other = load(band, place), spread(0.0)
                    for q in range(used, terms):
                        entries = load(right, q * stride + at)
                        one = one + element(left, q * stride + column) * entries
                        other = other + element(left, q * stride + column + 1) * entries
                    store(band, place, one)
                    if more:
                        store(band, place + width, load(band, place + width) + other)
    return result - 0.5 * np.log(product)


@kernel
def draw_paths(paths: Paths, noise: Array) -> Array:
    """After `eliminate`, map standard normals, (k, R), to the paths, (k, R)."""
    count, _, rows, band, linear = paths
    flat, result, width = np.zeros(len(linear)), np.empty((count, rows)), band.shape[1]
    for row in range(rows - 1, -1, -1):
        for a in range(count - 1, -1, -1):
            j = row * count + a
            rest = linear[j] - dot(band, j * width, flat, row * count, width)
            if noise[a, row]:
                rest += noise[a, row] * np.sqrt(band[j, a])
            flat[j] = result[a, row] = rest * (1 / band[j, a])
    return result


@kernel
def spreads(
    paths: Paths, loadings: Array, precision: Array, inverse_sd: Array
) -> tuple[Array, Array, Array]:
    """After `eliminate`, what the paths' covariance adds to some expectations.

    With u[t] = D[t] F x[t : t + s], these are: the covariance of u[t, i] with (P u[t])[i], (n, T);
    that of u[t, i] with D[t, j] x[t : t + s], summed over dates, (n, n, s k or more); and the
    variance of each path's step to each row, (k, R).
    """
    (count, span, rows, band, _), series, dates = paths, len(loadings), inverse_sd.shape[1]
    size, width, each = span * count, band.shape[1], len(inverse_sd) > 1
    # The covariance of x[row : row + s]. It slides down its diagonal, from a margin of one row.
    memory, products, margin = aligned_zeros(1 + size, size), aligned_zeros(series + 2, size), width
    window = memory[1:]
    whole, sums = aligned_zeros(series + 2, size), aligned_zeros(series * series, size)
    for i in range(series):
        for column in range(size):
            whole[i, column] = loadings[i, column]
    shares, steps, scales = np.empty((series, dates)), np.zeros((count, rows + 1)), np.empty(series)
    for row in range(rows - 1, -1, -1):
        for place in range(size * width - WIDTH, count * width - 1, -WIDTH):
            store(memory, margin + place, load(memory, margin + place - count * (width + 1)))
        for a in range(count - 1, -1, -1):
            here, inverse = (row * count + a) * width, 1 / band[row * count + a, a]
            for at in range(0, width, WIDTH):
                summed = spread(0.0)
                for later in range(size - 1, a, -1):
                    summed = summed + element(band, here + later) * load(window, later * width + at)
                store(window, a * width + at, summed * spread(-inverse))
            rest = 1.0
            for later in range(a + 1, size):
                window[later, a] = window[a, later]
                rest -= band[row * count + a, later] * window[a, later]
            window[a, a] = rest * inverse
            after = count + a
            steps[a, row + 1] = window[a, a] - 2 * window[a, after] + window[after, after]
        if row >= dates:
            continue
        for at in range(0, width, WIDTH):
            for i in range(0, series, 3):  # three rows share each load, so there are spare ones
                one = two = three = spread(0.0)
                for column in range(size):
                    entries, place = load(window, column * width + at), i * width + column
                    one = one + element(whole, place) * entries
                    two = two + element(whole, place + width) * entries
                    three = three + element(whole, place + 2 * width) * entries
                store(products, i * width + at, one)
                store(products, (i + 1) * width + at, two)
                store(products, (i + 2) * width + at, three)
        for i in range(series):
            scales[i] = inverse_sd[i * each, row]
        for j in range(series):
            share = spread(0.0)
            for at in range(0, width, WIDTH):
                summed = spread(0.0)
                for i in range(series):
                    product = load(products, i * width + at) * (
                        element(scales, i) * element(scales, j)
                    )
                    place = (i * series + j) * width + at
                    store(sums, place, load(sums, place) + product)
                    summed = summed + element(precision, j * series + i) * product
                share = share + summed * load(whole, j * width + at)
            shares[j, row] = total(share)
    return shares, sums.reshape(series, series, width), steps[:, :rows]
