"""The errors' covariance, and the log variances that scale it from date to date.

With the scaled errors u[t] of `skew` and a Wishart(nu, I / scale) prior, the precision is::

    P | u ~ Wishart(nu + T, (scale I + sum u[t] u[t]')^-1)

It is drawn by Bartlett's (1933) decomposition. Each path h moves as in `volatility`.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.linalg import assign, cholesky, invert_lower
from fancast.inference.numerics.wishart import bartlett_matrix
from fancast.models.trendvar.problem import CovariancePrior
from fancast.models.trendvar.sampler.cycle import Cycle, scaled
from fancast.models.trendvar.sampler.skew import Scaling, rounding_squares, set_log_variance
from fancast.models.trendvar.sampler.volatility import (
    Likelihood,
    hmc_update,
    path_log_prior,
    single_site_update,
    update_ar1,
)

ROUNDS = 2  #: of a path and its AR(1) parameters, for each draw of the covariance


@kernel
def update_precision(
    rng: np.random.Generator, prior: CovariancePrior, cycle: Cycle, scaling: Scaling
) -> None:
    """Draw the inverse of the covariance from its Wishart conditional."""
    (count, dates), standard = cycle.errors.shape, scaled(cycle, cycle.errors)
    scatter, position = standard @ standard.T, rng.standard_normal(count * (count + 1) // 2)
    rounding = rounding_squares(scaling, cycle.inverse_sd)
    for i in range(count):
        scatter[i, i] += prior.scale + rounding[i].sum()
        position[i] = 0.5 * np.log(2 * rng.standard_gamma(0.5 * (prior.dof + dates - i)))
    factor = invert_lower(cholesky(scatter)).T @ bartlett_matrix(position, count)
    assign(cycle.precision, factor @ factor.T)


@kernel
def _likelihood(
    cycle: Cycle, scaling: Scaling, process: int, path: Array, inflation: float
) -> Likelihood:
    """What the errors say about one log variance, now `path`. `inflation` is P[i, i] Sigma[i, i].

    For the series that it scales, u = a exp(-h / 2) - skew, where a does not depend on h.
    """
    (count, dates), precision = cycle.errors.shape, cycle.precision
    last = process + count // len(cycle.inverse_sd)
    moving, rest = np.empty((last - process, dates)), scaled(cycle, cycle.errors)
    rounding = rounding_squares(scaling, cycle.inverse_sd)
    for i in range(process, last):
        for t in range(dates):
            moving[i - process, t] = rest[i, t] + scaling.skew[i]
            rest[i, t] = -scaling.skew[i]
    own = precision[process:last, process:last].copy() @ moving
    others = precision[process:last] @ rest
    squares, cross = np.zeros(dates), np.zeros(dates)
    for at, i in enumerate(range(process, last)):
        for t in range(dates):
            squares[t] += 0.5 * (own[at, t] * moving[at, t] + precision[i, i] * rounding[i, t])
            cross[t] += others[at, t] * moving[at, t]
    for t in range(dates):
        root = exp(0.5 * path[t])
        squares[t] *= root * root
        cross[t] *= root
    if len(cycle.inverse_sd) == 1:
        return Likelihood(count / 2, squares, cross, count / 2)
    return Likelihood(0.5, squares, cross, (1 + inflation) / 4)


@kernel
def _shift_level(
    rng: np.random.Generator,
    prior: CovariancePrior,
    cycle: Cycle,
    scaling: Scaling,
    process: int,
    path: Array,
    ar1: Array,
) -> None:
    """Raise a whole path by log g, and the precision of the series that it scales by g.

    The precision's prior makes g gamma (Liu and Sabatti 2000). To the likelihood, the move is a
    fall in each scaled error of skew (sqrt(g) - 1). That and the path's prior decide on it.
    """
    (count, dates), precision = cycle.errors.shape, cycle.precision
    last, rate = process + count // len(cycle.inverse_sd), 0.0
    for i in range(process, last):
        rate += 0.5 * prior.scale * precision[i, i]
    gain = rng.standard_gamma(0.5 * prior.dof * (last - process)) / rate
    raised, fall = path + np.log(gain), np.zeros(count)
    for i in range(process, last):
        fall[i] = scaling.skew[i] * (np.sqrt(gain) - 1)
    ratio = path_log_prior(raised, ar1[0], ar1[1]) - path_log_prior(path, ar1[0], ar1[1])
    standard, pull = scaled(cycle, cycle.errors), precision @ fall
    for i in range(count):
        ratio += pull[i] * (standard[i].sum() - dates * fall[i] / 2)
    if ratio > -rng.standard_exponential():
        for t in range(dates):
            path[t] = raised[t]
        set_log_variance(cycle, scaling, process, path)
        for i in range(process, last):
            for j in range(count):
                precision[i, j] *= np.sqrt(gain)
                precision[j, i] *= np.sqrt(gain)


@kernel
def update_volatility(
    rng: np.random.Generator,
    prior: CovariancePrior,
    cycle: Cycle,
    scaling: Scaling,
    log_variance: Array,
    sv_parameters: Array,
    rounds: int,
) -> float:
    """Move each log variance, its AR(1) parameters and its level. Returns the share accepted."""
    processes, accepted = len(log_variance), 0
    root = invert_lower(cholesky(cycle.precision))
    covariance = root.T @ root
    for i in range(processes):
        path, ar1 = log_variance[i], sv_parameters[i]
        likelihood = _likelihood(cycle, scaling, i, path, cycle.precision[i, i] * covariance[i, i])
        single_site_update(rng, likelihood, path, ar1)
        for _ in range(rounds):
            accepted += hmc_update(rng, likelihood, path, ar1)
            update_ar1(rng, likelihood, path, ar1, prior.ar1)
        set_log_variance(cycle, scaling, i, path)
    for i in range(processes):
        _shift_level(rng, prior, cycle, scaling, i, log_variance[i], sv_parameters[i])
    return accepted / (rounds * processes)
