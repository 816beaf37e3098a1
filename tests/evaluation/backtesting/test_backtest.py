import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from scipy import signal, stats

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")

MODEL = fc.TVPVAR(lags=1)
ANNUAL = fc.var("inflation").rolling_mean(4)
QUICK = {"draws": 20, "tune": 10, "chains": 1, "thin": 1, "workers": 1, "progress": False}
ENTRIES = {
    "VAR": MODEL,
    "walk": fc.RandomWalk(),
    "half": fc.Pool(["VAR", "walk"]),
    "best": fc.Pool(["VAR", "walk"], "optimal", warm_up=2),
}


def run(data, entries=ENTRIES, start="1969Q1", **options):
    wanted = {"expressions": {"rate": "rate", "annual": ANNUAL}, "events": {"high": ANNUAL > 5}}
    return fc.backtest(entries, data, start, [1, 3], seed=1, **QUICK | wanted | options)


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc[:"1971Q4", ["rate", "inflation"]]


@pytest.fixture(scope="module")
def record(data):
    return run(data)


def adjust(frame):
    return frame.assign(inflation=fc.seasonally_adjust(frame["inflation"]))


def test_scores_are_tidy_and_dated(record, data):
    row = record.scores.query("model == 'VAR' and horizon == 3 and variable == 'annual'").iloc[0]
    assert (str(row["origin"]), str(row["date"])) == ("1969Q1", "1969Q4")
    assert row["outturn"] == pytest.approx(data.loc["1969Q1":"1969Q4", "inflation"].mean())
    assert record.summary().loc[("rate", 1, "VAR"), "count"] == 11
    assert record.summary().loc[("rate", 3, "best"), "count"] == 9
    assert record.scores.notna().all(axis=None)
    assert record.fits.query("model == 'VAR'")["r_hat"].notna().all()
    assert "22 refits" in repr(record)


def test_later_data_change_no_forecast_even_through_a_two_sided_filter(data):
    changed = data.copy()
    changed.loc["1970Q3":] += np.random.default_rng(0).normal(0, 3, (6, 2))
    before, after = (run(frame, transform=adjust, end="1970Q2") for frame in (data, changed))
    for table, column in (("scores", "mean"), ("events", "probability"), ("weights", "weight")):
        pd.testing.assert_series_equal(
            getattr(before, table)[column], getattr(after, table)[column], check_exact=True
        )
    assert before.weights["weight"].nunique() > 1
    assert not np.allclose(before.scores["error"], after.scores["error"])


def test_pools_mix_densities_and_learn_only_from_the_past(record):
    scores = record.scores.query("horizon == 1").pivot(
        index=["origin", "variable"], columns="model", values="log_score"
    )
    np.testing.assert_allclose(np.exp(scores["half"]), np.exp(scores[["VAR", "walk"]]).mean(axis=1))
    weights = record.weights.query("model == 'best' and member == 'VAR'").set_index("origin")[
        "weight"
    ]
    assert weights.iloc[:2].tolist() == [0.5, 0.5]
    known = np.exp(scores.loc[:"1970Q1", ["VAR", "walk"]].to_numpy())
    grid = np.linspace(0, 1, 10_001)
    best = grid[np.log(known @ [grid, 1 - grid]).sum(axis=0).argmax()]
    assert weights["1970Q2"] == pytest.approx(best, abs=1e-3)
    assert record.pool_weights(["VAR", "walk"]).sum() == pytest.approx(1)


def test_random_walk_in_a_rolling_window_has_closed_form_scores(data):
    row = run(data, {"walk": fc.RandomWalk()}, window=12).scores.query("horizon == 3").iloc[0]
    rate = data["rate"].loc[:"1969Q1"].iloc[-12:]
    normal = stats.norm(rate.iloc[-1], (rate.diff(3) ** 2).mean() ** 0.5)
    outturn = data.loc["1969Q4", "rate"]
    np.testing.assert_allclose(
        row[["log_score", "pit"]].astype(float), [normal.logpdf(outturn), normal.cdf(outturn)]
    )


def test_published_fans_are_scored_exactly(data):
    fan = fc.TwoPieceNormal([5, 6], 0.5, 1.5, ["1970Q1", "1970Q2"])
    entries = {
        "bank": fc.Published([fan], "annual"),
        "walk": fc.RandomWalk(),
        "both": fc.Pool(["bank", "walk"], [1, 0]),
    }
    scores = run(data, entries).scores
    (_, row), (_, pooled) = scores.query("model != 'walk'").iterrows()
    assert str(row["origin"]) == "1969Q4"
    exact = sr.crps_2pnormal(row["outturn"], 0.5, 1.5, 5, backend="numpy")
    for each in (row, pooled):
        assert each["crps"] == pytest.approx(exact, abs=1e-4)
        assert each["log_score"] == pytest.approx(fan.logpdf(row["outturn"])[0])


def test_vintages_feed_their_own_origin_and_the_first_release(data):
    vintages = [data.loc[:end] + 0.1 * at for at, end in enumerate(["1969Q1", "1969Q2", "1970Q1"])]
    for outturns, revision in (("first", 0.1), ("latest", 0.2), (data, 0)):
        scores = run(vintages, {"walk": fc.RandomWalk()}, outturns=outturns).scores
        first, second = scores.query("horizon == 1 and variable == 'rate'").iloc[:2].itertuples()
        assert first.outturn == pytest.approx(data.loc["1969Q2", "rate"] + revision)
        assert second.mean == pytest.approx(data.loc["1969Q2", "rate"] + 0.1)


def test_tables_follow_from_the_scores(record):
    ours, theirs = (
        record.scores.query(f"model == '{name}' and horizon == 3 and variable == 'rate'")
        for name in ("VAR", "walk")
    )
    ratio = np.sqrt((ours["error"] ** 2).mean() / (theirs["error"] ** 2).mean())
    assert record.relative("walk").loc[("rate", "VAR"), 3] == pytest.approx(ratio)
    gain = ours["log_score"].sum() - theirs["log_score"].sum()
    assert record.relative("walk", "log_score").loc[("rate", "VAR"), 3] == pytest.approx(gain)
    test = fc.diebold_mariano(ours["crps"], theirs["crps"], 3)
    np.testing.assert_allclose(record.diebold_mariano("walk", "crps").loc[("rate", "VAR", 3)], test)
    np.testing.assert_allclose(
        record.pit_tests().loc[("rate", "VAR", 3)], fc.pit_test(ours["pit"], 3)
    )
    inside = ours["pit"].between(0.05, 0.95).mean()
    assert record.summary().loc[("rate", 3, "VAR"), "inside_90"] == inside
    for measure in ("energy", "brier"):
        assert (record.relative("VAR", measure).xs("VAR", level="model") == 1).all(axis=None)
    calls = record.hit_tables().loc[("high", "VAR", 1)]
    assert calls[["hits", "false_alarms", "misses", "correct_rejections"]].sum() == 11
    joint = record.joint.query("horizon == 1").groupby("model")["log_score"].sum()
    factor = record.bayes_factors("walk").loc["VAR", "log10"]
    assert factor == pytest.approx((joint["VAR"] - joint["walk"]) / np.log(10))


def test_stated_monte_carlo_errors_match_the_spread_over_seeds(data):
    options = QUICK | {"draws": 100, "end": "1969Q2", "columns": {"VAR": ["rate"]}}
    entries = {"VAR": MODEL, "walk": fc.RandomWalk()}
    records = [fc.backtest(entries, data, "1969Q1", 1, seed, **options) for seed in range(16)]
    for measure in ("rmsfe", "log_score"):
        values, errors = (
            np.array(
                [each.relative("walk", measure, flag).loc[("rate", "VAR"), 1] for each in records]
            )
            for flag in (False, True)
        )
        low, high = stats.chi2(15).interval(0.999)
        assert low < 15 * values.var(ddof=1) / np.mean(errors**2) < high


def test_a_failed_fit_is_reported_and_the_rest_survive(data):
    with pytest.warns(fc.FancastWarning, match="2 of 8 refits failed.*Too few rows"):
        record = run(data, start="1966Q1", end="1966Q4")
    assert record.fits.query("failed")["origin"].astype(str).tolist() == ["1966Q1", "1966Q2"]
    assert record.scores.groupby("model")["origin"].nunique().to_dict() == {
        "VAR": 2,
        "walk": 4,
        "half": 2,
        "best": 2,
    }


def test_record_survives_saving(record, data, tmp_path):
    for original in (record, run(data, {"walk": fc.RandomWalk()}, events=None)):
        original.save(tmp_path / "record.nc")
        loaded = fc.load(tmp_path / "record.nc")
        for name in ("scores", "joint", "events", "weights", "fits"):
            pd.testing.assert_frame_equal(getattr(loaded, name), getattr(original, name))


def test_plots_show_the_scores(record):
    axes = fc.plot_pits(record, "rate")
    assert [ax.get_title("left") for ax in axes] == list(ENTRIES)
    line = fc.plot_score_differences(record, "walk", "rate", 3).lines[0]
    gain = record.relative("walk", "log_score").loc[("rate", "VAR"), 3]
    assert line.get_ydata()[-1] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entries": [MODEL]}, "dict by name"),
        ({"entries": {"a": "UC"}}, "not a model"),
        ({"entries": {"p": fc.Pool(["a"]), "a": MODEL}}, "listed before it"),
        ({"entries": {"big": fc.TVPVAR(training=90)}}, "'big' cannot be backtested. Too few rows"),
        ({"start": "1990Q1"}, "outside the data"),
        ({"start": "1971Q4"}, "no origin"),
        ({"expressions": ["gap"]}, "no variable 'gap'"),
        ({"columns": {"other": ["rate"]}}, "key of columns"),
        ({"transform": lambda frame: frame.iloc[:-1]}, "last date"),
        ({"events": [(ANNUAL > 1).ever("1969Q3")]}, "1969Q3 is outside"),
        ({"expressions": [ANNUAL**2]}, "Optimal weights need log scores"),
        ({"executor": "cluster"}, "Dask client"),
    ],
)
def test_mistakes_are_refused_at_once(data, options, message):
    with pytest.raises(fc.InputError, match=message):
        run(data, **options)


def test_future_exogenous_values_are_hidden_unless_asked_for(data):
    entries = {
        "VAR": fc.StructuralVAR(1, exog=["rate"]),
        "ML": fc.Classical(fc.VECM(1, rank=1, exog=["rate"])),
    }
    options = {"end": "1969Q1", "expressions": ["inflation"], "events": None}
    data = data.assign(
        level=data["inflation"].cumsum() + np.random.default_rng(0).normal(size=len(data))
    )
    changed = data.assign(rate=data["rate"].where(data.index <= "1969Q1", 50))
    last, other, actual = (
        run(frame, entries, exog=exog, **options).scores["mean"]
        for frame, exog in ((data, "last"), (changed, "last"), (changed, "actual"))
    )
    assert len(last) == 4
    assert last.equals(other)
    assert (last != actual).all()


def test_a_regressor_that_enters_as_growth_goes_on_growing():
    cpi = fc.datasets.us_macro("cpi").loc["1990":"2007", "cpi"]
    growth = 400 * np.log(cpi).diff()
    noise = np.random.default_rng(0).normal(0, 0.01, len(cpi))
    data = cpi.to_frame().assign(follower=growth + noise)
    model = fc.MASV(fc.Regression("cpi"), 0, "constant", variable="follower")
    options = {"draws": 200, "tune": 50, "chains": 1, "extend": 1, "workers": 1}
    record = fc.backtest({"model": model}, data.dropna(), "2007Q2", [1, 2], end="2007Q2", **options)
    average = growth.loc["1990Q3":"2007Q2"].mean()
    assert record.scores["mean"].tolist() == pytest.approx([average] * 2, abs=0.01)


def test_pits_are_uniform_on_data_from_the_model():
    shocks = np.random.default_rng(0).normal(size=(400, 2)) @ [[1, 0.5], [0, 1]]
    values = signal.lfilter([1], [1, -0.3], shocks, axis=0)
    data = pd.DataFrame(values, pd.period_range("1900Q1", periods=400, freq="Q"), ["a", "b"])
    model = fc.StructuralVAR(1, prior=fc.StructuralVARPrior(own_lag=0.3))
    entries = {"true": model}
    options = QUICK | {"draws": 50, "expressions": {"sum": fc.var("a").rolling_sum(2), "b": "b"}}
    record = fc.backtest(entries, data, "1962Q2", [1, 2], **options)
    assert record.pit_tests().xs("true", level="model")["p_value"].min() > 1e-3 / 4


def test_random_walk_copes_with_an_expression_that_has_no_past(data):
    record = run(
        data,
        {"walk": fc.RandomWalk()},
        expressions={"rate": "rate", "sum": fc.var("rate").cumsum()},
        end="1969Q1",
    )
    rate, _, _, summed = record.scores["mean"]
    assert summed == pytest.approx(3 * rate, abs=4 * record.scores["mean_se"].iloc[3])


def test_leave_future_out_ranks_by_summed_one_step_scores(data):
    entries = {"VAR": MODEL, "walk": fc.RandomWalk()}
    table = fc.leave_future_out(entries, data, "1971Q1", variable="rate", **QUICK)
    scores = fc.backtest(entries, data, "1971Q1", 1, **QUICK).scores.query("variable == 'rate'")
    expected = scores.groupby("model")["log_score"].sum().sort_values(ascending=False)
    np.testing.assert_allclose(table["elpd"], expected)
    assert table["log10"].iloc[0] == 0
