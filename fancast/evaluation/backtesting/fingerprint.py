"""A digest of users' code, so that a store never answers for a function that has changed.

A pickle will not do: it holds only the name of what can be imported, and the file and line numbers
of the rest, which differ whenever a notebook is restarted.
"""

import contextlib
import dis
import hashlib
import importlib
import io
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from fancast.models.contract.specification import Specification


def _library(module: str) -> str | None:
    """The version of an installed package or of Python, or None if the module is the user's."""
    name = module.partition(".")[0]
    if name in (*sys.stdlib_module_names, "fancast"):
        return sys.version
    file = str(getattr(sys.modules.get(module), "__file__", None))
    if name == "__main__" or "-packages" not in file:
        return None
    version = getattr(sys.modules.get(name), "__version__", "")
    return f"{version} {os.path.getmtime(file)}"  # one's own package may change within a version


def _read_by(code: CodeType, scope: Mapping[str, Any]) -> Iterator[Any]:
    """The globals and modules that some code uses."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield scope.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            with contextlib.suppress(ImportError, ValueError):
                yield importlib.import_module(step.argval)
        elif isinstance(step.argval, CodeType):
            yield from _read_by(step.argval, scope)


def _contents(value: Any) -> Any:
    """What decides how some code behaves; or None for data, which are pickled as usual."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, FunctionType):
        used = list(_read_by(value.__code__, value.__globals__))
        return value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used
    if isinstance(value, type | ModuleType):
        own = [
            (name, each)
            for name, each in vars(value).items()
            if not name.startswith(("__", "_abc_")) or isinstance(each, FunctionType)
        ]
        return own, getattr(value, "__bases__", ())
    return getattr(value, "__dict__", {}).get("__wrapped__")


class _Describer(cloudpickle.Pickler):
    """Writes what is never read back: the user's code by its contents, and libraries' by name."""

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # or equal strings would be written by their identity
            return sys.intern(value)
        if isinstance(value, set | frozenset) and all(type(each) is str for each in value):
            return sorted(value)
        if isinstance(value, ModuleType):
            module = name = value.__name__
        elif isinstance(value, type):
            module, name = value.__module__, value.__qualname__
        elif isinstance(value, FunctionType) and "<locals>" not in value.__code__.co_qualname:
            module, name = value.__globals__.get("__name__", ""), value.__qualname__
        else:
            return None
        version = _library(module)
        return None if version is None else sys.intern(f"{module} {name} {version}")

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and _library(value.__globals__.get("__name__", "")):
            return list, (), (value.__qualname__, value.__defaults__, value.__closure__)
        contents = _contents(value)  # as a state, which may refer back to its owner
        return NotImplemented if contents is None else (list, (), contents)


def _code_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Specification):
        yield type(value)
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping | tuple | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _code_in(each)
    elif callable(value) and not type(value).__module__.startswith("fancast."):
        yield value


def code_fingerprint(specification: Specification) -> str | None:
    """Of its classes and functions, with all that they refer to; None if that cannot be read."""
    file = io.BytesIO()
    try:
        _Describer(file).dump(list(_code_in(specification)))
    except Exception:  # whatever a user's object raises when it is pickled
        return None
    return hashlib.sha256(file.getvalue()).hexdigest()
