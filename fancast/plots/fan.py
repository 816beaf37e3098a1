"""The fan chart."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from fancast.data.dates import locate, periods_per_year
from fancast.data.frames import dated_frame
from fancast.errors import InputError, require_count, require_finite
from fancast.forecasting.expressions import Expression, var
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.two_piece import TwoPieceNormal
from fancast.forecasting.weighted import as_probabilities
from fancast.models.preparation.data_checks import outlying
from fancast.plots import style
from fancast.plots.theme import current

ANNUAL_RATE = "% on a year earlier"


def headline(forecast: Forecast, name: str) -> Expression:
    """What people read of a variable: a level's annual rate, if its dates give one, or itself."""
    if name in forecast.levels and periods_per_year(forecast.dates) <= min(
        12, len(forecast.history)
    ):
        return var(name).annual_growth().named(f"{name} annual growth")
    return var(name)


def growth_unit(expression: Expression | str | None) -> str | None:
    """The label of an axis, if the expression is the growth of a variable."""
    if not isinstance(expression, Expression) or expression._growth is None:
        return None
    return ANNUAL_RATE if expression._growth[1] == "year" else "% on the period before"


class _Fan(NamedTuple):
    """What is drawn: a median and the ends of each band, NaN where there are data instead."""

    dates: pd.PeriodIndex
    median: NDArray[np.float64]
    bands: NDArray[np.float64]  #: (band, low and high, date)
    nowcast: NDArray[np.bool_]


def _span(source: Forecast | TwoPieceNormal, expression: Any, past: pd.Series) -> pd.PeriodIndex:
    """The dates of a fan, from the last known value on."""
    if isinstance(source, TwoPieceNormal):
        dates = source._fan_dates()
        return dates.insert(0, dates[0] - 1) if dates[0] - 1 in past.index else dates
    if not isinstance(source, Forecast):
        raise InputError("A fan needs a forecast, such as fit.forecast(12), or a TwoPieceNormal.")
    edge = source.past(expression).iloc[-1 - len(source.nowcast_dates) :]
    return edge.loc[edge.last_valid_index() :].index.union(source.dates[source._overlap :])


def _fan(
    source: Forecast | TwoPieceNormal, expression: Any, shares: Any, kind: str, past: pd.Series
) -> _Fan:
    """The fan over its `_span`, and over any gaps in the dates of `past`."""
    dates = _span(source, expression, past)
    if isinstance(source, TwoPieceNormal):
        median = source.median()
        bands = np.array([source.interval(share, kind) for share in shares])
        if len(dates) > len(median):
            median, bands = (np.insert(each, 0, past[dates[0]], -1) for each in (median, bands))
        return _Fan(dates, median, bands, np.zeros(len(dates), bool))
    known, first = source.past(expression), dates[0]
    if source.missing is not None and len(past):
        first = min([first, *known.index[known.isna() & (known.index >= past.index[0])][:1]])
        first = first if first == dates[0] else known.index[max(0, known.index.get_loc(first) - 1)]
    whole = source._reaching_back(len(known.loc[first:]))
    median = whole.quantiles(expression, 0.5).to_numpy()[:, 0].copy()
    bands = np.array([whole.interval(expression, share, kind).to_numpy().T for share in shares])
    uncertain = whole._uncertain(expression)
    hidden = ~binary_dilation(uncertain)  # a band opens from the observations beside it
    median[hidden] = bands[..., hidden] = np.nan
    return _Fan(whole.dates, median, bands, uncertain & whole.dates.isin(source.nowcast_dates))


def plot_fan(
    forecast: Forecast | TwoPieceNormal,
    expression: Expression | str | None = None,
    *,
    compare: Forecast | TwoPieceNormal | None = None,
    coverage: Sequence[float] | None = None,
    bands: str = "equal-tailed",
    history: int | str | None = None,
    data: pd.Series | None = None,
    target: float | None = None,
    projection: pd.Series | None = None,
    title: str | None = None,
    ylabel: str | None = None,
    compare_label: str = "Comparison",
    color: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
    previous: Forecast | None = None,
) -> Axes:
    """Draw history and graded bands round the median forecast.

    The fan opens from the last observed value, so it covers a nowcast too. A gap in the history
    gets a small fan of its own. Past outliers that would flatten the fan run off the scale, with
    their values printed; ``ax.autoscale(axis="y")`` brings them back.

    Parameters
    ----------
    forecast : Forecast or TwoPieceNormal
        A two-piece normal with dates is a published fan.
    expression : Expression or str
        What to draw. It may be left out if there is only one variable; a level is then drawn as
        its annual rate.
    compare : Forecast or TwoPieceNormal, optional
        A second fan, drawn as lines: its median and its widest band.
    coverage : list of float, optional
        The probability inside each band: by default 30%, 60% and 90%, or those of a `Style`.
    bands : {"equal-tailed", "highest-density"}
    history : int or date, optional
        How many past dates to show, or the first of them. By default twice the horizon, and at
        least 20.
    data : Series, optional
        Values to draw in place of the forecast's own history. They may run on into the fan, to
        show what happened.
    target : float, optional
        The height of a horizontal line, such as an inflation target.
    projection : Series, optional
        A point forecast by date, such as a central bank's, to mark on the fan under its own name.
    title, ylabel, compare_label : str, optional
    color : matplotlib colour, optional
    legend : bool
    ax : Axes, optional
    previous : Forecast, optional
        The previous round's forecast, whose median is drawn from where it then started.

    Returns
    -------
    Axes
    """
    past = pd.Series(index=pd.PeriodIndex([], freq="Q"), dtype=float, name="")
    if model := next((f for f in (forecast, compare) if isinstance(f, Forecast)), None):
        if expression is None and len(model.variables) > 1:
            raise InputError(f"Say which variable to plot: one of {model.variables}.")
        expression = headline(model, model.variables[0]) if expression is None else expression
        past = model.past(expression)
    if data is not None:
        past = dated_frame(data).iloc[:, 0].rename(past.name or data.name or "")
    color = current().color if color is None else color
    coverage = current()._fan_bands if coverage is None else coverage
    shares = np.unique(as_probabilities("coverage", coverage))[::-1]
    span = _span(forecast, expression, past)
    recent = recent_history(past, history, span)
    fan = _fan(forecast, expression, shares, bands, recent)
    other = None
    if compare is not None:
        anchors = past if isinstance(compare, TwoPieceNormal) else past.iloc[:0]
        other = _fan(compare, expression, shares[:1], bands, anchors)
    earlier = None if previous is None else _previous_median(previous, expression, span)
    level = None if target is None else require_finite("target", target)

    ax, x, dates = style.panel(ax), style.times(fan.dates), span
    entries: list[tuple[Artist, str]] = []
    strengths = np.linspace(0.22, 0.72, len(shares))
    for share, (low, high), strength in zip(shares, fan.bands, strengths, strict=True):
        band = ax.fill_between(x, low, high, color=style.tint(color, strength), linewidth=0)
        entries.insert(0, (band, f"{100 * share:.4g}%"))
    entries.insert(0, (ax.plot(x, fan.median, color=color, linewidth=1.6)[0], "Median"))
    if len(recent):
        entries.insert(0, (style.data_line(ax, recent), "Data"))
        ax.axvline(style.times(span)[0], color=style.GREY, linewidth=0.8, linestyle=":")
        dates = dates.union(recent.index)
    if fan.nowcast.any():
        entries.append(style.nowcast_marks(ax, x[fan.nowcast], fan.median[fan.nowcast], color))
    if other is not None:
        second = max(style.palette()[:2], key=lambda each: math.dist(to_rgb(each), to_rgb(color)))
        (line,) = ax.plot(style.times(other.dates), other.median, color=second)
        ax.plot(style.times(other.dates), other.bands[0].T, "--", color=second, linewidth=1.1)
        entries.append((line, f"{compare_label} (median, {100 * shares[0]:.4g}%)"))
        dates = dates.union(other.dates)
    if earlier is not None and len(earlier := earlier.loc[dates[0] :]):
        (line,) = ax.plot(style.times(earlier.index), earlier, "-.", c=style.palette()[2], lw=1.6)
        entries.append((line, "Previous round"))
    if level is not None:
        entries.append((ax.axhline(level, color=style.INK, linewidth=0.8), f"Target ({level:g})"))
    if model is not None and (floor := _floor(model, expression, dates)) is not None:
        (line,) = ax.step(style.times(dates), floor, "--", where="mid", c=style.GREY, linewidth=0.9)
        entries.append((line, "Floor"))
    wild = _disturbed(model, expression, past).intersection(recent.index[recent.index < span[0]])
    if len(wild):
        others: list[Any] = [
            fan.bands[..., fan.dates >= span[0]],
            [] if other is None else other.bands,
            [] if earlier is None else earlier,
            [] if level is None else level,
        ]
        style.leave_off_scale(ax, recent[wild], [recent.drop(wild), *others])
    style.date_axis(ax, dates)
    style.label(ax, str(past.name), growth_unit(expression))
    if projection is not None:
        entries.append(_mark_projection(ax, projection, forecast.dates))
    style.label(ax, title, ylabel)
    if legend:
        style.legend(ax, entries, columns=len(entries))
    return ax


def plot_fans(
    forecast: Forecast,
    expressions: Sequence[Expression | str] | None = None,
    *,
    compare: Forecast | None = None,
    coverage: Sequence[float] | None = None,
    bands: str = "equal-tailed",
    history: int | str | None = None,
    compare_label: str = "Comparison",
    color: Any = None,
    ax: Any = None,
    previous: Forecast | None = None,
) -> NDArray[Any]:
    """A grid of fans: one for each of `expressions`. See `plot_fan`.

    By default there is one for every variable, with each level drawn as its annual rate.
    """
    if not isinstance(forecast, Forecast):
        raise InputError("plot_fans needs a forecast, such as fit.forecast(12).")
    if isinstance(expressions, str | Expression):
        expressions = [expressions]
    shown = expressions or [headline(forecast, name) for name in forecast.variables]
    size = (8, 4.1) if len(shown) == 1 else (4, 2.9)
    axes = style.panels(ax, len(shown), columns=2 if len(shown) == 4 else 3, size=size)
    for each, expression in zip(axes, shown, strict=True):
        plot_fan(
            forecast,
            expression,
            ax=each,
            compare=compare,
            coverage=coverage,
            bands=bands,
            history=history,
            compare_label=compare_label,
            color=color,
            previous=previous,
        )
    style.merge_legends(axes)
    return axes


def _disturbed(model: Forecast | None, expression: Any, past: pd.Series) -> pd.PeriodIndex:
    """The dates that need not set the scale: outliers and, in growth, the two years from each.

    An annual rate holds a fall for a year, and then its rebound for another.
    """
    wild = outlying(past)
    if model is None or (growth := model._checked(expression)._growth) is None:
        return wild
    known = past.index[past.notna()]
    for jump in outlying(model.past(var(growth[0]).growth())):
        if jump.freq == known.freq:
            wild = wild.union(known[(known >= jump) & (known < jump + 2 * periods_per_year(known))])
    return wild


def _previous_median(previous: Forecast, expression: Any, span: pd.PeriodIndex) -> pd.Series:
    """An earlier forecast's median, from its last known value to no later than `span` ends."""
    if not isinstance(previous, Forecast) or previous.dates.freq != span.freq:
        raise InputError("previous must be a forecast with the same frequency as the fan.")
    fan = _fan(previous, expression, [0.5], "equal-tailed", pd.Series())
    return pd.Series(fan.median, fan.dates).loc[: span[-1]]


def _mark_projection(ax: Axes, projection: pd.Series, dates: Any) -> tuple[Artist, str]:
    """Mark the part of a point forecast that falls on `dates`. Returns the legend's entry."""
    points = dated_frame(projection, consecutive=False).iloc[:, 0].dropna()
    if points.index.freq != dates.freq or (points := points[points.index.isin(dates)]).empty:
        raise InputError(f"The projection has no value from {dates[0]} to {dates[-1]}.")
    x, y = style.times(points.index), points.to_numpy()
    (marks,) = ax.plot(x, y, "D", color=style.INK, markersize=3.2, zorder=3, clip_on=False)
    return marks, str(getattr(projection, "name", None) or "Projection")


def _floor(forecast: Forecast, expression: Any, dates: pd.PeriodIndex) -> NDArray[Any] | None:
    """A plain variable's floor at `dates`, if its paths or the data there come down to it."""
    name = forecast._checked(expression)._variable
    if name is None or forecast.floors is None or name not in forecast.floors:
        return None
    floor = forecast.floors[name].replace(-np.inf, np.nan).reindex(dates)
    lowest = pd.concat([forecast.history[name], forecast.quantiles(name, 0.05)[0.05]])
    return floor.to_numpy() if (lowest <= floor.reindex(lowest.index)).any() else None


def recent_history(past: pd.Series, history: int | str | None, fan: pd.PeriodIndex) -> pd.Series:
    """The stretch of `past` to show: some dates before the fan, and any within it."""
    if past.empty:
        return past
    if past.index.freq != fan.freq:
        raise InputError(f"The data have frequency {past.index.freqstr}, the fan {fan.freqstr}.")
    past = past.loc[: fan[-1]]
    if history is None or isinstance(history, int | np.integer):
        count = (
            max(20, 2 * len(fan) - 2) if history is None else require_count("history", history, 0)
        )
        return past.iloc[max(0, len(past.loc[: fan[0]]) - max(1, count)) :]
    return past.iloc[locate(past.index, history, "the history") :]
