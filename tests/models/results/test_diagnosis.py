"""Convergence among very many elements."""

import numpy as np
import pytest
import xarray as xr

from fancast.models.results import diagnosis


@pytest.mark.parametrize("fault", ["level", "spread", "slow"])
def test_screening_keeps_the_worst_element(fault, monkeypatch):
    values = np.random.default_rng(0).normal(size=(2, 200, 100))
    if fault == "slow":
        values[..., 37] = np.repeat(values[:, :50, 37], 4, axis=1)
    else:
        values[0, :, 37] = values[0, :, 37] + 0.7 if fault == "level" else 2 * values[0, :, 37]
    draws = xr.Dataset({"x": (("chain", "draw", "k"), values)}, {"k": np.arange(100)})
    whole = diagnosis.diagnose(draws, xr.Dataset(), []).table.loc["x"]
    monkeypatch.setattr(diagnosis, "_SUSPECTS", 5)
    screened = diagnosis.diagnose(draws, xr.Dataset(), []).table.loc["x"]
    column = "ess_bulk" if fault == "slow" else "r_hat"
    assert screened[column] == whole[column]
