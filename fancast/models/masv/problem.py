"""The arrays that the graph and the sampler share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.lags import complete_cases, lag_matrix
from fancast.models.masv.means import AR, VOLATILITIES, Mean, Regression, Trend
from fancast.models.masv.prior import MASVPrior
from fancast.models.masv.scales import choose_scales, residuals

CONSTANT, STATIONARY, WALK = range(len(VOLATILITIES))


class Problem(NamedTuple):
    """Data and prior as arrays.

    Every mean is a regression on k columns: a trend is a drifting constant. The model has one
    variance process for the shocks u, then one for the steps of each coefficient that drifts.
    """

    response: Array  #: (T,): y less `level`; NaN in a gap, until `completed`
    design: Array  #: (T, k), with the constant first; likewise NaN where a gap is a lag
    gaps: NDArray[np.int64]  #: the dates at which y is missing
    last_seen: int  #: the last date at which it is not
    level: float  #: the prior mean of a trend's first value
    lags: int  #: how many coefficients after the constant must make a stationary AR
    drifting: bool
    free_terms: int  #: how many MA terms the sweep moves; it holds any later ones where they are
    ma_variance: float
    coefficient_precision: Array  #: (k,): the prior's, at the first date
    kinds: NDArray[np.int64]  #: (process,): `CONSTANT`, `STATIONARY` or `WALK`
    #: (process, 2): the inverse-gamma shape and scale of a constant variance, or else of the
    #: variance of the log variance's innovation
    gammas: Array
    log_variance_mean: float
    log_variance_variance: float
    persistence_mean: float
    persistence_variance: float
    fixed_variance: float  #: 0 if the innovations' variance is estimated
    dof_mean: float  #: the prior mean of the degrees of freedom; 0 if the shocks are normal


def make_problem(
    data: pd.DataFrame, mean: Mean, order: int, volatility: str, prior: MASVPrior, errors: str
) -> Problem:
    """Arrange `data`, which hold the response and then any regressors."""
    values = data.to_numpy()
    lags = mean.lags if isinstance(mean, AR) else 0
    response, design = lag_matrix(values[:, :1], lags)
    design = design[:, :0] if mean is None else np.hstack([design, values[lags:, 1:]])
    drifting = isinstance(mean, Trend) or (isinstance(mean, Regression) and mean.drifting)
    scales = choose_scales(prior, response[:, 0], design, lags, drifting)
    level, variance = 0.0, scales.coefficient_variance
    processes = [(volatility, prior.variance_shape, scales.variance_scale)]
    if isinstance(mean, Trend):
        level, variance = scales.initial_trend_mean, scales.initial_trend_variance
        processes.append((mean.volatility, prior.trend_shape, scales.trend_scale))
    elif drifting:
        steps = scales.trend_scale / np.mean(design**2, axis=0)
        processes.extend(("constant", prior.trend_shape, scale) for scale in steps)
    changing = (prior.volatility_shape, prior.volatility_scale)
    return Problem(
        response=response[:, 0] - level,
        design=np.array(design, order="C"),
        gaps=np.flatnonzero(np.isnan(response)),
        last_seen=int(np.flatnonzero(~np.isnan(response))[-1]),
        level=level,
        lags=lags,
        drifting=drifting,
        free_terms=order,
        ma_variance=prior.ma_variance,
        coefficient_precision=np.full(design.shape[1], 1 / variance),
        kinds=np.array([VOLATILITIES.index(kind) for kind, *_ in processes]),
        gammas=np.array([gamma if kind == "constant" else changing for kind, *gamma in processes]),
        log_variance_mean=scales.log_variance_mean,
        log_variance_variance=prior.log_variance_variance,
        persistence_mean=prior.persistence_mean,
        persistence_variance=prior.persistence_variance,
        fixed_variance=prior.fixed_volatility_variance or 0.0,
        dof_mean=prior.degrees_of_freedom if errors == "student" else 0.0,
    )


def observed_cases(problem: Problem) -> tuple[Array, Array]:
    """The response and the design at the dates that no gap touches."""
    return complete_cases(problem.response, problem.design)


def rough_variance(problem: Problem) -> float:
    """The errors' variance, by least squares, or from the changes in y if the mean drifts."""
    errors = residuals(problem.response, problem.design)
    return float(np.mean(np.diff(errors) ** 2) / 2 if problem.drifting else np.mean(errors**2))
