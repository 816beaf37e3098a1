"""Identification under block exogeneity."""

import numpy as np
import pytest
from scipy import stats

import fancast as fc
from tests.models.shocks.known import DIRECT, frame

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

FOREIGN, DOMESTIC = ["b", "d"], ["a", "c"]
IMPACT = np.array([[1, 0.6, -0.4, 0.5], [0, 1, 0, 0.3], [0.5, -0.5, 1, 0.4], [0, -0.4, 0, 1]])
SHOCKS = frame(np.random.default_rng(0).normal(size=(400, 4)))
DATA = frame(SHOCKS.to_numpy() @ IMPACT.T)
LARGEST = {"variable": "a", "contribution": "largest", "sign": "+"}


@pytest.fixture(scope="module", params=[None, "reduced"])
def fit(request):
    model = fc.StructuralVAR(1, request.param, FOREIGN, stable=True)._as_given()
    return model.fit(DATA, 400, 50, 1, **DIRECT)


def impacts(named):
    return named.impulse_responses(0).isel(chain=0, step=0)


@pytest.mark.parametrize(
    "restrictions",
    [
        {"signs": {"x": {"a": "+", "c": "+"}, "y": {"a": "-", "c": "+"}}},
        {"zeros": {"c": ["a"]}},
        {"zeros": {"c": ["b", "a", "d"], "a": {"b": range(8)}}},
        {"long_run": {"x": {"a": 0, "c": "+"}}},
        {"proxy": {"x": SHOCKS["a"]}},
        {"narrative": {"x": {SHOCKS["a"].idxmax(): LARGEST}}},
    ],
)
def test_domestic_shocks_do_not_move_the_foreign_block(fit, restrictions):
    named = fit.identify(seed=1, **restrictions)
    np.testing.assert_allclose(impacts(named).sel(series=FOREIGN), 0, atol=1e-12)
    assert abs(named.impulse_responses(12).sel(series=FOREIGN)).max() < 0.002
    assert "is domestic" in repr(named.identification)


def test_two_foreign_shocks_are_all_that_move_the_foreign_block(fit):
    signs = {"world": {"b": "+", "d": "-", "a": "+"}, "home": {"a": "+"}, "trade": {"d": "+"}}
    named = fit.identify(signs, seed=1)
    impact = impacts(named).sel(series=FOREIGN).transpose("draw", "series", "shock").values
    covariance = named.posterior["covariance"].sel(series=FOREIGN, other_series=FOREIGN)[0]
    np.testing.assert_allclose(impact @ impact.mT, covariance, atol=1e-10)


def test_zeros_give_the_recursive_order_with_foreign_variables_first(fit):
    named = fit.identify(zeros={"d": ["b"], "c": ["a"]}, seed=1)
    order = [*FOREIGN, *DOMESTIC]
    covariance = named.posterior["covariance"].sel(series=order, other_series=order).values[0]
    found = impacts(named).sel(series=order, shock=["d", "c"]).transpose("draw", "series", "shock")
    np.testing.assert_allclose(found, np.linalg.cholesky(covariance)[..., [1, 3]], atol=1e-10)


def test_a_domestic_shock_is_uniform_within_its_block(fit):
    named, order = fit.identify({"x": {"a": "+"}}, seed=1), [*FOREIGN, *DOMESTIC]
    covariance = named.posterior["covariance"].sel(series=order, other_series=order).values[0]
    impact = impacts(named).sel(series=order, shock="x").values[..., None]
    column = np.linalg.solve(np.linalg.cholesky(covariance), impact)[..., 0]
    angles = np.arctan2(column[:, 3], column[:, 2])
    assert stats.kstest(angles, stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize(("shock", "signs"), [("a", None), ("b", {"x": {"b": "+"}})])
def test_a_proxy_finds_its_shock_in_either_block(fit, shock, signs):
    named = fit.identify(signs, seed=1, proxy={"x": SHOCKS[shock]})
    found = impacts(named).mean("draw").squeeze()
    np.testing.assert_allclose(found, IMPACT[:, "abcd".index(shock)], atol=0.1)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ({"signs": {"a": {"b": "+"}}}, "named after a domestic variable"),
        ({"signs": {name: {"a": "+"} for name in "xyz"}}, "are domestic.*room for 2"),
        ({"signs": {name: {"b": "+"} for name in "xyz"}}, "are foreign.*room for 2"),
        ({"zeros": {"a": ["c"], "c": ["a"]}}, "In 2 domestic variables"),
        ({"proxy": {"x": SHOCKS["b"]}}, "goes with the other block"),
    ],
)
def test_what_contradicts_the_block_is_refused(fit, restrictions, message):
    with pytest.raises(fc.InputError, match=message):
        fit.identify(seed=1, **restrictions)
