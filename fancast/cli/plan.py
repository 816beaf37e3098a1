"""What a run is to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fancast.cli.rounds import Opened, Previous, Trial
from fancast.data.frames import gap_labels
from fancast.data.limits import require_paths, require_schedule
from fancast.errors import collecting_warnings
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.expressions import Event, Expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import read_conditions
from fancast.forecasting.judgement.tilting import view_positions
from fancast.forecasting.judgement.views import DatedView
from fancast.models.base.estimator import Estimator
from fancast.models.base.model import Model
from fancast.models.base.simulation import future_values
from fancast.models.shocks.responses import choose, date_position, summed_variables
from fancast.models.shocks.restrictions import read_restrictions
from fancast.reports.chart import Chart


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
    centres: Mapping[Expression, Any] = field(default_factory=dict)  #: for `Forecast.centred_on`
    years: Mapping[str, str] = field(default_factory=dict)  #: as in `report`
    previous: Previous | None = None
    trial: Trial | None = None
    identifying: Mapping[str, Any] | None = None  #: arguments of `Fit.identify`
    responses: Mapping[str, Any] | None = None  #: arguments of `Fit.impulse_responses`

    def _rehearse_shocks(self, estimator: Estimator) -> None:
        responses = self.responses or {}
        summed_variables(estimator, responses.get("cumulative"))
        date_position(estimator, responses.get("date"))
        choose("unit", responses.get("unit"), list(estimator.observed), "variable")
        if self.identifying is None:
            return
        sampling = ("draws", "tries", "standardise")
        wanted = {k: v for k, v in self.identifying.items() if k not in sampling}
        with collecting_warnings():  # identify will give these
            names = read_restrictions(estimator, **wanted).shocks
        choose("through", self.forecasting.get("through"), names, "shock")
        choose("shocks", responses.get("shocks"), names, "shock")

    def rehearse(self) -> Opened | None:
        """Try everything that needs no posterior, so that a mistake costs no fit.

        Returns the previous round, if there is one.
        """
        sampling: dict[str, Any] = {"draws": 1000, "tune": 0, "chains": 4, "thin": None}
        sampling |= self.sampling
        sampling.pop("cores", None)
        schedule = require_schedule(**sampling)
        paths_per_draw = self.forecasting.get("paths_per_draw", 1)
        require_paths(schedule["draws"] * schedule["chains"], paths_per_draw)
        estimator = self.model._bind(self.data)
        history = estimator.preparation.history(estimator.data[estimator.observed.columns])
        paths, gaps = np.ones((1, self.horizon, history.shape[1])), gap_labels(history)
        blank = Forecast.from_draws(paths, history, missing=dict.fromkeys(gaps, (1.0,)))
        exog = self.forecasting.get("exog")
        future = future_values(exog, estimator.exogenous, blank.dates, list(history))
        if (given := self.forecasting.get("given")) is not None:
            read_conditions(given, history, blank.dates)
        for chart in self.charts.values():
            blank.bins(chart.expression, [0] if chart.bins is None else chart.bins)
        for event in self.events.values():
            blank.probability(event)
        for view in self.views:
            blank.evaluate(view.expression)
            list(view._targets(len(view_positions(view, blank.with_nowcast()))))
        if self.centres:
            blank.centred_on(self.centres)
        self._rehearse_shocks(estimator)
        checked_ways(self.years, blank.variables)
        return None if self.previous is None else self.previous.open(estimator, future)
