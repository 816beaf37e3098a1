import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import fancast as fc
from fancast.compiling.linking import jit
from fancast.inference.interrupts import safely_interrupted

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


def test_a_programs_own_handler_stays_and_the_usual_one_comes_back():
    for handler in (signal.SIG_IGN, signal.default_int_handler):
        before = signal.signal(signal.SIGINT, handler)
        with safely_interrupted():
            assert (signal.getsignal(signal.SIGINT) is handler) == (handler is signal.SIG_IGN)
        assert signal.signal(signal.SIGINT, before) is handler


def test_forecasts_and_identification_have_the_same_protection(us, monkeypatch):
    def handler(*_):
        raise LookupError(signal.getsignal(signal.SIGINT).__module__)

    fit = fc.StructuralVAR(1).fit(us, 4, 2, 1, seed=1, sampler="direct", check=False)
    for name in ("project", "identified"):
        monkeypatch.setattr(f"fancast.models.base.fit.{name}", handler)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(LookupError, match="interrupts"):
            fit.forecast(2)
        with pytest.raises(LookupError, match="interrupts"):
            fit.identify(signs={"policy": {"rate": "+"}})
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_kernel_continues_numpys_stream(bits):
    ours, theirs = np.random.Generator(bits(1)), np.random.Generator(bits(1))

    def draws(rng):
        return rng.random(), rng.standard_normal(), rng.random(dtype=np.float32)

    assert jit(draws)(ours) == draws(theirs)
    assert ours.random() == theirs.random()
