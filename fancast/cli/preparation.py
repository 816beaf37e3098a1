"""From series as they were read to a model's data, in a way that a backtest can repeat."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fancast.data import transforms
from fancast.data.frames import require_columns
from fancast.data.frequency import in_months, in_quarters, is_quarterly
from fancast.errors import require_choice

_TRANSFORMS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "annualised_growth": transforms.annualised_growth,
    "annual_growth": transforms.annual_growth,
    "output_gap": transforms.output_gap,
    "seasonally_adjust": transforms.seasonally_adjust,
    "seasonally_adjust_robust": lambda series: transforms.seasonally_adjust(series, robust=True),
    "log": lambda series: transforms.log_percent(series) / 100,
    "log_percent": transforms.log_percent,
    "diff": lambda series: series.diff(),
}


def transformed(series: pd.Series, steps: Sequence[str]) -> pd.Series:
    """Apply the transforms of these names in turn. A quarterly series has them by quarter."""
    if steps and is_quarterly(series):
        return in_months(transformed(in_quarters(series), steps))
    for step in steps:
        require_choice("Each transform", step, _TRANSFORMS)
        series = _TRANSFORMS[step](series)
    return series


@dataclass(frozen=True)
class Preparation:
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
