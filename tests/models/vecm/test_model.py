"""The VECM as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.vecm.sampler.conditionals import long_run_density
from tests.models.vecm.systems import small_sample
from tests.montecarlo import assert_same_distribution, assert_small, flatten, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore:Some parameter draws have an explosive root")

RELATIONS = {"ab": {"a": 1, "b": "free", "const": "free"}, "cd": {"c": 1, "d": -1, "const": "free"}}
MODEL = fc.VECM(2, RELATIONS, None, "restricted_constant", exog=["x"], forcing=["oil"])


def quick(model, data, draws=300, seed=1):
    return model.fit(data, draws, 150, 2, seed, sampler="direct", check=False)


@pytest.fixture(scope="module")
def fit():
    return quick(MODEL, small_sample())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"rank": 1, "relations": [{"a": 1}]}, "exactly one of"),
        ({"rank": 0}, "at least 1"),
        ({"rank": 1, "lags": 0}, "lags must be"),
        ({"rank": 1, "deterministic": "trend"}, "deterministic must be"),
        ({"rank": 1, "exog": ["a"], "forcing": ["a"]}, "both exog and forcing"),
        ({"rank": 1, "exog": pd.DataFrame({"x": [1.0]})}, "list of column names"),
        ({"rank": 1, "forcing": ["a", "a"]}, "twice"),
        ({"rank": 1, "prior": {}}, "VECMPrior"),
        ({"rank": 1, "outliers": ["covid"]}, "not a date"),
        ({"relations": []}, "one or more"),
        ({"relations": {"a": 1, "b": -1}}, "must be a dict"),
        ({"relations": [{"a": 1, "b": "fre"}]}, "'b' the coefficient 'fre'"),
        ({"relations": [{"a": 1, "b": np.nan}]}, "finite number"),
        ({"relations": [{"a": 1, "trend": "free"}]}, "restricted_trend"),
        ({"relations": [{"a": "free", "b": 0}]}, "nothing fixes its scale"),
        ({"relations": [{"a": 1, "b": -1}, {"b": 2, "a": -2}]}, "1, 2 are linearly dependent"),
        ({"relations": [{"a": 1, "b": -1}, {"b": 1, "c": -1}, {"a": 1, "c": -1}]}, "dependent"),
        ({"relations": [{"a": 1, "b": "free"}, {"a": 1, "b": "free"}]}, "1 is not identified"),
        ({"relations": [{"b": 1, "c": -1}, {"a": 1, "b": "free", "c": "free"}]}, "2 is not ident"),
        ({"relations": [{"b": 1, "c": -1}, {"a": 1, "b": "k", "c": "-k"}]}, "2 is not identified"),
    ],
)
def test_bad_specifications_are_refused(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fc.VECM(**arguments)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (fc.VECM(relations=[{"a": 1, "oill": -1}]), None, "'oill'.*relation 1. Did you mean 'oil'"),
        (fc.VECM(relations=[{"a": 1, "x": -1}], exog="x"), None, "no variable 'x'"),
        (fc.VECM(rank=1, forcing=["gas"]), None, "'gas'.*forcing"),
        (fc.VECM(rank=1, exog=["gas"]), None, "'gas'.*exog"),
        (fc.VECM(rank=6, forcing=["oil"]), None, "only 5 variables can adjust"),
        (fc.VECM(rank=1, forcing="a"), lambda data: data[["a"]], "Every column"),
        (fc.VECM(rank=1), lambda data: data.iloc[:8], "Too few rows"),
        (fc.VECM(rank=1, exog="x"), lambda data: data.assign(x=data.x[:-1]), "'x' is missing"),
        (fc.VECM(rank=1), lambda data: data.assign(z=data.a - data.b), "linear combinations"),
        (fc.VECM(rank=1), lambda data: data.assign(z=np.arange(120.0)), "same amount"),
        (fc.VECM(rank=1), lambda data: data.assign(z=data.a.diff()).iloc[1:], "singular"),
        (fc.VECM(rank=1), lambda data: data.rename(columns={"a": "trend"}), "Rename"),
        (
            fc.VECM(rank=1, seasonal=True),
            lambda data: data.set_axis(range(1900, 2020)),
            "quarterly or monthly",
        ),
        (
            fc.VECM(
                relations=[{"a": 1, "b": "free"}], prior=fc.VECMPrior(coefficients={"b": (0, 1)})
            ),
            None,
            "They are '1:b'",
        ),
    ],
)
def test_data_that_do_not_suit_the_model_are_refused(model, change, message):
    data = small_sample() if change is None else change(small_sample())
    for route in (model.fit, model.estimate):
        with pytest.raises(fc.InputError, match=message):
            route(data)


def test_bad_arguments_of_the_classical_route_are_refused():
    data = small_sample()
    estimate, event = MODEL.estimate(data), fc.var("a") > 0
    for call, message in [
        (lambda: MODEL.estimate(data, "1988Q1"), "Too few rows"),
        (lambda: MODEL.estimate(data, "1950Q1"), "outside"),
        (lambda: estimate.forecast(4, replicates=5), "future values of 'x'"),
        (lambda: estimate.forecast(4, shocks="wild"), "shocks must be"),
        (lambda: estimate.forecast(4, uncertainty="volatility"), "uncertainty must be"),
        (lambda: estimate.bootstrap(10**9), "at most"),
        (lambda: estimate.equations(500), "degrees of freedom"),
        (lambda: estimate.probability_bands(event, 4, coverage=90), "between 0 and 1"),
        (lambda: fc.select_lags(data, 30), "Too few rows"),
        (lambda: fc.VECMPrior(tightness=0), "above zero"),
        (lambda: fc.VECMPrior(coefficients={"1:b": 2}), "mean, sd"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            call()


def test_specifications_are_immutable_values():
    relations = [{"a": 1, "b": "free"}]
    model = fc.VECM(relations=relations)
    relations[0]["a"] = 5
    assert model.relations[0] == {"a": 1, "b": "free"}
    assert len({model, pickle.loads(pickle.dumps(model))}) == 1
    with pytest.raises(TypeError):
        model.relations[0]["a"] = 5


def test_restrictions_hold_exactly_in_every_draw(fit):
    vectors = fit.posterior["cointegration"]
    assert (vectors.sel(relation="cd", term=["a", "b", "oil", "c", "d"]) == [0, 0, 0, 1, -1]).all()
    assert (fit.posterior["adjustment"].sel(equation="oil") == 0).all()
    assert list(fit.free_coefficients().index) == [("ab", "b"), ("ab", "const"), ("cd", "const")]
    spread = fit.data["c"] - fit.data["d"]
    gaps = fit.disequilibria().sel(relation="cd")[1, 5]
    np.testing.assert_allclose(gaps, spread - spread.mean(), atol=1e-10)


def test_a_saved_fit_forecasts_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fc.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    assert isinstance(loaded, fc.VECMFit)
    forecasts = [each.forecast(4, 1, exog={"x": 3}).draws for each in (fit, loaded)]
    np.testing.assert_array_equal(*forecasts)


@pytest.mark.parametrize("model", [MODEL, fc.VECM(2, None, 2, "restricted_trend", exog=["x"])])
def test_forecasts_do_not_depend_on_units_or_origins(model):
    data = small_sample()
    moved = data.assign(b=1000 * data.b + 5e4, oil=data.oil / 500, x=data.x * 100 - 7)
    first = quick(model, data).forecast(4, 1, exog={"x": 3}).conditional["mean"]
    second = quick(model, moved, seed=2).forecast(4, 1, exog={"x": 293}).conditional["mean"]
    second = (second - [0, 5e4, 0, 0, 0]) / [1, 1000, 1 / 500, 1, 1]
    assert_same_distribution(*(each.values.reshape(2, 300, -1) for each in (first, second)))


@pytest.mark.parametrize("term", [{"seasonal": True}, {"exog": ["x"]}], ids=["seasonal", "exog"])
def test_swings_that_known_terms_explain_do_not_widen_the_errors(term):
    data, model = small_sample()[["a", "b", *term.get("exog", [])]], fc.VECM(1, [{"b": 1}], **term)
    swings = data.x.cumsum() if model.exog else np.array([1, -1, 0.5, -0.5])[data.index.quarter - 1]
    fits = [
        quick(model, frame, seed=seed)
        for seed, frame in enumerate([data, data.assign(a=data.a + 20 * swings)])
    ]
    assert_same_distribution(*(flatten(fit.posterior[["impact"]]) for fit in fits))


def test_the_rank_forms_posterior_does_not_depend_on_the_order_of_columns():
    data, fits = small_sample().drop(columns="x"), []
    for seed, frame in enumerate([data, data.iloc[:, ::-1]]):
        fit = quick(fc.VECM(rank=2), frame, 600, seed)
        product = fit.bound.monitored(fit.posterior)[["long_run_matrix"]]
        fits.append(flatten(product.sel(equation=list(data), term=list(data))))
    assert_same_distribution(*fits)


def test_weakly_identified_coefficient_matches_quadrature():
    """With no cointegration the posterior is a peak on a plain, and the sampler must weigh both."""

    model = fc.VECM(relations=[{"a": 1, "b": "free"}], prior=fc.VECMPrior(long_run=20))
    fit = quick(model, small_sample(rank=0)[["a", "b"]], 2000)
    coordinates = fit.bound.coordinates
    grid = np.linspace(-6, 6, 24001)
    density = np.exp([long_run_density(coordinates._plain, u, np.empty(1)) for u in grid[:, None]])
    cuts = np.interp([0.05, 0.25, 0.5, 0.75, 0.95], density.cumsum() / density.sum(), grid)
    vectors = [fit.bound.problem.level_map @ coordinates.vectors(u) for u in cuts[:, None]]
    below = fit.posterior["cointegration"].values[..., 0, 1:] < np.array(vectors)[:, 1, 0]
    mean, error = mean_and_error(below.astype(float))
    assert_small((mean - [0.05, 0.25, 0.5, 0.75, 0.95]) / error)
    assert fit.diagnose().ok


def test_prior_draws_have_the_stated_prior():
    prior = fc.VECMPrior(coefficients={"ab:b": (-2, 0.5)})
    model = fc.VECM(2, RELATIONS, None, "restricted_constant", exog=["x"], prior=prior)
    fit = quick(model, small_sample(), 5).add_prior_predictive(400, 1).add_posterior_predictive(1)
    vectors = fit.idata["prior"]["cointegration"].values[0]
    slope = (vectors[:, 0, 1] + 2) / 0.5
    levels = fit.data.iloc[1:-1]
    spread = 2 * np.hypot(levels.c.std(ddof=0), levels.d.std(ddof=0))
    centred = (vectors[:, 1, -1] + (levels.c - levels.d).mean()) / spread
    for standard in (slope, centred):
        assert_small([standard.mean() * 400**0.5, (standard.var() - 1) * 200**0.5])
    assert np.isfinite(fit.idata["prior_predictive"]["y"]).all()
    assert fit.idata["posterior_predictive"]["y"].shape == (2, 5, 118, 5)


def test_shocks_alone_keep_the_unit_roots_and_the_mean(fit):
    held, full = (fit.forecast(300, 1, uncertainty=u, exog={"x": 3}) for u in ("shocks", "all"))
    assert np.ptp(held.conditional["mean"].values, axis=0).max() == 0
    variance = held.conditional["variance"].values[0]
    np.testing.assert_allclose(variance[299] - variance[199], variance[199] - variance[99], 1e-6)
    first = full.conditional["mean"].values[:, 0]
    assert (np.abs(held.conditional["mean"][0, 0] - first.mean(axis=0)) < first.std(axis=0)).all()


def test_explosive_draws_are_reported():
    fit = quick(fc.VECM(rank=2), small_sample(dates=20, rank=0))
    assert 0 < fit.explosive_share < 1
    assert f"Explosive: {fit.explosive_share:.1%}" in repr(fit)
    with pytest.warns(fc.FancastWarning, match="explosive root"):
        forecast = fit.forecast(4, 1, paths_per_draw=2)
    assert forecast.draws["unstable"].mean() == pytest.approx(fit.explosive_share)


def test_credible_bands_surround_the_forecasts_probability(fit):
    event = fc.var("a").diff() > 0
    bands = fit.probability_bands(event, 2, 1, draws=600, paths_per_draw=100, exog={"x": 3})
    forecast = fit.forecast(2, 2, paths_per_draw=100, exog={"x": 3})
    assert_small((bands["probability"] - forecast.probability(event)) / (0.5 / 60000) ** 0.5)
    assert (bands["low"] < bands["probability"]).all()
    assert (bands["probability"] < bands["high"]).all()


@pytest.mark.parametrize("columns", [["rate", "gap", "inflation"], ["inflation"]])
def test_plain_preset_fits_any_columns_through_pymc(us, columns):
    fit = fc.preset("VECM").fit(us[columns], 20, 20, 1, 1, False, cores=1, check=False)
    assert fit.forecast(3, 1).variables == columns
    assert (fit.posterior["cointegration"].isel(term=0) == 1).all()


def test_a_restricted_term_that_no_relation_names_is_pointed_out():
    with pytest.warns(fc.FancastWarning, match="No relation names 'const'"):
        fc.VECM(relations=[{"a": 1, "b": "free"}], deterministic="restricted_constant")
