"""The conjugate VAR as its users meet it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logsumexp

import fancast as fc
from fancast.cli.plan_model import read_model
from fancast.errors import collecting_warnings
from fancast.evaluation.comparison.future import _stretch
from fancast.models.conjugate.hyperprior import gamma_from
from tests.models.conjugate.dense import CASES, Dense, explicit, simulated
from tests.montecarlo import assert_small, mean_and_error

QUICK = {"tune": 10, "chains": 1, "seed": 1, "sampler": "direct", "check": False}
Prior = fc.ConjugateVARPrior
FIXED = {"tightness_sd": 0, "sum_of_coefficients_sd": 0, "single_unit_root_sd": 0}


@pytest.fixture(scope="module")
def levels():
    """Output and prices as 100 times their logs, to 2023, with a collapse in 2020Q2."""
    rng, dates = np.random.default_rng(0), pd.period_range("1985Q1", "2023Q4", freq="Q")
    shocks = rng.normal(size=(len(dates), 2))
    shocks[dates.get_loc("2020Q2")], shocks[dates.get_loc("2020Q3")] = (-20, -12), (14, 9)
    return pd.DataFrame(460 + np.cumsum(0.6 + 0.6 * shocks, axis=0), dates, ["output", "prices"])


def cautions(model, data):
    with collecting_warnings() as found:
        model._check_data(model._bind_published(data))
    return " ".join(found)


def test_evidence_is_exact_with_fixed_hyperparameters():
    data = simulated(exog=True)
    model = fc.ConjugateVAR(2, explicit(data, **FIXED), exog="x", outliers={"2003Q1": 4})
    with warnings.catch_warnings(action="error"):
        evidence = fc.evidence(model.fit(data, 200, **QUICK))
    exact = Dense(model, data).log_evidence({}, data.drop(columns="x").to_numpy())
    assert (evidence.log, evidence.se) == (pytest.approx(exact, abs=1e-8), 0)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_evidence_and_posterior_agree_with_quadrature_over_the_tightness_and_a_gap():
    data = simulated(2)
    model = fc.ConjugateVAR(2, explicit(data, **FIXED | {"tightness_sd": 0.4}))._as_given()
    dense, y, (shape, rate) = Dense(model, data), data.to_numpy(copy=True), gamma_from(0.2, 0.4)
    grid, values = np.geomspace(0.005, 3, 30), y[20, 0] + np.linspace(-5, 5, 30)
    logs = np.empty((30, 30))
    for at, y[20, 0] in enumerate(values):
        logs[at] = [dense.log_evidence({"tightness": each}, y) for each in grid]
    logs += stats.gamma(shape, scale=1 / rate).logpdf(grid) + np.log(grid)
    total = logsumexp(logs)
    data.iloc[20, 0] = np.nan
    fit = model.fit(data, 1000, log_likelihood=False, **QUICK)
    evidence, cell = fc.evidence(fit), np.log(grid[1] / grid[0]) * (values[1] - values[0])
    mean, error = mean_and_error(np.dstack([fit.posterior["tightness"], fit.posterior["missing"]]))
    weights = np.exp(logs - total)
    exact = weights.sum(axis=0) @ grid, weights.sum(axis=1) @ values
    assert_small([(evidence.log - total - np.log(cell)) / evidence.se, *(mean - exact) / error])


def test_default_scales_are_autoregressions_before_the_pandemic_and_the_first_rows(levels):
    problem = fc.ConjugateVAR(2, pandemic="2020-03")._as_given().bind(levels).problem
    own = levels.loc[:"2019Q4", "prices"].to_numpy()
    # An AR(1) after the rows of lags, as in Lenza and Primiceri's code.
    variance = sm.OLS(own[3:], sm.add_constant(own[2:-1])).fit().scale
    assert problem.scale[1] ** 2 == pytest.approx(variance)
    assert problem.unit_root[2] * problem.scale[1] == pytest.approx(own[:2].mean())


def test_made_up_observations_count_for_the_covariance_only_in_a_small_system():
    def dof(count, **settings):
        return (
            fc.ConjugateVAR(1, Prior(**settings))._as_given().bind(simulated(count, 60)).problem.dof
        )

    assert [dof(20), dof(21), dof(21, dummies_count=True)] == [22 + 21, 23, 23 + 22]


def test_the_posterior_depends_on_neither_units_nor_order(levels):
    model = fc.ConjugateVAR(2, Prior(**FIXED))
    one, other = (
        model._as_given().bind(data).start(np.random.default_rng(0), 0).conditional.log_evidence()
        for data in (levels, (levels * [1e-6, 1e5]).iloc[:, ::-1])
    )
    assert one == pytest.approx(other, abs=1e-6)


def test_forecasts_follow_each_draws_equation_and_the_pandemics_decay():
    model, data = CASES["messy"]
    fit, dense = model.fit(data, 5, **QUICK), Dense(model, data)
    moments = fit.forecast(2, seed=1, exog={"x": [4.0, 1.0]}, check=False).conditional.isel(
        sample=3
    )
    draw = {name: values.values[0, 3] for name, values in fit.posterior.items()}
    y, coefficients = fit.bound.gaps.filled(draw), draw["coefficients"]
    first = coefficients @ np.r_[1, y[-1], y[-2], 4]
    np.testing.assert_allclose(moments["mean"], [first, coefficients @ np.r_[1, first, y[-1], 1]])
    past = dense.multiples(draw)[dense.onset :]
    multiples = np.r_[past, 1 + (past[-1] - 1) * draw["pandemic_decay"] ** np.arange(1, 3)]
    np.testing.assert_allclose(fit.pandemic_scale(2)[0, 3], multiples)
    scales = fit.bound.shock_scales(fit.posterior)[0, 3, :, 0]
    np.testing.assert_allclose(scales, np.nan_to_num(dense.multiples(draw), posinf=1))
    lag, covariance = coefficients[:, 1:4], draw["covariance"]
    second = multiples[-1] ** 2 * covariance + multiples[-2] ** 2 * lag @ covariance @ lag.T
    np.testing.assert_allclose(
        moments["variance"], [multiples[-2] ** 2 * covariance.diagonal(), second.diagonal()]
    )
    impact = fit.impulse_responses(1).isel(chain=0, draw=3)
    np.testing.assert_allclose(impact[0].values @ impact[0].values.T, covariance)
    total = fit.historical_decomposition().sum("shock").isel(chain=0, draw=3)
    np.testing.assert_allclose(total, y[2:])


def test_the_pandemic_is_found_and_widens_fans_only_while_it_lasts(levels):
    def width(end, **arguments):
        fit = fc.ConjugateVAR(2, **arguments).fit(levels.loc[:end], 100, **QUICK)
        variance = fit.forecast(1, seed=1, check=False).conditional["variance"]
        return float(variance.sel(variable="output").median()) ** 0.5, fit

    late, fit = width("2023Q4", pandemic="2020Q1")
    assert late == pytest.approx(0.6, rel=0.15)
    assert width("2023Q4")[0] == late
    assert width("2023Q4", outliers=False)[0] > 1.0
    assert "times their usual size in 2020Q" in repr(fit)
    during, early = width("2020Q2", pandemic="2020Q1")
    assert during > 3
    assert list(early.posterior.indexes["pandemic_date"].astype(str)) == ["2020Q1", "2020Q2"]
    stretches = [
        _stretch(fit, levels.loc[start:].index) for start in ("2019Q3", "2020Q3", "2023Q3")
    ]
    assert [len(each) for each in stretches] == [3, 1, 2]


def test_a_sample_that_ends_before_the_pandemic_knows_nothing_of_it(levels):
    data, model = levels.loc[:"2019Q4"], fc.preset("GLP-pandemic")
    one, other = (each.fit(data, 5, **QUICK) for each in (model, fc.preset("GLP")))
    assert one.posterior.equals(other.posterior)
    assert "has no effect, on the estimates or the forecasts" in cautions(model, data)
    with pytest.raises(fc.InputError, match="no pandemic"):
        one.pandemic_scale()


def test_cautions_suit_levels(levels):
    model, calm = fc.ConjugateVAR(), levels.loc[:"2019Q4"]
    assert not cautions(model, calm)
    assert not cautions(model, levels)
    model = replace(model, outliers=False)
    assert "Fit with pandemic='2020Q1'" in cautions(model, levels)
    assert not cautions(fc.preset("GLP-pandemic"), levels)
    earlier = levels.set_axis(levels.index - 40)
    assert "fit with outliers=['2010Q2'" in cautions(model, earlier)
    assert not cautions(replace(model, pandemic="2010Q2"), earlier)

    assert model._bind_published(np.exp(calm / 50)).preparation.logged == ("output", "prices")
    assert "starts from about 0" in cautions(model, calm - calm.iloc[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pandemic": True}, "must be its first date"),
        ({"pandemic": "covid"}, "not a date"),
        ({"pandemic": "2020"}, "covers several dates"),
        ({"pandemic": "1986Q1"}, "have 4 rows before it"),
        ({"pandemic": "1970Q1"}, "begins in 1970Q1, and the data have 0 rows"),
        ({"pandemic": "2020Q1", "outliers": ["2020Q2"]}, "2020Q2 is in outliers="),
        ({"exog": "oil"}, "no variable 'oil'"),
        ({"prior": Prior(initial_mean={"outptu": 1})}, "initial_mean names it. Did you mean"),
        ({"prior": fc.StructuralVARPrior()}, "must be an fc.ConjugateVARPrior"),
        (
            {"lags": 70, "outliers": (), "prior": Prior(1e4, 0, 1e-4, 0, 1e-4, 0)},
            "singular to rounding",
        ),
        ({"lags": 80}, "Too few rows"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_by_cause(levels, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fc.ConjugateVAR(**arguments).fit(levels)


@pytest.mark.parametrize(
    "settings",
    [
        {"tightness": None},
        {"sum_of_coefficients": 0},
        {"tightness_sd": 1e-9},
        {"pandemic_decay_sd": 0.3},
        {"residual_variance": 1.0},
        {"residual_variance": {"output": -1}},
        {"dummies_count": "yes"},
    ],
)
def test_so_is_a_prior(settings):
    with pytest.raises(fc.InputError, match=next(iter(settings))):
        Prior(**settings)


def test_a_specification_file_reaches_every_setting():
    prior = {"single_unit_root": "none", "residual_variance": {"gdp": 0.5}, "tightness_sd": 0}
    expected = Prior(single_unit_root=None, residual_variance={"gdp": 0.5}, tightness_sd=0)
    for choice, base in (
        ({"preset": "GLP"}, fc.preset("GLP")),
        ({"kind": "ConjugateVAR"}, fc.ConjugateVAR()),
    ):
        table = choice | {"lags": 4, "pandemic": "2020Q1", "prior": prior}
        assert read_model(table) == replace(base, lags=4, prior=expected, pandemic="2020Q1")
