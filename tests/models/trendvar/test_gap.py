"""The output gap and the neutral rate, against the model's own forecasts."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from tests.outside import outside

QUICK = {"seed": 1, "sampler": "direct", "check": False}


def made_up(freq):
    """Output, prices and a rate at its floor, with a collapse in output in the last quarter."""
    rng, dates = np.random.default_rng(0), pd.period_range("2000-01", "2019-12", freq=freq)
    per_year = len(dates) // 20
    cycles = rng.standard_normal((len(dates), 3))
    for row in range(1, len(dates)):
        cycles[row] += [0.3, 0.5, 0.7] * cycles[row - 1]
    cycles[-per_year // 4 :, 0] -= 40
    data = pd.DataFrame(2 + cycles, dates, ["gdp", "cpi", "rate"])
    data[["gdp", "cpi"]] = 100 * np.exp(data[["gdp", "cpi"]].cumsum() / (100 * per_year))
    if freq == "M":
        data["gdp"] = data["gdp"].rolling(3).mean().where(dates.month % 3 == 0)
    return data.assign(rate=data["rate"].clip(0.5))


@pytest.fixture(scope="module", params=["Q", "M"])
def fit(request):
    model = fc.TrendVAR(lags=3, levels=["gdp", "cpi"], floors={"rate": 0.5}, seasonal=False)
    return model.fit(made_up(request.param), 40, 60, 1, **QUICK)


def in_logs(gap):
    return 100 * np.log1p(gap / 100)


def expected_growth(fit, draw, origin, steps):
    """Output's growth after a row of the posterior's dates, by running the equations forward."""
    values = fit.posterior.isel(chain=0, draw=draw)
    jumps, carry = values["outlier"].values[: origin + 1], values["outlier_carry"].values
    effects = np.zeros((origin + 1 + steps, 3))
    for row, jump in enumerate(jumps):
        later = np.arange(len(effects) - row - 1)[:, None]
        effects[row] += jump
        effects[row + 1 :] += jump * carry * (carry + (carry < 0)) ** later
    data = fit.bound.gaps.completed(fit.posterior)[0, draw, 3:]
    trend = values["trend"].values
    cycle = list((data - trend)[: origin + 1] - effects[: origin + 1])
    for _ in range(steps):
        cycle.append(values["coefficients"].values @ np.ravel(cycle[:-4:-1]))
    path = trend[origin] + (cycle + effects)[origin + 1 :]
    return path[:, 0], data[origin + 1 :, 0], trend[origin, 0]


@pytest.mark.parametrize("back", [1, 9])
def test_both_gaps_follow_their_definitions(fit, back):
    dates, draw = len(fit.bound.observed), 7
    per_year, row = len(fit.data) // 20, dates - back
    path, _, trend = expected_growth(fit, draw, row, 3000)
    gap = in_logs(fit.output_gap("gdp", "beveridge-nelson"))[0, draw, -back]
    assert gap == pytest.approx(-np.sum(path - trend) / per_year, abs=1e-6)
    misses = []
    for steps in range(per_year, 3 * per_year + 1):
        path, outturns, _ = expected_growth(fit, draw, row - steps, steps)
        misses.append(np.sum(outturns[:steps] - path) / per_year)
    gap = in_logs(fit.output_gap("gdp"))[0, draw, -back]
    assert gap["date"] == fit.data.index[-back]
    assert gap == pytest.approx(np.mean(misses), abs=1e-6)


def test_long_forecasts_close_the_gap_and_reach_the_neutral_rate():
    choices = {"levels": ["gdp", "cpi"], "floors": False, "positive": False, "seasonal": False}
    model = fc.TrendVAR(**choices, prior=fc.TrendVARPrior(skew=0))  # or volatility moves the means
    fit = model.fit(made_up("Q"), 40, 60, 1, **QUICK)
    forecast = fit.forecast(200, seed=1, check=False)
    means = forecast.conditional["mean"].to_series().unstack("date")
    logs, last = means.xs("gdp", level="variable").to_numpy(), fit.data["gdp"].iloc[-1]
    excess = 100 * (logs[:, -1] - np.log(last) - 200 * (logs[:, -1] - logs[:, -2]))
    gap = in_logs(fit.output_gap("gdp", "beveridge-nelson"))[0, :, -1]
    assert gap.median() < -5
    assert np.median(abs(gap + excess)) < 0.01
    inflation = 100 * np.expm1(means.xs("cpi", level="variable").diff(4, axis=1).iloc[:, -1])
    real = means.xs("rate", level="variable").iloc[:, -1] - inflation
    np.testing.assert_allclose(fit.neutral_rate("rate", "cpi")[0, :, -1], real, atol=0.01)


def test_plots_draw_the_medians(fit):
    for ax, draws in [
        (fc.plot_output_gap(fit, "gdp"), fit.output_gap("gdp")),
        (fc.plot_neutral_rate(fit, "rate", "cpi"), fit.neutral_rate("rate", "cpi")),
    ]:
        np.testing.assert_allclose(ax.lines[0].get_ydata(), draws.median(("chain", "draw")))
        assert ax.get_ylabel() == draws.attrs["units"]


def test_series_of_the_wrong_kind_are_refused(fit):
    with pytest.raises(fc.InputError, match="needs a level"):
        fit.output_gap("rate")
    with pytest.raises(fc.InputError, match="Name the rate first"):
        fit.neutral_rate("cpi", "rate")
    with pytest.raises(fc.InputError, match="Did you mean 'gdp'"):
        fit.output_gap("gdpp")


@pytest.mark.parametrize(("country", "rate"), [("us", "tbill"), ("uk", "bank_rate")])
def test_real_gaps_are_centred_and_negative_in_recessions(country, rate):
    data = fc.read(outside(f"data/{country}_quarterly.csv"))[["gdp", "cpi", rate]].dropna()
    fit = fc.TrendVAR().fit(data, 100, 150, 1, **QUICK)
    gap = fc.bands(fit.output_gap("gdp"), [0.5, 0.95]).to_pandas()
    assert 0.35 < (gap[0.5] > 0).mean() < 0.65
    assert abs(gap.loc[:"2019Q4", 0.5].mean()) < 1
    assert (gap.loc["2009Q1":"2009Q4", 0.95] < -3).all()
    assert (gap.loc["2020Q2":"2020Q4", 0.95] < 0).all()
