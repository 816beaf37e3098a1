"""Inflation from its components, against a plain loop and the offices' own figures."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from tests.outside import outside

NAMES = ["food", "energy", "core"]
YEARS = range(2015, 2024)
WEIGHTS = pd.DataFrame(np.random.default_rng(0).uniform(50, 400, (9, 3)), YEARS, NAMES)
FEBRUARY = WEIGHTS.iloc[::-1].set_axis([f"{year}-02" for year in YEARS])
TWO_SETS = pd.concat([WEIGHTS, FEBRUARY])


def made_up(freq="M", end="2021-08", horizon=18, paths=40):
    rng, dates = np.random.default_rng(1), pd.period_range("2014-01", end, freq=freq)
    levels = [80, 130, 100] * np.exp(rng.normal(0.003, 0.02, (len(dates), 3)).cumsum(axis=0))
    future = levels[-1] * np.exp(rng.normal(0.003, 0.02, (paths, horizon, 3)).cumsum(axis=1))
    return fc.Forecast.from_draws(future, pd.DataFrame(levels, dates, NAMES))


def joined(forecast, path=0):
    future = pd.DataFrame(forecast.draws.values[path], forecast.dates, NAMES)
    return pd.concat([forecast.history, future])


def by_loop(prices, later=None):
    """`later` are the weights after a link in January."""
    link = pd.Period("2014-12", prices.index.freq)
    index = {link: 100.0}
    for date in prices.index[prices.index > link]:
        weights = (WEIGHTS.to_numpy() if link.month == 12 else later.to_numpy())[date.year - 2015]
        index[date] = index[link] * np.average(prices.loc[date] / prices.loc[link], weights=weights)
        if date.month == 12 or (date.month == 1 and later is not None):
            link = date
    return pd.Series(index).reindex(prices.index)


def on_path(forecast, expression, path=0):
    return np.concatenate([forecast.past(expression), forecast.evaluate(expression)[path]])


@pytest.mark.parametrize(
    ("freq", "weights", "january_link", "later"),
    [
        ("M", WEIGHTS, None, None),
        ("Q", WEIGHTS, None, None),
        ("M", WEIGHTS, True, WEIGHTS),
        ("M", TWO_SETS, None, FEBRUARY),
    ],
)
def test_the_index_follows_its_definition_and_contributions_add_up(
    freq, weights, january_link, later
):
    year = 12 if freq == "M" else 4
    forecast = made_up(freq, horizon=2 * year)
    index = fc.chain_link(NAMES, weights, january_link=january_link).named("CPI")
    expected = by_loop(joined(forecast, 3), later)
    annual = 100 * (expected / expected.shift(year) - 1)
    for expression, values in [
        (index, expected),
        (index.shift(2), expected.shift(2)),
        (index.rolling_mean(3), expected.rolling(3).mean()),
        (index.growth(), 100 * (expected / expected.shift() - 1)),
        (index.annual_growth(), annual),
        (sum(index.contributions().values()), annual),
    ]:
        np.testing.assert_allclose(on_path(forecast, expression, 3), values, atol=1e-10)


def test_a_price_that_stands_still_contributes_nothing():
    history = made_up().history.assign(core=100.0)
    forecast = fc.Forecast.from_draws(history.to_numpy()[None, -1:], history)
    table = fc.chain_link(NAMES, TWO_SETS).contribution_table(forecast)
    assert (table["core"] == 0).all()
    assert (table["food"] != 0).all()


def test_the_last_weights_are_carried_forward_with_a_warning():
    forecast = made_up()
    kept = TWO_SETS[[int(str(label)[:4]) <= 2021 for label in TWO_SETS.index]]
    repeated = kept.copy()
    for year in (2022, 2023):
        repeated.loc[year], repeated.loc[f"{year}-02"] = kept.loc[2021], kept.loc["2021-02"]
    index = fc.chain_link(NAMES, kept)
    with pytest.warns(fc.FancastWarning, match="weights end in 2021") as warnings:
        carried, _ = forecast.evaluate(index), index.contribution_table(forecast)
    assert len(warnings) == 1
    np.testing.assert_allclose(carried, forecast.evaluate(fc.chain_link(NAMES, repeated)))


def test_it_works_in_events_views_scores_and_quarters():
    forecast, index = made_up(paths=400), fc.chain_link(NAMES, WEIGHTS)
    annual = index.annual_growth()
    values = forecast.evaluate(annual).values
    np.testing.assert_allclose(forecast.probability(annual > 2), (values > 2).mean(axis=0))
    wanted = values[:, 11].mean() + 1
    tilted = forecast.tilt([fc.Mean(annual, at=12, value=wanted)])
    assert index.contribution_table(tilted).loc["2022-08", "total"] == pytest.approx(wanted)
    scores = fc.score(forecast, joined(forecast), [annual, index])
    np.testing.assert_allclose(scores.loc[annual.label, "outturn"], values[0])
    np.testing.assert_allclose(scores.loc[index.label, "outturn"], forecast.evaluate(index)[0])
    with pytest.warns(fc.FancastWarning, match="only approximates"):
        ends = forecast.to_frequency("Q", "last").evaluate(annual)
    np.testing.assert_allclose(ends, values[:, ::3])
    with pytest.raises(fc.InputError, match="monthly or quarterly"):
        forecast.to_frequency("Y").mean(annual)


def test_a_nowcast_uses_each_paths_missing_values():
    whole, index = made_up(end="2021-12"), fc.chain_link(NAMES, WEIGHTS)
    history = whole.history.copy()
    missing = {"2021-12 food": np.full(40, history.loc["2021-12", "food"])}
    history.loc["2021-12", "food"] = np.nan
    ragged = fc.Forecast.from_draws(whole.draws.values, history, missing=missing)
    np.testing.assert_allclose(ragged.evaluate(index), whole.evaluate(index))
    np.testing.assert_allclose(index.contribution_table(ragged), index.contribution_table(whole))


def test_a_backtest_forecasts_without_later_weights_and_scores_with_them():
    data, seen = joined(made_up()).loc[:"2021-06"], []

    def known(history, horizon, seed):
        paths = data.loc[history.index[-1] + 1 :].to_numpy()[:horizon]
        return fc.Forecast.from_draws(paths * np.linspace(1, 1 + 1e-9, 50)[:, None, None], history)

    for weights in (WEIGHTS, WEIGHTS.assign(food=WEIGHTS["food"].where(WEIGHTS.index < 2021, 900))):
        annual = fc.chain_link(NAMES, weights).annual_growth()
        options = {"end": "2020-12", "expressions": {"cpi": annual}, "workers": 1}
        record = fc.backtest({"known": known}, data, "2020-11", [6], **options)
        seen.append(record.scores)
    np.testing.assert_allclose(seen[0]["mean"], seen[1]["mean"])
    assert (abs(seen[0]["outturn"] - seen[1]["outturn"]) > 0.01).all()


def test_the_chart_stacks_the_table():
    forecast, index = made_up(), fc.chain_link(NAMES, WEIGHTS)
    ax = fc.plot_contributions(forecast, index, history="2020-01")
    heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
    table = index.contribution_table(forecast).loc["2020-01":]
    np.testing.assert_allclose(np.transpose(heights), table[NAMES], atol=1e-12)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([0.2, 0.3, 0.5], "must be a table"),
        (WEIGHTS.T, "must be a table"),
        (WEIGHTS.reset_index(drop=True), "must be a table"),
        (WEIGHTS[NAMES[:2]], "no variable 'core'"),
        (WEIGHTS.drop(2018), "no row for 2018"),
        (pd.concat([WEIGHTS, WEIGHTS]), "each once"),
        (WEIGHTS.assign(food=np.nan), "numbers from 0 up"),
        (WEIGHTS.assign(food=-1), "numbers from 0 up"),
        (WEIGHTS.set_axis([f"{year}-12-31" for year in YEARS]), "change in 2016-12"),
        (WEIGHTS.loc[2022:], "too late"),
        (WEIGHTS.set_axis(range(2014, 2023)).reindex(range(2014, 2024)).ffill(), "Start.* in 2015"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(fc.InputError, match=message):
        made_up().mean(fc.chain_link(NAMES, weights))


def test_rates_are_not_taken_for_indices():
    rates = made_up().history.pct_change().dropna()
    with pytest.raises(fc.InputError, match="needs price indices"):
        fc.Forecast.from_draws(np.ones((2, 1, 3)), rates).mean(fc.chain_link(NAMES, WEIGHTS))


def table_of(prices, weights):
    forecast = fc.Forecast.from_draws(prices.to_numpy()[None, -1:], prices.iloc[:-1])
    return fc.chain_link(list(prices), weights).contribution_table(forecast)


@pytest.mark.parametrize("system", ["ECOICOP1", "ECOICOP2"])
@pytest.mark.parametrize("codes", [r"CP(0[1-9]|1\d)", "FOOD|NRG|TOT_X_NRG_FOOD"])
def test_contributions_match_eurostats(system, codes):
    rows = pd.read_csv(outside("data/ea_hicp_components.csv"))
    rows = rows[(rows["system"] == system) & rows["code"].str.fullmatch(codes)]
    wide = rows.set_index([pd.PeriodIndex(rows["date"], freq="M"), "code"]).unstack()
    table = table_of(wide["index"], wide["weight"])
    misses = (table - wide["contribution"]).stack().dropna().abs()
    assert len(misses) >= 2 * 49
    assert misses.max() < 0.02


def test_the_uks_divisions_give_its_inflation():
    """Indices are published to 0.1, so at about 80 the published rate itself can be 0.125 out."""
    prices = pd.read_csv(outside("data/uk_cpi_divisions.csv"), index_col=0)
    prices = prices.set_axis(pd.PeriodIndex(prices.index, freq="M")).loc[:"2022-12"]
    rows = pd.read_csv(outside("data/uk_cpi_weights.csv"))
    rows["from"] = rows["year"].astype(str) + np.where(rows["months"] == "Feb-Dec", "-02", "-01")
    weights = rows.pivot(index="from", columns="coicop", values="weight")
    table = table_of(prices.drop(columns="c00"), weights.rename(columns="c{:02}".format))
    misses = (table["total"] - fc.annual_growth(prices["c00"])).dropna().abs()
    assert len(misses) == 205
    assert misses.mean() < 0.05
    assert misses.max() < 0.2
