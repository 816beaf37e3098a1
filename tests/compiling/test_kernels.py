import os
import subprocess
import sys
import time

HEADER = "from fancast.compiling.kernels import kernel\n"


def test_editing_a_callee_refreshes_its_cached_callers(tmp_path):
    def run(value):
        (tmp_path / "callee.py").write_text(f"{HEADER}@kernel\ndef inner(): return {value}\n")
        os.utime(tmp_path / "callee.py", (time.time() + 1,) * 2)
        command = [sys.executable, "-B", "-c", "import caller; print(caller.outer())"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    caller = f"{HEADER}from callee import inner\n@kernel\ndef outer(): return inner()\n"
    (tmp_path / "caller.py").write_text(caller)
    assert [run(1), run(2)] == ["1", "2"]


DOUBLE = f"{HEADER}@kernel\ndef double(x): return 2 * x\n"


def start(folder, argument, **environment):
    command = [sys.executable, "-B", "-c", f"import doubling; print(doubling.double({argument}))"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | environment, **pipes)


def test_with_no_folder_for_the_cache_kernels_run_and_one_warning_says_why(tmp_path):
    (tmp_path / "doubling.py").write_text(DOUBLE + DOUBLE.replace("double", "twice"))
    (blocked := tmp_path / "__pycache__").touch()  # a file, which stops even an administrator
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked / "cache"))
    out, err = start(tmp_path, 2, **places).communicate()
    assert out == "4\n"
    assert err.count("Set the environment variable NUMBA_CACHE_DIR") == 1


def test_processes_that_compile_at_once_leave_a_cache_that_works(tmp_path):
    (tmp_path / "doubling.py").write_text(DOUBLE)
    for _ in range(2):
        processes = [start(tmp_path, value, NUMBA_CACHE_DIR="") for value in (2, 2, 0.25, 1j)]
        assert [each.communicate()[0].strip() for each in processes] == ["4", "4", "0.5", "2j"]


def test_code_filed_under_the_wrong_type_or_damaged_is_compiled_again(tmp_path):
    """The first is what a lost race between two processes leaves."""
    (tmp_path / "doubling.py").write_text(DOUBLE)

    def results():
        return [start(tmp_path, x, NUMBA_CACHE_DIR="").communicate()[0].strip() for x in (2, 0.25)]

    assert results() == ["4", "0.5"]
    whole, fraction = sorted(tmp_path.glob("__pycache__/*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    whole.write_bytes(b"cut short")
    assert results() == ["4", "0.5"]


def test_a_graph_is_built_with_no_writable_home(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "file" / "home"))
    environment = os.environ | places | {"PYTENSOR_FLAGS": "", "TMPDIR": str(tmp_path / "tmp")}
    code = "import fancast as fc; fc.preset('BVAR').build(fc.datasets.us_macro())"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert not list((tmp_path / "tmp").glob("fancast-*"))


def test_an_untested_numba_compiles_in_its_own_way_and_its_private_names_are_not_read(tmp_path):
    code = """
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=(0, 999))
import fancast as fc
from fancast.inference.numerics.lanes import dot
fc.TrendVAR, fc.MASV, fc.backtest
print(dot(np.ones(9), 0, np.arange(9.0), 0, 9), end=" ")
print([name for name in sys.modules if ".compiling." in name])
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed == "36.0 ['fancast.compiling.kernels']\n"
    assert list(tmp_path.rglob("*.nbc"))
