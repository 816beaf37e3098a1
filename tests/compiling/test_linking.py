import gc
import os
import pickle
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

from fancast.compiling import linking
from fancast.inference.numerics.lanes import dot


def chain_of_calls(jit):
    @jit
    def scaled(values, factor):
        if factor < 0:
            raise ValueError("negative")
        return np.sort(values) * factor

    @jit
    def both(values, factor):
        return scaled(values, 2) @ scaled(values, 3) + scaled(values, factor).sum()

    return scaled, both


def test_results_and_errors_are_numbas_and_a_callee_still_runs_from_python():
    values = np.random.default_rng(0).standard_normal(50)
    scaled, both = chain_of_calls(linking.jit)
    assert both(values, 4) == chain_of_calls(numba.njit)[1](values, 4)
    assert not scaled.signatures
    assert len(scaled.inner.signatures) == 1
    np.testing.assert_array_equal(scaled(values, 2), 2 * np.sort(values))
    with pytest.raises(ValueError, match="negative"):
        both(values, -1)
    # A user's own function may link both our kernels and the helpers that they brought in.
    assert numba.njit(lambda x: both(np.sort(x), 4))(values) == both(values, 4)


def test_a_failed_compilation_leaves_numba_and_the_collector_as_they_were():
    generator = numba.core.registry.cpu_target.target_context.codegen()
    with pytest.raises(numba.TypingError):
        linking.jit(lambda x: x.nothing)(1.0)
    assert generator._library_class is numba.core.codegen.JITCodeLibrary
    assert gc.isenabled()


def test_other_code_keeps_every_way_in_when_it_is_linked_once():
    values = np.arange(3.0)
    with linking.linking_once():
        helper = numba.extending.register_jitable(lambda x: np.sort(np.array([x, 1.0]))[1])
        from_c = numba.cfunc("float64(float64)")(lambda x: helper(x))
        ufunc = numba.vectorize(["float64(float64)"])(lambda x: helper(x))
        rows = numba.guvectorize(["void(float64[:], float64[:])"], "(n)->()")(_total)
        plain = numba.njit("float64(float64)")(lambda x: helper(x))
        apply = numba.njit(lambda functions, x: functions[0](x) + functions[1](x))
        with pytest.warns(numba.NumbaExperimentalFeatureWarning):
            assert apply((from_c, plain), 2.0) == 4
    assert from_c.ctypes(2.0) == 2
    assert list(ufunc(values)) == [1, 1, 2]
    assert rows(values) == 3


def _total(values, result):
    result[0] = np.sort(values).sum()


def test_what_pytensor_caches_meanwhile_serves_a_program_without_fancast(tmp_path):
    """The second program starts with a graph that shares the first's operations but not its whole.

    To find LAPACK, a Cholesky factor calls back into Python through a function that it links.
    """
    program = """
import numpy as np, pytensor, pytensor.tensor as pt
x = pt.vector()
root = pt.linalg.cholesky(pt.outer(x, x) + np.diag([0.0, 1.0]))[:, 0]
def run(output): print(pytensor.function([x], output, mode="NUMBA")(np.array([2.0, 1.0])))
"""
    first = "from fancast.compiling.kernels import linking_once\n"
    first += "with linking_once(): run(root.sort().cumsum())"
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    second = "run(root.cumsum().sort()); run(root.sort().cumsum())"
    printed = [
        subprocess.check_output([sys.executable, "-c", program + last], env=environment, text=True)
        for last in (first, second)
    ]
    assert printed == ["[1. 3.]\n", "[2. 3.]\n[1. 3.]\n"]


def test_a_kernel_lets_other_threads_run():
    @linking.jit
    def wait(flags, other):
        flags[0] = 1
        for _ in range(10**8):
            if flags[1]:
                return True
            np.dot(other, other)  # a call that the compiler cannot see through
        return False

    def answer():
        while not flags[0]:
            pass
        flags[1] = 1

    wait(np.ones(2), np.ones(1))
    flags = np.zeros(2)
    threading.Thread(target=answer).start()
    assert wait(flags, np.ones(1))


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(dot)) is dot
    assert len(pickle.dumps(dot)) < 100
