"""What a compiled sampler offers, and a loop that runs it with no PyMC."""

import os
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from functools import cache, partial
from threading import Event
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg  # noqa: F401 (loads the BLAS that numba calls, so that it can be limited)
from rich.console import Console
from rich.progress import Progress
from threadpoolctl import ThreadpoolController

from fancast.inference.compiled import Array

#: The mark of draws that lack some of their graph's random variables: see `bridge.guard`.
NAMED_ONLY = "named_quantities_only"


class Sampler(Protocol):
    """A Markov kernel for one model and data set. It must pickle, and hold no state of a chain.

    One whose sweeps cost little more than a call from Python may also have a method
    ``batch(rng, state, most, thin)``, which does what `_one_draw` does for 1 to `most` draws.
    """

    def start(self, rng: np.random.Generator, tune: int) -> Any:
        """A dispersed starting state for a chain whose first `tune` sweeps may adapt."""

    def sweep(self, rng: np.random.Generator, state: Any) -> Mapping[str, float]:
        """Update `state` in place. Returns statistics, under the same names every time."""

    def draw(self, state: Any) -> Mapping[str, Array]:
        """The state as the posterior's named variables."""

    def point(self, state: Any) -> Mapping[str, Array]:
        """The state as the graph's value variables, by name, transforms applied."""


class Schedule(NamedTuple):
    """How long to run. `tune` counts sweeps; a kept draw is `thin` sweeps."""

    draws: int
    tune: int
    chains: int
    thin: int


class Samples(NamedTuple):
    """Arrays by name, each starting with the dimensions (chain, draw)."""

    posterior: dict[str, Array]
    statistics: dict[str, Array]


def read_samples(idata: Any, names: Collection[str]) -> Samples:
    """Those of `names` that ArviZ data have in their posterior, and their samplers' statistics."""
    posterior, statistics = idata["posterior"], {}
    for name, values in idata["sample_stats"].data_vars.items() if "sample_stats" in idata else ():
        if name == "diverging":  # several steps may report it
            statistics[name] = values.values.reshape(*values.shape[:2], -1).any(axis=-1)
        elif values.ndim == 2 and values.dtype.kind in "biuf":
            statistics[name] = values.values
    return Samples(
        {name: posterior[name].values for name in names if name in posterior}, statistics
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> Any:
    """A context in which BLAS uses one thread: on small matrices, more make it slower."""
    return _thread_pools().limit(limits=1)


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def advance(sampler: Sampler, rng: np.random.Generator, state: Any, sweeps: int) -> dict[str, Any]:
    """Run `sweeps` sweeps. Statistics are averaged, and ``diverging`` is true if any diverged."""
    results = [sampler.sweep(rng, state) for _ in range(sweeps)]
    means: dict[str, Any] = {
        name: sum(result[name] for result in results) / sweeps for name in results[0]
    }
    if "diverging" in means:
        means["diverging"] = means["diverging"] > 0
    return means


def _one_draw(
    sampler: Sampler, rng: np.random.Generator, state: Any, _: int, thin: int
) -> list[dict[str, Array]]:
    """The next draw and its statistics, as arrays that start with the dimension (draw,)."""
    statistics = advance(sampler, rng, state, thin)
    parts = sampler.draw(state), statistics
    return [{name: np.asarray(value)[None] for name, value in part.items()} for part in parts]


def run_directly(
    sampler: Sampler,
    schedule: Schedule,
    seed: int | None,
    threads: int = 1,
    progress: bool = False,
    single: bool = False,
) -> Samples:
    """Run the chains in this process. No graph is built or compiled.

    Kernels release the interpreter's lock, so `threads` help where each call is long. With
    `single`, draws are stored in single precision.
    """
    samples, stop = Samples({}, {}), Event()
    bar = Progress(console=Console(stderr=True), disable=not progress)
    each = schedule.tune + schedule.draws * schedule.thin
    task = bar.add_task("Sampling", total=schedule.chains * each)
    batch = getattr(sampler, "batch", None) or partial(_one_draw, sampler)

    def run(chain: int, rng: np.random.Generator) -> None:
        state, draw = sampler.start(rng, schedule.tune), -schedule.tune
        while draw < schedule.draws and not stop.is_set():
            if draw < 0:
                sampler.sweep(rng, state)
                count = 1
            else:
                parts = batch(rng, state, schedule.draws - draw, schedule.thin)
                for store, values in zip(samples, parts, strict=True):
                    for name, value in values.items():
                        if name not in store:
                            kind = np.float32 if single and store is samples.posterior else None
                            shape = (schedule.chains, schedule.draws, *value.shape[1:])
                            store.setdefault(name, np.empty(shape, kind or value.dtype))
                        count = len(value)
                        store[name][chain, draw : draw + count] = value
            if progress:
                bar.advance(task, 1 if draw < 0 else count * schedule.thin)
            draw += count

    chains = enumerate(np.random.default_rng(seed).spawn(schedule.chains))
    with single_threaded(), bar if progress else nullcontext(), ThreadPoolExecutor(threads) as pool:
        try:
            if threads == 1:
                for chain in chains:
                    run(*chain)
            else:
                for job in as_completed([pool.submit(run, *chain) for chain in chains]):
                    job.result()
        finally:
            stop.set()  # after an error or an interrupt, the other chains end too
    return samples
