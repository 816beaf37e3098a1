"""Finding outliers for the families that need telling."""

from collections.abc import Sequence

import pandas as pd

from fancast.data.frames import ragged_rows
from fancast.models.base.cautions import OUTLIER, outlying

#: Standard deviations, for a family whose volatility can absorb lesser ones.
LARGE_OUTLIER = 10
_MULTIPLE = 20.0  #: of the errors' sd, at a date that has a gap and so cannot be excluded


def outlying_dates(data: pd.DataFrame, size: float = OUTLIER) -> list[pd.Period]:
    """The dates at which any column is `outlying`."""
    return sorted({date for name in data for date in outlying(data[name], size)})


def _listed(dates: Sequence[pd.Period]) -> str:
    return ", ".join(map(str, dates[:6])) + (f" and {len(dates) - 6} more" if dates[6:] else "")


def chosen_errors(data: pd.DataFrame) -> tuple[str, list[str]]:
    """A family's ``errors``, and what to say of them."""
    if not (dates := outlying_dates(data, LARGE_OUTLIER)):
        return "normal", []
    return "student", [f"Errors are Student-t, because of outliers in {_listed(dates)}."]


def chosen_outliers(
    data: pd.DataFrame, dates: Sequence[pd.Period], lags: int
) -> tuple[dict[str, float | None], list[str]]:
    """A family's ``outliers`` for these `dates` and those that have them as lags, and what to say.

    The ragged edge counts as usual, since every forecast starts from what is drawn there.
    """
    complete = data.notna().all(axis=1)
    start = complete.rolling(lags).sum().eq(lags).to_numpy().argmax() + 1
    rows = data.index.get_indexer(pd.PeriodIndex(dates, freq=data.index.freq))
    spoilt = {row + lag for row in rows for lag in range(lags + 1)}
    kept = data.index[sorted(spoilt.intersection(range(start, len(data) - ragged_rows(data))))]
    if kept.empty:
        return {}, []
    outliers = {str(date): None if complete[date] else _MULTIPLE for date in kept}
    return outliers, [f"Outliers in {_listed(dates)} are set aside, with the dates that they lag."]
