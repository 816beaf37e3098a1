"""What kind of series a column is, judged from its values and never from its name.

Each function takes a series at its own frequency, with or without gaps. Where the size of the
numbers matters, rates are taken to be in percent or smaller units.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import rankdata

from fancast.data.dates import periods_per_year

type Array = NDArray[np.float64]

_FEWEST = 12  #: values, from which anything can be told
LARGEST_RATE = 30.0  #: a series that is usually larger is an amount or an index
_HIGH_RATE = 12.0  #: one that is usually larger moves in proportion to its level
_NEAR_ZERO = 0.75  #: the most that is ever near zero, for an interest rate
_YEARS_AT_BOUND = 2
_STILL = 4  #: equal values in a row, from which a series stands still
_HYPERINFLATION = 100.0  #: percent a year, in logs


def _changes(values: Array, lag: int) -> Array:
    changes = values[lag:] - values[:-lag]
    return changes[~np.isnan(changes)]


def yearly_changes(series: pd.Series, values: Array) -> Array:
    """Changes over a year, or over a third of a series that is shorter than three."""
    return _changes(values, max(1, min(periods_per_year(series.index), series.count() // 3)))


def _rank_correlation(first: Array, second: Array) -> float:
    """Of the pairs that are complete; 0 if there is nothing to go by."""
    both = ~np.isnan(first + second)
    if both.sum() < 3 or not np.ptp(first[both]) or not np.ptp(second[both]):
        return 0.0
    return float(np.corrcoef(rankdata(first[both]), rankdata(second[both]))[0, 1])


def _autocorrelation(values: Array, lag: int) -> float:
    return _rank_correlation(values[lag:], values[:-lag])


def _spread(values: Array) -> float:
    """A standard deviation that the largest fifth of the distances do not affect."""
    return float(np.quantile(np.abs(values - np.median(values)), 0.8) / 1.28)


def rise(series: pd.Series) -> float:
    """The rank correlation with time."""
    return _rank_correlation(series.to_numpy(), np.arange(float(len(series))))


def _climbs(series: pd.Series) -> bool:
    """Whether it rises in nearly every year, as no rate does for long."""
    yearly = yearly_changes(series, series.to_numpy())
    return bool(len(yearly) and np.mean(yearly > 0) > 0.8 and rise(series) > 0.98)


def is_level(series: pd.Series) -> bool:
    """Whether it is an amount, a price or an index, which has no mean to return to."""
    values, per_year = series.to_numpy(), periods_per_year(series.index)
    if series.count() < _FEWEST or len(steps := _changes(values, 1)) < 3:
        return False
    if not np.ptp(steps) > 1e-9 * series.abs().max():  # a time trend
        return False
    long = series.count() >= 8 * per_year
    if series.min() <= 0:
        return long and _climbs(series)
    yearly = yearly_changes(series, np.log(values))
    if not len(yearly):
        return False
    unsteadiness, trend = _spread(yearly), rise(series)
    if series.median() <= LARGEST_RATE and series.max() <= 100:
        steady = trend > 0.9 and unsteadiness < 0.06 and np.mean(yearly > 0) > 0.75
        return (steady and (long or unsteadiness < 0.04)) or (long and _climbs(series))
    if trend > 0.75 or (trend < -0.85 and unsteadiness < 0.1):
        return True
    if series.max() <= 100:  # it may be a share
        return False
    # Hyperinflation makes an interest rate large and persistent too, and then it falls.
    return unsteadiness < 0.08 or (trend > 0.3 and _autocorrelation(values, 3 * per_year) > 0.5)


def in_logs(series: pd.Series) -> bool:
    """Whether a level moves so little in proportion, or is so low, that it is a log already."""
    if series.min() <= 0:
        return True
    yearly = yearly_changes(series, np.log(series.to_numpy()))
    return bool(rise(series) > 0.95 and np.median(yearly) < 0.009 and _spread(yearly) < 0.006)


def grows_severalfold(series: pd.Series) -> bool:
    """Whether a positive level grows so far that its changes grow with it, as no log's do."""
    values = series.dropna().to_numpy()
    first, _, last = (np.abs(part).mean() for part in np.array_split(np.diff(values), 3))
    return 0 < 2.5 * values.min() < values.max() and last > 1.5 * first


def is_noisy(series: pd.Series) -> bool:
    """Whether its changes undo themselves at once, as those of growth on the period before do."""
    values, per_year = series.to_numpy(), periods_per_year(series.index)
    yearly, steps = _changes(values, per_year), _changes(values, 1)
    if per_year not in (4, 12) or not len(yearly) or not len(steps):
        return False
    return bool(np.mean(np.abs(yearly)) ** 2 < 0.7 * per_year * np.mean(np.abs(steps)) ** 2)


def _is_rate_of_change(series: pd.Series) -> bool:
    """Whether its changes undo themselves at once, or a year later as an annual rate's do."""
    per_year, steps = periods_per_year(series.index), np.diff(series.to_numpy())
    if per_year not in (4, 12):
        return False
    echoes = _autocorrelation(steps, per_year), _autocorrelation(np.diff(steps), per_year)
    return is_noisy(series) or echoes[0] < -0.25 or echoes[1] < -0.3


def is_positive(series: pd.Series) -> bool:
    """Whether it keeps clear of zero by moving in proportion to its level, as unemployment does.

    It may range more widely if it jumps up and sinks slowly. A series that is too far from zero
    ever to reach it does not count.
    """
    if series.count() < _FEWEST or not 0 < series.min() < 2 * (series.max() - series.min()):
        return False
    yearly, (low, high) = (
        yearly_changes(series, np.log(series.to_numpy())),
        series.quantile([0.02, 0.98]),
    )
    if len(yearly) > 2 and np.ptp(yearly):
        typical = np.median(np.abs(yearly))
        if high < 6 * low and typical < 0.135:
            return True
        fall, middle, jump = np.quantile(yearly, [0.1, 0.5, 0.9])
        if high < 10 * low and typical < 0.18 and jump - middle > 2.5 * (middle - fall):
            return True
    return series.median() > _HIGH_RATE and not _is_rate_of_change(series)


def spells(series: pd.Series) -> pd.Series:
    """At each date, the length of the run of equal values that it is in."""
    return series.groupby(series.ne(series.shift()).cumsum()).transform("size")


def standing_still(series: pd.Series) -> pd.Series:
    """Whether each value repeats the one before, in a long run of such values."""
    return series.diff().eq(0) & (spells(series) >= _STILL)


def _hyperinflation_end(series: pd.Series) -> pd.Period | None:
    """The last date of a hyperinflation in a rate, and a year more, if ten calm years follow."""
    per_year = periods_per_year(series.index)
    recent = series.iloc[-10 * per_year :]
    high = series > max(_HYPERINFLATION, 10 * recent.abs().median())
    if high.sum() < per_year or recent.count() < 2 * per_year:
        return None
    end = high[::-1].idxmax() + per_year
    return end if end < recent.index[0] else None


def after_hyperinflation(
    data: pd.DataFrame, names: Iterable[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The rows after any hyperinflation in the named columns, and a remark if that drops some."""
    ends = [(end, name) for name in names if (end := _hyperinflation_end(data[name])) is not None]
    if not ends:
        return data, []
    end, name = max(ends)
    remark = f"The sample starts in {end + 1}, after a hyperinflation in {name}."
    return data.loc[end + 1 :], [remark]


def near_zero(series: pd.Series) -> float:
    """The level below which a rate counts as that."""
    return min(series.quantile(0.98) / 10, _NEAR_ZERO)


def moves_in_bursts(series: pd.Series) -> bool:
    """Whether its large changes dwarf its usual ones, as an interest rate's do.

    For normal changes the ratio is 2.9, and for an output gap or unemployment up to about 4.
    """
    usual, large = series.diff().abs().quantile([0.5, 0.95])
    return bool(large > 4.5 * usual)


def _approaches_zero(series: pd.Series) -> bool:
    """Whether an interest rate that has been much higher is now within a few cuts of zero.

    Its changes are not undone, at once or a year later, as inflation's are.
    """
    per_year = periods_per_year(series.index)
    if per_year not in (4, 12) or series.count() < 10 * per_year:
        return False
    if series.dropna().iloc[-1] > 4 * near_zero(series) or is_positive(series) or is_level(series):
        return False
    steps = np.diff(series)
    echo = _autocorrelation(np.diff(steps), per_year)
    undone = _autocorrelation(steps, 1) <= 0 or echo < (-0.25 if per_year == 4 else -0.1)
    return moves_in_bursts(series) and not undone


def lower_bound(series: pd.Series) -> pd.Series | float | None:
    """The floor of a series that has fallen close to zero but never below, like an interest rate.

    After two years there it is dated: the value itself while that is within a whisker of the lowest
    so far, and otherwise that lowest. Before then it is 0, while the series is low or nearly so.
    """
    values = series.dropna()
    if len(values) < _FEWEST or values.min() < 0:
        return None
    near = near_zero(values)
    low = (values < near) & (values.cummax() > 4 * near)
    year = values.where(low).rolling(max(4, periods_per_year(series.index)) + 1)
    held = (year.max() == year.min()).any()  # as a policy rate is, and a rate of change is not
    if _is_rate_of_change(series) and not held:
        return None
    longest = low.groupby((~low).cumsum()).sum().max()
    if longest < max(2, _YEARS_AT_BOUND * periods_per_year(series.index)):
        return 0.0 if low.iloc[-1] or _approaches_zero(series) else None
    lowest = values.where(low).cummin().ffill()
    bound = low & (values <= lowest + near / 3)
    if (~bound).sum() < 2 * _FEWEST:
        return 0.0
    floor = values.where(bound, lowest).dropna()
    return floor[floor.ne(floor.shift())]
