"""The panels on how well the model predicts a date that is left out."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from fancast.evaluation.comparison.left_out import arviz_loo
from fancast.models.results.fit import Fit
from fancast.reports.panels.panel import Panel, figure_of, layout, listed, snapshot
from fancast.reports.parts import as_text

_SHOWN = 8
_RARE = 0.01


def calibration_panel(fit: Fit, seed: int | None) -> Panel:
    """Where the values fall in their predictions. It may add a log likelihood to `fit`."""
    import arviz as az

    columns, rows = list(fit.bound.observed), {}
    groups: dict[str, dict[str, xr.DataArray]] = {}
    for at, (name, view) in enumerate(fit._views(columns[:_SHOWN], seed).items()):
        view["posterior"] = view["log_likelihood"].to_dataset().isel(date=slice(3), drop=True)
        pits = az.loo_pit(view)["y"].to_series()
        inside = int(pits.between(0.05, 0.95).sum())
        rows[name] = {
            "inside the 50% band": pits.between(0.25, 0.75).mean(),
            "inside the 90% band": inside / len(pits),
            "p": min(
                stats.binomtest(inside, len(pits), 0.9).pvalue, stats.kstest(pits, "uniform").pvalue
            ),
        }
        for group in ("observed_data", "posterior_predictive", "log_likelihood"):
            groups.setdefault(group, {})[f"y{at}"] = view[group]["y"].rename(date=f"date{at}")
    datasets = {group: xr.Dataset(arrays) for group, arrays in groups.items()}
    tree = xr.DataTree.from_dict(datasets | {"posterior": view["posterior"].to_dataset()})
    figure = figure_of(az.plot_loo_pit(tree, **layout(len(rows), height=2.6)))
    for ax, name in zip(figure.axes, rows, strict=False):
        ax.set_title(name)
    table = pd.DataFrame(rows).T.rename_axis("series")
    poor, covered = table[table.pop("p") < _RARE / 2], table["inside the 90% band"]
    low, high = f"{covered.min():.0%}", f"{covered.max():.0%}"
    finding = (
        f"The 90% bands hold {low if low == high else f'{low} to {high}'} of the values left out. "
    )
    if len(poor):
        spread = (poor["inside the 50% band"] - 0.5 + poor["inside the 90% band"] - 0.9).mean()
        finding += (
            f"The predictions of {listed(list(poor.index))} are not calibrated: "
            "mostly they are too "
            f"{'wide, as when a few large errors set the variance' if spread > 0 else 'narrow'}."
        )
    else:
        finding += "No series departs from calibration by more than chance would explain."
    if len(columns) > _SHOWN:
        finding += f" These are the first {_SHOWN} series; fit.to_arviz(name) gives any other."
    guide = (
        "Where each value falls in its one-step prediction, with parameters from the other dates, "
        "against a uniform distribution. The line should stay near zero. This checks the fit; a "
        "backtest checks forecasts."
    )
    return Panel(
        "Predictive checks",
        finding,
        len(poor) > 0,
        guide,
        [snapshot(figure)],
        as_text(table, "{:.0%}"),
    )


def influence_panel(fit: Fit) -> Panel:
    """How much each date sways the fit."""
    import arviz as az

    score = arviz_loo(fit._likelihood())
    shapes, options = score.pareto_k.to_series(), layout(1, 1, 2.8)
    figure = figure_of(
        az.plot_khat(score, backend="matplotlib", figure_kwargs=options["figure_kwargs"])
    )
    ax, ticks = figure.axes[0], np.linspace(0, len(shapes) - 1, 9).round().astype(int)
    ax.set_xticks(ticks, list(shapes.index[ticks]))
    ax.set(xlabel="", ylabel="Pareto k", title="")
    ax.axhline(score.good_k, color="0.4", linestyle="--", linewidth=0.8)
    high = shapes[shapes > score.good_k].sort_values(ascending=False)
    finding = f"No date has a Pareto k above {score.good_k:.2f}, so none dominates the fit."
    if len(high):
        finding = (
            f"{len(high):,} of {len(shapes):,} dates "
            f"{'has' if len(high) == 1 else 'have'} a Pareto k "
            f"above {score.good_k:.2f}: {listed(list(high.index))}. The posterior would differ "
            "without such a date, so look there for an outlier or a break."
        )
    guide = (
        "How much each date sways the fit. Above the dashed line, its leave-one-out score is "
        "unreliable."
    )
    return Panel("Pareto k by date", finding, len(high) > 0, guide, [snapshot(figure)])
