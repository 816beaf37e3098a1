"""Running the sampler that the user chose."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.inference.chains import Samples, Schedule, run_directly
from fancast.inference.editing.plan import Edits
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.editing import added_variables, require_in_ranges, with_fixed
from fancast.models.contract.gibbs import GibbsSampled, require_gibbs


class Run(NamedTuple):
    """The checked arguments of `Model.fit`."""

    sampler: str
    schedule: Schedule
    seed: int | None
    cores: int
    progress: bool
    start_method: str | None


class Condensable(GibbsSampled):
    """A family whose fits can compute the bulk of a draw again from a small part of it."""

    @abstractmethod
    def condensed(self) -> BoundModel:
        """This bound model or, if its draws are large, a `bulky` one whose `dims` are that part."""


def _in_single_precision(bound: BoundModel) -> bool:
    return bound.bulky and not isinstance(bound, Condensable)


def sample(bound: BoundModel, run: Run) -> Samples:
    """Sample the model as it is."""
    samples = _sample(bound, run)
    for name, values in samples.posterior.items():
        if np.isnan(values[:, -1]).any():  # a chain that has met a NaN keeps it
            raise InputError(
                f"The sampler broke down, and has no value for {name!r}. A variance has probably "
                "fallen to zero: look for a column that stands still, or that others determine."
            )
    return samples


def _sample(bound: BoundModel, run: Run) -> Samples:
    if run.sampler == "nuts":
        from fancast.inference.bridge.step import run_nuts
        from fancast.inference.bridge.surgery import own_graph

        return run_nuts(own_graph(bound), list(bound.dims), *run[1:-1], bound.initial_values())
    assert isinstance(bound, GibbsSampled)
    if bound.bulky:
        shared = (run.cores, run.progress) if run.sampler == "compiled" else (1, False)
        single = _in_single_precision(bound)
        return run_directly(bound, run.schedule, run.seed, *shared, single=single)
    if run.sampler == "direct":
        return run_directly(bound, run.schedule, run.seed)
    from fancast.inference.bridge.step import run_compiled
    from fancast.inference.bridge.surgery import own_graph

    return run_compiled(own_graph(bound), bound, *run[1:])


def sample_edited(
    bound: BoundModel, run: Run, graph: Graph, edits: Edits
) -> tuple[Samples, xr.Dataset]:
    """Sample an edited graph. The dataset has the variables that the model lacks."""
    from fancast.inference.bridge.mixed import edited_sampler
    from fancast.inference.bridge.step import run_edited, run_nuts

    names = [*bound.dims, *edits.kept]
    if run.sampler == "nuts":
        initial = {k: v for k, v in bound.initial_values().items() if k not in edits.replaced}
        samples = run_nuts(graph, names, *run[1:-1], initial)
    else:
        if run.sampler == "direct":
            run = run._replace(cores=1, progress=False, start_method=None)
        sampler = edited_sampler(require_gibbs(bound, "An edited graph"), graph, edits)
        samples = run_edited(graph, sampler, names, *run[1:])
    samples = with_fixed(samples, bound, graph)
    require_in_ranges(samples, bound, edits.replaced)
    return samples, added_variables(samples, graph, edits.kept)


def require_room(
    bound: BoundModel, sampler: str, counts: dict[str, Any], edited: bool = False
) -> None:
    """PyMC may copy once the draws that it records, and nutpie holds the warm-up too."""
    schedule = Schedule(**counts)
    each = sum(
        np.prod([len(bound.coords[name]) for name in dims], dtype=float)
        for dims in bound.dims.values()
    )
    made = schedule.draws * (schedule.thin if sampler == "nuts" else 1)
    copied = sampler == "nuts" or (edited and sampler == "compiled")
    held = made * (1 + copied) + schedule.tune * (sampler == "nuts")
    if bound.bulky and sampler != "nuts":
        held, each = schedule.draws, each / (1 + _in_single_precision(bound))
    require_memory(
        each * held * schedule.chains,
        f"This fit, with {each:,.0f} numbers in each draw,",
        "Use fewer draws (and a larger thin=), chains, variables or lags.",
    )
