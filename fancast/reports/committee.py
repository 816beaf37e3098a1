"""The pages for a committee, described once for the web page and the slides.

They use none of a sampler's terms. Warnings, which may, are in the appendix.
"""

from collections.abc import Iterator, Sequence
from itertools import batched, chain, zip_longest

import pandas as pd

from fancast.data.frequency import own_dates
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.reports import committee_tables as tables
from fancast.reports.contents import Report
from fancast.reports.layout import Block, Section, height, paginate
from fancast.reports.opening import assumptions, opening, range_name
from fancast.reports.parts import FULL, HALF, Picture, Text, clipped
from fancast.reports.pictures import (
    contribution_pictures,
    estimate_pictures,
    event_pictures,
    fan_picture,
    scenario_pictures,
)
from fancast.reports.rounds import revision_picture

ALARM = Text(
    "It has failed checks, so these figures may be wrong. The appendix opens with the reasons.",
    "Do not rely on this forecast",
    kind="alarm",
)


def quiet(text: str) -> Text:
    """Small print."""
    return Text(text, kind="quiet")


def _pairs(pictures: Sequence[Picture]) -> list[list[Picture]]:
    return [list(pair) for pair in batched(pictures, 2)]


def dateline(report: Report) -> str:
    """What the data and the forecast cover."""
    shown, history = report.shown, report._data[report.shown.variables]
    late = [
        f"{name} (to {own_dates(series).last_valid_index()})"
        for name, series in history.items()
        if pd.isna(series.iloc[-1])
    ]
    exceptions = f", except {clipped(', '.join(late), 200)}" if late else ""
    words = [f"Data to {history.index[-1]}{exceptions}."]
    if len(edge := shown.nowcast_dates):
        words.append(f"Nowcast for {' to '.join(edge[[0, -1]].unique().astype(str))}.")
    judged = "" if report._unjudged is None else ", with judgement"
    words.append(f"Forecast for {report.future[0]} to {report.future[-1]}{judged}.")
    if shown.dates.freq != history.index.freq:
        words.append(f"Charts, events and tables count in {tables.period(report)}s.")
    if report.previous is not None:
        words.append(f"The previous round had data to {report.previous.history.index[-1]}.")
    return " ".join(words)


def first_fans(report: Report) -> list[str]:
    """The names of those on the first page."""
    return list(report.headlines or report.fans)[:3]


def _outlook(report: Report) -> Iterator[Block]:
    yield quiet(dateline(report))
    first, *others = first_fans(report)
    if report.unreliable:
        yield ALARM
    elif count := len(report.notes):
        warnings = "a warning" if count == 1 else f"{count} warnings"
        yield Text(f"Read these pages with {warnings} at the start of the appendix.", kind="note")
    yield [fan_picture(report, first, FULL, 3.5)]
    yield from opening(report.fit, report.shown, report._unjudged, report.charts, report.events)
    right = "is" if report._unjudged is None else "and the judgement are"
    yield quiet(
        "A central forecast is a median: a higher and a lower outcome are equally likely. Each "
        f"band or range has the stated chance of holding the outcome, if the model {right} right."
    )
    yield from _pairs([fan_picture(report, name, HALF, 2.8) for name in others])


def _by_date(report: Report) -> Iterator[Block]:
    yield tables.by_date(report)
    yield quiet("Central forecasts. Shaded figures are data.")


def _by_year(report: Report) -> Iterator[Block]:
    if (table := tables.by_year(report)) is not None:
        yield table
        yield quiet(f"Data, and then central forecasts with {range_name()}s in brackets.")


def _assumptions(report: Report) -> Iterator[Block]:
    titles = {name: title for (name, growth), title in report.titles.items() if not growth}
    sentences = [*assumptions(report.fit, report.shown, titles), *report.index_notes]
    yield Text(" ".join(sentences) or "No future value of any series is assumed.")
    if (table := tables.assumed(report)).rows:
        yield table


def _scenarios(report: Report, scenarios: Scenarios) -> Iterator[Block]:
    yield tables.scenario_list(report, scenarios)
    notes = [
        "Plausibility is the baseline's chance of going at least as far in that direction, so it "
        "is about 50% for a scenario that changes little."
    ]
    if scenarios.correlations:
        notes.append("A correlation shows what usually comes with a change, not what that causes.")
    if (mixture := report.mixture) is not None:
        reference = "published" if report.reference is None else "reference"
        notes.append(
            f"The weights give the mix that comes closest to the {reference} forecast. Its "
            f"probabilities are typically {100 * mixture.distance:.1f} points from that "
            f"forecast's, against {100 * mixture.baseline_distance:.1f} for the baseline alone."
        )
    if not report.on_baseline:
        notes.append("The baseline is not the forecast on the other pages.")
    yield quiet(" ".join(notes))
    drawn = [scenario_pictures(report, scenarios, name) for name in list(report.featured)[:4]]
    pictures = _pairs([each for each in chain(*zip_longest(*drawn)) if each])
    yield from pictures[:1]
    caption = f"Differences from the baseline, with {range_name()}s"
    yield tables.differences(report, scenarios)._replace(caption=caption)
    yield from pictures[1:]


def _risks(report: Report) -> Iterator[Block]:
    yield tables.risks(report)
    yield tables.balance(report)
    yield quiet(
        "Well below or above is by more than half the width of the 80% range, so balanced risks "
        "are 10% / 10%. In brackets are the averages of the lowest and the highest 5% of outcomes."
    )
    if report.previous is None:  # otherwise the page has no room, and the appendix has it
        yield from ([each] for each in event_pictures(report, FULL)[:1])


def _changes(report: Report) -> Iterator[Block]:
    if (table := tables.changes(report)).rows:
        yield table._replace(caption="Central forecasts, with the change in brackets")
    if (revision := report._revision) is not None:
        charts = list(report.featured.items())[:2]
        yield from _pairs([revision_picture(revision, *each) for each in charts])
        yield tables.causes(report, revision)
        yield quiet(
            "Re-estimation is what the model has learned about how the economy behaves. Skew and "
            "noise is the change in the gap between the median and the mean."
        )


def committee_pages(report: Report) -> tuple[list[list[Section]], list[Section]]:
    """The pages, and the sections for which they have no room."""

    def sections(*parts: tuple[str, Iterator[Block]]) -> list[Section]:
        made = (Section(heading, list(blocks)) for heading, blocks in parts)
        return [each for each in made if each.blocks]

    scenarios = report._scenarios
    groups = [
        sections(("", _outlook(report))),
        sections(
            (f"By {tables.period(report)}", _by_date(report)),
            ("By calendar year", _by_year(report)),
            ("Assumptions", _assumptions(report)),
        ),
        sections(("Scenarios", _scenarios(report, scenarios))) if scenarios else [],
        sections(("Risks", _risks(report)), ("Since the previous round", _changes(report))),
    ]
    rows = [[each] for each in contribution_pictures(report)] + _pairs(estimate_pictures(report))
    extras = [Section("Behind the forecast", [row]) for row in rows]
    extras += sections(("About this forecast", map(quiet, report.about)))
    taken = height(ALARM) if report.unreliable else 0
    pages, over = paginate(report.heading, groups, extras, taken)
    if report.unreliable:
        for page in pages[1:]:
            page[0] = Section(page[0].heading, [ALARM, *page[0].blocks])
    return pages, over
