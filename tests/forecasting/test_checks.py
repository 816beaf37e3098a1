"""The checks that need only paths and their history."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc

DATES = pd.period_range("1990Q1", periods=120, freq="Q")
UNEMPLOYMENT = fc.datasets.us_macro(["unemployment"]).loc["1971":"2000"].to_numpy().ravel()
INTEREST = 4 + 3.8 * np.sin(np.arange(120) / 7)


def forecast(name="x", level=0.0, move=0.0, spread=1.0, walk=0.0):
    """White noise about `level`. Its future goes `move` further over 12 steps."""
    rng = np.random.default_rng(0)
    history = pd.Series(level + rng.normal(size=120), DATES, name=name)
    noise = rng.normal(size=(2, 2000, 12))
    paths = level + np.linspace(0, move, 12) + spread * noise[0] + walk * noise[1, :, :1]
    return fc.Forecast.from_draws(paths, history)


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ({}, ()),
        ({"move": 4}, ()),
        ({"move": 12}, ("leap",)),
        ({"move": -12}, ("leap",)),
        ({"spread": 2}, ()),
        ({"spread": 6}, ("width",)),
        ({"walk": 2}, ("width",)),
        ({"level": 4, "move": -3}, ()),
        ({"level": 4, "move": -3.5}, ("impossible",)),
        ({"level": 2, "move": -3}, ()),  # it has been negative before
        ({"level": 96, "move": 4}, ("impossible",)),
    ],
)
def test_kinds(options, kinds):
    check = forecast(**options).check()
    assert (check.kinds, check.ok) == (kinds, not kinds)


def falling(past, end, name="x"):
    """Paths with an sd of 1, whose median goes from the last of `past` to `end`."""
    paths = np.linspace(past[-1], end, 12) + np.random.default_rng(0).normal(size=(2000, 12))
    return fc.Forecast.from_draws(paths, pd.Series(past, DATES, name=name))


@pytest.mark.parametrize("name", ["unemployment", "MGSX", "bank rate", "log_unemp", "inflation"])
def test_what_may_be_negative_is_told_from_the_past_and_not_the_name(name):
    check = falling(UNEMPLOYMENT, 1, name).check()
    assert check.kinds == ("impossible",)
    assert f"positive=[{name!r}]" in check.problems[0]
    assert falling(UNEMPLOYMENT, 3, name).check().ok
    assert falling(INTEREST, 0.5, name).check().ok
    assert falling(INTEREST, -1, name).check().kinds == ("impossible",)


def test_a_floor_below_zero_permits_negative_values():
    free = forecast("rate", level=4, move=-5)
    assert not free.check().ok
    assert free._floored(pd.DataFrame({"rate": -1.0}, free.dates)).check().ok


def test_units_do_not_matter():
    plain = forecast(move=12, spread=6)
    scaled = fc.Forecast.from_draws(1e-6 * plain.draws.values, 1e-6 * plain.history)
    assert scaled.check().kinds == plain.check().kinds == ("leap", "width")


def test_weights_count():
    doubtful = falling(UNEMPLOYMENT, 1, "unemployment")
    assert not doubtful.check().ok
    assert doubtful.tilt(fc.Mean("unemployment", at=12, value=2.5)).check().problems != (
        doubtful.check().problems
    )


def test_a_rebound_from_a_spike_is_no_leap():
    plain = forecast()
    history, paths = plain.history.copy(), plain.draws.values.copy()
    history.iloc[-1], paths[:, 0] = -30, paths[:, 0] + 30
    assert fc.Forecast.from_draws(paths, history).check().ok


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[1.0], [1.0, 2.0], [3.0] * 30, [1.0, np.nan, 2.0, np.nan] * 15])
def test_short_flat_and_patchy_histories(values):
    history = pd.Series(values, DATES[: len(values)], name="x")
    assert fc.Forecast.from_draws(np.full((5, 200), 1.5), history).check().ok


def test_names_stay_text():
    check = forecast("<b>{0}unemployment", level=4, move=-4).check()
    assert "<b>{0}unemployment" in repr(check)
    assert "<b>" not in check._repr_html_()
