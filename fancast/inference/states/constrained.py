"""A path with a banded precision K, of which some local sums are known exactly.

Every path that has those sums is one of them plus B z, where each column of B has a few
neighbouring entries. The precision of z, B' K B, is then banded too, so a draw under the hard
constraints (Chan, Poon and Zhu 2023) costs no more than one without. A change d in the path changes
its log density by pull' d - d' K d / 2.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.inference.compiled import Array, kernel
from fancast.inference.numerics.banded import band_product, factor_band, finish_draw, solve_lower


class Basis(NamedTuple):
    """The nonzero entries of each column of B. With no columns, the path cannot move."""

    rows: NDArray[np.int64]  #: (column, entry), in order along both
    weights: Array  #: (column, entry)


class Constrained(NamedTuple):
    """See `constrain`."""

    band: Array  #: K, as `numerics.banded` holds it
    basis: Basis
    factor: Array  #: of B' K B
    log_determinant: float  #: of that


@kernel
def constrain(band: Array, basis: Basis) -> Constrained:
    """Factor the precision of z."""
    (size, entries), (rows, weights), reach = basis.rows.shape, basis, band.shape[1] - 1
    width, first = 1, 0
    for a in range(size):
        while rows[first, entries - 1] + reach < rows[a, 0]:
            first += 1
        width = max(width, a - first + 1)
    inner = np.zeros((size, width))
    for a in range(size):
        for gap in range(min(a + 1, width)):
            total = 0.0
            for u in range(entries):
                for v in range(entries):
                    one, other = rows[a, u], rows[a - gap, v]
                    if abs(one - other) <= reach:
                        value = band[max(one, other), abs(one - other)]
                        total += weights[a, u] * weights[a - gap, v] * value
            inner[a, gap] = total
    return Constrained(band, basis, inner, factor_band(inner))


@kernel
def _solved(form: Constrained, pull: Array) -> tuple[Array, float]:
    rows, weights = form.basis
    linear = np.zeros(len(rows))
    for a in range(len(rows)):
        for u in range(rows.shape[1]):
            linear[a] += weights[a, u] * pull[rows[a, u]]
    return linear, solve_lower(form.factor, linear)


@kernel
def log_gain(form: Constrained, pull: Array) -> float:
    """The log of the density's integral over z, over its value at z = 0, up to a constant."""
    return 0.5 * (_solved(form, pull)[1] - form.log_determinant)


@kernel
def draw_change(form: Constrained, pull: Array, noise: Array) -> Array:
    """Map a standard normal for each column of B to the change B z."""
    (rows, weights), step, change = form.basis, _solved(form, pull)[0], np.zeros(len(pull))
    finish_draw(form.factor, step, noise)
    for a in range(len(rows)):
        for u in range(rows.shape[1]):
            change[rows[a, u]] += weights[a, u] * step[a]
    return change


@kernel
def remaining(form: Constrained, pull: Array) -> Array:
    """What is left of `pull` once z is integrated out."""
    if not len(form.factor):
        return pull
    taken = band_product(form.band, draw_change(form, pull, np.zeros(len(form.factor))))
    for row in range(len(pull)):
        taken[row] = pull[row] - taken[row]
    return taken


@kernel
def integrated_product(form: Constrained, vector: Array) -> Array:
    """What K times `vector` becomes once z is integrated out."""
    return remaining(form, band_product(form.band, vector))
