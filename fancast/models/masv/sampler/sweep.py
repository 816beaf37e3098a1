"""The blocks of the moving-average model's sampler, and their order."""

from functools import partial

import numpy as np

from fancast.inference.blocks import Block, Statistics
from fancast.inference.compiled import inlined, kernel
from fancast.models.masv.problem import CONSTANT, Problem
from fancast.models.masv.sampler.adaptation import Chain
from fancast.models.masv.sampler.mean import update_drifting_mean, update_fixed_mean
from fancast.models.masv.sampler.smoother import update_gaps
from fancast.models.masv.sampler.state import State, completed
from fancast.models.masv.sampler.variances import (
    update_process,
    update_tails_alone,
    update_variances,
)

_MEAN = ("ma", "trend", "intercept", "ar", "coefficients")
_LEVELS = ("variance", "log_variance", "volatility_mean")
_LAWS = (*_LEVELS, "volatility_persistence", "volatility_variance")


def _with_trend(names: tuple[str, ...]) -> tuple[str, ...]:
    return (*names, *(f"trend_{name}" for name in names), "drift_variance")


def blocks(problem: Problem) -> list[Block]:
    """One cycle. `cycles` runs the same blocks without returning to Python between them."""
    filled = ("missing", "trend", "coefficients") if problem.drifting else ("missing",)
    ragged = problem.last_seen + 1 < len(problem.response)
    return [
        Block("mean", partial(_mean, problem), _MEAN + _with_trend(_LEVELS) * problem.drifting),
        Block(
            "variances",
            partial(_variances, problem),
            (*_with_trend(_LAWS), "degrees_of_freedom", "outlier_scale"),
            integrates=filled * ragged,
        ),
        *[Block("missing values", partial(_gaps, problem), filled)] * bool(len(problem.gaps)),
    ]


def parts(problem: Problem, trend: bool) -> list[Block]:
    """The same cycle with a block for each variance, none of which integrates out the gaps."""
    mean, _, *gaps = blocks(problem)
    drift = tuple(f"trend_{name}" for name in _LAWS) if trend else ("drift_variance",)
    tails = Block("tails", partial(_tails, problem), ("degrees_of_freedom", "outlier_scale"))
    variances = [
        Block(
            "drift" if at else "volatility", partial(_process, problem, at), drift if at else _LAWS
        )
        for at in range(len(problem.kinds))
    ]
    return [mean, *[tails] * bool(problem.dof_mean), *variances, *gaps]


def _tails(problem: Problem, rng: np.random.Generator, chain: Chain) -> None:
    update_tails_alone(rng, completed(problem, chain.state.missing), chain.state)


def _process(problem: Problem, process: int, rng: np.random.Generator, chain: Chain) -> Statistics:
    accepted = update_process(rng, completed(problem, chain.state.missing), chain.state, process)
    return {} if problem.kinds[process] == CONSTANT else {"volatility_acceptance": accepted}


def _mean(problem: Problem, rng: np.random.Generator, chain: Chain) -> Statistics:
    state = chain.state
    return {"mean_acceptance": update_mean(rng, completed(problem, state.missing), state)}


def _variances(problem: Problem, rng: np.random.Generator, chain: Chain) -> Statistics:
    accepted = update_variances(rng, completed(problem, chain.state.missing), chain.state)
    return {"volatility_acceptance": accepted}


def _gaps(problem: Problem, rng: np.random.Generator, chain: Chain) -> None:
    noise = rng.standard_normal(chain.state.log_variances.size)
    update_gaps(completed(problem, chain.state.missing), chain.state, noise)


@inlined
def update_mean(rng: np.random.Generator, problem: Problem, state: State) -> bool:
    """Move the mean and the MA terms, if the model has either."""
    if problem.drifting:
        return update_drifting_mean(rng, problem, state)
    if problem.design.size or problem.free_terms:
        return update_fixed_mean(rng, problem, state)
    return True


@kernel
def cycles(
    rng: np.random.Generator, problem: Problem, state: State, count: int
) -> tuple[float, float, float]:
    """Run every block `count` times. Returns two acceptance rates and the least log variance.

    `problem` must be `completed` from `state`, and stays so.
    """
    mean_moves, volatility_moves = 0.0, 0.0
    for _ in range(count):
        mean_moves += update_mean(rng, problem, state)
        volatility_moves += update_variances(rng, problem, state)
        if len(state.missing):
            noise = rng.standard_normal(state.log_variances.size)
            update_gaps(problem, state, noise)
    least = np.inf
    for value in state.log_variances[0]:
        least = min(least, value)
    return mean_moves / count, volatility_moves / count, least
