import warnings

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.data.frames import dated_frame
from tests.outside import outside

DATES = pd.period_range("1990Q1", periods=80, freq="Q")
NOISE = np.random.default_rng(0).standard_normal(80)
SERIES = {
    "growth": 2 + 3 * NOISE,
    "level": 20_000 * np.exp(np.arange(80) / 30),
    "balance": 100 * NOISE - 900,
    "widening": NOISE * 1.12 ** np.arange(80),
    "index": 100 + NOISE / 10,
}


def with_code(name, code, rows=(10,)):
    series = pd.Series(SERIES[name], DATES, name=name, copy=True)
    series.iloc[list(rows)] = code
    return series


@pytest.mark.parametrize(
    ("name", "code"),
    [
        *(("growth", code) for code in (-999, -9999, -99.99, -99, 999.9, 999999)),
        ("growth", float(np.float32(-99.99))),
        ("level", -999),
        ("level", 999999),
        ("balance", -9999),
        ("widening", -999),
    ],
)
@pytest.mark.parametrize("rows", [[10], list(range(20))])
def test_a_code_that_is_no_value_of_the_series_is_missing(name, code, rows):
    with pytest.warns(fc.FancastWarning, match=f"in '{name}' at {DATES[rows[0]]}") as caught:
        found = dated_frame(with_code(name, code, rows))
    assert len(caught) == 1
    np.testing.assert_array_equal(found[name], with_code(name, np.nan, rows))


@pytest.mark.parametrize(
    ("name", "value", "row"),
    [("balance", -999, 10), ("widening", -999, 60), ("index", 99.99, 10), ("level", 99999, 48)],
)
def test_the_same_number_among_similar_ones_stays(name, value, row):
    series = with_code(name, value, [row])
    np.testing.assert_array_equal(dated_frame(series)[name], series)


def test_a_file_s_codes_are_judged_series_by_series_and_before_averaging(tmp_path):
    rows = [("rate", 1, 2, -999, 3, 4, 5), ("balance", -900, -1101, -999, -800, -700, -600)]
    lines = [f"{row[0]},2004M{at:02},{row[at]}" for row in rows for at in range(1, 7)]
    (tmp_path / "a.csv").write_text("\n".join(["key,t,v", *lines]))
    with pytest.warns(fc.FancastWarning, match="-999 in 'rate' at 2004-03.$"):
        data = fc.read(tmp_path / "a.csv", "Q", select={"key": ["rate", "balance"]})
    np.testing.assert_array_equal(data, [[np.nan, -1000], [4, -700]])


def test_a_fit_and_a_score_see_a_gap():
    coded, gapped = (with_code("growth", mark, [10, 78]) for mark in (-999, np.nan))
    model, options = fc.ConjugateVAR(1), {"draws": 50, "tune": 50, "chains": 1, "seed": 1}
    with pytest.warns(fc.FancastWarning, match="-999 in 'growth' at 1992Q3"):
        fit = model.fit(coded.iloc[:-4], **options)
    np.testing.assert_array_equal(fit.data["growth"], gapped.iloc[:-4])
    forecast = fit.forecast(4, seed=1)
    with pytest.warns(fc.FancastWarning, match="at 1992Q3 and 1 more"):
        scores = fc.score(forecast, coded)
    pd.testing.assert_frame_equal(scores, fc.score(forecast, gapped))


@pytest.mark.parametrize("name", ["fred_qd_full", "fred_md_28", "uk_monthly", "us_rtdsm_routput"])
def test_published_series_lose_nothing(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = fc.read(outside(f"data/{name}.csv"))
    assert data.count().sum() == pd.read_csv(outside(f"data/{name}.csv"), index_col=0).count().sum()
