"""What the default prior learns from each series: its level, its sizes and its persistence.

Every measure is robust, so that a pandemic in the sample changes none of them much.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from fancast.compiling.kernels import Array
from fancast.data.frequency import in_quarters
from fancast.models.components.gaps import Gaps
from fancast.models.components.quarterly import rolling_sums

_TRIMMED = 0.95  #: distances beyond this quantile are pulled in to it
#: How fast the variance of a change grows with its span: 0 for white noise, 1 for a random walk.
_NOISY_AND_SMOOTH = (0.3, 0.9)
_FEWEST_IN_MEDIAN = 9  #: a median of three annual values would follow their noise
_PACE_MEMORY = 4 / 3  #: in lengths of a median, in which a date's weight in the pace falls by 63%
_LEAST_PACE = 0.2
_FEWEST_IN_WINDOW = 16  #: dates
_FURTHEST = 1.5  #: the most that the log of a change's size counts, from those around it
_OUTLYING = 2.5  #: and from how far above them it does not count at all
_LOG_SHORTFALL = 0.6  #: of the mean log size of normal changes, from the log of their `_typical`
_LEAST_SWING = 0.2  #: in noises
_OWN_LAGS = np.linspace(0, 0.999, 200)
#: Of a quarterly series. Its months must persist more than its quarters do, to the same effect.
_LEAST_MONTHLY_SMOOTHNESS = 1 / 3


class Scales(NamedTuple):
    """Each is (n,) unless it says otherwise, and in the user's units."""

    centre: Array
    first: Array  #: the median of the first five years
    spread: Array  #: the sd, with any seasonal pattern and the effect of exogenous columns left in
    swing: Array  #: the sd of three-year medians
    noise: Array  #: the sd of an AR(1)'s errors
    persistence: Array  #: that AR(1)'s coefficient; for a quarterly series, its quarters'
    #: 0 for a noisy series, such as growth or quarterly inflation, whose changes over a year are
    #: hardly larger than from one date to the next; 1 for one whose changes add up like a walk's.
    smoothness: Array
    #: (n, row): how fast the three-year median moves around each date, over its usual speed.
    pace: Array
    #: (n, row): the noise around each date, over `noise`. It is 1 without a window.
    local: Array


def _robust_sd(values: pd.Series) -> float:
    return _typical(values - values.median())


def _typical(values: pd.Series) -> float:
    """The root mean square, with the largest values pulled in."""
    distances = values.abs().dropna()
    return float(np.sqrt(np.mean(distances.clip(upper=distances.quantile(_TRIMMED)) ** 2)))


def _adjusted(series: pd.Series, outside: Array) -> pd.Series:
    """The series less the effect of the regressors, as estimated from its changes."""
    seen = series.notna().to_numpy()
    changes, design = np.diff(series[seen]), np.diff(outside[seen], axis=0)
    if not outside.size or len(changes) < 2 * outside.shape[1]:
        return series
    weights = np.ones(len(changes))
    for _ in range(10):  # Huber's reweighting
        effect = np.linalg.lstsq(design * weights[:, None], changes * weights)[0]
        misses = np.abs(changes - design @ effect)
        bound = max(2 * np.median(misses), 1e-6 * np.abs(changes).max())
        weights = np.sqrt(bound / np.maximum(misses, bound))
    return series - outside @ effect


def nearby_mean(values: Array, memory: float) -> Array:
    """At each date, of the values that are not NaN, with weights that fade on both sides."""
    sums = np.array([np.nan_to_num(values), ~np.isnan(values)], float)
    poles = [1, -np.exp(-1 / memory)]
    near, weight = lfilter([1], poles, sums) + lfilter([1], poles, sums[:, ::-1])[:, ::-1] - sums
    return near / weight


def local_memory(years: float, per_year: int) -> float:
    """The window of the local noise, in dates."""
    return max(years * per_year, _FEWEST_IN_WINDOW)


def _local(changes: pd.Series, memory: float) -> Array:
    """A geometric mean of the sizes of nearby changes, with extremes pulled in and no zeros."""
    moves = changes.where(changes.abs() > 1e-9 * changes.abs().max())
    if moves.count() < 3:
        return np.ones(len(changes))
    logs = np.log(moves.abs().to_numpy())
    level = nearby_mean(logs, memory)
    for _ in range(2):
        level = nearby_mean(np.clip(logs, level - _FURTHEST, level + _FURTHEST), memory)
    logs[logs > level + _OUTLYING] = np.nan
    level = nearby_mean(np.clip(logs, level - _FURTHEST, level + _FURTHEST), memory)
    return np.exp(level + _LOG_SHORTFALL) / _typical(moves)


def _pace(medians: pd.Series, window: int) -> Array:
    moves = medians.diff(window).shift(-(window // 2)).abs()
    if not moves.mean() > 0:
        return np.ones(len(moves))
    return _LEAST_PACE + nearby_mean((moves / moves.mean()).to_numpy(), _PACE_MEMORY * window)


def _measure(
    data: pd.Series, known: pd.Series, outside: Array, per_year: int, years: float | None
) -> list[Any]:
    series = _adjusted(data, outside)
    window = max(1, min(max(3 * per_year, _FEWEST_IN_MEDIAN), series.count() // 5))
    medians = series.rolling(window, (window + 1) // 2, center=True).median()
    moving = series[known.notna()]  # a spell at a floor says nothing about the size of shocks
    steps = np.diff(np.flatnonzero(known.notna()), prepend=-1)
    changes = moving.diff() / np.sqrt(steps)
    change = _robust_sd(changes) or changes.std()
    level = _robust_sd(series) or series.std()
    persistence = np.clip(1 - change**2 / (2 * level**2), -0.5, 1.0)
    noise = change * np.sqrt((1 + persistence) / 2)
    first = series.dropna().iloc[: 5 * per_year].median()
    swing = np.fmax(medians.std(), _LEAST_SWING * noise)
    span = max(per_year, 3)
    longer = (
        _robust_sd(series.mask(known.isna()).diff(span)) if moving.count() > 2 * span else np.nan
    )
    growth = np.nan_to_num(((longer / change) ** 2 - 1) / (span - 1), nan=persistence)
    smoothness = np.interp(growth, _NOISY_AND_SMOOTH, (0, 1))
    pace = _pace(medians, window)
    local = np.ones(len(series))
    if years is not None:
        local = _local(changes.reindex(series.index), local_memory(years, per_year))
    return [series.median(), first, data.std(), swing, noise, persistence, smoothness, pace, local]


def _measure_months(
    data: pd.Series, weights: Array, outside: Array, years: float | None
) -> list[Any]:
    """The scales of a quarterly series' months, from those of its quarters.

    The noise is that of the monthly AR(1) whose quarters would persist and change as these do.
    """
    ends, total = np.flatnonzero(data.index.month % 3 == 0), weights.sum()
    quarters, regressors = in_quarters(data), rolling_sums(weights, len(data))[ends] @ outside
    scales = Scales(*_measure(quarters, quarters, regressors, 4, years))
    apart, own = np.subtract.outer(*[np.arange(len(weights))] * 2), _OWN_LAGS[:, None, None]
    variance, lagged = (own ** abs(apart + lag) @ weights @ weights for lag in (0, 3))
    changes = np.sqrt(2 * (variance - lagged) / (1 - _OWN_LAGS**2))
    change = scales.noise / np.sqrt((1 + scales.persistence) / 2)
    return [
        *(level / total for level in scales[:4]),
        change / np.interp(scales.persistence, lagged / variance, changes),
        scales.persistence,
        np.interp(scales.smoothness, (0, 1), (_LEAST_MONTHLY_SMOOTHNESS, 1)),
        np.interp(np.arange(len(data)), ends - 1, scales.pace),
        np.interp(np.arange(len(data)), ends - 1, scales.local),
    ]


def measure(
    data: pd.DataFrame, gaps: Gaps, outside: Array, per_year: int, years: float | None
) -> Scales:
    """`outside`, (row, m), has centred regressors. `years` is the window for `Scales.local`."""
    rows = [
        _measure_months(data[name], gaps.weights[at], outside, years)
        if at in gaps.weights
        else _measure(data[name], gaps.known[name], outside, per_year, years)
        for at, name in enumerate(data)
    ]
    return Scales(*map(np.array, zip(*rows, strict=True)))
