"""The posterior under identifying restrictions, by importance sampling.

The prior is the model's own times a uniform rotation, cut to where the restrictions hold. Every
draw of the VAR gets the same number of rotations, so it counts in proportion to how many it admits.
Zeros and narratives add weights, and resampling then makes the weights equal.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.memory import require_memory
from fancast.errors import InputError, require_count
from fancast.forecasting.weighted import resample_indices
from fancast.inference.chains import single_threaded
from fancast.models.contract.bound import BoundModel
from fancast.models.shocks.identification import Identification
from fancast.models.shocks.instrument import first_stage, squared_correlation
from fancast.models.shocks.problem import Block, Problem
from fancast.models.shocks.restrictions import Restrictions
from fancast.models.shocks.rotations import Counts, Found, narrative_log_weights, search
from fancast.models.shocks.structures import NAMED, ROTATION, draw_blocks
from fancast.models.shocks.zero_weights import log_gradient_volumes

_KEPT = 4  # rotations of each draw
_WANTED = 16  # successes for each draw, on average, so that their count adds little noise
_TRIAL_DRAWS, _TRIAL_SUCCESSES = 256, 100
#: Tries times variables: before giving up, and by default in all.
_TRIAL_WORK, _MOST_WORK = 1e7, 4e8
_SETTLES = "the VAR is not explosive, and so has a long run"


class Tally:
    """How many tries ended at each restriction."""

    def __init__(self, problem: Problem) -> None:
        self.texts = [each.text for each in (*problem.signs, *problem.episodes)]
        self.failures = Counter({_SETTLES: 0} if problem.long_run else {})
        self.tried = self.accepted = 0

    def add(self, block: Block, found: Found, tries: int) -> None:
        """Count one search."""
        usable = block.vectors.usable
        self.tried += tries * len(usable)
        self.accepted += int(found.accepted.sum())
        if not usable.all():
            self.failures[_SETTLES] += tries * int(np.sum(~usable))
        for text, count in zip(self.texts, found.failures.tolist(), strict=True):
            self.failures[text] += count

    def stages(self) -> dict[str, tuple[int, int]]:
        """For each restriction in turn, how many tries met it, and how many reached it."""
        left, stages = self.tried, {}
        for text, count in self.failures.items():
            stages[text], left = (left - count, left), left - count
        return stages

    def hardest(self) -> str:
        """A sentence. By the rule of succession, one that few tries reached gets little blame."""
        stages = self.stages()
        text = min(stages, key=lambda text: (stages[text][0] + 1) / (stages[text][1] + 2))
        met, reached = stages[text]
        return (
            f"The hardest restriction is that {text}: {met:,} met it, of the {reached:,} rotations "
            "that met those before it."
        )

    def require_some(self) -> None:
        """Refuse restrictions that no try has met."""
        if not self.accepted:
            raise InputError(
                f"No rotation meets all the restrictions. {self.hardest()} Check it against the "
                "others, and drop or shorten one. To search for longer, set tries=."
            )


class Weighted(NamedTuple):
    """Rotations with their weights. Each array starts (chain, draw, kept)."""

    rotations: Array  #: (named shock, n)
    log_weights: Array
    reliability: Array


def _numbers_per_draw(problem: Problem) -> int:
    zeros, instrument = len(problem.zeros), problem.restrictions.instrument
    dates = len(problem.dates) * (1 + _KEPT * len(problem.episodes))
    dates += 0 if instrument is None else len(instrument.dates)
    matrices = dates + 3 * problem.steps + _KEPT * zeros + problem.long_run * problem.order**2
    each = 2 * problem.size + matrices * problem.count * (problem.count + problem.order)
    each += _KEPT * zeros**2
    require_memory(
        4.0 * each, f"Imposing {zeros:,} zeros", "Use fewer, or a StructuralVAR's pattern."
    )
    return each


def _enough_tries(rng: np.random.Generator, problem: Problem, few: xr.Dataset, draws: int) -> int:
    """Judged by a trial on a `few` draws, which ends early if nothing meets the restrictions."""
    blocks = [problem.block(part) for _, part in draw_blocks(few, _numbers_per_draw(problem))]
    tally, tries = Tally(problem), 1
    while tally.accepted < _TRIAL_SUCCESSES and tally.tried * problem.count < _TRIAL_WORK:
        for block in blocks:
            tally.add(block, search(rng, problem.layout, block.vectors, tries, 0), tries)
        if not any(block.vectors.usable.any() for block in blocks):
            break
        tries *= 2
    tally.require_some()
    return math.ceil(
        min(_WANTED * tally.tried / tally.accepted, _MOST_WORK / draws / problem.count)
    )


def _log_weights(
    rng: np.random.Generator, problem: Problem, block: Block, found: Found, standardise: bool
) -> Array:
    """(draw, kept). The rotations that a draw keeps stand for all that it accepted."""
    accepted, rotations = found.accepted[:, None], found.rotations
    filled = np.arange(_KEPT) < accepted
    logs = np.log(np.maximum(accepted / _KEPT, 1)) - found.log_volumes
    if problem.zeros:
        columns = rotations[:, :, [problem.shocks.index(zero.shock) for zero in problem.zeros]]
        units = np.ones(problem.count) if standardise else problem.scale
        shape = problem.order, bool(problem.bound.unit_roots)
        logs += log_gradient_volumes(
            block.effects, problem.zeros, columns, *shape, units, problem.blocks.variables
        )
    if problem.episodes:
        effects = block.vectors.effects[filled.nonzero()[0]] @ rotations[filled].mT[:, None]
        logs[filled] += narrative_log_weights(rng, problem.layout, np.ascontiguousarray(effects))
    return np.where(filled, logs, -np.inf)


def weighted_rotations(
    rng: np.random.Generator, problem: Problem, posterior: xr.Dataset, tries: int, standardise: bool
) -> tuple[Weighted, Tally]:
    """Search every draw. The named shocks are in the order of the restrictions."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], _KEPT)
    named = [problem.shocks.index(shock) for shock in problem.restrictions.shocks]
    rotations = np.empty((*shape, len(named), problem.count))
    result, tally = Weighted(rotations, np.empty(shape), np.zeros(shape)), Tally(problem)
    for place, part in draw_blocks(posterior, _numbers_per_draw(problem)):
        block = problem.block(part)
        found = search(rng, problem.layout, block.vectors, tries, _KEPT)
        tally.add(block, found, tries)
        rotations[place] = found.rotations[:, :, named] @ block.basis.mT[:, None]
        result.log_weights[place] = _log_weights(rng, problem, block, found, standardise)
        if (instrument := problem.restrictions.instrument) is not None:
            shocks = block.measured @ found.rotations[:, :, 0].mT
            result.reliability[place] = squared_correlation(instrument, shocks)
    tally.require_some()
    return result, tally


def _picked(dataset: xr.Dataset, chain: Counts, draw: Counts) -> xr.Dataset:
    """The draws at these positions, (chain, draw). What is computed only when read stays so."""
    if "draw" not in dataset.dims:
        return dataset
    dims = ("chain", "draw")
    picked = dataset.drop_vars(dims).isel(
        chain=xr.Variable(dims, chain), draw=xr.Variable(dims, draw)
    )
    return picked.assign_coords(chain=dataset["chain"], draw=np.arange(draw.shape[1]))


def _record(
    problem: Problem,
    few: xr.Dataset,
    tally: Tally,
    tries: int,
    seed: int | None,
    weights: Array,
    pool: Weighted,
) -> Identification:
    restrictions, observed = problem.restrictions, problem.bound.observed
    instrument, totals = restrictions.instrument, weights.sum(axis=-1)
    imposed = [each.text for each in restrictions.responses if not each.sign]
    if problem.blocks.variables.any():
        imposed[:0] = map(problem.blocks.describe, restrictions.shocks)
    statistics = {}
    if instrument is not None:
        imposed.insert(0, instrument.text)
        errors = problem.bound.one_step_errors(few)[instrument.dates]
        for name, values in first_stage(instrument, errors).items():
            statistics[name] = dict(zip(observed.columns, values, strict=True))
    remedy = "Fit with more draws."
    if tally.accepted < _KEPT * totals.size and any(tally.failures.values()):
        remedy = f"{tally.hardest()} Loosen it, raise tries= above {tries:,}, or fit more draws."
    dated = problem.drifts and restrictions.responses
    return Identification(
        restrictions.shocks,
        seed,
        tries,
        tally.accepted / tally.tried,
        float(totals.sum() ** 2 / np.sum(totals**2)),
        str(observed.index[restrictions.at]) if dated else None,
        None if instrument is None else float(np.nansum(weights * pool.reliability) / totals.sum()),
        dict.fromkeys(imposed) | {text: a / b for text, (a, b) in tally.stages().items()},
        statistics,
        remedy,
    )


def identified(
    bound: BoundModel,
    idata: xr.DataTree,
    posterior: xr.Dataset,
    restrictions: Restrictions,
    draws: int | None,
    tries: int | None,
    standardise: bool,
    seed: int | None,
) -> xr.DataTree:
    """`idata` resampled, with a rotation for each draw. `posterior` is its own, with dates.

    The draws stay in their order, so that the copies of one are neighbours and ArviZ sees them.
    """
    rng, shape = np.random.default_rng(seed), (posterior.sizes["chain"], posterior.sizes["draw"])
    total = math.prod(shape)
    draws = shape[1] if draws is None else require_count("draws", draws, 1, _KEPT * shape[1])
    require_memory(
        idata["posterior"].nbytes / 8 * draws / shape[1],
        f"An identified fit with {draws:,} draws in each chain",
        "Ask for fewer with draws=.",
    )
    few = posterior.isel(draw=slice(None, None, math.ceil(total / _TRIAL_DRAWS)))
    with single_threaded(), np.errstate(all="ignore"):
        problem = Problem(bound, restrictions, few.isel(chain=[0]))
        tries = tries or _enough_tries(rng, problem, few, total)
        pool, tally = weighted_rotations(rng, problem, posterior, tries, standardise)
    if not np.isfinite(top := pool.log_weights.max()):
        raise InputError("Some of the zeros follow from those of other shocks. Remove one.")
    weights = np.exp(pool.log_weights - top)
    chosen = resample_indices(rng, weights.ravel(), shape[0] * draws, systematic=True)
    chain, draw, slot = np.unravel_index(chosen.reshape(-1, draws), weights.shape)
    record = _record(problem, few, tally, tries, seed, weights, pool)
    groups = {"/": xr.Dataset(attrs=idata.attrs | record._attributes())}
    for name, group in idata.children.items():
        if name in ("posterior", "sample_stats") or name.endswith("log_likelihood"):
            groups[name] = _picked(group.to_dataset(), chain, draw)
        elif "draw" not in group.dims:
            groups[name] = group.to_dataset()
    rotation = ("chain", "draw", "own_shock", NAMED), pool.rotations[chain, draw, slot].mT
    labels = {"own_shock": np.arange(problem.count), NAMED: restrictions.shocks}
    groups["posterior"] = groups["posterior"].assign({ROTATION: rotation}).assign_coords(labels)
    return xr.DataTree.from_dict(groups)
