"""The prior chance that a VAR is stable, by which a prior that insists on it must be divided."""

import math
from collections.abc import Callable

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.evidence.annealing import Integrand, Noise
from fancast.inference.numerics.stability import all_stable

_STEEPNESS = 300.0
_LEAST_EXCESS, _MOST_EXCESS = 1e-4, 5.0


class Stability(Integrand):
    """`lags` maps normals to a draw from the unrestricted prior, (date, n, n p).

    The weight falls smoothly with the largest root, which leads particles to the stable region
    however small it is.
    """

    least_share = 0.01  # since no weight is above 1

    def __init__(self, sizes: dict[str, int], lags: Callable[[Noise], Array]) -> None:
        self.sizes, self.lags = sizes, lags

    def counts(self, noise: Noise) -> bool:
        return all_stable(np.array(self.lags(noise), order="C"), 0)

    def log_weight(self, noise: Noise, floor: float) -> float:
        lags = np.array(self.lags(noise), order="C")
        if all_stable(lags, 0):
            return 0.0
        order = 1 + np.arange(lags.shape[2]) // lags.shape[1]
        low, high = _LEAST_EXCESS, _MOST_EXCESS  # the log of the largest root
        for _ in range(9):
            middle = math.sqrt(low * high)
            if all_stable(lags * np.exp(-middle * order), 0):
                high = middle
            elif -_STEEPNESS * (low := middle) <= floor:
                break
        return -_STEEPNESS * low
