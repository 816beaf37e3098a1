"""A forecast moved onto given medians, within its bounds and its conditions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.units import require_own_units
from fancast.errors import InputError
from fancast.forecasting.description import Condition
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Event, Expression, growth_lag
from fancast.forecasting.judgement.conditions import path_on
from fancast.forecasting.weighted import weighted_quantiles

_ROUNDS = 300  #: of Newton's method. One is enough unless a bound bends the paths.


def smoothest_shift(effects: Array, gaps: Array) -> Array | None:
    """The shift by step, from 0 before the first, whose changes have the least sum of squares.

    `effects`, (target, step), are each step's on each target, and `gaps` what those must move by.
    It is None if no shift does that.
    """
    cumulated = np.cumsum(effects[:, ::-1], axis=1)[:, ::-1]
    shift = np.cumsum(np.linalg.lstsq(cumulated, gaps)[0])
    return shift if np.allclose(effects @ shift, gaps, atol=1e-8 * (1 + abs(gaps).max())) else None


def _medians(values: Array, weights: Array) -> Array:
    return weighted_quantiles(values, weights, np.array([0.5]))[:, 0]


class _Mover:
    """Moves the paths of the one variable in an expression by a shift at each step.

    The shift is of its log if it is kept positive, or if the expression is its growth.
    """

    def __init__(self, forecast: Any, expression: Expression) -> None:
        self.forecast, self.expression = forecast, expression
        (self.name,) = expression.variables
        self.column = forecast.variables.index(self.name)
        self.description = forecast.descriptions[self.name]
        self.scales = self.description.positive or expression._growth is not None
        self.paths = forecast.draws.values[:, :, self.column]
        bounds, member = self.description.bounds, forecast._origins().member
        self.firm = self._by_member([bound.floor for bound in bounds])[member]
        soft = self._by_member([bound.soft_floor for bound in bounds])[member]
        self.floors = np.maximum(self.firm, np.minimum(soft, self.paths))
        self.positive = np.array([bound.positive for bound in bounds])[member]
        self.linear = None if expression._growth else self._linear_effects()

    def give_way(self, target: Array) -> None:
        """Lower any soft floor to the medians that are wanted."""
        if self.expression._variable is not None:
            self.floors = np.maximum(self.firm, np.fmin(self.floors, target))

    def _by_member(self, floors: list[pd.Series | None]) -> Array:
        table = pd.DataFrame(dict(enumerate(floors)), self.forecast.dates, dtype=float)
        return table.fillna(-np.inf).to_numpy().T

    def _linear_effects(self) -> Array:
        """What each step of the variable adds to the expression, (date, step)."""
        steps = len(self.forecast.dates)
        trials = np.vstack([np.zeros(steps), np.eye(steps), 3 * np.sin(np.arange(1, steps + 1))])
        copies = self.forecast._paths(np.zeros(len(trials), int))
        copies.draws.values[:, :, self.column] += trials
        values = copies.evaluate(self.expression).values
        effects = (values[1:-1] - values[0]).T
        if isinstance(self.expression, Event) or not np.allclose(
            effects @ trials[-1], values[-1] - values[0], equal_nan=True
        ):
            raise InputError(
                f"{self.expression} is not linear in {self.name!r}. Tilt to a view on its median."
            )
        return effects

    def moved(self, shift: Array) -> Any:
        """The forecast after a shift, with each path kept within its own model's bounds."""
        paths = self.paths * np.exp(shift) if self.scales else self.paths + shift
        if not self.scales and self.positive.any():  # in a pool; their median moves about as far
            ratio = shift / np.median(self.paths[self.positive], axis=0)
            factor = np.exp(np.minimum(ratio, 0)) + np.maximum(ratio, 0)
            paths[self.positive] = self.paths[self.positive] * factor
        draws = self.forecast.draws.copy()
        draws.values[:, :, self.column] = np.maximum(paths, self.floors)
        return replace(self.forecast, draws=draws, conditional=None)

    def moments(self, shift: Array) -> Any:
        """`Forecast.conditional` after a shift, if normals are still behind the paths."""
        moments, logs = self.forecast.conditional, self.positive
        if moments is None or (logs != self.scales).any() or np.isfinite(self.floors).any():
            return None
        mean = moments["mean"].copy()
        mean.values[:, :, self.column] += shift
        return moments.assign(mean=mean)

    def linearised(self, moved: Any, medians: Array, target: Array) -> tuple[Array, Array]:
        """The effects of a further shift, and the gaps that it must close."""
        if (growth := self.expression._growth) is not None:
            lag = growth_lag(growth[1], moved.history, [self.name])
            differences = np.eye(len(target)) - np.eye(len(target), k=-lag)
            return differences, np.log((100 + target) / (100 + medians))
        effects: Any = self.linear
        if not self.scales:
            return effects, target - medians
        effects = effects * _medians(moved.draws.values[:, :, self.column], moved.weights)
        sizes = np.maximum(np.abs(effects).sum(axis=1), np.finfo(float).tiny)
        return effects / sizes[:, None], np.minimum((target - medians) / sizes, 1)

    def is_exact(self, condition: Condition) -> bool:
        """Whether every path agrees on what a condition measures."""
        dates = pd.PeriodIndex(condition.dates)
        if dates[-1] > self.forecast.dates[-1]:
            return False
        values = self.forecast._drawn(self.name, dates).mean(axis=1)
        if condition.lag:
            values /= self.forecast._drawn(self.name, dates - condition.lag).mean(axis=1)
        return bool(np.ptp(values) <= 1e-6 * np.abs(values).max())

    def holding(self, conditions: list[Condition]) -> Array:
        """Combinations of the shift, (row, step), that must be 0 for those to stay as they are."""
        dates, rows = self.forecast.dates, []
        for window, lag in conditions:
            read = np.array([dates == date - back for date in window for back in {0, lag}], float)
            rows.append(read - read[0] if lag and self.scales else read)
        return np.vstack([np.empty((0, len(dates))), *rows])


def _shift(mover: _Mover, before: Array, target: Array) -> Array:
    """The smoothest shift that meets `target`. It overrules only conditions that are not exact."""
    given, moved, medians = ~np.isnan(target), mover.forecast, before
    effects, gaps = mover.linearised(moved, medians, target)

    def step(held: Array) -> Array | None:
        wanted = np.concatenate([gaps[given], np.zeros(len(held))])
        return smoothest_shift(np.vstack([effects[given], held]), wanted)

    if step(mover.holding([])) is None:
        raise InputError(
            f"No path of the variable gives {mover.expression} those values. Drop a date."
        )
    conditions = list(mover.description.conditions)
    if step(held := mover.holding(conditions)) is None:
        exact = [each for each in conditions if mover.is_exact(each)]
        if step(held := mover.holding(exact)) is None:
            dates = sorted(date for each in exact for date in each.dates)
            raise InputError(
                f"That path of {mover.expression} would break the conditions on {mover.name!r}, "
                f"which lie between {dates[0]} and {dates[-1]}. Leave those dates free with NaN, "
                "or change given=."
            )
    shift = np.zeros(len(target))
    length = 1.0
    for _ in range(_ROUNDS):
        if (further := step(held)) is None:
            break
        shift += length * further
        shift[held[np.count_nonzero(held, axis=1) == 1].any(axis=0)] = 0  # without rounding
        moved, earlier = mover.moved(shift), medians
        medians = _medians(moved.evaluate(mover.expression).values, moved.weights)
        if any(np.allclose(medians[given], x[given], 1e-11, 0) for x in (target, earlier)):
            break
        if np.nansum((target - medians) * (target - earlier)) < 0:  # it overshot
            length *= 0.8
        effects, gaps = mover.linearised(moved, medians, target)
    # A weighted median jumps a little as two paths cross, so it may only come between them.
    reach = 0.5 + np.array([-1, 1]) * min(moved.weights.max(), 0.05)
    low, high = weighted_quantiles(moved.evaluate(mover.expression).values, moved.weights, reach).T
    met = np.isclose(medians, target) | ((low <= target) & (target <= high))
    for date in moved.dates[given & ~met][:1]:
        raise InputError(
            f"{mover.expression} cannot have that median in {date}, given the "
            f"{'floor of' if mover.description.floor is not None else 'bound of 0 on'} "
            f"{mover.name!r}."
        )
    return shift


def _target(mover: _Mover, path: Any) -> Array:
    expression, forecast = mover.expression, mover.forecast
    target = path_on(f"The path of {expression}", path, forecast.dates)
    if np.isnan(target).all():
        raise InputError(f"The path of {expression} holds no values.")
    if expression._variable and mover.description.level:
        require_own_units(f"The path of {expression}", target, forecast.history[mover.name])
    least = -100 if expression._growth else 0
    if mover.scales and (expression._growth or expression._variable) and (target <= least).any():
        raise InputError(f"{mover.name!r} is kept positive, so {expression} must be above {least}.")
    return target


def centred(forecast: Any, medians: Any) -> Any:
    """See `Forecast.centred_on`."""
    if not isinstance(medians, Mapping | pd.DataFrame) or not len(medians):
        raise InputError("centred_on takes a dict of paths, such as {'inflation': [2.0] * 8}.")
    moved, done, notes = forecast._reaching_back(0), set[str](), []
    for key, path in medians.items():
        expression = moved._checked(key)
        if len(expression.variables) > 1 or done & set(expression.variables):
            raise InputError(
                f"Each path must be of a different single variable, and {expression} is not. Tilt "
                "to views instead."
            )
        mover = _Mover(moved, expression)
        target = _target(mover, path)
        mover.give_way(target)
        before = _medians(moved.evaluate(expression).values, moved.weights)
        shift = _shift(mover, before, target)
        moved = replace(mover.moved(shift), conditional=mover.moments(shift))
        done.add(mover.name)
        most = np.nanargmax(abs(target - before))
        notes.append(
            f"The fan of {expression} was moved onto a given path, most in {moved.dates[most]}: "
            f"from a median of {before[most]:.3g} to {target[most]:.3g}."
        )
    if len(done) < len(moved.variables):
        notes[-1] += " Other variables did not move."
    moved = replace(moved, notes=(*moved.notes, *notes))
    return moved._reaching_back(forecast._overlap)
