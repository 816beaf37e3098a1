"""Plots of the paths behind a series: its trend, its volatility and its shadow value."""

from collections.abc import Callable
from itertools import cycle
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fancast.data.dates import periods_per_year
from fancast.data.frames import require_columns
from fancast.errors import InputError
from fancast.models.components.quarterly import WEIGHTS
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import trend_data
from fancast.plots import style
from fancast.plots.named_fits import Fits, named_fits, require_methods

type Entries = list[tuple[Artist, str]]

_YEARS_BEFORE_FLOOR = 8  #: of data, in the plot of a shadow value
_FAMILIES = "fc.MASV or fc.TrendVAR"


@runtime_checkable
class Trended(Protocol):
    """A fit with a trend and a volatility. Each method takes the name of a series."""

    bound: Any
    trend: Callable[..., xr.DataArray]
    volatility: Callable[..., xr.DataArray]


@runtime_checkable
class Starred(Protocol):
    """A fit with an output gap and a neutral rate."""

    output_gap: Callable[..., xr.DataArray]
    neutral_rate: Callable[..., xr.DataArray]


def _variable(fits: dict[str, Trended], variable: str | None) -> str:
    """The series to plot, which may be left out if the first fit has only one."""
    first = next(iter(fits.values()))
    names = list(first.bound.observed.columns)
    if variable is None and len(names) > 1:
        raise InputError(f"Say which variable to plot: one of {names}.")
    name = names[0] if variable is None else variable
    require_columns(names, [name], "the fit")
    return name


def _paths(
    fits: dict[str, Trended], path: Callable[[Trended], xr.DataArray], title: str, ax: Axes | None
) -> tuple[Axes, Entries]:
    """Bands for the first fit, and a median for each of the others."""
    (name, first), *others = ((name, path(fit)) for name, fit in fits.items())
    ax = style.panel(ax)
    (median, _), *bands = style.bands_by_date(ax, first, title)
    entries = [(median, name or "Median"), *bands]
    for (name, draws), color in zip(others, cycle(style.palette()[1:])):
        x, y = style.times(draws.indexes["date"]), draws.median(("chain", "draw")).values
        entries.append((ax.plot(x, y, color=color, linewidth=1.2)[0], name))
    return ax, entries


def _anchor_and_outliers(ax: Axes, fit: Any, name: str, shown: pd.Series) -> Entries:
    entries: Entries = []
    anchor = fit.anchor(name) if "anchor" in fit.estimates else None
    if isinstance(anchor, pd.Series):
        (marks,) = ax.plot(style.times(anchor.index), anchor, ".", color=style.palette()[3], ms=3)
        entries.append((marks, f"Anchor: {anchor.name}"))
    elif anchor is not None:
        x = style.times(fit.data.index[[-1, -1]])
        (bar,) = ax.plot(x, anchor, color=style.palette()[3], linewidth=3, clip_on=False, zorder=3)
        entries.append((bar, "Anchor"))
    if "outliers" in fit.estimates:
        found = [date for date, series in fit.outliers().index if series == name]
        if name in fit.bound.preparation.quarterly:
            found = [date.asfreq("Q").asfreq("M") for date in found]
        if len(jumps := shown.loc[found].dropna()):
            (rings,) = ax.plot(
                style.times(jumps.index), jumps, "o", color=style.palette()[1], mfc="none"
            )
            entries.append((rings, "Outlier"))
    return entries


def plot_trend(fit: Fits[Trended], variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The trend, with bands, against the data (Chan 2013, figure 3).

    A level is drawn as its growth, and a seasonal series is adjusted, as the axis then says.
    For a `TrendVAR`, name the `variable`; its anchor and outliers are marked too. Given a dict of
    fits by name, the first has bands and the others show their medians.
    """
    fits = named_fits(fit, Trended, _FAMILIES)
    first, name = next(iter(fits.values())), _variable(fits, variable)
    ax, entries = _paths(fits, lambda each: each.trend(name), f"Trend of {name}", ax)
    data, reach = trend_data(first.bound, name), ax.dataLim.intervaly.copy()
    if way := first._settled_model.quarterly.get(name):  # in the units of its months
        data = data.iloc[data.index.month % 3 == 0] / WEIGHTS[way].sum()
    x = style.times(data.index)
    (line,) = ax.plot(x, data.to_numpy(), color=style.GREY, linewidth=0.6, alpha=0.7, zorder=1.5)
    entries.append((line, "Data, a third of each quarter" if way == "sum" else "Data"))
    entries += _anchor_and_outliers(ax, first, name, data)
    lower, upper = data.quantile([0.25, 0.75])
    far = (data - data.clip(lower, upper)).abs() > 3 * (upper - lower)  # Tukey's outer fences
    if far.any():
        style.leave_off_scale(ax, data[far], [data[~far], reach])
    style.legend(ax, entries)
    return ax


def plot_volatility(fit: Fits[Trended], of: str = "errors", *, ax: Axes | None = None) -> Axes:
    """The standard deviation of the shocks, with bands (Chan 2013, figure 4).

    For a `TrendVAR`, `of` names the variable. For an `MASV`, ``of="trend"`` gives that of the
    trend's steps. Given a dict of fits by name, the first has bands and the others their medians.
    """
    fits = named_fits(fit, Trended, _FAMILIES)
    named = of in next(iter(fits.values())).data or of not in ("errors", "trend")
    name, of_trend = _variable(fits, of if named else None), of == "trend" and not named

    def volatility(each: Trended) -> xr.DataArray:
        return each.volatility(name, of="trend" if of_trend else "errors")

    title = f"Volatility of {'the trend of ' if of_trend else ''}{name}"
    ax, entries = _paths(fits, volatility, title, ax)
    ax.set_ylim(bottom=0)
    style.label(ax, y=f"Standard deviation\n{ax.get_ylabel()}".strip())
    style.legend(ax, entries)
    return ax


def plot_shadow(fit: Fit, variable: str, *, ax: Axes | None = None) -> Axes:
    """What a series would have been with no floor, from some years before it first reached it."""
    if not isinstance(fit, Fit):
        raise InputError(f"This plot needs a fit with floors, not a {type(fit).__name__}.")
    shadow, floor = fit.shadow(variable), fit.bound.floor_table[variable].replace(-np.inf, np.nan)
    data = fit.bound.observed[variable]
    start = max(0, (data <= floor).argmax() - _YEARS_BEFORE_FLOOR * periods_per_year(data.index))
    data, floor, ax = data.iloc[start:], floor.iloc[start:], style.panel(ax)
    entries = style.bands_by_date(ax, shadow[..., start:], f"Shadow value of {variable}")
    (line,) = ax.step(style.times(floor.index), floor, "--", where="mid", c=style.GREY, lw=0.9)
    style.legend(ax, [*entries, (style.data_line(ax, data), "Data"), (line, "Floor")])
    return ax


def plot_estimate(draws: xr.DataArray, title: str, ax: Axes | None) -> Axes:
    """Bands of (chain, draw, date), with a line at zero."""
    ax = style.panel(ax)
    style.legend(ax, style.bands_by_date(ax, draws, title))
    ax.axhline(0, color=style.INK, linewidth=0.8)
    return ax


def plot_output_gap(
    fit: Starred, output: str, method: str = "hamilton", *, ax: Axes | None = None
) -> Axes:
    """`TrendVARFit.output_gap`, with bands."""
    require_methods(fit, Starred, "fc.TrendVAR")
    return plot_estimate(fit.output_gap(output, method), "Output gap", ax)


def plot_neutral_rate(fit: Starred, rate: str, prices: str, *, ax: Axes | None = None) -> Axes:
    """`TrendVARFit.neutral_rate`, with bands."""
    require_methods(fit, Starred, "fc.TrendVAR")
    return plot_estimate(fit.neutral_rate(rate, prices), "Neutral real rate", ax)
