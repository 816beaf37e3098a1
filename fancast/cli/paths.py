"""Future paths that come from a file, such as a market's interest rates."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from fancast.cli.frequencies import frequency_of
from fancast.data.dates import PER_YEAR, future_dates
from fancast.data.frames import require_columns
from fancast.data.frequency import own_dates, to_frequency
from fancast.data.reading.reader import read
from fancast.errors import InputError, warn
from fancast.forecasting.expressions import Expression, var
from fancast.forecasting.formulas import parse_formula


def subject(key: str, variables: Sequence[str], named: Mapping[str, Expression]) -> Expression:
    """What a path is of: a variable, whatever its name, or else a chart or a formula."""
    if key in variables or (key not in named and re.fullmatch(r"[\w ]+", key)):
        return var(key)
    return parse_formula(key, named)


def future_path(path: pd.Series, history: pd.Series, horizon: int) -> pd.Series:
    """The part of a dated path that follows `history`, up to the horizon.

    A path that is finer than that series is averaged, over the periods that it covers in full.
    """
    what, rows = f"The path of {path.name!r}", history.index
    path = own_dates(path)
    if PER_YEAR[path.index.freqstr[0]] > PER_YEAR[freq := frequency_of(history)]:
        path = to_frequency(path, freq)
    path = path.dropna()
    ends = path.index.asfreq(rows.freq, "end")
    gaps = path.index[(ends > history.last_valid_index()) & (ends <= rows[-1])]
    if len(gaps):
        warn(
            f"{what} is not used up to {gaps[-1]}, where other series already have data. If you "
            "know those values, put them in the data."
        )
    last = future_dates(rows, horizon)[-1]
    if not (ahead := (ends > rows[-1]) & (ends <= last)).any():
        raise InputError(f"{what} has no value for the forecast, which follows {rows[-1]}.")
    return path[ahead]


def flagged_conditions(
    items: Sequence[str], history: pd.DataFrame, horizon: int
) -> dict[Expression | str, pd.Series]:
    """Each ``--given``: a file whose columns name what they are of, or ``name=file`` for one."""
    paths: dict[str, pd.Series] = {}
    for item in items:
        name, _, file = ("", "", item) if Path(item).exists() else item.rpartition("=")
        frame = read(file)
        if name and name not in frame and frame.shape[1] > 1:
            raise InputError(f"{file} has several columns, and none is {name!r}. Rename one.")
        columns = {name: frame.get(name, frame.iloc[:, 0])} if name else dict(frame.items())
        for key in columns.keys() & paths.keys():
            raise InputError(f"--given has two paths for {key!r}. Remove one.")
        paths |= columns
    conditions: dict[Expression | str, pd.Series] = {}
    for key, path in paths.items():
        expression = subject(key, list(history), {})
        require_columns(history, expression.variables, "the data, though --given has it")
        past = history[expression.variables[0]]
        conditions[expression._variable or expression] = future_path(
            path.rename(key), past, horizon
        )
    return conditions
