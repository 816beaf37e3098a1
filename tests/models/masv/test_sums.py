"""Means that are sums of a trend, an autoregression and regressors."""

import tomllib

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import fancast as fc
from fancast.cli.plan_model import read_model
from tests.models.masv.dense import polynomial_matrix
from tests.montecarlo import assert_same_distribution, assert_small, flatten, mean_and_error

QUICK = {"draws": 30, "tune": 30, "chains": 2, "seed": 1, "sampler": "direct", "check": False}
PHILLIPS = fc.Trend() + fc.AR(1) + fc.Regression("gap")
SUMS = {
    "Phillips curve": PHILLIPS,
    "no trend": fc.AR(2) + fc.Regression("gap") + fc.Regression("rate"),
    "no regressors": fc.Trend() + fc.AR(2),
    "drifting constant": fc.Regression("gap") + fc.Regression("rate", True) + fc.AR(1),
    "every term": PHILLIPS + fc.Regression("rate", drifting=True),
}


def future_mean(draw, frame, past):
    """The equation of `frame`'s inflation, run on from date `past` with no more shocks."""
    values, ar = frame["inflation"].to_numpy().copy(), np.array(draw.get("ar", ()))
    values[:past][np.isnan(values[:past])] = draw["missing"]
    frame, lags, ma = frame.assign(const=1.0), len(ar), draw["ma"].values
    mean = np.full(len(frame), float(draw.get("intercept", 0)))
    for name in {"trend", "coefficients", "fixed_coefficients"} & set(draw):
        part = draw[name].values
        if "date" in draw[name].dims:
            part = part[np.clip(np.arange(len(frame)) - lags, 0, len(part) - 1)]
        if name != "trend":
            part = (part * frame[draw[draw[name].dims[-1]].values].to_numpy()).sum(axis=1)
        mean += part
    errors = lfilter([1, *-ar], [1], values[:past])[lags:] - mean[lags:past]
    shocks = np.pad(lfilter([1], [1, *ma], errors), (lags, len(frame) - past))
    mean += lfilter([1, *ma], [1], shocks)
    for t in range(past, len(frame)):
        values[t] = mean[t] + ar @ values[t - lags : t][::-1]
    return values[past:]


@pytest.mark.parametrize("name", SUMS)
def test_forecasts_continue_the_equation_and_survive_saving(us, name, tmp_path):
    frame, model = us[:45].copy(), fc.MASV(SUMS[name], 2, "constant", variable="inflation")
    frame.iloc[[9, 37, 39], frame.columns.get_loc("inflation")] = np.nan
    fit = model._as_given().fit(frame[:40], **QUICK)
    exog = frame[40:] if fit.bound.exogenous else None
    forecast = fit.forecast(5, seed=1, exog=exog)
    draw, moments = fit.posterior.isel(chain=0, draw=7), forecast.conditional.isel(variable=0)
    np.testing.assert_allclose(moments["mean"][7], future_mean(draw, frame, 40))

    mixing = polynomial_matrix(draw["ma"].values, 5)
    covariance = draw["variance"].item() * mixing @ mixing.T
    elapsed, future = np.tri(5) @ np.tri(5).T, frame[40:].assign(const=1.0)
    covariance += float(draw.get("trend_variance", 0)) * elapsed
    for step in draw.get("drift_variance", ()):
        x = future[step["regressor"].item()].to_numpy()
        covariance += step.item() * np.outer(x, x) * elapsed
    inverse = np.linalg.inv(polynomial_matrix(-draw["ar"].values, 5))
    np.testing.assert_allclose(moments["variance"][7], np.diag(inverse @ covariance @ inverse.T))

    held = fit.forecast(5, seed=1, exog=exog, given={"inflation": [4.0, 5.0]})
    np.testing.assert_allclose(held.draws.values[:, :2, 0] - [4.0, 5.0], 0, atol=1e-6)
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.forecast(5, seed=1, exog=exog).draws.equals(forecast.draws)


def test_the_trend_is_where_the_series_would_settle(us):
    fit = fc.MASV(PHILLIPS).fit(us[["inflation", "gap"]], **QUICK)
    assert "intercept" not in fit.posterior
    assert list(fit.posterior["regressor"]) == ["gap"]
    far = fit.forecast(200, seed=1, exog={"gap": 0.0}).conditional["mean"].values[:, -1, 0]
    np.testing.assert_allclose(far, fit.trend().values[..., -1].ravel(), atol=1e-6)


def test_evidence_and_posterior_match_quadrature(us):
    """Given ar, ma and both variances, the observed values are normal. One is missing."""
    data = us.loc[:"1964Q4", ["inflation", "gap"]].copy()
    data.iloc[7, 0] = np.nan
    y, x = data.to_numpy()[1:].T
    seen, dates = ~np.isnan(y), np.arange(len(y))
    scores = np.linspace(-5, 5, 12)
    errors, steps = (stats.invgamma(10, scale=s).ppf(stats.norm.cdf(scores)) for s in (9, 0.18))
    masses = stats.norm.logpdf(scores) + np.log(scores[1] - scores[0])
    mean = 5 + 5 * np.outer(x, x) + np.multiply.outer(steps, np.minimum.outer(dates, dates))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    priors = (weights * stats.truncnorm.pdf(nodes, -1 / sd, 1 / sd, 0, sd) for sd in (5**0.5, 1))
    terms = np.log(np.outer(*priors))
    for at in np.ndindex(terms.shape):
        ar, ma = nodes[list(at)]
        inverse = np.linalg.inv(polynomial_matrix([-ar], len(y)))[seen]
        mixing = inverse @ polynomial_matrix([ma], len(y))
        covariance = inverse @ mean @ inverse.T
        covariance = covariance + np.multiply.outer(errors, mixing @ mixing.T)[:, None]
        rest = y[seen] - inverse[:, 0] * ar * data.iloc[0, 0]
        squares = np.linalg.solve(covariance, rest) @ rest
        squares += np.linalg.slogdet(2 * np.pi * covariance)[1]
        terms[at] += special.logsumexp(np.add.outer(masses, masses) - squares / 2)
    model = fc.MASV(PHILLIPS, 1, "constant", fc.MASVPrior(scale="paper"))
    fit = model._as_given().fit(data, **QUICK | {"draws": 3000, "tune": 100}, log_likelihood=False)
    result = fc.evidence(fit)
    assert 0 < result.se <= 0.1
    assert_small((result.log - special.logsumexp(terms)) / result.se)
    draws, chances = flatten(fit.posterior[["ar", "ma"]]), special.softmax(terms)
    for power in (1, 2):
        ours, error = mean_and_error(draws**power)
        exact = [chances.sum(axis=axis) @ nodes**power for axis in (1, 0)]
        assert_small((ours - exact) / error)


def test_the_posterior_follows_the_columns_units_and_hardly_their_origins(us):
    data, options = us[["inflation", "gap"]], QUICK | {"draws": 500, "tune": 100}
    model = fc.MASV(PHILLIPS, 1, "constant")._as_given()
    plain = model.fit(data, **options).posterior
    moved = model.fit((data + 1000) * [1e-4, 1e5], **options | {"seed": 2}).posterior
    moved["coefficients"] = moved["coefficients"] * 1e9
    names = ["ar", "ma", "coefficients"]
    assert_same_distribution(flatten(plain[names]), flatten(moved[names]))


def test_a_regime_dummy_moves_the_forecast_as_least_squares_says(us):
    data = us.loc[:"1981Q1", ["inflation"]]
    data = data.assign(regime=(data.index.year >= 1973).astype(float))
    model = fc.MASV(fc.AR(1) + fc.Regression("regime"), 0, "constant")
    fit = model.fit(data, **QUICK | {"draws": 500})
    y, design = data["inflation"].to_numpy(), np.column_stack([np.ones(len(data)), data["regime"]])
    estimates = np.linalg.lstsq(np.column_stack([design[1:], y[:-1]]), y[1:])[0]
    ours = fit.forecast(1, seed=1, exog={"regime": 1}).conditional["mean"].values
    assert abs(ours.mean() - estimates @ [1, 1, y[-1]]) < ours.std() / 4


def test_a_backtest_takes_a_sum(us):
    models = {"sum": fc.MASV(fc.Trend() + fc.AR(1)), "trend": fc.MASV()}
    record = fc.backtest(models, us.loc[:"1980Q4", ["inflation"]], "1979Q4", [1], seed=1, draws=50)
    scores = record.scores.groupby("model")["log_score"]
    assert scores.count().tolist() == [4, 4]


@pytest.mark.slow
def test_an_edited_sum_agrees_with_nuts(us):
    data, model = us[["inflation", "gap"]][100:150], fc.MASV(PHILLIPS, 0, "constant")._as_given()
    with model.build(data, {"coefficients": pm.Normal.dist(0.3, 0.1)}) as graph:
        pm.Normal("survey", graph["trend"][-5:], 0.5, observed=np.full(5, 2.0))
    options = {"chains": 2, "seed": 1, "cores": 1, "check": False, "graph": graph}
    fits = [model.fit(data, 1500, 500, sampler=name, **options) for name in ("direct", "nuts")]
    assert_same_distribution(*(flatten(fit.posterior.isel(date=[0, -1])) for fit in fits))


def test_a_sum_is_the_same_in_any_order_and_from_a_specification():
    table = """kind = "MASV"
    mean = [{ kind = "Regression", columns = "gap" }, { kind = "AR" }, { kind = "Trend" }]"""
    assert read_model(tomllib.loads(table)) == fc.MASV(PHILLIPS)
    assert fc.Regression("gap") + (fc.AR(1) + fc.Trend()) == PHILLIPS


def test_a_model_prints_its_mean_and_ma_order():
    assert repr(fc.MASV()) == "MASV(mean=Trend(), ma=1)"
    assert repr(fc.preset("AR(1)")).startswith("MASV(mean=AR(lags=1), ma=0, ")
    assert "mean=Trend() + AR(lags=1) + Regression(columns=('gap',))," in repr(fc.MASV(PHILLIPS))


def test_equations_use_the_posteriors_names():
    mean = fc.Trend("random_walk") + fc.AR(1) + fc.Regression("a") + fc.Regression("b", True)
    assert fc.MASV(mean, 1, "constant", errors="student").equations() == [
        "y[t] = trend[t] + coefficients[t, b] b[t] + fixed_coefficients[a] a[t] + ar[1] y[t-1] "
        "+ u[t] + ma[1] u[t-1]",
        "trend[t] = trend[t-1] + N(0, exp(trend_log_variance[t]))",
        "trend_log_variance[t] = trend_log_variance[t-1] + N(0, trend_volatility_variance)",
        "coefficients[t, j] = coefficients[t-1, j] + N(0, drift_variance[j])",
        "u[t] ~ N(0, outlier_scale[t] variance)",
        "outlier_scale[t] ~ IG(degrees_of_freedom / 2, degrees_of_freedom / 2)",
    ]
    assert fc.MASV(fc.Regression("a"), 0, errors="normal").equations() == [
        "y[t] = coefficients[const] + coefficients[a] a[t] + u[t]",
        "u[t] ~ N(0, exp(log_variance[t]))",
        "log_variance[t] = volatility_mean + volatility_persistence (log_variance[t-1] - "
        "volatility_mean) + N(0, volatility_variance)",
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda y: fc.Trend() + fc.AR(1) + fc.Trend("stochastic"), "two trends"),
        (lambda y: fc.AR(1) + fc.AR(2), "two autoregressions"),
        (lambda y: fc.Regression(["a", "b"]) + fc.Regression("a", True), "names 'a' twice"),
        (lambda y: fc.Trend() + "gap", "mean must be.*not 'gap'"),
        (lambda y: fc.MASV(PHILLIPS, variable="gap"), "both the variable and a regressor"),
        (
            lambda y: fc.MASV(PHILLIPS).fit(y.assign(gap=y.shift(fill_value=0))),
            "'gap', 'inflation.L1' are duplicates",
        ),
        (
            lambda y: fc.MASV(PHILLIPS).fit(y.assign(gap=np.eye(len(y))[0])),
            "'gap' is constant",
        ),
    ],
)
def test_a_senseless_sum_is_refused(us, make, message):
    with pytest.raises(fc.InputError, match=message):
        make(us[["inflation"]])
