"""The structural VAR's conditional distributions, in the standard units of `problem`.

The model is G (Y - X B')' = standard normal noise, with B the reduced-form coefficients. In the
mean-adjusted form, Y and the lags in X are deviations from their steady states. Each row of Y and X
is multiplied by its date's weight, and holds the chain's current draw of any missing value.

The coefficients' conditionals are those of Carriero, Chan, Clark and Marcellino (2022), G's those
of Waggoner and Zha (2003), and the steady states' those of Villani (2009).
"""

import math
from collections.abc import Callable

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.data.lags import lag_matrix
from fancast.inference.moves.slice import slice_sampler
from fancast.inference.numerics.lanes import WIDTH, dot
from fancast.inference.numerics.linalg import cholesky, gaussian_from_precision, invert_lower
from fancast.inference.numerics.stability import is_stable
from fancast.inference.numerics.wishart import draw_inverse_wishart
from fancast.inference.states.missing_values import impute
from fancast.models.svar.problem import Problem
from fancast.models.svar.sampler.batched_cholesky import draw_ridge, factor_ridges, ridge_workspace
from fancast.models.svar.sampler.contemporaneous import cycle_rows, normalise
from fancast.models.svar.sampler.jumps import jump
from fancast.models.svar.sampler.state import State

STABILITY_CHECKS = 6  #: in one update of the coefficients


@kernel
def move_coefficients(
    coefficients: Array,
    directions: Array,
    pulls: Array,
    gram: Array,
    score: Array,
    mean: Array,
    precision: Array,
    noise: Array,
) -> None:
    """For each row a of `directions` in turn, replace B by B + a d', with d drawn given the rest.

    With O = Sigma^-1, E the residuals and P[i] equation i's prior precisions, d has precision
    (a' O a) X'X + diag(sum a[i]^2 P[i]) and linear term X'E O a - sum a[i] P[i] (B[i] - mean[i]).
    `pulls` holds each O a, and `gram` is X'X. `score` is E'X, and is kept current.
    """
    (count, size), moves = mean.shape, len(directions)
    factors, step, change = ridge_workspace(size), np.empty(size), np.empty(size)
    for first in range(0, moves, WIDTH):
        weights, diagonals = np.zeros((1, WIDTH)), np.zeros((size, WIDTH))
        for lane in range(WIDTH):
            move = min(first + lane, moves - 1)
            for i in range(count):
                share = directions[move, i]
                if share != 0:
                    weights[0, lane] += share * pulls[move, i]
                    for j in range(size):
                        diagonals[j, lane] += share * share * precision[i, j]
        factor_ridges(gram, weights, diagonals, factors)
        for move in range(first, min(first + WIDTH, moves)):
            for j in range(size):
                step[j] = 0.0
            for i in range(count):
                pull, share = pulls[move, i], directions[move, i]
                for j in range(size):
                    gap = coefficients[i, j] - mean[i, j]
                    step[j] += pull * score[i, j] - share * precision[i, j] * gap
            draw_ridge(factors, move - first, step, noise[move])
            for j in range(size):
                change[j] = dot(gram, j * size, step, 0, size)
            for i in range(count):
                share = directions[move, i]
                if share != 0:
                    for j in range(size):
                        coefficients[i, j] += share * step[j]
                        score[i, j] -= share * change[j]


def admissible(problem: Problem, coefficients: Array) -> bool:
    """Whether the prior allows these coefficients."""
    return not problem.stable or is_stable(coefficients[:, problem.lagged])


def update_coefficients(
    rng: np.random.Generator, problem: Problem, state: State, response: Array, design: Array
) -> float:
    """Draw each reduced-form equation given the others, then each structural equation.

    The prior is independent across the first kind and the likelihood across the second, so the
    pair mixes whichever dominates, at a cost of 2 n k^3 rather than (n k)^3. If the VAR must be
    stable, the draws are made in up to `STABILITY_CHECKS` runs, since in a large VAR a check costs
    far more than a draw. A run goes forwards or backwards at random, which makes it reversible, so
    it is a proposal that is accepted if it ends stable. Returns the share accepted.
    """
    coefficients, matrix = state.coefficients, state.contemporaneous
    sd = problem.coefficient_sd * np.where(problem.lagged, state.tightness, 1.0)
    directions, gram = np.concatenate([np.eye(len(matrix)), state.impact.T]), design.T @ design
    directions, pulls = np.ascontiguousarray(directions), directions @ matrix.T @ matrix
    score = response.T @ design - coefficients @ gram
    prior = problem.coefficient_mean, 1 / (sd * sd)
    noise = rng.standard_normal((len(directions), len(gram)))
    if not problem.stable:
        move_coefficients(coefficients, directions, pulls, gram, score, *prior, noise)
        return 1.0
    runs = np.array_split(np.arange(len(directions)), min(len(directions), STABILITY_CHECKS))
    accepted = 0
    for run in runs:
        order = run[::-1] if len(run) > 1 and rng.random() < 0.5 else run
        proposal, moved = coefficients.copy(), score.copy()
        move_coefficients(
            proposal, directions[order], pulls[order], gram, moved, *prior, noise[order]
        )
        if admissible(problem, proposal):
            coefficients[:], score, accepted = proposal, moved, accepted + 1
    return accepted / len(runs)


def _tightness_density(
    log_x: float, likelihood: Callable[[float], float], problem: Problem
) -> float:
    gap = (log_x - math.log(problem.tightness)) / problem.tightness_spread
    return likelihood(math.exp(log_x)) - gap * gap / 2


_draw_log_tightness = slice_sampler(_tightness_density)


def _slice_tightness(
    rng: np.random.Generator, now: float, likelihood: Callable[[float], float], problem: Problem
) -> float:
    start, given = math.log(now), (likelihood, problem)
    level = _tightness_density(start, *given) - rng.standard_exponential()
    return math.exp(_draw_log_tightness(rng, start, level, start - 4 * rng.random(), 4.0, given))


def tightness_given_coefficients(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """Draw the tightness given B, whose lags' coefficients are N(mean, (tightness sd)^2)."""
    gaps = (state.coefficients - problem.coefficient_mean) * problem.lagged
    standard = gaps / problem.coefficient_sd
    squares, number = float(np.vdot(standard, standard)), len(gaps) ** 2 * problem.lags
    return _slice_tightness(
        rng, state.tightness[0], lambda x: -number * math.log(x) - squares / (2 * x * x), problem
    )


def update_tightness(
    rng: np.random.Generator, problem: Problem, state: State, response: Array, design: Array
) -> None:
    """Draw the tightness given B, then given (B - mean) / tightness, which rescales B with it.

    The first mixes when the data dominate, the second when the prior does (Yu and Meng 2011).
    """
    coefficients, matrix = state.coefficients, state.contemporaneous
    gaps = (coefficients - problem.coefficient_mean) * problem.lagged
    centred = tightness_given_coefficients(rng, problem, state)
    shocks = (response - design @ (coefficients - gaps).T) @ matrix.T
    effect = design @ (matrix @ gaps).T / centred
    pull, strength = float(np.vdot(effect, shocks)), float(np.vdot(effect, effect))

    def rescaled(x: float) -> float:
        allowed = admissible(problem, coefficients + (x / centred - 1) * gaps)
        return x * (pull - strength * x / 2) if allowed else -math.inf

    state.tightness[0] = _slice_tightness(rng, centred, rescaled, problem)
    coefficients += (state.tightness[0] / centred - 1) * gaps


def steady_states(problem: Problem, state: State, errors: Array, noise: Array) -> Array:
    """Map standard normal `noise` to the steady states' conditional (Villani 2009).

    `errors` are Y - X B' at the current steady states. With C[0] = I and C[l] = -A[l], raising
    row a of the steady states by x lowers the shocks at t by the date's weight times the sum over l
    of d[t-l, a] G C[l] x.
    """
    (terms, count), lags, matrix = state.level.shape, problem.lags, state.contemporaneous
    loadings = np.concatenate([matrix, -matrix @ state.coefficients[:, : count * lags]], axis=1)
    now, before = lag_matrix(problem.levels, lags)
    history = np.concatenate([now, before[:, 1:]], axis=1)
    if problem.weights is not None:
        history *= problem.weights
    # Indices: l and m are lags, a and b terms, i and j variables.
    overlap = (history.T @ history).reshape(lags + 1, terms, lags + 1, terms)
    products = (loadings.T @ loadings).reshape(lags + 1, count, lags + 1, count)
    pull = (history.T @ errors @ matrix.T @ loadings).reshape(lags + 1, terms, lags + 1, count)
    curvature = np.einsum("lamb,limj->aibj", overlap, products, order="C").reshape(len(noise), -1)
    prior_precision = problem.level_sd**-2
    curvature.flat[:: len(noise) + 1] += prior_precision.ravel()
    linear = np.einsum("lali->ai", pull) + prior_precision * (problem.level_mean - state.level)
    step = gaussian_from_precision(curvature, linear.ravel(), noise)
    return state.level + step.reshape(terms, count)


def missing_values(problem: Problem, state: State, noise: Array) -> Array:
    """Map standard normal `noise` to the missing values' joint conditional, (gap,)."""
    coefficients, first = state.coefficients, int(not len(state.level))
    last, steady = first + len(coefficients) * problem.lags, problem.levels @ state.level
    intercept = coefficients[:, :first].sum(axis=1) + problem.exogenous @ coefficients[:, last:].T
    whiten = state.contemporaneous[None]
    if problem.weights is not None:
        whiten = problem.weights[..., None] * whiten
    values, slopes = state.series - steady, coefficients[None, :, first:last].copy()
    impute(values, problem.cells, intercept, slopes, whiten, noise)
    return (values + steady)[*problem.cells.T]


def update_shocks(
    rng: np.random.Generator, problem: Problem, state: State, errors: Array, cycles: int, tries: int
) -> float:
    """Draw G, or in the reduced form Sigma from its inverse-Wishart conditional.

    G gets `cycles` passes over its rows, then `tries` jumps. Returns the share of those accepted.
    """
    scatter, dates, matrix = errors.T @ errors, float(problem.dates), state.contemporaneous
    if not problem.structural:
        scatter.flat[:: len(scatter) + 1] += bool(problem.covariance_dof)
        covariance = draw_inverse_wishart(rng, problem.covariance_dof + dates, scatter)
        state.impact[:] = cholesky(covariance)
        matrix[:] = invert_lower(state.impact)
        return 0.0
    scatter.flat[:: len(scatter) + 1] += problem.contemporaneous_sd**-2
    cycle_rows(rng, matrix, scatter, dates, problem.free, problem.simultaneous, cycles, True)
    jumping = tries and len(problem.peaks.centres)
    accepted = jump(rng, matrix, scatter, dates, problem.peaks, tries) if jumping else 0.0
    state.impact[:] = normalise(matrix, problem.reference)
    return accepted
