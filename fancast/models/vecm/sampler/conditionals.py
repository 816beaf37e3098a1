"""The VECM's long-run marginal and short-run conditional distributions.

Everything but the cointegrating vectors beta, (k, r), is integrated out of their block. With T
dates, q equations that correct errors, nu degrees of freedom in the covariance's prior, and the
posterior moments F and E of `regression.concentrate`, the marginal likelihood is proportional to::

    |beta' beta|^(q/2)  |beta' F beta|^((T + nu - q)/2)  |beta' E beta|^(-(T + nu)/2)

It depends only on the span of beta, and has no pole where an adjustment vanishes (compare Koop,
León-González and Strachan 2010). It moves by NUTS (Hoffman and Gelman 2014).
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.nuts import Trajectory, build_trajectory, crosses, define_target, pick
from fancast.inference.numerics.linalg import cholesky, invert_lower
from fancast.models.vecm.regression import (
    Layout,
    product,
    reduced_form,
    relation_factor,
    residual_squares,
    transposed,
)


class LongRunTarget(NamedTuple):
    """sum of powers[m] log |beta' forms[m] beta|, less |shift + spread x|^2 / 2.

    Here beta = offset + basis x, for a position x of d coordinates.
    """

    offset: Array  #: (k, r)
    basis: Array  #: (k, r, d)
    forms: Array  #: (3, k, k)
    powers: Array  #: (3,)
    shift: Array  #: (d,)
    spread: Array  #: (d, d)


@kernel
def long_run_density(target: LongRunTarget, position: Array, gradient: Array) -> float:
    """The log density of `LongRunTarget`."""
    terms, rank, size = target.basis.shape
    basis, spread = target.basis, target.spread
    vectors, pull, result = target.offset.copy(), np.zeros((terms, rank)), 0.0
    for term in range(terms):
        for j in range(rank):
            moved = 0.0
            for at in range(size):
                moved += basis[term, j, at] * position[at]
            vectors[term, j] += moved
    rows = transposed(vectors)
    for form in range(len(target.powers)):
        power, weighted = target.powers[form], product(rows, target.forms[form])
        whiten = invert_lower(cholesky(product(weighted, vectors)))
        solved = product(transposed(whiten), product(whiten, weighted))
        for j in range(rank):
            result -= 2 * power * np.log(whiten[j, j])
            for term in range(terms):
                pull[term, j] += 2 * power * solved[j, term]
    for at in range(size):
        gradient[at] = 0.0
    for term in range(terms):
        for j in range(rank):
            for at in range(size):
                gradient[at] += pull[term, j] * basis[term, j, at]
    for row in range(size):
        standard = target.shift[row]
        for at in range(size):
            standard += spread[row, at] * position[at]
        result -= 0.5 * standard**2
        for at in range(size):
            gradient[at] -= standard * spread[row, at]
    return result


define_target(LongRunTarget, long_run_density)


@kernel
def move_long_run(
    rng: np.random.Generator,
    target: LongRunTarget,
    position: Array,
    step: float,
    scale: Array,
    max_depth: int,
) -> tuple[Array, Trajectory]:
    """One NUTS transition."""
    trajectory = build_trajectory(rng, target, position, step, scale, max_depth)
    return pick(rng, trajectory, crosses(rng, trajectory)).copy(), trajectory


@kernel
def jump(rng: np.random.Generator, target: LongRunTarget, position: Array, attempts: int) -> Array:
    """Independence Metropolis steps from a standard multivariate Cauchy.

    Where adjustment to a relation may be nil, the likelihood of its coefficients is a peak on a
    plain. Trajectories cross the plain slowly, and these proposals cross it at once.
    """
    size, weight = len(position), 0.0
    spare, candidate = np.empty(size), position
    for attempt in range(attempts + 1):
        if attempt:
            candidate = rng.standard_normal(size) / rng.standard_normal()
        proposed = long_run_density(target, candidate, spare)
        proposed += 0.5 * (size + 1) * np.log1p(np.dot(candidate, candidate))
        if attempt == 0 or np.log(rng.random()) < proposed - weight:
            position, weight = candidate, proposed
    return position


@kernel
def orthonormal(matrix: Array) -> Array:
    """The Gram-Schmidt basis of the columns."""
    for _ in range(2):  # the second pass removes the rounding error of the first
        whiten = invert_lower(cholesky(product(transposed(matrix), matrix)))
        matrix = product(matrix, transposed(whiten))
    return matrix


@kernel
def random_basis(rng: np.random.Generator, vectors: Array, dof: int) -> Array:
    """A basis B of the same span, uniformly rotated, with B'B Wishart on `dof` degrees of freedom.

    If the span is uniform and `dof` is the number of rows, B is standard normal.
    """
    rank = vectors.shape[1]
    rotation = orthonormal(rng.standard_normal(rank * rank).reshape(rank, rank))
    noise = rng.standard_normal(rank * dof).reshape(rank, dof)
    root = cholesky(product(noise, transposed(noise)))
    return product(orthonormal(vectors), product(rotation, transposed(root)))


@kernel
def draw_short_run(
    rng: np.random.Generator, moments: Array, layout: Layout, vectors: Array, dof: Array
) -> tuple[Array, Array]:
    """An exact draw of `reduced_form` given the vectors, from posterior `moments` and `dof`."""
    factor, count = relation_factor(moments, layout, vectors), layout.variables
    variances = residual_squares(factor, layout)
    for i in range(count):
        variances[i] /= 2 * rng.standard_gamma(0.5 * dof[i])
    noise = rng.standard_normal(count * len(factor)).reshape(count, len(factor))
    return reduced_form(factor, layout, variances, noise)
