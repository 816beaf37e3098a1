"""The API reference: every name in fancast/__init__.pyi, on a page chosen by its module."""

import ast
import re
from pathlib import Path

STUB = Path(__file__).parents[2] / "fancast" / "__init__.pyi"

#: Each page's title and packages. A name goes to the longest package that holds it.
PAGES = {
    "data": ("Data", ["data"]),
    "fitting": ("Every model and fit", ["models", "saving"]),
    "own-models": ("Your own models", ["models.custom", "testing"]),
    "trend-var": ("Trend VAR", ["models.trendvar"]),
    "drifting-var": ("Drifting VAR", ["models.tvpvar"]),
    "moving-average": ("Moving-average model", ["models.masv"]),
    "structural-var": ("Structural VAR", ["models.svar"]),
    "conjugate-var": ("Conjugate VAR", ["models.conjugate"]),
    "vecm": ("VECM", ["models.vecm"]),
    "forecasts": ("Forecasts and events", ["forecasting"]),
    "judgement": (
        "Views and judgement",
        ["forecasting.judgement", "forecasting.scenarios", "forecasting.past_errors"],
    ),
    "evaluation": ("Scores, evidence and revisions", ["evaluation"]),
    "backtests": ("Backtests and rivals", ["evaluation.backtesting"]),
    "plots": ("Plots", ["plots"]),
    "reports": ("Reports", ["reports"]),
    "errors": ("Errors and warnings", ["errors"]),
}
#: Classes that are not exported, but that document what their subclasses share.
BASES = {"View": "forecasting.judgement.views"}
#: The names that open their pages. The rest follow in the stub's order.
FIRST = ["read", "Model", "Fit", "Forecast", "var", "Expression", "View", "backtest", "report"]
MODELS = ["TrendVAR", "TVPVAR", "MASV", "StructuralVAR", "ConjugateVAR", "VECM"]


def _names() -> dict[str, list[str]]:
    """The names on each page."""
    imports = [n for n in ast.parse(STUB.read_text("utf-8")).body if isinstance(n, ast.ImportFrom)]
    modules = BASES | {n.name: each.module or n.name for each in imports for n in each.names}
    homes = {package: page for page, (_, packages) in PAGES.items() for package in packages}
    first = FIRST + [f"{model}{part}" for model in MODELS for part in ("", "Prior", "Fit")]
    names: dict[str, list[str]] = {page: [] for page in PAGES}
    for name in dict.fromkeys([*first, *modules]):
        holders = [package for package in homes if f"{modules[name]}.".startswith(f"{package}.")]
        if not holders:
            raise ValueError(f"{name} has no page. Add {modules[name]} to PAGES in {__file__}.")
        names[homes[max(holders, key=len)]].append(name)
    return names


def _path(name: str) -> str:
    return f"fancast.{BASES[name]}.{name}" if name in BASES else f"fancast.{name}"


def _entry(name: str) -> str:
    """mkdocstrings' instruction for one name. What `Model` and `Fit` define is shown only once."""
    options = {"heading": name if name in BASES else f"fc.{name}", "toc_label": name}
    if name in [*MODELS, "Positive"] or re.fullmatch(r"\w+Fit", name):
        options["inherited_members"] = "false"
    lines = "".join(f"      {option}: {value}\n" for option, value in options.items())
    return f"::: {_path(name)}\n    options:\n{lines}"


def pages() -> dict[str, str]:
    """The Markdown of each page, by its name in the site."""
    return {
        f"reference/{page}.md": "\n".join([f"# {PAGES[page][0]}\n", *map(_entry, names)])
        for page, names in _names().items()
    }


def contents() -> str:
    """A table of every name, with links."""
    rows = [
        f"| [{PAGES[page][0]}](reference/{page}.md) | "
        + ", ".join(f"[`{name}`][{_path(name)}]" for name in names)
        + " |"
        for page, names in _names().items()
    ]
    return "\n".join(["", "| Page | Names |", "|---|---|", *rows, ""])
