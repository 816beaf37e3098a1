import numpy as np
import pandas as pd
import pytest

import fancast as fc


def test_partial_quarters_are_never_passed_off_as_whole():
    months = pd.Series(np.arange(2.0, 15), pd.period_range("2004-02", periods=13, freq="M"))
    months["2004-08"] = np.nan
    for how, expected in (
        ("mean", [5, np.nan, 11]),
        ("sum", [15, np.nan, 33]),
        ("last", [6, np.nan, 12]),
    ):
        quarters = fc.to_frequency(months, "Q", how)
        np.testing.assert_array_equal(quarters, expected)
    assert str(quarters.index[0]) == "2004Q2"


@pytest.mark.parametrize("rows", ["M", "W", "D"])
@pytest.mark.parametrize("where", ["first", "last"])
def test_a_quarterly_series_in_finer_rows_is_quarterly(rows, where):
    dates = pd.period_range("2004-01-01", "2005-12-25", freq=rows)
    quarters = dates.asfreq("Q", "end")
    data = pd.Series(np.nan, dates)
    data[~quarters.duplicated(where)] = np.arange(8.0)
    assert fc.to_frequency(data, "Q").tolist() == list(range(8))
    assert fc.to_frequency(data, "Y", "sum").tolist() == [6, 22]


def test_a_series_that_is_emptied_is_warned_of():
    months = pd.period_range("2004-01", periods=24, freq="M")
    data = pd.DataFrame({"a": 1.0, "b": np.where(months.month == 12, 5, np.nan)}, months)
    assert fc.to_frequency(data, "Y")["b"].tolist() == [5, 5]
    with pytest.warns(fc.FancastWarning, match="'b' covers no whole period"):
        assert fc.to_frequency(data, "Q")["b"].isna().all()


def test_daily_data_may_skip_holidays_but_not_weeks():
    days = pd.Series(1.0, pd.bdate_range("2022-01-03", "2022-07-29"))
    days = days.drop(days["2022-03-07":"2022-03-25"].index).drop(pd.Timestamp("2022-04-15"))
    np.testing.assert_array_equal(fc.to_frequency(days, "M"), [1, 1, np.nan, 1, 1, 1, 1])
    assert fc.to_frequency(days.iloc[6:-1], "M").index[[0, -1]].month.tolist() == [2, 6]
    with pytest.raises(fc.InputError, match="no whole period"):
        fc.to_frequency(days, "Y")


def test_join_keeps_a_ragged_edge_and_needs_one_frequency():
    quarterly = pd.Series([1.0, 2], pd.period_range("2004Q2", periods=2, freq="Q"), name="q")
    monthly = pd.Series(np.arange(13.0), pd.period_range("2004-01", periods=13, freq="M"))
    joined = fc.join(quarterly, {"m": monthly}, freq="Q")
    np.testing.assert_array_equal(joined[["q", "m"]], [[1, 4], [2, 7], [np.nan, 10]])
    mixed = fc.join(quarterly, {"m": monthly})
    pd.testing.assert_frame_equal(mixed, fc.join(quarterly, {"m": monthly}, freq="M"))
    assert list(mixed["q"].dropna().index.month) == [6, 9]
    with pytest.raises(fc.InputError, match="Set freq="):
        fc.join(quarterly, {"y": fc.to_frequency(monthly, "Y")})
    with pytest.raises(fc.InputError, match="'q' is duplicated"):
        fc.join(quarterly, quarterly)


def test_a_monthly_join_puts_quarters_in_their_last_months_where_transforms_find_them(us):
    level = np.exp(us["inflation"].cumsum() / 400).rename("prices")
    months = pd.Series(1.0, pd.period_range("1950-01", level.index[-1].asfreq("M") + 2), name="m")
    joined = fc.join(months, level, freq="M")
    assert joined.index[[0, -1]].tolist() == [level.index[0].asfreq("M"), months.index[-1]]
    assert joined["m"].notna().all()
    np.testing.assert_array_equal(joined["prices"].iloc[::3], level)
    assert joined["prices"].count() == len(level)
    for transform in (
        fc.annualised_growth,
        fc.annual_growth,
        fc.seasonally_adjust,
        fc.cogley_morozov_sargent_gap,
    ):
        result, expected = transform(joined["prices"]).dropna(), transform(level)
        assert result.index.equals(expected.index.asfreq("M"))
        np.testing.assert_allclose(result, expected)


def test_a_column_that_costs_ten_years_is_named(us, recwarn):
    late = us["rate"].rename("late")
    fc.join(us, late["1969Q1":])
    fc.join(us["1990Q1":], late)  # one early column costs the others nothing
    fc.join(us, late["1997Q1":], optional="late")
    assert not recwarn
    with pytest.warns(fc.FancastWarning, match="could start in 1959Q2 .*: 'late' in 1969Q2\\."):
        assert str(fc.join(us, late["1969Q2":]).index[0]) == "1969Q2"
    with pytest.warns(fc.FancastWarning, match="'later' in 1998Q1, 'late' in 1997Q1\\."):
        fc.join(us, late["1997Q1":], {"later": late["1998Q1":]})


def test_an_optional_series_sets_neither_end_of_a_join(us):
    survey = pd.Series(2.0, pd.period_range("1990Q1", "2020Q4", freq="Q"), name="survey")
    joined = fc.join(us, survey, optional="survey")
    assert joined.index.equals(us.index)
    assert str(joined["survey"].first_valid_index()) == "1990Q1"
    with pytest.raises(fc.InputError, match="Did you mean 'survey'"):
        fc.join(us, survey, optional=["surveys"])
    with pytest.raises(fc.InputError, match="Add one to forecast"):
        fc.join(survey, optional="survey")
