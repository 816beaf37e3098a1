"""Convergence among very many elements."""

import numpy as np
import pytest
import xarray as xr

from fancast.models.results import diagnosis
from tests.models.families import MODELS, sample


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


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
@pytest.mark.parametrize("name", MODELS)
def test_an_unknown_that_never_moves_is_named_and_a_constant_is_not(name):
    options = {"sampler": "direct", "thin": 1, "log_likelihood": False}
    fit = MODELS[name].fit(sample(name), 30, 30, 1, seed=1, **options)
    assert "never moved" not in fit.diagnose().verdict
    unknown = next(x for x in fit.diagnose().table.index if x in fit.posterior)
    values = fit.idata["posterior"][unknown].values[0]
    at = np.unravel_index(values.std(axis=0).argmax(), values.shape[1:])
    values[:, *at] = values[-1, *at]
    assert f"never moved {unknown}," in type(fit)(fit.model, fit.idata).diagnose().verdict
