"""However and wherever a backtest runs, its table is the same."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import fancast as fc
from fancast.errors import warn
from fancast.evaluation.backtesting import workers
from fancast.inference.chains import single_threaded

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")


def run(model=None, shift=0.0, **options):
    data = fc.datasets.us_macro().loc[:"1972Q1", ["rate"]]
    data.loc["1971Q1"] += shift
    settings = {"seed": 1, "draws": 100, "tune": 20, "chains": 1, "workers": 1, "progress": False}
    return fc.backtest({"VAR": model or fc.TVPVAR(lags=1)}, data, "1968Q1", **settings | options)


@pytest.fixture(scope="module")
def expected():
    return run().scores


def assert_same(record, expected):
    pd.testing.assert_frame_equal(record.scores, expected, check_exact=True)


def wait_for_files(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("[!.]*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_two_local_workers(expected):
    assert_same(run(workers=2), expected)


def test_dask_cluster_even_when_it_loses_a_worker(expected, tmp_path):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        assert_same(run(executor=client), expected)
        victim = next(iter(client.run(os.getpid).values()))

        def kill():
            wait_for_files(tmp_path, 2)
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill)
        killer.start()
        assert_same(run(executor=client, store=tmp_path), expected)
        killer.join()
        assert victim not in client.run(os.getpid).values()


def test_a_killed_run_resumes_and_leaves_no_worker(expected, tmp_path):
    code = f"from {__name__} import run; run(store={str(tmp_path)!r}, workers=2)"
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[3]) as process:
        wait_for_files(tmp_path, 3)
        children = psutil.Process(process.pid).children()
        process.kill()
    record = run(store=tmp_path)
    assert 3 <= record.fits["resumed"].sum() < len(record.fits)
    assert_same(record, expected)
    _, alive = psutil.wait_procs(children, timeout=2)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


def test_store_never_serves_stale_or_damaged_results(tmp_path):
    def resumed(**options):
        return run(**{"store": tmp_path, "draws": 10, "end": "1971Q2"} | options).fits["resumed"]

    assert not resumed().any()
    next(tmp_path.iterdir()).write_bytes(b"PK\x03\x04 cut short")
    assert resumed().sum() == 13
    assert resumed(shift=0.1).tolist() == [True] * 12 + [False] * 2
    rate = fc.var("rate")
    for change in (
        {"seed": 2},
        {"draws": 11},
        {"model": fc.TVPVAR(lags=1, prior=fc.TVPVARPrior(drift=1e-3))},
        {"expressions": [(2 * rate).named("rate")]},
        {"expressions": [(3 * rate).named("rate")]},
    ):
        assert not resumed(end="1968Q2", **change).any()


@dataclass(frozen=True)
class Crashing(fc.RandomWalk):
    def _refit(self, job):
        if str(job.origin) == "1969Q1":
            os._exit(1)
        return super()._refit(job)


@pytest.mark.skipif(sys.platform != "linux", reason="workers inherit this module only under fork")
def test_a_fit_that_kills_its_worker_fails_alone():
    with pytest.warns(fc.FancastWarning, match="1 of 16 refits failed"):
        record = run(Crashing(), workers=2)
    assert record.fits.query("failed")["origin"].astype(str).tolist() == ["1969Q1"]


@pytest.mark.slow
def test_so_it_does_on_a_cluster_which_blames_all_that_the_worker_held():
    strict = {"threads_per_worker": 1, "scheduler_kwargs": {"allowed_failures": 0}}
    with (
        LocalCluster(n_workers=1, **strict, **LOCAL) as cluster,
        Client(cluster) as client,
        pytest.warns(fc.FancastWarning, match="refits failed.*KilledWorker"),
    ):
        record = run(Crashing(), executor=client)
    assert record.fits.query("failed")["origin"].astype(str).tolist() == ["1969Q1"]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_until_the_last_of_overlapping_holders_leaves():
    with threadpool_limits(2, "blas"):
        first, second = contextlib.ExitStack(), contextlib.ExitStack()
        first.enter_context(single_threaded())
        second.enter_context(single_threaded())
        first.close()
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == {2}


def test_a_backtest_on_threads_leaves_the_process_as_it_was(expected):
    def state():
        handler, streams = signal.getsignal(signal.SIGINT), (sys.stdout, sys.stderr)
        return blas_threads(), dict(os.environ), list(warnings.filters), handler, streams

    with threadpool_limits(2, "blas"):
        before, threads = state(), set(threading.enumerate())
        with ThreadPoolExecutor(3) as pool:
            assert_same(run(executor=pool, workers=3, progress=True), expected)
        assert state() == before
        assert set(threading.enumerate()) <= threads


class Losing(ThreadPoolExecutor):
    """Loses its third task, as a cluster does when that was waiting on a worker that died."""

    submitted = 0

    def submit(self, work, payload):
        self.submitted += 1
        return super().submit(self.lose if self.submitted == 3 else work, payload)

    def lose(self, _):
        raise OSError("The worker died.")


def test_a_refit_that_an_executor_loses_runs_again():
    with Losing(2) as executor:
        assert_same(run(fc.RandomWalk(), executor=executor), run(fc.RandomWalk()).scores)
    assert executor.submitted == 17


@dataclass(frozen=True)
class Wary(fc.RandomWalk):
    def _refit(self, job):
        time.sleep(0.01)  # so that threads overlap
        warn(f"Origin {job.origin} is odd. Change the model.")
        time.sleep(0.01)
        return super()._refit(job)


@contextlib.contextmanager
def threaded_dask():
    threads = {"threads_per_worker": 4, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **threads, **LOCAL) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("threads", [threaded_dask, partial(ThreadPoolExecutor, 4)])
def test_refits_on_threads_keep_their_own_notes_and_silence_nothing(threads):
    with threads() as executor, pytest.warns(fc.FancastWarning) as caught:  # noqa: PT031
        fits = run(Wary(), executor=executor).fits
        warn("A later warning.")
    assert [str(each.message)[:15] for each in caught if each.category is fc.FancastWarning] == [
        "16 of 16 refits",
        "A later warning",
    ]
    findings = [f"Origin {origin} is odd." for origin in fits["origin"]]
    assert fits["note"].tolist() == [f"{findings[0]} Change the model.", *findings[1:]]


@dataclass(frozen=True)
class Slow(fc.RandomWalk):
    def _refit(self, job):
        time.sleep(0.3)
        return super()._refit(job)


@pytest.mark.parametrize("kind", ["client", "scheduler", "executor"])
def test_a_cluster_that_shuts_down_is_named_and_its_work_is_kept(kind, tmp_path):
    with ThreadPoolExecutor(1) if kind == "executor" else threaded_dask() as executor:

        def stop():
            wait_for_files(tmp_path, 2)
            if kind == "executor":
                executor.shutdown(cancel_futures=True)
            elif kind == "client":
                executor.close()
            else:
                executor.shutdown()

        stopper = threading.Thread(target=stop)
        stopper.start()
        with pytest.raises(fc.InputError, match="shut down.*run the backtest again"):
            run(Slow(), executor=executor, store=tmp_path)
        stopper.join()
        with pytest.raises(fc.InputError, match="shut down.*With store="):
            run(Slow(), executor=executor)
    with ThreadPoolExecutor(8) as other:
        assert 2 <= run(Slow(), executor=other, store=tmp_path).fits["resumed"].sum() < 16


def test_results_from_other_code_are_flagged_and_not_stored(monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "CODE", "this process's, which the worker's is not")
    with pytest.warns(fc.FancastWarning) as caught:
        record = run(fc.RandomWalk(), store=tmp_path)
    assert "16 refits ran on workers whose fancast" in str(caught[-1].message)
    assert record.fits["note"].str.contains("other code").all()
    assert not list(tmp_path.iterdir())


def test_a_pool_on_windows_has_at_most_61_processes(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    assert [workers.Workers(None, count, None).count for count in (8, 128)] == [8, 61]
