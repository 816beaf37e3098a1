"""The blocks of the VECM's sampler, and their order."""

from functools import partial

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Block, Statistics
from fancast.models.vecm.problem import System
from fancast.models.vecm.regression import Layout
from fancast.models.vecm.sampler.conditionals import draw_short_run, move_long_run
from fancast.models.vecm.sampler.missing_values import Sample, fill_gaps
from fancast.models.vecm.sampler.state import Chain

MAX_DEPTH = 8  #: a trajectory has at most 2^8 points
_SHORT_RUN = ("adjustment", "short_run", "impact")


def blocks(sample: Sample, layout: Layout, dof: Array) -> list[Block]:
    """`dof` are the posterior degrees of freedom of each regression's variance."""
    missing = Block("missing values", partial(_fill, sample, layout, dof), ("missing",))
    # The reported adjustments and constants are in the normalisation of the current vectors.
    relations = ("cointegration", "adjustment", "short_run")
    return [
        *[missing] * bool(len(sample.cells)),
        Block("long run", _long_run, relations, integrates=_SHORT_RUN),
        Block("short run", partial(_short_run, layout, dof), _SHORT_RUN),
    ]


def _fill(
    sample: Sample, layout: Layout, dof: Array, rng: np.random.Generator, chain: Chain
) -> None:
    fill_gaps(sample, layout, *chain.system, chain.values, rng.standard_normal(len(sample.cells)))
    chain.see(sample, layout, dof)


def _long_run(rng: np.random.Generator, chain: Chain) -> Statistics:
    if not len(chain.long_run):
        return {"diverging": False}
    coordinates, tuning = chain.coordinates, chain.adaptation
    start = coordinates.enter(rng, chain.long_run)
    position, trajectory = move_long_run(
        rng, coordinates.target, start, tuning.step, tuning.scale, MAX_DEPTH
    )
    tuning.update(start, trajectory.gradient, trajectory.acceptance)
    chain.long_run = coordinates.leave(rng, position)
    chain.system = chain.system._replace(vectors=coordinates.vectors(chain.long_run))
    return {
        "nuts_acceptance": trajectory.acceptance,
        "diverging": trajectory.diverged,
        "n_steps": trajectory.steps,
        "step_size": tuning.step,
    }


def _short_run(layout: Layout, dof: Array, rng: np.random.Generator, chain: Chain) -> None:
    vectors = chain.system.vectors
    chain.system = System(vectors, *draw_short_run(rng, chain.moments, layout, vectors, dof))
