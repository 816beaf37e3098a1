"""Absurd fans are named as such, and each remedy works."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz import ess
from scipy import signal

import fancast as fc
from replications.trend_var import united_kingdom
from tests.montecarlo import assert_small
from tests.outside import outside

#: A VAR that goes wrong in the ways that the checks look for.
BVAR = fc.StructuralVAR(
    pattern="reduced",
    prior=fc.StructuralVARPrior(own_lag=0.9, estimate_tightness=True),
    stable=False,
)._as_given()
US = fc.datasets.us_macro(["growth", "inflation", "unemployment", "rate"])


def fitted(model, data):
    quick = {"sampler": "direct", "check": False, "log_likelihood": False, "thin": 1}
    return model.fit(data, 300, 150, 1, seed=1, **quick)


def forecast(model, data, horizon=12):
    return fitted(model, data).forecast(horizon, 1, paths_per_draw=3, check=False)


def kinds(model, data, horizon=12):
    return forecast(model, data, horizon).check().kinds


def largest_roots(fit):
    lags = np.concatenate(fit.posterior["coefficients"].values)[..., 1:]
    shift = np.eye(lags.shape[2])[: -lags.shape[1]]
    return np.array([np.abs(np.linalg.eigvals(np.vstack([each, shift]))).max() for each in lags])


@pytest.fixture(scope="module")
def explosive():
    return fitted(BVAR, US.loc[:"1980Q1"])


def test_explosive_draws_are_marked_and_warned_of(explosive):
    with pytest.warns(fc.FancastWarning) as caught:
        result = explosive.forecast(40, 1, paths_per_draw=2)
    check = result.check()
    assert [str(each.message) for each in caught] == list(check.problems)
    assert check.kinds[:3] == ("explosive", "leap", "width")
    assert "stable=True" in check.problems[0]
    np.testing.assert_array_equal(result.draws.unstable, (largest_roots(explosive) > 1).repeat(2))
    with warnings.catch_warnings(action="error"):
        assert explosive.forecast(2, 1, check=False).check().kinds == ("explosive",)


def test_stable_is_the_posterior_less_its_explosive_draws():
    model, data = fc.StructuralVAR(2, "reduced"), US.loc[:"1980Q1"]
    free, stable = (
        replace(model, stable=choice).fit(data, 1500, 50, 2, 1, sampler="direct", check=False)
        for choice in (False, True)
    )
    kept, ours = largest_roots(free), largest_roots(stable)
    assert ours.max() < 1 < np.median(kept)
    kept = kept[kept < 1]
    error = kept.std() * np.sqrt(1 / len(kept) + 1 / ess(ours.reshape(2, -1)))
    assert_small([(ours.mean() - kept.mean()) / error])
    fit = fitted(replace(BVAR, stable=True), data)
    assert largest_roots(fit).max() < 1
    assert fit.forecast(40, 1).check().ok


def test_stable_from_a_prior_centred_on_a_unit_root(tmp_path):
    model = fc.StructuralVAR(1, stable=True, prior=fc.StructuralVARPrior(own_lag=1))
    fit = model.fit(US, 20, 5, 1, seed=1, progress=False, check=False)
    fit.add_prior_predictive(20, seed=1).save(tmp_path / "fit.nc")
    assert fc.load(tmp_path / "fit.nc").model == model
    assert largest_roots(fit).max() < 1
    prior = fit.idata["prior"]["coefficients"].values[0, ..., 1:]
    assert np.abs(np.linalg.eigvals(prior)).max() < 1


@pytest.mark.parametrize("model", [fc.TVPVAR(1, stable=False), fc.VECM(rank=2)])
def test_explosive_draws_of_other_families(model):
    noise = np.random.default_rng(0).normal(size=(80, 2))
    data = pd.DataFrame(signal.lfilter([1], [1, -1.06], noise, axis=0), US.index[:80], ["a", "b"])
    assert kinds(model, data)[0] == "explosive"


def test_roots_that_only_mimic_a_trend_pass():
    levels = US[["growth", "inflation"]].cumsum().set_axis(["output", "prices"], axis=1) / 4
    result = forecast(fc.StructuralVAR(prior=fc.StructuralVARPrior(own_lag=1)), levels[:"2007"])
    assert result.check().ok


def test_findings_survive_tilting_saving_pooling_and_head_the_report(explosive, tmp_path):
    result = explosive.forecast(4, 1, check=False)
    (problem,) = result.check().problems
    result.save(tmp_path / "forecast.nc")
    tilted = result.tilt(fc.Mean("growth", at=1, value=float(result.mean("growth").iloc[0]) + 0.1))
    for each in (fc.load(tmp_path / "forecast.nc"), tilted, result.resample(seed=1)):
        assert each.check().problems == (problem,)
    assert fc.pool({"A": result}).check().problems == (f"A: {problem}",)
    assert problem in repr(result)
    fc.report(explosive, result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count(problem) == 1
    assert page.index("Do not rely on this forecast") < page.index("<img") < page.index(problem)


def test_a_conditioned_variable_is_the_users_affair():
    fit = fitted(BVAR, US.loc[:"2000"])
    with pytest.warns(fc.FancastWarning, match="assumptions are implausible"):
        result = fit.forecast(2, 1, given={"rate": -3}, check=False)
    assert not any("'rate'" in problem for problem in result.check().problems)


def test_a_trend_too_stiff_for_annual_inflation():
    prices = fc.read(outside("data/uk_quarterly.csv"))["rpi"].dropna()
    data = fc.annual_growth(prices).dropna().loc[:"1975Q3"]
    check = forecast(fc.MASV(), data).check()
    assert check.kinds == ("misfit", "leap")
    assert "mean=fc.AR(2)" in check.problems[0]
    assert kinds(fc.MASV(fc.AR(2)), data) == ()


def test_a_trend_in_daily_returns():
    data = fc.read(outside("data/eurusd_returns.csv"))
    check = forecast(fc.preset("UC-MA"), data, 60).check()
    assert check.kinds == ("misfit", "width")
    assert "mean=fc.AR(1)" in check.problems[0]
    assert kinds(fc.MASV(fc.AR(1)), data, 60) == ()


def test_a_rate_that_often_stands_still_is_no_misfit():
    steps = np.random.default_rng(0).choice([-0.25, 0, 0.25], 400, p=[0.1, 0.8, 0.1])
    data = pd.Series(
        8 + steps.cumsum(), pd.period_range("1980-01", periods=400, freq="M"), name="x"
    )
    assert kinds(BVAR, data) == ()


def test_a_mean_with_no_memory_for_a_persistent_series():
    assert kinds(fc.MASV(fc.AR(0), ma=0), US["unemployment"])[0] == "misfit"
    assert kinds(fc.MASV(fc.AR(2), ma=0), US["unemployment"].loc[:"2005"]) == ()


@pytest.mark.parametrize(
    "model",
    [
        replace(BVAR, outliers=["2006Q4"]),
        fc.TVPVAR(errors="student"),
        fc.MASV(fc.AR(1), variable="growth", errors="student"),
        fc.VECM(rank=1),
    ],
)
def test_a_start_from_an_outlier(model):
    data = US.loc[:"2006", ["growth", "unemployment"]].copy()
    data.loc["2006Q4", "growth"] = -80
    check = forecast(model, data).check()
    assert "starts from outliers of 'growth' in 2006Q4" in check.verdict
    plain = replace(model, outliers=()) if getattr(model, "outliers", None) else model
    assert "outlier" not in kinds(plain, data.replace(-80, np.nan))
    assert kinds(fc.TrendVAR(), data) == ()


def test_the_uk_in_2020():
    case = united_kingdom(outside("data/uk_quarterly.csv").parent)
    data = case.known(case.data.loc[:"2020Q2"])
    check = forecast(replace(BVAR, outliers=["2020Q2"]), data).check()
    assert (check.kinds[0], check.kinds[-1]) == ("outlier", "impossible")
    assert kinds(fc.TrendVAR(floors=case.floors), data) == ()
    data.loc["2020Q2", "growth"] = np.nan
    assert "outlier" not in kinds(BVAR, data)


def test_unemployment_that_would_go_negative_is_bounded_unasked():
    data = US.loc[:"2000", ["unemployment"]] - 3.3
    assert forecast(BVAR, data).probability(fc.var("unemployment") < 0).max() > 0.05
    for model in (fc.preset("BVAR"), fc.Positive(BVAR, "unemployment")):
        result = forecast(model, data)
        assert result.draws.min() >= 0
        assert result.check().ok


def test_backtests_count_problems_and_give_each_remedy_once():
    settings = {"draws": 100, "tune": 20, "chains": 1, "workers": 1, "progress": False}
    models = {"BVAR": BVAR, "Stable": replace(BVAR, stable=True)}
    with pytest.warns(fc.FancastWarning) as caught:
        record = fc.backtest(models, US.loc[:"1980Q2"], "1979Q3", [1], **settings)
    (message,) = [str(each.message) for each in caught if "stable=True" in str(each.message)]
    fits = record.fits.query("problems != ''")
    assert set(fits["model"]) == {"BVAR"}
    assert len(fits) > 1
    assert message.startswith(f"{len(fits)} of 6 forecasts failed their checks")
    assert fits["check"].str.contains("stable=True").sum() == 1
    assert f"{len(fits)} forecasts failed their checks" in repr(record)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_ordinary_origins_seldom_raise_an_alarm():
    models = {name: fc.preset(name) for name in ("BVAR", "UC-MA", "VECM")}
    vintages = [US.loc[:origin] for origin in pd.period_range("1985Q1", "2006Q4", freq="Q")[::4]]
    settings = {"draws": 200, "tune": 50, "chains": 1, "thin": 1, "workers": 1, "progress": False}
    columns = {"UC-MA": ["inflation"]}
    record = fc.backtest(models, vintages, "1985Q1", [8], columns=columns, outturns=US, **settings)
    assert len(record.fits) > 60
    assert record.fits["problems"].ne("").mean() < 0.05
