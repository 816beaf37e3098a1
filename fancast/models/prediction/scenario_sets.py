"""Scenarios as differences from a baseline, the same way for every VAR.

A scenario needs only the shocks that deliver its difference (Leeper and Zha 2003). Each path gains
its own draw's responses to those, before any floor and, for a positive series, in logs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.limits import require_few_conditions
from fancast.data.memory import blocks, require_memory
from fancast.errors import InputError, several, warn
from fancast.forecasting.checks import quoted
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import path_on
from fancast.forecasting.judgement.delivery import Spread, plausibility, regularised
from fancast.forecasting.judgement.measures import Measure
from fancast.forecasting.scenarios.moves import Change, Shocks
from fancast.forecasting.scenarios.scenarios import BASELINE, Scenarios, as_percent
from fancast.forecasting.scenarios.targets import (
    Target,
    assumptions,
    linear_parts,
    share_met,
    unfloored,
)
from fancast.inference.chains import single_threaded
from fancast.models.contract.bound import BoundModel
from fancast.models.prediction.held import HeldVAR
from fancast.models.preparation.undoing import exponentiated
from fancast.models.shocks.responses import Names, choose
from fancast.models.shocks.structures import shock_names

#: A warning follows if a smaller share of a change is delivered.
POORLY_MET = 0.75
_LEAST_REACH = 1e-6  #: a share of a value's standard deviation that counts as not moving it


class _Outcome(NamedTuple):
    forecast: Forecast
    plausibility: float
    description: str
    delivered: pd.DataFrame | None = None


class _Builder:
    """Makes scenarios on one baseline, which starts at step 1."""

    def __init__(self, bound: BoundModel, posterior: xr.Dataset, baseline: Forecast) -> None:
        self.bound, self.posterior, self.baseline = bound, posterior, baseline
        self.var = HeldVAR(bound, posterior, baseline)
        self.shadow = unfloored(baseline)
        self.assumed = assumptions(self.shadow)
        self.shape = self.var.draws, *baseline.draws.shape[1:]

    @cached_property
    def names(self) -> list[str]:
        return shock_names(self.bound, self.posterior)

    def of_shocks(self, move: Shocks) -> _Outcome:
        sizes, names = np.zeros(self.shape[1:]), list(move.sizes)
        self._refuse_risk(names)
        for name, at in zip(names, choose("Shocks", names, self.names, "shock"), strict=True):
            path = path_on(f"The path of {name!r}", move.sizes[name], self.baseline.dates)
            sizes[:, at] = np.nan_to_num(path)
        shocks = np.broadcast_to(sizes, self.shape)
        forecast = self._moved(self._effects(shocks))
        return _Outcome(forecast, self._plausibility(shocks), f"Shocks to {quoted(names)}.")

    def of_change(self, move: Change) -> _Outcome:
        for name in set(self.bound.exogenous).intersection(map(str, move.paths)):
            raise InputError(f"{name!r} is exogenous. Forecast again with another path in exog=.")
        target, own = Target(move, self.baseline, self.var.logged), self.var.own
        self._refuse_risk([self.baseline.variables[each.variable] for each in target.measures])
        gaps, gain = target.gaps(self.shadow), self._gain(target, move.through)
        typical = gaps[0] if len(gaps) == 1 else self.baseline.weights @ gaps
        shocks = (gain @ typical).reshape(self.shape)
        if len(gaps) == 1:
            effects = self._effects(shocks)
        else:
            parts = [gain[own[at]] @ gaps[at, :, None] for at in blocks(len(own), gain[0].size)]
            effects = self.var.effects(np.concatenate(parts).reshape(-1, *self.shape[1:]), own)
        forecast = self._moved(effects)
        delivered = target.delivered(forecast)
        assumed = {each.variable for each in self.assumed}
        if move.through is None and assumed.isdisjoint(each.variable for each in target.measures):
            chance = target.plausibility(forecast)
        else:
            chance = self._plausibility(shocks)
        return _Outcome(forecast, chance, _described(move, delivered), delivered)

    def _refuse_risk(self, names: Sequence[str]) -> None:
        if self.bound.risk in names:
            raise InputError(
                f"{self.bound.risk!r} moves the risks, which a scenario keeps as they are in its "
                "baseline. Forecast again with its path in given=."
            )

    def _loadings(self, measures: Sequence[Measure]) -> Array:
        """Of each measure on every shock, (draw, measure, step, shock)."""
        require_few_conditions(len(measures), self.shape[1], self.var.draws)
        what = f"A scenario with {len(measures):,} conditions"
        require_memory(
            5.0 * len(measures) * np.prod(self.shape), what, "Use fewer, or fewer steps."
        )
        return self.var.loadings(linear_parts(self.baseline, measures, self.var.logged))

    def _gain(self, target: Target, through: Names) -> Array:
        """(draw, step and shock, measure): the shocks that deliver a unit of each gap."""
        loadings = self._loadings(target.measures)
        every = loadings.reshape(*loadings.shape[:2], -1)
        covariance = every @ every.mT
        sd = np.sqrt(np.linalg.diagonal(covariance))
        factor = np.linalg.cholesky(covariance + 1e-14 * covariance * np.eye(sd.shape[1]))
        for at in np.flatnonzero((np.linalg.diagonal(factor) < _LEAST_REACH * sd).any(axis=0)):
            raise InputError(
                f"The other values in the change already fix one of {target.measures[at].label}. "
                "Leave it out."
            )
        if through is None:
            whiten = np.linalg.inv(factor)
            return (whiten.mT @ whiten @ every).mT
        free = np.isin(np.arange(self.shape[2]), choose("through", through, self.names, "shock"))
        chosen = (loadings * free).reshape(every.shape)
        if (np.vecdot(chosen, chosen) < (_LEAST_REACH * sd) ** 2).all():
            raise InputError(
                f"Shocks to {quoted(several(through))} move none of those values by then. Start "
                "the change later, or name other shocks."
            )
        whiten, _ = regularised(chosen, factor)
        return (whiten.mT @ whiten @ chosen).mT

    def _effects(self, shocks: Array) -> Array:
        """On each path, of shocks that are the same for all paths of a draw."""
        return self.var.effects(shocks, np.arange(self.var.draws))[self.var.own]

    def _moved(self, effects: Array) -> Forecast:
        baseline, start = self.baseline, self.shadow.draws.values
        paths = start + effects
        for at in np.flatnonzero(self.var.logged):
            paths[..., at] = start[..., at] * exponentiated(effects[..., at], True)
        if not np.isfinite(paths).all():
            raise InputError("Some paths overflow. Use a shorter horizon, or a stable model.")
        falls = np.maximum(baseline._floors_at(baseline.dates) - baseline.draws.values, 0)
        return replace(
            self.shadow,
            draws=baseline.draws.copy(deep=False, data=paths),
            descriptions={
                name: replace(each, conditions=()) for name, each in baseline.descriptions.items()
            },
            conditional=None,
            conditioning=None,
            tilting=None,
            basis=None,
            unjudged=None,
        )._raised(baseline.floors, falls)

    @cached_property
    def _behind(self) -> Array:
        return self.var.shocks_behind(self.shadow).reshape(len(self.var.own), -1)

    @cached_property
    def _pinned(self) -> Array:
        """An orthonormal basis, (draw, step and shock, condition), of what the baseline assumes."""
        loadings = self._loadings(self.assumed)
        return np.linalg.qr(loadings.reshape(*loadings.shape[:2], -1).mT)[0]

    def _plausibility(self, shocks: Array) -> float:
        """The chance that a path's own shocks go as far from their median as `shocks`, that way.

        For a Gaussian VAR that is Phi(-length of `shocks`). An exact condition leaves the paths no
        spread in some directions, so there the shocks have their usual normal one.
        """
        own, weights, tiny = self.var.own, self.baseline.weights, 1e-12
        flat = shocks.reshape(len(shocks), -1)
        length = np.maximum(np.linalg.norm(flat, axis=1), tiny**2)
        unit = flat / length[:, None]
        shares = np.vecdot(self._behind, unit[own]) / length[own]
        target = 1 + np.quantile(shares, [0.5], weights=weights, method="inverted_cdf")
        sd = np.full(len(flat), tiny)
        if self.assumed:
            sd += np.linalg.norm(unit[:, None] @ self._pinned, axis=(1, 2))
        variance = (sd / length)[own] ** 2
        spread = Spread(np.array([[weights @ variance]]), lambda along: along**2 * variance)
        return plausibility(shares[:, None], target, weights, spread)


def _described(move: Change, delivered: pd.DataFrame) -> str:
    subject = f"A change in {quoted(list(delivered.index.unique('variable')))}"
    if move.through is None:
        text = (
            f"{subject} through all shocks: this is a correlation, which shows what usually comes "
            "with such a change and not what it causes."
        )
    else:
        text = f"{subject} through {quoted(several(move.through))}."
    misses = (delivered["delivered"] - delivered["wanted"]).abs()
    sizes = delivered["wanted"].abs().groupby("variable").transform("max")
    if (misses <= 0.005 * sizes + 1e-9).all():
        return f"{text} Its median is met in full."
    worst = []
    for label, date in misses.groupby("variable").idxmax():
        wanted, got = delivered.loc[(label, date), :]
        worst.append(f"{label} moves by {got:+z.3g} in {date}, where {wanted:+z.3g} was wanted")
    return f"{text} Its median is {share_met(delivered):.0%} met: {'; '.join(worst)}."


def _require_moves(moves: Any) -> None:
    if not isinstance(moves, Mapping) or not moves:
        raise InputError(
            "Give the scenarios by name, as in {'Slump': fc.Shocks({'demand': [-2]})}."
        )
    for name, move in moves.items():
        if not isinstance(name, str) or name == BASELINE:
            raise InputError(f"A scenario's name must be text other than {BASELINE!r}: {name!r}.")
        if not isinstance(move, Shocks | Change):
            raise InputError(f"The scenario {name!r} must be a fc.Shocks or a fc.Change.")


def build_scenarios(
    bound: BoundModel, posterior: xr.Dataset, baseline: Forecast, moves: Mapping[str, Any]
) -> Scenarios:
    """See `Fit.scenarios`."""
    _require_moves(moves)
    ahead = baseline._reaching_back(0)
    require_memory(
        (len(moves) + 6.0) * ahead.draws.size,
        f"A set of {len(moves):,} scenarios",
        "Use fewer, or a baseline with fewer paths.",
    )
    forecasts, chances, tables = {}, {}, {}
    with single_threaded():
        builder = _Builder(bound, posterior, ahead)
        for name, move in moves.items():
            try:
                made = (
                    builder.of_shocks(move) if isinstance(move, Shocks) else builder.of_change(move)
                )
            except InputError as error:
                raise InputError(f"In the scenario {name!r}: {error}") from None
            note = f"{made.description} Its plausibility is {as_percent(made.plausibility)}."
            notes = (note, *(f"{BASELINE}: {each}" for each in baseline.notes))
            forecasts[name] = replace(made.forecast, notes=notes)._reaching_back(baseline._overlap)
            chances[name] = made.plausibility
            if made.delivered is not None:
                tables[name] = made.delivered
                if share_met(made.delivered) < POORLY_MET:
                    warn(
                        f"The scenario {name!r} falls short. {made.description} Either a floor is "
                        "in the way, or the rest would take implausibly large shocks."
                    )
    by_name = pd.Series(chances, name="plausibility")
    return Scenarios(baseline, dict(moves), by_name, tables, forecasts)
