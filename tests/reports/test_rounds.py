"""The previous round in plots and reports."""

import re
from functools import partialmethod
from pathlib import Path

import numpy as np
import pytest

import fancast as fc
from fancast.models.contract.model import Model
from fancast.plots.style import figure_text

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


@pytest.fixture(scope="module")
def fits():
    data, model = fc.datasets.us_macro().loc["1990":"2005"], fc.StructuralVAR(1, "reduced")
    return [model.fit(d, 40, 10, 1, seed=1, sampler="direct") for d in (data.iloc[:-4], data)]


def test_a_fan_shows_the_previous_median_from_where_it_started(fits):
    old, new = (fit.forecast(8, seed=1) for fit in fits)
    for ax in fc.plot_fan(new, "rate", previous=old), fc.plot_fans(new, previous=old)[0]:
        (line,) = [line for line in ax.lines if line.get_linestyle() == "-."]
        wanted = [old.history["rate"].iloc[-1], *old.quantiles("rate", 0.5)[0.5]]
        np.testing.assert_allclose(line.get_ydata(), wanted)
    with pytest.raises(fc.InputError, match="same frequency"):
        fc.plot_fan(new, "rate", previous=old.to_frequency("Y"))


@pytest.mark.parametrize(("by", "parts"), [(None, 4), ("cause", 3), ("release", 10)])
def test_the_bars_of_a_revision_add_up_to_the_change(fits, by, parts):
    revision = fc.explain_revision(*fits, 2)
    ax, table = fc.plot_revision(revision, "rate", by=by), revision.table("rate")
    heights = np.array([[bar.get_height() for bar in bars] for bars in ax.containers])
    assert len(heights) == parts
    np.testing.assert_allclose(heights.sum(axis=0), table["new"] - table["old"])


def test_a_report_explains_a_previous_fit_and_only_overlays_a_forecast(fits, tmp_path):
    old, new = fits
    forecast, path = new.forecast(4, seed=1), tmp_path / "report.html"
    fc.report(new, forecast, path, previous=old)
    assert "From the old forecast of rate to the new" in path.read_text()
    history = old.data["rate"]
    fc.report(new, forecast, path, previous=fc.Forecast.from_draws(np.full((1, 4), 77.0), history))
    assert "<td>77.0</td>" in path.read_text()
    assert "The revision in detail" not in path.read_text()
    with pytest.raises(fc.InputError, match="record must be a Record, not a Forecast"):
        fc.report(new, forecast, path, record=forecast)


def test_a_level_and_its_revision_keep_their_digits(tmp_path):
    gdp, model = fc.datasets.us_macro(["gdp"]), fc.StructuralVAR(1)
    earlier = gdp.iloc[:-1].copy()
    earlier.loc["2009Q2"] += 12
    old, new = (model.fit(d, 20, 10, 1, seed=1, sampler="direct") for d in (earlier, gdp))
    fc.report(new, new.forecast(4, seed=1), tmp_path / "report.html", previous=old)
    page = (tmp_path / "report.html").read_text()
    assert "2009Q2: 12,914 to 12,902" in page
    assert "From the old forecast of gdp annual growth to the new" in page
    assert [figure_text(x) for x in (-12345.6, 0.012345)] == ["-12,346", "0.0123"]


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/rounds.md").read_text()
    monkeypatch.chdir(tmp_path)
    quick = {"draws": 20, "tune": 20, "chains": 1, "sampler": "direct"}
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, **quick))
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})
    assert "2009Q3 unemployment" in capsys.readouterr().out
    assert "Since the previous round" in (tmp_path / "report.html").read_text()
