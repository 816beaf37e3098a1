"""Student-t shocks, as normals whose variance is multiplied by a new draw at each date.

A standardised shock is sqrt(w[t]) z[t], with w[t] inverse-gamma(nu / 2, nu / 2) and z[t] standard
normal (Geweke 1993). The prior on nu - 2 is gamma(`SHAPE`, rate), so that the variance is finite.
"""

import math

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.slice import slice_sampler

LEAST_DOF = 2.0
SHAPE = 2.0


@kernel
def _log_density(log_excess: float, squares: Array, rate: float) -> float:
    """Of log(nu - 2), with every w integrated out."""
    dof = LEAST_DOF + np.exp(log_excess)
    constant = math.lgamma(0.5 * (dof + 1)) - math.lgamma(0.5 * dof) - 0.5 * np.log(dof)
    result = SHAPE * log_excess - rate * (dof - LEAST_DOF)
    for square in squares:
        if square == square:
            result += constant - 0.5 * (dof + 1) * np.log1p(square / dof)
    return result


_draw_log_excess = slice_sampler(_log_density)


@kernel
def update_tails(
    rng: np.random.Generator, squares: Array, scales: Array, dof: float, prior_mean: float
) -> float:
    """Slice-sample nu with w integrated out, then draw w into `scales`. Returns the new nu.

    `squares` are those of the shocks over their usual standard deviation, with NaN at a date that
    has none. `prior_mean` is that of nu.
    """
    rate, current = SHAPE / (prior_mean - LEAST_DOF), np.log(dof - LEAST_DOF)
    level = _log_density(current, squares, rate) + np.log(rng.random())
    low = current - 4.0 * rng.random()
    dof = LEAST_DOF + np.exp(_draw_log_excess(rng, current, level, low, 4.0, (squares, rate)))
    for t in range(len(squares)):
        seen = squares[t] == squares[t]
        spread = dof + squares[t] if seen else dof
        scales[t] = 0.5 * spread / rng.standard_gamma(0.5 * (dof + seen))
    return dof
