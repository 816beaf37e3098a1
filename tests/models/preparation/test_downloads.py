"""Recent downloads, with no options, against what was published."""

import numpy as np
import pytest

import fancast as fc
from tests.models.preparation.published import SHORT
from tests.outside import outside

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def fred():
    return fc.read(outside("data/fred_qd_30.csv"), columns=["GDPC1", "CPIAUCSL", "UNRATE", "TB3MS"])


def test_the_us_cpi_keeps_rising_and_januarys_rate_is_the_published_one():
    cpi = fc.read(outside("data/fred_md_28.csv"), columns="CPIAUCSL").loc["1990":]
    assert np.isnan(cpi.loc["2025-10"].item())
    forecast, annual = (
        fc.TrendVAR().fit(cpi, **SHORT).forecast(36, 1),
        fc.var("CPIAUCSL").annual_growth(),
    )
    assert forecast.past(annual)["2026-01"] == pytest.approx(2.39, abs=0.005)
    assert forecast.quantiles(annual, 0.5)[0.5].between(1.8, 3.8).all()
    assert forecast.check().ok


def test_uk_gdp_grows():
    gdp = fc.read(outside("samples/ons_abmi.csv"))
    forecast = fc.TrendVAR().fit(gdp, **SHORT).forecast(12, 1)
    assert 1 < forecast.quantiles(fc.var(gdp.columns[0]).annual_growth(), 0.5).iloc[-1, 0] < 3


@pytest.mark.parametrize("model", [fc.TrendVAR(), fc.preset("BVAR")], ids=["trend", "BVAR"])
def test_unemployment_and_the_bill_rate_are_bounded_under_any_name(model):
    data = fred().rename(columns={"UNRATE": "MGSX", "TB3MS": "x"})
    for origin in ("2012Q4", "2021Q4"):
        forecast = model.fit(data.loc[:origin], **SHORT).forecast(12, 1, paths_per_draw=5)
        assert forecast.quantiles("MGSX", 0.05).min().item() > 1
        assert forecast.quantiles("x", 0.5).min().item() >= 0
        assert forecast.probability(fc.var("x") < -0.25).max() < 0.15  # its floor may be cut
        assert forecast.evaluate("x").min() <= data["x"][origin]  # the floor does not lift it


def test_the_check_knows_unemployment_by_its_values():
    history = fred()["UNRATE"].rename("MGSX").loc[:"2021Q4"]
    paths = np.random.default_rng(0).normal(4, 3.4, (2000, 8))
    assert "impossible" in fc.Forecast.from_draws(paths, history).check().kinds


def test_unadjusted_uk_prices_fall_in_january():
    cpi = fc.read(outside("data/uk_monthly.csv"), columns="cpi")["cpi"].dropna()
    forecast = fc.TrendVAR().fit(cpi.loc[:"2018-12"], **SHORT).forecast(1, 1, paths_per_draw=20)
    low, median, high = forecast.quantiles(
        1200 * fc.var("cpi").log().diff(), [0.05, 0.5, 0.95]
    ).iloc[0]
    assert low < fc.annualised_growth(cpi)["2019-01"] < median < -5
    assert high < 0


def test_the_pandemic_does_not_leak_into_a_seasonal_adjustment():
    growth = fc.annualised_growth(fred()["GDPC1"])
    seasonal = growth + np.array([-8, 5, -1, 4])[growth.index.quarter - 1]
    np.testing.assert_allclose(fc.seasonally_adjust(seasonal)["2015":], growth["2015":], atol=1)
