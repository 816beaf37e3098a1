"""The graph is the documented model, and the sampler targets the graph, edited or not."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from fancast.models.conjugate.hyperprior import beta_from, gamma_from
from replications.edited_graphs import agreement
from tests.models.conjugate.dense import CASES, Dense
from tests.models.conjugate.joint import FEW_GAPS, MESSY, Joint
from tests.montecarlo import assert_same_distribution, assert_small, flatten

OPTIONS = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}


@pytest.mark.parametrize(
    "name",
    [n if n in ("messy", "fixed") else pytest.param(n, marks=pytest.mark.slow) for n in CASES],
)
def test_graph_maps_the_samplers_point_to_its_draw_and_has_the_vars_likelihood(name):
    bound, dense = CASES[name][0]._as_given().bind(CASES[name][1]), Dense(*CASES[name])
    chain, graph = bound.start(np.random.default_rng(0), 0), bound.graph()
    draw, free = bound.draw(chain), list(bound.problem.hyperprior.places)
    outputs = graph.replace_rvs_by_values([graph[each] for each in bound.dims])
    outputs += [graph.datalogp, graph.logp([graph[each] for each in free], jacobian=False)]
    options = {"inputs": graph.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    *values, likelihood, prior = graph.compile_fn(outputs, **options)(bound.point(chain))
    for variable, value in zip(bound.dims, values, strict=True):
        np.testing.assert_allclose(value, draw[variable], rtol=1e-7, atol=1e-10)

    (response, design), multiples = (
        dense.regression(bound.completed(chain)),
        dense.multiples(draw),
    )
    errors = response - design @ draw["coefficients"].T
    densities = [
        stats.multivariate_normal(cov=multiple**2 * draw["covariance"]).logpdf(error)
        for error, multiple in zip(errors, multiples, strict=True)
        if np.isfinite(multiple)
    ]
    assert likelihood == pytest.approx(sum(densities))
    if not bound.gaps:
        one = {k: (("chain", "draw", *bound.dims[k]), [[x]]) for k, x in draw.items()}
        np.testing.assert_allclose(bound._log_densities(xr.Dataset(one))[0, 0], densities)

    laws = {"pandemic_scale": stats.pareto(1), "pandemic_decay": stats.beta(*beta_from(0.8, 0.2))}
    for each in set(free) - set(laws):
        shape, rate = gamma_from(*((0.2, 0.4) if each == "tightness" else (1, 1)))
        laws[each] = stats.gamma(shape, scale=1 / rate)
    assert prior == pytest.approx(sum(laws[each].logpdf(draw[each]).sum() for each in free))


def test_replicates_have_the_pandemics_errors():
    model, data = CASES["fixed"]
    fit, dense = (
        model.fit(data, 200, 10, 1, seed=1, sampler="direct", check=False),
        Dense(model, data),
    )
    replicates = fit.add_posterior_predictive(seed=1).idata["posterior_predictive/y"].values[0]
    design, arrays, squares = dense.regression(data.to_numpy())[1], fit.posterior.items(), []
    for at, y in enumerate(replicates):
        draw = {name: values.values[0, at] for name, values in arrays}
        errors = (y - design @ draw["coefficients"].T) / dense.multiples(draw)[:, None]
        squares.append(np.vecdot(errors, np.linalg.solve(draw["covariance"], errors.T).T))
    assert_small(stats.norm.ppf(stats.chi2(3 * 200).cdf(np.sum(squares, axis=0))))


def drawn_from_the_prior(**arguments):
    joint, rng = Joint(**arguments), np.random.default_rng(1)
    y = joint.draw_data(rng, joint.draw_prior(rng))
    return joint.model, joint.data.assign(y0=y[:, 0], y1=y[:, 1])


@pytest.mark.parametrize(
    "arguments",
    [{}, pytest.param({"gaps": FEW_GAPS, **MESSY}, marks=pytest.mark.slow)],
    ids=["plain", "messy"],
)
def test_sampler_agrees_with_plain_nuts(arguments):
    model, data = drawn_from_the_prior(**arguments)
    ours = model.fit(data, 2000, 100, **OPTIONS)
    theirs = model.fit(data, 2000, 500, sampler="nuts", **OPTIONS)
    assert_same_distribution(flatten(ours.posterior), flatten(theirs.posterior))


@pytest.mark.slow
@pytest.mark.parametrize(("seen", "at"), [("coefficients", (1, 1)), ("covariance", (0, 1))])
def test_an_edited_graph_agrees_with_reweighted_draws(seen, at):
    model, data = drawn_from_the_prior(gaps=FEW_GAPS, **MESSY)
    plain = model.fit(data, 4000, 100, sampler="direct", log_likelihood=False, **OPTIONS).posterior
    draws, priors = plain[seen].values[:, :, *at], {}
    value, sd = draws.mean() + draws.std(), draws.std()
    weights = stats.norm.pdf(draws, value, sd)
    if seen == "coefficients":
        (shape, rate), tightness = gamma_from(0.3, 0.15), plain["tightness"].values
        priors = {"tightness": pm.Gamma.dist(shape + 6, rate + 24)}
        weights *= tightness**6 * np.exp(-24 * tightness)
    with model.build(data, priors) as graph:
        pm.Normal("view", graph[seen][at], sd, observed=value)
    edited = model.fit(data, 1500, 500, graph=graph, **OPTIONS).posterior

    def scalars(posterior):
        last = posterior.isel(dict.fromkeys(set(posterior.dims) - {"chain", "draw"}, -1), drop=True)
        return last.assign(viewed=(("chain", "draw"), posterior[seen].values[:, :, *at]))

    table = agreement(scalars(edited), scalars(plain), weights)
    assert_small(table[["z", "z of spread"]].to_numpy())


def test_one_variable_runs_through_pymc():
    fit = fc.ConjugateVAR(1).fit(CASES["Minnesota"][1], 10, 5, **OPTIONS)
    assert fit.forecast(3, seed=1, check=False).draws.shape == (20, 3, 1)
