"""A baseline's fan with its scenarios."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fancast.errors import InputError
from fancast.forecasting.expressions import Expression
from fancast.forecasting.scenarios.scenarios import Scenarios, as_percent
from fancast.plots import style
from fancast.plots.fan import plot_fan


def plot_scenarios(
    scenarios: Scenarios,
    expression: Expression | str,
    *,
    coverage: Sequence[float] | None = None,
    history: int | str | None = None,
    target: float | None = None,
    title: str | None = None,
    ylabel: str | None = None,
    plausibility: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the baseline's fan in grey, and each scenario's median over it.

    The legend gives each scenario's `plausibility`, and marks those that are only correlations. The
    other arguments are those of `plot_fan`.
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError("plot_scenarios needs the result of fit.scenarios(baseline, {...}).")
    first = 0 if ax is None else len(ax.lines)
    ax = plot_fan(
        scenarios.baseline,
        expression,
        coverage=coverage,
        history=history,
        target=target,
        title=title,
        ylabel=ylabel,
        color="#9a9a9a",
        ax=ax,
    )
    ax.lines[first].set_color("#505050")  # the median, which would be lost among its bands
    fan: Any = ax.get_legend()
    words = ["Baseline" if text.get_text() == "Median" else text.get_text() for text in fan.texts]
    entries: list[tuple[Artist, str]] = list(zip(fan.legend_handles, words, strict=True))
    entries[words.index("Baseline")] = ax.lines[first], "Baseline"
    looks = cycle(
        product(("-", "--", ":"), [each for each in style.palette() if each != style.GREY])
    )
    for (name, scenario), (dashes, color) in zip(scenarios.items(), looks, strict=False):
        whole = scenario._reaching_back(len(scenario.nowcast_dates) or 1)
        median = whole.quantiles(expression, 0.5)[0.5].iloc[whole._overlap - 1 :].dropna()
        (line,) = ax.plot(style.times(median.index), median, dashes, color=color, linewidth=2)
        notes = ["a correlation"] if name in scenarios.correlations else []
        if plausibility:
            notes.append(f"plausibility {as_percent(scenarios.plausibility[name])}")
        entries.append((line, f"{name} ({'; '.join(notes)})" if notes else name))
    style.legend(ax, entries, columns=len(entries))
    return ax
