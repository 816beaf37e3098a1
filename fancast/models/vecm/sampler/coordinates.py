"""The graph's long-run variable, and the coordinates in which NUTS moves it.

The data pin the cointegrating vectors down far more tightly in some directions than in others, so
each form of the model has coordinates in which its posterior is roughly round.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy import optimize

from fancast.compiling.kernels import Array
from fancast.models.vecm.likelihood import canonical
from fancast.models.vecm.regression import Layout, concentrate, unexplained
from fancast.models.vecm.sampler.conditionals import (
    LongRunTarget,
    jump,
    long_run_density,
    random_basis,
)

JUMPS = 8
#: Extra degrees of freedom of the basis that NUTS moves. They keep it well away from singular.
STIFFNESS = 20


def marginal_likelihood(moments: Array, layout: Layout, dof: float) -> tuple[Array, Array]:
    """The forms and powers of the formula in `conditionals`, where `dof` is T + nu."""
    root, signal = concentrate(moments, layout)
    forms = np.array([np.eye(len(root)), root @ root.T, root @ unexplained(signal) @ root.T])
    return forms, np.array([len(signal), dof - len(signal), -dof]) / 2


class FreeCoefficients:
    """Written relations, beta = centre + loadings u, with u standard normal in the prior.

    NUTS moves u measured from its posterior mode, and whitened by the curvature there. `guess` is a
    value of beta, correctly normalised, to search from.
    """

    def __init__(
        self, forms: Array, powers: Array, centre: Array, loadings: Array, guess: Array
    ) -> None:
        size = loadings.shape[-1]
        self.scale, self.mode, self._root = np.ones(size), np.zeros(size), np.eye(size)
        self._plain = LongRunTarget(centre, loadings, forms, powers, self.mode, self._root)
        if size:
            near = np.linalg.lstsq(loadings.reshape(-1, size), (guess - centre).ravel())[0]
            starts = (np.zeros(size), near / max(1, np.abs(near).max() / 3))
            peaks = [optimize.minimize(self._cost, start, jac=True) for start in starts]
            self.mode = min(peaks, key=lambda peak: np.nan_to_num(peak.fun, nan=np.inf)).x
            slopes = [
                self._cost(self.mode + step)[1] - self._cost(self.mode - step)[1]
                for step in 1e-6 * np.eye(size)
            ]
            curvatures, axes = np.linalg.eigh(np.array(slopes) / 2e-6)
            self._root = axes / np.sqrt(np.maximum(curvatures, 1.0))
        self._whiten = np.linalg.inv(self._root)
        self.target = LongRunTarget(
            self.vectors(self.mode), loadings @ self._root, forms, powers, self.mode, self._root
        )

    def given(self, forms: Array, powers: Array, moments: Array) -> Self:
        """The same coordinates, with the likelihood of other moments as their target."""
        moved = copy(self)
        moved.target = self.target._replace(forms=forms, powers=powers)
        return moved

    def _cost(self, value: Array) -> tuple[float, Array]:
        gradient = np.empty(len(value))
        return -long_run_density(self._plain, value, gradient), -gradient

    def vectors(self, value: Array) -> Array:
        """beta, from the graph's variable."""
        return self._plain.offset + self._plain.basis @ value

    def dispersed(self, rng: np.random.Generator) -> Array:
        """A value to start a chain from."""
        return self.mode + 3 * self._root @ rng.standard_normal(len(self.mode))

    def enter(self, rng: np.random.Generator, value: Array) -> Array:
        """The position that a trajectory starts from."""
        return jump(rng, self.target, self._whiten @ (value - self.mode), JUMPS)

    def leave(self, rng: np.random.Generator, position: Array) -> Array:
        """The graph's variable, from the position that a trajectory chose."""
        return self.mode + self._root @ position


class FreeSpace:
    """A cointegration space with a uniform prior: the span of a standard normal (k, r) matrix.

    Only the span enters the likelihood, so any basis of it can be moved and then forgotten. NUTS
    moves one, C, written in the canonical vectors V: beta = V C, and C'C = beta' F beta. Giving C
    the density |C'C|^((a - k)/2) exp(-a tr(C'C) / 2) makes C'C Wishart and the span of C uniform.
    The factor (|beta' F beta| / |beta' beta|)^(k/2) makes the span of beta uniform instead
    (Chikuse 1990). No normalisation is involved, so there are no heavy tails to explore.
    """

    def __init__(self, forms: Array, powers: Array, moments: Array, layout: Layout, rank: int):
        terms, size = layout.terms, layout.terms * rank
        self._layout, self._shape, self._dof = layout, (terms, rank), terms + STIFFNESS
        self._axes = canonical(moments, layout)[1]
        self._whiten = np.linalg.inv(self._axes)
        self.scale = np.full(size, self._dof**-0.5)
        self.target = LongRunTarget(
            np.zeros(self._shape),
            np.einsum("ia,jb->ijab", self._axes, np.eye(rank)).reshape(terms, rank, size).copy(),
            forms,
            powers + np.array([-terms, self._dof, 0]) / 2,
            np.zeros(size),
            np.sqrt(self._dof) * np.eye(size),
        )

    @property
    def mode(self) -> Array:
        """The graph's variable near the posterior mode."""
        return np.linalg.qr(self._axes[:, : self._shape[1]])[0].ravel()

    def given(self, forms: Array, powers: Array, moments: Array) -> Self:
        """The coordinates for other moments. The density of C needs V to be theirs."""
        return type(self)(forms, powers, moments, self._layout, self._shape[1])

    def vectors(self, value: Array) -> Array:
        """beta, from the graph's variable."""
        return value.reshape(self._shape)

    def dispersed(self, rng: np.random.Generator) -> Array:
        """A value to start a chain from."""
        return self.leave(rng, rng.standard_normal(len(self.scale)))

    def enter(self, rng: np.random.Generator, value: Array) -> Array:
        """The position that a trajectory starts from."""
        basis = random_basis(rng, self._whiten @ self.vectors(value), self._dof)
        return basis.ravel() / np.sqrt(self._dof)

    def leave(self, rng: np.random.Generator, position: Array) -> Array:
        """The graph's variable, from the position that a trajectory chose."""
        return random_basis(rng, self._axes @ self.vectors(position), self._shape[0]).ravel()
