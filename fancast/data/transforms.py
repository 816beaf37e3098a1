"""Transforms from published series to what the models expect."""

import numpy as np
import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.data.frames import dated_frame, require_complete, require_rows
from fancast.data.frequency import in_months, in_quarters, is_quarterly, redated_quarters
from fancast.data.seasons import FEWEST_YEARS, seasonal_factors
from fancast.errors import InputError, require_positive


def _span(series: pd.Series) -> pd.Series:
    """The series on periods, from its first value on. Gaps and a ragged edge stay."""
    if not isinstance(series, pd.Series):
        raise InputError("This transform takes one series, such as data['gdp'].")
    dated = redated_quarters(dated_frame(series)).iloc[:, 0].rename(series.name)
    return dated.loc[dated.first_valid_index() :]


def log_percent(series: pd.Series) -> pd.Series:
    """100 times the log."""
    level = _span(series)
    if (level <= 0).any():
        raise InputError(
            f"{series.name or 'The series'!r} is not above zero at {level.index[level <= 0][0]}, "
            "so it has no log. Pass a level, such as GDP or a price index."
        )
    return 100 * np.log(level)


def cogley_morozov_sargent_gap(gdp: pd.Series, gain: float = 0.075) -> pd.Series:
    """100 times the log of output less its exponential smooth, which uses no later data.

    The trend starts at the first value and follows tau[t] = tau[t-1] + gain (x[t] - tau[t-1]), with
    x the log of output: Cogley, Morozov and Sargent (2003), equation (14). Growing output makes the
    gap positive at nearly every date, which a VAR's constant absorbs. So it is that paper's input,
    and no measure of slack: for one, see `TrendVARFit.output_gap`.
    """
    if require_positive("gain", gain) >= 1:
        raise InputError(f"gain must be below 1, not {gain!r}.")
    level = log_percent(gdp)
    return level - level.ewm(alpha=gain, adjust=False, ignore_na=True).mean()


def annualised_growth(level: pd.Series) -> pd.Series:
    """The log change from one period to the next, in percent at an annual rate.

    For a quarterly series in monthly rows, the period is the quarter.
    """
    logs = log_percent(level)
    if is_quarterly(logs):
        return in_months(4 * in_quarters(logs).diff()).reindex(logs.index[3:])
    if logs.count() > 1 and not logs.diff().count():
        raise InputError(
            f"{level.name or 'The series'!r} has no two values in a row, so it has no growth. "
            "Bring it to its own frequency with fc.to_frequency."
        )
    return periods_per_year(logs.index) * logs.diff().iloc[1:]


def annual_growth(level: pd.Series, log: bool = False) -> pd.Series:
    """The percentage change on a year earlier, as statistics offices publish it.

    With `log`, 100 times the log change, which is the one-year mean of `annualised_growth`.
    """
    logs = log_percent(level)
    if (periods := periods_per_year(logs.index)) > 12:
        raise InputError(
            "Annual growth needs annual, quarterly or monthly data. See fc.to_frequency."
        )
    change = logs.diff(periods).iloc[periods:]
    return change if log else 100 * np.expm1(change / 100)


def seasonally_adjust(series: pd.Series, robust: bool = True) -> pd.Series:
    """Subtract a slowly changing seasonal pattern, which outliers such as 2020 do not distort.

    The adjustment is additive, so apply it to growth rates or logs. It is two-sided: each value
    depends on later ones. A model needs none, since it allows for seasons itself. With
    ``robust=False`` it is a plain STL decomposition (Cleveland et al. 1990).
    """
    whole = _span(series)
    if is_quarterly(whole):
        return in_months(seasonally_adjust(in_quarters(whole), robust)).reindex(whole.index)
    values = whole.loc[: whole.last_valid_index()]
    period = periods_per_year(values.index)
    if period not in (4, 12):
        raise InputError("Seasonal adjustment needs quarterly or monthly data.")
    require_rows(
        values.dropna().to_frame(), FEWEST_YEARS * period, "three years, for seasonal adjustment"
    )
    if robust:
        return (values - seasonal_factors(values.to_numpy(), period)[:-period]).reindex(whole.index)
    from statsmodels.tsa.seasonal import STL

    # A gap takes its season's neighbours only to let STL run. It stays missing in the result.
    filled = values.groupby(values.index.asi8 % period).transform(
        lambda season: season.interpolate(limit_direction="both")
    )
    require_complete(filled.to_frame(), "seasonal adjustment needs every value")
    seasons = STL(filled.to_numpy(), period=period).fit().seasonal
    return (values - seasons).reindex(whole.index)
