"""Plots of what a drifting VAR says about the past."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, Protocol, runtime_checkable

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from fancast.data.dates import periods_per_year
from fancast.models.results.bands import bands
from fancast.plots import style
from fancast.plots.named_fits import require_methods


@runtime_checkable
class Drifting(Protocol):
    """A fit whose coefficients and covariances change with the date."""

    bound: Any
    core_inflation: Callable[..., xr.DataArray]
    spectrum: Callable[..., xr.DataArray]
    innovation_sd: Callable[[], xr.DataArray]
    innovation_correlation: Callable[[], xr.DataArray]
    log_determinant: Callable[[], xr.DataArray]


def plot_core_inflation(
    fit: Drifting, variable: str = "inflation", *, ax: Axes | None = None
) -> Axes:
    """Core inflation over time, with bands, against the data averaged over a year."""
    require_methods(fit, Drifting, "fc.TVPVAR")
    core, ax = fit.core_inflation(variable), style.panel(ax)
    dates = core.indexes["date"]
    entries = style.bands_by_date(ax, core, f"Core {variable}")
    averages = fit.bound.data[variable].rolling(periods_per_year(dates)).mean()
    data = fit.bound.preparation.from_trend(variable, averages.loc[dates])
    (line,) = ax.plot(style.times(dates), data.to_numpy(), color=style.GREY, linewidth=0.8)
    # Draws near a unit root give enormous values, which must not flatten the picture.
    low, high = ax.get_ylim()
    reach = data.max() - data.min()
    ax.set_ylim(max(low, data.min() - reach / 2), min(high, data.max() + reach / 2))
    style.legend(ax, [*entries, (line, "Data, one-year average")])
    return ax


def _spectrum_title(fit: Drifting, variable: str) -> str:
    growth = " growth" if variable in fit.bound.preparation.differenced else ""
    return f"Normalised spectrum of {variable}{growth}"


def plot_spectrum(
    fit: Drifting,
    variable: str = "inflation",
    dates: Sequence[object] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The normalised spectrum, with 90% bands, at `dates`: by default the first, middle, last."""
    require_methods(fit, Drifting, "fc.TVPVAR")
    index = fit.bound.observed.index
    chosen = list(index[[0, len(index) // 2, -1]]) if dates is None else dates
    spectrum = bands(fit.spectrum(variable, chosen, 101, draws=2000), (0.05, 0.5, 0.95))
    ax, entries, x = style.panel(ax), [], spectrum["frequency"].values
    for at, date in enumerate(spectrum.indexes["date"]):
        color = style.palette()[at % len(style.palette())]
        low, median, high = spectrum.values[at].T
        ax.fill_between(x, low, high, color=color, alpha=0.14, linewidth=0)
        entries.append((ax.plot(x, median, color=color, linewidth=1.6)[0], str(date)))
    noise = ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set(xlim=(0, 0.5), yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    title = _spectrum_title(fit, variable)
    style.label(ax, title, "Power: median and 90% band", "Cycles per period")
    style.legend(ax, [*entries, (noise, "White noise")])
    return ax


def plot_spectrum_history(
    fit: Drifting, variable: str = "inflation", *, ax: Axes | None = None
) -> Axes:
    """The normalised spectrum at the posterior mean, by date and frequency."""
    require_methods(fit, Drifting, "fc.TVPVAR")
    spectrum, ax = fit.spectrum(variable, frequencies=101, at_mean=True), style.panel(ax)
    dates = spectrum.indexes["date"]
    mesh = ax.pcolormesh(
        style.times(dates),
        spectrum["frequency"].values,
        spectrum.values.T,
        norm=LogNorm(0.1, 10),
        cmap="RdBu_r",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, extend="both", format="%g", label="Power (white noise = 1)")
    ax.set_ylim(0, 0.5)
    style.date_axis(ax, dates)
    style.label(ax, _spectrum_title(fit, variable), "Cycles per period")
    return ax


def plot_innovations(fit: Drifting, *, ax: Any = None) -> NDArray[Any]:
    """The errors' standard deviations, then their correlations, with bands.

    For n variables, `ax` must hold n (n + 1) / 2 axes.
    """
    require_methods(fit, Drifting, "fc.TVPVAR")
    sd, correlation = fit.innovation_sd(), fit.innovation_correlation()
    names = list(sd["series"].values)
    series = [(f"Sd: {name}", sd.sel(series=name)) for name in names] + [
        (f"Corr: {first}, {second}", correlation.sel(series=first, other_series=second))
        for first, second in combinations(names, 2)
    ]
    axes = style.panels(ax, len(series), columns=min(len(names), 4))
    for at, (each, (title, draws)) in enumerate(zip(axes, series, strict=True)):
        entries = style.bands_by_date(each, draws, title)
        if at < len(names):
            each.set_ylim(bottom=0)
        else:
            each.axhline(0, color=style.GREY, linewidth=0.8)
    style.shared_legend(axes, entries)
    return axes


def plot_log_determinant(fit: Drifting, *, ax: Axes | None = None) -> Axes:
    """log det R, the total variance that hits the system at each date, with bands."""
    require_methods(fit, Drifting, "fc.TVPVAR")
    ax = style.panel(ax)
    title = "Total prediction variance, log det R"
    style.legend(ax, style.bands_by_date(ax, fit.log_determinant(), title))
    return ax
