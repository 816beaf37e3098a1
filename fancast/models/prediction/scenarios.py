"""Conditional forecasts, the same way for every family."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from fancast.compiling.kernels import Array
from fancast.data.limits import require_few_conditions
from fancast.data.memory import require_memory
from fancast.data.units import require_own_units
from fancast.errors import InputError, require_choice
from fancast.forecasting.description import Condition, Description
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditioning import (
    Conditioned,
    OutOfReachError,
    condition,
    numbers_per_path,
    spread_of,
)
from fancast.forecasting.judgement.conditions import (
    Conditions,
    Given,
    as_gauged,
    read_conditions,
    with_floors,
    yielding,
)
from fancast.forecasting.judgement.delivery import plausibility
from fancast.forecasting.judgement.measures import Gauge
from fancast.forecasting.scenarios.targets import readings
from fancast.inference.chains import single_threaded
from fancast.models.contract.bound import BoundModel
from fancast.models.prediction.simulation import Projection, assemble, require_forecast_memory
from fancast.models.preparation.undoing import recent
from fancast.models.shocks.responses import choose
from fancast.models.shocks.structures import ROTATION, rotated, shock_names

#: A warning follows if the conditions' plausibility is lower: about 3 standard deviations.
IMPLAUSIBLE = 0.001
#: A warning follows if reweighting leaves a smaller share of the paths effective.
FEW_EFFECTIVE = 0.1
#: A warning follows if the named shocks meet the conditions on a smaller share of the paths.
MOSTLY_MET = 0.9


def simulate_given(
    bound: BoundModel,
    projection: Projection,
    given: Given,
    through: str | Sequence[str] | None = None,
    update_parameters: bool = False,
) -> Forecast:
    """The conditional forecast, with any warnings as its notes.

    If a variable moves the variances, its paths under the conditions set those of a second run.
    """
    if not projection.dynamics.gaussian:
        raise InputError(
            "Exact conditions need paths that are linear and Gaussian, and this model simulates "
            "its own. Tilt its forecast to views, or move it with centred_on."
        )
    projection, names = _with_named_shocks(bound, projection, through)
    request, dynamics, shocks = projection.request, projection.undone, projection.shocks
    conditions = read_conditions(given, projection.history, request.dates)
    require_few_conditions(len(conditions.step), request.horizon, request.samples)
    _require_levels(conditions, projection)
    _require_updatable(update_parameters, conditions, through)
    if (floors := projection.floors) is not None:
        future = floors.loc[request.dates]
        if projection.falls is not None:
            future = yielding(future, conditions, projection.history)
            floors = pd.concat([floors.drop(future.index), future])
            falls = _after_conditions(projection.falls, conditions)
            projection = replace(projection, floors=floors, falls=falls)
        conditions = with_floors(conditions, future, projection.history)
    gauge = _gauge(projection, conditions)
    modelled = as_gauged(conditions, gauge, projection.logged)
    free = np.ones(shocks.shape[-1], bool)
    if through is not None:
        free = np.isin(np.arange(len(free)), choose("through", through, names, "shock"))
    adjusting = "all shocks" if through is None else _quoted(np.array(names)[free[: len(names)]])
    require_forecast_memory(request, 10 * max(dynamics.width, dynamics.shock_count))
    require_memory(
        numbers_per_path(dynamics, conditions),
        f"A forecast with {len(conditions.step):,} conditions",
        "Use fewer conditions or a shorter horizon.",
    )
    # A child generator is the same however many numbers its parent has given out.
    rng = request.coefficient_rng.spawn(1)[0]
    z = rng.standard_normal((len(shocks), len(conditions.step)))
    try:
        with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
            result = condition(dynamics, modelled, free, shocks, z, rng, gauge)
            spread, usual = spread_of(dynamics, modelled, gauge), modelled.value - result.gap
            chance = plausibility(usual, modelled.value, None, spread, modelled.at_floor)
    except OutOfReachError as error:
        step, label = conditions.step[error.args[0]], conditions.measures[error.args[0]].label
        raise InputError(
            f"The condition on {label!r} in {request.dates[step]} cannot be met "
            f"through {adjusting}: they do not move it by then, or the conditions before it "
            "already fix it. Leave that step free with NaN, or let more shocks adjust."
        ) from None
    if bound.risk is not None and request.risk_paths is None:
        again = _with_risk(bound, projection, result.shocks, rng)
        return simulate_given(bound, again, given, through, update_parameters)

    exact, below = conditions.exact & conditions.plain, conditions.at_floor
    hit = np.flatnonzero(result.met)[:, None], conditions.step[exact], conditions.variable[exact]
    shadow = False if below is None else below[exact]
    result.mean[hit] = np.where(shadow, result.mean[hit], modelled.value[exact])
    result.variance[hit] = 0.0
    forecast = assemble(projection, result.paths, result.mean, result.variance)
    # Rounding must not decide an event such as "the rate is at least 3.75".
    forecast.draws.values[hit] = conditions.value[exact]
    if below is not None and (not free.all() or conditions.spread.any()):
        forecast = replace(forecast, conditional=None)
    if update_parameters:
        forecast = replace(forecast, weights=softmax(result.log_density))
    report = _report(forecast, conditions, result, names).assign(plausibility=chance)
    subjects = report["value"].dropna("variable", how="all")["variable"].values
    description = (
        f"Conditional on {_quoted(subjects)}, through "
        f"{adjusting}. The conditions {'reweight' if update_parameters else 'do not update'} the "
        f"parameter draws. Their plausibility is {chance:.2g}."
    )
    if not result.met.all():
        description += f" They are met in full on {result.met.sum():,} of {len(shocks):,} paths."
    report.attrs = {
        "through": adjusting,
        "update_parameters": int(update_parameters),
        "description": description,
    }
    notes = (*forecast.notes, *_warnings(report, request.paths_per_draw))
    described = _described(forecast, conditions)
    return replace(forecast, descriptions=described, conditioning=report, notes=notes)


def _with_risk(
    bound: BoundModel, projection: Projection, shocks: np.ndarray, rng: np.random.Generator
) -> Projection:
    """With the variances that `shocks` lead to, and new shocks that are independent of them."""
    request = replace(projection.request, risk_paths=projection.dynamics.paths(shocks))
    fresh = rng.standard_normal(shocks.shape)
    return replace(projection, request=request, dynamics=bound.dynamics(request), shocks=fresh)


def _described(forecast: Forecast, conditions: Conditions) -> dict[str, Description]:
    """The forecast's descriptions, with each variable's conditions."""
    start, assumed = forecast.dates[0], [list[Condition]() for _ in forecast.variables]
    for each in conditions.measures:
        assumed[each.variable].append(Condition(tuple(start + at for at in each.steps), each.lag))
    return {
        name: replace(forecast.descriptions[name], conditions=tuple(own))
        for name, own in zip(forecast.variables, assumed, strict=True)
    }


def _with_named_shocks(
    bound: BoundModel, projection: Projection, through: str | Sequence[str] | None
) -> tuple[Projection, list[str]]:
    """The projection, and the names of its first shocks. Only `through` needs there to be any."""
    request = projection.request
    try:
        names = shock_names(bound, request.posterior)
        if ROTATION in request.posterior and not request.sources.parameters:
            raise InputError(
                "Identified shocks differ from draw to draw, and the mean parameters have none. "
                'With through=, use uncertainty="parameters" in place of "shocks".'
            )
    except InputError:
        if through is not None:
            raise
        return projection, []
    if ROTATION not in request.posterior:
        return projection, names
    exact = [] if through is None else choose("through", through, names, "shock")
    return rotated(bound, projection, list(exact)), names


def _quoted(names: np.ndarray) -> str:
    return ", ".join(map(repr, names.tolist()))


def _require_levels(conditions: Conditions, projection: Projection) -> None:
    own = np.array([not each.lag for each in conditions.measures])
    for at, (name, series) in enumerate(projection.history.items()):
        if name in projection.preparation.levels:
            values = conditions.value[own & (conditions.variable == at)]
            require_own_units(f"given[{name!r}]", values, series)


def _after_conditions(falls: Array, conditions: Conditions) -> Array:
    """A soft floor starts to fall only after the last condition on its series."""
    later = falls.copy()
    for at in np.unique(conditions.variable):
        first = conditions.step[conditions.variable == at].max() + 1
        later[:, :first, at] = 0
        later[:, first:, at] = falls[:, : falls.shape[1] - first, at]
    return later


def _gauge(projection: Projection, conditions: Conditions) -> Gauge:
    history, dates = projection.history, projection.request.dates
    floors = np.full((len(dates), history.shape[1]), -np.inf)
    if projection.floors is not None:
        floors = projection.floors.loc[dates].to_numpy()

    def past(at: int, count: int) -> np.ndarray:
        return recent(history, projection.drawn, history.columns[at], count)

    return Gauge(conditions.measures, conditions.value, projection.logged, floors, past)


def _require_updatable(update: bool, conditions: Conditions, through: object) -> None:
    require_choice("update_parameters", update, (True, False))
    if update and through is not None:
        raise InputError(
            "A path imposed through chosen shocks is an intervention, and says nothing about the "
            "parameters. Leave out through= or update_parameters=."
        )
    if update and conditions.spread.any():
        raise InputError(
            "Only observations can update the parameters. Use exact values or "
            "fc.Around(..., measured=True), or leave out update_parameters=."
        )


def _report(
    forecast: Forecast, conditions: Conditions, result: Conditioned, names: list[str]
) -> xr.Dataset:
    """The conditions, and how unusual the shocks behind them are.

    Growth rates and averages follow the variables, and ``series`` then says what each is of.
    """
    weights, grid = forecast.weights, ("date", "variable")
    series = {name: name for name in forecast.variables}
    labels = [forecast.variables[m.variable] if m.plain else m.label for m in conditions.measures]
    series |= {x: forecast.variables[at] for x, at in zip(labels, conditions.variable, strict=True)}
    cells = conditions.step, [list(series).index(label) for label in labels]
    reached = readings(forecast, conditions.measures)
    achieved = np.quantile(reached, 0.5, axis=0, weights=weights, method="inverted_cdf")
    tables = np.full((5, len(forecast.dates), len(series)), np.nan)
    tables[:, *cells] = *conditions[2:5], result.modesty.mean(axis=0), achieved
    report = xr.Dataset(
        {
            "value": (grid, tables[0]),
            "sd": (grid, tables[1]),
            "measurement_sd": (grid, tables[2]),
            "modesty": (grid, tables[3]),
            "achieved": (grid, tables[4]),
            "met": result.met.mean(),
            "distance": ("sample", np.sqrt(result.distance)),
            "effective_paths": 1 / (weights @ weights),
        },
        {"date": forecast.dates, "variable": list(series)},
    )
    if len(series) > len(forecast.variables):
        report = report.assign_coords(series=("variable", list(series.values())))
    if conditions.at_floor is not None:
        report["at_floor"] = grid, np.zeros(tables.shape[1:], bool)
        report["at_floor"].values[cells] = conditions.at_floor
    if not names:
        return report
    shocks = result.shocks[..., : len(names)]  # any others are unnamed, or of latent series
    mean = np.tensordot(weights, shocks, 1)
    sd = np.sqrt(np.tensordot(weights, (shocks - mean) ** 2, 1))
    by_shock = {"shock_mean": (("date", "shock"), mean), "shock_sd": (("date", "shock"), sd)}
    return report.assign(by_shock).assign_coords(shock=names)


def _warnings(report: xr.Dataset, paths_per_draw: int) -> list[str]:
    warnings, effective, samples = [], float(report["effective_paths"]), report.sizes["sample"]
    if (chance := float(report["plausibility"])) < IMPLAUSIBLE:
        warnings.append(
            "The assumptions are implausible: the model's chance of going at least as far that way "
            f"is {chance:.1g}. Check their units; if they are right, the model may be a poor "
            "guide here."
        )
    if (met := float(report["met"])) < MOSTLY_MET:
        wanted, achieved = report["value"].to_series(), report["achieved"].to_series()
        date, name = furthest = (achieved - wanted).abs().idxmax()
        warnings.append(
            f"The assumptions are met in full on only {met:.0%} of paths: on the rest, shocks to "
            f"{report.attrs['through']} are too weak to deliver them. The furthest median is that "
            f"of {name!r} in {date}: {achieved[furthest]:.4g}, against {wanted[furthest]:.4g}. "
            "Let more shocks adjust, or identify these more tightly."
        )
    if effective < FEW_EFFECTIVE * samples:
        warnings.append(
            f"Updating the parameters leaves the equivalent of {effective:,.0f} of {samples:,} "
            f"paths, from as few as {max(1, effective / paths_per_draw):,.0f} parameter draws. "
            "Raise draws=, or leave out update_parameters=."
        )
    return warnings
