"""A refit's chains, which run on until what is scored has converged."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.errors import warn
from fancast.evaluation.scoring.prediction import Prediction
from fancast.inference.chains import Samples, Schedule
from fancast.models.contract.bound import BoundModel, refuse_suspects
from fancast.models.contract.editing import Edited, EditRecord
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.contract.model import Model
from fancast.models.contract.sampling import Chains, Run, require_room
from fancast.models.results.diagnosis import LARGEST_R_HAT, SMALLEST_ESS, Diagnosis, diagnose
from fancast.models.results.fit import Fit
from fancast.saving.netcdf import frame_to_array


def _bare_fit(
    model: Model[Any], bound: BoundModel, samples: Samples, edited: Edited | None = None
) -> Fit:
    """A fit that can forecast but not be saved.

    Writing its dates as text, reading them back and checking its data again would take as long as
    a small model's chain does.
    """
    draws = {
        name: (("chain", "draw", *dims), samples.posterior[name])
        for name, dims in bound.dims.items()
    }
    labels = {dim: bound.coords[dim] for dims in bound.dims.values() for dim in dims}
    chains, length = next(iter(samples.posterior.values())).shape[:2]
    groups = {
        "/": xr.Dataset(attrs=EditRecord.of(edited).attributes()),
        "posterior": xr.Dataset(draws, {"chain": range(chains), "draw": range(length), **labels}),
        "sample_stats": xr.Dataset(
            {name: (("chain", "draw"), values) for name, values in samples.statistics.items()}
        ),
        "constant_data": frame_to_array(bound.data).to_dataset(name="data"),
    }
    fit = model._wrap(xr.DataTree.from_dict(groups))
    fit.bound, fit._preparation = bound, bound.preparation
    return fit


def lengthening_fits(
    model: Model[Any],
    bound: BoundModel,
    data: pd.DataFrame,
    sampling: Mapping[str, Any],
    extend: int,
    seed: int,
) -> Iterator[Fit]:
    """The fit that `sampling` asks for, and then the same chains doubled, up to `extend` times it.

    There is no second fit where even the longest would be too short to count as converged.
    """
    thin = sampling["thin"] or bound.thin
    schedule = Schedule(sampling["draws"], sampling["tune"], sampling["chains"], thin)
    edited, own = model._edited(bound, data), isinstance(bound, GibbsSampled)
    refuse_suspects(EditRecord.of(edited).suspects)
    method = "direct" if own else "nuts"
    require_room(bound, method, schedule._asdict())
    run = Run(method, schedule, seed, 1, False, None, sampling.get("target_accept"))
    chains, most = Chains(bound, run, edited, resumable=True), schedule.draws
    if extend * most * schedule.chains > SMALLEST_ESS:
        most *= extend
    while True:
        yield _bare_fit(model, bound, chains.result()[0], edited)
        if (held := chains.schedule.draws) == most:
            return
        draws = min(2 * held, most) if own else most  # each run of nutpie compiles and warms up
        if not chains.has_room(draws, thin):
            warn("There is too little memory to extend the chains. Raise thin= instead.")
            return
        chains.lengthen(draws, thin)


def diagnose_scored(prediction: Prediction, fit: Fit) -> Diagnosis:
    """Judge each draw's predictive mean and spread, for every target and step.

    A target with no conditional density is judged by its simulated values, whose spread the
    folded R-hat covers.
    """
    posterior = fit.posterior
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    normal = (prediction.sd > 0).all(axis=0)
    drawn = ~np.isnan(prediction.values).any(axis=0)
    parts = {
        "mean": prediction.mode[:, normal],
        "spread": np.log(prediction.sd[:, normal]),
        "paths": prediction.values[:, drawn & ~normal],
    }
    monitored = xr.Dataset(
        {
            name: (("chain", "draw", f"{name}_of"), x.reshape(*shape, x.shape[1]).mean(axis=2))
            for name, x in parts.items()
            if x.size
        }
    )
    if "log_variance" in posterior:  # simulated drift would hide one that is stuck
        last = posterior["log_variance"].isel(date=-1, missing_dims="ignore")
        if not np.ptp(last.values, axis=(0, 1)).all():
            monitored["log_variance"] = last.reset_coords(drop=True)
    stuck = fit._frozen(fit.bound.monitored(posterior)) if fit._edits.changes else []
    return diagnose(monitored, fit.idata["sample_stats"].to_dataset(), [], stuck)


def needs_more(diagnosis: Diagnosis) -> bool:
    """Whether longer chains could help, as they cannot with divergences."""
    table = diagnosis.table
    return bool(table["r_hat"].max() > LARGEST_R_HAT or table["ess_bulk"].min() < SMALLEST_ESS)
