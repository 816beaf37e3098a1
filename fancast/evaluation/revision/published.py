"""The forecasts that two rounds published, and what lies between them and the model's paths."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fancast.data.frames import require_columns
from fancast.data.units import require_same_series
from fancast.errors import InputError, collecting_warnings
from fancast.forecasting.basis import Basis
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit

JUDGEMENT, NOISE, UNRECORDED = "judgement", "skew and noise", "unrecorded"
OTHER_MODEL = "other model or run"


def require_own_fit(forecast: Forecast, data: pd.DataFrame) -> None:
    """Refuse a forecast that does not continue the data of a fit."""
    require_columns(data.columns, forecast.variables, "the fit")
    start, end = forecast.history.index[-1] + 1, data.index[-1]
    if (end + 1).asfreq(start.freq) != start:
        raise InputError(
            f"The forecast starts in {start}, and the fit's data end in {end}. Give the fit that "
            "made the forecast."
        )
    for name in forecast.variables if start.freq == end.freq else ():
        what = f"The forecast's history of {name!r} and the fit's data"
        require_same_series(what, forecast.history[name], data[name])


def gap_name(forecast: Forecast, fit: Fit) -> str:
    """What lies between a fit's central path and a forecast's median, before any judgement."""
    if forecast.basis is None:
        return UNRECORDED
    return NOISE if forecast.background.fit == fit._fingerprint else OTHER_MODEL


def _adopted(basis: Basis, fit: Fit) -> Basis:
    """Another model's assumptions, with the central path that this `fit` has under them."""
    exog, given = list(fit.bound.exogenous), {}
    for name, own in basis.conditions.items():
        assumed = basis.central.index.isin([date for each in own for date in each.dates])
        given[name] = basis.central.loc[assumed, name]
    if not given or not set(exog) <= set(basis.exog):
        return basis
    with collecting_warnings():
        ours = fit.forecast(len(basis.exog), 0, exog=basis.exog if exog else None, given=given)
    return basis._replace(central=Basis.of(ours).central)


def basis_of(forecast: Forecast | None, fit: Fit) -> Basis:
    """What a forecast remembers or, if it has no record, what its paths still show."""
    last = fit.data.index[-1]
    if forecast is None:
        return Basis(pd.DataFrame(), pd.DataFrame(), {})
    if not isinstance(forecast, Forecast):
        raise InputError(f"A round's forecast must be a Forecast, not a {type(forecast).__name__}.")
    require_own_fit(forecast, fit.data)
    require_columns(forecast.variables, fit.bound.observed.columns, "the forecast")
    if forecast.basis is not None:
        basis = Basis.from_dataset(forecast.basis)
        return _adopted(basis, fit) if gap_name(forecast, fit) == OTHER_MODEL else basis
    if forecast.dates.freq != last.freq:
        dates = pd.period_range(last + 1, forecast.dates[-1].asfreq(last.freq, "end"))
        return Basis(pd.DataFrame(index=dates), pd.DataFrame(index=dates), {})
    basis = Basis.of(forecast._before_judgement()._reaching_back(0))
    centring = " ".join(note for note in forecast.notes if "moved onto a given path" in note)
    for name in basis.central:
        if name in centring:  # then the paths show the conditions only at their own dates
            fixed = [date for each in basis.conditions.get(name, ()) for date in each.dates]
            basis.central.loc[~basis.central.index.isin(fixed), name] = np.nan
    return basis


def _medians(forecast: Forecast, expression: Expression, dates: pd.PeriodIndex) -> Array:
    whole = forecast._reaching_back(int(np.sum(dates <= forecast.history.index[-1])))
    return whole.quantiles(expression, 0.5)[0.5].reindex(dates).to_numpy()


class Published(NamedTuple):
    """The two forecasts."""

    old: Forecast
    new: Forecast

    def around(
        self,
        central: dict[str, Array],
        expression: Expression,
        dates: pd.PeriodIndex,
        gaps: list[str],
    ) -> dict[str, Array]:
        """A table's columns, from the change in the `central` path to that in the medians.

        `gaps` has each forecast's `gap_name`.
        """
        ends, parts = {}, dict[str, Array]()
        for (end, forecast), sign, gap in zip(self._asdict().items(), (-1, 1), gaps, strict=True):
            median = _medians(forecast, expression, dates)
            ends[end] = own = np.where(np.isnan(median), central[end], median)
            if (unjudged := forecast._before_judgement()) is not forecast:
                own = np.where(np.isnan(median), own, _medians(unjudged, expression, dates))
                parts[JUDGEMENT] = parts.get(JUDGEMENT, 0) + sign * (ends[end] - own)
            parts[gap] = parts.get(gap, 0) + sign * (own - central[end])
        order = JUDGEMENT, NOISE, OTHER_MODEL, UNRECORDED
        added = {name: parts[name] for name in order if name in parts}
        between = {name: part for name, part in central.items() if name not in ends}
        return {"old": ends["old"], **between, **added, "new": ends["new"]}
