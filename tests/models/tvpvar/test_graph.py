"""The graph is the papers' model, and the compiled sampler targets the graph."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from fancast.inference.numerics.wishart import bartlett_position, covariance_factor
from fancast.inference.states.kalman import kalman_gains, log_likelihood, prediction_errors
from fancast.inference.states.random_walks import DriftTarget, drift_density
from fancast.models.tvpvar.sampler.coefficients import residuals
from fancast.models.tvpvar.sampler.covariances import contemporaneous_row
from tests.gradients import assert_gradient
from tests.montecarlo import assert_same_distribution, flatten

FORMS = {
    "plain": {},
    "drifting": {"covariance": "drifting"},
    "messy": {"errors": "student"},
    "drifting and messy": {"covariance": "drifting", "errors": "student"},
    "floored and messy": {"errors": "student", "floors": {"inflation": {"1964Q3": 2.0}}},
}


def evaluate(graph, outputs, point):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)


def holed(data):
    data = data.copy()
    data.iloc[[25, 26, -1], -1] = data.iloc[30] = np.nan
    return data


def start(us, form="plain"):
    data = holed(us.iloc[:40]) if "messy" in form else us.iloc[:40]
    bound = fc.TVPVAR(**FORMS[form])._as_given().bind(data)
    return bound, bound.start(np.random.default_rng(0), 0)


def censored(bound):
    data = bound.data
    cells = (data <= 2).to_numpy() & (data.columns == "inflation") & bool(bound.floors)
    return cells & (data.index >= "1964Q3")[:, None]


def covariances(draw):
    mixing = np.linalg.inv(draw["contemporaneous"])
    variance = np.exp(draw["log_variance"]) * draw.get("outlier_scale", 1)
    return (mixing * variance[:, None, :]) @ mixing.mT


def stacked_normal(bound, chain, drift):
    """The mean and covariance of all the data, given their lags and with theta integrated out."""
    problem, prior = chain.problem, chain.problem.coefficients
    rows = np.arange(problem.first, len(problem.response))
    design, errors = [np.kron(np.eye(3), x) for x in problem.regressors], bound.draw(chain)
    errors = dict(zip(rows, covariances(errors), strict=True))
    covariance = np.block(
        [
            [
                design[a] @ (prior.covariance + min(a, b) * drift) @ design[b].T
                + (a == b) * errors[a]
                for b in rows
            ]
            for a in rows
        ]
    )
    return np.vstack(design[problem.first :]) @ prior.mean, covariance


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [["rate", "gap", "inflation"], ["inflation"]])
def test_graph_maps_the_samplers_point_to_the_samplers_draw(us, columns, form):
    bound, chain = start(us[columns], form)
    graph = bound.graph()
    outputs = graph.replace_rvs_by_values([graph[name] for name in bound.dims])
    values = evaluate(graph, outputs, bound.point(chain))
    for name, value in zip(bound.dims, values, strict=True):
        np.testing.assert_allclose(value, bound.draw(chain)[name], rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("form", ["plain", "drifting and messy", "floored and messy"])
def test_likelihood_is_the_multivariate_normal_and_the_barrier_is_in_the_density(us, form):
    bound, chain = start(us, form)
    graph, draw, point = bound.graph(), bound.draw(chain), bound.point(chain)
    data = bound.data.to_numpy().copy()
    data[np.isnan(data)] = draw.get("missing", [])
    if "floored" in form:
        data[censored(bound)] = draw["shadow"]
    expected = sum(
        stats.multivariate_normal(
            draw["coefficients"][t] @ np.r_[1, data[19 + t], data[18 + t]], covariance
        ).logpdf(data[20 + t])
        for t, covariance in enumerate(covariances(draw))
    )
    assert evaluate(graph, graph.datalogp, point) == pytest.approx(expected)
    chain.coefficients[-1, 1] = 5.0
    assert evaluate(graph, graph.logp(), bound.point(chain)) == -np.inf


def test_gradient_of_the_collapsed_density_matches_differences(us):
    bound, chain = start(us)
    prior = bound.problem.coefficients
    target = DriftTarget(chain.regression(), prior.root, prior.dof)
    position = bartlett_position(chain.drift, prior.root)
    assert_gradient(drift_density, target, position)


@pytest.mark.parametrize("form", ["plain", "drifting and messy"])
def test_orthogonal_regression_has_the_likelihood_of_the_var(us, form):
    bound, chain = start(us, form)
    factor = covariance_factor(np.zeros(231), bound.problem.coefficients.root)
    drift, regression = factor @ factor.T, chain.regression()
    gains = kalman_gains(regression, drift)
    errors = prediction_errors(
        regression.design, gains, regression.response, regression.initial_mean
    )
    exact = stats.multivariate_normal(*stacked_normal(bound, chain, drift))
    assert log_likelihood(gains, errors) == pytest.approx(exact.logpdf(chain.values[2:].ravel()))


@pytest.mark.parametrize("form", ["messy", "drifting and messy", "floored and messy"])
def test_log_likelihood_is_that_of_the_observed_values_given_earlier_dates(us, form):
    bound, chain = start(us, form)
    draw, seen = bound.draw(chain), bound.observed.notna().to_numpy()
    seen = seen & ~censored(bound)[20:]
    posterior = xr.Dataset(
        {name: (("chain", "draw", *bound.dims[name]), draw[name][None, None]) for name in draw}
    )
    mean, covariance = stacked_normal(bound, chain, chain.drift)

    def density(kept):
        kept = kept.ravel()
        normal = stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)])
        return normal.logpdf(chain.values[2:].ravel()[kept])

    totals = [density(seen & (np.arange(20) <= t)[:, None]) for t in range(20)]
    expected = np.diff(totals, prepend=0.0)
    expected[10], bound.edited = np.nan, frozenset(["outlier_scale"])  # so that it stays
    np.testing.assert_allclose(bound.log_likelihood(posterior)[0, 0], expected, rtol=1e-6)


def test_contemporaneous_row_matches_dense_algebra(us):
    _, chain = start(us)
    errors, sd = residuals(chain.problem, chain.coefficients), np.array([0.5, 2.0, 1.0])
    variance = np.exp(chain.covariance.log_variance[2])
    scaled = (errors / np.sqrt(variance))[:, 1:]
    precision = np.diag(sd[:2] ** -2) + scaled[:2] @ scaled[:2].T
    centre, *moved = (
        contemporaneous_row(errors, variance, sd, noise) for noise in np.eye(3, 2, k=-1)
    )
    loadings = np.array(moved) - centre
    np.testing.assert_allclose(centre, -np.linalg.solve(precision, scaled[:2] @ scaled[2]))
    np.testing.assert_allclose(loadings.T @ loadings, np.linalg.inv(precision))


@pytest.mark.parametrize(
    ("stable", "form"),
    [
        (True, "plain"),
        pytest.param(False, "plain", marks=pytest.mark.slow),
        pytest.param(False, "drifting and messy", marks=pytest.mark.slow),
        pytest.param(False, "floored", marks=pytest.mark.slow),
    ],
)
def test_compiled_sampler_agrees_with_plain_nuts(us, stable, form):
    prior = fc.TVPVARPrior(
        drift=0.02,
        drift_dof=10,
        volatility_shape=5,
        volatility_scale=0.2,
        **({"contemporaneous_variance": 1} if form in ("plain", "floored") else {}),
    )
    settings = {"floors": {"inflation": {"1969Q1": 4.0}}} if form == "floored" else FORMS[form]
    model = fc.TVPVAR(lags=1, stable=stable, prior=prior, **settings)._as_given()
    data = us[["gap", "inflation"]].iloc[20:60]
    data = data if form == "plain" else holed(data)
    options = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}
    ours = model.fit(data, 2000, 300, thin=1, **options)
    theirs = model.fit(data, 3000, 1000, sampler="nuts", **options)
    assert_same_distribution(
        *(flatten(fit.posterior.isel(date=[0, 10, -1])) for fit in (ours, theirs))
    )
