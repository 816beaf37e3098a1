"""Impulse responses, for any family that has a `Structure`.

See Lütkepohl (2005), "New Introduction to Multiple Time Series Analysis", sections 2.3.2 and 2.3.3.
"""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.dates import locate
from fancast.data.limits import LONGEST_HORIZON
from fancast.data.memory import require_memory
from fancast.errors import InputError, require_count, require_finite, several, warn
from fancast.forecasting.dynamics import at_step, propagate
from fancast.inference.chains import single_threaded
from fancast.models.contract.bound import BoundModel, Structure
from fancast.models.shocks.structures import chain_structure, draw_blocks, shock_names
from fancast.models.shocks.units import in_own_units

type Names = str | Sequence[str] | None

#: The coordinate that describes each impulse, if it is not a shock of one standard deviation.
IMPULSE = "impulse"
#: An impact has no clear sign if a larger share of draws has the other: its 90% band holds 0.
UNCLEAR = 0.05


def choose(argument: str, wanted: Names, names: Sequence[str], kind: str) -> list[int]:
    """The positions in `names` of one name or several; of all, if `wanted` is None."""
    if wanted is None:
        return list(range(len(names)))
    listed, known = several(wanted), ", ".join(map(repr, names))
    if not listed:
        raise InputError(f"{argument} is empty. Name at least one {kind}: {known}.")
    for name in listed:
        if name not in names:
            near = get_close_matches(str(name), names, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"There are {known}."
            raise InputError(f"{argument} names {name!r}, and there is no such {kind}. {hint}")
    return [names.index(name) for name in dict.fromkeys(listed)]


def by_blocks(
    bound: BoundModel,
    posterior: xr.Dataset,
    coords: dict[str, Any],
    name: str,
    compute: Callable[[Structure, xr.Dataset], Array],
    realised: bool = False,
) -> xr.DataArray:
    """Apply `compute` to a few draws of one chain at a time, and their `chain_structure`."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    shape = [len(labels) for labels in coords.values()]
    require_memory(
        2.0 * chains * draws * np.prod(shape, dtype=float),
        f"The {name.replace('_', ' ')} of {chains * draws:,} draws",
        "Ask for fewer variables, shocks or steps, or fit with fewer draws.",
    )
    dates, count = bound.observed.shape
    each = max(dates, shape[0]) * count * (count + 1)
    result = np.empty((chains, draws, *shape))
    with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
        for place, part in draw_blocks(posterior, each):
            result[place] = compute(chain_structure(bound, part, realised), part)
    if not np.isfinite(result).all():
        raise InputError(
            f"Some draws are so explosive that the {name.replace('_', ' ')} overflows. Use a "
            "shorter horizon, or make the series stationary."
        )
    labels = {"chain": posterior["chain"].values, "draw": posterior["draw"].values, **coords}
    return xr.DataArray(result, labels, tuple(labels), name)


def date_position(bound: BoundModel, date: object) -> int:
    dates = bound.observed.index
    return len(dates) - 1 if date is None else locate(dates, date, "the estimation sample")


def cumulated(bound: BoundModel, cumulative: bool | Names) -> list[int]:
    """The positions of the variables that `cumulative` changes, which no level is among."""
    variables, preparation = list(bound.observed.columns), bound.preparation
    if not cumulative:
        return []
    wanted = None if isinstance(cumulative, bool | np.bool_) else cumulative
    levels = {*preparation.levels, *preparation.differenced}
    asked = choose("cumulative", wanted, variables, "variable")
    return [at for at in asked if variables[at] not in levels]


def summed_variables(bound: BoundModel, cumulative: bool | Names) -> list[int]:
    """Those whose responses are added up over steps: `cumulated`, or levels modelled as growth."""
    differenced = bound.observed.columns.isin(bound.preparation.differenced)
    return [*cumulated(bound, cumulative), *np.flatnonzero(differenced).tolist()]


def require_size(size: object) -> float:
    """The size of an impulse: any finite number but 0."""
    if not (number := require_finite("size", size)):
        raise InputError("size must not be 0.")
    return number


def traced(lags: Array, impact: Array, steps: int) -> Array:
    """The responses, (draw, step, n, shock), of VARs with these lags and impacts."""
    inputs = np.zeros((len(impact), steps, *impact.shape[1:]))
    inputs[:, 0] = impact
    return propagate(lags[:, None], inputs)


def tracer(
    bound: BoundModel, steps: int, at: int, cumulative: bool | Names
) -> Callable[[Structure, list[int]], Array]:
    """A function for the responses to some shocks, (draw, step, variable, shock)."""
    summed = summed_variables(bound, cumulative)

    def trace(structure: Structure, shocks: list[int]) -> Array:
        impact = at_step(structure.impact, at)[..., shocks]
        responses = traced(at_step(structure.lags, at), impact, steps)
        responses[:, :, summed] = responses[:, :, summed].cumsum(axis=1)
        return responses

    return trace


def impulse_responses(
    bound: BoundModel,
    posterior: xr.Dataset,
    horizon: int,
    shocks: Names,
    cumulative: bool | Names,
    date: object,
    unit: str | None,
    size: float,
) -> xr.DataArray:
    """See `Fit.impulse_responses`."""
    steps, size = require_count("horizon", horizon, 0, LONGEST_HORIZON) + 1, require_size(size)
    names, series = shock_names(bound, posterior), list(bound.observed.columns)
    chosen = choose("shocks", shocks, names, "shock")
    if unit is not None:
        choose("unit", [unit], series, "variable")
    at = date_position(bound, date)
    trace = tracer(bound, steps, at, cumulative)
    coords = {"step": np.arange(steps), "series": series, "shock": [names[s] for s in chosen]}
    variances = []

    def compute(structure: Structure, _: xr.Dataset) -> Array:
        variances.append(np.sum(at_step(structure.impact, at) ** 2, axis=-1))
        return trace(structure, chosen)

    result = by_blocks(bound, posterior, coords, "impulse_response", compute)
    sd = np.concatenate(variances).mean(axis=0) ** 0.5
    result = in_own_units(bound, result.assign_coords(error_sd=("series", sd)), at)
    return result if unit is None and size == 1 else _scaled(result, unit, size)


def _scaled(responses: xr.DataArray, unit: str | None, size: float) -> xr.DataArray:
    """Each draw's shocks in the size that moves `unit` by `size` on impact; or `size` sds."""
    names = responses["shock"].values.tolist()
    impacts = np.ones((1, 1, len(names)))
    if unit is not None:
        own = responses.sel(series=unit, step=0)
        impacts = own.values
        for name, impact in zip(names, impacts.reshape(-1, len(names)).T, strict=True):
            if np.median(np.abs(impact)) <= 1e-9 * own["error_sd"]:
                raise InputError(
                    f"{name!r} does not move {unit!r} on impact, so it cannot be scaled to. Choose "
                    "another unit, or name other shocks."
                )
            if UNCLEAR < (rising := np.mean(impact > 0)) < 1 - UNCLEAR:
                warn(
                    f"{name!r} raises {unit!r} on impact in {rising:.0%} of draws and lowers it in "
                    "the rest. Scaling to it divides by numbers near 0, and mixes the shock with "
                    "its opposite."
                )
    move = f"{size:+g} sd" if unit is None else f"{unit} {size:+g}"
    labels = {
        IMPULSE: ("shock", [f"{name} ({move})" for name in names]),
        "shock_size": ("shock", np.median(np.abs(size / impacts), axis=(0, 1))),
    }
    return (responses * (size / impacts)[:, :, None, None]).assign_coords(labels)
