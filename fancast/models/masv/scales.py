"""The parts of the prior that have units, where the user has not set them."""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array
from fancast.data.lags import complete_cases
from fancast.models.masv.prior import WITH_UNITS, MASVPrior

#: Chan's (2013, section 4.2), for percentages.
_COEFFICIENT_VARIANCE, _TREND_SCALE, _VARIANCE_SCALE = 5.0, 0.18, 9.0
_TREND_SPAN = 8  #: dates, over which a series' changes show how fast its trend may move
_PAPERS_CHANGE = 2.4  #: the `_usual_change` over that span of his US inflation
_FIRST_DATES = 5


class Scales(NamedTuple):
    """The fields of `MASVPrior` that have units, with a value for each."""

    coefficient_variance: Array | float  #: one for each column of the design, or for all
    initial_trend_mean: float
    initial_trend_variance: float
    trend_scale: float
    log_variance_mean: float
    variance_scale: float


def _usual_size(errors: Array) -> float:
    """The standard deviation, if they are normal about 0. A few outliers hardly affect it."""
    sizes = np.abs(errors)
    capped = np.minimum(sizes, np.quantile(sizes, 0.95))
    return float(1.28 * (capped.mean() or sizes.mean()))


def _usual_change(values: Array, span: int) -> float:
    """`_usual_size` of the noise that would give these changes over up to `span` dates."""
    span = max(1, min(span, len(values) // 4))
    size = _usual_size(values[span:] - values[:-span]) / np.sqrt(2)
    return size if span == 1 else max(size, _usual_change(values, 1))


def residuals(response: Array, design: Array) -> Array:
    """Those of least squares, in whatever units the columns are, at the complete dates."""
    response, design = complete_cases(response, design)
    return response - design @ least_squares(response, design)


def least_squares(response: Array, design: Array) -> Array:
    """The coefficients. Unlike `lstsq`, it does not take a small column for rounding error."""
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(design / sizes, response)[0] / sizes


def _in_papers_units(error: float, lags: int, columns: int) -> Scales:
    """The paper's prior, for percentages times the power of 100 that is nearest to `error`."""
    square = 1e4 ** round(np.log10(error) / 2)
    variances = np.full(columns, _COEFFICIENT_VARIANCE * square)
    variances[columns - lags :] = _COEFFICIENT_VARIANCE
    return Scales(
        coefficient_variance=variances,
        initial_trend_mean=0.0,
        initial_trend_variance=_COEFFICIENT_VARIANCE * square,
        trend_scale=_TREND_SCALE * square,
        log_variance_mean=float(np.log(square)),
        variance_scale=_VARIANCE_SCALE * square,
    )


def _coefficient_variances(response: Array, design: Array, lags: int) -> Array:
    """Wide enough for a regressor to explain all of y, and for the constant to offset its mean."""
    variances = np.full(design.shape[1], _COEFFICIENT_VARIANCE)
    others = slice(1, design.shape[1] - lags)
    variances[others] *= response.var() / design[:, others].var(axis=0)
    variances[:1] *= np.mean(response**2)
    variances[:1] += variances[others] @ design[:, others].mean(axis=0) ** 2
    return variances


def choose_scales(
    prior: MASVPrior, response: Array, design: Array, lags: int, drifting: bool
) -> Scales:
    """What `prior` sets, and otherwise what its `scale` implies for y, (T,), on X, (T, k).

    The columns of X are the constant, the regressors and the lags.
    """
    errors = residuals(response, design)
    error = _usual_change(errors, 1) if drifting else _usual_size(errors)
    error = error or float(np.nanstd(response))
    if prior.scale == "paper":
        scales = _in_papers_units(error, lags, design.shape[1])
    else:
        seen, slow = response[~np.isnan(response)], _usual_change(errors, _TREND_SPAN) or error
        variances = _coefficient_variances(seen, design, lags)
        offset = np.sum(variances[1:] * design[0, 1:] ** 2)  # of the other terms, by a trend
        scales = Scales(
            coefficient_variance=variances,
            initial_trend_mean=float(np.median(seen[:_FIRST_DATES])),
            initial_trend_variance=_COEFFICIENT_VARIANCE * slow**2 + offset,
            trend_scale=_TREND_SCALE * (slow / _PAPERS_CHANGE) ** 2,
            log_variance_mean=float(2 * np.log(error)),
            variance_scale=_VARIANCE_SCALE * error**2,
        )
    given = {name: value for name in WITH_UNITS if (value := getattr(prior, name)) is not None}
    return scales._replace(**given)
