"""The sentences that open a report, from paths whose quantiles are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from fancast.forecasting.description import Condition, Description
from fancast.reports.opening import assumptions, opening
from fancast.reports.parts import Text

X = fc.var("x")


def forecast(horizon=8, freq="Q", scale=1.0, centre=2.0):
    """x is uniform within 1 of `centre`, plus a tenth for each step. y is always 5."""
    history = pd.DataFrame(
        {"x": scale * centre, "y": 5.0}, pd.period_range(end="2020-12-31", periods=30, freq=freq)
    )
    x = centre + np.linspace(-0.999, 0.999, 1000)[:, None] + np.arange(1, horizon + 1) / 10
    return fc.Forecast.from_draws(np.stack([scale * x, 0 * x + 5], axis=-1), history)


def said(result, own=None, charts=(), events=(), quarterly=(), exogenous=()):
    fit = SimpleNamespace(bound=SimpleNamespace(quarterly=quarterly, exogenous=exogenous))
    paragraphs = opening(fit, result, own, dict(charts), dict(events))
    paragraphs += [
        Text(text, "Assumptions") for text in [" ".join(assumptions(fit, result, {}))] if text
    ]
    return {each.subject: each.text.replace("\N{MINUS SIGN}", "-") for each in paragraphs}


def test_with_nothing_asked_for_it_gives_the_variables_and_no_range_for_a_constant():
    assert said(forecast()) == {
        "x": "The latest value is 2.0, for 2020Q4. The central forecast is 2.4 for 2021Q4 (90% "
        "range 1.5 to 3.3) and 2.8 for 2022Q4 (1.9 to 3.7).",
        "y": "The latest value is 5, for 2020Q4. The central forecast is 5 for 2021Q4 and 5 for "
        "2022Q4.",
    }


@pytest.mark.parametrize(
    ("freq", "horizon", "words"),
    [
        ("Y", 1, "is 2.1 for 2021 (90% range 1.2 to 3.0)."),
        ("Y", 3, "is 2.1 for 2021 (90% range 1.2 to 3.0) and 2.3 for 2023 ("),
        ("Q", 4, "is 2.1 for 2021Q1 (90% range 1.2 to 3.0) and 2.4 for 2021Q4 ("),
        ("M", 20, "is 3.2 for 2021-12 (90% range 2.3 to 4.1) and 4.0 for 2022-08 ("),
        ("D", 5, "is 2.1 for 2021-01-01 (90% range 1.2 to 3.0) and 2.5 for 2021-01-05 ("),
    ],
)
def test_any_frequency_and_horizon(freq, horizon, words):
    assert words in said(forecast(horizon, freq, centre=2.0001))["x"]


@pytest.mark.parametrize(
    ("scale", "centre", "words"),
    [
        (1e-3, 2.00001, "0.0021 for 2021Q1 (90% range 0.0012 to 0.0030)"),
        (1e9, 2.0001, "2,100,000,000 for 2021Q1 (90% range 1,200,000,000 to 3,000,000,000)"),
        (1e-20, 2.0001, "2.1e-20 for 2021Q1 (90% range 1.2e-20 to 3e-20)"),
        (1e30, 2.0001, "2.1e+30 for 2021Q1 (90% range 1.2e+30 to 3e+30)"),
        (1, -1e4 + 1e-4, "-9,999.9 for 2021Q1 (90% range -10,000.8 to -9,999.0)"),
    ],
)
def test_any_units(scale, centre, words):
    assert words in said(forecast(1, "Q", scale, centre))["x"]


def test_a_floor_is_not_rounded_to_below_itself():
    result = forecast(1, centre=0.51)
    floored = result._floored(pd.DataFrame({"x": 0.25}, result.dates))
    assert "90% range 0.25 to 1.5" in said(floored)["x"]
    assert said(floored)["Assumptions"] == (
        "“x” has a floor of 0.25, and the chance that it is no higher peaks at 32% in 2021Q1."
    )


def test_a_quarterly_series_among_months_is_given_as_its_quarters_end():
    text = said(forecast(8, "M"), quarterly=["x"])["x"]
    assert "for 2021-03 (" in text
    assert "for 2021-06 (" in text


def test_chances_are_never_called_certain_and_what_has_no_value_is_left_out():
    charts = {"log": fc.Chart((-X).log()), "level": fc.Chart(X, target=3.3)}
    text = said(forecast(), charts=charts, events={"low": X < 1.6, "up": X > 0})
    assert list(text) == ["level", "Events"]
    assert text["level"].endswith("The chance that it is then above 3.3 is 25%.")
    assert text["Events"] == (
        "The chance of “low” is 10% for 2021Q4 and under 1% for 2022Q4. The chance of “up” is over "
        "99% for 2021Q4 and over 99% for 2022Q4."
    )


def test_a_chance_that_accumulates_is_by_its_date():
    events = {"low": (X < 1.6).ever().named("a dip"), "up": (X > 0).throughout()}
    text = said(forecast(), events=events)["Events"]
    assert "% by 2022Q4. The chance of “up” is over 99% until 2021Q4" in text


def test_judgement_is_given_by_its_largest_change():
    own = forecast()
    moved = own.centred_on({"x": [2.1, 3.0, 2.3] + [np.nan] * 5})
    expected = "It moves the central forecast of “x” for 2021Q2 from 2.2 to 3.0."
    assert said(moved, own)["Judgement"] == expected
    assert said(moved, own, {"other": fc.Chart("y")})["Judgement"] == expected
    assert said(own, own)["Judgement"] == "It barely moves any median or range."
    own = forecast(1)
    wider = replace(own, draws=own.draws + (own.draws - own.draws.mean("sample")))
    assert said(wider, own)["Judgement"] == (
        "The 90% range of “x” for 2021Q1 was 1.2 to 3.0, and becomes 0.3 to 3.9."
    )


def test_a_chart_without_judgement_says_so_and_gives_way_to_one_with_it():
    own, plain = forecast(1), fc.Chart("x", judgement=False)
    moved = own.centred_on({"x": 7.0})
    assert "is 2.1 for" in said(moved, own, {"own": plain})["own, without judgement"]
    both = said(moved, own, {"own": plain, "judged": fc.Chart("x")})
    assert list(both) == ["judged", "Judgement"]
    assert "is 7.0 for" in both["judged"]


def test_conditions_and_exogenous_columns_are_named():
    result = forecast(1)
    assumed = Description(conditions=(Condition(tuple(result.dates)),))
    result = replace(result, descriptions={**result.descriptions, "y": assumed})
    given = xr.Dataset({"value": result.draws[0].copy(data=[[np.nan, 5.0]])})
    assert said(replace(result, conditioning=given), exogenous=["oil", "tax"])["Assumptions"] == (
        "The forecast assumes future values of “y”. No named shock brings them about, so their "
        "effects on other variables are correlations, not causes. The future of “oil” and “tax” "
        "was supplied, and is taken as certain."
    )
    named = given.assign(plausibility=0.3, met=0.4).assign_attrs(through="'policy'")
    text = said(replace(result, conditioning=named))["Assumptions"]
    assert "at least as far that way is 30%" in text
    assert text.endswith("Shocks to 'policy' bring them about, in full on 40% of paths.")
