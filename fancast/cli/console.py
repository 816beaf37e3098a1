"""What a run prints."""

import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.reports.page import Report
from fancast.reports.parts import as_text

_MOST_ROWS = 15


def convergence(report: Report) -> str:
    """The verdict on the chains."""
    diagnosis = report.fit.diagnose()
    if diagnosis.ok or report.unreliable:
        return report.reworded(diagnosis.verdict)
    return (
        "The forecast has converged well enough to use. Some of the model's estimates fall short "
        "of stricter tests: see Convergence in the report."
    )


def headlines(report: Report) -> str:
    """Each fan's latest value, median and 90% range, and each event's chance, a year apart."""
    shown = report.shown
    future = shown.dates.difference(shown.history.index)
    year = periods_per_year(future)
    dates = future[year - 1 :: year][:3] if len(future) >= year else future[-1:]
    quantiles, rows = report.tables["quantiles"], {}
    for name, chart in list(report.fans.items())[:_MOST_ROWS]:
        past = shown.past(chart.expression).dropna()
        table = quantiles.loc[name].reindex(dates)[[0.5, 0.05, 0.95]]
        if len(past):
            table.loc[past.index[-1]] = past.iloc[-1]
        if table.notna().any(axis=None):
            texts = as_text(table, digits=2)["rows"]
            latest = [f"{row[1]} in {row[0]}" for row in texts[len(dates) :]] or [""]
            ahead = [
                "{1} ({2} to {3})".format(*row) if row[1] else "" for row in texts[: len(dates)]
            ]
            rows[chart.title or name] = [*latest, *ahead]
    for name, event in report.events.items():
        chances = shown.probability(event)[dates]
        rows[name] = ["", *("" if pd.isna(chance) else f"{chance:.0%}" for chance in chances)]
    table = pd.DataFrame.from_dict(rows, "index", columns=["Latest", *map(str, dates)])
    return f"Medians, with 90% ranges:\n{table.to_string()}"
