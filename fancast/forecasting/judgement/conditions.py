"""What a conditional forecast is given: values of some variables on some future dates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.dates import future_dates, locate
from fancast.data.frames import require_columns
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_choice

type Array = NDArray[np.float64]
type Given = Mapping[str, Any] | pd.DataFrame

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


def read_conditions(
    given: Given,
    variables: Sequence[str],
    dates: pd.PeriodIndex,
    history: pd.DataFrame | None = None,
) -> Conditions:
    """Check `Fit.forecast`'s ``given`` against the forecast's variables, dates and history."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            f"given must be a dict of paths, such as {{{variables[0]!r}: [3.75] * 8}}, or a dated "
            f"frame, not {type(given).__name__}."
        )
    require_columns(variables, given, "the forecast")
    value, spread, noise = np.zeros((3, len(dates), len(variables)))
    value[:] = np.nan
    for name, path in given.items():
        what, at = f"given[{name!r}]", variables.index(name)
        values = path.values if isinstance(path, Around) else path
        if history is not None:
            _refuse_nowcasts(what, values, history[name])
        value[:, at] = path_on(what, values, dates)
        if isinstance(path, Around):
            sd = path_on(f"The sd of {what}", path.sd, dates)
            if (wrong := ~np.isnan(value[:, at]) & ~(sd >= 0)).any():
                raise InputError(f"{what} needs an sd of 0 or more for {dates[wrong][0]}.")
            (noise if path.measured else spread)[:, at] = sd
    step, variable = known = np.nonzero(~np.isnan(value))
    if not len(step):
        raise InputError("given holds no values. Leave it out for an unconditional forecast.")
    return Conditions(step, variable, value[known], spread[known], noise[known])


def last_step(given: Given | None, history: pd.DataFrame) -> int:
    """The horizon that reaches the last condition. One number for every step does not set it."""
    paths = given.items() if isinstance(given, Mapping | pd.DataFrame) else ()
    bounded = {
        k: v for k, v in paths if not isinstance(v.values if isinstance(v, Around) else v, Real)
    }
    if not bounded:
        raise InputError("Give a horizon, as in forecast(8), or conditions with dates in given=.")
    dates = future_dates(history.index, LONGEST_HORIZON)
    return int(read_conditions(bounded, list(history.columns), dates, history).step.max()) + 1


def with_floors(conditions: Conditions, floors: pd.DataFrame) -> Conditions:
    """Mark the conditions at or below `floors`, a table of the forecast's dates and variables."""
    floor = floors.to_numpy()[conditions.step, conditions.variable]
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


def in_logs(conditions: Conditions, variables: Sequence[str], logged: Sequence[str]) -> Conditions:
    """Conditions on the levels of the `logged` variables, as conditions on their logs.

    A spread becomes the lognormal with that mean and sd, and a reading's error is proportional.
    """
    chosen = np.isin(np.array(variables)[conditions.variable], logged)
    for at in np.flatnonzero(chosen & (conditions.value <= 0)):
        raise InputError(
            f"given[{variables[conditions.variable[at]]!r}] holds {conditions.value[at]:g}, and "
            "the model keeps that series above zero. Give its level, not its log."
        )
    level = np.where(chosen, conditions.value, 1.0)
    variance = np.log1p((conditions.spread / level) ** 2)
    return conditions._replace(
        value=np.where(chosen, np.log(level) - variance / 2, conditions.value),
        spread=np.where(chosen, np.sqrt(variance), conditions.spread),
        noise=conditions.noise / level,
    )
