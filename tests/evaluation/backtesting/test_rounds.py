"""Backtests as rounds are held: late publication, nowcasts, chosen origins, lower frequencies."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import fancast as fc
from fancast.evaluation.backtesting.scale import Scale
from fancast.evaluation.scoring.accuracy import overlap

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 20, "tune": 10, "chains": 1, "thin": 1, "workers": 1, "progress": False}
MODEL, WALK = fc.StructuralVAR(1, pattern="reduced"), {"walk": fc.RandomWalk()}
LAGS = {"inflation": 2}
ENTRIES = {
    "VAR": MODEL,
    **WALK,
    "shrunk": fc.Pool(["VAR", "walk"], "shrunk"),
    "optimal": fc.Pool(["VAR", "walk"], "optimal", warm_up=1),
}


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc[:"1971Q4", ["rate", "inflation"]]


@pytest.fixture(scope="module")
def months():
    shocks = np.random.default_rng(0).normal(size=(120, 2))
    values = 2 + signal.lfilter([1], [1, -0.7], shocks, axis=0)
    return pd.DataFrame(values, pd.period_range("2000-01", periods=120, freq="M"), ["a", "b"])


def published(frame, origin):
    known = frame.loc[:origin]
    return known.assign(inflation=known["inflation"].iloc[:-2])


def assert_same_to(origin, before, after):
    """What was said by `origin` is the same to the last bit, and what was said later is not."""
    for table, column in (("scores", "mean"), ("events", "probability"), ("weights", "weight")):
        old, new = (getattr(record, table) for record in (before, after))
        early = old["origin"] <= origin
        np.testing.assert_array_equal(old[column][early], new[column][early])
        assert not np.allclose(old[column][~early], new[column][~early])
    last = before.weights[before.weights["origin"] == origin].groupby("model")["weight"]
    assert (last.max() > 0.5).all()


@pytest.mark.parametrize("kind", ["lags", "vintages"])
def test_no_value_published_after_a_round_changes_that_round(data, kind):
    origin, rng = pd.Period("1970Q4"), np.random.default_rng(0)
    options = QUICK | {
        "events": {"high": fc.var("inflation") > 5},
        "transform": lambda frame: frame.apply(fc.seasonally_adjust),
        "end": "1971Q2",
    }
    if kind == "lags":
        unpublished = published(data, origin).reindex(data.index).isna()
        pair = data, data.mask(unpublished, data + rng.normal(0, 2, data.shape))
        options["publication_lags"] = LAGS
    else:
        vintages = [published(data, end) for end in data.loc["1969Q4":].index]
        revised = [v + (v.index[-1] > origin) * rng.normal(0, 1, v.shape) for v in vintages]
        pair, options["outturns"] = (vintages, revised), data
    before, after = (fc.backtest(ENTRIES, each, "1969Q4", [0, 1], **options) for each in pair)
    assert_same_to(origin, before, after)


@pytest.fixture(scope="module")
def lagged(data):
    options = QUICK | {"publication_lags": LAGS, "events": {"high": fc.var("inflation") > 5}}
    return fc.backtest(ENTRIES, data, "1970Q3", [-2, -1, 0, 2], **options)


def test_lags_give_the_forecasts_of_vintages_cut_the_same_way(data, lagged):
    vintages = [published(data, end) for end in data.loc["1970Q3":].index]
    record = fc.backtest(ENTRIES, vintages, "1970Q3", [-2, -1, 0, 2], outturns=data, **QUICK)
    pd.testing.assert_frame_equal(record.scores, lagged.scores)


def test_only_what_was_unpublished_is_scored_as_a_nowcast(data, lagged):
    nowcasts = lagged.scores.query("horizon < 1")
    assert set(nowcasts["variable"]) == {"inflation"}
    assert nowcasts.groupby(["model", "horizon"]).size().unstack().to_dict("list") == {
        -1: [6] * 4,
        0: [6] * 4,
    }
    assert set(lagged.events["horizon"]) == {-1, 0, 2}
    row = nowcasts.query("model == 'walk' and horizon == 0").iloc[0]
    series = data.loc[:"1970Q1", "inflation"]
    normal = stats.norm(series.iloc[-1], (series.diff(2) ** 2).mean() ** 0.5)
    assert row["outturn"] == data.loc["1970Q3", "inflation"]
    assert row["log_score"] == pytest.approx(normal.logpdf(row["outturn"]))
    assert lagged.diebold_mariano("walk", "crps").loc[("inflation", "VAR", 0)].notna().all()
    assert "step 0" in fc.plot_score_differences(
        lagged, "walk", "inflation", 0, measure="crps"
    ).get_title("left")


def test_shrunk_weights_follow_each_horizons_published_scores(lagged):
    weights = lagged.weights.query("model == 'shrunk'").set_index(["origin", "horizon", "member"])
    scores = lagged.scores.query("model in ['VAR', 'walk'] and horizon == 0")
    # By 1971Q4 the nowcasts of four origins have been published, and two overlap at a time.
    known = scores[scores["origin"] <= "1971Q2"].groupby("model")["crps"].mean()
    expected = known ** (-8 * 2 / (2 + 8))
    found = weights["weight"][pd.Period("1971Q4")]
    np.testing.assert_allclose(found[0], expected / expected.sum())
    assert found[2, "VAR"] != found[0, "VAR"]
    assert (weights["weight"][pd.Period("1970Q4")][0] == 0.5).all()
    whole = scores.groupby("model")["crps"].mean() ** (-8 * 3 / (3 + 8))
    today = lagged.pool_weights(["VAR", "walk"], 0, kind="shrunk")
    np.testing.assert_allclose(today, whole / whole.sum())
    means = lagged.scores.query("horizon == 0").pivot(
        index="origin", columns="model", values="mean"
    )
    assert means["shrunk"].iloc[-1] == pytest.approx(
        means.iloc[-1][["VAR", "walk"]] @ found[0], abs=0.05
    )


@pytest.mark.parametrize("lags", [{}, {"a": 1, "b": 2}])
@pytest.mark.parametrize("freq", ["Q", "Y"])
def test_a_model_that_averages_months_scores_as_it_does_on_their_quarters(months, lags, freq):
    mixed = months.assign(b=months["b"].where(months.index.month % 3 == 0))
    entry, options = {"VAR": fc.ConjugateVAR(1)}, QUICK | {"draws": 2000, "freq": freq}
    monthly = fc.backtest(
        entry, mixed, "2008-06", [1, 2], end="2008-06", publication_lags=lags, **options
    ).scores
    quarters, lags = fc.to_frequency(mixed, "Q"), dict.fromkeys(lags, 1)
    quarterly = fc.backtest(
        entry, quarters, "2008Q2", [1, 2], end="2008Q2", publication_lags=lags, **options
    ).scores
    columns = ["date", "variable", "outturn", "known"]
    pd.testing.assert_frame_equal(monthly[columns], quarterly[columns])
    assert (abs(monthly["mean"] - quarterly["mean"]) < 5 * quarterly["mean_se"]).all()
    within = fc.backtest(entry, mixed, "2008-07", [1], end="2008-08", freq=freq, **QUICK)
    assert within.scores["date"].tolist() == [monthly["date"].iloc[0]] * 4
    with pytest.raises(fc.InputError, match='Score it with freq="Q"'):
        fc.backtest(entry, mixed, "2008-06", [1], **QUICK)


def test_quarters_are_scored_as_the_months_that_make_them(months):
    options = QUICK | {"origins": "Q", "end": "2009-03", "publication_lags": {"b": 1}}
    means = {name: fc.var(name).rolling_mean(3) for name in months}
    monthly = fc.backtest(
        {"VAR": MODEL}, months, "2008-08", [0, 3, 6], expressions=means, **options
    )
    quarterly = fc.backtest({"VAR": MODEL}, months, "2008-08", [0, 1, 2], freq="Q", **options)
    ours, theirs = quarterly.scores, monthly.scores
    assert ours["origin"].astype(str).unique().tolist() == ["2008-09", "2008-12", "2009-03"]
    assert ours["date"].equals(theirs["date"].dt.asfreq("Q"))
    pd.testing.assert_frame_equal(ours.iloc[:, 4:-1], theirs.iloc[:, 4:-1])
    assert ours.query("horizon > 0")["log_score"].notna().all()


def test_years_are_scored_from_inside_them_against_outturns_of_either_frequency(months):
    levels = np.exp(months["a"].cumsum() / 1200)
    growth = 100 * fc.to_frequency(levels, "Y").pct_change()
    options = QUICK | {"freq": "Y", "how": {"a": "growth"}, "origins": ["2007-12", "2008-11"]}
    own, given, first = (
        fc.backtest({"VAR": MODEL, **WALK}, months, "2007-01", [1, 2], outturns=each, **options)
        for each in ("latest", growth, "first")
    )
    scores = own.scores.query("variable == 'a'")
    assert scores["date"].astype(str).tolist() == ["2008", "2009"] * 4
    np.testing.assert_allclose(scores["outturn"], growth[scores["date"]])
    np.testing.assert_allclose(given.scores["crps"], scores["crps"])
    pd.testing.assert_frame_equal(first.scores, own.scores)
    assert abs(scores["error"].iloc[2]) < 0.05  # one month is unknown
    assert scores["mean"].iloc[-1] == pytest.approx(growth["2007"])


def test_a_quarterly_series_among_months_is_scored_as_published(months):
    quarters = months["b"].rolling(3).mean().where(months.index.month % 3 == 0)
    frame, model = months.assign(b=quarters), fc.TrendVAR(1, quarterly={"b": "mean"})
    options = QUICK | {"end": "2008-12", "expressions": "b", "publication_lags": {"b": 1}}
    coarse = fc.backtest({"Mixed": model}, frame, "2008-12", [0, 1], freq="Q", **options).scores
    fine = fc.backtest({"Mixed": model}, frame, "2008-12", range(4), **options).scores
    assert coarse["outturn"].tolist() == quarters[["2008-12", "2009-03"]].tolist()
    pd.testing.assert_frame_equal(coarse.iloc[:, 4:-1], fine.iloc[:, 4:-1])
    fit = model.fit(frame, 5, 0, 1, sampler="direct", check=False, log_likelihood=False)
    with pytest.raises(fc.InputError, match="quarterly series 'b'.*fc.backtest"):
        fc.compare({"one": fit, "other": fit})


def test_floors_bind_each_month_before_a_sum(months):
    options = QUICK | {"freq": "Q", "how": "sum", "floors": {"a": 4}, "expressions": "a"}
    scores = fc.backtest({"VAR": MODEL}, months, "2009-09", 1, end="2009-09", **options).scores
    assert scores["outturn"].item() == pytest.approx(months["a"].iloc[-3:].clip(4).sum())
    assert months["a"].iloc[-3:].min() < 4 < 12 <= scores["mean"].item()


@pytest.mark.parametrize("freq", ["Q", "Y"])
def test_outturns_are_aggregated_as_a_forecasts_history_is(months, freq):
    frame = months.iloc[1:].assign(c=months["a"], d=months["b"].mask(months.index == "2004-05"))
    how = {"a": "growth", "b": "sum", "c": "last"}
    forecast = fc.Forecast.from_draws(np.zeros((2, 12, 4)), frame).to_frequency(freq, how)
    found = Scale.of(frame, freq, how).data(frame)
    np.testing.assert_allclose(found, forecast.history)


def test_forecasts_overlap_for_as_many_origins_as_pass_before_their_outturns():
    quarters = pd.period_range("2000Q1", periods=20, freq="Q")
    assert [overlap(quarters, quarters + step) for step in (-1, 0, 1, 5)] == [1, 1, 1, 5]
    assert overlap(quarters.asfreq("M"), quarters + 4) == 4
    assert overlap(quarters, (quarters + 1).asfreq("Y") + 1) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"publication_lags": {"gdp": 1}}, "no variable 'gdp'.*publication_lags"),
        ({"publication_lags": {"rate": -1}}, "lag of 'rate' must be a whole number"),
        ({"publication_lags": 1}, "must be a dict"),
        ({"origins": "M"}, "origins must be one of"),
        ({"origins": ["1960Q1"]}, "None of the origins"),
        ({"origins": []}, "None of the origins"),
        ({"freq": "M"}, "freq must be one of"),
        ({"how": "sum"}, "how needs a freq"),
        ({"freq": "Y", "how": {"gdp": "sum"}}, "no variable 'gdp'"),
        ({"horizons": [-100]}, "before the start of the data"),
        ({"extend": 0}, "extend must be a whole number"),
    ],
)
def test_mistakes_are_refused(data, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.backtest(WALK, data, "1970Q1", **QUICK | options)


def test_lags_are_refused_with_vintages_and_idle_nowcasts_are_named(data):
    with pytest.raises(fc.InputError, match="Vintages already"):
        fc.backtest(WALK, [data.iloc[:-1], data], "1971Q3", publication_lags=LAGS, **QUICK)
    with pytest.warns(fc.FancastWarning, match="Nothing was scored at horizon 0.*publication_lags"):
        fc.backtest(WALK, data, "1971Q3", [0, 1], **QUICK)
