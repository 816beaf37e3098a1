"""Whether the data have enough unbroken dates, and are on a scale that the prior expects."""

import numpy as np
import pandas as pd

from fancast.data.frames import require_distinct
from fancast.data.lags import require_full_rank
from fancast.errors import InputError
from fancast.models.masv.problem import CONSTANT, Problem, observed_cases, rough_variance
from fancast.models.masv.sampler.precision_sampler import LARGEST_SUM
from fancast.models.masv.scales import least_squares

_SURPRISE = 4.0  #: standard deviations


def require_computable(problem: Problem, name: str) -> None:
    """Refuse a drifting mean whose prior is so small beside the data that rounding would matter."""
    response, _ = observed_cases(problem)
    summed = response[0] ** 2 * problem.walk_precision[0]
    if problem.kinds[1] == CONSTANT:
        shape, scale = problem.gammas[1]
        summed += np.sum(np.diff(response) ** 2) * shape / scale
    if summed > LARGEST_SUM / 100:
        raise InputError(
            f"Column {name!r} is far too large for the prior: it reaches "
            f"{np.abs(response + problem.level).max():.3g}. Raise the prior's trend_scale "
            "and the variance of the mean's first value, or leave them unset."
        )


def scale_conflicts(problem: Problem) -> list[str]:
    """Each way in which the prior, rather than the data, would decide a result, in words."""
    response, design = observed_cases(problem)
    variance, dates, conflicts = rough_variance(problem), len(response), []
    errors = f"the errors have a standard deviation near {variance**0.5:.3g}"
    shape, scale = problem.gammas[0]
    if problem.kinds[0] == CONSTANT:
        pulled = (2 * scale + dates * variance) / (2 * shape + dates)
        if not 0.5 < pulled / variance < 2:
            conflicts.append(f"{errors}, which variance_scale pulls to {pulled**0.5:.3g}")
    elif (
        abs(np.log(variance) - problem.log_variance_mean) > 2.5 * problem.log_variance_variance**0.5
    ):
        expected = np.exp(problem.log_variance_mean / 2)
        conflicts.append(f"{errors}, and log_variance_mean expects {expected:.3g}")
    if problem.drifting and problem.kinds[1] == CONSTANT:
        step = problem.gammas[1, 1] / problem.gammas[1, 0]
        # Only a firm prior can hold the steps far below what the data want.
        if step > variance or (problem.gammas[1, 0] > 2 and step < 1e-4 * variance):
            conflicts.append(f"{errors}, and trend_scale expects steps of {step**0.5:.3g}")
    estimates = least_squares(response, design)
    precision = np.append(problem.walk_precision, problem.coefficient_precision)
    if problem.trend:
        estimates[0] = 0.0
        first = np.median((response - design @ estimates)[:5])
        if abs(first) > _SURPRISE * np.sqrt(1 / precision[0] + variance):
            conflicts.append(
                f"the series starts near {first + problem.level:.3g}, far from initial_trend_mean"
            )
    for estimate in estimates[estimates**2 * precision > _SURPRISE**2][:1]:
        conflicts.append(
            f"least squares gives a coefficient of {estimate:.3g}, beyond coefficient_variance"
        )
    return conflicts


def require_usable_lags(data: pd.DataFrame, lags: int) -> None:
    """Refuse an autoregression with too few unbroken dates, or lags that repeat a regressor."""
    series = data.iloc[:, 0]
    found, needed = (series.rolling(lags + 1).count() > lags).sum(), lags + 2
    if found < needed:
        raise InputError(
            f"fc.AR({lags}) needs {needed} dates that are observed along with their lags, and "
            f"{series.name!r} has {found}. Use fewer lags or fc.Trend(). If the series has a lower "
            "frequency than its dates, pass it at that frequency."
        )
    require_full_rank(data.iloc[:, :1], lags, "the data", "Use fewer lags, or a series with noise.")
    lagged = {f"{series.name}.L{lag}": series.shift(lag) for lag in range(1, lags + 1)}
    require_distinct(data.assign(**lagged).iloc[lags:])
