import numpy as np
import pandas as pd
import pytest

import fancast as fc

QUARTERS = pd.period_range("2000Q1", periods=40, freq="Q")


def test_the_first_papers_gap_follows_the_recursion():
    logs = np.random.default_rng(0).normal(size=40).cumsum()
    trend = [logs[0]]
    for value in logs[1:]:
        trend.append(trend[-1] + 0.075 * (value - trend[-1]))
    gap = fc.cogley_morozov_sargent_gap(pd.Series(np.exp(logs), QUARTERS))
    np.testing.assert_allclose(gap, 100 * (logs - trend), atol=1e-9)


def test_growth_is_annualised_by_frequency():
    for freq, expected in (("Q", 4), ("M", 12)):
        level = pd.Series(
            np.exp(0.01 * np.arange(5)), pd.period_range("2000", periods=5, freq=freq)
        )
        np.testing.assert_allclose(fc.annualised_growth(level), [expected] * 4)


def test_a_fixed_seasonal_pattern_is_removed():
    trend = 0.1 * np.arange(40)
    series = pd.Series(trend + np.tile([3, -1, 0, -2], 10), QUARTERS)
    np.testing.assert_allclose(fc.seasonally_adjust(series), trend, atol=1e-8)


def test_logs_need_positive_levels():
    with pytest.raises(fc.InputError, match="not above zero at 2000Q1"):
        fc.cogley_morozov_sargent_gap(pd.Series(np.arange(40.0), QUARTERS))


def test_sample_data(us):
    assert list(us.columns) == ["rate", "gap", "inflation"]
    assert us.loc["1959Q3", "inflation"] == pytest.approx(2.74, abs=0.005)
    assert us.notna().all(axis=None)


def test_annual_growth():
    level = pd.Series(1.01 ** np.arange(40), QUARTERS)
    np.testing.assert_allclose(fc.annual_growth(level), [100 * (1.01**4 - 1)] * 36)
    np.testing.assert_allclose(fc.annual_growth(level, log=True), 400 * np.log(1.01))


def test_seasonal_adjustment_leaves_a_gap_missing():
    series = pd.Series(5 + np.tile([3.0, -1, 0, -2], 10), QUARTERS).mask(QUARTERS == "2003Q1")
    np.testing.assert_allclose(fc.seasonally_adjust(series), 5 + 0 * series)


@pytest.mark.parametrize(
    "transform",
    [fc.annualised_growth, fc.annual_growth, fc.cogley_morozov_sargent_gap, fc.seasonally_adjust],
)
def test_transforms_keep_a_ragged_edge(transform):
    level = pd.Series(np.exp(np.random.default_rng(0).normal(size=40)), QUARTERS)
    result = transform(level.mask(QUARTERS >= "2009Q3"))
    pd.testing.assert_series_equal(result.iloc[:-2], transform(level.iloc[:-2]))
    assert result.iloc[-2:].isna().all()


@pytest.mark.parametrize("month", [0, 1])
@pytest.mark.parametrize(
    "transform",
    [fc.annualised_growth, fc.annual_growth, fc.cogley_morozov_sargent_gap, fc.seasonally_adjust],
)
def test_quarters_that_are_dated_before_their_last_month(transform, month):
    level = pd.Series(np.exp(np.random.default_rng(0).normal(size=40)), QUARTERS)
    early = level.set_axis((QUARTERS.asfreq("M", "start") + month).to_timestamp()).asfreq("MS")
    with pytest.warns(fc.FancastWarning, match="Taken as quarterly"):
        result = transform(early).dropna()
    expected = transform(level)
    assert list(result.index) == list(expected.index.asfreq("M", "end"))
    np.testing.assert_allclose(result, expected, atol=1e-9)


def test_growth_with_no_values_is_refused():
    months = pd.period_range("2000-01", periods=60, freq="M")
    with pytest.raises(fc.InputError, match="no two values in a row.*to_frequency"):
        fc.annualised_growth(pd.Series(np.arange(1.0, 61), months).where(months.month == 1))
