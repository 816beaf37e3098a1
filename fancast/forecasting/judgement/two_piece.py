"""The two-piece normal distribution, in which central banks publish their fan charts."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from fancast.data.dates import as_periods, locate_steps, require_consecutive
from fancast.errors import InputError, require_choice
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression
from fancast.forecasting.judgement.views import Mean, Quantile, Skewness, Variance, View
from fancast.forecasting.weighted import BANDS, as_probabilities

_ROOT = np.sqrt(2 / np.pi)
#: The skewness of a half-normal, which one piece approaches as the other vanishes.
LARGEST_SKEWNESS = _ROOT * (4 / np.pi - 1) / (1 - 2 / np.pi) ** 1.5


def _parameters(positive: Sequence[str], **named: ArrayLike) -> list[Array]:
    try:
        arrays = np.broadcast_arrays(*(np.array(value, dtype=float) for value in named.values()))
    except (TypeError, ValueError):
        raise InputError(f"{', '.join(named)} must be numbers, or lists of one length.") from None
    for name, array in zip(named, arrays, strict=True):
        if not np.isfinite(array).all():
            raise InputError(f"{name} must be finite.")
        if name in positive and (array <= 0).any():
            raise InputError(f"{name} must be above zero.")
    return list(arrays)


def _dates(dates: Any, first: ArrayLike) -> Any:
    """`dates`, or failing that the index of a dated Series."""
    index = first.index if isinstance(first, pd.Series) else None
    return index if dates is None and isinstance(index, pd.PeriodIndex) else dates


class TwoPieceNormal:
    """Two halves of normal densities, with different widths, that meet at the mode.

    Parameters may be arrays, for several distributions at once. With `dates` it is a published fan
    chart, which `plot_fan` draws and which `views` turns into judgement.

    Parameters
    ----------
    mode, sd_below, sd_above : float or array
    dates : list of dates, optional
        One for each distribution. Taken from `mode` if that is a Series on periods.
    """

    def __init__(
        self, mode: ArrayLike, sd_below: ArrayLike, sd_above: ArrayLike, dates: Any = None
    ) -> None:
        dates = _dates(dates, mode)
        self.mode, self.sd_below, self.sd_above = _parameters(
            ("sd_below", "sd_above"), mode=mode, sd_below=sd_below, sd_above=sd_above
        )
        self.dates = None if dates is None else as_periods(pd.Index(dates)).rename("date")
        if self.dates is not None and self.mode.shape != self.dates.shape:
            raise InputError(f"There are {len(self.dates)} dates for {self.mode.size} modes.")

    @classmethod
    def _from_gap(cls, mode: Array, gap: Array, product: Array, dates: Any) -> Self:
        """From the difference and the product of the two standard deviations."""
        below = (np.sqrt(gap**2 + 4 * product) - gap) / 2
        return cls(mode, below, below + gap, dates)

    @classmethod
    def from_bank_of_england(
        cls, mode: ArrayLike, uncertainty: ArrayLike, skew: ArrayLike, dates: Any = None
    ) -> Self:
        """From the parameters that the Bank of England publishes.

        `skew` is the mean less the mode. With s the `uncertainty`, the two sides have standard
        deviations s / sqrt(1 + g) and s / sqrt(1 - g), for the g that gives that skew.
        """
        centre, scale, shift = _parameters(
            ("uncertainty",), mode=mode, uncertainty=uncertainty, skew=skew
        )
        gap = shift / _ROOT
        product = scale**2 * (1 + np.sqrt(1 + 2 * (gap / scale) ** 2)) / 2
        return cls._from_gap(centre, gap, product, _dates(dates, mode))

    @classmethod
    def from_moments(
        cls, mean: ArrayLike, variance: ArrayLike, skewness: ArrayLike = 0.0, dates: Any = None
    ) -> Self:
        """From the mean, the variance and the standardised third moment."""
        centre, spread, third = _parameters(
            ("variance",), mean=mean, variance=variance, skewness=skewness
        )
        if (np.abs(third) >= LARGEST_SKEWNESS).any():
            raise InputError(
                f"A two-piece normal's skewness lies between -{LARGEST_SKEWNESS:.4f} and "
                f"{LARGEST_SKEWNESS:.4f}."
            )
        # With d the gap between the sides in sds, skewness / _ROOT = d - cubic d^3.
        cubic = 2 - 6 / np.pi
        peak = 1 / np.sqrt(3 * cubic)
        gap = 2 * peak * np.sin(np.arcsin(1.5 * third / _ROOT / peak) / 3) * np.sqrt(spread)
        product = spread - (1 - 2 / np.pi) * gap**2
        return cls._from_gap(centre - _ROOT * gap, gap, product, _dates(dates, mean))

    def _side(self, below: ArrayLike) -> tuple[Array, Array]:
        """The sd of one side, and twice its probability."""
        sd = np.where(below, self.sd_below, self.sd_above)
        return sd, 2 * sd / (self.sd_below + self.sd_above)

    def logpdf(self, x: ArrayLike) -> Array:
        """The log density."""
        distance = np.asarray(x) - self.mode
        sd, _ = self._side(distance < 0)
        return np.log(_ROOT / (self.sd_below + self.sd_above)) - 0.5 * (distance / sd) ** 2

    def pdf(self, x: ArrayLike) -> Array:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """The probability of being at or below `x`."""
        distance = np.asarray(x) - self.mode
        sd, mass = self._side(distance < 0)
        tail = mass * ndtr(-np.abs(distance) / sd)
        return np.where(distance < 0, tail, 1 - tail)[()]

    def ppf(self, level: ArrayLike) -> Array:
        """The quantile function."""
        p = np.asarray(level, dtype=float)
        as_probabilities("level", p.ravel())
        below = p < self.sd_below / (self.sd_below + self.sd_above)
        sd, mass = self._side(below)
        return self.mode + np.where(below, sd, -sd) * ndtri(np.where(below, p, 1 - p) / mass)

    def mean(self) -> Array:
        """The mean."""
        return self.mode + _ROOT * (self.sd_above - self.sd_below)

    def median(self) -> Array:
        """The median."""
        return self.ppf(0.5)

    def var(self) -> Array:
        """The variance."""
        gap = self.sd_above - self.sd_below
        return (1 - 2 / np.pi) * gap**2 + self.sd_below * self.sd_above

    def std(self) -> Array:
        """The standard deviation."""
        return np.sqrt(self.var())

    def skewness(self) -> Array:
        """The standardised third moment."""
        gap = (self.sd_above - self.sd_below) / self.std()
        return _ROOT * gap * (1 - (2 - 6 / np.pi) * gap**2)

    def interval(self, coverage: float = 0.9, kind: str = "equal-tailed") -> tuple[Array, Array]:
        """The ends of a band. The Bank of England draws "highest-density" ones."""
        require_choice("kind", kind, BANDS)
        (share,) = as_probabilities("coverage", coverage)
        if kind == "equal-tailed":
            return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)
        reach = ndtri((1 + share) / 2)
        return self.mode - reach * self.sd_below, self.mode + reach * self.sd_above

    def _fan_dates(self) -> pd.PeriodIndex:
        if self.dates is None:
            raise InputError("This two-piece normal has no dates. Give it dates= when making it.")
        require_consecutive(self.dates)
        return self.dates

    def views(
        self,
        expression: Expression | str,
        at: Any = None,
        *,
        moments: int = 3,
        quantiles: Sequence[float] | None = None,
    ) -> list[View]:
        """Views that tilt a forecast of `expression` to this distribution.

        Parameters
        ----------
        expression : Expression or str
        at : date, step, or list of them, optional
            With `dates`, which of them to use; by default all. Without, where each applies.
        moments : {1, 2, 3}
            Match the mean; the variance too; the skewness too.
        quantiles : list of float, optional
            Match these quantiles instead, which is steadier when the forecast has heavy tails.
        """
        require_choice("moments", moments, (1, 2, 3))
        rows: Any = ...
        if self.dates is not None:
            rows = ... if at is None else locate_steps(self.dates, at)
            at = list(self.dates[rows])
        elif at is None:
            raise InputError("This two-piece normal has no dates. Say where it applies with at=.")
        if quantiles is not None:
            return [
                Quantile(expression, at, np.asarray(self.ppf(level))[rows], level=level)
                for level in quantiles
            ]
        wanted = [(Mean, self.mean()), (Variance, self.var()), (Skewness, self.skewness())]
        return [kind(expression, at, np.asarray(value)[rows]) for kind, value in wanted[:moments]]

    def __repr__(self) -> str:
        names = ("mode", "sd_below", "sd_above")
        table = pd.DataFrame({name: np.ravel(getattr(self, name)) for name in names}, self.dates)
        return f"TwoPieceNormal\n{table.to_string(float_format='{:.4g}'.format, max_rows=16)}"
