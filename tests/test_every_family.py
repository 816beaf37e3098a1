"""Each family with each tool that is written once for all of them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

MODELS = {
    "trend": fc.TrendVAR(lags=2),
    "drifting": fc.TVPVAR(lags=1),
    "drifting covariances": fc.TVPVAR(lags=1, covariance="drifting"),
    "moving-average": fc.MASV(variable="inflation"),
    "structural": fc.StructuralVAR(lags=2),
    "conjugate": fc.ConjugateVAR(lags=2, pandemic="1974Q3"),
    "long-run": fc.VECM(relations=[{"rate": 1, "inflation": "free"}]),
}
SAMPLING = {"draws": 100, "tune": 50, "chains": 1, "thin": 1}


@pytest.mark.parametrize("messy", [False, True], ids=["complete", "gaps and outliers"])
@pytest.mark.parametrize("name", MODELS)
def test_family_works_with_every_tool(name, messy, us, tmp_path):
    data, annual = us.loc[:"1975Q4", ["rate", "inflation"]], fc.var("inflation").rolling_mean(4)
    model = MODELS[name]
    if messy:
        data.loc[["1970Q1", "1975Q4"], "inflation"] = np.nan
        option = {"errors": "student"} if hasattr(model, "errors") else {"outliers": ["1973Q3"]}
        model = model if name == "trend" else replace(model, **option)
    model.fit(data, seed=1, sampler="direct", **SAMPLING).save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    assert fit.model == model
    assert fit.posterior.sizes.get("gap", 0) == 2 * messy

    forecast = fit.forecast(4, seed=1, paths_per_draw=5)
    median = forecast.quantiles(annual, 0.5).iloc[-1, 0]
    tilted = forecast.tilt(fc.Probability(annual > median, at=4, value=0.7))
    assert tilted.probability(annual > median).iloc[-1] == pytest.approx(0.7)

    given = fit.forecast(4, seed=1, given={"inflation": [np.nan, 6.0]})
    np.testing.assert_allclose(given.evaluate("inflation")[:, 1], 6)
    given.save(tmp_path / "given.nc")
    xr.testing.assert_equal(fc.load(tmp_path / "given.nc").conditioning, given.conditioning)

    if name == "moving-average":
        with pytest.raises(fc.InputError, match="not a VAR"):
            fit.impulse_responses()
    else:
        np.testing.assert_allclose(fit.variance_decomposition(3).sum("shock"), 1)

    other = model.fit(data, seed=2, sampler="direct", **SAMPLING)
    assert set(fc.compare({"one": fit, "other": other}, by="loo", refits=1).index) == {
        "one",
        "other",
    }

    options = {"expressions": [annual], "workers": 1, "progress": False}
    record = fc.backtest({name: model}, data, "1975Q2", [1, 2], **SAMPLING, **options)
    assert len(record.scores) == (1 if messy else 3)  # a missing outturn is not scored
    assert record.scores.notna().all(axis=None)

    sources = fc.uncertainty_sources(fit, annual, 4, seed=1)
    np.testing.assert_allclose(sources["share"].sum(axis=1), 1)
    fc.report(fit, tilted, tmp_path / "report.html", events=[annual > 5], sources=sources)
    assert "Quantiles of inflation" in (tmp_path / "report.html").read_text()
