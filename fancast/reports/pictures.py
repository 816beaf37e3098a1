"""A report's pictures of the forecast, each with its numbers."""

from dataclasses import replace
from itertools import batched

import pandas as pd

from fancast.data.frames import dated_frame
from fancast.forecasting.expressions import Event, as_expression
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.plots import style
from fancast.plots.contributions import plot_contributions
from fancast.plots.scenarios import plot_scenarios
from fancast.plots.trends import plot_estimate
from fancast.reports.contents import Report
from fancast.reports.parts import FULL, HALF, Picture, band_table, new_axes, picture

HEIGHT = 2.45  #: inches, without the legend
_LINES = 5  #: the most scenarios or events in one picture


def fan_picture(report: Report, name: str, width: float = HALF, height: float = HEIGHT) -> Picture:
    """One of the report's fans."""
    chart = report.fans[name]
    table, expression = report.banded(chart), as_expression(chart.expression)
    if (earlier := report.earlier(expression.variables)) is not None:
        table["previous round"] = earlier.with_nowcast().quantiles(expression, 0.5)[0.5]
    if (own := report._compared(chart)) is not None:
        table = table.join(report.banded(chart, own).iloc[:, 1:].add_prefix("without judgement, "))
    if chart.projection is not None:
        table["projection"] = dated_frame(chart.projection, consecutive=False).iloc[:, 0]
    ax = report.fan(name, new_axes(width, height))
    style.label(ax, report.label(name))
    return picture(ax, report.label(name), table)


def event_pictures(report: Report, width: float) -> list[Picture]:
    """The probability of each event by date, with and without any judgement."""
    pictures = []
    for names in batched(report.events, _LINES):
        events: dict[str, Event] = {name: report.events[name] for name in names}
        ax = report.chances(new_axes(width, HEIGHT), events)
        forecasts = {"": report.shown, ", without judgement": report._unjudged}
        columns = {
            name + suffix: forecast.with_nowcast().probability(event)
            for suffix, forecast in forecasts.items()
            for name, event in events.items()
            if forecast is not None
        }
        pictures.append(picture(ax, "Probabilities of events", pd.DataFrame(columns)))
    return pictures


def scenario_pictures(report: Report, scenarios: Scenarios, name: str) -> list[Picture]:
    """One of the report's charts under each scenario."""
    chart, pictures = report.fans[name], []
    for names in batched(scenarios, _LINES):
        some = replace(scenarios, _forecasts={each: scenarios[each] for each in names})
        ax = plot_scenarios(
            some,
            chart.expression,
            history=chart.history or 8,
            target=chart.target,
            title=chart.title or name,
            ylabel=chart.unit,
            plausibility=False,
            ax=new_axes(HALF, HEIGHT),
        )
        medians = {key: each.quantiles(chart.expression, 0.5)[0.5] for key, each in some.items()}
        table = report.banded(chart, some.baseline).join(
            pd.DataFrame(medians).add_suffix(", median")
        )
        pictures.append(picture(ax, f"Scenarios for {chart.title or name}", table))
    return pictures


def contribution_pictures(report: Report) -> list[Picture]:
    """The contributions to each chain-linked index."""
    pictures = []
    for name, index in report.indices.items():
        chart, ax = report.fans[name], new_axes(FULL, HEIGHT)
        forecast, title = report._behind(chart), f"Contributions to {chart.title or name}"
        plot_contributions(forecast, index, history=chart.history, title=title, ax=ax)
        pictures.append(picture(ax, title, index.contribution_table(forecast)))
    return pictures


def estimate_pictures(report: Report) -> list[Picture]:
    """Each of the report's `estimates`."""
    width = FULL if len(report.estimates) == 1 else HALF
    return [
        picture(plot_estimate(draws, title, new_axes(width, HEIGHT)), title, band_table(draws))
        for title, draws in report.estimates.items()
    ]
