"""What a report says of shocks: how they were identified, and what they do."""

from typing import Any

import pandas as pd
import xarray as xr

from fancast.errors import collecting_warnings
from fancast.models.results.bands import bands
from fancast.models.results.fit import Fit
from fancast.models.shocks.responses import IMPULSE
from fancast.plots import style
from fancast.plots.shocks import levels_in_percent, plot_impulse_responses
from fancast.reports.parts import FULL, as_text, band_table, new_axes, picture

_HEIGHT = 2.0  # inches
_AHEAD = (1, 4, 8, 20)  # steps in the table of variance shares


def shock_tables(
    fit: Fit | None, responses: xr.DataArray | None, levels: tuple[float, ...]
) -> dict[str, pd.DataFrame]:
    """Quantiles of the responses and, for an identified fit, its restrictions and shares."""
    tables = {}
    if responses is not None:
        tables["responses"] = _quantiles(responses, levels)
    if fit and (record := fit.identification) is not None:
        with collecting_warnings():  # the report gives these itself
            shares = fit.variance_decomposition(max(_AHEAD)).sel(step=list(_AHEAD))
        tables["variance_shares"] = _quantiles(shares.sel(shock=record.shocks), levels)
        tables["restrictions"] = record.restrictions.to_frame()
    return tables


def _quantiles(draws: xr.DataArray, levels: tuple[float, ...]) -> pd.DataFrame:
    rows = bands(draws, levels).stack(row=("shock", "series", "step")).T
    index = rows.indexes["row"].set_names("variable", level="series")
    return pd.DataFrame(rows.values, index, levels)


def shocks_section(
    fit: Fit | None, responses: xr.DataArray, tables: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    """The pictures and tables for the template. `tables` has those of `shock_tables`."""
    names, variables = (responses[dim].values.tolist() for dim in ("shock", "series"))
    pictures = {}
    for shock in names:
        axes = plot_impulse_responses(responses, shock, ax=new_axes(FULL, _HEIGHT, len(variables)))
        style.merge_legends(axes)
        drawn = levels_in_percent(responses).sel(shock=shock).transpose(..., "series", "step")
        pictures[shock] = picture(axes, f"Responses to {shock}", band_table(drawn))
    section = {"pictures": pictures, "usual": IMPULSE not in responses.coords}
    if fit is None or (record := fit.identification) is None:
        return section
    shares = tables["variance_shares"]
    cells = shares.apply(lambda row: f"{row[0.5]:.0%} ({row[0.05]:.0%} to {row[0.95]:.0%})", axis=1)
    wide = cells.unstack("step").reindex(cells.index.droplevel("step").unique())
    return section | {
        "summary": record.summary,
        "restrictions": as_text(record._table(), "{}"),
        "shares": as_text(wide.rename(columns="{} ahead".format), "{}"),
    }
