"""A forecast as one self-contained HTML page, and the tables behind it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from os import PathLike
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fancast.data.dates import periods_per_year
from fancast.data.frames import gap_label
from fancast.data.frequency import own_dates
from fancast.errors import InputError, collecting_warnings
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.revision.explanation import Revision
from fancast.evaluation.revision.published import require_own_fit
from fancast.forecasting.expressions import Event, Expression, as_expression, labelled_events
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.forecasting.weighted import weighted_quantiles
from fancast.models.results.fit import Fit
from fancast.plots import style
from fancast.plots.fan import plot_fan
from fancast.plots.probabilities import plot_probability, plot_uncertainty, plot_weights
from fancast.plots.shocks import checked_draws
from fancast.reports.chart import Chart, default_charts
from fancast.reports.frequency import at_report_frequency, quarterly_in_months, report_ways
from fancast.reports.history import history_section, outlier_table
from fancast.reports.opening import opening
from fancast.reports.parts import as_text, new_axes, picture, rendered
from fancast.reports.reliability import unreliable
from fancast.reports.rounds import (
    previous_round,
    revision_by_year,
    revision_section,
    revision_tables,
)
from fancast.reports.shocks import shock_tables, shocks_section
from fancast.reports.track_record import record_section, require_scores
from fancast.reports.years import year_table, years_as_text
from fancast.saving.files import FilePath
from fancast.saving.pages import write_page

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_LIBRARIES = ("fancast", "pymc", "numba", "numpy", "scipy", "pandas")


def _sampling_facts(fit: Fit) -> dict[str, Any]:
    names, attributes = ("sampler", "tune", "thin", "seed"), fit.idata.attrs
    sampling = ", ".join(f"{name} {attributes[name]}" for name in names if name in attributes)
    if (named := fit.identification) is not None:
        sampling += f"; identified with seed {named.seed}"
    return {**fit._facts(), "Sampling": sampling}


@dataclass(frozen=True)
class Report:
    """What a report shows. See `report` for the fields."""

    fit: Fit | None
    forecast: Forecast
    title: str
    charts: Mapping[str, Chart]
    events: Mapping[str, Event]
    sources: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    settings: Mapping[str, Any] | None = None
    source: str | None = None
    about: Sequence[str] = ()  #: paragraphs that introduce it
    years: Mapping[str, str] = field(default_factory=dict)
    previous: Forecast | None = None
    revision: Revision | None = None
    record: Record | None = None
    own: Forecast | None = None  #: the model's forecast before any judgement, if not only a tilt
    responses: xr.DataArray | None = None
    freq: str | None = None
    scenarios: Scenarios | None = None
    #: By title, what `output_gap` or `neutral_rate` returns.
    estimates: Mapping[str, xr.DataArray] = field(default_factory=dict)
    #: What puts advice, which names Python arguments, in its reader's terms.
    reworded: Callable[[str], str] = str

    def _converted(self, forecast: Forecast) -> Forecast:
        """Another forecast, at the frequency of `shown`."""
        if forecast.dates.freq == self.shown.dates.freq:
            return forecast
        return at_report_frequency(forecast, self.fit, self.shown.dates.freqstr[0], self.years)

    @property
    def _data(self) -> pd.DataFrame:
        return self.forecast.history if self.fit is None else self.fit.data

    @cached_property
    def shown(self) -> Forecast:
        """The forecast at the report's frequency, in which charts, events and tables count."""
        return at_report_frequency(self.forecast, self.fit, self.freq, self.years)

    @cached_property
    def unreliable(self) -> tuple[str, ...]:
        """The reasons, if any, that the forecast cannot be relied on."""
        return tuple(map(self.reworded, unreliable(self.fit, self.forecast)))

    @cached_property
    def _previous(self) -> Forecast | None:
        return None if self.previous is None else self._converted(self.previous)

    @cached_property
    def _revision(self) -> Revision | None:
        if self.revision is None or self.revision.dates.freq == self.shown.dates.freq:
            return self.revision
        ways = report_ways(self.shown, self.years)
        return self.revision.to_frequency(self.shown.dates.freqstr[0], ways)

    @cached_property
    def _responses(self) -> xr.DataArray | None:
        if self.responses is not None:
            return checked_draws(self.responses, "impulse_responses", "step")
        if self.fit is None or self.fit.identification is None:
            return None
        with collecting_warnings():  # they join the page's notes
            return self.fit.impulse_responses()

    @cached_property
    def fans(self) -> dict[str, Chart]:
        """The charts asked for, then the `default_charts`."""
        return dict(self.charts) | default_charts(self.shown, self.charts)

    @cached_property
    def _tabled(self) -> dict[str, Chart]:
        """The `fans`, then each level that they show only as a rate."""
        rest = {name: Chart(name) for name in self.shown.variables if name not in self.fans}
        return self.fans | rest

    @cached_property
    def _unjudged(self) -> Forecast | None:
        if self.own is not None:
            return self._converted(self.own)
        if (tilting := self.shown.tilting) is None:
            return None
        return replace(self.shown, weights=tilting.original, tilting=None)

    def _behind(self, chart: Chart) -> Forecast:
        """The forecast that a chart shows."""
        return self.shown if chart.judgement or self._unjudged is None else self._unjudged

    def earlier(self, variables: Sequence[str]) -> Forecast | None:
        """The previous round, if it forecast all of these."""
        previous = self._previous
        return previous if previous and set(variables) <= set(previous.variables) else None

    def fan(self, name: str, ax: Axes) -> Axes:
        """One chart. Under judgement, the model's own forecast is drawn over it."""
        chart, own = self.fans[name], self._unjudged
        moved = own is not None and not own.mean(chart.expression).equals(
            self.shown.mean(chart.expression)
        )
        return plot_fan(
            self._behind(chart),
            chart.expression,
            compare=own if chart.judgement and moved else None,
            compare_label="Without judgement",
            history=chart.history,
            target=chart.target,
            projection=chart.projection,
            title=chart.title or name,
            ylabel=chart.unit,
            ax=ax,
            previous=self.earlier(as_expression(chart.expression).variables),
        )

    def chances(self, ax: Axes) -> Axes:
        """The probability of each event by date, with and without any judgement."""
        return plot_probability(
            self.shown,
            self.events,
            compare=self._unjudged,
            compare_label="Without judgement",
            ax=ax,
        )

    def overview(self) -> Axes:
        """A new figure of the first three charts and the events. Returns its first panel."""
        names = list(self.fans)[:3]
        axes = style.panels(None, len(names) + 1, columns=2, size=(6.2, 3.9))
        for name, ax in zip(names, axes, strict=False):
            self.fan(name, ax)
        self.chances(axes[-1])
        axes[0].figure.get_layout_engine().set(wspace=0.04, hspace=0.05)
        return axes[0]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The charts asked for and the events, as text, at a few dates that are a year apart."""
        future = self.shown.dates.difference(self.shown.history.index)
        year = periods_per_year(future)
        dates = future[year - 1 :: year][:3] if len(future) >= year else future[-1:]
        rows = []
        for name in [name for name in self.charts if name not in self.forecast.variables]:
            table = self._quantiles[name].reindex(dates)[[0.5, 0.05, 0.95]]
            cells = as_text(table, None if table.notna().any(axis=None) else "{}", digits=2)["rows"]
            words = ["{1} ({2} to {3})".format(*row) if row[1] else "" for row in cells]
            rows.append([self.charts[name].title or name, *words])
        for name, event in self.events.items():
            chances = self._whole.probability(event)[dates]
            rows.append([name, *("" if pd.isna(chance) else f"{chance:.0%}" for chance in chances)])
        return pd.DataFrame(rows, columns=["", *map(str, dates)])

    @cached_property
    def _whole(self) -> Forecast:
        return self.shown.with_nowcast()

    def _all_of(self, chart: Chart) -> Forecast:
        return self._whole if chart.judgement else self._behind(chart).with_nowcast()

    def _open(self, table: pd.DataFrame, expression: Expression | str) -> pd.DataFrame:
        """A table by date, less any dates of a ragged edge at which the data settle it."""
        return table[self._whole._uncertain(expression)]

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A tidy table with a last column that says which rows are nowcasts."""
        nowcast = table.index.get_level_values("date").isin(self.shown.nowcast_dates)
        return table.assign(kind=np.where(nowcast, "nowcast", "forecast"))

    @cached_property
    def _quantiles(self) -> dict[str, pd.DataFrame]:
        return {
            name: self._open(self._all_of(c).quantiles(c.expression, QUANTILES), c.expression)
            for name, c in self._tabled.items()
        }

    @cached_property
    def _bins(self) -> dict[str, pd.DataFrame]:
        return {
            name: self._open(self._all_of(c).bins(c.expression, c.bins), c.expression)
            for name, c in self.charts.items()
            if c.bins is not None
        }

    def _missing(self) -> pd.DataFrame | None:
        """Quantiles of each value that the data lack."""
        if (missing := self.shown.missing) is None:
            return None
        values = weighted_quantiles(missing.values, self.forecast.weights, np.array(QUANTILES))
        absent = self.shown.history.isna().stack()
        cells = {gap_label(*cell): cell[::-1] for cell in absent.index[absent]}
        rows = [cells[gap] for gap in missing["gap"].values.tolist()]
        index = pd.MultiIndex.from_tuples(rows, names=["variable", "date"])
        quarterly = quarterly_in_months(self.shown, self.fit)
        lacking = [name not in quarterly or date.month % 3 == 0 for name, date in rows]
        return pd.DataFrame(values, index, QUANTILES)[lacking] if any(lacking) else None

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, in tidy form, by the name of its sheet or file."""
        tables = {"quantiles": pd.concat(self._quantiles, names=["variable"])}
        if self._bins:
            stacked = {name: table.stack() for name, table in self._bins.items()}
            tables["bins"] = pd.concat(stacked, names=["variable", "date", "range"]).to_frame(
                "probability"
            )
        if self.events:
            chances = {}
            for name, event in self.events.items():
                columns = {
                    "probability": self._whole.probability(event),
                    "error": self._whole.monte_carlo_error(event),
                }
                chances[name] = self._open(pd.DataFrame(columns), event)
            tables["events"] = pd.concat(chances, names=["event"])
        tables = {name: self._marked(table) for name, table in tables.items()}
        if (missing := self._missing()) is not None:
            tables["missing"] = missing
        if (years := year_table(self.forecast, self.years, QUANTILES)) is not None:
            tables["by_year"] = years
        if self._revision is not None:
            tables |= revision_tables(self._revision, self.fans)
        if self.revision is not None and "by_year" in tables:
            yearly = revision_by_year(self.revision, self.forecast, self.years)
            if yearly is not None:
                tables["revision_by_year"] = yearly
        if self.record is not None:
            tables["track_record"] = self.record.summary()
        if self.forecast.tilting is not None:
            tables["views"] = self.forecast.tilting.multipliers.rename_axis("view").to_frame()
        if self.sources is not None:
            tables["uncertainty"] = self.sources
        if self.fit and (outliers := outlier_table(self.fit)) is not None:
            tables["outliers"] = outliers
        tables |= shock_tables(self.fit, self._responses, QUANTILES)
        if self.fit is not None:
            tables["series"] = self.fit.series
            tables["convergence"] = self.fit.diagnose().table.rename_axis("parameter")
        return tables | {"data": self._data}

    def _previous_years(self) -> pd.DataFrame | None:
        if (previous := self.previous) is None:
            return None
        how = {name: way for name, way in self.years.items() if name in previous.variables}
        return year_table(previous, how, [0.5])

    def _provenance(self) -> dict[str, Any]:
        data = self._data
        return {
            **({} if self.fit is None else _sampling_facts(self.fit)),
            "Paths": f"{len(self.forecast.weights):,}",
            **(self.settings or {}),
            "Data SHA-256": hashlib.sha256(data.to_csv(lineterminator="\n").encode()).hexdigest(),
            "Versions": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        }

    def html(self) -> str:
        """The page. The template escapes every piece of text."""
        forecast = self.shown
        of_views = [] if forecast.tilting is None else forecast.tilting.warnings
        doubts = self.fit.identification.warnings if self.fit and self.fit.identification else []
        cautions = [note for note in forecast.notes if note not in forecast._described]
        notes = dict.fromkeys(map(self.reworded, [*cautions, *of_views, *doubts, *self.warnings]))
        quantiles = {
            name: as_text(table.rename(columns="{:.0%}".format))
            for name, table in self._quantiles.items()
        }
        fans = [
            {
                "name": name,
                "own": self._behind(chart) is not forecast,
                "picture": picture(self.fan(name, new_axes())),
                "quantiles": quantiles.pop(name),
                "bins": as_text(self._bins[name], "{:.1%}") if name in self._bins else None,
            }
            for name, chart in self.fans.items()
        ]
        parts: dict[str, Any] = {}
        if "by_year" in self.tables:
            parts["years"] = years_as_text(self.tables["by_year"], self._previous_years())
        if self.previous is not None:
            parts["previous"] = self.previous.history.index[-1]
        if self._revision is not None:
            parts["revision"] = revision_section(self._revision, self.fans)
        if "revision_by_year" in self.tables:
            parts["revision"]["years"] = as_text(self.tables["revision_by_year"], "{:z,.2f}")
        if self.record is not None:
            parts["record"] = record_section(self.record)
        if self._responses is not None:
            parts["shocks"] = shocks_section(self.fit, self._responses, self.tables)
        if self.events:
            chances = self.tables["events"]
            parts["events"] = {
                "picture": picture(self.chances(new_axes())),
                "table": as_text(
                    chances["probability"].unstack("event").sort_index()[list(self.events)],
                    "{:.1%}",
                ),
                "error": f"{100 * chances['error'].max():.1f}",
            }
        if (gaps := self.tables.get("missing")) is not None:
            earlier = gaps[~gaps.index.get_level_values("date").isin(forecast.nowcast_dates)]
            if len(earlier):
                parts["gaps"] = as_text(earlier.rename(columns="{:.0%}".format))
        if forecast.tilting is not None:
            parts["judgement"] = {
                "tilting": forecast.tilting,
                "picture": picture(plot_weights(forecast, ax=new_axes())),
                "table": as_text(self.tables["views"], "{:.3g}"),
            }
        if self.sources is not None:
            left, right = new_axes(), new_axes()
            plot_uncertainty(self.sources, ax=[left, right])
            parts["sources"] = {
                "name": self.sources.attrs.get("expression", ""),
                "pictures": [picture(left), picture(right)],
                "table": as_text(self.sources["share"], "{:z.0%}"),
            }
        if self.fit is not None:
            rounded = self.tables["convergence"].round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0})
            parts["diagnosis"] = self.fit.diagnose()
            parts["verdict"] = self.reworded(parts["diagnosis"].verdict)
            parts["convergence"] = as_text(rounded, "{:,g}")
            choices = self.fit.series.rename(columns={"modelled_as": "modelled as"})
            table = as_text(choices[["modelled as", "why"]], "{}")
            parts["series"] = {"table": table, "remarks": self.fit._preparation.remarks}
        history = self._data[forecast.variables]
        last = history.iloc[-1].isna()
        return rendered(
            "report.html",
            title=self.title,
            history=history.index,
            future=forecast.dates.difference(forecast.history.index),
            nowcasts=list(map(str, forecast.nowcast_dates)),
            late={
                name: own_dates(history[name]).last_valid_index() for name in history if last[name]
            },
            unreliable=self.unreliable,
            coarser=forecast.dates.freq != history.index.freq,
            levels=quantiles,
            notes=[note for note in notes if note not in self.unreliable],
            opening=opening(self.fit, forecast, self._unjudged, self.charts, self.events),
            about=self.about,
            summary=as_text(self.summary, "{}"),
            judged=self._unjudged is not None,
            fans=fans,
            past={} if self.fit is None else history_section(self.fit),
            provenance=self._provenance(),
            source=self.source,
            **parts,
        )


def report(
    fit: Fit | Forecast | None = None,
    forecast: Forecast | FilePath | None = None,
    path: FilePath | None = None,
    *,
    title: str = "Forecast",
    charts: Mapping[str, Chart | Expression | str] | None = None,
    events: Any = None,
    sources: pd.DataFrame | None = None,
    years: Mapping[str, str] | None = None,
    previous: Fit | Forecast | tuple[Fit, Forecast] | None = None,
    revision: Revision | None = None,
    record: Record | None = None,
    responses: xr.DataArray | None = None,
    freq: str | None = None,
    scenarios: Scenarios | None = None,
    estimates: Mapping[str, xr.DataArray] | None = None,
) -> None:
    """Write a self-contained HTML report, replacing `path` once it is whole.

    Parameters
    ----------
    fit : Fit, optional
        Leave it out for another program's forecast, or a pool: ``report(forecast, path)``.
    forecast : Forecast
        From that fit; it may be conditional or tilted.
    path : path
    title : str
    charts : dict, optional
        Fans to show first, by title: expressions, or `Chart`s. Every variable gets one too, and
        a level's is of its annual rate.
    events : event, list or dict, optional
    sources : DataFrame, optional
        The table from `uncertainty_sources`.
    years : dict, optional
        For the table by calendar year, `Forecast.to_frequency`'s ``how``, such as
        ``{"growth": "growth"}``. By default it has averages, and for a level their growth.
    previous : (Fit, Forecast), Fit or Forecast, optional
        The previous round, whose medians join the fans and the table by year. Given its fit, the
        report also explains the change in them. A fit alone stands for its own forecast, with no
        conditions or judgement.
    revision : Revision, optional
        From `explain_revision`, in place of the previous fit. It is made to explain the change
        from the `previous` forecast to this one.
    record : Record, optional
        A backtest, for a section on the track record. Its first model is taken to be this one, and
        its last to be the benchmark.
    responses : DataArray, optional
        From `Fit.impulse_responses` or `Fit.exog_responses`, for a section on shocks. A fit from
        `Fit.identify` has one anyway, with its restrictions and by default 20 steps.
    freq : {"M", "Q", "Y"}, optional
        The frequency in which charts, events and tables count. By default it is the coarsest
        among the series, so that with quarterly GDP among monthly series ``consecutive(2)`` means
        two quarters. Shorter periods are averaged, unless `years` says otherwise.
    scenarios : Scenarios, optional
        From `Fit.scenarios`.
    estimates : dict, optional
        By title, draws by date, such as those of a trend VAR's ``output_gap`` or ``neutral_rate``.
    """
    if isinstance(fit, Forecast) and (forecast is None or path is None):
        fit, forecast, path = None, fit, cast("FilePath | None", path or forecast)
    if not (
        isinstance(fit, Fit | None)
        and isinstance(forecast, Forecast)
        and isinstance(path, str | PathLike)
    ):
        raise InputError("report takes a fit, then a forecast, then a path. The fit is optional.")
    data = forecast.history if fit is None else fit.data
    require_own_fit(forecast, data)
    fans = {name: c if isinstance(c, Chart) else Chart(c) for name, c in (charts or {}).items()}
    happenings = {} if events is None else labelled_events(events)
    for name, value, kinds in (
        ("revision", revision, (Revision,)),
        ("record", record, (Record,)),
        ("responses", responses, (xr.DataArray,)),
        ("scenarios", scenarios, (Scenarios,)),
    ):
        if not isinstance(value, (*kinds, type(None))):
            wanted = " or a ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{name} must be a {wanted}, not a {type(value).__name__}.")
    if record is not None:
        require_scores(record)
    previous, revision = previous_round(previous, revision, fit, forecast)
    rounds: dict[str, Any] = {"previous": previous, "revision": revision, "record": record}
    page = Report(
        fit,
        forecast,
        title,
        fans,
        happenings,
        sources,
        years=years or {},
        responses=responses,
        freq=freq,
        scenarios=scenarios,
        estimates=estimates or {},
        **rounds,
    ).html()
    write_page(page, path)
