"""Where a VAR's responses end up."""

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.inference.numerics.stability import each_stable

_NEGLIGIBLE = 1e-8


def long_run_multiplier(lags: Array, unit_roots: int) -> tuple[Array, NDArray[np.bool_]]:
    """What multiplies an impact to give its long-run effect, and the draws in which there is one.

    With no unit root the effect is the sum of all responses, and the multiplier is the inverse of
    A(1) = I - A[1] - ... - A[p] (Blanchard and Quah 1989). Otherwise it is their limit. With U and
    V the left and right null spaces of A(1), Granger's representation then has the multiplier
    V (U' (A[1] + 2 A[2] + ... + p A[p]) V)^-1 U' (Johansen 1995, theorem 4.2).

    `lags` is (draw, n, n p), for variables of similar scale.
    """
    draws, count, size = lags.shape
    blocks = lags.reshape(draws, count, -1, count)
    total = np.eye(count) - blocks.sum(axis=2)
    if not unit_roots:
        return np.linalg.inv(total), each_stable(lags[:, None].copy(), 0)
    left, _, right = np.linalg.svd(total)
    left, right = left[..., -unit_roots:].mT, right[:, -unit_roots:].mT
    slope = np.einsum("dilj,l->dij", blocks, np.arange(1, size // count + 1))
    multiplier = right @ np.linalg.solve(left @ slope @ right, left)
    multiplier[np.linalg.norm(right, axis=-1) < _NEGLIGIBLE] = 0  # of a stationary variable
    companion = np.tile(np.eye(size, k=-count), (draws, 1, 1))
    companion[:, :count] = lags
    return multiplier, np.abs(np.linalg.eigvals(companion)).max(axis=-1) < 1 + 1e-6
