"""Models of logs that forecast levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.cli.plan_file import read_plan
from fancast.evaluation.scoring.prediction import predict
from fancast.evaluation.scoring.scores import joint_log_score
from fancast.models.prediction.simulation import project, simulate
from fancast.models.preparation.preparation import Preparation
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 50, "tune": 30, "chains": 2, "thin": 1}
DIRECT = {"seed": 1, "sampler": "direct", "check": False, **QUICK}
BVAR = replace(fc.preset("BVAR"), positive=False)


@pytest.fixture(scope="module")
def data():
    data = fc.datasets.us_macro().loc["1985":"2003Q4", ["inflation", "rate"]].copy()
    data.iloc[-1, 1] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return fc.Positive(BVAR, "rate").fit(data, **DIRECT)


@pytest.mark.parametrize(
    "model",
    [BVAR, fc.TVPVAR(1), fc.TrendVAR(1), fc.VECM(2, rank=1), fc.preset("UC")],
    ids=lambda model: type(model).__name__,
)
def test_every_family_forecasts_the_exponential_of_its_forecast_of_the_log(data, model, tmp_path):
    data = data[["rate"]] if isinstance(model, fc.MASV) else data
    fc.Positive(model, "rate").fit(data, **DIRECT).save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    levels = fit.forecast(8, 1).with_nowcast()
    plain = replace(model, positive=False).fit(data.assign(rate=np.log(data["rate"])), **DIRECT)
    logs = plain.forecast(8, 1).with_nowcast()
    np.testing.assert_allclose(levels.evaluate("rate"), np.exp(logs.evaluate("rate")))
    np.testing.assert_array_equal(levels.draws[..., :-1], logs.draws[..., :-1])
    np.testing.assert_allclose(levels.conditional["mean"], logs.conditional["mean"])
    np.testing.assert_array_equal(levels.history, data)
    assert "rate (logs)" in repr(fit)


def test_scores_are_lognormal_alone_in_a_pool_and_after_saving(data, fit, tmp_path):
    forecast, plain = fit.forecast(2, 1), BVAR.fit(data, **DIRECT).forecast(2, 1)
    outturns = pd.DataFrame({"rate": [1.3, -0.1]}, forecast.dates)
    logs, levels = (each.conditional.sel(variable="rate") for each in (forecast, plain))
    ours = stats.lognorm(logs["variance"] ** 0.5, scale=np.exp(logs["mean"]))
    theirs = stats.norm(levels["mean"], levels["variance"] ** 0.5)
    table, values = fc.score(forecast, outturns), outturns["rate"].to_numpy()
    np.testing.assert_allclose(np.exp(table["log_score"]), ours.pdf(values).mean(axis=0))
    np.testing.assert_allclose(table["pit"], ours.cdf(values).mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(table["mean"], forecast.mean("rate"))
    fc.pool([forecast, plain]).save(tmp_path / "pool.nc")
    pooled = fc.score(fc.load(tmp_path / "pool.nc").resample(seed=1), outturns)["log_score"]
    np.testing.assert_allclose(np.exp(pooled), (ours.pdf(values) + theirs.pdf(values)).mean(0) / 2)


def test_conditions_are_levels(fit):
    held = fit.forecast(3, 1, given={"rate": fc.Around([1.1, 1.5], [0, 0.3])}, paths_per_draw=100)
    rate = held.evaluate("rate").values
    assert (rate[:, 0] == 1.1).all()
    assert held.conditioning["value"].sel(variable="rate").values[:2].tolist() == [1.1, 1.5]
    errors = np.array([rate[:, 1] - 1.5, (rate[:, 1] - 1.5) ** 2 - 0.09])
    assert_small(errors.mean(axis=1) / stats.sem(errors, axis=1))
    with pytest.raises(fc.InputError, match="rate is 0, and the model keeps that series above"):
        fit.forecast(2, given={"rate": 0})


def test_the_joint_score_has_the_jacobian(fit):
    levels = project(fit.bound, fit.posterior, 1, 1, "all", None, 1)
    logs = replace(levels, preparation=Preparation(fit.bound.data))
    targets = {name: fc.var(name) for name in ("inflation", "rate")}
    ours, theirs = (
        joint_log_score(predict(simulate(each), targets, {}, [1], logs.dynamics), np.array(point))
        for each, point in ((levels, [2, 1.3]), (logs, [2, np.log(1.3)]))
    )
    assert ours[0] == pytest.approx(theirs[0] - np.log(1.3))


def test_a_backtest_scores_levels(data):
    targets = {"rate": fc.var("rate"), "change": fc.var("rate").diff()}
    options = {"workers": 1, "progress": False, "end": "2002Q4", "expressions": targets, **QUICK}
    record = fc.backtest({"VAR": fc.Positive(BVAR, "rate")}, data, "2002Q1", 1, **options)
    rate, change = (record.scores[record.scores["variable"] == name] for name in targets)
    np.testing.assert_array_equal(rate["outturn"], data["rate"]["2002Q2":"2003Q1"])
    np.testing.assert_allclose(rate["error"], change["error"])
    assert rate["error"].abs().max() < rate["outturn"].min() / 2
    assert np.isfinite(rate["log_score"]).all()
    assert change["kernel"].all()
    assert not rate["kernel"].any()


def test_a_specification_file_can_ask_for_it(data, tmp_path):
    data.to_csv(tmp_path / "data.csv")
    text = '[series.rate]\nfile = "data.csv"\ncolumn = "rate"\n[model]\npreset = "BVAR"\n'
    (tmp_path / "spec.toml").write_text(text + 'positive = ["rate"]')
    assert read_plan(tmp_path / "spec.toml").model == fc.Positive(BVAR, "rate")


def test_what_cannot_be_kept_positive_is_refused(data):
    for make, message in [
        (lambda: fc.Positive("BVAR", "rate"), "takes a model"),
        (lambda: fc.Positive(BVAR, []), "its positive series"),
        (lambda: fc.Positive(fc.TrendVAR(floors={"rate": 1}), "rate").fit(data), "has a floor"),
        (lambda: fc.Positive(BVAR, "rte").fit(data), "positive names it"),
        (lambda: fc.Positive(BVAR, "inflation").fit(data), "not above zero at 1986Q1"),
        (lambda: fc.Positive(fc.TrendVAR(exog="rate"), "rate").fit(data[:-1]), "positive names it"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            make()
