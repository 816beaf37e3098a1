"""The diagonal and shrinkage priors for Q, and Q's place in the graph."""

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from scipy import stats

import fancast as fc
from fancast.cli.plan_model import read_model
from fancast.models.tvpvar.sampler.diagonal import DiagonalPrior, DiagonalTarget, diagonal_density
from tests.evaluation.comparison.test_evidence import assert_agrees, brute_force, fitted, noise
from tests.gradients import assert_gradient
from tests.models.tvpvar.joint import Joint
from tests.models.tvpvar.test_graph import evaluate, holed, stacked_normal
from tests.montecarlo import assert_same_distribution, flatten

FORMS = pytest.mark.parametrize("form", ["diagonal", "shrinkage"])
QUICK = {"draws": 20, "tune": 10, "chains": 1, "seed": 1, "sampler": "direct", "check": False}


def model(form, **prior):
    return fc.TVPVAR(1, prior=fc.TVPVARPrior(drift_form=form, **prior))


@FORMS
def test_the_collapsed_density_is_the_graphs_prior_times_the_dense_likelihood(us, form):
    bound = model(form, estimate_drift=True)._as_given().bind(us.iloc[:35])
    chain, graph = bound.start(np.random.default_rng(0), 0), bound.graph()
    prior = DiagonalPrior.of(bound.problem)
    target = DiagonalTarget(chain.regression(), prior)
    density = graph.logp([graph["drift_scale"], graph[prior.variable.removesuffix("_log__")]])
    outputs = graph.replace_rvs_by_values([graph["drift_covariance"], graph["coefficients"]])
    excess = []
    for position in np.random.default_rng(1).normal(size=(2, 13)):
        assert_gradient(diagonal_density, target, position)
        chain.log_scale = position[-1]
        chain.drift = np.diag(prior.scale * np.exp(position[:-1] + position[-1]))
        log_prior, drift, path = evaluate(graph, [density, *outputs], bound.point(chain))
        np.testing.assert_allclose(drift, chain.drift)
        np.testing.assert_allclose(path, bound.draw(chain)["coefficients"])
        data = stats.multivariate_normal(*stacked_normal(bound, chain, drift))
        exact = log_prior + data.logpdf(chain.values[1:].ravel())
        excess.append(diagonal_density(target, position, 0 * position) - exact)
    assert excess[0] == pytest.approx(excess[1])


def test_drift_moves_the_training_samples_fitted_values_alike_in_each_form(us):
    regressors = np.c_[np.ones(19), us.iloc[:19]]

    def variance(form):
        papers = fc.TVPVAR(1, prior=fc.TVPVARPrior(drift_form=form, drift_dof="paper"))
        scale = papers._as_given().bind(us[["rate"]]).problem.coefficients.scale
        return np.trace(regressors[:, :2] @ scale @ regressors[:, :2].T)

    assert variance("diagonal") == pytest.approx(variance("full"))


@FORMS
def test_a_fit_with_gaps_forecasts_and_survives_saving(us, form, tmp_path):
    chosen = read_model({"kind": "TVPVAR", "lags": 1, "prior": {"drift_form": form}})
    assert chosen == model(form)
    fit = chosen.fit(holed(us.iloc[:45]), **QUICK)
    drift = fit.posterior["drift_covariance"].values
    assert np.array_equal(drift > 0, np.broadcast_to(np.eye(12, dtype=bool), drift.shape))
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == chosen
    assert "drift_variance" in loaded.diagnose().table.index
    first, second = (each.forecast(4, 1, check=False).draws for each in (fit, loaded))
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("form", "dof", "name"), [("lasso", None, "drift_form"), ("shrinkage", 30, "drift_dof")]
)
def test_bad_settings_are_refused(form, dof, name):
    with pytest.raises(fc.InputError, match=name):
        model(form, drift_dof=dof)


@pytest.mark.parametrize("form", ["full", "shrinkage"])
def test_each_walks_covariance_is_its_parent_in_the_drawn_graph(us, form):
    graph = model(form)._with(covariance="drifting").build(us.iloc[:40])
    parents = ModelGraph(graph).make_compute_graph()
    assert parents["coefficients"] == {"drift_covariance", "coefficient_start", "coefficient_steps"}
    assert "volatility_covariance" in parents["log_variance"]
    assert "contemporaneous_drift_covariance" in parents["contemporaneous"]


@pytest.mark.slow
def test_the_coefficients_follow_a_drift_covariance_that_an_edit_fixes(us):
    plain, data, drift = model("full"), us[["inflation"]].iloc[:50], np.diag([1e-4, 1e-8])
    fit = plain.fit(data, graph=pm.do(plain.build(data), {"drift_covariance": drift}), **QUICK)
    np.testing.assert_allclose(fit.posterior["drift_covariance"][0, -1], drift)
    steps = fit.posterior["coefficients"].diff("date").values.reshape(-1, 2)
    np.testing.assert_allclose(steps.std(axis=0), [1e-2, 1e-4], rtol=4 / np.sqrt(2 * len(steps)))
    drift[0, 1] = 1e-7
    with pytest.raises(fc.InputError, match="values that the model cannot"):
        plain.fit(data, graph=pm.do(plain.build(data), {"drift_covariance": drift}), **QUICK)


@pytest.mark.slow
@FORMS
def test_it_agrees_with_plain_nuts(us, form):
    chosen = model(form, drift=0.05, volatility_shape=5, volatility_scale=0.2)._with(stable=False)
    data, options = us[["inflation"]].iloc[20:65], {"seed": 1, "cores": 1, "check": False}

    def draws(sampler):
        fit = chosen._as_given().fit(data, 2000, 700, 2, sampler=sampler, thin=1, **options)
        kept = fit.posterior.isel(date=[0, 10, -1])
        variances = np.log(kept["drift_covariance"].sum("other_coefficient"))
        return flatten(kept.assign(drift_covariance=variances))

    assert_same_distribution(draws("direct"), draws("nuts"))


@pytest.mark.slow
@FORMS
def test_its_evidence_matches_brute_force_on_the_graph(form):
    chosen = Joint(1, 1, True, drift=0.3, spread=1.0, form=form).model
    data = noise(13, ["a"])
    exact, error = brute_force(chosen.build(data), batches=4)
    assert error < 0.1
    assert_agrees(fitted(chosen, data, 2000), exact, error, error=0.08)
