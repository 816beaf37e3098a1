"""R-hat and effective sample sizes are ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from fancast.data import memory
from fancast.models.results import mixing as module


@pytest.mark.parametrize("chains", [1, 2, 3])
@pytest.mark.parametrize("length", [4, 5, 7, 8, 11, 14, 101, 1000])
def test_they_agree_with_arviz(chains, length, monkeypatch):
    monkeypatch.setattr(memory, "_BLOCK", 120_000)
    noise = np.random.default_rng(length).standard_normal((3, chains, length))
    smooth = np.concatenate([lfilter([1], [1, -root], noise) for root in (-0.9, 0, 0.6, 0.999)])
    apart = noise + 3 * np.arange(chains)[:, None]
    rare = np.zeros((1, chains, length))
    rare[0, 0, 1] = 1
    draws = np.concatenate([smooth, apart, np.exp(5 * noise), noise.round(), rare])
    several = draws if chains > 1 else draws[..., : length // 2 * 2].reshape(len(draws), 2, -1)
    whole, several = (xr.DataArray(x, dims=("quantity", "chain", "draw")) for x in (draws, several))
    with np.errstate(all="ignore"):
        expected = [
            az.rhat(several) if several.shape[-1] >= 4 else np.full(len(draws), np.nan),
            az.ess(whole, method="bulk"),
            az.ess(whole, method="tail"),
        ]
    np.testing.assert_allclose(module.mixing(draws), expected, rtol=1e-9)
