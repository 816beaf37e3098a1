"""Slice sampling of one number (Neal 2003, "Slice sampling", section 4.2).

For a log density f and a present value x, draw a level f(x) - e, with e standard exponential, and
place an interval of a fixed width uniformly about x. Draw from the interval until f is above the
level, and shrink it towards x at each miss. The update is reversible.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fancast.compiling.kernels import inlined

_MOST_DRAWS = 200  #: enough to shrink any interval to rounding error


@inlined
def _shrunk(low: float, high: float, miss: float, start: float) -> tuple[float, float]:
    return (miss, high) if miss < start else (low, miss)


def slice_sampler(log_density: Callable[..., float]) -> Callable[..., float]:
    """The shrinkage procedure for ``log_density(x, *given)``, for kernels or Python to call.

    Call this at a module's top level. A kernel that passed the density on could not be cached.
    """

    def draw(
        rng: np.random.Generator, start: float, level: float, low: float, width: float, given: Any
    ) -> float:
        high = low + width
        for _ in range(_MOST_DRAWS):
            point = low + (high - low) * rng.random()
            if log_density(point, *given) > level:
                return point
            low, high = _shrunk(low, high, point, start)
        return start

    draw.__qualname__ = f"{log_density.__qualname__}.slice"  # its symbol in cached code
    return inlined(draw)
