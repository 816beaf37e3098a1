"""A large fit keeps seeds, and behaves as if it kept its coefficients."""

import numpy as np
import pytest
import xarray as xr

import fancast as fc
from fancast.models.conjugate import bound
from tests.models.conjugate.dense import CASES, simulated
from tests.montecarlo import assert_same_distribution, flatten

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
OPTIONS = {"tune": 10, "chains": 2, "seed": 1, "progress": False, "log_likelihood": False}


@pytest.fixture(scope="module")
def large():
    return fc.ConjugateVAR(4).fit(simulated(36, 60), 6, **OPTIONS | {"log_likelihood": True})


def test_it_holds_nothing_that_grows_with_the_system_and_saves_that(large, tmp_path):
    assert all(values.dims == ("chain", "draw") for values in large.idata["posterior"].values())
    large.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.idata["posterior"].dataset, large.idata["posterior"].dataset)
    # What is computed again rounds differently with the oldest libraries that we allow.
    xr.testing.assert_allclose(loaded.posterior, large.posterior, rtol=0, atol=1e-10)
    assert list(large.diagnose().table.index) == list(large.idata["posterior"].data_vars)[:3]


@pytest.mark.parametrize("name", ["coefficients", "covariance"])
@pytest.mark.parametrize(
    "key",
    [(1, 2), (0, slice(None, None, -2), 3), (slice(None), [4, 1, 4], [7, 2], 5), (0, 0, 0, 0)],
)
def test_any_part_is_that_of_the_whole(large, name, key):
    whole = large.posterior[name].compute()
    xr.testing.assert_equal(large.posterior[name][key], whole[key])


def test_it_forecasts_and_traces_shocks_as_if_it_held_them(large):
    idata = large.idata.copy()
    idata["posterior"] = large.posterior.drop_vars(bound.SEED).compute()
    held = fc.ConjugateVARFit(large.model, idata)
    for use in (
        lambda fit: fit.forecast(2, seed=1, given={"y0": [0.0]}).draws,
        lambda fit: fit.impulse_responses(2, "y1"),
    ):
        xr.testing.assert_allclose(use(large), use(held))


def test_its_log_likelihood_is_computed_once_and_only_when_read(monkeypatch, tmp_path):
    monkeypatch.setattr(bound, "MOST_STORED", 0)
    (model, data), calls = CASES["messy"], []
    compute = bound.BoundConjugateVAR.log_likelihood
    monkeypatch.setattr(
        bound.BoundConjugateVAR, "log_likelihood", lambda *a: calls.append(1) or compute(*a)
    )
    fit = model.fit(data, 50, **OPTIONS | {"log_likelihood": True})
    assert not calls
    assert len(fc.compare({"one": fit, "same": fit}, by="loo")) == 2
    fit.save(tmp_path / "fit.nc")
    assert len(calls) == 1
    at_once = fc.Fit.add_log_likelihood(fit).idata["log_likelihood"]
    xr.testing.assert_equal(fc.load(tmp_path / "fit.nc").idata["log_likelihood"], at_once)


def test_identified_shocks_keep_their_signs_once_saved(large, tmp_path):
    signs = {"lift": {"y0": "+", "y1": "-"}}
    large.identify(signs=signs, steps=range(2), seed=1).save(tmp_path / "fit.nc")
    responses = (fit := fc.load(tmp_path / "fit.nc")).impulse_responses(1)
    assert "coefficients" not in fit.idata["posterior"]
    assert (responses.sel(series="y0") > 0).all()
    assert (responses.sel(series="y1") < 0).all()


def test_positive_series_come_back_in_levels_with_nothing_to_sample_but_seeds(monkeypatch):
    monkeypatch.setattr(bound, "MOST_STORED", 0)
    prior = fc.ConjugateVARPrior(0.2, 0, 1, 0, 1, 0)
    data = np.exp(10 + simulated(2) / 1000)
    fit = fc.Positive(fc.ConjugateVAR(2, prior), "y0").fit(data, 10, **OPTIONS)
    assert list(fit.idata["posterior"].data_vars) == [bound.SEED]
    np.testing.assert_allclose(fit.forecast(1, seed=1).evaluate("y0"), data["y0"].iloc[-1], 0.05)


def test_an_explosive_system_too_large_to_test_on_every_path_is_reported():
    data = simulated(26, 60).mul(1.08 ** np.arange(60), axis=0)
    fit = fc.ConjugateVAR(4).fit(data, 3, sampler="direct", **OPTIONS)
    assert "explosive" in fit.forecast(2, seed=1).check().kinds


@pytest.mark.parametrize("name", ["plain", pytest.param("messy", marks=pytest.mark.slow)])
def test_its_draws_have_the_usual_distribution(name, monkeypatch):
    (model, data), options = CASES[name], OPTIONS | {"sampler": "direct", "check": False}
    usual = model.fit(data, 400, **options).posterior
    monkeypatch.setattr(bound, "MOST_STORED", 0)
    condensed = model.fit(data, 400, **options | {"seed": 2}).posterior
    assert bound.SEED in condensed
    assert_same_distribution(flatten(usual), flatten(condensed[list(usual)]))
