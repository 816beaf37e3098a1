"""The backtest: refit at every origin, and score what each model would have said."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import require_columns
from fancast.data.limits import LONGEST_HORIZON, require_paths, require_schedule
from fancast.errors import InputError, require_choice, require_count, warn
from fancast.evaluation.backtesting import validation
from fancast.evaluation.backtesting.assumptions import Assumptions
from fancast.evaluation.backtesting.bayesian import Bayesian
from fancast.evaluation.backtesting.entry import Plan
from fancast.evaluation.backtesting.outturns import Outturns
from fancast.evaluation.backtesting.published import PublishedEntry
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.backtesting.refit import Outcome, Refit, Refitted, failure
from fancast.evaluation.backtesting.scale import Scale
from fancast.evaluation.backtesting.score_tables import ScoreTables
from fancast.evaluation.backtesting.store import Store
from fancast.evaluation.backtesting.timeline import Timeline, Transform
from fancast.evaluation.backtesting.workers import Workers
from fancast.forecasting.expressions import labelled_events, labelled_expressions, var
from fancast.forecasting.weighted import as_probabilities
from fancast.inference.chains import available_cores
from fancast.inference.progress import track
from fancast.models.components.floors import Floors, floor_in_force, frozen_floors
from fancast.models.contract.sampling import require_target_accept
from fancast.saving.files import FilePath


def backtest(
    models: Mapping[str, Any],
    data: Any,
    start: object,
    horizons: int | Sequence[int] = (1, 4),
    seed: int = 0,
    *,
    end: object = None,
    window: int | None = None,
    expressions: Any = None,
    events: Any = None,
    columns: Mapping[str, Sequence[str]] | None = None,
    transform: Transform | None = None,
    outturns: Any = "latest",
    exog: str = "last",
    draws: int = 1000,
    tune: int = 300,
    chains: int = 2,
    thin: int | None = None,
    paths_per_draw: int = 1,
    workers: int | None = None,
    executor: Any = None,
    store: FilePath | None = None,
    progress: bool = True,
    floors: Floors | None = None,
    publication_lags: Mapping[str, int] | None = None,
    origins: str | Sequence[object] | None = None,
    freq: str | None = None,
    how: str | Mapping[str, str] = "mean",
    extend: int = 4,
    target_accept: float | None = None,
    given: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] | None = None,
) -> Record:
    """Refit each model at every origin, using only what was known then, and score its forecasts.

    Parameters
    ----------
    models : dict
        By name: models, functions (see `Forecaster`), `Classical` VECMs, `RandomWalk`, `Published`
        fans, `PublishedPoints`, `PublishedHistograms`, and a `Pool` of earlier entries.
    data : DataFrame, Series, or a list or dict of them
        Several frames are real-time vintages: each serves the origin at which it ends. The last
        rows may be incomplete, and an outturn that is missing is not scored.
    start, end : date
        The first and last origins. An origin is the last date that a forecast may use.
    horizons : list of int
        The steps to score. Step 0 is the origin and -1 the date before: such a nowcast is scored
        only where its value had not been published.
    seed : int
        Results depend on it, and not on where or in what order the refits run.
    window : int, optional
        Fit to this many rows, rolling. By default the sample expands.
    expressions, events : list or dict, optional
        What to score. By default, every variable that a model forecasts, or for a level whose
        vintages have different bases its annual growth.
    columns : dict, optional
        For a model that should not see every column, the ones it does see.
    transform : function, optional
        From the data up to an origin to what the models are fitted to. Put seasonal adjustment
        and filters here, so that they cannot see the future.
    outturns : "latest", "first" or DataFrame
        Score against the last vintage, against each date's first value in any vintage, or against
        these data. In `datasets.uk_vintages`, a first value is usually the Bank's own estimate.
    exog : {"last", "actual"}
        Hold exogenous columns at their last value, or let forecasts know their future. A level
        that enters as growth is held at its average growth so far.
    draws, tune, chains, thin, paths_per_draw : int
        For each refit; see `Model.fit` and `Fit.forecast`.
    workers : int, optional
        The number of local processes. By default, one for each core. With `executor`, how many
        of its workers to keep busy; a Dask client reports that itself.
    executor : Dask client or concurrent.futures executor, optional
        Run there instead.
    store : path, optional
        A folder for finished refits. A rerun uses those whose model, data, settings and code are
        unchanged.
    progress : bool
    floors : dict, optional
        Every entry's forecasts and outturns are raised to the highest floor that any entry is given
        for the origin, so that all are scored alike. These count as well. Fitting is not affected.
    publication_lags : dict, optional
        For one frame of data, how many of each column's last rows had not been published at an
        origin. They are hidden before `transform`.
    origins : {"Q", "Y"} or list of dates, optional
        Of the origins from `start` to `end`, keep only the ends of quarters or years, or these.
    freq : {"Q", "Y"}, optional
        Score by quarter or calendar year, as `Forecast.to_frequency` gives them. Horizons and
        expressions then count those periods, and step 1 is the first that is not over at the
        origin. A frame of `outturns` may have either frequency.
    how : str or dict
        As for `Forecast.to_frequency`.
    extend : int
        Where the predictive means and spreads that are scored have not converged, double the
        chains until they have, or are this many times as long as `draws`.
    target_accept : float, optional
        For the entries that NUTS samples; see `Model.fit`.
    given : dict, optional
        For each variable, a table of assumed paths: a row for each date of publication and a column
        for each date ahead, or the columns ``date``, ``target`` and one of values. Models are
        conditioned on the latest path published in the three months to an origin's end, and an
        origin with none is left out. The variable itself is not scored.
    quantiles : list of float, optional
        Levels, such as 0.05 for growth at risk, to score in `Record.quantiles`.

    Returns
    -------
    Record
    """
    entries = validation.as_entries(models)
    require_choice("exog", exog, ("last", "actual"))
    listed = np.atleast_1d(np.array(horizons, dtype=object)).tolist() or [None]
    reach = -LONGEST_HORIZON, LONGEST_HORIZON
    steps = tuple(sorted({require_count("Each horizon", step, *reach) for step in listed}))
    sampling = require_schedule(draws, tune, chains, thin)
    sampling["target_accept"] = require_target_accept(target_accept)
    settings = (
        require_count("seed", seed, 0),
        sampling,
        require_paths(draws * chains, paths_per_draw),
        require_count("extend", extend),
    )
    levels = np.empty(0) if quantiles is None else as_probabilities("quantiles", quantiles)
    roles = [entry.model._roles() for entry in entries.values() if isinstance(entry, Bayesian)]
    regressors = {name for each in roles for name in each.exog}
    timeline = Timeline(data, transform, window, publication_lags, regressors)
    final = timeline.prepared(timeline.latest)
    scale = Scale.of(final, freq, how)
    truth = Outturns(timeline, final, outturns, scale, steps)
    dates = timeline.origins(start, end, truth.last, origins)
    names = list(timeline.known(dates[-1]).columns)
    assumed = Assumptions(given, names)
    dates = assumed.served(dates)
    common = frozen_floors("floors", {} if floors is None else floors)
    require_columns(names, common, "the data, though floors names it")
    rebased = validation.rebased_levels(timeline, final, dates)
    usual = [var(name).annual_growth() if name in rebased else name for name in names]
    targets = labelled_expressions(usual if expressions is None else expressions)
    targets = assumed.scored(targets, asked=expressions is not None)
    validation.require_one_base(targets, rebased)
    happenings = {} if events is None else assumed.scored(labelled_events(events), asked=True)
    if not targets and not happenings:
        raise InputError("given= assumes everything that would be scored.")
    for expression in (*targets.values(), *happenings.values()):
        require_columns(names, expression.variables, "the data")
        for origin in dates[[0, -1]]:  # a date or step in it must lie within every forecast
            truth.at(origin, expression, origin)
    seen = {name: [c] if isinstance(c, str) else list(c) for name, c in (columns or {}).items()}
    fitted = {name: entry for name, entry in entries.items() if isinstance(entry, Refitted)}
    for name in seen:
        require_choice("Each key of columns", name, fitted)
    for at, (name, entry) in enumerate(entries.items()):
        entry._validate(name, dict(islice(entries.items(), at)), Plan(targets, dates, truth))

    def sample_of(name: str, origin: pd.Period) -> pd.DataFrame:
        sample = timeline.sample(origin)
        require_columns(sample.columns, seen.get(name, ()), f"the data at {origin}")
        return sample[seen.get(name, sample.columns)]

    @cache
    def shared_floors(origin: pd.Period) -> dict[str, float]:
        """A floor that any entry is given holds for all, and for the outturns."""
        found = [common, *(entry._floors() for entry in fitted.values())]
        return pd.DataFrame([floor_in_force(each, origin) for each in found]).max().to_dict()

    def refit(name: str, origin: pd.Period) -> Refit:
        entry, shared = fitted[name]._as_known(origin), shared_floors(origin)
        job = Refit(
            name,
            entry,
            sample_of(name, origin),
            None,
            {label: each._known_at(origin) for label, each in targets.items()},
            {label: each._known_at(origin) for label, each in happenings.items()},
            steps,
            *settings,
            scale,
            shared,
            assumed.at(origin),
        )
        if exog == "actual" and job.bound:
            actual = final[list(job.bound.exogenous)].ffill().loc[origin:]
            ahead = timeline.ahead(origin, job.horizon(origin))
            return replace(job, future=actual.reindex(ahead, method="ffill"))
        return job

    def refits() -> Iterator[Refit | Outcome]:
        for origin in dates:
            for name in fitted:
                try:
                    yield refit(name, origin)
                except InputError as error:
                    yield failure(error)

    jobs = [validation.check_fits_somewhere(name, refit, dates) for name in fitted]
    if exog == "actual" and not any(job.bound and job.bound.exogenous for job in jobs):
        warn('exog="actual" has no effect, because no entry has an exogenous column.')
    if jobs and not any(isinstance(entry, PublishedEntry) for entry in entries.values()):
        for label, each in (*(() if expressions is None else targets.items()), *happenings.items()):
            if not any(set(each.variables) <= set(job.variables) for job in jobs):
                warn(f"{label!r} will not be scored, because no entry forecasts all that it uses.")
    count = available_cores() if workers is None else require_count("workers", workers)
    team = Workers(executor, count, None if store is None else Store(store))
    tables = ScoreTables(truth, targets, happenings, entries, levels)
    # Libraries that filter warnings on workers' threads can leave this process's filters changed.
    with warnings.catch_warnings(), contextlib.closing(team.outcomes(refits())) as outcomes:
        for origin in track(dates, "Origins", progress):
            predictions = {}
            for name, entry in entries.items():
                prediction = entry._prediction(origin, truth)
                if name in fitted:
                    prediction, report = next(outcomes)
                    tables.report(name, origin, prediction is None, report)
                if prediction is not None:
                    predictions[name] = prediction
            tables.add(origin, predictions, shared_floors(origin))
    record = tables.record()
    validation.warn_of_refits(record.fits)
    validation.warn_of_unconditioned(record.fits, list(given or ()))
    if steps[0] < 1 and fitted and not record.scores["horizon"].lt(1).any():
        warn(
            "Nothing was scored at horizon 0 or below, where only unpublished values count. Give "
            "publication_lags=, or vintages with a ragged edge."
        )
    if team.other_code:
        warn(
            f"{team.other_code:,} refits ran on workers whose fancast, NumPy or numba differs from "
            "this process's. They are scored but not stored. Install the same versions on the "
            "workers, and restart them."
        )
    return record


def leave_future_out(
    models: Mapping[str, Any],
    data: Any,
    start: object,
    *,
    variable: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare models of any family by exact one-step leave-future-out cross-validation.

    This is a `backtest` at horizon 1, with its `options`, and then `Record.bayes_factors`.
    """
    return backtest(models, data, start, [1], **options).bayes_factors(variable=variable)
