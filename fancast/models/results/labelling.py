"""A sampler's arrays as ArviZ data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.chains import NAMED_ONLY, Samples
from fancast.models.contract.bound import BoundModel
from fancast.saving.netcdf import dates_as_text, frame_to_array


def labelled(
    arrays: Mapping[str, Array], dims: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any]
) -> xr.Dataset:
    """Arrays that start with (chain, draw), with dates as text."""
    dataset = xr.Dataset(
        {name: (("chain", "draw", *dims.get(name, ())), values) for name, values in arrays.items()}
    )
    labels = {name: coords.get(str(name), np.arange(size)) for name, size in dataset.sizes.items()}
    return dates_as_text(dataset.assign_coords(labels))


def replicates(bound: BoundModel, values: Array, given: Mapping[str, Array]) -> xr.Dataset:
    """Draws of the graph's ``y`` as data, for the `given` values of the gaps."""
    observed = bound.observed
    values = values.reshape(*values.shape[:2], *observed.shape)
    if gaps := bound.gaps:  # the graph's y is measured from these: see `gaps_in_graph`
        absent = gaps.known.iloc[-len(observed) :].isna().to_numpy()
        values[..., absent] += gaps.unknowns(given.__getitem__)
    values = np.maximum(values, bound.floor_table.to_numpy())
    return labelled(
        {"y": values},
        {"y": ("date", "series")},
        {"date": observed.index, "series": list(observed.columns)},
    )


def observations(bound: BoundModel) -> xr.Dataset:
    """The group ``observed_data``."""
    return dates_as_text(frame_to_array(bound.observed).to_dataset(name="y"))


def to_datatree(
    bound: BoundModel,
    samples: Samples,
    settings: Mapping[str, Any],
    added: xr.Dataset | None = None,
) -> xr.DataTree:
    """Label a sampler's output as ArviZ data. `added` has the variables of an edited graph."""
    named = {name: samples.posterior[name] for name in bound.dims}
    posterior = labelled(named, bound.dims, bound.coords)
    if added is not None:
        posterior = posterior.assign(added.drop_vars(list(posterior.coords), errors="ignore"))
    data = dates_as_text(frame_to_array(bound.data).to_dataset(name="data"))
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=settings),
            "posterior": posterior,
            "sample_stats": labelled(samples.statistics, {}, {}),
            "observed_data": observations(bound),
            "constant_data": data.assign({NAMED_ONLY: 1}),
            **bound.preparation.to_groups(),
        }
    )
