"""A model's settings, as flags and TOML spell them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fancast.errors import InputError
from fancast.models.contract.model import Model
from fancast.models.preparation.options import AUTO
from fancast.models.presets import families_with, preset

#: The words that stand for a whole choice.
_WORDS = {"none": False, "auto": AUTO, "all": True}
_INSTEAD = {"errors": "outliers", "outliers": "errors"}


def anchor_columns(*models: Model[Any]) -> list[str]:
    """The columns that only measure a trend, for any of `models`."""
    return list(dict.fromkeys(name for model in models for name in model._roles().surveys))


def elsewhere(setting: str) -> str:
    """What to tell someone who gives a setting to a model without it."""
    text = f"It is for {', '.join(families_with(setting))}"
    if other := _INSTEAD.get(setting):
        takers = ", ".join(families_with(other))
        text += f"; {takers} take {other} instead. Any other family finds outliers itself"
    return f"{text}."


def from_word(setting: str, value: Any) -> Any:
    """A setting's value, with "none" and "all" as Python has them."""
    if setting == "errors" and value in ("none", False):
        return "normal"
    if setting in ("levels", "positive", "seasonal") and value == "all":
        return True
    return None if value == "none" else value


def listed(text: str) -> list[str]:
    """The items between commas."""
    return [item.strip() for item in text.split(",")]


def by_series(
    flag: str, read: Callable[[str], Any], example: str, items: Sequence[str] | None
) -> dict[str, Any]:
    """A repeated flag of the form ``series=value``. `read` raises ValueError at a bad value."""
    values: dict[str, Any] = {}
    for item in items or ():
        name, _, text = (part.strip() for part in item.rpartition("="))
        if name in values:
            raise InputError(f"{flag} names {name!r} twice. Remove one.")
        try:
            if not name or not text:
                raise ValueError
            values[name] = read(text)
        except ValueError:
            raise InputError(f"{flag} holds {item!r}. Write it as in {example}.") from None
    return values


def _columns(items: Sequence[str]) -> list[str]:
    return listed(",".join(items))


def _outliers(items: Sequence[str]) -> dict[str, float | None]:
    """Read text such as ``2020Q2,2020Q3=5``: dates to exclude, or with a multiple."""
    outliers: dict[str, float | None] = {}
    for item in _columns(items):
        date, equals, multiple = item.partition("=")
        try:
            outliers[date.strip()] = float(multiple) if equals else None
        except ValueError:
            raise InputError(
                f"--outliers holds {item!r}. Write a date, or a date and a number, as in 2020Q2=5."
            ) from None
    return outliers


def _anchor(text: str) -> str | tuple[float, ...]:
    try:
        ends = tuple(map(float, text.strip("()[]").split(",")))
    except ValueError:
        return text
    if len(ends) != 2:
        raise ValueError
    return ends


def _floor(text: str) -> float | dict[str, float]:
    if ":" not in text:
        return float(text)
    pairs = (item.split(":") for item in text.split(","))
    return {date.strip(): float(level) for date, level in pairs}


#: For each setting that has a flag, what reads it.
_READERS: dict[str, Callable[[Any], Any]] = {
    "levels": _columns,
    "positive": _columns,
    "seasonal": _columns,
    "floors": partial(by_series, "--floors", _floor, "rate=0.25 or rate=2009Q1:0.5,2016Q3:0.25"),
    "quarterly": partial(by_series, "--quarterly", str, "growth=growth or rate=mean"),
    "outliers": _outliers,
    "errors": partial(from_word, "errors"),
    "covariance": str,
    "stable": bool,
    "anchors": partial(
        by_series, "--anchor", _anchor, "inflation=survey, or for an interval inflation=1.5,2.5"
    ),
    "shared_trends": partial(by_series, "--shared-trend", listed, "rate=inflation"),
}


def flagged_models(names: Sequence[str], flags: Mapping[str, Any]) -> dict[str, Model[Any]]:
    """The presets of these names, each with those of a command's `flags` that it has."""
    models = {name: preset(name) for name in names}
    for setting, read in _READERS.items():
        if (given := flags[setting]) in (None, (), []):
            continue
        if not (takers := [name for name in models if setting in models[name]._settings()]):
            others = " or ".join(models)
            raise InputError(f"{setting}= does not apply to {others}. {elsewhere(setting)}")
        is_word = isinstance(given, list | tuple) and len(given) == 1 and given[0] in _WORDS
        value: Any = _WORDS[given[0]] if is_word else read(given)
        models |= {name: replace(models[name], **{setting: value}) for name in takers}
    return models
