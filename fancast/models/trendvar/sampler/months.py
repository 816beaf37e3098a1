"""The months of a quarterly series, which move only in ways that keep its published values."""

from fancast.inference.compiled import Array, kernel
from fancast.inference.states.constrained import Basis, Constrained, constrain, draw_change
from fancast.models.trendvar.sampler.cycle import Cycle, footprint, quadratic, shift, unit


@kernel
def conditional(cycle: Cycle, i: int, basis: Basis) -> tuple[Constrained, Array]:
    """The likelihood of what is taken from series i's cycle, and its pull."""
    band, pull = quadratic(cycle, footprint(cycle, unit(len(cycle.errors), i)))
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
    shift(cycle, footprint(cycle, unit(len(values), i)), change)


@kernel
def draw_months(cycle: Cycle, i: int, basis: Basis, values: Array, noise: Array) -> None:
    """`redraw`, given everything else."""
    form, pull = conditional(cycle, i, basis)
    redraw(cycle, i, form, pull, values, noise)
