"""The trend VAR and each paper's model fit and forecast. These are among the quick tests."""

import numpy as np
import pytest

import fancast as fc

MODELS = {
    "the trend VAR": fc.TrendVAR(),
    "Cogley, Morozov and Sargent": fc.preset("TVP-VAR"),
    "Chan": fc.MASV(variable="rate"),
    "Osterholm": fc.StructuralVAR(
        pattern={"prices": ["inflation"], "policy": ["rate", "inflation"]}
    ),
    "Giannone, Lenza and Primiceri": fc.preset("GLP"),
    "Garratt, Lee, Pesaran and Shin": fc.VECM(relations=[{"rate": 1, "inflation": "free"}]),
}


def test_every_family_is_here():
    assert {type(fc.preset(name)) for name in fc.presets()} == set(map(type, MODELS.values()))


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_fan_of_the_bill_rate_starts_near_its_last_value_and_widens(name, us):
    data = us.loc["1984Q1":"2006Q4", ["inflation", "rate"]]
    fit = MODELS[name].fit(data, 200, 200, 1, seed=1, sampler="direct", thin=1)
    forecast = fit.forecast(8, seed=1, paths_per_draw=5)
    low, median, high = forecast.quantiles("rate", [0.05, 0.5, 0.95]).to_numpy().T
    assert str(forecast.dates[0]) == "2007Q1"
    assert np.isfinite(forecast.draws).all()
    assert low[0] < data["rate"].iloc[-1] < high[0]
    assert abs(median[0] - data["rate"].iloc[-1]) < 2 * data["rate"].diff().std()
    assert high[-1] - low[-1] > high[0] - low[0]
