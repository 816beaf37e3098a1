"""One unit of a backtest's work: fit a model at one origin and predict."""

import hashlib
import json
import time
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from fancast.errors import InputError, collecting_warnings
from fancast.evaluation.backtesting.benchmarks import Classical, RandomWalk
from fancast.evaluation.backtesting.extension import diagnose_scored, lengthening_fits, needs_more
from fancast.evaluation.backtesting.scale import Scale
from fancast.evaluation.scoring.prediction import Prediction, predict
from fancast.forecasting.dynamics import Dynamics
from fancast.forecasting.expressions import Event, Expression, var
from fancast.forecasting.forecast import Forecast
from fancast.inference.chains import single_threaded
from fancast.models.components.floors import floors_known
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.model import Model
from fancast.models.contract.specification import encode
from fancast.models.prediction.simulation import project, simulate
from fancast.models.preparation.options import is_auto


class Outcome(NamedTuple):
    """A refit's prediction, or None if it failed, and a row for `Record.fits`."""

    prediction: Prediction | None
    report: dict[str, Any]


def _code_fingerprint() -> str:
    """Changes with fancast's source, and with the libraries that make its random numbers."""
    digest = hashlib.sha256(f"{version('numpy')} {version('numba')}".encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


CODE = _code_fingerprint()  # at import, so that it describes the code that is running


def as_known(entry: Any, origin: pd.Period) -> Any:
    """An entry of a backtest, without the floors that start after `origin`."""
    if not isinstance(entry, Model) or is_auto(entry.floors) or not entry.floors:
        return entry
    return entry._with(floors=floors_known(entry.floors, origin))


@dataclass(frozen=True)
class Refit:
    """Everything that one prediction depends on."""

    name: str
    model: Model[Any] | Classical | RandomWalk
    data: pd.DataFrame
    future: pd.DataFrame | None  #: where exogenous columns take their values, if not the last row
    targets: Mapping[str, Expression]
    events: Mapping[str, Event]
    steps: tuple[int, ...]
    seed: int
    sampling: Mapping[str, Any]
    paths_per_draw: int
    extend: int
    scale: Scale
    floors: Mapping[str, float]  #: at which the paths are censored, besides the model's own

    @cached_property
    def bound(self) -> BoundModel | None:
        """The model bound to the data, which checks them. The random walk has none."""
        model = self.model.model._as_given() if isinstance(self.model, Classical) else self.model
        if not isinstance(model, Model):
            return None
        bound = model._bind_published(self.data)
        if bound.data.index.freq != self.data.index.freq:
            bound = self._by_quarter(model, bound.preparation.published)
        if bound.data.index[-1].end_time > self.data.index[-1].end_time:
            raise InputError(
                "A quarter's value is dated before its end, where a forecast would see it too "
                'soon. Date it in its last month, or give fc.to_frequency(data, "Q").'
            )
        return bound

    def _by_quarter(self, model: Model[Any], quarters: pd.DataFrame) -> BoundModel:
        """A model that averages months, bound to every quarter that is over at the origin."""
        ways = {
            self.scale.ways.get(name, "mean")
            for name in quarters
            if name not in self.scale.quarterly
        }
        if self.scale.freq is None or ways - {"mean"} or self.future is not None:
            raise InputError(
                'It averages these months to quarters. Score it with freq="Q" or "Y", the mean of '
                'each monthly series and exog="last", or give fc.to_frequency(data, "Q").'
            )
        last = max(quarters.index[-1], (self.data.index[-1] + 1).asfreq("Q") - 1)
        quarters = quarters.reindex(pd.period_range(quarters.index[0], last, name="date"))
        return model._with(quarterly=False)._bind_published(quarters)

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The data at the frequency at which they are scored."""
        return self.scale.data(self.data)

    def key(self) -> str:
        """A fingerprint that differs whenever the prediction could."""
        frames = [frame for frame in (self.data, self.future) if frame is not None]
        described = [
            CODE,
            self.name,
            encode(self.model),
            isinstance(self.model, Model) and self.model._fingerprint_of_edits(self.data),
            [(list(frame.columns), frame.index.freqstr, len(frame)) for frame in frames],
            [
                {name: each._structure() for name, each in part.items()}
                for part in (self.targets, self.events)
            ],
            [self.steps, self.seed, dict(self.sampling), self.paths_per_draw, dict(self.floors)],
            [self.extend, asdict(self.scale)],
        ]
        digest = hashlib.sha256(json.dumps(described).encode())
        for frame in frames:
            digest.update(frame.index.asi8.tobytes() + frame.to_numpy().tobytes())
        return digest.hexdigest()

    def _reduced(
        self,
        forecast: Forecast,
        targets: Mapping[str, Expression],
        dynamics: Dynamics | None = None,
    ) -> Prediction:
        lookback = max(
            each._lookback(self.scored) for each in (*targets.values(), *self.events.values())
        )
        view = partial(self.scale.forecast, periods=lookback + max(0, 1 - min(self.steps)))
        return predict(forecast, targets, self.events, self.steps, dynamics, view)

    def _predict(self) -> Outcome:
        # Order and company change no result, and models' Monte Carlo errors are independent.
        entropy = [self.seed, self.data.index[-1].ordinal % 2**32, zlib.crc32(self.name.encode())]
        fit_seed, forecast_seed = np.random.SeedSequence(entropy).generate_state(2).tolist()
        origin, paths = self.data.index[-1], self.paths_per_draw
        if isinstance(self.model, RandomWalk):
            data = self.scored.loc[: self.scale.step_zero(origin)]
            wanted = (self.targets, self.events, self.steps, forecast_seed)
            raised = partial(_floored, floors=self.scale.floors(self.floors))
            return Outcome(self.model._predict(data, *wanted, raised), {})
        bound = self.bound
        assert bound is not None
        horizon = self.scale.horizon(bound.data.index[-1], max(self.steps))
        exog = {
            name: self.data[name].iloc[-1] if self.future is None else self.future[name].to_numpy()
            for name in bound.exogenous
        } or None
        if isinstance(self.model, Classical):
            forecast = self.model.model.estimate(self.data, self.model.short_run_start).forecast(
                horizon,
                forecast_seed,
                uncertainty=self.model.uncertainty,
                replicates=self.sampling["draws"] * self.sampling["chains"],
                paths_per_draw=paths,
                shocks=self.model.shocks or "normal",
                exog=exog,
                check=False,
            )
            forecast = _floored(forecast, self.floors)
            return Outcome(self._reduced(forecast, self.targets), _findings(forecast))
        for fit in lengthening_fits(
            self.model, bound, self.data, self.sampling, self.extend, fit_seed
        ):
            projection = project(bound, fit.posterior, horizon, forecast_seed, "all", exog, paths)
            forecast = simulate(projection)
            floored = _floored(forecast, self.floors)
            prediction = judged = self._reduced(floored, self.targets, projection.undone)
            if not prediction.targets:  # only events are scored
                plain = {name: var(name) for name in forecast.variables}
                judged = self._reduced(floored, plain, projection.undone)
            if not needs_more(diagnosis := diagnose_scored(judged, fit)):
                break
        self.model._check_data(bound, at_origin=True)
        report = {
            "converged": diagnosis.ok,
            "r_hat": float(diagnosis.table["r_hat"].max()),
            "ess": float(diagnosis.table["ess_bulk"].min()),
            "divergences": diagnosis.divergences,
            "draws": fit.posterior.sizes["draw"],
            **_findings(_floored(fit._with_background(forecast, projection), self.floors)),
        }
        return Outcome(prediction, report)


def _floored(forecast: Forecast, floors: Mapping[str, float]) -> Forecast:
    dates = forecast.history.index.append(forecast.dates)
    return forecast._floored(pd.DataFrame(floors, dates) if floors else None)


def _findings(forecast: Forecast) -> dict[str, Any]:
    """The forecast's part of a report."""
    check = forecast.check()
    return {
        "unstable": float(forecast.draws["unstable"].mean()),
        "problems": ", ".join(dict.fromkeys(check.kinds)),
        "findings": list(check.problems),
    }


def run_refit(payload: bytes) -> Outcome:
    """Run a `Refit` that this program pickled for a worker. A failure is reported, not raised.

    The report says under ``code`` which code ran it.
    """
    start = time.thread_time()
    try:
        with collecting_warnings() as notes, np.errstate(all="ignore"), single_threaded():
            prediction, report = cloudpickle.loads(payload)._predict()
        report |= {"seconds": time.thread_time() - start, "notes": list(dict.fromkeys(notes))}
    except Exception as error:
        prediction, report = failure(error)
    return Outcome(prediction, report | {"code": CODE})


def failure(error: BaseException) -> Outcome:
    """The outcome of a refit that raised `error`."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return Outcome(None, {"note": f"{kind}{error}"})
