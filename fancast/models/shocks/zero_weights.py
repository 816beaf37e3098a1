"""The importance weight of a rotation that was drawn to meet zeros.

Write the VAR as A[0] y[t] = A[1] y[t-1] + ... + e[t], and f(A) for the responses that must be 0.
Arias, Rubio-Ramirez and Waggoner (2018) give the surface f = 0 the density that A has without
zeros. Their weight is a volume element, which they find by numerical differentiation. By the coarea
formula it is, up to a constant::

    sqrt(det(Df Df')) / (the volume in `rotations.Found`)

since the second is one over the density of f at 0 under a uniform rotation. Df has a closed form:
the responses R(z) = R[0] + R[1] z + ... are the inverse of A(z) = A[0] - A[1] z - ..., so
dR(z) = -R(z) dA(z) R(z).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.models.shocks.restrictions import Response


class Effects(NamedTuple):
    """The responses to the family's own shocks, with the draw first."""

    plain: Array  #: (step, n, n)
    restricted: Array  #: the same, added up over steps for the variables that are cumulative
    long_run: Array  #: (n, n)

    def row(self, response: Response) -> Array:
        """(draw, n): its product with a column of the rotation is that response."""
        matrix = self.long_run if response.step is None else self.restricted[:, response.step]
        return matrix[:, response.variable]


def log_gradient_volumes(
    effects: Effects,
    zeros: Sequence[Response],
    columns: Array,
    order: int,
    cointegrated: bool,
    units: Array,
    foreign: NDArray[np.bool_],
) -> Array:
    """log sqrt(det(Df Df')), (draw, rotation), with each f divided by the length of its row.

    `columns`, (draw, rotation, zero, n), has the column of the rotation that each zero restricts.
    `units` multiplies the variables. Under cointegration A(1) is singular, and the long run has no
    derivative in the lags, so its multiplier is held fixed. So are the zeros that keep domestic
    variables out of the `foreign` equations.
    """
    count, gram = columns.shape[-1], np.zeros((*columns.shape[:3], len(zeros)))
    lengths = np.stack([np.linalg.norm(effects.row(zero), axis=-1) for zero in zeros], axis=-1)
    last = max(order if zero.step is None else zero.step for zero in zeros)
    for lag in range(min(order, last) + 1):
        gradients = np.zeros((*columns.shape, count))
        for at, zero in enumerate(zeros):
            if zero.step is None and not (cointegrated and lag):
                left = effects.row(zero)[:, None]
                right = effects.plain[:, :1] if cointegrated else effects.long_run[:, None]
            elif zero.step is not None and zero.step >= lag:
                left = effects.restricted[:, zero.step - lag :: -1, zero.variable]
                right = effects.plain[:, : zero.step - lag + 1]
            else:
                continue
            moved = np.einsum("dsij,drj->drsi", right, columns[:, :, at]) * units
            gradients[:, :, at] = left.mT[:, None] @ moved
        gradients[..., foreign[:, None] & ~foreign] = 0
        flat = gradients.reshape(*columns.shape[:3], -1) / lengths[:, None, :, None]
        gram += flat @ flat.mT
    return 0.5 * np.linalg.slogdet(gram)[1]
