"""Inflation as the sum of its components' contributions."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fancast.errors import InputError
from fancast.forecasting.chain_linking import ChainLink
from fancast.forecasting.forecast import Forecast
from fancast.plots import style
from fancast.plots.fan import recent_history


def plot_contributions(
    forecast: Forecast,
    index: ChainLink,
    *,
    history: int | str | None = None,
    title: str = "Contributions to annual inflation",
    ax: Axes | None = None,
) -> Axes:
    """Stack each component's contribution to annual inflation, in history and the mean forecast.

    `index` is from `chain_link`, and `history` is as in `plot_fan`. The numbers are those of
    `ChainLink.contribution_table`.
    """
    if not isinstance(index, ChainLink):
        raise InputError("plot_contributions needs the result of fc.chain_link itself.")
    table = index.contribution_table(forecast)
    ahead = forecast.with_nowcast().dates
    past = recent_history(forecast.past(index.annual_growth()), history, ahead)
    table = table.loc[past.index.union(ahead)[0] :]
    ax, x = style.panel(ax), style.times(table.index)
    half = np.diff(style.times(table.index[:1].append(table.index[:1] + 1)))[0] / 2
    above, below = np.zeros((2, len(x)))
    entries: list[tuple[Artist, str]] = []
    parts = table.iloc[:, :-1]
    for (name, part), color in zip(parts.items(), style.colors(parts.shape[1]), strict=True):
        base = np.where(part >= 0, above, below)
        bars = ax.bar(x, part, 1.6 * half, base, color=style.tint(color, 0.75), linewidth=0)
        above = above + np.fmax(part, 0)
        below = below + np.fmin(part, 0)
        entries.append((bars[0], str(name)))
    ax.use_sticky_edges = False
    ax.axhline(0, color=style.INK, linewidth=0.8)
    style.date_axis(ax, table.index)
    ax.set_xlim(x[0] - half, x[-1] + half)
    shade = ax.axvspan(style.times(ahead)[0] - half, x[-1] + half, color="0.94", zorder=0)
    total = style.data_line(ax, table.iloc[:, -1])
    style.label(ax, title, "Percentage points")
    style.legend(ax, [(total, "Inflation"), *entries, (shade, "Mean forecast")])
    return ax
