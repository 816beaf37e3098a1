import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import nutpie  # noqa: F401
import pymc
import pytest

import fancast as fc
from fancast.compiling.linking import jit
from fancast.evaluation.backtesting.refit import Refit
from fancast.inference.bridge.step import run_nuts
from fancast.inference.chains import Schedule
from fancast.inference.editing.sampler import EditedSampler
from fancast.inference.evidence import annealing
from fancast.inference.interrupts import safely_interrupted

MODEL = fc.StructuralVAR(1, stable=False, outliers=False, floors=False, positive=False)
SHORT = {"draws": 10, "tune": 10, "chains": 3, "thin": 1, "progress": False, "check": False}
PROGRAM = """
import signal, typing
import numpy as np
from fancast.inference.chains import Schedule, run_directly
from fancast.compiling.linking import jit

class Pair(typing.NamedTuple):
    values: np.ndarray
    last: float

class Walk:
    move = staticmethod(jit(lambda rng: (rng.random(2), Pair(rng.random(2), rng.random()))))
    def start(self, rng, tune):
        signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-4, 3e-4))
    def sweep(self, rng, state):
        self.move(rng)

Walk.move(np.random.default_rng(0))
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
signal.signal(signal.SIGALRM, lambda _, frame: signal.getsignal(signal.SIGINT)(2, frame))
for seed in range(300):
    try:
        run_directly(Walk(), Schedule(1, 10**9, 1, 1), seed)
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a timer's signal")
def test_an_interrupt_at_any_moment_stops_the_chain_and_not_the_process():
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("stopped")) == (0, 300), done.stderr


@pytest.fixture
def usual():
    """Python's handler, which a background job starts without."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def ctrl_c(*_, **__):
    signal.raise_signal(signal.SIGINT)


def raised():
    raise KeyboardInterrupt


def press_at(monkeypatch, owner, name, call, press=ctrl_c):
    """Interrupt at one call of a function, in each process. Returns the list of calls."""
    original, calls = getattr(owner, name), []

    def counted(*arguments, **options):
        calls.append(None)
        if len(calls) == call:
            press()
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_a_programs_own_handler_decides_and_comes_back(usual):
    heard = []
    for handler in (signal.SIG_IGN, lambda *_: heard.append(1)):
        signal.signal(signal.SIGINT, handler)
        with safely_interrupted():
            ctrl_c()
        assert signal.getsignal(signal.SIGINT) is handler
    assert heard == [1]
    signal.signal(signal.SIGINT, lambda *_: raised())
    with pytest.raises(KeyboardInterrupt), safely_interrupted(), suppress(KeyboardInterrupt):
        ctrl_c()


def test_an_interrupt_that_became_an_error_is_an_interrupt_and_is_then_forgotten(usual):
    with pytest.raises(KeyboardInterrupt), safely_interrupted():  # noqa: PT012
        with suppress(KeyboardInterrupt):
            ctrl_c()
        raise ValueError("Not enough samples")
    with pytest.raises(ValueError, match="own"), safely_interrupted():
        raise ValueError("its own")


@pytest.mark.parametrize("press", [ctrl_c, raised])
@pytest.mark.parametrize("sweep", [4, 15, 35], ids=["warm-up", "draws", "second chain"])
@pytest.mark.parametrize("sampler", ["compiled", "direct"])
def test_a_fit_stops_and_returns_nothing(us, usual, monkeypatch, sampler, sweep, press):
    sweeps = press_at(monkeypatch, type(MODEL._bind_published(us)), "sweep", sweep, press)
    with pytest.raises(KeyboardInterrupt):
        MODEL.fit(us, sampler=sampler, cores=1, **SHORT)
    assert len(sweeps) <= sweep + 2  # each later chain gets no further than its first


@pytest.mark.parametrize("step", [3, 40], ids=["warm-up", "draws"])
@pytest.mark.parametrize("press", [ctrl_c, raised])
def test_a_fit_on_several_processes_stops(us, usual, monkeypatch, press, step):
    press_at(monkeypatch, pymc.backends.NDArray, "record", 2 * step, press)
    with pytest.raises(KeyboardInterrupt):
        MODEL.fit(us, cores=2, **SHORT | {"tune": 50 if press is ctrl_c else 0, "draws": 50})
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("sweep", [5, 35])
def test_a_fit_of_an_edited_graph_stops(us, usual, monkeypatch, sweep):
    with MODEL.build(us) as graph:
        pymc.Normal("extra")
    press_at(monkeypatch, EditedSampler, "sweep", sweep)
    with pytest.raises(KeyboardInterrupt):
        MODEL.fit(us, graph=graph, cores=1, **SHORT)


def test_nutpie_stops(usual, monkeypatch):
    with pymc.Model() as graph:
        pymc.Normal("x")
    press_at(monkeypatch, sys.modules["nutpie.sample"]._BackgroundSampler, "wait", 1)
    with pytest.raises(KeyboardInterrupt):
        run_nuts(graph, ["x"], Schedule(10, 10**6, 2, 1), 1, 1, False, {})


def test_forecasts_identification_and_evidence_have_the_same_protection(us, usual, monkeypatch):
    def caught(*_):
        with suppress(KeyboardInterrupt):
            ctrl_c()

    fit = MODEL.fit(us, sampler="direct", **SHORT | {"draws": 200})
    monkeypatch.setattr("fancast.models.results.fit.project", caught)
    monkeypatch.setattr("fancast.models.results.fit.identified", caught)
    press_at(monkeypatch, annealing, "_plain", 1, caught)
    with pytest.raises(KeyboardInterrupt):
        fit.forecast(2)
    with pytest.raises(KeyboardInterrupt):
        fit.identify(signs={"policy": {"rate": "+"}})
    with pytest.raises(KeyboardInterrupt):
        fc.evidence(fit)


def test_a_backtest_stops_and_counts_no_failed_refit(us, usual, monkeypatch):
    def garbled():
        try:
            ctrl_c()
        except KeyboardInterrupt:
            raise SystemError("as numba reports one") from None

    refits = press_at(monkeypatch, Refit, "_predict", 2, garbled)
    with pytest.raises(KeyboardInterrupt):
        fc.backtest({"VAR": MODEL}, us, "2008Q1", [1], draws=10, tune=10, workers=1, progress=False)
    assert len(refits) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="workers must inherit the patch")
def test_a_backtest_does_not_wait_for_its_workers_refits(us, usual, monkeypatch):
    monkeypatch.setattr(Refit, "_predict", lambda _: threading.Event().wait())
    monkeypatch.setattr("fancast.evaluation.backtesting.workers.wait", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        fc.backtest({"VAR": MODEL}, us, "2008Q1", [1], workers=2, progress=False)
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_kernel_continues_numpys_stream(bits):
    ours, theirs = np.random.Generator(bits(1)), np.random.Generator(bits(1))

    def draws(rng):
        return rng.random(), rng.standard_normal(), rng.random(dtype=np.float32)

    assert jit(draws)(ours) == draws(theirs)
    assert ours.random() == theirs.random()
