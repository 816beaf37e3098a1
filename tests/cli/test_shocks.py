"""Identified shocks from a specification, and in the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.cli.commands import UNRELIABLE
from fancast.cli.plan_file import read_plan

SPEC = """horizon = 4
[series.inflation]
file = "us.csv"
column = "inflation"
[series.rate]
file = "us.csv"
column = "rate"
[model]
preset = "BVAR"
lags = 1
[sampling]
draws = 100
tune = 10
chains = 1
cores = 1
"""
SIGNS = """[identify]
signs = { "=<b>$policy$" = { rate = "+", inflation = ["-", [0]] } }
steps = [0, 1]
"""


@pytest.fixture
def spec(run, us):
    us.assign(surprise=us["rate"].diff()).to_csv("us.csv")

    def write(rest):
        Path("spec.toml").write_text(SPEC + rest)
        return Path("spec.toml")

    return write


def test_a_run_identifies_conditions_through_and_reports_the_shock(run, spec):
    spec(
        SIGNS
        + """narrative = { "=<b>$policy$" = { 1980Q4 = "+" } }
        [responses]\nhorizon = 3\nunit = "rate"\nsize = 0.25
        [forecast]\ngiven = { rate = [1] }\nthrough = "=<b>$policy$" """
    )
    code, printed, error = run("run", "spec.toml", "--out", "out")
    assert code == UNRELIABLE, error
    assert "effective draws" in printed
    page = Path("out/report.html").read_text()
    for words in ("<h2>Shocks", "is positive in 1980Q4", "&lt;b&gt;$policy$", "equivalent of"):
        assert words in page
    assert "<b>" not in page
    table = pd.read_csv("out/responses.csv", index_col=[0, 1, 2]).loc["'=<b>$policy$"]
    np.testing.assert_allclose(table.loc[("rate", 0)], 0.25)
    named = fc.load("out/identified.nc").impulse_responses(3, unit="rate", size=0.25)
    median = named.sel(series="inflation").median(("chain", "draw")).squeeze()
    np.testing.assert_allclose(table.loc["inflation", "0.5"], median)
    assert fc.load("out/forecast.nc").conditioning["shock"].values.tolist() == ["=<b>$policy$"]

    spec('[identify.proxy.news]\nfile = "us.csv"\ncolumn = "surprise"')
    code, _, error = run("run", "spec.toml", "--out", "out", "--overwrite", "--fit", "out/fit.nc")
    assert code == UNRELIABLE, error
    assert "the proxy has F = " in Path("out/report.html").read_text()
    assert pd.read_csv("out/responses.csv")["step"].max() == 20


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("[identify]", "identify needs signs"),
        ("[identify]\nsign = {}", r"\[identify\].*Did you mean 'signs'"),
        ('[identify]\nsigns = { p = { gdp = "+" } }', "no such variable"),
        ('[identify]\nproxy = { p = "surprise" }', "the proxy for 'p'.*Expected a table"),
        (SIGNS + '[forecast]\ngiven = { rate = 1 }\nthrough = "rate"', "no such shock"),
        (SIGNS + '[responses]\nshocks = "policy"', "no such shock"),
        ('[responses]\nunit = "rat"', "Did you mean 'rate'"),
        ("[responses]\nsize = 0", "size must not be 0"),
    ],
)
def test_mistakes_are_found_before_sampling(spec, rest, message):
    with pytest.raises(fc.InputError, match=message):
        read_plan(spec(rest)).rehearse()
