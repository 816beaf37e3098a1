"""The two remedies for outliers: Student-t shocks, and dates that count for less."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from fancast.compiling.kernels import Array
from fancast.data.frames import ragged_rows
from fancast.errors import InputError, require_finite, require_positive, warn
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.fields import FrozenMap, as_period
from fancast.models.contract.forecast_request import ForecastRequest

ERRORS = ("auto", "normal", "student")
STUDENT_REMEDY = 'Fit with errors="student", or volatility will jump and the fans with it.'
EDGE_REMEDY = (
    "End the data at their last complete row, and pass the values published since to "
    "forecast(given=...)."
)


def require_dof_mean(name: str, value: object) -> float:
    """Check a prior mean for the degrees of freedom."""
    if (mean := require_finite(name, value)) <= LEAST_DOF:
        raise InputError(f"The prior's {name} must be above 2, not {value!r}.")
    return mean


def tails_point(dof: Array, scales: Array) -> dict[str, Array]:
    """The value variables of `tails_in_graph`."""
    return {"excess_dof_log__": np.log(dof - LEAST_DOF), "outlier_scale_log__": np.log(scales)}


def future_scales(request: ForecastRequest) -> Array | float:
    """What multiplies each future shock's variance, (sample, step, ...); 1 for normal errors.

    These are part of the shocks, so no choice of uncertainty switches them off. Inverting the
    distribution function keeps the random numbers common to those choices.
    """
    if "degrees_of_freedom" not in request.posterior:
        return 1.0
    half = request.by_path("degrees_of_freedom")[:, None] / 2
    uniform = request.outlier_rng.random((request.samples, request.horizon, *half.shape[2:]))
    return half / gammaincinv(half, uniform)


def frozen_outliers(_: str, value: Any) -> FrozenMap[float | None]:
    """Dates to exclude, or a dict of what multiplies each one's error sd, where None excludes."""
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if not isinstance(value, Mapping):
        several = isinstance(value, Iterable) and not isinstance(value, str)
        value = dict.fromkeys(value if several else [] if value is None else [value])
    for date in value:
        as_period("outliers", date)
    return FrozenMap({str(date): _multiple(date, multiple) for date, multiple in value.items()})


def _multiple(date: object, value: Any) -> float | None:
    if value is None or value == np.inf:
        return None
    name = f"The multiple for {date} in outliers"
    if not 1e-3 <= (multiple := require_positive(name, value)) <= 1e6:
        raise InputError(f"{name} must be between 0.001 and 1e6, not {value:g}. None excludes it.")
    return multiple


def date_weights(outliers: Mapping[str, float | None], observed: pd.DataFrame) -> Array:
    """One over the multiple of each date's error sd: 1 as usual, and 0 if it is excluded.

    A label longer than one period, such as a year, covers each period in it. Dates beyond the
    sample are ignored, so that one model serves every origin of a backtest.
    """
    dates, weights = observed.index, np.ones(len(observed))
    for label, multiple in outliers.items():
        period = as_period("outliers", label, dates)
        first, last = period.asfreq(dates.freq, "start"), period.asfreq(dates.freq, "end")
        weights[(dates >= first) & (dates <= last)] = 0.0 if multiple is None else 1 / multiple
    for date in dates[(weights == 0) & observed.isna().any(axis=1)]:
        raise InputError(
            f"{date} is excluded as an outlier and has missing values, so nothing would determine "
            "them. "
            + (
                EDGE_REMEDY
                if date in _ragged_edge(observed)
                else f"Give it a large multiple instead, as in outliers={{'{date}': 20}}."
            )
        )
    return weights


def outlier_facts(weights: Array) -> dict[str, str]:
    """The line of a fit's summary on its `date_weights`, if any is unusual."""
    excluded, changed = np.sum(weights == 0), np.sum(weights != 1)
    text = f"dates excluded: {excluded}; reweighted: {changed - excluded}"
    return {"Outliers": text} if changed else {}


def _ragged_edge(observed: pd.DataFrame) -> pd.PeriodIndex:
    return observed.index[len(observed) - ragged_rows(observed) :]


class OutlierTreatment(Protocol):
    """How a model allows for outliers, as its data checks need to know it."""

    def remedy(self, bound: BoundModel, dates: pd.PeriodIndex) -> str | None:
        """What to do about outliers at `dates`, or None if the model allows for them."""

    def warning(self, observed: pd.DataFrame) -> str | None:
        """A warning if the treatment itself does harm on these data."""


class HeavyTails(NamedTuple):
    """The `OutlierTreatment` of a family that takes ``errors=``."""

    errors: str
    advice: str = STUDENT_REMEDY

    def remedy(self, bound: BoundModel, dates: pd.PeriodIndex) -> str | None:
        return self.advice if self.errors == "normal" else None

    def warning(self, observed: pd.DataFrame) -> str | None:
        return None


class OwnOutliers:
    """The `OutlierTreatment` of a family that finds outliers for itself."""

    def remedy(self, bound: BoundModel, dates: pd.PeriodIndex) -> str | None:
        return None

    def warning(self, observed: pd.DataFrame) -> str | None:
        return None


class WeightedDates(NamedTuple):
    """The `OutlierTreatment` of a family that takes ``outliers=``, or a dummy in `exog`."""

    outliers: Any  #: from `frozen_outliers`
    lags: int
    exog: Sequence[str]
    advice: str = ""  #: ends each remedy

    def weights(self, observed: pd.DataFrame) -> Array:
        """See `date_weights`."""
        return date_weights(self.outliers, observed)

    def warn_of_unused(self, dates: pd.PeriodIndex) -> None:
        """Warn of any listed date that is neither among `dates` nor soon after them."""
        reach = pd.DataFrame(index=pd.period_range(dates[0], dates[-1] + self.lags))
        if unused := [label for label in self.outliers if date_weights({label: None}, reach).all()]:
            warn(
                f"outliers lists {', '.join(unused[:5])}, which has no effect on a sample from "
                f"{dates[0]} to {dates[-1]}."
            )

    def remedy(self, bound: BoundModel, dates: pd.PeriodIndex) -> str | None:
        observed = bound.observed
        moves = bound.data.loc[observed.index, list(self.exog)] != 0
        dummied = moves.loc[:, moves.sum() == 1].any(axis=1)
        if dates.isin(observed.index[dummied | (self.weights(observed) < 1)]).all():
            return None
        spoilt = sorted({date + lag for date in dates for lag in range(self.lags + 1)})
        listed = list(map(str, spoilt))
        remedy = f"They will dominate the estimates unless you fit with outliers={listed!r:.300}."
        if _ragged_edge(observed).isin(spoilt).any():
            remedy += f" Some are on the ragged edge. {EDGE_REMEDY}"
        elif observed[observed.index.isin(spoilt)].isna().any(axis=None):
            remedy += " Some have missing values: pass dict.fromkeys(those dates, 20) instead."
        return remedy + self.advice

    def warning(self, observed: pd.DataFrame) -> str | None:
        edge = pd.Series(self.weights(observed), observed.index)[_ragged_edge(observed)]
        if not edge.lt(1).any():
            return None
        return (
            f"The values missing in {edge.idxmin()} will have {1 / edge.min():g} times the usual "
            f"error, and every forecast starts from them. {EDGE_REMEDY}"
        )
