"""What a run draws on besides its own fit: the previous round, and the model's track record."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fancast.errors import InputError, collecting_warnings, warn
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.backtesting.run import backtest
from fancast.evaluation.revision.explanation import Revision, explain_revision
from fancast.evaluation.revision.published import basis_of
from fancast.evaluation.revision.stages import assumed_exog, require_follows
from fancast.forecasting.expressions import Event, Expression, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.models.contract.bound import BoundModel
from fancast.models.results.fit import Fit
from fancast.reports.chart import Chart, default_charts
from fancast.reports.frequency import report_ways
from fancast.reports.rounds import previous_round, require_earlier
from fancast.reports.track_record import require_scores
from fancast.saving.load import load


@dataclass(frozen=True)
class Previous:
    """An earlier run's folder, or one file from it."""

    path: Path
    exog: Mapping[str, Any] | None = None  #: what it assumed

    def open(self, new: BoundModel, future: pd.DataFrame, shown: pd.DataFrame) -> "Opened":
        """Load it, and check it against a round that has yet to be fitted.

        That round has this `future` exog, and its report will have the history `shown`.
        """
        files, folder = [self.path], self.path.parent if self.path.name == "fit.nc" else self.path
        if folder.is_dir() and self.path.exists():
            made_it = "identified.nc" if (folder / "identified.nc").exists() else "fit.nc"
            files = [f for name in (made_it, "forecast.nc") if (f := folder / name).exists()]
        loaded = [load(file) for file in files]
        fit = next((each for each in loaded if isinstance(each, Fit)), None)
        forecast = next((each for each in loaded if isinstance(each, Forecast)), None)
        if fit is None and forecast is None:
            raise InputError(f"{self.path} holds no fit or forecast of a previous round.")
        if forecast is not None:
            same = forecast.dates.freq == new.observed.index.freq
            require_earlier(forecast, new.preparation.history(new.observed) if same else shown)
        if fit is None:
            return Opened(None, forecast, None)
        try:
            require_follows(fit, new)
            basis = basis_of(forecast, fit)
        except InputError as error:
            if forecast is None:
                raise
            warn(f"The change since the previous round cannot be explained. {error}")
            return Opened(None, forecast, None)
        if new.exogenous and self.exog is None and basis.exog.empty:
            warn(
                f"The previous round is taken to have foreseen today's values of "
                f"{', '.join(new.exogenous)}. Give its own as exog under [previous]."
            )
        current = pd.concat([new.preparation.history(new.data)[list(new.exogenous)], future])
        assumed = assumed_exog(fit, current, self.exog, basis)
        if forecast is None:
            warn(
                "The previous round's forecast.nc is not there, so this round is compared with "
                "that fit's own forecast, without any conditions or judgement."
            )
        return Opened(fit, forecast, assumed if new.exogenous else None)


@dataclass(frozen=True)
class Opened:
    """A previous round, with a fit only if the change can be explained."""

    fit: Fit | None
    forecast: Forecast | None
    exog: pd.DataFrame | None

    def against(
        self, new: Fit, forecast: Forecast, seed: int
    ) -> tuple[Forecast | None, Revision | None]:
        """The forecast to overlay, and the revision."""
        if self.fit is None:
            return self.forecast, None
        with collecting_warnings():  # the forecast itself has already given these
            revision = explain_revision(
                self.fit,
                new,
                seed=seed,
                forecast=forecast,
                old_forecast=self.forecast,
                old_exog=self.exog,
            )
        return previous_round(self.forecast, revision, new, forecast)


def _suits_any_origin(expression: Expression, blank: Forecast) -> bool:
    """Whether it is a number that an earlier forecast has too, as one for a fixed date is not."""
    history = blank.history.ffill().bfill()
    try:
        Forecast.from_draws(history.to_numpy()[None, -1:], history[:-1]).evaluate(expression)
    except InputError:
        return False
    return not isinstance(expression, Event)


@contextlib.contextmanager
def _in_its_table() -> Iterator[None]:
    """Put a backtest's advice under [record], since other tables have the same settings."""
    placed = partial(re.sub, r"\b(given|draws|tune|chains|thin)=(?!\w)", r"\1 under [record]")
    try:
        with collecting_warnings() as notes:
            yield
    except InputError as error:
        raise InputError(f"In [record]: {placed(str(error))}") from None
    for note in notes:
        warn(placed(note))


@dataclass(frozen=True)
class Trial:
    """A saved record, or else the arguments of a backtest."""

    path: Path | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def _scoring(
        self, blank: Forecast, charts: Mapping[str, Chart], years: Mapping[str, str]
    ) -> dict[str, Any]:
        """What makes the backtest score the fans of a report on a forecast like `blank`."""
        settings: dict[str, Any] = {}
        if self.arguments.get("freq") is not None:
            settings["how"] = self.arguments.get("how", report_ways(blank, years))
            blank = blank.to_frequency(self.arguments["freq"], settings["how"])
        assumed = set(self.arguments.get("given", ()))
        scored = {}
        for name, chart in (dict(charts) | default_charts(blank, charts)).items():
            expression = as_expression(chart.expression)
            if _suits_any_origin(expression, blank) and not set(expression.variables) <= assumed:
                scored[name] = expression
        return settings | {"expressions": scored}

    def record(
        self, blank: Forecast, charts: Mapping[str, Chart], years: Mapping[str, str], progress: bool
    ) -> Record:
        """Load it, or run it on those `charts` and the default ones."""
        if self.path:
            record = load(self.path)
        else:
            with _in_its_table():
                arguments = {**self.arguments, **self._scoring(blank, charts, years)}
                record = backtest(**arguments, progress=progress)
        if not isinstance(record, Record):
            raise InputError(f"{self.path} holds a {type(record).__name__.lower()}, not a record.")
        require_scores(record)
        return record
