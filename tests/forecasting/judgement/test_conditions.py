import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.forecasting.judgement.conditions import read_conditions

DATES = pd.period_range("2020Q1", periods=4, freq="Q")
HISTORY = pd.DataFrame(1.0, DATES - 4, ["a", "b"])


def read(given):
    return read_conditions(given, HISTORY, DATES)


@pytest.mark.parametrize(
    "given",
    [
        {"b": [1, np.nan, 3]},
        {"b": [1, None, 3, None]},
        {"b": {"2020Q3": 3, "2020Q1": 1}},
        {"b": pd.Series([1, 3], DATES[[0, 2]])},
        {"b": pd.Series([1, np.nan, 3])},
        {"b": fc.Around([1, np.nan, 3], 0)},
        pd.DataFrame({"a": np.nan, "b": [1, np.nan, 3]}, DATES[:3].to_timestamp()),
    ],
)
def test_every_form_of_a_path_reads_the_same(given):
    conditions = read(given)
    assert [part.tolist() for part in conditions[:3]] == [[0, 2], [1, 1], [1, 3]]
    assert conditions.exact.all()


def test_a_number_holds_for_every_step_and_conditions_run_in_order_of_date():
    conditions = read({"b": fc.Around(2, [1, 2, 3, 4]), "a": fc.Around([5], 0.5, measured=True)})
    assert conditions.value.tolist() == [5, 2, 2, 2, 2]
    assert conditions.spread.tolist() == [0, 1, 2, 3, 4]
    assert conditions.noise.tolist() == [0.5, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2], "must be a dict of paths"),
        ({"c": 1}, "no variable 'c'"),
        ({"a": [1] * 5}, "has 5 values, and the forecast has 4 steps"),
        ({"a": "high"}, "must be a number"),
        ({"a": [[1, 2]]}, "must be a number"),
        ({"a": [1, fc.Around(2, 1)]}, "wrap the whole path"),
        ({"a": [np.inf]}, "infinite"),
        ({"a": {"2019Q4": 1}}, "outside the forecast's dates"),
        ({"a": {"2020Q1": 1, "2020-02-01": 2}}, "two values for 2020Q1"),
        ({"a": fc.Around([1, 2], [1])}, "needs an sd of 0 or more for 2020Q2"),
        ({"a": fc.Around(1, -1)}, "needs an sd of 0 or more"),
        ({"a": [np.nan]}, "no values"),
        ({}, "no values"),
    ],
)
def test_bad_conditions_are_explained(given, message):
    with pytest.raises(fc.InputError, match=message):
        read(given)
