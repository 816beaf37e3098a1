"""Geweke's joint-distribution test of the whole sweep, on four variables."""

from dataclasses import replace

import numpy as np
import pytest

import fancast as fc
from fancast.inference.moves.adaptation import Adaptation
from fancast.models.vecm import bound as estimator_module
from fancast.models.vecm.sampler import sweep
from fancast.models.vecm.sampler.coordinates import marginal_likelihood
from fancast.models.vecm.sampler.missing_values import fill_gaps, make_sample
from tests.models.vecm.joint import Joint, both_forms
from tests.models.vecm.systems import OUTLIERS, small_sample, with_gaps
from tests.montecarlo import assert_small, critical_value, geweke_scores

PRIOR = fc.VECMPrior(0.25, 0.2, deterministic=0.5, covariance_weight=4, long_run=1)
FORMS = both_forms(PRIOR)
MODELS = {
    **FORMS,
    "one lag": fc.VECM(1, None, 1, prior=PRIOR),
    "relations, weights": replace(FORMS["relations"], outliers=OUTLIERS),
    "one lag, gaps": fc.VECM(1, None, 1, prior=PRIOR),
    "three lags, seasonals, exog, gaps": replace(FORMS["rank"], lags=3, seasonal=True, exog=["x"]),
}


def scores(name, chains):
    model = MODELS[name]
    dates = model.lags + (16 if "gaps" in name else 11 if model.outliers else 10)
    data = small_sample(dates=dates)[["a", "b", "oil", "c", *model.exog]]
    joint = Joint(model, with_gaps(data) if "gaps" in name else data)
    bound, problem = joint.bound, joint.problem
    tuning = Adaptation(bound.coordinates.scale, 0, step=0.3)

    def transition(rng, state, observed):
        rows, cells = problem.standardise(problem.split(observed)), bound.sample.cells
        bound.sample = make_sample(rows, problem.weights, cells, bound.prior.precision)
        if not bound.gaps:  # any fixed whitening is valid, so the mode is not sought again
            moments = bound.moments = bound.sample.settled
            forms = estimator_module.marginal_likelihood(moments, problem.layout, bound.dof[-1])
            bound.coordinates = bound.coordinates.given(*forms, moments)
        state.moments, state.coordinates = bound.moments, bound.coordinates
        state.adaptation, state.values[joint.absent] = tuning, 0.0
        bound.sweep(rng, state)
        return state

    rng = np.random.default_rng(0)
    return geweke_scores(
        rng, joint.draw_prior, joint.draw_data, transition, joint.statistics, chains, 10
    )


def assert_caught(name):
    planted = scores(name, 200)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.parametrize("name", ["rank", "relations, gaps, weights", "rank, gaps, weights"])
def test_sweep_keeps_the_joint_distribution(name):
    assert_small(scores(name, 200))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_sweep_keeps_it_over_many_more_chains(name):
    assert_small(scores(name, 1200))


@pytest.mark.parametrize("name", [pytest.param("relations", marks=pytest.mark.slow), "rank"])
def test_profiling_the_adjustments_in_place_of_integrating_them_is_caught(monkeypatch, name):
    """The tempting mistake: Johansen's concentrated likelihood as the marginal of the vectors."""

    def concentrated(moments, layout, dof):
        return marginal_likelihood(moments, layout, dof)[0], np.array([0, dof, -dof]) / 2

    monkeypatch.setattr(estimator_module, "marginal_likelihood", concentrated)
    assert_caught(name)


@pytest.mark.slow
def test_filling_gaps_as_if_every_date_counted_alike_is_caught(monkeypatch):
    def unweighted(sample, *rest):
        fill_gaps(sample._replace(weights=np.ones(len(sample.weights))), *rest)

    monkeypatch.setattr(sweep, "fill_gaps", unweighted)
    assert_caught("relations, gaps, weights")
