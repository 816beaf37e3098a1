"""Excluded and down-weighted dates, as a user meets them."""

import warnings

import numpy as np
import pytest
import xarray as xr
from statsmodels.api import WLS

import fancast as fc
from tests.montecarlo import assert_small, flatten, mean_and_error
from tests.outside import outside

SPOILT = ["2000Q2", "2000Q3", "2000Q4", "2001Q1"]


def quick(model, data, draws=10, check=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ConvergenceWarning)
        return model.fit(data, draws, 50, 2, seed=1, sampler="direct", thin=1, check=check)


@pytest.fixture
def struck(us):
    return us.assign(gap=us["gap"] - 30 * (us.index == "2000Q2"))


@pytest.mark.parametrize("form", [{}, {"pattern": "reduced"}, {"steady_state": {}}])
def test_an_outlier_excluded_with_the_dates_it_is_a_lag_of_leaves_no_trace(us, struck, form):
    """Not in the prior's scales either."""
    model = fc.StructuralVAR(2, outliers=SPOILT[:3], **form)
    clean, fit = quick(model, us), quick(model, struck)
    xr.testing.assert_allclose(fit.posterior, clean.posterior)
    likelihood = fit.idata["log_likelihood"]["y"]
    xr.testing.assert_allclose(likelihood, clean.idata["log_likelihood"]["y"])
    assert set(map(str, us.index[2:])) - set(likelihood["date"].values) == set(SPOILT[:3])
    assert "dates excluded: 3; reweighted: 0" in repr(fit)


def test_flat_prior_centres_on_weighted_least_squares(struck):
    flat = fc.StructuralVARPrior(tightness=1e6, deterministic=1e6, covariance="jeffreys")
    model = fc.StructuralVAR(1, "reduced", prior=flat, outliers={"1980": 3, "2000Q2": None})
    fit, dates = quick(model, struck, 2000), struck.index[1:]
    weights, kept = np.where(dates.year == 1980, 1 / 9, 1.0), dates != "2000Q2"
    y, x = struck.to_numpy()[1:][kept], np.c_[np.ones(len(dates)), struck[:-1]][kept]
    results = [WLS(column, x, weights[kept]).fit() for column in y.T]
    mean, error = mean_and_error(flatten(fit.posterior[["coefficients"]]))
    assert_small((mean - np.ravel([each.params for each in results])) / error)
    # The covariance is inverse-Wishart on T - k degrees of freedom.
    mean, error = mean_and_error(np.diagonal(fit.posterior["covariance"].values, 0, 2, 3))
    assert_small((mean - [each.ssr / (each.df_resid - 4) for each in results]) / error)
    own = WLS(y[:, 0], x[:, :2], weights[kept]).fit()
    assert fit.bound.units.scale[0] == pytest.approx(own.scale**0.5)


def test_decompositions_and_responses_keep_their_meaning(struck):
    """Parts add up at every date, and a response is to a shock of the usual size."""
    last = str(struck.index[-1])
    fit = quick(fc.StructuralVAR(2, outliers={**dict.fromkeys(SPOILT), last: 10}), struck)
    total = fit.historical_decomposition().sum("shock")
    np.testing.assert_allclose(total, np.broadcast_to(struck[2:], total.shape), atol=1e-9)
    np.testing.assert_allclose(fit.impulse_responses(0)[:, :, 0], fit.posterior["impact"])


def test_the_warning_gives_a_remedy_that_silences_it(struck):
    for model in (fc.StructuralVAR(2, outliers=False), fc.StructuralVAR(2, outliers=["1980"])):
        with pytest.warns(fc.FancastWarning, match="'gap' in 2000Q2, 2000Q3") as caught:
            quick(model, struck, check=True)
        assert f"outliers={SPOILT}" in str(caught[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quick(fc.StructuralVAR(2), struck, check=True)
        quick(fc.StructuralVAR(2, outliers=SPOILT), struck, check=True)
        quick(fc.StructuralVAR(2, outliers={"2000": 20}), struck, check=True)
        dummies = {date: 1.0 * (struck.index == date) for date in SPOILT[:2]}
        quick(fc.StructuralVAR(2, exog=SPOILT[:2]), struck.assign(**dummies), check=True)


def test_the_remedy_allows_for_a_gap(struck):
    data = struck.loc[:"2001Q2"].copy()
    data.iloc[-3, 0] = np.nan
    with pytest.warns(fc.FancastWarning, match=r"dict.fromkeys\(those dates, 20\)"):
        quick(fc.StructuralVAR(2, outliers=False), data, check=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quick(fc.StructuralVAR(2), data, check=True)
        quick(fc.StructuralVAR(2, outliers=dict.fromkeys(SPOILT, 20)), data, check=True)


def test_dates_beyond_the_sample_change_nothing(us):
    first, second = (quick(fc.StructuralVAR(2, outliers=dates), us) for dates in ([], ["2020"]))
    xr.testing.assert_equal(first.posterior, second.posterior)


def test_excluding_the_pandemic_restores_the_earlier_errors():
    levels = fc.read(outside("data/us_quarterly.csv")).loc["1985Q1":"2021Q4"]
    data = levels[["unemp", "tbill"]].assign(growth=400 * np.log(levels["gdp"]).diff()).dropna()

    def error_sd(rows, outliers):
        covariance = quick(fc.StructuralVAR(2, outliers=outliers), rows, 200).posterior[
            "covariance"
        ]
        return covariance.sel(series="unemp", other_series="unemp") ** 0.5

    low, high = error_sd(data.loc[:"2019Q4"], []).quantile([0.01, 0.99])
    assert low < error_sd(data, ["2020", "2021"]).median() < high
    assert error_sd(data, []).median() > 3 * high


@pytest.mark.parametrize(
    ("outliers", "change", "message"),
    [
        (["soon"], {}, "not a date"),
        ({"2000Q2": 0}, {}, "multiple for 2000Q2"),
        ({"2000Q2": 1e-8}, {}, "between 0.001 and 1e6"),
        ([str(year) for year in range(1961, 2010)], {}, "exclude fewer dates"),
        (["2000"], {"x": lambda d: 1.0 * (d.index == "2000Q2")}, "'x' moves only at dates"),
        (["2000"], {"gap": lambda d: d["gap"].mask(d.index == "2000Q2")}, "large multiple"),
        (["2000"], {"gap": lambda d: 1.0 * (d.index == "2000Q2")}, "'gap' is constant over"),
    ],
)
def test_bad_outliers_are_explained(us, outliers, change, message):
    exog = ["x"] if "x" in change else []
    with pytest.raises(fc.InputError, match=message):
        quick(fc.StructuralVAR(2, exog=exog, outliers=outliers), us.assign(**change))
