"""The data and the prior as arrays, which the graph and the sampler share.

There are n series, p lags, T dates after the lags, and k = n p + m regressors. Each series is
measured from its centre, in units of its noise: see `scales`. Arrays have a row for each series.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.sparse import csr_array, eye_array
from scipy.special import ndtri

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.traits import standing_still
from fancast.inference.numerics.stability import is_stable
from fancast.inference.states.constrained import Basis, make_basis
from fancast.models.components.gaps import Gaps
from fancast.models.components.quarterly import QuarterlyGaps
from fancast.models.trendvar.prior import TrendVARPrior
from fancast.models.trendvar.risk import Risk
from fancast.models.trendvar.scales import Scales, measure

OWN, CROSS, OUTSIDE = range(3)
#: A series whose first autocorrelation is lower counts as a growth rate: its outliers rebound.
GROWTH_RATE = 0.6
#: With more series than this, they share a volatility by default, and only `plain_jumps` can be
#: outliers: among so many correlated series, doubtful ones make modes that chains seldom leave.
MANY = 30
_PLAIN_JUMP = 8.0  #: noises from the median of the five values around it
#: By dates in a year. A small outlier that faded more slowly would vie with the trend.
_LARGEST_CARRY = {1: 0.5, 4: 0.7, 12: 0.9}
_LIKELIEST = 0.5  #: the prior chance of an outlier, however many other series jump
_NOISE_SPREAD = 0.7
_MOST_PERSISTENT = 0.995
_SMOOTH_OWN_LAG = 0.9  #: the sum of the means of a smooth series' own lags
_SMOOTH_DRIFT = 2.0  #: what a smoothness of 1 adds to the multiple of its trend's drift
_SMOOTH_FLATTENING = 1.4  #: what it takes from the multiple of its own lags' decay, which is 2
_SMOOTH_SYMMETRY = 0.9  #: and the share that it takes from the sd of its skew
#: The most that a noisy series' swing counts, times its pace, in the local noises of a year's sum.
#: A hyperinflation that is long past would otherwise keep its trend adrift.
_WIDEST_SWING = 2.5
#: In outlier sizes. With an unbounded exponential sd, a series in logs would have no mean.
_LARGEST_UNSEEN = 1.5


class CoefficientPrior(NamedTuple):
    """Independent normals, cut to where the VAR is stable."""

    mean: Array  #: (n, k)
    sd: Array  #: (n, k); for lags, before it is multiplied by a tightness
    kinds: NDArray[np.int64]  #: (n, k): `OWN`, `CROSS` or `OUTSIDE`
    tightness: Array  #: (2, 2): the mean and sd of the log of each kind of lag's

    def sd_given(self, tightness: Array) -> Array:
        """(n, k)."""
        return self.sd * np.array([*tightness, 1.0])[self.kinds]


class CovariancePrior(NamedTuple):
    """Sigma is inverse-Wishart, with `scale` times the identity as its scale matrix."""

    dof: float
    scale: float
    ar1: Array  #: (2, 2): the mean and sd of the logs of a log variance's memory and sd


class ErrorPrior(NamedTuple):
    """See `sampler.skew`."""

    level: Array  #: (n, T), or (1, T) if it is common: that to which a log variance reverts
    usual: Array  #: likewise: the mean of exp(log variance / 2), at the prior's median volatility
    rounding: Array  #: (n, T)
    skew_sd: Array  #: (n,)


class TrendPrior(NamedTuple):
    """The trends are `loadings` times n random walks. An anchor reads one trend with an error."""

    loadings: Array  #: (n, n)
    start: Array  #: (n, 2): the mean and sd of a walk's first value
    step: Array  #: (n, 2): the mean and sd of the log of its steps' sd
    pace: Array  #: (n, p + T): what multiplies that sd in the step to each row; 1 at the last
    anchored: NDArray[np.int64]  #: (anchor,): the series that each reads
    readings: Array  #: (anchor, p + T), with NaN where there is none
    bias_sd: Array  #: (anchor,); 0 for an interval
    noise: Array  #: (anchor, 2): the mean and sd of the log of its errors' sd; sd 0 for an interval


class OutlierPrior(NamedTuple):
    """See `sampler.outliers`."""

    cut: Array  #: (n, T): minus the log of the chance of an outlier
    future_cut: float  #: the same at an ordinary date
    #: (n, T): the mean sd of one. It is 0 at a missing value, and for a series with a floor. A
    #: quarterly series can have one in each published quarter, at its pivot.
    size: Array
    future_size: Array  #: (n,)
    future_limit: Array  #: (n,): the largest sd of one that has not been seen
    carry_limit: Array  #: (n,): the carry is this times a beta(2, 2)
    common: float  #: see `trendvar.edge`; NaN if the ragged edge has no outliers
    aftershocks: float  #: see `simulation.aftershock_variance`


class Regressors(NamedTuple):
    """The seasonal and exogenous regressors."""

    seasons: int  #: in a year; 1 for no seasonal terms
    exog: list[str]
    centre: Array  #: of the exogenous columns
    size: Array  #: (m,)

    @property
    def names(self) -> list[str]:
        """The regressors' labels."""
        return [*(f"season{season}" for season in range(1, self.seasons)), *self.exog]

    def centred(self, data: pd.DataFrame) -> Array:
        """Their values in the user's units, (date, m), from a frame with the exogenous columns."""
        season = np.asarray(data.index.quarter if self.seasons == 4 else data.index.month)[:, None]
        seasons = (season == np.arange(1, self.seasons)) - 1 / self.seasons
        return np.hstack([seasons, data[self.exog].to_numpy(dtype=float) - self.centre])


class Problem(NamedTuple):
    """Everything that the posterior depends on."""

    values: Array  #: (n, p + T), with starting values in the gaps; a chain has its own copy
    upper: Array  #: (n, p + T): infinite at a missing value, the floor at a censored one, or NaN
    outside: Array  #: (m, T)
    lags: int
    common: bool  #: whether the series share one log variance
    coefficients: CoefficientPrior
    covariance: CovariancePrior
    errors: ErrorPrior
    trends: TrendPrior
    outliers: OutlierPrior
    scales: Scales
    regressors: Regressors
    #: For each quarterly series, by position, the moves of its months that keep what is published.
    months: Mapping[int, Basis]
    sums: Mapping[int, csr_array]  #: and the sums of its months that are known
    #: The moves of the missing values of each other series that has any, and can have outliers.
    holes: Mapping[int, Basis]
    risk: Risk | None = None

    @property
    def has_outliers(self) -> bool:
        """Whether the prior allows any."""
        return self.outliers.future_cut < np.inf

    @property
    def has_edge_outliers(self) -> bool:
        """Whether values that are not yet published can have them too."""
        return self.has_outliers and not np.isnan(self.outliers.common)

    @property
    def has_skew(self) -> bool:
        """Whether the prior allows any."""
        return bool(self.errors.skew_sd.any())

    @property
    def has_unknowns(self) -> bool:
        """Whether any value is missing or censored, the `months` aside."""
        return not np.isnan(self.upper).all()

    @property
    def surveys(self) -> NDArray[np.bool_]:
        """Which anchors are surveys, with a bias and a noise to estimate."""
        return self.trends.bias_sd > 0

    @property
    def coefficient_units(self) -> Array:
        """What turns the coefficients into the user's, (n, k)."""
        noise = self.scales.noise
        return noise[:, None] / np.concatenate([np.tile(noise, self.lags), self.regressors.size])

    @property
    def bases(self) -> dict[int, Basis]:
        """For each series that has them, the values that its outliers' moves integrate out."""
        return {**self.holes, **self.months}

    def admits(self, coefficients: Array) -> bool:
        """Whether the VAR with these coefficients, (n, k), is stable, as the prior requires."""
        return is_stable(coefficients[:, : len(coefficients) * self.lags])

    def plain_jumps(self) -> Array:
        """How far each value is from those around it, (n, T), if that is very far; or else 0."""
        jumps = np.zeros(self.values.shape)
        # A ragged edge starts as copies of the last value, which would hide a jump there.
        for jump, values, seen in zip(jumps, self.values, self.upper != np.inf, strict=True):
            usual = median_filter(values[seen], 5, mode="mirror")
            usual[-2:-1] = np.median(values[seen][-5:])  # its mirror image would count it twice
            jump[seen] = values[seen] - usual
        return np.where(np.abs(jumps) > _PLAIN_JUMP, jumps, 0.0)[:, self.lags :]

    def likely_outliers(self) -> Array:
        """The `plain_jumps` that can be outliers, and as large steps where an outlier can last."""
        plain, steps = self.plain_jumps(), np.diff(self.values)[:, self.lags - 1 :]
        lasting = (self.outliers.carry_limit[:, None] == 1) & (abs(steps) > _PLAIN_JUMP)
        lasting[:, 1:] &= plain[:, :-1] == 0  # or else it is that jump's end
        jumps = np.where(lasting & (plain == 0), steps, plain)
        return jumps * (self.outliers.size > 0) * self.has_outliers

    def on(self, gaps: Gaps) -> "Problem":
        """This problem with other data, and the same prior."""
        upper, (centre, noise) = np.full(gaps.start.shape, np.nan), self.units
        upper[gaps.at] = gaps.upper
        upper[:, list(gaps.weights)] = np.nan
        values, upper = (((part - centre) / noise).T.copy() for part in (gaps.start, upper))
        rows, holes = eye_array(values.shape[1], format="csc"), {}
        for i in np.flatnonzero(np.isinf(upper).any(axis=1) & (self.outliers.future_size > 0)):
            missing = np.flatnonzero(np.isinf(upper[i]))
            holes[int(i)] = make_basis(rows[:, missing], missing, self.lags)
        return self._replace(values=values, upper=upper, holes=holes)

    @property
    def units(self) -> tuple[Array, Array]:
        """The origin and the unit of each series."""
        return self.scales.centre, self.scales.noise


def _by_name(setting: Any, variables: Sequence[str], default: Any) -> Array:
    """A setting that may be None, one number, or numbers for some of the variables."""
    values = np.array(np.broadcast_to(default, len(variables)), float)
    if isinstance(setting, Mapping):
        values[[variables.index(name) for name in setting]] = list(setting.values())
    elif setting is not None:
        values[:] = setting
    return values


def _coefficient_prior(
    prior: TrendVARPrior,
    variables: list[str],
    scales: Scales,
    lags: int,
    outside: int,
    common: bool,
) -> CoefficientPrior:
    count, smoothness = len(variables), scales.smoothness
    total = prior.noisy_lag * (1 - smoothness) + _SMOOTH_OWN_LAG * smoothness
    own = _by_name(prior.own_lag, variables, np.nan)
    momentum = prior.momentum * smoothness * np.isnan(own) * (lags > 1)
    own = np.where(np.isnan(own), total + momentum, own)
    kinds = np.full((count, count * lags + outside), OUTSIDE)
    kinds[:, : count * lags] = np.tile(np.where(np.eye(count), OWN, CROSS), lags)
    # A persistent regressor strays many noises from its trend, and so would move others as far.
    cross = np.sqrt(1 - np.minimum(scales.persistence, _MOST_PERSISTENT) ** 2)
    cross = np.outer(1 + (prior.smooth_cross_tightness - 1) * smoothness * (not common), cross)
    first = np.where(np.eye(count), 1 + (prior.smooth_tightness - 1) * smoothness, cross)
    spread = scales.spread / scales.noise
    # Equations that share a decomposition must share this prior.
    spread = np.full(count, spread.max()) if common else spread
    others = np.outer(prior.regressor * spread, np.ones(outside))
    decay = prior.decay * (1 + np.eye(count) * (1 - _SMOOTH_FLATTENING * scales.smoothness))
    sd = np.hstack([*(first / lag**decay for lag in range(1, lags + 1)), others])
    medians = np.log([prior.tightness, prior.cross_tightness])
    tightness = np.column_stack([medians, np.full(2, prior.tightness_spread)])
    mean = np.eye(*kinds.shape) * own[:, None] - np.eye(*kinds.shape, count) * momentum[:, None]
    return CoefficientPrior(mean, sd, kinds, tightness)


def _error_prior(
    prior: TrendVARPrior, known: pd.DataFrame, scales: Scales, lags: int, common: bool
) -> ErrorPrior:
    """Where a series stands still, it counts as rounded to the size of its usual step."""
    level = 2 * np.log(scales.local[:, lags:])
    if common:
        level = level.mean(axis=0, keepdims=True)
    steps = known.diff().abs() / scales.noise
    still = known.apply(standing_still) & (prior.volatility_window is not None)
    rounding = still * steps[steps > 0].median().fillna(0) ** 2 / 12
    return ErrorPrior(
        level,
        np.exp(level / 2 + prior.volatility**2 / 8),
        rounding.iloc[lags:].to_numpy(float).T.copy(),
        prior.skew * (1 - _SMOOTH_SYMMETRY * scales.smoothness),
    )


def _outlier_prior(
    prior: TrendVARPrior,
    data: pd.DataFrame,
    gaps: Gaps,
    scales: Scales,
    floored: Collection[str],
    lags: int,
) -> OutlierPrior:
    per_year, persistent = periods_per_year(data.index), scales.persistence >= GROWTH_RATE
    cut = -np.log(prior.outlier_rate / per_year) if prior.outlier_rate else np.inf
    largest_carry = _LARGEST_CARRY[per_year]
    if prior.smallest_outlier:  # no trend can vie with such a jump, so it may last
        largest_carry = 1.0
        persistent = persistent | (data.min() > 0).to_numpy()  # a rebound would take it below zero
    carry = np.where(persistent, largest_carry, -1.0)
    size = prior.outlier_size * scales.local * ~data.columns.isin(floored)[:, None]
    moves = (data - data.ffill().shift()).abs().to_numpy().T / scales.noise[:, None]
    lesser = moves < prior.smallest_outlier * np.maximum(scales.local, 1)
    possible = data.notna().to_numpy().T & ~(lesser & persistent[:, None])
    if isinstance(gaps, QuarterlyGaps):
        for i in gaps.weights:
            possible[i] = gaps.pivots[:, i]
    by_date = np.ascontiguousarray((size * possible)[:, lags:])
    common = np.nan if prior.common_outliers is None else float(prior.common_outliers)
    limit = np.full(len(size), np.inf)
    if prior.volatility_window is not None:
        limit = _LARGEST_UNSEEN * prior.outlier_size * np.minimum(scales.local[:, -1], 1)
    future = size[:, -1].copy()
    cuts, aftershocks = np.full(by_date.shape, cut), float(prior.aftershocks)
    return OutlierPrior(cuts, float(cut), by_date, future, limit, carry, common, aftershocks)


def _share_outliers(problem: Problem) -> None:
    """Outliers come together. A series' chance of one is the share of the others that jump then."""
    jumping = problem.likely_outliers() != 0
    share = (jumping.sum(axis=0) - jumping) / max(len(jumping) - 1, 1)
    for i in problem.months:  # which has one date in each quarter for an outlier
        share[i] = maximum_filter1d(share[i], 3)
    cut, some = problem.outliers.cut, share > 0
    cut[some] = np.minimum(cut[some], -np.log(np.minimum(share[some], _LIKELIEST)))


def _trend_prior(
    prior: TrendVARPrior,
    data: pd.DataFrame,
    variables: list[str],
    scales: Scales,
    anchors: Mapping[str, Any],
    shared: Mapping[str, Sequence[str]],
) -> TrendPrior:
    (count, rows), noise = (len(variables), len(data)), scales.noise
    loadings, swing = np.eye(count), scales.swing / noise
    for name, sources in shared.items():
        i, others = variables.index(name), [variables.index(source) for source in sources]
        loadings[i, others] = noise[others] / noise[i]
    first = np.linalg.solve(loadings, (scales.first - scales.centre) / noise)
    drift = _by_name(prior.drift, variables, TrendVARPrior.drift) * swing
    pace, smoothness = scales.pace, scales.smoothness[:, None]
    if prior.volatility_window is not None:
        widest = _WIDEST_SWING * np.sqrt(periods_per_year(data.index)) * scales.local
        pace = np.minimum(pace, widest / swing[:, None])
    pace = pace ** (1 - smoothness) * scales.local**smoothness
    drift *= (1 + _SMOOTH_DRIFT * scales.smoothness**2) * pace[:, -1]
    drift /= np.sqrt(periods_per_year(data.index) * np.where(loadings.sum(axis=1) > 1, 2, 1))
    anchored = np.array([at for at, name in enumerate(variables) if name in anchors], np.int64)
    readings = np.full((len(anchored), rows), np.nan)
    bias_sd, errors = np.zeros(len(anchored)), np.zeros((len(anchored), 2))
    for at, i in enumerate(anchored):
        if isinstance(anchor := anchors[variables[i]], str):
            readings[at], bias_sd[at] = data[anchor], prior.bias * swing[i]
            errors[at] = np.log(prior.noise * swing[i]), _NOISE_SPREAD
        else:
            readings[at, -1] = np.mean(anchor)
            errors[at, 0] = np.log(np.ptp(anchor) / (2 * ndtri(0.975) * noise[i]))
    return TrendPrior(
        loadings,
        np.column_stack([first, prior.level * swing]),
        np.column_stack([np.log(drift), np.full(count, prior.drift_spread)]),
        pace / pace[:, -1:],
        anchored,
        (readings - scales.centre[anchored, None]) / noise[anchored, None],
        bias_sd,
        errors,
    )


def make_problem(
    data: pd.DataFrame,
    gaps: Gaps,
    lags: int,
    common: bool,
    seasonal: bool,
    exog: Sequence[str],
    anchors: Mapping[str, Any],
    shared: Mapping[str, Sequence[str]],
    floored: Collection[str],
    prior: TrendVARPrior,
) -> Problem:
    """Standardise checked data. `gaps` covers all their rows, and the modelled columns."""
    variables, per_year = list(gaps.known.columns), periods_per_year(data.index)
    seasons, columns = per_year if seasonal else 1, data[list(exog)].to_numpy()
    sizes = np.concatenate([np.ones(seasons - 1), columns.std(axis=0)])
    regressors = Regressors(seasons, list(exog), columns.mean(axis=0), sizes)
    outside = regressors.centred(data) / sizes
    scales = measure(data[variables], gaps, outside, per_year, prior.volatility_window)
    count = len(variables)
    weight = float(count) if prior.covariance_weight is None else prior.covariance_weight
    medians = np.log([prior.memory * per_year, prior.volatility])
    ar1 = np.column_stack([medians, np.full(2, prior.volatility_spread)])
    months, sums = {}, {}
    if isinstance(gaps, QuarterlyGaps):
        for i in gaps.weights:
            months[i], sums[i] = gaps.basis(i), gaps.sums(i)
    problem = Problem(
        values=np.empty((0, 0)),
        upper=np.empty((0, 0)),
        outside=outside[lags:].T.copy(),
        lags=lags,
        common=common and count > 1,
        coefficients=_coefficient_prior(prior, variables, scales, lags, len(sizes), common),
        covariance=CovariancePrior(count + 1 + weight, weight, ar1),
        errors=_error_prior(prior, gaps.known, scales, lags, common),
        trends=_trend_prior(prior, data, variables, scales, anchors, shared),
        outliers=_outlier_prior(prior, data[variables], gaps, scales, floored, lags),
        scales=scales,
        regressors=regressors,
        months=months,
        sums=sums,
        holes={},
    ).on(gaps)
    if count > MANY:
        problem.outliers.size[:] *= problem.plain_jumps() != 0
    if problem.has_edge_outliers:
        _share_outliers(problem)
    return problem
