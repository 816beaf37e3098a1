import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc

SHOCKS = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 800)
DATES = pd.period_range(end="2000Q4", periods=800, freq="Q")
HISTORY = pd.DataFrame({"walk": SHOCKS[:, 0].cumsum(), "noise": SHOCKS[:, 1]}, DATES)
LEVELS = [0.01, 0.1, 0.5, 0.9, 0.99]
NORMAL = pd.DataFrame([stats.norm.ppf(LEVELS)] * 4, columns=LEVELS)


def made(table, history=HISTORY["noise"], dependence="history"):
    return fc.Forecast.from_quantiles(table, history, dependence)


def test_it_has_the_given_quantiles_and_normal_tails(tmp_path):
    skewed = pd.DataFrame([stats.gamma(a).ppf(LEVELS) for a in (1, 2, 9)], columns=LEVELS)
    made(skewed).save(tmp_path / "forecast.nc")
    forecast = fc.load(tmp_path / "forecast.nc")
    np.testing.assert_allclose(forecast.quantiles("noise", LEVELS), skewed, atol=2e-3)
    assert "dependence taken from autoregressions" in forecast.notes[0]
    tails = made(NORMAL[[0.1, 0.9]]).quantiles("noise", LEVELS)
    np.testing.assert_allclose(tails, NORMAL, atol=1e-3)


def test_dependence_is_that_of_the_history_or_of_another_forecast():
    tables = {"noise": NORMAL, "walk": NORMAL.mul(np.sqrt([1, 2, 3, 4]), axis=0)}
    with pytest.warns(fc.FancastWarning, match="rests on dependence"):
        forecast = fc.Forecast.from_quantiles(tables, HISTORY)
    for each in (forecast, made(tables, HISTORY.iloc[-1:], forecast)):
        assert each.std(fc.var("walk").diff()).iloc[-1] == pytest.approx(1, rel=0.1)
        assert each.std(fc.var("noise").cumsum()).iloc[-1] == pytest.approx(2, rel=0.1)
        assert np.corrcoef(each.draws[:, 0].T)[0, 1] == pytest.approx(-0.6, abs=0.08)


@pytest.mark.parametrize(
    "table",
    [
        NORMAL.set_axis(["1%", "10%", "50%", "90%", "99%"], axis=1),
        NORMAL.set_axis([1, 10, 50, 90, 99], axis=1).set_axis([1, 2, 3, 4]),
        NORMAL.add_prefix("q").iloc[:, ::-1].set_axis(["2001Q1", "2001Q2", "2001Q3", "2001Q4"]),
        NORMAL.set_axis(pd.date_range("2001", periods=4, freq="QS")),
        NORMAL.iloc[:1].set_axis(pd.to_datetime(["2001-01-01"])),
    ],
)
def test_labels_may_take_many_forms(table):
    found = made(table).quantiles("noise")
    pd.testing.assert_frame_equal(found, made(NORMAL).quantiles("noise").iloc[: len(table)])


def test_crossing_quantiles_are_sorted_with_a_warning():
    with pytest.warns(fc.FancastWarning, match="cross, first in row 0"):
        crossed = made(NORMAL.set_axis([0.1, 0.01, 0.5, 0.9, 0.99], axis=1))
    assert crossed.draws.equals(made(NORMAL).draws)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NORMAL.assign(mean=0),), "quantile levels and nothing else"),
        ((NORMAL[[0.5]],), "two or more"),
        ((NORMAL.set_axis([0, 0.25, 0.5, 0.75, 1], axis=1),), "between 0 and 1"),
        ((NORMAL.T,), "quantile levels"),
        ((NORMAL.set_axis([1, 2, 4, 8]),), "every step from 1"),
        ((NORMAL.set_axis(DATES[-4:]),), "dated 2000Q1"),
        ((NORMAL.replace(0, np.nan),), "must be finite"),
        ((NORMAL, HISTORY), "dict of tables"),
        (({"walk": NORMAL, "noise": NORMAL[:2]}, HISTORY), "same number of steps"),
        ((NORMAL, HISTORY["noise"].iloc[-9:]), "longer history"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        made(*arguments)
