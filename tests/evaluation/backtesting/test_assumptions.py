"""Backtests that are conditioned on each origin's own paths."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.evaluation.backtesting.assumptions import Assumptions

pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")

QUICK = {"draws": 20, "tune": 10, "chains": 1, "thin": 1, "workers": 1, "progress": False}
MODEL = fc.StructuralVAR(1, "reduced")
ROUNDS = pd.period_range("1998Q1", "2000Q4", freq="Q")
PATHS = pd.DataFrame(
    [(str(d), str(d + h), 5 + at / 10 + h / 20) for at, d in enumerate(ROUNDS) for h in range(5)],
    columns=["date", "target", "value"],
)


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro().loc["1975Q1":"2001Q4", ["inflation", "rate"]]


def run(data, paths=PATHS, models=None, horizons=(1, 2), **options):
    options = QUICK | {"end": "1999Q2", "given": {"rate": paths}} | options
    return fc.backtest(models or {"VAR": MODEL}, data, "1999Q1", horizons, **options)


def raised(rows):
    return PATHS.assign(value=PATHS["value"] + rows)


def test_no_origin_sees_a_later_path_even_through_a_store(data, tmp_path):
    before = run(data, store=tmp_path)
    after = run(data, raised(PATHS["date"] > "1999Q1"), store=tmp_path)
    assert after.fits["resumed"].tolist() == [True, False]
    moved = after.scores["mean"] != before.scores["mean"]
    assert moved.equals(after.scores["origin"] > "1999Q1")
    elsewhere = run(data, raised(PATHS["date"] > "1999Q1"), workers=2)
    pd.testing.assert_frame_equal(elsewhere.scores, after.scores)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
@pytest.mark.parametrize(
    "model",
    [MODEL, fc.ConjugateVAR(1), fc.VECM(2, rank=1), fc.TrendVAR(lags=1), fc.TVPVAR(lags=1)],
    ids=lambda model: type(model).__name__,
)
def test_every_family_meets_the_path_and_is_not_scored_on_it(data, model):
    wanted = {"x": "inflation", "sum": fc.var("inflation") + fc.var("rate"), "rate": "rate"}
    with pytest.warns(fc.FancastWarning, match="'rate' will not be scored"):
        record = run(data, models={"VAR": model}, expressions=wanted, end="1999Q1")
    scores = record.scores.set_index("variable")
    assert set(scores.index) == {"x", "sum"}
    assert not scores.loc["x", "kernel"].any()
    assert record.fits["given"].tolist() == ["rate"]
    # The sum's paths are those of inflation plus the path, so its score follows from theirs.
    outturn = scores.loc["sum", "outturn"].iloc[0] - 5.45
    shifted = data.assign(inflation=outturn)
    again = run(data, models={"VAR": model}, end="1999Q1", outturns=shifted)
    assert again.scores["crps"].iloc[0] == pytest.approx(scores.loc["sum", "crps"].iloc[0])


def test_extended_chains_keep_the_conditions_and_their_density(data):
    record = run(data, end="1999Q1", draws=110, extend=4, horizons=[1])
    assert record.fits["draws"].item() > 110
    fit = MODEL.fit(data.loc[:"1999Q1"], 1000, 50, 1, seed=1, sampler="direct", check=False)
    direct = fit.forecast(seed=1, given={"rate": [5.45, 5.5, 5.55, 5.6]})
    row = record.scores.iloc[0]
    theirs = direct.conditional["mean"].values[:, 0, 0].mean()
    assert abs(row["mean"] - theirs) < 5 * row["mean_se"]


def test_entries_without_conditions_are_named_and_regressors_take_the_path(data):
    models = {"walk": fc.RandomWalk(), "exog": fc.StructuralVAR(1, "reduced", exog=["rate"])}
    with pytest.warns(fc.FancastWarning, match="^'walk' could not take"):
        low, high = (run(data, paths, models, horizons=[6]) for paths in (PATHS, raised(1)))
    assert low.fits["given"].tolist() == ["", "", "rate", "rate"]
    assert (low.scores["mean"] != high.scores["mean"]).equals(low.scores["model"] == "exog")


def test_origins_without_a_fresh_path_are_left_out(data):
    with pytest.warns(fc.FancastWarning, match="1 origins, from 1999Q2"):
        record = run(data, PATHS[PATHS["date"] != "1999Q2"])
    assert set(record.scores["origin"].astype(str)) == {"1999Q1"}


def test_months_wait_for_the_end_of_a_quarterly_round_and_skip_a_quarter_that_has_begun():
    assumed = Assumptions({"rate": PATHS}, ["rate"])
    firsts = [
        next(assumed.at(month)["rate"].rename(str).items())
        for month in pd.period_range("1999-02", "1999-04", freq="M")
    ]
    assert [date for date, _ in firsts] == ["1999Q2", "1999Q2", "1999Q3"]
    np.testing.assert_allclose([value for _, value in firsts], [5.4, 5.45, 5.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (PATHS, "must be a dict"),
        ({"rat": PATHS}, "given names it"),
        ({"rate": [5, 5]}, "takes a frame"),
        ({"rate": pd.concat([PATHS, PATHS])}, "one row for each"),
        ({"rate": PATHS.assign(target=PATHS.index % 5)}, "not by step"),
        ({"rate": PATHS[PATHS["date"] > "2000"].iloc[5:]}, "no path in given="),
        ({"rate": PATHS, "inflation": PATHS}, "assumes everything"),
        ({"rate": pd.DataFrame(5.0, ROUNDS, ["2001-01", "2001-02"])}, "two values"),
    ],
)
def test_bad_paths_are_refused(data, given, message):
    with pytest.raises(fc.InputError, match=message):
        run(data, given=given)
