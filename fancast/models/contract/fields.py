"""Checks of a specification's fields, for `Specification._check`.

Each takes the field's name and value, and returns the value in a form that cannot change.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from fancast.errors import InputError, require_choice, require_count, require_finite
from fancast.forecasting.outside import finite

type Check = Callable[[str, Any], Any]
type Intervals = Mapping[str, tuple[float, float]]


class FrozenMap[V](Mapping[str, V]):
    """A mapping that cannot change, and so can be hashed. It prints as a dict."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def optional(check: Check) -> Check:
    """`check`, or None."""
    return lambda name, value: None if value is None else check(name, value)


def at_least(minimum: int) -> Check:
    """A whole number from `minimum` up."""
    return lambda name, value: require_count(name, value, minimum)


def between(low: str, high: str, first: Check = require_finite) -> Check:
    """A number that passes `first`, within bounds that are given as the message shows them."""

    def check(name: str, value: Any) -> float:
        if not float(low) <= (number := first(name, value)) <= float(high):
            raise InputError(f"{name} must be between {low} and {high}, not {number:g}.")
        return number

    return check


def one_of(choices: Collection[object]) -> Check:
    """One of `choices`."""

    def check(name: str, value: Any) -> Any:
        require_choice(name, value, choices)
        return value

    return check


def instance_of(kind: type) -> Check:
    """An object of a public class, such as a family's prior."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise InputError(f"{name} must be an fc.{kind.__name__}, not {value!r}.")
        return value

    return check


def flag(name: str, value: Any) -> bool:
    """True or False."""
    require_choice(name, value, (True, False))
    return bool(value)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def frozen_numbers(name: str, value: Any) -> tuple[Any, ...]:
    """An array of finite numbers as nested tuples, which compare and hash by value."""
    return _tuples(np.atleast_1d(finite(name, value)).tolist())


def frozen_names(what: str, value: Any) -> tuple[str, ...]:
    """One name, or a list of distinct names."""
    if isinstance(value, str):
        return (value,)
    listed = isinstance(value, Iterable) and not (hasattr(value, "keys") or isinstance(value, Set))
    names = tuple(value) if listed else ()
    if not listed or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a list of column names, not {value!r:.80}.")
    for at, name in enumerate(names):
        if name in names[:at]:
            raise InputError(f"{what} names {name!r} twice. Remove one.")
    return tuple(map(str, names))


def frozen_intervals(what: str, value: Any) -> FrozenMap[tuple[float, float]]:
    """A (low, high) pair for each of some variables."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} must be a dict of 95% intervals, such as {{'pi': (1.7, 2.3)}}, not {value!r}."
        )
    intervals = {}
    for name, pair in value.items():
        ends = frozen_numbers(f"{what}[{name!r}]", pair)
        if len(ends) != 2 or not isinstance(ends[0], float) or not ends[0] < ends[1]:
            raise InputError(
                f"{what}[{name!r}] must be a 95% interval (low, high) with low below high, not "
                f"{pair!r}. For a value that is known, give a narrow one."
            )
        intervals[str(name)] = (ends[0], ends[1])
    return FrozenMap(intervals)


def number_or_by_name(
    what: str, value: Any, check: Check = require_finite
) -> float | FrozenMap[float]:
    """One number for every variable, or a number for each of some."""
    if not isinstance(value, Mapping):
        return check(what, value)
    return FrozenMap({key: check(f"{what}[{key!r}]", value[key]) for key in value})


def as_period(what: str, label: object, like: pd.PeriodIndex | None = None) -> pd.Period:
    """The date that `label` names. It is a fiscal period if those in `like` are."""
    try:
        period = pd.Period(str(label))
    except ValueError:
        period = pd.NaT
    if period is pd.NaT:
        raise InputError(f"{what} holds {label!r}, which is not a date such as '2020Q2'.")
    same = like is not None and period.freqstr[0] == like.freqstr[0]
    return pd.Period(str(label), freq=like.freq) if like is not None and same else period
