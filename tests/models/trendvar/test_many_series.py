"""The cheaper form of the model, and of its run, for more than 30 series."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.trendvar.bound import BoundTrendVAR

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    values = np.arange(32) + rng.normal(size=(50, 32)) + rng.normal(size=(50, 1))
    values[40, 3] -= 30
    return pd.DataFrame(values, pd.period_range("2000Q1", periods=50, freq="Q")).add_prefix("s")


def test_threads_give_the_same_draws_in_single_precision_and_every_tool_works(panel, tmp_path):
    model, settings = fc.TrendVAR(1), {"seed": 1, "thin": 1, "progress": False}
    fit, alone = (model.fit(panel, 30, 20, 2, cores=cores, **settings) for cores in (2, 1))
    assert fit.posterior.equals(alone.posterior)
    assert fit.posterior["trend"].dtype == np.float32
    assert fit.posterior["log_variance"].dims == ("chain", "draw", "date")
    assert list(fit.outliers(0.01).index) == [(panel.index[40], "s3")]
    fit.save(tmp_path / "fit.nc")
    forecast = fc.load(tmp_path / "fit.nc").forecast(4, seed=1, given={"s0": [1.0]})
    np.testing.assert_allclose(forecast.evaluate("s0")[:, 0], 1, atol=1e-6)
    assert forecast.evaluate("s31")[:, -1].median() == pytest.approx(31, abs=1.5)
    np.testing.assert_allclose(fit.variance_decomposition(2).sum("shock"), 1, rtol=1e-5)
    assert np.isfinite(fit.idata["conditional_log_likelihood/y"]).all()


def test_the_last_value_before_a_ragged_edge_can_be_an_outlier(panel):
    late = panel.iloc[:42].copy()
    late.iloc[-1, 3] = np.nan
    fit = fc.TrendVAR(1).fit(late, 30, 20, 1, seed=1, thin=1, progress=False)
    assert list(fit.outliers(0.9).index) == [(panel.index[40], "s3")]


@pytest.mark.parametrize("after", range(4))
def test_a_jump_that_lasts_can_be_an_outlier_however_recent(after):
    values = np.random.default_rng(0).normal(size=(200, 32))
    values[199 - after :, 3] += 22 * 0.7 ** np.arange(after + 1)
    data = pd.DataFrame(values, pd.period_range("2000Q1", periods=200, freq="Q")).add_prefix("s")
    assert fc.TrendVAR(1)._as_given().bind(data).problem.outliers.size[3, -1 - after] > 0


def test_an_error_in_one_thread_reaches_the_user_and_ends_the_others(panel, monkeypatch):
    calls = iter(range(10**6))

    def sweep(*_):
        if next(calls) == 5:
            raise ArithmeticError
        return {}

    monkeypatch.setattr(BoundTrendVAR, "sweep", sweep)
    with pytest.raises(ArithmeticError):
        fc.TrendVAR(1).fit(panel, 10, 100_000, 4, cores=2)
    assert next(calls) < 100_000
