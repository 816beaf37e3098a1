import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from fancast.models.results.diagnosis import diagnose
from tests.models.tvpvar.joint import radii
from tests.montecarlo import assert_same_distribution


@pytest.fixture
def fit(small_fit):
    return type(small_fit)(small_fit.model, small_fit.idata.copy())


def test_posterior_is_labelled_and_arviz_reads_it(fit):
    coefficients = fit.idata.posterior["coefficients"]
    assert coefficients.dims == ("chain", "draw", "date", "equation", "regressor")
    assert list(coefficients["regressor"].values[:2]) == ["const", "rate.L1"]
    assert fit.idata.observed_data["y"].sel(date="1970Q1", series="rate") == fit.data.rate["1970Q1"]
    names = ["log_variance", "volatility_variance"]
    summary = az.summary(fit.idata, var_names=names, coords={"date": ["1970Q1"]})
    assert "log_variance[1970Q1, gap]" in summary.index


def test_saved_fit_forecasts_as_the_original(fit, tmp_path):
    fit.save(tmp_path / "new" / "fit.nc")
    loaded = fc.load(tmp_path / "new" / "fit.nc")
    assert type(loaded) is type(fit)
    assert loaded.model == fit.model
    xr.testing.assert_equal(loaded.idata, fit.idata)
    xr.testing.assert_equal(loaded.forecast(3, seed=1).draws, fit.forecast(3, seed=1).draws)
    assert "coefficients" in az.from_netcdf(tmp_path / "new" / "fit.nc").posterior
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["fit.nc"]


def test_a_users_own_prior_survives_saving(us, tmp_path):
    prior = fc.TVPVARPrior(
        coefficient_mean=[[0, 0.5]], coefficient_covariance=np.eye(2), residual_variance=[1]
    )
    model = fc.TVPVAR(lags=np.int64(1), training=0, prior=prior)
    model.fit(us["gap"].iloc[:30], 5, 5, 1, sampler="direct", check=False).save(tmp_path / "f.nc")
    assert fc.load(tmp_path / "f.nc").model == model


def test_files_that_cannot_be_loaded_say_why(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(fc.InputError, match="no file"):
        fc.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(fc.InputError, match="not saved by fancast"):
        fc.load(path)
    path.unlink()
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["fancast_format"] = 99
    with pytest.raises(fc.InputError, match="newer fancast"):
        fc.load(path)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(fc.InputError, match="truncated"):
        fc.load(path)
    with pytest.raises(fc.InputError, match="Cannot write"):
        fit.save(path / "inside-a-file.nc")


def test_prior_draws_honour_the_barrier(fit):
    prior = fit.add_prior_predictive(30, seed=1).idata.prior
    assert radii(prior["coefficients"].values.reshape(-1, 21), 3).max() < 1
    assert fit.idata.prior_predictive["y"].shape == (1, 30, 60, 3)


def test_posterior_predictive_errors_have_each_draws_covariance(fit):
    replicated = fit.add_posterior_predictive(seed=1).idata.posterior_predictive["y"].values
    regressors = fit.bound.problem.regressors[1:]
    errors = replicated - np.einsum("cdtij,tj->cdti", fit.posterior["coefficients"], regressors)
    factors = np.linalg.cholesky(fit.innovation_covariance().values)
    shocks = np.linalg.solve(factors, errors[..., None]).reshape(1, -1, 3)
    assert_same_distribution(shocks, np.random.default_rng(0).normal(size=shocks.shape))


def test_short_chains_warn_and_say_what_to_do(us):
    with pytest.warns(fc.ConvergenceWarning, match="raising draws="):
        fit = fc.TVPVAR().fit(us.iloc[:40].rename(columns={"gap": "<b>"}), 20, 5, sampler="direct")
    assert not fit.diagnose().ok
    assert "NOT converged" in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()


def test_diagnosis_catches_each_kind_of_failure():
    def judge(values, diverging=0.0):
        flags = np.random.default_rng(1).random(values.shape) < diverging
        draws = xr.Dataset(
            {"a": (("chain", "draw"), values), "fixed": (("chain", "draw"), 0 * good)}
        )
        return diagnose(draws, xr.Dataset({"diverging": (("chain", "draw"), flags)}), ["Advice."])

    good = np.random.default_rng(0).normal(size=(4, 1000))
    assert judge(good).ok
    assert list(judge(good).table.index) == ["a"]
    assert "R-hat" in judge(good + np.eye(4)[0][:, None]).problems[0]
    assert "divergence" in judge(good, 0.05).problems[0]
    assert judge(good.cumsum(axis=1)).problems[-1] == "Advice."
    assert not judge(good * np.nan).ok


def test_sources_of_uncertainty_share_their_shocks(fit):
    def first_shock(uncertainty):
        forecast = fit.forecast(2, seed=5, uncertainty=uncertainty)
        moments = forecast.conditional
        return ((forecast.draws - moments["mean"]) / moments["variance"] ** 0.5).values[:, 0, 0]

    np.testing.assert_allclose(first_shock("all"), first_shock("shocks"))
    means = fit.forecast(2, seed=5, uncertainty="shocks").conditional["mean"]
    assert np.ptp(means.values, axis=0).max() == 0
    pd.testing.assert_frame_equal(fit.forecast(1).history, fit.data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**6}, "at most"),
        ({"horizon": 4, "uncertainty": "some"}, "'shocks'"),
        ({"horizon": 4, "seed": -1}, "seed"),
        ({"horizon": 4, "exog": {"a": 1}}, "no exogenous"),
        ({"horizon": 4, "paths_per_draw": 10**9}, "at most 10,000,000"),
        ({"horizon": 2000, "paths_per_draw": 50_000}, "GB of memory"),
    ],
)
def test_bad_forecast_requests_are_refused(fit, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit.forecast(**arguments)


def test_presets_are_found_by_loose_name():
    paper = fc.TVPVAR(positive=False, prior=fc.TVPVARPrior(drift_dof="paper"))
    assert fc.preset("tvpvar") == fc.preset("CMS") == paper
    with pytest.raises(fc.InputError, match="Did you mean 'TVP-VAR'"):
        fc.preset("TVP-VARR")


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_arviz_cross_validates_one_date_at_a_time(fit):
    loo = az.loo(fit.idata)
    assert loo.n_data_points == 60
    assert 0 < loo.p < 60
