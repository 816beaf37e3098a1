"""The pieces of a report: text, tables and pictures."""

import base64
import io
import re
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.text import Text as Label

from fancast.models.results.bands import bands
from fancast.plots.theme import band_levels, current
from fancast.reports.tables import flat

#: The widths of figures, in inches. A page shows both at the same scale.
FULL, HALF = 8.8, 4.4
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Text(NamedTuple):
    """Some sentences, after any subject in bold."""

    text: str
    subject: str = ""
    unit: str | None = None
    kind: Literal["plain", "quiet", "note", "alarm"] = "plain"


class Table(NamedTuple):
    """Cells of text."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    prose: int = 1  #: how many of the first columns hold words
    shaded: Collection[tuple[int, int]] = ()  #: by row and column


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, and the numbers that it shows."""

    title: str
    figure: Figure
    data: pd.DataFrame

    @cached_property
    def svg(self) -> bytes:
        """With its text as text."""
        buffer = io.BytesIO()
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fancast"}):
            self.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        return buffer.getvalue()

    @property
    def address(self) -> str:
        """An address that holds the SVG."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def printable(text: str) -> str:
    """With a space for each character that XML cannot hold."""
    return _NOT_XML.sub(" ", text)


def clipped(text: str, most: int) -> str:
    """On one line, with at most so many characters."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def new_axes(width: float = 6.6, height: float = 3.4, count: int = 1) -> Any:
    """One or more axes of that size, three to a row and outside pyplot, which may open a window."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure((width, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    return axes[0] if count == 1 else axes


def picture(ax: Any, title: str, data: pd.DataFrame) -> Picture:
    """The figure of some axes, laid out, and taller by its legend."""
    figure = np.ravel(ax)[0].figure
    FigureCanvasSVG(figure)
    figure.set_dpi(72)
    width, height = figure.get_size_inches()
    for label in figure.findobj(Label):
        label.set_text(printable(label.get_text()))
    for each in figure.axes:
        letters = int(10 * width / each.get_gridspec().ncols)
        heading = textwrap.fill(each.get_title("left"), letters, max_lines=2, placeholder=" ...")
        each._left_title.set_text(heading)
        each.yaxis.label.set_text(textwrap.fill(each.get_ylabel(), 32, max_lines=3))
        if (legend := each.get_legend()) is not None:
            for label in legend.texts:
                label.set_text(clipped(label.get_text(), int(12 * width)))
            figure.set_figheight(height + legend.get_window_extent().height / 72)
    figure.get_layout_engine().set(w_pad=0.1)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)  # or savefig would draw it all twice
    return Picture(title, figure, data)


def band_table(draws: xr.DataArray) -> pd.DataFrame:
    """The numbers that `credible_bands` draws."""
    levels = band_levels(current()._credible_bands)
    ends = bands(draws.reset_coords(drop=True), list(levels.values()))
    rows = ends.isel(quantile=0).to_series().index
    return pd.DataFrame(ends.values.reshape(len(rows), -1), rows, list(levels))


def decimals_for(spread: float) -> int:
    """How many decimals suit figures whose band is this wide."""
    if not spread > 1e-8:
        return 2
    return 1 if 1 <= spread < 100 else int(np.clip(1 - np.floor(np.log10(spread)), 0, 8))


def as_text(table: pd.DataFrame, pattern: str | None = None, digits: int = 3) -> Table:
    """A table as text. Without a `pattern`, the spread of its numbers has `digits` digits."""
    if pattern is None:
        spread = float(np.nanmedian(np.ptp(table.to_numpy(), axis=1)))
        decimals = np.clip(digits - 1 - np.floor(np.log10(spread)), 0, 8) if spread > 0 else 2
        pattern = f"{{:z,.{int(decimals)}f}}"
    cells = flat(table).map(
        lambda c: c if isinstance(c, str) else "" if pd.isna(c) else pattern.format(c)
    )
    return Table(list(cells.columns), cells.to_numpy().tolist())


def rendered(template: str, **values: Any) -> str:
    """A page in the current style, with every piece of text escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fancast.reports"), autoescape=True
    )
    return printable(environment.get_template(template).render(style=current(), **values))
