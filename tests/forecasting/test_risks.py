"""Growth at risk and the balance of risks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc

HISTORY = pd.Series([0.0, 1.0], pd.period_range("2020Q1", periods=2, freq="Q"), name="x")
GRID = (np.arange(20_000) + 0.5) / 20_000


def forecast_of(values, weights=None):
    return fc.Forecast.from_draws(values[:, None], HISTORY, weights)


def test_a_weighted_normal_has_its_textbook_figures():
    values = 16 * GRID - 8
    row = forecast_of(values, stats.norm.pdf(values)).risks("x").iloc[0]
    expected = [-2.0627, -1.6449, 0, 1.6449, 2.0627, 1.2816, 0.1, 0.1]
    np.testing.assert_allclose(row, expected, atol=1e-3)


def test_a_long_lower_tail_tips_the_balance():
    row = forecast_of(np.log(GRID)).risks("x", level=0.1, margin=0.5).iloc[0]
    assert row["shortfall"] == pytest.approx(np.log(0.1) - 1, abs=1e-3)
    assert row["below"] == pytest.approx(np.exp(-0.5) / 2, abs=1e-3)
    assert row["above"] == pytest.approx(1 - np.exp(0.5) / 2, abs=1e-3)


def test_a_certain_value_has_no_risks_and_an_unknown_one_no_figures():
    forecast = forecast_of(2 + 1e-14 * np.log(GRID))
    assert not forecast.risks("x")[["below", "above"]].any(axis=None)
    unknown = replace(forecast, history=forecast.history * np.nan)
    assert unknown.risks(fc.var("x").diff()).isna().all(axis=None)


@pytest.mark.parametrize("arguments", [{"level": 5}, {"level": 0}, {"margin": -1}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(fc.InputError, match=next(iter(arguments))):
        forecast_of(GRID).risks("x", **arguments)
