"""`fc.from_pymc`, and a family with no sampler."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import fancast as fc
from tests.models.custom.examples import Separate, autoregression

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

DATA = fc.datasets.us_macro(["inflation", "rate"]).loc[:"1985Q4"]
MODEL = fc.from_pymc(autoregression)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, 500, 300, 2, seed=1, progress=False)


def test_paths_and_likelihood_follow_the_users_equations(fit):
    draws = fit.posterior.stack(sample=["chain", "draw"])
    constant, slope, sd, dof = (
        draws[name].values for name in ("constant", "slope", "sd", "degrees_of_freedom")
    )
    forecast, y = fit.forecast(3, seed=1), DATA["inflation"].to_numpy()
    assert forecast.variables == ["inflation"]
    path = np.column_stack([np.full(1000, y[-1]), forecast.evaluate("inflation")]).T
    ranks = stats.t.cdf(path[1:], dof, constant + slope * path[:-1], sd)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 0.001
    expected = stats.t.logpdf(y[1:, None], dof, constant + slope * y[:-1, None], sd)
    np.testing.assert_allclose(
        fit.bound.log_likelihood(fit.posterior).reshape(1000, -1), expected.T
    )


def test_it_diagnoses_tilts_and_reports(fit, tmp_path):
    assert "from_pymc(autoregression)" in repr(fit)
    assert set(fit.diagnose().table.index) == {"constant", "slope", "sd", "degrees_of_freedom"}
    tilted = fit.forecast(4, seed=1).tilt(fc.Mean("inflation", 4, 4.0))
    assert tilted.mean("inflation").iloc[-1] == pytest.approx(4)
    fc.report(fit, tilted, tmp_path / "report.html")
    assert "too few draws" not in (tmp_path / "report.html").read_text()
    assert fit.add_posterior_predictive(1).idata["posterior_predictive/y"].shape[2] == len(DATA) - 1
    assert fit.dashboard().findings


def test_what_it_cannot_do_is_refused(fit):
    for attempt, message in [
        (lambda: fit.forecast(4, given={"inflation": [2]}), "Tilt its forecast"),
        (fit.impulse_responses, "not a VAR"),
        (lambda: fc.evidence(fit), "evidence"),
        (lambda: fc.explain_revision(fit, fit, 4), "revision"),
        (lambda: fc.from_pymc(MODEL.build(DATA)), "takes a function"),
        (lambda: MODEL.fit(DATA.assign(rate=DATA["rate"].shift(-1))), "data.dropna"),
        (lambda: fc.from_pymc(lambda *_: None).fit(DATA), "must be a pm.Model"),
        (lambda: fc.from_pymc(lambda d, h: autoregression(d.diff()[1:], h)).fit(DATA), "levels="),
    ]:
        with pytest.raises(fc.InputError, match=message):
            attempt()


def test_a_saved_fit_opens_without_its_code_and_is_adopted_to_forecast(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = fc.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(fit)
    afresh = f"import fancast; fancast.load({str(tmp_path / 'fit.nc')!r})"
    subprocess.run([sys.executable, "-c", afresh], check=True)
    with pytest.raises(fc.InputError, match="function autoregression"):
        opened.forecast(4)
    assert MODEL.adopt(DATA, opened.idata).forecast(4, 1).draws.equals(fit.forecast(4, 1).draws)


def level(data, horizon, fault=None):
    with pm.Model() as graph:
        size = 1 + horizon if fault == "longer" else 1
        mean = pm.Normal("other" if horizon and fault == "renamed" else "mean", 0, 10, shape=size)
        y = pm.Normal("y", mean[0], 1, observed=data.iloc[:, 0])
        if horizon and fault != "no future":
            shocks = pm.Normal("shocks", 0, 1e-6, shape=horizon + (fault == "shape"))
            pm.Deterministic("future", y[-1] + shocks)
            if fault == "potential":
                pm.Potential("view", -(shocks**2).sum())
    return graph


def test_a_future_that_would_not_follow_from_the_fit_is_refused():
    draws = fc.from_pymc(level).fit(DATA, 20, 20, 1, seed=1).idata
    for fault, message in {
        "longer": "Keep its shape",
        "renamed": "lacks the unknown 'mean'",
        "no future": "called 'future'",
        "shape": r"must be \(step, series\)",
        "potential": "would ignore it",
    }.items():
        model = fc.from_pymc(lambda data, horizon, fault=fault: level(data, horizon, fault))
        with pytest.raises(fc.InputError, match=message):
            model.adopt(DATA, draws).forecast(2)


def test_preparation_is_undone_and_a_future_reads_y_as_observed():
    cpi = fc.datasets.us_macro(["cpi"])[:"1985Q4"]
    fit = fc.from_pymc(level, levels=["cpi"]).fit(cpi, 20, 20, 1, seed=1)
    growth = fit.forecast(3, seed=1).evaluate(fc.var("cpi").growth())
    np.testing.assert_allclose(growth, 100 * cpi["cpi"].pct_change().iloc[-1], rtol=1e-4)


def test_a_family_with_no_sampler_prepares_data_and_meets_conditions():
    data = fc.datasets.us_macro(["cpi", "rate"])["1984":]
    fit = Separate().fit(data, 100, 100, 1, seed=1)
    assert fit.idata.attrs["sampler"] == "nuts"
    annual = fc.var("cpi").annual_growth()
    forecast = fit.forecast(8, seed=1, given={annual: {"2010Q4": 2.0}})
    np.testing.assert_allclose(forecast.evaluate(annual).sel(date="2010Q4"), 2)
    assert forecast.evaluate("rate").min() == 0
