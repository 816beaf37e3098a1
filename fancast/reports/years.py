"""A report's table by calendar year."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.errors import InputError
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.expressions import Expression, var
from fancast.forecasting.forecast import Forecast

_PAST = 2
YEARS = _PAST + 4  #: the most on a page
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
    forecast: Forecast,
    how: Mapping[str, str],
    levels: Sequence[float],
    rates: Mapping[str, Expression] | None = None,
) -> pd.DataFrame | None:
    """Quantiles by variable and year, after the last outturns. None if no year is complete.

    A level has the growth of its average, which is the published figure, unless `how` names it.
    Each of `rates` has its average over the year.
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
    for name, rate in (rates or {}).items():
        average = rate.rolling_mean(periods_per_year(forecast.dates))
        table = forecast.with_nowcast().quantiles(average, levels).rename_axis(columns=None)
        ends = annual.dates.asfreq(forecast.dates.freq, "end")
        known = forecast.past(average).reindex(ends)
        table = table.reindex(ends).where(known.isna(), known, axis=0).set_axis(annual.dates)
        kind = np.where(known.notna(), "data", "forecast")
        tables[name] = table.assign(measure=_WORDS["mean"], kind=kind).dropna()
    return pd.concat(tables, names=["variable", "year"])
