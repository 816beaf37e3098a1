import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.models.masv.presets import PRESETS
from tests.models.masv.dense import invertible, leave_one_out, polynomial_matrix
from tests.montecarlo import assert_small

QUICK = {"draws": 30, "tune": 30, "chains": 2, "seed": 1, "sampler": "direct", "check": False}
MEANS = {
    "none": None,
    "constant": fc.AR(0),
    "AR": fc.AR(3),
    "trend": fc.Trend(),
    "regression": fc.Regression(["rate", "gap"]),
    "drifting": fc.Regression(["rate", "gap"], drifting=True),
}


def daily(values):
    dates = pd.bdate_range("2020-01-01", periods=len(values))
    return pd.Series(values, dates, name="return")


def dense_law(fit, frame, draw):
    """The mean and covariance of y on every row of `frame` after the lags, given one draw.

    Dates after the sample keep the last variance.
    """
    mean, values = fit.model.mean, frame["inflation"].to_numpy()
    lags = getattr(mean, "lags", 0)
    dates = len(frame) - lags
    design = np.column_stack([np.ones(len(frame)), frame[list(getattr(mean, "columns", ()))]])
    variance = np.exp(draw["log_variance"].values)
    variance = np.pad(variance, (0, dates - len(variance)), "edge")
    mixing = polynomial_matrix(draw["ma"].values if "ma" in draw else (), dates)
    centre, covariance = np.zeros(dates), mixing * variance @ mixing.T
    elapsed = np.minimum.outer(np.arange(dates), np.arange(dates))
    if "trend" in draw:
        return centre + 1.5, covariance + 5 + draw["trend_variance"].item() * elapsed
    if "drift_variance" in draw:
        for x, step in zip(design.T, draw["drift_variance"].values, strict=True):
            covariance += np.outer(x, x) * (5 + step * elapsed)
    elif "coefficients" in draw:
        centre = design @ draw["coefficients"].values
    elif "intercept" in draw:
        system = polynomial_matrix(-draw["ar"].values if lags else (), len(frame))[lags:]
        inverse = np.linalg.inv(system[:, lags:])
        centre = inverse @ (draw["intercept"].item() - system[:, :lags] @ values[:lags])
        covariance = inverse @ covariance @ inverse.T
    return centre, covariance


@pytest.fixture(params=[(name, order) for name in MEANS for order in (0, 2)], ids=str)
def fit(request, us):
    name, order = request.param
    prior = fc.MASVPrior(initial_trend_mean=1.5, scale="paper")
    return fc.MASV(MEANS[name], order, prior=prior, variable="inflation").fit(us[:30], **QUICK)


def test_leave_one_out_is_each_dates_density_given_all_the_others(fit, us):
    centre, covariance = dense_law(fit, us[:30], fit.posterior.isel(chain=1, draw=3))
    expected = leave_one_out(us["inflation"][:30].to_numpy()[-len(centre) :] - centre, covariance)
    held = fit.model.bind(fit.data)  # test_smoother checks a date's own variance
    np.testing.assert_array_equal(fit.idata["log_likelihood/y"], held.log_likelihood(fit.posterior))
    held.edited = frozenset(["log_variance"])
    np.testing.assert_allclose(held.leave_one_out(fit.posterior)[1, 3], expected, atol=1e-7)


def test_forecast_moments_are_those_of_the_joint_normal(fit, us):
    """A drifting mean is known up to the last date, as it is in each draw."""
    exog = us[30:35] if isinstance(fit.model.mean, fc.Regression) else None
    forecast = fit.forecast(5, seed=1, uncertainty="coefficients", exog=exog)
    moments, scores = forecast.conditional.isel(variable=0), []
    for sample, at in enumerate(np.ndindex(2, 30)):
        draw = fit.posterior.isel(chain=at[0], draw=at[1])
        centre, covariance = dense_law(fit, us[:35], draw)
        seen = us["inflation"][:30].to_numpy()[5 - len(centre) :]
        mean, variance = moments["mean"].values[sample], moments["variance"].values[sample]
        if not fit.bound.problem.drifting:
            gain = np.linalg.solve(covariance[:-5, :-5], covariance[:-5, -5:]).T
            np.testing.assert_allclose(mean, centre[-5:] + gain @ (seen - centre[:-5]), atol=1e-7)
            expected = np.diag(covariance[-5:, -5:] - gain @ covariance[:-5, -5:])
        else:
            ma = draw["ma"].values if "ma" in draw else ()
            design = np.column_stack([np.ones(35), us[:35][list(fit.data.columns[1:])]])
            path = draw["trend" if "trend" in draw else "coefficients"].values.reshape(30, -1)
            steps = draw["trend_variance" if "trend" in draw else "drift_variance"].values.ravel()
            mixing = polynomial_matrix(ma, 35)
            shocks = np.linalg.solve(mixing[:30, :30], seen - (design[:30] * path).sum(axis=1))
            np.testing.assert_allclose(mean, design[30:] @ path[-1] + mixing[30:, :30] @ shocks)
            expected = (mixing[30:, 30:] ** 2).sum(axis=1) * np.exp(draw["log_variance"].values[-1])
            expected += np.arange(1, 6) * (design[30:] ** 2 @ steps)
        np.testing.assert_allclose(variance, expected, rtol=1e-7)
        scores.append((forecast.draws.values[sample, -1, 0] - mean[-1]) / variance[-1] ** 0.5)
    assert stats.kstest(scores, "norm").pvalue > 1e-3


@pytest.mark.parametrize("volatility", ["stochastic", "random_walk"])
def test_future_variances_follow_their_laws(us, volatility):
    fit = fc.MASV(fc.Trend(volatility), 0, volatility).fit(us["inflation"], **QUICK)
    variance = fit.forecast(6, seed=1, paths_per_draw=400).conditional["variance"].values
    last, steps, expected = fit.posterior.isel(date=-1).stack(s=("chain", "draw")), np.arange(6), 0
    for prefix in ("", "trend_"):
        mean, phi = (
            last[prefix + name].values[:, None] if prefix + name in last else default
            for name, default in [("volatility_mean", 0.0), ("volatility_persistence", 1.0)]
        )
        centre = mean + phi ** (steps + 1) * (last[prefix + "log_variance"].values[:, None] - mean)
        spread = last[prefix + "volatility_variance"].values[:, None] * np.cumsum(
            phi ** (2 * steps), axis=-1
        )
        each = np.exp(centre + spread / 2)
        expected = expected + (each.cumsum(axis=1) if prefix else each)
    ratio = (variance.reshape(60, 400, 6) / expected[:, None]).reshape(-1, 6)
    assert_small((ratio.mean(axis=0) - 1) / stats.sem(ratio))


def test_each_source_of_uncertainty_widens_the_forecast(us):
    fit = fc.preset("UC-MA").fit(us["inflation"], **QUICK)
    moments = {
        name: fit.forecast(8, seed=1, uncertainty=name).conditional.isel(date=-1, variable=0)
        for name in ("shocks", "parameters", "coefficients")
    }
    assert (
        np.ptp(moments["shocks"]["mean"].values) == 0 < np.ptp(moments["parameters"]["mean"].values)
    )
    added = moments["coefficients"]["variance"] - moments["parameters"]["variance"]
    np.testing.assert_allclose(added, 8 * fit.posterior["trend_variance"].values.ravel())


@pytest.mark.parametrize("name", PRESETS)
def test_presets_fit_without_warning_and_survive_saving(us, name, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fc.FancastWarning)
        fit = fc.preset(name).fit(us["inflation"], **QUICK)
    names = set(fit.posterior)
    assert ("ma" in names, "trend" in names) == ("-MA" in name, name.startswith("UC"))
    assert ("log_variance" in names, "volatility_variance" in names) == (
        "NoSV" not in name,
        "SV" not in name,
    )
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.forecast(3, seed=2).draws.equals(fit.forecast(3, seed=2).draws)


def test_daily_returns_with_weekends_holidays_and_exact_zeros():
    rng = np.random.default_rng(0)
    sd = np.exp(0.6 * np.sin(np.arange(600) / 60))
    returns = daily(np.where(rng.random(600) < 0.04, 0.0, rng.normal(0, sd)))
    returns.iloc[[50, 51, 300]] = np.nan
    fit = fc.MASV(None, 0).fit(returns, **QUICK | {"draws": 200, "tune": 100})
    assert fit.posterior.sizes["date"] == 597
    assert fit.idata["sample_stats"]["volatility_acceptance"].mean() > 0.8
    error = np.log(fit.volatility().median(("chain", "draw")).values / sd[returns.notna()])
    assert np.abs(error).mean() < 0.15
    assert (fit.forecast(10, seed=1).dates.day_of_week < 5).all()


def test_a_long_stretch_with_no_movement_is_reported():
    returns = daily(np.random.default_rng(0).normal(size=200))
    returns.iloc[80:140] = 0.0
    with pytest.raises(fc.InputError, match="collapses to zero around 2020-0[4-7]"):
        fc.MASV(None, 0).fit(returns, **QUICK)


def test_an_explosive_series_still_gives_moving_stationary_draws():
    noise = np.random.default_rng(0).normal(size=80)
    series = pd.Series(1.06 ** np.arange(80) + noise, pd.period_range("2000Q1", periods=80))
    fit = fc.MASV(fc.AR(2), 1, "constant").fit(series, **QUICK)
    assert invertible(-fit.posterior["ar"].values).all()
    assert len(np.unique(fit.posterior["ar"][..., 0])) == len(np.unique(fit.posterior["ma"])) == 60
    assert "Few draws of the autoregression are stationary" in fit.diagnose().verdict


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda us: fc.MASV(mean="trend"), "mean must be None"),
        (lambda us: fc.MASV(ma=-1), "ma must be a whole number"),
        (lambda us: fc.MASV(volatility="garch"), "volatility must be one of"),
        (lambda us: fc.MASV(prior=fc.TVPVARPrior()), "must be an fc.MASVPrior"),
        (lambda us: fc.MASVPrior(trend_scale=0), "trend_scale must be above zero"),
        (lambda us: fc.Regression([]), "one or more column names"),
        (lambda us: fc.Regression(["gap", "gap"]), "twice"),
        (lambda us: fc.MASV().fit(us), "for one series"),
        (lambda us: fc.MASV(variable="inflaton").fit(us), "Did you mean 'inflation'"),
        (lambda us: fc.MASV(fc.Regression("gap")).fit(us["gap"]), "Every column is a regressor"),
        (lambda us: fc.MASV(ma=500).fit(us["gap"]), "Too few rows"),
        (lambda us: fc.MASV(errors="t"), "errors must be one of"),
        (lambda us: fc.MASVPrior(degrees_of_freedom=2), "must be above 2"),
        (lambda us: fc.MASV().fit(us["gap"] * np.nan), "has no values"),
        (lambda us: fc.MASV().fit(us["gap"].shift(-195)), "not counting missing values"),
        (lambda us: fc.MASV().fit(daily([np.nan] * 30)), "Too few rows"),
        (
            lambda us: fc.MASV(fc.Regression("x")).fit(us[["gap"]].assign(x=us.rate.shift(-1))),
            "'x' is missing at 2009Q3.*regressor",
        ),
        (lambda us: fc.MASV().fit(us["gap"] * 0), "is constant"),
        (
            lambda us: (
                fc.MASV(prior=fc.MASVPrior(trend_scale=0.18))._as_given().fit(us["gap"] * 1e9)
            ),
            "far too large",
        ),
        (lambda us: fc.MASV(fc.Regression("x")).fit(us[["gap"]].assign(x=us.gap)), "duplicates"),
        (lambda us: fc.preset("AR(1)").fit(us["gap"], **QUICK).trend(), "no trend"),
        (lambda us: fc.preset("UC").fit(us["gap"], **QUICK).ma_density(), "no MA term"),
    ],
)
def test_bad_input_names_its_cause(us, make, message):
    with pytest.raises(fc.InputError, match=message):
        make(us)
