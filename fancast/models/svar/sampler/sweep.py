"""The blocks of the structural VAR's sampler, and their order.

A sweep is not compiled as a whole, so that a first fit compiles only the blocks that its model has.
"""

from functools import partial

import numpy as np

from fancast.inference.blocks import Block, Statistics
from fancast.models.svar.problem import Problem
from fancast.models.svar.sampler import conditionals
from fancast.models.svar.sampler.state import Chain


def blocks(problem: Problem, cycles: int, tries: int) -> list[Block]:
    """G gets `cycles` passes over its rows, then `tries` jumps between its peaks."""
    tightness = Block("tightness", _tightness, ("tightness", "coefficients"))
    levels = Block("steady states", _steady_states, ("steady_state", "steady_state_shift"))
    return [
        Block("coefficients", _coefficients, ("coefficients",)),
        *[tightness] * bool(problem.tightness_spread),
        Block(
            "shocks", partial(_shocks, cycles, tries), ("contemporaneous", "impact", "covariance")
        ),
        *[levels] * bool(len(problem.level_mean)),
        *[Block("missing values", _missing_values, ("missing",))] * bool(len(problem.cells)),
    ]


def tightness_alone(rng: np.random.Generator, chain: Chain) -> None:
    """For an edit of the coefficients, which rules out rescaling them."""
    state = chain.state
    state.tightness[0] = conditionals.tightness_given_coefficients(rng, chain.problem, state)


def _coefficients(rng: np.random.Generator, chain: Chain) -> Statistics:
    accepted = conditionals.update_coefficients(rng, chain.problem, chain.state, *chain.regression)
    return {"barrier_acceptance": accepted} if chain.problem.stable else {}


def _tightness(rng: np.random.Generator, chain: Chain) -> None:
    conditionals.update_tightness(rng, chain.problem, chain.state, *chain.regression)


def _shocks(cycles: int, tries: int, rng: np.random.Generator, chain: Chain) -> Statistics:
    problem, errors = chain.problem, chain.errors()
    accepted = conditionals.update_shocks(rng, problem, chain.state, errors, cycles, tries)
    return {"jump_acceptance": accepted} if len(problem.peaks.centres) else {}


def _steady_states(rng: np.random.Generator, chain: Chain) -> None:
    state, noise = chain.state, rng.standard_normal(chain.state.level.size)
    state.level[:] = conditionals.steady_states(chain.problem, state, chain.errors(), noise)
    chain.forget()


def _missing_values(rng: np.random.Generator, chain: Chain) -> None:
    problem, noise = chain.problem, rng.standard_normal(len(chain.problem.cells))
    chain.state.series[*problem.cells.T] = conditionals.missing_values(problem, chain.state, noise)
    chain.forget()
