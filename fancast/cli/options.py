"""Options that only some families of model have, as the command line and files give them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fancast.errors import InputError
from fancast.models.base.model import Model
from fancast.models.preparation.options import given
from fancast.models.presets import preset

_OWN = "TrendVAR finds outliers itself."
#: For each option, what to tell someone who gives it to a model without it.
ELSEWHERE = {
    "errors": f"It is for TVPVAR and MASV; StructuralVAR and VECM take outliers instead. {_OWN}",
    "outliers": "It is for ConjugateVAR, StructuralVAR and VECM; TVPVAR and MASV take errors "
    f"(student) instead. {_OWN}",
    "covariance": "It is for TVPVAR.",
    "stable": "It is for StructuralVAR and TVPVAR.",
    "anchors": "It is for TrendVAR, the preset Trend-VAR.",
    "floors": "It is for TrendVAR and TVPVAR.",
    "shared_trends": "It is for TrendVAR, the preset Trend-VAR.",
    "quarterly": "It is for TrendVAR, the preset Trend-VAR.",
}
_FLAGS = {"anchors": "anchor", "floors": "floor", "shared_trends": "shared-trend"}


def anchor_columns(*models: Model[Any]) -> list[str]:
    """The columns that serve any of `models` as anchors."""
    anchors = [a for m in models for a in getattr(m, "anchors", {}).values()]
    return list(dict.fromkeys(anchor for anchor in anchors if isinstance(anchor, str)))


def quarterly_columns(*models: Model[Any]) -> list[str]:
    """The columns that any of `models` takes as quarterly series in monthly rows."""
    return [name for model in models for name in given(model.quarterly)]


def read_outliers(text: str) -> dict[str, float | None]:
    """Read text such as ``2020Q2,2020Q3=5``: dates to exclude, or with a multiple."""
    outliers: dict[str, float | None] = {}
    for item in text.split(","):
        date, equals, multiple = item.partition("=")
        try:
            outliers[date.strip()] = float(multiple) if equals else None
        except ValueError:
            raise InputError(
                f"--outliers holds {item!r}. Write a date, or a date and a number, as in 2020Q2=5."
            ) from None
    return outliers


def _by_series(
    flag: str, items: Sequence[str] | None, read: Callable[[str], Any], example: str
) -> dict[str, Any] | None:
    """A repeated flag of the form ``series=value``. `read` raises ValueError at a bad value."""
    values: dict[str, Any] = {}
    for item in items or ():
        name, _, text = (part.strip() for part in item.rpartition("="))
        if name in values:
            raise InputError(f"{flag} names {name!r} twice. Remove one.")
        try:
            if not name or not text:
                raise ValueError
            values[name] = read(text)
        except ValueError:
            raise InputError(f"{flag} holds {item!r}. Write it as in {example}.") from None
    return values or None


def _anchor(text: str) -> str | tuple[float, ...]:
    try:
        ends = tuple(map(float, text.strip("()[]").split(",")))
    except ValueError:
        return text
    if len(ends) != 2:
        raise ValueError
    return ends


def _floor(text: str) -> float | dict[str, float]:
    if ":" not in text:
        return float(text)
    pairs = (item.split(":") for item in text.split(","))
    return {date.strip(): float(level) for date, level in pairs}


def read_floors(items: Sequence[str] | None) -> dict[str, Any] | None:
    """Read each ``--floor``: a number, or floors by date."""
    return _by_series("--floor", items, _floor, "rate=0.25 or rate=2009Q1:0.5,2016Q3:0.25")


def read_ways(flag: str, items: Sequence[str] | None) -> dict[str, str] | None:
    """Read each of a flag that says how a series' periods combine."""
    return _by_series(flag, items, str, "growth=growth or rate=mean")


def read_lags(items: Sequence[str] | None) -> dict[str, int] | None:
    """Read each ``--publication-lag``."""
    return _by_series("--publication-lag", items, int, "gdp=1")


def read_transforms(items: Sequence[str] | None) -> dict[str, list[str]]:
    """Read each ``--transform``."""
    return _by_series("--transform", items, listed, "gdp=annualised_growth") or {}


def listed(text: str) -> list[str]:
    """The items between commas."""
    return [item.strip() for item in text.split(",")]


def with_options(models: Mapping[str, Model[Any]], **options: Any) -> dict[str, Model[Any]]:
    """Set each option that is not None on the models that have it. Some model must."""
    result = dict(models)
    for option, value in options.items():
        if value is None:
            continue
        if not (takers := [name for name, model in result.items() if option in model._settings()]):
            flag, names = _FLAGS.get(option, option), " or ".join(models)
            raise InputError(f"--{flag} does not apply to {names}. {ELSEWHERE[option]}")
        result |= {name: replace(result[name], **{option: value}) for name in takers}
    return result


def flagged_models(
    names: Sequence[str],
    errors: str | None,
    outliers: str | None,
    covariance: str | None,
    anchors: Sequence[str] | None,
    floors: Sequence[str] | None,
    shared_trends: Sequence[str] | None,
    stable: bool = False,
    quarterly: Sequence[str] | None = None,
) -> dict[str, Model[Any]]:
    """The presets of these names, changed as the command's flags ask."""
    return with_options(
        {name: preset(name) for name in names},
        errors=errors,
        outliers=None if outliers is None else read_outliers(outliers),
        covariance=covariance,
        stable=stable or None,
        anchors=_by_series(
            "--anchor", anchors, _anchor, "inflation=survey, or for an interval inflation=1.5,2.5"
        ),
        floors=read_floors(floors),
        shared_trends=_by_series("--shared-trend", shared_trends, listed, "rate=inflation"),
        quarterly=read_ways("--quarterly", quarterly),
    )
