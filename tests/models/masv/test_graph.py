"""The graph is the paper's model, and the compiled sampler targets the graph."""

import numpy as np
import pytest
from pytensor.gradient import verify_grad
from scipy import stats

import fancast as fc
from fancast.inference.bridge.recursion import Recursion
from tests.models.masv.dense import invertible, polynomial_matrix
from tests.montecarlo import assert_same_distribution, flatten

SHIFTED = fc.MASVPrior(initial_trend_mean=1.3, log_variance_mean=0.3)
MODELS = {
    "trend": fc.MASV(fc.Trend(), 1, prior=SHIFTED),
    "none": fc.MASV(None, 3, "random_walk", SHIFTED),
    "stochastic trend": fc.MASV(
        fc.Trend("stochastic"), 0, prior=fc.MASVPrior(fixed_volatility_variance=0.05)
    ),
    "AR": fc.MASV(fc.AR(2), 1),
    "regression": fc.MASV(fc.Regression(["rate", "gap"]), 2, "constant"),
    "drifting regression": fc.MASV(fc.Regression("gap", drifting=True), 1, "constant"),
    "messy trend": fc.MASV(fc.Trend(), 1, prior=SHIFTED, errors="student"),
    "messy AR": fc.MASV(fc.AR(2), 1, errors="student"),
    # With an MA term, ar and ma form a ridge from barrier to barrier, on which NUTS diverges.
    # test_sums checks that case by quadrature.
    "Phillips curve": fc.MASV(fc.Trend() + fc.AR(1) + fc.Regression("gap"), 0, prior=SHIFTED),
    "messy sum": fc.MASV(
        fc.Trend() + fc.AR(1) + fc.Regression("rate") + fc.Regression("gap", drifting=True),
        0,
        "constant",
        errors="student",
    ),
}


def columns(model, us, rows=slice(40)):
    """The data for a model. Those with Student-t errors get gaps as well."""
    data = us[["inflation", *model._mean.columns()]].iloc[rows].copy()
    if model.errors == "student":
        data.iloc[[3, 20, 21, -2, -1], 0] = np.nan
    return data


def evaluate(graph, outputs, point):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)


def started(model, us):
    bound = model._as_given().bind(columns(model, us))
    return bound, bound.start(np.random.default_rng(0), 0)


@pytest.mark.parametrize("name", MODELS)
def test_graph_maps_the_samplers_point_to_the_samplers_draw(us, name):
    bound, chain = started(MODELS[name], us)
    graph, draw = bound.graph(), bound.draw(chain)
    assert {value.name for value in graph.value_vars} == set(bound.point(chain))
    outputs = graph.replace_rvs_by_values([graph[name] for name in draw])
    restored = bound.blank_state()
    bound.layout.restore(restored, draw)
    for name, value in zip(draw, evaluate(graph, outputs, bound.point(chain)), strict=True):
        np.testing.assert_allclose(value, draw[name], rtol=1e-9, atol=1e-10)
        np.testing.assert_allclose(bound.layout.draw(restored)[name], draw[name])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_likelihood_is_the_dense_multivariate_normal(us, order):
    bound, chain = started(fc.MASV(ma=order, prior=SHIFTED), us)
    graph, draw = bound.graph(), bound.draw(chain)
    mixing = polynomial_matrix(draw["ma"], 40)
    law = stats.multivariate_normal(draw["trend"], mixing * np.exp(draw["log_variance"]) @ mixing.T)
    ours = evaluate(graph, graph.datalogp, bound.point(chain))
    assert ours == pytest.approx(law.logpdf(us["inflation"].iloc[:40]), abs=1e-9)


@pytest.mark.parametrize(("mean", "order"), [(fc.Trend(), 0), (fc.Trend(), 1), (fc.AR(2), 2)])
def test_with_gaps_and_outliers_it_is_that_of_the_completed_data(us, mean, order):
    bound, chain = started(fc.MASV(mean, order, prior=SHIFTED, errors="student"), us)
    graph, draw, point = bound.graph(), bound.draw(chain), bound.point(chain)
    values = bound.data["inflation"].to_numpy().copy()
    values[np.isnan(values)] = draw["missing"]
    if "trend" in draw:
        errors = values - draw["trend"]
    else:
        errors = (polynomial_matrix(-draw["ar"], 40) @ values)[2:] - draw["intercept"]
    mixing, scales = polynomial_matrix(draw.get("ma", ()), len(errors)), draw["outlier_scale"]
    law = stats.multivariate_normal(cov=mixing * scales * np.exp(draw["log_variance"]) @ mixing.T)
    assert evaluate(graph, graph.datalogp, point) == pytest.approx(law.logpdf(errors), abs=1e-9)
    added = [graph[name] for name in ("excess_dof", "outlier_scale", "missing_offsets")]
    dof = draw["degrees_of_freedom"]
    expected = stats.invgamma.logpdf(scales, dof / 2, scale=dof / 2).sum()
    expected += stats.gamma.logpdf(dof - 2, 2, scale=4)
    assert evaluate(graph, graph.logp(added, jacobian=False), point) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["ma", "ar"])
def test_restrictions_are_in_the_density(us, name):
    bound, chain = started(fc.MASV(fc.AR(2), 2, "constant"), us)
    graph, point, sign = bound.graph(), bound.point(chain), 1 if name == "ma" else -1
    for terms, allowed in [([1.2, 0.5], True), ([0.6, -0.5], False)]:
        density = evaluate(graph, graph.logp(), point | {name: sign * np.array(terms)})
        assert np.isfinite(density) == allowed


@pytest.mark.parametrize("order", [1, 3])
def test_recursion_has_the_right_gradient(order):
    rng = np.random.default_rng(0)
    inputs = [rng.uniform(-0.4, 0.4, order), rng.normal(size=9)]
    verify_grad(Recursion(order), inputs, rng=rng, mode="FAST_COMPILE")
    expected = np.linalg.solve(polynomial_matrix(inputs[0], 9), inputs[1])
    np.testing.assert_allclose(Recursion(order)(*inputs).eval(mode="FAST_COMPILE"), expected)


def test_predictive_draws_honour_the_restrictions_and_the_ma_terms(us):
    fit = fc.MASV(fc.AR(1), 2, "constant").fit(
        us["inflation"], 100, 50, 1, seed=1, sampler="direct", check=False
    )
    idata = fit.add_prior_predictive(30, seed=1).add_posterior_predictive(seed=1).idata
    assert invertible(idata["prior"]["ma"].values).all()
    assert invertible(-idata["prior"]["ar"].values).all()
    draws, lagged = fit.posterior.isel(chain=0), us["inflation"].to_numpy()[:-1]
    errors = idata["posterior_predictive"]["y"].values[0, ..., 0]
    errors = errors - draws["intercept"].values[:, None] - draws["ar"].values * lagged
    shocks = [
        np.linalg.solve(polynomial_matrix(ma, len(lagged)), row) / variance**0.5
        for ma, row, variance in zip(
            draws["ma"].values, errors, draws["variance"].values, strict=True
        )
    ]
    shocks = np.ravel(shocks)
    assert stats.kstest(shocks, "norm").pvalue > 1e-3
    assert abs(shocks[1:] @ shocks[:-1]) < 3.5 * len(shocks) ** 0.5


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "trend")) for name in MODELS]
)
def test_compiled_sampler_agrees_with_plain_nuts(us, name):
    model, options = MODELS[name], {"chains": 2, "seed": 1, "progress": False, "cores": 1}
    data = columns(model, us, slice(100, 160))
    # That posterior has a minor mode of low persistence, which short chains visit too rarely.
    longer = 4 if name == "stochastic trend" else 1
    ours = model.fit(data, 1500 * longer, 200, check=False, **options)
    options |= {"sampler": "nuts", "target_accept": 0.95}  # at 0.8, over 1% of its draws diverge
    theirs = model.fit(data, 2000 * longer, 700, check=False, **options)
    assert_same_distribution(
        *(
            flatten(fit.posterior.isel(date=[0, 20, -1], missing_dims="ignore"))
            for fit in (ours, theirs)
        )
    )
