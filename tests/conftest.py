import gc
import os

# Before NumPy loads: test workers must not compete for cores through BLAS.
os.environ.setdefault("OMP_NUM_THREADS", "1")


import matplotlib.pyplot as plt
import pytest

import fancast as fc

plt.switch_backend("Agg")


def pytest_addoption(parser):
    parser.addoption("--rest", action="store_true", help="leave out the quick tests in testpaths")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Plain `pytest` shares the quick tests among the cores. Named files run in one process."""
    is_plain = config.args_source == config.ArgsSource.TESTPATHS
    is_worker = hasattr(config, "workerinput")
    if is_plain and not is_worker and config.getoption("numprocesses", 0) is None:
        config.option.numprocesses = "auto"
        config.option.maxprocesses = 4
        config.option.dist = "worksteal"
    return (yield)


def pytest_ignore_collect(collection_path, config):
    quick = [config.rootpath / path for path in config.getini("testpaths")]
    if config.getoption("rest") and collection_path in quick:
        return True
    return None


def pytest_collection_finish():
    """The collector would otherwise search every imported library, many times over."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def us():
    return fc.datasets.us_macro()


@pytest.fixture(scope="session")
def small_fit():
    """A quick drifting VAR on 1959-1979. Too short to converge; do not modify it."""
    data = fc.datasets.us_macro().iloc[:80]
    return fc.TVPVAR().fit(data, 100, 100, 2, seed=1, sampler="direct", thin=1, check=False)
