"""Reading a TOML specification into a `Plan`. Nothing in the file is ever run as code."""

import contextlib
import os
import sys
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fancast.cli.options import ELSEWHERE, anchor_columns, quarterly_columns
from fancast.cli.plan import Plan
from fancast.cli.preparation import Preparation, transformed
from fancast.cli.rounds import Previous, Trial
from fancast.data.dates import locate
from fancast.data.download import download
from fancast.data.frequency import join
from fancast.data.limits import LONGEST_HORIZON
from fancast.data.reading.reader import read
from fancast.errors import InputError, require_choice, require_count, require_finite
from fancast.evaluation.backtesting.rivals import RandomWalk
from fancast.forecasting.expressions import Expression, as_event
from fancast.forecasting.formulas import parse_formula
from fancast.forecasting.judgement import views
from fancast.forecasting.judgement.conditions import Around, last_step
from fancast.models.base.model import Model
from fancast.models.base.specification import Specification
from fancast.models.preparation.options import given
from fancast.models.presets import preset
from fancast.models.shocks.responses import require_size
from fancast.reports.chart import Chart

type Table = Mapping[str, Any]

_NUMBER = (int, float)
_DEEPEST, _USUAL_HORIZON = 20, 12
_READING = {
    "select": dict,
    "sheet": str,
    "date_column": str,
    "dayfirst": bool,
    "decimal": str,
    "missing": list,
    "encoding": str,
}
_VIEWS = {
    "mean": views.Mean,
    "variance": views.Variance,
    "skewness": views.Skewness,
    "quantile": views.Quantile,
    "probability": views.Probability,
}
_WORDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_WORDS |= {list: "a [list]", dict: "a table"}


@contextlib.contextmanager
def _inside(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def _check(table: Any, **allowed: Any) -> Table:
    """Refuse a table with a key not `allowed`, or a value not of that key's type."""
    if not isinstance(table, dict):
        raise InputError(f"Expected a table of settings, not {table!r}.")
    for key, value in table.items():
        if key not in allowed:
            near = get_close_matches(key, allowed, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"There are {', '.join(allowed)}."
            raise InputError(f"There is no setting {key!r}. {hint}")
        kinds = allowed[key] if isinstance(allowed[key], tuple) else (allowed[key],)
        if not isinstance(value, kinds):
            wanted = " or ".join(_WORDS[kind] for kind in kinds)
            raise InputError(f"{key} must be {wanted}, not {value!r}.")
    return table


def _one_of(table: Table, *keys: str) -> str:
    if len(present := [key for key in keys if key in table]) != 1:
        raise InputError(f"Give exactly one of {', '.join(keys)}.")
    return present[0]


def _path(folder: Path, text: str) -> Path:
    if "\0" in text:
        raise InputError(f"{text!r} is not the name of a file.")
    return folder / os.path.expanduser(text)


def _series(table: Any, folder: Path, freq: str | None) -> tuple[pd.Series, list[str]]:
    """A series as it is read, and its transforms."""
    _check(table, file=str, download=str, column=str, freq=str, transform=(str, list), **_READING)
    options, freq = {key: table[key] for key in _READING if key in table}, table.get("freq", freq)
    if _one_of(table, "file", "download") == "file":
        frame = read(_path(folder, table["file"]), freq, columns=table.get("column"), **options)
    else:
        _check(table, download=str, freq=str, transform=(str, list))
        frame = download(table["download"], freq)
    if frame.shape[1] > 1:
        raise InputError(f"Choose a column, as in column = {frame.columns[0]!r}.")
    steps = table.get("transform", [])
    return frame.iloc[:, 0], [steps] if isinstance(steps, str) else steps


class _Data(NamedTuple):
    """What the model is fitted to, and the series and the steps that it was made from."""

    prepared: pd.DataFrame
    raw: pd.DataFrame
    steps: dict[str, list[str]]


def _data(document: Table, folder: Path, model: Model[Any]) -> _Data:
    with _inside("[data]"):
        settings = _check(document.get("data", {}), freq=str, start=object, end=object)
    if not document.get("series"):
        raise InputError("It has no series. Add a table such as [series.inflation].")
    anchors, quarterly = anchor_columns(model), quarterly_columns(model)
    for name in anchors:
        if name not in document["series"]:
            raise InputError(f"In [model]: the anchor {name!r} needs a table [series.{name}].")
    freq = settings.get("freq", "M" if quarterly else None)
    raw, steps, series = {}, {}, {}
    for name, table in document["series"].items():
        with _inside(f"[series.{name}]"):
            raw[name], steps[name] = _series(table, folder, "Q" if name in quarterly else freq)
            series[name] = transformed(raw[name], steps[name])
    with _inside("[data]"):
        mixed = len({each.index.freqstr for each in series.values()}) > 1
        data, levels = (
            join(s, freq=freq if mixed else None, optional=anchors) for s in (series, raw)
        )
        first, last = (
            locate(data.index, settings[key], "the data") if key in settings else default
            for key, default in (("start", 0), ("end", len(data)))
        )
    return _Data(data.iloc[first : last + 1], levels, steps)


def _specification(table: Table, base: Specification | None) -> Specification:
    """`base`, or a new object of the table's ``kind``, with the table's settings."""
    settings = dict(table)
    kind: Any = type(base)
    if "kind" in settings:
        require_choice("kind", settings["kind"], _kinds())
        kind, base = _kinds()[settings.pop("kind")], None
    allowed = {field.name: object for field in fields(kind)}
    for key in settings.keys() & ELSEWHERE.keys() - allowed.keys():
        if issubclass(kind, Model):
            raise InputError(f"A {kind.__name__} has no setting {key!r}. {ELSEWHERE[key]}")
    _check(settings, **allowed)
    for field in fields(kind):
        if isinstance(value := settings.get(field.name), dict):
            default = field.default_factory() if callable(field.default_factory) else field.default
            current: Any = default if base is None else getattr(base, field.name)
            if isinstance(current, Specification) or value.get("kind") in list(_kinds()):
                settings[field.name] = _specification(value, current)
            elif field.name == "outliers":
                settings[field.name] = {k: None if v == "none" else v for k, v in value.items()}
        elif value == "none":  # TOML has no null
            settings[field.name] = None
    try:
        return kind(**settings) if base is None else replace(base, **settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The settings do not make a {kind.__name__}: {error}.") from None


def _kinds() -> dict[str, type[Specification]]:
    """The models of every family, and their parts."""
    return {
        name: kind
        for name, kind in Specification._kinds.items()
        if kind.__module__.startswith("fancast.models.") and kind is not Model
    }


def _model(table: Table) -> Model[Any]:
    base = preset(table["preset"]) if _one_of(table, "preset", "kind") == "preset" else None
    settings = {key: table[key] for key in table if key != "preset"}
    model = _specification(settings, base)
    if not isinstance(model, Model):
        raise InputError(f"{type(model).__name__} is a part of a model, not a model.")
    return model


def _forecasting(table: Any) -> dict[str, Any]:
    options = dict(
        _check(
            table,
            paths_per_draw=int,
            exog=dict,
            given=dict,
            through=(str, list),
            update_parameters=bool,
        )
    )
    require_count("paths_per_draw", options.setdefault("paths_per_draw", 5))
    for name, path in options.get("given", {}).items():
        if isinstance(path, dict) and "values" in path:
            _check(path, values=object, sd=object, measured=bool)
            options["given"][name] = Around(
                path["values"], path.get("sd", 0), path.get("measured", False)
            )
    return options


def _identifying(table: Any, folder: Path) -> dict[str, Any]:
    restrictions = dict.fromkeys(("signs", "zeros", "long_run", "narrative", "proxy"), dict)
    more = {"cumulative": (bool, str, list), "date": object, "standardise": bool}
    options = dict(_check(table, **restrictions, steps=list, draws=int, tries=int, **more))
    for name in ("draws", "tries"):
        require_count(name, options.get(name, 1))
    for shock, source in options.get("proxy", {}).items():
        with _inside(f"the proxy for {shock!r}"):
            options["proxy"][shock] = transformed(*_series(source, folder, None))
    return options


def _responses(table: Any) -> Table:
    choices = {"shocks": (str, list), "cumulative": (bool, str, list), "date": object}
    _check(table, horizon=int, unit=str, size=_NUMBER, **choices)
    require_count("horizon", table.get("horizon", 0), 0, LONGEST_HORIZON)
    require_size(table.get("size", 1))
    return table


def _view(table: Any, named: Mapping[str, Expression]) -> views.DatedView:
    numbers = dict.fromkeys(("value", "at_least", "at_most"), (*_NUMBER, list))
    kind = _one_of(
        _check(table, at=object, level=float, **numbers, **dict.fromkeys(_VIEWS, str)), *_VIEWS
    )
    if "at" not in table:
        raise InputError('Say when, as in at = "2027Q4" or at = 4.')
    if "level" in table and kind != "quantile":
        raise InputError("Only a quantile has a level.")
    return _VIEWS[kind](
        parse_formula(table[kind], named), **{k: table[k] for k in table if k != kind}
    )


def _horizon(setting: Any, paths: list[Any], data: pd.DataFrame) -> int:
    """As set; for "given", to the last of the dated `paths`; by default, at least that far."""
    if setting not in (None, "given"):
        return require_count("horizon", setting, 1, LONGEST_HORIZON)
    values = [path.values if isinstance(path, Around) else path for path in paths]
    steps = [_USUAL_HORIZON] if setting is None else []
    for path in values:
        with contextlib.suppress(InputError):  # `Plan.rehearse` says what is wrong with it
            steps.append(last_step({"path": path}, pd.DataFrame({"path": 0.0}, data.index)))
    if not steps:
        raise InputError(
            'horizon = "given" needs a list or future dates in [forecast.given] or [centred_on].'
        )
    return max(steps)


def _previous(table: Any, folder: Path) -> Previous:
    if "path" not in _check(table, path=str, exog=dict):
        raise InputError('Name its folder, as in path = "fancast-output".')
    return Previous(_path(folder, table["path"]), table.get("exog"))


def _trial(table: Any, folder: Path, plan: Plan, data: _Data) -> Trial:
    counts = dict.fromkeys(("window", "draws", "tune", "chains", "thin", "workers", "extend"), int)
    choices = {"horizons": list, "origins": (str, list), "freq": str, "how": (str, dict)}
    more = {"publication_lags": dict, "rivals": list, "store": str, "start": object, "end": object}
    settings = dict(_check(table, file=str, **counts, **choices, **more))
    if _one_of(settings, "file", "start") == "file":
        return Trial(_path(folder, _check(settings, file=str)["file"]))
    rivals = {}
    for name in settings.pop("rivals", ()):
        _check({"Each rival": name}, **{"Each rival": str})
        rivals[name] = preset(name)
    if "store" in settings:
        settings["store"] = _path(folder, settings["store"])
    if quarterly_columns(plan.model):
        settings.setdefault("freq", "Q")
    dates, unscored = plan.data.index, anchor_columns(plan.model)
    unscored += getattr(plan.model, "exog", ())
    series = [name for name in plan.data if name not in unscored]
    arguments = {
        "models": {"This model": plan.model, **rivals, "Random walk": RandomWalk()},
        "data": data.raw.loc[: dates[-1]],
        "transform": Preparation(data.steps, dates[0]),
        "seed": plan.seed,
        "columns": dict.fromkeys(rivals, series),
        "expressions": series,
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


def _plan(text: str, folder: Path) -> Plan:
    names = "data", "series", "model", "sampling", "forecast", "charts", "events", "centred_on"
    tables = dict.fromkeys((*names, "years", "previous", "record", "identify", "responses"), dict)
    document = _check(_parse(text), title=str, horizon=(int, str), seed=int, views=list, **tables)
    with _inside("[model]"):
        model = _model(document.get("model", {}))
    with _inside("[sampling]"):
        sampling = _check(
            document.get("sampling", {}), draws=int, tune=int, chains=int, thin=int, cores=int
        )
    with _inside("[forecast]"):
        forecasting = _forecasting(document.get("forecast", {}))
    named: dict[str, Expression] = {}
    charts, events, judgement = {}, {}, []
    for name, table in document.get("charts", {}).items():
        with _inside(f"[charts.{name!r}]"):
            _check(table, formula=str, target=_NUMBER, bins=list, unit=str, judgement=bool)
            formula = table.get("formula", f"var({name!r})")
            named[name] = parse_formula(formula, named).named(name)
            target = require_finite("target", table["target"]) if "target" in table else None
            charts[name] = Chart(
                named[name],
                target,
                table.get("bins"),
                table.get("unit"),
                judgement=table.get("judgement", True),
            )
    for name, formula in document.get("events", {}).items():
        with _inside(f"the event {name!r}"):
            _check({"It": formula}, It=str)
            named[name] = events[name] = as_event(parse_formula(formula, named)).named(name)
    for number, table in enumerate(document.get("views", []), 1):
        with _inside(f"view {number}"):
            judgement.append(_view(table, named))
    with _inside("[centred_on]"):
        centres = {parse_formula(k, named): v for k, v in document.get("centred_on", {}).items()}
    seed = require_count("seed", document.get("seed", 1), 0)
    title, data = document.get("title", "Forecast"), _data(document, folder, model)
    paths = [*forecasting.get("given", {}).values(), *centres.values()]
    horizon = _horizon(document.get("horizon"), paths, data.prepared)
    contents = sampling, forecasting, charts, events, judgement, text
    plan = Plan(model, data.prepared, title, horizon, seed, *contents)
    with _inside("[previous]"):
        previous = _previous(document["previous"], folder) if "previous" in document else None
    with _inside("[record]"):
        trial = _trial(document["record"], folder, plan, data) if "record" in document else None
    if "identify" in document:
        with _inside("[identify]"):
            plan = replace(plan, identifying=_identifying(document["identify"], folder))
    if "responses" in document:
        with _inside("[responses]"):
            plan = replace(plan, responses=_responses(document["responses"]))
    years = document.get("years", {})
    return replace(plan, centres=centres, years=years, previous=previous, trial=trial)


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
