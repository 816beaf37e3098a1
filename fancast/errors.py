"""The error and warnings that fancast raises, and checks of simple arguments."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

_NOT_THE_USERS = ("fancast", "dataclasses")  # packages; the second has `replace`
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A mistake in the data or the specification. The message names the cause and the remedy."""


class NotPointwiseError(InputError):
    """A likelihood has no term for each date, or those terms may not be all of it."""


class FancastWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


class ConvergenceWarning(FancastWarning):
    """The chains give no reliable picture of the posterior."""


def warn(message: str, category: type[FancastWarning] = FancastWarning) -> None:
    """Issue a warning that points at the user's own line, however deep it arises."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather what this thread would `warn` of. Unlike `catch_warnings`, it affects no other."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def several(given: Any) -> list[Any]:
    """One item or several, as a list. Text is one item."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def require_count(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as an int, or refuse it unless it is a whole number within bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {int(value):,}.")
    return int(value)


def require_finite(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it unless it is a finite number."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise InputError(f"{name} must be a finite number, not {value!r:.80}.")


def require_positive(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it unless it is finite and above zero."""
    number = require_finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return number


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse `value` unless it is one of `choices`."""
    if value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")


def require_seed(seed: object) -> int | None:
    """Return a seed that is None or a whole number from zero up, and refuse any other."""
    return None if seed is None else require_count("seed", seed, 0)
