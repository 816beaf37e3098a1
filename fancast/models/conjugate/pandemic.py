"""The larger errors of a pandemic: Lenza and Primiceri (2022), "How to estimate a vector
autoregression after March 2020"."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.errors import InputError, warn
from fancast.models.components.outliers import WeightedDates
from fancast.models.conjugate.hyperprior import DECAY, SCALE, Values
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.fields import as_period

ONSET = "2020-03"
FREE_DATES = 3  #: the first of a pandemic, each with a multiple of its own
_YEARS = 2  #: for which an outlier is put down to the pandemic


def multiples(values: Values, free: int, elapsed: Array) -> Any:
    """What multiplies the errors' sd at dates `elapsed` from the onset, (..., date).

    With s the last of the `free` multiples, the one j dates later is 1 + (s - 1) decay^j. `values`
    may be a graph's variables, or have leading axes if the decay ends in one of length 1.
    """
    excess = values[SCALE][..., elapsed.clip(0, free - 1)] - 1
    return 1 + (elapsed >= 0) * excess * values[DECAY] ** (elapsed - free + 1).clip(0)


def frozen_onset(name: str, value: Any) -> str:
    """The date at which a pandemic begins, as text."""
    if isinstance(value, bool):
        raise InputError(f"{name} must be its first date, as in {name}={ONSET!r}, or None.")
    as_period(name, value)
    return str(value)


def onset_among(label: str, dates: pd.PeriodIndex) -> pd.Period:
    """The period, of the frequency of `dates`, in which the pandemic begins."""
    period = as_period("pandemic", label, dates)
    first, last = period.asfreq(dates.freq, "start"), period.asfreq(dates.freq, "end")
    if first != last:
        raise InputError(
            f"pandemic={label!r} covers several dates of the data, from {first} to {last}. Name "
            "the first one that it hit."
        )
    return first


def in_pandemic(date: object, onset: str) -> bool:
    """Whether a date ends within `_YEARS` of the start of `onset`."""
    start, end = as_period("pandemic", onset).start_time, as_period("outliers", date).end_time
    return bool(start <= end < start + pd.DateOffset(years=_YEARS))


class PandemicDates(NamedTuple):
    """The `OutlierTreatment` of a family that takes ``pandemic=`` besides ``outliers=``."""

    listed: WeightedDates
    pandemic: str | None

    def elapsed(self, dates: pd.PeriodIndex) -> Array:
        """How many dates after the onset each of `dates` is; below 0 if there is no onset."""
        if self.pandemic is None:
            return np.full(len(dates), -1)
        return dates.asi8 - onset_among(self.pandemic, dates).ordinal

    def weights(self, observed: pd.DataFrame) -> Array:
        """See `date_weights`. It is NaN at a date that has a multiple of its own to estimate."""
        free = np.isin(self.elapsed(observed.index), range(FREE_DATES))
        return np.where(free, np.nan, self.listed.weights(observed))

    def warn_of_unused(self, dates: pd.PeriodIndex) -> None:
        self.listed.warn_of_unused(dates)
        if self.pandemic and self.elapsed(dates)[-1] < 0:
            warn(
                f"pandemic={self.pandemic!r} has no effect, on the estimates or the forecasts, "
                f"since the sample ends in {dates[-1]}."
            )

    def remedy(self, bound: BoundModel, dates: pd.PeriodIndex) -> str | None:
        start = as_period("pandemic", self.pandemic or ONSET, dates).asfreq(dates.freq, "start")
        during = np.array([in_pandemic(date, str(start)) for date in dates], bool)
        remedies = [self.listed.remedy(bound, dates[~during])]
        if self.pandemic is None and self.listed.remedy(bound, dates[during]):
            advice = f"Fit with pandemic={str(start)!r}, or that episode will distort every fan."
            remedies.append(advice)
        return " ".join(filter(None, remedies)) or None

    def warning(self, observed: pd.DataFrame) -> str | None:
        return self.listed.warning(observed)
