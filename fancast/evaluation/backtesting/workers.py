"""Running refits in this process, on local processes or on a cluster, and in bounded memory."""

import functools
import io
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any

import cloudpickle

from fancast.errors import InputError, warn
from fancast.evaluation.backtesting.refit import CODE, Outcome, Refit, failure, run_refit
from fancast.evaluation.backtesting.store import Store
from fancast.inference.interrupts import safely_interrupted
from fancast.inference.processes import worker_context

QUEUED_PER_WORKER = 8
_MOST_ON_WINDOWS = 61  # processes in one pool
_PATIENCE = 1.0  # seconds between looks at whether a cluster is still there
_refitting = threading.Event()  #: set in a local worker, unless it is idle or sending a result


def _follow_parent(unwanted: Any) -> None:
    """Make a local worker end when the backtest is killed, or writes to the pipe `unwanted`."""

    def watch(parent: Any) -> None:
        multiprocessing.connection.wait([parent.sentinel, unwanted])
        while parent.is_alive() and not _refitting.wait(_PATIENCE):
            pass  # the pool would wait for ever for the rest of a result that was half sent
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


def _run_locally(payload: bytes) -> Outcome:
    _refitting.set()
    try:
        return run_refit(payload)
    finally:
        _refitting.clear()


class _Copier(cloudpickle.Pickler):
    """Also copies a script's cached functions, which cloudpickle would only name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools._lru_cache_wrapper) and value.__module__ == "__main__":
            return functools.lru_cache(**value.cache_parameters()), (value.__wrapped__,)
        return super().reducer_override(value)


def _was_dropped(future: Future[Outcome]) -> bool:
    return future.cancelled() or isinstance(future.exception(), CancelledError | BrokenExecutor)


@dataclass
class _Job:
    key: str | None = None
    payload: bytes = b""
    future: Future[Outcome] | None = None
    outcome: Outcome | None = None


class Workers:
    """Where refits run: on `executor` if there is one, or else on `count` local processes."""

    def __init__(self, executor: Any, count: int, store: Store | None) -> None:
        self.store, self.count, self.owned = store, count, executor is None
        self.executor: Executor | None = None
        self.client = executor if hasattr(executor, "get_executor") else None  # Dask's
        self.other_code = 0  #: how many refits ran on a worker whose code is not this process's
        if self.client is not None:
            self._require_cluster()
            self.count = max(count, sum(executor.nthreads().values()))
            self.executor = executor.get_executor(pure=False)
        elif isinstance(executor, Executor):
            self.executor = executor
        elif executor is not None:
            raise InputError("executor must be a Dask client or a concurrent.futures executor.")
        elif sys.platform == "win32":
            self.count = min(count, _MOST_ON_WINDOWS)

    def _gone(self) -> InputError:
        resume = "Finished refits are in the store: run the backtest again to go on from them."
        if self.store is None:
            resume = "With store=, a backtest keeps its finished refits and can go on from them."
        return InputError(
            f"The cluster or executor shut down before the refits were done. {resume}"
        )

    def _require_cluster(self) -> None:
        if self.client is not None and self.client.status in ("closing", "closed"):
            raise self._gone()

    def _submit(self, payload: bytes) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        if self.executor is None and (self.count == 1 or multiprocessing.current_process().daemon):
            with safely_interrupted():  # or one that became an error would be a failed refit
                future.set_result(run_refit(payload))
            return future
        if self.executor is None:
            self.unwanted = multiprocessing.Pipe(duplex=False)
            self.executor = ProcessPoolExecutor(
                self.count, worker_context(), _follow_parent, (self.unwanted[0],)
            )
        try:
            return self.executor.submit(_run_locally if self.owned else run_refit, payload)
        except Exception as error:  # each kind of executor refuses work in its own way
            if not self.owned:
                raise self._gone() from error
            future.set_exception(error)
            return future

    def _start(self, refit: Refit | Outcome) -> _Job:
        if isinstance(refit, Outcome):
            return _Job(outcome=refit)
        job = _Job(refit.key() if self.store else None)
        if self.store and job.key:
            job.outcome = self.store.read(job.key)
        elif self.store:
            warn(f"{refit.name!r} is not stored: its code uses something that cannot be pickled.")
        if job.outcome is None:
            has_script = self.count == 1 or worker_context().get_start_method() == "fork"
            pickler = cloudpickle.Pickler if self.owned and has_script else _Copier
            pickler(file := io.BytesIO()).dump(refit)
            job.payload = file.getvalue()
            job.future = self._submit(job.payload)
        return job

    def _again(self, job: _Job) -> Future[Outcome]:
        """Run a lost refit once more, and wait for it.

        A dead worker takes queued work with it, and Dask blames all of that. Run one at a time,
        only the culprit fails again.
        """
        self._close()
        future = self._submit(job.payload)
        while not future.done():
            self._require_cluster()
            wait([future], _PATIENCE)
        if not self.owned and _was_dropped(future):
            raise self._gone()
        if future.exception():
            self._close()
        return future

    def _finish(self, job: _Job, future: Future[Outcome]) -> None:
        # `run_refit` reports its own errors, so this one is from whatever ran it.
        if isinstance(future.exception(), BrokenExecutor if self.owned else Exception):
            future = self._again(job)
        error = future.exception()
        job.future, job.outcome = None, failure(error) if error else future.result()
        if not error and job.outcome.report.pop("code", None) != CODE:
            self.other_code += 1
            job.outcome.report.setdefault("notes", []).append("A worker with other code ran this.")
        elif self.store and job.key:
            self.store.write(job.key, job.outcome)

    def _collect(self, jobs: Iterable[_Job]) -> None:
        """Finish the jobs that are done. Only then give up on a cluster that has dropped any."""
        dropped = False
        for job in jobs:
            if (future := job.future) and future.done():
                if not self.owned and _was_dropped(future):
                    dropped = True
                else:
                    self._finish(job, future)
        if dropped:
            raise self._gone()

    def _close(self) -> None:
        if self.owned and self.executor:
            self.unwanted[1].send(None)
            self.executor.shutdown(cancel_futures=True)
            self.executor = None

    def outcomes(self, refits: Iterable[Refit | Outcome]) -> Generator[Outcome]:
        """The outcome of each refit, in order. Each is stored as soon as it is ready."""
        jobs: deque[_Job] = deque()
        pending = iter(refits)
        room = 1 if self.count == 1 and self.owned else QUEUED_PER_WORKER * self.count
        try:
            while True:
                while len(jobs) < room and (refit := next(pending, None)) is not None:
                    jobs.append(self._start(refit))
                    self._collect(jobs)
                if not jobs:
                    return
                while (outcome := jobs[0].outcome) is None:
                    self._require_cluster()
                    wait([job.future for job in jobs if job.future], _PATIENCE, FIRST_COMPLETED)
                    self._collect(jobs)
                jobs.popleft()
                yield outcome
        finally:
            for job in jobs:
                if job.future:
                    job.future.cancel()
            self._close()
