"""Forecasts, scores and backtests on data with gaps and a ragged edge."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.evaluation.backtesting.benchmarks import DRAWS, _walk
from fancast.evaluation.scoring.prediction import predict
from fancast.evaluation.scoring.scores import SCORES, marginal_scores
from fancast.models.prediction.simulation import project, simulate
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")

ANNUAL, WALK = fc.var("inflation").rolling_mean(4), {"walk": fc.RandomWalk()}
QUICK = {"draws": 20, "tune": 10, "chains": 1, "thin": 1, "workers": 1, "progress": False}
MODEL = fc.StructuralVAR(1, "reduced", prior=fc.StructuralVARPrior(own_lag=0.9), stable=False)


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc[:"1971Q4", ["rate", "inflation"]]


def late(frame):
    """The data as they are when inflation comes out a quarter after the rate."""
    return frame.assign(inflation=frame["inflation"].iloc[:-1])


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(late(data.loc[:"1970Q4"]), 100, 20, 2, seed=1, sampler="direct", check=False)


def test_each_path_starts_from_its_own_nowcast_and_the_log_score_allows_for_it(fit, data):
    projection = project(fit.bound, fit.posterior, 2, 1, "all", None, 3)
    forecast, posterior = simulate(projection), fit.posterior.stack(sample=("chain", "draw"))
    nowcast, row = posterior["missing"].values[0], posterior.sel(equation="inflation")
    const, on_rate, on_own = (
        row["coefficients"].sel(regressor=name).values.ravel()
        for name in ("const", "rate.L1", "inflation.L1")
    )
    step = const + on_rate * data.loc["1970Q4", "rate"] + on_own * nowcast
    mean = (data.loc["1970Q2":"1970Q3", "inflation"].sum() + nowcast + step) / 4
    sd = posterior["covariance"].values[1, 1] ** 0.5 / 4
    prediction = predict(forecast, {"annual": ANNUAL}, {}, [1, 2], projection.dynamics)
    score = marginal_scores(prediction, 0, 0, 5.0)[SCORES.index("log_score")]
    assert score == pytest.approx(np.log(stats.norm.pdf(5.0, mean, sd).mean()))


def test_a_product_with_a_gap_has_no_log_score(fit):
    projection = project(fit.bound, fit.posterior, 1, 1, "all", None, 1)
    product = fc.var("rate") * fc.var("inflation").shift()
    prediction = predict(simulate(projection), {"product": product}, {}, [1], projection.dynamics)
    assert np.isnan(prediction.sd).all()


def test_nowcasts_are_scored_and_observations_are_not(fit, data):
    forecast = fit.forecast(2, 1)
    plain, whole = (fc.score(each, data) for each in (forecast, forecast.with_nowcast()))
    extra = ("inflation", pd.Period("1970Q4"))
    pd.testing.assert_frame_equal(whole.drop(extra), plain)
    below = (forecast.missing < data.loc["1970Q4", "inflation"]).mean()
    assert whole.loc[extra, "pit"] == pytest.approx(float(below))


def test_conditions_keep_the_nowcast_and_move_it_only_as_data(fit):
    given = {"inflation": [7.0]}
    plain, held = (fit.forecast(2, 1, given=each).with_nowcast() for each in (None, given))
    updated = fit.forecast(2, 1, given=given, update_parameters=True).with_nowcast()
    np.testing.assert_array_equal(held.draws[:, 0], plain.draws[:, 0])
    np.testing.assert_array_equal(held.evaluate("inflation")[:, 1], 7)
    assert updated.mean("inflation").iloc[0] > plain.mean("inflation").iloc[0]
    with pytest.raises(fc.InputError, match="put it in the data.*at='1970Q4', value=6"):
        fit.forecast(2, given={"inflation": {"1970Q4": 6.0}})


def test_random_walk_starts_from_the_last_known_value(data):
    options = QUICK | {"end": "1970Q1", "events": {"up": fc.var("inflation") > 7}}
    record = fc.backtest(WALK, data, "1970Q1", 2, transform=late, **options)
    known = data.loc[:"1970Q1"]
    for row, series, steps in zip(
        record.scores.itertuples(),
        (known["rate"], known["inflation"].iloc[:-1]),
        (2, 3),
        strict=True,
    ):
        normal = stats.norm(series.iloc[-1], (series.diff(steps) ** 2).mean() ** 0.5)
        assert row.log_score == pytest.approx(normal.logpdf(row.outturn))
    chance = stats.norm.sf(7, series.iloc[-1], (3 * (series.diff() ** 2).mean()) ** 0.5)
    assert_small((record.events["probability"] - chance) / (chance * (1 - chance) / DRAWS) ** 0.5)


def test_random_walk_bridges_a_gap(data):
    series = data["rate"].mask(data.index.isin(data.index[-3:-1]))
    draws = _walk(np.random.default_rng(0), series.to_frame(), 1, 2).missing.values
    mean = np.linspace(series.iloc[-4], series.iloc[-1], 4)[1:3]
    standard = (draws - mean) / (2 / 3 * (series.diff() ** 2).mean()) ** 0.5
    assert_small([standard.mean(0) * DRAWS**0.5, ((standard**2).mean(0) - 1) * (DRAWS / 2) ** 0.5])


def test_missing_outturns_are_left_out_and_gaps_fail_no_refit(data):
    holed = late(data)
    holed.loc["1971Q1", "rate"] = np.nan
    record = fc.backtest({"VAR": MODEL, **WALK}, holed, "1970Q4", 1, **QUICK)
    assert not record.fits["failed"].any()
    assert record.scores.notna().all(axis=None)
    dates = record.scores.query("model == 'VAR'").groupby("variable")["date"].agg(["min", "max"])
    assert dates.astype(str).to_numpy().tolist() == [["1971Q1", "1971Q3"], ["1971Q2", "1971Q4"]]
    assert len(record.joint) == 2 * 2


def vintages(data):
    return [late(data.loc[:end] + 0.1 * at) for at, end in enumerate(data.loc["1970Q1":].index)]


def test_a_late_series_is_scored_against_its_own_first_release(data):
    scores = fc.backtest(WALK, vintages(data), "1970Q1", 1, outturns="first", **QUICK).scores
    first = scores.iloc[:2].set_index("variable")["outturn"]
    np.testing.assert_allclose(first - data.loc["1970Q2"], [0.1, 0.2])


def test_a_pool_learns_from_a_late_series_only_once_it_is_published(data):
    entries = {"VAR": MODEL, **WALK, "pool": fc.Pool(["VAR", "walk"], "optimal", warm_up=1)}
    changed = data.copy()
    changed.loc["1971Q1":, "inflation"] += 4
    before, after = (
        fc.backtest(entries, vintages(frame), "1970Q1", 1, expressions="inflation", **QUICK)
        for frame in (data, changed)
    )
    weights = [r.weights.query("member == 'VAR'")["weight"].to_numpy() for r in (before, after)]
    assert weights[0][:2].tolist() == [0.5, 0.5]
    assert weights[0][2] != 0.5
    np.testing.assert_array_equal(weights[0][:5], weights[1][:5])  # the origins to 1971Q1
    means = [r.scores[r.scores["origin"] <= "1971Q1"]["mean"].to_numpy() for r in (before, after)]
    np.testing.assert_array_equal(*means)


def test_a_transform_that_drops_the_ragged_row_keeps_the_origin(data):
    record = fc.backtest(WALK, vintages(data), "1970Q1", 1, transform=pd.DataFrame.dropna, **QUICK)
    row = record.scores.iloc[0]
    assert (str(row["date"]), row["mean"]) == ("1970Q2", pytest.approx(data.loc["1969Q4", "rate"]))


def test_actual_exogenous_values_are_held_over_a_ragged_edge(data):
    entries = {"VAR": fc.StructuralVAR(1, exog=["inflation"])}
    record = fc.backtest(entries, late(data), "1971Q3", 1, exog="actual", **QUICK)
    assert len(record.scores) == 1


def test_a_backtest_passes_on_the_warning_of_outliers(data):
    wild = data.assign(rate=data["rate"].mask(data.index == "1968Q1", 60))
    with pytest.warns(fc.FancastWarning, match="2 of 2 refits gave a warning.*have outliers"):
        fc.backtest({"VAR": MODEL._as_given()}, wild, "1971Q2", 1, **QUICK)
