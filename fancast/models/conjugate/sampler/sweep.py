"""The blocks of the conjugate VAR's sampler, and their order.

As in Giannone, Lenza and Primiceri (2015), the hyperparameters g take Metropolis-Hastings steps on
p(g) p(Y | g), and then Sigma and the coefficients are drawn exactly from p(Sigma, B | g, Y).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Block, Statistics, run_blocks
from fancast.inference.states.missing_values import impute
from fancast.models.conjugate.problem import PriorRoot, Problem, error_weights, regression
from fancast.models.conjugate.sampler.conditional import (
    Conditional,
    draw_impact,
    lower_factor,
    solved,
)
from fancast.models.conjugate.sampler.proposal import Proposal, fitted_proposal, highest_peak
from fancast.models.conjugate.sampler.state import Chain

type Likelihood = Callable[[Conditional], float]

PARAMETERS = ("coefficients", "covariance")
_FARTHEST = 30.0  #: in any coordinate. No prior has 1e-12 of its mass beyond.
_SETTLING = 10  #: draws of the missing values before a proposal is fitted


def blocks(problem: Problem, proposal: Proposal | None, tries: int) -> list[Block]:
    """Any free hyperparameters get `tries` proposals, with the VAR's parameters integrated out."""
    rest = given_hyperparameters(problem)
    if proposal is None:
        return rest
    collapsed = partial(_hyperparameters, proposal, tries, Conditional.log_evidence)
    return [
        Block("hyperparameters", collapsed, tuple(problem.hyperprior.places), PARAMETERS),
        *rest,
    ]


def given_hyperparameters(problem: Problem) -> list[Block]:
    """The rest of a sweep."""
    return [Block("coefficients and covariance", _parameters, PARAMETERS), *_gap_blocks(problem)]


def parts(problem: Problem, proposal: Proposal | None, tries: int) -> list[Block]:
    """For an edited graph: smaller blocks, of which an edit spoils fewer."""
    rest = [
        Block("coefficients", _coefficients, ("coefficients",), reversible=True),
        Block("covariance", _covariance, ("covariance",), reversible=True),
        *_gap_blocks(problem),
    ]
    if proposal is None:
        return rest
    names, together = tuple(problem.hyperprior.places), partial(_given_covariance, proposal, tries)
    return [
        Block("hyperparameters and coefficients", together, (*names, "coefficients")),
        Block("hyperparameters", partial(_given_everything, proposal, tries), names),
        *rest,
    ]


def _gap_blocks(problem: Problem) -> list[Block]:
    block = Block("missing values", _missing_values, ("missing",), reversible=True)
    return [block] * bool(len(problem.cells))


def proposal_for(chain: Chain) -> Proposal:
    """One that suits the data, with likely values in any gaps. It moves `chain`."""
    rng = np.random.default_rng(0)

    def density(position: Array) -> float:
        return _height(chain, position, Conditional.log_evidence)[0]

    chain.move(highest_peak(density, chain.problem.hyperprior.centre()))
    if len(chain.problem.cells):
        run_blocks(given_hyperparameters(chain.problem) * _SETTLING, rng, chain)
        chain.move(highest_peak(density, chain.position))
    return fitted_proposal(rng, density, chain.position)


def is_possible(chain: Chain) -> bool:
    """Whether the sampler gives the chain's hyperparameters any density."""
    return _height(chain, chain.position, Conditional.log_evidence)[1] is not None


def _height(
    chain: Chain, position: Array, likelihood: Likelihood
) -> tuple[float, Conditional | None]:
    """The log posterior density of `position`, and the conditional there."""
    if np.abs(position).max() > _FARTHEST:
        return -math.inf, None
    try:
        conditional = chain.given(position)
    except np.linalg.LinAlgError:  # so far out that a covariance is singular to rounding
        return -math.inf, None
    return likelihood(conditional) + chain.problem.hyperprior.log_density(position), conditional


def _hyperparameters(
    proposal: Proposal, tries: int, likelihood: Likelihood, rng: np.random.Generator, chain: Chain
) -> Statistics:
    """Metropolis-Hastings steps with independent proposals.

    The last is a random walk instead if there are gaps, whose values move the target about.
    """
    height = likelihood(chain.conditional) + chain.problem.hyperprior.log_density(chain.position)
    accepted, steps = 0, [False] * tries + [True] * bool(len(chain.problem.cells))
    for local in steps:
        trial, hastings = proposal.draw(rng), 0.0
        if local:
            trial += chain.position - proposal.centre
        else:
            hastings = proposal.log_density(chain.position) - proposal.log_density(trial)
        new_height, conditional = _height(chain, trial, likelihood)
        if conditional and new_height - height + hastings > -rng.standard_exponential():
            chain.position, chain.conditional, height = trial, conditional, new_height
            accepted += 1
    return {"hyperparameter_acceptance": accepted / len(steps)}


def _parameters(rng: np.random.Generator, chain: Chain) -> None:
    chain.impact, chain.deviations = chain.conditional.draw(rng)


def draw_seed(rng: np.random.Generator, chain: Chain) -> None:
    """Draw the seed of a later draw of the coefficients and covariance. A float can hold it."""
    chain.seed = int(rng.integers(2**53))


def _given_covariance(
    proposal: Proposal, tries: int, rng: np.random.Generator, chain: Chain
) -> Statistics:
    likelihood = partial(Conditional.log_likelihood, impact=chain.impact)
    statistics = _hyperparameters(proposal, tries, likelihood, rng, chain)
    _coefficients(rng, chain)
    return statistics


def _coefficients(rng: np.random.Generator, chain: Chain) -> None:
    noise = rng.standard_normal(chain.deviations.T.shape)
    chain.deviations = chain.conditional.deviations(chain.impact, noise)


def _scatter(chain: Chain, weights: Array, root: PriorRoot) -> Array:
    """Of the weighted errors, and of the coefficients' k standardised columns."""
    response, design = regression(chain.problem, chain.series)
    errors = (response - design @ chain.deviations.T).T * weights
    offsets = root.whitened(chain.deviations)
    return errors @ errors.T + offsets @ offsets.T


def _given_everything(
    proposal: Proposal, tries: int, rng: np.random.Generator, chain: Chain
) -> Statistics:
    """Slower to mix, but unaffected by an edit of the coefficients."""
    whiten = solved(chain.impact, np.eye(len(chain.impact)))

    def likelihood(given: Conditional) -> float:
        root, weights = PriorRoot(chain.problem, given.values), given.weights
        volume = root.log_volume() - np.log(weights[weights > 0]).sum()
        return -len(whiten) * volume - np.vdot(whiten @ _scatter(chain, weights, root), whiten) / 2

    return _hyperparameters(proposal, tries, likelihood, rng, chain)


def _covariance(rng: np.random.Generator, chain: Chain) -> None:
    problem, values = chain.problem, chain.problem.hyperprior.values(chain.position)
    scatter = _scatter(chain, error_weights(problem, values), PriorRoot(problem, values))
    dof = problem.dof + problem.dates + len(problem.sd)
    chain.impact = draw_impact(rng, lower_factor(np.eye(len(scatter)) + scatter), dof)


def _missing_values(rng: np.random.Generator, chain: Chain) -> None:
    problem, series = chain.problem, chain.series.copy()
    coefficients, weights = problem.mean + chain.deviations, chain.conditional.weights
    others = coefficients[:, ~problem.lagged]
    whiten = solved(chain.impact, np.eye(len(coefficients)))[None]
    if (weights != 1).any():
        whiten = weights[:, None, None] * whiten
    intercept = others[:, 0] + problem.exogenous @ others[:, 1:].T
    slopes, noise = coefficients[None, :, problem.lagged], rng.standard_normal(len(problem.cells))
    impute(series, problem.cells, intercept, slopes.copy(), whiten.copy(), noise)
    chain.move(chain.position, series)
