"""What a compiled sampler offers, and a loop that runs it with no PyMC."""

import os
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event, Lock
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import scipy.linalg  # noqa: F401 (loads the BLAS that numba calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from fancast.compiling.kernels import Array
from fancast.inference.interrupts import heed_interrupt, safely_interrupted
from fancast.inference.progress import progress_bar

#: The mark of draws that lack some of their graph's random variables: see `bridge.guard`.
NAMED_ONLY = "named_quantities_only__"
#: A chain's draws are made in this many batches at most, and so is a warm-up in `pm.sample`.
BATCHES = 50


class Sampler(Protocol):
    """A Markov kernel for one model and data set. It must pickle, and hold no state of a chain.

    One whose sweeps cost little more than a call from Python may also have a method
    ``batch(rng, state, most, thin)``, which does what `next_draws` does for 1 to `most` draws, or
    declines and returns None. One that does hold part of its current chain's state has that as an
    attribute ``memory``, which can be read and set.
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

    @property
    def sweeps(self) -> int:
        """Of all the chains."""
        return self.chains * (self.tune + self.draws * self.thin)


class Samples(NamedTuple):
    """Arrays by name, each starting with the dimensions (chain, draw)."""

    posterior: dict[str, Array]
    statistics: dict[str, Array]


@dataclass
class Checkpoint:
    """All that a chain needs to go on as if it had never stopped. It pickles."""

    state: Any
    generator: Mapping[str, Any]
    memory: Any  #: see `Sampler`

    @classmethod
    def of(cls, sampler: Sampler, rng: np.random.Generator, state: Any) -> Self:
        """Where a chain is now."""
        return cls(state, rng.bit_generator.state, getattr(sampler, "memory", None))


#: A run resumes from these, and leaves its own. PyMC does not tell a step which chain it has, so
#: the key is the first state of the chain's generator, and each run must have the same seed.
type Checkpoints = dict[str, Checkpoint]


def start_or_resume(
    sampler: Any, rng: np.random.Generator, tune: int, checkpoints: Checkpoints | None
) -> tuple[str, Any]:
    """The key and the state of the chain whose new generator is `rng`."""
    key = str(rng.bit_generator.state)
    if not checkpoints or key not in checkpoints:
        return key, sampler.start(rng, tune)
    checkpoint = checkpoints[key]
    rng.bit_generator.state = checkpoint.generator
    if checkpoint.memory is not None:
        sampler.memory = checkpoint.memory
    return key, checkpoint.state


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


class _OneThread:
    """BLAS's limit is the whole process's, so the first thread in sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.holders = Lock(), 0
        self.blas = ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self.lock:
            if not self.holders:
                self.limit = self.blas.limit(limits=1)
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            if not self.holders:
                self.limit.restore_original_limits()


ONE_THREAD = _OneThread()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The context in which kernels run: `safely_interrupted`, and with one thread for BLAS.

    On small matrices, more threads make it slower.
    """
    with safely_interrupted(), ONE_THREAD:
        yield


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def advance(sampler: Sampler, rng: np.random.Generator, state: Any, sweeps: int) -> dict[str, Any]:
    """Run `sweeps` sweeps. Statistics are averaged, and ``diverging`` is true if any diverged."""
    results = []
    for _ in range(sweeps):
        results.append(sampler.sweep(rng, state))
        heed_interrupt()
    means: dict[str, Any] = {
        name: sum(result[name] for result in results) / sweeps for name in results[0]
    }
    if "diverging" in means:
        means["diverging"] = means["diverging"] > 0
    return means


def batches(count: int, most: int) -> list[int]:
    """Split `count` into nearly equal parts, of which there are at most `most`."""
    return [(count + at) // min(count, most) for at in range(min(count, most))]


def next_draws(
    sampler: Sampler, rng: np.random.Generator, state: Any, count: int, thin: int
) -> Samples:
    """Run one chain on for `count` draws. Here the arrays start with the draw."""
    batch, samples, done = getattr(sampler, "batch", None), Samples({}, {}), 0
    while done < count:
        if not (draws := batch and batch(rng, state, count - done, thin)):
            statistics = advance(sampler, rng, state, thin)
            parts = sampler.draw(state), statistics
            draws = [{name: np.asarray(x)[None] for name, x in part.items()} for part in parts]
        heed_interrupt()
        for part, values in zip(samples, draws, strict=True):
            for name, value in values.items():
                if not done:
                    part[name] = np.empty((count, *value.shape[1:]), value.dtype)
                part[name][done : done + len(value)] = value
        done += len(next(iter(draws[0].values())))
    return samples


class Store:
    """Gathers each chain's `next_draws`. With `single`, it keeps them in single precision."""

    def __init__(self, schedule: Schedule, single: bool = False) -> None:
        self.samples, self.shape = Samples({}, {}), (schedule.chains, schedule.draws)
        self.kinds, self.held = (np.float32 if single else None, None), [0] * schedule.chains

    def add(self, chain: int, draws: Samples) -> None:
        """Append draws to a chain."""
        count = len(next(iter(draws.posterior.values())))
        for store, values, kind in zip(self.samples, draws, self.kinds, strict=True):
            for name, value in values.items():
                if name not in store:  # another thread may get there first
                    empty = np.empty(self.shape + value.shape[1:], kind or value.dtype)
                    store.setdefault(name, empty)
                store[name][chain, self.held[chain] : self.held[chain] + count] = value
        self.held[chain] += count


def run_directly(
    sampler: Sampler,
    schedule: Schedule,
    seed: int | None,
    threads: int = 1,
    progress: bool = False,
    single: bool = False,
    checkpoints: Checkpoints | None = None,
) -> Samples:
    """Run the chains in this process. No graph is built or compiled.

    Kernels release the interpreter's lock, so `threads` help where each call is long. With
    `single`, draws are stored in single precision.
    """
    store, stop = Store(schedule, single), Event()
    # Where draws are large or slow, one at a time bounds both memory and the wait for a stop.
    most = schedule.draws if single or threads > 1 or progress else BATCHES

    def run(chain: int, rng: np.random.Generator) -> None:
        key, state = start_or_resume(sampler, rng, schedule.tune, checkpoints)
        for _ in range(schedule.tune):
            if stop.is_set():
                return
            sampler.sweep(rng, state)
            heed_interrupt()
            count_sweeps(1)
        for count in batches(schedule.draws, most):
            if stop.is_set():
                return
            store.add(chain, next_draws(sampler, rng, state, count, schedule.thin))
            count_sweeps(count * schedule.thin)
        if checkpoints is not None:
            checkpoints[key] = Checkpoint.of(sampler, rng, state)

    chains = enumerate(np.random.default_rng(seed).spawn(schedule.chains))
    bar = progress_bar("Sampling", schedule.sweeps, progress)
    with single_threaded(), bar as count_sweeps, ThreadPoolExecutor(threads) as pool:
        try:
            if threads == 1:
                for chain in chains:
                    run(*chain)
            else:
                for job in as_completed([pool.submit(run, *chain) for chain in chains]):
                    job.result()
        finally:
            stop.set()  # after an error or an interrupt, the other chains end too
    return store.samples
