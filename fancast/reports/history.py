"""What a report says of the past: trends, volatility, outliers and shadow values."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fancast.plots import style
from fancast.plots.trends import plot_shadow, plot_trend, plot_volatility
from fancast.reports.parts import FULL, Picture, as_text, band_table, new_axes, picture

_HEIGHT = 2.2  # inches


def outlier_table(fit: Any) -> pd.DataFrame | None:
    """The outliers that a fit has found, or None if its model looks for none."""
    return fit.outliers() if "outliers" in fit.estimates else None


def _grid(
    fit: Any, title: str, names: list[str], plot: Callable[..., Any], draws: Callable[[str], Any]
) -> Picture:
    """One picture, with a panel for each series."""
    axes = np.ravel(new_axes(FULL, _HEIGHT, len(names)))
    for name, ax in zip(names, axes, strict=True):
        plot(fit, name, ax=ax)
    style.merge_legends(axes)
    tables = {name: band_table(draws(name)) for name in names}
    return picture(axes, title, pd.concat(tables, names=["variable"]))


def history_section(fit: Any) -> dict[str, Any]:
    """The pictures and tables of a fit's `estimates` and shadow values, for the template."""
    observed, section = fit.bound.observed, dict[str, Any]()
    if "trend" in fit.estimates:
        section["trends"] = [
            _grid(fit, "Trends", list(observed), plot_trend, fit.trend),
            _grid(fit, "Volatility", list(observed), plot_volatility, fit.volatility),
        ]
    if (outliers := outlier_table(fit)) is not None:
        chances = outliers["probability"].map("{:.0%}".format)
        section["outliers"] = as_text(outliers.assign(probability=chances), "{:+,.3g}")
    floored = [n for n in fit.bound.floors if (observed[n] <= fit.bound.floor_table[n]).any()]
    if floored:
        section["shadows"] = _grid(fit, "Shadow values", floored, plot_shadow, fit.shadow)
    return section
