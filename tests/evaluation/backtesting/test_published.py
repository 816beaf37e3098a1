import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.evaluation.scoring.histograms import ranked_probability_score, shares_below
from replications.bank_of_england import run
from tests.outside import outside

QUIET = {"workers": 1, "progress": False}
ROUNDS = pd.period_range("1970Q1", "1971Q3", freq="Q")
BINS = pd.DataFrame(
    {"lower": [5, -np.inf, 3, 4], "upper": [np.inf, 3, 4, 5], "probability": [40, 10, 20, 30]}
)
HISTOGRAMS = pd.concat([BINS.assign(round=str(each), target=each.year) for each in ROUNDS[:-1]])


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc[:"1971Q4", ["rate"]]


def test_the_banks_own_fans_score_as_independently_computed():
    summary = run(outside("data"), {}, progress=False).summary()
    np.testing.assert_allclose(summary["crps"], [0.133, 0.601, 0.860, 0.872], atol=1e-3)
    np.testing.assert_allclose(summary["log_score"], [-0.11, -1.60, -1.96, -2.18], atol=1e-2)


def test_points_by_step_or_by_date_get_errors_and_tests_and_no_other_score(data):
    rate = data["rate"]
    by_date = {str(each): rate.loc[each : each + 1] - each.quarter for each in ROUNDS}
    by_step = pd.DataFrame([list(path) for path in by_date.values()], list(by_date), ["1", "2"])
    entries = {
        "steps": fc.PublishedPoints(by_step, "rate"),
        "dates": fc.PublishedPoints(by_date, "rate"),
        "walk": fc.RandomWalk(),
    }
    record = fc.backtest(entries, data, "1969Q3", [1, 2], **QUIET)
    errors = ROUNDS.quarter.to_numpy()
    for name in ("steps", "dates"):
        row = record.summary().loc[("rate", 2, name)]
        np.testing.assert_allclose(row[:3], [7, errors.mean(), np.mean(errors**2) ** 0.5])
        assert row[3:].isna().all()
    test = fc.diebold_mariano(rate.diff(2)[ROUNDS + 1] ** 2, errors**2, 2)
    np.testing.assert_allclose(record.diebold_mariano("steps").loc[("rate", "walk", 2)], test)
    assert set(record.pit_tests().index.get_level_values("model")) == {"walk"}
    assert list(record.bayes_factors(variable="rate").index) == ["walk"]
    assert len(fc.plot_pits(record)) == 1


def test_every_entry_is_scored_on_a_histograms_own_bins(data, tmp_path):
    fan = fc.TwoPieceNormal([4.5], 1.0, 1.0, ["1971"])
    entries = {
        "survey": fc.PublishedHistograms(HISTOGRAMS, "rate"),
        "fan": fc.Published([fan], "rate"),
        "walk": fc.RandomWalk(),
    }
    record = fc.backtest(entries, data, "1969Q4", [1], freq="Y", **QUIET)
    scores = record.histograms.pivot(index="origin", columns="model", values="rps")
    assert scores.count().to_dict() == {"fan": 2, "survey": 6, "walk": 6}
    assert 4 < data.loc["1971", "rate"].mean() < 5
    assert scores["survey"].iloc[-1] == pytest.approx(0.1**2 + 0.3**2 + 0.4**2)
    below = stats.norm.cdf([3, 4, 5], 4.5)
    assert scores["fan"].iloc[-1] == pytest.approx(np.sum((below - [0, 0, 1]) ** 2), abs=1e-3)
    ratio = scores["walk"].mean() / scores["survey"].mean()
    pair = record.select(["survey", "walk"])
    with pytest.warns(fc.FancastWarning, match="6 of 8"):
        assert pair.relative("survey", "rps").loc[("rate", "walk"), 1] == pytest.approx(ratio)
    both = record.summary().loc[("rate", 1)]
    np.testing.assert_allclose(both["rps"], scores.dropna().mean()[both.index])
    assert (both["count"] == 2).all()
    summary = record.summary(shared=False).loc[("rate", 1)]
    np.testing.assert_allclose(summary["rps"], scores.mean()[summary.index])
    assert summary["count"].to_dict() == {"fan": 4, "walk": 8, "survey": 6}
    record.save(tmp_path / "record.nc")
    pd.testing.assert_frame_equal(fc.load(tmp_path / "record.nc").histograms, record.histograms)


def test_the_ranked_probability_score_weighs_uneven_bins_and_tends_to_the_crps():
    assert ranked_probability_score([0.5] * 3, [0, 1, 4], 1) == (1 + 2 + 3) / 4
    assert ranked_probability_score([0, 1], [0, 1], 1) == 0
    edges, draws = np.linspace(-6, 6, 1201), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    score = ranked_probability_score(shares_below(draws, edges), edges, 0.005)
    assert score == pytest.approx((2**0.5 - 1) / np.pi**0.5, abs=1e-3)


def test_the_surveys_own_histograms_score_as_independently_computed():
    table = pd.read_csv(outside("data/spf_histograms.csv")).query("variable == 'PRGDP'")
    vintages = fc.read_vintages({"gdp": outside("data/us_rtdsm_routput.csv")}, keep="all")
    years = {y: fc.to_frequency(vintages[f"{y + 1}Q2"]["gdp"], "Y") for y in range(1992, 2013)}
    growth = pd.Series(
        {y: 100 * each.pct_change()[str(y)] for y, each in years.items()}, name="gdp"
    )
    entries = {"SPF": fc.PublishedHistograms(table, "gdp")}
    options = QUIET | {"end": "2011Q3", "freq": "Y", "outturns": growth}
    summary = fc.backtest(entries, vintages["2020Q1"], "1991Q4", [1, 2], **options).summary()
    assert summary["count"].tolist() == [80, 80]
    np.testing.assert_allclose(summary["rps"], [0.310, 0.772], atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "table", "message"),
    [
        (fc.PublishedPoints, [1, 2], "a row for each round"),
        (fc.PublishedPoints, pd.DataFrame({1: [2.0]}), "Each round must be a date"),
        (fc.PublishedPoints, pd.DataFrame({"f0": 2.0}, ROUNDS), "not a step"),
        (fc.PublishedPoints, pd.DataFrame({1: np.nan}, ROUNDS), "no numbers"),
        (fc.PublishedPoints, pd.DataFrame({1: 2.0}, ROUNDS[[0, 0]]), "more than once"),
        (fc.PublishedHistograms, BINS, "the columns round, target"),
        (fc.PublishedHistograms, HISTOGRAMS.query("lower != 3"), "1970Q1 for 1970 must have"),
        (fc.PublishedHistograms, pd.concat([HISTOGRAMS] * 2), "rows of one variable"),
        (fc.PublishedHistograms, HISTOGRAMS.assign(probability=5), "add up to 20"),
        (fc.PublishedHistograms, HISTOGRAMS.assign(lower="low"), "must be numbers"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(kind, table, message):
    with pytest.raises(fc.InputError, match=message):
        kind(table, "rate")


def test_tables_that_cannot_be_scored_are_named(data):
    survey = fc.PublishedHistograms(HISTOGRAMS, "rate")
    with pytest.raises(fc.InputError, match="cannot pool 'a'"):
        fc.backtest({"a": survey, "pool": fc.Pool(["a"])}, data, "1970Q1", **QUIET)
    with pytest.raises(fc.InputError, match="only one set of bins"):
        fc.backtest({"a": survey, "b": survey}, data, "1970Q1", freq="Y", **QUIET)
    yearly = fc.PublishedPoints(pd.DataFrame({1: [4.0]}, ["1971"]), "rate")
    with pytest.raises(fc.InputError, match="steps would be taken for dates such as 1970Q2"):
        fc.backtest({"a": yearly}, data, "1970Q1", **QUIET)
    with pytest.warns(fc.FancastWarning, match="'a' has no forecast.*set freq="):
        fc.backtest({"a": survey}, data, "1970Q1", **QUIET)
