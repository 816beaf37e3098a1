"""Zero patterns on G0, and whether they identify the shocks.

The data determine only G0' G0, which every rotation Q G0 shares. A pattern identifies the shocks
locally if no small rotation keeps its zeros (Amisano and Giannini 1997, the K-model).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, shortest_path

from fancast.compiling.kernels import Array
from fancast.errors import InputError

_RANK_TOLERANCE = 1e-10


class Pattern(NamedTuple):
    """Which variables enter each shock's equation within the period."""

    shocks: list[str]
    free: NDArray[np.bool_]  #: (shock, variable)
    own: NDArray[np.intp]  #: for each shock, the variable whose coefficient is positive

    @classmethod
    def from_equations(
        cls, equations: Mapping[str, Sequence[str]], variables: Sequence[str]
    ) -> Self:
        """An equation's own variable is the one its shock is named after, or else the one that it
        determines; among simultaneous equations, the first listed.
        """
        free = np.array([[name in row for name in variables] for row in equations.values()])
        own = [shock if shock in row else row[0] for shock, row in equations.items()]
        pattern = cls(list(equations), free, np.array([variables.index(name) for name in own]))
        if len(equations) == len(variables) and (matched := pattern.matching()).min() >= 0:
            named = np.array([shock in row for shock, row in equations.items()])
            np.copyto(pattern.own, matched, where=~named & ~pattern.simultaneous())
        return pattern

    @property
    def surplus(self) -> int:
        """The number of zeros beyond the n (n - 1) / 2 that identification needs."""
        count = len(self.shocks)
        return count * (count + 1) // 2 - int(self.free.sum())

    def matching(self) -> NDArray[np.intp]:
        """A different free column for each row, and -1 for a row that is left without one."""
        return maximum_bipartite_matching(csr_array(self.free), perm_type="column")

    def reach(self) -> NDArray[np.bool_]:
        """(variable, shock): the entries of G0's inverse that the zeros do not force to 0."""
        matched = self.matching()
        reach = np.empty_like(self.free)
        reach[matched] = np.isfinite(shortest_path(csr_array(self.free[:, matched])))
        return reach

    def simultaneous(self) -> NDArray[np.bool_]:
        """The equations that feed back into one another, so that no ordering solves them."""
        return (self.free & self.reach().T).sum(axis=1) > 1

    def generic(self) -> Array:
        """A well-conditioned matrix with these zeros. What holds at it holds almost everywhere."""
        rng, count = np.random.default_rng(0), len(self.shocks)
        signs = rng.choice([-1.0, 1.0], self.free.shape)
        matrix = self.free * signs * rng.uniform(0.3, 1, self.free.shape) / count**0.5
        matrix[np.arange(count), self.matching()] = rng.uniform(1, 2, count)
        return matrix

    def possibly_ambiguous(self) -> list[str]:
        """Shocks for which a distant rotation might keep every zero.

        The others are identified globally, one after another, each by its own zeros and by being
        orthogonal to those before (Rubio-Ramirez, Waggoner and Zha 2010).
        """
        matrix, left = self.generic(), list(range(len(self.shocks)))
        while True:
            for row in left:
                zeros = matrix[left][:, ~self.free[row]]
                rank = np.linalg.matrix_rank(zeros, _RANK_TOLERANCE) if zeros.size else 0
                if rank == len(left) - 1:
                    left.remove(row)
                    break
            else:
                return [self.shocks[row] for row in left]

    def unidentified(self) -> list[str]:
        """The shocks that some small rotation mixes while it keeps every zero.

        Such a rotation is I + K for a skew-symmetric K, with K G0 zero wherever G0 must be.
        """
        rows = [self.shocks.index(shock) for shock in self.possibly_ambiguous()]
        if not rows:
            return []
        matrix, zeros = self.generic()[rows], ~self.free[rows]
        pairs = np.transpose(np.triu_indices(len(rows), 1))
        effects = np.zeros((len(pairs), *matrix.shape))
        for effect, (first, second) in zip(effects, pairs, strict=True):
            effect[first], effect[second] = matrix[second], -matrix[first]
        # The row of zeros keeps the array from being empty when these equations have no zeros.
        conditions = np.vstack([effects[:, zeros].T, np.zeros(len(pairs))])
        mixed = np.linalg.norm(null_space(conditions, _RANK_TOLERANCE), axis=1) > 1e-6
        return [self.shocks[rows[at]] for at in np.unique(pairs[mixed])]


def recursive_equations(variables: Sequence[str], foreign: Sequence[str]) -> dict[str, list[str]]:
    """Each variable responds at once to those before it, with the foreign ones first."""
    order = sorted(variables, key=lambda name: name not in foreign)
    return {name: order[: order.index(name) + 1] for name in variables}


def require_identified(equations: Mapping[str, Sequence[str]]) -> Pattern:
    """Refuse a pattern that is singular, or that fails the order or the rank condition."""
    variables = list(dict.fromkeys(name for row in equations.values() for name in row))
    if len(variables) != len(equations):
        raise InputError(
            f"The pattern has {len(equations)} shocks and {len(variables)} variables "
            f"({listed(variables)}). Give one equation for each variable, and check the spelling."
        )
    pattern = Pattern.from_equations(equations, variables)
    if len(unmatched := np.flatnonzero((matched := pattern.matching()) < 0)):
        # Following matches from an unmatched equation finds a set with too few variables.
        rows = np.arange(len(matched)) == unmatched[0]
        for _ in variables:
            rows |= np.isin(matched, np.flatnonzero(pattern.free[rows].any(axis=0)))
        raise InputError(
            f"The pattern makes G0 singular: the equations of "
            f"{listed(np.array(pattern.shocks)[rows].tolist())} hold fewer variables than there "
            "are equations. Add another variable to one of them."
        )
    if loose := pattern.unidentified():
        free = int(pattern.free.sum())
        cause = (
            f"fails the order condition: it has {free} free entries, and the covariance matrix "
            f"determines at most {free + pattern.surplus}"
            if pattern.surplus < 0
            else "has enough zeros, but fails the rank condition"
        )
        raise InputError(
            f"The pattern {cause}. The shocks {listed(loose)} are not identified: mixtures of them "
            "fit equally well. Remove from one of their equations a variable that another keeps."
        )
    return pattern


def listed(names: Sequence[str]) -> str:
    """Names in quotes, for a message."""
    return ", ".join(map(repr, names))
