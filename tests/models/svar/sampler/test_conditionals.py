"""Each block against dense algebra, or against a distribution that is known exactly."""

import numpy as np
import pytest
from scipy import stats

import fancast as fc
from fancast.models.svar.identification import Pattern
from fancast.models.svar.sampler import conditionals
from fancast.models.svar.sampler.contemporaneous import cycle_rows, invert, normalise
from fancast.models.svar.sampler.jumps import jump
from fancast.models.svar.sampler.peaks import find_peaks
from fancast.models.svar.sampler.state import regression
from tests.models.svar.simulated import LOOP, simulate
from tests.montecarlo import assert_same_distribution, assert_small, mean_and_error

CYCLE = Pattern.from_equations({"a": ["a", "b"], "b": ["b", "c"], "c": ["c", "a"]}, list("abc"))
TRUE = np.array([[1, 0.6, 0], [0, 1, 0.7], [0.5, 0, 1.0]])


MESSY = {"outliers": {"1900-08": None, "1900-11": 5, "1901-09": 0.5}}
STEADY = {"steady_state": {"a": (0, 1)}, "shifts": {"regime": {"b": (1, 3)}}}


def start(gaps, **arguments):
    rng = np.random.default_rng(0)
    data = simulate(rng, np.eye(4) + 0.5 * np.eye(4, k=-1), 0.5 * np.eye(4), 30, list("abcd"))
    if gaps:
        data.iloc[2, 1] = data.iloc[6, 0] = data.iloc[10:12] = data.iloc[-2:, 2:] = np.nan
    data = data.assign(x=rng.normal(size=len(data)), regime=np.arange(len(data)) < 12)
    exog = ["x"] if "shifts" in arguments else ["x", "regime"]
    bound = fc.StructuralVAR(2, LOOP, ["d"], exog, **arguments)._as_given().bind(data.astype(float))
    return bound.problem, bound.start(rng, 0).state


@pytest.fixture(params=[False, True], ids=["complete", "gaps-and-outliers"])
def started(request):
    return start(request.param, **STEADY, **(MESSY if request.param else {}))


def weight(problem, t):
    """Of row t, from the specification."""
    return 1.0 if problem.weights is None else {7: 0.0, 10: 0.2, 20: 2.0}.get(t, 1.0)


def affine(function, size):
    """The mean and covariance of an affine function of standard normal noise."""
    centre, *moved = (function(noise).ravel() for noise in np.eye(size + 1, size, k=-1))
    loadings = np.array(moved) - centre
    return centre, loadings.T @ loadings


def test_coefficient_moves_are_the_joint_conditional_along_each_direction_in_turn(started):
    problem, state = started
    response, design = regression(problem, state)
    weights, held = state.contemporaneous.T @ state.contemporaneous, problem.coefficient_sd**-2
    gram, size, mean = design.T @ design, design.shape[1], problem.coefficient_mean
    precision = np.kron(weights, gram) + np.diag(held.ravel())
    linear = (weights @ response.T @ design + held * mean).ravel()
    rng, expected = np.random.default_rng(1), state.coefficients.flatten()
    directions, noise = np.r_[np.eye(4), rng.normal(size=(7, 4))], rng.normal(size=(11, size))
    for direction, normal in zip(directions, noise, strict=True):
        basis = np.kron(np.c_[direction], np.eye(size))
        along = basis.T @ precision @ basis
        pull = basis.T @ (linear - precision @ expected) + np.linalg.cholesky(along) @ normal
        expected += basis @ np.linalg.solve(along, pull)
    moved, score = state.coefficients, (response - design @ state.coefficients.T).T @ design
    conditionals.move_coefficients(
        moved, directions, directions @ weights, gram, score, mean, held, noise
    )
    np.testing.assert_allclose(moved.ravel(), expected, atol=1e-10)


def test_steady_states_match_dense_algebra(started):
    problem, state = started
    slopes = np.split(state.coefficients[:, :8], 2, axis=1)
    blocks, targets = [], []
    for t in range(2, len(problem.series)):
        block, target = np.kron(problem.levels[t], np.eye(4)), state.series[t]
        for lag, slope in enumerate(slopes, 1):
            block = block - np.kron(problem.levels[t - lag], slope)
            target = target - slope @ state.series[t - lag]
        blocks.append(weight(problem, t) * state.contemporaneous @ block)
        outside = state.coefficients[:, 8:] @ problem.exogenous[t - 2]
        targets.append(weight(problem, t) * state.contemporaneous @ (target - outside))
    design, held = np.vstack(blocks), problem.level_sd.ravel() ** -2
    spread = np.linalg.inv(design.T @ design + np.diag(held))
    centre = spread @ (design.T @ np.concatenate(targets) + held * problem.level_mean.ravel())
    response, regressors = regression(problem, state)
    errors = response - regressors @ state.coefficients.T
    mean, covariance = affine(
        lambda noise: conditionals.steady_states(problem, state, errors, noise), 8
    )
    np.testing.assert_allclose(mean, centre, atol=1e-10)
    np.testing.assert_allclose(covariance, spread, atol=1e-12)


@pytest.mark.parametrize("arguments", [{}, MESSY, STEADY | MESSY])
def test_missing_values_match_dense_algebra(arguments):
    problem, state = start(True, **arguments)
    size, constant = len(problem.cells), [1.0] * (not len(state.level))

    def shocks(missing):
        values = state.series.copy()
        values[*problem.cells.T] = missing
        values -= problem.levels @ state.level
        for t in range(2, len(values)):
            regressors = np.r_[constant, values[t - 1], values[t - 2], problem.exogenous[t - 2]]
            error = values[t] - state.coefficients @ regressors
            yield from weight(problem, t) * state.contemporaneous @ error

    base, *moved = (np.array([*shocks(missing)]) for missing in np.eye(size + 1, size, k=-1))
    design = (moved - base).T
    mean, covariance = affine(
        lambda noise: conditionals.missing_values(problem, state, noise), size
    )
    np.testing.assert_allclose(mean, np.linalg.lstsq(design, -base)[0], atol=1e-10)
    np.testing.assert_allclose(covariance, np.linalg.inv(design.T @ design), atol=1e-10)


def run(step, start, reference, length):
    """Four chains of the free entries, with normalised signs."""
    rng, chains = np.random.default_rng(1), np.empty((4, length, 3, 3))
    for chain in chains:
        matrix = start.copy()
        for row in chain:
            step(rng, matrix)
            normalise(matrix, reference)
            row[:] = matrix
    return chains


def test_rows_with_no_zeros_give_a_wishart():
    scatter, free = np.linalg.inv(TRUE.T @ TRUE), np.ones((3, 3), bool)
    chains = run(
        lambda rng, g: cycle_rows(rng, g, scatter, 5.0, free, free[0], 2, True), TRUE, TRUE, 1500
    )
    exact = stats.wishart(5 + 3, np.linalg.inv(scatter)).rvs((4, 1500), random_state=2)
    assert_same_distribution(*(w[..., np.tri(3, dtype=bool)] for w in (chains.mT @ chains, exact)))


@pytest.mark.parametrize("dates", [3.0, 12.0])
def test_jumps_and_row_draws_have_the_same_target(dates):
    """So few dates let the row draws cross between peaks, and many proposals change signs."""
    scatter, every = dates * np.linalg.inv(TRUE.T @ TRUE), np.ones(3, bool)
    peaks = find_peaks(CYCLE, scatter, dates)
    assert len(peaks.centres) == 2
    steps = (
        lambda rng, g: jump(rng, g, scatter, dates, peaks, 5),
        lambda rng, g: cycle_rows(rng, g, scatter, dates, CYCLE.free, every, 20, True),
    )
    assert_same_distribution(*(run(step, TRUE, TRUE, 4000)[..., CYCLE.free] for step in steps))


def test_jumps_give_separate_peaks_the_masses_that_the_jacobian_implies():
    """Both peaks have the same G0' G0, so their masses are inversely as that map's Jacobians."""
    dates, below = 1e6, np.tri(3, dtype=bool)
    scatter = dates * np.linalg.inv(TRUE.T @ TRUE)
    peaks = find_peaks(CYCLE, scatter, dates)
    units = np.eye(9).reshape(9, 3, 3)[CYCLE.free.ravel()]
    masses = [1 / abs(np.linalg.det((units.mT @ g + g.T @ units)[:, below])) for g in peaks.centres]
    chains = run(lambda rng, g: jump(rng, g, scatter, dates, peaks, 2), TRUE, TRUE, 2000)
    first = np.abs(np.abs(chains) - np.abs(peaks.centres[0])).max(axis=(2, 3)) < 0.02
    share, error = mean_and_error(first[..., None] * 1.0)
    assert_small((share - masses[0] / sum(masses)) / error)


def test_inversion_pivots():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) * (1 - np.eye(6))
    inverse, log_determinant = invert(matrix)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_normalisation_undoes_any_change_of_signs():
    matrix = TRUE * np.c_[[-1.0, 1, -1]]
    inverse = normalise(matrix, TRUE + 0.1)
    np.testing.assert_array_equal(matrix, TRUE)
    np.testing.assert_allclose(inverse, np.linalg.inv(TRUE))
