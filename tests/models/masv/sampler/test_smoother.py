"""The draw of the gaps, and the cross-validation densities, against dense algebra."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import fancast as fc
from fancast.inference.states.moving_average import coefficients_from_noise
from fancast.models.masv.leave_one_out import given_edited, leave_out, one_step
from fancast.models.masv.sampler.likelihood import integrate_mean
from fancast.models.masv.sampler.smoother import update_gaps
from fancast.models.masv.sampler.state import completed
from tests.models.masv.dense import leave_one_out, polynomial_matrix
from tests.models.masv.joint import EVERYTHING, PHILLIPS, Joint
from tests.montecarlo import FALSE_ALARM

DATES = 26
MEANS = {
    "none": None,
    "AR(1)": fc.AR(1),
    "AR(3)": fc.AR(3),
    "regression": fc.Regression(["a", "b"]),
    "trend": fc.Trend("stochastic"),
    "drifting": fc.Regression(["a", "b"], drifting=True),
    "Phillips": PHILLIPS,
    "everything": EVERYTHING,
    "AR and regression": fc.AR(2) + fc.Regression("a"),
}


def case(name, order, errors):
    rng = np.random.default_rng(order)
    gaps = (1, 10, 11, 13, -2, -1) if order else (2, 12)
    joint = Joint(rng, MEANS[name], order, "stochastic", errors=errors, gaps=gaps, dates=DATES)
    state = joint.draw_prior(rng)
    return joint, state, joint.draw_data(rng, state)


def dense_system(joint, state):
    """The mean of y, and the loadings on standard normals of y and then of each drifting path."""
    mixing = polynomial_matrix(state.ma, DATES) * joint.shock_sd(state)
    inverse = np.linalg.inv(polynomial_matrix(-joint.ar(state), DATES))
    centre = joint.level + joint.design(np.zeros(DATES)) @ state.coefficients
    sd = np.exp(state.log_variances[1:] / 2)
    sd[:, 0] = joint.first_sd
    walks = [
        np.kron(np.eye(1, 1 + len(sd), 1 + j), np.tri(DATES) * row) for j, row in enumerate(sd)
    ]
    series = np.kron(np.eye(1, 1 + len(sd)), mixing)
    series += sum(x[:, None] * walk for x, walk in zip(joint.walk_design.T, walks, strict=True))
    return inverse @ centre, np.vstack([inverse @ series, *walks])


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize(("order", "errors"), [(0, "normal"), (1, "student"), (3, "normal")])
def test_gaps_and_walks_have_their_conditional_normal(name, order, errors):
    joint, state, values = case(name, order, errors)
    centre, loadings = dense_system(joint, state)
    covariance, seen = loadings @ loadings.T, np.zeros(len(loadings), bool)
    seen[:DATES], centre = ~np.isnan(values), np.pad(centre, (0, len(loadings) - DATES))
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
    problem = completed(joint.bind(values).problem, state.missing)

    def unknowns(noise):
        update_gaps(problem, state, noise)
        return np.append(state.missing, state.walks.T)

    size = state.log_variances.size
    mean, *moved = map(unknowns, np.eye(1 + size, size, k=-1))
    expected = centre[~seen] + gain @ (values[seen[:DATES]] - centre[seen])
    np.testing.assert_allclose(mean, expected, atol=1e-9)
    expected = covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen]
    np.testing.assert_allclose((moved - mean).T @ (moved - mean), expected, atol=1e-9)
    values[joint.gaps] = state.missing
    np.testing.assert_allclose(problem.response + joint.level, values)
    np.testing.assert_allclose(problem.design, joint.design(values))


@pytest.mark.parametrize("name", ["drifting", "Phillips", "everything"])
@pytest.mark.parametrize("order", [0, 2])
def test_coefficients_and_walks_are_integrated_out_together(name, order):
    joint, state, values = case(name, order, "student")
    problem, rng = completed(joint.bind(values).problem, state.missing), np.random.default_rng(0)
    lanes, shifts = rng.uniform(-0.4, 0.4, (order, 8)), rng.normal(size=(len(problem.kinds), 8))
    ours, factors = integrate_mean(problem, state, lanes, shifts)
    design, size, expected = problem.design, len(state.coefficients), []
    for ma, shift, factor in zip(lanes.T, shifts.T, factors, strict=True):
        paths = state.log_variances + shift[:, None]
        moved = state._replace(ma=ma, log_variances=paths, coefficients=np.zeros(size))
        loadings = dense_system(joint, moved)[1][:DATES]
        covariance = loadings @ loadings.T + 0.5 * design @ design.T
        expected.append(stats.multivariate_normal(cov=covariance).logpdf(problem.response))
        centre = 0.5 * design.T @ np.linalg.solve(covariance, problem.response)
        np.testing.assert_allclose(coefficients_from_noise(factor, np.zeros(size)), centre)
    np.testing.assert_allclose(ours + size / 2 * np.log(2), expected)  # the prior's constant


def left_out(joint, state, values, *edited):
    arguments = given_edited(joint.bind(values).problem, state, frozenset(edited))
    return leave_out(*arguments)


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("order", [0, 1, 3])
def test_cross_validation_integrates_the_gaps_out(name, order):
    joint, state, values = case(name, order, "normal")
    (centre, loadings), seen = dense_system(joint, state), ~np.isnan(values)
    loadings = loadings[:DATES][seen]
    ours = left_out(joint, state, values, "log_variance")
    expected = leave_one_out((values - centre)[seen], loadings @ loadings.T)
    np.testing.assert_allclose(ours[seen], expected, atol=1e-9)
    assert np.isnan(ours[~seen]).all()
    root = np.linalg.cholesky(loadings @ loadings.T)
    ahead = stats.norm.logpdf(np.linalg.solve(root, (values - centre)[seen]))
    held = given_edited(joint.bind(values).problem, state, frozenset(["log_variance"]))
    ours = one_step(*held).log_density()[seen]
    np.testing.assert_allclose(ours, ahead - np.log(root.diagonal()), atol=1e-9)


@pytest.mark.parametrize("name", ["none", "AR(3)", "trend", "drifting", "everything"])
@pytest.mark.parametrize(("order", "dof"), [(0, 2.1), (1, 4.0), (2, 60.0)])
def test_cross_validation_integrates_a_dates_outlier_scale_out(name, order, dof):
    joint, state, values = case(name, order, "student")
    values[7], state.scales[7], state.dof[0] = values[7] + 25, 100.0, dof
    ours, seen = left_out(joint, state, values), ~np.isnan(values)
    (centre, loadings), scales = dense_system(joint, state), np.geomspace(0.01, 1e8, 400)
    prior = stats.invgamma.logpdf(scales, dof / 2, scale=dof / 2) + np.log(scales)

    def log_evidence(t, rows):
        shock, errors = loadings[rows, t], (values - centre)[rows]
        change = np.multiply.outer(scales / state.scales[t] - 1, np.outer(shock, shock))
        covariance = loadings[rows] @ loadings[rows].T + change
        squares = np.linalg.solve(covariance, errors) @ errors
        return special.logsumexp(
            prior - (np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
        )

    dates = np.flatnonzero(seen)
    for t in (0, 6, 7, 8, dates[-1]):
        expected = log_evidence(t, dates) - log_evidence(t, dates[dates != t])
        assert ours[t] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["AR(1)", "trend"])
def test_with_normal_errors_it_integrates_a_dates_log_variance_out(name):
    joint, state, values = case(name, 1, "normal")
    values[7] += 25
    ours, dates = left_out(joint, state, values), np.flatnonzero(~np.isnan(values))
    (centre, loadings), shifts = dense_system(joint, state), np.linspace(-6, 9, 600)
    mean, persistence, variance = state.sv_parameters[0]

    def log_evidence(t, rows):
        paths = state.log_variances[0] - mean + np.outer(shifts, np.eye(DATES)[t])
        steps = paths[:, 1:] - persistence * paths[:, :-1]
        prior = (np.sum(steps**2, axis=1) + (1 - persistence**2) * paths[:, 0] ** 2) / variance
        shock, errors = loadings[rows, t], (values - centre)[rows]
        change = np.multiply.outer(np.expm1(shifts), np.outer(shock, shock))
        covariance = loadings[rows] @ loadings[rows].T + change
        squares = np.linalg.solve(covariance, errors) @ errors
        return special.logsumexp(
            -(prior + np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
        )

    for t in (0, 6, 7, 8, dates[-1]):
        expected = log_evidence(t, dates) - log_evidence(t, dates[dates != t])
        assert ours[t] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["trend", "everything"])
def test_a_trend_that_an_edit_observes_is_not_integrated_out(name):
    joint, state, values = case(name, 2, "normal")
    ours, seen = left_out(joint, state, values, "trend", "log_variance"), ~np.isnan(values)
    values[~seen] = state.missing
    inverse = np.linalg.inv(polynomial_matrix(-joint.ar(state), DATES))
    loadings = inverse @ polynomial_matrix(state.ma, DATES) * joint.shock_sd(state)
    centre = joint.drifting_part(state) + joint.design(np.zeros(DATES)) @ state.coefficients
    expected = leave_one_out(values - inverse @ centre, loadings @ loadings.T)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize("errors", ["normal", "student"])
def test_one_step_draws_have_the_one_step_density(errors):
    (joint, state, values), rng = case("trend", 1, errors), np.random.default_rng(0)
    problem, state, laws = given_edited(joint.bind(values).problem, state, frozenset())
    predicted = one_step(problem, state, laws)
    draws = [values[7] + predicted.draw(rng)[7, 0] for _ in range(4000)]
    grid, density = np.median(draws) + np.sinh(np.linspace(-6, 6, 1500)), []
    for problem.response[7] in grid - joint.level:
        density.append(np.exp(one_step(problem, state, laws).log_density()[7]))
    cumulative = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert cumulative[-1] == pytest.approx(1, abs=2e-3)
    assert stats.kstest(np.interp(draws, grid, cumulative), "uniform").pvalue > FALSE_ALARM
