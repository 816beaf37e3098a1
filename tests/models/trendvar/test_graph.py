"""The graph is the model of the docstring, and the compiled sampler targets the graph."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import block_diag

import fancast as fc
from tests.models.trendvar.joint import EVERYTHING, LIVELY, bound, frame, outlier_effects
from tests.models.trendvar.mixed import mixed_bound, mixed_frame
from tests.montecarlo import assert_same_distribution, flatten

FORMS = {
    "everything": (3, 2, {"exog": ["x"], "seasonal": True, **EVERYTHING}),
    "common": (2, 1, {"volatility": "common", "prior": replace(LIVELY, outlier_rate=0)}),
    "univariate": (1, 2, {}),
    "risk": (2, 2, {"risk": "b", "gaps": True}),
    "common risk": (2, 1, {"risk": "a", "volatility": "common"}),
    "quarterly": (3, 2, {"quarterly": {"a": "growth"}, "floors": {"c": -0.5}, "gaps": True}),
}


def evaluate(graph, outputs, point):
    return graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)


def start(form):
    *sizes, arguments = FORMS[form]
    bind = mixed_bound if "quarterly" in arguments else partial(bound, dates=24)
    model = bind(*sizes, **arguments)
    return model, model.start(np.random.default_rng(0), 0)


def errors_and_covariances(bound, draw):
    """In the user's units, from the named variables alone."""
    data, lags = bound.data, len(draw["initial_trend"])
    series = data[bound.observed.columns]
    values = series.to_numpy().copy()
    for at in bound.gaps.weights:
        values[:lags, at], values[lags:, at] = bound.gaps.start[:lags, at], np.nan
    values[np.isnan(values)] = draw.get("missing", [])
    if "shadow" in draw:
        values[lags:, 2][series["c"].iloc[lags:] <= -0.5] = draw["shadow"]
    cycle = values - np.vstack([draw["initial_trend"], draw["trend"]])
    if "outlier" in draw:
        cycle[lags:] -= outlier_effects(draw["outlier"].T, draw["outlier_carry"]).T
    regressors = [cycle[lags - lag : -lag] for lag in range(1, lags + 1)]
    if "x" in data:
        seasons = (data.index.quarter.to_numpy()[:, None] == [1, 2, 3]) - 0.25
        regressors += [seasons[lags:], (data[["x"]] - data["x"].mean()).iloc[lags:]]
    errors = cycle[lags:] - np.hstack(regressors) @ draw["coefficients"].T
    sd = np.exp(draw["log_variance"] / 2).reshape(len(errors), -1)
    errors -= draw["skew"] * (
        sd - np.exp(bound.problem.errors.level.T / 2 + LIVELY.volatility**2 / 8)
    )
    return errors, sd[:, :, None] * draw["covariance"] * sd[:, None, :]


@pytest.mark.parametrize("form", FORMS)
def test_graph_maps_the_samplers_point_to_the_samplers_draw(form):
    bound, chain = start(form)
    graph = bound.graph()
    outputs = graph.replace_rvs_by_values([graph[name] for name in bound.dims])
    values = evaluate(graph, outputs, bound.point(chain))
    for name, value in zip(bound.dims, values, strict=True):
        np.testing.assert_allclose(value, bound.draw(chain)[name], rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_likelihood_is_the_normal_of_the_cycle_and_anchors_and_the_barrier_is_in_it(form):
    bound, chain = start(form)
    graph, draw = bound.graph(), bound.draw(chain)
    pairs = zip(*errors_and_covariances(bound, draw), strict=True)
    expected = sum(stats.multivariate_normal.logpdf(error, cov=cov) for error, cov in pairs)
    if form == "everything":
        trend = np.vstack([draw["initial_trend"], draw["trend"]])
        survey = stats.norm(trend[:, 0] + draw["anchor_bias"], draw["anchor_noise"])
        expected += np.nansum(survey.logpdf(bound.data["survey"]))
        expected += stats.norm.logpdf(trend[-1, 1], 0, 1 / stats.norm.ppf(0.975))
    assert evaluate(graph, graph.datalogp, bound.point(chain)) == pytest.approx(expected)
    chain.coefficients[0, 0] = 5.0
    assert evaluate(graph, graph.logp(), bound.point(chain)) == -np.inf


def one_step_densities(bound, draw):
    """By dense algebra, in which the trends are linear in standard normal steps."""
    problem, (centre, noise) = bound.problem, bound.problem.units
    prior, lags, (count, rows) = problem.trends, problem.lags, problem.values.shape
    sd = (draw["trend_sd"] / noise)[:, None] * prior.pace
    sd[:, 0] = prior.start[:, 1]
    anchored = prior.anchored[problem.surveys]
    readings = centre[anchored] + noise[anchored] * prior.readings[problem.surveys].T

    def misses(steps):
        walks = prior.start[:, :1] + np.cumsum(sd * steps.reshape(count, rows), axis=1)
        trends = centre + noise * (prior.loadings @ walks).T
        moved = draw | {"initial_trend": trends[:lags], "trend": trends[lags:]}
        surveyed = readings - trends[:, anchored] - draw.get("anchor_bias", 0)
        return np.append(errors_and_covariances(bound, moved)[0], surveyed)

    errors = misses(np.zeros(sd.size))
    loadings = np.array([misses(unit) - errors for unit in np.eye(sd.size)])
    own = np.diag(np.tile(draw.get("anchor_noise", []), rows) ** 2)
    covariance = loadings.T @ loadings + block_diag(*errors_and_covariances(bound, draw)[1], own)
    row = np.append(np.arange(lags, rows).repeat(count), np.arange(rows).repeat(len(anchored)))
    seen = np.append(bound.gaps.known[lags:].notna(), np.zeros(readings.size, bool))

    def density(kept):
        return stats.multivariate_normal.logpdf(errors[kept], cov=covariance[np.ix_(kept, kept)])

    result = np.full(rows, np.nan)
    for t in np.unique(row[seen]):
        before = (row < t) & ~np.isnan(errors)
        result[t] = density(before | (seen & (row == t))) - (density(before) if any(before) else 0)
    return result[lags:]


@pytest.mark.parametrize("form", FORMS)
def test_log_likelihood_and_structure_are_those_of_the_errors(form):
    bound, chain = start(form)
    draw, lags = bound.draw(chain), bound.problem.lags
    posterior = xr.Dataset(
        {name: (("chain", "draw", *bound.dims[name]), draw[name][None, None]) for name in draw}
    )
    errors, covariances = errors_and_covariances(bound, draw)
    expected = [
        stats.multivariate_normal.logpdf(error[seen], cov=cov[np.ix_(seen, seen)])
        if seen.any()
        else np.nan
        for error, cov, seen in zip(
            errors, covariances, bound.gaps.known.notna().to_numpy()[lags:], strict=True
        )
    ]
    ahead = one_step_densities(bound, draw)
    np.testing.assert_allclose(bound.log_likelihood(posterior)[0, 0], ahead, rtol=1e-7)
    bound.edited = frozenset(["trend"])
    np.testing.assert_allclose(bound.log_likelihood(posterior)[0, 0], expected)

    intercept, slopes, impact = (part[0, 0] for part in bound.structure(posterior)[:3])
    values = bound.completed(chain)
    past = np.hstack([values[lags - lag : -lag] for lag in range(1, lags + 1)])
    shocks = errors + bound.error_means(posterior)[0, 0]
    np.testing.assert_allclose(values[lags:] - intercept - past @ slopes[0].T, shocks, atol=1e-9)
    np.testing.assert_allclose(impact @ impact.mT, covariances)


#: The barrier, at which NUTS diverges, is out of this prior's reach.
INSIDE = replace(LIVELY, own_lag=0.2, tightness=0.02, cross_tightness=0.1, tightness_spread=0.3)


def assert_agrees_with_nuts(model, data, draws, tune):
    settings = {"chains": 2, "seed": 1, "progress": False, "cores": 1, "check": False}
    ours = model.fit(data, draws, 300, thin=3, **settings)
    theirs = model.fit(data, draws, tune, sampler="nuts", **settings)
    assert_same_distribution(
        *(flatten(fit.bound.monitored(fit.posterior)) for fit in (ours, theirs))
    )


@pytest.mark.filterwarnings("ignore:TrendVARPrior.* has no effect")
def test_compiled_sampler_agrees_with_plain_nuts_on_two_series():
    """With drifting volatilities, outliers, an anchor, a floor, gaps, a still spell and a risk."""
    model = fc.TrendVAR(1, anchors={"a": (-1, 1)}, floors={"b": -0.3}, prior=INSIDE, risk="b")
    data = frame(2, 20, gaps=True)
    data.iloc[12:17, 0] = data.iloc[12, 0]
    assert_agrees_with_nuts(model, data, draws=2000, tune=700)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("volatility", "quarterly"),
    [("individual", {}), ("common", {}), ("individual", {"a": "growth"})],
)
def test_compiled_sampler_agrees_with_plain_nuts(volatility, quarterly):
    prior = INSIDE
    options = {name: value for name, value in EVERYTHING.items() if name != "gaps"}
    if quarterly:  # with livelier trends, these waves are trend in one mode and cycle in another
        prior = replace(prior, drift=0.25, drift_spread=0.2)
    model = fc.TrendVAR(2, volatility=volatility, prior=prior, quarterly=quarterly, **options)
    data = frame(3, 24, gaps=True, survey=True)
    if quarterly:
        data = mixed_frame(3, 46, quarterly, gaps=True, survey=True)
    assert_agrees_with_nuts(model, data, draws=3000, tune=1000)
