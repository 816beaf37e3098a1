"""The data that the command's flags name."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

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
from fancast.cli.options import anchor_columns, listed
from fancast.data.frames import chosen_columns
from fancast.data.frequency import join
from fancast.data.reading.reader import read
from fancast.data.vintages import read_vintages
from fancast.errors import InputError, collecting_warnings, warn
from fancast.models.contract.model import Model

MOST_UNASKED = 30  #: series in a costly model, without --columns
_MEANINGLESS = re.compile(r"(obs[_ ]?)?values?|observations?|data|y|column \d+", re.IGNORECASE)
#: A description and then a code, as the Bank of England and the ECB head their columns.
_DESCRIBED = re.compile(r".{30,} \(?([A-Z][A-Z\d._]{4,})\)?")


def _options(pairs: Sequence[str] | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs or ():
        name, _, value = pair.partition("=")
        if name.startswith("select."):
            options.setdefault("select", {})[name.removeprefix("select.")] = listed(value)
        elif name == "missing":
            options[name] = listed(value)
        elif name in READING and name != "select":
            options[name] = {"true": True, "false": False}.get(value.lower(), value)
        else:
            raise InputError(f"There is no reading option {name!r}. See --help.")
    return options


def _names(columns: str | None, anchors: list[str]) -> list[str] | None:
    names = listed(columns) if columns else None
    return names and names + [name for name in anchors if name not in names]


@dataclass
class _File:
    """One file, with the columns and the reading options that suit it."""

    path: Path
    columns: list[str] | None
    pairs: Sequence[str]
    remarks: list[str] = field(default_factory=list)

    def __call__(self, freq: str | None) -> pd.DataFrame:
        """Its series. Of a file of vintages, the latest."""
        frame = read(self.path, freq, columns=self.columns, **_options(self.pairs))
        if self.columns is None and frame.shape[1] > 1:
            with contextlib.suppress(InputError):
                *_, (label, frame) = read_vintages(frame, keep="all").items()
                self.remarks = [f"{self.path.name} holds vintages: this is the latest, {label}."]
        return frame


def _opened(
    path: Path, wanted: list[str] | None, pairs: Sequence[str], freq: str | None, alone: bool
) -> tuple[_File, pd.DataFrame]:
    """A file and its data. Among others, it may lack columns, and options may not be for it."""
    sizes = [len(pairs)] if alone else range(len(pairs), -1, -1)
    errors = []
    for some in (some for size in sizes for some in combinations(pairs, size)):
        for columns in [None] if wanted is None else [wanted, None]:
            file = _File(path, columns, some)
            try:
                with collecting_warnings() as notes:
                    frame = as_published(file, freq)
            except InputError as error:
                errors.append(error)
                continue
            for note in notes:
                warn(note if alone else f"{path.name}: {note}")
            return file, frame
    raise errors[0 if alone or wanted is None else 1]


def _labels(files: Sequence[tuple[_File, pd.DataFrame]]) -> list[dict[str, str]]:
    """Each file's names for its columns: short, telling and distinct."""
    counts = Counter(name for _, frame in files for name in frame)
    stems = Counter(file.path.stem for file, _ in files)
    result = []
    for file, frame in files:
        stem, labels = file.path.stem, {}
        if stems[stem] > 1:
            stem = f"{file.path.resolve().parent.name}_{stem}"
        for name in frame:
            labels[name] = name
            if counts[name] > 1 or (file.columns is None and _MEANINGLESS.fullmatch(name)):
                labels[name] = stem if frame.shape[1] == 1 else f"{stem}_{name}"
            elif file.columns is None and (match := _DESCRIBED.fullmatch(name)):
                labels[name] = match[1]
        result.append(labels)
    for name, count in Counter(new for labels in result for new in labels.values()).items():
        if count > 1:
            raise InputError(f"Two series would be called {name!r}. Leave out or rename a file.")
    return result


def _by_label(
    frames: Sequence[pd.DataFrame], labels: Sequence[Mapping[str, str]]
) -> dict[str, pd.Series]:
    return {
        label: frame[name].rename(label)
        for frame, its in zip(frames, labels, strict=True)
        for name, label in its.items()
        if name in frame
    }


def file_data(
    paths: Sequence[Path],
    columns: str | None,
    freq: str | None,
    pairs: Sequence[str] | None,
    models: Sequence[Model[Any]],
    start: str | None = None,
    end: str | None = None,
    hindsight: bool = True,
) -> tuple[pd.DataFrame, list[str]]:
    """The files' series side by side, and sentences on what that took.

    They begin at the first date at which every column but the anchors has a value. A file of
    vintages gives its latest, which is refused without `hindsight`.
    """
    anchors, pairs = anchor_columns(*models), pairs or ()
    wanted = _names(columns, anchors)
    _options(pairs)  # a mistake in these must not pass for an option that suits another file
    files = [_opened(path, wanted, pairs, freq, len(paths) == 1) for path in paths]
    for pair in set(pairs).difference(*(file.pairs for file, _ in files)):
        raise InputError(f"--read {pair} suits none of the files. Correct it, or leave it out.")
    for file in (file for file, _ in files if file.remarks and not hindsight):
        raise InputError(f"{file.path.name} holds vintages. Add --vintages.")
    labels = _labels(files)
    published = _by_label([frame for _, frame in files], labels)
    names = chosen_columns(published, wanted or published, "the data")
    if wanted is None and len(names) > MOST_UNASKED and any(m._roles().costly for m in models):
        raise InputError(
            f"The data have {len(names)} series, and this model of them all would take very long. "
            f"Choose some, as in columns={names[:3]!r}."
        )
    published = {name: published[name] for name in names}
    freq = chosen_frequency(published.values(), models, freq)
    series = _by_label([read_at(file, frame, freq) for file, frame in files], labels)
    chosen = {name: series.get(name, published[name]) for name in names}
    first, last = span(chosen, freq, start, end)
    cut = {name: between(each, first, last) for name, each in chosen.items()}
    data = join(cut, freq=freq, optional=anchors)
    remarks = [remark for file, _ in files for remark in file.remarks]
    remarks += [
        f"{new} is the column {old.removesuffix(f' ({new})').removesuffix(f' {new}')!r}."
        for its in labels
        for old, new in its.items()
        if old != new and new in names
    ]
    return data, remarks + remarks_on(published.values(), data, models, whole=end is None)


def vintage_data(
    sources: Sequence[str],
    columns: str | None,
    freq: str | None,
    pairs: list[str] | None,
    models: Sequence[Model[Any]],
    start: str | None = None,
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
    vintages = read_vintages(files, freq, **_options(pairs))
    if start is not None:
        last = [*vintages.values()][-1]
        first, _ = span(dict(last.items()), last.index.freqstr[0], start, None)
        vintages = {key: v.loc[first:] for key, v in vintages.items() if v.index[-1] >= first}
    if (names := _names(columns, anchor_columns(*models))) is None:
        return vintages
    return {key: v[chosen_columns(v, names, "the vintages")] for key, v in vintages.items()}
