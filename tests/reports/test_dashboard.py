import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fancast as fc
from fancast.cli.commands import app
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

OPTIONS = {"draws": 100, "tune": 50, "chains": 1, "seed": 1, "sampler": "direct", "thin": 1}
NAME = "<b>$^/"


@pytest.mark.parametrize("name", ["trend", "drifting", "long-run"])
def test_a_short_fit_gets_every_panel_and_an_alarm_and_is_left_as_it_was(name):
    fit = MODELS[name].fit(sample(name), **OPTIONS, log_likelihood=False)
    groups, page = set(fit.idata.children), fit.dashboard()
    assert len(page.findings) == 7
    assert "Not available" not in page.html
    assert page.html.count("data:image/png") == 6
    assert "Do not rely on this fit" in page.html
    assert "below the 400 needed" in page.findings["Effective sample size"]
    assert "would clearly move none" not in page.findings["Prior sensitivity"]
    assert set(fit.idata.children) == groups
    assert not plt.get_fignums()


def test_the_sentences_name_a_planted_outlier_and_a_prior_in_conflict_and_text_stays_text():
    values = np.random.default_rng(0).normal(0, 3, 120)
    values[50] = 60
    data = pd.Series(values, pd.period_range("1990Q1", periods=120, freq="Q"), name=NAME)
    fit = fc.MASV(fc.AR(0), 0, "constant", errors="normal").fit(
        data, **OPTIONS | {"draws": 500, "chains": 2}
    )
    page = fit.dashboard()
    assert "chains agree" in page.findings["Ranks"]
    assert "pull variance into the outer" in page.findings["Prior and posterior"]
    assert "strength matters for variance" in page.findings["Prior sensitivity"]
    assert re.search(
        f"{re.escape(NAME)} are not calibrated.*too wide", page.findings["Predictive checks"]
    )
    assert re.match("1 of 120 dates has .*: 2002Q3", page.findings["Pareto k by date"])
    assert "Do not rely" not in page.html
    assert "<b>" not in page.html
    assert "<h1>" not in page._repr_html_()


def test_the_command_writes_the_page_and_keeps_what_is_there(us, tmp_path):
    model = fc.StructuralVAR(1, "reduced", prior=fc.StructuralVARPrior(covariance="jeffreys"))
    fit = model.fit(us.rename(columns={"rate": NAME}), **OPTIONS)
    fit.save(tmp_path / "fit.nc")
    fit.forecast(1).save(tmp_path / "forecast.nc")

    def run(*arguments):
        return CliRunner().invoke(app, ["dashboard", *map(str, arguments)])

    assert "Not available. Jeffreys" in run(tmp_path).output
    assert "Pareto k by date" in (tmp_path / "diagnostics.html").read_text()
    for arguments, message in [
        ([tmp_path], "exists"),
        ([tmp_path, "--out", tmp_path / "fit.nc", "--overwrite"], "exists"),
        ([tmp_path / "forecast.nc", "--overwrite"], "holds a forecast"),
    ]:
        assert message in str(run(*arguments).exception)
    with pytest.raises(fc.InputError, match="100 draws in each chain"):
        model.fit(us, **OPTIONS | {"draws": 20}).dashboard()
