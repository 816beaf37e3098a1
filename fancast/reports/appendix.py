"""The appendix of a report, for the forecasters."""

import hashlib
from importlib.metadata import version
from typing import Any

from fancast.models.results.fit import Fit
from fancast.plots.probabilities import plot_uncertainty
from fancast.reports.committee import first_fans
from fancast.reports.contents import Report
from fancast.reports.history import history_section
from fancast.reports.parts import FULL, as_text, new_axes, picture
from fancast.reports.pictures import event_pictures, fan_picture
from fancast.reports.rounds import (
    revision_section,
)
from fancast.reports.shocks import shocks_section
from fancast.reports.track_record import record_section

_LIBRARIES = ("fancast", "pymc", "numba", "numpy", "scipy", "pandas")


def _sampling_facts(fit: Fit) -> dict[str, Any]:
    names, attributes = ("sampler", "tune", "thin", "seed"), fit.idata.attrs
    sampling = ", ".join(f"{name} {attributes[name]}" for name in names if name in attributes)
    if (named := fit.identification) is not None:
        sampling += f"; identified with seed {named.seed}"
    return {**fit._facts(), "Sampling": sampling}


def _provenance(report: Report) -> dict[str, Any]:
    data = report._data
    return {
        **({} if report.fit is None else _sampling_facts(report.fit)),
        "Paths": f"{len(report.forecast.weights):,}",
        **(report.settings or {}),
        "Data SHA-256": hashlib.sha256(data.to_csv(lineterminator="\n").encode()).hexdigest(),
        "Versions": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
    }


def _fans(report: Report) -> dict[str, Any]:
    """Tables of every fan, and pictures of those that the first page lacks."""
    first = first_fans(report)
    quantiles = {
        name: as_text(table.rename(columns="{:.0%}".format))
        for name, table in report._quantiles.items()
    }
    tables = [
        {
            "name": name,
            "own": report._behind(chart) is not report.shown,
            "quantiles": quantiles.pop(name),
        }
        for name, chart in report.fans.items()
    ]
    return {
        "fans": [fan_picture(report, name) for name in report.fans if name not in first],
        "quantiles": tables,
        "levels": {name: table for name, table in quantiles.items() if name in report.shown.levels},
        "bins": {name: as_text(table, "{:.1%}") for name, table in report._bins.items()},
    }


def _of_fit(report: Report, fit: Fit) -> dict[str, Any]:
    rounded = report.tables["convergence"].round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0})
    choices = fit.series.rename(columns={"modelled_as": "modelled as"})
    table, diagnosis = as_text(choices[["modelled as", "why"]], "{}"), fit.diagnose()
    return {
        "diagnosis": diagnosis,
        "verdict": report.reworded(diagnosis.verdict),
        "convergence": as_text(rounded, "{:,g}"),
        "series": {"table": table, "remarks": fit._preparation.remarks},
        "past": history_section(fit),
    }


def appendix(report: Report) -> dict[str, Any]:
    """The pictures and tables, for the template."""
    forecast, tables, parts = report.shown, report.tables, _fans(report)
    if report._revision is not None:
        parts["revision"] = revision_section(report._revision, report.fans)
    if "revision_by_year" in tables:
        parts["revision"]["years"] = as_text(tables["revision_by_year"], "{:z,.2f}")
    if report.record is not None:
        parts["record"] = record_section(report.record)
    if report._responses is not None:
        parts["shocks"] = shocks_section(report.fit, report._responses, tables)
    if report.events:
        chances = tables["events"]["probability"].unstack("event").sort_index()
        parts["events"] = {
            "pictures": event_pictures(report, FULL)[report.previous is None :],
            "table": as_text(chances[list(report.events)], "{:.1%}"),
            "error": f"{100 * tables['events']['error'].max():.1f}",
        }
    if (gaps := tables.get("missing")) is not None:
        earlier = gaps[~gaps.index.get_level_values("date").isin(forecast.nowcast_dates)]
        if len(earlier):
            parts["gaps"] = as_text(earlier.rename(columns="{:.0%}".format))
    if forecast.tilting is not None:
        views = as_text(tables["views"], "{:.3g}")
        parts["judgement"] = {"tilting": forecast.tilting, "table": views}
    if (sources := report.sources) is not None:
        axes = plot_uncertainty(sources, ax=new_axes(FULL, 2.6, 2))
        parts["sources"] = {
            "name": sources.attrs.get("expression", ""),
            "picture": picture(axes, "Sources of uncertainty", sources),
            "table": as_text(sources["share"], "{:z.0%}"),
        }
    return parts | {
        "nowcasts": list(map(str, forecast.nowcast_dates)),
        "provenance": _provenance(report),
        **({"past": {}} if report.fit is None else _of_fit(report, report.fit)),
    }
