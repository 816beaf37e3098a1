"""Shocks that were simulated are found again."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import fancast as fc
from tests.models.shocks import known
from tests.montecarlo import FALSE_ALARM, assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

LAGS = np.array([[0.5, 0.2, 0.0], [-0.2, 0.4, 0.1], [0.1, 0.3, 0.6]])
IMPACT = np.array([[1.0, 0.4, 0.0], [-0.6, 0.8, -0.3], [0.2, 0.5, 0.7]])
LOOSE = fc.StructuralVAR(1, "reduced", prior=fc.StructuralVARPrior(tightness=100, own_lag=0))


def simulated(rng, dates, lags=LAGS, impact=IMPACT):
    shocks = rng.normal(size=(dates, len(impact)))
    values = shocks @ impact.T
    for t in range(1, dates):
        values[t] += lags @ values[t - 1]
    return known.frame(values), known.frame(shocks)


def assert_recovered(responses, truth):
    """The truth is as near the posterior mean as a posterior draw would be."""
    mean, sd = responses.mean(("chain", "draw")).values, responses.std(("chain", "draw")).values
    assert sd.max() < 0.1 * np.abs(truth).max()
    assert_small((mean - truth) / (sd + 1e-9))


def test_zeros_in_the_short_and_long_run():
    lasting = np.array([[2.0, 0.0, 0.0], [-1.0, 1.5, 0.5], [0.5, 1.0, 2.0]])
    impact = (np.eye(3) - LAGS) @ lasting
    turn = np.arctan2(impact[1, 2], impact[1, 1])
    impact[:, 1:] = impact[:, 1:] @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    data, shocks = simulated(np.random.default_rng(1), 3000, impact=impact)
    named = LOOSE.fit(data, 300, 20, 1, **known.DIRECT).identify(
        {"demand": {"b": "+"}, "policy": {"c": "+"}},
        zeros={"policy": "b"},
        long_run={"supply": {"a": "+"}, "demand": {"a": 0}, "policy": ["a"]},
        seed=1,
    )
    order = ["supply", "demand", "policy"]
    assert_recovered(named.impulse_responses(3, order), known.responses(LAGS, impact, 4))
    totals = named.impulse_responses(150, order[1:], cumulative=True).sel(step=150, series="a")
    np.testing.assert_allclose(totals, 0, atol=1e-10)
    parts = named.historical_decomposition("c").sel(shock="policy").mean(("chain", "draw"))
    truth = np.convolve(shocks["c"], known.responses(LAGS, impact, 60)[:, 2, 2])[1:3000]
    assert np.corrcoef(parts.values[:, 0], truth)[0, 1] > 0.99


def test_a_transitory_shock_under_cointegration():
    """One relation leaves room for one such shock, which three zeros say and two determine."""
    adjustment, relation = np.array([-0.3, 0.2, 0.1]), np.array([1, -1, 0.5])
    lags = np.eye(3) + np.outer(adjustment, relation)
    impact = np.column_stack([3 * adjustment, IMPACT[:, :2]])
    data, _ = simulated(np.random.default_rng(2), 3000, lags, impact)
    fit = fc.VECM(2, rank=1).fit(data, 200, 100, 1, **known.DIRECT)
    signs = {"passing": {"b": "+"}}
    named = fit.identify(signs, long_run={"passing": list("abc")}, seed=1)
    assert_recovered(named.impulse_responses(3), known.responses(lags, impact, 4)[..., :1])
    np.testing.assert_allclose(named.impulse_responses(200).sel(step=200), 0, atol=1e-9)
    lasting = fit.identify(long_run={"trend": {"a": "+", "b": "-"}, "flat": {"c": 0}}, seed=1)
    limits = lasting.impulse_responses(200).sel(step=200)
    assert (limits.sel(shock="trend", series=["a", "b"]) * [1, -1] > 0).all()
    np.testing.assert_allclose(limits.sel(shock="flat", series="c"), 0, atol=1e-9)
    with pytest.raises(fc.InputError, match="'passing' raises 'c' in the long run: 0 met it"):
        fit.identify(signs, long_run={"passing": {"a": 0, "b": 0, "c": "+"}}, tries=10)


def test_an_explosive_var_has_no_long_run():
    data, covariances = simulated(np.random.default_rng(3), 50)[0], np.eye(3)[None]
    lags = np.array([LAGS, 1.1 * np.eye(3)])
    mixed = known.fit_of(data, lags, covariances, 40).identify(long_run={"a": {"a": "+"}}, seed=1)
    assert (mixed.posterior["coefficients"].values[..., 1:] == LAGS).all()
    assert mixed.identification.restrictions.iloc[0] == 0.5
    with pytest.raises(fc.InputError, match="is not explosive"):
        known.fit_of(data, lags[1:], covariances, 40).identify(long_run={"a": {"a": "+"}})


def test_signs_bracket_the_truth_and_narratives_close_in_on_it():
    data, shocks = simulated(np.random.default_rng(4), 3000)
    fit, signs = LOOSE.fit(data, 500, 20, 1, **known.DIRECT), {"cost": {"a": "+", "b": "-"}}
    clear = shocks["a"].iloc[1:150].loc[lambda each: each.abs() > 0.3]
    story = {date: "+" if value > 0 else "-" for date, value in clear.items()}
    widths = []
    for narrative in (None, {"cost": story}):
        impact = fit.identify(signs, narrative=narrative, seed=1).impulse_responses(0)
        low, high = fc.bands(impact, [0.005, 0.995]).squeeze().values.T
        assert ((low < IMPACT[:, 0]) & (IMPACT[:, 0] < high)).all()
        widths.append(high - low)
    assert (widths[1] < widths[0] / 2).all()


@pytest.mark.parametrize(
    "model", [LOOSE, fc.TrendVAR(1, volatility="common")], ids=["constant", "trend"]
)
def test_a_proxy_finds_its_shock_and_reports_its_strength(model):
    rng = np.random.default_rng(5)
    data, shocks = simulated(rng, 1000)
    proxy = (3 + shocks["b"] + rng.normal(size=1000)).iloc[200:]
    fit = model.fit(data, 100, 100, 1, thin=1, **known.DIRECT)
    named = fit.identify(proxy={"demand": proxy}, signs={"other one": {"c": "+"}}, seed=1)
    truth = known.responses(LAGS, IMPACT, 3)[..., 1:2] / IMPACT[1, 1]
    assert_recovered(named.impulse_responses(2, "demand", unit="b"), truth)
    assert_small((named.identification.reliability - 0.5) / np.sqrt(0.5 / 800))
    errors = fit.bound.one_step_errors(fit.posterior)[199:, 1]
    for column, kind in (("F", "nonrobust"), ("robust F", "HC1")):
        theirs = sm.OLS(errors, sm.add_constant(proxy.to_numpy())).fit(cov_type=kind)
        assert named.identification.first_stage[column]["b"] == pytest.approx(theirs.fvalue)
    with pytest.raises(fc.InputError, match="'demand' lowers 'b' on impact: 0 met it"):
        fit.identify({"demand": {"b": "-"}}, proxy={"demand": proxy}, tries=20)


@pytest.mark.slow
def test_the_bands_from_a_proxy_cover_the_truth():
    """They must allow for the sampling error in its covariance with the shocks."""
    rng, ranks = np.random.default_rng(6), []
    for _ in range(60):
        data, shocks = simulated(rng, 300)
        fit = LOOSE.fit(data, 60, 5, 1, thin=1, **known.DIRECT)
        named = fit.identify(proxy={"demand": shocks["b"] + 2 * rng.normal(size=300)}, seed=1)
        ranks.append(np.mean(named.impulse_responses(0).values[0, :, 0, :, 0] < IMPACT[:, 1], 0))
    for inside in np.sum(np.abs(np.array(ranks) - 0.5) < 0.4, axis=0):
        assert stats.binomtest(int(inside), 60, 0.8).pvalue > FALSE_ALARM / 3


def test_a_weak_proxy_is_warned_of():
    rng = np.random.default_rng(7)
    data, _ = simulated(rng, 300)
    fit = LOOSE.fit(data, 60, 5, 1, **known.DIRECT)
    noise = pd.Series(rng.normal(size=300), data.index)
    with pytest.warns(fc.FancastWarning, match="proxy for 'demand' is weak"):
        fit.identify(proxy={"demand": noise}, seed=1)
