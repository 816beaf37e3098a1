"""Maximum likelihood in working units, from the moments that `regression` describes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import assign, cholesky, invert_lower
from fancast.models.vecm.eigen import symmetric_eigen
from fancast.models.vecm.problem import Problem, System
from fancast.models.vecm.regression import (
    Layout,
    block,
    concentrate,
    product,
    reduced_form,
    relation_factor,
    residual_squares,
    transposed,
    unexplained,
)
from fancast.models.vecm.relations import Restrictions

MOST_CYCLES = 5000
TOLERANCE = 1e-13  #: on the fall in the log determinant of the residual covariance, in one cycle
RANDOM_STARTS = 20


class Spans(NamedTuple):
    """Relation j lies in the span of ``bases[:, edges[j]:edges[j + 1]]``.

    `search` needs each of those to be orthonormal. For `switch`, an empty one restricts nothing.
    """

    bases: Array
    edges: NDArray[np.int64]

    @staticmethod
    def join(bases: list[Array]) -> "Spans":
        """From each relation's basis."""
        edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        return Spans(np.ascontiguousarray(np.hstack(bases)), edges)


def working_spans(problem: Problem, restrictions: Restrictions) -> Spans:
    """The restrictions with their normalisation left out, so that a search can pass through it."""
    bases = [
        np.linalg.qr(problem.working_vectors(restrictions.span(relation)))[0]
        for relation in range(restrictions.rank)
    ]
    return Spans.join(bases)


@kernel
def _whitened_signals(samples: Array, layout: Layout) -> tuple[Array, Array]:
    """L^-T and W'W for each sample, in the notation of `concentrate`."""
    shape = (len(samples), layout.terms, layout.terms)
    whiteners, signals = np.empty(shape), np.empty(shape)
    for at in range(len(samples)):
        root, signal = concentrate(samples[at], layout)
        assign(whiteners[at], transposed(invert_lower(root)))
        assign(signals[at], product(transposed(signal), signal))
    return whiteners, signals


def canonical(moments: Array, layout: Layout) -> tuple[Array, Array]:
    """Johansen's (1991) eigenvalues, (..., k), and vectors, (..., k, k), for one sample or many.

    They solve (F - E) v = lambda F v, in the notation of `concentrate`, with V'FV = I.
    """
    whiteners, signals = _whitened_signals(_as_samples(moments), layout)
    values, vectors = symmetric_eigen(signals)
    shape = (*moments.shape[:-2], layout.terms)
    return (values / (1 + values)).reshape(shape), (whiteners @ vectors).reshape(*shape, -1)


def _as_samples(matrices: Array) -> Array:
    return np.array(matrices, order="C", ndmin=3, copy=None)


@kernel
def _factors(vectors: Array, rest: Array) -> tuple[Array, Array]:
    """Cholesky factors of the moments of whitened `vectors`: in F, and in E, which is `rest`."""
    rows = transposed(vectors)
    return cholesky(product(rows, vectors)), cholesky(product(product(rows, rest), vectors))


@kernel
def _loss(vectors: Array, rest: Array) -> float:
    """log |beta' E beta| - log |beta' F beta|: the residual log determinant, less a constant."""
    total, left = _factors(vectors, rest)
    loss = 0.0
    for i in range(len(total)):
        loss += 2 * np.log(left[i, i] / total[i, i])
    return loss


@kernel
def _improve(vectors: Array, relation: int, basis: Array, rest: Array) -> None:
    """Replace one relation by the best in the span of `basis`, given the others."""
    (terms, rank), width = vectors.shape, basis.shape[1]
    joined = np.empty((terms, rank - 1 + width))
    for term in range(terms):
        for other in range(rank - 1):
            joined[term, other] = vectors[term, other + (other >= relation)]
        for column in range(width):
            joined[term, rank - 1 + column] = basis[term, column]
    total, left = _factors(joined, rest)
    whiten = invert_lower(block(left, rank - 1, rank - 1, width, width))
    ratio = product(whiten, block(total, rank - 1, rank - 1, width, width))
    directions = symmetric_eigen(product(ratio, transposed(ratio)).reshape(1, width, width))[1][0]
    best = product(basis, product(transposed(whiten), directions))
    length = agreement = 0.0
    for term in range(terms):
        length += best[term, 0] ** 2
        agreement += best[term, 0] * vectors[term, relation]
    for term in range(terms):
        vectors[term, relation] = best[term, 0] / np.copysign(np.sqrt(length), agreement)


@kernel
def _complement(vectors: Array, relation: int) -> Array:
    """A basis of all that is orthogonal to the other relations."""
    (terms, rank), others = vectors.shape, vectors.copy()
    others[:, relation] = 0.0
    axes = symmetric_eigen(product(others, transposed(others)).reshape(1, terms, terms))[1][0]
    return block(axes, 0, rank - 1, terms, terms - rank + 1)


@kernel
def switch(moments: Array, layout: Layout, spans: Spans, start: Array) -> tuple[Array, float, bool]:
    """The restricted vectors, their loss, and whether the search converged.

    The switching algorithm of Johansen and Juselius (1994) solves for one relation at a time. Where
    it creeps, a step along the last cycle's move, doubled while it helps, speeds it up.
    """
    root, signal = concentrate(moments, layout)
    rest, whiten = unexplained(signal), transposed(root)
    bases, vectors, edges = product(whiten, spans.bases), product(whiten, start), spans.edges
    terms, rank = start.shape
    previous, loss, converged = vectors.copy(), np.inf, False
    for cycle in range(MOST_CYCLES):
        moved = 0
        for j in range(rank):
            width = edges[j + 1] - edges[j]
            if width > 1:
                _improve(vectors, j, block(bases, 0, edges[j], terms, width), rest)
            elif width == 0:
                _improve(vectors, j, _complement(vectors, j), rest)
            moved += width != 1
        before, loss = loss, _loss(vectors, rest)
        converged = np.isfinite(loss) and (moved < 2 or before - loss < TOLERANCE)
        if converged or not np.isfinite(loss):
            break
        solved = vectors.copy()
        for doubling in range(12 if cycle else 0):
            trial = solved + 2.0**doubling * (solved - previous)
            trial_loss = _loss(trial, rest)
            if not trial_loss < loss:
                break
            vectors, loss = trial, trial_loss
        previous = solved
    return product(transposed(invert_lower(root)), vectors), loss, converged


def search(moments: Array, layout: Layout, spans: Spans) -> tuple[Array, bool]:
    """`switch` from several starts, since the likelihood can have several peaks.

    The first is each relation's nearest to the unrestricted space. The result is repeatable.
    """
    bases = np.split(spans.bases, spans.edges[1:-1], axis=1)
    space = np.linalg.qr(canonical(moments, layout)[1][:, : len(bases)])[0]
    starts = [[basis @ np.linalg.svd(basis.T @ space)[0][:, 0] for basis in bases]]
    rng, several = np.random.default_rng(0), (np.diff(spans.edges) > 1).sum() > 1
    for _ in range(RANDOM_STARTS if several else 1):
        starts.append([basis @ rng.standard_normal(basis.shape[1]) for basis in bases])
    results = [switch(moments, layout, spans, np.column_stack(start)) for start in starts]
    vectors, _, converged = min(results, key=lambda result: np.nan_to_num(result[1], nan=np.inf))
    return vectors, converged


@kernel
def _least_squares(
    samples: Array, layout: Layout, vectors: Array, divisors: Array
) -> tuple[Array, Array]:
    count, size = layout.variables, layout.regressors + vectors.shape[2]
    coefficients = np.empty((len(samples), count, size))
    impacts, noise = np.empty((len(samples), count, count)), np.zeros((count, size + count))
    for at in range(len(samples)):
        factor = relation_factor(samples[at], layout, vectors[at])
        variances = residual_squares(factor, layout)
        for i in range(count):
            variances[i] /= divisors[i]
        slopes, impact = reduced_form(factor, layout, variances, noise)
        assign(coefficients[at], slopes)
        assign(impacts[at], impact)
    return coefficients, impacts


def least_squares(
    moments: Array, layout: Layout, vectors: Array, dates: int, unbiased: bool
) -> System:
    """Everything else given the vectors, for one sample or many.

    `unbiased` divides sums of squares by their degrees of freedom, not by `dates`.
    """
    used = np.full(layout.variables, float(layout.regressors))
    used[layout.forcing :] += layout.forcing + vectors.shape[-1]
    divisors = dates - unbiased * used
    parts = _least_squares(_as_samples(moments), layout, _as_samples(vectors), divisors)
    coefficients, impact = (part if moments.ndim == 3 else part[0] for part in parts)
    return System(np.ascontiguousarray(vectors), coefficients, impact)


def log_determinant(moments: Array, layout: Layout, vectors: Array) -> Array:
    """That of the residual sums of squares and products, for one sample or many."""
    impact = least_squares(moments, layout, vectors, 1, False).impact
    return 2 * np.log(np.diagonal(impact, axis1=-2, axis2=-1)).sum(axis=-1)


def log_likelihood(problem: Problem, rows: Array, vectors: Array) -> float:
    """The Gaussian log likelihood of all variables, in the user's units, given the vectors."""
    dates, count = len(rows), problem.layout.variables
    spread = log_determinant(rows.T @ rows, problem.layout, vectors) - count * np.log(dates)
    units = np.linalg.slogdet(problem.scale)[1]
    return float(-dates * (0.5 * (spread + count * (1 + np.log(2 * np.pi))) + units))
