"""Leave-one-date-out scores: by importance sampling and, where that fails, by refitting."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.chains import Schedule, run_directly, single_threaded
from fancast.inference.evidence.annealing import bridged
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.results.fit import Fit
from fancast.models.results.labelling import to_datatree

_MOST_DRAWS, _TUNE = 1000, 150


def arviz_loo(fit: Fit) -> Any:
    """The pointwise result of `arviz.loo`."""
    import arviz_stats

    if "log_likelihood" not in fit.idata.children:
        fit.add_log_likelihood()
    with warnings.catch_warnings():  # callers count these dates
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        return arviz_stats.loo(fit.idata, pointwise=True, reff=_efficiency(fit))


def _efficiency(fit: Fit) -> float:
    """The likelihood's ESS per draw. ArviZ would take it from every element of the posterior."""
    from arviz_stats.base import array_stats

    logs = np.asarray(fit.idata["log_likelihood/y"])
    chains, draws, dates = logs.shape
    if chains * draws < 100:
        raise InputError(f"compare needs 100 or more draws in each fit, not {chains * draws}.")
    logs = logs[..., :: max(1, dates // 50)]
    sizes = array_stats.ess(np.exp(logs - logs.max(axis=(0, 1))), 0, 1, method="mean")
    return min(float(np.nanmean(sizes)) / (chains * draws), 1.0)


def with_values(score: Any, values: Array, shapes: Array) -> Any:
    """ArviZ's result, with other pointwise scores and Pareto k."""
    return replace(
        score,
        elpd=float(values.sum()),
        se=float(values.std() * len(values) ** 0.5),
        p=score.p + score.elpd - float(values.sum()),
        elpd_i=score.elpd_i.copy(data=values),
        pareto_k=score.pareto_k.copy(data=shapes),
    )


def _refitted(fit: Fit, date: str, rng: np.random.Generator) -> float | None:
    bound, count = fit.bound, fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    row = bound.observed.index.get_loc(date)
    if not isinstance(bound, GibbsSampled) or (other := bound.without(row)) is None:
        return None
    schedule = Schedule(min(count, _MOST_DRAWS), _TUNE, 1, 1)
    samples = run_directly(other, schedule, int(rng.integers(2**32)))
    other.preparation = bound.preparation
    draws = type(fit)(fit.model, to_datatree(other, samples, {})).posterior
    if "gap" in bound.coords:
        draws = draws.sel(gap=bound.coords["gap"])
    thinned = fit.posterior.isel(draw=slice(None, None, -(-count // _MOST_DRAWS)))
    with single_threaded():
        logs = [bound.log_likelihood(each)[..., row].ravel() for each in (draws, thinned)]
    return bridged(*logs).value


def left_out_score(fit: Fit, refits: int, rng: np.random.Generator) -> tuple[Any, int]:
    """`arviz_loo`, with up to `refits` of its worst dates made exact, and how many were."""
    score, done = arviz_loo(fit), 0
    values, shapes = score.elpd_i.values.copy(), score.pareto_k.values.copy()
    for at in np.argsort(-shapes)[: 0 if fit._edits.touched else refits]:
        if shapes[at] > score.good_k:
            exact = _refitted(fit, str(score.elpd_i["date"].values[at]), rng)
            if exact is not None:
                values[at], shapes[at], done = exact, 0.0, done + 1
    return with_values(score, values, shapes), done


def pointwise_score(values: Array, dates: list[str]) -> Any:
    """Scores by date, in the form that `arviz.compare` takes."""
    import arviz_stats

    draws = np.linspace(-1e-6, 1e-6, 200)[None, :, None] + values
    tree = xr.DataTree.from_dict(
        {"log_likelihood": xr.Dataset({"y": (("chain", "draw", "date"), draws)}, {"date": dates})}
    )
    score = arviz_stats.loo(tree, pointwise=True, reff=1.0)
    return replace(with_values(score, values, np.zeros(len(values))), p=np.nan)
