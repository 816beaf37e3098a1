"""Advice is in the language of the place where it appears."""

import shlex

import pytest

import fancast as fc
from fancast.cli.commands import _advice
from fancast.cli.plan_file import read_plan


@pytest.mark.parametrize(
    ("python", "flags", "toml"),
    [
        ("stable=True", "--stable", "stable = true under [model]"),
        ("stable=False", "--no-stable", "stable = false under [model]"),
        ("levels=False", "--levels none", "levels = false under [model]"),
        ("positive=['a b', 'c']", '--positive "a b,c"', 'positive = ["a b", "c"] under [model]'),
        ("floors={'rate': 0}", "--floors rate=0", "floors = { rate = 0 } under [model]"),
        ('errors="student"', "--errors student", 'errors = "student" under [model]'),
        (
            "outliers={'2020Q2': None, '2020Q3': 20}",
            "--outliers 2020Q2,2020Q3=20",
            'outliers = { 2020Q2 = "none", 2020Q3 = 20 } under [model]',
        ),
        (
            "select={'geo': 'AT'}",
            "--read select.geo=AT",
            'select = { geo = "AT" } under [series.NAME]',
        ),
        ("dayfirst=True", "--read dayfirst=true", "dayfirst = true under [series.NAME]"),
        ("thin=", "--thin", "thin under [sampling]"),
        ("fc.TrendVAR()", "--model Trend-VAR", 'preset = "Trend-VAR" under [model]'),
        ("data.loc['1995Q1':]", "--start 1995Q1", 'start = "1995Q1" under [data]'),
        ("training=", "training under [model] in a specification", "training under [model]"),
    ],
)
def test_an_argument_becomes_a_flag_or_a_setting(python, flags, toml):
    assert _advice("forecast")(f"Use {python}.") == f"Use {flags}."
    assert _advice("run")(f"Use {python}.") == f"Use {toml}."


def test_a_backtests_sample_starts_with_another_flag_than_its_origins():
    assert _advice("backtest")("data.loc['1995Q1':]") == "--since 1995Q1"


@pytest.mark.parametrize(
    "text", ["as in rate=0.25", "--read sheet=Data", "fc.join(a, freq='M')", "'draws=3'", "a >= 2"]
)
def test_other_text_is_left_alone(text):
    assert _advice("forecast")(text) == _advice("run")(text) == text


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("levels", ["cpi", "oil"]),
        ("positive", ["oil"]),
        ("seasonal", ["cpi"]),
        ("seasonal", True),
        ("floors", {"rate": 0.25}),
        ("quarterly", {"gdp": "last"}),
        ("outliers", {"2008": None, "2009Q1": 5}),
        *((name, False) for name in ("levels", "positive", "seasonal", "floors", "outliers")),
        ("errors", "student"),
    ],
)
def test_each_choice_is_spelt_alike_and_advice_on_it_works(planned, specified, name, value):
    preset = {"outliers": "BVAR", "errors": "TVP-VAR"}.get(name, "Trend-VAR")
    wanted = fc.preset(preset)._with(**{name: value})
    flags = shlex.split(_advice("forecast")(f"{name}={value!r}"))
    assert flags[0] == f"--{name}"
    files = "cpi.csv", "oil.csv", "gdp.csv", "rate.csv"
    assert planned("forecast", *files, "--model", preset, *flags).model == wanted
    setting = _advice("run")(f"{name}={value!r}").removesuffix(" under [model]")
    spec = specified(f'[model]\npreset = "{preset}"\n{setting}', cpi="", oil="", gdp="", rate="")
    assert planned("run", spec).model == wanted


@pytest.mark.parametrize(
    "name", ["levels", "positive", "seasonal", "floors", "quarterly", "outliers", "errors"]
)
def test_none_switches_each_choice_off(planned, specified, tmp_path, name):
    preset, none = ("UC-MA", "normal") if name == "errors" else ("BVAR", False)
    wanted = fc.preset(preset)._with(**{name: none})
    assert planned("forecast", "cpi.csv", "--model", preset, f"--{name}", "none").model == wanted
    spec = specified(f'[model]\npreset = "{preset}"\n{name} = "none"', cpi="")
    assert read_plan(tmp_path / spec).model == wanted
