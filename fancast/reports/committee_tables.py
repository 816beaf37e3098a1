"""The tables on a committee's pages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.errors import several
from fancast.evaluation.revision.explanation import Revision
from fancast.forecasting.basis import Basis
from fancast.forecasting.expressions import as_expression, var
from fancast.forecasting.scenarios.moves import Shocks
from fancast.forecasting.scenarios.scenarios import BASELINE, Scenarios, as_percent
from fancast.plots.fan import growth_unit
from fancast.plots.theme import band_levels, current
from fancast.reports.chart import Chart
from fancast.reports.contents import Report
from fancast.reports.opening import as_chance, listed, range_name, signed
from fancast.reports.parts import Table, decimals_for
from fancast.reports.years import YEARS, year_table

_LETTERS = 58  #: of figures across a table by date


def period(report: Report) -> str:
    """What the report counts in."""
    return {"Y": "year", "Q": "quarter", "M": "month"}.get(report.future.freqstr[0], "date")


def _text(values: Iterable[float], decimals: int, sign: str = "") -> list[str]:
    return ["" if np.isnan(x) else signed(f"{x:{sign}z,.{decimals}f}") for x in values]


def _with_range(table: pd.DataFrame, decimals: int, sign: str = "") -> list[str]:
    """From columns of the low end, the median and the high end."""
    rows = (_text(row, decimals, sign) for row in table.to_numpy(float))
    return [mid if low == high else f"{mid} ({low} to {high})" for low, mid, high in rows]


def _ends(table: pd.DataFrame) -> pd.DataFrame:
    """From `Report.banded`, the widest band about the median."""
    return table[[table.columns[1], "median", table.columns[-1]]]


def _decimals(report: Report, chart: Chart) -> int:
    low, _, high = _ends(report.banded(chart)).to_numpy().T
    assumed = (high - low < 1e-6 * np.abs(high)).any()  # an assumed 3.75 is not 3.8
    decimals = decimals_for(np.fmax.reduce(high - low))
    return decimals + 1 if assumed and decimals == 1 else decimals


def _finer(report: Report, chart: Chart) -> int:
    """Decimals for a revision, which is small beside a fan."""
    decimals = _decimals(report, chart)
    return 2 if decimals == 1 else decimals


def _across(rows: Mapping[str, pd.Series], dates: pd.PeriodIndex) -> tuple[Table, pd.PeriodIndex]:
    """Rows of text at as many `dates` as fit. Of too many months, those that end a quarter."""
    widest = max((len(cell) for row in rows.values() for cell in row), default=0)
    most = _LETTERS // max(widest, 4)
    if dates.freqstr == "M" and len(dates) > most:
        dates = dates[(dates.month % 3 == 0) | (dates == dates[0])]
    dates = dates[: max(most, 2)]
    pattern = {"Q": "%Y\nQ%q", "M": "%Y\n%b"}.get(dates.freqstr[0])
    head = dates.strftime(pattern) if pattern else dates.astype(str).str.replace("-", "\n", n=1)
    cells = [[name, *row.reindex(dates, fill_value="")] for name, row in rows.items()]
    return Table(["", *head], cells), dates


def by_date(report: Report) -> Table:
    """Each chart's data and medians, from the last date at which the data are whole."""
    shown = report.shown
    dates = shown.history.index[-1 - len(shown.nowcast_dates) :].append(report.future)
    rows, known = {}, {}
    for name, chart in report.headlines.items():
        table, label = report.banded(chart).reindex(dates), report.label(name, unit=True)
        values = table["median"].fillna(table["data"])
        rows[label] = pd.Series(_text(values, _decimals(report, chart)), dates)
        known[label] = table["data"].notna()
    table, dates = _across(rows, dates)
    cells = np.argwhere([each[dates] for each in known.values()])
    return table._replace(shaded=[(row, column + 1) for row, column in cells])


def by_year(report: Report) -> Table | None:
    """Outturns, then medians with ranges, and under each row the previous round's medians."""
    levels = list(band_levels(current()._fan_bands[-1:]).values())
    if period(report) == "year" and report.forecast.dates.freq == report.future.freq:
        return None
    if (table := year_table(report.forecast, report.years, levels, report.inflation)) is None:
        return None
    previous = None
    if (old := report.previous) is not None:
        how = {name: way for name, way in report.years.items() if name in old.variables}
        shared = {k: x for k, x in report.inflation.items() if report.earlier(x.variables)}
        previous = year_table(old, how, [0.5], shared)
    years, rows = table.index.unique("year").sort_values()[:YEARS], []
    titles = report.titles
    order = [*report.inflation, *(name for name, _ in titles)]
    groups = dict(list(table.groupby("variable", sort=False)))
    for name in [each for each in dict.fromkeys([*order, *groups]) if each in groups]:
        bands = groups[name].droplevel(0).reindex(years)[levels]
        decimals = decimals_for(np.ptp(bands.dropna().to_numpy(), axis=1).max(initial=0))
        measure = groups[name]["measure"].iloc[0]
        title = titles.get((name, "growth" in measure), name)
        rows.append([f"{title}, {measure}", *_with_range(bands, decimals)])
        if previous is not None and name in previous.index:
            medians = previous.loc[name, 0.5].reindex(years)
            rows.append(["\u2003previous round", *_text(medians, decimals)])
    return Table(["", *map(str, years)], rows)


def assumed(report: Report) -> Table:
    """The medians at the dates that have conditions, and the exogenous paths."""
    shown, rows, titles = report.shown, {}, report.titles
    for name, description in shown.descriptions.items():
        for lag in sorted({each.lag for each in description.conditions}):
            expression, label = var(name), titles.get((name, False), name)
            if lag:
                annual = lag >= periods_per_year(shown.dates)
                expression = expression.annual_growth() if annual else expression.growth()
                label = f"{name} ({growth_unit(expression)})"
            dates = [at for each in description.conditions if each.lag == lag for at in each.dates]
            medians = report._whole.quantiles(expression, 0.5)[0.5]
            rows[label] = medians[medians.index.isin(dates)]
    if shown.basis is not None:
        for name, path in Basis.from_dataset(shown.basis).exog.items():
            whole = (
                report._data[name].dropna().combine_first(path) if name in report._data else path
            )
            means = whole.groupby(whole.index.asfreq(shown.dates.freq)).mean()
            rows[name] = means.reindex(report.future)
    texts = {
        name: pd.Series(_text(row, 2 if row.abs().max() < 20 else 1), row.index)
        for name, row in rows.items()
    }
    dates = report._whole.dates
    return _across(texts, dates[dates.isin([at for row in rows.values() for at in row.index])])[0]


def _milestones(report: Report, dates: pd.PeriodIndex | None = None) -> pd.PeriodIndex:
    """The first forecast date, and then up to three a year apart, or else the last."""
    future = report.future if dates is None else report.future.intersection(dates)
    year = periods_per_year(report.future)
    return future[:1].append([future[year - 1 :: year], future[-1:]]).unique()[:4]


def risks(report: Report) -> Table:
    """Each chart's range and its chance of being above any target, and each event's chance."""
    dates, ranges, chances = _milestones(report), [], {}
    for name, chart in report.headlines.items():
        if name in report.featured:
            ends = _ends(report.banded(chart)).reindex(dates)
            ranges.append([report.label(name), *_with_range(ends, _decimals(report, chart))])
        if chart.target is not None:
            above = as_expression(chart.expression) > chart.target
            label = f"{report.label(name)} above {signed(f'{chart.target:,.12g}')}"
            chances[label] = report._behind(chart).probability(above)
    chances |= {name: report.shown.probability(event) for name, event in report.events.items()}
    rows = [
        [name, *("" if np.isnan(x) else as_chance(x) for x in row[dates])]
        for name, row in chances.items()
    ]
    caption = f"{'Chances, and central' if rows else 'Central'} forecasts with {range_name()}s"
    return Table(["", *map(str, dates)], rows + ranges, caption)


def balance(report: Report) -> Table:
    """For the first three charts: the chances of a large miss each way, and each tail's mean."""
    dates, rows = _milestones(report), []
    for name, chart in list(report.featured.items())[:3]:
        table = report._behind(chart).risks(chart.expression).reindex(dates)
        cells, decimals = [], _decimals(report, chart)
        for row in table.itertuples():
            ends = " / ".join(_text([row.shortfall, row.longrise], decimals))
            certain = not row.below + row.above > 0
            cells.append("" if certain else f"{row.below:.0%} / {row.above:.0%} ({ends})")
        rows.append([report.label(name), *cells])
    caption = "Chances of being well below / well above the central forecast"
    return Table(["", *map(str, dates)], rows, caption)


def _described(scenarios: Scenarios, name: str) -> str:
    if isinstance(move := scenarios.moves[name], Shocks):
        sizes = {
            shock: max(pd.Series(path).fillna(0), key=abs) for shock, path in move.sizes.items()
        }
        parts = (
            f"{listed([shock])} shocks of up to {signed(f'{size:+.3g}')}"
            for shock, size in sizes.items()
        )
        return f"{' and '.join(parts)} standard deviations"
    wanted, peaks = scenarios.delivered[name]["wanted"], []
    for label, date in wanted.abs().groupby("variable", sort=False).idxmax():
        size = signed(f"{wanted[label, date]:+z,.3g}")
        peaks.append(f"{listed([label])} moves by up to {size}")
    how = "a correlation" if move.through is None else f"through {listed(several(move.through))}"
    short = f"; only {scenarios.met[name]:.0%} of that is met" if scenarios.met[name] < 0.95 else ""
    return f"{' and '.join(peaks)}, {how}{short}"


def scenario_list(report: Report, scenarios: Scenarios) -> Table:
    """What each scenario assumes, its plausibility, and any weight."""
    head = ["", "What it assumes", "Plausibility"]
    rows = [
        [name, _described(scenarios, name), as_percent(scenarios.plausibility[name])]
        for name in scenarios
    ]
    if report.mixture is not None:
        head.append("Weight")
        rows = [
            [*row, f"{report.mixture.weights[row[0]]:.0%}"] for row in [[BASELINE, "", ""], *rows]
        ]
    return Table(head, rows, prose=2)


def differences(report: Report, scenarios: Scenarios) -> Table:
    """Each scenario less the baseline, for each chart that was asked for."""
    dates, rows = _milestones(report, scenarios.baseline.dates), []
    for name, table in report.differences.items():
        if name in report.featured:
            decimals = max(1, decimals_for(table.abs().max(axis=None) / 2))
            for at, scenario in enumerate(scenarios):
                cells = _with_range(table[scenario].reindex(dates), decimals)
                title = report.fans[name].title or name
                rows.append([title if at == 0 else "", scenario, *cells])
    return Table(["", "", *map(str, dates)], rows, prose=2)


def changes(report: Report) -> Table:
    """Each chart's median, and its change since the previous round."""
    rows, dates = [], _milestones(report, (report._previous or report.shown).dates)
    for name, chart in report.headlines.items():
        earlier = report.earlier(as_expression(chart.expression).variables)
        if earlier is not None and len(dates):
            now = report.banded(replace(chart, judgement=True))["median"].reindex(dates)
            moves = now - earlier.quantiles(chart.expression, 0.5)[0.5].reindex(dates)
            decimals = _finer(report, chart)
            pairs = zip(_text(now, decimals), _text(moves, decimals, "+"), strict=True)
            rows.append([chart.title or name, *(f"{a} ({b})" if b else a for a, b in pairs)])
    return Table(["", *map(str, dates)], rows)


def causes(report: Report, revision: Revision) -> Table:
    """The parts of each chart's revision, a year ahead or as near as both rounds forecast."""
    date = [revision.dates[-1], *_milestones(report, revision.dates)[:2]][-1]
    parts = {
        name: revision.table(chart.expression, "cause").loc[date]
        for name, chart in report.headlines.items()
    }
    table, rows = pd.DataFrame(parts).T, []
    for name, row in table.iterrows():
        chart = report.fans[name]
        rows.append([chart.title or name, *_text(row, _finer(report, chart))])
    names = ["Previous round", *table.columns[1:-1].str.capitalize(), "This round"]
    head = ["", *("\n".join(name.rsplit(" ", 1)) for name in names)]
    return Table(head, rows, f"From the previous forecast for {date} to this one")
