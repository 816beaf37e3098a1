"""One unit of a backtest's work: fit a model at one origin and predict."""

import hashlib
import json
import time
import zlib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
import pandas as pd

from fancast.data.dates import future_dates
from fancast.errors import InputError, collecting_warnings
from fancast.evaluation.backtesting.entry import Entry
from fancast.evaluation.backtesting.fingerprint import code_fingerprint
from fancast.evaluation.backtesting.scale import Scale
from fancast.evaluation.scoring.prediction import Prediction, predict
from fancast.forecasting.dynamics import Dynamics
from fancast.forecasting.expressions import Event, Expression
from fancast.forecasting.forecast import Forecast
from fancast.inference.chains import single_threaded
from fancast.models.components.floors import Floors
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.specification import Specification, encode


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


class Refitted(Entry, Specification):
    """An entry that forecasts afresh from each origin's data."""

    def _as_known(self, origin: pd.Period) -> Self:
        """This entry without any setting, such as a floor, that starts after `origin`."""
        return self

    def _floors(self) -> Floors:
        """The floors that it was given."""
        return {}

    def _bind(self, job: "Refit") -> BoundModel | None:
        """Its model bound to the data, if it has one."""
        return None

    def _fingerprint(self, data: pd.DataFrame) -> str:
        """Whatever else it depends on, besides its fields and their code."""
        return ""

    def _require_usable(self, job: "Refit") -> None:
        """Refuse a job that could not be scored, before any work is done."""
        if not job.scores_any(job.variables):
            raise InputError(f"It forecasts only {job.variables}, which are not scored.")

    def _refit(self, job: "Refit") -> Outcome:
        """Predict from the job's data alone. A worker calls this."""
        raise NotImplementedError


@dataclass(frozen=True)
class Refit:
    """Everything that one prediction depends on."""

    name: str
    entry: Refitted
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
    given: Mapping[str, pd.Series]  #: the paths that it assumes, if its entry can

    @cached_property
    def bound(self) -> BoundModel | None:
        """The entry's model bound to the data, which checks them."""
        return self.entry._bind(self)

    @property
    def origin(self) -> pd.Period:
        """The last date of the data."""
        return self.data.index[-1]

    @property
    def variables(self) -> list[str]:
        """Those that the entry may forecast."""
        return list(self.bound.observed if self.bound else self.data)

    @property
    def seeds(self) -> list[int]:
        """For fitting and for forecasting. Other entries, and their order, do not affect them."""
        entropy = [self.seed, self.origin.ordinal % 2**32, zlib.crc32(self.name.encode())]
        return np.random.SeedSequence(entropy).generate_state(2).tolist()

    @property
    def exog(self) -> dict[str, Any] | None:
        """The future of the exogenous columns."""
        names = self.bound.exogenous if self.bound else ()
        return {name: self._ahead(name) for name in names} or None

    @property
    def conditions(self) -> dict[str, pd.Series]:
        """The paths in `given` of the variables that the entry's model forecasts."""
        modelled = self.bound.observed.columns if self.bound else ()
        return {name: path for name, path in self.given.items() if name in modelled}

    def _ahead(self, name: str) -> Any:
        """A regressor's assumed or actual path, or else its last value or its average growth."""
        assert self.bound is not None
        preparation, past = self.bound.preparation, self.bound.data.index
        dates = future_dates(past, self.horizon(past[-1]))
        if name in self.given:
            path = self.given[name].groupby(lambda date: date.asfreq(dates.freq, "start")).mean()
            return path.reindex(dates, method="ffill").fillna(self.data[name].iloc[-1]).to_numpy()
        if self.future is not None:
            return self.future[name].to_numpy()
        if name not in preparation.differenced:
            return self.data[name].iloc[-1]
        past = preparation.adjusted(preparation.published[name])
        path = past.iloc[-1] + past.diff().mean() * np.arange(1, len(dates) + 1)
        path += preparation.season(name, dates)
        return np.exp(path) if name in preparation.logged else path

    def horizon(self, last: pd.Period) -> int:
        """The steps that a forecast needs, if its data end at `last`.

        They cover all conditions, since later ones bear on the dates that are scored.
        """
        ends = [path.index[-1].asfreq(last.freq, "end") for path in self.conditions.values()]
        return max([self.scale.horizon(last, max(self.steps)), *((end - last).n for end in ends)])

    def scores_any(self, variables: Collection[str]) -> bool:
        """Whether a forecast of these would have any score."""
        wanted = (*self.targets.values(), *self.events.values())
        return any(set(each.variables) <= set(variables) for each in wanted)

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The data at the frequency at which they are scored."""
        return self.scale.data(self.data)

    def key(self) -> str | None:
        """A fingerprint that differs whenever the prediction could, or None if there is none."""
        if (code := code_fingerprint(self.entry)) is None:
            return None
        frames = [frame for frame in (self.data, self.future) if frame is not None]
        described = [
            CODE,
            self.name,
            encode(self.entry),
            [code, self.entry._fingerprint(self.data)],
            [(list(frame.columns), frame.index.freqstr, len(frame)) for frame in frames],
            [
                {name: each._structure() for name, each in part.items()}
                for part in (self.targets, self.events)
            ],
            [self.steps, self.seed, dict(self.sampling), self.paths_per_draw, dict(self.floors)],
            [self.extend, asdict(self.scale)],
            {name: path.rename(str).to_dict() for name, path in self.given.items()},
        ]
        digest = hashlib.sha256(json.dumps(described).encode())
        for frame in frames:
            digest.update(frame.index.asi8.tobytes() + frame.to_numpy().tobytes())
        return digest.hexdigest()

    def reduced(
        self,
        forecast: Forecast,
        targets: Mapping[str, Expression],
        dynamics: Dynamics | None = None,
    ) -> Prediction:
        """What is scored of a forecast."""
        lookback = max(
            each._lookback(self.scored) for each in (*targets.values(), *self.events.values())
        )
        view = partial(self.scale.forecast, periods=lookback + max(0, 1 - min(self.steps)))
        return predict(forecast, targets, self.events, self.steps, dynamics, view)

    def floored(self, forecast: Forecast) -> Forecast:
        """A forecast censored at the floors that all entries share."""
        return censored(forecast, self.floors)

    def outcome(self, forecast: Forecast) -> Outcome:
        """The outcome of a refit whose result is only a forecast."""
        forecast = self.floored(forecast)
        report = findings(forecast) | self.taken(forecast)
        return Outcome(self.reduced(forecast, self.targets), report)

    def taken(self, forecast: Forecast) -> dict[str, str]:
        """The part of a report that says which assumed paths a forecast took."""
        names = set(self.bound.exogenous if self.bound else ())
        names |= {name for name in self.conditions if forecast.descriptions[name].conditions}
        return {"given": ", ".join(name for name in self.given if name in names)}

    def _predict(self) -> Outcome:
        return self.entry._refit(self)


def censored(forecast: Forecast, floors: Mapping[str, float]) -> Forecast:
    """A forecast whose paths are raised to `floors`."""
    dates = forecast.history.index.append(forecast.dates)
    return forecast._floored(pd.DataFrame(floors, dates) if floors else None)


def findings(forecast: Forecast) -> dict[str, Any]:
    """The forecast's part of a report."""
    check = forecast.check()
    return {
        "unstable": float(np.mean(forecast.draws.coords.get("unstable", 0))),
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
