"""Sampling a graph through `pm.sample`: with a compiled sampler as its step, or with plain NUTS."""

import multiprocessing
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep, StepMethodState

from fancast.inference.chains import (
    Sampler,
    Samples,
    Schedule,
    advance,
    read_samples,
    single_threaded,
)
from fancast.inference.compiled import Array

#: Warm-up sweeps are handed to PyMC in this many batches at most, since it records every step.
TUNING_STEPS = 50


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
        **_: Any,
    ) -> None:
        self.vars, self.sampler, self.schedule = list(vars), sampler, schedule
        self.rng, self.tune = np.random.default_rng(0), True
        # One trial sweep compiles the kernels here, once, rather than in every worker.
        state = sampler.start(self.rng, 0)
        statistics = advance(sampler, self.rng, state, 1)
        self.names = {variable.name: variable.dtype for variable in model.value_vars}
        if unmatched := set(self.names) ^ set(sampler.point(state)):
            raise ValueError(f"The graph and the compiled step differ in {sorted(unmatched)}.")
        types = {name: type(value) for name, value in statistics.items()}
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
            "names",
            "rng",
            "tune",
            "stats_dtypes",
            "stats_dtypes_shapes",
        )
        return {name: getattr(self, name) for name in kept}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain from its own generator."""
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.state = self.sampler.start(self.rng, self.schedule.tune)
        self.batches = [(self.schedule.tune + at) // tune for at in range(tune)]

    def step(self, point: Mapping[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        """Advance the chain by one batch of warm-up or one kept draw."""
        sweeps = self.batches.pop() if self.batches else self.schedule.thin
        statistics = advance(self.sampler, self.rng, self.state, sweeps)
        values = self.sampler.point(self.state)
        return {name: np.array(values[name], kind) for name, kind in self.names.items()}, [
            statistics
        ]


def _sample(
    graph: pm.Model,
    names: Sequence[str],
    schedule: Schedule,
    seed: int | None,
    cores: int,
    progress: bool,
    **options: Any,
) -> Samples:
    idata = pm.sample(
        model=graph,
        draws=schedule.draws,
        tune=schedule.tune,
        chains=schedule.chains,
        cores=cores,
        blas_cores=cores,
        random_seed=seed,
        var_names=[name for name in names if graph[name] in graph.unobserved_RVs],
        progressbar=progress,
        quiet=not progress,
        compute_convergence_checks=False,
        **options,
    )
    return read_samples(idata, names)


def run_compiled(
    graph: pm.Model,
    sampler: Sampler,
    names: Sequence[str],
    schedule: Schedule,
    seed: int | None,
    cores: int,
    progress: bool,
    start_method: str | None,
    interpret: bool = True,
) -> Samples:
    """Sample `graph` with `sampler` as its step, keeping the variables in `names`.

    The graph only turns each point into those variables. Interpreting it takes about a millisecond
    a draw, which is usually less than compiling it would.
    """
    if multiprocessing.current_process().daemon:  # such a process may have no children
        cores = 1
    mode = "FAST_COMPILE" if interpret else pytensor.config.mode
    with single_threaded(), pytensor.config.change_flags(mode=mode):
        step = CompiledStep(graph.value_vars, sampler=sampler, schedule=schedule, model=graph)
        batched = schedule._replace(tune=min(schedule.tune, TUNING_STEPS))
        return _sample(graph, names, batched, seed, cores, progress, step=step, mp_ctx=start_method)


def run_nuts(
    graph: pm.Model,
    names: Sequence[str],
    schedule: Schedule,
    seed: int | None,
    cores: int,
    progress: bool,
    initial: Mapping[str, Array],
) -> Samples:
    """Sample `graph` with nutpie. Variables in `initial` start there; the rest are jittered."""
    jittered = {variable for variable in graph.free_RVs if variable.name not in initial}
    with single_threaded():
        samples = _sample(
            graph,
            names,
            schedule._replace(draws=schedule.draws * schedule.thin),
            seed,
            cores,
            progress,
            nuts_sampler="nutpie",
            initvals=dict(initial),
            compile_kwargs={"jitter_rvs": jittered},
        )
    kept = slice(None, None, schedule.thin)
    return Samples(*({name: part[name][:, kept].copy() for name in part} for part in samples))
