"""Trends, volatilities and fans of published series, in the units that people read."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from tests.published import AS_GIVEN, DIRECT, PREPARED, modelled, published, with_seasons

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

DATA, GROWTH = published(), "growth, % at an annual rate"


def median(draws):
    return float(draws.median())


@pytest.fixture(scope="module")
def fit():
    data = with_seasons(DATA)
    data["jobless"] = DATA["jobless"].where(data.index != "2005Q1", 3 * DATA["jobless"])
    return fc.TrendVAR(1, **PREPARED | {"seasonal": ["cpi"]}).fit(data, 60, 150, 1, **DIRECT)


def test_a_trend_is_growth_a_year_or_in_its_own_units(fit):
    assert median(fit.trend("cpi")) == pytest.approx(8, abs=0.5)
    assert median(fit.trend("jobless")) == pytest.approx(6, abs=0.3)
    assert fit.trend("cpi").attrs["units"] == f"{GROWTH}, seasonally adjusted"
    np.testing.assert_allclose(
        np.log1p(fit.trend("cpi") / 100), fit.posterior["trend"][..., 0] / 100
    )
    np.testing.assert_array_equal(fit.trend().sel(series="jobless"), fit.trend("jobless"))


def test_a_positive_series_has_its_volatility_and_outliers_in_its_own_units(fit):
    """Its log's errors have an sd of sqrt(2) / 20."""
    assert median(fit.volatility("jobless")) == pytest.approx(6 * 2**0.5 / 20, rel=0.2)
    np.testing.assert_allclose(fit.volatility().sel(series="jobless"), fit.volatility("jobless"))
    jump = fit.outliers().loc[("2005Q1", "jobless")]
    assert jump["size"] == pytest.approx(2 * DATA.loc["2005Q1", "jobless"], rel=0.1)


def test_a_trend_is_drawn_against_adjusted_growth_and_says_so(fit):
    ax = fc.plot_trend(fit, "cpi")
    true = 100 * ((DATA["cpi"] / DATA["cpi"].shift()) ** 4 - 1)
    assert np.std(ax.lines[1].get_ydata() - true[1:]) < 1  # the season's is 13
    for each in ax, fc.plot_volatility(fit, "cpi"):
        assert each.get_ylabel().replace("\n", " ").endswith(f"{GROWTH}, seasonally adjusted")


@pytest.mark.parametrize(("name", "trend"), [("cpi", 8), ("jobless", 6)])
def test_a_moving_average_model_reads_the_same(name, trend):
    options = {"levels": name == "cpi", "positive": name == "jobless", "errors": "normal"}
    fit = fc.MASV(**options).fit(DATA[name], 50, 50, 1, **DIRECT)
    assert median(fit.trend()) == pytest.approx(trend, abs=0.5)
    scale = 1 if name == "cpi" else DATA[name].to_numpy()
    np.testing.assert_allclose(fit.volatility(), np.exp(fit.posterior["log_variance"] / 2) * scale)
    assert fc.plot_trend(fit).get_ylabel() == (GROWTH if name == "cpi" else "")


def test_a_drifting_var_reads_as_its_fit_to_growth_and_logs_does():
    fit = fc.TVPVAR(1, **PREPARED).fit(DATA, 10, 10, 1, **DIRECT)
    plain = fc.TVPVAR(1, **AS_GIVEN).fit(modelled(DATA), 10, 10, 1, **DIRECT)
    core = plain.core_inflation("cpi")
    np.testing.assert_allclose(fit.core_inflation("cpi"), 100 * np.expm1(core / 100), rtol=1e-6)
    np.testing.assert_allclose(
        fit.core_inflation("jobless"), np.exp(plain.core_inflation("jobless")), rtol=1e-6
    )
    dates = core.indexes["date"]
    scales = DATA.assign(cpi=1.0, rate=1.0).loc[dates].to_numpy()
    np.testing.assert_allclose(fit.innovation_sd(), plain.innovation_sd() * scales, rtol=1e-6)
    determinant = np.linalg.slogdet(fit.innovation_covariance())[1]
    np.testing.assert_allclose(fit.log_determinant(), determinant)
    ax = fc.plot_core_inflation(fit, "cpi")
    assert ax.get_ylabel() == GROWTH
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 100 * DATA["cpi"].pct_change(4)[dates])


def test_steady_states_come_back_as_they_were_given():
    intervals = {"cpi": (7.0, 9.0), "jobless": (5.0, 7.0)}
    model = fc.StructuralVAR(1, steady_state=intervals, **PREPARED)
    table = model.fit(DATA, 50, 50, 1, **DIRECT).steady_states().loc["steady state"]
    for name, (low, high) in intervals.items():
        assert table.loc[name, ["prior 2.5%", "prior 97.5%"]].tolist() == pytest.approx([low, high])
        assert low < table.loc[name, "mean"] < high
    assert table["units"].tolist() == [GROWTH, "", ""]


@pytest.mark.parametrize("way", ["mean", "sum", "last"])
def test_the_months_of_a_quarterly_level_meet_its_quarters(way):
    months = published(120).set_axis(pd.period_range("2000-01", periods=120, freq="M"))
    quarters = (
        months[["cpi", "jobless"]]
        .groupby(months.index.asfreq("Q"))
        .agg({"cpi": way, "jobless": "mean"})
    )
    data = fc.join(months["rate"], quarters, freq="M")
    model = fc.TrendVAR(3, quarterly={"cpi": way, "jobless": "mean"}, **PREPARED)
    fit = model.fit(data, 5, 20, 1, **DIRECT)
    for name, how in ("cpi", way), ("jobless", "mean"):
        path = fit.monthly(name)[0, -1].to_series().loc["2001":]
        figures = path.groupby(path.index.asfreq("Q")).agg(how)
        np.testing.assert_allclose(figures, quarters.loc["2001":, name])
    drawn = fit.monthly("cpi").median(("chain", "draw")).to_series().loc["2001":]
    np.testing.assert_allclose(drawn, months.loc["2001":, "cpi"], rtol=0.02)


def test_a_family_with_no_shadow_values_says_so():
    model = fc.ConjugateVAR(1, floors={"rate": -1.0})
    with pytest.raises(fc.InputError, match="floors only its forecasts"):
        model.fit(DATA, 5, 5, 1, **DIRECT).shadow("rate")


def test_a_fall_and_its_rebound_do_not_flatten_a_fan_of_growth():
    level = DATA["cpi"].copy()
    level.loc["2011Q2":"2012Q1"] *= [0.78, 0.9, 0.92, 0.91]
    forecast = fc.StructuralVAR(1, levels=True).fit(level, 200, 20, 1, **DIRECT).forecast(8, 1)
    for ax in fc.plot_fan(forecast), fc.plot_fans(forecast)[0]:
        assert ax.get_title("left") == "cpi annual growth"
        assert ax.get_ylabel() == "% on a year earlier"
        assert 2 < ax.get_ylim()[0] < 8 < ax.get_ylim()[1] < 14
        assert [text.get_text()[:6] for text in ax.texts] == ["2012Q2", "2011Q2"]
