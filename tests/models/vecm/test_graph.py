"""The graph is the model, and the compiled sampler targets the graph."""

from dataclasses import replace

import numpy as np
import pytensor
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from fancast.models.vecm.regression import reduced_form, relation_factor, residual_squares
from fancast.models.vecm.sampler.conditionals import long_run_density
from fancast.models.vecm.sampler.coordinates import marginal_likelihood
from fancast.models.vecm.sampler.missing_values import completed_moments, fill_gaps
from tests.gradients import assert_gradient
from tests.models.vecm.systems import OUTLIERS, small_sample, with_gaps
from tests.montecarlo import assert_same_distribution, flatten

RELATIONS = [{"a": 1, "b": "free", "const": "free"}, {"c": 2, "d": "free"}]
MODELS = {
    "relations": fc.VECM(3, RELATIONS, None, "restricted_constant", True, ["x"], ["oil"]),
    "rank": fc.VECM(2, None, 2, "restricted_trend", False, ["x"], ["oil", "b"]),
    "fixed": fc.VECM(1, [{"a": 1, "b": -2, "const": 0}], None, "restricted_constant"),
    "stationary": fc.VECM(1, None, 6),
}
MODELS |= {f"{name}, gaps": replace(MODELS[name], outliers=OUTLIERS) for name in list(MODELS)[:3]}


def compiled(graph, outputs):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )


def started(name):
    data, rng = small_sample(dates=60), np.random.default_rng(0)
    bound = MODELS[name]._as_given().bind(with_gaps(data) if "gaps" in name else data)
    chain = bound.start(rng, 0)
    bound.sweep(rng, chain)
    return bound, chain


@pytest.mark.parametrize("name", MODELS)
def test_graph_maps_the_samplers_point_to_the_samplers_draw(name):
    bound, chain = started(name)
    graph = bound.graph()
    outputs = graph.replace_rvs_by_values([graph[name] for name in bound.dims])
    values = compiled(graph, outputs)(bound.point(chain))
    for name, value in zip(bound.dims, values, strict=True):
        np.testing.assert_allclose(value, bound.draw(chain)[name], rtol=1e-7, atol=1e-10)


def test_graph_has_a_density_at_pymcs_own_starting_point():
    model, data = MODELS["rank"], small_sample(dates=60)
    graph = model.build(data)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        assert np.isfinite(compiled(graph, graph.logp())(graph.initial_point()))
    fit = model.fit(data, 5, 5, 1, 1, progress=False, cores=1, check=False)
    assert np.isfinite(fit.add_prior_predictive(5, 1).idata["prior_predictive"]["y"]).all()


@pytest.mark.parametrize("name", ["relations", "relations, gaps"])
def test_graphs_density_is_the_collapsed_target_times_the_conditionals(name):
    """So the two agree exactly, and not only within Monte Carlo error."""
    bound, chain = started(name)
    graph, layout, rng = bound.graph(), bound.problem.layout, np.random.default_rng(1)
    moments = completed_moments(bound.sample, layout, chain.values)
    likelihood = marginal_likelihood(moments, layout, bound.dof[-1])
    coordinates = bound.coordinates.given(*likelihood, moments)
    density, gaps = compiled(graph, graph.logp()), []
    for position in rng.normal(size=(4, 3)):
        long_run = coordinates.leave(rng, position)
        system = bound._expected(coordinates.vectors(long_run), moments)
        factor = relation_factor(moments, layout, system.vectors)
        variances, squares = np.diag(system.impact) ** 2, residual_squares(factor, layout)
        conditional = stats.invgamma(bound.dof / 2, scale=squares / 2).logpdf(variances).sum()
        conditional += np.log(variances).sum()  # the graph has their logs
        volume = np.linalg.slogdet(system.vectors.T @ system.vectors)[1] / 2
        for i in range(5):  # each regression's standardised coefficients, at their mean
            own = layout.regressors + i + (2 if i else 0)
            conditional += np.log(np.diag(factor)[:own]).sum() - (volume if i else 0)
        marginal = long_run_density(coordinates.target, position, np.empty(3))
        point = bound.point(replace(chain, long_run=long_run, system=system))
        gaps.append(density(point) - conditional - marginal)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-7, rtol=0)


@pytest.mark.parametrize("name", ["relations, gaps", "rank, gaps", "fixed, gaps"])
def test_missing_values_are_drawn_from_the_graphs_conditional(name):
    """The graph's density must be standard normal in the noise that the block maps."""
    bound, chain = started(name)
    graph, layout, logs = bound.graph(), bound.problem.layout, []
    density = compiled(graph, graph.logp())
    for noise in np.random.default_rng(1).normal(size=(5, len(bound.gaps))):
        fill_gaps(bound.sample, layout, *chain.system, chain.values, noise)
        logs.append(density(bound.point(chain)) + noise @ noise / 2)
    np.testing.assert_allclose(logs, logs[0], atol=1e-7, rtol=0)


def test_graph_and_log_likelihood_with_gaps_and_weights_match_scipy():
    bound, chain = started("relations, gaps")
    draw, graph = bound.draw(chain), bound.graph()
    arrays = {n: (("chain", "draw", *bound.dims[n]), v[None, None]) for n, v in draw.items()}
    posterior = xr.Dataset(arrays)
    intercept, lags, impact, _ = bound.structure(posterior)
    values = bound.data.drop(columns="x").to_numpy(copy=True)
    seen = ~np.isnan(values)
    values[~seen] = draw["missing"]
    past = np.hstack([values[3 - lag : -lag] for lag in (1, 2, 3)])
    errors = values[3:] - intercept[0, 0] - past @ lags[0, 0, 0].T
    whole, partial = 0.0, []
    for date, error, kept in zip(bound.observed.index, errors, seen[3:], strict=True):
        if (multiple := OUTLIERS.get(str(date), 1)) is None:
            partial.append(np.nan)
            continue
        covariance = multiple**2 * impact[0, 0, 0] @ impact[0, 0, 0].T
        whole += stats.multivariate_normal(cov=covariance).logpdf(error)
        partial.append(stats.multivariate_normal(cov=covariance[kept][:, kept]).logpdf(error[kept]))
    assert compiled(graph, graph.datalogp)(bound.point(chain)) == pytest.approx(whole)
    np.testing.assert_allclose(bound.log_likelihood(posterior)[0, 0], partial)


@pytest.mark.parametrize("name", ["relations", "rank"])
def test_gradient_of_the_collapsed_density_matches_differences(name):
    bound, chain = started(name)
    target = bound.coordinates.target
    position = bound.coordinates.enter(np.random.default_rng(0), chain.long_run)
    assert_gradient(long_run_density, target, position, 1e-5, 1e-5)


def test_short_run_block_matches_dense_algebra():
    bound, chain = started("relations")
    layout, rows, vectors = bound.problem.layout, bound.problem.rows, chain.system.vectors
    size, variances = layout.regressors, np.linspace(0.5, 1.5, 5)
    factor = relation_factor(bound.moments, layout, vectors)

    def last_regression(noise):
        filled = np.zeros((5, len(factor)))
        filled[-1, :-1] = noise
        coefficients, impact = reduced_form(factor, layout, variances, filled)
        row = np.linalg.inv(impact)[-1] * impact[-1, -1]
        return np.r_[row @ coefficients, -row[:-1]]

    relations = rows[:, size + 1 : size + 7] @ vectors
    regressors = np.column_stack([rows[:, :size], relations, rows[:, size], rows[:, -4:-1]])
    sd = np.r_[[10] * 4, [0.3] * 5, [0.15] * 5, 1, 1, [1] * 4]
    precision = np.diag(sd**-2)
    precision[size : size + 2, size : size + 2] = vectors.T @ vectors / 0.5**2
    precision += regressors.T @ regressors
    centre, *moved = map(last_regression, np.eye(len(sd) + 1, len(sd), k=-1))
    loadings = np.array(moved) - centre
    np.testing.assert_allclose(centre, np.linalg.solve(precision, regressors.T @ rows[:, -1]))
    np.testing.assert_allclose(loadings.T @ loadings, 1.5 * np.linalg.inv(precision), atol=1e-12)
    expected = rows[:, -1] @ rows[:, -1] + 1 - centre @ precision @ centre
    assert residual_squares(factor, layout)[-1] == pytest.approx(expected)


def test_likelihoods_and_structure_agree_with_the_graph():
    data, model = small_sample(dates=60), MODELS["relations"]
    fit = model.fit(data, 3, 5, 2, 1, sampler="direct", check=False)
    bound = fit.bound
    intercept, lags, impact, shocks = bound.structure(fit.posterior)
    values = data.drop(columns="x").to_numpy()
    past = np.hstack([values[3 - lag : -lag] for lag in (1, 2, 3)])
    errors = values[3:] - intercept[1, 2] - past @ lags[1, 2, 0].T
    expected = stats.multivariate_normal(cov=impact[1, 2, 0] @ impact[1, 2, 0].T).logpdf(errors)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["y"][1, 2], expected)
    assert shocks == ["oil", "a", "b", "c", "d"]
    assert not np.triu(impact[1, 2, 0][[2, 0, 1, 3, 4]], 1).any()

    chain, graph = bound.start(np.random.default_rng(0), 0), bound.graph()
    posterior = fit.posterior.isel(chain=[0], draw=[0])
    posterior = posterior.copy(data={n: v[None, None] for n, v in bound.draw(chain).items()})
    assert compiled(graph, graph.datalogp)(bound.point(chain)) == pytest.approx(
        bound.log_likelihood(posterior).sum()
    )


@pytest.mark.parametrize(
    ("columns", "form"),
    [
        (["a", "b", "oil"], {"lags": 1, "relations": [{"a": 1, "b": "free", "trend": "free"}]}),
        pytest.param(["a", "b", "oil", "c"], {"lags": 2, "rank": 2}, marks=pytest.mark.slow),
        pytest.param(
            ["a", "b", "oil", "c"],
            {"relations": [{"a": 1, "b": "free", "trend": "free"}], "outliers": OUTLIERS},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["relations", "rank", "gaps and weights"],
)
def test_compiled_sampler_agrees_with_plain_nuts(columns, form):
    data, prior = small_sample(dates=25)[columns], fc.VECMPrior(deterministic=1, long_run=1)
    model = fc.VECM(deterministic="restricted_trend", forcing=["oil"], prior=prior, **form)
    data = with_gaps(data) if model.outliers else data
    options = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}
    ours = model.fit(data, 1000, 200, **options)
    theirs = model.fit(data, 1000, 500, sampler="nuts", **options)
    assert_same_distribution(
        *(flatten(fit.bound.monitored(fit.posterior)) for fit in (ours, theirs))
    )
