"""Tests of forecast accuracy."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from fancast.errors import InputError, require_count


def _paired(first: ArrayLike, second: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    one, other = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if one.ndim != 1 or one.shape != other.shape:
        raise InputError(
            f"Expected two lists of one length, not shapes {one.shape}, {other.shape}."
        )
    both = ~np.isnan(one + other)
    return one[both], other[both]


def overlap(known: ArrayLike, dates: ArrayLike) -> int:
    """The most forecasts that await their outturns at once.

    For each forecast, `known` has the last date that had been published when it was made, and
    `dates` the date forecast. With an origin at every date, it is the horizon plus any lag.
    """
    made = pd.PeriodIndex(known).sort_values()
    due = pd.PeriodIndex(dates).sort_values().asfreq(made.freq, "end")
    return int(np.max(made.searchsorted(due) - np.arange(len(made)), initial=1))


def long_run_variance(values: np.ndarray, horizon: int) -> float:
    """The sum of autocovariances up to lag `horizon` - 1, as overlapping forecasts need.

    Where that sum is not positive, Bartlett weights take its place.
    """
    centred, count = values - values.mean(), len(values)
    lags = np.arange(min(horizon, count))
    terms = np.array([centred[lag:] @ centred[: count - lag] for lag in lags]) / count
    terms[1:] *= 2
    return float(terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon))


def inflation_of_variance(values: np.ndarray, horizon: int) -> float:
    """How many times overlap multiplies the variance of the mean of `values`: at least once."""
    plain = long_run_variance(values, 1)
    return max(1.0, long_run_variance(values, horizon) / plain) if plain > 0 else 1.0


def diebold_mariano(loss: ArrayLike, benchmark_loss: ArrayLike, horizon: int = 1) -> pd.Series:
    """Test that two forecasts, made at consecutive origins, have equal expected loss.

    Diebold and Mariano (1995), with the small-sample correction and the Student-t reference of
    Harvey, Leybourne and Newbold (1997). For a series that is published late, add that lag to
    `horizon`.

    Returns
    -------
    Series
        ``difference`` (mean loss less the benchmark's: negative is better), ``statistic``, the
        two-sided ``p_value`` and ``count``. The test is NaN with too few forecasts for the horizon.
    """
    require_count("horizon", horizon)
    differences = np.subtract(*_paired(loss, benchmark_loss))
    count, statistic = len(differences), np.nan
    if count > horizon + 1 and (variance := long_run_variance(differences, horizon)) > 0:
        correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
        statistic = differences.mean() * np.sqrt(correction * count / variance)
    return pd.Series(
        {
            "difference": differences.mean() if count else np.nan,
            "statistic": statistic,
            "p_value": 2 * stats.t.sf(abs(statistic), count - 1),
            "count": count,
        }
    )


def pit_test(pits: ArrayLike, horizon: int = 1) -> pd.Series:
    """The Kolmogorov-Smirnov test that PITs from consecutive origins are uniform.

    Beyond one step the PITs overlap, so every `horizon`-th is tested, from each start, and the
    smallest p-value is multiplied by `horizon` (Diebold, Gunther and Tay 1998).

    Returns
    -------
    Series
        ``statistic`` (the distance for all the PITs together), ``p_value`` and ``count``.
    """
    values = np.asarray(pits, dtype=float)
    parts = [values[start::horizon] for start in range(require_count("horizon", horizon))]
    kept = [part[~np.isnan(part)] for part in parts if not np.isnan(part).all()]
    if not kept:
        raise InputError("There are no PITs to test.")
    smallest = min(stats.kstest(part, "uniform").pvalue for part in kept)
    return pd.Series(
        {
            "statistic": stats.kstest(np.concatenate(kept), "uniform").statistic,
            "p_value": min(1.0, len(kept) * smallest),
            "count": sum(map(len, kept)),
        }
    )


def hit_table(
    probabilities: ArrayLike, outcomes: ArrayLike, threshold: float = 0.5, horizon: int = 1
) -> pd.Series:
    """How often events were called, where a call is a probability above `threshold`.

    Returns
    -------
    Series
        The counts of ``hits``, ``false_alarms``, ``misses`` and ``correct_rejections``; the share
        ``correct``; the ``kuipers`` score, which is the hit rate less the false-alarm rate; and the
        ``pesaran_timmermann`` (1992) statistic with its one-sided ``p_value``. Its variance allows
        for the overlap of forecasts that are made at consecutive origins, `horizon` steps ahead.
    """
    chances, happened = _paired(probabilities, outcomes)
    if not len(chances) or not np.isin(happened, (0, 1)).all():
        raise InputError("outcomes must be true or false, and there must be some.")
    called, happened, count = chances > threshold, happened == 1, len(chances)
    hits, alarms = np.sum(called & happened), np.sum(called & ~happened)
    misses, rejections = np.sum(~called & happened), np.sum(~called & ~happened)
    p, q, correct = called.mean(), happened.mean(), (hits + rejections) / count
    # The paper's V(P) - V(P*), simplified.
    variance = 4 * p * (1 - p) * q * (1 - q) * (count - 1) / count**2
    variance *= inflation_of_variance(
        (called - p) * (happened - q), require_count("horizon", horizon)
    )
    statistic = (correct - p * q - (1 - p) * (1 - q)) / np.sqrt(variance) if variance else np.nan
    return pd.Series(
        {
            "hits": hits,
            "false_alarms": alarms,
            "misses": misses,
            "correct_rejections": rejections,
            "correct": correct,
            "kuipers": (hits / q - alarms / (1 - q)) / count if 0 < q < 1 else np.nan,
            "pesaran_timmermann": statistic,
            "p_value": stats.norm.sf(statistic),
        }
    )
