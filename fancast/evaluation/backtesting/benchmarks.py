"""What a backtest accepts besides models: benchmarks, and pools of its other entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import gap_label
from fancast.errors import InputError, require_choice, require_count, warn
from fancast.evaluation.backtesting.bayesian import bound_at_origin
from fancast.evaluation.backtesting.entry import Entry, Plan
from fancast.evaluation.backtesting.outturns import Outturns
from fancast.evaluation.backtesting.published import PublishedEntry
from fancast.evaluation.backtesting.refit import Outcome, Refit, Refitted, censored
from fancast.evaluation.scoring.prediction import Prediction, predict
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.two_piece import TwoPieceNormal
from fancast.forecasting.pools import pool_shares
from fancast.forecasting.weighted import Origins
from fancast.models.contract.bound import BoundModel

DRAWS = 4000


def _normals(
    rng: np.random.Generator, changes: np.ndarray, size: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Zero-mean normal draws with the second moments of `changes`, and those moments."""
    known = ~np.isnan(changes)
    complete = changes[known.all(axis=1)]
    if len(complete) < 2:
        raise InputError("There are too few rows to measure the random walk's steps.")
    # Each variance uses all of its own series, so that it does not depend on what else is scored.
    products = complete.T @ complete
    scale = np.sqrt(np.nanmean(changes**2, axis=0) / np.maximum(np.diag(products), 1e-300))
    covariance = scale[:, None] * products * scale
    return rng.multivariate_normal(0 * scale, covariance, size, method="eigh"), covariance


def _walk(rng: np.random.Generator, data: pd.DataFrame, horizon: int, lookback: int) -> Forecast:
    """Random walks that pass through each series' own observations in the last `lookback` rows."""
    levels = data.to_numpy()
    changes, ends, missing = np.diff(levels, axis=0), np.tile(levels[-1], (DRAWS, 1)), {}
    moves, _ = _normals(rng, changes, (DRAWS, horizon))
    seen = [np.flatnonzero(~np.isnan(column)) for column in levels.T]
    # Each series' last observation at or before the first row needed; failing that, its first.
    start = min(rows[rows <= len(data) - lookback].max(initial=rows[0]) for rows in seen)
    if np.isnan(levels[start:]).any():
        free = _normals(rng, changes, (DRAWS, len(data) - start))[0].cumsum(axis=1)
        for row, column in np.argwhere(np.isnan(levels[start:])):
            rows = seen[column][seen[column] >= start] - start
            if row < rows[0]:
                continue
            # A free walk, shifted to meet the observations on either side, is a Brownian bridge.
            sides = rows[rows.searchsorted(row) - 1 :][:2]
            shares = [np.interp(row, sides, unit) for unit in np.eye(len(sides))]
            shift = (levels[start + sides, column] - free[:, sides, column]) @ shares
            value = free[:, row, column] + shift
            missing[gap_label(data.index[start + row], data.columns[column])] = value
            if start + row == len(data) - 1:
                ends[:, column] = value
    return Forecast.from_draws(ends[:, None] + moves.cumsum(axis=1), data, missing=missing)


@dataclass(frozen=True)
class RandomWalk(Refitted):
    """The no-change benchmark for `backtest`.

    Each scored expression is forecast to stay at its last known value, with a normal distribution
    whose variance is the mean square of its past changes over as many dates as lie between the two.
    Events are judged on paths in which the variables themselves follow a random walk.
    """

    def _refit(self, job: Refit) -> Outcome:
        data = job.scored.loc[: job.scale.step_zero(job.origin)]
        rng = np.random.default_rng(job.seeds[1])
        targets, events, steps = job.targets, job.events, job.steps
        if (begun := data.diff().count() >= 2).any():  # a series may start after this origin
            data = data.loc[:, begun]
        lookback = max(1, *(each._lookback(data) for each in (*targets.values(), *events.values())))
        walk = _walk(rng, data, max(1, *steps), lookback + max(0, 1 - min(steps)))
        walk = censored(walk, job.scale.floors(job.floors))
        result = predict(walk, targets, events, steps)
        past = pd.DataFrame(
            {at: walk.past(targets[name]) for at, name in enumerate(result.targets)}
        )
        # An expression of floored series, or one with no past, keeps the variables' walk.
        past = past.loc[:, ~np.isnan(result.floor[0])].dropna(axis=1, how="all")
        if past.columns.empty:
            return Outcome(result, {})
        latest, since = past.ffill().to_numpy()[-1], past.notna().to_numpy()[::-1].argmax(axis=0)
        values, mode, sd = result.values, result.mode, result.sd
        covariance = result.covariance.copy()
        for row, step in enumerate(steps):
            if not (later := step + since > 0).any():  # a nowcast may be of an earlier date
                continue
            own, last, ages = past.columns.to_numpy()[later], latest[later], since[later]
            moves = [past[at].diff(step + age) for at, age in zip(own, ages, strict=True)]
            changes, moments = _normals(rng, np.column_stack(moves), DRAWS)
            values[:, row, own], mode[:, row, own] = last + changes, last
            sd[:, row, own] = np.sqrt(np.diag(moments))
            if step == 1:
                covariance[0][np.ix_(own, own)] = moments
        return Outcome(replace(result, covariance=covariance), {})


@dataclass(frozen=True)
class Classical(Refitted):
    """A `VECM` by maximum likelihood, as an entry of `backtest`.

    The arguments are those of `VECM.estimate` and `VECMEstimate.forecast`. The backtest's draws
    times its chains is the number of replicates. `shocks` are normal by default; with
    "residuals" or "pooled" they are resampled. Only plain variables with normal shocks have exact
    log scores, and the rest are kernel estimates.
    """

    model: Any
    uncertainty: str = "all"
    short_run_start: str | None = None
    shocks: str | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.model, "_SHOCKS"):
            raise InputError(f"Classical takes an fc.VECM, not {self.model!r}.")
        require_choice("uncertainty", self.uncertainty, ("all", "parameters", "shocks"))
        require_choice("shocks", self.shocks, (None, *self.model._SHOCKS))
        if self.short_run_start is not None:
            object.__setattr__(self, "short_run_start", str(self.short_run_start))

    def _bind(self, job: Refit) -> BoundModel:
        return bound_at_origin(job, self.model._as_given())

    def _refit(self, job: Refit) -> Outcome:
        assert job.bound is not None
        forecast = self.model.estimate(job.data, self.short_run_start).forecast(
            job.horizon(job.bound.data.index[-1]),
            job.seeds[1],
            uncertainty=self.uncertainty,
            replicates=job.sampling["draws"] * job.sampling["chains"],
            paths_per_draw=job.paths_per_draw,
            shocks=self.shocks or "normal",
            exog=job.exog,
            check=False,
        )
        return job.outcome(forecast)


class Published(PublishedEntry):
    """Published fan charts as a benchmark for `backtest`.

    Parameters
    ----------
    fans : list of TwoPieceNormal
        Each with dates. It serves any origin whose step 1 is its first date.
    variable : str
        The name of the backtest's variable or expression that the fans forecast.
    """

    def __init__(self, fans: Sequence[TwoPieceNormal], variable: str) -> None:
        self.variable = variable
        self.fans: dict[pd.Period, TwoPieceNormal] = {}
        for fan in fans:
            if not isinstance(fan, TwoPieceNormal):
                raise InputError("Published takes a list of fc.TwoPieceNormal, each with dates.")
            if (origin := fan._fan_dates()[0] - 1) in self.fans:
                raise InputError(f"Two published fans start at {origin + 1}. Keep one of them.")
            self.fans[origin] = fan

    def _serves(self, origin: pd.Period, outturns: Outturns) -> bool:
        return outturns.scale.step_zero(origin) in self.fans

    def _prediction(self, origin: pd.Period, outturns: Outturns) -> Prediction | None:
        if (fan := self.fans.get(outturns.scale.step_zero(origin))) is None:
            return None
        steps = [step for step in outturns.steps if 1 <= step <= len(fan.mode)]
        rows, shape = [step - 1 for step in steps], (DRAWS, len(steps), 1)
        zeros, levels = np.zeros(DRAWS, int), (np.arange(DRAWS)[:, None] + 0.5) / DRAWS
        return Prediction(
            targets=[self.variable],
            steps=steps,
            values=fan.ppf(levels)[:, rows, None],
            weights=np.full(DRAWS, 1 / DRAWS),
            origins=Origins(zeros, np.arange(DRAWS), zeros),
            mode=np.broadcast_to(fan.mode[rows, None], shape),
            sd=np.broadcast_to(fan.sd_below[rows, None], shape),
            stretch=(fan.sd_above / fan.sd_below)[rows, None],
            covariance=np.full((1, 1, 1), np.nan),
            events=[],
            probabilities=np.empty((len(steps), 0)),
            floor=np.full((len(steps), 1), -np.inf),
            in_logs=np.zeros((), bool),
            least=np.zeros(1),
        )


@dataclass(frozen=True)
class Pool(Entry):
    """A mixture of other entries of a `backtest`, scored like any of them.

    Parameters
    ----------
    members : list of str
        Their names in the backtest.
    weights : "equal", "shrunk", "optimal", list or dict
        "shrunk" weights differ by horizon: they start equal, and move toward the members with the
        lower CRPS there as outturns come in. "optimal" ones maximise the pool's past log score at
        one horizon, and are equal until there are `warm_up`. At each origin, both use only the
        outturns known by then, as first released.
    horizon : int, optional
        The horizon whose scores the optimal weights learn from. By default the shortest from 1.
    warm_up : int
        How many scored origins optimal weights wait for.
    """

    members: Sequence[str]
    weights: Any = "equal"
    horizon: int | None = None
    warm_up: int = 8

    def __post_init__(self) -> None:
        if isinstance(self.members, str) or not self.members:
            raise InputError("A Pool needs a list of the names of its members.")
        object.__setattr__(self, "members", tuple(self.members))
        require_count("warm_up", self.warm_up)
        optimal = isinstance(self.weights, str) and self.weights == "optimal"
        if not optimal and (self.horizon, self.warm_up) != (Pool.horizon, Pool.warm_up):
            warn('A Pool\'s horizon and warm_up have no effect without weights="optimal".')
        if isinstance(self.weights, str):
            require_choice("weights", self.weights, ("equal", "optimal", "shrunk"))
        else:
            object.__setattr__(self, "weights", tuple(pool_shares(self.weights, self.members)))

    def _validate(self, name: str, earlier: Mapping[str, Entry], plan: Plan) -> None:
        for member in self.members:
            require_choice(f"Each member of {name!r}, being listed before it,", member, earlier)
            if not earlier[member]._whole:
                raise InputError(
                    f"{name!r} cannot pool {member!r}, which is no whole distribution."
                )
        if self.horizon is not None:
            ahead = [step for step in plan.outturns.steps if step > 0]
            require_choice(f"The horizon of {name!r}", self.horizon, ahead)
