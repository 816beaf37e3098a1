"""The look that all plots share."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from fancast.data.dates import periods_per_year
from fancast.errors import InputError
from fancast.models.results.bands import bands
from fancast.models.results.own_units import UNITS
from fancast.plots.theme import band_levels, current

RED, INK, GREY = "#a8202f", "#222222", "#6b6b6b"


def palette() -> Sequence[str]:
    """The current style's colours for lines and bars, of which there are at least six."""
    return current().palette


def _dress(ax: Axes) -> None:
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.grid(axis="y", color="#e2e2e2", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.tick_params(colors=GREY, labelcolor=INK, labelsize=9)
    ax.tick_params(axis="y", which="both", length=0)


def panel(ax: Axes | None) -> Axes:
    """`ax`, or a new figure's, in the house style."""
    return panels(ax, 1, size=(8, 4.1))[0]


def panels(
    ax: Any, count: int, columns: int = 3, size: tuple[float, float] = (3.6, 2.6)
) -> NDArray[Any]:
    """A flat array of `count` axes in the house style: those in `ax`, or a new grid's."""
    if ax is None:
        import matplotlib.pyplot as plt

        columns = min(columns, count)
        rows = math.ceil(count / columns)
        inches = max(size[0] * columns, 6), size[1] * rows + 0.4
        _, ax = plt.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False)
        for spare in ax.ravel()[count:]:
            spare.remove()
    axes = np.ravel(ax)[:count]
    if len(axes) < count:
        raise InputError(f"This plot has {count} panels, and ax holds {len(axes)}.")
    for each in axes:
        _dress(each)
    return axes


def label(ax: Axes, title: str | None = None, y: str | None = None, x: str | None = None) -> None:
    """Set the title and axis labels. Dollar signs in them stay dollar signs."""
    if title is not None:
        ax.set_title(title, loc="left", fontsize=11, weight="bold", color=INK, parse_math=False)
    if y is not None:
        ax.set_ylabel(y, fontsize=9, color=INK, parse_math=False)
    if x is not None:
        ax.set_xlabel(x, fontsize=9, color=INK, parse_math=False)


def mark_unreliable(figure: Figure, text: str) -> None:
    """Stamp a figure as not to be relied on, with the reason above its panels."""
    reason = textwrap.fill(text, int(15 * figure.get_figwidth()), max_lines=3, placeholder=" ...")
    figure.suptitle(reason, x=0.01, ha="left", fontsize=8.5, color=RED, parse_math=False)
    stamp_unreliable(figure)


def stamp_unreliable(figure: Figure) -> None:
    """Write one word across a figure."""
    width, height = figure.get_size_inches()
    stamp = figure.text(0.5, 0.5, "UNRELIABLE", ha="center", va="center", weight="bold")
    stamp.set(color=INK, alpha=0.2, rotation=20, fontsize=min(7 * width, 14 * height))
    stamp.set_in_layout(False)


def _columns_that_fit(ax: Axes, texts: Sequence[str], most: int, shared: bool) -> int:
    """By a rough measure of the text, since the figure has not been laid out yet."""
    own, others = ax.get_position(), [] if shared else [a.get_position() for a in ax.figure.axes]
    end = min((box.x0 for box in others if box.x0 > own.x1), default=1)
    room = (end - own.x0) * ax.figure.bbox.width / ax.figure.dpi
    room -= 0.25 * len(ax.get_ylabel().splitlines())
    inches = np.array([0.47 + 0.068 * len(text) for text in texts])
    for columns in range(min(most, len(texts)), 1, -1):
        if sum(part.max() for part in np.array_split(inches, columns)) <= room + 0.3:
            return math.ceil(len(texts) / math.ceil(len(texts) / columns))  # with even rows
    return 1


def legend(
    ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 6, shared: bool = False
) -> None:
    """A legend in rows below the axes, where it hides nothing. Its text is never mathematics."""
    drop = 0.5 if ax.get_xlabel().strip() else 0.33  # inches, past the tick and axis labels
    box = ax.legend(
        [artist for artist, _ in entries],
        ["" for _ in entries],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=_columns_that_fit(ax, [words for _, words in entries], columns, shared),
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        borderpad=0,
        handlelength=1.6,
        columnspacing=1.4,
    )
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False, color=INK)


def figure_text(value: float) -> str:
    """A number to three digits or, where it is as large as a level may be, to the unit."""
    return f"{value:,.0f}" if 999 < abs(value) < 1e15 else f"{value:z.3g}"


def colors(count: int) -> Sequence[Any]:
    """So many colours that can be told apart."""
    if count <= len(palette()):
        return palette()[:count]
    if count <= 20:
        return colormaps["tab10" if count <= 10 else "tab20"](np.arange(count)).tolist()
    return colormaps["turbo"](np.linspace(0, 1, count)).tolist()


def tint(color: Any, strength: float) -> tuple[float, float, float]:
    """`color` mixed with white. Opaque tints print more reliably than transparency."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(color))
    return red, green, blue


def times(dates: pd.PeriodIndex) -> NDArray[np.datetime64]:
    """Where dates sit on an axis: at the start of each period."""
    return dates.to_timestamp().to_numpy()


def date_axis(ax: Axes, dates: pd.PeriodIndex) -> None:
    """Make the x axis span `dates`, with ticks that suit their frequency and number."""
    per_year = periods_per_year(dates)
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    most = int(np.clip(inches * 1.7, 5, 11))
    first, last = times(dates[[0, -1]])
    years = (last - first) / np.timedelta64(365, "D")
    if years > 3.5 or per_year == 1:
        steps = (1, 2, 5, 10, 20, 50, 100)
        every = next((step for step in steps if years / step <= most), 200)
        ax.xaxis.set_major_locator(mdates.YearLocator(every))
        ax.xaxis.set_major_formatter(mdates.DateFormatter("%Y"))
    elif per_year == 4:
        shown = dates[:: math.ceil(len(dates) / (0.8 * most))]
        ax.set_xticks(times(shown), [str(date) for date in shown])
    else:
        locator = mdates.AutoDateLocator(minticks=2, maxticks=most)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))
    if last > first:
        ax.set_xlim(first, last)


def data_line(ax: Axes, data: pd.Series) -> Artist:
    """Draw a series. A value between two gaps, which a line would not show, gets a dot."""
    x, y = times(data.index), data.to_numpy()
    (line,) = ax.plot(x, y, color=INK, linewidth=1.6)
    absent = np.pad(np.isnan(y), 1, constant_values=True)
    if len(y) > 1 and (alone := ~absent[1:-1] & absent[:-2] & absent[2:]).any():
        ax.plot(x[alone], y[alone], ".", color=INK, markersize=5)
    return line


def nowcast_marks(ax: Axes, x: Any, y: Any, color: Any) -> tuple[Artist, str]:
    """Ring the points that are nowcasts. Returns the legend's entry."""
    (marks,) = ax.plot(x, y, "o", color=color, markersize=5.5, zorder=3, clip_on=False)
    marks.set(markerfacecolor="white", markeredgewidth=1.3)
    return marks, "Nowcast"


def leave_off_scale(ax: Axes, outliers: pd.Series, rest: list[Any]) -> None:
    """Scale to the `rest` if `outliers` would flatten it, and print the farthest ones."""
    values = np.concatenate([np.ravel(part) for part in rest])
    low, high = np.nanmin(values), np.nanmax(values)
    if not 0 < 2 * (high - low) < max(high, outliers.max()) - min(low, outliers.min()):
        return
    low, high = low - 0.12 * (high - low), high + 0.12 * (high - low)
    ax.set_ylim(low, high)
    for date, edge, side in ((outliers.idxmax(), 1, "top"), (outliers.idxmin(), 0, "bottom")):
        if not low <= outliers[date] <= high and (outliers[date] > high) == (side == "top"):
            ax.annotate(
                f"{date}: {figure_text(outliers[date])}",
                (mdates.date2num(date.to_timestamp()), edge),
                xycoords=("data", "axes fraction"),
                xytext=(5, -2 if side == "top" else 2),
                textcoords="offset points",
                va=side,
                fontsize=8,
                color=GREY,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
            )


def credible_bands(ax: Axes, x: Any, draws: xr.DataArray) -> list[tuple[Artist, str]]:
    """Draw the median and the bands of (chain, draw, x). Returns legend entries."""
    shares, color = current()._credible_bands, palette()[0]
    ends = bands(draws, list(band_levels(shares).values())).values.T
    entries: list[tuple[Artist, str]] = []
    for at, strength in enumerate(np.linspace(0.18, 0.4, len(shares))):
        band = ax.fill_between(x, ends[at], ends[-1 - at], color=tint(color, strength), linewidth=0)
        entries.insert(0, (band, f"{100 * shares[-1 - at]:.4g}% band"))
    (line,) = ax.plot(x, ends[len(shares)], color=color, linewidth=1.5)
    return [(line, "Median"), *entries]


def axis_units(draws: xr.DataArray) -> str:
    """The units that a fit gave draws of one series, in lines that fit beside a small panel."""
    return textwrap.fill(draws[UNITS].item(), 28) if UNITS in draws.coords else ""


def bands_by_date(ax: Axes, draws: xr.DataArray, title: str) -> list[tuple[Artist, str]]:
    """`credible_bands` for (chain, draw, date), with a date axis, a title and any units."""
    dates = draws.indexes["date"]
    entries = credible_bands(ax, times(dates), draws)
    date_axis(ax, dates)
    label(ax, title, axis_units(draws))
    return entries


def shared_legend(axes: NDArray[Any], entries: Sequence[tuple[Artist, str]]) -> None:
    """One legend for a grid, under its bottom-left panel and taking no width from it."""
    corner = min(axes, key=lambda ax: (round(ax.get_position().y0, 3), ax.get_position().x0))
    legend(corner, entries, len(entries), shared=True)
    if len({round(ax.get_position().x0, 3) for ax in axes}) > 1:
        corner.get_legend().set_in_layout(False)
        corner.set_xlabel(f"{corner.get_xlabel()}\n ")  # keeps the room below


def merge_legends(axes: NDArray[Any]) -> None:
    """Replace the panels' legends with one, which has every entry of any of them."""
    entries: dict[str, Any] = {}
    for own in filter(None, (ax.get_legend() for ax in axes)):
        entries |= zip((text.get_text() for text in own.texts), own.legend_handles, strict=True)
        own.remove()
    shared_legend(axes, [(artist, words) for words, artist in entries.items()])
