"""A path with a banded precision K, of which some local sums are known exactly.

Every path that has those sums is one of them plus B z, where each column of B has a few
neighbouring entries. The precision of z, B' K B, is then banded too, so a draw under the hard
constraints costs no more than one without. A change d in the path changes its
log density by pull' d - d' K d / 2.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.banded import band_product, factor_band, finish_draw, solve_lower


class Basis(NamedTuple):
    """The nonzero entries of each column of B, and the sparse map from K's band to B' K B's."""

    free: NDArray[np.int64]  #: (column,): the rows in which B is the identity
    rows: NDArray[np.int64]  #: (column, entry)
    weights: Array  #: (column, entry)
    width: int  #: of the band of B' K B
    #: Element e of that band, flattened, is the sum over starts[e] <= at < starts[e + 1] of
    #: products[at] times element sources[at] of K's.
    starts: NDArray[np.int64]
    sources: NDArray[np.int64]
    products: Array


def make_basis(columns: sparse.csc_array, free: NDArray[np.int64], reach: int) -> Basis:
    """From B, whose columns are in order of their rows, for a K with `reach` subdiagonals."""
    (length, size), counts = columns.shape, np.diff(columns.indptr)[:, None]
    entry = np.arange(counts.max(initial=1))
    at = columns.indptr[:-1, None] + np.minimum(entry, counts - 1)
    rows, weights = columns.indices[at].astype(np.int64), columns.data[at] * (entry < counts)
    near = rows.min(axis=1)[:, None] - rows.max(axis=1) <= reach
    a, b = np.nonzero(np.tril(near))
    one, other, width = rows[a, :, None], rows[b, None, :], int((a - b).max(initial=0)) + 1
    products = weights[a, :, None] * weights[b, None, :] * (abs(one - other) <= reach)
    pair, *_ = used = np.nonzero(products)
    sources = (np.maximum(one, other) * (reach + 1) + abs(one - other))[used]
    shape = size * width, length * (reach + 1)
    table = sparse.csr_array((products[used], ((a * width + a - b)[pair], sources)), shape)
    starts, sources = table.indptr.astype(np.int64), table.indices.astype(np.int64)
    return Basis(free, rows, weights, width, starts, sources, table.data)


FIXED = make_basis(sparse.csc_array((1, 0)), np.arange(0), 0)  #: of a path that cannot move


class Constrained(NamedTuple):
    """See `constrain`."""

    band: Array  #: K, as `numerics.banded` holds it
    basis: Basis
    factor: Array  #: of B' K B


@kernel
def constrain(band: Array, basis: Basis) -> Constrained:
    """Factor the precision of z."""
    inner, flat = np.empty(len(basis.starts) - 1), band.ravel()
    for target in range(len(inner)):
        total = 0.0
        for at in range(basis.starts[target], basis.starts[target + 1]):
            total += basis.products[at] * flat[basis.sources[at]]
        inner[target] = total
    factor = inner.reshape(len(basis.rows), basis.width)
    factor_band(factor)
    return Constrained(band, basis, factor)


@kernel
def unconstrained(band: Array, factor: Array) -> Constrained:
    """For a change that can be anything, and whose own prior is part of `factor`."""
    rows, none = np.arange(len(band)), np.empty(0, np.int64)
    basis = Basis(rows, rows.reshape(-1, 1), np.ones((len(rows), 1)), 0, none, none, np.empty(0))
    return Constrained(band, basis, factor)


@kernel
def change_of(basis: Basis, z: Array, length: int) -> Array:
    """B z."""
    change = np.zeros(length)
    for a in range(len(z)):
        for u in range(basis.rows.shape[1]):
            change[basis.rows[a, u]] += basis.weights[a, u] * z[a]
    return change


@kernel
def draw_change(form: Constrained, pull: Array, noise: Array) -> Array:
    """Map a standard normal for each column of B to the change B z."""
    rows, weights, z = form.basis.rows, form.basis.weights, np.zeros(len(noise))
    for a in range(len(z)):
        for u in range(rows.shape[1]):
            z[a] += weights[a, u] * pull[rows[a, u]]
    solve_lower(form.factor, z)
    finish_draw(form.factor, z, noise)
    return change_of(form.basis, z, len(pull))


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
