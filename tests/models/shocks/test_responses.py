import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import fancast as fc
from fancast.data import memory

DIRECT = {"seed": 1, "sampler": "direct", "check": False}


@pytest.fixture(scope="module")
def fit():
    return fc.StructuralVAR(3).fit(fc.datasets.us_macro(), 6, 20, 2, **DIRECT)


@pytest.fixture(params=["constant", "steady", "drifting", "vecm"])
def any_fit(request, us, fit):
    if request.param == "steady":
        data = us.assign(early=(us.index.year < 1984) * 1.0, x=np.cos(np.arange(len(us))))
        pattern = {"supply": ["gap"], "cost": ["inflation", "gap"], "policy": ["rate", "inflation"]}
        model = fc.StructuralVAR(2, pattern, exog=["x"], steady_state={}, shifts={"early": {}})
        return model.fit(data, 6, 20, 2, **DIRECT)
    if request.param == "vecm":
        return fc.VECM(2, rank=1).fit(us, 6, 20, 2, **DIRECT)
    return request.getfixturevalue("small_fit") if request.param == "drifting" else fit


def test_at_least_squares_estimates_everything_equals_statsmodels(fit, us):
    classical, idata = VAR(us.to_numpy()).fit(3), fit.idata.copy(deep=True)
    idata["posterior"]["coefficients"].values[1, 4] = classical.params.T
    idata["posterior"]["impact"].values[1, 4] = np.linalg.cholesky(classical.sigma_u)
    exact, theirs = fit.model._wrap(idata), classical.irf(12)
    np.testing.assert_allclose(exact.impulse_responses(12)[1, 4], theirs.orth_irfs, atol=1e-12)
    summed = exact.impulse_responses(12, cumulative=True)[1, 4]
    np.testing.assert_allclose(summed, theirs.orth_cum_effects, atol=1e-12)
    shares = classical.fevd(12).decomp.transpose(1, 0, 2)
    np.testing.assert_allclose(exact.variance_decomposition(12)[1, 4], shares, atol=1e-12)
    shocks = np.linalg.solve(np.linalg.cholesky(classical.sigma_u), classical.resid.T).T
    last = np.einsum("tij,tj->ij", classical.orth_ma_rep(len(shocks) - 1), shocks[::-1])
    np.testing.assert_allclose(exact.historical_decomposition()[1, 4, -1, :, :3], last, atol=1e-10)


def test_historical_contributions_add_up_to_the_data(any_fit):
    parts = any_fit.historical_decomposition()
    data = any_fit.data.loc[parts.indexes["date"], parts["series"].values].to_numpy()
    np.testing.assert_allclose(parts.sum("shock") - data, 0, atol=1e-8)
    xr.testing.assert_equal(any_fit.historical_decomposition("gap"), parts.sel(series=["gap"]))


def test_squared_responses_add_up_to_the_forecasts_variance(any_fit):
    future = dict.fromkeys(any_fit.bound.exogenous, 0) or None
    variance = any_fit.forecast(6, 1, uncertainty="parameters", exog=future).conditional["variance"]
    squares = (any_fit.impulse_responses(5) ** 2).cumsum("step").values
    total = variance.values.reshape(squares.shape[:-1])
    np.testing.assert_allclose(squares.sum(axis=-1), total)
    np.testing.assert_allclose(any_fit.variance_decomposition(6), squares / total[..., None])


def test_a_drifting_var_is_held_at_the_chosen_date(small_fit):
    draw = small_fit.posterior.sel(date="1970Q2").isel(chain=1, draw=7)
    impact = np.linalg.inv(draw["contemporaneous"].values) * np.exp(draw["log_variance"].values / 2)
    first, second = np.split(draw["coefficients"].values[:, 1:], 2, axis=1)
    expected = [impact, first @ impact, (first @ first + second) @ impact]
    np.testing.assert_allclose(small_fit.impulse_responses(2, date="1970Q2")[1, 7], expected)


def test_shocks_and_sums_are_chosen_by_name(fit, monkeypatch):
    every = fit.impulse_responses(4)
    monkeypatch.setattr(memory, "_BLOCK", 1)
    some = fit.impulse_responses(4, ["inflation", "rate"], cumulative="gap")
    expected = every.sel(shock=["inflation", "rate"])
    np.testing.assert_allclose(some.sel(series="gap"), expected.sel(series="gap").cumsum("step"))
    np.testing.assert_allclose(some.sel(series="rate"), expected.sel(series="rate"))
    squares = (fit.impulse_responses(4, cumulative=True) ** 2).sum("step")
    shares = fit.variance_decomposition(5, cumulative=True).sel(step=5)
    np.testing.assert_allclose(shares, squares / squares.sum("shock"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": -1}, "horizon must be"),
        ({"shocks": "rat"}, "Did you mean 'rate'"),
        ({"shocks": 0}, "no such shock"),
        ({"cumulative": ["output"]}, "no such variable"),
        ({"cumulative": 2}, "no such variable"),
        ({"date": "2030Q1"}, "outside the estimation sample"),
    ],
)
def test_bad_requests_are_explained(fit, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit.impulse_responses(**arguments)


def test_responses_scale_to_a_move_in_one_variable_draw_by_draw(fit):
    usual, scaled = (
        fit.impulse_responses(3, "gap"),
        fit.impulse_responses(3, "gap", unit="gap", size=-2),
    )
    np.testing.assert_allclose(scaled, -2 * usual / usual.sel(series="gap", step=0, drop=True))
    np.testing.assert_allclose(fit.impulse_responses(3, "gap", size=-2), -2 * usual)
    axes = fc.plot_impulse_responses(fit, "gap", "gap", unit="gap", size=1e-3)
    assert axes[0].get_title("left") == "gap to gap (gap +0.001)"
    assert axes[0].lines[0].get_ydata()[0] == pytest.approx(1e-3)
    assert axes[0].get_ylim()[1] < 3e-3
    with pytest.raises(fc.InputError, match="'gap' does not move 'rate' on impact"):
        fit.impulse_responses(unit="rate")
    with pytest.raises(fc.InputError, match="unit and size need a fit"):
        fc.plot_impulse_responses(usual, unit="gap")
    with pytest.warns(fc.FancastWarning, match="raises 'gap' on impact in .* and lowers it"):
        fit.identify({"up": {"rate": "+"}}, seed=1).impulse_responses(unit="gap")


def test_a_patterns_shock_that_may_lower_its_own_variable_is_warned_of(us):
    pattern = {"one": ["rate", "gap"], "two": ["gap", "rate", "inflation"], "three": ["inflation"]}
    fit = fc.StructuralVAR(1, pattern).fit(us, 20, 20, 1, **DIRECT)
    impact = fit.idata["posterior"]["impact"].values
    impact[:] = np.abs(impact)
    impact[0, :9, 0, 0] *= -1
    with pytest.warns(fc.FancastWarning, match="'one' lowers 'rate' in 45%"):
        fit.impulse_responses(2, "one")
    assert not [doubt for doubt in fit._doubts(["two", "three"]) if "lowers" in doubt]
