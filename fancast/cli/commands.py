"""The ``fancast`` command. Heavy imports wait until a command runs, so that help is instant."""

import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import fancast as fc
from fancast.cli.advice import Advice

UNRELIABLE = 3  #: the exit status of a run whose files are written, and cannot be relied on

app = typer.Typer(
    help="Bayesian density forecasts and fan charts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Files = Annotated[
    list[Path], typer.Argument(help="CSV, Excel, Stata or Parquet files of dated series.")
]
Columns = Annotated[str | None, typer.Option(help="The columns to use, in order, with commas.")]
Freq = Annotated[str | None, typer.Option(help="Y, Q or M: select or average to this frequency.")]
Read = Annotated[
    list[str] | None,
    typer.Option(help="A reading option, such as sheet=Data, dayfirst=true or select.geo=DE."),
]
Horizon = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=2000,
        help="How many dates to forecast. By default 36 months, 12 quarters or 5 years.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")]
Out = Annotated[Path | None, typer.Option(help="Where to write. By default, a new folder here.")]
Draws = Annotated[int, typer.Option(min=1, help="Draws kept from each chain.")]
Kept = Annotated[
    int | None,
    typer.Option(min=1, help="Draws kept from each chain. By default, they run until converged."),
]
Tune = Annotated[int | None, typer.Option(min=0, help="Warm-up sweeps of each chain.")]
Chains = Annotated[int, typer.Option(min=1, help="Number of chains.")]
Thin = Annotated[int | None, typer.Option(min=1, help="Sweeps for each draw that is kept.")]


def _choice(text: str, *names: str) -> Any:
    """A flag that overrules what a model would choose from the data."""
    return typer.Option(*names, help=text, rich_help_panel="Chosen from the data unless given")


Levels = Annotated[
    list[str] | None, _choice("Columns such as a price index or GDP, with commas; or none.")
]
Positive = Annotated[list[str] | None, _choice("Columns to keep above zero; or none.")]
Seasonal = Annotated[list[str] | None, _choice("Columns with a seasonal pattern; or none.")]
Floors = Annotated[
    list[str] | None,
    _choice(
        "A lower bound, as in rate=0.25 or rate=2009Q1:0.5,2016Q3:0.25. Repeat for more; or none.",
        "--floors",
        "--floor",
    ),
]
Quarterly = Annotated[
    list[str] | None,
    _choice(
        "A quarterly column among monthly ones, and how its months combine, as in gdp=mean. "
        "Repeat for more; or none."
    ),
]
Outliers = Annotated[
    list[str] | None,
    _choice(
        "Dates to exclude, or with a multiple of the error sd, as in 2020Q2,2020Q3=5; or none "
        "(StructuralVAR, VECM, ConjugateVAR)."
    ),
]
Errors = Annotated[
    str | None, _choice("student, to allow for outliers; or normal or none (TVPVAR, MASV).")
]
Covariance = Annotated[str | None, typer.Option(help="constant or drifting (TVPVAR).")]
Anchors = Annotated[
    list[str] | None,
    typer.Option(
        "--anchor",
        help="Tie a trend to a column or a 95% interval, as in inflation=survey or "
        "inflation=1.5,2.5 (TrendVAR). Repeat for more.",
    ),
]
Shared = Annotated[
    list[str] | None,
    typer.Option(
        "--shared-trend",
        help="Add other series' trends to one's own, as in rate=inflation (TrendVAR). "
        "Repeat for more.",
    ),
]
Earlier = Annotated[
    Path | None,
    typer.Option(help="The previous round's folder, to overlay it and explain the change."),
]
Stable = Annotated[
    bool | None, typer.Option(help="Whether to rule out explosive draws (StructuralVAR, TVPVAR).")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run in --out.")]
Slides = Annotated[
    bool, typer.Option("--slides", help="Write report.pptx too; needs the slides extra.")
]
Saved = Annotated[Path | None, typer.Option(help="Reuse this fit.nc instead of sampling again.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(fc.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    os.environ.setdefault("MPLBACKEND", "Agg")


def _advice(command: str) -> Advice:
    """What puts messages in the terms of a command."""
    found = getattr(typer.main.get_command(app), "commands", {}).get(command)
    return Advice({flag for option in getattr(found, "params", ()) for flag in option.opts})


def _sampling(**counts: int | None) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count is not None}


def _say(text: str) -> None:
    if text:
        typer.echo(text)


def _run(
    context: typer.Context,
    make_plan: Callable[[], Any],
    out: Path | None,
    overwrite: bool,
    saved: Path | None,
    folder: str = "fancast-output",
    previous: Path | None = None,
    slides: bool = False,
) -> None:
    from fancast.cli.console import convergence, headlines
    from fancast.cli.rounds import Previous
    from fancast.cli.runs import noting_warnings, run_plan
    from fancast.saving.files import unused_folder

    advice = _advice(context.command.name or "")
    with noting_warnings() as notes:
        plan, out = replace(make_plan(), slides=slides), out or unused_folder(folder)
        if previous is not None:
            exog = None if plan.previous is None else plan.previous.exog
            plan = replace(plan, previous=Previous(previous, exog))
        _say(
            f"{plan.model.describe()}, on data from {plan.data.index[0]} to {plan.data.index[-1]}."
        )
        _say("\n".join(plan.remarks))
        report = run_plan(plan, out, overwrite, sys.stdout.isatty(), notes, saved, _say, advice)
    _say(f"\n{convergence(report)}")
    if report.fit and report.fit.identification is not None:
        _say(f"\n{advice(str(report.fit.identification))}")
    _say(f"\n{headlines(report)}")
    for name, scenario in (report.scenarios or {}).items():
        _say(f"{name}: {scenario.notes[0]}")
    _say(f"\nWrote {out / 'report.html'}, with its charts, tables and fit.")
    if report.unreliable:
        typer.echo("\n- ".join(["Do not rely on this forecast.", *report.unreliable]), err=True)
        several = len(report.forecast.variables) > 1
        if several and "--columns" in advice.flags and not report.forecast.check().ok:
            typer.echo("To do without a series, name the others in --columns.", err=True)
        raise typer.Exit(UNRELIABLE)


@app.command()
def demo(
    context: typer.Context,
    data: Annotated[
        str, typer.Option(help="us (built in, to 2009) or uk (current; needs the uk extra).")
    ] = "us",
    model: Annotated[
        str, typer.Option(help="Trend-VAR, or TVP-VAR for the drifting VAR.")
    ] = "Trend-VAR",
    horizon: Annotated[int, typer.Option(min=1, max=2000, help="Quarters to forecast.")] = 12,
    seed: Seed = 1,
    out: Out = None,
    draws: Kept = None,
    tune: Tune = None,
    chains: Chains = 4,
    thin: Thin = None,
    overwrite: Overwrite = False,
    slides: Slides = False,
) -> None:
    """Write a report on sample data: fans of inflation, and the chance of a recession."""
    from fancast.cli.demos import demo_plan

    plan = demo_plan(
        data, model, horizon, seed, _sampling(draws=draws, tune=tune, chains=chains, thin=thin)
    )
    _run(context, lambda: plan, out, overwrite, None, "fancast-demo", slides=slides)


@app.command()
def forecast(
    context: typer.Context,
    files: Files,
    model: Annotated[str, typer.Option(help="A name from `fancast models`.")] = "Trend-VAR",
    columns: Columns = None,
    freq: Freq = None,
    start: Annotated[str | None, typer.Option(help="The first date of the data to use.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date of the data to use.")] = None,
    read: Read = None,
    horizon: Horizon = None,
    given: Annotated[
        list[str] | None,
        typer.Option(
            help="A file of conditions, with a column for each series or formula; or name=FILE. "
            "Repeat for more."
        ),
    ] = None,
    report_freq: Annotated[
        str | None,
        typer.Option(help="Y, Q or M, for charts and tables. By default the series' coarsest."),
    ] = None,
    levels: Levels = None,
    positive: Positive = None,
    seasonal: Seasonal = None,
    floors: Floors = None,
    quarterly: Quarterly = None,
    outliers: Outliers = None,
    errors: Errors = None,
    covariance: Covariance = None,
    anchors: Anchors = None,
    shared_trends: Shared = None,
    stable: Stable = None,
    seed: Seed = 1,
    out: Out = None,
    draws: Kept = None,
    tune: Tune = None,
    chains: Chains = 4,
    thin: Thin = None,
    fit: Saved = None,
    overwrite: Overwrite = False,
    slides: Slides = False,
    previous: Earlier = None,
) -> None:
    """Fit a model to one or more files as they were downloaded, and write a report of its fans."""
    from fancast.cli.frequencies import report_frequency, usual_horizon
    from fancast.cli.options import flagged_models
    from fancast.cli.paths import flagged_conditions
    from fancast.cli.plan import Plan
    from fancast.cli.sources import file_data
    from fancast.models.preparation.choices import prepare

    def plan() -> Plan:
        specification = flagged_models([model], context.params)[model]
        data, remarks = file_data(files, columns, freq, read, [specification], start, end)
        history = prepare(specification, data).published
        steps = horizon or usual_horizon(history)
        return Plan(
            specification,
            data,
            f"Forecast from {', '.join(file.name for file in files)}",
            steps,
            seed,
            _sampling(draws=draws, tune=tune, chains=chains, thin=thin),
            {"given": flagged_conditions(given, history, steps)} if given else {},
            freq=report_frequency(history, report_freq),
            remarks=remarks,
        )

    _run(context, plan, out, overwrite, fit, previous=previous, slides=slides)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("spec.toml"),
) -> None:
    """Write a commented starter specification, with sample data, for `fancast run`."""
    from fancast.cli.starter import write_starter

    write_starter(path)
    typer.echo(f"Wrote {path}. Edit it, then: fancast run {path}")


@app.command()
def run(
    context: typer.Context,
    spec: Annotated[Path, typer.Argument(help="A TOML specification; see `fancast init`.")],
    out: Out = None,
    fit: Saved = None,
    overwrite: Overwrite = False,
    slides: Slides = False,
    previous: Earlier = None,
) -> None:
    """Go from data files to a report: transforms, model, conditions, judgement and events."""
    from fancast.cli.plan_file import read_plan

    _run(context, lambda: read_plan(spec), out, overwrite, fit, previous=previous, slides=slides)


@app.command()
def backtest(
    context: typer.Context,
    files: Files,
    model: Annotated[
        list[str], typer.Option(help="A name from `fancast models`. Repeat for more.")
    ],
    start: Annotated[str, typer.Option(help="The first origin: the last date that it may use.")],
    end: Annotated[str | None, typer.Option(help="The last origin.")] = None,
    horizons: Annotated[str, typer.Option(help="The steps to score, with commas.")] = "1,4",
    window: Annotated[int | None, typer.Option(min=2, help="Rows in a rolling window.")] = None,
    since: Annotated[str | None, typer.Option(help="The first date of the data to use.")] = None,
    levels: Levels = None,
    positive: Positive = None,
    seasonal: Seasonal = None,
    floors: Floors = None,
    quarterly: Quarterly = None,
    outliers: Outliers = None,
    errors: Errors = None,
    covariance: Covariance = None,
    anchors: Anchors = None,
    shared_trends: Shared = None,
    stable: Stable = None,
    columns: Columns = None,
    freq: Freq = None,
    read: Read = None,
    seed: Seed = 1,
    out: Out = None,
    draws: Draws = 1000,
    tune: Tune = 300,
    chains: Chains = 2,
    thin: Thin = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    store: Annotated[Path | None, typer.Option(help="A folder from which a rerun resumes.")] = None,
    overwrite: Overwrite = False,
    vintages: Annotated[
        bool,
        typer.Option(
            "--vintages",
            help="FILE has a column for each vintage, or is a source such as "
            "alfred:GDPC1/2010Q1:2020Q4. Write name=FILE to name its series.",
        ),
    ] = False,
    join: Annotated[
        list[str] | None,
        typer.Option(help="Vintages of another series, as in prices=p.xlsx. Repeat for more."),
    ] = None,
    transform: Annotated[
        list[str] | None,
        typer.Option(
            help="Transform a column afresh at each origin, as in gdp=annualised_growth. Repeat "
            "for more."
        ),
    ] = None,
    publication_lag: Annotated[
        list[str] | None,
        typer.Option(
            help="Hide a column's last rows at each origin, as in gdp=1. Repeat for more."
        ),
    ] = None,
    outturns: Annotated[
        str, typer.Option(help="Score against the latest vintage, or each first release.")
    ] = "latest",
    origins: Annotated[
        str | None, typer.Option(help="Q or Y for only their ends, or dates with commas.")
    ] = None,
    score_freq: Annotated[
        str | None, typer.Option(help="Q or Y: score at this frequency, which horizons then count.")
    ] = None,
    how: Annotated[
        list[str] | None,
        typer.Option(help="For --score-freq, as in growth=growth. By default, the mean."),
    ] = None,
) -> None:
    """Score how models would have forecast, against a random walk."""
    from fancast.cli.options import anchor_columns, by_series, flagged_models, listed
    from fancast.cli.runs import run_backtest
    from fancast.cli.sources import file_data, vintage_data
    from fancast.cli.transforms import Transforms
    from fancast.data.frequency import is_quarterly
    from fancast.models.preparation.options import is_auto
    from fancast.saving.files import unused_folder

    fitted = flagged_models(model, context.params)
    entries = fitted | {"Random walk": fc.RandomWalk()}
    steps = [int(s) if s.removeprefix("-").isdecimal() else s for s in listed(horizons)]
    if join and not vintages:
        raise fc.InputError("--join adds vintages of another series, so it needs --vintages.")
    chosen = list(fitted.values())
    data: Any
    if vintages:
        sources = [*(file.as_posix() for file in files), *(join or ())]
        data = vintage_data(sources, columns, freq, read, chosen, since)
        latest = [*data.values()][-1]
    else:
        latest, remarks = file_data(files, columns, freq, read, chosen, since, hindsight=False)
        _say("\n".join(remarks))
        data = latest
    series = [name for name in latest if name not in anchor_columns(*chosen)]
    mixed = any(is_quarterly(latest[name]) for name in series)
    transforms = by_series("--transform", listed, "gdp=annualised_growth", transform)
    out = out or unused_folder("fancast-backtest")
    record = run_backtest(
        entries,
        data,
        out,
        overwrite,
        scheduler,
        start=start,
        end=end,
        horizons=steps,
        seed=seed,
        window=window,
        expressions=series,
        columns={name: series for name, m in fitted.items() if not anchor_columns(m)},
        floors=None if not floors or is_auto(chosen[0].floors) else chosen[0].floors,
        transform=Transforms(transforms) if transforms else None,
        publication_lags=by_series("--publication-lag", int, "gdp=1", publication_lag) or None,
        outturns=outturns,
        origins=origins if origins in (None, "Q", "Y") else listed(origins),
        freq=score_freq or ("Q" if mixed else None),
        how=by_series("--how", str, "growth=growth or rate=mean", how) or "mean",
        draws=draws,
        tune=tune,
        chains=chains,
        thin=thin,
        workers=workers,
        store=store,
        progress=sys.stderr.isatty(),
    )
    typer.echo(f"{record}\n\nWrote the scores and plots to {out}")


@app.command()
def dashboard(
    fit: Annotated[Path, typer.Argument(help="A saved fit.nc, or the folder of a run.")],
    out: Annotated[
        Path | None, typer.Option(help="By default, diagnostics.html beside the fit.")
    ] = None,
    seed: Seed = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Write one page of a fit's diagnostics."""
    source = fit / "fit.nc" if fit.is_dir() else fit
    target = source.with_name("diagnostics.html") if out is None else out
    if target.is_dir():
        target /= "diagnostics.html"
    if target.exists() and (not overwrite or (source.exists() and target.samefile(source))):
        raise fc.InputError(f"{target} exists. Choose another --out, or add --overwrite.")
    if not isinstance(loaded := fc.load(source), fc.Fit):
        raise fc.InputError(f"{source} holds a {type(loaded).__name__.lower()}, not a fit.")
    typer.echo(f"{loaded.dashboard(target, seed=seed)!r}\nWrote {target}")


@app.command()
def models() -> None:
    """List the models that --model accepts."""
    for name in fc.presets():
        description = fc.preset(name).describe()
        typer.echo(
            f"{name:<20}{description if len(description) < 80 else description[:76] + '...'}"
        )


def main() -> None:
    """Run the command. A user's mistake ends in one message, with no traceback."""
    advice = _advice(sys.argv[1] if len(sys.argv) > 1 else "")

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        typer.echo(f"Warning: {advice(str(message))}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(prog_name="fancast")
        except fc.InputError as error:
            typer.echo(f"Error: {advice(str(error))}", err=True)
            sys.exit(1)
        except MemoryError:
            typer.echo("Error: Memory ran out. Use fewer draws, chains or series.", err=True)
            sys.exit(1)
