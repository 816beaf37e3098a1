"""Drawing orthogonal matrices Q that meet restrictions, for many draws of a VAR.

Columns are drawn in turn, each uniformly among the unit vectors that are orthogonal to those before
and that meet its zeros: algorithm 2 of Arias, Rubio-Ramirez and Waggoner (2018), "Inference based
on structural vector autoregressions identified with sign and zero restrictions". With no zeros, Q
is uniform. A try ends at the first restriction that fails.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel

type Counts = NDArray[np.int64]

#: The product of two unit vectors has no sign if it is smaller than this.
ROUNDING = 1e-10
_SUCCESSES, _MOST_TRIALS = 32, 200_000


class Layout(NamedTuple):
    """Which restrictions belong to which column. An episode restricts a contribution."""

    sign_ends: Counts  #: (column + 1,): column j has the signs from entry j up to entry j + 1
    zero_ends: Counts  #: likewise
    episodes: Counts  #: (episode, 4): its column, its code, its first date, and one past its last
    spell_ends: Counts  #: (spell + 1,): like `sign_ends`, for runs of episodes that share dates
    known_signs: Array  #: (date, n): of the shocks at those dates, or 0
    dof: int  #: of the instrument's regression, or 0 if the first column has none
    support: Array  #: (column, n): 1 for each entry that the column may have, and otherwise 0


class Vectors(NamedTuple):
    """The restrictions as vectors that multiply a column q. Each array starts with the draw."""

    usable: NDArray[np.bool_]  #: other draws get no try
    signs: Array  #: (sign, n), of length 1: the product must be positive
    zeros: Array  #: (zero, n), of length 1: it must be 0
    shocks: Array  #: (date, n): it is the shock at one of the episodes' dates
    effects: Array  #: (episode, date, n): it is what such a shock adds to the episode's variable
    centre: Array  #: (n,): see `instrument.regression`
    root: Array  #: (n, n)


class Found(NamedTuple):
    """The result of `search`."""

    accepted: Counts  #: (draw,)
    rotations: Array  #: (draw, kept, column, n): the first few that were accepted, transposed
    #: (draw, kept): the volume that each column's zeros span, once the columns before it are
    #: projected out; in logs, and summed over columns. NaN if that leaves them dependent.
    log_volumes: Array
    failures: Counts  #: (sign + episode,): how many tries ended at each


@kernel
def _orthonormalise(basis: Array, row: int) -> float:
    """One step of Gram-Schmidt. Returns the length that was left."""
    count = basis.shape[1]
    for earlier in range(row):
        product = 0.0
        for i in range(count):
            product += basis[row, i] * basis[earlier, i]
        for i in range(count):
            basis[row, i] -= product * basis[earlier, i]
    square = 0.0
    for i in range(count):
        square += basis[row, i] ** 2
    length = np.sqrt(square)
    for i in range(count):
        basis[row, i] /= length
    return length


@kernel
def _project(vectors: Array, columns: Array, result: Array) -> None:
    """result = vectors columns', for matrices too small for BLAS."""
    for row in range(len(vectors)):
        for j in range(len(columns)):
            product = 0.0
            for i in range(vectors.shape[1]):
                product += vectors[row, i] * columns[j, i]
            result[row, j] = product


@kernel
def _holds(episode: Counts, effects: Array, shocks: Array) -> bool:
    """Whether the shocks, (date, column), contribute as the code says: see `CONTRIBUTIONS`."""
    own, least, most, total = 0.0, np.inf, 0.0, 0.0
    for j in range(shocks.shape[1]):
        part = 0.0
        for date in range(episode[2], episode[3]):
            part += effects[date, j] * shocks[date, j]
        if j == episode[0]:
            own = part
        else:
            least, most, total = min(least, abs(part)), max(most, abs(part)), total + abs(part)
    size, noise = abs(own), ROUNDING * total
    return (own > noise, own < -noise, size > most, size < least, size > total)[episode[1]]


@kernel
def search(
    rng: np.random.Generator, layout: Layout, vectors: Vectors, tries: int, kept: int
) -> Found:
    """Give every draw the same number of tries, so that its share of successes is its weight.

    A column and its negative are equally likely, so each is turned to meet its first sign. That
    multiplies every draw's chance alike. An instrument's column has a direction of its own.
    """
    sign_ends, zero_ends, episodes = layout.sign_ends, layout.zero_ends, layout.episodes
    signs, zeros, centre, root = vectors.signs, vectors.zeros, vectors.centre, vectors.root
    support = layout.support
    draws, sign_count, count = signs.shape
    columns, dates = len(sign_ends) - 1, vectors.shocks.shape[1]
    accepted, failures = np.zeros(draws, np.int64), np.zeros(sign_count + len(episodes), np.int64)
    rotations, log_volumes = np.zeros((draws, kept, columns, count)), np.zeros((draws, kept))
    basis, noise = np.zeros((count, count)), np.empty(count)
    shocks, effects = np.empty((dates, columns)), np.empty((dates, columns))
    for draw in range(draws):
        for _ in range(tries if vectors.usable[draw] else 0):
            failed, log_volume = -1, 0.0
            for j in range(columns):
                row, measured = j, j == 0 and layout.dof > 0
                for zero in range(zero_ends[j], zero_ends[j + 1]):
                    for i in range(count):
                        basis[row, i] = zeros[draw, zero, i] * support[j, i]
                    length = _orthonormalise(basis, row)
                    log_volume += np.log(length) if length > ROUNDING else np.nan
                    row += 1
                for i in range(count):
                    basis[row, i] = noise[i] = rng.standard_normal()
                if measured:
                    scale = np.sqrt(rng.chisquare(layout.dof))
                    for i in range(count):
                        basis[0, i] = scale * centre[draw, i]
                        for k in range(count):
                            basis[0, i] += root[draw, i, k] * noise[k]
                for i in range(count):
                    basis[row, i] *= support[j, i]
                _orthonormalise(basis, row)
                turn = 1.0
                for sign in range(sign_ends[j], sign_ends[j + 1]):
                    product = 0.0
                    for i in range(count):
                        product += signs[draw, sign, i] * basis[row, i]
                    if sign == sign_ends[j] and not measured and product < 0:
                        turn = -1.0
                    if not turn * product > ROUNDING:
                        failed = sign
                        break
                if failed >= 0:
                    break
                for i in range(count):
                    basis[j, i] = turn * basis[row, i]
            if failed < 0 and dates:
                _project(vectors.shocks[draw], basis[:columns], shocks)
                for at in range(len(episodes)):
                    _project(vectors.effects[draw, at], basis[:columns], effects)
                    if not _holds(episodes[at], effects, shocks):
                        failed = sign_count + at
                        break
            if failed >= 0:
                failures[failed] += 1
                continue
            slot = accepted[draw]
            if slot < kept:
                log_volumes[draw, slot] = log_volume
                for j in range(columns):
                    for i in range(count):
                        rotations[draw, slot, j, i] = basis[j, i]
            accepted[draw] += 1
    return Found(accepted, rotations, log_volumes, failures)


@kernel
def narrative_log_weights(rng: np.random.Generator, layout: Layout, effects: Array) -> Array:
    """Minus the log of the chance that fresh shocks meet the narrative, up to a constant.

    That is the weight of Antolin-Diaz and Rubio-Ramirez (2018), "Narrative sign restrictions for
    SVARs". `effects` is (rotation, episode, date, n), for the rotated shocks. Known signs have the
    same chance under every rotation, so they are imposed. Spells are independent. For each, the
    trials needed for a fixed number of successes estimate one over its chance without bias, which
    one over a share of successes would not.
    """
    episodes, known = layout.episodes, layout.known_signs
    result, shocks = np.zeros(len(effects)), np.zeros(known.shape)
    for spell in range(len(layout.spell_ends) - 1):
        first, end = layout.spell_ends[spell], layout.spell_ends[spell + 1]
        start, stop = episodes[first, 2], episodes[first:end, 3].max()
        for rotation in range(len(effects)):
            trials = successes = 0
            while successes < _SUCCESSES and trials < _MOST_TRIALS:
                for date in range(start, stop):
                    for j in range(shocks.shape[1]):
                        value = rng.standard_normal()
                        shocks[date, j] = known[date, j] * abs(value) if known[date, j] else value
                met = True
                for at in range(first, end):
                    met = met and _holds(episodes[at], effects[rotation, at], shocks)
                trials, successes = trials + 1, successes + met
            result[rotation] += np.log(trials / max(successes, 1))
    return result
