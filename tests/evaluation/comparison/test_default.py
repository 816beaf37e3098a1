"""Which method `fc.compare` takes, and its errors."""

import re

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import norm

import fancast as fc
from fancast.evaluation.comparison.scores import jackknife_variance, log_means
from tests.models.custom.examples import autoregression
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

OPTIONS = {"draws": 100, "tune": 100, "chains": 1, "seed": 1, "sampler": "direct", "check": False}


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_a_trend_that_follows_the_data_does_not_win():
    data = fc.datasets.us_macro().loc["1970":"2007"]
    models = {str(x): fc.TrendVAR(prior=fc.TrendVARPrior(drift=x)) for x in (0.075, 0.75)}
    fits = {name: model.fit(data, **OPTIONS) for name, model in models.items()}
    table = fc.compare(fits, draws=50)
    assert repr(table).startswith("Leave-future-out, one step ahead from 1989Q3 to 2007Q4, because")
    assert table.loc["0.75", "elpd_diff"] < -3 * table.loc["0.75", "dse"]
    assert az.compare({name: fit.idata for name, fit in fits.items()}).index[0] == "0.075"


def test_the_method_suits_the_fits(us):
    data = us[["inflation"]][:40]
    var = fc.StructuralVAR(1, outliers=False).fit(data, **OPTIONS | {"draws": 1000})
    wild = data.assign(inflation=data["inflation"] + 30 * (np.arange(40) == 10))
    swayed = var.model.fit(wild, **OPTIONS)
    for one, other, words in [
        (var, var, "Leave-one-out.*no unknown belongs to a date"),
        (var, fc.preset("AR(1)").fit(data, **OPTIONS), "Leave-future-out.*families differ"),
        (var, fc.StructuralVAR(2).fit(data, **OPTIONS), "Leave-future-out.*different dates"),
        (swayed, swayed, "Leave-future-out.*unreliable for 'a'"),
    ]:
        table = fc.compare({"a": one, "b": other}, draws=50)
        assert re.match(words, table.attrs["method"])
        assert table["dse"].iloc[1] >= np.linalg.norm(table["mcse"]) * 0.999 > 0


def test_an_edited_trend_that_cannot_be_refitted_is_refused(us):
    model, data = fc.TrendVAR(1), us[["inflation"]][:30]
    with model.build(data) as graph:
        pm.Normal("survey", graph["trend"][-1, 0], 0.5, observed=2.0)
    fit = model.fit(data, **OPTIONS | {"draws": 5, "tune": 5}, graph=graph)
    assert "log_likelihood" not in fit.idata.children
    with pytest.raises(fc.InputError, match=r"flatters it.*model\.edit"):
        fc.compare({"edited": fit, "plain": model.fit(data, **OPTIONS)})


def standardised(data, horizon):
    """The same model, in which the constant's meaning depends on the sample."""
    y = data["inflation"].to_numpy()
    with pm.Model() as graph:
        constant, slope = pm.Normal("constant", 0, 2), pm.Uniform("slope", -1, 1)
        sd, dof = pm.HalfNormal("sd", 3), pm.Gamma("degrees_of_freedom", 2, 0.2)
        mean = y.mean() + constant + slope * (y - y.mean())
        pm.StudentT("y", dof, mu=mean[:-1], sigma=sd, observed=y[1:])
        if horizon:
            pm.StudentT("future", dof, mu=mean[-1], sigma=sd, shape=horizon)  # right at step 1
    return graph


def test_a_users_graph_leaves_out_the_future_by_its_likelihood_or_by_a_kernel(us):
    data = us.loc[:"1990Q2", ["inflation"]]
    fits = {
        x.__name__: fc.from_pymc(x).fit(data, **OPTIONS) for x in (autoregression, standardised)
    }
    table = fc.compare(fits, start="1990Q1").loc[list(fits)]
    assert table["refits"].tolist() == [1, 2]
    assert_small(np.diff(table["elpd"]) / np.linalg.norm(table["mcse"]))


def test_a_same_date_regressor_is_declared_or_else_forecast(us):
    def regression(data, horizon):
        with pm.Model() as graph:
            slope, sd = pm.Normal("slope"), pm.HalfNormal("sd")
            pm.Normal("y", slope * data["twin"].to_numpy(), sd, observed=data["inflation"])
            if horizon:
                pm.Normal("future", slope * pm.Normal("twin", 4, 3, shape=horizon), sd)
        return graph

    data = us.loc[:"1990Q2", ["inflation"]]
    data["twin"] = data["inflation"] + np.random.default_rng(0).normal(0, 0.1, len(data))
    ours = fc.MASV(fc.Regression("twin"), 0, "constant", variable="inflation")
    models = {"ours": ours, "own": fc.from_pymc(regression)}
    table = fc.compare({k: x.fit(data, **OPTIONS) for k, x in models.items()}, start="1990Q1")
    assert "'ours' is given each date's actual twin." in table.attrs["method"]
    error = 4 * table.at["own", "mcse"] + 0.1
    expected = norm.logpdf(data["inflation"].iloc[-2:], 4, 3).sum()
    assert table.at["own", "elpd"] == pytest.approx(expected, abs=error)


def test_the_monte_carlo_error_allows_for_autocorrelation():
    logs = lfilter([0.3], [1, -0.9], np.random.default_rng(0).normal(size=(4000, 400)), axis=0)
    stated = np.mean([jackknife_variance(each) for each in log_means(logs).T])
    assert stated == pytest.approx(np.var(logsumexp(logs, axis=0)), rel=0.3)
