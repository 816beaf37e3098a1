"""The frequency in which a report's charts, events and tables count."""

from collections.abc import Collection, Mapping

from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError, require_choice
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit


def report_ways(forecast: Forecast, how: Mapping[str, str] | None) -> dict[str, str]:
    """How each variable is converted so that it keeps its units, from a report's `years`."""
    own = {name: way for name, way in (how or {}).items() if name in forecast.variables}
    ways = checked_ways(own, forecast.variables)
    for name, way in ways.items():
        if way == "growth":
            ways[name] = "mean" if name in forecast.levels else "annualised"
    return ways


def quarterly_in_months(forecast: Forecast, fit: Fit | None) -> Collection[str]:
    """The series of a monthly forecast that have values only as quarters end."""
    if forecast.dates.freqstr != "M":
        return ()
    if fit is not None:
        return fit.bound.quarterly
    return [name for name in forecast.variables if is_quarterly(forecast.history[name])]


def at_report_frequency(
    forecast: Forecast,
    fit: Fit | None,
    freq: str | None = None,
    how: Mapping[str, str] | None = None,
) -> Forecast:
    """The forecast at `freq`, which by default is the coarsest among the fit's series.

    One that is there already comes back as it is. Otherwise months or quarters are averaged,
    unless `how` says otherwise as a report's `years` does.
    """
    per_year = periods_per_year(forecast.dates)
    if freq is None:
        mixed = fit._preparation.quarterly if fit else quarterly_in_months(forecast, None)
        if not mixed or per_year != 12:
            return forecast
        freq = "Q"
    require_choice("freq", freq, tuple(PER_YEAR))
    if PER_YEAR[freq] == per_year:
        return forecast
    if PER_YEAR[freq] > per_year:
        raise InputError(
            f"freq={freq!r} is finer than the forecast, whose first date is {forecast.dates[0]}. "
            "Leave it out."
        )
    return forecast.to_frequency(freq, report_ways(forecast, how))
