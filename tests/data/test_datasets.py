import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc

PACKAGE = find_spec("forecast_evaluation")
needs_extra = pytest.mark.skipif(PACKAGE is None, reason="needs the uk extra")


def published(file, source, variable, vintage):
    rows = pd.read_parquet(Path(PACKAGE.origin).parent / "data" / "files" / file)
    wanted = (rows["source"] == source) & (rows["variable"] == variable)
    return rows[wanted & (rows["vintage_date"] == vintage)].sort_values("date")["value"].to_numpy()


def test_us_columns_are_chosen_in_order(us):
    assert list(us) == ["rate", "gap", "inflation"]
    more = fc.datasets.us_macro(["unemployment", "growth", "rate"])
    assert list(more) == ["unemployment", "growth", "rate"]
    assert more["rate"].equals(us["rate"])
    assert (more.loc["2008Q3":"2009Q2", "growth"] < 0).all()
    for columns, message in [
        ("grwth", "Did you mean"),
        ([], "at least one"),
        (["gap"] * 2, "once"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.datasets.us_macro(columns)


def test_us_levels_are_those_behind_the_growth_rates():
    data = fc.datasets.us_macro(["cpi", "gdp", "inflation", "growth"])
    assert data.loc["2009Q3", ["cpi", "gdp"]].tolist() == [216.385, 12990.341]
    changes = 400 * np.log(data[["cpi", "gdp"]]).diff()
    np.testing.assert_allclose(changes[1:], data[["inflation", "growth"]][1:], atol=1e-9)


@needs_extra
def test_uk_levels_give_the_published_rates_and_projections_continue_them():
    columns = ["cpi", "gdp", "earnings", "inflation", "growth", "wages"]
    data = fc.datasets.uk_macro(columns, vintage="2025Q4")
    years = 100 * fc.to_frequency(data[["cpi", "gdp"]], "Y").pct_change()
    assert years.loc["2023"].round(1).tolist() == [7.3, 0.3]
    whole = pd.concat([data, fc.datasets.uk_projection(columns, vintage="2025Q4")])
    changes = 400 * np.log(whole[columns[:3]]).diff()
    np.testing.assert_allclose(changes[1:], whole[columns[3:]][1:], atol=1e-6)
    assert fc.datasets.uk_vintages(columns)["2025Q4"].equals(data)


@needs_extra
def test_growth_rates_come_from_one_vintage():
    data = fc.datasets.uk_macro(vintage="2012Q2")
    assert (str(data.index[0]), str(data.index[-1])) == ("1990Q2", "2012Q1")
    for name, code in {"inflation": "cpisa", "growth": "gdpkp", "wages": "aweagg"}.items():
        level = published("fer_outturns.parquet", "ons", code, "2012-06-30")
        np.testing.assert_allclose(data[name], 400 * np.diff(np.log(level)), atol=1e-9)
    assert data["unemployment"].between(4, 11).all()
    assert not np.allclose(data["growth"], fc.datasets.uk_macro().loc[:"2012Q1", "growth"])


@needs_extra
def test_a_projection_continues_its_vintage():
    data, ahead = (f(vintage="2022Q4") for f in (fc.datasets.uk_macro, fc.datasets.uk_projection))
    assert list(ahead) == list(data)
    assert ahead.index.equals(pd.period_range(data.index[-1] + 1, periods=13))
    level = published("fer_forecasts.parquet", "mpr", "cpisa", "2022-12-31")
    np.testing.assert_allclose(np.exp(ahead["inflation"].cumsum() / 400), level[1:] / level[0])
    assert fc.datasets.uk_projection().index[0] == fc.datasets.uk_macro().index[-1] + 1


@needs_extra
def test_the_banks_forecasts_and_models_score_as_independently_computed():
    vintages, entries = fc.datasets.uk_vintages("inflation"), {}
    expected = {
        "mpr": 2.43,
        "compass unconditional": 2.92,
        "baseline ar(p) model": 2.96,
        "bvar unconditional": 4.21,
    }
    for source in expected:
        paths = fc.datasets.uk_projections("inflation", source=source)
        assert paths["2019Q4"].index.equals(pd.period_range("2019Q4", periods=13, freq="Q"))
        annual = {
            name: 100 * np.expm1(path["inflation"].rolling(4).mean() / 100)
            for name, path in paths.items()
        }
        entries[source] = fc.PublishedPoints(annual, "annual")
    target = {"annual": 100 * ((fc.var("inflation").rolling_mean(4) / 100).exp() - 1)}
    record = fc.backtest(entries, vintages, "2014Q4", 5, expressions=target, progress=False)
    np.testing.assert_allclose(record.summary()["rmsfe"], list(expected.values()), atol=0.005)
    with pytest.raises(fc.InputError, match="does not forecast 'unemployment'"):
        fc.datasets.uk_projection(source="bvar conditional")


@needs_extra
def test_the_vintages_hold_the_banks_estimates_as_the_manual_says():
    vintages = fc.datasets.uk_vintages("gdp")  # the ONS publishes whole millions of pounds
    own = {name: (v["gdp"] - v["gdp"].round()).abs() > 1e-3 for name, v in vintages.items()}
    assert (len(own), sum(each.iloc[-1] for each in own.values())) == (90, 82)
    assert sum(1 < each.sum() <= 25 for each in own.values()) == 25
    assert own["2017Q2"]["2014Q1":].all()
    assert not own["2017Q2"][:"2013Q4"].any()


@needs_extra
def test_first_values_favour_the_bank_and_are_not_the_default():
    paths = {at: path["growth"] for at, path in fc.datasets.uk_projections("growth").items()}
    entries = {"Bank": fc.PublishedPoints(paths, "growth"), "Walk": fc.RandomWalk()}
    vintages = fc.datasets.uk_vintages("growth")
    options = {"end": "2019Q3", "workers": 1, "progress": False}
    usual, first = (
        fc.backtest(entries, vintages, "2003Q3", 1, **options, **choice).summary()["rmsfe"]
        for choice in ({}, {"outturns": "first"})
    )
    ratios = [each["growth", 1, "Bank"] / each["growth", 1, "Walk"] for each in (usual, first)]
    np.testing.assert_allclose(ratios, [0.71, 0.53], atol=0.005)  # as in the manual


@needs_extra
def test_vintages_serve_a_backtest():
    vintages = fc.datasets.uk_vintages("growth")
    assert next(iter(vintages)) == "2003Q3"
    assert all(frame.notna().all(axis=None) for frame in fc.datasets.uk_vintages().values())
    options = {"end": "2009Q1", "outturns": "first", "workers": 1, "progress": False}
    record = fc.backtest({"Walk": fc.RandomWalk()}, vintages, "2009Q1", 1, **options)
    change = vintages["2009Q3"].iloc[-1, 0] - vintages["2009Q2"].iloc[-1, 0]
    assert record.scores["error"].tolist() == [pytest.approx(change)]


@needs_extra
def test_a_vintage_without_the_columns_is_refused():
    with pytest.raises(fc.InputError, match="vintages that have these columns, 2006Q3 to"):
        fc.datasets.uk_macro(vintage="2005Q1")
    assert str(fc.datasets.uk_macro("growth", vintage="2005Q1").index[-1]) == "2004Q4"


@needs_extra
def test_the_banks_package_is_not_imported():
    code = "import sys, fancast; fancast.datasets.uk_macro(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"pandas" in loaded.split()
    assert b"forecast_evaluation" not in loaded.split()


def test_a_missing_or_changed_package_says_what_to_install(monkeypatch, tmp_path):
    (tmp_path / "forecast_evaluation").mkdir()
    (tmp_path / "forecast_evaluation" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(fc.InputError, match="no fer_outturns.parquet.*pip install"):
        fc.datasets.uk_macro()
    monkeypatch.setitem(sys.modules, "forecast_evaluation", None)
    with pytest.raises(fc.InputError, match="its 'uk' extra"):
        fc.datasets.uk_projection()
