"""What ArviZ finds in `log_likelihood` means the same, however a model is written."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

OPTIONS = {"draws": 500, "tune": 200, "chains": 1, "seed": 1, "sampler": "direct", "check": False}
OFF = {"levels": False, "positive": False, "floors": False, "seasonal": False}


def autoregression(data, horizon):
    y = data.iloc[:, 0].to_numpy()
    with pm.Model() as graph:
        mean = pm.Normal("constant", 0, 5) + pm.Normal("slope") * y[:-1]
        pm.Normal("y", mean, pm.HalfNormal("sd", 5), observed=y[1:])
    return graph


def local_level(data, horizon):
    y = data.iloc[:, 0].to_numpy()
    with pm.Model() as graph:
        pm.Normal("y", pm.Normal("steps", shape=len(y)).cumsum(), 2.0, observed=y)
    return graph


def test_one_autoregression_has_one_score_in_every_family(us):
    data = us.loc[:"2007Q4", ["inflation"]]
    models = {
        "MASV": fc.MASV(fc.AR(1), 0, "constant", errors="normal", **OFF),
        "structural": fc.StructuralVAR(1, outliers=False, **OFF),
        "conjugate": fc.ConjugateVAR(1, outliers=False, **OFF),
        "own": fc.from_pymc(autoregression),
    }
    table = az.compare(
        {name: x.fit(data, **OPTIONS).idata for name, x in models.items()}, round_to="none"
    )
    assert np.ptp(table["elpd"]) < 1.5  # their priors differ; leaving out both sides gains 10


@pytest.mark.parametrize("choice", ["positive", "levels"])
def test_it_is_a_density_of_the_published_values(us, choice):
    level = 100 * np.exp(us.loc[:"1975Q4", ["inflation"]].cumsum() / 400)
    model = fc.MASV(fc.AR(1), 0, "constant", errors="normal", **OFF | {choice: ["inflation"]})
    fit = model.fit(level, **OPTIONS | {"draws": 1})
    earlier = model.fit(level[:-1], **OPTIONS | {"draws": 1})
    earlier.idata["posterior"] = (
        fit.idata["posterior"].to_dataset().isel(date=slice(-1), missing_dims="ignore")
    )
    logs = np.log(earlier.forecast(1, 0, paths_per_draw=40_000, check=False).draws.values)
    expected = stats.lognorm.logpdf(level.iloc[-1, 0], logs.std(), scale=np.exp(logs.mean()))
    assert fit.idata["log_likelihood/y"][0, 0, -1] == pytest.approx(expected, abs=0.05)


def test_a_likelihood_that_is_given_a_trend_has_another_name(us):
    fit = fc.from_pymc(local_level).fit(us[["inflation"]][:30], **OPTIONS | {"draws": 100})
    assert fit.idata["conditional_log_likelihood/y"].shape == (1, 100, 30)
    with pytest.raises(TypeError, match="log likelihood not found"):
        az.loo(fit.idata)
    with pytest.warns(fc.FancastWarning, match="flatters"):
        fc.compare({"one": fit, "same": fit}, by="loo")
