"""What a report says of the change since the previous round."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.units import require_same_units
from fancast.errors import InputError
from fancast.evaluation.revision.explanation import Revision, explain_revision
from fancast.forecasting.expressions import Event
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit
from fancast.plots.revision import plot_revision, readable_table
from fancast.reports.chart import Chart
from fancast.reports.parts import HALF, Picture, as_text, new_axes, picture
from fancast.reports.years import yearly_figures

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


def previous_round(
    previous: Any, revision: Revision | None, fit: Fit | None, forecast: Forecast
) -> tuple[Forecast | None, Revision | None]:
    """From `report`'s arguments: the forecast to overlay, and the revision between the two."""
    given = (
        [] if previous is None else previous if isinstance(previous, tuple | list) else [previous]
    )
    old_fit = next((each for each in given if isinstance(each, Fit)), None)
    old = next((each for each in given if isinstance(each, Forecast)), None)
    if len(given) != (old_fit is not None) + (old is not None):
        kinds = " and a ".join(type(each).__name__ for each in given)
        raise InputError(f"previous must be a Fit or a Forecast, or one of each, not a {kinds}.")
    if old is not None:
        same = fit is not None and old.dates.freq == fit.data.index.freq
        require_earlier(old, fit.data if fit and same else forecast.history)
    if revision is None and old_fit is not None:
        if fit is None:
            raise InputError("With no fit, give the previous round's forecast as previous=.")
        if old_fit.bound.exogenous and (old is None or old.basis is None):
            raise InputError(
                "The model has exogenous columns, so pass previous=(old_fit, old_forecast). If "
                "that forecast does not remember them, add "
                "revision=fc.explain_revision(..., exog=, old_exog=)."
            )
        revision = explain_revision(old_fit, fit, forecast=forecast, old_forecast=old)
    elif revision is not None:
        if old is None and revision._published:
            old = revision._published.old
        if revision._published != (old, forecast):
            remembered = {} if forecast.basis is None else {"exog": None}
            revision = revision._again(forecast=forecast, old_forecast=old, **remembered)
    if old is None and revision and revision._published:
        old = revision._published.old
    return old, revision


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


def revision_by_year(
    revision: Revision, forecast: Forecast, how: Mapping[str, str]
) -> pd.DataFrame | None:
    """The causes of the change in the table by calendar year, if both rounds complete a year."""
    ways, figures = yearly_figures(forecast, how)
    try:
        yearly = revision.to_frequency("Y", ways)
    except InputError:
        return None
    tables = {name: yearly.table(figure, "cause") for name, figure in figures.items()}
    return pd.concat(tables, names=["variable", "year"])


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


def revision_picture(revision: Revision, name: str, chart: Chart) -> Picture:
    """The causes of the change in one chart."""
    title, ax = f"Change in {chart.title or name}", new_axes(HALF, 2.3)
    plot_revision(revision, chart.expression, by="cause", title=title, ylabel=chart.unit, ax=ax)
    return picture(ax, title, readable_table(revision, chart.expression, "cause")[0])


def revision_section(revision: Revision, charts: Mapping[str, Chart]) -> dict[str, Any]:
    """The tables, for the template."""
    tables = {}
    for name, chart in _explained(charts).items():
        table, error = readable_table(revision, chart.expression)
        moves = table.iloc[:, 1:-1].abs().max(axis=None)
        decimals = int(np.clip(1 - np.floor(np.log10(moves)), 2, 8)) if moves > 1e-8 else 2
        first = (table.iloc[:, 1:-1].abs().max(axis=1) > 1e-9 * moves).argmax()  # that moved
        shown = table.assign(**{"simulation error": error}).loc[_few(table.index[first:])]
        shown = shown.rename(index=str).T.rename_axis("")
        tables[name] = as_text(shown, f"{{:z,.{decimals}f}}")
    return {
        "releases": as_text(revision.releases, "{:z,.2f}"),
        "revised": as_text(_revised_series(revision.revised), "{}"),
        "tables": tables,
    }
