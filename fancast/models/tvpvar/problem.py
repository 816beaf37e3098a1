"""The arrays that the drifting VAR's graph and sampler share.

There are n variables, m regressors in each equation and k = n m coefficients, stacked by equation.
The regressors are a constant, r exogenous columns, and the lags.
Paths run over N dates, of which row 0 carries the priors on their first values. That is the first
date of the sample for Primiceri, and the unobserved date before it for Cogley, Morozov and Sargent.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.states.random_walks import WalkPrior, walk_prior
from fancast.models.tvpvar.prior import TVPVARPrior, regression


class Problem(NamedTuple):
    """The data, with some value in each gap, and the prior of the coefficients."""

    response: Array  #: (N, n)
    regressors: Array  #: (N, m)
    first: int  #: the first row that is observed, 0 or 1
    coefficients: WalkPrior  #: where gamma^2 is `drift_scale`
    stable: bool
    outside: Array  #: the exogenous columns, (N - first, r)
    skip: int  #: 1 + r, the number of regressors before the lags
    drift_scale: float  #: gamma^2, or its prior median
    drift_spread: float  #: the prior sd of its log; 0 if it is fixed
    diagonal: bool  #: whether Q is, and with it the scale in `coefficients`
    shrinks: bool  #: whether its entries have the horseshoe prior

    def on(self, values: Array) -> "Problem":
        """This problem with other data, (row, n), whose first rows serve only as lags."""
        lags = (len(self.coefficients.mean) // values.shape[1] - self.skip) // values.shape[1]
        response, regressors = (
            np.vstack([np.zeros((self.first, part.shape[1])), part])
            for part in regression(np.ascontiguousarray(values), self.outside, lags)
        )
        return self._replace(response=response, regressors=regressors)


class ConstantPrior(NamedTuple):
    """For a constant B and independent log variances."""

    contemporaneous_sd: Array  #: (n, n)
    log_variance_mean: Array  #: (n,)
    log_variance_variance: float
    volatility_shape: float
    volatility_scale: float


class DriftingPrior(NamedTuple):
    """For the rows of B from the second on, and for the log variances together."""

    rows: tuple[WalkPrior, ...]
    log_variance: WalkPrior


def rescaled(walk: WalkPrior, log_scale: float) -> WalkPrior:
    """The same prior, with exp(`log_scale`) times the scale for Q."""
    multiple = np.exp(log_scale)
    return walk._replace(scale=multiple * walk.scale, root=np.sqrt(multiple) * walk.root)


def intercepts(coefficients: Array, outside: Array) -> Array:
    """The constant plus the exogenous columns' effects, (..., date, n).

    `coefficients` is (..., date or 1, n, m), and `outside` (date, r).
    """
    if not (count := outside.shape[1]):
        return coefficients[..., 0]
    return coefficients[..., 0] + np.vecdot(coefficients[..., 1 : 1 + count], outside[:, None])


def make_problem(
    training: pd.DataFrame,
    outside: pd.DataFrame,
    lags: int,
    stable: bool,
    drifting: bool,
    prior: TVPVARPrior,
) -> tuple[Problem, ConstantPrior | DriftingPrior]:
    """Calibrate the prior. The problem has no data until `Problem.on` gives it some.

    `outside` holds the exogenous columns at every date, from the first of `training`.
    """
    estimates = prior._estimates(training, outside, lags, drifting)
    mean, covariance = estimates["coefficient_mean"].ravel(), estimates["coefficient_covariance"]
    drift, dof = prior._inverse_wishart(len(mean))
    coefficients = _walk("coefficient", mean, covariance, prior, drift, dof)
    diagonal = prior.drift_form != "full"
    if diagonal:  # variances given the other coefficients, which collinear lags do not inflate
        scale = np.diag(1 / np.linalg.inv(coefficients.scale).diagonal())
        coefficients = coefficients._replace(scale=scale, root=np.sqrt(scale))
    problem = Problem(
        response=np.empty((0, 0)),
        regressors=np.empty((0, 0)),
        first=int(not drifting),
        coefficients=coefficients,
        stable=stable,
        outside=np.array(outside.iloc[max(len(training), lags) :], float, order="C"),
        skip=1 + outside.shape[1],
        drift_scale=float(prior.drift),
        drift_spread=prior._spread,
        diagonal=diagonal,
        shrinks=prior.drift_form == "shrinkage",
    )
    if drifting:
        return problem, _drifting(estimates, prior)
    variance = estimates["residual_variance"]
    return problem, ConstantPrior(
        np.sqrt(prior.contemporaneous_variance * variance[:, None] / variance),
        np.log(variance),
        prior.log_variance_variance,
        prior.volatility_shape,
        prior.volatility_scale,
    )


def _drifting(estimates: dict[str, Array], prior: TVPVARPrior) -> DriftingPrior:
    count, rows = len(estimates["residual_variance"]), []
    for row in range(1, count):
        at = entries(row)
        mean, spread = estimates["contemporaneous_mean"], estimates["contemporaneous_covariance"]
        drift = prior.contemporaneous_drift * (row + 1)
        rows.append(_walk("contemporaneous", mean[at], spread[at, at], prior, drift, row + 1))
    log_variance = walk_prior(
        np.log(estimates["residual_variance"]),
        prior.log_variance_variance * np.eye(count),
        2 * prior.volatility_scale * np.eye(count),
        2 * prior.volatility_shape + count - 1,
    )
    return DriftingPrior(tuple(rows), log_variance)


def entries(row: int) -> slice:
    """Where a row of B is among the entries below its diagonal."""
    return slice(row * (row - 1) // 2, row * (row + 1) // 2)


def _walk(
    name: str, mean: Array, covariance: Array, prior: TVPVARPrior, drift: float, dof: float
) -> WalkPrior:
    refusal = InputError(
        f"The prior's {name}_covariance must be symmetric and positive definite. If it comes "
        "from the training sample, that sample is nearly singular: lengthen it with training=."
    )
    try:
        walk = walk_prior(mean, prior.coefficient_inflation * covariance, drift * covariance, dof)
    except np.linalg.LinAlgError:
        raise refusal from None
    sd = np.sqrt(np.diag(covariance))
    if np.any(np.abs(covariance - covariance.T) > 1e-8 * np.outer(sd, sd)):
        raise refusal
    return walk


def relative_drifts(problem: Problem, posterior: xr.Dataset) -> Array:
    """The draws of Q, (chain, draw, k, k), each over its gamma^2's ratio to the prior median."""
    drift = posterior["drift_covariance"]
    if problem.drift_spread:
        drift = drift * (problem.drift_scale / posterior["drift_scale"])
    return drift.values
