"""What a report is told about one fan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from fancast.forecasting.expressions import Expression, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.plots.fan import growth_unit, headline


@dataclass(frozen=True)
class Chart:
    """One fan in a report, with its table of quantiles.

    Parameters
    ----------
    expression : Expression or str
    target : float, optional
        The height of a horizontal line.
    bins : list of float, optional
        Edges for a table of probabilities.
    unit : str, optional
        The label of the vertical axis.
    title : str, optional
        What the page calls it. By default its name, which the files of tables always use.
    judgement : bool
        If False, it shows the forecast as it was before any tilt.
    projection : Series, optional
        A point forecast to mark on it, as in `plot_fan`.
    history : int or date, optional
        How many past dates to show, or the first of them.
    """

    expression: Expression | str
    target: float | None = None
    bins: Sequence[float] | None = None
    unit: str | None = None
    title: str | None = None
    judgement: bool = True
    projection: pd.Series | None = field(default=None, compare=False)
    history: int | str | None = None


def default_charts(forecast: Forecast, asked: Mapping[str, Chart]) -> dict[str, Chart]:
    """A chart of each variable, or of a level's annual rate, that is not among those `asked`."""
    growths = {as_expression(chart.expression)._growth for chart in asked.values()} - {None}
    plain = {as_expression(each.expression)._variable for each in asked.values() if each.judgement}
    return {
        shown.label: Chart(shown, unit=growth_unit(shown))
        for name in forecast.variables
        if not {name, (shown := headline(forecast, name)).label} & set(asked)
        and shown._growth not in growths
        and shown._variable not in plain - {None}
    }
