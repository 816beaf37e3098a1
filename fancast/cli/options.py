"""Options that only some families of model have, as the command line and files give them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fancast.errors import InputError
from fancast.models.contract.model import Model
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
    "shared_trends": "It is for TrendVAR, the preset Trend-VAR.",
}
_FLAGS = {"anchors": "anchor", "shared_trends": "shared-trend"}
#: The words that stand for a whole choice, in flags and in TOML.
WORDS = {"none": False, "auto": "auto", "all": True}


def anchor_columns(*models: Model[Any]) -> list[str]:
    """The columns that serve any of `models` as anchors."""
    anchors = [a for m in models for a in getattr(m, "anchors", {}).values()]
    return list(dict.fromkeys(anchor for anchor in anchors if isinstance(anchor, str)))


def _outliers(items: Sequence[str]) -> dict[str, float | None]:
    """Read text such as ``2020Q2,2020Q3=5``: dates to exclude, or with a multiple."""
    outliers: dict[str, float | None] = {}
    for item in ",".join(items).split(","):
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


def _floors(items: Sequence[str]) -> dict[str, Any] | None:
    """Read each ``--floors``: a number, or floors by date."""
    return _by_series("--floors", items, _floor, "rate=0.25 or rate=2009Q1:0.5,2016Q3:0.25")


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


def _choice(items: Sequence[str] | None, read: Callable[[Sequence[str]], Any]) -> Any:
    """A flag that is left to the data unless it is given."""
    if not items:
        return None
    return WORDS[items[0]] if len(items) == 1 and items[0] in WORDS else read(items)


def _columns(items: Sequence[str]) -> list[str]:
    return listed(",".join(items))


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


def flagged_models(names: Sequence[str], flags: Mapping[str, Any]) -> dict[str, Model[Any]]:
    """The presets of these names, changed as a command's `flags` ask."""
    interval = "inflation=survey, or for an interval inflation=1.5,2.5"
    return with_options(
        {name: preset(name) for name in names},
        levels=_choice(flags["levels"], _columns),
        positive=_choice(flags["positive"], _columns),
        seasonal=_choice(flags["seasonal"], _columns),
        floors=_choice(flags["floors"], _floors),
        quarterly=_choice(flags["quarterly"], lambda items: read_ways("--quarterly", items)),
        outliers=_choice(flags["outliers"], _outliers),
        errors="normal" if flags["errors"] == "none" else flags["errors"],
        covariance=flags["covariance"],
        stable=flags["stable"],
        anchors=_by_series("--anchor", flags["anchor"], _anchor, interval),
        shared_trends=_by_series("--shared-trend", flags["shared_trend"], listed, "rate=inflation"),
    )
