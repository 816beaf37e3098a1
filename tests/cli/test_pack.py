"""A run's style, slides and charts."""

import sys
from pathlib import Path

import pytest

from fancast.cli.commands import UNRELIABLE

SPEC = '[model]\npreset = "BVAR"\n[sampling]\ndraws = 20\ntune = 10\nchains = 1\n'


def test_overwriting_leaves_no_stale_chart_or_slides_and_all_of_the_users_files(run, specified):
    pytest.importorskip("pptx")
    spec = specified(SPEC + '[style]\ncolor = "#00a3e0"\n[charts.First]\nformula = "gdp"', gdp="")
    assert run("run", spec, "--out", "out", "--slides")[0] == UNRELIABLE
    assert "#00a3e0" in Path("out/charts/01-first.svg").read_text()
    assert Path("out/report.pptx").exists()
    mine = [Path("out", name) for name in ("charts/09-mine.svg", "scenario_differences.csv")]
    for file in mine:
        file.write_text("mine")
    flags = "--out", "out", "--overwrite", "--fit", "out/fit.nc"
    assert run("run", specified(SPEC, gdp=""), *flags)[0] == UNRELIABLE
    assert not [*Path("out").rglob("*first*"), *Path("out").rglob("*.pptx")]
    assert [file.read_text() for file in mine] == ["mine", "mine"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[style]\ncolour = "red"', "Did you mean 'color'"),
        ("[style]\nbands = [50, 90]", "In [style]: bands must be"),
        ('[charts.gdp]\nhistory = "soon"', "soon"),
        ("", "'slides' extra"),
    ],
)
def test_a_mistake_costs_no_fit(run, specified, monkeypatch, table, message):
    monkeypatch.setattr("fancast.models.contract.model.Model.fit", None)
    monkeypatch.setitem(sys.modules, "pptx", None)
    flags = [] if table else ["--slides"]
    code, _, error = run("run", specified(SPEC + table, gdp=""), *flags)
    assert code == 1
    assert message in error
