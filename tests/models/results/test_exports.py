"""ArviZ's and PyMC's own tools, on every family."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import fancast as fc
from tests.models.families import MODELS, sample
from tests.montecarlo import FALSE_ALARM, assert_small

pytestmark = [
    pytest.mark.filterwarnings("ignore::fancast.FancastWarning"),
    pytest.mark.filterwarnings(
        "ignore:Estimated shape parameter", "ignore:The effect of Potentials"
    ),
]

FAMILIES = ["trend", "drifting", "stochastic trend", "structural", "conjugate", "rank"]
OPTIONS = {"draws": 60, "tune": 60, "chains": 2, "seed": 1, "sampler": "direct", "thin": 1}


@pytest.fixture(scope="module", params=FAMILIES)
def fit(request):
    return MODELS[request.param].fit(sample(request.param), **OPTIONS)


@pytest.fixture(autouse=True)
def _interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_pymcs_tools_work_or_fail_loudly(fit, tmp_path):
    graph, draws, quiet = fit.model.build(fit.data), fit.to_pymc(), {"progressbar": False}
    first = graph.free_RVs[0].name
    value = draws["posterior"][first].values[0, 0]
    assert first not in [rv.name for rv in pm.do(graph, {first: value}).free_RVs]
    assert graph.copy().named_vars.keys() == graph.named_vars.keys()

    pm.compute_log_likelihood(draws, model=graph, **quiet)
    assert draws["log_likelihood/y"].shape[:3] == (2, 60, len(fit.bound.observed))
    assert np.isfinite(draws["log_likelihood/y"]).all()

    fit.save(tmp_path / "fit.nc")
    for idata, model in [(fit.idata, graph), (fc.load(tmp_path / "fit.nc").idata, graph.copy())]:
        with pytest.raises(fc.InputError, match=r"fit.to_pymc\(\)"):
            pm.sample_posterior_predictive(idata, model, **quiet)
    theirs = pm.sample_posterior_predictive(draws, graph, random_seed=1, **quiet)
    ours = fit.add_posterior_predictive(seed=2).idata["posterior_predictive/y"].values[..., -1]
    theirs = theirs["posterior_predictive/y"].values.reshape(*ours.shape, -1)[..., -1]
    seen = fit.bound.observed["inflation"].notna().to_numpy()
    wider = np.abs(theirs - ours.mean(axis=(0, 1))) > np.abs(ours - ours.mean(axis=(0, 1)))
    assert_small((wider[..., seen].mean() - 0.5) * 2 * np.sqrt(wider[..., seen].size))


def test_arvizs_tools_work_on_the_view_of_one_series(fit):
    view, count = fit.to_arviz("inflation", seed=1), fit.bound.observed["inflation"].count()
    pits = az.loo_pit(view)["y"]
    assert pits.shape == (count,)
    assert 0.7 < ((pits > 0.05) & (pits < 0.95)).mean() <= 1
    for plot in (az.plot_loo_pit, az.plot_ppc_pit, az.plot_loo_interval):
        assert plot(view).viz["figure"].item().axes
    assert 0 < az.loo_metrics(view, "rmse").mean < fit.data["inflation"].std()
    name = next(name for name, draws in view["posterior"].items() if draws.size <= 480)
    for data in (view, fit.idata):
        names = (
            [name] if data is view else [min(fit.posterior, key=lambda n: fit.posterior[n].size)]
        )
        table = az.psense_summary(data, var_names=names)
        assert np.isfinite(table[["prior", "likelihood"]]).any(axis=None)


def test_a_forecast_becomes_the_predictions_group(fit):
    forecast = fit.forecast(3, seed=1)
    group = fit.add_predictions(forecast).idata["predictions/y"]
    assert group.dims == ("chain", "draw", "date", "series")
    assert list(group["date"].values) == ["1976Q1", "1976Q2", "1976Q3"]
    np.testing.assert_array_equal(group[1, 0], forecast.draws[60])
    several = fit.add_predictions(fit.forecast(3, paths_per_draw=2)).idata["predictions/y"]
    assert several.sizes["path"] == 2
    tilted = forecast.tilt(
        fc.Mean("inflation", at=1, value=forecast.quantiles("inflation", 0.7).iloc[0, 0])
    )
    with pytest.raises(fc.InputError, match="resample"):
        fit.add_predictions(tilted)
    assert fit.add_predictions(tilted.resample(seed=1)).idata["predictions/y"].sizes["chain"] == 1


def test_loo_pits_are_uniform_when_a_trend_is_integrated_out():
    """Replicates given the drawn trend, which has seen the date, would put them near a half."""
    rng, dates = np.random.default_rng(0), pd.period_range("1900Q1", periods=400, freq="Q")
    data = pd.Series(rng.normal(0, 1, 400).cumsum() + rng.normal(0, 1, 400), dates, name="y")
    prior = fc.MASVPrior(trend_scale=9.0)
    fit = fc.MASV(ma=0, volatility="constant", prior=prior).fit(data, **OPTIONS | {"draws": 200})
    assert stats.kstest(az.loo_pit(fit.to_arviz(seed=1))["y"], "uniform").pvalue > FALSE_ALARM


def test_the_log_prior_is_the_edited_one_until_the_graph_is_lost(us, tmp_path):
    model, data = fc.MASV(volatility="constant"), us["inflation"][:40]
    graph = model.build(data, {"trend_variance": pm.HalfNormal.dist(0.1)})
    fit = model.fit(data, graph=graph, **OPTIONS | {"draws": 5, "tune": 5})
    fit.save(tmp_path / "fit.nc")
    expected = stats.halfnorm.logpdf(fit.posterior["trend_variance"], scale=0.1)
    np.testing.assert_allclose(fit.add_log_prior().idata["log_prior/trend_variance"], expected)
    assert set(fit.idata["log_prior"]) == {"trend_variance", "variance", "ma"}
    assert fit.add_prior_predictive(200, seed=1).idata["prior/trend_variance"].mean() > 0.05
    loaded = fc.load(tmp_path / "fit.nc")
    with pytest.raises(fc.InputError, match="model.adopt"):
        loaded.add_log_prior()
    again = model.adopt(data, loaded.idata, graph).add_log_prior()
    np.testing.assert_allclose(again.idata["log_prior/trend_variance"], expected)
