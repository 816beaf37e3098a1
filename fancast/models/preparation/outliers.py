"""Finding outliers for the families that need telling."""

from collections.abc import Sequence

import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.data.frames import ragged_rows
from fancast.forecasting.checks import first_few
from fancast.models.preparation.data_checks import LARGE_OUTLIER, OUTLIER, outlying
from fancast.models.preparation.preparation import Preparation

_MOST_DUMMIED = 8  #: dates at which a column is not 0, for it to count as a dummy for outliers
_MULTIPLE = 20.0  #: of the errors' sd, at a date that has a gap and so cannot be excluded


def outlying_dates(
    series: pd.DataFrame, preparation: Preparation, size: float = OUTLIER
) -> list[pd.Period]:
    """The dates at which any of the prepared `series` is `outlying`.

    An episode for which the user has a dummy is left to that.
    """
    free = [preparation.off_floor(series[name]) for name in series]
    dates = sorted({date for each in free for date in outlying(each, size)})
    moves = preparation.published.drop(columns=series.columns).fillna(0) != 0
    dummied = moves.loc[:, moves.sum() <= _MOST_DUMMIED].any(axis=1)
    near = dummied.rolling(4 * periods_per_year(moves.index) + 1, 1, center=True).max() > 0
    return [date for date in dates if not near[date]]


def chosen_errors(series: pd.DataFrame, preparation: Preparation) -> tuple[str, list[str]]:
    """A family's ``errors``, and what to say of them."""
    if not (dates := outlying_dates(series, preparation, LARGE_OUTLIER)):
        return "normal", []
    return "student", [f"Errors are Student-t, because of outliers in {first_few(dates, 6)}."]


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
    return outliers, [
        f"Outliers in {first_few(dates, 6)} are set aside, with the dates that they lag."
    ]
