"""Credible bands of any posterior quantity."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fancast.errors import InputError
from fancast.forecasting.weighted import as_probabilities


def bands(draws: xr.DataArray, levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)) -> xr.DataArray:
    """Quantiles over chains and draws: by default the median, and 50% and 90% bands.

    The result has the other dimensions of `draws`, then ``quantile``. NaN draws are left out.
    """
    if not isinstance(draws, xr.DataArray) or not {"chain", "draw"} <= set(draws.dims):
        raise InputError("bands needs a DataArray with the dimensions chain and draw.")
    quantiles = as_probabilities("Quantile levels", levels)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        summary = draws.quantile(
            quantiles, ("chain", "draw"), skipna=bool(np.isnan(draws.values).any())
        )
    return summary.transpose(..., "quantile")
