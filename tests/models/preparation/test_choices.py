"""What is chosen from the data, and that an argument wins."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.data.frames import dated_frame
from fancast.models.preparation.choices import prepare
from tests.models.preparation.published import MODELS, messy, mixed, us
from tests.outside import outside


def chosen(data, model=None):
    return prepare(model or fc.TrendVAR(), dated_frame(data)).table()["modelled_as"].to_dict()


def test_a_rate_held_near_zero_has_a_floor_though_it_moved_like_an_annual_rate():
    dates = pd.period_range("1993Q1", periods=80, freq="Q")
    cycle = 5 + np.sin(np.arange(64) * np.pi / 4 + 0.3)  # each change is undone a year later
    rate = pd.Series([*cycle, 2, 1, *[0.5] * 14], dates)
    assert chosen(rate.to_frame("x"))["x"].startswith("floor at 0.5")
    rate.iloc[-14:] += 0.1 * np.sin(np.arange(14) * np.pi / 4)
    assert "floor" not in chosen(rate.to_frame("x"))["x"]


def test_a_rate_within_a_few_cuts_of_zero_has_a_floor():
    table = pd.read_csv(outside("data/countries_quarterly.csv")).query("country == 'uk'")
    rate = table.set_index(pd.PeriodIndex(table["date"], freq="Q"))[["rate"]].dropna()
    assert chosen(rate.loc[:"2008Q4"]) == {"rate": "floor at 0"}
    assert chosen(rate.loc[:"2008Q3"]) == {"rate": "given"}


def test_low_annual_inflation_that_has_never_been_negative_has_no_floor():
    prices = fc.read(outside("data/fred_qd_30.csv"))[["GDPCTPI", "PCEPILFE", "CPIAUCSL"]].loc[
        "1960":"2019"
    ]
    for name, series in prices.apply(fc.annual_growth).dropna().items():
        found = {chosen(series.iloc[:end].to_frame())[name] for end in range(100, len(series), 2)}
        assert not any("floor" in each for each in found), name


def test_choices_come_from_values_and_not_from_names():
    data = fc.datasets.us_macro(["cpi", "gdp", "unemployment", "rate", "inflation", "gap"])
    right = ["growth", "growth", "logs", "floor at 0", "given", "given"]
    for names in (data.columns, data.columns[::-1], list("abcdef")):
        assert list(chosen(data.set_axis(names, axis=1)).values()) == right


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_a_long_level_is_one_in_any_units(unit):
    assert chosen(unit * fc.datasets.us_macro("gdp")) == {"gdp": "growth"}


def test_a_level_that_is_a_log_already_is_differenced_and_not_logged_again():
    logs = 100 * np.log(fc.datasets.us_macro("gdp"))
    assert chosen(logs) == chosen(logs - 850) == {"gdp": "changes"}
    assert chosen(logs, fc.ConjugateVAR()) == {"gdp": "given"}


def test_families_made_for_levels_keep_them():
    data = fc.datasets.us_macro(["cpi", "gdp"])
    assert set(chosen(data, fc.ConjugateVAR()).values()) == {"logs"}
    assert set(chosen(data, fc.VECM(relations=[{"cpi": 1, "gdp": "free"}])).values()) == {"given"}


def test_an_output_gap_that_has_always_been_positive_is_not_kept_so():
    gap = fc.datasets.us_macro("gap")
    assert {chosen(gap.iloc[:end])["gap"] for end in range(40, len(gap), 10)} == {"given"}


def test_rates_that_have_been_negative_or_are_inflation_get_no_bound():
    data = us()
    assert chosen(data["rate"] - 0.5) == {"rate": "given"}
    annual = fc.annual_growth(fc.datasets.us_macro("cpi")["cpi"]).loc[:"2007Q4"]
    assert annual.min() > 0
    assert chosen(annual) == {"cpi": "given"}


@pytest.mark.parametrize("name", MODELS)
def test_each_argument_is_spelt_alike_in_every_family_and_wins(name):
    model, data = MODELS[name], messy()
    assert chosen(data, model)["cpi"].endswith("seasonal")
    none = replace(model, levels=False, positive=False, seasonal=False, floors=False)
    assert set(chosen(data, replace(none, quarterly=False)).values()) == {"given"}
    assert chosen(data, replace(none, positive=["cpi"], seasonal="cpi"))["cpi"] == "logs, seasonal"
    assert chosen(data, replace(model, floors={"cpi": 1}))["cpi"] == "floor at 1"
    with pytest.raises(fc.InputError, match=r"'cpj'.*levels names it.*'cpi'"):
        chosen(data, replace(model, levels=["cpj"]))


def test_a_quarterly_column_is_found_in_any_month_and_other_families_take_quarters():
    data = mixed()
    assert chosen(data)["gdp"] == "growth, quarterly mean"
    early = prepare(fc.TrendVAR(), data.assign(gdp=data["gdp"].shift(-2)))
    pd.testing.assert_frame_equal(early.published.iloc[1:], data.iloc[1:])
    pd.testing.assert_frame_equal(
        fc.preset("BVAR")._bind_published(data).preparation.published, fc.to_frequency(data, "Q")
    )


def test_settings_in_a_columns_own_units_keep_it_in_them():
    data = us().assign(oil=lambda d: 2 * d["cpi"] + d["rate"])
    model = fc.StructuralVAR(steady_state={"unemployment": (4, 6), "oil": (300, 400)})
    found = chosen(data, model)
    assert (found["unemployment"], found["oil"], found["cpi"]) == ("given", "given", "growth")


def test_a_time_trend_and_the_users_own_seasonal_dummies_are_left_alone():
    data = messy()[["cpi"]]
    data = data.assign(time=200.0 + np.arange(len(data)), spring=data.index.quarter == 2)
    found = chosen(data, fc.TrendVAR(exog=["time", "spring"]))
    assert found == {"cpi": "growth", "time": "given", "spring": "given"}


@pytest.mark.parametrize("name", [name for name in MODELS if name != "trend"])
def test_the_families_that_need_telling_are_told_of_a_pandemic(name):
    data = us()[["cpi", "unemployment"]]
    data.index += 48
    calm = MODELS[name]._bind_published(data.loc[:"2019Q4"]).preparation
    data.loc["2020Q2", "cpi"] *= 0.85
    hit = MODELS[name]._bind_published(data).preparation
    assert not [remark for remark in calm.remarks if "no persistence" not in remark]
    assert "2020" in hit.summary()
    if name in ("drifting", "moving-average"):
        assert (calm.model.errors, hit.model.errors) == ("normal", "student")
    elif name == "conjugate":
        assert (calm.model.pandemic, hit.model.pandemic) == (None, "2020-03")
    else:
        assert {"2020Q2", "2020Q3", "2020Q4", "2021Q1"} <= set(hit.model.outliers)


def test_an_outlier_that_has_the_users_own_dummy_is_left_to_it():
    data = us()[["cpi"]].assign(strike=lambda d: d.index == "1995Q2")
    data.loc["1995Q2":, "cpi"] *= 0.85
    assert "1995Q2" in fc.StructuralVAR()._bind_published(data[["cpi"]]).preparation.model.outliers
    settled = fc.StructuralVAR(exog=["strike"])._bind_published(dated_frame(data)).preparation.model
    assert "1995Q2" not in settled.outliers


def test_a_slip_in_a_floored_rate_is_an_outlier():
    data = us()[["rate"]]
    data.loc["1995Q2"] += 30
    preparation = fc.StructuralVAR()._bind_published(data).preparation
    assert "rate" in preparation.floors
    assert "1995Q2" in preparation.model.outliers


def test_fred_series_agree_with_their_transformation_codes():
    data = fc.read(outside("data/fred_qd_full.csv"))
    codes = pd.read_csv(outside("data/fred_tcodes.csv")).query("database == 'qd'")
    codes, found = codes.set_index("series")["tcode"], pd.Series(chosen(data))
    assert found[codes.index[codes == 6]].str.startswith("growth").all()
    assert found[codes.index[codes == 5]].str.match("growth|logs").all()
    assert found[["FEDFUNDS", "TB3MS"]].str.startswith("floor").all()
    assert found["UNRATE"] == "logs"


def test_no_countrys_rates_are_taken_for_levels_and_negative_ones_have_no_floor():
    table = pd.read_csv(outside("data/countries_quarterly.csv"))
    for _, rows in table.groupby("country"):
        data = rows.set_index("date").drop(columns="country").dropna(axis=1, how="all")
        for name, how in chosen(data).items():
            assert "growth" not in how
            assert data[name].min() >= 0 or how in ("given", "seasonal")
