"""The plot of a moving-average term's posterior."""

from collections.abc import Mapping
from itertools import cycle
from typing import Protocol, runtime_checkable

import pandas as pd
from matplotlib.axes import Axes

from fancast.plots import style
from fancast.plots.named_fits import Fits, named_fits


@runtime_checkable
class MovingAverage(Protocol):
    """A fit with MA terms."""

    def ma_density(self, lag: int | None) -> pd.Series: ...


def plot_ma_density(
    fit: Fits[MovingAverage], lag: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """The posterior density of an MA term, by default the last (figures 5 and 6).

    Given a dict of fits by name, each has a curve.
    """
    densities = {}
    for name, each in named_fits(fit, MovingAverage, "fc.MASV").items():
        densities[name] = each.ma_density(lag)
        lag = densities[name].attrs["lag"]
    ax, entries = style.panel(ax), []
    for (name, density), color in zip(densities.items(), cycle(style.palette())):
        x, y = density.index.to_numpy(), density.to_numpy()
        ax.fill_between(x, y, color=color, alpha=0.14, linewidth=0)
        entries.append((ax.plot(x, y, color=color, linewidth=1.6)[0], name))
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_ylim(bottom=0)
    style.label(ax, f"Posterior of MA term {lag}", y="Density", x=f"Coefficient on u[t-{lag}]")
    if isinstance(fit, Mapping):
        style.legend(ax, entries)
    return ax
