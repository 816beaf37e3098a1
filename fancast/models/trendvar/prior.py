"""The trend VAR's prior."""

from collections.abc import Mapping
from dataclasses import dataclass

from fancast.errors import require_positive
from fancast.models.contract.fields import between, number_or_by_name, optional
from fancast.models.contract.specification import Specification


@dataclass(frozen=True)
class TrendVARPrior(Specification):
    """A prior that takes its scales from the data, so that it suits any units and frequency.

    Each series has a *swing*, the standard deviation of its three-year medians; a *noise*, that of
    its one-step errors with the largest pulled in; and a *smoothness* s, from 0 for a growth rate
    to 1 for a series whose changes add up like a random walk's. A "median" below is that of a
    log-normal.

    Parameters
    ----------
    tightness, cross_tightness : float
        Medians. A series' own first lag has an sd of tightness (1 + 4 s). Another's has
        cross_tightness times the ratio of the two noises, times sqrt(1 - r^2) for that other's
        first autocorrelation r.
    tightness_spread : float
        The sd of the log of each.
    decay : float
        At lag l those sds are divided by l to this power; for own lags, to 2 - 1.4 s times it.
    own_lag : float or dict, optional
        The mean of a series' own first lag, by default 0.9 s. Every other mean is 0.
    regressor : float
        The sd of the effect of a season, or of a typical change in an exogenous column, in sample
        standard deviations of the series; with a common volatility, of the one that has most noises
        in its standard deviation.
    drift : float or dict
        The median sd of a year's change in a trend, in swings, for a noisy series whose level moves
        at its usual pace. It is multiplied by 1 + 2 s^2, and by the pace around each date to the
        power 1 - s.
    drift_spread : float
        The sd of its log.
    level : float
        The sd of a trend's first value, in swings, about the median of the first five years.
    volatility : float
        The median sd of a log variance about its mean.
    memory : float
        The median number of years in which a log variance's distance from its mean falls by 63%.
    volatility_spread : float
        The sd of the log of each of those two.
    covariance_weight : float, optional
        How many dates the prior mean of Sigma, which has no correlations, is worth. By default, as
        many as there are series.
    outlier_rate : float
        How many outliers a series is expected to have in a year. With 0 it has none; nor has a
        series with a floor.
    outlier_size : float
        An outlier's sd is exponential with this mean, in noises.
    bias, noise : float
        The sd of a survey's bias, and the median sd of its errors, in swings.
    """

    tightness: float = 0.15
    cross_tightness: float = 0.035
    tightness_spread: float = 0.3
    decay: float = 2.0
    own_lag: float | Mapping[str, float] | None = None
    regressor: float = 2.0
    drift: float | Mapping[str, float] = 0.075
    drift_spread: float = 0.2
    level: float = 2.0
    volatility: float = 0.8
    memory: float = 3.5
    volatility_spread: float = 0.3
    covariance_weight: float | None = None
    outlier_rate: float = 0.03
    outlier_size: float = 6.0
    bias: float = 0.15
    noise: float = 0.1

    def __post_init__(self) -> None:
        scales = ("tightness", "cross_tightness", "regressor", "level", "bias", "noise")
        spreads = ("tightness_spread", "drift_spread", "volatility_spread")
        scale = between("1e-4", "1e4", require_positive)
        self._check(
            **dict.fromkeys((*scales, "outlier_size"), scale),
            **dict.fromkeys(spreads, between("0.001", "2")),
            decay=between("0", "10"),
            own_lag=optional(number_or_by_name),
            drift=lambda name, value: number_or_by_name(name, value, scale),
            volatility=between("0.001", "5"),
            memory=between("0.1", "100"),
            covariance_weight=optional(scale),
            outlier_rate=between("0", "0.9"),
        )
