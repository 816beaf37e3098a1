"""Warnings that the data are not what a model expects."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import stats

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.frequency import in_quarters, once_a_quarter
from fancast.data.seasons import seasonal_share
from fancast.data.traits import rise, spells, standing_still
from fancast.errors import InputError
from fancast.models.components.floors import floor_table
from fancast.models.components.outliers import HeavyTails, OutlierTreatment
from fancast.models.contract.bound import BoundModel

OUTLIER = 8  #: standard deviations
LARGE_OUTLIER = 10  #: the same for a family whose volatility can absorb lesser ones
MEMORY = 0.6  #: the first autocorrelation that parts levels from growth rates
_MOSTLY = 0.55  #: the largest share of any five years of months, or 32 other dates, to be still
TREND_VAR = "fc.TrendVAR(), which takes its prior from each series"
SET_ASIDE = (
    "Use fc.TrendVAR(), which sets outliers aside by itself, or replace those values with NaN."
)


def has_memory(series: pd.Series) -> bool:
    """Whether a series persists as a level does, and a growth rate or a return does not."""
    ranks = series.rank()
    return ranks.count() > 2 and ranks.autocorr() >= MEMORY


@runtime_checkable
class NamedDates(Protocol):
    """An `OutlierTreatment` in which the user names dates, as in `WeightedDates`."""

    def weights(self, observed: pd.DataFrame) -> Array:
        """1 for each date that counts as usual."""

    def warn_of_unused(self, dates: pd.PeriodIndex) -> None:
        """Warn of any named date that has no effect on this sample."""


class Remedies(NamedTuple):
    """What `Forecast.check` tells a model's user to do."""

    misfit: Callable[[pd.DataFrame], str]  #: given the series that it does not suit
    explosive: str = "Fit with stable=True."
    #: About a start from an outlier; None if the model sets them aside.
    outlier: str | None = SET_ASIDE


class Expectations(NamedTuple):
    """What a model expects of its data."""

    outliers: OutlierTreatment
    remedies: Remedies
    seasonal: bool = False  #: whether it has seasonal terms
    #: Signs, such as `price_level`, of other series that do not suit it.
    unsuited: tuple[Callable[[pd.Series], str | None], ...] = ()
    #: Cautions of the family's own, given its bound model.
    further: Callable[[Any], Iterable[str]] = lambda _: ()


def data_checks(expected: Expectations, bound: BoundModel) -> Iterator[str]:
    """A sentence for each way in which the data are probably not in the form that a model needs."""
    yield from _late_start(bound)
    signs = list(expected.unsuited)
    chosen = bound.preparation.found_seasons
    if not (chosen or expected.seasonal or len(bound.exogenous) >= 3):
        signs.append(seasonal)
    found = [_outliers(expected.outliers, bound), expected.outliers.warning(bound.observed)]
    modelled = bound.data[bound.observed.columns]
    floors = floor_table(bound.floors, modelled.index, list(modelled.columns))
    for name, series in modelled.items():
        free = series.mask(series <= floors[name])
        found += [sign(in_quarters(free) if name in bound.quarterly else free) for sign in signs]
        found.append(None if name in bound.quarterly else _undeclared_quarters(series))
        found.append(_far_below(series.dropna(), floors[name]))
    yield from filter(None, found)
    yield from expected.further(bound)


def _late_start(bound: BoundModel) -> Iterator[str]:
    """A model starts from dates that have every column, which can cost the others years."""
    published, first = bound.preparation.published, bound.data.index[0]
    earlier = published.loc[published.index < first, bound.observed.columns]
    counts = earlier.apply(lambda series: series.ffill().count())
    if len(earlier) and counts.max() > periods_per_year(published.index) + 1:
        columns = earlier.columns.union(pd.Index(bound.exogenous), sort=False)
        late = published.loc[earlier.index, columns].count().idxmin()
        yield (
            f"The rows from {earlier.first_valid_index()} to {earlier.index[-1]} are left out, "
            f"because a model must start from dates that have every column, and {late!r} lacks "
            "them. To use them, drop it."
        )


def _outliers(treatment: OutlierTreatment, bound: BoundModel) -> str | None:
    sample = bound.observed.index
    size = LARGE_OUTLIER if isinstance(treatment, HeavyTails) else OUTLIER
    free = {n: bound.preparation.off_floor(bound.data[n]) for n in bound.observed}
    found = {
        name: dates
        for name, series in free.items()
        if len(dates := outlying(series, size).intersection(sample))
    }
    every = pd.PeriodIndex(sorted(set().union(*found.values())), freq=sample.freq)
    if not found or not (remedy := treatment.remedy(bound, every)):
        return None
    # The model may allow for some of the dates already.
    left = {date for date in every if treatment.remedy(bound, every[every == date])}
    listed = "; ".join(
        f"{name!r} in {', '.join(named[:5])}"
        for name, dates in found.items()
        if (named := [str(date) for date in dates if date in left])
    )
    return (
        f"The data have outliers, which move over {size} times as far as is usual: "
        f"{listed}. {remedy}"
    )


def _undeclared_quarters(series: pd.Series) -> str | None:
    if not once_a_quarter(series):
        return None
    return (
        f"{series.name!r} has one value a quarter, and the model takes each for that month's own. "
        "If it is the quarter's, name it in quarterly=, or leave that argument to the data."
    )


def seasonal(series: pd.Series) -> str | None:
    """Whether the season explains much of the changes in a series, beyond doubt."""
    period = periods_per_year(series.index)
    if period not in (4, 12) or not (share := seasonal_share(series, period)):
        return None
    return (
        f"{series.name!r} looks strongly seasonal: the season explains {share:.0%} of its changes. "
        "Name it in seasonal=, or leave that argument to the data."
    )


def price_level(series: pd.Series) -> str | None:
    """Whether a series rises as steadily as a price index or output does."""
    values = series.dropna()
    if len(values) < 12 or values.min() <= 0:
        return None
    if values.diff().gt(0).mean() < 0.7 or not rise(values) > 0.98:
        return None
    return (
        f"{series.name!r} looks like a level, such as a price index, where this model expects a "
        "rate. Name it in levels=, or leave that argument to the data."
    )


def require_moving(series: pd.Series, remedy: str, lately: bool = False) -> None:
    """Refuse a series that mostly stands still for a time or, if `lately`, has just done so."""
    window = 60 if series.index.freqstr == "M" else 32
    series = series.iloc[-window:] if lately else series
    still = standing_still(series)
    shares = still.rolling(window, min(len(series), window)).mean()
    if len(ends := shares.index[shares > _MOSTLY]):
        dates = series.index[still & (series.index <= ends[-1])]
        raise InputError(
            f"{series.name!r} stands still at {len(dates)} dates from {dates[0]} to {dates[-1]}. "
            "Stochastic volatility would read that as a collapse in variance, and no fan could be "
            f"trusted. Use fc.TrendVAR(), which allows for it. {remedy}"
        )


def pegged(series: pd.Series, takes_floors: bool = False) -> str | None:
    """Whether a series stands still for so long that its log variance would fall without end."""
    runs = spells(series)
    if runs.max() < (24 if periods_per_year(series.index) == 12 else 8):
        return None
    level = series[runs.idxmax()]
    low = takes_floors and level - series.min() <= 0.1 * (series.max() - series.min())
    floor = f"If that is a floor, add floors={{{series.name!r}: {level}}}. Or use"
    return (
        f"{series.name!r} does not move for {runs.max()} dates from {runs.idxmax()}. Stochastic "
        "volatility reads that as a collapse in variance, which can distort every fan. "
        f"{floor if low else 'Use'} a market or shadow rate in place of a policy rate, or "
        "a tighter prior on volatility."
    )


def pegged_without_floor(series: pd.Series) -> str | None:
    """`pegged`, for a model that takes floors."""
    return pegged(series, takes_floors=True)


def _far_below(series: pd.Series, floors: pd.Series) -> str | None:
    floor = floors[series.index[-1]]
    if not series.iloc[-1] < floor - 0.2 * series.std():
        return None
    return (
        f"{series.name!r} ends at {series.iloc[-1]:.3g}, well below its floor of {floor:g}, so "
        "every forecast path will jump up to the floor. Lower it, or date it."
    )


def outlying(series: pd.Series, size: float = OUTLIER) -> pd.PeriodIndex:
    """The dates whose change is `size` times the usual size, both overall and just before.

    The second test passes over a turbulent spell that built up, which is not an outlier. A series
    with little memory, such as a growth rate, is also judged by its distance from its median.
    """
    values = series.dropna()
    changes = values.diff().dropna()
    if len(changes) < 20:
        return values.index[:0]
    steps = np.diff(np.flatnonzero(series.notna()))  # a change across a gap is several in one
    moves = (changes - steps * (changes / steps).median()).abs() / np.sqrt(steps)
    distances = (values - values.median()).abs().iloc[1:]
    found = _exceptional(moves, size)
    if distances.quantile(0.8) < moves.quantile(0.8):
        found = found | _exceptional(distances, size)
    return changes.index[found]


def _exceptional(sizes: pd.Series, size: float) -> np.ndarray:
    usual = sizes.quantile(0.8) / stats.norm.ppf(0.9)
    # A quantile of the dates before, so that a fall does not hide its own rebound.
    recent = sizes.rolling(12, min_periods=1).quantile(0.8).shift().fillna(0) / stats.norm.ppf(0.9)
    return ((sizes > size * np.maximum(usual, recent)) & (usual > 0)).to_numpy()
