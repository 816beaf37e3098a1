"""A Metropolis-Hastings move between the peaks of G0's density.

A simultaneous pattern can have several peaks, and in a long sample the row-wise Gibbs draw neither
leaves the one it starts near nor travels far along a ridge. This move proposes all simultaneous
rows at once, from an equal mixture of Student t approximations, one at each peak. Rows are defined
only up to sign, so a component covers only the matrices that have its peak's signs.

It is an independence sampler (Tierney 1994): with w the density over the mixture's, a proposal is
accepted with probability min(1, w(proposal) / w(G0)).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.models.svar.sampler.contemporaneous import invert, row_sign

DEGREES_OF_FREEDOM = 20.0


class Peaks(NamedTuple):
    """m peaks, each with d entries that the move changes."""

    rows: NDArray[np.intp]  #: (d,)
    columns: NDArray[np.intp]  #: (d,)
    centres: Array  #: (m, n, n)
    roots: Array  #: (m, d, d): the lower Cholesky factor of minus the log density's Hessian


def no_peaks(count: int) -> Peaks:
    """For a pattern that needs no such move."""
    none = np.zeros(0, np.intp)
    return Peaks(none, none, np.zeros((0, count, count)), np.zeros((0, 0, 0)))


@kernel
def _log_weight(matrix: Array, scatter: Array, dates: float, peaks: Peaks) -> float:
    """The log of G0's density over the proposal's."""
    (inverse, log_determinant), count, size = invert(matrix), len(matrix), len(peaks.rows)
    proposal = -np.inf
    for peak in range(len(peaks.centres)):
        centre, root = peaks.centres[peak], peaks.roots[peak]
        standard, log_root, length = np.zeros(size), 0.0, 0.0
        for i in range(size):
            row, column = peaks.rows[i], peaks.columns[i]
            gap = row_sign(inverse, centre, row) * matrix[row, column] - centre[row, column]
            log_root += np.log(root[i, i])
            for j in range(i + 1):
                standard[j] += root[i, j] * gap
        for j in range(size):
            length += standard[j] ** 2
        tail = np.log1p(length / DEGREES_OF_FREEDOM)
        proposal = np.logaddexp(proposal, log_root - 0.5 * (DEGREES_OF_FREEDOM + size) * tail)
    squares = 0.0
    for row in range(count):
        for i in range(count):
            for j in range(count):
                squares += matrix[row, i] * scatter[i, j] * matrix[row, j]
    return dates * log_determinant - 0.5 * squares - proposal


@kernel
def jump(
    rng: np.random.Generator, matrix: Array, scatter: Array, dates: float, peaks: Peaks, tries: int
) -> float:
    """Make `tries` moves of `matrix`, in place. Returns the share that were accepted."""
    size, accepted, weight = len(peaks.rows), 0, _log_weight(matrix, scatter, dates, peaks)
    for _ in range(tries):
        peak = int(rng.random() * len(peaks.centres))
        centre, root, proposal = peaks.centres[peak], peaks.roots[peak], matrix.copy()
        step = np.empty(size)
        for i in range(size):
            step[i] = rng.standard_normal()
        spread = np.sqrt(DEGREES_OF_FREEDOM / (2 * rng.standard_gamma(DEGREES_OF_FREEDOM / 2)))
        for i in range(size - 1, -1, -1):
            step[i] /= root[i, i]
            for j in range(i):
                step[j] -= root[i, j] * step[i]
            row, column = peaks.rows[i], peaks.columns[i]
            proposal[row, column] = centre[row, column] + spread * step[i]
        inverse, covered = invert(proposal)[0], True
        for row in peaks.rows:
            covered &= row_sign(inverse, centre, row) > 0
        if not covered:
            continue
        proposed = _log_weight(proposal, scatter, dates, peaks)
        if proposed - weight > -rng.standard_exponential():
            weight, accepted = proposed, accepted + 1
            for i in range(size):
                row, column = peaks.rows[i], peaks.columns[i]
                matrix[row, column] = proposal[row, column]
    return accepted / tries
