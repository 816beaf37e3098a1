"""Plots of impulse responses and of variance and historical decompositions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from fancast.errors import InputError, several
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import with_units
from fancast.models.shocks.responses import IMPULSE, Names, choose
from fancast.models.shocks.structures import BASELINE, OTHER, REST
from fancast.models.shocks.units import LEVEL
from fancast.plots import style

type Entries = list[tuple[Artist, str]]


def checked_draws(
    source: Fit | xr.DataArray, method: str, axis: str, **options: Any
) -> xr.DataArray:
    """The result of a fit's `method`, unless `source` is that result already."""
    if isinstance(source, Fit):
        return getattr(source, method)(**options)
    dims = ("chain", "draw", axis, "series", "shock")
    if not isinstance(source, xr.DataArray) or set(source.dims) != set(dims):
        raise InputError(
            f"This plot needs a fit, or what fit.{method}() returns with all its dimensions. To "
            "show only some variables or shocks, name them in the call."
        )
    return source.transpose(*dims)


def _select(draws: xr.DataArray, variables: Names, shocks: Names = None) -> xr.DataArray:
    return draws.isel(
        series=choose("variables", variables, draws["series"].values.tolist(), "variable"),
        shock=choose("shocks", shocks, draws["shock"].values.tolist(), "shock"),
    )


def _colors(names: Sequence[str]) -> list[Any]:
    """Shocks with no name are grey."""
    colors = style.colors(len(names))
    greys = {OTHER: "0.8", REST: "0.55"}
    return [greys.get(name, color) for name, color in zip(names, colors, strict=True)]


def _x(draws: xr.DataArray) -> NDArray[Any]:
    return style.times(draws.indexes["date"]) if "date" in draws.dims else draws["step"].values


def _x_axis(ax: Axes, draws: xr.DataArray) -> None:
    if "date" in draws.dims:
        style.date_axis(ax, draws.indexes["date"])
        if "forecast" in draws.coords and (first := int(draws["forecast"].argmax("date"))):
            ax.axvline(_x(draws)[first - 1], color=style.GREY, linewidth=0.8, linestyle="--")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        ax.margins(x=0)


def _key(axes: NDArray[Any], entries: Entries, shared: bool) -> None:
    """One legend: under the whole figure if the grid is ours, and otherwise under the last axes."""
    if not shared:
        style.legend(axes[-1], entries, columns=3)
        return
    figure = axes[0].figure
    box = figure.legend(
        [artist for artist, _ in entries],
        ["" for _ in entries],
        loc="outside lower left",
        ncols=max(3, int(figure.get_figwidth() / 1.8)),
        frameon=False,
        fontsize=9,
    )
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False, color=style.INK)


def _band_grid(draws: xr.DataArray, title: str, xlabel: str | None, ax: Any) -> NDArray[Any]:
    """A panel of bands for each variable and shock. `title` has a place for each name."""
    variables, shocks = draws["series"].values.tolist(), draws["shock"].values.tolist()
    shocks = draws[IMPULSE].values.tolist() if IMPULSE in draws.coords else shocks
    columns = len(shocks) if len(shocks) > 1 and len(variables) > 1 else 3
    axes = style.panels(ax, len(variables) * len(shocks), columns)
    for at, each in enumerate(axes):
        row, column = divmod(at, len(shocks))
        entries = style.credible_bands(each, _x(draws), draws.isel(series=row, shock=column))
        each.axhline(0, color=style.INK, linewidth=0.7)
        _x_axis(each, draws)
        words = title.format(variable=variables[row], shock=shocks[column])
        units = style.axis_units(draws.isel(series=row))
        style.label(each, words, units, xlabel if at >= len(axes) - columns else None)
    _key(axes, entries, ax is None)
    return axes


def levels_in_percent(responses: xr.DataArray) -> xr.DataArray:
    """Responses as they are drawn."""
    if LEVEL not in responses.coords:
        return responses
    levels = responses[LEVEL]
    factors = (100 / levels).fillna(1).variable
    scaled = responses * factors
    if "error_sd" in responses.coords:
        scaled = scaled.assign_coords(error_sd=responses["error_sd"].variable * factors)
    return with_units(scaled, np.where(levels.notnull(), "% of its level", "").tolist())


def plot_impulse_responses(
    responses: Fit | xr.DataArray,
    shocks: Names = None,
    variables: Names = None,
    *,
    unit: str | None = None,
    size: float = 1.0,
    ax: Any = None,
) -> NDArray[Any]:
    """The median and the 50% and 90% bands of each variable's response to each shock.

    A level's response is drawn in percent of that level.

    Parameters
    ----------
    responses : Fit or DataArray
        A fit, or the result of `Fit.impulse_responses` or `Fit.exog_responses`, which sets the
        horizon, date and sums.
    shocks, variables : str or list of str, optional
        By default, all.
    unit, size
        With a fit, as in `Fit.impulse_responses`.
    ax : array of Axes, optional

    Returns
    -------
    array of Axes
        Flat, with the shocks of the first variable first.
    """
    if not isinstance(responses, Fit) and (unit is not None or size != 1):
        raise InputError("unit and size need a fit. Pass them to fit.impulse_responses instead.")
    draws = checked_draws(
        responses, "impulse_responses", "step", shocks=shocks, unit=unit, size=size
    )
    draws = levels_in_percent(_select(draws, variables, shocks))
    title = "{variable} to {shock}" + " shock" * (IMPULSE not in draws.coords)
    axes = _band_grid(draws, title, "Periods after the shock", ax)
    if "error_sd" in draws.coords:
        # A response that the model all but rules out must not be magnified to fill its panel.
        sizes = draws.coords.get("shock_size", np.ones(draws.sizes["shock"]))
        smallest = 0.1 * np.outer(draws["error_sd"], sizes).ravel()
        for each, least in zip(axes, smallest, strict=True):
            low, high = each.get_ylim()
            if high - low < least:
                each.set_ylim(min(low, -least), max(high, least))
    return axes


def plot_variance_decomposition(
    shares: Fit | xr.DataArray, variables: Names = None, *, shocks: Names = None, ax: Any = None
) -> NDArray[Any]:
    """Each shock's mean share of forecast-error variance, stacked, in a panel for each variable.

    `shares` is a fit or the result of `Fit.variance_decomposition`. Naming `shocks` draws the
    median and the 50% and 90% bands of their shares instead. Returns a flat array of axes.
    """
    draws = _select(checked_draws(shares, "variance_decomposition", "step"), variables, shocks)
    if shocks is not None:
        axes = _band_grid(draws, "{variable}: share of {shock}", "Periods ahead", ax)
    else:
        means, names = draws.mean(("chain", "draw")).values, draws["shock"].values.tolist()
        axes = style.panels(ax, draws.sizes["series"])
        for at, each in enumerate(axes):
            tops = means[:, at].cumsum(axis=-1).T
            bars = [
                each.bar(_x(draws), part, 1.0, top - part, color=color, linewidth=0)[0]
                for part, top, color in zip(means[:, at].T, tops, _colors(names), strict=True)
            ]
            _x_axis(each, draws)
            xlabel = "Periods ahead" if at >= len(axes) - 3 else None
            style.label(each, str(draws["series"].values[at]), x=xlabel)
        _key(axes, list(zip(bars, names, strict=True)), ax is None)
    for each in axes:
        each.set_ylim(0, 1)
        each.yaxis.set_major_formatter(PercentFormatter(1))
    return axes


def plot_historical_decomposition(
    parts: Fit | xr.DataArray, variables: Any = None, *, shocks: Names = None, ax: Any = None
) -> NDArray[Any]:
    """Each shock's mean contribution, stacked, with their total: the data less the baseline.

    `parts` is a fit or the result of `Fit.historical_decomposition`. Naming `shocks` draws the
    median and the 50% and 90% bands of their contributions instead. Returns a flat array of axes.
    """
    draws = checked_draws(parts, "historical_decomposition", "date", variables=variables)
    labels = None if variables is None else [str(each) for each in several(variables)]
    draws = _select(draws, labels, shocks)
    if shocks is not None:
        return _band_grid(draws, "{variable}: due to {shock}", None, ax)
    means = draws.mean(("chain", "draw")).drop_sel(shock=BASELINE, errors="ignore")
    names, x = means["shock"].values.tolist(), _x(draws)
    axes = style.panels(ax, draws.sizes["series"], 1 if draws.sizes["series"] <= 4 else 2)
    if ax is None:
        axes[0].figure.set_figwidth(9 if len(axes) <= 4 else 12)
    for at, each in enumerate(axes):
        values, entries = means.values[:, at].T, list[tuple[Artist, str]]()
        above, below = np.zeros((2, len(x)))
        for part, name, color in zip(values, names, _colors(names), strict=True):
            base = np.where(part >= 0, above, below)
            area = each.fill_between(x, base, base + part, step="mid", color=color, linewidth=0)
            above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
            entries.append((area, name))
        (total,) = each.plot(x, values.sum(axis=0), color=style.INK, linewidth=1.1)
        _x_axis(each, draws)
        style.label(each, str(draws["series"].values[at]), style.axis_units(draws.isel(series=at)))
    line = "Data and median" if "forecast" in draws.coords else "Data"
    _key(axes, [*entries, (total, f"{line} less baseline")], ax is None)
    return axes
