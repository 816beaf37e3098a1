"""Dates as pandas periods: recognising them, checking them and extending them."""

from typing import Any

import numpy as np
import pandas as pd

from fancast.errors import InputError, several

PER_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 52, "D": 260}


class HalfYearly(InputError):
    """Data with two dates a year, which pandas has no periods for."""

    def __init__(self, what: str = "Its dates are half-years") -> None:
        super().__init__(f"{what}. Use annual, quarterly, monthly, weekly or daily data.")


def periods_per_year(index: pd.PeriodIndex) -> int:
    """1, 4, 12, 52, or 260 for daily data."""
    return PER_YEAR[index.freqstr[0]]


def as_periods(index: pd.Index) -> pd.PeriodIndex:
    """Recognise periods, timestamps, whole years, or labels such as 2004Q4 and 2004-12-31."""
    if index.hasnans:
        raise InputError(f"Row {np.flatnonzero(index.isna())[0] + 1} of the data has no date.")
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr.split("-")[0] not in PER_YEAR:
            raise InputError(
                f"The dates have frequency {index.freqstr!r}. Use annual, quarterly, monthly, "
                "weekly or daily periods."
            )
        return index
    if isinstance(index, pd.DatetimeIndex):
        return _from_timestamps(index.tz_localize(None))
    labels = index.astype(str).str.strip()
    for pattern, frequency in ((r"\d{4}", "Y"), (r"\d{4}-?Q[1-4]", "Q"), (r"\d{4}-\d\d", "M")):
        if labels.str.fullmatch(pattern).all():
            try:
                return pd.PeriodIndex(labels, freq=frequency)
            except ValueError:
                break
    stamps = pd.to_datetime(labels, format="ISO8601", errors="coerce")
    unread = stamps.isna() | ~labels.str.match(r"\d{4}-\d\d-\d\d")
    if unread.any():
        usual = labels.str.fullmatch(r"\d{4}-?Q[1-4]")
        culprit = labels[~usual][0] if usual.mean() > 0.5 else labels[unread][0]
        raise InputError(
            f"The data need dates, and {culprit!r} is not one like the rest. Write all dates as "
            "2004, 2004Q4, 2004-12 or 2004-12-31, or give the frame a PeriodIndex, for example "
            "pd.period_range('1990Q1', periods=len(data), freq='Q')."
        )
    return _from_timestamps(stamps.tz_localize(None))


def _from_timestamps(stamps: pd.DatetimeIndex) -> pd.PeriodIndex:
    """The frequency is the one that matches the usual spacing of the dates."""
    days = np.diff(np.sort(stamps.to_numpy().astype("datetime64[D]").astype(np.int64)))
    if len(days := days[days > 0]) == 0:
        raise InputError("One date does not show a frequency. Give the data a PeriodIndex.")
    usual = np.sort(days)[(len(days) - 1) // 2]
    for low, high, frequency in ((1, 4, "D"), (5, 9, "W"), (26, 35, "M"), (85, 97, "Q")):
        if low <= usual <= high:
            return stamps.to_period(frequency)
    if 178 <= usual <= 187:
        raise HalfYearly("The dates are half-years")
    if 360 <= usual <= 371:
        return stamps.to_period("Y")
    raise InputError(
        f"The dates are usually {usual} days apart, which is not daily, weekly, monthly, quarterly "
        "or annual. Give the data a PeriodIndex."
    )


def require_consecutive(index: pd.PeriodIndex, allow_gaps: bool = False) -> None:
    """Refuse repeated, unordered or absent dates. Daily data may skip weekends and holidays."""
    if index.has_duplicates:
        raise InputError(
            f"The date {index[index.duplicated()][0]} appears more than once. Keep one row a date."
        )
    steps = np.diff(index.asi8)
    if (steps < 0).any():
        at = np.flatnonzero(steps < 0)[0]
        raise InputError(
            f"The dates are out of order: {index[at + 1]} follows {index[at]}. "
            "Use data.sort_index()."
        )
    gaps = np.flatnonzero(steps > (14 if index.freqstr == "D" else 1))
    if len(gaps) and not allow_gaps:
        before, after = index[gaps[0]], index[gaps[0] + 1]
        raise InputError(
            f"There is a gap in the dates: {before} is followed by {after}, with no row for "
            f"{before + 1}. Add the absent rows, or start the data after the gap."
        )


def future_dates(history: pd.PeriodIndex, horizon: int) -> pd.PeriodIndex:
    """The next `horizon` dates. Daily data that never fall on a weekend go on skipping them."""
    if history.freqstr == "D" and len(history) > 5 and (history.day_of_week < 5).all():
        days = pd.bdate_range((history[-1] + 1).to_timestamp(), periods=horizon)
        return days.to_period("D").rename("date")
    return pd.period_range(history[-1] + 1, periods=horizon, name="date")


def locate(dates: pd.PeriodIndex, when: object, what: str = "the dates") -> int:
    """The position in `dates` of a period, a timestamp or a label such as "2004Q4"."""
    span = f"{dates[0]} to {dates[-1]}"
    label = str(when) if isinstance(when, int | np.integer) else when
    try:
        period = pd.Period(label)
    except (ValueError, TypeError, OverflowError):
        try:
            period = pd.Period(label, freq="D")
        except (ValueError, TypeError, OverflowError):
            period = pd.NaT
    if period is pd.NaT:
        raise InputError(f"{when!r} is not a date. Choose one from {span}.")
    if period.freqstr[0] == dates.freqstr[0] in "QY" and not isinstance(when, pd.Period):
        period = pd.Period(str(when), freq=dates.freq)  # it may label a fiscal period
    first, last = period.asfreq(dates.freq, "start"), period.asfreq(dates.freq, "end")
    if first != last:
        raise InputError(f"{when} covers several of {what}. Choose one from {span}.")
    if first not in dates:
        raise InputError(f"{when} is outside {what}, {span}.")
    return int(dates.get_loc(first))


def locate_steps(dates: pd.PeriodIndex, at: Any, nowcasts: int = 0) -> list[int]:
    """The positions in a forecast's `dates` of one or several dates or steps.

    Step 1 follows the first `nowcasts` dates, which count back from step 0. In an annual forecast,
    a whole number too large to be a step is a year.
    """
    positions, first, last = [], 1 - nowcasts, len(dates) - nowcasts
    for when in several(at):
        is_number = isinstance(when, int | np.integer) and not isinstance(when, bool)
        if is_number and first <= when <= last:
            positions.append(int(when) - first)
        elif is_number and when < 1000:
            raise InputError(
                f"Step {when} is outside the forecast, which has steps {first} to {last} "
                f"({dates[0]} to {dates[-1]})."
            )
        else:
            positions.append(locate(dates, when, "the forecast's dates"))
    if not positions:
        raise InputError("at is empty. Give a date, a step or a list of them.")
    return positions


def middle(period: pd.Period) -> pd.Timestamp:
    """The 15th of a month, or of a quarter's second month."""
    month = period.asfreq("M", "start") + int(period.freqstr.startswith("Q"))
    return month.start_time + pd.Timedelta(days=14)
