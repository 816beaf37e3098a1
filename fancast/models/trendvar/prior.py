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
    its one-step errors with the largest pulled in; a *local noise*, the same around each date; and
    a *smoothness* s, from 0 for a growth rate to 1 for a series whose changes add up like a random
    walk's. A "median" below is that of a log-normal.

    Parameters
    ----------
    tightness, cross_tightness : float
        Medians. A noisy series' own first lag has an sd of tightness. Another's has cross_tightness
        times the ratio of the two noises, times sqrt(1 - r^2) for that other's autocorrelation r.
    smooth_tightness, smooth_cross_tightness : float
        What multiplies those two in the equation of a series with s = 1. Between, it is linear.
    tightness_spread : float
        The sd of the log of each.
    decay : float
        At lag l those sds are divided by l to this power; for own lags, to 2 - 1.4 s times it.
    own_lag : float or dict, optional
        The mean of a series' own first lag, with 0 for every other lag.
    noisy_lag, momentum : float
        Without `own_lag`, the means of its own lags add up to noisy_lag (1 - s) + 0.9 s. That of
        the second is -momentum s, so that a smooth series tends to go on as it has been going.
    regressor : float
        The sd of the effect of a season, or of a typical change in an exogenous column, in sample
        standard deviations of the series; with a common volatility, of the one that has most noises
        in its standard deviation.
    drift : float or dict
        The median sd of a year's change in a trend, in swings, for a noisy series whose level moves
        at its usual pace. It is multiplied by 1 + 2 s^2, by the pace around each date to the
        power 1 - s, and by the local noise over the noise to the power s.
    drift_spread : float
        The sd of its log.
    level : float
        The sd of a trend's first value, in swings, about the median of the first five years.
    volatility_window : float or None
        The years, either side, in which a date's weight in the local noise falls by 63%. With None
        the local noise is the noise, and volatility has no lower bound where a series stands still.
    volatility : float
        The median sd of a log variance about the level that the local noise sets.
    memory : float
        The median number of years in which its distance from that level falls by 63%.
    volatility_spread : float
        The sd of the log of each of those two.
    skew : float
        The sd of a noisy series' skew: how far its errors' mean moves for each unit that their sd
        rises. It is multiplied by 1 - 0.9 s. With 0, errors are symmetric.
    risk : float
        The sd of the rise in a log variance when the model's `risk` column is one sd higher.
    covariance_weight : float, optional
        How many dates the prior mean of Sigma, which has no correlations, is worth. By default, as
        many as there are series.
    outlier_rate : float
        How many outliers a series is expected to have in a year. With 0 it has none; nor has a
        series with a floor.
    outlier_size : float
        An outlier's sd is exponential with this mean, in local noises.
    smallest_outlier : float
        A persistent series can have an outlier only at a date when it moves by this many noises,
        or local noises if those are larger. Lesser moves, such as a cut in rates, are shocks.
    common_outliers : float or None
        An outlier in one series implies one in a series that is not yet published. Their
        correlation is this times that of their annual changes. With None, such values have none,
        and nor does a jump in one series make an outlier in a published one any likelier.
    aftershocks : float
        In a forecast, an outlier at the last date is followed by others. The sd of the next
        quarter's is this times its size, and halves with each quarter after.
    bias, noise : float
        The sd of a survey's bias, and the median sd of its errors, in swings.
    """

    tightness: float = 0.15
    cross_tightness: float = 0.035
    tightness_spread: float = 0.3
    decay: float = 1.5
    own_lag: float | Mapping[str, float] | None = None
    regressor: float = 2.0
    drift: float | Mapping[str, float] = 0.075
    drift_spread: float = 0.2
    level: float = 2.0
    volatility: float = 0.9
    memory: float = 1.0
    volatility_spread: float = 0.15
    covariance_weight: float | None = None
    outlier_rate: float = 0.01
    outlier_size: float = 10.0
    bias: float = 0.15
    noise: float = 0.1
    smooth_tightness: float = 1.5
    smooth_cross_tightness: float = 4.0
    noisy_lag: float = 0.2
    momentum: float = 0.45
    volatility_window: float | None = 7.0
    skew: float = 0.4
    smallest_outlier: float = 10.0
    risk: float = 0.3
    common_outliers: float | None = 0.9
    aftershocks: float = 0.4

    def __post_init__(self) -> None:
        scales = ("tightness", "cross_tightness", "regressor", "level", "bias", "noise")
        spreads = ("tightness_spread", "drift_spread", "volatility_spread")
        scale = between("1e-4", "1e4", require_positive)
        self._check(
            **dict.fromkeys((*scales, "outlier_size"), scale),
            **dict.fromkeys(("smooth_tightness", "smooth_cross_tightness"), scale),
            noisy_lag=between("-0.9", "0.9"),
            momentum=between("0", "0.9"),
            volatility_window=optional(between("1", "100")),
            skew=between("0", "5"),
            risk=between("0.001", "2"),
            aftershocks=between("0", "2"),
            smallest_outlier=between("0", "1e4"),
            common_outliers=optional(between("0", "0.99")),
            **dict.fromkeys(spreads, between("0.001", "2")),
            decay=between("0", "10"),
            own_lag=optional(number_or_by_name),
            drift=lambda name, value: number_or_by_name(name, value, scale),
            volatility=between("0.001", "5"),
            memory=between("0.1", "100"),
            covariance_weight=optional(scale),
            outlier_rate=between("0", "0.9"),
        )
