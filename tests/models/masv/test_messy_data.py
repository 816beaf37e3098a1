"""Gaps and outliers, through the public interface."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import fancast as fc
from fancast.inference.chains import Schedule, run_directly
from tests.montecarlo import FALSE_ALARM, assert_same_distribution

QUICK = {"draws": 30, "tune": 30, "chains": 2, "seed": 1, "sampler": "direct", "check": False}


def with_gaps(data, rows):
    data = data.copy()
    data.iloc[rows, data.columns.get_loc("inflation")] = np.nan
    return data


@pytest.mark.parametrize(
    "mean", [None, fc.AR(2), fc.Trend(), fc.Regression("gap", drifting=True)], ids=str
)
def test_each_path_starts_from_its_own_ragged_edge_and_survives_saving(us, mean, tmp_path):
    data, model = (
        with_gaps(us[:40], [9, -3, -1]),
        fc.MASV(mean, 2, variable="inflation", errors="student"),
    )
    exog = {"gap": 1.0} if isinstance(mean, fc.Regression) else None
    fit = model.fit(data, **QUICK)
    forecast = fit.forecast(2, seed=1, exog=exog)
    assert forecast.dates[0] == us.index[40]
    assert fit.idata["log_likelihood"].sizes["date"] == 37 - getattr(mean, "lags", 0)
    for sample in (0, 17):
        draw, values = fit.posterior.isel(chain=0, draw=sample), data["inflation"].to_numpy().copy()
        values[np.isnan(values)] = draw["missing"]
        centre = np.zeros(41)
        if "ar" in draw:
            centre = draw["intercept"].item() + np.convolve(values, draw["ar"], "valid")
        elif "trend" in draw:
            centre = np.pad(draw["trend"], (0, 1), "edge")
        elif exog:
            constant, slope = np.pad(draw["coefficients"].T, [(0, 0), (0, 1)], "edge")
            centre = constant + slope * np.append(data["gap"], 1.0)
        ma = draw["ma"].values
        shocks = lfilter([1], [1, *ma], values[1 - len(centre) :] - centre[:-1])
        expected = centre[-1] + ma @ shocks[:-3:-1]
        assert forecast.conditional["mean"].values[sample, 0, 0] == pytest.approx(expected)
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == model
    assert loaded.forecast(2, seed=1, exog=exog).draws.equals(forecast.draws)


@pytest.mark.parametrize(
    "model",
    [fc.MASV(fc.Trend(), 1, "random_walk"), fc.MASV(fc.AR(2), 1, errors="student")],
    ids=["trend", "AR"],
)
def test_a_long_run_of_empty_rows_is_a_forecast_and_mixes_as_well(us, model):
    data, options = us[["inflation"]][:120], QUICK | {"draws": 800, "tune": 100}
    ragged = model.fit(with_gaps(data, slice(-30, None)), **options)
    short = model.fit(data[:-30], **options | {"seed": 2})
    ours = np.dstack(
        [ragged.posterior["missing"], ragged.forecast(2, seed=1).draws.values.reshape(2, 800, 2)]
    )
    theirs = short.forecast(32, seed=2).draws.values.reshape(2, 800, 32)
    assert_same_distribution(*(paths[..., [0, 1, 15, 29, 30, 31]] for paths in (ours, theirs)))
    last = stats.rankdata(
        np.dstack([ours[0, :, 29], ragged.posterior["log_variance"][0, :, -1]])[0], axis=0
    )
    assert all(np.corrcoef(ranks[1:], ranks[:-1])[0, 1] < 0.2 for ranks in last.T)


@pytest.mark.parametrize("uncertainty", ["parameters", "shocks"])
def test_future_shocks_are_student(us, uncertainty):
    fit = fc.MASV(None, 0, "constant", errors="student").fit(us["inflation"].diff(), **QUICK)
    forecast = fit.forecast(20, seed=1, uncertainty=uncertainty, paths_per_draw=20)
    dof, variance = (
        np.repeat(values, 20)[:, None] if uncertainty == "parameters" else values.mean()
        for values in (fit.posterior[name].values for name in ("degrees_of_freedom", "variance"))
    )
    paths, given = forecast.draws.values[..., 0], forecast.conditional["variance"].values[..., 0]
    for uniform in (stats.t.cdf(paths / variance**0.5, dof), stats.norm.cdf(paths / given**0.5)):
        assert stats.kstest(uniform.ravel(), "uniform").pvalue > FALSE_ALARM


def test_an_outlier_is_warned_of_and_student_errors_absorb_it():
    values = np.random.default_rng(0).normal(size=120)
    values[-3] = -30.0
    series = pd.Series(values, pd.period_range("1991Q1", periods=120, freq="Q"), name="growth")
    model, options = (
        fc.MASV(fc.AR(0), 0, errors="normal"),
        QUICK | {"draws": 200, "tune": 100, "check": True},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        with pytest.warns(fc.FancastWarning, match='2020Q2.*errors="student"'):
            normal = model.fit(series, **options)
        warnings.filterwarnings("error", ".*outliers")
        student = replace(model, errors="auto").fit(series, **options)
    assert student.posterior["outlier_scale"].median(("chain", "draw")).argmax("date") == 117
    assert student.volatility()[..., -1].median() < 1.5 < 3 < normal.volatility()[..., -1].median()
    assert fc.compare({"normal": normal, "student": student}).index[0] == "student"


def test_leading_gaps_are_trimmed_until_the_lags_are_complete(us):
    bound = fc.MASV(fc.AR(2))._as_given().bind(with_gaps(us[["inflation"]], [0, 2, 5]))
    assert bound.data.index[0] == us.index[3]
    assert bound.coords["gap"] == [f"{us.index[5]} inflation"]


def test_an_autoregression_needs_some_dates_with_their_lags(us):
    data = us[["inflation"]][:60]
    with pytest.raises(fc.InputError, match=r"needs 3 dates .* 'inflation' has 2\. .*fc\.Trend"):
        fc.MASV(fc.AR(1)).fit(with_gaps(data, slice(3, None, 2)), **QUICK)
    assert len(fc.MASV(fc.AR(1)).bind(with_gaps(data, slice(4, None, 2))).layout.gaps) == 28


def test_daily_data_skip_closed_days_and_keep_true_gaps():
    days = pd.period_range("2021-01-04", periods=140, freq="D")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(140, 2)), days, ["y", "x"])
    data.loc[(days.day_of_week > 4) | (days == days[9])] = np.nan
    data.loc[days[15], "y"] = np.nan
    bound = fc.MASV(fc.Regression("x"))._as_given().bind(data)
    assert (len(bound.observed), bound.coords["gap"]) == (99, ["2021-01-19 y"])
    data.loc[days[70:91]] = np.nan  # three weeks are no holiday
    fit = fc.MASV(None, 1).fit(data["y"], **QUICK)
    assert (fit.posterior.sizes["date"], fit.posterior.sizes["gap"]) == (98, 15)
    assert (fit.forecast(7, seed=1).dates.day_of_week < 5).all()
    data.loc[days[-21:]] = np.nan
    assert fc.MASV(None, 1).bind(data[["y"]]).observed.index[-1] == days[-24]


@pytest.mark.parametrize(
    "mean", [fc.Trend(), fc.Trend("stochastic"), fc.AR(2), fc.Regression("rate", drifting=True)]
)
def test_draws_made_in_batches_are_those_of_single_sweeps(mean, monkeypatch):
    data = fc.datasets.us_macro().iloc[:40][["inflation", "rate"]]
    data.iloc[[9, -1], 0] = np.nan
    bound = fc.MASV(mean, errors="student", variable="inflation").bind(data)
    monkeypatch.setattr("fancast.models.masv.bound._BATCH", 1000)
    batched = run_directly(bound, Schedule(21, 5, 2, 2), 1)
    bound.batch = None
    np.testing.assert_equal(tuple(batched), tuple(run_directly(bound, Schedule(21, 5, 2, 2), 1)))
