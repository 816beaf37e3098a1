"""From a family's paths back to published series. See `preparation` for x, s and a."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.frames import gap_label
from fancast.data.units import require_own_units
from fancast.forecasting.derived import Summed
from fancast.forecasting.dynamics import Dynamics, Sum
from fancast.forecasting.forecast import Forecast
from fancast.models.components.gaps import Gaps
from fancast.models.components.quarterly import rolling_sums
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.preparation.preparation import Preparation

_LARGEST_LOG = 300.0  # of a level, so that it and its square are finite and above zero


def exponentiated(values: Array, logged: Any) -> Array:
    """y from x. `logged` broadcasts against the values."""
    return np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG), out=values.copy(), where=logged)


def _through(known: Array, changes: Array) -> Array:
    """Paths, (sample, row), that meet the `known` values and otherwise follow their `changes`.

    What a run of changes misses the next known value by is shared evenly among them.
    """
    walks, seen = changes.cumsum(axis=1), np.flatnonzero(~np.isnan(known))
    misses = known[seen] - walks[:, seen]
    place = np.interp(np.arange(len(known)), seen, np.arange(len(seen)))
    before, share = place.astype(int), place % 1
    after = np.minimum(before + 1, len(seen) - 1)
    return walks + (1 - share) * misses[:, before] + share * misses[:, after]


def with_known_changes(preparation: Preparation, gaps: Gaps, posterior: xr.Dataset) -> xr.Dataset:
    """The posterior, with the growth across each gap in a level adding up to what was published.

    A family takes those growth rates as missing, and is not told their sum.
    """
    if "missing" not in gaps.dims or not preparation.differenced:
        return posterior
    known, missing = gaps.known, posterior["missing"]
    unknowns = gaps.unknowns(lambda name: np.concatenate(posterior[name].values))
    for name in set(preparation.differenced).intersection(known) - set(preparation.quarterly):
        if (own := gaps.cells[:, 1] == known.columns.get_loc(name)).any():
            series = preparation.published[name].loc[: known.index[-1]]
            changes = np.diff(_completed_level(preparation, gaps, series, unknowns))
            rows = gaps.cells[own, 0] - len(known)
            unknowns[:, own] = preparation.multiple(name) * changes[:, rows]
    values = unknowns[:, ~gaps.censored].reshape(missing.shape)
    return posterior.assign(missing=missing.copy(data=values))


def _completed_level(
    preparation: Preparation, gaps: Gaps, series: pd.Series, unknowns: Array
) -> Array:
    """A differenced column's a over its history, (sample, row), from the draws of its gaps."""
    name, at = series.name, gaps.known.columns.get_loc(series.name)
    own = gaps.cells[:, 1] == at
    changes = np.tile(gaps.start[:, at], (len(unknowns), 1))
    changes[:, gaps.cells[own, 0]] = unknowns[:, own]
    if preparation.quarterly.get(name, "last") != "last":  # the level is a mean of three months
        changes = changes @ rolling_sums(np.ones(3) / 3, changes.shape[1]).T
    changes /= preparation.multiple(name) * preparation.stride(name)
    earlier = len(series) - changes.shape[1]
    changes = np.pad(changes, [(0, 0), (earlier, 0)], mode="edge")
    return _through(preparation.adjusted(series).to_numpy(), changes)


def drawn_gaps(
    preparation: Preparation, gaps: Gaps, request: ForecastRequest, history: pd.DataFrame
) -> dict[str, Array]:
    """Each path's value, in its column's units, for the gaps in `history`, by `gap_label`."""
    if "missing" not in gaps.dims:
        return {}
    labels, values = gaps.as_published(request.by_path("missing"))
    modelled = dict(zip(labels, values.T, strict=True))
    drawn: dict[str, Array] = {}
    for name, series in history.items():
        rows = np.flatnonzero(series.isna() & (series.index >= gaps.known.index[0]))
        if not len(rows):
            continue
        own = [gap_label(date, name) for date in series.index[rows]]
        if name in preparation.differenced:
            unknowns = gaps.unknowns(request.by_path)
            adjusted = _completed_level(preparation, gaps, series, unknowns)[:, rows]
        else:
            adjusted = np.column_stack([modelled[label] for label in own])
        whole = adjusted + preparation.season(name, series.index[rows])
        whole = exponentiated(whole, name in preparation.logged)
        drawn |= dict(zip(own, np.broadcast_to(whole, (request.samples, len(own))).T, strict=True))
    return drawn


def recent(history: pd.DataFrame, drawn: Mapping[str, Array], name: str, count: int) -> Array:
    """A column's last `count` values on each path, (sample or 1, row). See `drawn_gaps`."""
    last = history[name].reindex(pd.period_range(end=history.index[-1], periods=count))
    if history.index.freqstr == "D":
        last = history[name].iloc[-count:]
    columns = [drawn.get(gap_label(date, name), [value]) for date, value in last.items()]
    return np.column_stack(np.broadcast_arrays(*columns))


def undone(
    preparation: Preparation,
    modelled: Dynamics,
    history: pd.DataFrame,
    drawn: Mapping[str, Array],
    dates: pd.PeriodIndex,
) -> Dynamics:
    """The dynamics of x on `dates`, which continue `history` and the draws of its gaps."""
    if not preparation.differenced and preparation.seasons is None:
        return modelled
    offsets = []
    for name in history:
        offset = preparation.season(name, dates)[None]
        if name in preparation.differenced:
            stride = preparation.stride(name)
            last = recent(history, drawn, name, stride)
            last = np.log(last) if name in preparation.logged else last
            last = last - preparation.season(name, history.index[-stride:])
            offset = offset + last[:, np.arange(len(dates)) % stride]
        offsets.append(offset)
    sums = level_sums(preparation, history.columns)
    return Summed(modelled, sums, np.stack(np.broadcast_arrays(*offsets), axis=-1))


def level_sums(preparation: Preparation, names: Iterable[str]) -> list[Sum]:
    """What adds up those of some series that are modelled as growth."""
    return [
        Sum(at, preparation.stride(name), 1 / preparation.multiple(name))
        for at, name in enumerate(names)
        if name in preparation.differenced
    ]


def redone(preparation: Preparation, gaps: Gaps, past: Array, forecast: Forecast) -> Array:
    """A forecast's paths as the family models them, after those `past` rows, (sample, row, n)."""
    whole, before = np.concatenate([past, forecast.draws.values], axis=1), past.shape[1]
    for at, name in enumerate(forecast.variables):
        stride = preparation.stride(name) if name in preparation.differenced else 0
        dates = forecast.history.index[len(forecast.history) - stride :].append(forecast.dates)
        values = forecast._drawn(name, dates)
        values = np.log(values) if name in preparation.logged else values
        values -= preparation.season(name, dates)
        if stride:
            values = preparation.multiple(name) * (values[:, stride:] - values[:, :-stride])
        whole[:, before:, at] = values
    for at, weights in gaps.weights.items():
        for row in range(before, whole.shape[1]):
            earlier = whole[:, row + 1 - len(weights) : row, at] @ weights[:-1]
            whole[:, row, at] = (whole[:, row, at] - earlier) / weights[-1]
    return whole


def restored(preparation: Preparation, values: Array, known: pd.Series) -> Array:
    """Paths of one column as it is modelled, (..., date), in its own units.

    `known` has the column's published values, and ends at the same date as the paths. A level
    passes through those, so it must start earlier than they do.
    """
    name, steps = known.name, values.shape[-1]
    if name in preparation.surveys:
        return preparation.from_trend(preparation.surveys[name], values)
    if name in preparation.differenced:
        stride = preparation.stride(name)
        adjusted = preparation.adjusted(known)
        start = adjusted.interpolate(limit_direction="both").to_numpy()[-steps - stride : -steps]
        anchors = np.concatenate([start, adjusted.to_numpy()[-steps:]])
        changes = np.pad(values.reshape(-1, steps), [(0, 0), (stride, 0)]) / preparation.multiple(
            name
        )
        for first in range(stride):
            changes[:, first::stride] = _through(anchors[first::stride], changes[:, first::stride])
        values = changes[:, stride:].reshape(values.shape)
    seasonal = preparation.season(name, known.index[-steps:])
    return exponentiated(values + seasonal, name in preparation.logged)


def future_regressors(preparation: Preparation, future: pd.DataFrame) -> pd.DataFrame:
    """What the family takes for future values of exogenous columns, given in their own units."""
    if future.columns.empty:
        return future
    for name in future.columns.intersection(preparation.levels):
        require_own_units(f"exog[{name!r}]", future[name].to_numpy(), preparation.published[name])
    whole = pd.concat([preparation.published[future.columns].iloc[-1:], future])
    return preparation.modelled(whole).iloc[1:]
