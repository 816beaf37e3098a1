"""A refit's chains, which run on until what is scored has converged."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.errors import InputError, warn
from fancast.evaluation.scoring.prediction import Prediction
from fancast.inference.chains import Samples, Schedule, run_directly
from fancast.models.contract.bound import BoundModel, refuse_suspects
from fancast.models.contract.editing import Edited, EditRecord
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.contract.model import Model
from fancast.models.contract.sampling import Run, require_room, sample
from fancast.models.results.diagnosis import LARGEST_R_HAT, SMALLEST_ESS, Diagnosis, diagnose
from fancast.models.results.fit import Fit
from fancast.saving.netcdf import frame_to_array


class _Resumable:
    """A `Sampler` whose chains, once all have started, start again from where they stopped."""

    def __init__(self, bound: GibbsSampled, chains: int) -> None:
        self.bound, self.chains, self.started = bound, chains, 0
        self.sweep, self.draw, self.point = bound.sweep, bound.draw, bound.point
        self.batch = getattr(bound, "batch", None)
        self.states: list[Any] = []

    def start(self, rng: np.random.Generator, tune: int) -> Any:
        chain, self.started = self.started % self.chains, self.started + 1
        if chain == len(self.states):
            self.states.append(self.bound.start(rng, tune))
        return self.states[chain]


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


def _fresh_fits(
    model: Model[Any], bound: BoundModel, edited: Edited | None, first: Run, extend: int
) -> Iterator[Fit]:
    """PyMC's samplers cannot resume, so the one longer fit starts afresh."""
    refuse_suspects(EditRecord.of(edited).suspects)
    schedule = first.schedule
    longest = extend if extend * schedule.draws * schedule.chains > SMALLEST_ESS else 1
    for times in sorted({1, longest}):
        run = first._replace(schedule=schedule._replace(draws=times * schedule.draws))
        require_room(bound, run.sampler, run.schedule._asdict())
        yield _bare_fit(model, bound, sample(bound, run, edited)[0], edited)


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
    if (edited := model._edited(bound, data)) or not isinstance(bound, GibbsSampled):
        method, rate = "direct" if edited else "nuts", sampling.get("target_accept")
        run = Run(method, schedule, seed, 1, False, None, rate)
        yield from _fresh_fits(model, bound, edited, run, extend)
        return
    require_room(bound, "direct", schedule._asdict())
    sampler, held, most = _Resumable(bound, schedule.chains), schedule.draws, schedule.draws
    if extend * held * schedule.chains > SMALLEST_ESS:
        most *= extend
    samples = run_directly(sampler, schedule, seed, single=bound.bulky)
    while True:
        yield _bare_fit(model, bound, samples)
        if not (added := min(held, most - held)):
            return
        try:
            require_room(bound, "direct", schedule._asdict() | {"draws": 2 * (held + added)})
        except InputError:
            warn("There is too little memory to extend the chains. Raise thin= instead.")
            return
        fresh = int(np.random.SeedSequence([seed, held]).generate_state(1)[0])
        more = run_directly(
            sampler, schedule._replace(draws=added, tune=0), fresh, single=bound.bulky
        )
        joined = [
            {name: np.concatenate([old[name], new[name]], axis=1) for name in old}
            for old, new in zip(samples, more, strict=True)
        ]
        samples, held = Samples(*joined), held + added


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
