"""The graph is the documented model, and the compiled sampler targets the graph."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from tests.models.svar.simulated import LOOP, simulate
from tests.montecarlo import assert_same_distribution, assert_small, flatten

Prior = fc.StructuralVARPrior
STEADY = {"steady_state": {"a": (9, 11)}, "shifts": {"regime": {"b": (100, 300)}}}
MODELS = {
    "loop-steady": fc.StructuralVAR(
        2, LOOP, ["d"], ["x"], **STEADY, prior=Prior(estimate_tightness=True, own_lag=0.5)
    ),
    "recursive": fc.StructuralVAR(2, foreign=["c"], exog=["x", "regime"], prior=Prior(own_lag=0.9)),
    "reduced": fc.StructuralVAR(1, "reduced", exog=["x", "regime"], prior=Prior(own_lag=0.9)),
    "jeffreys": fc.StructuralVAR(
        2, "reduced", exog=["x"], **STEADY, prior=Prior(covariance="jeffreys", own_lag=0.5)
    ),
}
OUTLIERS = {"1900-08": None, "1900-11": 5, "1901-09": 0.5}
#: A name with "gaps" in it is fitted to data that have some.
MODELS |= {
    "loop-steady-gaps-outliers": replace(MODELS["loop-steady"], outliers=OUTLIERS),
    "recursive-gaps": MODELS["recursive"],
    "reduced-outliers": replace(MODELS["reduced"], outliers=OUTLIERS),
}
MODELS = {name: model._as_given() for name, model in MODELS.items()}


@pytest.fixture
def name():
    return "complete"


@pytest.fixture
def data(name):
    rng = np.random.default_rng(3)
    matrix = np.array([[1, 0, 0.5, 0], [-0.6, 1, 0, 0], [0, 0.5, 1, 0.9], [0, 0, 0, 1.0]])
    frame = simulate(rng, matrix, 0.5 * np.eye(4), 50, list("abcd"))
    if "gaps" in name:
        frame.iloc[6, 0] = frame.iloc[10, 1:3] = frame.iloc[30] = frame.iloc[-2:, 1] = np.nan
    frame = frame.assign(x=rng.normal(3, 2, len(frame)), regime=(np.arange(len(frame)) < 20) * 1.0)
    return frame.assign(a=frame["a"] + 10, b=100 * frame["b"] + 200 * frame["regime"])


def evaluate(graph, outputs, point):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)


def completed(data, draw):
    y = data[list("abcd")].to_numpy(copy=True)
    y[np.isnan(y)] = draw.get("missing", [])
    return y


def log_densities(model, data, draw, observed_only):
    """The density of each date that counts, written from the class's docstring."""
    y, lags = completed(data, draw), model.lags
    steady, constant = np.zeros_like(y), [1.0]
    if model.steady_state is not None:
        steady = draw["steady_state"] + data[["regime"]].to_numpy() @ draw["steady_state_shift"]
        constant = []
    gaps, outside = y - steady, data[list(model.exog)].to_numpy()
    regressors = [
        np.r_[constant, gaps[t - lags : t][::-1].ravel(), outside[t]] for t in range(lags, len(y))
    ]
    errors = gaps[lags:] - regressors @ draw["coefficients"].T
    densities = {}
    for (date, row), error in zip(data[list("abcd")][lags:].iterrows(), errors, strict=True):
        seen = row.notna().to_numpy() | (not observed_only)
        if (multiple := model.outliers.get(str(date), 1)) and seen.any():
            normal = stats.multivariate_normal(cov=multiple**2 * draw["covariance"][seen][:, seen])
            densities[str(date)] = normal.logpdf(error[seen])
    return pd.Series(densities)


@pytest.mark.parametrize("name", MODELS)
def test_graph_maps_the_samplers_point_to_its_draw_and_has_the_vars_likelihood(data, name):
    bound = MODELS[name]._as_given().bind(data)
    state, graph = bound.start(np.random.default_rng(0), 0), bound.graph()
    draw, point = bound.draw(state), bound.point(state)
    if "contemporaneous_free" in point:  # the graph must undo a change of sign
        point["contemporaneous_free"][: bound.problem.free[0].sum()] *= -1
        np.testing.assert_allclose(draw["contemporaneous"] @ draw["impact"], np.eye(4), atol=1e-12)
    outputs = graph.replace_rvs_by_values([graph[name] for name in bound.dims])
    *values, likelihood = evaluate(graph, [*outputs, graph.datalogp], point)
    for variable, value in zip(bound.dims, values, strict=True):
        np.testing.assert_allclose(value, draw[variable], rtol=1e-8, atol=1e-12)
    assert likelihood == pytest.approx(log_densities(MODELS[name], data, draw, False).sum())


@pytest.mark.parametrize("name", MODELS)
def test_pointwise_likelihood_is_each_dates_density(data, name):
    fit = MODELS[name].fit(data, 3, 0, 2, seed=1, sampler="direct", check=False)
    draw = {key: value.values[1, 2] for key, value in fit.posterior.items()}
    expected = log_densities(MODELS[name], data, draw, True)
    assert fit.idata["log_likelihood"]["date"].values.tolist() == expected.index.tolist()
    np.testing.assert_allclose(fit.idata["log_likelihood"]["y"][1, 2], expected)


def test_prior_draws_have_the_documented_moments_in_the_users_units(data):
    prior = Prior(tightness=0.3, cross=0.4, decay=2, exogeneity=0.1, own_lag={"a": 0.9, "b": 0.1})
    model = fc.StructuralVAR(2, foreign=["c"], **STEADY, prior=prior)._as_given()
    fit = model.fit(data.drop(columns="x"), 4, 0, 1, seed=1, sampler="direct", check=False)
    draws = fit.add_prior_predictive(1000, seed=1).idata["prior"].isel(chain=0)
    s = {}
    for name in "abcd":
        own = data[name]
        design = np.c_[np.ones(len(own)), own.shift(1), own.shift(2), data["regime"]][2:]
        s[name] = np.sqrt(np.linalg.lstsq(design, own[2:])[1][0] / (len(design) - 4))

    def coefficient(equation, regressor):
        return draws["coefficients"].sel(equation=equation, regressor=regressor)

    cases = [
        (coefficient("a", "a.L1"), 0.9, 0.3),
        (coefficient("b", "b.L1"), 0.1, 0.3),
        (coefficient("b", "b.L2"), 0, 0.3 / 4),
        (coefficient("b", "c.L1"), 0, 0.3 * 0.4 * s["b"] / s["c"]),
        (coefficient("c", "b.L2"), 0, 0.3 * 0.4 * 0.1 / 4 * s["c"] / s["b"]),
        (draws["contemporaneous"].sel(shock="d", series="b"), 0, 10 / s["b"]),
        (draws["steady_state"].sel(series="a"), 10, 1 / 1.96),
        (draws["steady_state"].sel(series="b"), data["b"].mean(), 2 * data["b"].std()),
        (draws["steady_state_shift"].sel(shift="regime", series="b"), 200, 100 / 1.96),
    ]
    standard = np.array([(values - mean) / sd for values, mean, sd in cases])
    assert_small([standard.mean(axis=1) * 1000**0.5, (np.mean(standard**2, axis=1) - 1) * 500**0.5])


@pytest.mark.parametrize("name", ["loop-steady", "loop-steady-gaps-outliers"])
def test_replicated_data_follow_each_draw(data, name):
    fit = MODELS[name].fit(data, 40, 20, 1, seed=1, sampler="direct", check=False)
    replicated = fit.add_posterior_predictive(seed=1).idata["posterior_predictive"]["y"].values
    intercept, lags, impact, _ = fit.bound.structure(fit.posterior)
    y = np.array([completed(data, fit.posterior.isel(chain=0, draw=at)) for at in range(40)])
    mean = intercept + np.dstack([y[:, 1:-1], y[:, :-2]]) @ lags[:, :, 0].mT
    multiples = np.array([fit.model.outliers.get(str(date), 1) for date in data.index[2:]], float)
    shocks = np.linalg.solve(impact, (replicated - mean)[..., None])[0, ..., 0] / multiples[:, None]
    counted = ~np.isnan(multiples)
    assert np.isnan(replicated[:, :, ~counted]).all()
    assert stats.kstest(shocks[:, counted].ravel(), "norm").pvalue > 1e-3
    assert_small(stats.norm.ppf(stats.chi2(160).cdf(np.sum(shocks[:, counted] ** 2, axis=(0, 2)))))
    simulated = fit.add_prior_predictive(5, seed=1).idata["prior_predictive"]["y"].values
    np.testing.assert_array_equal(np.isnan(simulated), np.isnan(replicated[:, :5]))


def test_an_improper_prior_cannot_be_simulated(data):
    fit = MODELS["jeffreys"].fit(data, 4, 0, 1, seed=1, sampler="direct", check=False)
    with pytest.raises(fc.InputError, match="improper"):
        fit.add_prior_predictive()


@pytest.mark.parametrize("pattern", [None, "reduced"])
def test_one_variable_runs_through_pymc(data, pattern):
    model = replace(MODELS["reduced"], pattern=pattern, exog=())
    fit = model.fit(data[["a"]], 10, 5, 1, seed=1, progress=False, check=False)
    assert fit.forecast(3, seed=1).draws.shape == (10, 3, 1)


@pytest.mark.parametrize(
    "name",
    [
        name if name == "loop-steady" else pytest.param(name, marks=pytest.mark.slow)
        for name in MODELS
    ],
)
def test_compiled_sampler_agrees_with_plain_nuts(data, name):
    options = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}
    model = MODELS[name]._as_given()
    ours = model.fit(data, 2000, 200, **options)
    theirs = model.fit(data, 2000, 500, sampler="nuts", **options)
    assert_same_distribution(flatten(ours.posterior), flatten(theirs.posterior))
