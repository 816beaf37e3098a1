"""Outliers in values that are not yet published."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.trendvar.simulation import EDGE, past_outliers

QUICK = {"chains": 1, "seed": 1, "sampler": "direct", "thin": 1, "check": False}
MODEL, SLUMP = fc.TrendVAR(2, levels=["gdp", "jobs"], positive=False, seasonal=False), 0.12


@pytest.fixture(scope="module")
def months():
    """Two levels with a common cycle, which both collapse in April 2020, and unrelated noise."""
    rng, dates = np.random.default_rng(0), pd.period_range("2006-01", "2020-06", freq="M")
    cycle = pd.Series(rng.normal(0, 0.006, len(dates)), dates).ewm(alpha=0.2).mean()
    cycle["2020-04"] = -SLUMP
    growth = {name: cycle + rng.normal(0.002, 0.001, len(dates)) for name in ("gdp", "jobs")}
    return (100 * np.exp(pd.DataFrame(growth).cumsum())).assign(other=rng.normal(size=len(dates)))


def known(months, end, quarterly):
    data = months.loc[:end].copy()
    data.loc["2020-04":, ["gdp", "other"]] = np.nan
    if quarterly:
        data["gdp"] = data["gdp"].rolling(3).mean().where(data.index.month % 3 == 0)
    return data.loc["2006-03":]


@pytest.fixture(scope="module", params=[False, True], ids=["monthly", "quarterly"])
def fits(request, months):
    ends = "2020-03", "2020-04"
    return [MODEL.fit(known(months, end, request.param), 200, 100, **QUICK) for end in ends]


def test_a_collapse_reaches_the_nowcast_of_a_related_series_and_not_of_another(fits):
    fit = fits[1]
    forecast = fit.forecast(2, seed=1, check=False)
    dates = pd.period_range("2020-03", "2020-04", freq="M")
    months = fit.monthly("gdp").values[0, :, -2:] if fit.bound.quarterly else None
    logs = np.log(forecast._known("gdp", dates) if months is None else months)
    low, middle, high = np.quantile(logs[:, 1] - logs[:, 0], [0.05, 0.5, 0.95])
    assert low < -SLUMP < high
    assert middle < -SLUMP / 2
    jumps = fit.bound.with_edge(fit.posterior)[EDGE].values[0, :, -1]
    in_noises = np.sqrt(np.mean(jumps**2, axis=0)) / fit.bound.problem.scales.noise
    assert in_noises[1] == 0
    assert in_noises[2] < in_noises[0] / 2


def test_they_leave_the_cycle_and_the_posterior_as_they_were_and_carry_on(fits):
    bound, posterior = fits[1].bound, fits[1].posterior
    before, whole = posterior.copy(deep=True), bound.with_edge(posterior)
    assert posterior.identical(before)
    assert bound.with_edge(whole) is whole
    assert bound.with_edge(posterior).identical(whole)
    np.testing.assert_allclose(bound.errors(whole), bound.errors(posterior), atol=1e-3)
    later = past_outliers(whole, 0, 1) - past_outliers(posterior, 0, 1)
    carried = posterior["outlier_carry"].values * whole[EDGE].values[:, :, -1]
    np.testing.assert_allclose(later[:, :, 0], carried, atol=1e-3)


def test_with_no_outlier_elsewhere_they_are_as_rare_as_the_prior_says(fits):
    bound, posterior = fits[1].bound, fits[1].posterior
    calm = posterior[["missing", "outlier", "outlier_carry"]].isel(draw=np.zeros(20_000, int))
    jumps = bound.with_edge(calm.assign(outlier=0 * calm["outlier"]))[EDGE].values[0]
    expected = 2 * len(jumps) * MODEL.prior.outlier_rate / 12
    assert abs(np.count_nonzero(jumps) - expected) < 4 * expected**0.5


def test_a_revision_puts_the_collapse_down_to_the_release(fits):
    row = fc.explain_revision(*fits, 2, seed=1).table("gdp").loc["2020-06"]
    change = row["new"] - row["old"]
    assert row.drop(["old", "new"]).sum() == pytest.approx(change)
    assert abs(row["re-estimation"]) < -row["2020-04 jobs"] / 2


def test_a_condition_is_met_and_the_prior_can_switch_them_off(fits):
    fit = fits[1]
    held = fit.forecast(2, seed=1, given={"gdp": {"2020-06": 130.0}}, check=False)
    np.testing.assert_allclose(held.draws.sel(variable="gdp")[:, -1], 130.0)
    model = replace(MODEL, prior=fc.TrendVARPrior(common_outliers=None))
    assert EDGE not in model._bind_published(fit.data).with_edge(fit.posterior)
