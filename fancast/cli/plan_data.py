"""The tables ``[data]``, ``[series.NAME]`` and ``[indices.NAME]`` of a specification."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fancast.cli.advice import READING
from fancast.cli.frequencies import (
    as_published,
    between,
    chosen_frequency,
    read_at,
    remarks_on,
    span,
)
from fancast.cli.options import anchor_columns
from fancast.cli.settings import Table, check, file_path, inside, one_of
from fancast.cli.transforms import keeps_units, transformed
from fancast.data.download import download
from fancast.data.frames import require_columns
from fancast.data.frequency import join
from fancast.data.reading.reader import read
from fancast.errors import InputError, collecting_warnings, several
from fancast.forecasting.chain_linking import ChainLink, chain_link
from fancast.models.contract.model import Model
from fancast.models.preparation.options import given


class Data(NamedTuple):
    """What the model is fitted to, and what it was made from."""

    frame: pd.DataFrame
    series: dict[str, pd.Series]  #: before their transforms, from their own first dates
    steps: dict[str, list[str]]  #: those transforms
    raw: pd.DataFrame  #: `series` side by side
    remarks: list[str]


def _source(table: Any, folder: Path) -> Callable[[str | None], pd.DataFrame]:
    """A function that reads a table's one series, at a frequency or at its own."""
    check(table, file=str, download=str, column=str, freq=str, transform=(str, list), **READING)
    if one_of(table, "file", "download") == "download":
        check(table, download=str, freq=str, transform=(str, list))
    options = {key: table[key] for key in READING if key in table}

    def source(freq: str | None) -> pd.DataFrame:
        if "file" in table:
            path = file_path(folder, table["file"])
            frame = read(path, freq, columns=table.get("column"), **options)
        else:
            frame = download(table["download"], freq)
        if frame.shape[1] > 1:
            raise InputError(f"Choose a column, as in column = {frame.columns[0]!r}.")
        return frame

    return source


def read_series(table: Any, folder: Path, last: pd.Period | None = None) -> pd.Series:
    """One series up to `last`, with its transforms."""
    series = _source(table, folder)(table.get("freq")).iloc[:, 0]
    return transformed(between(series, None, last), several(table.get("transform", [])))


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """A plain CSV file that is no time series, with its first column as text in the index."""
    path = file_path(folder, name)
    try:
        return pd.read_csv(path, index_col=0, converters={0: str})
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{path} must be a CSV file in UTF-8, with one row of headings.") from None


def read_index(table: Any, folder: Path, data: Data) -> ChainLink:
    """A price index from its components, which by default are all that the weights name."""
    if "weights" not in check(table, weights=str, components=list, january_link=bool):
        raise InputError('Name the file of its weights, as in weights = "weights.csv".')
    weights = read_table(folder, table["weights"])
    components = list(map(str, table.get("components", weights.columns)))
    require_columns(data.frame, components, "the series")
    for name in components:
        if not keeps_units(data.steps[name]):
            raise InputError(f"It needs the level of {name!r}. Delete that series' transform.")
    return chain_link(components, weights, january_link=table.get("january_link"))


def read_data(document: Table, folder: Path, model: Model[Any]) -> Data:
    """Every series. A transform sees what comes before the start, and nothing after the end."""
    with inside("[data]"):
        settings = check(document.get("data", {}), freq=str, start=object, end=object)
    if not (tables := document.get("series")):
        raise InputError("It has no series. Add a table such as [series.inflation].")
    anchors, asked = anchor_columns(model), settings.get("freq")
    for name in anchors:
        if name not in tables:
            raise InputError(f"In [model]: the anchor {name!r} needs a table [series.{name}].")
    sources, published, fixed = {}, {}, {}
    for name, table in tables.items():
        with inside(f"[series.{name}]"):
            sources[name] = source = _source(table, folder)
            fixed[name] = table.get("freq", "Q" if name in given(model.quarterly) else None)
            frame = source(fixed[name]) if fixed[name] else as_published(source, asked)
            published[name] = frame.iloc[:, 0].rename(name)
    with inside("[data]"):
        freq = chosen_frequency(published.values(), [model], asked)
        first, last = span(published, freq, settings.get("start"), settings.get("end"))
    steps = {name: several(table.get("transform", [])) for name, table in tables.items()}
    raw, prepared = {}, {}
    for name, series in published.items():
        with inside(f"[series.{name}]"):
            frame = series.to_frame()
            frame = frame if fixed[name] else read_at(sources[name], frame, freq)
            raw[name] = between(frame.iloc[:, 0].rename(name), None, last)
            prepared[name] = between(transformed(raw[name], steps[name]), first, None)
    with inside("[data]"):
        data = join(prepared, freq=freq, optional=anchors)
        with collecting_warnings():  # of dates before the start
            whole = join(raw, freq=freq, optional=anchors)
    remarks = remarks_on(published.values(), data, [model], whole=last is None)
    return Data(data, raw, steps, whole, remarks)
