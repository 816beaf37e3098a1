"""Quantities and events built from a forecast's variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fancast.data.dates import locate_steps, periods_per_year
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError, require_count
from fancast.forecasting.dynamics import Array

type Operand = Expression | float
type Span = Literal["period", "year"]

#: A longer label is cut, since one that repeats a part would double in length each time.
LONGEST_LABEL = 600


def growth_lag(span: Span, history: pd.DataFrame, names: Sequence[str]) -> int:
    """How many rows back growth looks. For quarterly series in monthly rows, a period is three."""
    if span == "period":
        return 3 if any(is_quarterly(history[name]) for name in names if name in history) else 1
    if (per_year := periods_per_year(history.index)) > 12:
        raise InputError(
            "Annual growth needs annual, quarterly or monthly data. See fc.to_frequency."
        )
    return per_year


@dataclass(frozen=True)
class Paths:
    """What an expression is evaluated on: a stretch of history, then the simulated future."""

    column: Callable[[str], Array]  #: a variable's values, (sample, date)
    history: pd.DataFrame  #: which shows how often each variable is published
    dates: pd.PeriodIndex
    known: int  #: how many of the dates are history
    nowcasts: int = 0  #: how many of those, at the end, are a ragged edge

    def position(self, when: object) -> int:
        """Where a date or step of the nowcast or forecast lies among `dates`."""
        start = self.known - self.nowcasts
        first, *others = locate_steps(self.dates[start:], when, self.nowcasts)
        if others:
            raise InputError(f"Give one date or step here, not {when!r}.")
        return start + first


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A number for every path and date. Start one with `var`.

    Expressions combine with ``+ - * / **`` and compare with ``< <= > >=`` to give an `Event`. They
    see history, so a four-quarter average uses three known quarters at the first step.
    """

    label: str
    _compute: Callable[..., Array]  # of the paths, then of the operands' values
    _operands: tuple["Expression", ...] = ()
    # How many earlier dates of its operands a value needs, which may depend on the history.
    _reach: int | Callable[[pd.DataFrame], int] = 0
    _variable: str | None = None
    _compound: bool = False  # whether the label needs brackets inside another
    _growth: tuple[str, Span] | None = None  # if it is the growth of a plain variable
    _as_known: Callable[[pd.Period], "Expression"] | None = None  # if it holds dated data itself
    _accumulated: str | None = None  # the name of the method, if it runs over the dates so far

    __array_ufunc__ = None  # so that a NumPy number on the left defers to this class

    def __post_init__(self) -> None:
        if len(self.label) > LONGEST_LABEL:
            digest = sha256(self.label.encode()).hexdigest()[:12]
            object.__setattr__(self, "label", f"{self.label[:60]}... #{digest}")

    def __repr__(self) -> str:
        return self.label

    def __bool__(self) -> bool:
        raise InputError(
            f"{self.label} has a value for every path, not one truth value. Write & | ~ for and, "
            "or, not; put brackets round comparisons; and write x.between(1, 3) for 1 < x < 3."
        )

    def _parts(self) -> list["Expression"]:
        """Every expression within this one, once each and after its operands. This one is last."""
        parts: dict[Expression, None] = {}
        waiting: list[Expression] = [self]
        while waiting:
            if needed := [each for each in waiting[-1]._operands if each not in parts]:
                waiting.extend(reversed(needed))
            else:
                parts[waiting.pop()] = None
        return list(parts)

    def _fold[T](self, combine: Callable[["Expression", list[T]], T]) -> T:
        """Call `combine` once on each part and its operands' results, keeping few of those."""
        parts, results = self._parts(), dict[Expression, T]()
        last_user = {operand: part for part in parts for operand in part._operands}
        for part in parts:
            results[part] = combine(part, [results[operand] for operand in part._operands])
            for operand in set(part._operands):
                if last_user[operand] is part:
                    del results[operand]
        return results[self]

    def _lookback(self, history: pd.DataFrame) -> int:
        """How many dates of `history` the first forecast step needs."""

        def reach(part: Expression, earlier: list[int]) -> int:
            own = part._reach(history) if callable(part._reach) else part._reach
            return own + max(earlier, default=0)

        return self._fold(reach)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that it uses."""
        names = (part._variable for part in self._parts())
        return tuple(dict.fromkeys(name for name in names if name is not None))

    def _structure(self) -> str:
        """A digest of every part's label, which unlike `label` tells any two expressions apart."""
        return self._fold(lambda part, rest: sha256(repr([part.label, *rest]).encode()).hexdigest())

    def _known_at(self, origin: pd.Period) -> Any:
        """This expression without any data of its own, such as weights, from after `origin`."""

        def rebuilt(part: Expression, operands: list[Expression]) -> Expression:
            if part._as_known:
                return part._as_known(origin)
            return replace(part, _operands=tuple(operands))

        return self._fold(rebuilt)

    def _values(self, paths: Paths) -> Array:
        """(sample, date), with NaN where there is no value. An event is 1 or 0."""
        with np.errstate(all="ignore"):
            return self._fold(lambda part, operands: part._compute(paths, *operands))

    @property
    def _bracketed(self) -> str:
        return f"({self.label})" if self._compound else self.label

    def named(self, label: str) -> Self:
        """The same expression under another label, for tables and plots."""
        renamed = type(self)(str(label), lambda _, values: values, (self,))
        return replace(
            renamed, _variable=self._variable, _growth=self._growth, _accumulated=self._accumulated
        )

    def _rolling[E: Expression](
        self, kind: type[E], name: str, window: int, reduce: Callable[..., Array]
    ) -> E:
        require_count(f"The window of {name}", window)

        def compute(_: Paths, values: Array) -> Array:
            result = np.full_like(values, np.nan)
            if window <= values.shape[1]:
                result[:, window - 1 :] = reduce(sliding_window_view(values, window, 1), axis=-1)
            return result

        return kind(f"{self._bracketed}.{name}({window})", compute, (self,), window - 1)

    def rolling_mean(self, window: int) -> "Expression":
        """The mean of this date and the `window` - 1 before it."""
        return self._rolling(Expression, "rolling_mean", window, np.mean)

    def rolling_sum(self, window: int) -> "Expression":
        """The sum of this date and the `window` - 1 before it."""
        return self._rolling(Expression, "rolling_sum", window, np.sum)

    def shift(self, periods: int = 1) -> Self:
        """The value `periods` dates earlier."""
        require_count("The periods of shift", periods, 0)
        shifted = self._rolling(Expression, "shift", periods + 1, lambda held, axis: held[..., 0])
        label = f"{self._bracketed}.shift({periods})"
        return type(self)(label, lambda _, values: values, (shifted,))

    def diff(self, periods: int = 1) -> "Expression":
        """The change over `periods` dates."""
        require_count("The periods of diff", periods)
        return (self - self.shift(periods)).named(f"{self._bracketed}.diff({periods})")

    def _grown(self, name: str, span: Span) -> "Expression":
        def compute(paths: Paths, values: Array) -> Array:
            if self._variable in paths.history and (paths.history[self._variable] < 0).any():
                raise InputError(
                    f"{name}() is for a level, and {self._variable!r} has been negative. For the "
                    "average of a growth rate use rolling_mean, and for a change use diff."
                )
            lag = growth_lag(span, paths.history, self.variables)
            result = np.full_like(values, np.nan)
            result[:, lag:] = 100 * (values[:, lag:] / values[:, :-lag] - 1)
            return result

        plain = None if self._variable is None else (self._variable, span)
        reach = partial(growth_lag, span, names=self.variables)
        return Expression(f"{self._bracketed}.{name}()", compute, (self,), reach, _growth=plain)

    def growth(self) -> "Expression":
        """The percentage change of a level on the period before, which is not annualised.

        For a quarterly series among monthly ones, that period is the quarter.
        """
        return self._grown("growth", "period")

    def annual_growth(self) -> "Expression":
        """The percentage change of a level on a year earlier, as statistics offices publish it."""
        return self._grown("annual_growth", "year")

    def at(self, when: object) -> Self:
        """The value at one forecast date or step, whatever the date. It joins different dates."""

        def compute(paths: Paths, values: Array) -> Array:
            return np.broadcast_to(values[:, [paths.position(when)]], values.shape)

        return type(self)(f"{self._bracketed}.at({when})", compute, (self,))

    def _running[E: Expression](
        self, kind: type[E], name: str, since: object, operation: np.ufunc
    ) -> E:
        def compute(paths: Paths, values: Array) -> Array:
            first, result = paths.position(since), np.full_like(values, np.nan)
            result[:, first:] = operation.accumulate(values[:, first:], axis=1)
            return result

        label = f"{self._bracketed}.{name}({'' if since == 1 else since})"
        return kind(label, compute, (self,), _accumulated=name)

    def cumsum(self, since: object = 1) -> "Expression":
        """The sum from the forecast date or step `since` up to each date."""
        return self._running(Expression, "cumsum", since, np.add)

    def log(self) -> "Expression":
        """The natural logarithm."""
        return Expression(f"{self._bracketed}.log()", lambda _, values: np.log(values), (self,))

    def exp(self) -> "Expression":
        """The exponential."""
        return Expression(f"{self._bracketed}.exp()", lambda _, values: np.exp(values), (self,))

    def between(self, low: Operand, high: Operand) -> "Event":
        """The event low <= value <= high."""
        if isinstance(low, Real) and isinstance(high, Real) and high < low:
            raise InputError(f"between({low}, {high}) is empty. Give the lower bound first.")
        return ((self >= low) & (self <= high)).named(f"{self._bracketed}.between({low}, {high})")

    def __neg__(self) -> "Expression":
        return Expression(f"-{self._bracketed}", lambda _, values: -values, (self,), _compound=True)

    def __abs__(self) -> "Expression":
        return Expression(f"abs({self.label})", lambda _, values: np.abs(values), (self,))

    def __add__(self, other: Operand) -> "Expression":
        return _combine(Expression, self, "+", other)

    def __radd__(self, other: Operand) -> "Expression":
        return _combine(Expression, other, "+", self)

    def __sub__(self, other: Operand) -> "Expression":
        return _combine(Expression, self, "-", other)

    def __rsub__(self, other: Operand) -> "Expression":
        return _combine(Expression, other, "-", self)

    def __mul__(self, other: Operand) -> "Expression":
        return _combine(Expression, self, "*", other)

    def __rmul__(self, other: Operand) -> "Expression":
        return _combine(Expression, other, "*", self)

    def __truediv__(self, other: Operand) -> "Expression":
        return _combine(Expression, self, "/", other)

    def __rtruediv__(self, other: Operand) -> "Expression":
        return _combine(Expression, other, "/", self)

    def __pow__(self, other: Operand) -> "Expression":
        return _combine(Expression, self, "**", other)

    def __lt__(self, other: Operand) -> "Event":
        return _combine(Event, self, "<", other)

    def __le__(self, other: Operand) -> "Event":
        return _combine(Event, self, "<=", other)

    def __gt__(self, other: Operand) -> "Event":
        return _combine(Event, self, ">", other)

    def __ge__(self, other: Operand) -> "Event":
        return _combine(Event, self, ">=", other)

    def __and__(self, other: "Event") -> "Event":
        return _combine(Event, as_event(self), "&", as_event(other))

    def __rand__(self, other: "Event") -> "Event":
        return as_event(other) & as_event(self)

    def __or__(self, other: "Event") -> "Event":
        return _combine(Event, as_event(self), "|", as_event(other))

    def __ror__(self, other: "Event") -> "Event":
        return as_event(other) | as_event(self)

    def __invert__(self) -> "Event":
        return Event(f"~{self._bracketed}", lambda _, values: 1 - values, (as_event(self),))


class Event(Expression):
    """Something that happens or not on each path at each date. Combine events with ``& | ~``."""

    def _counted(self, method: str) -> Self:
        """This event, for a `method` that counts dates. Overlapping quarters would inflate that."""

        def compute(paths: Paths, *operands: Array) -> Array:
            history = paths.history
            if all(name in history and is_quarterly(history[name]) for name in self.variables):
                raise InputError(
                    f"{self.label} is about quarterly figures, and {method}() would count months. "
                    'Count quarters: use forecast.to_frequency("Q"), or set freq to "Q" in a '
                    "report or a backtest."
                )
            return self._compute(paths, *operands)

        return replace(self, _compute=compute)

    def consecutive(self, periods: int) -> "Event":
        """True when the event holds at this date and the `periods` - 1 before it."""
        return self._counted("consecutive")._rolling(Event, "consecutive", periods, np.min)

    def ever(self, since: object = 1) -> "Event":
        """True once the event has happened at any time from the date or step `since`."""
        return self._counted("ever")._running(Event, "ever", since, np.maximum)

    def throughout(self, since: object = 1) -> "Event":
        """True while the event has held at every date from the date or step `since`."""
        return self._counted("throughout")._running(Event, "throughout", since, np.minimum)


_OPERATIONS: dict[str, Callable[[Array, Array], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.minimum,
    "|": np.maximum,
}


def _combine[E: Expression](kind: type[E], left: Operand, symbol: str, right: Operand) -> E:
    def compute(_: Paths, first: Array, second: Array) -> Array:
        result = _OPERATIONS[symbol](first, second)
        if result.dtype == bool:
            result = result.astype(float)
            for operand in (first, second):
                if (unknown := np.isnan(operand)).any():
                    np.copyto(result, np.nan, where=unknown)
        return result

    operands = (_operand(left), _operand(right))
    label = f" {symbol} ".join(operand._bracketed for operand in operands)
    return kind(label, compute, operands, _compound=True)


def _operand(value: object) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real) or value != value:
        raise InputError(
            f"An expression combines with numbers and other expressions, not {value!r}. "
            "For a variable, write fc.var(name)."
        )
    number = float(value)
    return Expression(f"{number:.10g}", lambda paths: np.full((1, len(paths.dates)), number))


def var(name: str) -> Expression:
    """The forecast variable called `name`, as the start of an expression."""
    if not isinstance(name, str):
        raise InputError(f"fc.var takes the name of a column, not {name!r}.")
    return Expression(name, lambda paths: paths.column(name), _variable=name)


def as_expression(value: object) -> Expression:
    """Accept an expression, or the name of a column."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return var(value)
    raise InputError(f"Expected a column name or an expression made with fc.var, not {value!r}.")


def as_event(value: object) -> Event:
    """Accept an event, and refuse a plain quantity."""
    if not isinstance(value, Event):
        raise InputError(
            f"{value!r} is not an event. Compare it with something, in brackets, as in "
            "(fc.var('inflation') > 3)."
        )
    return value


def _labelled[E: Expression](given: Any, check: Callable[[object], E]) -> dict[str, E]:
    if isinstance(given, Mapping):
        labelled = {str(name): check(item) for name, item in given.items()}
    else:
        listed = [check(item) for item in (given if isinstance(given, list | tuple) else [given])]
        labelled = {item.label: item for item in listed}
        if len(labelled) < len(listed):
            raise InputError("Two expressions have the same label. Give a dict that names each.")
    if not labelled:
        raise InputError("The list of expressions or events is empty.")
    return labelled


def labelled_expressions(expressions: Any) -> dict[str, Expression]:
    """One expression or column name, a list or a dict of them, by label."""
    return _labelled(expressions, as_expression)


def labelled_events(events: Event | Sequence[Event] | Mapping[str, Event]) -> dict[str, Event]:
    """One event, a list or a dict of them, by label."""
    return _labelled(events, as_event)
