"""A report's table by calendar year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fancast.errors import InputError
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.expressions import Expression, var
from fancast.forecasting.forecast import Forecast

_PAST, _AHEAD = 2, 5
_WORDS = {
    "mean": "average",
    "sum": "total",
    "last": "end of year",
    "growth": "% growth of the average",
    "annualised": "log growth of the average",
}


def yearly_figures(
    forecast: Forecast, how: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, Expression]]:
    """How each variable becomes years, and the figure that is then read of it."""
    ways = checked_ways(how, forecast.variables)
    grown = [name for name in forecast.levels if how.get(name, "growth") == "growth"]
    figures = {name: var(name).annual_growth() if name in grown else var(name) for name in ways}
    return ways | dict.fromkeys(grown, "mean"), figures


def year_table(
    forecast: Forecast, how: Mapping[str, str], levels: Sequence[float]
) -> pd.DataFrame | None:
    """Quantiles by variable and year, after the last outturns. None if no year is complete.

    A level has the growth of its average, which is the published figure, unless `how` names it.
    """
    (ways, figures), tables = yearly_figures(forecast, how), {}
    try:
        annual = forecast.to_frequency("Y", ways)
    except InputError:
        return None
    annual = annual._reaching_back(min(len(annual.nowcast_dates) + _PAST, len(annual.history)))
    for name, figure in figures.items():
        way = "growth" if figure._growth else ways[name]
        table, known = annual.quantiles(figure, levels), annual.past(figure).reindex(annual.dates)
        table = table.where(known.isna(), known, axis=0).rename_axis(columns=None)
        kind = np.where(known.notna(), "data", "forecast")
        tables[name] = table.assign(measure=_WORDS[way], kind=kind).dropna()
    return pd.concat(tables, names=["variable", "year"])


def years_as_text(table: pd.DataFrame, previous: pd.DataFrame | None) -> dict[str, Any]:
    """Outturns, then medians with 90% bands, and under each row any `previous` table's medians."""
    years = table.index.unique("year").sort_values()[: _PAST + _AHEAD]
    rows = []
    for name, own in table.groupby("variable", sort=False):
        bands = own.droplevel(0).reindex(years)[[0.5, 0.05, 0.95]]
        spread = float((bands[0.95] - bands[0.05]).max()) or 1.0
        decimals = 1 if 1 <= spread < 100 else np.clip(1 - np.floor(np.log10(spread)), 0, 8)
        text = f"{{:z,.{int(decimals)}f}}".format
        cells = bands.map(text, na_action="ignore").astype(object).fillna("").to_numpy()
        words = [mid if low == high else f"{mid} ({low} to {high})" for mid, low, high in cells]
        rows.append([f"{name}, {own['measure'].iloc[0]}", *words])
        if previous is not None and name in previous.index:
            medians = previous.loc[name, 0.5].reindex(years)
            rows.append(["\u2003previous round", *("" if pd.isna(m) else text(m) for m in medians)])
    return {"head": ["", *map(str, years)], "rows": rows}
