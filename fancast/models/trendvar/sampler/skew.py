"""The errors' mean and scale at each date, and the skew that ties one to the other.

    e[t] = skew (d[t] - usual[t]) + d[t] N(0, P^-1),     d[t] = exp((offset[t] + h[t]) / 2)

That is a normal mean-variance mixture (Barndorff-Nielsen 1977), or volatility in the mean (Koopman
and Hol Uspensky 2002): with a negative skew, turbulent dates are also low ones. A `Cycle` holds the
errors less this mean, so only the moves of h and of the skew need know of it.

Where a series stands still, an error of zero would send d to zero. So the square of that error
counts with the variance `rounding` added, which is its expectation if the value was rounded.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.linalg import gaussian_from_precision
from fancast.models.trendvar.sampler.cycle import Cycle, make_cycle, scaled


class Scaling(NamedTuple):
    """The terms above. With a common volatility, `offset` and `usual` have one row."""

    skew: Array  #: (n,)
    offset: Array  #: (n, T)
    usual: Array  #: (n, T)
    rounding: Array  #: (n, T)


@kernel
def error_means(scaling: Scaling, inverse_sd: Array) -> Array:
    """(n, T), for `inverse_sd` = 1 / d."""
    means = np.empty(scaling.rounding.shape)
    for i, skew in enumerate(scaling.skew):
        inverse, usual = inverse_sd[i % len(inverse_sd)], scaling.usual[i % len(inverse_sd)]
        for t in range(means.shape[1]):
            means[i, t] = skew * (1 / inverse[t] - usual[t])
    return means


@kernel
def skewed_cycle(
    deviations: Array,
    outside: Array,
    coefficients: Array,
    precision: Array,
    log_variance: Array,
    scaling: Scaling,
) -> Cycle:
    """`make_cycle`, for the paths h in `log_variance`."""
    cycle = make_cycle(deviations, outside, coefficients, precision, log_variance + scaling.offset)
    means = error_means(scaling, cycle.inverse_sd)
    for i in range(len(means)):
        for t in range(means.shape[1]):
            cycle.errors[i, t] -= means[i, t]
    return cycle


@kernel
def set_log_variance(cycle: Cycle, scaling: Scaling, process: int, path: Array) -> None:
    """Give `cycle` another h for one process, and bring its errors up to date."""
    inverse_sd, offset = cycle.inverse_sd[process], scaling.offset[process]
    rise = np.empty(len(path))
    for t in range(len(path)):
        new = exp(-0.5 * (offset[t] + path[t]))
        rise[t] = 1 / new - 1 / inverse_sd[t]
        inverse_sd[t] = new
    for i in range(process, process + len(cycle.errors) // len(cycle.inverse_sd)):
        for t in range(len(path)):
            cycle.errors[i, t] -= scaling.skew[i] * rise[t]


@kernel
def rounding_squares(scaling: Scaling, inverse_sd: Array) -> Array:
    """What rounding adds to the square of each scaled error, (n, T)."""
    squares = np.empty(scaling.rounding.shape)
    for i in range(len(squares)):
        inverse = inverse_sd[i % len(inverse_sd)]
        for t in range(squares.shape[1]):
            squares[i, t] = scaling.rounding[i, t] * inverse[t] ** 2
    return squares


@kernel
def rounding_density(scaling: Scaling, cycle: Cycle) -> float:
    """What rounding adds to the log likelihood."""
    squares, density = rounding_squares(scaling, cycle.inverse_sd), 0.0
    for i in range(len(squares)):
        density -= cycle.precision[i, i] * squares[i].sum() / 2
    return density


@kernel
def draw_skew(cycle: Cycle, scaling: Scaling, sd: Array, noise: Array) -> None:
    """Map standard normals to the skews, whose prior is N(0, sd^2). `cycle` is left stale.

    The scaled errors are a regression on w[t] = 1 - usual[t] / d[t], series by series. So a change
    has the precision P * (w w') + diag(sd^-2), where the product is by element.
    """
    (count, dates), processes = cycle.errors.shape, len(cycle.inverse_sd)
    design = np.empty((count, dates))
    for i in range(count):
        for t in range(dates):
            design[i, t] = 1 - scaling.usual[i % processes, t] * cycle.inverse_sd[i % processes, t]
    weighted = cycle.precision @ scaled(cycle, cycle.errors)
    curvature, linear = design @ design.T, np.empty(count)
    for i in range(count):
        for j in range(count):
            curvature[i, j] *= cycle.precision[i, j]
        curvature[i, i] += sd[i] ** -2.0
        linear[i] = design[i] @ weighted[i] - scaling.skew[i] / sd[i] ** 2
    for i, step in enumerate(gaussian_from_precision(curvature, linear, noise)):
        scaling.skew[i] += step
