"""What a report says of the change since the previous round."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import require_columns
from fancast.data.units import require_same_series, require_same_units
from fancast.errors import InputError, collecting_warnings
from fancast.evaluation.revision.explanation import Revision
from fancast.forecasting.expressions import Event
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit
from fancast.plots.revision import plot_revision, readable_table
from fancast.reports.chart import Chart
from fancast.reports.parts import as_text, new_axes, picture

_DATES = 5  #: in a table on the page


def require_earlier(previous: Forecast, history: pd.DataFrame) -> None:
    """Refuse a forecast that cannot be of the round before the one with this history."""
    before, now = previous.history.index[-1], history.index[-1]
    if before.freq != now.freq:
        raise InputError(f"The previous round has frequency {before.freqstr}, not {now.freqstr}.")
    if before > now:
        raise InputError(f"The previous round's data end in {before}, after this one's in {now}.")
    if not set(previous.variables) & set(history):
        raise InputError(f"The previous round forecast only other series: {previous.variables}.")
    for name in history.columns.intersection(previous.variables).difference(previous.levels):
        what = f"The previous round's data on {name!r} and this one's"
        require_same_units(what, previous.history[name], history[name])


def require_own_fit(forecast: Forecast, data: pd.DataFrame) -> None:
    """Refuse a forecast that does not continue the data of a fit."""
    require_columns(data.columns, forecast.variables, "the fit")
    start, end = forecast.history.index[-1] + 1, data.index[-1]
    if (end + 1).asfreq(start.freq) != start:
        raise InputError(
            f"The forecast starts in {start}, and the fit's data end in {end}. Give the fit that "
            "made the forecast."
        )
    for name in forecast.variables if start.freq == end.freq else ():
        what = f"The forecast's history of {name!r} and the fit's data"
        require_same_series(what, forecast.history[name], data[name])


def forecast_to(fit: Fit, revision: Revision, seed: int, exog: Any = None) -> Forecast:
    """An earlier round's own forecast, to the revision's end. It gave its warnings then."""
    steps = int(np.sum(revision.dates > fit.data.index[-1]))
    with collecting_warnings():
        return fit.forecast(steps, seed, exog=exog, check=False)


def _explained(charts: Mapping[str, Chart]) -> dict[str, Chart]:
    return {name: c for name, c in charts.items() if not isinstance(c.expression, Event)}


def revision_tables(revision: Revision, charts: Mapping[str, Chart]) -> dict[str, pd.DataFrame]:
    """The parts of each chart's revision, and the data behind them, in tidy form."""
    parts = {
        name: pd.DataFrame(
            {
                "value": revision.table(chart.expression).stack(),
                "error": revision.monte_carlo_error(chart.expression).stack(),
            }
        )
        for name, chart in _explained(charts).items()
    }
    tables = {
        "revision": pd.concat(parts, names=["variable", "date", "part"]),
        "revision_releases": revision.releases,
        "revision_data": revision.revised,
    }
    return {name: table for name, table in tables.items() if len(table)}


def _revised_series(revised: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, cells in revised.groupby("series", sort=False):
        cells = cells.droplevel(0)
        most = (cells["new"] - cells["old"]).abs().fillna(np.inf).idxmax()
        old, new = cells.loc[most]
        if np.isnan(new):
            largest = f"{most}: {old:z,.6g} withdrawn"
        else:
            decimals = int(np.clip(1 - np.floor(np.log10(abs(new - old) or 1)), 0, 8))
            largest = f"{most}: {old:z,.{decimals}f} to {new:z,.{decimals}f}"
        rows.append([name, f"{len(cells):,}", str(cells.index[0]), largest])
    return pd.DataFrame(rows, columns=["series", "values", "earliest", "largest"])


def _few(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """The first dates, and then some ever further apart. Months end quarters, if enough do."""
    if dates.freqstr == "M" and len(dates) >= 3 * _DATES:
        dates = dates[dates.month % 3 == 0]
    spaced = np.geomspace(1, len(dates), _DATES).round() - 1
    return dates[np.unique(np.clip(spaced, np.arange(_DATES), len(dates) - 1).astype(int))]


def revision_section(revision: Revision, charts: Mapping[str, Chart]) -> dict[str, Any]:
    """The pictures and tables, for the template."""
    each = []
    for name, chart in _explained(charts).items():
        table, error = readable_table(revision, chart.expression)
        title = f"Change: {chart.title or name}"
        ax = plot_revision(
            revision, chart.expression, title=title, ylabel=chart.unit, ax=new_axes()
        )
        moves = table.iloc[:, 1:-1].abs().max(axis=None)
        decimals = int(np.clip(1 - np.floor(np.log10(moves)), 2, 8)) if moves > 1e-8 else 2
        first = (table.iloc[:, 1:-1].abs().max(axis=1) > 1e-9 * moves).argmax()  # that moved
        shown = table.assign(**{"simulation error": error}).loc[_few(table.index[first:])]
        shown = shown.rename(index=str).T.rename_axis("")
        text = as_text(shown, f"{{:z,.{decimals}f}}")
        each.append({"name": name, "picture": picture(ax), "table": text})
    return {
        "releases": as_text(revision.releases, "{:z,.2f}"),
        "revised": as_text(_revised_series(revision.revised), "{}"),
        "charts": each,
    }
