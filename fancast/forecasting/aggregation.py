"""Paths and their history at a lower frequency."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.frames import gap_label, require_columns
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError, require_choice
from fancast.forecasting.dynamics import Array

WAYS = ("mean", "sum", "last", "growth", "annualised")


def _window(period: pd.Period, like: pd.PeriodIndex, way: str) -> pd.PeriodIndex:
    """The dates that one period's value depends on."""
    size = periods_per_year(like) // periods_per_year(pd.PeriodIndex([period]))
    count = {"last": 1, "mean": size, "sum": size}.get(way, 2 * size - 1)
    return pd.period_range(end=period.asfreq(like.freq, "end"), periods=count)


def _combine(values: Array, way: str, per_year: int) -> Array:
    """Of a `_window`, along the last axis."""
    if way not in ("growth", "annualised"):
        return values.sum(axis=-1) if way == "sum" else values.mean(axis=-1)
    size, logs = (values.shape[-1] + 1) // 2, np.cumsum(values / (100 * per_year), axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.exp(logs)  # relative to the first of the period before
        ratio = levels[..., -size:].sum(-1) / (1 + levels[..., :-size].sum(-1))
        return 100 * (ratio - 1 if way == "growth" else per_year / size * np.log(ratio))


def lowered(series: pd.Series, periods: pd.PeriodIndex, way: str) -> Array:
    """The value of each of some consecutive periods; NaN where `series` lacks what one needs."""
    first, last = (_window(period, series.index, way) for period in periods[[0, -1]])
    values = series.reindex(pd.period_range(first[0], last[-1])).to_numpy()
    size = periods_per_year(series.index) // periods_per_year(periods)
    windows = sliding_window_view(values, len(first))[::size]
    return _combine(windows, way, periods_per_year(series.index))


def _recipe(history: pd.Series, freq: str, way: str) -> tuple[pd.PeriodIndex, str]:
    """A series' own dates, and its way. A quarterly one in monthly rows has its quarters."""
    if not is_quarterly(history):
        return history.index, way
    return history.index.asfreq("Q"), "last" if freq == "Q" else way


def checked_ways(how: str | Mapping[str, str], variables: Sequence[str]) -> dict[str, str]:
    """One of `WAYS` for each variable."""
    given = how if isinstance(how, Mapping) else dict.fromkeys(variables, how)
    require_columns(variables, given, "the forecast")
    for way in given.values():
        require_choice("how", way, WAYS)
    return dict.fromkeys(variables, "mean") | dict(given)


def aggregate(
    history: pd.DataFrame,
    future: pd.PeriodIndex,
    drawn: Callable[[str, pd.PeriodIndex], Array],
    freq: str,
    ways: Mapping[str, str],
) -> tuple[Array, pd.DataFrame, dict[str, Array]]:
    """The paths, history and `missing` of `Forecast.from_draws`.

    `drawn` gives a variable on every path, (sample, date), at any dates in order.
    """
    require_choice("freq", freq, ("Y", "Q"))
    past, per_year = history.index, periods_per_year(history.index)
    if per_year not in (4, 12) or per_year <= PER_YEAR[freq]:
        raise InputError(
            f"A forecast at frequency {past.freqstr} cannot be converted to "
            f"{freq!r}. Months become "
            "quarters, and either become years."
        )
    first, last = (future[0].asfreq(freq, "end"), (future[-1] + 1).asfreq(freq, "end") - 1)
    if last < first:
        needed = len(_window(first, past, "mean").difference(past))
        raise InputError(f"The forecast ends before {first} does. Raise its horizon to {needed}.")
    earlier = pd.period_range(min(past[0].asfreq(freq, "end"), first - 1), first - 1, name="date")
    table, missing, paths = pd.DataFrame(np.nan, earlier, history.columns), {}, []
    for name, wanted in ways.items():
        own, way = _recipe(history[name], freq, wanted)
        per_year = periods_per_year(own)
        for period in earlier:
            dates = _window(period, own, way).asfreq(past.freq, "end")
            value = _combine(history[name].reindex(dates).to_numpy(), way, per_year)
            table.loc[period, name] = value
            if (
                np.isnan(value)
                and np.isfinite(draws := _combine(drawn(name, dates), way, per_year)).all()
            ):
                missing[gap_label(period, name)] = draws
        for period in pd.period_range(first, last):
            dates = _window(period, own, way).asfreq(past.freq, "end")
            paths.append(_combine(drawn(name, dates), way, per_year))
            if not np.isfinite(paths[-1]).all():
                raise InputError(
                    f"{name!r} has no value for {period} on some paths: its "
                    "history is too short or "
                    "has a gap with no draws, or it is too explosive to be a growth rate."
                )
    start = min(table.index[table.notna().any(axis=1)], default=earlier[-1])
    table = table.loc[start:]
    kept = {gap_label(period, name) for period in table.index for name in ways}
    steps = np.reshape(paths, (len(ways), -1, len(paths[0]))).T
    return steps, table, {gap: x for gap, x in missing.items() if gap in kept}
