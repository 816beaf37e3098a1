"""Marginal likelihoods against closed forms, quadrature, brute force and Savage-Dickey ratios."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import graph_replace
from scipy import stats
from scipy.special import logsumexp, multigammaln

import fancast as fc
from fancast.inference.evidence.annealing import log_mean
from tests.models.families import MODELS, sample
from tests.models.tvpvar.joint import Joint
from tests.montecarlo import assert_small
from tests.outside import outside

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def fitted(model, data, draws=400, seed=1):
    options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    return model.fit(data, draws, 100, 1, seed, **options)


def assert_agrees(fit, exact, doubt=0.0, **options):
    result = fc.evidence(fit, **options)
    assert 0 < result.se <= options.get("error", 0.1)
    assert_small((result.log - exact) / np.hypot(result.se, doubt))


def grid(law, count=60):
    """Nodes that span a prior, and the logs of their masses."""
    scores = np.linspace(-5.5, 5.5, count)
    return law.ppf(stats.norm.cdf(scores)), stats.norm.logpdf(scores) + np.log(11 / (count - 1))


def test_a_trend_with_ma_errors_and_a_gap_matches_quadrature(us):
    data = us.loc[:"1964Q4", "inflation"].copy()
    data.iloc[7], dates = np.nan, np.arange(len(data))
    seen, terms = data.notna().to_numpy(), []
    nodes, weights = np.polynomial.legendre.leggauss(24)
    masses = np.log(weights * stats.truncnorm(-1, 1).pdf(nodes))
    errors, steps = (grid(stats.invgamma(10, scale=scale), 20) for scale in (9, 0.18))
    for psi, mass in zip(nodes, masses, strict=True):
        moving = np.eye(len(data)) + psi * np.eye(len(data), k=-1)
        covariance = 5 + np.multiply.outer(steps[0], np.minimum.outer(dates, dates))
        covariance = covariance + np.multiply.outer(errors[0], moving @ moving.T)[:, None]
        covariance, y = covariance[..., seen, :][..., seen], data.to_numpy()[seen]
        squares = np.linalg.solve(covariance, y) @ y + np.linalg.slogdet(2 * np.pi * covariance)[1]
        terms.append(mass + np.add.outer(errors[1], steps[1]) - squares / 2)
    assert_agrees(
        fitted(fc.MASV(volatility="constant", prior=fc.MASVPrior(scale="paper")), data),
        logsumexp(terms),
    )


def test_a_stationary_autoregression_in_logs_matches_quadrature():
    """Near a unit root, so that the restriction matters in the posterior too."""
    data = fc.datasets.us_macro("unemployment").loc[:"1970Q4"]
    logs, prior = (
        np.log(data.to_numpy()[:, 0]),
        fc.MASVPrior(coefficient_variance=5, variance_scale=0.05),
    )
    nodes, weights = np.polynomial.legendre.leggauss(200)
    masses = np.log(weights * stats.truncnorm(-(5**-0.5), 5**-0.5, scale=5**0.5).pdf(nodes))
    errors, terms = logs[1:] - nodes[:, None] * logs[:-1], []
    for variance, mass in zip(*grid(stats.invgamma(10, scale=0.05)), strict=True):
        law = stats.multivariate_normal(cov=5 + variance * np.eye(len(logs) - 1))
        terms.append(mass + masses + law.logpdf(errors))
    model = fc.Positive(fc.MASV(fc.AR(1), 0, "constant", prior), "unemployment")
    assert_agrees(fitted(model, data), logsumexp(terms) - logs[1:].sum())


def test_a_structural_autoregression_with_a_weighted_date_matches_quadrature(us):
    fit = fitted(
        fc.StructuralVAR(
            1, prior=fc.StructuralVARPrior(own_lag=0.9), outliers={"1961Q1": 3}, stable=False
        ),
        us.loc[:"1966Q4", ["inflation"]],
    )
    problem, (scale,) = fit.bound.problem, fit.bound.units.scale
    series, terms = problem.series[:, 0], []
    design = np.column_stack([np.ones(len(series) - 1), series[:-1]])
    spread = design * problem.coefficient_sd * [1, problem.tightness]
    for entry in (entries := np.linspace(0.2, 3, 200)):
        covariance = spread @ spread.T + np.diag((entry * problem.weights[:, 0]) ** -2)
        law = stats.multivariate_normal(design @ problem.coefficient_mean[0], covariance)
        terms.append(law.logpdf(series[1:]))
    masses = stats.halfnorm.logpdf(entries, scale=problem.contemporaneous_sd) + np.log(2.8 / 199)
    assert_agrees(fit, logsumexp(terms + masses) - len(design) * np.log(scale))


def matrix_t(bound, vectors):
    """The VECM's evidence given its relations, by the formula for a multivariate regression."""
    problem, precision, size = bound.problem, bound.prior.precision, 3
    basis, (dates, _) = np.linalg.qr(vectors)[0], problem.rows.shape
    design = np.hstack([problem.rows[:, :size], problem.rows[:, size:-2] @ basis])
    rows = np.eye(dates) + design / precision[: size + 1] @ design.T
    response, dof = problem.rows[:, -2:], bound.prior.dof[-1]
    after = np.eye(2) + response.T @ np.linalg.solve(rows, response)
    constant = multigammaln((dof + dates) / 2, 2) - multigammaln(dof / 2, 2) - dates * np.log(np.pi)
    fit = np.linalg.slogdet(rows)[1] + (dof + dates) / 2 * np.linalg.slogdet(after)[1]
    return constant - fit - dates * np.linalg.slogdet(problem.scale)[1]


def test_the_vecm_matches_its_closed_form_and_quadrature():
    data = sample("rank", gaps=False)
    fit = fitted(fc.VECM(relations=[{"rate": 1, "inflation": -1}]), data)
    result = fc.evidence(fit)
    assert result.log == pytest.approx(matrix_t(fit.bound, fit.bound.prior.centre))
    assert result.se == 0

    fit = fitted(fc.VECM(relations=[{"rate": 1, "inflation": "free"}]), data)
    prior, (nodes, masses) = fit.bound.prior, grid(stats.norm, 400)
    terms = [matrix_t(fit.bound, prior.centre + prior.loadings @ [u]) for u in nodes]
    assert_agrees(fit, logsumexp(terms + masses))

    fit, angles = fitted(fc.VECM(rank=1), data), np.arange(400) * np.pi / 400
    terms = [matrix_t(fit.bound, np.array([[np.cos(a)], [np.sin(a)]])) for a in angles]
    assert_agrees(fit, logsumexp(terms, b=1 / 400))


@pytest.mark.parametrize("name", MODELS)
def test_the_priors_are_the_graphs_and_noise_leads_back_to_a_draw(name):
    fit, rng = fitted(MODELS[name], sample(name), 200), np.random.default_rng(0)
    integrand, graph = (
        fit.bound.integrand(fit.bound, fit.posterior, rng),
        MODELS[name].build(sample(name)),
    )
    point, priors = fit.bound.point(integrand.chain), integrand.priors.copy()
    priors.pop("tilt", None)  # which has its own test, above
    by_value = {value.name: variable for value, variable in graph.values_to_rvs.items()}
    terms = graph.logp([by_value[each] for each in priors], sum=False)
    options = {"inputs": graph.value_vars, "on_unused_input": "ignore", "mode": "FAST_COMPILE"}
    for each, term in zip(priors, graph.compile_fn(terms, **options)(point), strict=True):
        np.testing.assert_allclose(priors[each](point[each]), term, 1e-6, err_msg=each)
    logs = [integrand.log_weight(integrand.fresh(rng), -np.inf) for _ in range(100)]
    assert np.isfinite(logs).mean() > 0.1

    # The way back from a held-out draw leads to that draw.
    integrand._starts = iter([199])
    assert np.isfinite(integrand.log_weight(integrand.from_target(rng), -np.inf))
    reached, wanted = fit.bound.draw(integrand.chain), fit.posterior.isel(chain=0, draw=199)
    approximated = {"log_variance", "outlier_scale", "covariance"} & set(reached)
    for each in {"tightness", "pandemic_scale", "missing"} if name == "conjugate" else approximated:
        np.testing.assert_allclose(reached[each], wanted[each], 1e-5, 1e-6, err_msg=each)


STAND_INS = {"missing_offsets": pm.Normal.dist(0, 1.5), "shadow_depth": pm.HalfNormal.dist(1.5)}


def prior_draws(graph, rng, count):
    """Of each free variable. Gaps have flat priors, so normals stand in: `brute_force` allows."""
    draws = {}
    for rv in graph.free_RVs:
        if rv.name in STAND_INS:
            size = len(graph.coords[graph.named_vars_to_dims[rv.name][0]])
            law = change_dist_size(STAND_INS[rv.name], (count, size))
        elif rv.name == "outlier_scale":
            half = 1 + draws["excess_dof"][:, None] / 2
            law = pm.InverseGamma.dist(
                half, half, size=(count, len(graph.coords["date"]), *half.shape[2:])
            )
        else:
            law = change_dist_size(rv, count, expand=True)
        draws[rv.name] = pm.draw(law, random_seed=rng, mode="FAST_COMPILE")
    return draws


def brute_force(graph, batches=30, seed=0):
    """The graph's own likelihood, averaged over its own prior given any anchors."""
    rng, ratio, rows = np.random.default_rng(seed), 0.0, []
    for name in STAND_INS.keys() & graph.named_vars.keys():
        scale = pt.grad(graph[name.partition("_")[0]].sum(), graph[name])  # to the data's units
        ratio += pt.sum(pt.log(abs(scale)) - pm.logp(STAND_INS[name], graph[name], warn_rvs=False))
    y, *anchors = (
        pm.logp(graph[name], graph.rvs_to_values[graph[name]], warn_rvs=False).sum()
        for name in ("y", "readings")
        if name in graph.named_vars
    )
    given, inputs = (
        sum([*anchors, *graph.potentials], pt.zeros(())),
        [rv.type() for rv in graph.free_RVs],
    )
    outputs = graph_replace([given, y + ratio], dict(zip(graph.free_RVs, inputs, strict=True)))
    evaluate = pm.compile(inputs, pt.stack(outputs), on_unused_input="ignore")
    evaluate.trust_input = True
    for _ in range(batches):
        draws = list(prior_draws(graph, rng, 50_000).values())
        rows += [evaluate(*(each[at, ...] for each in draws)) for at in range(50_000)]
    given, likelihood = np.nan_to_num(rows, nan=-np.inf, neginf=-np.inf).T
    both, prior = log_mean(given + likelihood), log_mean(given)
    return both.value - prior.value, np.hypot(both.error, prior.error)


def noise(dates, columns="ab", gaps=True):
    values = np.random.default_rng(1).normal(1, 0.7, (dates, len(columns)))
    data = pd.DataFrame(values, pd.period_range("2000Q1", periods=dates, freq="Q"), list(columns))
    data.iloc[-3, 0] = np.nan if gaps else data.iloc[-3, 0]
    return data


def drifting(**options):
    return replace(Joint(2, 1, True, drift=0.1, **options).model, floors={"b": 0.2}), noise(13)


SVAR = fc.StructuralVARPrior(
    estimate_tightness=True,
    own_lag=0.8,
    tightness=0.4,
    deterministic=0.5,
    steady_state=0.5,
    contemporaneous=1.0,
)
TREND = fc.TrendVARPrior(
    outlier_rate=0.5,
    outlier_size=1.5,
    own_lag=0.8,
    tightness=0.4,
    level=1,
    volatility=0.4,
    covariance_weight=20,
    noise=2,
    bias=1,
)
SMALL = {
    "Student-t, a stochastic trend": lambda: (
        fc.MASV(
            fc.Trend("random_walk"),
            2,
            "constant",
            errors="student",
            prior=fc.MASVPrior(
                log_variance_mean=-4,
                log_variance_variance=0.5,
                initial_trend_mean=1,
                initial_trend_variance=0.2,
                ma_variance=0.2,
                variance_scale=2,
                scale="paper",
            ),
        ),
        noise(20, "a"),
    ),
    "drifting regression": lambda: (
        fc.MASV(
            fc.Regression("b", drifting=True),
            0,
            prior=fc.MASVPrior(
                log_variance_mean=-1.5,
                log_variance_variance=0.5,
                coefficient_variance=0.3,
                persistence_variance=0.1,
                persistence_mean=0.5,
                trend_scale=0.18,
            ),
        ),
        noise(20),
    ),
    "drifting, Student-t": lambda: drifting(messy=True),
    "drifting covariances": lambda: drifting(drifting=True),
    "structural": lambda: (
        fc.StructuralVAR(1, steady_state={}, stable=True, prior=SVAR),
        noise(16),
    ),
    "reduced form": lambda: (
        fc.StructuralVAR(
            1, "reduced", prior=replace(SVAR, own_lag=0.0, deterministic=0.3), outliers=["2001Q1"]
        ),
        noise(16),
    ),
    "long-run": lambda: (
        fc.VECM(
            rank=1,
            lags=1,
            forcing=["b"],
            prior=fc.VECMPrior(adjustment=0.2, deterministic=0.3, covariance_weight=20),
            outliers={"2001Q1": 2},
        ),
        (noise(16) - 1).cumsum(),
    ),
    "trend": lambda: (
        fc.TrendVAR(1, {"a": "s"}, shared_trends={"b": "a"}, prior=TREND),
        noise(22, "abs").assign(s=[np.nan] * 19 + [1.0, 1.1, 0.9]),
    ),
    "trend, with a risk": lambda: (
        fc.TrendVAR(1, prior=replace(TREND, risk=0.8), risk="b"),
        noise(16),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_every_family_matches_brute_force_on_its_graph(name):
    model, data = SMALL[name]()
    fit, (exact, error) = fitted(model, data, 2000), brute_force(model.build(data))
    print(f"\n{name}: {exact:.2f} ({error:.2f}). {fc.evidence(fit, error=0.08)}")
    assert error < 0.3
    assert_agrees(fit, exact, error, error=0.08)


def assert_matches_savage_dickey(model, data, draws):
    larger, smaller = (fitted(replace(model, ma=order), data, draws) for order in (1, 0))
    general, nested = fc.bayes_factor(larger, smaller), fc.bayes_factor(larger, "ma")
    print(f"\n{model.describe()}\n{general}\n{nested}")
    assert_small((general.log10 - nested.log10) / np.hypot(general.log10_se, nested.log10_se))


def test_the_factor_for_an_ma_term_matches_savage_dickey(us):
    assert_matches_savage_dickey(fc.preset("AR(1)-MA"), us.loc[:"1980Q4", "inflation"], 600)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["UC-MA", "UCSV-MA", "AR(1)-MA", "AR(2)-MA"])
def test_so_it_does_for_chans_models(name):
    data = fc.read(outside("data/us_cpi_inflation_chan.csv")).iloc[int("UC" in name) :]
    assert_matches_savage_dickey(fc.preset(name), data, 6000)


def test_model_probabilities_weigh_a_pool(us):
    data = us.loc[:"1975Q4", ["inflation"]]
    models = {"AR": fc.MASV(fc.AR(1), 1, "constant"), "VAR": fc.StructuralVAR(1)}
    fits = {name: fitted(model, data) for name, model in models.items()}
    table, factor = (
        fc.model_probabilities(fits, {"AR": 1, "VAR": 3}),
        fc.bayes_factor(*fits.values()),
    )
    chance = table["probability"]
    assert chance["AR"] / chance["VAR"] == pytest.approx(factor.value / 3)
    assert table["probability_se"]["AR"] == pytest.approx(chance.prod() * factor.se)
    assert fc.bayes_factor(fits["AR"], other=fits["VAR"]) == factor
    pooled = fc.pool({name: fit.forecast(2, seed=1) for name, fit in fits.items()}, chance)
    assert pooled.weights[pooled.draws["member"] == 0].sum() == pytest.approx(chance["AR"])


def test_pairs_that_condition_on_different_data_are_refused_with_a_remedy(us):
    data = us.loc[:"1975Q4", ["inflation"]]
    one, two = (fitted(fc.StructuralVAR(lags), data, 200) for lags in (1, 2))
    with pytest.raises(fc.InputError, match=r"fit 'the first' to data.loc\['1959Q3':'1975Q4'\]"):
        fc.bayes_factor(one, two)
    assert np.isfinite(fc.bayes_factor(fitted(one.model, data.iloc[1:]), two).log)
    revised = data.iloc[1:].copy()
    revised.iloc[0] += 1
    with pytest.raises(fc.InputError, match="different values of 'inflation' at 1959Q3"):
        fc.bayes_factor(fitted(one.model, revised, 200), two)
    with pytest.raises(fc.InputError, match="excludes 1970Q1"):
        fc.bayes_factor(fitted(replace(two.model, outliers=["1970Q1"]), data, 200), two)


def test_an_improper_prior_and_a_short_chain_are_refused(us):
    model = fc.StructuralVAR(1, "reduced", prior=fc.StructuralVARPrior(covariance="jeffreys"))
    with pytest.raises(fc.InputError, match="improper"):
        fc.evidence(fitted(model, us, 200))
    with pytest.raises(fc.InputError, match="200 or more draws"):
        fc.evidence(fitted(fc.StructuralVAR(1), us, 50))
