"""The smoothest shift of a variable's paths that gives them chosen medians."""

import numpy as np
from numpy.typing import NDArray

from fancast.errors import InputError

type Array = NDArray[np.float64]


def smoothest_shift(effects: Array, gaps: Array, what: str) -> Array:
    """The shift by step, from 0 before the first, whose changes have the least sum of squares.

    `effects`, (target, step), are each step's on each target, and `gaps` what those must move by.
    """
    cumulated = np.cumsum(effects[:, ::-1], axis=1)[:, ::-1]
    shift = np.cumsum(np.linalg.lstsq(cumulated, gaps)[0])
    if not np.allclose(effects @ shift, gaps, atol=1e-8 * (1 + np.abs(gaps).max())):
        raise InputError(f"No path of the variable gives {what} those values. Drop a date.")
    return shift
