"""Plots of a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import stats

from fancast.errors import InputError, require_choice, require_count, warn
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.backtesting.sharing import shared_rows
from fancast.plots import style

_GAINS = {"log_score": "log score", "crps": "CRPS", "rmsfe": "squared error", "rps": "RPS"}


def _rows(record: Record, variable: str | None, horizon: int | None) -> pd.DataFrame:
    """One variable's scores at one horizon, at the origins that all entries share."""
    rows = shared_rows(record._variable(variable), "variable", record._marginal())
    if rows.empty:
        raise InputError("No origin has it from every entry. Draw fewer: record.select(names).")
    horizons = sorted(rows["horizon"].unique().tolist())
    require_choice("horizon", horizon, [None, *horizons])
    if horizon is None:
        horizon = min((each for each in horizons if each > 0), default=horizons[-1])
    return rows[rows["horizon"] == horizon]


def plot_pits(
    record: Record,
    variable: str | None = None,
    horizon: int | None = None,
    *,
    models: Sequence[str] | None = None,
    bins: int = 10,
    ax: Any = None,
) -> NDArray[Any]:
    """A histogram of each model's PITs, by default at the shortest horizon that is no nowcast.

    Calibrated forecasts give a flat one; a U shape means fans that are too narrow. The band holds
    90% of the bars of independent uniform PITs, so it is too tight beyond one step.
    """
    rows = _rows(record, variable, horizon).dropna(subset="pit")
    if rows.empty:
        raise InputError("Point forecasts have no PITs, and no other entry was scored there.")
    edges = np.linspace(0, 1, require_count("bins", bins) + 1)
    available = list(rows["model"].unique())
    for name in models or ():
        require_choice("Each model", name, available)
    names = list(models or available)
    axes = style.panels(ax, len(names), columns=2 if len(names) == 4 else 3)
    for each, name in zip(axes, names, strict=True):
        pits = rows.loc[rows["model"] == name, "pit"]
        low, high = stats.binom.interval(0.9, len(pits), 1 / bins)
        band = each.axhspan(low, high, color=style.tint(style.GREY, 0.18), linewidth=0, zorder=0)
        each.hist(pits, list(edges), color=style.tint(style.palette()[0], 0.7), rwidth=0.9)
        line = each.axhline(len(pits) / bins, color=style.INK, linewidth=0.8)
        each.set(xlim=(0, 1), ylim=(0, 1.08 * max(high, np.histogram(pits, edges)[0].max())))
        style.label(each, name)
    what = f"{rows['variable'].iloc[0]}, step {rows['horizon'].iloc[0]}, {len(pits):,} origins"
    style.shared_legend(axes, [(line, f"Uniform PITs ({what})"), (band, "90% band")])
    return axes


def plot_score_differences(
    record: Record,
    benchmark: str,
    variable: str | None = None,
    horizon: int | None = None,
    *,
    measure: str = "log_score",
    ax: Axes | None = None,
) -> Axes:
    """Each model's running gain over `benchmark`, by the date forecast. Rising is better.

    `measure` is "log_score", "crps", "rps" or "rmsfe" (for which squared errors are added up).
    """
    require_choice("measure", measure, _GAINS)
    first = _rows(record, variable, horizon).iloc[0]
    paired, _ = record._against(benchmark, measure)
    paired = paired[
        (paired["variable"] == first["variable"]) & (paired["horizon"] == first["horizon"])
    ]
    if paired.empty:
        raise InputError(
            f"{benchmark!r} has no {_GAINS[measure]} for {first['variable']!r} at step "
            f"{first['horizon']}. Choose another measure=, variable or horizon."
        )
    if paired["loss_benchmark"].isna().all():
        warn(f"{benchmark!r} has no {_GAINS[measure]} there. Choose another measure=.")
    ax = style.panel(ax)
    entries: list[tuple[Artist, str]] = []
    for at, (name, rows) in enumerate(
        paired[paired["model"] != benchmark].groupby("model", sort=False)
    ):
        turn, color = divmod(at, len(style.palette()))
        gain = (rows["loss_benchmark"] - rows["loss"]).cumsum().to_numpy()
        x, dashes = style.times(pd.PeriodIndex(rows["date"])), ("-", "--", ":")[turn % 3]
        if measure == "log_score" and rows[["kernel", "kernel_benchmark"]].any(axis=None):
            name = f"{name} (kernel estimate)"
        if not np.isnan(gain).all():
            entries.append((ax.plot(x, gain, dashes, color=style.palette()[color])[0], name))
    entries.append((ax.axhline(0, color=style.INK, linewidth=0.8), benchmark))
    style.date_axis(ax, pd.PeriodIndex(paired["date"]).unique().sort_values())
    title = f"Cumulative gain in {_GAINS[measure]}: {first['variable']}, step {first['horizon']}"
    style.label(ax, f"{title}, {paired['origin'].nunique():,} origins")
    style.legend(ax, entries, columns=4)
    return ax
