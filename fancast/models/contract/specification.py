"""Immutable specifications, and their form as JSON in saved files."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np

from fancast.errors import InputError, collecting_warnings, warn
from fancast.models.contract.fields import Check


@dataclass(frozen=True)
class Specification:
    """A model, a part of one or a prior: a frozen dataclass that can be saved without pickle.

    Fields may hold numbers, strings, None, tuples, mappings and other specifications. A subclass
    checks and freezes its fields in ``__post_init__``, which also runs when a file is loaded.
    """

    _always_shown: ClassVar[tuple[str, ...]] = ()  #: by `describe`, even at their defaults

    def _check(self, **checks: Check) -> None:
        """Put each named field through one of the checks in `fields`, and keep the result."""
        for name, check in checks.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def _with(self, **changes: Any) -> Self:
        """`dataclasses.replace`, without the warnings that making this one has given."""
        with collecting_warnings():
            return replace(self, **changes)

    def _with_functions_of(self, other: Any) -> Self:
        """This decoded specification with the functions of `other`, which encoding loses."""
        lost = [name for name, value in vars(self).items() if isinstance(value, AbsentFunction)]
        return self._with(**{name: getattr(other, name) for name in lost}) if lost else self

    def _needs(self, present: object, option: str, *names: str) -> None:
        """Warn of each named field that has been set, unless the `option` that it needs is."""
        for name in () if present else names:
            if getattr(self, name) != getattr(type(self), name):
                warn(f"{type(self).__name__}'s {name} has no effect without {option}.")

    @classmethod
    def _settings(cls) -> list[str]:
        """The names of the fields."""
        return [field.name for field in fields(cls)]

    def describe(self) -> str:
        """Like `repr`, leaving out every argument that has its default value."""
        shown = []
        for field in (field for field in fields(self) if field.repr):
            value = getattr(self, field.name)
            factory = field.default_factory
            default = factory() if callable(factory) else field.default
            if value != default or field.name in self._always_shown:
                text = value.describe() if isinstance(value, Specification) else repr(value)
                text = function_name(value) if callable(value) else text
                shown.append(f"{field.name}={text if len(text) < 200 else '...'}")
        return f"{type(self).__name__}({', '.join(shown)})"


class AbsentFunction(NamedTuple):
    """What stands for a user's function in a model that was saved, since no file holds code."""

    name: str

    def __call__(self, *_: Any) -> NoReturn:
        raise InputError(
            f"This needs your function {self.name}, and a file holds no code. Make the model "
            "again, and use model.adopt(data, fit.idata)."
        )


def function_name(function: Any) -> str:
    """What to call a user's function, which may be a partial one or an object."""
    if isinstance(function, AbsentFunction):
        return function.name
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__name__", type(function).__name__)


def encode(value: Any) -> Any:
    """Turn a specification into plain JSON values. Of a function, that keeps only the name."""
    if callable(value) and not isinstance(value, Specification):
        return {"function": function_name(value)}
    if isinstance(value, Specification):
        arguments = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__, "arguments": arguments}
    if isinstance(value, Mapping):
        return {"items": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def descendants(kind: type[Specification]) -> Iterator[type[Specification]]:
    """Every class that derives from `kind`."""
    for each in kind.__subclasses__():
        yield each
        yield from descendants(each)


def _kind(name: str, settings: set[str]) -> type[Specification] | None:
    """The class that fits best, or the newest: a notebook may define one again, or reuse a name."""
    named = [each for each in descendants(Specification) if each.__name__ == name]
    fitting = [x for x in named if not inspect.isabstract(x) and settings <= set(x._settings())]
    return min(reversed(fitting), key=lambda each: len(each._settings()), default=None)


def decode(value: Any) -> Any:
    """The inverse of `encode`. Only subclasses of `Specification` are ever constructed."""
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "function" in value:
        return AbsentFunction(value["function"])
    if "items" in value:
        return {decode(key): decode(item) for key, item in value["items"]}
    kind = _kind(value["kind"], set(value["arguments"]))
    if kind is None:
        raise InputError(
            f"The file holds a {value['kind']} that this version of fancast does not know. "
            "Upgrade fancast or, if that class is your own, import it first."
        )
    with collecting_warnings():  # of settings that were defaults then, or were warned of then
        return kind(**{name: decode(item) for name, item in value["arguments"].items()})
