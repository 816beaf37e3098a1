"""The paths in a specification: conditions, exogenous futures and medians."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fancast.cli.advice import READING
from fancast.cli.frequencies import usual_horizon
from fancast.cli.paths import future_path, subject
from fancast.cli.plan_data import Data, read_series
from fancast.cli.settings import Table, check, file_path, inside
from fancast.cli.transforms import keeps_units, looks_untransformed
from fancast.data.dates import future_dates
from fancast.data.frames import require_columns
from fancast.data.limits import LONGEST_HORIZON
from fancast.data.reading.reader import read
from fancast.errors import InputError, collecting_warnings, require_count
from fancast.forecasting.expressions import Expression
from fancast.forecasting.judgement.conditions import Around, last_step, path_on


@dataclass(frozen=True)
class Setting:
    """One path, as a table gives it."""

    subject: Expression
    values: Any  #: a Series if it comes from a file
    spread: Mapping[str, Any] | None = None  #: the other arguments of `Around`

    @property
    def from_file(self) -> bool:
        """Whether it is cut to the forecast, which it need not fit."""
        return isinstance(self.values, pd.Series)


def require_units(expression: Expression, values: Any, data: Data, remedy: str) -> None:
    """Refuse values of a series with a transform that seem to be in the units before it."""
    if (name := expression._variable) not in data.steps:
        return
    if isinstance(values, dict):
        values = list(values.values())
    try:
        numbers = np.ravel(np.array(values, float))
    except (TypeError, ValueError):  # which is refused where the path is used
        return
    series, steps = data.series[name], data.steps[name]
    for first in numbers[np.isfinite(numbers)][:1]:
        if looks_untransformed(first, series, steps):
            raise InputError(
                f"{first:g} looks like a value of {name!r} as it is published (last "
                f"{series.dropna().iloc[-1]:g}), and the model has its {' and '.join(steps)}. "
                f"Delete transform from [series.{name}]: the model takes a level as it is. Or, if "
                f"the figure is in the transform's units, {remedy}."
            )


def require_levels(expression: Expression, data: Data) -> None:
    """Refuse the growth of a series that a transform has left no longer a level."""
    for part in expression._parts():
        if part._growth and not keeps_units(data.steps.get(name := part._growth[0], ())):
            raise InputError(
                f"{part} needs the level of {name!r}, and the model has its "
                f"{' and '.join(data.steps[name])}. Delete transform from [series.{name}]."
            )


@dataclass(frozen=True)
class Paths:
    """Reads the tables that hold paths."""

    folder: Path
    data: Data
    history: pd.DataFrame  #: the data at the model's frequency
    named: Mapping[str, Expression]

    def read(self, table: Any, spreads: bool = False) -> list[Setting]:
        """A table of paths by name, or the name of a file with a column for each."""
        return [self._one(key, value, spreads) for key, value in self._table(table).items()]

    def _table(self, table: Any) -> Table:
        return (
            dict(read(file_path(self.folder, table)).items()) if isinstance(table, str) else table
        )

    def shocks(self, table: Any, horizon: int) -> dict[Any, Any]:
        """Paths in the same forms, by the names of shocks."""
        table = self._table(table)
        history = pd.DataFrame(0.0, self.history.index, list(table))
        paths = replace(self, data=self.data._replace(steps={}), history=history)
        return paths.by_subject(paths.read(table), horizon)

    def _one(self, key: str, value: Any, spreads: bool) -> Setting:
        expression, options = subject(key, list(self.history), self.named), {}
        require_columns(self.history, expression.variables, "the data")
        require_levels(expression, self.data)
        if isinstance(value, dict) and value.keys() & {"values", "file"}:
            options = dict(value)
            allowed = {"transformed": bool, **({"sd": object, "measured": bool} if spreads else {})}
            if "values" in options:
                value = check(options, values=object, **allowed)["values"]
            else:
                check(options, file=str, column=str, **READING, **allowed)
                source = {name: options[name] for name in options.keys() - allowed.keys()}
                value = read_series(source, self.folder)
        spread = {name: options[name] for name in ("sd", "measured") if name in options}
        setting = Setting(expression, value, {"sd": 0} | spread if spread else None)
        if not options.get("transformed"):
            with inside(f"the path of {key!r}"), collecting_warnings():
                ahead = self._values(setting, LONGEST_HORIZON)
                how = "file = ..., column = ..." if setting.from_file else "values = ..."
                require_units(
                    expression, ahead, self.data, f"write {{ {how}, transformed = true }}"
                )
        return setting

    def _values(self, setting: Setting, horizon: int) -> Any:
        if not setting.from_file:
            return setting.values
        name = setting.subject.variables[0]
        return future_path(setting.values.rename(str(setting.subject)), self.history[name], horizon)

    def by_subject(self, settings: Iterable[Setting], horizon: int) -> dict[Any, Any]:
        """As `Fit.forecast` and `Forecast.centred_on` take them."""
        paths: dict[Any, Any] = {}
        for each in settings:
            values, key = self._values(each, horizon), each.subject._variable or each.subject
            if key in paths:
                raise InputError(f"There are two paths for {key!r}. Remove one.")
            paths[key] = values if each.spread is None else Around(values, **each.spread)
        return paths

    def exog(self, settings: Iterable[Setting], horizon: int) -> dict[Any, Any]:
        """`by_subject`, with each table of dates as a value for every step."""
        dates = future_dates(self.history.index, horizon)
        return {
            name: path_on(f"The path of {name!r}", path, dates) if isinstance(path, dict) else path
            for name, path in self.by_subject(settings, horizon).items()
        }

    def _reach(self, settings: Iterable[Setting], width: int = 1) -> list[int]:
        """The last step of each path that has one. A list's items cover `width` rows each."""
        steps, blank = [], pd.DataFrame({"path": 0.0}, self.history.index)
        short = -(blank.index[-1].ordinal + 1) % width or width  # of the first period
        for each in settings:
            with contextlib.suppress(InputError), collecting_warnings():  # rehearsal says what
                step = last_step({"path": self._values(each, LONGEST_HORIZON)}, blank)
                steps.append(short + (step - 1) * width if isinstance(each.values, list) else step)
        return steps

    def horizon(
        self,
        setting: Any,
        given: list[Setting],
        centres: list[Setting],
        exog: list[Setting],
        width: int,
    ) -> int:
        """As set; for "given", to the last of the paths; by default, at least to those written out.

        The usual horizon gives way to exogenous paths that are shorter.
        """
        if setting not in (None, "given"):
            return require_count("horizon", setting, 1, LONGEST_HORIZON)
        steps = []
        if setting is None:
            steps = [min([usual_horizon(self.history), *self._reach(exog)])]
            given, centres = ([s for s in each if not s.from_file] for each in (given, centres))
        if not (steps := [*steps, *self._reach(given), *self._reach(centres, width)]):
            raise InputError(
                'horizon = "given" needs a list or future dates in [forecast.given] or '
                "[centred_on]."
            )
        return max(steps)
