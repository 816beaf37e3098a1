"""Responses, restrictions and decompositions of published series."""

import numpy as np
import pytest

import fancast as fc
from fancast.models.shocks.structures import chain_structure, errors_at
from tests.published import AS_GIVEN, DIRECT, PREPARED, modelled, published, with_seasons

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

DATA = published()
MODELS = {
    "structural": lambda **options: fc.StructuralVAR(2, **options),
    "trend": lambda **options: fc.TrendVAR(2, **options),
    "conjugate": lambda **options: fc.ConjugateVAR(2, **options),
    "long-run": lambda **options: fc.VECM(2, rank=1, **options),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.fixture(scope="module")
def fit():
    return fc.StructuralVAR(2, **PREPARED).fit(DATA, 100, 20, 1, **DIRECT)


@each_model
def test_a_response_is_the_difference_between_two_forecasts(model):
    """In proportion, since a response is measured at the latest value."""
    fit = model(**PREPARED).fit(DATA, 5, 20, 1, **DIRECT)
    base, moved = (
        fit.forecast(5, 1, uncertainty="parameters", given={"cpi": [value]}, through="cpi").draws
        for value in (350.0, 352.0)
    )
    change = (moved - base).values
    change[..., :2] = np.log((moved / base)[..., :2]) * DATA.iloc[-1, :2].to_numpy()
    size = DATA["cpi"].iloc[-1] * np.log(352 / 350)
    responses = fit.impulse_responses(4, "cpi", unit="cpi", size=size)
    np.testing.assert_allclose(responses[0, ..., 0], change, atol=1e-8)


@each_model
@pytest.mark.parametrize("permanent", [False, True])
def test_an_exogenous_level_rises_in_its_own_units(model, permanent):
    data = DATA.assign(oil=60 * np.exp(np.random.default_rng(1).normal(0, 0.1, 100).cumsum()))
    options = PREPARED | {"levels": ["cpi", "oil"], "exog": ["oil"]}
    fit, oil = model(**options).fit(data, 5, 20, 1, **DIRECT), data["oil"].iloc[-1]
    base, moved = (
        fit.forecast(4, 1, uncertainty="parameters", exog={"oil": oil + np.array(rise)}).draws
        for rise in ([0] * 4, [10] + [10 * permanent] * 3)
    )
    change = (moved - base).values
    change[..., :2] = np.log((moved / base)[..., :2]) * DATA.iloc[-1, :2].to_numpy()
    responses = fit.exog_responses(3, size=10, permanent=permanent)
    np.testing.assert_allclose(responses[0, ..., 0], change, atol=1e-8)
    with pytest.raises(fc.InputError, match="to zero or below"):
        fit.exog_responses(3, size=-2 * oil)


@pytest.mark.parametrize("model", ["structural", "conjugate"])
def test_cumulative_changes_nothing_for_a_level(model):
    fit = MODELS[model](**PREPARED).fit(DATA, 5, 20, 1, **DIRECT)
    plain, summed = fit.impulse_responses(4), fit.impulse_responses(4, cumulative=True)
    np.testing.assert_array_equal(summed.sel(series="cpi"), plain.sel(series="cpi"))
    np.testing.assert_allclose(summed[:, :, :, 1:], plain[:, :, :, 1:].cumsum("step"))


def test_shares_and_error_sd_are_of_the_same_quantity(fit):
    responses = fit.impulse_responses(5)
    squares = (responses**2).cumsum("step")
    np.testing.assert_allclose(fit.variance_decomposition(6), squares / squares.sum("shock"))
    variances = squares.isel(step=0).sum("shock").mean(("chain", "draw"))
    np.testing.assert_allclose(responses["error_sd"] ** 2, variances)


def test_a_plot_has_a_levels_response_in_percent(fit):
    responses = fit.impulse_responses(4, "cpi")
    level, rate = fc.plot_impulse_responses(responses, variables=["cpi", "jobless"])
    medians = responses.median(("chain", "draw")).values[..., 0]
    np.testing.assert_allclose(level.lines[0].get_ydata(), 100 * medians[:, 0] / DATA.iloc[-1, 0])
    np.testing.assert_allclose(rate.lines[0].get_ydata(), medians[:, 1])
    assert (level.get_ylabel(), rate.get_ylabel()) == ("% of its level", "")


@pytest.mark.filterwarnings("error::fancast.FancastWarning")
def test_restrictions_on_a_level_are_on_the_level(fit):
    named = fit.identify({"a": {"cpi": ("+", [0])}}, zeros={"a": {"cpi": [3]}}, seed=1, draws=400)
    responses = named.impulse_responses(3).sel(series="cpi", shock="a")
    assert (responses[..., 0] > 0).all()
    np.testing.assert_allclose(responses[..., 3], 0, atol=1e-10)
    named = fit.identify({"a": {"rate": "+"}}, long_run={"a": {"cpi": 0}}, seed=1, draws=400)
    np.testing.assert_allclose(named.impulse_responses(300)[:, :, -1, 0], 0, atol=1e-8)


def test_a_narrative_is_of_the_surprise_in_the_level(fit):
    span = {"variable": "cpi", "contribution": "+", "until": "2000Q4"}
    named = fit.identify({"a": {"rate": "+"}}, narrative={"a": {"2000Q1": span}}, seed=1)
    structure, bound = chain_structure(named.bound, named.posterior), named.bound
    dates = bound.observed.index.get_loc("2000Q1") + np.arange(4)
    errors = errors_at(structure, bound.data.to_numpy()[None], dates)
    shocks = np.linalg.solve(structure.impact, errors[..., None])[:, :, 0, 0]
    responses = named.impulse_responses(3).sel(series="cpi", shock="a").values[0]
    assert (np.vecdot(shocks, responses[:, ::-1]) > 0).all()


@each_model
def test_history_adds_up_to_the_published_data_or_growth(model):
    data = with_seasons(DATA)
    fit = model(**PREPARED | {"seasonal": ["cpi", "jobless"]}).fit(data, 5, 20, 1, **DIRECT)
    parts = fit.historical_decomposition()
    growth = 100 * ((data["cpi"] / data["cpi"].shift()) ** 4 - 1)
    wanted = data.assign(cpi=growth).loc[parts.indexes["date"]].to_numpy()
    np.testing.assert_allclose(parts.sum("shock")[0], np.stack([wanted] * 5), atol=1e-8)
    assert parts["units"].values.tolist() == ["growth, % at an annual rate", "", ""]
    by_quarter = parts.sel(series="cpi").mean(("chain", "draw")).to_pandas()
    by_quarter = by_quarter.groupby(by_quarter.index.quarter).mean()
    assert np.ptp(by_quarter.pop("baseline")) > 30 > 2 > np.ptp(by_quarter.sum(axis=1))


def test_a_level_that_is_modelled_as_it_stands_is_decomposed_as_growth():
    data = DATA.assign(cpi=DATA["cpi"] ** 0.2)
    fit = fc.ConjugateVAR(2).fit(data, 5, 20, 1, **DIRECT)
    assert fit.series.loc["cpi", ["level", "positive"]].tolist() == [True, False]
    total = fit.historical_decomposition("cpi").sum("shock")[0, 0, :, 0]
    growth = 100 * ((data["cpi"] / data["cpi"].shift()) ** 4 - 1)
    np.testing.assert_allclose(total, growth[2:])


def test_the_shocks_keep_their_proportions(fit):
    plain = fc.StructuralVAR(2, **AS_GIVEN).fit(modelled(DATA), 100, 20, 1, **DIRECT)
    logs, own = (each.historical_decomposition("jobless")[0, :, :, 0] for each in (plain, fit))
    np.testing.assert_allclose(own[..., -1], np.exp(logs[..., -1]))
    np.testing.assert_allclose(own[..., 0] / own[..., 1], logs[..., 0] / logs[..., 1], rtol=1e-6)
