"""Sampling a graph through `pm.sample`: with a compiled sampler as its step, or with plain NUTS."""

import multiprocessing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep, StepMethodState

from fancast.compiling.kernels import Array
from fancast.inference.chains import (
    BATCHES,
    Checkpoint,
    Checkpoints,
    Sampler,
    Samples,
    Schedule,
    Store,
    advance,
    batches,
    next_draws,
    read_samples,
    single_threaded,
    start_or_resume,
)
from fancast.inference.interrupts import safely_interrupted
from fancast.inference.processes import worker_context
from fancast.inference.progress import progress_bar

_MANY_DRAWS = 500


class CompiledStep(BlockedStep):
    """A PyMC step that updates every variable of a graph with a compiled `Sampler`.

    The chain's state lives in the sampler's own coordinates, so the incoming point is not read:
    `mixed.ReadingStep` does that. It refuses a graph with variables it does not know.
    """

    name = "fancast"
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        sampler: Sampler,
        schedule: Schedule,
        model: pm.Model,
        checkpoints: Checkpoints | None = None,
        **_: Any,
    ) -> None:
        self.vars, self.sampler, self.schedule = list(vars), sampler, schedule
        self.checkpoints = checkpoints
        self.rng, self.tune = np.random.default_rng(0), True
        # One trial sweep compiles the kernels here, once, rather than in every worker.
        state = sampler.start(self.rng, 0)
        statistics = advance(sampler, self.rng, state, 1)
        self.names = {variable.name: variable.dtype for variable in model.value_vars}
        if unmatched := set(self.names) ^ set(sampler.point(state)):
            raise ValueError(f"The graph and the compiled step differ in {sorted(unmatched)}.")
        types = {name: type(value) for name, value in statistics.items()}
        self._declare(types)

    def _declare(self, types: dict[str, Any]) -> None:
        if self.checkpoints is not None:  # a statistic is the only way back from a worker
            types["checkpoint"] = object
        self.stats_dtypes = [types]
        self.stats_dtypes_shapes: dict[str, Any] = {
            name: (kind, []) for name, kind in types.items()
        }

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        # Workers need no graph. An empty one keeps it out of the pickle that spawn sends them.
        return (list(self.names),), {"model": pm.Model(model=None)}

    def __getstate__(self) -> dict[str, Any]:
        kept = (
            "sampler",
            "schedule",
            "checkpoints",
            "names",
            "rng",
            "tune",
            "stats_dtypes",
            "stats_dtypes_shapes",
        )
        return {name: getattr(self, name) for name in kept}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start or resume a chain, with its own generator."""
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.key, self.state = start_or_resume(
            self.sampler, self.rng, self.schedule.tune, self.checkpoints
        )
        self.steps_left = tune + draws
        self.batches = batches(self.schedule.tune, tune) if tune else []

    @safely_interrupted()
    def step(self, point: Mapping[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        """Advance the chain by one batch of warm-up or one kept draw."""
        sweeps = self.batches.pop() if self.batches else self.schedule.thin
        statistics = advance(self.sampler, self.rng, self.state, sweeps)
        return self._point(), [statistics | self._checkpoint()]

    def _checkpoint(self) -> dict[str, Checkpoints | None]:
        self.steps_left -= 1
        if self.checkpoints is None:
            return {}
        if self.steps_left:
            return {"checkpoint": None}
        return {"checkpoint": {self.key: Checkpoint.of(self.sampler, self.rng, self.state)}}

    def _point(self) -> dict[str, Array]:
        values = self.sampler.point(self.state)
        return {name: np.array(values[name], kind) for name, kind in self.names.items()}


@dataclass
class _Batch:
    """What a `_BatchedStep` did. In warm-up there are no draws."""

    sweeps: int
    draws: Samples | None = None


class _BatchedStep(CompiledStep):
    """Each step makes a batch of draws, and hands over their named variables as its statistic.

    For the small models, PyMC takes longer to record a draw than the sampler takes to make it.
    """

    def __init__(self, vars: Sequence[Any], **options: Any) -> None:
        super().__init__(vars, **options)
        self._declare({"batch": object})

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.counts = batches(self.schedule.draws, draws)

    @safely_interrupted()
    def step(self, point: Mapping[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        if self.batches:
            batch = _Batch(self.batches.pop())
            advance(self.sampler, self.rng, self.state, batch.sweeps)
        else:
            count, thin = self.counts.pop(), self.schedule.thin
            batch = _Batch(
                count * thin, next_draws(self.sampler, self.rng, self.state, count, thin)
            )
        return self._point(), [{"batch": batch, **self._checkpoint()}]


def _sample(
    graph: pm.Model,
    names: Sequence[str],
    schedule: Schedule,
    seed: int | None,
    cores: int,
    progress: bool,
    **options: Any,
) -> Any:
    return pm.sample(
        model=graph,
        draws=schedule.draws,
        tune=schedule.tune,
        chains=schedule.chains,
        cores=cores,
        blas_cores=None,  # or PyMC would raise our limit, wherever Python does not fork
        random_seed=seed,
        var_names=[name for name in names if graph[name] in graph.unobserved_RVs],
        progressbar=progress,
        quiet=not progress,
        compute_convergence_checks=False,
        **options,
    )


def _step_through(
    graph: pm.Model,
    step: CompiledStep,
    names: Sequence[str],
    steps: int,
    record: Callable[[Any], int],
    seed: int | None,
    cores: int,
    progress: bool,
    start_method: str | None,
) -> Any:
    """Take `steps` after warm-up. `record` is given each as a PyMC `Draw`, and gives its sweeps."""
    if multiprocessing.current_process().daemon:  # such a process may have no children
        cores = 1
    counts = step.schedule._replace(draws=steps, tune=min(step.schedule.tune, BATCHES))
    left = counts.chains * (counts.tune + counts.draws)

    def callback(trace: Any, draw: Any) -> None:
        nonlocal left
        count_sweeps(record(draw))
        left -= 1
        if step.checkpoints is not None:
            step.checkpoints.update(draw.stats[0]["checkpoint"] or {})

    with progress_bar("Sampling", step.schedule.sweeps, progress) as count_sweeps:
        options = {"step": step, "callback": callback, "mp_ctx": worker_context(start_method)}
        idata = _sample(graph, names, counts, seed, cores, False, **options)
    if left:  # PyMC has caught an interrupt that came with no signal, as from a debugger
        raise KeyboardInterrupt
    return idata


def run_compiled(
    graph: pm.Model,
    sampler: Sampler,
    schedule: Schedule,
    *options: Any,
    checkpoints: Checkpoints | None = None,
) -> Samples:
    """Sample a model's own `graph` with `sampler` as its step, keeping the sampler's draws.

    The `options` are the seed, the cores, whether to show progress, and how workers start.
    """
    store = Store(schedule)

    def record(draw: Any) -> int:
        batch = draw.stats[0]["batch"]
        if batch.draws is not None:
            store.add(draw.chain, batch.draws)
            batch.draws = None  # or PyMC's trace would keep a second copy
        return batch.sweeps

    with single_threaded(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        step = _BatchedStep(
            graph.value_vars,
            sampler=sampler,
            schedule=schedule,
            model=graph,
            checkpoints=checkpoints,
        )
        traced = [graph.free_RVs[0].name]  # PyMC needs one
        _step_through(graph, step, traced, min(schedule.draws, BATCHES), record, *options)
    return store.samples


def run_edited(
    graph: pm.Model,
    sampler: Sampler,
    names: Sequence[str],
    schedule: Schedule,
    *options: Any,
    checkpoints: Checkpoints | None = None,
) -> Samples:
    """The same for an edited graph, which turns each point into the variables in `names`.

    Interpreting it takes about a millisecond a draw. The sampler compiles nearly the same function
    of the graph, so most of that is cached, and with many draws compiling is quicker.
    """
    warm_up = batches(schedule.tune, BATCHES)[::-1]

    def sweeps(draw: Any) -> int:
        return warm_up[draw.draw_idx] if draw.tuning else schedule.thin

    mode = "FAST_COMPILE" if schedule.draws < _MANY_DRAWS else pytensor.config.mode
    with single_threaded(), pytensor.config.change_flags(mode=mode):
        step = CompiledStep(
            graph.value_vars,
            sampler=sampler,
            schedule=schedule,
            model=graph,
            checkpoints=checkpoints,
        )
        idata = _step_through(graph, step, names, schedule.draws, sweeps, *options)
    return read_samples(idata, names)


def run_nuts(
    graph: pm.Model,
    names: Sequence[str],
    schedule: Schedule,
    seed: int | None,
    cores: int,
    progress: bool,
    initial: Mapping[str, Array],
    target_accept: float | None = None,
) -> Samples:
    """Sample `graph` with nutpie, or with PyMC's own steps if it has discrete unknowns.

    Variables in `initial` start there; the rest are jittered.
    """
    jittered = {variable for variable in graph.free_RVs if variable.name not in initial}
    options: dict[str, Any] = {"nuts_sampler": "nutpie", "compile_kwargs": {"jitter_rvs": jittered}}
    if graph.discrete_value_vars:
        options, cores = {"nuts_sampler": "pymc"}, 1
    if target_accept is not None:
        options["target_accept"] = target_accept
    with single_threaded():
        idata = _sample(
            graph,
            names,
            schedule._replace(draws=schedule.draws * schedule.thin),
            seed,
            cores,
            progress,
            initvals=dict(initial),
            **options,
        )
    samples, kept = read_samples(idata, names), slice(None, None, schedule.thin)
    return Samples(*({name: part[name][:, kept].copy() for name in part} for part in samples))
