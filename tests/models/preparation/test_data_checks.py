import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.preparation.data_checks import outlying, pegged, price_level, seasonal
from tests.outside import outside


def test_ordinary_series_raise_no_caution(us):
    assert not any(sign(us[name]) for name in us for sign in (pegged, price_level, seasonal))


@pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rate: rate + np.tile([4, 0, -1, -3], 15), "'inflation' looks strongly seasonal"),
        (lambda rate: np.exp(rate.cumsum() / 400), "'inflation' looks like a level"),
        (lambda rate: rate.mask(rate.index >= "1970Q1", 0.5), "not move for 17 dates from 1970Q1"),
    ],
)
def test_fit_warns_of_series_in_the_wrong_form(us, change, message):
    model = fc.TVPVAR(lags=1)._as_given()
    with pytest.warns(fc.FancastWarning, match=message):
        model.fit(change(us["inflation"].iloc[:60]), 2, 0, 1, seed=1, sampler="direct")


def noise(seed=0):
    values = np.random.default_rng(seed).normal(size=120)
    return pd.Series(values, pd.period_range("1990Q1", periods=120, freq="Q"))


def found(series):
    return list(map(str, outlying(series)))


def test_a_fall_and_its_rebound_are_outliers_in_any_units():
    level = noise().cumsum()
    level["2010Q2"] -= 15
    assert found(level) == found(1e6 - 1e-3 * level) == ["2010Q2", "2010Q3"]
    assert found(level.loc[:"2010Q2"]) == ["2010Q2"]


def test_a_growth_rate_is_judged_by_its_distance_from_the_median():
    growth = noise()
    growth.iloc[-2:] = 0, -10.5  # under 8 times the usual change, which is 1.4
    assert found(growth) == ["2019Q4"]


def test_ordinary_turbulent_short_and_flat_series_have_no_outliers(us):
    building = noise() * np.minimum(np.exp(0.15 * np.maximum(np.arange(120) - 95, 0)), 30)
    stepped = pd.Series(np.arange(120) // 40, noise().index, dtype=float)
    short = noise().iloc[:15].mask(lambda values: values.index == "1992Q1", 100)
    for series in (*(us[name] for name in us), *map(noise, range(20)), building, stepped, short):
        assert found(series) == []


def test_a_gap_neither_makes_nor_hides_an_outlier():
    level = (3 + noise()).cumsum()
    level["2000Q1":"2004Q4"] = level["2010Q1"] = np.nan
    assert found(level) == []
    level["2010Q2":] += 30
    assert found(level) == ["2010Q2"]


def test_the_pandemic_is_found_as_soon_as_it_is_in_the_data():
    data = fc.read(outside("data/us_quarterly.csv"))
    for series in (fc.annualised_growth(data["gdp"]), data["unemp"]):
        assert found(series.loc[:"2020Q2"]) == ["2020Q2"]
        assert found(series)[:2] == ["2020Q2", "2020Q3"]


def data_checks(model, data, check=True):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(data, 2, 0, 1, seed=1, sampler="direct", check=check)
    return " ".join(str(each.message) for each in caught if each.category is fc.FancastWarning)


def test_fit_names_the_outliers_that_the_model_does_not_allow_for(us):
    us.loc["1990Q1", "gap"] -= 30
    us.loc["2000Q1", "rate"] += 30
    unaware = fc.StructuralVAR(1, outliers=False, floors=False)
    message = data_checks(unaware, us)
    assert "'rate' in 2000Q1, 2000Q2; 'gap' in 1990Q1, 1990Q2." in message
    assert "usual: 'rate' in 2000Q1, 2000Q2." in data_checks(replace(unaware, outliers="1990"), us)
    suggested = message[message.index("outliers=[") + 10 : message.index("]")]
    assert not data_checks(replace(unaware, outliers=suggested.replace("'", "").split(", ")), us)
    assert not data_checks(unaware, us, check=False)
    assert not data_checks(replace(unaware, outliers="auto"), us)


def test_fit_warns_of_leading_rows_only_if_it_loses_values(us):
    us.loc[:"1964Q4", "gap"] = np.nan
    message = data_checks(fc.StructuralVAR(1), us)
    assert f"The rows from {us.index[0]} to 1964Q4 are left out" in message
    assert "'gap' lacks them" in message
    us.loc[:"1964Q4"] = np.nan
    assert not data_checks(fc.StructuralVAR(1), us)
