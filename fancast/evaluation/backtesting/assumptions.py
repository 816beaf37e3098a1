"""The paths that each origin of a backtest assumes, out of those published by then."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fancast.data.frames import require_columns
from fancast.errors import InputError, warn
from fancast.evaluation.backtesting.published import by_round
from fancast.forecasting.expressions import Expression

_MONTHS_FRESH = 3  #: how long a path serves, unless a newer one comes out


class Assumptions:
    """`backtest`'s ``given``, for data with these `columns`."""

    def __init__(self, given: Mapping[str, Any] | None, columns: Sequence[str]) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError("given must be a dict with a table of paths for each variable.")
        require_columns(columns, given or (), "the data, though given names it")
        self._paths = {
            name: pd.Series(by_round(f"given[{name!r}]", table)).sort_index()
            for name, table in (given or {}).items()
        }
        for name, paths in self._paths.items():
            if not isinstance(paths.index[0][1], pd.Period):
                raise InputError(f"Label the values of given[{name!r}] by date, and not by step.")

    def at(self, origin: pd.Period) -> dict[str, pd.Series]:
        """Each variable's latest fresh path, over the periods that have not begun. It may be empty.

        A path that is dated by its quarter or month counts as published at the end of that.
        """
        stale, found = (origin.asfreq("M", "end") - _MONTHS_FRESH).end_time, {}
        for name, paths in self._paths.items():
            rounds = paths.index.get_level_values(0)
            fresh = (rounds.end_time > stale) & (rounds.end_time <= origin.end_time)
            path = paths[fresh & (rounds == rounds[fresh].max())].droplevel(0)
            found[name] = path[path.index.start_time > origin.end_time]
        return found

    def served(self, origins: pd.PeriodIndex) -> pd.PeriodIndex:
        """The origins that have every path, so that no record mixes two kinds of forecast."""
        kept = origins[[all(map(len, self.at(origin).values())) for origin in origins]]
        lack = f"no path in given= that was published in the {_MONTHS_FRESH} months to their end"
        if kept.empty:
            raise InputError(f"The origins from {origins[0]} to {origins[-1]} have {lack}.")
        if len(left := origins.difference(kept)):
            warn(f"{len(left):,} origins, from {left[0]}, have {lack}. They are left out.")
        return kept

    def scored[E: Expression](self, wanted: Mapping[str, E], asked: bool) -> dict[str, E]:
        """`wanted`, less what uses only assumed variables: a path is no forecast of the model's."""
        kept = {k: x for k, x in wanted.items() if not set(x.variables) <= set(self._paths)}
        for label in wanted if asked else ():
            if label not in kept:
                warn(f"{label!r} will not be scored, because given= assumes it.")
        return kept
