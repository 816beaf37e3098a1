import numpy as np
import xarray as xr

import fancast as fc
from fancast.evaluation.uncertainty import _explained


def test_shares_add_up_and_match_the_simulations(small_fit):
    table = fc.uncertainty_sources(small_fit, "inflation", 6, seed=2, trim=0, paths_per_draw=3)
    np.testing.assert_allclose(table["share"].sum(axis=1), 1)
    shocks, everything = (
        small_fit.forecast(6, 2, uncertainty=name, paths_per_draw=3) for name in ("shocks", "all")
    )
    part, whole = shocks.evaluate("inflation"), everything.evaluate("inflation")
    np.testing.assert_allclose(table["share", "shocks"], xr.corr(part, whole, "sample") ** 2)
    band = everything.interval("inflation")
    np.testing.assert_allclose(table["width", "all"], band["high"] - band["low"])
    left, _ = fc.plot_uncertainty(table)
    np.testing.assert_allclose(left.lines[-1].get_ydata(), table["width", "all"])


def test_a_source_that_is_absent_has_no_share_even_without_a_seed(small_fit):
    idata = small_fit.idata.copy(deep=True)
    idata["posterior"]["volatility_variance"].values[:] = 0
    table = fc.uncertainty_sources(fc.TVPVARFit(small_fit.model, idata), "gap", 3)
    np.testing.assert_allclose(table["share", "volatility drift"], 0, atol=1e-12)
    assert (table["share", "coefficient drift"] != 0).all()


def test_sources_that_add_up_get_their_shares_of_the_variance():
    noise = np.random.default_rng(0).standard_normal((100, 3))
    terms = np.linalg.qr(noise - noise.mean(axis=0))[0].T[..., None]  # exactly uncorrelated
    simulations = 50 + np.cumsum([3 * terms[0], terms[1], 0 * terms[1], 2 * terms[2]], axis=0)
    np.testing.assert_allclose(_explained(list(simulations)), [[9 / 14, 1 / 14, 0, 4 / 14]])


def test_a_source_that_only_narrows_the_fan_has_no_share_and_a_constant_has_none_to_give():
    paths = np.random.default_rng(0).standard_normal((100, 2)) * [1, 0] + 0.1
    np.testing.assert_allclose(_explained([paths, 0.8 * paths]), [[1, 0], [np.nan, np.nan]])


def test_no_share_is_negative_where_heavy_tails_make_the_trimmed_variance_fall(small_fit):
    table = fc.uncertainty_sources(small_fit, "inflation", 4, seed=1, trim=0.2)
    assert (table["share"] >= 0).all(axis=None)
    np.testing.assert_allclose(table["share"].sum(axis=1), 1)
