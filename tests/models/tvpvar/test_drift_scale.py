"""Estimating the scale of Q's prior."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import fancast as fc
from fancast.inference.numerics.wishart import bartlett_position
from fancast.inference.states.random_walks import DriftTarget, drift_density
from tests.evaluation.comparison.test_evidence import assert_agrees, brute_force, fitted, noise
from tests.gradients import assert_gradient
from tests.models.tvpvar.joint import Joint
from tests.models.tvpvar.test_graph import evaluate, stacked_normal
from tests.montecarlo import assert_same_distribution, flatten

MODEL = fc.TVPVAR(lags=1, prior=fc.TVPVARPrior(estimate_drift=True))


@pytest.fixture
def started(us):
    bound = MODEL._as_given().bind(us.iloc[:35])
    return bound, bound.start(np.random.default_rng(0), 0)


def test_graph_has_the_samplers_draw_and_a_log_normal_prior(started):
    (bound, chain), names = started, ["drift_scale", "drift_covariance", "coefficients"]
    graph, point, draw = bound.graph(), bound.point(chain), bound.draw(chain)
    values = evaluate(graph, graph.replace_rvs_by_values([graph[name] for name in names]), point)
    for name, value in zip(names, values, strict=True):
        np.testing.assert_allclose(value, draw[name], rtol=1e-7, atol=1e-10)
    expected = stats.norm(np.log(3.5e-4), np.log(10)).logpdf(np.log(draw["drift_scale"]))
    assert evaluate(graph, graph.logp([graph["drift_scale"]]), point) == pytest.approx(expected)
    other = bound.start(np.random.default_rng(1), 0)
    bound.restore(other, draw | bound.unnamed(chain))
    assert other.log_scale == pytest.approx(chain.log_scale)


def test_collapsed_density_matches_dense_algebra_and_its_gradient_differences(started):
    bound, chain = started
    prior = bound.problem.coefficients
    target = DriftTarget(chain.regression(), prior.root, prior.dof, 2.0)
    position = np.append(bartlett_position(chain.drift, prior.root), 0.7)
    assert_gradient(drift_density, target, position)

    def excess(log_scale):
        data = stats.multivariate_normal(
            *stacked_normal(bound, chain, np.exp(log_scale) * chain.drift)
        )
        exact = data.logpdf(chain.values[1:].ravel()) + stats.norm(0, 2).logpdf(log_scale)
        return drift_density(target, np.append(position[:-1], log_scale), 0 * position) - exact

    assert excess(-1.0) == pytest.approx(excess(2.0))


def test_a_saved_fit_keeps_the_scale(us, tmp_path):
    fit = MODEL.fit(us.iloc[:35], 5, 5, 1, 1, sampler="direct", check=False)
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    assert "drift_scale" in loaded.diagnose().table.index


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift_spread": 1}, "only with estimate_drift=True"),
        ({"estimate_drift": True, "drift_spread": 0}, "drift_spread"),
        ({"estimate_drift": True, "drift_spread": 10}, "sd of a log"),
        ({"estimate_drift": "yes"}, "estimate_drift"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.TVPVARPrior(**options)


@pytest.mark.slow
def test_with_an_exogenous_column_it_agrees_with_plain_nuts_and_an_edited_graph(us):
    prior = fc.TVPVARPrior(
        drift=0.01,
        drift_dof=12,
        volatility_shape=5,
        volatility_scale=0.2,
        contemporaneous_variance=1,
        estimate_drift=True,
        drift_spread=1,
    )
    model = fc.TVPVAR(1, stable=False, prior=prior, exog=["rate"])._as_given()
    data = us.iloc[20:60]
    options = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}
    other = replace(model, prior=replace(prior, drift=0.1, drift_spread=2))
    graph = other.build(data, priors={"drift_scale": pm.LogNormal.dist(np.log(0.01), 1)})
    fits = (
        model.fit(data, 2000, 300, thin=1, **options),
        model.fit(data, 2000, 1000, sampler="nuts", **options),
        other.fit(data, 1000, 300, thin=1, graph=graph, **options),
    )
    names = list(fits[0].posterior)
    ours, *theirs = (flatten(fit.posterior[names].isel(date=[0, 10, -1])) for fit in fits)
    for each in theirs:
        assert_same_distribution(ours, each)


@pytest.mark.slow
def test_with_an_exogenous_column_its_evidence_matches_brute_force_on_the_graph():
    model = Joint(2, 1, True, drift=0.1, exog=1, spread=2.0).model
    data = noise(13, ["a", "b", "x0"])
    data["x0"] -= 1
    exact, error = brute_force(model.build(data), batches=10)
    assert error < 0.3
    assert_agrees(fitted(model, data, 2000), exact, error, error=0.08)
