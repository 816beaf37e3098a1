"""The arrays that the graph and the sampler share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.lags import complete_cases, lag_matrix
from fancast.models.masv.means import VOLATILITIES, MeanSum
from fancast.models.masv.prior import MASVPrior
from fancast.models.masv.scales import choose_scales, residuals

CONSTANT, STATIONARY, WALK = range(len(VOLATILITIES))


class Problem(NamedTuple):
    """Data and prior as arrays.

    Every mean is a regression, y[t] = z[t]' b[t] + x[t]' beta + errors, where each element of b is
    a random walk: a trend is a drifting constant. The constant is the first column of z, or of x if
    nothing drifts. There is one variance process for the shocks u, then one for each walk's steps.
    """

    response: Array  #: (T,): y less `level`; NaN in a gap, until `completed`
    design: Array  #: (T, k): x, with any lags last; likewise NaN where a gap is a lag
    walk_design: Array  #: (T, m): z
    gaps: NDArray[np.int64]  #: the dates at which y is missing
    last_seen: int  #: the last date at which it is not
    level: float  #: the prior mean of a trend's first value
    lags: int  #: how many of the last coefficients must make a stationary AR
    drifting: bool  #: whether there are any walks
    trend: bool  #: whether the first is a `Trend`
    free_terms: int  #: how many MA terms the sweep moves; it holds any later ones where they are
    ma_variance: float
    coefficient_precision: Array  #: (k,): the prior's
    walk_precision: Array  #: (m,): the prior's, at the first date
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


def arrange(data: pd.DataFrame, mean: MeanSum) -> tuple[Array, Array]:
    """The columns of z and of x, apart from the lags, at some dates."""
    drifting = mean.columns(drifting=True)
    values = data[[*drifting, *mean.columns(drifting=False)]].to_numpy(float)
    if mean.terms:
        values = np.column_stack([np.ones(len(data)), values])
    walks = 1 + len(drifting) if mean.trend or drifting else 0
    return values[:, :walks], values[:, walks:]


def make_problem(
    data: pd.DataFrame, mean: MeanSum, order: int, volatility: str, prior: MASVPrior, errors: str
) -> Problem:
    """Arrange `data`, which hold the response and then any regressors."""
    response, lagged = lag_matrix(data.to_numpy()[:, :1], mean.lags)
    walk_design, regressors = arrange(data.iloc[mean.lags :], mean)
    columns, walks = np.hstack([walk_design, regressors, lagged[:, 1:]]), walk_design.shape[1]
    scales = choose_scales(prior, response[:, 0], columns, mean.lags, walks > 0)
    level, variances = 0.0, np.full(columns.shape[1], scales.coefficient_variance)
    steps = scales.trend_scale / np.mean(walk_design**2, axis=0)
    processes = [(volatility, prior.variance_shape, scales.variance_scale)]
    processes += [("constant", prior.trend_shape, scale) for scale in steps]
    if mean.trend:
        level, variances[0] = scales.initial_trend_mean, scales.initial_trend_variance
        processes[1] = (mean.trend.volatility, prior.trend_shape, scales.trend_scale)
    changing = (prior.volatility_shape, prior.volatility_scale)
    return Problem(
        response=response[:, 0] - level,
        design=np.array(columns[:, walks:], order="C"),
        walk_design=np.array(walk_design, order="C"),
        gaps=np.flatnonzero(np.isnan(response)),
        last_seen=int(np.flatnonzero(~np.isnan(response))[-1]),
        level=level,
        lags=mean.lags,
        drifting=walks > 0,
        trend=mean.trend is not None,
        free_terms=order,
        ma_variance=prior.ma_variance,
        coefficient_precision=1 / variances[walks:],
        walk_precision=1 / variances[:walks],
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
    """The response, and z beside x, at the dates that no gap touches."""
    return complete_cases(problem.response, np.hstack([problem.walk_design, problem.design]))


def rough_variance(problem: Problem) -> float:
    """The errors' variance, by least squares, or from the changes in y if the mean drifts."""
    errors = residuals(*observed_cases(problem))
    return float(np.mean(np.diff(errors) ** 2) / 2 if problem.drifting else np.mean(errors**2))


def walk_names(problem: Problem) -> tuple[str, ...]:
    """What the posterior calls the random walks."""
    names = ("trend",) if problem.trend else ()
    return (*names, "coefficients") if problem.walk_design.shape[1] > 1 else names
