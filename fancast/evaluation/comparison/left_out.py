"""Leave-one-date-out scores: by importance sampling and, where that fails, by refitting."""

import warnings
from typing import Any, cast

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.evaluation.comparison.scores import Scores, jackknife_variance, log_means
from fancast.inference.chains import Schedule, run_directly, single_threaded
from fancast.inference.evidence.annealing import LogEstimate, bridged
from fancast.models.contract.gibbs import LeavesOut
from fancast.models.results.fit import Fit
from fancast.models.results.labelling import to_datatree

_MOST_DRAWS, _TUNE = 1000, 150


def arviz_loo(likelihood: xr.Dataset) -> Any:
    """The pointwise result of `arviz.loo`, which would take its ESS from the whole posterior."""
    import arviz_stats
    from arviz_stats.base import array_stats

    chains, draws, dates = (logs := np.asarray(likelihood["y"])).shape
    if chains * draws < 100:
        raise InputError(f"compare needs 100 or more draws in each fit, not {chains * draws}.")
    logs = logs[..., :: max(1, dates // 50)]
    sizes = array_stats.ess(np.exp(logs - logs.max(axis=(0, 1))), 0, 1, method="mean")
    efficiency = min(float(np.nanmean(sizes)) / (chains * draws), 1.0)
    tree = xr.DataTree.from_dict({"log_likelihood": likelihood})
    with warnings.catch_warnings():  # callers count these dates
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        return arviz_stats.loo(tree, pointwise=True, reff=efficiency)


def _refitted(fit: Fit, date: str, logs: Array, rng: np.random.Generator) -> LogEstimate:
    """A date's score, by a bridge from the fit's `logs` there to those of a fit without it."""
    bound = cast(LeavesOut, fit.bound)
    other = bound.without(row := bound.observed.index.get_loc(date))
    schedule = Schedule(min(len(logs), _MOST_DRAWS), _TUNE, 1, 1)
    samples = run_directly(other, schedule, int(rng.integers(2**32)))
    other.preparation = bound.preparation
    draws = type(fit)(fit.model, to_datatree(other, samples, {})).posterior
    if "gap" in bound.coords:
        draws = draws.sel(gap=bound.coords["gap"])
    without = bound.leave_one_out(draws)[0, :, row] + bound.log_jacobian[row]
    return bridged(without, logs[:: -(-len(logs) // _MOST_DRAWS)])


def _exact_densities(fit: Fit) -> xr.Dataset:
    bound = cast(LeavesOut, fit.bound)
    values = bound.leave_one_out(fit.posterior) + bound.log_jacobian
    dates = {"date": bound.observed.index.astype(str)}
    return xr.Dataset({"y": (("chain", "draw", "date"), values)}, dates).dropna("date", how="all")


def left_out_scores(fit: Fit, exact: bool, refits: int, rng: np.random.Generator) -> Scores:
    """From the log likelihood or, if `exact`, the family's own densities and up to `refits`."""
    with single_threaded():
        refits = refits if exact and not fit._edits.touched else 0
        likelihood = _exact_densities(fit) if exact else fit._likelihood()
        score = arviz_loo(likelihood)
        values, shapes = score.elpd_i.to_series().copy(), score.pareto_k.to_series()
        logs = likelihood["y"].values.reshape(-1, len(values))
        worst = shapes[shapes > score.good_k].nlargest(refits).index
        variance = jackknife_variance(log_means(-logs[:, ~values.index.isin(worst)]).sum(axis=1))
        for date in worst:
            estimate = _refitted(fit, date, logs[:, values.index.get_loc(date)], rng)
            values[date] = estimate.value
            variance += estimate.error**2
    shapes = shapes.mask(shapes.index.isin(worst), 0.0)
    unreliable, penalty = int((shapes > score.good_k).sum()), score.p + score.elpd - values.sum()
    return Scores(values, variance**0.5, len(worst), unreliable, str(shapes.idxmax()), penalty)
