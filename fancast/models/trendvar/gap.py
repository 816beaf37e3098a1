"""Two measures of the cycle in a level whose growth is a series of the trend VAR."""

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.models.trendvar.bound import BoundTrendVAR
from fancast.models.trendvar.simulation import outlier_decay, past_outliers


def expected_excess(bound: BoundTrendVAR, posterior: xr.Dataset, at: int) -> Array:
    """The sum over h > 0 of E[y[t+h] - trend[t+h]] for series `at`, (chain, draw, date).

    The cycle's part is e' F (I - F)^-1 s[t], for its companion matrix F and state s (Beveridge
    and Nelson 1981; Morley 2002). With B[l] = A[l] + ... + A[p], that is e' (I - B[1])^-1 times
    the sum over l of B[l] cycle[t+1-l]. What outliers leave for the next date fades geometrically.
    """
    (dates, count), lags = bound.observed.shape, bound.problem.lags
    means, slopes, _ = bound.terms(posterior)
    cycle = bound.gaps.completed(posterior) - means
    by_lag = np.split(slopes.astype(float), lags, axis=-1)
    tails = np.cumsum(by_lag[::-1], axis=0)[::-1]
    long_run = np.linalg.inv(np.eye(count) - tails[0])[:, :, [at]]
    total = np.zeros((*slopes.shape[:2], dates))
    for lag, tail in enumerate(tails):
        total += np.vecdot(long_run @ tail, cycle[:, :, lags - lag : lags - lag + dates])
    if "outlier" in posterior:
        carried = past_outliers(posterior, dates, ahead=1)[:, :, 1:, at]
        carried[..., :-1] -= posterior["outlier"].values[:, :, 1:, at]
        carry = posterior["outlier_carry"].values[:, :, [at]].astype(float)
        total += carried / (1 - outlier_decay(carry))
    return total


def surprises(bound: BoundTrendVAR, posterior: xr.Dataset, at: int, horizons: range) -> Array:
    """The mean over `horizons` h of x[t] - E[x[t] | t-h], for x the running sum of series `at`.

    That is Hamilton's (2018) cycle, averaged as by Quast and Wolters. Each shock of j dates ago
    counts by its cumulative response, at every h above j. The result is (chain, draw, date),
    without the first dates, whose longest horizon starts before the sample.
    """
    longest, lags = horizons[-1], bound.problem.lags
    errors = bound.errors(posterior)
    count = errors.shape[-1]
    by_lag = np.split(posterior["coefficients"].values[..., : count * lags], lags, axis=-1)
    first = posterior["initial_trend"].values[:, :, -1:, at]
    steps = np.diff(posterior["trend"].values[..., at], prepend=first)
    jumps, carry = np.zeros_like(steps), np.zeros((1, 1, 1))
    if "outlier" in posterior:
        jumps = posterior["outlier"].values[..., at]
        carry = posterior["outlier_carry"].values[:, :, [at]]
    responses = [np.broadcast_to(np.eye(count)[at], (*steps.shape[:2], 1, count))]  # newest first
    total = np.zeros_like(steps[..., longest - 1 :], float)
    for age in range(longest):
        then = slice(longest - 1 - age, steps.shape[-1] - age)
        lasting = 1 + carry * sum(outlier_decay(carry) ** k for k in range(age))
        effect = np.vecdot(sum(responses), errors[:, :, then])
        effect += (age + 1) * steps[..., then] + lasting * jumps[..., then]
        total += np.mean(np.array(horizons) > age) * effect
        terms = [row @ lag for row, lag in zip(responses, by_lag, strict=False)]
        responses.insert(0, np.sum(terms, axis=0))
    return total
