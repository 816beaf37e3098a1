"""Figures and tables in the form that the page's template takes."""

import base64
import io
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fancast.reports.tables import flat


def new_axes(height: float = 4.0) -> Any:
    """Axes outside pyplot, so that making a report opens no window."""
    return Figure((6.6, height), layout="constrained").subplots()


def picture(ax: Any) -> str:
    """The figure of some axes, as an address that holds its SVG."""
    buffer, figure = io.BytesIO(), np.ravel(ax)[0].figure
    if (layout := figure.get_layout_engine()) is not None:  # or savefig would draw it all twice
        FigureCanvasSVG(figure)
        figure.set_dpi(72)
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def as_text(table: pd.DataFrame, pattern: str | None = None, digits: int = 3) -> dict[str, Any]:
    """A table as text. Without a `pattern`, the spread of its numbers has `digits` digits."""
    if pattern is None:
        spread = float(np.nanmedian(np.ptp(table.to_numpy(), axis=1)))
        decimals = np.clip(digits - 1 - np.floor(np.log10(spread)), 0, 8) if spread > 0 else 2
        pattern = f"{{:z,.{int(decimals)}f}}"
    cells = flat(table).map(
        lambda c: c if isinstance(c, str) else "" if pd.isna(c) else pattern.format(c)
    )
    return {"head": list(cells.columns), "rows": cells.to_numpy().tolist()}


def rendered(template: str, **values: Any) -> str:
    """A page, with every piece of text escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fancast.reports"), autoescape=True
    )
    return environment.get_template(template).render(**values)
