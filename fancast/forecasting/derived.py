"""Forecasts made from another's paths: at a lower frequency, or about another centre."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.traits import require_own_units
from fancast.errors import InputError
from fancast.forecasting.aggregation import Array, aggregate, checked_ways
from fancast.forecasting.expressions import Event, Expression, growth_lag
from fancast.forecasting.judgement.centring import smoothest_shift
from fancast.forecasting.judgement.conditions import path_on


def at_frequency(forecast: Any, freq: str, how: str | Mapping[str, str]) -> Any:
    """See `Forecast.to_frequency`."""
    fine, ways = forecast._reaching_back(0), checked_ways(how, forecast.variables)

    def drawn(name: str, dates: pd.PeriodIndex) -> Array:
        ahead = dates[dates >= fine.dates[0]]
        future = fine.draws.values[:, fine.dates.get_indexer(ahead), fine.variables.index(name)]
        return np.hstack([fine._known(name, dates[: len(dates) - len(ahead)]), future])

    paths, history, missing = aggregate(fine.history, fine.dates, drawn, freq, ways)
    coarse = type(forecast).from_draws(paths, history, fine.weights, missing)
    labels = {name: at for name, at in fine.draws.coords.items() if at.dims == ("sample",)}
    kept = {name: getattr(fine, name) for name in ("notes", "tilting", "background")}
    own_units = [name for name in ways if ways[name] not in ("growth", "annualised")]
    for name in set(fine.levels) - set(own_units):
        raise InputError(
            f"{name!r} is a level, and how={ways[name]!r} is for a growth rate. Keep 'mean', and "
            f"then read fc.var({name!r}).annual_growth()."
        )
    kept |= {"levels": fine.levels, "positive": tuple(n for n in fine.positive if n in own_units)}
    coarse = replace(coarse, draws=coarse.draws.assign_coords(labels), **kept)
    return coarse.with_nowcast() if forecast._overlap else coarse


def _effects(forecast: Any, expression: Expression, name: str) -> Array:
    """What each step of one variable adds to a linear expression, (date, step)."""
    steps, at = len(forecast.dates), forecast.variables.index(name)
    trials = np.vstack([np.zeros(steps), np.eye(steps), 3 * np.sin(np.arange(1, steps + 1))])
    copies = forecast.resample(len(trials), seed=0)
    missing = None if copies.missing is None else copies.missing.isel(sample=[0] * len(trials))
    paths = copies.draws.values[[0] * len(trials)]
    paths[:, :, at] += trials
    values = (
        replace(copies, draws=copies.draws.copy(data=paths), missing=missing)
        .evaluate(expression)
        .values
    )
    effects = (values[1:-1] - values[0]).T
    if isinstance(expression, Event) or not np.allclose(
        effects @ trials[-1], values[-1] - values[0], equal_nan=True
    ):
        raise InputError(f"{expression} is not linear in {name!r}. Tilt to a view on its median.")
    return effects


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
        (name,), target = (
            expression.variables,
            path_on(f"The path of {expression}", path, moved.dates),
        )
        if not (given := ~np.isnan(target)).any():
            raise InputError(f"The path of {expression} holds no values.")
        if expression._variable in moved.levels:
            require_own_units(f"The path of {expression}", target, moved.history[name])
        before, done = moved.quantiles(expression, 0.5)[0.5].to_numpy(), done | {name}
        moved = _shifted(moved, expression, name, before, target)
        after = moved.quantiles(expression, 0.5)[0.5].to_numpy()
        for date in moved.dates[given & ~np.isclose(after, target)][:1]:
            raise InputError(
                f"{expression} cannot have that median in {date}, given the floor of {name!r}."
            )
        most = np.argmax(np.where(given, abs(target - before), -1))
        notes.append(
            f"The fan of {expression} was moved onto a given path, most in {moved.dates[most]}: "
            f"from a median of {before[most]:.3g} to {target[most]:.3g}. Other "
            "variables did not move."
        )
    moved = replace(moved, notes=(*moved.notes, *notes))
    return moved._reaching_back(forecast._overlap)


def _scaling(
    forecast: Any, expression: Expression, name: str, before: Array, target: Array
) -> Array:
    """The shift of a variable's log that gives it, or its growth, the medians in `target`."""
    given, effects, least = ~np.isnan(target), np.eye(len(target)), 0.0
    if expression._growth is not None:
        lag = growth_lag(expression._growth[1], forecast.history, [name])
        effects, least = effects - np.eye(len(target), k=-lag), -100.0
    if (target[given] <= least).any():
        raise InputError(f"{name!r} is kept positive, so {expression} must be above {least:g}.")
    gaps = np.log((target - least) / (before - least))
    return smoothest_shift(effects[given], gaps[given], str(expression))


def _shifted(forecast: Any, expression: Expression, name: str, before: Array, target: Array) -> Any:
    given, at = ~np.isnan(target), forecast.variables.index(name)
    paths, logs = forecast.draws.values.copy(), forecast._in_logs()[:, at]
    if expression._growth is not None or (expression._variable and name in forecast.positive):
        shift, kept = _scaling(forecast, expression, name, before, target), logs.all()
        paths[:, :, at] *= np.exp(shift)
    elif name in forecast.positive:
        raise InputError(f"{name!r} is kept positive, so give a path of it or of its growth.")
    else:
        effects = _effects(forecast, expression, name)
        shift = smoothest_shift(effects[given], (target - before)[given], str(expression))
        paths[:, :, at] += shift
        kept = not logs.any() and (forecast.floors is None or name not in forecast.floors)
    conditional = None  # unless its normals are still those behind the paths
    if kept and forecast.conditional is not None:
        mean = forecast.conditional["mean"].copy()
        mean.values[:, :, at] += shift
        conditional = forecast.conditional.assign(mean=mean)
    draws = forecast.draws.copy(data=paths)
    return replace(forecast, draws=draws, conditional=conditional)._floored(forecast.floors)
