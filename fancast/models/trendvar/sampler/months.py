"""The months of a quarterly series, which move only in ways that keep its published values.

For the K and pull of `cycle`, and a basis B of such moves, the months fall by B z, where::

    z ~ N((B' K B)^-1 B' pull, (B' K B)^-1)

Compare Chan, Poon and Zhu (2023). The sums for growth rates are Mariano and Murasawa's (2003).
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import gaussian_from_precision
from fancast.inference.states.constrained import Basis, Constrained, constrain, draw_change
from fancast.models.trendvar.sampler.cycle import (
    Cycle,
    error_loadings,
    quadratic,
    scores,
    shift,
    unit,
)


@kernel
def conditional(cycle: Cycle, i: int, basis: Basis) -> tuple[Constrained, Array]:
    """The likelihood of what is taken from series i's cycle, and its pull."""
    band, pull = quadratic(cycle, error_loadings(cycle, unit(len(cycle.errors), i)))
    return constrain(band, basis), pull


@kernel
def redraw(
    cycle: Cycle, i: int, form: Constrained, pull: Array, values: Array, noise: Array
) -> None:
    """Map a standard normal for each free month to all of series i's `values`, (n, p + T)."""
    change = draw_change(form, pull, noise)
    for row in range(len(change)):
        change[row] = -change[row]
        values[i, row] += change[row]
    shift(cycle, error_loadings(cycle, unit(len(values), i)), change)


@kernel
def draw_months(cycle: Cycle, i: int, basis: Basis, values: Array, noise: Array) -> None:
    """`redraw`, given everything else."""
    form, pull = conditional(cycle, i, basis)
    redraw(cycle, i, form, pull, values, noise)


@kernel
def draw_effects(
    cycle: Cycle, i: int, basis: Basis, sd: Array, values: Array, noise: Array
) -> None:
    """Map standard normals to series i's seasonal and exogenous effects, and then to its months.

    The months are integrated out of the first draw, since they would hide what the quarters leave
    open, such as a pattern within the quarter. `sd`, (m,), are of the effects' priors about 0.
    """
    (count, dates), lags, size = cycle.errors.shape, cycle.lags, len(sd)
    (form, pull), outside = conditional(cycle, i, basis), cycle.regressors[-size:]
    curvature, linear = np.empty((size, size)), outside @ scores(cycle)[i]
    pulls, alone = np.empty((size, lags + dates)), np.zeros((count, dates))
    other = Cycle(lags, cycle.coefficients, cycle.precision, cycle.inverse_sd, outside, alone)
    for a in range(size):
        for t in range(dates):
            alone[i, t] = outside[a, t]
        own, weighted = quadratic(other, error_loadings(cycle, unit(count, i)))[1], scores(other)[i]
        taken = draw_change(form, own, np.zeros(len(basis.rows)))
        for row in range(len(own)):
            pulls[a, row] = own[row]
        for b in range(a + 1):
            curvature[a, b] = curvature[b, a] = outside[b] @ weighted - pulls[b] @ taken
        curvature[a, a] += 1 / sd[a] ** 2
        linear[a] -= pull @ taken + cycle.coefficients[i, count * lags + a] / sd[a] ** 2
    step = gaussian_from_precision(curvature, linear, noise[:size])
    for a in range(size):
        cycle.coefficients[i, count * lags + a] += step[a]
        for t in range(dates):
            cycle.errors[i, t] -= step[a] * outside[a, t]
    redraw(cycle, i, form, pull - step @ pulls, values, noise[size:])
