"""Checking paths from another program, and putting their axes in order."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fancast.data.dates import future_dates
from fancast.data.frames import gap_labels, require_columns
from fancast.errors import InputError
from fancast.forecasting.dynamics import Array

_NAMES = {
    "sample": ("sample", "chain", "draw", "path", "simulation", "repetition"),
    "step": ("step", "date", "time", "horizon", "period"),
    "variable": ("variable", "series"),
}


def finite(name: str, values: ArrayLike) -> Array:
    """A copy of `values` as floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        first = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name} must be finite, and the value at position {first} is not.")
    return array


def _is_dated(index: pd.Index | None) -> bool:
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def _role(array: xr.DataArray, dimension: Hashable, history: pd.DataFrame) -> str | None:
    for role, names in _NAMES.items():
        if str(dimension).lower() in (*names, *(f"{name}s" for name in names)):
            return role
    index = array.indexes.get(dimension)
    if index is not None and set(index) >= set(history.columns):
        return "variable"
    return "step" if _is_dated(index) else None


def _in_order(array: xr.DataArray, history: pd.DataFrame) -> Array:
    """Use the names and labels of the axes. Those that have none keep their order."""
    roles = {each: _role(array, each, history) for each in array.dims}
    free = [role for role in _NAMES if role not in roles.values()]
    roles = {each: role or (free.pop(0) if free else None) for each, role in roles.items()}
    samples, steps, variables = ([x for x in roles if roles[x] == role] for role in _NAMES)
    if None in roles.values() or not samples or len(steps) != 1 or len(variables) > 1:
        raise InputError(
            f"The draws have the dimensions {array.dims}. Name them sample (or chain and draw), "
            "step and variable."
        )
    if variables and (labels := array.indexes.get(variables[0])) is not None:
        named = not pd.api.types.is_numeric_dtype(labels)
        if named and max(len(labels), history.shape[1]) > 1:
            require_columns(labels, history.columns, "the draws")
            array = array.sel({variables[0]: list(history.columns)})
    dates: Any = array.indexes.get(steps[0])
    if _is_dated(dates):
        wanted = future_dates(history.index, len(dates))
        found = pd.PeriodIndex([pd.Period(date, wanted.freq) for date in dates])
        if not found.equals(wanted):
            raise InputError(
                f"The draws are dated {found[0]} to {found[-1]}, and the steps after the history "
                f"are {wanted[0]} to {wanted[-1]}. End the history on the date before the draws."
            )
    values = array.transpose(*samples, *steps, *variables).values
    return values.reshape(-1, *values.shape[len(samples) :])


def checked_paths(array: Any, history: pd.DataFrame) -> Array:
    """`Forecast.from_draws`' array as (sample, step, variable)."""
    if isinstance(array, xr.Dataset):
        array = array.to_dataarray()
    if isinstance(array, xr.DataArray | pd.DataFrame):
        array = _in_order(xr.DataArray(array), history)
    paths = finite("draws", array)
    if paths.ndim == 2 and history.shape[1] == 1:
        paths = paths[..., None]
    if paths.ndim != 3 or paths.shape[2] != history.shape[1] or not paths.size:
        raise InputError(
            f"The draws have shape {paths.shape}. They must be (sample, step, variable), with "
            f"one variable for each of the {history.shape[1]} columns of history."
        )
    return paths


def checked_weights(weights: ArrayLike | None, samples: int) -> Array:
    """Weights that add to one."""
    mass = np.ones(samples) if weights is None else finite("weights", weights)
    if mass.shape != (samples,) or mass.min() < 0 or mass.max() == 0:
        raise InputError(
            f"weights must be {samples} numbers, one a path, none negative and not all zero."
        )
    return mass / mass.sum()


def checked_gaps(
    missing: Mapping[str, ArrayLike] | None, history: pd.DataFrame, samples: int
) -> xr.DataArray | None:
    """Each path's values for gaps in `history`, as `Forecast.missing`."""
    if missing is None:
        return None
    gaps = gap_labels(history)
    if not isinstance(missing, Mapping):
        raise InputError("missing must be a dict of draws by gap, as in {'2021Q4 gdp': array}.")
    for label in missing.keys() - set(gaps):
        known = f"Its last is {gaps[-1]!r}." if gaps else "It has no NaN."
        raise InputError(f"missing names {label!r}, which is not a gap in history. {known}")
    columns = {gap: finite(f"missing[{gap!r}]", missing[gap]) for gap in gaps if gap in missing}
    if any(column.shape != (samples,) for column in columns.values()):
        raise InputError(f"Each entry of missing must be {samples} numbers, one a path.")
    if not columns:
        return None
    values = np.column_stack(list(columns.values()))
    return xr.DataArray(values, {"gap": list(columns)}, ("sample", "gap"), "missing")
