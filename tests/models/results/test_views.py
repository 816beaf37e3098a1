"""What a model and its fit show in a notebook, and what they hand to ArviZ in one call."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import fancast as fc
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
SHORT = {"draws": 30, "tune": 10, "chains": 2, "seed": 1, "sampler": "direct", "check": False}


@pytest.mark.parametrize("name", MODELS)
def test_arviz_summarises_the_main_parameters_and_a_fit_shows_its_equations(name):
    fit = MODELS[name].fit(sample(name), **SHORT, log_likelihood=False)
    table = az.summary(fit.main_parameters())
    assert 3 <= len(table) <= 40
    assert table["r_hat"].notna().all()
    assert not table.index.str.contains("missing|shadow").any()
    assert "y[t] = " in repr(fit)
    assert "y[t] = " in fit._repr_html_()


def test_a_large_var_is_shown_by_its_own_lags_or_for_one_series():
    fit = fc.TrendVAR(4).fit(fc.datasets.us_macro(), **SHORT)
    shown, whole = fit.main_parameters().posterior, fit.posterior
    own = shown["coefficients_own_lag"].sel(equation="rate")
    np.testing.assert_array_equal(own, whole["coefficients"].loc[:, :, "rate", "rate.L1"])
    variance = shown["variance"].sel(series="rate")
    np.testing.assert_array_equal(variance, whole["covariance"].loc[:, :, "rate", "rate"])
    one = fit.main_parameters("rate")
    last = whole["trend"].sel(series="rate")[..., -1]
    np.testing.assert_array_equal(one.posterior["last_trend"], last)
    assert len(az.plot_trace(one).viz["figure"].item().axes) >= len(one.posterior.data_vars)


def test_a_model_shows_its_own_equations_and_what_is_not_a_default():
    assert repr(fc.StructuralVAR(2)) == "StructuralVAR(lags=2)"
    assert fc.StructuralVAR(1, "reduced", steady_state={}, exog=["oil"]).equations() == [
        "y[t] = steady_state + z[t]",
        "z[t] = A1 z[t-1] + C x[t] + N(0, covariance)",
    ]
    assert "A1 cycle[t-1] + ... + Ap cycle[t-p]" in fc.TrendVAR()._repr_html_()
    assert "&lt;b&gt;" in fc.TrendVAR(exog=["<b>"])._repr_html_()


def test_prior_predictive_checks_need_no_fit():
    model, data = fc.MASV(fc.AR(1), variable="inflation"), sample("autoregression", gaps=False)
    prior = model.prior_predictive(data, 50, seed=1)
    assert np.abs(prior["prior/ar"]).max() < 1
    fitted = model.fit(data, **SHORT).add_prior_predictive(50, seed=1).idata
    for group in ("prior", "prior_predictive", "observed_data"):
        assert prior[group].to_dataset().equals(fitted[group].to_dataset())
    gappy = MODELS["trend"].prior_predictive(sample("trend"), 5, seed=1)
    assert np.isfinite(gappy["prior_predictive/y"]).all()


def test_a_drawn_graph_has_only_the_model():
    graph = MODELS["drifting"].build(sample("drifting"))
    parents = pm.model_graph.ModelGraph(graph).make_compute_graph()
    assert not [name for name in {*parents, *parents["y"]} if "named_quantities" in name]
