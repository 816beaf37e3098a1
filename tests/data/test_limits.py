from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.data import limits
from fancast.data.reading.cells import LARGEST_FILE

MODEL = fc.StructuralVAR(1)


@pytest.fixture(autouse=True)
def _nothing_is_sampled(monkeypatch):
    monkeypatch.setattr("fancast.models.contract.sampling.run_directly", None)
    monkeypatch.setattr("fancast.data.memory.available_memory", lambda: 10**15)


@pytest.mark.parametrize(
    ("name", "most"),
    [("draws", 1_000_000), ("tune", 1_000_000), ("chains", 256), ("thin", 10_000)],
)
def test_a_run_beyond_the_limits_is_refused(us, name, most):
    message, options = f"{name} must be at most {most:,}", {name: most + 1}
    with pytest.raises(fc.InputError, match=message):
        MODEL.fit(us, sampler="direct", **options)
    with pytest.raises(fc.InputError, match=message):
        fc.backtest({"VAR": MODEL}, us, "2009Q1", **options)


def test_too_many_columns_are_refused_before_the_model_sees_them(us, monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(len(us), 301)), us.index)
    monkeypatch.setattr(fc.StructuralVAR, "bind", None)
    for use in (MODEL.fit, MODEL.build, lambda data: fc.backtest({"VAR": MODEL}, data, "2009Q1")):
        with pytest.raises(fc.InputError, match="301 columns, and a model takes at most 300"):
            use(wide)


def test_too_many_paths_are_refused(us):
    assert limits.require_paths(1000, 10_000) == 10_000
    with pytest.raises(fc.InputError, match="at most 10,000,000"):
        fc.backtest({"VAR": MODEL}, us, "2009Q1", paths_per_draw=5001)


def test_the_manual_states_the_limits():
    table = (Path(__file__).parents[2] / "docs/data.md").read_text().split("## Limits")[1]
    numbers = [value for name, value in vars(limits).items() if name.isupper()]
    for number in (*numbers, LARGEST_FILE // 10**6):
        assert f"| {number:,} " in table
