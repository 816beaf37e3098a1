"""The table ``[model]`` of a specification."""

from dataclasses import fields, replace
from typing import Any

from fancast.cli.options import elsewhere, from_word
from fancast.cli.settings import Table, check, one_of
from fancast.errors import InputError, require_choice
from fancast.models.contract.model import Model
from fancast.models.contract.specification import Specification, descendants
from fancast.models.presets import families_with, preset


def _specification(table: Table, base: Specification | None) -> Specification:
    """`base`, or a new object of the table's ``kind``, with the table's settings."""
    settings = dict(table)
    kind: Any = type(base)
    if "kind" in settings:
        require_choice("kind", settings["kind"], _kinds())
        kind, base = _kinds()[settings.pop("kind")], None
    allowed = {field.name: object for field in fields(kind)}
    for key in settings.keys() - allowed.keys():
        if issubclass(kind, Model) and families_with(key):
            raise InputError(f"A {kind.__name__} has no setting {key!r}. {elsewhere(key)}")
    check(settings, **allowed)
    for field in fields(kind):
        if isinstance(value := settings.get(field.name), dict):
            default = field.default_factory() if callable(field.default_factory) else field.default
            current: Any = default if base is None else getattr(base, field.name)
            if isinstance(current, Specification) or value.get("kind") in list(_kinds()):
                settings[field.name] = _specification(value, current)
            elif field.name == "outliers":
                settings[field.name] = {k: None if v == "none" else v for k, v in value.items()}
        elif isinstance(value, list) and all(isinstance(v, dict) and "kind" in v for v in value):
            settings[field.name] = [_specification(part, None) for part in value]
        elif field.name in settings:
            settings[field.name] = from_word(field.name, value)
    try:
        return kind(**settings) if base is None else replace(base, **settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The settings do not make a {kind.__name__}: {error}.") from None


def _kinds() -> dict[str, type[Specification]]:
    """The models of every family, and their parts."""
    return {
        kind.__name__: kind
        for kind in descendants(Specification)
        if kind.__module__.startswith("fancast.models.") and kind is not Model
    }


def read_model(table: Table) -> Model[Any]:
    """A preset or a kind of model, with the table's settings."""
    base = preset(table["preset"]) if one_of(table, "preset", "kind") == "preset" else None
    settings = {key: table[key] for key in table if key != "preset"}
    model = _specification(settings, base)
    if not isinstance(model, Model):
        raise InputError(f"{type(model).__name__} is a part of a model, not a model.")
    return model
