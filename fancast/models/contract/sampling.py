"""Running the sampler that the user chose."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fancast.data.memory import require_memory
from fancast.errors import InputError, require_finite
from fancast.inference.chains import Checkpoints, Sampler, Samples, Schedule, run_directly
from fancast.models.contract.bound import BoundModel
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


class Chains:
    """The chains of a model or its `edited` graph. If `resumable`, they can run on."""

    def __init__(
        self, bound: BoundModel, run: Run, edited: Edited | None, resumable: bool = False
    ) -> None:
        if run.seed is None:
            run = run._replace(seed=int(np.random.default_rng().integers(2**63)))
        if run.sampler == "direct":
            run = run._replace(cores=1, progress=False, start_method=None)
        self.bound, self.run, self.edited = bound, run, edited
        self.names = [*bound.dims, *(edited.edits.kept if edited else ())]
        self.checkpoints: Checkpoints | None = {} if resumable else None
        self.schedule = run.schedule  #: of all that has run so far
        self.held = self._sample(run)

    def has_room(self, draws: int, thin: int) -> bool:
        """Whether there is the memory to `lengthen` them so."""
        counts = self.schedule._replace(draws=2 * draws, thin=thin)._asdict()
        try:
            require_room(self.bound, self.run.sampler, counts, bool(self.edited))
        except InputError:
            return False
        return True

    def lengthen(self, draws: int, thin: int) -> None:
        """Run on until there are `draws`, `thin` sweeps apart, thinning those held to match.

        nutpie cannot resume, so each of its chains is followed by a new one, after a new warm-up.
        """
        run, count = self.run, self.schedule.draws
        kept = count * self.schedule.thin // thin
        more = self.schedule._replace(draws=draws - kept, thin=thin)
        if run.sampler == "nuts":
            seed = np.random.SeedSequence([run.seed or 0, draws, thin]).generate_state(1)[0]
            added = self._sample(run._replace(schedule=more, seed=int(seed)))
        else:
            added = self._sample(run._replace(schedule=more._replace(tune=0)))
        edges = np.linspace(0, count, kept + 1).round().astype(int)
        for held, new in zip(self.held, added, strict=True):
            for name, values in held.items():
                if name == "diverging" and run.sampler != "nuts":  # in any sweep since the last
                    old = np.logical_or.reduceat(values, edges[:-1], axis=1)
                else:
                    old = values.take(edges[1:] - 1, axis=1)
                held[name] = np.concatenate([old, new.pop(name)], axis=1)
        self.schedule = more._replace(draws=draws)

    def result(self) -> tuple[Samples, xr.Dataset | None]:
        """The draws so far, and those of any added variables."""
        if self.edited:
            graph, edits = self.edited
            samples = with_fixed(self.held, self.bound, graph)
            require_in_ranges(samples, self.bound, edits.replaced)
            return samples, added_variables(samples, graph, edits.kept)
        for name, values in self.held.posterior.items():
            if np.isnan(values[:, -1]).any():  # a chain that has met a NaN keeps it
                raise InputError(
                    f"The sampler broke down, and has no value for {name!r}. A variance has "
                    "probably fallen to zero: look for a column that stands still, or that others "
                    "determine."
                )
        return self.held, None

    @cached_property
    def _sampler(self) -> Sampler:
        bound = require_gibbs(self.bound, "An edited graph")
        if not self.edited:
            return bound
        from fancast.inference.bridge.mixed import edited_sampler

        return edited_sampler(bound, *self.edited, self.run.target_accept)

    def _sample(self, run: Run) -> Samples:
        bound, edited, checkpoints = self.bound, self.edited, self.checkpoints
        options = run.schedule, run.seed, run.cores, run.progress
        if not edited and run.sampler != "nuts" and (bound.bulky or run.sampler == "direct"):
            return run_directly(self._sampler, *options, _in_single_precision(bound), checkpoints)
        from fancast.inference.bridge.step import run_compiled, run_edited, run_nuts
        from fancast.inference.bridge.surgery import own_graph

        graph = edited.graph if edited else own_graph(bound)
        if run.sampler == "nuts":
            replaced = edited.edits.replaced if edited else ()
            initial = {k: v for k, v in bound.initial_values().items() if k not in replaced}
            return run_nuts(graph, self.names, *options, initial, run.target_accept)
        sampler, method = self._sampler, run.start_method
        if edited:
            return run_edited(graph, sampler, self.names, *options, method, checkpoints=checkpoints)
        return run_compiled(graph, sampler, *options, method, checkpoints=checkpoints)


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
