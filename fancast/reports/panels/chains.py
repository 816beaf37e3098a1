"""The panels on convergence, for the quantities that mix worst."""

import numpy as np
import xarray as xr

from fancast.models.results.diagnosis import LARGEST_R_HAT, SMALLEST_ESS
from fancast.models.results.fit import Fit
from fancast.reports.panels.panel import (
    Panel,
    element,
    element_name,
    figure_of,
    layout,
    scalars,
    snapshot,
    wrap_titles,
)
from fancast.reports.parts import as_text

_SHOWN = 4


def chain_panels(fit: Fit) -> list[Panel]:
    """Traces, ranks and effective sample sizes."""
    import arviz as az

    diagnosis, monitored = fit.diagnose(), fit._monitored
    table, draws = diagnosis.table.sort_values("ess_bulk"), {}
    for name in table.index[:_SHOWN]:
        at = diagnosis._slowest[name]
        draws[element_name(monitored[name], at)] = element(monitored[name].values, at)
    slowest, values = next(iter(draws.items()))
    tree, options = xr.DataTree.from_dict({"posterior": scalars(draws)}), layout(len(draws))
    ess, r_hat = table["ess_bulk"].iloc[0], table["r_hat"]
    few, apart = not ess >= SMALLEST_ESS, not r_hat.max() <= LARGEST_R_HAT
    split = {k: x if len(x) > 1 else x[0, x.size % 2 :].reshape(2, -1) for k, x in draws.items()}
    halves, ranked = split[slowest], xr.DataTree.from_dict({"posterior": scalars(split)})
    chains = "chains" if len(values) > 1 else "halves of the chain"
    diverged = f"{diagnosis.divergences:,} of them" if diagnosis.divergences else "No draw"
    thin = {"trace": {"width": 0.5, "alpha": 0.8}}
    traces = Panel(
        "Traces",
        f"The slowest quantity is {slowest}: it takes about {max(1, values.size / ess):,.0f} draws "
        f"to give one independent value. {diverged} had a divergence.",
        few,
        "Each colour is a chain. They should overlap, with no drift and no long excursion.",
        [snapshot(wrap_titles(figure_of(az.plot_trace(tree, visuals=thin, **options))))],
    )
    ranks = Panel(
        "Ranks",
        f"The {chains} {'disagree' if apart else 'agree'}: the largest R-hat is "
        f"{r_hat.max():.3f}, for "
        f"{r_hat.idxmax()}, against a limit of {LARGEST_R_HAT}. Their means of {slowest} span "
        f"{np.ptp(halves.mean(axis=1)) / values.std():.2f} posterior standard deviations.",
        apart,
        "A line far from zero is a chain with more than its share of low or of high values.",
        [snapshot(wrap_titles(figure_of(az.plot_rank(ranked, **layout(len(draws))))))],
    )
    cells = table.round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}).rename_axis("variable")
    cells["r_hat"] = cells["r_hat"].map("{:.3f}".format)
    sizes = Panel(
        "Effective sample size",
        f"The lowest is {ess:,.0f} of {values.size:,} draws, which is "
        f"{'below' if few else 'above'} "
        f"the {SMALLEST_ESS} needed. That mean's Monte Carlo error is {ess**-0.5:.0%} of its "
        "posterior standard deviation. In the tails, the lowest is "
        f"{table['ess_tail'].min():,.0f}.",
        few,
        "Bulk (blue) and tail (red) should rise steadily with the number of draws. "
        "The table has each "
        "variable's worst element.",
        [snapshot(wrap_titles(figure_of(az.plot_ess_evolution(tree, **layout(len(draws))))))],
        as_text(cells, "{:,g}"),
    )
    return [traces, ranks, sizes]
