"""Changing the frequency of series, and joining them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.frames import dated_frame, require_columns
from fancast.errors import InputError, require_choice, warn

_LONGEST_HOLIDAY = 10  # days between two daily observations
_FEWEST_QUARTERS = 4
_FEWEST_STEPS = 8  # changes, all at one place in a period, from which that is no accident
_LONG_CUT = pd.DateOffset(years=10)


def _covered(dates: pd.PeriodIndex, periods: pd.PeriodIndex) -> np.ndarray:
    """Whether daily or weekly observations on `dates` cover each of `periods` throughout."""
    weekly, days = dates.freqstr != "D", dates.asfreq("D", "end").asi8
    starts, ends = periods.asfreq("D", "start").asi8, periods.asfreq("D", "end").asi8
    if not len(days):
        return np.zeros(len(periods), bool)
    # The first days may be a holiday. The last working day must be there, or a later one.
    slack = 6 if weekly else np.maximum(periods.asfreq("D", "end").day_of_week - 4, 0)
    covered = (days[0] <= starts + (6 if weekly else 4)) & (days[-1] >= ends - slack)
    for gap in np.flatnonzero(np.diff(days) > _LONGEST_HOLIDAY):
        covered &= (days[gap] >= ends - slack) | (days[gap + 1] <= starts + 4)
    return np.asarray(covered)


def _lowered(frame: pd.DataFrame, freq: str, how: str) -> pd.DataFrame:
    groups = frame.groupby(frame.index.asfreq(freq, "end"))
    lower, have = groups.agg(how), periods_per_year(frame.index)
    whole = groups.count() == have // PER_YEAR[freq]
    if have > 12:
        whole = pd.DataFrame(
            {name: _covered(frame[name].dropna().index, lower.index) for name in frame},
            lower.index,
        )
    return lower.where(whole & (groups.count() > 0))


def _at_own_frequency(values: pd.Series) -> pd.Series:
    """Values on the years, quarters or months that they stand for, if they are kept in finer rows.

    They are if there is one in each period, at the same place in it, and few periods are skipped.
    """
    have = periods_per_year(values.index)
    for code in "YQM":
        if PER_YEAR[code] >= have or len(values) < 2:
            break
        periods = values.index.asfreq(code, "end")
        steps, usual = np.diff(periods.asi8), have // PER_YEAR[code]
        in_step = have > 12 or not (np.diff(values.index.asi8) % usual).any()
        if steps.min() == 1 and (steps == 1).mean() >= 0.5 and in_step:
            return values.set_axis(periods)
    return values


def is_quarterly(series: pd.Series) -> bool:
    """Whether a series has monthly rows, and several values, each in a quarter's last month."""
    dates = series.index[series.notna()]
    return dates.freqstr == "M" and len(dates) > 1 and not (dates.month % 3).any()


def in_quarters[T: (pd.DataFrame, pd.Series)](data: T) -> T:
    """The rows of monthly data that end a quarter, labelled by that quarter."""
    ends = data.loc[data.index.month % 3 == 0]
    return ends.set_axis(ends.index.asfreq("Q"))


def own_dates(series: pd.Series) -> pd.Series:
    """A column on the dates for which it is published: quarters, for a quarterly one in months."""
    return in_quarters(series) if is_quarterly(series) else series


def in_months[T: (pd.DataFrame, pd.Series)](data: T) -> T:
    """Quarterly data in monthly rows: each value in its quarter's last month, and NaN between."""
    ends = data.index.asfreq("M", "end")
    return data.set_axis(ends).reindex(pd.period_range(ends[0], ends[-1], name="date"))


def once_a_quarter(series: pd.Series) -> bool:
    """Whether monthly rows have values in only one month of each quarter, whichever that is."""
    dates = series.index[series.notna()]
    if dates.freqstr != "M" or len(dates) < _FEWEST_QUARTERS or np.ptp(dates.month % 3):
        return False
    return is_quarterly(series) or 3 in np.diff(dates.asi8)  # and not each January


def at_quarter_ends(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """`data` with the one value a quarter of these columns in that quarter's last month."""
    moved = {name: data[name].dropna() for name in names}
    for values in moved.values():
        values.index = values.index.asfreq("Q").asfreq("M", "end")
    last = max([data.index[-1], *(values.index[-1] for values in moved.values())])
    return data.reindex(pd.period_range(data.index[0], last, name="date")).assign(**moved)


def repeats(series: pd.Series, rows: int) -> bool:
    """Whether each value is copied into so many `rows`, as one of a lower frequency might be.

    It must change in most such periods, and always at the same place, as no policy rate does.
    """
    changes = series.diff().dropna()
    moves = changes.index[changes.abs() > 1e-12 * series.abs().max()].asi8
    if len(moves) < _FEWEST_STEPS or np.ptp(moves % rows):
        return False
    return bool(np.mean(np.diff(moves) == rows) >= 2 / 3)


def repeated_quarters(data: pd.DataFrame) -> list[str]:
    """The columns of monthly data that have each quarter's value three times."""
    return [name for name in data if data.index.freqstr == "M" and repeats(data[name], 3)]


def unrepeated(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """`data` with each value of these `repeated_quarters` once, at the end of its first quarter.

    A quarter that is not over cannot have been published, and copies of the last value only pad.
    """
    columns = {}
    for name in names:
        series = data[name]
        last = series.index[series.diff().abs() > 1e-12 * series.abs().max()][-1]
        firsts = series.loc[:last].iloc[::-3].iloc[::-1]
        columns[name] = in_months(firsts.set_axis(firsts.index.asfreq("Q")))
    return data.assign(**columns)


def redated_quarters(data: pd.DataFrame) -> pd.DataFrame:
    """`at_quarter_ends` of the columns that are dated earlier, as FRED's are, with a warning."""
    sparse = data.columns[2 * data.count() < len(data)] if data.index.freqstr == "M" else ()
    early = [name for name in sparse if once_a_quarter(data[name]) and not is_quarterly(data[name])]
    if not early:
        return data
    names = ", ".join(map(repr, early))
    warn(f"Taken as quarterly, and moved to each quarter's last month: {names}.")
    moved = at_quarter_ends(data, early)
    return moved.loc[moved.first_valid_index() :]


def to_frequency[T: (pd.DataFrame, pd.Series)](data: T, freq: str, how: str = "mean") -> T:
    """Convert to a lower frequency. A period that a series covers only in part is missing.

    A series with one value in each quarter of monthly rows, or the like, is taken as quarterly.

    Parameters
    ----------
    data : DataFrame or Series
    freq : {"Y", "Q", "M", "W"}
    how : {"mean", "sum", "last"}
        A week belongs to the period in which it ends.
    """
    require_choice("freq", freq, PER_YEAR)
    require_choice("how", how, ("mean", "sum", "last"))
    frame = dated_frame(data, consecutive=False)
    have, want = periods_per_year(frame.index), PER_YEAR[freq]
    if have < want:
        raise InputError(
            f"Data at frequency {frame.index.freqstr} cannot be made finer, to {freq!r}."
        )
    if have > want:
        lower = _lowered(frame, freq, how)
        for name in frame.columns[frame.isna().any() & frame.notna().any()]:
            values = _at_own_frequency(frame[name].dropna())
            if (own := periods_per_year(values.index)) == want:
                lower[name] = values
            elif want < own < have:
                lower[name] = _lowered(values.to_frame(), freq, how)[name]
        if lower.first_valid_index() is None:
            raise InputError(f"The data cover no whole period at freq={freq!r}.")
        for name in frame.columns[lower.isna().all() & frame.notna().any()]:
            warn(f"{name!r} covers no whole period at freq={freq!r}, so all of it is missing.")
        span = pd.period_range(lower.first_valid_index(), lower.last_valid_index(), name="date")
        frame = lower.reindex(span)
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def _brought_to(data: pd.DataFrame | pd.Series, freq: str) -> pd.DataFrame:
    frame = dated_frame(data, consecutive=False)
    if freq == "M" and periods_per_year(frame.index) == 4:
        return in_months(dated_frame(frame))
    return to_frequency(frame, freq)


def _warn_of_late_columns(data: pd.DataFrame, start: pd.Period) -> None:
    """Name the fewest columns, up to half of them, that cost the others ten years or more."""
    firsts = data.notna().idxmax().sort_values(ascending=False, kind="stable")
    for count in range(1, len(firsts) // 2 + 1):
        if (firsts.iloc[count].start_time + _LONG_CUT) <= firsts.iloc[0].start_time:
            late = ", ".join(
                f"{name!r} in {date}" for name, date in firsts.iloc[:count][:5].items()
            )
            more = f" and {count - 5} more" if count > 5 else ""
            warn(
                f"The sample starts in {start}, and could start in {firsts.iloc[count]} without "
                f"what begins late: {late}{more}. Leave that out to use the earlier years."
            )
            return


def join(
    *parts: pd.DataFrame | pd.Series | Mapping[str, pd.Series],
    freq: str | None = None,
    optional: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Put series side by side, from the first date that all have to the last that any has.

    A dict gives its series new names. With `freq`, finer series are averaged to it first. Among
    monthly series, or with ``freq="M"``, a quarterly value goes in its quarter's last month, as
    models take it. The `optional` columns, such as a survey that anchors a trend, have no say in
    the first and last dates, and are missing where they do not reach. A column that starts ten
    years or more after the rest is named in a warning.
    """
    frames = []
    for part in parts:
        for name, item in part.items() if isinstance(part, Mapping) else [(None, part)]:
            frame = dated_frame(item if freq is None else _brought_to(item, freq))
            if name is not None and frame.shape[1] > 1:
                raise InputError(f"{name!r} has several columns. Pick one of {list(frame)}.")
            frames.append(frame if name is None else frame.set_axis([name], axis=1))
    if len(frequencies := sorted({frame.index.freqstr for frame in frames})) != 1:
        if [code[0] for code in frequencies] != ["M", "Q"]:
            raise InputError(f"join needs series of one frequency, not {frequencies}. Set freq=.")
        frames = [_brought_to(frame, "M") for frame in frames]
    joined = dated_frame(pd.concat(frames, axis=1).sort_index(), consecutive=False)
    names = [optional] if isinstance(optional, str) else list(optional)
    require_columns(joined.columns, names, "the series to join")
    if (needed := joined.drop(columns=names)).columns.empty:
        raise InputError("Every series is optional, as an anchor is. Add one to forecast.")
    if (complete := needed.dropna()).empty:
        raise InputError("The series have no date in common.")
    _warn_of_late_columns(needed, complete.index[0])
    return joined.loc[complete.index[0] : needed.last_valid_index()]
