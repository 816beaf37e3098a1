"""Advice is written once, with Python's arguments. This puts it as flags or as settings in TOML."""

import ast
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

#: The arguments of `read` that a user may set, and their types.
READING = {
    "select": dict,
    "sheet": str,
    "date_column": str,
    "dayfirst": bool,
    "decimal": str,
    "missing": list,
    "encoding": str,
}
_TABLES = {
    "series.NAME": (*READING, "column"),
    "data": ("freq", "start"),
    "model": ("preset",),  # and every setting that some family has
    "sampling": ("draws", "tune", "chains", "thin"),
    "forecast": ("given", "through", "update_parameters", "paths_per_draw"),
    "identify": ("signs", "zeros", "tries"),
    "record": ("publication_lags", "origins", "extend", "store"),
}
_TABLE_OF = {name: table for table, names in _TABLES.items() for name in names}
_FLAGS = {
    "preset": "model",
    "anchors": "anchor",
    "shared_trends": "shared-trend",
    "publication_lags": "publication-lag",
}
#: Python that is not an argument, and the argument that does the same.
_EQUIVALENTS = {
    r"fc\.TrendVAR\(\)": "preset='Trend-VAR'",
    r"fc\.MASV(?![\w(])": "preset='UC-MA'",
    r"fc\.to_frequency\(data, \"Q\"\)": "freq='Q'",
    r"fc\.to_frequency(?![\w(])": "freq=",
    r"data\.loc\[('[^']*'):\]": r"start=\1",
    r"fc\.var\('(\w+)'\)(\.\w+\(\))": r'"\1\2"',
    r"record\.fits": "fits.csv",
    r"fit\.series": "the report's table of series",
}
_LITERAL = r"""\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|"[^"]*"|True|False|-?\d+(?:\.\d+)?"""
#: A call, or a flag with its value, is matched only so that nothing inside it is.
_ARGUMENT = re.compile(
    rf"\w+\([^()]*\)|--[\w-]+ \S+=\S*|(?<![\w'\"])(?P<name>\w+)=(?!=)(?P<value>{_LITERAL})?"
)


def _table(name: str) -> str | None:
    """The table of a specification that has this setting."""
    from fancast.models.presets import families_with

    if name in _TABLE_OF:
        return _TABLE_OF[name]
    # `exog` is in two tables, and the others take objects, which TOML spells in its own way.
    return "model" if name not in ("exog", "prior", "mean") and families_with(name) else None


def _quoted(word: str) -> str:
    """For any shell."""
    return word if re.fullmatch(r"[\w.,:=+-]*", word) else f'"{word}"'


def _words(value: Any) -> list[str]:
    """What follows a flag, each time that it is given."""
    if isinstance(value, Mapping):
        return [
            str(key) if each is None else f"{key}={_words(each)[0]}" for key, each in value.items()
        ]
    if isinstance(value, list | tuple):
        return [",".join(map(str, value))]
    return [str(value).lower() if isinstance(value, bool) else str(value)]


def _as_flag(flag: str, value: Any) -> str:
    if flag == "--stable" and value is False:
        return "--no-stable"
    if value is None or flag == "--stable":
        return flag
    if isinstance(value, bool):
        return f"{flag} {'all' if value else 'none'}"
    words = [",".join(_words(value))] if flag == "--outliers" else _words(value)
    return " ".join(f"{flag} {_quoted(word)}" for word in words)


def _as_reading(name: str, value: Any) -> str:
    if name == "select":
        words = ["select.COLUMN=VALUE"] if value is None else [f"select.{w}" for w in _words(value)]
    else:
        words = [f"{name}={'...' if value is None else _words(value)[0]}"]
    return " ".join(f"--read {_quoted(word)}" for word in words)


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = [
            key if re.fullmatch(r"[\w-]+", key, re.A) else f'"{key}"' for key in map(str, value)
        ]
        pairs = (
            f"{key} = {_as_toml(each)}" for key, each in zip(keys, value.values(), strict=True)
        )
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps("none" if value is None else value, ensure_ascii=False)


@dataclass(frozen=True)
class Advice:
    """Rewords messages for a command with these `flags`. A setting with no flag is put as TOML."""

    flags: Collection[str]

    def __call__(self, message: str) -> str:
        for python, argument in _EQUIVALENTS.items():
            message = re.sub(python, argument, message)
        return _ARGUMENT.sub(self._reworded, message)

    def _reworded(self, match: re.Match[str]) -> str:
        if (name := match["name"]) is None:
            return match[0]
        try:
            value = ast.literal_eval(match["value"] or "None")
        except (ValueError, SyntaxError):
            value = None
        if name in READING and "--read" in self.flags:
            return _as_reading(name, value)
        flag = f"--{_FLAGS.get(name, name)}"
        if name == "start" and "--since" in self.flags:  # where --start is the first origin
            flag = "--since"
        if flag in self.flags:
            return _as_flag(flag, value)
        if name == "columns":
            name, value = "column", None
        if (table := _table(name)) is None:
            return match[0]
        setting = name if value is None else f"{name} = {_as_toml(value)}"
        elsewhere = " in a specification" if "--seed" in self.flags else ""
        return f"{setting} under [{table}]{elsewhere}"
