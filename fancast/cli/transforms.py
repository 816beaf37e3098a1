"""The transforms that a user names, applied in a way that a backtest can repeat."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fancast.data import transforms
from fancast.data.frames import require_columns
from fancast.data.frequency import in_months, in_quarters, is_quarterly, own_dates
from fancast.errors import require_choice

_TRANSFORMS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "annualised_growth": transforms.annualised_growth,
    "annual_growth": transforms.annual_growth,
    "cogley_morozov_sargent_gap": transforms.cogley_morozov_sargent_gap,
    "seasonally_adjust": transforms.seasonally_adjust,
    "seasonally_adjust_robust": lambda series: transforms.seasonally_adjust(series, robust=True),
    "log": lambda series: transforms.log_percent(series) / 100,
    "log_percent": transforms.log_percent,
    "diff": lambda series: series.diff(),
}


_SAME_UNITS = {"seasonally_adjust", "seasonally_adjust_robust"}
_NEAR = 3  #: a value within this factor of a series' last may be in its units
_FAR = 12  #: times the size that a fifth of its changes exceed


def transformed(series: pd.Series, steps: Sequence[str]) -> pd.Series:
    """Apply the transforms of these names in turn. A quarterly series has them by quarter."""
    if steps and is_quarterly(series):
        return in_months(transformed(in_quarters(series), steps))
    for step in steps:
        require_choice("Each transform", step, _TRANSFORMS)
        series = _TRANSFORMS[step](series)
    return series


def keeps_units(steps: Sequence[str]) -> bool:
    """Whether the result is in the units that the series came in."""
    return set(steps) <= _SAME_UNITS


def gives_growth(steps: Sequence[str]) -> bool:
    """Whether the result is log growth at an annual rate."""
    return [step for step in steps if step not in _SAME_UNITS] == ["annualised_growth"]


def looks_untransformed(value: float, series: pd.Series, steps: Sequence[str]) -> bool:
    """Whether the first value of a path could well continue `series` as it is before its `steps`.

    It must be near the last value, and the move there must be conceivable, or else more so than the
    move that it would be after the steps.
    """
    series = own_dates(series)
    series = series.loc[: series.last_valid_index()]
    last = series.iloc[-1]
    if keeps_units(steps) or not last or not 1 / _NEAR < value / last < _NEAR:
        return False
    continued = pd.concat([series, pd.Series(value, series.index[-1:] + 1)]).rename(series.name)
    result = transformed(continued, steps).dropna()
    if len(result) < 3:
        return False
    moves = result.diff().abs()
    return bool(moves.iloc[-1] < max(_FAR * moves.quantile(0.8), abs(value - result.iloc[-2])))


@dataclass(frozen=True)
class Transforms:
    """A backtest's ``transform``: each column's steps, on only what was known at an origin."""

    steps: Mapping[str, Sequence[str]]
    start: pd.Period | None = None  #: of the result

    def __call__(self, raw: pd.DataFrame) -> pd.DataFrame:
        require_columns(raw.columns, self.steps, "the data")
        prepared = {}
        for name, steps in self.steps.items():
            known = raw[name].loc[raw[name].first_valid_index() : raw[name].last_valid_index()]
            prepared[name] = transformed(known, steps) if known.notna().any() else known
        return raw.assign(**prepared).loc[self.start :]
