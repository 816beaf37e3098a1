"""Saved fits and forecasts: NetCDF trees with a format version."""

import io
import math
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import pandas as pd
import xarray as xr

from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.saving.files import FilePath, replacing, require_own_file

#: Raise this, and add a step to `migrations`, whenever what is saved changes its meaning.
FORMAT_VERSION = 3
_LEAST_COMPRESSED = 16_000  # bytes; a smaller array would not pay for its index of chunks
_CHUNK = 1_000_000  # bytes


def frame_to_array(frame: pd.DataFrame) -> xr.DataArray:
    """A dated frame with the dimensions (date, series)."""
    coordinates = {"date": frame.index, "series": list(frame.columns)}
    return xr.DataArray(frame.to_numpy(), coordinates, ("date", "series"))


def array_to_frame(array: xr.DataArray) -> pd.DataFrame:
    """The inverse of `frame_to_array`."""
    columns = [str(name) for name in array["series"].values]
    return pd.DataFrame(array.values, array.indexes["date"], columns)


def dates_as_text(dataset: xr.Dataset) -> xr.Dataset:
    """Replace period coordinates by labels such as "2004Q4", which NetCDF and ArviZ can handle."""
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            labels = index.astype(str).to_numpy(dtype=str)
            dataset = dataset.assign_coords({name: (name, labels, {"period": index.freqstr})})
    return dataset


def dates_as_periods(dataset: xr.Dataset) -> xr.Dataset:
    """The inverse of `dates_as_text`."""
    for name, index in dataset.indexes.items():
        if frequency := dataset[name].attrs.get("period"):
            dataset = dataset.assign_coords({name: _periods(tuple(index), frequency).rename(name)})
    return dataset


@lru_cache(maxsize=16)
def _periods(labels: tuple[str, ...], frequency: str) -> pd.PeriodIndex:
    """Parsing is slow, and a fit asks for the same dates each time that its posterior is read."""
    return pd.PeriodIndex(list(labels), freq=frequency)


def _compression(variable: xr.Variable) -> dict[str, Any]:
    """Byte shuffling and deflate, which lose nothing and which every NetCDF-4 reader has.

    Most of a draw's digits are noise, so higher levels take longer and save under 1% more.
    """
    chunks, room = [], _CHUNK // variable.dtype.itemsize
    for size in reversed(variable.shape):
        pieces = math.ceil(size / room)
        chunks.append(math.ceil(size / pieces))
        room = max(1, room // size)
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunks[::-1])}


def _holds(kind: str, path: Path) -> bool:
    """Whether a file is a saved `kind`, or is NetCDF too damaged to be anything."""
    with path.open("rb") as file:
        try:
            with h5py.File(file) as opened:
                return opened.attrs.get("fancast_kind") == kind
        except OSError:
            file.seek(0)
            return file.read(4) == b"\x89HDF"


def write_tree(tree: xr.DataTree, path: FilePath, kind: str) -> None:
    """Save `tree` as a fancast object of `kind`.

    The file is made in memory, because HDF5 crashes the process after a write that fails.
    """
    require_own_file(path, kind, ".nc", partial(_holds, kind))
    require_memory(tree.nbytes / 8, f"Saving this {kind}", "Free some, and save it again.")
    stored = tree.map_over_datasets(dates_as_text)
    stored.attrs = {
        **tree.attrs,
        "fancast_kind": kind,
        "fancast_format": FORMAT_VERSION,
        "fancast_version": version("fancast"),
    }
    encoding = {
        group.path: {
            name: _compression(variable)
            for name, variable in group.to_dataset(inherit=False).variables.items()
            if variable.dtype.kind in "fiub" and variable.nbytes >= _LEAST_COMPRESSED
        }
        for group in stored.subtree
    }
    content = io.BytesIO()
    stored.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())  # Python 3.12 can crash on `getbuffer`


def read_tree(path: FilePath) -> xr.DataTree:
    """Load what `write_tree` saved. Dates are text, and the kind is ``attrs["fancast_kind"]``."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {source}.")
    try:
        # Given a name, xarray would reuse a handle on any earlier file of that name that is open.
        with source.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{source} is truncated, damaged or not a NetCDF file. Copy or save it again."
        ) from error
    if "fancast_format" not in tree.attrs:
        raise InputError(f"{source} was not saved by fancast.")
    if tree.attrs["fancast_format"] > FORMAT_VERSION:
        raise InputError(
            f"{source} was saved by a newer fancast ({tree.attrs.get('fancast_version')}, format "
            f"{tree.attrs['fancast_format']}). Upgrade fancast to open it."
        )
    return tree
