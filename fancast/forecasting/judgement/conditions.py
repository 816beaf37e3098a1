"""What a conditional forecast is given: values of some variables on some future dates."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.dates import as_periods, future_dates, locate, periods_per_year
from fancast.data.frames import require_columns
from fancast.data.frequency import is_quarterly
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_choice
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression, growth_lag
from fancast.forecasting.judgement.measures import Gauge, Measure

type Given = Mapping[Any, Any] | pd.DataFrame

#: A reading must be this many of its standard deviations above a floor to measure the shadow value.
CLEARANCE = 3


@dataclass(frozen=True, eq=False)
class Around:
    """A condition with a standard deviation, for `Fit.forecast`'s ``given``.

    Parameters
    ----------
    values : number, list, dict by date, or Series
        The path, in any form that ``given`` takes.
    sd : number, list, dict by date, or Series
        Its standard deviation. Where this is 0, the condition is exact.
    measured : bool
        If False, the variable is made normal with that mean and standard deviation (Andersson,
        Palmqvist and Waggoner 2010), keeping the model's correlation between dates. If True, the
        values are readings with independent errors of that size, such as a flash estimate, and the
        forecast weighs them against what the model expects.
    """

    values: Any
    sd: Any
    measured: bool = False

    def __post_init__(self) -> None:
        require_choice("measured", self.measured, (True, False))


class Conditions(NamedTuple):
    """One entry for each value that is given, in order of date."""

    step: NDArray[np.intp]  #: 0 is the first date of the forecast
    variable: NDArray[np.intp]
    value: Array
    spread: Array  #: the standard deviation that the variable is to have
    noise: Array  #: the standard deviation of the error in a reading
    #: Which exact values are floors, and so only bound a shadow value from above; None for none.
    at_floor: NDArray[np.bool_] | None = None
    measures: tuple[Measure, ...] = ()  #: what each value is of

    @property
    def plain(self) -> NDArray[np.bool_]:
        """Which values are of their variable at their step."""
        return np.array([each.plain for each in self.measures])

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Which values every path must hit."""
        return (self.spread == 0) & (self.noise == 0)


def _numbers(what: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim > 1 or isinstance(values, str):
        raise InputError(
            f"{what} must be a number, a list with one for each step, or a dict by date. To give a "
            "standard deviation, wrap the whole path: fc.Around(values, sd)."
        )
    if np.isinf(array).any():
        raise InputError(f"{what} is infinite. Use NaN to leave a step free.")
    return array


def path_on(what: str, values: Any, dates: pd.PeriodIndex) -> Array:
    """A value for each of `dates`, NaN where there is none."""
    path = np.full(len(dates), np.nan)
    if isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex):
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        numbers = _numbers(what, [value for _, value in values.items()])
        for (when, _), number in zip(values.items(), numbers, strict=True):
            if not np.isnan(number):
                at = locate(dates, when, "the forecast's dates")
                if not np.isnan(path[at]):
                    raise InputError(f"{what} has two values for {dates[at]}. Keep one.")
                path[at] = number
        return path
    numbers = _numbers(what, values)
    if numbers.size > len(dates):
        raise InputError(
            f"{what} has {numbers.size} values, and the forecast has {len(dates)} steps. Raise the "
            "horizon, or shorten the path."
        )
    path[: len(numbers) if numbers.ndim else None] = numbers
    return path


def _refuse_nowcasts(what: str, values: Any, history: pd.Series) -> None:
    """A gap in the data is an unknown of the fit, and no future shock can move it."""
    for when, value in values.items() if isinstance(values, Mapping | pd.Series) else ():
        try:
            date = history.index[locate(history.index, when)]
        except InputError:
            continue
        if np.isnan(history[date]) and isinstance(value, Real) and not pd.isna(value):
            raise InputError(
                f"{what} has a value for {date}, which is a gap in the data and not a step of the "
                "forecast. If you know the value, put it in the data. If it is a judgement, tilt "
                f"to a view such as fc.Mean({history.name!r}, at='{date}', value={value:g})."
            )


def _subject(key: Any, history: pd.DataFrame) -> tuple[str, int]:
    """The variable behind a key of ``given``, and how many dates back its growth looks, or 0."""
    name, span = key, None
    if isinstance(key, Expression):
        if key._variable is None and key._growth is None:
            raise InputError(
                f"A condition is on a variable, its growth() or its annual_growth(), not on {key}. "
                "Tilt the forecast to a view on that instead."
            )
        name, span = key._growth or (key._variable, None)
    require_columns(history.columns, [name], "the forecast")
    return name, 0 if span is None else growth_lag(span, history, [name])


def _rows_covered(when: object, dates: pd.PeriodIndex) -> int:
    """How many of `dates` a label stands for: more than 1 for a quarter or a year of them."""
    try:
        period = when if isinstance(when, pd.Period) else pd.Period(str(when))
    except ValueError:
        return 1
    if period is pd.NaT or periods_per_year(dates) > 12:
        return 1
    return 1 + (period.asfreq(dates.freq, "end") - period.asfreq(dates.freq, "start")).n


def _by_width(values: Any, dates: pd.PeriodIndex) -> dict[int, Any]:
    """A path in parts, by how many dates each value covers. Each is labelled by its last date."""
    dated = isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    if not (dated or isinstance(values, Mapping)):
        return {1: values}
    if dated and isinstance(values.index, pd.DatetimeIndex) and values.count() > 2:
        with contextlib.suppress(InputError):  # evenly spaced days may stand for quarters
            values = values.set_axis(as_periods(values.index))
    widths = [_rows_covered(when, dates) for when, _ in values.items()]
    if set(widths) <= {1}:
        return {1: values}
    parts: dict[int, Any] = {}
    for width, (when, value) in zip(widths, values.items(), strict=True):
        if width > 1:
            period = when if isinstance(when, pd.Period) else pd.Period(str(when))
            when = period.asfreq(dates.freq, "end")
        parts.setdefault(width, {})[when] = value
    return parts


def _entries(
    argument: str, key: Any, path: Any, dates: pd.PeriodIndex, history: pd.DataFrame
) -> Iterator[tuple[Measure, float, float, float]]:
    """Each condition in one item of ``given``: its measure, value, spread and noise."""
    what, (name, lag) = f"{argument}[{key!r}]", _subject(key, history)
    around = path if isinstance(path, Around) else Around(path, 0.0)
    stride, sds = 3 if is_quarterly(history[name]) else 1, _by_width(around.sd, dates)
    for width, part in _by_width(around.values, dates).items():
        if width == 1:
            _refuse_nowcasts(what, part, history[name])
        values = path_on(what, part, dates)
        sd = path_on(f"The sd of {what}", sds.get(width, sds.get(1, np.nan)), dates)
        label = str(key) if width <= stride else f"{key}, by {'quarter' if width == 3 else 'year'}"
        back = max(lag, width) if lag else 0
        for step in np.flatnonzero(~np.isnan(values)).tolist():
            if not sd[step] >= 0:
                raise InputError(f"{what} needs an sd of 0 or more for {dates[step]}.")
            if stride > 1 and dates[step].month % 3:
                raise InputError(
                    f"{what} has a value for {dates[step]}, and that series is quarterly. Give it "
                    f"by quarter, as in {{'{dates[step].asfreq('Q')}': {values[step]:g}}}."
                )
            steps = tuple(range(step, step - width, -stride))[::-1]
            if back - steps[0] > len(history):
                raise InputError(f"{what} looks further back than the data go.")
            measure = Measure(label, history.columns.get_loc(name), steps, back)
            yield (
                measure,
                values[step],
                sd[step] * (not around.measured),
                sd[step] * around.measured,
            )


def _gathered(entries: Sequence[tuple[Measure, float, float, float]]) -> Conditions:
    ordered = sorted(entries, key=lambda entry: (entry[0].steps[-1], entry[0].variable))
    measures, value, spread, noise = zip(*ordered, strict=True)
    step = np.array([each.steps[-1] for each in measures])
    variable = np.array([each.variable for each in measures])
    return Conditions(
        step, variable, np.array(value), np.array(spread), np.array(noise), None, measures
    )


def read_conditions(
    given: Given, history: pd.DataFrame, dates: pd.PeriodIndex, label: str = "given"
) -> Conditions:
    """Check paths against a forecast's history and dates. Errors call them by their `label`."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            f"given must be a dict of paths, such as {{{history.columns[0]!r}: [3.75] * 8}}, or a "
            f"dated frame, not {type(given).__name__}."
        )
    entries = []
    for key, path in given.items():
        entries += list(_entries(label, key, path, dates, history))
    if not entries:
        raise InputError(f"{label} holds no values. Give some, or leave it out.")
    return _gathered(entries)


def last_step(given: Given | None, history: pd.DataFrame) -> int:
    """The horizon that reaches the last condition. One number for every step does not set it."""
    paths = given.items() if isinstance(given, Mapping | pd.DataFrame) else ()
    bounded = {
        k: v for k, v in paths if not isinstance(v.values if isinstance(v, Around) else v, Real)
    }
    if not bounded:
        raise InputError("Give a horizon, as in forecast(8), or conditions with dates in given=.")
    dates = future_dates(history.index, LONGEST_HORIZON)
    return int(read_conditions(bounded, history, dates).step.max()) + 1


def _still_to_come(conditions: Conditions, history: pd.DataFrame) -> Array:
    """Each value or, for an average that began in `history`, what the rest must average."""
    values, known = conditions.value.copy(), history.ffill().to_numpy()
    for row, each in enumerate(conditions.measures):
        if not each.lag and (past := [step for step in each.steps if step < 0]):
            total = len(each.steps) * values[row] - known[past, each.variable].sum()
            values[row] = total / (len(each.steps) - len(past))
    return values


def yielding(floors: pd.DataFrame, conditions: Conditions, history: pd.DataFrame) -> pd.DataFrame:
    """A table of future floors that gives way, from the first condition that it would hinder."""
    values = floors.to_numpy(copy=True)
    margin = CLEARANCE * (conditions.spread + conditions.noise)
    lowest = _still_to_come(conditions, history) - margin
    for each, least, exact in zip(conditions.measures, lowest, conditions.exact, strict=True):
        first, at = max(0, each.steps[0]), each.variable
        if not each.lag and least <= values[each.steps[-1], at]:
            values[first:, at] = np.minimum(values[first:, at], least if exact else -np.inf)
    return pd.DataFrame(values, floors.index, floors.columns)


def with_floors(conditions: Conditions, floors: pd.DataFrame, history: pd.DataFrame) -> Conditions:
    """Mark the conditions at or below `floors`, a table of the forecast's dates and variables."""
    table, entries = floors.to_numpy(), []
    rests = _still_to_come(conditions, history)
    for row, (each, rest) in enumerate(zip(conditions.measures, rests, strict=True)):
        spread, noise = conditions.spread[row], conditions.noise[row]
        if not each.lag and rest <= table[each.steps[-1], each.variable]:  # then so is every date
            name = floors.columns[each.variable]
            parts = [Measure(name, each.variable, (step,)) for step in each.steps if step >= 0]
            entries += [(part, rest, spread, noise) for part in parts]
        else:
            entries.append((each, conditions.value[row], spread, noise))
    conditions = _gathered(entries)
    floor = np.where(conditions.plain, table[conditions.step, conditions.variable], -np.inf)
    below = conditions.value - CLEARANCE * conditions.noise <= floor
    for at in np.flatnonzero(below & ~conditions.exact):
        near = f"within {CLEARANCE} sds of" if conditions.value[at] > floor[at] else "at or below"
        raise InputError(
            f"The Around for {floors.columns[conditions.variable[at]]!r} in "
            f"{floors.index[conditions.step[at]]} is {near} its floor of {floor[at]:g}, where the "
            "series cannot be normal. Give that date an sd of 0, or tilt the forecast to a view."
        )
    if not below.any():
        return conditions
    return conditions._replace(value=np.where(below, floor, conditions.value), at_floor=below)


def as_gauged(conditions: Conditions, gauge: Gauge, logged: NDArray[np.bool_]) -> Conditions:
    """Conditions in their variables' units, as conditions on what `gauge` reads.

    In logs, a spread becomes the lognormal with that mean and sd, and a reading's error is
    proportional.
    """
    measures, in_logs = conditions.measures, logged[conditions.variable]
    growth = np.array([each.lag > 0 for each in measures])
    level = np.where(growth, 100 + conditions.value, conditions.value)
    for at in np.flatnonzero(in_logs & (level <= 0)):
        raise InputError(
            f"The condition on {measures[at].label} is {conditions.value[at]:g}, and the model "
            "keeps that series above zero. Give it in the column's own units, or fit with "
            "levels=False and positive=False."
        )
    level = np.where(in_logs, level, 1.0)
    variance = np.log1p((conditions.spread / level) ** 2)
    logs = np.log(level / np.where(growth, 100, 1)) - variance / 2
    unit = np.array([abs(gauge.size(each)) / 100 if each.lag else 1.0 for each in measures])
    return conditions._replace(
        value=np.where(in_logs, logs, np.where(growth, 0.0, conditions.value)),
        spread=np.where(in_logs, np.sqrt(variance), unit * conditions.spread),
        noise=np.where(in_logs, 1 / level, unit) * conditions.noise,
    )
