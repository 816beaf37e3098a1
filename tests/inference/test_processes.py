"""A plain script runs once, and gets the same results, however Python starts its processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from fancast.inference import processes

TOP = """
import functools, multiprocessing, os, sys, warnings
from dataclasses import dataclass

print("top", flush=True)
multiprocessing.set_start_method(sys.argv[1], force=True)

import numpy as np
from threadpoolctl import threadpool_info

import fancast as fc

data = fc.datasets.us_macro(["inflation"]).loc["2000Q1":"2007Q4"]
model = fc.StructuralVAR(1, stable=False, outliers=False, floors=False, positive=False)
SCRIPT = os.getpid()

def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
"""
BACKTEST = """
from fancast.errors import warn

@functools.cache
def spread(step):
    return 1 + spread(step - 1) if step else 0

@dataclass(frozen=True)
class Noise:
    scale: float

    def paths(self, horizon, seed):
        return self.scale * spread(horizon) * np.random.default_rng(seed).normal(size=(99, horizon))

def rival(data, horizon, seed):
    assert (os.getpid() == SCRIPT) == (workers == 1) and blas_threads() == {1}
    warn("From a refit.")
    return fc.Forecast.from_draws(Noise(2).paths(horizon, seed), data["inflation"])

records = []
for workers in (1, 2):
    entries = {"rival": rival, "VAR": model}
    records.append(fc.backtest(entries, data, "2007Q1", [1], seed=1, draws=20, workers=workers))
one, two = records
assert not two.fits["failed"].any(), two.fits["note"].tolist()
assert two.scores.equals(one.scores) and two.fits["note"].equals(one.fits["note"])
assert two.fits["note"].str.contains("From a refit").sum() == 3
"""
FIT = """
import pymc as pm
import xarray as xr

class Watched(type(model.bind(data))):
    def sweep(self, rng, state):
        assert blas_threads() == {1}
        if os.getpid() != SCRIPT:
            warnings.warn("From a worker.")
        return super().sweep(rng, state)

@dataclass(frozen=True)
class Own(fc.StructuralVAR):
    def bind(self, data):
        bound = super().bind(data)
        bound.__class__ = Watched
        return bound

def same_on_two_cores(model, **options):
    options |= {"draws": 10, "tune": 10, "chains": 2, "seed": 1, "check": False}
    one, two = (model.fit(data, cores=cores, **options).posterior for cores in (1, 2))
    xr.testing.assert_equal(one, two)

same_on_two_cores(Own(1, stable=False, outliers=False, floors=False, positive=False))
"""
GRAPHS = """
def recipe(graph, data):
    pm.Normal("reading", pm.Normal("extra"), 1, observed=0.5)

def own(data, horizon):
    with pm.Model() as graph:
        mean = pm.Normal("mean")
        pm.Normal("y", mean, 1, observed=data.to_numpy()[:, 0])
        if horizon:
            pm.Normal("future", mean, 1, shape=horizon)
    return graph

same_on_two_cores(model.edit(recipe))
same_on_two_cores(fc.from_pymc(own), progress=False)
"""
ENDLESS = """
def rival(data, horizon, seed):
    print("working", flush=True)
    signal.pause()

import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
try:
    fc.backtest({"rival": rival}, data, "2007Q3", [1], workers=2)
except KeyboardInterrupt:
    print("stopped", len(multiprocessing.active_children()))
"""
needs_forkserver = pytest.mark.skipif(os.name == "nt", reason="Windows can only spawn")


def start(folder, body, method):
    (script := folder / "script.py").write_text(TOP + body)
    settings = {"PYTHONPATH": str(Path(__file__).parents[2]), "OPENBLAS_NUM_THREADS": "2"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, script, method], env=os.environ | settings, **pipes)


def run(folder, body, method):
    process = start(folder, body + "print('end')", method)
    printed, messages = process.communicate(timeout=600)
    assert (process.returncode, printed.split()) == (0, ["top", "end"]), messages
    return messages


@pytest.mark.parametrize("method", ["spawn", pytest.param("forkserver", marks=needs_forkserver)])
def test_a_script_backtests_its_own_functions_and_classes(tmp_path, method):
    assert "Origins" in run(tmp_path, BACKTEST, method)  # the progress bar


def test_a_script_fits_its_own_class(tmp_path):
    assert "From a worker." in run(tmp_path, FIT, "spawn")


@pytest.mark.slow
@needs_forkserver
def test_a_script_fits_its_own_recipe_and_graph(tmp_path):
    run(tmp_path, FIT + GRAPHS, "forkserver")


@pytest.mark.skipif(os.name == "nt", reason="sends a signal")
def test_ctrl_c_ends_spawned_workers(tmp_path):
    process = start(tmp_path, ENDLESS, "spawn")
    assert [process.stdout.readline() for _ in range(2)] == ["top\n", "working\n"]
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=600)[0].split() == ["stopped", "0"]


def test_the_script_is_left_as_it_was_for_its_own_workers():
    before = sys.modules["__main__"].__spec__
    with ProcessPoolExecutor(1, processes.worker_context("spawn")) as pool:
        assert pool.submit(os.getpid).result() != os.getpid()
    assert sys.modules["__main__"].__spec__ is before


def test_macos_does_not_fork_unasked(monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda: "fork")
    monkeypatch.setattr(sys, "platform", "darwin")
    assert processes.worker_context().get_start_method() == "spawn"
