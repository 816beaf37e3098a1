"""Carrying out what the command line asks for, and writing its files."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from fancast.cli.outlook import estimates, judged, scenarios_on
from fancast.cli.plan import Plan
from fancast.cli.rounds import Opened
from fancast.errors import FancastWarning, InputError, warn
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.backtesting.run import backtest
from fancast.evaluation.uncertainty import uncertainty_sources
from fancast.forecasting.forecast import Forecast
from fancast.inference.interrupts import safely_interrupted
from fancast.models.preparation.choices import prepare
from fancast.models.results.fit import Fit
from fancast.plots import style
from fancast.plots.fan import plot_fans
from fancast.plots.track_record import plot_pits, plot_score_differences
from fancast.reports.chart import default_charts
from fancast.reports.contents import Report
from fancast.reports.frequency import report_ways
from fancast.reports.pack import CSV_TABLES, Pack
from fancast.reports.slides import require_slides
from fancast.reports.tables import write_csv
from fancast.saving.files import output_folder, unused_folder
from fancast.saving.load import load

RUN_FILES = (
    "report.html",
    "fan.png",
    "tables.xlsx",
    "fit.nc",
    "identified.nc",
    "forecast.nc",
    "track_record.nc",
    "diagnostics.html",  # which `fancast dashboard` adds, and a new fit outdates
    *(f"{name}.csv" for name in CSV_TABLES),
)
BACKTEST_FILES = ("scores.csv", "summary.csv", "fits.csv", "record.nc", "pits.png", "gains.png")


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect fancast's warnings for a report, each shown once as it arises."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if str(message) not in notes:
                show(message, category, *rest, **named)
                if category is FancastWarning:
                    notes.append(str(message))

        warnings.showwarning = note
        yield notes


def _save_figure(ax: Any, path: Path) -> None:
    ax.figure.savefig(path, dpi=200)
    plt.close(ax.figure)


def _reuse(path: Path, plan: Plan) -> Fit:
    fit = load(path)
    if (
        not isinstance(fit, Fit)
        or fit.model != plan.model
        or not fit._preparation.published.equals(prepare(plan.model, plan.data).published)
    ):
        raise InputError(f"{path} is not a fit of this model to these data. Leave out --fit.")
    sizes, usual = fit.posterior.sizes, {"chains": 4}
    saved = {"draws": sizes["draw"], "chains": sizes["chain"], **fit.idata.attrs}
    for name, value in plan.sampling.items():
        if value not in (usual.get(name), saved.get(name)):
            warn(f"{name} has no effect with --fit, which reuses the draws in {path.name}.")
    return fit


def run_plan(
    plan: Plan,
    out: Path,
    overwrite: bool,
    progress: bool,
    notes: list[str],
    saved: Path | None,
    say: Callable[[str], None],
    advice: Callable[[str], str],
) -> Report:
    """Fit, forecast and write `RUN_FILES`.

    `notes` are the warnings for the report, and `advice` rewords those and its other messages.
    """
    if plan.previous is not None and out.resolve() in (
        (earlier := plan.previous.path.resolve()),
        earlier.parent if earlier.name in RUN_FILES else None,
    ):
        raise InputError(f"{out} holds the previous round, which must stay. Choose another --out.")
    if plan.slides:
        require_slides()
    previous = plan.rehearse()
    with output_folder(out, RUN_FILES, overwrite) as folder, safely_interrupted():
        bound = plan.model._bind_published(plan.data)
        fit = None if saved is None else _reuse(saved, plan)
        if fit is not None or not progress:  # otherwise, fitting says these
            say(bound.preparation.summary())
        if fit is None and not progress:
            say("A model's first run also compiles its sampler, which takes longer.")
        plan.model._check_data(bound)
        record = plan.record(bound, progress)
        fit = fit or plan.model.fit(
            plan.data, seed=plan.seed, progress=progress, check=False, **plan.sampling
        )
        try:
            report = _write_results(plan, fit, folder, notes, previous, record, advice)
        except InputError as error:
            if isinstance(error.__cause__, OSError):  # which `output_folder` explains
                raise error.__cause__ from None
            if saved is None:  # the fit may have taken long, and is not at fault
                saved = unused_folder(f"{out}-unfinished") / "fit.nc"
                fit.save(saved)
                if record is not None:
                    record.save(saved.with_name("track_record.nc"))
            raise InputError(f"{error} The fit is in {saved}: reuse it with --fit.") from None
    return report


def _sources(fit: Fit, forecast: Forecast, plan: Plan) -> pd.DataFrame:
    """Where the uncertainty in the report's first fan comes from."""
    name, chart = next(iter((plan.charts or default_charts(forecast, {})).items()))
    coarser = plan.freq not in (None, forecast.dates.freqstr[0])
    with warnings.catch_warnings():  # the forecast itself has already given these
        warnings.simplefilter("ignore", FancastWarning)
        sources = uncertainty_sources(
            fit,
            chart.expression,
            plan.horizon,
            plan.seed,
            paths_per_draw=2,
            exog=plan.forecasting.get("exog"),
            freq=plan.freq if coarser else None,
            how=report_ways(forecast, plan.years) if coarser else "mean",
        )
    sources.attrs["expression"] = name
    return sources


def _chart(report: Report, plan: Plan) -> Any:
    """The axes of fan.png, which is marked if the result cannot be relied on."""
    if plan.overview:
        ax: Any = report.overview()
    elif plan.charts:
        ax = report.fan(next(iter(plan.charts)), style.panel(None))
    else:
        ax = plot_fans(report.shown, previous=report.earlier(report.shown.variables))[0]
    if report.unreliable:
        style.mark_unreliable(ax.figure, report.unreliable[0])
    return ax


def _write_results(
    plan: Plan,
    fit: Fit,
    folder: Path,
    notes: list[str],
    previous: Opened | None,
    record: Record | None,
    advice: Callable[[str], str],
) -> Report:
    """The model's own fit is what is saved for reuse. The identified one makes the forecast."""
    named = fit if plan.identifying is None else fit.identify(seed=plan.seed, **plan.identifying)
    responses = None if plan.responses is None else named.impulse_responses(**plan.responses)
    own = named.forecast(plan.horizon, plan.seed, **plan.forecasting)
    forecast = judged(own, named, plan)
    earlier = previous.against(named, forecast, plan.seed) if previous else (None, None)
    remarks = {"Data": " ".join(plan.remarks)} if plan.remarks else {}
    report = Report(
        named,
        forecast,
        plan.title,
        plan.charts,
        plan.events,
        _sources(named, own, plan),
        warnings=notes,
        settings={"Forecast seed": plan.seed, **remarks},
        source=plan.source,
        about=plan.about,
        years=plan.years,
        previous=earlier[0],
        revision=earlier[1],
        record=record,
        own=own if plan.centres else None,
        responses=responses,
        style=plan.style,
        freq=plan.freq,
        reworded=advice,
        scenarios=scenarios_on(forecast, own, named, plan),
        estimates=estimates(fit, plan),
        reference=plan.reference,
    )
    pack = Pack(report)
    (folder / "report.html").write_text(pack.html(), encoding="utf-8")
    pack.write_files(folder)
    if plan.slides:
        pack.write_slides(folder / "report.pptx")
    with plan.style.applied():
        _save_figure(_chart(report, plan), folder / "fan.png")
    fit.save(folder / "fit.nc")
    if named is not fit:
        named.save(folder / "identified.nc")
    forecast.save(folder / "forecast.nc")
    if record is not None:
        record.save(folder / "track_record.nc")
    return report


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install fancast with its 'cluster' extra."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, or check it."
        ) from error
    with client:
        yield client


def run_backtest(
    models: Mapping[str, Any],
    data: Any,
    out: Path,
    overwrite: bool,
    scheduler: str | None,
    **options: Any,
) -> Record:
    """Backtest and write `BACKTEST_FILES`. Plots set the first variable against the last model."""
    with (
        output_folder(out, BACKTEST_FILES, overwrite) as folder,
        _cluster(scheduler) as client,
        safely_interrupted(),
    ):
        record = backtest(models, data, executor=client, **options)
        if record.scores.empty:
            raise InputError(
                "No forecast has an outturn. Use an earlier --start or shorter --horizons."
            )
        write_csv(record.scores, folder / "scores.csv")
        write_csv(record.summary(), folder / "summary.csv")
        write_csv(record.fits, folder / "fits.csv")
        record.save(folder / "record.nc")
        variable = record.scores["variable"].iloc[0]
        _save_figure(plot_pits(record, variable)[0], folder / "pits.png")
        _save_figure(
            plot_score_differences(record, list(models)[-1], variable), folder / "gains.png"
        )
    return record
