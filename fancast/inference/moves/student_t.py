"""Student's t proposals, and their fit to warm-up draws.

With m the centre, L the root and nu the degrees of freedom, a draw is m + L z sqrt(nu / c), for z
standard normal and c chi-squared on nu. Its tails cover any target's that are exponential or
lighter, so an independence sampler converges uniformly (Mengersen and Tweedie 1996).
"""

import math

import numpy as np

from fancast.compiling.kernels import Array


class StudentT:
    """A multivariate t. SciPy's checks its arguments at each call, which costs more than a draw."""

    def __init__(self, centre: Array, root: Array, dof: float) -> None:
        self.centre, self.root, self.dof = centre, root, dof
        self._whiten, self._log_volume = np.linalg.inv(root), np.linalg.slogdet(root)[1]

    def draw(self, rng: np.random.Generator) -> Array:
        """A position."""
        step = self.root @ rng.standard_normal(len(self.centre))
        return self.centre + step * math.sqrt(self.dof / rng.chisquare(self.dof))

    def log_density(self, position: Array) -> float:
        """Less a constant that depends only on the size and the degrees of freedom."""
        scores = self._whiten @ (position - self.centre)
        tail = math.log1p(scores @ scores / self.dof)
        return -(self.dof + len(scores)) / 2 * tail - self._log_volume


def ends_window(sweeps: int, tune: int, shortest: int) -> bool:
    """Whether to refit now, to the latest half of the sweeps: at tune, tune / 2, and so on."""
    halvings = max(0, (tune // sweeps).bit_length() - 1)
    return sweeps == tune >> halvings and sweeps >= 2 * shortest


def refitted(root: Array, positions: Array) -> tuple[Array, Array]:
    """The centre and root for some draws, (draw, d), shrunk a little towards the old `root`."""
    centre = positions.mean(axis=0)
    scatter = (positions - centre).T @ (positions - centre) + 2 * root @ root.T
    return centre, np.linalg.cholesky(scatter / (len(positions) + 1))
