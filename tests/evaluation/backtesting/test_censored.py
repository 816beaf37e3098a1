"""Backtests of series with a floor."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import fancast as fc
from fancast.evaluation.scoring.censoring import floored_mean, log_mass

pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")

QUICK = {"draws": 40, "tune": 20, "chains": 1, "thin": 1, "workers": 1, "progress": False}
RATE, FLOORS = fc.var("rate"), {"rate": 2.0}


def run(us, models, **options):
    data = us.loc["1985":"2002Q3", ["inflation", "rate"]]
    return fc.backtest(models, data, "2001Q1", [1, 2], end="2002Q1", **QUICK, **options)


def test_outturns_expressions_and_events_are_censored_and_the_store_keeps_that(us, tmp_path):
    models = {"Trend": fc.TrendVAR(1, floors=FLOORS)}
    targets = {"rate": RATE, "change": RATE.diff()}
    options = {"expressions": targets, "events": RATE < 2, "store": tmp_path}
    record, again = run(us, models, **options), run(us, models, **options)
    assert again.fits["resumed"].all()
    pd.testing.assert_frame_equal(record.scores, again.scores)
    rate, change = (record.scores[record.scores["variable"] == name] for name in targets)
    np.testing.assert_array_equal(rate["outturn"], us["rate"][rate["date"]].clip(2))
    assert (rate["log_score"][rate["outturn"] == 2] < 0).sum() == 7
    assert change["log_score"].isna().all()
    assert change["outturn"].iloc[-2:].tolist() == [0, 0]
    assert (record.events["brier"] == 0).all()


def test_a_random_walks_expressions_are_floored_like_its_variables(us):
    targets = {"rate": RATE, "same": RATE * 1}
    scores = run(us, {"Walk": fc.RandomWalk()}, floors=FLOORS, expressions=targets).scores
    rate, same = (scores[scores["variable"] == name] for name in targets)
    assert (same["mean"] > 2).all()  # the last two origins are below the floor
    first = rate["horizon"].to_numpy() == 1  # later, a variable's sd is that of longer changes
    np.testing.assert_allclose(same["mean"][first], rate["mean"][first], atol=0.05)
    assert same["log_score"].isna().all()


def test_a_floor_is_not_seen_before_it_starts(us):
    def scores(floors):
        table = run(us, {"Trend": fc.TrendVAR(1, floors=floors)}).scores
        return table[table["origin"] < "2002Q1"], table[table["origin"] == "2002Q1"]

    (before, after), (free, _) = scores({"rate": {"2002Q1": 2.0}}), scores({})
    pd.testing.assert_frame_equal(before, free)
    assert (after["outturn"][after["variable"] == "rate"] == 2).all()


def test_one_entrys_floor_censors_all_as_the_backtests_own_does(us):
    fan = fc.TwoPieceNormal([1.8, 2.2], 0.5, 1.0, ["2002Q1", "2002Q2"])
    models = {
        "Trend": fc.TrendVAR(1, floors=FLOORS),
        "BVAR": fc.preset("BVAR"),
        "Walk": fc.RandomWalk(),
        "Bank": fc.Published([fan], "rate"),
        "Pool": fc.Pool(["Trend", "BVAR"], "optimal", warm_up=2),
    }
    unlike = run(us, models)
    alike = run(us, models, floors=FLOORS)
    rates = alike.scores[alike.scores["variable"] == "rate"].set_index("model")
    assert (rates["outturn"].groupby("model").min() == 2).all()
    assert (rates["mean"] >= 2).all()
    np.testing.assert_allclose(rates.loc["Bank", "log_score"], np.log(fan.cdf(2)))
    assert np.isfinite(alike.joint.query("horizon == 1")["log_score"]).all()
    pd.testing.assert_frame_equal(unlike.weights, alike.weights)
    pd.testing.assert_frame_equal(unlike.scores, alike.scores)
    pd.testing.assert_frame_equal(run(us, models, floors={"rate": 1.0}).scores, alike.scores)
    with pytest.raises(fc.InputError, match="floors names it"):
        run(us, models, floors={"rte": 2})


def test_published_points_and_histograms_are_censored_like_their_outturns(us):
    bins = pd.DataFrame({"lower": [0, 1, 3], "upper": [1, 3, 4], "probability": [50, 50, 0]})
    entries = {
        "Points": fc.PublishedPoints(pd.DataFrame({1: [1.7]}, ["2002Q1"]), "rate"),
        "Bins": fc.PublishedHistograms(bins.assign(round="2002Q1", target=1), "rate"),
    }
    record = run(us, entries, floors=FLOORS)
    assert record.scores[["outturn", "error"]].values.tolist() == [[2, 0]]
    assert record.histograms["rps"].tolist() == [0]


@pytest.mark.parametrize("floor", [-1.0, 0.5, 3.0])
def test_a_two_piece_normals_mass_and_mean_at_a_floor(floor):
    each = fc.TwoPieceNormal(0.5, 0.8, 1.7)
    above = integrate.quad(lambda x: x * each.pdf(x), floor, 30, points=[max(floor, 0.5)])[0]
    assert floored_mean(each, floor) == pytest.approx(floor * each.cdf(floor) + above)
    assert log_mass(each, floor) == pytest.approx(np.log(each.cdf(floor)))
