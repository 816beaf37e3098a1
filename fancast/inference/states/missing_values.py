"""The missing values of a VAR, drawn together given its parameters.

With p lags and rows 0 to p - 1 of y complete, the shocks of date t = 0..T-1 are::

    e[t] = whiten[t] (y[p+t] - intercept[t] - lags[t] (y[p+t-1], ..., y[t]))

and are standard normal. They are linear in the missing values, whose precision is therefore
banded: two that are more than p dates apart share no shock (Chan, Poon and Zhu 2023).
"""

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.truncated import move_below
from fancast.inference.numerics.banded import factor_band, finish_draw, solve_lower


@kernel
def _normal_equations(
    values: Array, cells: NDArray[np.int64], intercept: Array, lags: Array, whiten: Array
) -> tuple[Array, Array]:
    """The precision, as band[a, a - b] for b <= a, and the linear term, of a move from `values`."""
    (rows, count), number = values.shape, len(cells)
    order = lags.shape[2] // count
    width = min(number, count * (order + 1))
    band, linear = np.zeros((number, width)), np.zeros(number)
    errors, loadings = np.empty(count), np.empty(width)
    first = last = 0
    for row in range(order, rows):
        while last < number and cells[last, 0] <= row:
            last += 1
        while first < last and cells[first, 0] < row - order:
            first += 1
        if first == last:
            continue
        t = row - order
        slopes, mixing = lags[min(t, len(lags) - 1)], whiten[min(t, len(whiten) - 1)]
        for i in range(count):
            errors[i] = values[row, i] - intercept[min(t, len(intercept) - 1), i]
            for column in range(count * order):
                errors[i] -= slopes[i, column] * values[row - 1 - column // count, column % count]
        for i in range(count):
            shock = 0.0
            for j in range(count):
                shock += mixing[i, j] * errors[j]
            for a in range(first, last):
                lag, series = row - cells[a, 0], cells[a, 1]
                loading = 0.0 if lag else mixing[i, series]
                for j in range(count if lag else 0):
                    loading -= mixing[i, j] * slopes[j, (lag - 1) * count + series]
                loadings[a - first] = loading
                linear[a] -= loading * shock
                for b in range(first, a + 1):
                    band[a, a - b] += loading * loadings[b - first]
    return band, linear


@kernel
def impute(
    values: Array,
    cells: NDArray[np.int64],
    intercept: Array,
    lags: Array,
    whiten: Array,
    noise: Array,
) -> None:
    """Map standard normals to the missing values, and write them into `values`, (p + T, n).

    `cells`, (gap, 2), holds their rows and columns, ordered by row. They must be finite on entry,
    and the result does not depend on what they were. `intercept` is (T, n), `lags` (T, n, n p) and
    `whiten` (T, n, n); a date axis may have length 1.
    """
    band, move = _normal_equations(values, cells, intercept, lags, whiten)
    factor_band(band)
    solve_lower(band, move)
    finish_draw(band, move, noise)
    for a in range(len(cells)):
        values[cells[a, 0], cells[a, 1]] += move[a]


@kernel
def impute_below(
    rng: np.random.Generator,
    values: Array,
    cells: NDArray[np.int64],
    intercept: Array,
    lags: Array,
    whiten: Array,
    upper: Array,
) -> bool:
    """Move the values of `impute`, each kept below its `upper` bound. Returns whether they moved.

    They must start within the bounds, which may be infinite.
    """
    band, linear = _normal_equations(values, cells, intercept, lags, whiten)
    room, move = np.empty(len(cells)), np.zeros(len(cells))
    for a in range(len(cells)):
        room[a] = upper[a] - values[cells[a, 0], cells[a, 1]]
    moved = move_below(rng, band, linear, room, move)
    for a in range(len(cells)):
        values[cells[a, 0], cells[a, 1]] += move[a]
    return moved
