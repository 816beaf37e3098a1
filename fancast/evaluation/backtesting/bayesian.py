"""A model, as an entry of a backtest."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from fancast.data.dates import future_dates
from fancast.errors import InputError
from fancast.evaluation.backtesting.extension import diagnose_scored, lengthening_fits, needs_more
from fancast.evaluation.backtesting.refit import Outcome, Refit, Refitted, findings
from fancast.forecasting.expressions import var
from fancast.forecasting.judgement.conditions import read_conditions
from fancast.models.components.floors import Floors, floors_known
from fancast.models.contract.bound import BoundModel, refuse_suspects
from fancast.models.contract.editing import EditRecord
from fancast.models.contract.model import Model
from fancast.models.prediction.scenarios import simulate_given
from fancast.models.prediction.simulation import project, simulate
from fancast.models.preparation.options import given, is_auto


def bound_at_origin(job: Refit, model: Model[Any]) -> BoundModel:
    """The model bound to a refit's data, which checks them."""
    bound = model._bind_published(job.data)
    if bound.data.index.freq != job.data.index.freq:
        bound = _by_quarter(job, model, bound.preparation.published)
    if bound.data.index[-1].end_time > job.data.index[-1].end_time:
        raise InputError(
            "A quarter's value is dated before its end, where a forecast would see it too "
            'soon. Date it in its last month, or give fc.to_frequency(data, "Q").'
        )
    return bound


def _by_quarter(job: Refit, model: Model[Any], quarters: pd.DataFrame) -> BoundModel:
    """A model that averages months, bound to every quarter that is over at the origin."""
    ways = {
        job.scale.ways.get(name, "mean") for name in quarters if name not in job.scale.quarterly
    }
    if job.scale.freq is None or ways - {"mean"} or job.future is not None:
        raise InputError(
            'It averages these months to quarters. Score it with freq="Q" or "Y", the mean of '
            'each monthly series and exog="last", or give fc.to_frequency(data, "Q").'
        )
    last = max(quarters.index[-1], (job.data.index[-1] + 1).asfreq("Q") - 1)
    quarters = quarters.reindex(pd.period_range(quarters.index[0], last, name="date"))
    return model._with(quarterly=False)._bind_published(quarters)


@dataclass(frozen=True)
class Bayesian(Refitted):
    """A model whose posterior is sampled at each origin."""

    model: Model[Any]

    def _as_known(self, origin: pd.Period) -> Self:
        if is_auto(self.model.floors) or not self.model.floors:
            return self
        return self._with(model=self.model._with(floors=floors_known(self.model.floors, origin)))

    def _floors(self) -> Floors:
        return given(self.model.floors)

    def _bind(self, job: Refit) -> BoundModel:
        return bound_at_origin(job, self.model)

    def _fingerprint(self, data: pd.DataFrame) -> str:
        return self.model._fingerprint_of_edits(data)

    def _require_usable(self, job: Refit) -> None:
        super()._require_usable(job)
        assert job.bound is not None
        if job.conditions:
            history = job.bound.preparation.history(job.bound.observed)
            dates = future_dates(history.index, job.horizon(history.index[-1]))
            read_conditions(job.conditions, history, dates)
        refuse_suspects(EditRecord.of(self.model._edited(job.bound, job.data)).suspects)

    def _refit(self, job: Refit) -> Outcome:
        bound, (fit_seed, forecast_seed) = job.bound, job.seeds
        assert bound is not None
        horizon = job.horizon(bound.data.index[-1])
        fits = lengthening_fits(self.model, bound, job.data, job.sampling, job.extend, fit_seed)
        for fit in fits:
            projection = project(
                bound, fit.posterior, horizon, forecast_seed, "all", job.exog, job.paths_per_draw
            )
            if job.conditions and projection.dynamics.gaussian:
                forecast, dynamics = simulate_given(bound, projection, job.conditions), None
            else:
                forecast, dynamics = simulate(projection), projection.undone
            floored = job.floored(forecast)
            prediction = judged = job.reduced(floored, job.targets, dynamics)
            if not prediction.targets:  # only events are scored
                plain = {name: var(name) for name in forecast.variables if name not in job.given}
                judged = job.reduced(floored, plain, dynamics)
            if not needs_more(diagnosis := diagnose_scored(judged, fit)):
                break
        self.model._check_data(bound, at_origin=True)
        report = {
            "converged": diagnosis.ok,
            "r_hat": float(diagnosis.table["r_hat"].max()),
            "ess": float(diagnosis.table["ess_bulk"].min()),
            "divergences": diagnosis.divergences,
            "draws": fit.posterior.sizes["draw"],
            **job.taken(forecast),
            **findings(job.floored(fit._with_background(forecast, projection))),
        }
        return Outcome(prediction, report)
