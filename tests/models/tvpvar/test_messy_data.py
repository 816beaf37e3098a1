"""Missing values and outliers."""

import numpy as np
import pytest
from scipy import stats

import fancast as fc
from tests.montecarlo import FALSE_ALARM

QUICK = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}


@pytest.fixture
def data(us):
    return us[["gap", "inflation"]].iloc[:70].copy()


def test_each_path_starts_from_its_own_draw_of_the_ragged_edge(data):
    data.iloc[-2:, 0] = data.iloc[5, 1] = np.nan
    fit = fc.TVPVAR().fit(data, 30, 20, 1, **QUICK)
    assert list(fit.posterior["gap"].values) == [f"{date} gap" for date in data.index[-2:]]
    before, last = fit.posterior["missing"].values[0].T
    known = data["inflation"].to_numpy()
    regressors = np.column_stack(np.broadcast_arrays(1, last, known[-1], before, known[-2]))
    mean = np.einsum("sij,sj->si", fit.posterior["coefficients"].values[0, :, -1], regressors)
    forecast = fit.forecast(1, seed=1, uncertainty="parameters")
    np.testing.assert_allclose(forecast.conditional["mean"][:, 0], mean)
    parts = fit.historical_decomposition().sum("shock")
    np.testing.assert_allclose(parts.values[0, :, -1, 0], last)


@pytest.mark.parametrize(
    ("rows", "message"), [([19], "missing at 1964Q1.*training="), (range(25, 70), "fewer than 10")]
)
def test_gaps_that_cannot_be_estimated_are_refused(data, rows, message):
    data.iloc[list(rows), 0] = np.nan
    with pytest.raises(fc.InputError, match=message):
        fc.TVPVAR().build(data)


@pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")
def test_student_errors_keep_an_outlier_out_of_the_volatility(us):
    data = us[["inflation"]].iloc[100:190].copy()
    data.iloc[-6] += 60
    with pytest.warns(fc.FancastWarning, match='errors="student"'):
        normal = fc.TVPVAR(1, errors="normal").fit(data, 300, 100, 1, **QUICK | {"check": True})
    student = fc.TVPVAR(1).fit(data, 300, 100, 1, **QUICK)
    assert student._settled_model.errors == "student"
    assert student.posterior["outlier_scale"].median(("chain", "draw"))[-6, 0] > 100
    peaks = [fit.innovation_sd().median(("chain", "draw"))[-6, 0] for fit in (student, normal)]
    assert peaks[0] < peaks[1] / 3


def test_future_shocks_have_each_draws_student_distribution(data):
    fit = fc.TVPVAR(1, errors="student").fit(data, 20, 20, 1, **QUICK)
    forecast = fit.forecast(1, seed=1, uncertainty="parameters", paths_per_draw=1000)
    errors = (forecast.draws - forecast.conditional["mean"]).values[:, 0, 0].reshape(20, -1)
    sd, dof = fit.innovation_sd().values[0, :, -1, :1], fit.posterior["degrees_of_freedom"]
    uniform = stats.t.cdf(errors / sd, dof.values[0, :, :1])
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > FALSE_ALARM


def test_a_past_hyperinflation_is_left_out(us, tmp_path):
    data, model = us.copy(), fc.TVPVAR(1, positive=False, floors=False)
    data.iloc[10:40, 2] += np.random.default_rng(0).uniform(300, 900, 30)
    fit = model.fit(data, 10, 10, 1, **QUICK)
    assert f"starts in {data.index[44]}, after a hyperinflation in inflation" in repr(fit)
    later = model.fit(data.iloc[44:], 10, 10, 1, **QUICK)
    fit.save(tmp_path / "fit.nc")
    paths = [each.forecast(2, seed=1).draws for each in (fc.load(tmp_path / "fit.nc"), later)]
    np.testing.assert_allclose(*paths)
    assert len(fc.TVPVAR(1, skip_hyperinflation=False)._as_given().bind(data).data) == len(data)
    with pytest.raises(fc.InputError, match=r"hyperinflation.*too few rows"):
        fc.TVPVAR(1, training=len(data) - 50).fit(data)
