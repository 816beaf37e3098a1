"""What `python -m benchmarks` measures of each case."""

import logging
import multiprocessing
import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import fancast as fc
from benchmarks.cases import CASES, Rate, rate, simulated
from benchmarks.measure import cpu_seconds
from fancast.data.frames import dated_frame

DATES, SWEEPS = 160, 200


def apart[T](work: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _quiet) as pool:
        return pool.submit(work, *arguments).result()


def _quiet() -> None:
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")


def rates(name: str, peer: str | None, folder: Path, seeds: int) -> list[Rate]:
    case = CASES[name]
    measure = case.peers[peer] if peer else rate
    return [measure(case.model, case.read(folder), seed) for seed in range(1, seeds + 1)]


def peak_megabytes(name: str, folder: Path) -> float:
    """Of a process that makes a default fit, its chains one after another, and a forecast."""
    case = CASES[name]
    case.model.fit(case.read(folder), seed=1, progress=False, cores=1).forecast(12, seed=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def growth(name: str) -> dict[str, float]:
    """The CPU time of a tuned sweep on simulated data, and its multiple on larger data."""
    model = CASES[name].grown or CASES[name].model

    def cost(dates: int, count: int) -> float:
        data = dated_frame(simulated(dates, count, isinstance(model, fc.VECM)))
        bound, rng = model._as_given().bind(data), np.random.default_rng(1)
        chain = bound.start(rng, 2 * SWEEPS)
        times = [
            cpu_seconds(lambda: [bound.sweep(rng, chain) for _ in range(SWEEPS)])[1]
            for _ in range(3)
        ]
        return times[-1] / SWEEPS

    count, training = 1 if isinstance(model, fc.MASV) else 3, getattr(model, "training", 0)
    base = cost(training + DATES, count)
    return {
        "sweep ms": 1000 * base,
        "x at 10 times the dates": cost(training + 10 * DATES, count) / base,
        "x at 7 variables": cost(training + DATES, 7) / base if count > 1 else np.nan,
    }
