"""Refits are judged on what is scored, and run on where that falls short."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import fancast as fc
from fancast.evaluation.backtesting.extension import _bare_fit, diagnose_scored, lengthening_fits
from fancast.evaluation.scoring.prediction import predict
from fancast.inference.chains import Samples
from fancast.models.results.labelling import to_datatree
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

MODEL = fc.StructuralVAR(1, pattern="reduced")._as_given()


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc[:"1971Q4", ["rate", "inflation"]]


def test_chains_start_as_a_fits_do_and_go_on_from_where_they_stopped(data, monkeypatch):
    bound, starts = MODEL._bind_published(data), []
    start = bound.start
    monkeypatch.setattr(bound, "start", lambda *given: starts.append(1) or start(*given))
    sampling = {"draws": 45, "tune": 5, "chains": 2, "thin": 1}
    fits = list(lengthening_fits(MODEL, bound, data, sampling, 5, 1))
    draws = [fit.posterior["coefficients"].values for fit in fits]
    assert [each.shape[1] for each in draws] == [45, 90, 180, 225]
    assert len(starts) == 2
    plain = MODEL.fit(data, **sampling, seed=1, sampler="direct", check=False, log_likelihood=False)
    np.testing.assert_array_equal(draws[-1][:, :45], plain.posterior["coefficients"])
    assert len(np.unique(draws[-1][..., 0, 0])) == 450


def test_one_chain_is_extended_until_it_converges_or_reaches_the_cap(data):
    def fits(**options):
        settings = {"tune": 10, "chains": 1, "thin": 1, "workers": 1, "progress": False}
        return fc.backtest({"VAR": MODEL}, data, "1971Q3", [1], **settings | options).fits.iloc[0]

    grown = fits(draws=150, extend=64)
    assert grown["converged"]
    assert grown["r_hat"] <= 1.01
    assert grown["ess"] >= 400
    assert 150 < grown["draws"] < 64 * 150
    for options in ({"draws": 150, "extend": 1}, {"draws": 20}):  # the second could never converge
        short = fits(**options)
        assert (short["draws"], short["converged"]) == (options["draws"], False)


@pytest.mark.parametrize(("field", "name"), [("mode", "mean"), ("sd", "spread")])
def test_a_drift_in_one_chains_means_or_spreads_is_noticed(data, field, name):
    fit = MODEL.fit(data, 2000, 10, 1, 1, sampler="direct", check=False, log_likelihood=False)
    prediction = predict(fit.forecast(2, 1), {"rate": fc.var("rate")}, {}, [1, 2])
    assert diagnose_scored(prediction, fit).ok
    values = getattr(prediction, field).copy()
    values[1000:, 1] += values[:, 1].std()
    problem = diagnose_scored(replace(prediction, **{field: values}), fit).problems[0]
    assert problem.startswith("R-hat")
    assert name in problem
    fit.idata["posterior"]["log_variance"] = xr.Variable(("chain", "draw"), np.zeros((1, 2000)))
    assert "never moved" in diagnose_scored(prediction, fit).verdict


@pytest.mark.parametrize("name", MODELS)
def test_a_refits_bare_fit_has_the_posterior_and_data_of_a_whole_one(name):
    model, rng = MODELS[name], np.random.default_rng(1)
    bound = model._bind_published(sample(name))
    draws = {
        variable: rng.normal(size=(2, 3, *(len(bound.coords[dim]) for dim in dims)))
        for variable, dims in bound.dims.items()
    }
    samples = Samples(draws, {"acceptance": np.ones((2, 3))})
    bare, whole = (
        _bare_fit(model, bound, samples),
        model._wrap(to_datatree(bound, samples, {})),
    )
    xr.testing.assert_equal(bare.posterior, whole.posterior)
    assert bare.data.equals(whole.data)
