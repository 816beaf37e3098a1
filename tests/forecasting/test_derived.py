"""A forecast by calendar year, and about a given path."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

ANNUAL = fc.var("inflation").rolling_mean(4)


def monthly(horizon=20):
    """With one gap in 2019, and one in the last row."""
    rng, dates = np.random.default_rng(0), pd.period_range("2017-03", "2021-05", freq="M")
    history = pd.DataFrame(rng.normal(2, 4, (len(dates), 2)), dates, ["a", "b"])
    history.loc["2019-06", "a"] = history.loc["2021-05", "b"] = np.nan
    missing = {"2019-06 a": rng.normal(size=50), "2021-05 b": rng.normal(size=50)}
    return fc.Forecast.from_draws(
        rng.normal(2, 4, (50, horizon, 2)), history, rng.random(50), missing
    )


def whole_path(forecast, name, sample):
    past = pd.Series(forecast._known(name, forecast.history.index)[sample], forecast.history.index)
    return pd.concat([past, forecast.draws.sel(variable=name)[sample].to_series()])


@pytest.mark.parametrize("freq", ["Y", "Q"])
@pytest.mark.parametrize("how", ["mean", "sum", "last", "growth", "annualised"])
def test_each_path_is_converted_as_data_would_be(freq, how, tmp_path):
    fine = monthly()
    fine.to_frequency(freq, how).save(tmp_path / "coarse.nc")
    coarse = fc.load(tmp_path / "coarse.nc")
    assert list(map(str, coarse.dates[[0, -1]])) == (
        ["2021", "2022"] if freq == "Y" else ["2021Q2", "2022Q4"]
    )
    np.testing.assert_allclose(coarse.weights, fine.weights)
    for name in "ab":
        path = whole_path(fine, name, 7)
        level = fc.to_frequency(np.exp(path.cumsum() / 1200), freq)
        if how == "growth":
            expected = 100 * level.pct_change()
        elif how == "annualised":
            expected = fc.annualised_growth(level)
        else:
            expected = fc.to_frequency(path, freq, how)
        ours = whole_path(coarse, name, 7)
        np.testing.assert_allclose(ours[expected.dropna().index], expected.dropna())


def test_months_to_years_are_the_same_by_way_of_quarters_and_mistakes_are_refused():
    fine = monthly()
    np.testing.assert_allclose(
        fine.to_frequency("Q").to_frequency("Y").draws, fine.to_frequency("Y").draws
    )
    for forecast, arguments, message in [
        (monthly(3), ("Y",), "ends before 2021 does. Raise its horizon to 7"),
        (fine.to_frequency("Q"), ("Q",), "cannot be converted"),
        (fine, ("Y", {"c": "sum"}), "'c'"),
        (fine, ("Y", "median"), "how must be"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            forecast.to_frequency(*arguments)


def test_the_report_has_a_table_by_year_that_keeps_a_tilt(small_fit, tmp_path):
    forecast = small_fit.forecast(8, seed=1).tilt(fc.Mean(ANNUAL, at="1980Q4", value=11))
    annual = forecast.to_frequency("Y")
    assert annual.mean("inflation")["1980"] == pytest.approx(11)
    fc.report(small_fit, forecast, tmp_path / "report.html", years={"rate": "last"})
    page = (tmp_path / "report.html").read_text()
    assert "<th>1977</th><th>1978</th><th>1979</th><th>1980</th>" in page
    assert "rate, end of year" in page
    assert (
        "<td>{:.1f} ({:.1f} to {:.1f})</td>".format(
            *annual.quantiles("inflation", (0.5, 0.05, 0.95)).iloc[1]
        )
        in page
    )


def test_centring_moves_the_median_and_nothing_else(small_fit):
    forecast = small_fit.forecast(8, seed=1)
    moved = forecast.centred_on({"inflation": [6, np.nan, 4], "rate": {"1980Q2": 5}})
    np.testing.assert_allclose(moved.quantiles("inflation", 0.5).iloc[[0, 2], 0], [6, 4])
    assert moved.quantiles("rate", 0.5).loc["1980Q2"].item() == pytest.approx(5)
    shift = (moved.draws - forecast.draws).values
    np.testing.assert_allclose(shift, np.broadcast_to(shift[0], shift.shape), atol=1e-9)
    np.testing.assert_allclose(
        moved.conditional["mean"] - forecast.conditional["mean"], shift, atol=1e-9
    )
    rate, gap, inflation = shift[0].T
    assert not gap.any()
    assert inflation[1] == pytest.approx(inflation[[0, 2]].mean())
    np.testing.assert_allclose(rate, rate[4] * np.minimum(np.arange(1, 9) / 5, 1))
    assert "moved onto a given path" in moved.notes[-1]


def test_a_path_may_be_of_a_four_quarter_rate_or_of_a_positive_series(small_fit, us):
    moved = small_fit.forecast(8, seed=1).centred_on({ANNUAL: {"1979Q4": 9, "1980Q4": 6}})
    np.testing.assert_allclose(moved.quantiles(ANNUAL, 0.5).iloc[[2, 6], 0], [9, 6])
    fit = fc.Positive(fc.StructuralVAR(1), "rate").fit(us[:80], 100, 20, 1, 1, sampler="direct")
    low = fit.forecast(4, seed=1).centred_on({"rate": 0.1})
    np.testing.assert_allclose(low.quantiles("rate", 0.5), 0.1)
    assert low.draws.sel(variable="rate").min() > 0


def test_a_floor_holds_and_what_cannot_be_centred_is_refused(small_fit):
    forecast = small_fit.forecast(4, seed=1)
    floored = forecast._floored(pd.DataFrame({"rate": 3.0}, forecast.dates))
    assert floored.centred_on({"rate": 3.5}).draws.sel(variable="rate").min() == 3
    for medians, message in [
        ({"rate": 2.0}, "given the floor"),
        ({fc.var("gap") ** 2: 1.0}, "not linear"),
        ({fc.var("gap") + fc.var("rate"): 1.0}, "single variable"),
        ({"inflation": 2.0, ANNUAL: 2.0}, "single variable"),
        ({fc.var("gap").shift(1): [1.0]}, "No path of the variable"),
        ({"gap": [1.0] * 5}, "has 5 values"),
        ([2.0], "takes a dict"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            floored.centred_on(medians)


def test_the_horizon_reaches_the_last_condition(small_fit):
    given = {"rate": {"1980Q2": 9.0}, "gap": 0.0, "inflation": fc.Around([8.0, 8.0], 1.0)}
    inferred = small_fit.forecast(given=given, seed=1)
    np.testing.assert_array_equal(inferred.draws, small_fit.forecast(5, given=given, seed=1).draws)
    for unbounded in (None, {"gap": 0.0}):
        with pytest.raises(fc.InputError, match="Give a horizon"):
            small_fit.forecast(given=unbounded)
