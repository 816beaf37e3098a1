"""Running the sampler that the user chose."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fancast.data.memory import require_memory
from fancast.errors import InputError, require_finite
from fancast.inference.chains import Samples, Schedule, run_directly
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.editing import Edited, added_variables, require_in_ranges, with_fixed
from fancast.models.contract.gibbs import GibbsSampled, require_gibbs


class Run(NamedTuple):
    """The checked arguments of `Model.fit`."""

    sampler: str
    schedule: Schedule
    seed: int | None
    cores: int
    progress: bool
    start_method: str | None
    target_accept: float | None = None


def require_target_accept(value: object) -> float | None:
    """Return None, or a rate between 0 and 1."""
    if value is not None and not 0 < require_finite("target_accept", value) < 1:
        raise InputError(f"target_accept must be between 0 and 1, such as 0.95, not {value!r}.")
    return None if value is None else require_finite("target_accept", value)


class Condensable(GibbsSampled):
    """A family whose fits can compute the bulk of a draw again from a small part of it."""

    @abstractmethod
    def condensed(self) -> BoundModel:
        """This bound model or, if its draws are large, a `bulky` one whose `dims` are that part."""


def _in_single_precision(bound: BoundModel) -> bool:
    return bound.bulky and not isinstance(bound, Condensable)


def sample(bound: BoundModel, run: Run, edited: Edited | None) -> tuple[Samples, xr.Dataset | None]:
    """Sample the model or its `edited` graph. The dataset has any added variables."""
    if edited:
        return _sample_edited(bound, run, edited)
    samples = _sample(bound, run)
    for name, values in samples.posterior.items():
        if np.isnan(values[:, -1]).any():  # a chain that has met a NaN keeps it
            raise InputError(
                f"The sampler broke down, and has no value for {name!r}. A variance has probably "
                "fallen to zero: look for a column that stands still, or that others determine."
            )
    return samples, None


def _by_nuts(graph: Graph, names: list[str], run: Run, initial: Mapping[str, Any]) -> Samples:
    from fancast.inference.bridge.step import run_nuts

    options = run.schedule, run.seed, run.cores, run.progress
    return run_nuts(graph, names, *options, initial, run.target_accept)


def _sample(bound: BoundModel, run: Run) -> Samples:
    if run.sampler == "nuts":
        from fancast.inference.bridge.surgery import own_graph

        return _by_nuts(own_graph(bound), list(bound.dims), run, bound.initial_values())
    assert isinstance(bound, GibbsSampled)
    if bound.bulky:
        shared = (run.cores, run.progress) if run.sampler == "compiled" else (1, False)
        single = _in_single_precision(bound)
        return run_directly(bound, run.schedule, run.seed, *shared, single=single)
    if run.sampler == "direct":
        return run_directly(bound, run.schedule, run.seed)
    from fancast.inference.bridge.step import run_compiled
    from fancast.inference.bridge.surgery import own_graph

    return run_compiled(own_graph(bound), bound, *run[1:-1])


def _sample_edited(bound: BoundModel, run: Run, edited: Edited) -> tuple[Samples, xr.Dataset]:
    from fancast.inference.bridge.mixed import edited_sampler
    from fancast.inference.bridge.step import run_edited

    graph, edits = edited
    names = [*bound.dims, *edits.kept]
    if run.sampler == "nuts":
        initial = {k: v for k, v in bound.initial_values().items() if k not in edits.replaced}
        samples = _by_nuts(graph, names, run, initial)
    else:
        if run.sampler == "direct":
            run = run._replace(cores=1, progress=False, start_method=None)
        sampler = edited_sampler(
            require_gibbs(bound, "An edited graph"), graph, edits, run.target_accept
        )
        samples = run_edited(graph, sampler, names, *run[1:-1])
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
