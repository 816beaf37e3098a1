"""A panel, and what all of them use to get a picture from ArviZ."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import xarray as xr
from cycler import cycler

from fancast.compiling.kernels import Array
from fancast.plots.theme import PALETTE
from fancast.reports.parts import Table

#: Names are the user's text, so none is read as mathematics.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
}


class Panel(NamedTuple):
    """One check."""

    title: str
    finding: str  #: what it shows for this fit
    worrying: bool = False
    guide: str = ""  #: how to read the pictures
    pictures: Sequence[str] = ()
    table: Table | None = None


def layout(count: int, columns: int = 4, height: float = 2.3) -> dict[str, Any]:
    """ArviZ's options for `count` axes across the page."""
    size = 11, height * -(-count // columns)
    figure = {"figsize": size, "layout": "constrained"}
    return {"backend": "matplotlib", "col_wrap": columns, "figure_kwargs": figure}


def figure_of(plot: Any) -> Any:
    """That of one of ArviZ's plots."""
    return plot.viz["figure"].item()


def snapshot(figure: Any) -> str:
    """Close a figure, and return an address that holds it. Traces would make an SVG huge."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def element(draws: Any, at: tuple[Any, ...]) -> Array:
    """One element's draws, (chain, draw)."""
    return draws[:, :, *at].astype(float)


def element_name(variable: xr.DataArray, at: tuple[int, ...]) -> str:
    """Such as ``log_variance[2002Q4, rate]``."""
    labels = [str(variable.get_index(dim)[i]) for dim, i in zip(variable.dims[2:], at, strict=True)]
    return f"{variable.name}[{', '.join(labels)}]" if labels else str(variable.name)


def scalars(draws: Mapping[str, Array]) -> xr.Dataset:
    """Arrays of (chain, draw) as a group. A slash cannot be in the name of a variable there."""
    chains, count = next(iter(draws.values())).shape
    arrays = {
        name.replace("/", "\N{DIVISION SLASH}"): (("chain", "draw"), x) for name, x in draws.items()
    }
    return xr.Dataset(arrays, {"chain": range(chains), "draw": range(count)})


def wrap_titles(figure: Any) -> Any:
    """Put the labels in a long title on a line of their own. Returns the figure."""
    for ax in figure.axes:
        ax.set_title(ax.get_title().replace("[", "\n[", 1))
    return figure


def listed(names: Sequence[str]) -> str:
    """A few names, as in a sentence."""
    shown = [*names[:3], f"{len(names) - 3} more"] if len(names) > 4 else list(names)
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else shown[0]
