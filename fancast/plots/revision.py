"""The change in a forecast between two rounds."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fancast.errors import InputError
from fancast.evaluation.revision.explanation import Revision
from fancast.evaluation.revision.published import JUDGEMENT, NOISE, OTHER_MODEL, UNRECORDED
from fancast.evaluation.revision.stages import ASSUMPTIONS, ESTIMATES
from fancast.forecasting.expressions import Expression
from fancast.plots import style

_MOST_PARTS = 9  #: besides those with `_FIXED` colours
_MORE_COLORS = tuple(colormaps["tab10"](at) for at in (9, 6, 8, 5))
_FIXED = {
    ESTIMATES: style.tint(style.GREY, 0.45),
    ASSUMPTIONS: "#a3c9ec",
    JUDGEMENT: "#f2d03b",
    NOISE: style.tint(style.GREY, 0.18),
    OTHER_MODEL: style.tint(style.GREY, 0.75),
    UNRECORDED: style.GREY,
}


def _of_data(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:, 1 : table.columns.get_loc(ESTIMATES)]


def readable_table(
    revision: Revision, expression: Expression | str | None, by: str | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """`Revision.table` with few enough parts to tell apart, and re-estimation's simulation error.

    By default it is by release if that is few enough. The smallest parts beyond that are added up.
    """
    if by is None:
        by = "release" if _of_data(revision.table(expression)).shape[1] <= _MOST_PARTS else "series"
    table = revision.table(expression, by)
    parts = _of_data(table)
    if parts.shape[1] > _MOST_PARTS:
        small = parts.abs().max().nsmallest(parts.shape[1] - _MOST_PARTS + 1).index
        table = table.drop(columns=small)
        table.insert(table.columns.get_loc(ESTIMATES), "other data", parts[small].sum(axis=1))
    return table, revision.monte_carlo_error(expression, by)[ESTIMATES]


def plot_revision(
    revision: Revision,
    expression: Expression | str | None = None,
    *,
    by: str | None = None,
    title: str | None = None,
    ylabel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Stack the parts of a revision at each date, and mark the change that they add up to.

    A whisker spans two simulation standard errors of re-estimation on each side of the change.

    Parameters
    ----------
    revision : Revision
        From `explain_revision`.
    expression : Expression or str
        What to draw. It may be left out if there is only one variable.
    by : {"release", "series", "cause"}, optional
        As in `Revision.table`. By default "release", or "series" if that makes over nine parts.
        Beyond nine, the smallest are drawn as one.
    title, ylabel : str, optional
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(revision, Revision):
        raise InputError("plot_revision needs the result of fc.explain_revision.")
    table, error = readable_table(revision, expression, by)
    parts, ax, x = table.iloc[:, 1:-1], style.panel(ax), np.arange(len(table))
    own = (*style.palette()[:5], *_MORE_COLORS)
    colors = dict(zip(_of_data(table), own, strict=False)) | _FIXED
    above, below = np.zeros((2, len(x)))
    entries: list[tuple[Artist, str]] = []
    for name, part in parts.items():
        base = np.where(part >= 0, above, below)
        bars = ax.bar(x, part, 0.75, base, color=style.tint(colors[name], 0.85), linewidth=0)
        above, below = above + np.fmax(part, 0), below + np.fmin(part, 0)
        entries.append((bars[0], str(name)))
    ax.use_sticky_edges = False
    ax.axhline(0, color=style.INK, linewidth=0.8)
    change = table["new"] - table["old"]
    ax.vlines(x, change - 2 * error, change + 2 * error, color=style.INK, linewidth=1)
    (marks,) = ax.plot(x, change, "D", color=style.INK, markersize=4, markeredgecolor="white")
    marks.set_markeredgewidth(0.5)
    most = min(8, int(1.2 * ax.figure.bbox.width / ax.figure.dpi))
    every = next(k for k in (1, 2, 3, 4, 6, 12, len(x) // most + 1) if len(x) <= most * k)
    ax.set_xticks(x[::every], table.index.astype(str)[::every])
    ax.set_xlim(-0.6, len(x) - 0.4)
    name = revision._expression(expression).label
    style.label(ax, title or f"Change in the forecast of {name}", ylabel)
    style.legend(ax, [(marks, "Change"), *entries], columns=4)
    return ax
