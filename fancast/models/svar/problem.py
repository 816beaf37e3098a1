"""The data and the prior as arrays, in standard units.

Each variable is measured from its sample mean, in units of its autoregressive residuals. That
makes the prior simple, keeps the algebra well conditioned, and frees the results from a column's
units and origin.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from fancast.compiling.kernels import Array
from fancast.models.components.autoregressions import own_lag_mean, residual_scales, sample_moments
from fancast.models.components.gaps import Gaps
from fancast.models.contract.fields import Intervals
from fancast.models.svar.identification import Pattern
from fancast.models.svar.prior import PERSISTENT, StructuralVARPrior
from fancast.models.svar.sampler.jumps import Peaks, no_peaks


class Problem(NamedTuple):
    """What the kernels need: n variables, p lags, T dates and k regressors.

    The regressors are the constant (absent in the mean-adjusted form), the lags, and the
    exogenous columns.
    """

    series: Array  #: (p + T, n), with starting values in the gaps; a chain has its own copy
    cells: NDArray[np.int64]  #: (gap, 2): the row and column of each missing value
    weights: Array | None  #: (T, 1): what multiplies each date's errors; None if all are 1
    dates: int  #: T, less the dates of weight 0
    exogenous: Array  #: (T, m)
    levels: Array  #: (p + T, q): 1 and the regime columns; q = 0 without a steady state
    lags: int
    coefficient_mean: Array  #: (n, k)
    coefficient_sd: Array  #: (n, k); for lags, before it is multiplied by the tightness
    lagged: NDArray[np.bool_]  #: (k,)
    tightness: float
    tightness_spread: float  #: 0 holds the tightness fixed
    level_mean: Array  #: (q, n)
    level_sd: Array  #: (q, n)
    structural: bool
    free: NDArray[np.bool_]  #: (n, n)
    simultaneous: NDArray[np.bool_]  #: (n,)
    reference: Array  #: (n, n): the G0 that signs are chosen to agree with; `with_peaks` sets it
    peaks: Peaks
    contemporaneous_sd: float
    covariance_dof: float  #: of an inverse-Wishart with scale I; 0 for Jeffreys' prior
    stable: bool  #: whether the prior rules out explosive lags


class Units(NamedTuple):
    """The way back to the user's units."""

    centre: Array  #: (n,)
    scale: Array  #: (n,)
    regressors: Array  #: (k, k): standard regressors are this times the user's
    offset: Array  #: (n, k): the user's coefficients when the standard ones are 0
    level_offset: Array  #: (q, n): likewise for the steady state and its shifts


def minnesota_sd(prior: StructuralVARPrior, foreign: NDArray[np.bool_], lags: int) -> Array:
    """The lag coefficients' standard deviations, (n, n p), for a tightness of 1."""
    first = np.where(np.eye(len(foreign), dtype=bool), 1.0, prior.cross)
    first[np.ix_(foreign, ~foreign)] *= prior.exogeneity
    return np.hstack([first / lag**prior.decay for lag in range(1, lags + 1)])


def _level_prior(
    intervals: Sequence[Intervals],
    variables: Sequence[str],
    centre: Array,
    width: Array,
    levels: Array,
) -> tuple[Array, Array]:
    """The mean and standard deviation of the steady state and each shift, in the user's units."""
    mean = np.zeros((len(intervals), len(variables)))
    mean[:1], sd = centre, width / np.abs(levels).max(axis=0)[:, None]
    for row, given in enumerate(intervals):
        for name, (low, high) in given.items():
            at = row, variables.index(name)
            mean[at], sd[at] = (low + high) / 2, (high - low) / (2 * ndtri(0.975))
    return mean, sd


def make_problem(
    data: pd.DataFrame,
    variables: Sequence[str],
    lags: int,
    pattern: Pattern | None,
    foreign: Sequence[str],
    exog: Sequence[str],
    steady_state: Intervals | None,
    shifts: Mapping[str, Intervals],
    prior: StructuralVARPrior,
    weights: Array,
    stable: bool,
) -> tuple[Problem, Units]:
    """Standardise checked data, with a weight for each row. The reduced form has no `pattern`."""
    endogenous, count = data[list(variables)], len(variables)
    gaps, (centre, deviation) = Gaps(endogenous), sample_moments(endogenous, weights)
    scale = residual_scales(endogenous, data[[*exog, *shifts]].to_numpy(), lags, weights)
    spread = (deviation / scale)[:, None]
    outside, constant = data[list(exog)].to_numpy(), int(steady_state is None)

    # Without a constant to absorb them, the exogenous columns keep their own origin.
    origins = np.concatenate([np.zeros(constant), np.tile(centre, lags), outside.mean(axis=0)])
    origins *= constant
    sizes = np.concatenate([np.ones(constant), np.tile(scale, lags), outside.std(axis=0)])
    regressors, offset = np.diag(1 / sizes), np.zeros((count, len(sizes)))
    regressors[:, 0] -= origins / sizes
    offset[:, 0] = constant * centre
    first_outside = constant + count * lags
    lagged = np.isin(np.arange(len(sizes)), np.arange(constant, first_outside))
    mean, sd = np.zeros_like(offset), np.tile(prior.deterministic * spread, len(sizes))
    own = [own_lag_mean(prior.own_lag, data[name], PERSISTENT) for name in variables]
    mean[:, constant : constant + count] = np.diag(own)
    sd[:, lagged] = minnesota_sd(prior, np.array([name in foreign for name in variables]), lags)

    intervals = [] if steady_state is None else [steady_state, *shifts.values()]
    levels = np.hstack([np.ones((len(data), 1 - constant)), data[list(shifts)].to_numpy()])
    level_mean, level_sd = _level_prior(
        intervals, variables, centre, prior.steady_state * deviation, levels
    )
    level_offset = np.zeros_like(level_mean)
    level_offset[:1] = centre

    exogenous = (outside[lags:] - origins[first_outside:]) / sizes[first_outside:]
    problem = Problem(
        series=(gaps.start - centre) / scale,
        cells=gaps.cells,
        weights=None if (weights[lags:] == 1).all() else weights[lags:, None],
        dates=int(np.count_nonzero(weights[lags:])),
        exogenous=np.array(exogenous, order="C"),
        levels=np.array(levels, order="C"),
        lags=lags,
        coefficient_mean=mean,
        coefficient_sd=sd,
        lagged=lagged,
        tightness=prior.tightness,
        tightness_spread=prior.tightness_spread if prior.estimate_tightness else 0.0,
        level_mean=(level_mean - level_offset) / scale,
        level_sd=level_sd / scale,
        structural=pattern is not None,
        free=np.tri(count, dtype=bool) if pattern is None else pattern.free,
        simultaneous=np.zeros(count, bool) if pattern is None else pattern.simultaneous(),
        reference=np.eye(count),
        peaks=no_peaks(count),
        contemporaneous_sd=prior.contemporaneous,
        covariance_dof=0.0 if prior.covariance == "jeffreys" else count + 2.0,
        stable=stable,
    )
    return problem, Units(centre, scale, regressors, offset, level_offset)
