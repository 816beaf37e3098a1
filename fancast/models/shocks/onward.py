"""A forecast's paths as further data of the draws behind them, for decompositions."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fancast.errors import InputError
from fancast.forecasting.basis import Basis
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.targets import unfloored
from fancast.models.contract.bound import BoundModel
from fancast.models.prediction.simulation import project, simulate
from fancast.models.preparation.undoing import redone

#: Variables that `with_paths` adds: each path as it is modelled, and that less the draw's path
#: with no future shocks.
PATH, SURPRISE = "future_path", "future_surprise"
_ENOUGH_PATHS = 2000


def with_paths(bound: BoundModel, posterior: xr.Dataset, forecast: Forecast) -> xr.Dataset:
    """One chain, with the draw behind each path. Weighted or very many paths are resampled."""
    exog = None
    if bound.exogenous:
        if forecast.basis is None:
            raise InputError("This forecast has no record of its exogenous values to decompose.")
        exog = Basis.from_dataset(forecast.basis).exog
    most = max(_ENOUGH_PATHS, posterior.sizes["chain"] * posterior.sizes["draw"])
    if np.ptp(forecast.weights) or len(forecast.weights) > most:
        forecast = forecast.resample(most, 0)
    chain, draw, _ = forecast._origins()
    rows = {"chain": xr.Variable("path", chain), "draw": xr.Variable("path", draw)}
    draws = bound.with_edge(posterior).isel(rows)
    draws = draws.drop_vars(["chain", "draw"]).rename_dims(path="draw")
    draws = draws.assign_coords(draw=np.arange(len(draw))).expand_dims(chain=[0])

    projection = project(bound, draws, len(forecast.dates), 0, "parameters", exog, 1)
    calm = simulate(replace(projection, shocks=0 * projection.shocks, floors=None), lazily=True)
    past = bound.gaps.last_rows(
        projection.request, max([1, *map(len, bound.gaps.weights.values())])
    )
    past = np.broadcast_to(past, (len(draw), *past.shape[1:]))
    path, expected = (
        redone(bound.preparation, bound.gaps, past, each)[None, :, past.shape[1] :]
        for each in (unfloored(forecast), calm)
    )
    dims = "chain", "draw", "future_step", "future_series"
    return draws.assign({PATH: (dims, path), SURPRISE: (dims, path - expected)})
