"""The sentences that open a report.

They must hold for any series, so they give levels and chances, and never say what a series is or
whether a move is good.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.dates import periods_per_year
from fancast.forecasting.expressions import Event, Expression, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit
from fancast.plots.theme import band_levels, current
from fancast.reports.chart import Chart, default_charts
from fancast.reports.frequency import quarterly_in_months
from fancast.reports.parts import Text

_CHARTS, _EVENTS, _NAMES = 3, 4, 5  #: the most that are described or listed
_RARE = 0.05  #: a smaller chance of being at a floor is not mentioned


def opening(
    fit: Fit | None,
    forecast: Forecast,
    own: Forecast | None,
    charts: Mapping[str, Chart],
    events: Mapping[str, Event],
) -> list[Text]:
    """The first few charts and events, and any judgement, which `own` is from before."""
    quarterly = quarterly_in_months(forecast, fit)
    every = default_charts(forecast, {})
    asked = distinct(charts) or every
    paragraphs = []
    for name, chart in list(asked.items())[:_CHARTS]:
        source = forecast if chart.judgement or own is None else own
        if text := _outlook(source, chart, quarterly):
            before = "" if source is forecast else ", without judgement"
            paragraphs.append(Text(text, f"{chart.title or name}{before}", chart.unit))
    chances = [_chances(forecast, *each, quarterly) for each in list(events.items())[:_EVENTS]]
    if any(chances):
        paragraphs.append(Text(" ".join(filter(None, chances)), "Events"))
    if own is not None:
        text = _moved(forecast, own, asked, quarterly) or _moved(forecast, own, every, quarterly)
        paragraphs.append(Text(text or "It barely moves any median or range.", "Judgement"))
    return paragraphs


def distinct(charts: Mapping[str, Chart]) -> dict[str, Chart]:
    """One chart of each quantity, by its name: the one with judgement, if there is a choice."""
    chosen: dict[object, tuple[str, Chart]] = {}
    for name, chart in charts.items():
        expression = as_expression(chart.expression)
        key = expression._variable or expression._growth or expression._structure()
        better = key not in chosen or chart.judgement > chosen[key][1].judgement
        if better and not isinstance(chart.expression, Event):
            chosen[key] = name, chart
    return dict(chosen.values())


def _ahead[T: (pd.Series, pd.DataFrame)](
    table: T, forecast: Forecast, expression: Expression | str, quarterly: Collection[str]
) -> T:
    """The future rows that have values. A quarterly series has them as its quarters end."""
    dates = table.index
    kept = (dates > forecast.history.index[-1]) & np.isfinite(pd.DataFrame(table)).all(axis=1)
    if set(as_expression(expression).variables) & set(quarterly):
        kept &= dates.month % 3 == 0
    return table[kept]


def _bands(forecast: Forecast, chart: Chart, quarterly: Collection[str]) -> pd.DataFrame:
    levels = band_levels(current()._fan_bands[-1:])
    table = forecast.quantiles(chart.expression, list(levels.values()))
    table = table.set_axis(["low", "median", "high"], axis=1)
    return _ahead(table, forecast, chart.expression, quarterly)


def _milestones(dates: pd.PeriodIndex, origin: pd.Period) -> list[pd.Period]:
    """The last date, after one a year ahead or, in a shorter forecast, the first."""
    later = dates[:-1][dates[:-1] >= origin + periods_per_year(dates)]
    return list(dict.fromkeys([later[0] if len(later) else dates[0], dates[-1]]))


def _writer(bands: pd.DataFrame, rounded: bool = True) -> Callable[[float], str]:
    """Numbers in any units, to about two digits of the narrowest range.

    Unless `rounded`, they keep every digit before the point.
    """
    widths = np.ptp(bands.to_numpy(), axis=1)
    widths = widths[widths > 1e-9 * bands.abs().max(axis=None)]
    if not len(widths):
        return lambda value: signed(f"{value:z,.6g}")
    place = math.floor(math.log10(widths.min()))
    decimals = 1 if place == 1 else 1 - place

    def written(value: float) -> str:
        if decimals > 8 or abs(value) >= 1e15:
            digits = math.floor(math.log10(abs(value))) + decimals + 1 if value else 1
            return f"{value:z.{min(max(digits, 2), 12)}g}"
        # A round figure, such as a floor of 0.25, keeps its last digit.
        shown = decimals + (round(value, decimals) != value == round(value, decimals + 1))
        value = round(value, decimals + 1) if rounded and decimals < -1 else value
        return f"{value:z,.{max(shown, 0)}f}"

    return lambda value: signed(written(float(value)))


def signed(number: str) -> str:
    """With a minus, since a line can break after a hyphen."""
    return number.replace("-", "\N{MINUS SIGN}")


def _quoted(name: str) -> str:
    return f"\u201c{name}\u201d"


def range_name() -> str:
    """What the widest band is called."""
    return f"{100 * current()._fan_bands[-1]:.4g}% range"


def as_chance(probability: float) -> str:
    """In whole percent, and never as certain."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def _outlook(forecast: Forecast, chart: Chart, quarterly: Collection[str]) -> str:
    if (bands := _bands(forecast, chart, quarterly)).empty:
        return ""
    bands = bands.loc[_milestones(bands.index, forecast.history.index[-1])]
    written, sentences, parts, label = _writer(bands), [], [], f"{range_name()} "
    past = forecast.past(chart.expression)
    if len(past := past[np.isfinite(past)]):
        latest = _writer(bands, rounded=False)(past.iloc[-1])
        sentences.append(f"The latest value is {latest}, for {past.index[-1]}.")
    for date, row in bands.iterrows():
        low, median, high = map(written, row)
        parts.append(f"{median} for {date}")
        if low != high:
            parts[-1], label = f"{parts[-1]} ({label}{low} to {high})", ""
    sentences.append(f"The central forecast is {' and '.join(parts)}.")
    if chart.target is not None:
        above = forecast.probability(as_expression(chart.expression) > chart.target)[date]
        target = signed(f"{chart.target:,.12g}")
        sentences.append(f"The chance that it is then above {target} is {as_chance(above)}.")
    return " ".join(sentences)


def _chances(forecast: Forecast, name: str, event: Event, quarterly: Collection[str]) -> str:
    if (chances := _ahead(forecast.probability(event), forecast, event, quarterly)).empty:
        return ""
    dates = _milestones(chances.index, forecast.history.index[-1])
    when = {"ever": "by", "throughout": "until"}.get(event._accumulated or "", "for")
    parts = (f"{as_chance(chances[date])} {when} {date}" for date in dates)
    return f"The chance of {_quoted(name)} is {' and '.join(parts)}."


def _moved(
    forecast: Forecast, own: Forecast, charts: Mapping[str, Chart], quarterly: Collection[str]
) -> str:
    """The largest change in a median or, if none shows, in a range, for the width of its fan."""
    medians, ranges = list[tuple[float, str]](), list[tuple[float, str]]()
    for name, chart in charts.items():
        old, new = _bands(own, chart, quarterly).align(_bands(forecast, chart, quarterly), "inner")
        widths = np.maximum(np.ptp(old.to_numpy(), axis=1), np.ptp(new.to_numpy(), axis=1))
        moves = (new - old).abs().div(np.where(widths > 0, widths, np.inf), axis=0)
        if moves.empty:
            continue
        for found, columns, sentence in (
            (medians, ["median"], "It moves the central forecast of {} for {} from {} to {}."),
            (
                ranges,
                ["low", "high"],
                f"The {range_name()} of {{}} for {{}} was {{}}, and becomes {{}}.",
            ),
        ):
            sizes = moves[columns].max(axis=1)
            written = _writer(old.loc[[date := sizes.idxmax()]])
            was, now = (" to ".join(map(written, each.loc[date, columns])) for each in (old, new))
            if was != now and sizes[date] > 0.01:
                found.append(
                    (sizes[date], sentence.format(_quoted(chart.title or name), date, was, now))
                )
    return max(medians or ranges, default=(0, ""))[1]


def listed(names: Sequence[str]) -> str:
    """The first few, in quotes."""
    words = [_quoted(name) for name in names[:_NAMES]]
    words += [f"{len(names) - _NAMES} more"] * (len(names) > _NAMES)
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _how_met(report: xr.Dataset) -> Iterator[str]:
    """What the conditions' effects mean. A forecast from an earlier version has less to say."""
    if "plausibility" in report:
        chance = as_chance(float(report["plausibility"]))
        yield (
            f"Without them, the chance of going at least as far that way is {chance}, where 50% "
            "would be just what the model expects."
        )
    if (through := report.attrs.get("through", "all shocks")) == "all shocks":
        yield (
            "No named shock brings them about, so their effects on other variables are "
            "correlations, not causes."
        )
    elif (met := float(report.get("met", 1))) < 1:
        yield f"Shocks to {through} bring them about, in full on {as_chance(met)} of paths."
    else:
        yield f"Shocks to {through} bring them about."


def assumptions(fit: Fit | None, forecast: Forecast, titles: Mapping[str, str]) -> Iterator[str]:
    """Sentences on the conditions, floors and exogenous columns. Some variables have `titles`."""
    if given := [name for name, each in forecast.descriptions.items() if each.conditions]:
        yield f"The forecast assumes future values of {listed([titles.get(x, x) for x in given])}."
    if forecast.conditioning is not None:
        yield from _how_met(forecast.conditioning)
    floors = pd.DataFrame() if forecast.floors is None else forecast.floors
    for name in floors.columns[:_NAMES]:
        floor = floors[name][forecast.dates]
        chances = forecast.weights @ (forecast.evaluate(name).values <= floor.to_numpy() + 1e-12)
        if chances.max() >= _RARE:
            date = forecast.dates[chances.argmax()]
            bound, chance = signed(f"{floor[date]:z.3g}"), as_chance(chances.max())
            yield (
                f"{_quoted(titles.get(name, name))} has a floor of {bound}, and the chance that it "
                f"is no higher peaks at {chance} in {date}."
            )
    if fit and (outside := fit.bound.exogenous):
        yield f"The future of {listed(outside)} was supplied, and is taken as certain."
