import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from fancast.models.svar.presets import OSTERHOLM_PATTERN
from tests.models.svar.simulated import nine_variables, simulate
from tests.montecarlo import assert_same_distribution, assert_small, flatten, mean_and_error

Prior = fc.StructuralVARPrior
SIMULTANEOUS = {"supply": ["gap"], "cost": ["inflation", "gap"], "policy": ["rate", "inflation"]}


def quick(model, data, draws=20, chains=2, seed=1):
    return model.fit(data, draws, 50, chains, seed, sampler="direct", thin=1, check=False)


@pytest.fixture
def regimes(us):
    return us.assign(early=(us.index.year < 1984) * 1.0, oil=np.sin(np.arange(len(us)) ** 2.0))


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_papers_pattern_is_recovered_from_simulated_data(seed):
    """Each density has two peaks, and chains that start at either must agree on their masses.

    The data can leave both with weight, so the draws are judged at the peak nearer the truth.
    """
    matrix, data = nine_variables(seed, 2000)
    model = fc.StructuralVAR(1, OSTERHOLM_PATTERN)
    fit = model.fit(data, 800, 100, 4, seed=1, sampler="direct", log_likelihood=False, check=False)
    assert fit.diagnose().table["r_hat"].max() < 1.02
    draws = fit.posterior["contemporaneous"].values.reshape(-1, 9, 9)
    assert not draws[:, matrix == 0].any()
    peaks = fit.bound.problem.peaks.centres / fit.bound.units.scale
    distances = np.linalg.norm(np.abs([matrix, *draws])[:, None] - np.abs(peaks), axis=(2, 3))
    true_peak, *nearest = distances.argmin(axis=1)
    draws = draws[nearest == true_peak]
    assert len(draws) > 0.05 * len(nearest)
    draws *= np.sign(np.diagonal(matrix @ np.linalg.inv(draws), axis1=1, axis2=2))[..., None]
    free, true = draws[:, matrix != 0], matrix[matrix != 0]
    assert_small((free.mean(axis=0) - true) / free.std(axis=0))
    assert np.median(free.std(axis=0)) < 0.1  # against entries of 0.3 to 1.5


def test_coefficients_mix_when_errors_are_almost_collinear():
    mixing = np.linalg.cholesky(0.995 + 0.005 * np.eye(3))
    data = simulate(
        np.random.default_rng(0), np.linalg.inv(mixing), 0.8 * np.eye(3), 200, list("abc")
    )
    assert quick(fc.StructuralVAR(2), data, 1000, 4).diagnose().table["ess_bulk"].min() > 400


@pytest.mark.parametrize("steady", [False, True])
def test_units_only_rescale_the_forecast(regimes, steady):
    def paths(scale, origin, oil):
        arguments = {"exog": ["oil", "early"]}
        if steady:
            arguments = {
                "exog": ["oil"],
                "steady_state": {"rate": (origin + 3 * scale, origin + 5 * scale)},
                "shifts": {"early": {"rate": (0, 2 * scale)}},
            }
        data = regimes.assign(rate=origin + scale * regimes["rate"], oil=oil * regimes["oil"])
        model = fc.StructuralVAR(2, SIMULTANEOUS, prior=Prior(estimate_tightness=True), **arguments)
        forecast = quick(replace(model, floors=False, positive=False, levels=False), data).forecast(
            6, 1, exog={"oil": oil, "early": 0}
        )
        return (forecast.draws.values - [origin, 0, 0]) / [scale, 1, 1]

    np.testing.assert_allclose(paths(1e7, 3e9, 1e-6), paths(1, 0, 1), atol=1e-6)


def test_reduced_form_does_not_depend_on_the_order_of_columns(us):
    """So short a sample lets the prior show any dependence on the order."""
    data, model = us.iloc[60:74], fc.StructuralVAR(1, "reduced", foreign=["gap"])
    samples = []
    for seed, order in enumerate((data.columns, data.columns[::-1])):
        fit = quick(model, data[order], 2000, seed=seed)
        paths = fit.forecast(3, seed).draws.sel(variable=data.columns).values.reshape(2, 2000, -1)
        spread = fit.posterior[["covariance"]].sel(series=data.columns, other_series=data.columns)
        samples.append(np.concatenate([paths, flatten(spread)], axis=-1))
    assert_same_distribution(*samples)


def test_foreign_variables_come_first_and_ignore_domestic_shocks(us):
    responses = quick(fc.StructuralVAR(2, foreign=["inflation"]), us).impulse_responses(12)
    leak = np.abs(responses.sel(series="inflation", shock=["rate", "gap"]))
    assert not leak.sel(step=0).any()
    assert leak.max() < 0.01 * np.abs(responses.sel(series="inflation", shock="inflation")).max()


def test_forecasts_settle_at_the_steady_state_of_the_regime_that_is_given(regimes):
    model = fc.StructuralVAR(2, steady_state={"inflation": (1.7, 2.3)}, shifts={"early": {}})
    fit = quick(model, regimes.drop(columns="oil"), 200)
    table = fit.steady_states()
    assert table.loc["steady state", "inflation"].iloc[:2].tolist() == pytest.approx([1.7, 2.3])
    for early in (0, 1):
        forecast = fit.forecast(600, 1, uncertainty="shocks", exog={"early": early})
        expected = table["mean"]["steady state"] + early * table["mean"]["early"]
        np.testing.assert_allclose(forecast.conditional["mean"][0, -1], expected, atol=1e-6)
    with pytest.raises(fc.InputError, match="needs the future values of 'early'"):
        fit.forecast(4)


@pytest.mark.parametrize("steady", [False, True])
def test_forecast_mean_follows_the_equations_across_a_change_of_regime(regimes, steady):
    model = fc.StructuralVAR(2, exog=["early", "oil"])
    if steady:
        model = fc.StructuralVAR(2, exog=["oil"], steady_state={}, shifts={"early": {}})
    past, future = (
        regimes.loc[:"1984Q1"],
        regimes.loc["1984Q2":].iloc[:4].assign(early=[1, 1, 0, 1]),
    )
    fit = quick(model, past)
    draw = {name: values.values[1, 3] for name, values in fit.posterior.items()}
    rows = pd.concat([past, future])
    level = np.zeros((len(rows), 3))
    if steady:
        level = draw["steady_state"] + rows[["early"]].to_numpy() @ draw["steady_state_shift"]
    gaps = rows.to_numpy()[:, :3] - level
    for t in range(len(past), len(rows)):
        outside = rows[list(model.exog)].iloc[t]
        gaps[t] = (
            draw["coefficients"] @ np.r_[[1] * (not steady), gaps[t - 1], gaps[t - 2], outside]
        )
    moments = fit.forecast(4, 1, exog=future).conditional.isel(sample=23)
    np.testing.assert_allclose(moments["mean"], (gaps + level)[-4:])
    np.testing.assert_allclose(moments["variance"][0], np.diag(draw["covariance"]))


@pytest.mark.parametrize("pattern", [None, "reduced"])
def test_without_parameter_uncertainty_errors_have_the_mean_covariance(us, pattern):
    fit = quick(fc.StructuralVAR(2, pattern), us)
    variance = fit.forecast(1, 1, uncertainty="shocks").conditional["variance"][0, 0]
    np.testing.assert_allclose(
        variance, np.diag(fit.posterior["covariance"].mean(("chain", "draw")))
    )


def test_estimated_tightness_finds_the_spread_of_the_true_coefficients():
    rng = np.random.default_rng(0)
    data = simulate(rng, np.eye(6), rng.normal(0, 0.06, (6, 12)), 1500, list("abcdef"))
    prior = Prior(cross=1, decay=0, own_lag=0, estimate_tightness=True)
    draws = np.log(quick(fc.StructuralVAR(2, prior=prior), data, 200).posterior["tightness"])
    assert draws.std() < 0.2
    assert_small((draws.mean() - np.log(0.06)) / draws.std())


def test_flat_prior_centres_on_least_squares(us):
    from statsmodels.tsa.api import VAR

    flat = Prior(tightness=1e6, deterministic=1e6, contemporaneous=1e6)
    fit, classical = quick(fc.StructuralVAR(2, prior=flat), us, 2000), VAR(us.to_numpy()).fit(2)
    mean, error = mean_and_error(flatten(fit.posterior[["coefficients"]]))
    assert_small((mean - classical.params.T.ravel()) / error)
    # With the coefficients integrated out, G0[i, i]^2 is chi-squared on T - k + 1 over the sum of
    # squared residuals in the i-th recursive regression.
    squares = np.diagonal(fit.posterior["contemporaneous"].values, axis1=2, axis2=3) ** 2
    mean, error = mean_and_error(squares * np.diag(np.linalg.cholesky(classical.sigma_u)) ** 2)
    assert_small((mean - 1 - 1 / classical.df_resid) / error)
    # Medians differ from plug-in estimates by O(1 / T), a small part of the O(T^-1/2) spread. A
    # share is a square, so near 0 its spread is itself O(1 / T).
    shares = classical.fevd(8).decomp.transpose(1, 0, 2)
    for draws, theirs, slack in (
        (fit.impulse_responses(8), classical.irf(8).orth_irfs, 1e-12),
        (fit.variance_decomposition(8), shares, 1 / len(us)),
    ):
        low, high = np.moveaxis(fc.bands(draws, [0.25, 0.75]).values, -1, 0)
        assert ((low - slack <= theirs) & (theirs <= high + slack)).all()


def test_weakly_identified_shocks_are_flagged():
    """With no correlation to go on, nothing tells a's equation from b's."""
    pattern = {"one": ["a", "b"], "two": ["b", "a", "c"], "three": ["c"]}
    for strength in (0.0, 1.0):
        matrix = np.array([[1, 0.5, 0], [-0.5, 1, strength], [0, 0, 1]])
        data = simulate(np.random.default_rng(0), matrix, 0.5 * np.eye(3), 200, list("abc"))
        fit = quick(fc.StructuralVAR(1, pattern), data, 300)
        if strength:
            assert fit.shock_agreement().min() > 0.95
        else:
            with pytest.warns(fc.FancastWarning, match="identify 'one', 'two' only weakly"):
                fit.impulse_responses(2)
            with pytest.warns(fc.FancastWarning, match="identify 'two' only weakly"):
                fit.forecast(1, 1, given={"a": fc.Around(0, 1, measured=True)}, through="two")


def test_a_saved_fit_comes_back_whole(regimes, tmp_path):
    prior = Prior(own_lag={"gap": 0.5}, estimate_tightness=True)
    model = fc.StructuralVAR(2, SIMULTANEOUS, "gap", "oil", {"rate": (3, 5)}, {"early": {}}, prior)
    fit = quick(model, regimes)
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == model == pickle.loads(pickle.dumps(model))
    assert hash(loaded.model) == hash(model)
    future = {"oil": 0, "early": 0}
    xr.testing.assert_equal(*(each.forecast(3, 1, exog=future).draws for each in (fit, loaded)))
    xr.testing.assert_equal(fit.impulse_responses(3), loaded.impulse_responses(3))
    assert "over-identified by 1" in repr(loaded)


def test_more_coefficients_than_dates_is_no_obstacle():
    data = simulate(np.random.default_rng(0), np.eye(8), 0.5 * np.eye(8), 24, list("abcdefgh"))
    assert quick(fc.preset("BVAR"), data).forecast(2, 1).std("a").max() < 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"lags": 150}, "Too few rows"),
        ({"foreign": ["rates"]}, "though foreign names it. Did you mean 'rate'"),
        ({"foreign": ["oil"], "exog": ["oil"]}, "no variable 'oil' in the VAR"),
        ({"exog": ["gas"]}, "no variable 'gas' in the data"),
        ({"exog": ["rate", "gap", "inflation", "early", "oil"]}, "nothing to explain"),
        ({"pattern": SIMULTANEOUS}, "no place for 'early', 'oil'"),
        ({"steady_state": {"pi": (1, 2)}}, "though steady_state names it"),
        ({"steady_state": {"rate": (2, 2)}}, "low below high"),
        ({"steady_state": {"rate": 2}}, "95% interval"),
        ({"steady_state": {"rate": (1, np.inf)}}, "finite"),
        ({"steady_state": [1, 2]}, "dict of 95% intervals"),
        ({"shifts": {"early": {}}}, "need steady_state="),
        ({"steady_state": {}, "shifts": {"early": (1, 2)}}, "dict of 95% intervals"),
        ({"steady_state": {}, "shifts": {"early": {}}, "exog": ["early"]}, "both exog and shifts"),
        ({"prior": Prior(own_lag={"dy": 0})}, "though own_lag names it"),
        ({"prior": Prior(covariance="jeffreys")}, "needs pattern='reduced'"),
        ({"prior": {"tightness": 1}}, "StructuralVARPrior"),
    ],
)
def test_bad_specifications_are_explained(regimes, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        quick(fc.StructuralVAR(**arguments), regimes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(oil=d["oil"].mask(d.index == "1970Q1")), "missing at 1970Q1"),
        (lambda d: d.assign(copy=2 * d["gap"]), "duplicates"),
        (lambda d: d.assign(trend=np.arange(len(d))), "belongs in exog"),
        (lambda d: d.assign(trend=np.arange(len(d))).iloc[90:110], "follows exactly"),
        (lambda d: d.assign(old=d["gap"].shift()).dropna(), "exact linear relation"),
        (lambda d: d.loc["1983Q3":], "'early' is constant after the 4 rows"),
    ],
)
def test_bad_data_are_explained(regimes, change, message):
    with pytest.raises(fc.InputError, match=message):
        quick(fc.StructuralVAR(exog=["early", "oil"]), change(regimes))


@pytest.mark.parametrize(
    "arguments", [{"tightness": 0}, {"cross": 1e-200}, {"decay": -1}, {"own_lag": {"a": "high"}}]
)
def test_bad_priors_are_explained(arguments):
    with pytest.raises(fc.InputError, match=next(iter(arguments))):
        replace(Prior(), **arguments)


def test_a_shock_raises_the_variable_that_its_equation_determines(us):
    pattern = {
        "demand": ["gap"],
        "cost": ["gap", "inflation"],
        "policy": ["gap", "inflation", "rate"],
    }
    fit = fc.StructuralVAR(2, pattern).fit(us, 50, 10, 1, seed=1, sampler="direct", check=False)
    for shock, variable in (("cost", "inflation"), ("policy", "rate")):
        assert (fit.posterior["impact"].sel(shock=shock, series=variable) > 0).all()


def test_steady_states_refuse_a_regressor_that_is_never_near_zero(us):
    with pytest.raises(fc.InputError, match="'rate' is 0, and it is never near 0"):
        fc.StructuralVAR(1, exog=["rate"], steady_state={}).build(us.assign(rate=us["rate"] + 50))
