"""Series that move in steps: values of a lower frequency that are repeated, and pegs."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.preparation.choices import prepare

FAMILIES = [fc.TrendVAR(), fc.TVPVAR(), fc.StructuralVAR(), fc.ConjugateVAR(), fc.VECM(rank=1)]


@pytest.fixture(scope="module")
def sparse():
    """To May, with GDP to the first quarter."""
    rng, dates = np.random.default_rng(0), pd.period_range("2000-01", "2019-05", freq="M")
    gdp = 100 * np.exp(rng.normal(0.002, 0.003, len(dates)).cumsum())
    columns = {"gdp": np.where(dates.month % 3, np.nan, gdp), "x": rng.normal(size=len(dates))}
    return pd.DataFrame(columns, dates.rename("date"))


@pytest.mark.parametrize("model", [*FAMILIES, fc.TrendVAR(quarterly={"gdp": "mean"})])
@pytest.mark.parametrize("fill", ["ffill", "bfill", "padded", "unfinished"])
def test_a_repeated_quarter_is_prepared_as_if_it_were_given_once(sparse, model, fill):
    filled = {
        "ffill": sparse.ffill(),
        "bfill": sparse.bfill(),
        "padded": sparse.bfill().ffill(),
        "unfinished": sparse.bfill().fillna(999.0),
    }
    preparation = prepare(model, filled[fill])
    pd.testing.assert_frame_equal(preparation.published, prepare(model, sparse).published)
    assert "Taken as quarterly, since values repeat: 'gdp'." in preparation.summary()


def test_a_policy_rate_or_a_rounded_rate_stays_monthly_and_an_argument_wins(sparse):
    rng, dates = np.random.default_rng(1), sparse.index
    steps = 0.25 * rng.choice([-1, 1], len(dates))
    rates = {
        "policy": 5 + np.cumsum(steps * (rng.random(len(dates)) < 0.25)),
        "quarterly_meetings": 5 + np.cumsum(steps * (dates.month % 3 == 0) * (steps[::-1] > 0)),
        "rounded": np.round(6 + rng.normal(0, 0.04, len(dates)).cumsum(), 1),
    }
    assert not prepare(fc.TrendVAR(), pd.DataFrame(rates, dates)).quarterly
    assert prepare(fc.TrendVAR(quarterly=False), sparse.bfill()).published.equals(sparse.bfill())


@pytest.mark.parametrize("model", [*FAMILIES, fc.MASV()])
def test_a_repeated_year_is_refused_by_name(model):
    data = fc.datasets.us_macro(["gdp", "rate"]).loc["1980":"2015"]
    data["gdp"] = data["gdp"].groupby(data.index.year).transform("mean")
    with pytest.raises(fc.InputError, match="'gdp' has one value a year, repeated"):
        model.fit(data["gdp"] if isinstance(model, fc.MASV) else data)


def test_a_backtest_sees_a_repeated_quarter_only_once_it_is_over(sparse):
    def scores(data):
        options = {"end": "2018-03", "freq": "Q", "draws": 50, "workers": 1, "progress": False}
        return fc.backtest({"walk": fc.RandomWalk()}, data, "2018-01", [1], **options).scores

    with pytest.warns(UserWarning, match="known from each quarter's end: 'gdp'"):
        pd.testing.assert_frame_equal(scores(sparse.bfill()), scores(sparse))


def test_a_peg_is_refused_where_volatility_would_collapse_and_each_remedy_is_taken():
    data = fc.datasets.us_macro(["inflation", "rate"]).loc["1960":"2005"]
    data.loc["1972":"1979", "rate"] = 2.0
    with pytest.raises(fc.InputError, match="'rate' stands still at 31 dates from 1972Q2"):
        fc.TVPVAR(floors=False).fit(data)
    with pytest.raises(fc.InputError, match="'rate' stands still"):
        fc.MASV().fit(data.loc[:"1979", "rate"])
    remedies = [
        (fc.TrendVAR(), data),
        (fc.TVPVAR(), data.loc["1980":]),
        (fc.TVPVAR(floors={"rate": 2.0}), data),
        (fc.MASV(), data[["rate"]]),
        (fc.MASV(volatility="constant"), data.loc[:"1979", ["rate"]]),
    ]
    for model, frame in remedies:
        assert "rate" in model._bind_published(frame).observed
