"""Finding the peaks of G0's density before sampling.

The highest fixes the shocks' signs, as in Waggoner and Zha (2003). The move in `jumps` proposes at
all of them. The search has its own fixed generator, so that it depends on the data alone.
"""

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.blocks import run_blocks
from fancast.models.svar.identification import Pattern
from fancast.models.svar.problem import Problem
from fancast.models.svar.sampler.contemporaneous import climb, log_density, normalise
from fancast.models.svar.sampler.jumps import Peaks
from fancast.models.svar.sampler.state import Chain, State
from fancast.models.svar.sampler.sweep import blocks

STARTS = 30
MOST_PEAKS = 8
_PILOT_SWEEPS = 40


def typical_scatter(problem: Problem) -> Array:
    """The residuals' mean cross-products in a short run of the recursive model, plus the prior."""
    rng, identity = np.random.default_rng(0), np.eye(len(problem.free))
    pilot = problem._replace(
        free=np.tri(len(identity), dtype=bool), simultaneous=np.zeros(len(identity), bool)
    )
    state = State(
        problem.coefficient_mean.copy(),
        identity.copy(),
        identity.copy(),
        problem.level_mean.copy(),
        np.array([problem.tightness]),
        problem.series.copy(),
    )
    scatter = identity / problem.contemporaneous_sd**2
    chain = Chain(pilot, state)
    for sweep in range(-_PILOT_SWEEPS, _PILOT_SWEEPS):
        run_blocks(blocks(pilot, 1, 0), rng, chain)
        if sweep >= 0:
            errors = chain.errors()
            scatter += errors.T @ errors / _PILOT_SWEEPS
    return scatter


def find_peaks(pattern: Pattern, scatter: Array, dates: int) -> Peaks:
    """The distinct peaks, highest first, each with its own coefficients positive.

    Minus the Hessian in entries (i, j) and (k, l) is [i = k] S[j, l] + T H[j, k] H[l, i], where H
    is the inverse of G0.
    """
    rng, free, simultaneous = np.random.default_rng(0), pattern.free, pattern.simultaneous()
    several = simultaneous.any()
    starts = free * rng.standard_normal((STARTS, *free.shape)) if several else [pattern.generic()]
    found = [climb(start, scatter, dates, free, simultaneous) for start in starts]
    rows, columns = (axis.copy() for axis in np.nonzero(free & simultaneous[:, None]))
    centres: list[Array] = []
    roots: list[Array] = []

    def distance(matrix: Array, centre: Array, root: Array) -> float:
        normalise(matrix, centre)
        return float(np.linalg.norm((matrix - centre)[rows, columns] @ root))

    for peak in sorted(found, key=lambda peak: -log_density(peak, scatter, dates)):
        if any(distance(peak, *known) < 1 for known in zip(centres, roots, strict=True)):
            continue
        peak *= np.where(peak[np.arange(len(free)), pattern.own] < 0, -1.0, 1.0)[:, None]
        crossed = np.linalg.inv(peak)[np.ix_(columns, rows)]
        within = (rows[:, None] == rows) * scatter[np.ix_(columns, columns)]
        # A direction that is flat, or all but, must not send a proposal further than G0's size.
        curvature = within * (1 + 1 / dates) + dates * crossed * crossed.T
        values, vectors = np.linalg.eigh(curvature)
        centres.append(peak)
        roots.append(np.linalg.cholesky(vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T))
    return Peaks(rows, columns, np.array(centres[:MOST_PEAKS]), np.array(roots[:MOST_PEAKS]))


def with_peaks(problem: Problem, pattern: Pattern) -> Problem:
    """`problem`, with the reference for the shocks' signs and any peaks to jump between."""
    peaks = find_peaks(pattern, typical_scatter(problem), problem.dates)
    problem = problem._replace(reference=peaks.centres[0].copy())
    return problem._replace(peaks=peaks) if len(peaks.rows) else problem
