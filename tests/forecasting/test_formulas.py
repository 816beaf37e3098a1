from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.forecasting.expressions import LONGEST_LABEL
from fancast.forecasting.formulas import parse_formula
from tests.fuzz import mangled_text, survives

x, y = fc.var("x"), fc.var("real GDP")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x ** 2 / 4 + abs(var('real GDP').diff(2))", -(x**2) / 4 + abs(y.diff(2))),
        ("-1 < x.rolling_mean(2) <= 1 and not low", (x.rolling_mean(2).between(-1, 1)) & ~(y < 0)),
        ("low.ever('2001Q2') or x.at(2) > 0", (y < 0).ever("2001Q2") | (x.at(2) > 0)),
    ],
)
def test_formulas_mean_what_the_same_python_does(text, expected):
    history = pd.DataFrame(1.0, pd.period_range("2000Q1", periods=4, freq="Q"), ["x", "real GDP"])
    forecast = fc.Forecast.from_draws(np.random.default_rng(0).normal(size=(50, 3, 2)), history)
    parsed = parse_formula(text, {"low": y < 0})
    np.testing.assert_array_equal(forecast.evaluate(parsed), forecast.evaluate(expected))


@pytest.mark.parametrize(
    "text",
    [
        "print(1)",
        "x.__class__",
        "x._values(1)",
        "[x for x in x]",
        "x[0]",
        "x == 1",
        "x +",
        "3",
        "9**9**9**9",
        "'a' * 10**9",
        "x.consecutive(2)",
        "x.diff(1, 2)",
        "-" * 400 + "(",
        "x + " * 200 + "x",
        "x and 1",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(fc.InputError, match="formula"):
        parse_formula(text, {})


def test_damaged_formulas_raise_only_input_errors():
    history = pd.DataFrame(1.0, pd.period_range("2000Q1", periods=4, freq="Q"), ["x", "real GDP"])
    forecast = fc.Forecast.from_draws(np.random.default_rng(0).normal(size=(5, 3, 2)), history)
    texts = [
        "-x ** 2 / 4 + abs(var('real GDP').diff(2))",
        "-1 < x.rolling_mean(2) <= 1 and not low",
        "low.ever('2001Q2') or x.at(2) > 0",
        "x.shift(1).cumsum(1).between(0, 2).consecutive(2)",
        "(x.exp().log() * (2 - 1) > 0).throughout(1)",
    ]
    pieces = [
        *"()-~*<,.'x0",
        "low",
        "1e999",
        "9" * 30,
        "9" * 400,
        "-1",
        "0.5",
        "True",
        "None",
        "1j",
    ]
    pieces += ["''", "'2001'", "'0001'", "'\\d'", "1if", "**", "[1]", "\0", "\ud800", "(" * 300]

    def use(text):
        expression = parse_formula(text, {"low": y < 0})
        repr(expression), forecast.evaluate(expression)

    survives(2000, lambda rng: mangled_text(rng, rng.choice(texts), pieces), use)


def counted_x():
    """x, and a list that grows by one each time it is evaluated."""
    calls = []
    return replace(x, _compute=lambda paths: calls.append(1) or paths.column("x")), calls


def ones():
    history = pd.Series(1.0, pd.period_range("2000Q1", periods=4, freq="Q"), name="x")
    return fc.Forecast.from_draws(np.ones((5, 3)), history)


@pytest.mark.parametrize(
    "double", [lambda part: part + part, lambda part: parse_formula("a + a", {"a": part})]
)
def test_a_reused_part_is_evaluated_and_named_once(double):
    total, calls = counted_x()
    for _ in range(100):
        total = double(total)
    np.testing.assert_array_equal(ones().evaluate(total), 2.0**100)
    assert len(calls) == 1
    assert total.variables == ("x",)
    assert len(total.label) <= LONGEST_LABEL
    assert (total + 1).label != (total + 2).label
    assert (total + 1).named("a")._structure() != (total + 2).named("a")._structure()


def test_a_part_written_twice_in_a_formula_is_one_expression():
    left, right = parse_formula("x.rolling_mean(4) * x.rolling_mean(4)", {})._operands
    assert left is right


def test_a_sum_of_thousands_of_terms_is_evaluated():
    np.testing.assert_array_equal(ones().evaluate(sum([x] * 3000)), 3000)
