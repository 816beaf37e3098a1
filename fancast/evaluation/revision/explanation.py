"""What changed a forecast between two rounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.dates import periods_per_year
from fancast.data.frames import require_columns
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import (
    InputError,
    collecting_warnings,
    require_choice,
    require_count,
    require_seed,
)
from fancast.evaluation.revision.published import Published, basis_of, gap_name
from fancast.evaluation.revision.stages import (
    ASSUMPTIONS,
    ESTIMATES,
    EXOGENOUS,
    RELEASES,
    REVISED,
    Part,
    stages_between,
)
from fancast.forecasting.aggregation import aggregate, checked_ways
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Event, Expression, Paths, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.models.results.fit import Fit

_CAUSES = (REVISED, RELEASES, EXOGENOUS, ESTIMATES, ASSUMPTIONS)


@dataclass(frozen=True, eq=False, repr=False)
class Revision:
    """The change in a forecast between two rounds, by cause. See `explain_revision`.

    Attributes
    ----------
    releases : DataFrame
        By series and date, each ``value`` that only the new round has; the ``old`` round's central
        forecast of it; what the new round's model ``expected`` before any of the releases, from the
        revised data; and the ``surprise``, which is the value less that. For a series with a
        floor, it is the shadow value's.
    revised : DataFrame
        By series and date, the ``old`` and ``new`` values of what was revised or withdrawn.
    """

    releases: pd.DataFrame
    revised: pd.DataFrame
    _paths: xr.DataArray  #: see `Stages`
    _parts: list[Part]
    _edge: pd.Period
    _history: pd.DataFrame  #: the new round's; only its dates and its gaps matter
    _end: pd.Period
    _published: Published | None
    _again: Callable[..., "Revision"]  #: `explain_revision` of the same fits, given forecasts
    _gaps: list[str]  #: each published forecast's `gap_name`

    @property
    def variables(self) -> list[str]:
        """The names of the variables."""
        return [str(name) for name in self._paths["variable"].values]

    @property
    def dates(self) -> pd.PeriodIndex:
        """From the first date that the old round nowcast or forecast, to the last of both."""
        dates = self._paths.indexes["date"]
        ends = [self._end, *(forecast.dates[-1] for forecast in self._published or ())]
        last = min((end + 1).asfreq(dates.freq, "start") - 1 for end in ends)
        return dates[(dates >= self._edge) & (dates <= last)]

    @property
    def _mismatch(self) -> str | None:
        """What to do, if a forecast is coarser than the model's paths."""
        coarser = {each.dates.freqstr for each in self._published or ()} - {self.dates.freqstr}
        if not coarser:
            return None
        return (
            "A forecast was converted to a lower frequency. Convert the revision in the same way "
            f"first: revision.to_frequency({max(coarser)[0]!r}, how)."
        )

    def _column(self, name: str) -> Array:
        values = self._paths.sel(variable=name).values
        return values.reshape(-1, values.shape[-1])

    def _expression(self, expression: Expression | str | None) -> Expression:
        if expression is None and len(self.variables) > 1:
            raise InputError(f"Say which variable's revision: one of {self.variables}.")
        checked = as_expression(self.variables[0] if expression is None else expression)
        require_columns(self.variables, checked.variables, "the forecast")
        if isinstance(checked, Event):
            raise InputError(
                f"{checked} is an event, and a revision explains a central path. Compare the two "
                "forecasts' probabilities instead."
            )
        return checked

    def _replicated(self, expression: Expression | str | None, by: str) -> tuple[Array, list[str]]:
        """The table in each replicate, (replicate, date, column), and its columns."""
        require_choice("by", by, Part._fields)
        if self._mismatch:
            raise InputError(self._mismatch)
        dates, checked = self._paths.indexes["date"], self._expression(expression)
        known = int(np.sum(dates <= self._history.index[-1]))
        paths = Paths(self._column, self._history, dates, known, known - dates.get_loc(self._edge))
        stages = checked._values(paths)[:, dates.isin(self.dates)]
        stages = stages.reshape(*self._paths.shape[:2], -1).mT
        labels = [getattr(part, by) for part in self._parts]
        ordered = sorted(self._parts, key=lambda part: _CAUSES.index(part.cause))
        always = [REVISED, RELEASES] if by == "cause" else []
        names = list(dict.fromkeys([*always, *(getattr(part, by) for part in ordered)]))
        parts = np.diff(stages) @ np.equal.outer(labels, names)
        table = np.concatenate([stages[..., :1], parts, stages[..., -1:]], axis=-1)
        return table, ["old", *names, "new"]

    def table(
        self, expression: Expression | str | None = None, by: str = "release"
    ) -> pd.DataFrame:
        """By date: the ``old`` forecast, the parts, and the ``new`` one, their sum.

        Parameters
        ----------
        expression : Expression or str
            It may be left out if there is only one variable.
        by : {"release", "series", "cause"}
            "release" has a part for each revised series and each new value, such as "revised gdp"
            and "2025Q3 gdp". "series" has one for all revisions, and one for each series' new
            values. "cause" has one for all of those. Last come "exogenous", if those columns
            changed, "re-estimation", and the parts that only published forecasts have.
        """
        table, names = self._replicated(expression, by)
        columns = dict(zip(names, table[0].T, strict=True))
        if self._published is not None:
            columns = self._published.around(
                columns, self._expression(expression), self.dates, self._gaps
            )
        return pd.DataFrame(columns, self.dates)

    def monte_carlo_error(
        self, expression: Expression | str | None = None, by: str = "release"
    ) -> pd.DataFrame:
        """The simulation standard error of each entry of `table`, by jackknife over 20 batches.

        It is NaN for whatever is read from published forecasts.
        """
        table, columns = self._replicated(expression, by)
        error = table[1:].std(axis=0) * np.sqrt(len(table) - 2)
        errors = pd.DataFrame(error, self.dates, columns)
        if self._published is None:
            return errors
        errors = errors.drop(columns=["old", ASSUMPTIONS, "new"], errors="ignore")
        return errors.reindex(columns=self.table(expression, by).columns)

    def to_frequency(self, freq: str, how: str | Mapping[str, str] = "mean") -> Self:
        """The same by quarter or by calendar year. See `Forecast.to_frequency`."""
        dates, ways = self._paths.indexes["date"], checked_ways(how, self.variables)
        # The first two years give the rest the earlier values that growth rates need.
        cut = max(1, min(2 * periods_per_year(dates), dates.get_loc(self._edge)))
        history = self._history.loc[: dates[cut - 1]]

        def drawn(name: str, wanted: pd.PeriodIndex) -> Array:
            return (
                pd.DataFrame(self._column(name), columns=dates).reindex(columns=wanted).to_numpy()
            )

        values, _, _ = aggregate(history, dates[cut:], drawn, freq, ways)
        coarse = pd.period_range(dates[cut].asfreq(freq), periods=values.shape[1], name="date")
        if (self.dates[-1] + 1).asfreq(freq) <= (edge := self._edge.asfreq(freq)):
            raise InputError(f"The revision ends before {edge} does. Raise its horizon.")
        paths = xr.DataArray(
            values.reshape(*self._paths.shape[:2], *values.shape[1:]),
            {"date": coarse, "variable": self.variables},
            self._paths.dims,
        )
        last = (self._history.index[-1] + 1).asfreq(freq) - 1
        done = pd.DataFrame(0.0, pd.period_range(coarse[0] - 1, last), self.variables)
        published = self._published and Published._make(
            each if each.dates.freq == coarse.freq else each.to_frequency(freq, how)
            for each in self._published
        )
        return replace(self, _paths=paths, _edge=edge, _history=done, _published=published)

    def __repr__(self) -> str:
        if self._mismatch:
            return f"Revision. {self._mismatch}"
        tables = {name: self.table(name, "cause").iloc[-1] for name in self.variables}
        table = pd.DataFrame(tables).T.to_string(float_format=_figure, max_rows=12)
        return (
            f"Revision from {self.dates[0]} to {self.dates[-1]}. New values: "
            f"{len(self.releases):,}. Revised: {len(self.revised):,}.\n"
            f"In {self.dates[-1]}:\n{table}"
        )


def _figure(value: float) -> str:
    """Three digits, or enough to show a change in an index or an amount."""
    return f"{value:z.3g}" if abs(value) < 10 else f"{value:,.{2 if abs(value) < 1e4 else 0}f}"


def explain_revision(
    old_fit: Fit,
    new_fit: Fit,
    horizon: int | None = None,
    seed: int | None = 0,
    *,
    forecast: Forecast | None = None,
    old_forecast: Forecast | None = None,
    exog: pd.DataFrame | Mapping[str, Any] | None = None,
    old_exog: pd.DataFrame | Mapping[str, Any] | None = None,
) -> Revision:
    """Split the change in a forecast among data, re-estimation, assumptions and judgement.

    Given the forecasts that were published, it explains the change in their medians. Otherwise it
    explains the model's central path, with no conditions. That is the mean; for a series with a
    floor, a level or a positive one, that of the shadow value or the log, floored or turned back
    into a level. The old round's becomes the new round's in steps:

    1. Re-estimation swaps the old draws of coefficients, volatilities and shadow values for the new
       ones, on the old data.
    2. The exogenous columns take their new values, past and future.
    3. Each series' revised values replace the old.
    4. Each new value adds its surprise times a weight (Banbura and Modugno 2014).

    Trends, moving-average shocks and missing values respond to the data at every step.
    With conditions, the new ones first replace the old, as "assumptions", and then hold at every
    step. "judgement" is the change in what tilting and centring add to the median, and "skew and
    noise" that in the gap between the median and the central path. For a forecast that its
    round's fit did not make, that gap is "other model or run".

    Parameters
    ----------
    old_fit, new_fit : Fit
        Of the same series. Any change of model or prior counts as re-estimation.
    horizon : int, optional
        The number of dates after the last one in the new data. By default, `forecast`'s.
    seed : int, optional
        As in `Fit.forecast`, for both rounds.
    forecast, old_forecast : Forecast, optional
        What each round published. They remember their conditions and exogenous values. If only
        one is given, the other round's is its fit's own.
    exog : DataFrame or dict, optional
        The new round's future values of any exogenous columns, as in `Fit.forecast`.
    old_exog : DataFrame or dict, optional
        The old round's, from its own first step. Where neither this nor `old_forecast` has any, the
        old round is taken to have foreseen the new round's values.

    Returns
    -------
    Revision
        `plot_revision` draws it.
    """
    if not isinstance(old_fit, Fit) or not isinstance(new_fit, Fit):
        raise InputError("A revision needs two fits: the old round's, and then the new round's.")
    old_basis, basis = basis_of(old_forecast, old_fit), basis_of(forecast, new_fit)
    if horizon is None and forecast is None:
        raise InputError("Give a horizon, or the new round's forecast as forecast=.")
    horizon = len(basis.exog) if horizon is None else horizon
    horizon = require_count("horizon", horizon, maximum=LONGEST_HORIZON)
    steps, seed = len(basis.exog) or horizon, require_seed(seed)
    stages = stages_between(old_fit, new_fit, steps, seed, exog, old_exog, old_basis, basis)
    history, published = new_fit.data[new_fit.bound.observed.columns], None
    if forecast or old_forecast:
        old_steps = int(np.sum(stages.old_exog.index > old_fit.data.index[-1]))
        assumed = stages.old_exog if old_fit.bound.exogenous else None
        with collecting_warnings():  # each round's own forecast gave these
            published = Published(
                old_forecast or old_fit.forecast(old_steps, seed, exog=assumed, check=False),
                forecast or new_fit.forecast(steps, seed, exog=exog, check=False),
            )
    again = partial(explain_revision, old_fit, new_fit, horizon, seed, old_exog=old_exog)
    if new_fit.bound.exogenous:
        again = partial(again, exog=stages.exog)
    end = stages.paths.indexes["date"][min(horizon, steps) - steps - 1]
    gaps = list(map(gap_name, published or (), (old_fit, new_fit)))
    return Revision(
        stages.releases, stages.revised, *stages[:3], history, end, published, again, gaps
    )
