"""The data and the prior as arrays, in standard units.

Each variable is in units of the root of its psi, and keeps its origin, on which the prior depends.
The dummy observations all agree with the Minnesota prior's mean. So they leave that mean and the
inverse-Wishart's scale as they were, and add only to the precision and the degrees of freedom.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.lags import lag_matrix
from fancast.models.components.autoregressions import own_lag_mean, residual_scales
from fancast.models.components.gaps import Gaps
from fancast.models.conjugate.hyperprior import Hyperprior, Values
from fancast.models.conjugate.pandemic import FREE_DATES, multiples
from fancast.models.conjugate.prior import MOST_COUNTED, PERSISTENT, SHRINKAGES, ConjugateVARPrior

TIGHTNESS, SUMS, UNIT_ROOT = SHRINKAGES


class Problem(NamedTuple):
    """For n variables, p lags, T dates and k regressors: the constant, the lags, and any others."""

    series: Array  #: (p + T, n), with starting values in the gaps; a chain has its own copy
    cells: NDArray[np.int64]  #: (gap, 2): the row and column of each missing value
    exogenous: Array  #: (T, m)
    weights: Array  #: (T,): what ``outliers=`` multiplies each date's errors by
    elapsed: Array  #: (T,): dates since the pandemic began, below 0 before it
    lags: int
    hyperprior: Hyperprior
    mean: Array  #: (n, k): of the coefficients
    sd: Array  #: (k,): for lags, before it is multiplied by the tightness
    lagged: NDArray[np.bool_]  #: (k,)
    sums: Array  #: (n, k): the regressors of the sum-of-coefficients observations, times `sd`
    sum_variances: Array  #: (n,): the squared length of each of those
    unit_root: Array  #: (k,): the same for the single-unit-root observation
    dummies: tuple[str, ...]  #: the hyperparameter that is each such observation's error sd
    dof: int  #: of the prior of Sigma, after the dummy observations
    scale: Array  #: (n,): the root of psi
    sizes: Array  #: (k,): the regressors' units

    @property
    def dates(self) -> int:
        """T, less the dates of weight 0."""
        return int(np.count_nonzero(self.weights))


def make_problem(
    data: pd.DataFrame,
    exog: Sequence[str],
    lags: int,
    prior: ConjugateVARPrior,
    weights: Array,
    elapsed: Array,
) -> Problem:
    """Standardise checked data. `weights` and `elapsed` have an entry for every row."""
    endogenous, outside = data.drop(columns=list(exog)), data[list(exog)].to_numpy()
    gaps, count = Gaps(endogenous), endogenous.shape[1]

    def chosen(given: Mapping[str, float] | None, usual: Array) -> Array:
        return np.array([(given or {}).get(*pair) for pair in zip(endogenous, usual, strict=True)])

    # As in Lenza and Primiceri (2022): an AR(1) on the likelihood's dates before the pandemic.
    calm = weights * (elapsed < 0)
    usual = residual_scales(endogenous.iloc[lags:], outside[lags:], 1, calm[lags:])
    scale = np.sqrt(chosen(prior.residual_variance, usual**2))
    initial = chosen(prior.initial_mean, gaps.start[:lags].mean(axis=0)) / scale
    sizes = np.concatenate([[1.0], np.tile(scale, lags), outside.std(axis=0)])
    outside = outside / outside.std(axis=0)
    lagged = np.isin(np.arange(len(sizes)), 1 + np.arange(count * lags))
    sd = np.sqrt(np.where(np.arange(len(sizes)), prior.exog_variance, prior.constant_variance))
    sd[lagged] = np.repeat(np.arange(1, lags + 1) ** -prior.decay, count)
    own = np.array([own_lag_mean(prior.own_lag, data[name], PERSISTENT) for name in endogenous])
    mean, sums = np.zeros((2, count, len(sizes)))
    mean[:, 0], mean[:, 1 : 1 + count] = (1 - own) * initial, np.diag(own)
    sums[:, lagged] = np.tile(np.diag(initial), lags) * sd[lagged]
    dummies = [name for name in [SUMS] * count + [UNIT_ROOT] if getattr(prior, name)]
    counted = count <= MOST_COUNTED if prior.dummies_count is None else prior.dummies_count
    return Problem(
        series=gaps.start / scale,
        cells=gaps.cells,
        exogenous=outside[lags:],
        weights=weights[lags:],
        elapsed=elapsed[lags:],
        lags=lags,
        hyperprior=Hyperprior(prior, min(FREE_DATES, int(np.sum(elapsed >= 0)))),
        mean=mean,
        sd=sd,
        lagged=lagged,
        sums=sums,
        sum_variances=np.vecdot(sums, sums),
        unit_root=sd * np.concatenate([[1.0], np.tile(initial, lags), outside[:lags].mean(axis=0)]),
        dummies=tuple(dummies),
        dof=count + 2 + counted * len(dummies),
        scale=scale,
        sizes=sizes,
    )


def regression(problem: Problem, series: Array) -> tuple[Array, Array]:
    """Y less its prior mean, (T, n), and X, (T, k), for some completed data."""
    response, design = lag_matrix(series, problem.lags)
    first = slice(1 + len(problem.scale))
    expected = design[:, first] @ problem.mean[:, first].T
    return response - expected, np.hstack([design, problem.exogenous])


def error_weights(problem: Problem, values: Values) -> Array:
    """What multiplies each date's errors to give them the covariance Sigma, (T,)."""
    free = problem.hyperprior.scales
    return problem.weights / multiples(values, free, problem.elapsed) if free else problem.weights


def dummy_variances(problem: Problem, values: Values) -> dict[str, Any]:
    """The variance, over Sigma, of each dummy observation given those before it.

    The sums of coefficients are independent, and together make up the single unit root's lags.
    """
    variances, lags = {}, values[TIGHTNESS] ** 2 * problem.sum_variances
    if SUMS in values:
        variances[SUMS] = values[SUMS] ** 2 + lags
        lags = lags * values[SUMS] ** 2 / variances[SUMS]
    if UNIT_ROOT in values:
        others = problem.unit_root[~problem.lagged]
        variances[UNIT_ROOT] = values[UNIT_ROOT] ** 2 + others @ others + lags.sum()
    return variances


class PriorRoot:
    """A square root of the covariance, over Sigma, of one equation's coefficients.

    Conditioning standard normals z on an observation v'z, whose error has the sd s and whose own sd
    is r, multiplies them by I - v v' / (r (r + s)) (Potter's form of the Kalman update). The values
    may be a graph's variables.
    """

    def __init__(self, problem: Problem, values: Values) -> None:
        stretch = problem.lagged * values[TIGHTNESS] + ~problem.lagged
        variances, self.sd = dummy_variances(problem, values), stretch * problem.sd
        self.steps: list[tuple[Any, Any, Any]] = []  #: orthogonal rows v, and their r and s
        for name, rows in ((SUMS, problem.sums), (UNIT_ROOT, problem.unit_root[None])):
            if name in values:
                self.steps.append(
                    (self._shrunk(stretch * rows), variances[name] ** 0.5, values[name])
                )

    def _shrunk(self, noise: Any) -> Any:
        for rows, total, error in reversed(self.steps):
            noise = noise - (noise @ rows.T / (total * (total + error))) @ rows
        return noise

    def coloured(self, noise: Any) -> Any:
        """Map rows of k standard normals to coefficients less their mean."""
        return self._shrunk(noise) * self.sd

    def log_volume(self) -> float:
        """The log determinant of `coloured`."""
        shrinks = sum(np.log(error / total).sum() for _, total, error in self.steps)
        return float(np.log(self.sd).sum() + shrinks)

    def whitened(self, deviations: Array) -> Array:
        """The inverse of `coloured`."""
        noise = deviations / self.sd
        for rows, total, error in self.steps:
            noise = noise + (noise @ rows.T / (error * (total + error))) @ rows
        return noise
