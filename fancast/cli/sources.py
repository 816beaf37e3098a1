"""The data that the command's flags name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fancast.cli.options import anchor_columns, listed, quarterly_columns
from fancast.data.frames import chosen_columns
from fancast.data.frequency import join
from fancast.data.reading.reader import read
from fancast.data.vintages import read_vintages
from fancast.errors import InputError
from fancast.models.base.model import Model


def _options(pairs: Sequence[str] | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs or ():
        name, _, value = pair.partition("=")
        if name.startswith("select."):
            options.setdefault("select", {})[name.removeprefix("select.")] = listed(value)
        elif name in ("sheet", "date_column", "dayfirst", "decimal", "missing", "encoding"):
            options[name] = {"true": True, "false": False}.get(value.lower(), value)
        else:
            raise InputError(f"There is no reading option {name!r}. See --help.")
    return options


def _names(columns: str | None, anchors: list[str]) -> list[str] | None:
    names = listed(columns) if columns else None
    return names and names + [name for name in anchors if name not in names]


def file_data(
    file: Path, columns: str | None, freq: str | None, pairs: list[str] | None, *models: Model[Any]
) -> pd.DataFrame:
    """The file's data, from the first date at which every column but the anchors has a value."""
    anchors, freq = anchor_columns(*models), freq or ("M" if quarterly_columns(*models) else None)
    frame = read(file, freq, columns=_names(columns, anchors), **_options(pairs))
    return join(frame, optional=anchors)


def vintage_data(
    sources: Sequence[str],
    columns: str | None,
    freq: str | None,
    pairs: list[str] | None,
    *models: Model[Any],
) -> dict[str, pd.DataFrame]:
    """The vintages in one source, or in several that are each written ``name=source``."""
    files: Any = sources[0]
    if len(sources) > 1 or ("=" in files and not Path(files).exists()):
        files = {name: source for name, _, source in (each.partition("=") for each in sources)}
        if len(files) < len(sources) or not all([*files, *files.values()]):
            raise InputError(
                "Give each source of vintages a name of its own, as in gdp=routput.xlsx --join "
                "prices=p.xlsx."
            )
    freq = freq or ("M" if quarterly_columns(*models) else None)
    vintages = read_vintages(files, freq, **_options(pairs))
    if (names := _names(columns, anchor_columns(*models))) is None:
        return vintages
    return {key: v[chosen_columns(v, names, "the vintages")] for key, v in vintages.items()}
