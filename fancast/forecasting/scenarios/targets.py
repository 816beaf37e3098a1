"""What a `Change` asks of a baseline's paths, and how closely a scenario gives it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fancast.data.units import require_own_units
from fancast.errors import InputError
from fancast.forecasting.dynamics import Array
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import read_conditions
from fancast.forecasting.judgement.delivery import plausibility
from fancast.forecasting.judgement.measures import Gauge, Measure
from fancast.forecasting.scenarios.moves import Change
from fancast.forecasting.weighted import weighted_quantiles

_LEAST_LEFT = 0.1  #: the share of a positive series that a fall leaves on any path


def unfloored(forecast: Forecast) -> Forecast:
    """The forecast with shadow values in place of those that are at a floor."""
    if forecast.shadow is None:
        return forecast
    paths = forecast.draws.values
    shadow = forecast.shadow["values"].reindex(date=forecast.dates, variable=forecast.variables)
    held = paths <= forecast._floors_at(forecast.dates)
    values = np.fmin(paths, shadow.values, out=paths.copy(), where=held)
    return replace(forecast, draws=forecast.draws.copy(data=values), shadow=None)


def readings(forecast: Forecast, measures: Sequence[Measure]) -> Array:
    """Each measure on each path, (sample, measure), in its own units."""
    past, dates = len(forecast.history), forecast.history.index.append(forecast.dates)

    def mean(variable: int, steps: NDArray[np.intp]) -> Array:
        if steps[0] >= 0:
            return forecast.draws.values[:, steps, variable].mean(axis=1)
        return forecast._drawn(forecast.variables[variable], dates[past + steps]).mean(axis=1)

    result = np.empty((len(forecast.weights), len(measures)), order="F")
    for column, each in zip(result.T, measures, strict=True):
        steps = np.array(each.steps)
        column[:] = mean(each.variable, steps)
        if each.lag:
            column[:] = 100 * (column / mean(each.variable, steps - each.lag) - 1)
    return result


def linear_parts(forecast: Forecast, measures: Sequence[Measure], logged: NDArray) -> Array:
    """(measure, step, variable): what each measure gains from the variables, or their logs."""
    shape = len(forecast.dates), len(forecast.variables)
    no_floors, no_growth = np.full(shape, -np.inf), np.zeros(len(measures))
    gauge = Gauge(measures, no_growth, logged, no_floors, lambda _, count: np.ones((1, count)))
    weights = gauge.weights(shape[1])
    return np.pad(weights, [(0, 0), (0, shape[0] - weights.shape[1]), (0, 0)])


def assumptions(baseline: Forecast) -> list[Measure]:
    """The conditions of a baseline on which all its paths agree."""
    start = baseline.dates[0]
    measures = [
        Measure(name, at, tuple((date - start).n for date in dates), lag)
        for at, name in enumerate(baseline.variables)
        for dates, lag in baseline.descriptions[name].conditions
    ]
    values = readings(baseline, measures)
    exact = np.ptp(values, axis=0) <= 1e-6 * (1 + np.abs(values).max(axis=0))
    return [each for each, is_exact in zip(measures, exact, strict=True) if is_exact]


class Target:
    """A `Change`, read against a baseline in which the variables that are `logged` are positive."""

    def __init__(self, change: Change, baseline: Forecast, logged: NDArray[np.bool_]) -> None:
        conditions = read_conditions(change.paths, baseline.history, baseline.dates, "Change")
        self.measures, self._values = conditions.measures, conditions.value
        self._baseline, self._relative = baseline, change.relative
        self._in_logs = logged[conditions.variable]
        self._growth = np.array([each.lag > 0 for each in self.measures])
        self._dates = baseline.dates[conditions.step]
        floors = baseline._floors_at(self._dates)[np.arange(len(self._dates)), conditions.variable]
        self._plain = conditions.plain
        self._before = self._read(baseline)
        self._floors = np.where(self._growth, -np.inf, np.minimum(floors, self._before))
        for at in np.flatnonzero(self._growth & ~self._in_logs):
            raise InputError(
                f"{self.measures[at].label} is the growth of a series that is not a positive "
                "level. Change the series itself."
            )
        for column, (name, series) in enumerate(baseline.history.items()):
            if name in baseline.levels and not change.relative:
                own = ~self._growth & (conditions.variable == column)
                require_own_units(f"The path of {name!r}", self._values[own], series)

    def _read(self, forecast: Forecast) -> Array:
        """The `readings` or, unless the change is relative, one row of their medians."""
        values = readings(forecast, self.measures)
        if self._relative:
            return values
        return weighted_quantiles(values, forecast.weights, np.array([0.5])).T

    def gaps(self, shadow: Forecast) -> Array:
        """What the `linear_parts` must gain, (sample, measure), or one row if all paths agree.

        `shadow` is the `unfloored` baseline. A fall stops at a floor, and a rise from one must
        first bring the shadow value up to it.
        """
        start = np.where(self._plain, self._read(shadow), self._before)
        end = self._before + self._values if self._relative else self._values[None]
        end = np.where(end > self._floors, end, np.minimum(start, self._floors))
        start, end = start + 100 * self._growth, end + 100 * self._growth
        for at in np.flatnonzero(self._in_logs & (np.mean(end <= 0, axis=0) >= 0.5)):
            raise InputError(
                f"That path of {self.measures[at].label} takes the series below zero in "
                f"{self._dates[at]}, and the model keeps it positive. Check its units."
            )
        gaps, logs = end - start, self._in_logs
        ratios = end[:, logs] / start[:, logs]
        gaps[:, logs] = np.log(np.maximum(ratios, _LEAST_LEFT) if self._relative else ratios)
        return gaps[:1] if np.ptp(gaps, axis=0).max() <= 1e-12 * np.abs(gaps).max() else gaps

    def plausibility(self, scenario: Forecast) -> float:
        """The baseline's chance of going as far as the scenario's medians, in their direction."""
        weights, half = scenario.weights, np.array([0.5])
        medians = weighted_quantiles(readings(scenario, self.measures), weights, half)[:, 0]
        return plausibility(readings(self._baseline, self.measures), medians, weights)

    def delivered(self, scenario: Forecast) -> pd.DataFrame:
        """By label and date, the ``wanted`` change and the median one that was ``delivered``."""
        changes, wanted = self._read(scenario) - self._before, self._values
        if self._relative:
            changes = weighted_quantiles(changes, scenario.weights, np.array([0.5])).T
        else:
            wanted = wanted - self._before[0]
        labels = [each.label for each in self.measures]
        index = pd.MultiIndex.from_arrays([labels, self._dates], names=["variable", "date"])
        return pd.DataFrame({"wanted": wanted, "delivered": changes[0]}, index)


def share_met(delivered: pd.DataFrame) -> float:
    """1 less the misses over the wanted changes, for the changed variable that fares worst."""
    misses = (delivered["delivered"] - delivered["wanted"]).abs().groupby("variable").sum()
    sizes = delivered["wanted"].abs().groupby("variable").sum()
    moved = sizes > 1e-6 * sizes.max()
    return float(np.clip(1 - (misses / sizes)[moved].max(), 0, 1)) if moved.any() else 1.0
