"""Finding and measuring a seasonal pattern, in a way that outliers such as 2020 do not disturb.

This is written by hand because STL's robust weights leak an outlier into the same season of other
years, and STL has no leave-one-out form, no gaps and no forecast.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import fdtrc
from scipy.stats import rankdata

type Array = NDArray[np.float64]

FEWEST_YEARS = 3
_RECENT_YEARS = 15
_LEAST_SHARE = 0.25
_LARGEST_P, _LARGEST_RECENT_P = 1e-4, 1e-6  #: for the whole sample, and for its last years
_HALF_LIVES = (2.0, 4.0, 8.0, 32.0)  #: in years, of a value's weight in its season's factor
_OUTLIER = 3.0  #: robust sds, at which a value has half its weight
_PASSES = 4


def _share(changes: Array, seasons: NDArray[np.int64], period: int, p: float) -> float:
    """The share of the ranks' variance that the season explains, if an F test leaves no doubt."""
    counts = np.bincount(seasons, minlength=period)
    if counts.min() < FEWEST_YEARS or not np.ptp(changes):
        return 0.0
    ranks = rankdata(changes) - (len(changes) + 1) / 2
    share = np.sum(np.bincount(seasons, ranks) ** 2 / counts) / np.sum(ranks**2)
    within = len(ranks) - period
    ratio = share / (period - 1) / (max(1 - share, 1e-12) / within)
    return float(share) if fdtrc(period - 1, within, ratio) < p else 0.0


def seasonal_share(series: pd.Series, period: int, level: bool = False) -> float:
    """How much of a series' changes the season explains, overall or lately; 0 if that is little.

    For a `level` they are its growth, or the changes in that, which a swing in growth cannot hide.
    """
    changes = np.diff(np.log(series.to_numpy()) if level else series.to_numpy())
    tests = [(changes, _LEAST_SHARE), (np.diff(changes), 2 * _LEAST_SHARE)]
    found = 0.0
    for each, least in tests if level else tests[:1]:
        seen = ~np.isnan(each)
        values, seasons = each[seen], np.flatnonzero(seen) % period
        for first, p in ((0, _LARGEST_P), (-_RECENT_YEARS * period, _LARGEST_RECENT_P)):
            if (share := _share(values[first:], seasons[first:], period, p)) >= least:
                found = max(found, share)
    return found


def _yearly_mean(values: Array, period: int) -> Array:
    """The centred mean over a year. Near an end it is that of the first or last year."""
    weights = np.convolve(np.ones(period), [0.5, 0.5]) / period
    return np.pad(np.convolve(values, weights, "valid"), period // 2, mode="edge")


def _rolling_median(values: Array, window: int) -> Array:
    return pd.Series(values).rolling(window, 1, center=True).median().ffill().bfill().to_numpy()


def _smoothed(table: Array, weights: Array, half_life: float, own: bool) -> Array:
    """Each season's weighted mean around each year and the next two, (year + 2, season)."""
    apart = np.abs(np.arange(len(table) + 2)[:, None] - np.arange(len(table)))
    kernel = np.where((apart > 0) | own, 0.5 ** (apart / half_life), 0.0)
    return kernel @ (weights * table) / np.maximum(kernel @ weights, np.finfo(float).tiny)


def carried_on(factors: Array, rows: NDArray[np.int64], period: int) -> Array:
    """`factors` at any `rows`. Their first year repeats before them, and their last one after."""
    last_year = len(factors) - period
    rows = np.where(rows < last_year, rows, last_year + (rows - last_year) % period)
    return factors[np.where(rows < 0, rows % period, rows)]


def seasonal_factors(values: Array, period: int, own: bool = True) -> Array:
    """The additive seasonal component of consecutive values with gaps, and of one year more.

    Each factor is a weighted mean of its season's distances from the yearly mean. Weights fall
    with the years between, at the rate that best predicts a value that is left out, and with a
    value's own surprise. Without `own` a value has no part in its own factor, so that adjusted
    values carry the same error of adjustment as future ones will.
    """
    count, seen = len(values), ~np.isnan(values)

    def by_year(array: Array) -> Array:
        return np.pad(array, (0, -count % period), constant_values=np.nan).reshape(-1, period)

    filled = np.interp(np.arange(count), np.flatnonzero(seen), values[seen])
    usual = pd.DataFrame(by_year(values - _yearly_mean(filled, period))).median().fillna(0)
    factors = np.resize(usual.to_numpy(), count)
    half_life, least = _HALF_LIVES[-1], 1e-6 * np.ptp(filled) + np.finfo(float).tiny

    def spread(errors: Array) -> Array:
        return np.maximum(1.48 * _rolling_median(np.abs(errors), 8 * period), least)

    for _ in range(_PASSES):
        adjusted = values - factors
        middle = _rolling_median(adjusted, period + 1)
        leeway = _OUTLIER * spread(np.diff(adjusted, prepend=np.nan))
        plain = np.where(np.abs(adjusted - middle) <= leeway, adjusted, middle)
        distances = values - _yearly_mean(plain, period)
        scale = spread(distances - factors)
        weights = 1 / (1 + ((distances - factors) / (_OUTLIER * scale)) ** 4)
        table, weights = np.nan_to_num(by_year(distances)), np.nan_to_num(by_year(weights))
        tried = {h: _smoothed(table, weights, h, False).ravel()[:count] for h in _HALF_LIVES}
        losses = {h: np.nansum(np.abs(distances - each) / scale) for h, each in tried.items()}
        half_life = min(losses, key=losses.__getitem__)
        factors = tried[half_life]
    factors = _smoothed(table, weights, half_life, own).ravel()[: count + period]
    return factors - np.concatenate(
        [_yearly_mean(factors[:count], period), np.full(period, factors[count:].mean())]
    )
