"""What a report shows, and the tables behind it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fancast.data.frames import gap_label
from fancast.errors import collecting_warnings
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.revision.explanation import Revision
from fancast.forecasting.chain_linking import ChainLink, index_behind
from fancast.forecasting.expressions import Event, Expression, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.mixture import Mixture
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.forecasting.weighted import weighted_quantiles
from fancast.models.results.fit import Fit
from fancast.plots import style
from fancast.plots.fan import growth_unit, plot_fan, recent_history
from fancast.plots.probabilities import plot_probability
from fancast.plots.shocks import checked_draws
from fancast.plots.theme import Style, band_levels
from fancast.reports.chart import Chart, default_charts
from fancast.reports.frequency import at_report_frequency, quarterly_in_months, report_ways
from fancast.reports.history import outlier_table
from fancast.reports.opening import distinct
from fancast.reports.parts import clipped
from fancast.reports.reliability import unreliable
from fancast.reports.rounds import (
    revision_by_year,
    revision_tables,
)
from fancast.reports.shocks import shock_tables
from fancast.reports.years import year_table

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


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
    reference: Forecast | None = None  #: for the scenarios' weights
    style: Style = field(default_factory=Style)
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

    @property
    def heading(self) -> str:
        """The title, if it is not too long for one."""
        return clipped(self.title, 140)

    @cached_property
    def future(self) -> pd.PeriodIndex:
        """The dates of `shown` that follow its history."""
        return self.shown.dates.difference(self.shown.history.index)

    @cached_property
    def notes(self) -> list[str]:
        """Every warning that does not make the forecast `unreliable`."""
        shown = self.shown
        of_views = [] if shown.tilting is None else shown.tilting.warnings
        doubts = self.fit.identification.warnings if self.fit and self.fit.identification else []
        cautions = [note for note in shown.notes if note not in shown._described]
        notes = map(self.reworded, [*cautions, *of_views, *doubts, *self.warnings])
        return [note for note in dict.fromkeys(notes) if note not in self.unreliable]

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
    def _scenarios(self) -> Scenarios | None:
        if self.scenarios is None or self.scenarios.baseline.dates.freq == self.shown.dates.freq:
            return self.scenarios
        ways = report_ways(self.shown, self.years)
        return self.scenarios.to_frequency(self.shown.dates.freqstr[0], ways)

    @cached_property
    def on_baseline(self) -> bool:
        """Whether the forecast is the baseline of any scenarios."""
        baseline = self._scenarios.baseline if self._scenarios else self.shown
        same = np.array_equal(baseline.weights, self.shown.weights)
        return same and baseline.draws.equals(self.shown.draws)

    @cached_property
    def mixture(self) -> Mixture | None:
        """The scenarios' weights for the reference, or a forecast that is not their baseline."""
        if not self._scenarios or (self.reference is None and self.on_baseline):
            return None
        return self._scenarios.weights(self._converted(self.reference or self.forecast))

    @cached_property
    def differences(self) -> dict[str, pd.DataFrame]:
        """For each fan, the scenarios less their baseline, with the widest band."""
        if not self._scenarios:
            return {}
        coverage, charts = self.style._fan_bands[-1], self.fans.items()
        return {name: self._scenarios.table(c.expression, coverage) for name, c in charts}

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
    def headlines(self) -> dict[str, Chart]:
        """One of the `fans` for each quantity."""
        return distinct(self.fans)

    @property
    def featured(self) -> dict[str, Chart]:
        """The `headlines` that were asked for, or else all of them."""
        return distinct(self.charts) or self.headlines

    @cached_property
    def titles(self) -> dict[tuple[str, bool], str]:
        """What the charts call each variable, with False, and its annual growth, with True."""
        titles: dict[tuple[str, bool], str] = {}
        for name, chart in self.featured.items():
            expression = as_expression(chart.expression)
            if expression._variable is not None:
                titles[expression._variable, False] = chart.title or name
            elif expression._growth and expression._growth[1] == "year" and name in self.charts:
                titles[expression._growth[0], True] = chart.title or name
        return titles

    @cached_property
    def indices(self) -> dict[str, ChainLink]:
        """Each chain-linked index, by the name of the first fan that is read from it."""
        found: dict[Any, tuple[str, ChainLink]] = {}
        for name, chart in self.headlines.items():
            if (index := index_behind(as_expression(chart.expression))) is not None:
                found.setdefault(index._basket, (name, index))
        return dict(found.values())

    @property
    def inflation(self) -> dict[str, Expression]:
        """The annual growth of each of the `indices`, by its fan's title."""
        indices = self.indices.items()
        return {self.fans[name].title or name: index.annual_growth() for name, index in indices}

    @property
    def index_notes(self) -> list[str]:
        """Which of the `indices` run on past their weights."""
        years = {name: index._basket.last_year for name, index in self.indices.items()}
        return [
            f"The weights in \u201c{self.fans[name].title or name}\u201d end in {year}, and are "
            "carried forward."
            for name, year in years.items()
            if year < self.future[-1].year
        ]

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

    def label(self, name: str, unit: bool = False) -> str:
        """A fan's title and perhaps its unit. One that is without the judgement says so."""
        chart = self.fans[name]
        words = [chart.title or name]
        if unit and (units := chart.unit or growth_unit(chart.expression)):
            words.append(f" ({units})")
        if self._behind(chart) is not self.shown:
            words.append(", without judgement")
        return "".join(words)

    def _compared(self, chart: Chart) -> Forecast | None:
        """The model's own forecast, if judgement has moved this chart."""
        own, expression = self._unjudged, chart.expression
        if own is None or not chart.judgement:
            return None
        return None if own.mean(expression).equals(self.shown.mean(expression)) else own

    def fan(self, name: str, ax: Axes) -> Axes:
        """One chart. Under judgement, the model's own forecast is drawn over it."""
        chart = self.fans[name]
        return plot_fan(
            self._behind(chart),
            chart.expression,
            compare=self._compared(chart),
            compare_label="Without judgement",
            history=chart.history,
            target=chart.target,
            projection=chart.projection,
            title=chart.title or name,
            ylabel=chart.unit,
            ax=ax,
            previous=self.earlier(as_expression(chart.expression).variables),
        )

    def chances(self, ax: Axes, events: Mapping[str, Event] | None = None) -> Axes:
        """The probability of each event by date, with and without any judgement."""
        return plot_probability(
            self.shown,
            events or self.events,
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
    def _whole(self) -> Forecast:
        return self.shown.with_nowcast()

    def _all_of(self, chart: Chart) -> Forecast:
        return self._whole if chart.judgement else self._behind(chart).with_nowcast()

    def _open(self, table: pd.DataFrame, expression: Expression | str) -> pd.DataFrame:
        """A table by date, less any dates of a ragged edge at which the data settle it."""
        return table[self._whole._uncertain(expression)]

    def banded(self, chart: Chart, forecast: Forecast | None = None) -> pd.DataFrame:
        """What a fan shows by date: ``data``, and then its median and its bands' ends, rising."""
        forecast, levels = forecast or self._behind(chart), band_levels(self.style._fan_bands)
        whole, past = forecast.with_nowcast(), forecast.past(chart.expression)
        table = whole.quantiles(chart.expression, list(levels.values()))
        table = table.set_axis(list(levels), axis=1)[whole._uncertain(chart.expression)]
        recent = recent_history(past, chart.history, whole.dates.insert(0, whole.dates[0] - 1))
        return pd.concat([recent.rename("data"), table], axis=1).sort_index().rename_axis("date")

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

    def shock_tables(self, levels: tuple[float, ...]) -> dict[str, pd.DataFrame]:
        """Those of any responses and named shocks."""
        return shock_tables(self.fit, self._responses, levels)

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
        if (years := year_table(self.forecast, self.years, QUANTILES, self.inflation)) is not None:
            tables["by_year"] = years
        if self._revision is not None:
            tables |= revision_tables(self._revision, self.fans)
        if self.revision is not None and "by_year" in tables:
            yearly = revision_by_year(self.revision, self.forecast, self.years)
            if yearly is not None:
                tables["revision_by_year"] = yearly
        if self._scenarios:
            stacked = {
                k: t.stack("scenario", future_stack=True) for k, t in self.differences.items()
            }
            ends = list(band_levels(self.style._fan_bands[-1:]))
            tidy = pd.concat(stacked, names=["variable", "date", "scenario"])[
                ["low", "median", "high"]
            ]
            tables["scenario_differences"] = tidy.swaplevel().set_axis(ends, axis=1)
            weights = {} if self.mixture is None else {"weight": self.mixture.weights}
            columns = {"plausibility": self._scenarios.plausibility, "met": self._scenarios.met}
            tables["scenario_plausibility"] = pd.concat(columns | weights, axis=1).rename_axis(
                "scenario"
            )
        if self.record is not None:
            tables["track_record"] = self.record.summary()
        if self.forecast.tilting is not None:
            tables["views"] = self.forecast.tilting.multipliers.rename_axis("view").to_frame()
        if self.sources is not None:
            tables["uncertainty"] = self.sources
        if self.fit and (outliers := outlier_table(self.fit)) is not None:
            tables["outliers"] = outliers
        tables |= self.shock_tables(QUANTILES)
        if self.fit is not None:
            tables["series"] = self.fit.series
            tables["convergence"] = self.fit.diagnose().table.rename_axis("parameter")
        return tables | {"data": self._data}
