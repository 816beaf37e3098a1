"""The prior follows the data's units, and a preset's is the paper's."""

from dataclasses import replace

import numpy as np
import pytest

import fancast as fc
from fancast.models.masv.presets import PRESETS
from tests.outside import outside

QUICK = {"draws": 20, "tune": 20, "chains": 1, "seed": 1, "sampler": "direct", "check": False}
LONG = QUICK | {"draws": 2000, "tune": 100}
PAPER = {
    "coefficient_variance": 5,
    "initial_trend_mean": 0,
    "initial_trend_variance": 5,
    "trend_scale": 0.18,
    "log_variance_mean": 0,
    "variance_scale": 9,
}
MEANS = [
    None,
    fc.Trend(),
    fc.Trend("stochastic"),
    fc.AR(2),
    fc.Regression("rate"),
    fc.Regression("rate", drifting=True),
]


def paths(model, data, options=QUICK):
    exog = data[-8:-4][["rate"]] if isinstance(model.mean, fc.Regression) else None
    fit = replace(model, variable="inflation").fit(data[:-8], **options)
    return fit.forecast(4, seed=1, exog=exog, check=False).draws.values[..., 0]


def problem(model, data):
    return model._bind_published(data).problem._asdict()


@pytest.mark.parametrize("mean", MEANS, ids=str)
@pytest.mark.parametrize("volatility", ["stochastic", "constant"])
@pytest.mark.parametrize(("unit", "regressors"), [(0.01, 1), (37, 1e-3), (1e-8, 1e6)])
def test_the_forecast_is_in_whatever_units_the_data_are(us, mean, volatility, unit, regressors):
    model = fc.MASV(mean, 1, volatility, levels=False, positive=False, floors=False)
    data = us[["inflation", "rate"]]
    np.testing.assert_allclose(
        paths(model, data * [unit, regressors]) / unit, paths(model, data), atol=1e-5
    )


@pytest.mark.parametrize("model", [*map(fc.MASV, MEANS[1:]), PRESETS["UC-MA"], PRESETS["AR(2)"]])
def test_a_series_far_from_zero_has_the_same_fan(us, model):
    """To a tenth of the 80% band's width: a quantile's Monte Carlo error is 0.02 of that."""
    model, data = replace(model, levels=False, positive=False), us[["inflation", "rate"]]
    near, far = (
        np.quantile(paths(model, data.add([shift, 0]), LONG)[:, -1] - shift, [0.1, 0.5, 0.9])
        for shift in (0, 10_000)
    )
    np.testing.assert_allclose(far, near, atol=0.1 * np.ptp(near))


@pytest.mark.parametrize("name", ["UC-MA", "UCSV", "AR(2)-MA", "AR(1)-MA-NoSV"])
@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_preset_gives_the_same_fan_for_fractions_and_basis_points(us, name, unit):
    model = fc.preset(name)
    np.testing.assert_allclose(paths(model, us * unit) / unit, paths(model, us), atol=1e-5)


@pytest.mark.filterwarnings("ignore:MASVPrior's")
@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_the_paper_s_prior_on_every_sample_of_its_backtest(name):
    data, model = fc.read(outside("data/us_cpi_inflation_chan.csv")), fc.preset(name)
    stated = replace(model, prior=replace(model.prior, **PAPER, scale="data"))
    for end in data.loc["1971":].index:
        np.testing.assert_equal(problem(model, data[:end]), problem(stated, data[:end]))


def test_the_paper_s_prior_stands_on_daily_returns():
    data = fc.read(outside("data/eurusd_returns.csv"))
    model = fc.MASV(None, 0, prior=fc.MASVPrior(scale="paper"))
    assert problem(model, data)["log_variance_mean"] == 0


def test_a_preset_says_when_the_paper_s_prior_cannot_serve(us):
    bound = replace(fc.preset("UC-MA"), levels=False)._bind_published(us[["inflation"]] + 100)
    assert bound.problem.level == pytest.approx(100 + us["inflation"][:5].median())
    assert "scaled to the data" in " ".join(bound.preparation.remarks)


@pytest.mark.parametrize("scale", ["data", "paper"])
def test_a_number_that_is_given_stands_in_the_data_s_units(us, scale):
    prior = fc.MASVPrior(log_variance_mean=0, trend_scale=0.18, scale=scale)
    with pytest.warns(fc.FancastWarning, match="may dominate.*log_variance_mean.*trend_scale"):
        fit = fc.MASV(prior=prior).fit(us["inflation"] / 100, **QUICK | {"check": True})
    assert fit.bound.problem.log_variance_mean == 0
    assert fit.bound.problem.gammas[1, 1] == 0.18


def test_outliers_hardly_move_the_prior(us):
    wild = us[["inflation"]].copy()
    wild.iloc[150:152, 0] = -80, 70
    usual, moved = (problem(fc.MASV(), data) for data in (us[["inflation"]], wild))
    assert abs(moved["log_variance_mean"] - usual["log_variance_mean"]) < 0.2
    np.testing.assert_allclose(moved["gammas"], usual["gammas"], rtol=0.2)
