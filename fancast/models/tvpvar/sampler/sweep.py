"""The blocks of the drifting VAR's sampler, and their order.

The conditionals are those of Cogley, Morozov and Sargent (2003), such as::

    Q | theta ~ inverse-Wishart(dof + T, S + the sum of the steps' outer products)

Each sweep first moves Q with theta integrated out, and draws theta afresh.
"""

import numpy as np

from fancast.inference.blocks import Block, Statistics
from fancast.inference.states.missing_values import impute, impute_below
from fancast.inference.states.random_walks import draw_step_covariance
from fancast.inference.volatility.student import update_tails
from fancast.models.tvpvar.problem import Problem, intercepts, rescaled
from fancast.models.tvpvar.sampler.coefficients import residuals, stable_pair, update_coefficients
from fancast.models.tvpvar.sampler.diagonal import (
    DiagonalNUTS,
    draw_diagonal,
    update_diagonal_scale,
)
from fancast.models.tvpvar.sampler.scale import update_log_scale
from fancast.models.tvpvar.sampler.state import Chain

ATTEMPTS = 40  #: pairs of Q and a path to try against the barrier
_COVARIANCE = (
    "contemporaneous",
    "contemporaneous_drift_covariance",
    "log_variance",
    "volatility_variance",
    "volatility_covariance",
)


def blocks(problem: Problem, student: bool, gaps: bool, cycles: int) -> list[Block]:
    """One trajectory of Q and any unknown gamma^2, then `cycles` rounds of the conditionals."""
    moves = ("drift_covariance", "coefficients", *["drift_scale"] * bool(problem.drift_spread))
    joint = Block("drift and coefficients", _move_drift, moves, reversible=True)
    return [joint, *conditionals(problem, student, gaps) * cycles]


def conditionals(problem: Problem, student: bool, gaps: bool) -> list[Block]:
    """The paper's own cycle."""
    cycle = [Block("covariance", _update_covariance, _COVARIANCE)]
    if student:
        cycle.append(Block("tails", _update_tails, ("degrees_of_freedom", "outlier_scale")))
    if gaps:
        cycle.append(Block("missing values", _impute, ("missing", "shadow")))
    cycle.append(Block("drift", _update_drift, ("drift_covariance",), reversible=True))
    if problem.drift_spread:
        cycle.append(Block("drift scale", _update_scale, ("drift_scale",), reversible=True))
    return [*cycle, Block("coefficients", _update_coefficients, ("coefficients",))]


def _move_drift(rng: np.random.Generator, chain: Chain) -> Statistics:
    proposal = chain.sampler.propose(rng, chain.regression(), chain.drift, chain.log_scale)
    if drawn := stable_pair(rng, chain.problem, proposal, ATTEMPTS):
        chain.drift, chain.coefficients, chain.log_scale = drawn
    trajectory = proposal.trajectory
    return {
        "nuts_acceptance": trajectory.acceptance,
        "drift_acceptance": drawn is not None,
        "diverging": trajectory.diverged,
        "n_steps": trajectory.steps,
        "step_size": chain.sampler.tuning.step,
    }


def _update_covariance(rng: np.random.Generator, chain: Chain) -> Statistics:
    errors = residuals(chain.problem, chain.coefficients)
    return {"volatility_acceptance": chain.covariance.update(rng, errors, chain.scales)}


def _update_tails(rng: np.random.Generator, chain: Chain) -> None:
    errors = residuals(chain.problem, chain.coefficients)
    shocks = np.einsum("tij,jt->it", chain.covariance.contemporaneous, errors, order="C")
    for i, squares in enumerate(shocks**2 * np.exp(-chain.covariance.log_variance)):
        chain.dof[i] = update_tails(rng, squares, chain.scales[i], chain.dof[i], chain.dof_mean)


def _impute(rng: np.random.Generator, chain: Chain) -> Statistics:
    first, sd = chain.problem.first, np.sqrt(chain.scales * np.exp(chain.covariance.log_variance))
    whiten = np.ascontiguousarray((chain.covariance.contemporaneous / sd.T[..., None])[first:])
    path = chain.coefficients[first:].reshape(*whiten.shape[:2], -1)
    gaps, statistics = chain.gaps, {}
    terms = intercepts(path, chain.problem.outside).copy(), path[..., chain.problem.skip :].copy()
    system = chain.values, gaps.cells, *terms, whiten
    if gaps.censored.any():
        statistics["shadow_acceptance"] = impute_below(rng, *system, gaps.upper)
    else:
        impute(*system, rng.standard_normal(len(gaps)))
    chain.problem = chain.problem.on(chain.values)
    return statistics


def _update_drift(rng: np.random.Generator, chain: Chain) -> None:
    """The prior is truncated jointly, so Q's conditional is conjugate."""
    if isinstance(chain.sampler, DiagonalNUTS):
        state = chain.drift, chain.log_scale, chain.coefficients
        chain.drift = draw_diagonal(rng, chain.sampler.prior, *state)
    else:
        prior = rescaled(chain.problem.coefficients, chain.log_scale)
        chain.drift = draw_step_covariance(rng, prior.scale, prior.dof, chain.coefficients)


def _update_scale(rng: np.random.Generator, chain: Chain) -> None:
    state = chain.drift, chain.log_scale
    if isinstance(chain.sampler, DiagonalNUTS):
        chain.log_scale = update_diagonal_scale(rng, chain.sampler.prior, *state)
    else:
        chain.log_scale = update_log_scale(rng, chain.problem, *state)


def _update_coefficients(rng: np.random.Generator, chain: Chain) -> Statistics:
    state = chain.coefficients, chain.drift, chain.regression()
    return {"barrier_acceptance": update_coefficients(rng, chain.problem, *state)}
