"""The forecasts that lead, one cause at a time, from the old round's to the new round's."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.data.dates import future_dates, periods_per_year
from fancast.data.frames import dated_frame, gap_label, ragged_rows, require_columns
from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.evaluation.revision.assumptions import conditioned, gain, held, measures
from fancast.evaluation.revision.filter import Belief, Mask, after_each, expected, filtered
from fancast.forecasting.basis import Basis
from fancast.forecasting.dynamics import Array
from fancast.forecasting.judgement.conditions import path_on
from fancast.inference.chains import single_threaded
from fancast.models.components.floors import floor_table
from fancast.models.components.quarterly import rolling_sums
from fancast.models.contract.bound import BoundModel, InSample
from fancast.models.contract.forecast_request import UNCERTAINTY, ForecastRequest
from fancast.models.prediction.simulation import future_values, project
from fancast.models.preparation.undoing import exponentiated, restored
from fancast.models.results.fit import Fit

type Rows = NDArray[np.intp]
type Exog = pd.DataFrame | Mapping[str, Any] | None

REVISED, RELEASES, EXOGENOUS, ESTIMATES = (
    "revised data",
    "new releases",
    "exogenous",
    "re-estimation",
)
ASSUMPTIONS = "assumptions"
_GAIN_DRAWS = 100  #: about how many say what it takes to keep to the conditions
_BATCHES = 20  #: of consecutive draws, for the Monte Carlo error
#: How many of the old sample's last dates are filtered: usually, and with more than `_MANY` series.
_WINDOW, _SHORT_WINDOW, _MANY = 240, 40, 30
#: What all the filtered draws may cost. A date costs the cube of the state's size, and an overhead.
_WORK, _OVERHEAD = 4e9, 2e4
_YEARS_SMOOTHED = 3  #: a gap longer before the old round's edge keeps the new round's estimate
_ROUNDING = 1e-9  #: in a series' sds: a smaller change is not a revision


class Part(NamedTuple):
    """What moves one stage to the next, in ever less detail."""

    release: str
    series: str
    cause: str


class Stages(NamedTuple):
    """Central paths in the user's units. The first is the old round's, and the last the new's."""

    #: (replicate, stage, date, variable). The first replicate has every draw, and each of the
    #: others leaves out a batch.
    paths: xr.DataArray
    parts: list[Part]
    edge: pd.Period  #: the first date that the old round had to forecast or nowcast
    releases: pd.DataFrame
    revised: pd.DataFrame
    exog: pd.DataFrame  #: the new round's future values
    old_exog: pd.DataFrame  #: see `assumed_exog`


def require_follows(old: Fit, new: BoundModel) -> None:
    """Refuse a round that is not a later one of the same forecast."""
    before, after = old.bound.data.index, new.data.index
    if before.freq != after.freq:
        raise InputError(f"The rounds have the frequencies {before.freqstr} and {after.freqstr}.")
    if after[-1] < before[-1]:
        raise InputError(
            f"The old round's data end in {before[-1]}, after the new round's in {after[-1]}. "
            "Give the old round first."
        )
    roles = {
        "uses": (old.data, new.data),
        "forecasts": (old.bound.observed, new.observed),
    }
    for verb, (had, has) in roles.items():
        for name in sorted(set(had) ^ set(has)):
            raise InputError(
                f"Only the {'old' if name in had else 'new'} round {verb} {name!r}. To compare the "
                "rounds, fit the new model to the old data too."
            )


def _one_chain(posterior: xr.Dataset) -> xr.Dataset:
    arrays = {
        name: (array.dims, array.values.reshape(1, -1, *array.shape[2:]))
        for name, array in posterior.items()
    }
    return xr.Dataset(arrays, posterior.drop_vars(["chain", "draw"], errors="ignore").coords)


def _replicates(means: Array, batches: list[Rows]) -> Array:
    """The mean over all batches, and then over all but each."""
    sizes = np.array([len(batch) for batch in batches], float)
    weights = sizes * np.vstack([np.ones(len(sizes)), 1 - np.eye(len(sizes))])
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), means, 1)


class _Round:
    """One fit's data and central path on the dates that two rounds share, in the model's terms."""

    def __init__(self, fit: Fit, past: pd.PeriodIndex, columns: list[str], batches: int) -> None:
        self.fit, self.bound = fit, fit.bound
        self.posterior = _one_chain(fit.bound.with_edge(fit.posterior))
        self.batches = np.array_split(np.arange(self.posterior.sizes["draw"]), batches)
        self.preparation, self.variables = fit._preparation, list(self.bound.observed)
        self.published = self.preparation.published[columns]
        self.data = self.bound.data.reindex(past)[columns]
        self.censored = self.data <= floor_table(self.bound.floors, past, columns)

    def completed(self, draws: Rows) -> Array:
        """The variables in some draws, with gaps and shadow values, (draw or 1, date, variable)."""
        gaps = self.bound.gaps
        unknowns = self.posterior[list(gaps.dims)].isel(draw=draws, missing_dims="ignore")
        values = gaps.completed(unknowns)[0]
        for at, weights in gaps.weights.items():
            values[..., at] = values[..., at] @ rolling_sums(weights, values.shape[1]).T
        return values[:, gaps.known.index.get_loc(self.data.index[0]) :]

    def central(
        self, dates: pd.PeriodIndex, outside: pd.DataFrame, seed: int | None
    ) -> xr.DataArray:
        """The mean in each replicate, with the future shocks integrated out."""
        steps = int(np.sum(dates > self.fit.data.index[-1]))
        exog = outside.iloc[-steps:].reset_index(drop=True) if self.bound.exogenous else None
        projection = project(self.bound, self.fit.posterior, steps, seed, "all", exog, 1)
        with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
            future = projection.dynamics.paths(0 * projection.shocks)[..., : len(self.variables)]
        means = [
            np.vstack([self.completed(batch).mean(axis=0), future[batch].mean(axis=0)])
            for batch in self.batches
        ]
        if not np.isfinite(means).all():
            raise InputError("Some paths are so explosive that they overflow. Shorten the horizon.")
        labels = {"date": dates, "variable": self.variables}
        values = _replicates(np.array(means), self.batches)
        return xr.DataArray(values, labels, ("replicate", "date", "variable"))

    def own_units(
        self, paths: Array, dates: pd.PeriodIndex, columns: list[str], known: pd.DataFrame
    ) -> Array:
        """Paths, (..., date, column), as published. Levels pass through those that are `known`."""
        known = known.reindex(known.index[known.index < dates[0]].append(dates))
        each = [
            restored(self.preparation, paths[..., at], known[n]) for at, n in enumerate(columns)
        ]
        return np.stack(each, axis=-1)

    def floored(self, paths: Array, dates: pd.PeriodIndex, columns: list[str]) -> Array:
        return np.maximum(paths, floor_table(self.preparation.floors, dates, columns).to_numpy())

    def linear(self, paths: Array) -> Array:
        """Paths in own units, (..., variable), with the log of each series that has one."""
        logged = np.isin(self.variables, self.preparation.logged)
        return np.log(paths.clip(np.finfo(float).tiny), out=paths.copy(), where=logged)

    def holding(
        self, paths: Array, basis: Basis, dates: pd.PeriodIndex, exog: Exog, seed: int | None
    ) -> Array:
        """`linear` stages, (replicate, stage, date, variable), in own units under conditions."""
        logged = np.isin(self.variables, self.preparation.logged)
        if not basis.conditions:
            return exponentiated(paths, logged)
        every = max(1, self.posterior.sizes["draw"] // _GAIN_DRAWS)
        few = self.posterior.isel(draw=slice(None, None, every))
        steps = int(np.sum(dates > self.fit.data.index[-1]))
        weights = measures(basis, dates, self.variables)
        with single_threaded():
            gains = gain(project(self.bound, few, steps, seed, "all", exog, 1), weights)
        end = conditioned(exponentiated(paths[:, -1], logged), basis, dates, self.variables)
        changes = held(paths - paths[:, -1:], weights, gains)
        return exponentiated(self.linear(end)[:, None] + changes, logged)


def _require_remembered(name: str, values: pd.DataFrame, basis: Basis) -> None:
    for column, path in basis.exog.items():
        both = path.index.intersection(values.index)
        if not np.allclose(values.loc[both, column], path[both]):
            raise InputError(
                f"{name} has other values of {column!r} than that round's forecast assumed. Leave "
                "it out: the forecast remembers them."
            )


def assumed_exog(old: Fit, current: pd.DataFrame, old_exog: Exog, basis: Basis) -> pd.DataFrame:
    """The exogenous columns as the old round had them. Where it had none, they are `current`."""
    names, dates = list(current), current.index[current.index > old.data.index[-1]]
    had = old.data[names].reindex(current.index)
    remembered = basis.exog.reindex(current.index, columns=names).astype(float)
    if old_exog is None:
        return had.fillna(remembered).fillna(current)
    if not names:
        raise InputError("This model has no exogenous columns. Leave old_exog out.")
    if isinstance(old_exog, pd.DataFrame) and not isinstance(old_exog.index, pd.RangeIndex):
        old_exog = dated_frame(old_exog).reindex(dates)
    if not isinstance(old_exog, Mapping | pd.DataFrame):
        raise InputError("old_exog must be a dated frame or a dict, like exog.")
    require_columns(old_exog, names, "old_exog")
    for name in names:
        had.loc[dates, name] = path = path_on(f"old_exog[{name!r}]", old_exog[name], dates)
        if np.isnan(path[0]):
            raise InputError(f"old_exog has no value of {name!r} for {dates[0]}.")
    _require_remembered("old_exog", had.fillna(remembered), basis)
    return had.fillna(remembered).fillna(current)


def _differ(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    return (old - new).abs() > _ROUNDING * new.std().fillna(0)


class _Changes:
    """How two rounds' data differ, and what the new round's model makes of that.

    Both are in the terms of the new round's preparation, so that a new seasonal pattern counts as
    re-estimation and not as a revision.
    """

    def __init__(
        self, old: _Round, new: _Round, old_values: Array, edge: pd.Period, weighed: bool
    ) -> None:
        self.new, self.old_values, self.weighed = new, old_values, weighed
        self.old_data = old.bound.observed
        self.earlier = old.published.reindex(new.published.index)
        before = new.preparation.modelled(self.earlier).loc[new.data.index]
        self.had, self.has = before.notna().to_numpy(), new.data.notna().to_numpy()
        moved = _differ(before, new.data) | _differ(self.earlier, new.published).loc[before.index]
        moved &= self.had & self.has
        self.revised = (moved & ~(old.censored & new.censored)).to_numpy()
        self.released, self.withdrawn = self.has & ~self.had, self.had & ~self.has
        dates = new.data.index
        recent = (dates >= edge - _YEARS_SMOOTHED * periods_per_year(dates))[:, None]
        self.kept = self.released | self.withdrawn | (recent & ~self.has)

    def parts(self) -> Iterator[Part]:
        """Those after re-estimation and the exogenous columns."""
        dates, names = self.new.data.index, self.new.data.columns
        if self.withdrawn.any():
            yield Part("withdrawn values", REVISED, REVISED)
        for name in names[self.revised.any(axis=0)]:
            yield Part(f"revised {name}", REVISED, REVISED)
        for row, at in np.argwhere(self.released):
            yield Part(gap_label(dates[row], names[at]), f"new {names[at]}", RELEASES)

    def known(self) -> Iterator[pd.DataFrame]:
        """The published data after each of `parts`."""
        known, latest, dates = self.earlier, self.new.published, self.new.data.index
        if self.withdrawn.any():
            yield (known := known.where(latest.notna()))
        for name in latest.columns[self.revised.any(axis=0)]:
            yield (known := known.assign(**{name: latest[name].where(known[name].notna())}))
        for row, at in np.argwhere(self.released):
            known = known.copy()
            known.loc[: dates[row], latest.columns[at]] = latest.iloc[:, at].loc[: dates[row]]
            yield known

    def _vintages(self, draws: Rows) -> Array:
        """The old data, then with each series revised in turn, (draw, date, column, vintage)."""
        latest = np.tile(self.new.data.to_numpy(), (len(draws), 1, 1))
        latest[..., : len(self.new.variables)] = self.new.completed(draws)
        earlier = np.where(self.revised | self.withdrawn, self.old_values, latest)
        last = [-1, *np.flatnonzero(self.revised.any(axis=0))]
        updated = np.arange(latest.shape[-1])[:, None] <= last
        return np.nan_to_num(np.where(updated, latest[..., None], earlier[..., None]))

    def paths(self, system: InSample, earlier: InSample | None, draws: Rows) -> Array:
        """The mean at each stage from re-estimation on, (stage, date, column).

        `earlier` is the system under the old round's exogenous values, if they were different.
        If the releases are to be `weighed`, the effect of a surprise of 1 in each comes last.
        """
        dynamics, count = system.dynamics, self.kept.shape[1]
        extra = [(0, 0), (0, len(system.assumed))]
        values = np.pad(self._vintages(draws), [(0, 0), *extra, (0, 0)])
        values[:, -1, count:] = np.reshape(system.assumed, (-1, 1))
        kept, known, stages = np.pad(self.kept, extra), values.mean(axis=0), []

        def stage(each: InSample, seen: Mask, vintages: slice) -> Belief:
            seen = np.pad(seen, extra)
            seen[-1, count:] = True
            belief = filtered(each.dynamics, values[..., vintages], seen, kept)
            stages.append(expected(each.dynamics, belief.mean, known[..., vintages], kept))
            return belief

        if earlier is not None:
            stage(earlier, self.had, slice(1))
        if self.withdrawn.any():
            stage(system, self.had, slice(1))
        belief = stage(system, self.had & self.has, slice(None))
        at = dynamics.lags.shape[-1] + np.flatnonzero(self.released[self.kept])
        after = after_each(belief, at, values[:, :, :count, -1][:, self.released])
        stages.append(expected(dynamics, after, known[..., -1:], kept))
        if self.weighed:
            ones = after_each(belief, at, belief.mean[:, at, -1] + 1)
            means = np.concatenate([belief.mean[..., -1:], ones], axis=-1)
            stages.append(np.diff(expected(dynamics, means, known[..., -1:], kept)))
        return np.moveaxis(np.concatenate(stages, axis=-1)[:, :count], -1, 0)

    def by_replicate(
        self, dates: pd.PeriodIndex, exog: pd.DataFrame, old_exog: pd.DataFrame, seed: int | None
    ) -> Array:
        """`paths` in each replicate, from as many evenly spaced draws as are affordable."""
        new, past, rngs = self.new, len(self.kept), np.random.default_rng(seed).spawn(3)

        def system(draws: Rows, outside: pd.DataFrame) -> InSample:
            posterior = new.posterior.isel(draw=draws)
            own = deepcopy(rngs)  # so that only the exogenous values differ between two systems
            request = ForecastRequest(posterior, dates, UNCERTAINTY["all"], 1, outside, *own)
            return new.bound.in_sample(replace(request, earlier=self.old_data), past)

        size, means = system(np.zeros(1, int), exog).dynamics.lags.shape[-1], []
        each = _WORK / (past * (size**3 + _OVERHEAD) * len(new.batches))
        for batch in new.batches:
            draws, rngs = batch[:: int(np.ceil(len(batch) / each))], rngs[0].spawn(3)
            earlier = None if old_exog.equals(exog) else system(draws, old_exog)
            means.append(self.paths(system(draws, exog), earlier, draws))
        return _replicates(np.array(means), new.batches)

    def as_assumed(self, means: Array, assumed: Array, fixed: Mask) -> tuple[Array, Array]:
        """`weighed` stages with each value still to be released where the old conditions put it.

        `assumed`, (date, column), is the old round's path under them, and they `fixed` some of it.
        Also returns what they add to the old round's path through those values.
        """
        count, past = int(self.released.sum()), len(self.released)
        stages, weights = np.split(means, [means.shape[1] - count], axis=1)
        moved = np.nan_to_num(assumed - self.old_values)[self.released]
        short = (assumed - stages[:, :, :past])[..., self.released]
        awaited = np.arange(stages.shape[1])[:, None] < stages.shape[1] - count + np.arange(count)
        shifts = awaited * np.where(fixed[self.released], short, moved)
        added = np.einsum("i,ridc->rdc", moved, weights)
        return stages + np.einsum("rsi,ridc->rsdc", shifts, weights), added


def _cells(like: pd.DataFrame, chosen: Mask, **arrays: Array) -> pd.DataFrame:
    """The `chosen` cells of arrays that are laid out `like` a frame, by series and date."""
    rows, columns = np.nonzero(chosen)
    index = pd.MultiIndex.from_arrays([like.columns[columns], like.index[rows]])
    cells = pd.DataFrame({name: array[chosen] for name, array in arrays.items()}, index)
    return cells[~index.duplicated()].rename_axis(["series", "date"])


def stages_between(
    old_fit: Fit,
    new_fit: Fit,
    horizon: int,
    seed: int | None,
    exog: Exog,
    old_exog: Exog,
    old_basis: Basis,
    basis: Basis,
) -> Stages:
    """See `explain_revision`."""
    bound, columns = new_fit.bound, [*new_fit.bound.observed, *new_fit.bound.surveys]
    require_follows(old_fit, bound)
    variables, before = list(bound.observed), old_fit.bound.observed
    shared = before.index.intersection(bound.observed.index)
    if shared.empty:
        raise InputError("The two rounds' samples have no date in common.")
    first = shared[-(_SHORT_WINDOW if len(variables) > _MANY else _WINDOW) :][0]
    past, future = bound.observed.loc[first:].index, future_dates(new_fit.data.index, horizon)
    dates = past.append(future)
    edge = dates[max(0, len(before.loc[first:]) - ragged_rows(before))]

    if exog is None and not basis.exog.empty:
        exog = basis.exog
    given = future_values(exog, bound.exogenous, future, variables)
    _require_remembered("exog", given, basis)
    current = pd.concat([new_fit.data[list(bound.exogenous)], given])
    assumed = assumed_exog(old_fit, current, old_exog, old_basis)
    draws = [
        fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] for fit in (old_fit, new_fit)
    ]
    if (batches := min(_BATCHES, *draws)) < 2:
        raise InputError("A revision needs more than one draw from each round. Raise draws=.")
    old, new = (_Round(fit, past, columns, batches) for fit in (old_fit, new_fit))
    start = old.central(dates, assumed, seed).sel(variable=variables).values
    end = new.central(dates, current, seed).values

    start = old.own_units(start, dates, variables, old.published)
    first_stage = conditioned(start, old_basis, dates, variables)

    def filled(paths: Array) -> pd.DataFrame:
        frame = old.published.reindex(new.published.index)
        frame.loc[past, variables] = paths[0, : len(past)]
        return frame

    old_values, old_assumed = (
        new.preparation.modelled(filled(each)).loc[past].to_numpy() for each in (start, first_stage)
    )
    changes = _Changes(old, new, old_values, edge, weighed=bool(old_basis.conditions))
    parts = [Part(*[ESTIMATES] * 3), *[Part(*[EXOGENOUS] * 3)] * (not assumed.equals(current))]
    parts += changes.parts()
    require_memory(
        4.0 * end.size * (len(parts) + 1),
        f"A revision in {len(parts):,} parts",
        "Use closer rounds.",
    )

    def regressors(frame: pd.DataFrame) -> pd.DataFrame:
        return new.preparation.modelled(frame).loc[bound.data.index[0] :]

    with single_threaded():
        means = changes.by_replicate(dates, regressors(current), regressors(assumed), seed)
    added = np.zeros_like(means[:, 0])
    if changes.weighed:
        fixed = (measures(old_basis, past, columns) > 0).any(axis=0)
        means, added = changes.as_assumed(means, old_assumed, fixed)
    between = end[:, None] + (means - means[:, -1:])[..., : len(variables)]
    known = list(changes.known())
    known = [*[changes.earlier] * (len(parts) - len(known)), *known]
    known[-1] = new.published
    paths = [new.own_units(between[:, at], dates, variables, data) for at, data in enumerate(known)]
    if old_basis.conditions or basis.conditions:
        shifted = between[:, 0] + added[..., : len(variables)]
        shifted = new.own_units(shifted, dates, variables, known[0])
        linear = new.linear(np.stack([start, *paths], axis=1))
        linear[:, 0] += new.linear(shifted) - linear[:, 1]
        future_exog = given if bound.exogenous else None
        paths = list(new.holding(linear, basis, dates, future_exog, seed).swapaxes(0, 1))
        parts.insert(0, Part(ASSUMPTIONS, ASSUMPTIONS, ASSUMPTIONS))
    paths.insert(0, first_stage)
    estimated = len(paths) - len(known)  # the first stage with the new round's floors
    paths = [
        (old if at < estimated else new).floored(each, dates, variables)
        for at, each in enumerate(paths)
    ]
    labelled = xr.DataArray(
        np.stack(paths, axis=1),
        {"date": dates, "variable": variables},
        ("replicate", "stage", "date", "variable"),
    )

    before_releases = -1 - changes.released.sum()
    foreseen, seen = (
        new.own_units(means[0, stage, : len(past)], past, columns, known[stage])
        for stage in (before_releases, -1)
    )
    was, value = (each.loc[past].to_numpy() for each in (changes.earlier, new.published))
    releases = _cells(
        new.data,
        changes.released,
        value=value,
        old=old.floored(filled(first_stage).loc[past].to_numpy(), past, columns),
        expected=new.floored(foreseen, past, columns),
        surprise=seen - foreseen,
    )
    revised = _cells(new.data, changes.revised | changes.withdrawn, old=was, new=value)
    return Stages(labelled, parts, edge, releases, revised, given, assumed)
