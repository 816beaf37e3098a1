"""What a report says of the past: trends, volatility, outliers and shadow values."""

from typing import Any

import pandas as pd

from fancast.plots.trends import plot_shadow, plot_trend, plot_volatility
from fancast.reports.parts import as_text, new_axes, picture

_HEIGHT = 3.2  # inches


def outlier_table(fit: Any) -> pd.DataFrame | None:
    """The outliers that a fit has found, or None if its model looks for none."""
    return fit.outliers() if "outliers" in fit.estimates else None


def history_section(fit: Any) -> dict[str, Any]:
    """The pictures and tables of a fit's `estimates` and shadow values, for the template."""
    observed, section = fit.bound.observed, dict[str, Any]()
    if "trend" in fit.estimates:
        section["trends"] = [
            {
                "name": name,
                "trend": picture(plot_trend(fit, name, ax=new_axes(_HEIGHT))),
                "volatility": picture(plot_volatility(fit, name, ax=new_axes(_HEIGHT))),
            }
            for name in observed
        ]
    if (outliers := outlier_table(fit)) is not None:
        chances = outliers["probability"].map("{:.0%}".format)
        section["outliers"] = as_text(outliers.assign(probability=chances), "{:+,.3g}")
    section["shadows"] = {
        name: picture(plot_shadow(fit, name, ax=new_axes(_HEIGHT)))
        for name in fit.bound.floors
        if (observed[name] <= fit.bound.floor_table[name]).any()
    }
    return section
