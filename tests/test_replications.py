"""What the replication scripts say when data are missing, and their optional figures."""

import pkgutil
import runpy
import sys
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
import replications
from replications import osterholm_2008
from replications.files import data_folder, reference_file

WITHOUT_A_FOLDER = {"bank_real_time", "common", "downloads", "files", "uk_data"}
SCRIPTS = {each.name for each in pkgutil.iter_modules(replications.__path__)} - WITHOUT_A_FOLDER


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("script", sorted(SCRIPTS))
def test_a_script_names_the_files_that_its_folder_lacks(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path)])
    with pytest.raises(SystemExit, match=r"lacks these files:\n  \w+\.csv"):
        runpy.run_module(f"replications.{script}", run_name="__main__")


def test_an_absent_column_or_reference_is_named(tmp_path):
    (tmp_path / "uk_quarterly.csv").write_text("date,gdp\n2000Q1,1\n2000Q2,2\n")
    with pytest.raises(SystemExit, match=r"(?s)lacks rpix:.*CHMK"):
        data_folder(Namespace(data=tmp_path), {"uk_quarterly.csv": ["gdp", "rpix"]})
    with pytest.raises(SystemExit, match=r"(?s)--reference.*Chronos-2"):
        reference_file(None, tmp_path, "chronos2_losses.csv")


def test_the_riksbanks_fan_has_its_published_bands(tmp_path, capsys):
    history = pd.Series(1.0, pd.period_range("2000Q1", "2004Q4", freq="Q"), name="pi")
    forecast = fc.Forecast.from_draws(np.random.default_rng(0).normal(size=(200, 4)), history)
    osterholm_2008.compare_with_riksbank(forecast, tmp_path, tmp_path)
    assert "riksbank_fan_2005.csv" in capsys.readouterr().out

    text = "date,mode,lower,upper\n2005Q1,0.5,0.2,0.8\n2005Q2,1,0,2.5\n"
    (tmp_path / "riksbank_fan_2005.csv").write_text(text)
    fan = osterholm_2008.riksbank_fan(tmp_path)
    np.testing.assert_allclose(fan.cdf([0.2, 0]), 0.05, atol=1e-4)
    np.testing.assert_allclose(fan.cdf([0.8, 2.5]), 0.95, atol=1e-4)
    osterholm_2008.compare_with_riksbank(forecast, tmp_path, tmp_path / "both")
    assert (tmp_path / "both/figure_4.png").is_file()
    assert "left out" not in capsys.readouterr().out


def test_und1x_replaces_annual_inflation_and_nothing_else(tmp_path):
    months = pd.period_range("1999-01", "2000-12", freq="M", name="date")
    index = pd.Series(np.exp(0.02 * np.arange(24) / 12), months, name="und1x")
    index.to_csv(tmp_path / "sweden_und1x.csv")
    data = pd.DataFrame({"pi": 9.0, "i": 4.0}, pd.period_range("2000Q1", "2000Q4", freq="Q"))
    np.testing.assert_allclose(osterholm_2008.with_und1x(data, tmp_path), [[2, 4]] * 4)
