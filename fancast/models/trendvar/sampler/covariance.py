"""The errors' covariance, and the log variances that scale it from date to date.

With u[t] = exp(-h[t] / 2) e[t] and a Wishart(nu, I / scale) prior, the precision is::

    P | u ~ Wishart(nu + T, (scale I + sum u[t] u[t]')^-1)

It is drawn by Bartlett's (1933) decomposition. Each path h moves as in `volatility`.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.linalg import assign, cholesky, invert_lower
from fancast.inference.numerics.wishart import bartlett_matrix
from fancast.models.trendvar.problem import CovariancePrior
from fancast.models.trendvar.sampler.cycle import Cycle, scaled
from fancast.models.trendvar.sampler.volatility import (
    Likelihood,
    hmc_update,
    path_log_prior,
    single_site_update,
    update_ar1,
)

ROUNDS = 2  #: of a path and its AR(1) parameters, for each draw of the covariance


@kernel
def update_precision(rng: np.random.Generator, prior: CovariancePrior, cycle: Cycle) -> None:
    """Draw the inverse of the covariance from its Wishart conditional."""
    (count, dates), standard = cycle.errors.shape, scaled(cycle, cycle.errors)
    scatter, position = standard @ standard.T, rng.standard_normal(count * (count + 1) // 2)
    for i in range(count):
        scatter[i, i] += prior.scale
        position[i] = 0.5 * np.log(2 * rng.standard_gamma(0.5 * (prior.dof + dates - i)))
    factor = invert_lower(cholesky(scatter)).T @ bartlett_matrix(position, count)
    assign(cycle.precision, factor @ factor.T)


@kernel
def _likelihood(cycle: Cycle, standard: Array, process: int, inflation: float) -> Likelihood:
    """What the errors say about one log variance. `inflation` is P[i, i] Sigma[i, i]."""
    (count, dates), errors = cycle.errors.shape, cycle.errors
    squares, cross = np.zeros(dates), np.zeros(dates)
    if len(cycle.inverse_sd) == 1:
        weighted = cycle.precision @ errors
        for i in range(count):
            for t in range(dates):
                squares[t] += 0.5 * weighted[i, t] * errors[i, t]
        return Likelihood(count / 2, squares, cross, count / 2)
    own, others = cycle.precision[process, process], cycle.precision[process] @ standard
    for t in range(dates):
        squares[t] = 0.5 * own * errors[process, t] ** 2
        cross[t] = errors[process, t] * (others[t] - own * standard[process, t])
    return Likelihood(0.5, squares, cross, (1 + inflation) / 4)


@kernel
def _shift_level(
    rng: np.random.Generator,
    prior: CovariancePrior,
    precision: Array,
    path: Array,
    ar1: Array,
    first: int,
    last: int,
) -> None:
    """Raise a whole path by log g, and the precision of the series that it scales by g.

    The likelihood does not change. The precision's prior makes g gamma (Liu and Sabatti 2000), and
    the path's prior decides whether to accept.
    """
    rate = 0.0
    for i in range(first, last):
        rate += 0.5 * prior.scale * precision[i, i]
    gain = rng.standard_gamma(0.5 * prior.dof * (last - first)) / rate
    raised = path + np.log(gain)
    ratio = path_log_prior(raised, ar1[0], ar1[1]) - path_log_prior(path, ar1[0], ar1[1])
    if ratio > -rng.standard_exponential():
        for t in range(len(path)):
            path[t] = raised[t]
        for i in range(first, last):
            for j in range(len(precision)):
                precision[i, j] *= np.sqrt(gain)
                precision[j, i] *= np.sqrt(gain)


@kernel
def update_volatility(
    rng: np.random.Generator,
    prior: CovariancePrior,
    cycle: Cycle,
    log_variance: Array,
    sv_parameters: Array,
    rounds: int,
) -> float:
    """Move each log variance, its AR(1) parameters and its level. Returns the share accepted."""
    (count, dates), processes = cycle.errors.shape, len(log_variance)
    standard, accepted = scaled(cycle, cycle.errors), 0
    root = invert_lower(cholesky(cycle.precision))
    covariance = root.T @ root
    for i in range(processes):
        path, ar1 = log_variance[i], sv_parameters[i]
        likelihood = _likelihood(cycle, standard, i, cycle.precision[i, i] * covariance[i, i])
        single_site_update(rng, likelihood, path, ar1)
        for _ in range(rounds):
            accepted += hmc_update(rng, likelihood, path, ar1)
            update_ar1(rng, likelihood, path, ar1, prior.ar1)
        for t in range(dates):
            standard[i, t] = cycle.errors[i, t] * np.exp(-0.5 * path[t])
    for i in range(processes):
        last = i + count // processes
        _shift_level(rng, prior, cycle.precision, log_variance[i], sv_parameters[i], i, last)
    return accepted / (rounds * processes)
