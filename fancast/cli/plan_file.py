"""Reading a TOML specification into a `Plan`. Nothing in the file is ever run as code."""

import sys
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fancast.cli.frequencies import report_frequency
from fancast.cli.plan import Plan
from fancast.cli.plan_data import Data, read_data, read_index, read_series, read_table
from fancast.cli.plan_model import read_model
from fancast.cli.plan_paths import Paths, require_levels, require_units
from fancast.cli.plan_scenarios import read_scenario
from fancast.cli.rounds import Previous, Trial
from fancast.cli.settings import NUMBER, Table, check, file_path, inside, one_of
from fancast.cli.transforms import Transforms, gives_growth, keeps_units
from fancast.data.dates import PER_YEAR, periods_per_year
from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_count, require_finite
from fancast.evaluation.backtesting.benchmarks import RandomWalk
from fancast.forecasting.expressions import Event, Expression, as_event, as_expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.formulas import parse_formula
from fancast.forecasting.judgement import views
from fancast.models.preparation.choices import prepare
from fancast.models.preparation.options import given
from fancast.models.presets import preset
from fancast.models.shocks.responses import require_size
from fancast.plots.fan import ANNUAL_RATE
from fancast.plots.theme import Style
from fancast.reports.chart import Chart
from fancast.saving.load import load

_DEEPEST = 20
_VIEWS = {
    "mean": views.Mean,
    "variance": views.Variance,
    "skewness": views.Skewness,
    "quantile": views.Quantile,
    "probability": views.Probability,
}


def _forecasting(table: Any) -> dict[str, Any]:
    paths = dict.fromkeys(("exog", "given"), (dict, str))
    options = dict(
        check(table, paths_per_draw=int, **paths, through=(str, list), update_parameters=bool)
    )
    require_count("paths_per_draw", options.setdefault("paths_per_draw", 5))
    return options


def _identifying(table: Any, folder: Path, last: pd.Period) -> dict[str, Any]:
    restrictions = dict.fromkeys(("signs", "zeros", "long_run", "narrative", "proxy"), dict)
    more = {"cumulative": (bool, str, list), "date": object, "standardise": bool}
    options = dict(check(table, **restrictions, steps=list, draws=int, tries=int, **more))
    for name in ("draws", "tries"):
        require_count(name, options.get(name, 1))
    for shock, source in options.get("proxy", {}).items():
        with inside(f"the proxy for {shock!r}"):
            options["proxy"][shock] = read_series(source, folder, last)
    return options


def _responses(table: Any) -> Table:
    choices = {"shocks": (str, list), "cumulative": (bool, str, list), "date": object}
    check(table, horizon=int, unit=str, size=NUMBER, **choices)
    require_count("horizon", table.get("horizon", 0), 0, LONGEST_HORIZON)
    require_size(table.get("size", 1))
    return table


def _view(table: Any, named: Mapping[str, Expression], data: Data) -> views.DatedView:
    numbers = dict.fromkeys(("value", "at_least", "at_most"), (*NUMBER, list))
    check(table, at=object, level=float, transformed=bool, **numbers, **dict.fromkeys(_VIEWS, str))
    kind = one_of(table, *_VIEWS)
    if "at" not in table:
        raise InputError('Say when, as in at = "2027Q4" or at = 4.')
    if "level" in table and kind != "quantile":
        raise InputError("Only a quantile has a level.")
    arguments = {key: table[key] for key in table if key not in (kind, "transformed")}
    view = _VIEWS[kind](parse_formula(table[kind], named), **arguments)
    if kind in ("mean", "quantile") and not table.get("transformed"):
        for key in table.keys() & numbers.keys():
            require_units(
                as_expression(view.expression), table[key], data, "add transformed = true"
            )
    return view


def _previous(table: Any, folder: Path, paths: Paths) -> Previous:
    if "path" not in check(table, path=str, exog=dict):
        raise InputError('Name its folder, as in path = "fancast-output".')
    exog = None
    if "exog" in table:
        settings = paths.read(table["exog"])
        if any(each.from_file for each in settings):
            raise InputError("Write out the paths in exog, from that round's first step.")
        exog = paths.by_subject(settings, LONGEST_HORIZON)
    return Previous(file_path(folder, table["path"]), exog)


def _estimates(table: Table) -> Table:
    """The arguments of each method of the fit that the report is to show."""
    check(table, output_gap=dict, neutral_rate=dict)
    if "output" not in check(table.get("output_gap", {"output": ""}), output=str, method=str):
        raise InputError('Name the series, as in output_gap = { output = "gdp" }.')
    if "neutral_rate" in table and len(check(table["neutral_rate"], rate=str, prices=str)) < 2:
        raise InputError('Name both series, as in neutral_rate = { rate = "i", prices = "cpi" }.')
    return table


def _reference(path: Path) -> Forecast:
    if not isinstance(forecast := load(path), Forecast):
        raise InputError(f"The reference must be a saved forecast, and {path} is not.")
    return forecast


def _assumed(table: Table, folder: Path, data: Data) -> dict[str, pd.DataFrame]:
    """For each series, the paths that past rounds assumed."""
    tables = {}
    for name, file in check(table, **dict.fromkeys(data.steps, str)).items():
        if not keeps_units(data.steps[name]):
            raise InputError(f"given needs {name!r} as it is published. Delete its transform.")
        paths = read_table(folder, file)
        tables[name] = paths.reset_index() if "target" in paths else paths
    return tables


def _trial(table: Any, folder: Path, plan: Plan, data: Data) -> Trial:
    counts = dict.fromkeys(("window", "draws", "tune", "chains", "thin", "workers", "extend"), int)
    choices = {"horizons": list, "origins": (str, list), "freq": str, "how": (str, dict)}
    more = {"publication_lags": dict, "rivals": list, "store": str, "start": object, "end": object}
    settings = dict(check(table, file=str, given=dict, **counts, **choices, **more))
    if one_of(settings, "file", "start") == "file":
        return Trial(file_path(folder, check(settings, file=str)["file"]))
    rivals = {}
    for name in settings.pop("rivals", ()):
        check({"Each rival": name}, **{"Each rival": str})
        rivals[name] = preset(name)
    if "store" in settings:
        settings["store"] = file_path(folder, settings["store"])
    if "given" in settings:
        settings["given"] = _assumed(settings["given"], folder, data)
    if plan.freq not in (None, plan.data.index.freqstr[0]):
        settings.setdefault("freq", plan.freq)
    dates, series = plan.data.index, plan.model._roles().series(list(plan.data))
    arguments = {
        "models": {"This model": plan.model, **rivals, "Random walk": RandomWalk()},
        "data": data.raw.loc[: dates[-1]],
        "transform": Transforms(data.steps, dates[0]),
        "seed": plan.seed,
        "columns": dict.fromkeys(rivals, series),
        "floors": given(plan.model.floors) or None,
    }
    return Trial(arguments=arguments | settings)


def _require_modest(value: Any, name: str, depth: int = 0) -> None:
    """Refuse whole numbers that no float can hold, and nesting that no setting has."""
    if depth > _DEEPEST:
        raise InputError(f"{name} is nested too deeply.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} holds a number that is too large.")
    if isinstance(value, dict):
        for key, each in value.items():
            _require_modest(each, key, depth + 1)
    elif isinstance(value, list):
        for each in value:
            _require_modest(each, name, depth + 1)


def _parse(text: str) -> Table:
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on digits
        raise InputError("It holds a number that is too large.") from None
    _require_modest(document, "It")
    return document


def _formulas(
    document: Table, folder: Path, data: Data
) -> tuple[dict[str, Expression], dict[str, Chart], dict[str, Event]]:
    """Everything that has a name, and then the charts and the events among that."""
    named: dict[str, Expression] = {}
    charts, events = {}, {}
    for name, table in document.get("indices", {}).items():
        with inside(f"[indices.{name}]"):
            if name in data.frame:
                raise InputError("A series has that name. Choose another.")
            named[name] = read_index(table, folder, data).named(name)
    for name, table in document.get("charts", {}).items():
        with inside(f"[charts.{name!r}]"):
            words = dict.fromkeys(("formula", "unit", "title"), str)
            check(table, **words, target=NUMBER, bins=list, judgement=bool, history=(int, str))
            formula = table.get("formula", f"var({name!r})")
            named[name] = parse_formula(formula, named).named(name)
            target = require_finite("target", table["target"]) if "target" in table else None
            charts[name] = Chart(
                named[name],
                target,
                table.get("bins"),
                table.get("unit"),
                table.get("title"),
                judgement=table.get("judgement", True),
                history=table.get("history"),
            )
    for name in document.get("indices", {}):
        own = set(named[name].variables)
        if not any(
            own <= set(as_expression(each.expression).variables) for each in charts.values()
        ):
            label = f"{name} annual growth"
            charts[label] = Chart(named[name].annual_growth().named(label), unit=ANNUAL_RATE)
    for name, formula in document.get("events", {}).items():
        with inside(f"the event {name!r}"):
            check({"It": formula}, It=str)
            named[name] = events[name] = as_event(parse_formula(formula, named)).named(name)
    return named, charts, events


def _with_paths(plan: Plan, document: Table, paths: Paths) -> Plan:
    """`plan` with its conditions, exogenous values and medians, and the horizon that they imply."""
    with inside("[forecast]"):
        forecasting = _forecasting(document.get("forecast", {}))
        conditions = paths.read(forecasting.get("given", {}), spreads=True)
        exog = paths.read(forecasting.get("exog", {}))
    with inside("[centred_on]"):
        centres = paths.read(document.get("centred_on", {}))
    per_year = periods_per_year(paths.history.index)
    width = per_year // PER_YEAR[plan.freq] if plan.freq else 1
    horizon = paths.horizon(document.get("horizon"), conditions, centres, exog, width)
    if "given" in forecasting:
        forecasting["given"] = paths.by_subject(conditions, horizon)
    if "exog" in forecasting:
        forecasting["exog"] = paths.exog(exog, horizon)
    medians = {as_expression(k): v for k, v in paths.by_subject(centres, horizon).items()}
    return replace(plan, horizon=horizon, forecasting=forecasting, centres=medians)


def _plan(text: str, folder: Path) -> Plan:
    names = "data", "series", "model", "sampling", "forecast", "report", "charts", "events"
    more = "centred_on", "years", "previous", "record", "identify", "responses", "style"
    tables = dict.fromkeys((*names, *more, "indices", "scenarios", "estimates"), dict)
    document = check(_parse(text), title=str, horizon=(int, str), seed=int, views=list, **tables)
    with inside("[style]"):
        look = check(document.get("style", {}), color=str, palette=list, font=str, bands=list)
        style = Style(**look)
    with inside("[model]"):
        model = read_model(document.get("model", {"preset": "Trend-VAR"}))
    with inside("[sampling]"):
        sampling = check(
            document.get("sampling", {}), draws=int, tune=int, chains=int, thin=int, cores=int
        )
    data = read_data(document, folder, model)
    named, charts, events = _formulas(document, folder, data)
    history = prepare(model, data.frame).published
    with inside("[report]"):
        report = check(document.get("report", {}), freq=str, reference=str)
        freq = report_frequency(history, report.get("freq"))
        reference = None
        if "reference" in report:
            reference = _reference(file_path(folder, report["reference"]))
    with inside("[estimates]"):
        estimates = _estimates(document.get("estimates", {}))
    judgement = []
    for number, table in enumerate(document.get("views", []), 1):
        with inside(f"view {number}"):
            judgement.append(_view(table, named, data))
    for expression in (*named.values(), *(view.expression for view in judgement)):
        require_levels(as_expression(expression), data)
    forecast = model._roles().series(list(history))
    growth = {name: "growth" for name in forecast if gives_growth(data.steps[name])}
    plan = Plan(
        model,
        data.frame,
        document.get("title", "Forecast"),
        seed=require_count("seed", document.get("seed", 1), 0),
        sampling=sampling,
        style=style,
        charts=charts,
        events=events,
        views=judgement,
        source=text,
        remarks=data.remarks,
        years=growth | document.get("years", {}),
        freq=freq,
        reference=reference,
        estimates=estimates,
    )
    paths = Paths(folder, data, history, named)
    plan = _with_paths(plan, document, paths)
    scenarios = {}
    for name, table in document.get("scenarios", {}).items():
        with inside(f"[scenarios.{name!r}]"):
            scenarios[name] = read_scenario(table, paths, plan.horizon)
    plan = replace(plan, scenarios=scenarios)
    if "previous" in document:
        with inside("[previous]"):
            plan = replace(plan, previous=_previous(document["previous"], folder, paths))
    if "record" in document:
        with inside("[record]"):
            plan = replace(plan, trial=_trial(document["record"], folder, plan, data))
    if "identify" in document:
        with inside("[identify]"):
            identifying = _identifying(document["identify"], folder, data.frame.index[-1])
            plan = replace(plan, identifying=identifying)
    if "responses" in document:
        with inside("[responses]"):
            plan = replace(plan, responses=_responses(document["responses"]))
    return plan


def read_plan(path: Path) -> Plan:
    """Read and check a specification. Its data files are found relative to it."""
    try:
        return _plan(path.read_text(encoding="utf-8-sig"), path.parent)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
