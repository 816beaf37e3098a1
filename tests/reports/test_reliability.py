import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.plots.style import mark_unreliable
from fancast.reports.contents import Report
from fancast.reports.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


@pytest.fixture(scope="module")
def fit():
    values = np.random.default_rng(0).normal(size=(120, 2))
    data = pd.DataFrame(values, pd.period_range("1990Q1", periods=120, freq="Q"), ["x", "y"])
    data.iloc[20, 0] = np.nan
    return fc.StructuralVAR(1, "reduced").fit(data, 400, 100, 2, seed=1, sampler="direct")


def reported(fit, shifted=None, by=0.0):
    """With the first chain of one unknown moved."""
    tree = fit.idata.copy(deep=True)
    if shifted:
        tree["posterior"][shifted].values[0] += by
    changed = type(fit)(fit.model, tree)
    return Report(changed, changed.forecast(4, seed=1), "Title", {}, {})


def test_a_slow_detail_of_the_past_is_a_caveat(fit):
    report = reported(fit, "missing", 3.0)
    assert not report.fit.diagnose().ok
    assert report.unreliable == ()
    assert "Do not rely" not in Pack(report).html()
    assert "converged well enough to use" in Pack(report).html()


def test_chains_that_forecast_differently_are_a_reason(fit):
    report = reported(fit, "coefficients", 0.2)
    reason = report.unreliable[-1]
    assert reason.startswith("The chains disagree on the forecast's")
    assert "Do not rely on this forecast" in Pack(report).html()


def test_a_failed_check_is_a_reason(fit):
    forecast = fit.forecast(4, seed=1).centred_on({"x": 50.0})
    (reason,) = Report(fit, forecast, "Title", {}, {}).unreliable
    assert reason.startswith("The median of 'x' goes from")


def test_a_stamp_keeps_its_text_as_text(fit):
    figure = fc.plot_fans(fit.forecast(4, seed=1))[0].figure
    mark_unreliable(figure, r"$\bad$ is wrong")
    figure.canvas.draw()
    assert {text.get_text() for text in figure.texts} == {r"$\bad$ is wrong", "UNRELIABLE"}
