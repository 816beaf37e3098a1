"""Plots of event probabilities, distribution functions, tilting and sources of uncertainty."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from fancast.data.dates import locate_steps
from fancast.errors import InputError
from fancast.forecasting.expressions import Event, Expression, as_expression, labelled_events
from fancast.forecasting.forecast import Forecast
from fancast.plots import style


def _percent() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{100 * value:g}%")


def plot_probability(
    forecast: Forecast,
    events: Event | Sequence[Event] | Mapping[str, Event],
    *,
    given: Event | None = None,
    compare: Forecast | None = None,
    compare_label: str = "Comparison",
    title: str = "Probability",
    ax: Axes | None = None,
) -> Axes:
    """The probability of each event by date, shaded two Monte Carlo errors either side.

    `given` makes them conditional. A forecast in `compare` is drawn dashed. An event that a ragged
    edge leaves open starts there, with a ring for each nowcast.
    """
    whole, ax = forecast.with_nowcast(), style.panel(ax)
    entries: list[tuple[Artist, str]] = []
    shown, nowcasts = np.zeros(len(whole.dates), bool), len(whole.nowcast_dates)
    for at, (name, event) in enumerate(labelled_events(events).items()):
        color, rows = style.palette()[at % len(style.palette())], whole._uncertain(event)
        x, shown = style.times(whole.dates[rows]), shown | rows
        chance = whole.probability(event, given).to_numpy()[rows]
        error = 2 * whole.monte_carlo_error(event, given).to_numpy()[rows]
        ax.fill_between(x, chance - error, chance + error, color=color, alpha=0.2, linewidth=0)
        entries.append(
            (ax.plot(x, chance, "o-", color=color, markersize=3, clip_on=False)[0], name)
        )
        if compare is not None:
            rival = compare.with_nowcast()
            other = rival.probability(event, given)[rival._uncertain(event)]
            ax.plot(style.times(other.index), other.to_numpy(), "--", color=color, linewidth=1.2)
        if count := rows[:nowcasts].sum():
            style.nowcast_marks(ax, x[:count], chance[:count], color)
    if shown[:nowcasts].any():
        entries.append(style.nowcast_marks(ax, [], [], style.GREY))
    if compare is not None:
        entries.append((ax.plot([], [], "--", color=style.GREY)[0], compare_label))
    ax.set_ylim(0, min(1, ax.get_ylim()[1]))
    ax.yaxis.set_major_formatter(_percent())
    style.date_axis(ax, whole.dates[shown])
    style.label(ax, title)
    style.legend(ax, entries, columns=2)
    return ax


def plot_distribution(
    forecast: Forecast,
    expression: Expression | str,
    at: Any = None,
    *,
    compare: Forecast | None = None,
    compare_label: str = "Comparison",
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Predictive distribution functions at the dates or steps in `at`.

    By default these are the first, middle and last, where the first may be a nowcast. A forecast in
    `compare` is drawn dashed.
    """
    whole, levels = forecast.with_nowcast(), np.linspace(0.01, 0.99, 197)
    if at is None:
        dates = whole.dates[whole._uncertain(expression)]
        dates = dates[sorted({0, (len(dates) - 1) // 2, len(dates) - 1})]
    else:
        dates = whole.dates[locate_steps(whole.dates, at, len(whole.nowcast_dates))]
    table = whole.quantiles(expression, levels)
    others = None if compare is None else compare.with_nowcast().quantiles(expression, levels)
    ax = style.panel(ax)
    entries: list[tuple[Artist, str]] = []
    for number, date in enumerate(dates):
        color = style.palette()[number % len(style.palette())]
        words = f"{date} (nowcast)" if date in whole.nowcast_dates else str(date)
        entries.append((ax.plot(table.loc[date].to_numpy(), levels, color=color)[0], words))
        if others is not None and date in others.index:
            ax.plot(others.loc[date].to_numpy(), levels, "--", color=color, linewidth=1.2)
    if compare is not None:
        entries.append((ax.plot([], [], "--", color=style.GREY)[0], compare_label))
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(_percent())
    name = as_expression(expression).label
    style.label(ax, title or "Predictive distribution", "Probability of a lower value", name)
    style.legend(ax, entries)
    return ax


def plot_weights(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """A histogram of how a tilt changed the paths' weights, on a log scale."""
    if (tilting := forecast.tilting) is None:
        raise InputError(
            "This forecast has not been tilted. Plot the result of forecast.tilt(...)."
        )
    ratios, ax = np.maximum(tilting.ratios, 0.01), style.panel(ax)
    edges = np.geomspace(min(ratios.min(), 0.5) * 0.999, max(ratios.max(), 2) * 1.001, 50)
    shares = np.full(len(ratios), 1 / len(ratios))
    ax.hist(
        ratios, list(edges), weights=shares, color=style.tint(style.palette()[0], 0.7), rwidth=0.9
    )
    ax.axvline(1, color=style.INK, linewidth=0.8)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(FuncFormatter(lambda *_: ""))
    ax.set_xticks(
        [tick for tick in (0.01, 0.1, 0.5, 1, 2, 10, 100, 1000) if edges[0] <= tick <= edges[-1]]
    )
    ax.yaxis.set_major_formatter(_percent())
    title = f"Tilting weights: KLIC {tilting.klic:.2f}, {tilting.ess:,.0f} effective paths"
    floor = " (0.01 includes all below)" if tilting.ratios.min() < 0.01 else ""
    style.label(ax, title, "Share of paths", f"New weight over old{floor}")
    return ax


_SIMULATIONS = {
    "shocks": ("Shocks alone", "-"),
    "parameters": ("With parameter uncertainty", "-"),
    "coefficients": ("... and coefficient drift", "--"),
    "volatility": ("... and volatility drift", "--"),
    "all": ("Everything", "-"),
}


def plot_uncertainty(table: pd.DataFrame, *, ax: Any = None) -> NDArray[Any]:
    """The result of `uncertainty_sources`, in two panels: widths, and shares of variance."""
    if not isinstance(table, pd.DataFrame) or not all(part in table for part in ("width", "share")):
        raise InputError("plot_uncertainty needs the table from fc.uncertainty_sources(fit, ...).")
    left, right = axes = style.panels(ax, 2, size=(5, 4.2))
    x, colors = style.times(table.index), (*style.palette()[:4], style.INK)
    lines = [
        (left.plot(x, table["width", name].to_numpy(), dashes, color=color)[0], text)
        for (name, (text, dashes)), color in zip(_SIMULATIONS.items(), colors, strict=True)
    ]
    left.set_ylim(bottom=0)
    coverage = f"{table.attrs['coverage']:.0%} " if "coverage" in table.attrs else ""
    style.label(left, f"Width of the {coverage}interval", table.attrs.get("expression"))
    style.legend(left, lines, columns=2)

    shares, tints = table["share"].to_numpy().T, [style.tint(color, 0.65) for color in colors]
    areas = right.stackplot(x, shares.clip(min=0), colors=tints, linewidth=0)
    right.stackplot(x, shares.clip(max=0), colors=tints, linewidth=0)
    right.yaxis.set_major_formatter(_percent())
    right.margins(y=0)
    style.label(right, "Share of the variance")
    names = [name.capitalize() for name in table["share"]]
    style.legend(right, list(zip(areas, names, strict=True)), columns=2)
    for each in axes:
        style.date_axis(each, table.index)
    return axes
