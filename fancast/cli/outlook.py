"""From a model's forecast to the one that a run publishes, and the scenarios on that."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fancast.cli.plan import Plan
from fancast.errors import warn
from fancast.forecasting.expressions import as_expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.models.results.fit import Fit
from fancast.reports.frequency import at_report_frequency, report_ways

_TITLES = {"output_gap": "Output gap", "neutral_rate": "Neutral real rate"}


def judged(forecast: Forecast, fit: Fit, plan: Plan) -> Forecast:
    """Judgement counts in the report's periods, which a centred forecast then has.

    Tilting would move the medians off their paths, so it comes first.
    """
    if not plan.views and not plan.centres:
        return forecast
    shown = at_report_frequency(forecast, fit, plan.freq, plan.years)
    if plan.views:
        shown = shown.tilt(plan.views)
    if not plan.centres:
        return replace(forecast, weights=shown.weights, tilting=shown.tilting, conditional=None)
    viewed = {name for view in plan.views for name in as_expression(view.expression).variables}
    for name in sorted(viewed.intersection(n for each in plan.centres for n in each.variables)):
        warn(f"{name!r} is centred after the views are met, so those on it may no longer hold.")
    return shown.centred_on(plan.centres)


def _shifted(scenario: Forecast, before: Forecast, after: Forecast) -> Forecast:
    """A scenario, moved as centring moved its baseline: in proportion, for a positive series."""
    own, old, new = (each.draws.values for each in (scenario, before, after))
    paths = new + (own - old)
    positive = np.array([after.descriptions[name].positive for name in after.variables])
    paths[..., positive] = new[..., positive] * (own[..., positive] / old[..., positive])
    paths = np.maximum(paths, np.minimum(after._floors_at(after.dates), new))  # some may be soft
    return replace(scenario, draws=scenario.draws.copy(data=paths))


def scenarios_on(published: Forecast, own: Forecast, fit: Fit, plan: Plan) -> Scenarios | None:
    """The plan's scenarios on the `judged` forecast, at its frequency. `own` has no judgement.

    Shocks need the model's frequency, so centring at a coarser one is added afterwards.
    """
    if not plan.scenarios:
        return None
    if published.dates.freq == own.dates.freq:
        return fit.scenarios(published, plan.scenarios)
    tilted = replace(own, weights=published.weights, conditional=None)
    fine = fit.scenarios(tilted, plan.scenarios)
    coarse = fine.to_frequency(published.dates.freqstr[0], report_ways(own, plan.years))
    shifted = {name: _shifted(each, coarse.baseline, published) for name, each in coarse.items()}
    return replace(coarse, baseline=published, _forecasts=shifted)


def estimates(fit: Fit, plan: Plan) -> dict[str, xr.DataArray]:
    """The draws of each estimate that the plan asks for, by its title."""
    return {_TITLES[name]: getattr(fit, name)(**each) for name, each in plan.estimates.items()}
