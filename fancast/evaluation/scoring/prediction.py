"""A forecast reduced to what is scored: some expressions and events at some steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fancast.forecasting.dynamics import Array, Dynamics
from fancast.forecasting.expressions import Event, Expression, growth_lag
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.weighted import Origins, join_origins

#: Makes another forecast from the same paths, such as one at a lower frequency.
type View = Callable[[Forecast], Forecast]

_NUDGE = 1e-5  #: in a log, for a derivative


@dataclass(frozen=True)
class Prediction:
    """Weighted draws of some targets, and each draw's own density where that is known.

    A draw's density is a two-piece normal, which for a model's draws is a plain normal. NaN marks
    a target with no such density: an expression that is not linear in the paths, or that uses a
    series with a floor or in logs. The density of such a series is its shadow value's or log's,
    and that of the growth of one in logs is of the log of 100 plus it.
    """

    targets: list[str]
    steps: list[int]
    values: Array  #: (sample, step, target)
    weights: Array
    origins: Origins
    mode: Array  #: (sample, step, target)
    sd: Array  #: (sample, step, target), below the mode
    stretch: Array  #: sd above over sd below; it broadcasts against `sd`
    covariance: Array  #: (sample, target, target) at step 1, or NaN
    events: list[str]
    probabilities: Array  #: (step, event)
    #: (step, target): minus infinity for none, and NaN for an expression of series that have one.
    floor: Array
    in_logs: NDArray[np.bool_]  #: which densities are of a log; it broadcasts against `sd`
    least: Array  #: (target,): what is subtracted before that log is taken

    def floored(self, floor: Array) -> Self:
        """This prediction with its draws raised to `floor`, (target,), and censored there."""
        values = np.where(self.values < floor, floor, self.values)
        return replace(self, floor=np.maximum(self.floor, floor), values=values)

    def censored(self, floors: Mapping[str, float]) -> Self:
        """This prediction with its densities censored at each target's floor, if that is higher."""
        return replace(self, floor=np.maximum(self.floor, [floors[name] for name in self.targets]))

    def at(self, step: int) -> Self:
        """This prediction for one of its steps."""
        rows = slice(row := self.steps.index(step), row + 1)
        by_draw: dict[str, Any] = {
            name: np.broadcast_to(getattr(self, name), self.values.shape)[:, rows]
            for name in ("values", "mode", "sd", "stretch", "in_logs")
        }
        by_step = {name: getattr(self, name)[rows] for name in ("probabilities", "floor")}
        return replace(self, steps=[step], **by_draw, **by_step)

    def has(self, column: int) -> bool:
        """Whether a target has draws, as a nowcast from before a model's sample has not."""
        return not np.isnan(self.values[..., column]).any()

    def to_arrays(self) -> dict[str, Any]:
        """Plain arrays, for `numpy.savez`."""
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """The inverse of `to_arrays`."""
        parts = {field.name: arrays[field.name] for field in fields(cls)}
        lists = {name: parts[name].tolist() for name in ("targets", "steps", "events")}
        parts |= {**lists, "origins": Origins(*parts["origins"])}
        return cls(**parts)


class _Linear:
    """Finds the expressions of `view(forecast)` that are linear in the forecast's paths."""

    def __init__(self, forecast: Forecast, view: View) -> None:
        self.forecast, self.view = forecast, view
        self.moments: Any = forecast.conditional

    @cached_property
    def means(self) -> Forecast:
        """The view of each path's conditional mean, or for a series in logs its median."""
        mean, logs = self.moments["mean"], self.forecast._in_logs()[:, None]
        return self._with(mean.copy(data=np.exp(mean.values, out=mean.values.copy(), where=logs)))

    def _with(self, draws: xr.DataArray) -> Forecast:
        return self.view(replace(self.forecast, draws=draws))

    @cached_property
    def _zeros(self) -> Forecast:
        return self._with(0 * self.forecast.draws)

    def _probe(self, paths: Array) -> Forecast:
        """The view of some made-up paths. Any one past will show an expression's weights."""
        first, missing = {"sample": np.zeros(len(paths), int)}, self.forecast.missing
        probe = replace(
            self.forecast,
            draws=self.forecast.draws[first].copy(data=paths),
            weights=np.full(len(paths), 1 / len(paths)),
            conditional=None,
            missing=None if missing is None else missing[first],
        )
        return self.view(probe)

    @cached_property
    def _units(self) -> Forecast:
        shape = self.forecast.draws.shape[1:]
        return self._probe(np.eye(np.prod(shape) + 1, np.prod(shape), k=-1).reshape(-1, *shape))

    def log_weights(self, expression: Expression, least: float) -> Array:
        """As `weights`, for log(expression - least) in the log of its one variable.

        That is linear for a growth rate, and very nearly so for an average over a few dates.
        """
        paths = self.forecast.draws.values
        steps, at = paths.shape[1], self.forecast.variables.index(expression.variables[0])
        nudged = np.tile(np.median(paths, axis=0), (steps + 1, 1, 1))
        nudged[..., at] *= np.exp(_NUDGE * np.eye(steps + 1, steps, k=-1))
        logs = np.log(self._probe(nudged).evaluate(expression).values - least)
        return (logs[1:] - logs[0]).T[..., None] / _NUDGE * np.eye(paths.shape[2])[at]

    def weights(self, expression: Expression, values: Array) -> Array | None:
        """(step, step of the path, variable), or None. `values` are the expression's."""
        paths, probed = self.forecast.draws.values, self._units.evaluate(expression).values
        with np.errstate(all="ignore"):
            weights, base = (probed[1:] - probed[0]).T, probed[0]
            if self.forecast.missing is not None:  # each path has its own past
                base = self._zeros.evaluate(expression).values
            rebuilt = base + paths.reshape(len(paths), -1) @ weights.T
            linear = np.allclose(rebuilt, values, rtol=1e-7, atol=1e-7 * np.median(np.abs(values)))
        return weights.reshape(-1, *paths.shape[1:]) if linear else None


def target_floors(targets: Sequence[Expression], floors: Mapping[str, Any]) -> list[Any]:
    """Each target's entry of `Prediction.floor`, given those of the series that have floors."""
    return [
        floors.get(each._variable, -np.inf)
        if each._variable is not None
        else (np.nan if floors.keys() & set(each.variables) else -np.inf)
        for each in targets
    ]


def predict(
    forecast: Forecast,
    targets: Mapping[str, Expression],
    events: Mapping[str, Event],
    steps: Sequence[int],
    dynamics: Dynamics | None = None,
    view: View = lambda forecast: forecast,
) -> Prediction:
    """Reduce `forecast`, or a `view` of it, to those targets and events whose variables it has.

    With the `dynamics` behind it, every linear target gets exact conditional densities, as do a
    series in logs and its growth. Without, only plain variables do, and such growth while it is on
    a date of history. Steps below 1 are nowcasts, which have none.
    """
    forecast = forecast._floored(forecast._firm_floors)  # in a pool, some paths may be lower
    known, viewed, back = set(forecast.variables), view(forecast), max(0, 1 - min(steps))
    scored, rows = viewed._reaching_back(back) if back else viewed, np.array(steps) - 1 + back
    future = np.array(steps) > 0
    ahead, linear = rows[future] - back, _Linear(forecast, view)
    targets = {name: each for name, each in targets.items() if known >= set(each.variables)}
    events = {name: each for name, each in events.items() if known >= set(each.variables)}
    shape = (len(forecast.weights), len(steps), len(targets))
    values, (mode, variance) = np.empty(shape), np.full((2, *shape), np.nan)
    covariance, first_step = np.full((1, len(targets), len(targets)), np.nan), []
    moments, logged = forecast.conditional, forecast._in_logs()
    floors = {} if scored.floors is None else dict(scored.floors.loc[scored.dates[rows]])
    bent = {*np.array(forecast.variables)[logged.any(axis=0)]}
    bent |= set(() if forecast.floors is None else forecast.floors)
    floor, in_logs = np.empty(shape[1:]), np.zeros((shape[0], 1, shape[2]), bool)
    least = np.zeros(len(targets))
    for at, each in enumerate(target_floors(list(targets.values()), floors)):
        floor[:, at] = each
    for at, expression in enumerate(targets.values()):
        whole = scored.evaluate(expression).values
        values[..., at] = whole[:, rows]
        if moments is None or not future.any():
            continue
        subject = expression._growth[0] if expression._growth else expression._variable
        position = 0 if subject is None else forecast.variables.index(subject)
        if expression._variable is not None and viewed is forecast:
            mode[:, future, at] = moments["mean"].values[:, ahead, position]
            variance[:, future, at] = moments["variance"].values[:, ahead, position]
            first_step.append(np.eye(len(known))[[position]])
            in_logs[:, 0, at] = logged[:, position]
        elif subject is not None and logged[:, position].all():
            in_logs[:, 0, at], least[at] = True, -100.0 if expression._growth else 0.0
            mode[:, future, at] = np.log(linear.means.evaluate(expression)[:, ahead] - least[at])
            if dynamics:
                weights = linear.log_weights(expression, least[at])
                variance[:, future, at] = np.linalg.diagonal(dynamics.covariance(weights[ahead]))
                if not weights[0, 1:].any():
                    first_step.append(weights[0, :1])
            elif viewed is forecast and expression._growth:
                lag = growth_lag(expression._growth[1], forecast.history, [subject])
                own = moments["variance"].values[:, ahead, position]
                variance[:, future, at] = np.where(ahead < lag + forecast._overlap, own, np.nan)
        elif bent & set(expression.variables):
            continue
        elif dynamics and (slopes := linear.weights(expression, whole[:, back:])) is not None:
            mode[:, future, at] = linear.means.evaluate(expression).values[:, ahead]
            variance[:, future, at] = np.linalg.diagonal(dynamics.covariance(slopes[ahead]))
            if not slopes[0, 1:].any():
                first_step.append(slopes[0, :1])
    if dynamics and 1 in steps and len(first_step) == len(targets) > 1:
        covariance = dynamics.covariance(np.array(first_step))
    chances = [scored.probability(event).to_numpy()[rows] for event in events.values()]
    return Prediction(
        targets=list(targets),
        steps=list(steps),
        values=values,
        weights=forecast.weights,
        origins=forecast._origins(),
        mode=mode,
        sd=np.sqrt(variance),
        stretch=np.ones(()),
        covariance=covariance,
        events=list(events),
        probabilities=np.reshape(chances, (len(events), len(steps))).T,
        floor=floor,
        in_logs=in_logs,
        least=least,
    )


def mix(members: Sequence[Prediction], shares: Array) -> Prediction:
    """The pool of several predictions, over the targets, events and steps that all have.

    Its densities are censored at the members' highest floor.
    """

    def shared(field: str) -> list[Any]:
        lists = [getattr(member, field) for member in members]
        return [item for item in lists[0] if all(item in other for other in lists)]

    def positions(member: Prediction, field: str) -> list[int]:
        return [getattr(member, field).index(item) for item in shared(field)]

    def stacked(field: str, rows: str) -> NDArray[Any]:
        parts = []
        for member in members:
            shape = (len(member.weights), len(getattr(member, rows)), len(member.targets))
            array = np.broadcast_to(getattr(member, field), shape)
            parts.append(array[:, positions(member, rows)][..., positions(member, "targets")])
        return np.concatenate(parts)

    pairs = list(zip(shares, members, strict=True))
    chances = [
        share * member.probabilities[positions(member, "steps")][:, positions(member, "events")]
        for share, member in pairs
    ]
    floors = [m.floor[positions(m, "steps")][:, positions(m, "targets")] for m in members]
    return Prediction(
        targets=shared("targets"),
        steps=shared("steps"),
        values=stacked("values", "steps"),
        weights=np.concatenate([share * member.weights for share, member in pairs]),
        origins=join_origins([member.origins for member in members]),
        mode=stacked("mode", "steps"),
        sd=stacked("sd", "steps"),
        stretch=stacked("stretch", "steps"),
        covariance=stacked("covariance", "targets"),
        events=shared("events"),
        probabilities=np.sum(chances, axis=0),
        floor=np.max(floors, axis=0),
        in_logs=stacked("in_logs", "steps"),
        least=np.array([m.least[positions(m, "targets")] for m in members]).min(axis=0),
    )
