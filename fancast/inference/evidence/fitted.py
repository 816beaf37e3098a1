"""What the approximations share: draws held out of their fit, and the way back to noise."""

from collections.abc import Callable

import numpy as np

from fancast.compiling.kernels import Array


def fitted_count(draws: int) -> int:
    """How many of a posterior's draws fit an approximation. The rest start annealing in reverse."""
    return 4 * draws // 5


class Fitted:
    """A map from standard normals that was fitted to draws, and keeps them all."""

    #: A generator and the index of a draw. While it is set, the map first overwrites its normals
    #: with ones that lead to that draw, from their conditional distribution.
    aim: tuple[np.random.Generator, int] | None = None


def steer(affine: Callable[[Array], Array], noise: Array, value: Array) -> None:
    """Condition standard normals, in place, on an affine map of them having this value."""
    centre = affine(np.zeros(len(noise))).ravel()
    effects = np.array([affine(unit).ravel() for unit in np.eye(len(noise))]) - centre
    axes, triangle = np.linalg.qr(effects)
    noise += axes @ np.linalg.solve(triangle.T, value.ravel() - centre - noise @ effects)
