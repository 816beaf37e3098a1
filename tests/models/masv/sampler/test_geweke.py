"""Geweke's joint-distribution test of the whole sweep."""

import numpy as np
import pytest

import fancast as fc
from fancast.models.masv import bound as estimator_module
from fancast.models.masv.sampler import collapsed, sweep
from fancast.models.masv.sampler import mean as mean_module
from fancast.models.masv.sampler.mean import update_drifting_mean
from fancast.models.masv.sampler.smoother import update_gaps
from fancast.models.masv.sampler.variances import update_variances
from tests.models.masv.joint import EVERYTHING, PHILLIPS, Joint
from tests.montecarlo import assert_small, critical_value, geweke_scores

GAPS = (1, 6, 7, 9, -3, -2, -1)


def scores(mean, order, volatility, fixed=None, chains=700, length=8, **options):
    rng = np.random.default_rng(order)
    joint = Joint(rng, mean, order, volatility, fixed, **options)
    bound, tuned = joint.bound, joint.bound.start(rng, 40)
    for _ in range(40):  # so that the independent proposals are tested too
        bound.sweep(rng, tuned)
    joint.template = tuned.state

    def transition(rng, state, values):
        bound.problem.response[:] = values - joint.level
        bound.problem.design[:] = joint.design(values)
        bound.sweep(rng, bound.chain_from(state, 0))
        return state

    return geweke_scores(
        rng, joint.draw_prior, joint.draw_data, transition, joint.statistics, chains, length
    )


CASES = {
    "none": (None, 0, "stochastic"),
    "none, MA(3), random walk": (None, 3, "random_walk"),
    "trend": (fc.Trend(), 1, "stochastic"),
    "stochastic trend": (fc.Trend("stochastic"), 2, "stochastic", 0.3),
    "shared variance": (fc.Trend("stochastic"), 1, "stochastic"),
    "shared variance, no MA": (fc.Trend("stochastic"), 0, "stochastic", 0.3),
    "Stock and Watson": (fc.Trend("random_walk"), 0, "random_walk", 0.2),
    "AR(2)": (fc.AR(2), 2, "stochastic"),
    "regression": (fc.Regression(["a", "b", "c"]), 1, "constant"),
    "drifting regression": (fc.Regression(["a", "b"], drifting=True), 2, "constant"),
    "Phillips curve": (PHILLIPS, 1, "stochastic"),
    "every term": (EVERYTHING, 1, "random_walk"),
    "shared variance and lags": (fc.Trend("stochastic") + fc.AR(1), 1, "stochastic"),
    "lags and a regressor": (fc.AR(1) + fc.Regression("a"), 1, "constant"),
}
OPTIONS = {
    "gaps": {"gaps": GAPS[:4]},
    "student": {"errors": "student"},
    "both": {"gaps": GAPS, "errors": "student"},
}
SLOW = ("every term", "shared variance and lags", "lags and a regressor")
QUICK = [("stochastic trend", "both"), ("AR(2)", "both"), ("every term", "both")]


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_sweep_keeps_the_joint_distribution(case):
    assert_small(scores(*CASES[case]))


@pytest.mark.parametrize(
    ("case", "option"),
    [
        pytest.param(case, option, marks=[pytest.mark.slow] * ((case, option) not in QUICK))
        for case in CASES
        for option in OPTIONS
    ],
)
def test_so_it_does_with_gaps_and_student_errors(case, option):
    assert_small(scores(*CASES[case], dates=22, **OPTIONS[option]))


def test_forgetting_the_ma_terms_when_drawing_the_volatility_is_caught(monkeypatch):
    """The tempting mistake: give the volatility step the errors rather than the shocks."""

    def wrong(rng, problem, state, count, floor, trace):
        for _ in range(count):
            update_drifting_mean(rng, problem, state)
            update_variances(rng, problem, state._replace(ma=np.zeros(1)))
        return True

    monkeypatch.setattr(estimator_module, "cycles", wrong)
    planted = scores(*CASES["trend"])
    assert np.abs(planted).max() > critical_value(len(planted))


def test_drawing_the_trend_before_the_coefficients_that_integrate_it_out_is_caught(monkeypatch):
    def wrong(rng, problem, state, count, floor, trace):
        for _ in range(count):
            update_drifting_mean(rng, problem, state)
            mean_module.update_fixed_mean(rng, problem, state)
            update_variances(rng, problem, state)
        return True

    monkeypatch.setattr(estimator_module, "cycles", wrong)
    planted = scores(*CASES["Phillips curve"], chains=300, length=4)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.slow
def test_forgetting_the_outlier_scales_when_drawing_the_gaps_is_caught(monkeypatch):
    def wrong(rng, problem, state, count, floor, trace):
        for _ in range(count):
            update_drifting_mean(rng, problem, state)
            update_variances(rng, problem, state)
            noise = rng.standard_normal(state.log_variances.size)
            update_gaps(problem, state._replace(scales=np.empty(0)), noise)
        return True

    monkeypatch.setattr(estimator_module, "cycles", wrong)
    planted = scores(*CASES["trend"], dates=22, **OPTIONS["both"])
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.parametrize("move", ["hmc_trajectory", "shift_parameters"])
def test_dropping_the_kinetic_energy_or_a_jacobian_is_caught(monkeypatch, move):
    right = getattr(collapsed, move)
    monkeypatch.setattr(sweep, "update_collapsed", collapsed.update_collapsed.py_func)
    monkeypatch.setattr(collapsed, move, lambda *arguments: 0 * right(*arguments))
    chains, length = (300, 12) if move == "hmc_trajectory" else (150, 4)  # the first is subtler
    planted = scores(*CASES["shared variance"], chains=chains, length=length)
    assert np.abs(planted).max() > critical_value(len(planted))


def test_a_grid_that_forgets_the_prior_is_caught(monkeypatch):
    def wrong(rng, problem, state, count, floor, trace):
        mean_module.update_fixed_mean.py_func(rng, problem, state)
        update_variances(rng, problem, state)
        return True

    grid_candidates = mean_module.grid_candidates
    monkeypatch.setattr(
        mean_module,
        "grid_candidates",
        lambda p, ma: grid_candidates(p._replace(ma_variance=1e9), ma),
    )
    monkeypatch.setattr(mean_module, "_GRID_SHARE", 1.0)
    monkeypatch.setattr(estimator_module, "cycles", wrong)
    planted = scores(fc.AR(1), 1, "constant", chains=300, length=4)
    assert np.abs(planted).max() > critical_value(len(planted))
