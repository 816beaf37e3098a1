"""A table of point forecasts, by round and step, as the updates from each round to the next."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.dates import future_dates
from fancast.data.frames import dated_frame, require_columns
from fancast.data.limits import LONGEST_HORIZON
from fancast.data.units import require_same_units
from fancast.errors import InputError, warn

FEWEST = 12  #: updates of each step


class Track(NamedTuple):
    """One variable's record, as it stood at the latest round."""

    path: pd.Series  #: that round's forecast, for every date from its first to its last
    published: NDArray[np.bool_]  #: which of those it gave; the rest are interpolated
    #: By round and step: what the round learnt about each date that the round before had forecast.
    #: The first column is that round's first error.
    updates: pd.DataFrame


def _by_step(name: str, table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The forecasts of {name!r} must be a frame with a row for each round and a column for "
            f"each step, not {type(table).__name__}."
        )
    frame = dated_frame(table, consecutive=False)
    for label in frame.columns:
        if not label.removeprefix("-").isdecimal() or abs(int(label)) > LONGEST_HORIZON:
            raise InputError(
                f"The forecasts of {name!r} have a column {label!r}. Name each by its step: 1 for "
                "the round's own date, 2 for the next, and so on."
            )
    frame = frame.rename(columns=int).sort_index(axis=1)
    if frame.iloc[-1].isna().all() or frame.columns.has_duplicates:
        raise InputError(
            f"The forecasts of {name!r} need one column for each step, and values for their latest "
            f"round, {frame.index[-1]}."
        )
    given = frame.columns[frame.iloc[-1].notna()]
    rounds = pd.period_range(frame.index[0], frame.index[-1])
    return frame.reindex(rounds, columns=range(given[0], given[-1] + 1))


def _track(name: str, table: pd.DataFrame, outturns: pd.Series) -> Track:
    rounds, first = table.index, int(table.columns[0])
    whole = table.interpolate(axis=1, limit_area="inside").to_numpy()
    seen, later = (outturns.reindex(rounds[:-1] + first - 1 + by).to_numpy() for by in (0, 1))
    changes = np.column_stack([seen, whole[1:, :-1]]) - whole[:-1]
    updates = pd.DataFrame(changes, rounds[1:])
    for step in np.flatnonzero(updates.count() < FEWEST)[:1]:
        what = "has an outturn" if step == 0 else "is followed by the next round's for that date"
        raise InputError(
            f"The record of {name!r} is too short. A forecast at step {first + step} {what} in "
            f"{updates[step].count()} rounds, and {FEWEST} are needed. Add earlier rounds, with "
            "none left out, or drop that step."
        )
    targets = pd.Series(whole[:, 0], rounds + first - 1)
    require_same_units(f"The forecasts of {name!r} and its outturns", targets, outturns)
    if not updates.abs().max().any():
        raise InputError(f"The forecasts of {name!r} have never been wrong, so give no bands.")
    misses = pd.DataFrame(np.abs([seen, later] - whole[:-1, 0]).T[:-1]).dropna().sum()
    if misses[1] < 0.8 * misses[0]:
        warn(
            f"The forecasts of {name!r} at step {first} are closer to the outturns of the date "
            "after. Step 1 is the round's own date: if you call that 0, add 1 to the columns."
        )
    dates = future_dates(rounds[-1:] + (first - 2), table.shape[1])
    return Track(pd.Series(whole[-1], dates), table.iloc[-1].notna().to_numpy(), updates)


def read_tracks(forecasts: Any, outturns: Any) -> tuple[dict[str, Track], pd.DataFrame]:
    """Each variable's record, and the outturns before the first date of the latest round."""
    history = dated_frame(outturns)
    if not isinstance(forecasts, Mapping):
        if history.shape[1] > 1:
            raise InputError(
                f"Say which variable was forecast, as in {{{history.columns[0]!r}: forecasts}}."
            )
        forecasts = {history.columns[0]: forecasts}
    if not forecasts:
        raise InputError("There are no forecasts. Give a table, or a dict of them by variable.")
    require_columns(history.columns, forecasts, "the outturns")
    tracks = {}
    for name, given in forecasts.items():
        if (table := _by_step(name, given)).index.freq != history.index.freq:
            raise InputError(
                f"The rounds of {name!r} have the frequency {table.index.freqstr}, and the "
                f"outturns {history.index.freqstr}. Convert one with fc.to_frequency."
            )
        tracks[name] = _track(name, table, history[name])
    if len(starts := {str(track.path.index[0]) for track in tracks.values()}) > 1:
        raise InputError(
            f"The latest forecasts start at different dates ({', '.join(sorted(starts))}). End "
            "the tables at the same round, and start them at the same step."
        )
    dates = pd.period_range(history.index[0], pd.Period(*starts, history.index.freq) - 1)
    return tracks, history[list(tracks)].reindex(dates.rename("date"))
