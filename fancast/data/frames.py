"""The one form in which the rest of the package sees a user's data."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from fancast.data.dates import as_periods, require_consecutive
from fancast.data.lags import dependent_columns
from fancast.data.missing_codes import without_missing_codes
from fancast.errors import InputError, several


def dated_frame(data: pd.DataFrame | pd.Series, consecutive: bool = True) -> pd.DataFrame:
    """A copy of `data` as floats, with text column names, on consecutive periods.

    NaN may stay, and takes the place of a code such as -999.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame or Series with dates, not {type(data).__name__}. "
            "fc.read(path) makes one from a file."
        )
    if data.empty:
        raise InputError(f"The data are empty: {len(data)} rows and {data.shape[1]} columns.")
    names = pd.Index([str(name) for name in data.columns], dtype=object)
    if names.has_duplicates:
        raise InputError(
            f"The column name {names[names.duplicated()][0]!r} is duplicated. Rename or drop one."
        )
    dates = as_periods(data.index).rename("date")
    require_consecutive(dates, allow_gaps=not consecutive)
    columns = {name: _numbers(name, data.iloc[:, at], dates) for at, name in enumerate(names)}
    return without_missing_codes(pd.DataFrame(columns, index=dates))


def _numbers(name: str, column: pd.Series, dates: pd.PeriodIndex) -> np.ndarray:
    if column.dtype.kind in "Mmc" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(f"Column {name!r} holds {column.dtype}, not real numbers. Drop it.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if len(unread := np.flatnonzero(np.isnan(values) & column.notna().to_numpy())):
        raise InputError(
            f"Column {name!r} holds {column.iloc[unread[0]]!r} at {dates[unread[0]]}, which is not "
            "a number. Correct it, or drop the column."
        )
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise InputError(
            f"Column {name!r} is infinite at {dates[infinite[0]]}. Look for a division by zero or "
            "the log of zero."
        )
    return values


def require_columns(available: Iterable[str], wanted: Iterable[str], where: str) -> None:
    """Refuse any name in `wanted` that is not `available`, suggesting the nearest."""
    names = list(available)
    for name in wanted:
        if name not in names:
            near = get_close_matches(str(name), names, n=1)
            listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
            hint = f"Did you mean {near[0]!r}?" if near else f"There are {listed}."
            raise InputError(f"There is no variable {name!r} in {where}. {hint}")


def chosen_columns(available: Iterable[str], wanted: str | Iterable[str], where: str) -> list[str]:
    """One name or several, each `available` and none repeated, as a list."""
    names = [str(name) for name in several(wanted)]
    require_columns(available, names, where)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name at least one column of {where}, and each once, not {names}.")
    return names


def require_rows(data: pd.DataFrame, needed: int, why: str) -> None:
    """Refuse data with fewer than `needed` rows. `why` says what they are needed for."""
    if len(data) < needed:
        raise InputError(
            f"Too few rows: the data have {len(data)}, and the model needs at least {needed} "
            f"({why}). Use more data or a smaller model."
        )


def require_complete(data: pd.DataFrame, why: str) -> None:
    """Refuse missing values. `why` says what cannot have them."""
    for name in data.columns[data.isna().any()]:
        absent = data.index[data[name].isna()]
        raise InputError(
            f"Column {name!r} is missing at {absent[0]} ({len(absent)} dates in all), and {why}. "
            "Select the dates that it covers; data.dropna() trims the ends."
        )


def gap_label(date: pd.Period, name: str) -> str:
    """What a missing value is called, such as "2021Q4 gdp"."""
    return f"{date} {name}"


def gap_labels(data: pd.DataFrame) -> list[str]:
    """The `gap_label` of each missing value, row by row."""
    cells = np.argwhere(data.isna().to_numpy())
    return [gap_label(data.index[row], data.columns[column]) for row, column in cells]


def ragged_rows(data: pd.DataFrame) -> int:
    """How many rows follow the last complete one."""
    complete = np.flatnonzero(data.notna().to_numpy().all(axis=1))
    return len(data) - 1 - int(complete.max(initial=-1))


def from_first_complete(data: pd.DataFrame, rows: int) -> pd.DataFrame:
    """The data from their first run of `rows` complete rows, on which a model can start."""
    for name in data.columns[data.isna().all()]:
        raise InputError(f"Column {name!r} has no values. Drop it.")
    rows = min(max(rows, 1), len(data))
    runs = data.notna().all(axis=1).rolling(rows).sum().to_numpy() == rows
    if not runs.any():
        raise InputError(
            f"The model starts from {rows} dates in a row that have every column, and there are "
            f"none: {data.isna().sum().idxmax()!r} has the most missing values. Drop it, or if it "
            "has a lower frequency, convert the rest with fc.to_frequency. A quarterly series "
            "can stay among monthly ones in fc.TrendVAR, if quarterly= names it."
        )
    return data.iloc[runs.argmax() + 1 - rows :]


def require_distinct(data: pd.DataFrame) -> None:
    """Refuse a constant column, or columns that are copies or combinations of each other."""
    for name in data.columns[data.nunique() < 2]:
        raise InputError(f"Column {name!r} is constant. Drop it: the model has its own constant.")
    whole = data.dropna()
    if len(whole) < len(data):  # a dummy may mark only dates that have a gap
        data = whole = whole.loc[:, whole.nunique() > 1]
    values = whole.to_numpy()
    if len(values) > data.shape[1] > 0 and (
        tied := dependent_columns(values - values.mean(axis=0))
    ):
        raise InputError(
            f"Columns {', '.join(repr(data.columns[at]) for at in tied)} are duplicates or exact "
            "linear combinations of each other. Drop one of them."
        )
