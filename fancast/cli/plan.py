"""What a run is to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.cli.plan_scenarios import rehearse_scenarios
from fancast.cli.rounds import Opened, Previous, Trial
from fancast.cli.settings import inside
from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.frames import gap_labels, require_columns
from fancast.data.limits import USUAL_DRAWS, require_paths, require_schedule
from fancast.errors import InputError, collecting_warnings, require_choice
from fancast.evaluation.backtesting.record import Record
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.expressions import Event, Expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import read_conditions
from fancast.forecasting.judgement.tilting import view_positions
from fancast.forecasting.judgement.views import DatedView
from fancast.forecasting.scenarios.mixture import closest_mixture
from fancast.forecasting.scenarios.moves import Change, Shocks
from fancast.forecasting.scenarios.scenarios import BASELINE
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.model import Model
from fancast.models.prediction.simulation import future_values
from fancast.models.shocks.responses import choose, date_position, summed_variables
from fancast.models.shocks.restrictions import read_restrictions
from fancast.plots.fan import recent_history
from fancast.plots.theme import Style
from fancast.reports.chart import Chart
from fancast.reports.frequency import at_report_frequency, report_ways

GAP_METHODS = ("hamilton", "beveridge-nelson")


def _refuse_finer(dates: Any, freq: str, own: str) -> None:
    """A judgement on a month is not one on its quarter."""
    if isinstance(dates, Mapping | pd.Series):
        dates = list(dates.keys())
    for date in dates if isinstance(dates, list) else [dates]:
        if isinstance(date, int | float):  # a step, or a value in a path
            continue
        try:
            finer = PER_YEAR.get(pd.Period(str(date)).freqstr[0], 0) > PER_YEAR[freq]
        except (ValueError, OverflowError, AttributeError):  # which is refused where it is used
            continue
        if finer:
            raise InputError(
                f"{date} is only part of {pd.Period(str(date), freq)}, and views and medians count "
                f'in those periods. Name one, or set freq = "{own}" under [report].'
            )


@dataclass(frozen=True)
class Plan:
    """A fit, a forecast and a report, as the command line or a specification describes them."""

    model: Model[Any]
    data: pd.DataFrame
    title: str = "Forecast"
    horizon: int = 12
    seed: int = 1
    sampling: Mapping[str, Any] = field(default_factory=dict)  #: arguments of `Model.fit`
    forecasting: Mapping[str, Any] = field(default_factory=dict)  #: arguments of `Fit.forecast`
    charts: Mapping[str, Chart] = field(default_factory=dict)
    events: Mapping[str, Event] = field(default_factory=dict)
    views: Sequence[DatedView] = ()
    source: str | None = None  #: the text of the specification file
    about: Sequence[str] = ()  #: paragraphs that introduce the report
    overview: bool = False  #: whether fan.png has the first three charts and the events
    style: Style = field(default_factory=Style)
    slides: bool = False
    centres: Mapping[Expression, Any] = field(default_factory=dict)  #: for `Forecast.centred_on`
    years: Mapping[str, str] = field(default_factory=dict)  #: as in `report`
    previous: Previous | None = None
    trial: Trial | None = None
    identifying: Mapping[str, Any] | None = None  #: arguments of `Fit.identify`
    responses: Mapping[str, Any] | None = None  #: arguments of `Fit.impulse_responses`
    freq: str | None = None  #: of the report, in which formulas count; None for that of the data
    remarks: Sequence[str] = ()  #: on how the data were put together
    scenarios: Mapping[str, Shocks | Change] = field(default_factory=dict)
    reference: Forecast | None = None  #: for `Scenarios.weights`
    #: The arguments of `output_gap` and `neutral_rate`, under those names.
    estimates: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def _blank(self, bound: BoundModel) -> Forecast:
        """A forecast of no change, with the dates and the variables that the real one will have."""
        preparation = bound.preparation
        history = preparation.history(bound.data[bound.observed.columns])
        filled = history.ffill().bfill()
        paths = np.tile(filled.iloc[-1].to_numpy(), (1, self.horizon, 1))
        guesses = filled.to_numpy()[history.isna().to_numpy()][:, None]
        missing = dict(zip(gap_labels(history), guesses, strict=True))
        return replace(
            Forecast.from_draws(paths, history, missing=missing),
            descriptions=preparation.descriptions(history.columns),
        )

    def _rehearse_formulas(self, fine: Forecast) -> Forecast:
        """Returns the forecast at the report's frequency."""
        blank = fine
        if self.freq is not None and PER_YEAR[self.freq] < periods_per_year(fine.dates):
            blank = fine.to_frequency(self.freq, report_ways(fine, self.years))
            for dates in (*(view.at for view in self.views), *self.centres.values()):
                _refuse_finer(dates, self.freq, fine.dates.freqstr[0])
        for chart in self.charts.values():
            blank.bins(chart.expression, [0] if chart.bins is None else chart.bins)
            recent_history(blank.past(chart.expression), chart.history, blank.dates)
        for event in self.events.values():
            blank.probability(event)
        for view in self.views:
            blank.evaluate(view.expression)
            list(view._targets(len(view_positions(view, blank.with_nowcast()))))
        if self.centres:
            blank.centred_on(self.centres)
        return blank

    def _rehearse_shocks(self, bound: BoundModel) -> list[str]:
        """Returns their names."""
        responses = self.responses or {}
        summed_variables(bound, responses.get("cumulative"))
        date_position(bound, responses.get("date"))
        choose("unit", responses.get("unit"), list(bound.observed), "variable")
        if self.identifying is None:
            return bound.shocks
        sampling = ("draws", "tries", "standardise")
        wanted = {k: v for k, v in self.identifying.items() if k not in sampling}
        with collecting_warnings():  # identify will give these
            names = read_restrictions(bound, **wanted).shocks
        choose("through", self.forecasting.get("through"), names, "shock")
        choose("shocks", responses.get("shocks"), names, "shock")
        return list(names)

    def _rehearse_estimates(self, blank: Forecast) -> None:
        for method, arguments in self.estimates.items():
            if not hasattr(self.model._FIT, method):
                raise InputError(f"{method} needs preset='Trend-VAR'.")
            series = [value for key, value in arguments.items() if key != "method"]
            require_columns(blank.variables, series, "the series that are forecast")
            require_choice("method", arguments.get("method", GAP_METHODS[0]), GAP_METHODS)
            if "output" in arguments and arguments["output"] not in blank.levels:
                raise InputError("The output must be a level, such as real GDP, with no transform.")
            if arguments.get("rate") in blank.levels:
                raise InputError(f"The rate must be an interest rate, not {arguments['rate']!r}.")

    def _rehearse_reference(self, shown: Forecast) -> None:
        if self.reference is None:
            return
        if not self.scenarios:
            raise InputError("A reference serves only to weigh scenarios. Add some, or delete it.")
        reference = at_report_frequency(self.reference, None, shown.dates.freqstr[0], self.years)
        shared = [name for name in shown.variables if name in reference.variables]
        closest_mixture({BASELINE: shown}, reference, shared)

    def record(self, bound: BoundModel, progress: bool) -> Record | None:
        """The track record, if there is to be one."""
        if self.trial is None:
            return None
        return self.trial.record(self._blank(bound), self.charts, self.years, progress)

    def rehearse(self) -> Opened | None:
        """Try everything that needs no posterior, so that a mistake costs no fit.

        Returns the previous round, if there is one.
        """
        sampling: dict[str, Any] = {"draws": USUAL_DRAWS, "tune": 0, "chains": 4, "thin": None}
        sampling |= self.sampling
        sampling.pop("cores", None)
        schedule = require_schedule(**sampling)
        paths_per_draw = self.forecasting.get("paths_per_draw", 1)
        require_paths(schedule["draws"] * schedule["chains"], paths_per_draw)
        bound = self.model._bind_published(self.data)
        blank = self._blank(bound)
        checked_ways(self.years, blank.variables)
        exog = self.forecasting.get("exog")
        future = future_values(exog, bound.exogenous, blank.dates, blank.variables)
        if (given := self.forecasting.get("given")) is not None:
            read_conditions(given, blank.history, blank.dates)
        shown = self._rehearse_formulas(blank)
        shocks = self._rehearse_shocks(bound)
        centred = [] if shown is blank else [n for each in self.centres for n in each.variables]
        rehearse_scenarios(self.scenarios, bound, blank, shocks, centred)
        with inside("[report]"):
            self._rehearse_reference(shown)
        with inside("[estimates]"):
            self._rehearse_estimates(blank)
        if self.previous is None:
            return None
        return self.previous.open(bound, future, shown.history)
