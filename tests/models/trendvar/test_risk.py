"""A column that moves the variances, and through the skew the balance of risks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import fancast as fc
from fancast.models.trendvar.risk import Risk

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
MODEL = fc.TrendVAR(1, risk="stress")


def simulated(rows=240):
    """Stress of 1 raises growth's log variance by 0.9 a quarter later, and lowers its mean."""
    rng, stress = np.random.default_rng(0), np.zeros(rows + 1)
    for t in range(rows):
        stress[t + 1] = 0.7 * stress[t] + 0.7 * rng.normal()
    sd = np.exp(0.45 * stress[:-1])
    columns = {"growth": 2 - (sd - 1) + sd * rng.normal(size=rows), "stress": stress[1:]}
    return pd.DataFrame(columns, pd.period_range("1960Q1", periods=rows, freq="Q"))


def fitted(data, model=MODEL, draws=150):
    return model.fit(data, draws, 60, 1, seed=1, sampler="direct", thin=1, progress=False)


@pytest.fixture(scope="module")
def fit():
    return fitted(simulated())


def width(table):
    return table["high"] - table["low"]


def test_the_draw_is_the_dense_conditional():
    rng, persistence, variance = np.random.default_rng(0), 0.6, 0.5
    risk, path = Risk(0, 0.0, 1.0, rng.normal(size=9), 0.4), rng.normal(size=(1, 8))
    weighted = np.linalg.solve(variance * toeplitz(persistence ** np.arange(8)), risk.z[:-1])
    precision = weighted @ risk.z[:-1] + 0.4**-2
    for noise in (0.0, 1.0):
        drawn = risk.draw(path, np.array([[persistence]]), np.array([[variance]]), noise)
        np.testing.assert_allclose(drawn, path @ weighted / precision + noise / precision**0.5)


def test_the_effect_is_found_in_the_series_that_has_it(fit):
    growth, stress = fit.posterior["risk"].median(("chain", "draw")).values
    assert 0.4 < growth < 1.1
    assert abs(stress) < 0.3


@pytest.mark.parametrize("options", [{}, {"through": "stress"}, {"uncertainty": "shocks"}])
def test_a_condition_stretches_the_lower_tail_from_the_next_step(fit, options):
    tight, loose = (
        fit.forecast(3, 1, given={"stress": value}, paths_per_draw=40, **options)
        for value in (2, -2)
    )
    np.testing.assert_allclose(tight.quantiles("stress", 0.5), 2)
    tight, loose = tight.risks("growth"), loose.risks("growth")
    first, *later = width(tight) / width(loose)
    assert first < 1.2 < 2 < min(later)
    moves = (tight - loose).iloc[-1]
    assert -moves["low"] > max(moves["high"], 0)


def test_the_last_value_sets_the_first_variance_and_then_fades():
    forecasts = []
    for value in (2.0, -2.0):
        data = simulated()
        data.iloc[-1, 1] = value
        forecasts.append(fitted(data).forecast(12, 1, paths_per_draw=20).risks("growth"))
    ratio = width(forecasts[0]) / width(forecasts[1])
    assert ratio.iloc[0] > 2 > 1.4 > ratio.iloc[-1]


def test_scenarios_on_it_are_refused_and_views_are_warned_of(fit, tmp_path):
    fit.forecast(4, 1).save(tmp_path / "forecast.nc")
    baseline = fc.load(tmp_path / "forecast.nc")
    for move in (fc.Change({"stress": [1.0]}), fc.Shocks({"stress": [1.0]})):
        with pytest.raises(fc.InputError, match=r"moves the risks.*given="):
            fit.scenarios(baseline, {"Tight": move})
    with pytest.warns(fc.FancastWarning, match=r"A view on 'stress'.*given="):
        baseline.tilt(fc.Mean("stress", at=4, value=0.2))


def test_a_saved_fit_forecasts_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fc.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(again.forecast(3, 1).draws, fit.forecast(3, 1).draws)


def test_a_gap_takes_the_value_before_it_and_a_revision_adds_up(fit):
    data = simulated(243)
    data.iloc[[100, -1], 1] = np.nan
    later = fitted(data)
    np.testing.assert_allclose(*later.bound.problem.risk.z[-2:], atol=0.05)
    table = fc.explain_revision(fit, later, horizon=4, seed=1).table("growth", "cause")
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table.iloc[:, -1])


def test_it_goes_with_quarterly_levels_a_common_volatility_and_regressors():
    data = simulated(150).set_axis(pd.period_range("2000-01", periods=150, freq="M"))
    gdp = 100 * np.exp(data.pop("growth").cumsum() / 1200)
    data["gdp"] = gdp.rolling(3).mean().where(data.index.month % 3 == 0)
    data["x"] = np.random.default_rng(1).normal(size=150)
    model = replace(MODEL, volatility="common", exog=["x"], levels=["gdp"])
    fit = fitted(data, model, 20)
    forecast = fit.forecast(6, 1, exog={"x": 0}, given={"stress": [1.0, 2.0]})
    np.testing.assert_allclose(forecast.evaluate("stress")[:, 1], 2)
    assert np.isfinite(forecast.draws).all()
    responses = fit.exog_responses(2).sel(step=0, series="stress", shock="x")
    np.testing.assert_allclose(
        responses, fit.posterior["coefficients"].sel(equation="stress", regressor="x")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"risk": "nfci"}, "risk names it"),
        ({"risk": ["stress"]}, "one column"),
        ({"risk": "stress", "exog": ["stress"]}, "Take it out of exog"),
    ],
)
def test_bad_columns_are_refused(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fitted(simulated(), fc.TrendVAR(**arguments))
