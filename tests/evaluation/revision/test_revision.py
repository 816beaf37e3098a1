"""The parts of a revision add up, vanish without their cause, and match closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from fancast.evaluation.revision.filter import filtered
from fancast.evaluation.revision.stages import _one_chain
from fancast.models.contract.forecast_request import UNCERTAINTY, ForecastRequest
from tests.models.families import MODELS, sample
from tests.models.trendvar.mixed import mixed_frame

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"chains": 1, "seed": 1, "sampler": "direct", "thin": 1, "log_likelihood": False}
MIXED = {"y0": "growth"}
CASES = {
    **MODELS,
    "interval": fc.TrendVAR(1, anchors={"rate": (3.9, 4.1)}, seasonal=True),
    "exogenous": fc.TrendVAR(1, exog=["rate"]),
    "mixed": fc.TrendVAR(2, quarterly=MIXED),
}


def fitted(model, data, draws=40):
    return model.fit(data, draws, 40, **QUICK)


def case_data(name):
    if name != "mixed":
        return sample(name)
    data = mixed_frame(2, 72, {}).set_axis(["y0", "y1"], axis=1)
    return data.assign(y0=data["y0"].rolling(3).mean()[data.index.month % 3 == 0].iloc[:-1])


def future(fit):
    return dict.fromkeys(fit.bound.exogenous, 5.0) or None


def with_draws(fit, data):
    """A fit to other data that has the same draws, and any values in its gaps."""
    other = fitted(fit.model, data, fit.posterior.sizes["draw"])
    for name in ("coefficients", "covariance"):
        other.idata["posterior"][name].values[:] = fit.posterior[name].values
    return other


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro(["inflation", "rate"]).loc[:"1979Q4"]


@pytest.fixture(scope="module")
def old(data):
    return fitted(fc.StructuralVAR(1, "reduced"), data.iloc[:-1])


@pytest.mark.parametrize("name", CASES)
def test_parts_add_up_to_the_difference_of_the_forecasts(name):
    now = case_data(name)
    before = now.iloc[:-3].copy()
    before.iloc[-3:-1, 1] += 0.5
    old, new = fitted(CASES[name], before), fitted(CASES[name], now)
    exog = future(new)
    revision = fc.explain_revision(old, new, 3, 7, exog=exog, old_exog=exog)
    assert len(revision.releases) >= 2
    for variable in revision.variables:
        table = revision.table(variable)
        np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table["new"], atol=1e-9)
        for column, fit, steps in (("old", old, 6), ("new", new, 3)):
            forecast = fit.forecast(steps, 7, exog=exog, check=False)
            mean = forecast.conditional["mean"].sel(variable=variable).mean("sample")
            floor = fit._preparation.floors.get(variable, -np.inf)
            np.testing.assert_allclose(table[column][-steps:], np.maximum(mean, floor), atol=1e-9)
        for by in ("series", "cause"):
            np.testing.assert_allclose(revision.table(variable, by).sum(axis=1), 2 * table["new"])
    for (series, date), row in revision.releases.iterrows():
        if series in revision.variables and series not in new.bound.floors:
            assert revision.table(series).loc[date, f"{date} {series}"] == pytest.approx(
                row["surprise"]
            )


@pytest.mark.parametrize("name", CASES)
def test_the_filter_describes_the_samplers_own_draws(name):
    """Given its parameters, a draw's last gap and forecast are normal, as the filter says."""
    fit = fitted(CASES[name], case_data(name), 300)
    bound, posterior, exog = fit.bound, _one_chain(fit.posterior), future(fit)
    forecast = fit.forecast(1, uncertainty="parameters", exog=exog, check=False)
    past = len(bound.observed)
    dates = bound.observed.index.append(forecast.dates)
    outside = fit.data[list(bound.exogenous)].reindex(fit.data.index.union(dates)).fillna(5.0)
    rngs = np.random.default_rng(0).spawn(3)
    request = ForecastRequest(posterior, dates, UNCERTAINTY["parameters"], 1, outside, *rngs)
    dynamics, assumed = bound.in_sample(request, past)
    known = fit.data[[*bound.observed, *bound.surveys]].iloc[-past:]
    extra = pd.DataFrame([assumed], known.index[-1:]).reindex(known.index)
    values = np.tile(pd.concat([known, extra], axis=1).to_numpy(float), (300, 1, 1))
    for variable in bound.floors:
        values[..., list(known).index(variable)] = fit.shadow(variable).values[0]
    seen = ~np.isnan(values[0])
    belief = filtered(dynamics, np.nan_to_num(values)[..., None], seen, np.zeros_like(seen))

    at = int(np.argmin(seen[-1]))
    drawn = forecast.missing.sel(gap=f"{known.index[-1]} {known.columns[at]}").values
    # An outlier that is added to the gap afterwards is no part of the sampler's draw.
    own = np.isclose(bound.with_edge(posterior)["missing"], posterior["missing"])[0].all(axis=1)
    z = ((drawn - belief.mean[:, at, 0]) / np.sqrt(belief.covariance[:, at, at]))[own]
    assert abs(z.mean()) < 0.35
    assert 0.8 < z.std() < 1.2

    step = min(past, dynamics.lags.shape[1] - 1), min(past, dynamics.intercept.shape[1] - 1)
    lags = dynamics.lags[:, step[0], at]
    mean = dynamics.intercept[:, step[1], at] + np.vecdot(lags, belief.mean[..., 0])
    sd = np.sqrt(np.einsum("si,sij,sj->s", lags, belief.covariance, lags))
    z = ((forecast.conditional["mean"].values[:, 0, at] - mean) / sd)[own]
    assert abs(z.mean()) < 0.35
    assert 0.8 < z.std() < 1.2


def test_a_small_var_matches_its_closed_form(data, old):
    """The last row is revised, and then only inflation is published for the next."""
    now = data.copy()
    now.iloc[-2, 1] += 1.0
    now.iloc[-1, 1] = np.nan
    new = fitted(old.model, now)
    revision = fc.explain_revision(old, new, 2)
    (c0, a0), (c, a) = (
        np.split(fit.posterior["coefficients"].values[0], [1], axis=-1) for fit in (old, new)
    )
    before, revised = (frame.to_numpy()[-2, :, None] for frame in (data, now))
    sigma, surprise = new.posterior["covariance"].values[0], now.iloc[-1, 0] - (c + a @ revised)
    parts = {
        "revised rate": a @ a @ (revised - before),
        "1979Q4 inflation": a @ sigma[..., :1] / sigma[:, :1, :1] * surprise[:, :1],
        "old": c0 + a0 @ (c0 + a0 @ before),
    }
    for at, name in enumerate(data):
        row = revision.table(name).loc["1980Q1"]
        for part, values in parts.items():
            assert row[part] == pytest.approx(values[:, at].mean())
        # The new forecast starts from draws of the missing rate, whose noise is all that is left.
        change = (c + a @ (c + a @ before) - parts["old"])[:, at].mean()
        error = revision.monte_carlo_error(name).loc["1980Q1", "re-estimation"]
        assert abs(row["re-estimation"] - change) < 4 * error
    assert revision.releases["surprise"].item() == pytest.approx(surprise[:, 0].mean())
    assert revision.revised.loc["rate"].to_numpy().tolist() == [[before[1, 0], revised[1, 0]]]


def test_each_part_is_zero_without_its_cause(data, old):
    def moves(new):
        table = fc.explain_revision(old, new, 4).table("rate", "cause").iloc[:, 1:-1]
        return list(table.columns[table.abs().max() > 1e-9])

    revised, foreseen = old.data.copy(), data.copy()
    revised.iloc[-1, 0] += 1
    foreseen.iloc[-1] = old.forecast(1).conditional["mean"].mean("sample").values[0]
    assert moves(old) == []
    assert moves(old.model.fit(old.data, 40, 40, **QUICK | {"seed": 2})) == ["re-estimation"]
    assert moves(with_draws(old, revised)) == ["revised data"]
    assert moves(with_draws(old, data)) == ["new releases"]
    surprises = fc.explain_revision(old, with_draws(old, foreseen), 1).releases["surprise"]
    np.testing.assert_allclose(surprises, 0, atol=1e-9)


def test_a_withdrawn_value_is_a_revision(data, old):
    fewer = old.data.copy()
    fewer.iloc[-1, 0] = np.nan
    revision = fc.explain_revision(old, with_draws(old, fewer), 2)
    assert list(revision.table("rate")) == ["old", "withdrawn values", "re-estimation", "new"]
    c, a = np.split(old.posterior["coefficients"].values[0], [1], axis=-1)
    errors = old.data.to_numpy()[-1] - (c[..., 0] + a @ old.data.to_numpy()[-2])
    sigma = old.posterior["covariance"].values[0]
    lost = errors[:, 0] - sigma[:, 0, 1] / sigma[:, 1, 1] * errors[:, 1]
    assert revision.table("rate").iloc[0, 1] == pytest.approx(-np.mean(a[:, 1, 0] * lost))


def test_exogenous_values_have_their_own_part(data):
    model = fc.StructuralVAR(1, "reduced", exog=["rate"])
    old = fitted(model, data.iloc[:-1])
    new, assumed = with_draws(old, data), data["rate"].iloc[-1] - 1
    revision = fc.explain_revision(old, new, 1, exog={"rate": 9}, old_exog={"rate": [assumed]})
    effect = old.posterior["coefficients"].sel(regressor="rate").mean().item()
    assert revision.table().loc["1979Q4", "exogenous"] == pytest.approx(effect)
    np.testing.assert_allclose(revision.table()["re-estimation"], 0, atol=1e-9)
    assert "exogenous" not in fc.explain_revision(old, new, 1, exog={"rate": 9}).table()


def test_a_trend_learns_from_a_release_and_not_from_re_estimation(data):
    model, series = fc.MASV(ma=0, volatility="constant"), data["inflation"].copy()
    series.iloc[-1] += 3
    old, new = (fitted(model, each, 1000) for each in (series.iloc[:-1], series))
    revision = fc.explain_revision(old, new, 8)
    row, ratio = revision.table().iloc[-1], new.posterior.trend_variance / new.posterior.variance
    gain = float(((xr.ufuncs.sqrt(ratio**2 + 4 * ratio) - ratio) / 2).mean())  # a local level's
    assert row["1979Q4 inflation"] == pytest.approx(
        gain * revision.releases["surprise"].item(), rel=0.05
    )
    assert abs(row["re-estimation"]) < 0.3 * row["1979Q4 inflation"]


def test_positive_series_expressions_and_years(data):
    model = fc.Positive(fc.StructuralVAR(1, "reduced"), "rate")
    old, new = fitted(model, data.iloc[:-2]), fitted(model, data)
    revision = fc.explain_revision(old, new, 4)
    logs = new.forecast(4).conditional["mean"].sel(variable="rate").mean("sample")
    np.testing.assert_allclose(revision.table("rate")["new"][2:], np.exp(logs))
    np.testing.assert_allclose(revision.releases.loc["rate", "value"], data["rate"][-2:])
    annual = revision.table(fc.var("inflation").rolling_mean(4))
    assert annual.loc["1979Q4", "new"] == pytest.approx(data["inflation"][-4:].mean())
    years = revision.to_frequency("Y").table("inflation")
    assert list(map(str, years.index)) == ["1979", "1980"]
    np.testing.assert_allclose(years, annual.loc[["1979Q4", "1980Q4"]], atol=1e-9)


def test_a_large_level_is_printed_in_full(data):
    large = data.assign(rate=data["rate"] + 24_000)
    model = fc.StructuralVAR(1, "reduced", levels=False)
    revision = fc.explain_revision(fitted(model, large.iloc[:-2]), fitted(model, large), 4)
    assert f"{revision.table('rate')['new'].iloc[-1]:,.0f}" in repr(revision)


def test_rounds_may_differ_in_what_they_keep_positive(data, old):
    new = fitted(fc.Positive(old.model, "rate"), data)
    table = fc.explain_revision(old, new, 4).table("rate")
    before, logs = (
        fit.forecast(steps).conditional["mean"].sel(variable="rate").mean("sample")
        for fit, steps in ((old, 5), (new, 4))
    )
    np.testing.assert_allclose(table["old"][-5:], before)
    np.testing.assert_allclose(table["new"][-4:], np.exp(logs))
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table["new"], atol=1e-9)


def test_bad_input(data, old):
    new = with_draws(old, data)
    for arguments, options, message in [
        ((new, old, 4), {}, "Give the old round first"),
        ((old.forecast(2), new, 4), {}, "needs two fits"),
        ((old, new, 0), {}, "horizon"),
        ((old, fitted(old.model, data["rate"]), 4), {}, "Only the old round uses 'inflation'"),
        ((old, new, 4), {"old_exog": {"oil": 1}}, "Leave old_exog out"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.explain_revision(*arguments, **options)
    revision = fc.explain_revision(old, new, 4)
    for arguments, message in [((), "Say which"), ((fc.var("rate") > 1,), "is an event")]:
        with pytest.raises(fc.InputError, match=message):
            revision.table(*arguments)
