"""Missing values and a ragged edge, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from tests.montecarlo import assert_same_distribution, critical_value, z_scores

Prior = fc.StructuralVARPrior
LOOP = {"a": ["rate", "gap"], "b": ["gap", "rate", "inflation"], "c": ["inflation"]}
FORMS = {
    "recursive": fc.StructuralVAR(2, foreign=["gap"], exog=["early"]),
    "simultaneous": fc.StructuralVAR(2, LOOP, exog=["early"]),
    "reduced": fc.StructuralVAR(2, "reduced", exog=["early"], prior=Prior(estimate_tightness=True)),
    "steady": fc.StructuralVAR(2, steady_state={}, shifts={"early": {}}, outliers={"1980": 3}),
}


def quick(model, data, draws=10):
    return model.fit(data, draws, 50, 2, seed=1, sampler="direct", thin=1, check=False)


@pytest.fixture
def ragged(us):
    data = us.copy()
    data.loc["1970Q1", "rate"] = data.loc["1990Q2"] = np.nan
    data.iloc[-2:, 1] = data.iloc[-1, 2] = np.nan
    return data.assign(early=(us.index.year < 1984) * 1.0)


@pytest.mark.filterwarnings("ignore:The data identify")
@pytest.mark.parametrize("name", FORMS)
def test_each_draw_forecasts_and_decomposes_its_own_completed_data(ragged, name, tmp_path):
    quick(FORMS[name], ragged).save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    assert fit.model == FORMS[name]
    pd.testing.assert_frame_equal(fit.data, ragged, check_names=False, check_column_type=False)
    draw, completed = fit.posterior.isel(chain=1, draw=3), ragged.iloc[:, :3].copy()
    for label, value in draw["missing"].to_series().items():
        completed.loc[*label.split()] = value
    steady = draw["steady_state"].values if name == "steady" else 0
    past = (completed - steady).to_numpy()[:-3:-1].ravel()
    mean = steady + draw["coefficients"].values @ (past if name == "steady" else np.r_[1, past, 0])
    forecast = fit.forecast(2, 1, exog={"early": 0}, paths_per_draw=2)
    assert forecast.dates[0] == ragged.index[-1] + 1
    np.testing.assert_allclose(forecast.conditional["mean"][26:28, 0], [mean, mean])

    covariance = draw["covariance"].values
    given = fit.forecast(2, 1, exog={"early": 0}, given={"rate": [0.5]})
    moved = mean + covariance[0] / covariance[0, 0] * (0.5 - mean[0])
    np.testing.assert_allclose(given.conditional["mean"][13, 0], moved)
    if name != "reduced":
        parts = fit.historical_decomposition().isel(chain=1, draw=3)
        np.testing.assert_allclose(parts.sum("shock"), completed[2:], atol=1e-9)


@pytest.mark.filterwarnings("ignore:Updating the parameters")
def test_a_ragged_last_row_is_a_conditional_forecast_from_the_row_before(us):
    """The prior is flat, since its scales would see the last row. The rate there is a surprise."""
    flat = Prior(tightness=1e4, deterministic=1e4, contemporaneous=1e4)
    model, before, draws = fc.StructuralVAR(1, prior=flat), us.loc["1985Q1":"1990Q4"], 4000
    rate, data = before["rate"].iloc[-1] + 1.0, us.loc["1985Q1":"1991Q1"].copy()
    data.iloc[-1] = rate, np.nan, np.nan
    fit = quick(model, data, draws)
    later = fit.forecast(2, 1).draws.values.reshape(2, draws, -1)
    ours = np.concatenate([fit.posterior["missing"].values, later], axis=-1)
    earlier = model.fit(before, draws, 50, 2, seed=2, sampler="direct", check=False)

    def conditional(update):
        """Resampled in order, so that the Monte Carlo error counts the repeats."""
        forecast = earlier.forecast(3, 2, given={"rate": [rate]}, update_parameters=update)
        kept = np.searchsorted(forecast.weights.cumsum(), (np.arange(2 * draws) + 0.5) / draws / 2)
        return forecast.draws.values[kept].reshape(2, draws, -1)[..., 1:]

    assert_same_distribution(ours, conditional(True))
    unrevised = z_scores(ours, conditional(False))
    assert np.abs(unrevised).max() > critical_value(len(unrevised))


def test_the_prior_is_scaled_by_observed_values_alone(ragged):
    units = FORMS["recursive"]._as_given().bind(ragged).units
    for at, name in enumerate(ragged.columns[:3]):
        own = ragged[name]
        rows = pd.concat([own, own.shift(1), own.shift(2), ragged["early"]], axis=1).dropna()
        squares = np.linalg.lstsq(np.c_[np.ones(len(rows)), rows.iloc[:, 1:]], rows.iloc[:, 0])[1]
        assert units.scale[at] == pytest.approx(np.sqrt(squares[0] / (len(rows) - 4)))
        assert units.centre[at] == pytest.approx(own.mean())


@pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")
def test_rows_before_every_column_starts_are_left_out(us):
    late, model = us.assign(gap=us["gap"].loc["1965Q1":]), fc.StructuralVAR(2)
    with pytest.warns(fc.FancastWarning, match="to 1964Q4 are left out.*'gap' lacks"):
        fit = model.fit(late, 10, 50, 2, seed=1, sampler="direct", thin=1)
    assert "missing" not in fit.posterior
    xr.testing.assert_equal(fit.posterior, quick(model, us.loc["1965Q1":]).posterior)


def test_no_date_needs_to_be_complete_with_its_lags(us):
    data = us.copy()
    data.iloc[4:100:3, 0] = data.iloc[100::3, 1] = np.nan
    fit = quick(fc.StructuralVAR(2, positive=False), data, 100)
    low, high = fit.posterior["missing"].quantile([0.05, 0.95], ("chain", "draw")).values
    truth = us.to_numpy()[data.isna()]
    assert np.mean((low < truth) & (truth < high)) > 0.9 - 3 * np.sqrt(0.09 / len(truth))
    with pytest.raises(fc.InputError, match="Jeffreys' prior needs 10"):
        quick(fc.StructuralVAR(2, "reduced", prior=Prior(covariance="jeffreys")), data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(gap=np.nan), "'gap' has no values"),
        (lambda d: d.assign(gap=d["gap"].iloc[::4]), "lower frequency"),
        (lambda d: d.assign(gap=d["gap"].iloc[:8]), "'gap' has 6 dates that are observed"),
        (lambda d: d.assign(gap=d["gap"].iloc[:80]), "'early' moves only .* 'gap' is missing"),
        (lambda d: d.assign(early=d["early"].iloc[:-1]), "no equation for an exogenous column"),
    ],
)
def test_gaps_that_cannot_be_bridged_are_explained(ragged, change, message):
    with pytest.raises(fc.InputError, match=message):
        quick(FORMS["recursive"], change(ragged))
