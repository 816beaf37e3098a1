"""The panels on the prior: how it compares with the posterior, and how much it matters."""

import logging

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.models.results.fit import Fit
from fancast.reports.panels.panel import (
    Panel,
    element,
    element_name,
    figure_of,
    layout,
    listed,
    scalars,
    snapshot,
    wrap_titles,
)
from fancast.reports.parts import as_text

_SHOWN, _PRIOR_DRAWS = 8, 400
_TAIL = 0.01
_SENSITIVE = 0.05  #: the threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024)
_LARGE = 2000  #: elements, above which a variable is left out


def _parameters(fit: Fit) -> dict[str, xr.DataArray]:
    """What is not a path, with each path's last value if there is room."""
    posterior, fixed, ends = fit.posterior, {}, {}
    for name, draws in posterior.items():
        if draws.dtype == bool:
            continue
        if "date" in draws.dims and name not in ("outlier", "outlier_scale"):
            ends[str(name)] = draws.isel(date=[-1])
        elif {"date", "initial_date", "gap", "censored"}.isdisjoint(draws.dims):
            fixed[str(name)] = draws
    chosen = {name: x for name, x in (fixed | ends).items() if x[0, 0].size <= _LARGE}
    return dict(
        [(k, x) for k, x in chosen.items() if np.ptp(x.values, axis=(0, 1)).max() > 1e-12][:_SHOWN]
    )


def _quartile_range(draws: Array) -> float:
    return float(np.ptp(np.quantile(draws, [0.25, 0.75])))


def _against_posterior(fit: Fit, seed: int | None) -> tuple[Panel, dict[str, Array]]:
    """Also the draws of the elements shown: each variable's furthest into its prior's tail."""
    import arviz as az

    title, prior, posterior, below = "Prior and posterior", {}, {}, {}
    drawn = fit.add_prior_predictive(_PRIOR_DRAWS, seed).idata["prior"].to_dataset()
    for name, draws in _parameters(fit).items():
        if name in drawn:
            values = drawn[name].isel(date=[-1], missing_dims="ignore").values
            share = np.mean(values < np.median(draws.values, axis=(0, 1)), axis=(0, 1))
            moving = np.ptp(draws.values, axis=(0, 1)) > 1e-12
            at = np.unravel_index(np.argmax(np.where(moving, abs(share - 0.5), -1)), share.shape)
            label = element_name(draws, tuple(map(int, at)))
            prior[label], posterior[label] = (
                element(values, at),
                element(draws.values, at),
            )
            below[label] = share[at]
    tree = xr.DataTree.from_dict({"prior": scalars(prior), "posterior": scalars(posterior)})
    figure = figure_of(az.plot_prior_posterior(tree, kind="ecdf", **layout(len(prior))))
    for ax, label in zip(figure.axes, prior, strict=False):  # a prior's tails would hide the rest
        low, high = np.quantile(posterior[label], [0.002, 0.998])
        reach, ends = 3 * (high - low), np.quantile(prior[label], [0.02, 0.98])
        ax.set_xlim(min(low, max(ends[0], low - reach)), max(high, min(ends[1], high + reach)))
    surprising = [label for label, share in below.items() if not _TAIL < share < 1 - _TAIL]
    unmoved = [
        label
        for label in prior
        if _quartile_range(posterior[label]) > 0.8 * _quartile_range(prior[label])
        and abs(below[label] - 0.5) < 0.2
    ]
    finding = (
        f"The data pull {listed(surprising)} into the outer {_TAIL:.0%} of the prior."
        if surprising
        else "No posterior median shown lies far in its prior's tail."
    )
    if unmoved:
        finding += f" The data say little about {listed(unmoved)}, where the prior decides."
    guide = (
        "Cumulative distributions. Of a variable with many elements, the one shown is furthest "
        "into its prior's tail, where a few will be by chance."
    )
    return Panel(
        title, finding, bool(surprising), guide, [snapshot(wrap_titles(figure))]
    ), posterior


def _sensitivity(fit: Fit, draws: dict[str, Array]) -> Panel:
    import arviz as az

    prior = fit.add_log_prior().idata["log_prior"].to_dataset()
    groups = {"log_prior": prior, "log_likelihood": fit._likelihood()}
    groups["posterior"] = scalars(draws)
    tree, advice = xr.DataTree.from_dict(groups), logging.getLogger("arviz_stats.psense")
    silent, advice.disabled = advice.disabled, True
    try:
        table = az.psense_summary(tree, threshold=_SENSITIVE)
    finally:
        advice.disabled = silent
    # With many terms in the prior, chance alone moves a sample. Mismatched draws show how far.
    shifts = (np.arange(1, 5) * tree["posterior"].sizes["draw"] // 5).tolist()
    mismatched = ({**groups, "posterior": groups["posterior"].roll(draw=by)} for by in shifts)
    noise = [az.psense(xr.DataTree.from_dict(each)).to_pandas() for each in mismatched]
    table.insert(2, "chance", sum(noise) / len(noise))
    clear = table["prior"] >= np.maximum(_SENSITIVE, 2.5 * table["chance"])
    table["diagnosis"] = table["diagnosis"].where(clear, "")
    sensitive = table[clear].sort_values("prior", ascending=False)
    finding = "A slightly stronger or weaker prior would clearly move none of these quantities."
    unsure = table.index[(table["prior"] >= _SENSITIVE) & ~clear]
    if len(unsure):
        finding = (
            f"These draws are too few to tell whether the prior's strength matters for "
            f"{listed(list(unsure))}: chance alone moves them about as far."
        )
    if len(sensitive):
        finding = f"The prior's strength matters for {listed(list(sensitive.index))}."
        if len(weak := sensitive.index[sensitive["likelihood"] < _SENSITIVE]):
            finding += f" For {listed(list(weak))} it matters more than the data's."
        finding += " Try another prior that you could defend, and see whether the fan changes."
    guide = (
        "How far each distribution moves when the whole prior, or the likelihood, is raised to a "
        f"power near 1. It counts as sensitive from {_SENSITIVE}, if that is well "
        "beyond what chance "
        "gives with these draws. A prior that shrinks is meant to matter."
    )
    cells = table.rename_axis("quantity")
    return Panel(
        "Prior sensitivity", finding, len(sensitive) > 0, guide, table=as_text(cells, "{:.3f}")
    )


def prior_panels(fit: Fit, seed: int | None) -> list[Panel]:
    """Both, or the reason why one cannot be made. They add groups to `fit`."""
    try:
        first, draws = _against_posterior(fit, seed)
    except InputError as error:
        first, draws = Panel("Prior and posterior", f"Not available. {error}"), {}
    for name, values in _parameters(fit).items():
        if not any(label.partition("[")[0] == name for label in draws):
            spread = values.values.std(axis=(0, 1))
            at = tuple(map(int, np.unravel_index(spread.argmax(), spread.shape)))
            draws[element_name(values, at)] = element(values.values, at)
    try:
        return [first, _sensitivity(fit, draws)]
    except InputError as error:
        return [first, Panel("Prior sensitivity", f"Not available. {error}")]
