"""The sampler's blocks, and their order (after Chan 2013, section 3.2).

1. p(psi, the mean | y, the variances): `mean`
2. p(the variances, their parameters, Student-t scales | y, psi, the mean): `variances`
3. p(missing y, any random walks | the rest): `smoother`
"""

from functools import partial

import numpy as np

from fancast.compiling.kernels import Array, inlined, kernel
from fancast.inference.blocks import Block, Statistics
from fancast.models.masv.problem import CONSTANT, Problem, walk_names
from fancast.models.masv.sampler.adaptation import Chain
from fancast.models.masv.sampler.collapsed import update_collapsed
from fancast.models.masv.sampler.mean import update_drifting_mean, update_fixed_mean
from fancast.models.masv.sampler.smoother import update_gaps
from fancast.models.masv.sampler.state import State, completed, given_coefficients
from fancast.models.masv.sampler.variances import (
    update_process,
    update_tails_alone,
    update_variances,
)

_MEAN = ("ma", "trend", "intercept", "ar", "coefficients", "fixed_coefficients")
_LEVELS = ("variance", "log_variance", "volatility_mean")
_VOLATILITY = (*_LEVELS, "volatility_persistence", "volatility_variance")
#: A row of a trace has these statistics, and then these parts of the `State`.
_RATES = ("mean_acceptance", "volatility_acceptance")
_TRACED = (
    "ma",
    "missing",
    "scales",
    "dof",
    "coefficients",
    "walks",
    "log_variances",
    "sv_parameters",
)


def _with_trend(names: tuple[str, ...]) -> tuple[str, ...]:
    return (*names, *(f"trend_{name}" for name in names), "drift_variance")


def blocks(problem: Problem) -> list[Block]:
    """One cycle. `cycles` runs the same blocks without returning to Python between them."""
    filled = ("missing", *walk_names(problem))
    ragged = problem.last_seen + 1 < len(problem.response)
    return [
        Block("mean", partial(_mean, problem), _MEAN + _with_trend(_LEVELS) * problem.drifting),
        Block(
            "variances",
            partial(_variances, problem),
            (*_with_trend(_VOLATILITY), "degrees_of_freedom", "outlier_scale"),
            integrates=filled * ragged,
        ),
        *[Block("missing values", partial(_gaps, problem), filled)] * bool(len(problem.gaps)),
    ]


def collapsed_block(problem: Problem) -> Block:
    """The block that goes before a cycle in a model that `has_collapsed_moves`."""
    return Block(
        "collapsed variances",
        partial(_collapsed, problem),
        ("ma", *_with_trend(_VOLATILITY)),
        ("trend",),
    )


def parts(problem: Problem) -> list[Block]:
    """The same cycle with a block for each variance, none of which integrates out the gaps."""
    mean, _, *gaps = blocks(problem)
    names = [_VOLATILITY, *[("drift_variance",)] * problem.walk_design.shape[1]]
    if problem.trend:
        names[1] = tuple(f"trend_{name}" for name in _VOLATILITY)
    tails = Block("tails", partial(_tails, problem), ("degrees_of_freedom", "outlier_scale"))
    variances = [
        Block("drift" if at else "volatility", partial(_process, problem, at), moves)
        for at, moves in enumerate(names)
    ]
    return [mean, *[tails] * bool(problem.dof_mean), *variances, *gaps]


def _collapsed(problem: Problem, rng: np.random.Generator, chain: Chain) -> Statistics:
    accepted = update_collapsed(rng, given_coefficients(problem, chain.state), chain.state)
    return {"leap_acceptance": accepted}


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
    moved = True
    if problem.design.size or (problem.free_terms and not problem.drifting):
        moved = update_fixed_mean(rng, problem, state)
    if problem.drifting:
        walks_moved = update_drifting_mean(rng, problem, state)
        return moved if problem.design.size else walks_moved
    return moved


@kernel
def _append(row: Array, at: int, values: Array) -> int:
    for each in range(len(values)):
        row[at + each] = values[each]
    return at + len(values)


@kernel
def cycles(
    rng: np.random.Generator, problem: Problem, state: State, count: int, floor: float, trace: Array
) -> bool:
    """For each row of a `blank_trace`, run every block `count` times and note where that ends.

    It stops, and returns False, if the shocks' log variance falls to `floor`. `problem` must be
    `completed` from `state`, and stays so.
    """
    for draw in range(len(trace)):
        mean_moves, volatility_moves, row = 0.0, 0.0, trace[draw]
        for _ in range(count):
            mean_moves += update_mean(rng, problem, state)
            volatility_moves += update_variances(rng, problem, state)
            if len(state.missing):
                noise = rng.standard_normal(state.log_variances.size)
                update_gaps(problem, state, noise)
            for t in range(len(problem.response)):
                if not state.log_variances[0, t] > floor:
                    return False
        row[0], row[1], at = mean_moves / count, volatility_moves / count, len(_RATES)
        for vector in (state.ma, state.missing, state.scales, state.dof, state.coefficients):
            at = _append(row, at, vector)
        for matrix in (state.walks, state.log_variances, state.sv_parameters):
            at = _append(row, at, matrix.reshape(matrix.size))
    return True


def blank_trace(state: State, draws: int) -> Array:
    """Room for what `cycles` notes."""
    return np.empty((draws, len(_RATES) + sum(getattr(state, name).size for name in _TRACED)))


def traced_rates(trace: Array) -> dict[str, Array]:
    """The acceptance rates in a trace, or in one of its rows."""
    return dict(zip(_RATES, trace.T, strict=False))


def traced_states(trace: Array, like: State) -> State:
    """The positions in a trace, as a `State` whose arrays start with the dimension (draw,)."""
    fields, at = {}, len(_RATES)
    for name in _TRACED:
        part = getattr(like, name)
        fields[name] = trace[:, at : at + part.size].reshape(len(trace), *part.shape)
        at += part.size
    return like._replace(**fields)
