"""Checking the tables of a TOML specification."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fancast.errors import InputError

type Table = Mapping[str, Any]

NUMBER = (int, float)
_WORDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_WORDS |= {list: "a [list]", dict: "a table"}


@contextlib.contextmanager
def inside(place: str) -> Iterator[None]:
    """Say where in the file any mistake is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def check(table: Any, **allowed: Any) -> Table:
    """Refuse a table with a key not `allowed`, or a value not of that key's type."""
    if not isinstance(table, dict):
        raise InputError(f"Expected a table of settings, not {table!r}.")
    for key, value in table.items():
        if key not in allowed:
            near = get_close_matches(key, allowed, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"There are {', '.join(allowed)}."
            raise InputError(f"There is no setting {key!r}. {hint}")
        kinds = allowed[key] if isinstance(allowed[key], tuple) else (allowed[key],)
        if not isinstance(value, kinds):
            wanted = " or ".join(_WORDS[kind] for kind in kinds)
            raise InputError(f"{key} must be {wanted}, not {value!r}.")
    return table


def one_of(table: Table, *keys: str) -> str:
    """The only one of `keys` that the table has."""
    if len(present := [key for key in keys if key in table]) != 1:
        raise InputError(f"Give exactly one of {', '.join(keys)}.")
    return present[0]


def file_path(folder: Path, text: str) -> Path:
    """A file that is named from the specification's folder."""
    if "\0" in text:
        raise InputError(f"{text!r} is not the name of a file.")
    return folder / os.path.expanduser(text)
