"""A backtest on a Dask cluster of local processes, one of which is killed, and on 100 on paper.

python -m benchmarks.cluster [--origins 16]
"""

import argparse
import heapq
import os
import pickle
import signal
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import fancast as fc
from fancast.evaluation.backtesting.score_tables import ScoreTables
from fancast.evaluation.backtesting.workers import QUEUED_PER_WORKER, Workers

MODELS = ["UC-MA", "AR(2)-MA", "AR(1)-MA-NoSV"]
TABLES = ["scores", "joint", "weights"]
MANY = 100


def backtest(origins: int, draws: int, client: Client | None = None) -> fc.Record:
    entries = {name: fc.preset(name)._as_given() for name in MODELS} | {
        "Pool": fc.Pool(MODELS, "optimal")
    }
    data = fc.datasets.us_macro().loc[:"2015Q4", "inflation"]
    options = {"draws": draws, "tune": 100, "workers": 1, "executor": client, "progress": False}
    with warnings.catch_warnings(action="ignore", category=fc.FancastWarning):
        return fc.backtest(entries, data, data.index[-1 - origins], [1, 4, 8], 1, **options)


def warm_up() -> None:
    """Import, and load the compiled code."""
    backtest(1, 20)


@dataclass
class Run:
    """One backtest, with what this process spent on it and the size of what it sent and got."""

    wall: float = 0.0
    cpu: Counter[str] = field(default_factory=Counter)
    sizes: list[tuple[int, int]] = field(default_factory=list)
    record: Any = None

    def timing(self, owner: type, method: str, label: str) -> Any:
        """A context in which a method's CPU time counts under `label`."""
        work = getattr(owner, method)

        def timed(*arguments: Any) -> Any:
            start, result = time.thread_time(), work(*arguments)
            self.cpu[label] += time.thread_time() - start
            return result

        return patch.object(owner, method, timed)


def idle_share() -> float:
    """The share of a core that Dask's monitors take in this process, whatever the work."""
    start = time.process_time()
    time.sleep(2)
    return (time.process_time() - start) / 2


def measure(
    options: argparse.Namespace, client: Client | None, midway: Callable[[], None] = lambda: None
) -> Run:
    run, finish, idle = Run(), Workers._finish, idle_share() if client else 0.0

    def finished(team: Workers, job: Any, future: Any) -> None:
        finish(team, job, future)
        run.sizes.append((len(job.payload), len(pickle.dumps(job.outcome))))
        if len(run.sizes) == options.origins * len(MODELS) // 2:
            midway()

    with ExitStack() as stack:
        stack.enter_context(patch.object(Workers, "_finish", finished))
        stack.enter_context(run.timing(Workers, "_start", "pickling and submitting"))
        stack.enter_context(run.timing(ScoreTables, "add", "scoring"))
        stack.enter_context(run.timing(ScoreTables, "_pool", "pools"))
        wall, process, thread = time.perf_counter(), time.process_time(), time.thread_time()
        run.record = backtest(options.origins, options.draws, client)
        run.wall, thread = time.perf_counter() - wall, time.thread_time() - thread
        others = time.process_time() - process - thread
    run.cpu["scoring"] -= run.cpu["pools"]
    run.cpu["checking, cutting data and collecting"] = thread - run.cpu.total()
    run.cpu["Dask's scheduler and client"] = max(0.0, others - idle * run.wall)
    return run


@contextmanager
def cluster(workers: int) -> Iterator[Client]:
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **local
        ) as started,
        Client(started) as client,
    ):
        client.run(warm_up)
        yield client


def simulated(seconds: np.ndarray, serial: float, workers: int) -> float:
    """The time for these refits, if one process then takes `serial` seconds over each, in order.

    Each goes to the first free worker, once there is room for it in the backtest's queue.
    """
    free, done, room = [0.0] * workers, [0.0], QUEUED_PER_WORKER * workers
    for at, each in enumerate(seconds):
        ready = max(heapq.heappop(free), done[max(0, at + 1 - room)]) + each
        heapq.heappush(free, ready)
        done.append(max(done[-1], ready) + serial)
    return done[-1]


def estimates(seconds: np.ndarray, serial: float) -> pd.DataFrame:
    """Speed-ups on `MANY` workers, for these refits and for more or slower ones like them."""
    rows = {}
    for count, slower in [(len(seconds), 1), (2000, 1), (200, 30), (2000, 30)]:
        each = slower * np.resize(seconds, count)
        alone = each.sum() + count * serial
        rows[f"{count:,} refits of {each.mean():.2g} s"] = {
            "Amdahl": alone / (count * serial + each.sum() / MANY),
            "longest refit's limit": alone / each.max(),
            "simulated": alone / simulated(each, serial, MANY),
            "seconds": simulated(each, serial, MANY),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--origins", type=int, default=16)
    parser.add_argument("--draws", type=int, default=500, help="in each of two chains")
    options = parser.parse_args()
    warm_up()
    runs = {"in this process": (alone := measure(options, None))}
    with cluster(1) as client:
        runs["1 worker"] = measure(options, client)
    with cluster(2) as client:
        runs["2 workers"] = both = measure(options, client)
        victim = min(client.run(os.getpid).values())  # Dask starts another in its place
        runs["2 workers, one killed midway"] = measure(
            options, client, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        )
        if victim in client.run(os.getpid, on_error="ignore").values():
            raise RuntimeError("The worker was not killed.")
    for name, run in runs.items():
        for table in TABLES:
            ours, expected = getattr(run.record, table), getattr(alone.record, table)
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)
        print(f"{name}: {run.wall:.1f} s, a speed-up of {alone.wall / run.wall:.2f}")
    print(f"All {len(alone.record.scores)} rows of scores are identical in every run.")

    seconds = alone.record.fits.sort_values("origin", kind="stable")["seconds"].to_numpy()
    serial, (task, result) = both.cpu.total() / len(seconds), np.mean(both.sizes, axis=0) / 1e3
    print(
        f"\n{len(seconds)} refits of {seconds.min():.2f} to {seconds.max():.2f} CPU s, with a mean "
        f"of {seconds.mean():.2f}. A task is {task:.0f} kB and a result {result:.0f} kB."
    )
    print(f"The serial part, on 2 workers, is {1e3 * serial:.1f} ms a refit:")
    for label, spent in both.cpu.most_common():
        print(f"  {1e3 * spent / len(seconds):5.1f} {label}")
    print(f"For 2 workers the simulation gives {simulated(seconds, serial, 2):.1f} s.")
    print(f"\nSpeed-up on {MANY} workers, on paper", estimates(seconds, serial).round(1), sep="\n")


if __name__ == "__main__":
    main()
