"""What a run prints."""

import numpy as np
import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.reports.contents import Report

_MOST_ROWS = 15


def convergence(report: Report) -> str:
    """The verdict on the chains."""
    assert report.fit is not None
    diagnosis = report.fit.diagnose()
    if diagnosis.ok or report.unreliable:
        return report.reworded(diagnosis.verdict)
    return (
        "The forecast has converged well enough to use. Some of the model's estimates fall short "
        "of stricter tests: see Convergence in the report."
    )


def _cells(past: pd.Series, bands: pd.DataFrame) -> list[str]:
    """The latest value, then each median and band, to as many decimals as their width deserves."""
    width = (bands[0.95] - bands[0.05]).max()
    decimals = 2
    if width > 1e-8:  # and not only the rounding of an exact condition
        decimals = int(np.clip(1 - np.floor(np.log10(width)), width < 100, 8))
    text = f"{{:z,.{decimals}f}}".format
    latest = f"{past.iloc[-1]:z,.{decimals + 1}f} in {past.index[-1]}" if len(past) else ""
    ahead = [
        "" if np.isnan(median) else f"{text(median)} ({text(low)} to {text(high)})"
        for median, low, high in bands.to_numpy(float)
    ]
    return [latest, *ahead]


def headlines(report: Report) -> str:
    """Each fan's latest value, median and 90% range, and each event's chance, a year apart."""
    shown = report.shown
    future = shown.dates.difference(shown.history.index)
    year = periods_per_year(future)
    dates = future[year - 1 :: year][:3] if len(future) >= year else future[-1:]
    quantiles, rows = report.tables["quantiles"], {}
    for name, chart in list(report.fans.items())[:_MOST_ROWS]:
        table = quantiles.loc[name].reindex(dates)[[0.5, 0.05, 0.95]]
        rows[chart.title or name] = _cells(shown.past(chart.expression).dropna(), table)
    for name, event in report.events.items():
        chances = shown.probability(event)[dates]
        rows[name] = ["", *("" if pd.isna(chance) else f"{chance:.0%}" for chance in chances)]
    table = pd.DataFrame.from_dict(rows, "index", columns=["Latest", *map(str, dates)])
    return f"Medians, with 90% ranges:\n{table.to_string()}"
