"""The VECM as a chain of regressions, read off one Cholesky factor.

A row of data holds, in this order::

    known terms | lagged changes | forcing changes | lagged levels | other changes

Given the cointegrating vectors, the levels are replaced by the relations, and each change is
regressed on every column before it. So the forcing variables have no error correction, and act
on the rest at once: equations (19) and (20) of Garratt, Lee, Pesaran and Shin (2001). "Moments" are
the rows' sums of squares and products. Adding a conjugate prior's precisions to their diagonal
turns least squares into the posterior.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import cholesky, invert_lower


class Layout(NamedTuple):
    """The sizes of the parts of a row."""

    known: int  #: deterministic and exogenous regressors
    regressors: int  #: those and the lagged changes
    forcing: int
    terms: int  #: the lagged levels, and any restricted constant or trend
    variables: int


@kernel
def product(left: Array, right: Array) -> Array:
    """The matrix product, for matrices too small to be worth a call to BLAS."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            weight = left[row, inner]
            for column in range(right.shape[1]):
                result[row, column] += weight * right[inner, column]
    return result


@kernel
def transposed(matrix: Array) -> Array:
    """A contiguous copy of the transpose."""
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
    return result


@kernel
def block(matrix: Array, row: int, column: int, rows: int, columns: int) -> Array:
    """A contiguous copy of the block whose first entry is at `row`, `column`."""
    result = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            result[i, j] = matrix[row + i, column + j]
    return result


@kernel
def change_column(layout: Layout, variable: int, levels: int) -> int:
    """Where a variable's change is, in a row with `levels` columns of levels or relations."""
    return layout.regressors + variable + (0 if variable < layout.forcing else levels)


@kernel
def concentrate(moments: Array, layout: Layout) -> tuple[Array, Array]:
    """All that the likelihood of the cointegrating vectors depends on: L, (k, k), and W, (q, k).

    With the regressors and forcing changes partialled out, the levels have moments F = L L'. With
    the q other changes partialled out too, they have E = L (I + W'W)^-1 L'.
    """
    factor, first, terms = cholesky(moments), layout.regressors + layout.forcing, layout.terms
    last, others = first + terms, layout.variables - layout.forcing
    whiten = invert_lower(block(factor, last, last, others, others))
    signal = product(whiten, block(factor, last, first, others, terms))
    return block(factor, first, first, terms, terms), signal


@kernel
def unexplained(signal: Array) -> Array:
    """(I + W'W)^-1, for W from `concentrate`."""
    matrix = product(transposed(signal), signal)
    for i in range(len(matrix)):
        matrix[i, i] += 1.0
    inverse = invert_lower(cholesky(matrix))
    return product(transposed(inverse), inverse)


@kernel
def relation_factor(moments: Array, layout: Layout, vectors: Array) -> Array:
    """The Cholesky factor of the moments, with the relations `vectors` in place of the levels."""
    first, (terms, rank) = layout.regressors + layout.forcing, vectors.shape
    width, size = len(moments), len(moments) - terms + rank
    mixed, lower = np.zeros((rank, width)), np.empty((size, size))  # only its lower half is read
    for relation in range(rank):
        for term in range(terms):
            weight = vectors[term, relation]
            for column in range(width):
                mixed[relation, column] += weight * moments[first + term, column]
    for row in range(size):
        if first <= row < first + rank:
            for column in range(first):
                lower[row, column] = mixed[row - first, column]
            for other in range(row - first + 1):
                entry = 0.0
                for term in range(terms):
                    entry += mixed[row - first, first + term] * vectors[term, other]
                lower[row, first + other] = entry
            continue
        source = row if row < first else row + terms - rank
        for column in range(min(row + 1, first)):
            lower[row, column] = moments[source, column]
        if row >= first:
            for relation in range(rank):
                lower[row, first + relation] = mixed[relation, source]
            for column in range(first + rank, row + 1):
                lower[row, column] = moments[source, column + terms - rank]
    return cholesky(lower)


@kernel
def residual_squares(factor: Array, layout: Layout) -> Array:
    """Each regression's residual sum of squares, from `relation_factor`."""
    rank, squares = len(factor) - layout.regressors - layout.variables, np.empty(layout.variables)
    for variable in range(layout.variables):
        column = change_column(layout, variable, rank)
        squares[variable] = factor[column, column] ** 2
    return squares


@kernel
def reduced_form(
    factor: Array, layout: Layout, variances: Array, noise: Array
) -> tuple[Array, Array]:
    """Solve the regressions and substitute each into the next, as in equations (21) to (23).

    Standard normal `noise`, (n, size of factor), gives a draw of the coefficients given the
    regressions' `variances`, and zeros give their mean. Returns the coefficients on the regressors
    and then the relations, (n, regressors + r), and the lower-triangular impact matrix, (n, n).
    """
    count, regressors = layout.variables, layout.regressors
    rank = len(factor) - regressors - count
    coefficients, impact = np.zeros((count, regressors + rank)), np.zeros((count, count))
    slopes = np.empty(len(factor))
    for i in range(count):
        own, sd = change_column(layout, i, rank), np.sqrt(variances[i])
        for column in range(own):
            slopes[column] = factor[own, column] + sd * noise[i, column]
        for column in range(own - 1, -1, -1):
            slope = slopes[column] / factor[column, column]
            slopes[column] = slope
            for inner in range(column):
                slopes[inner] -= factor[column, inner] * slope
        for column in range(regressors):
            coefficients[i, column] = slopes[column]
        if i >= layout.forcing:
            for relation in range(rank):
                coefficients[i, regressors + relation] = slopes[
                    regressors + layout.forcing + relation
                ]
        impact[i, i] = sd
        for earlier in range(i):
            slope = slopes[change_column(layout, earlier, rank)]
            for column in range(regressors + rank):
                coefficients[i, column] += slope * coefficients[earlier, column]
            for column in range(earlier + 1):
                impact[i, column] += slope * impact[earlier, column]
    return coefficients, impact
