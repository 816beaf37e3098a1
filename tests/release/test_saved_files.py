"""What a release saved opens whole, and means what it did, whatever the defaults are now."""

import html
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from tests.montecarlo import assert_small
from tests.release import behaviour
from tests.release.behaviour import ANNUAL, expected_path

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

HERE = Path(__file__).parent
FIRST, SECOND = HERE / "format_1", HERE / "format_2"


def expected(path):
    return json.loads((path.parent / "expected.json").read_text())


def name_of(path):
    return path.stem.partition("_")[2]


def each(pattern, having=None):
    """Every release's files of one kind, or those with an entry in one section of `expected`."""
    paths = sorted(HERE.glob(f"*/{pattern}"))
    if having:
        paths = [path for path in paths if name_of(path) in expected(path).get(having, ())]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def given_data(path):
    """The data that a fit was given, read without fancast, and which of them were Positive."""
    with xr.open_datatree(path) as tree:
        data = tree["constant_data/data"].to_pandas()
        levels = tree["levels/data"].to_pandas() if "levels" in tree.children else data[[]]
    return data.assign(**levels), list(levels)


def assert_holds(frame, data):
    assert list(frame.index.astype(str)) == list(data.index)
    assert list(frame) == list(data)
    np.testing.assert_allclose(frame, data, rtol=1e-12)


@each("*.nc")
def test_nothing_is_lost_on_opening_and_saving_again(path, tmp_path):
    fc.load(path).save(tmp_path / "again.nc")
    with xr.open_datatree(path) as old, xr.open_datatree(tmp_path / "again.nc") as new:
        # Where a Positive fit keeps its levels may change. The next test finds them.
        movable = ("/levels", "/constant_data") if "levels" in old.children else ()
        for group in old.subtree:
            if group.path in movable:
                continue
            renamed = group.name == "log_likelihood" and "earlier_log_likelihood" in new.children
            kept = new["earlier_log_likelihood" if renamed else group.path]
            for name, values in group.variables.items():
                xr.testing.assert_equal(kept.variables[name], values)
            for name in group.attrs.keys() - {"fancast_format", "fancast_version", "model"}:
                before, after = group.attrs[name], kept.attrs[name]
                if name in ("edits", "background"):
                    before, after = json.loads(before), json.loads(after)
                if name in ("edits", "columns", "background"):  # lists, which may grow
                    assert list(after)[: len(before)] == list(before)
                else:
                    np.testing.assert_array_equal(after, before)


@each("fit_*.nc")
def test_a_fit_has_its_data_and_its_expected_path_even_if_saved_again(path, tmp_path):
    data, positive = given_data(path)
    fc.load(path).save(tmp_path / "again.nc")
    for fit in map(fc.load, [path, tmp_path / "again.nc"]):
        assert_holds(fit.data.drop(columns=positive), data.drop(columns=positive))
        if positive:
            assert_holds(fit.forecast(1, seed=1).history[positive], data[positive])
        np.testing.assert_allclose(expected_path(fit), expected(path)["paths"][name_of(path)], 1e-9)


@each("fit_*.nc", having="distributions")
def test_a_fit_forecasts_the_same_quantiles(path):
    pinned = expected(path)["distributions"][name_of(path)]
    assert_small(behaviour.z_scores(behaviour.simulated(fc.load(path), seed=2), pinned))


@each("fit_*.nc")
def test_a_fit_has_the_likelihood_of_today_and_keeps_any_other_apart(path):
    fit = fc.load(path)
    name = "conditional_log_likelihood/y" if "edited" in path.name else "log_likelihood/y"
    opened = fit.idata[name].values.copy()
    np.testing.assert_allclose(fit.add_log_likelihood().idata[name], opened, 1e-7)
    if isinstance(fit, fc.MASVFit):
        # Format 1 integrated out no date's own variance, except a Student-t scale.
        if path.parent == FIRST and "outlier_scale" not in fit.posterior:
            fit.bound.edited = frozenset(["log_variance"])
        earlier = fit.bound.leave_one_out(fit.posterior)[..., fit.bound.observed.count(axis=1) > 0]
    elif isinstance(fit, fc.TrendVARFit):
        fit.bound.edited = frozenset(["trend"])
        fit.bound.log_jacobian = np.zeros(1)
        earlier = fit.add_log_likelihood().idata["conditional_log_likelihood/y"]
    else:
        return
    np.testing.assert_allclose(fit.idata["earlier_log_likelihood/y"], earlier, 1e-7)


@each("fit_*.nc", having="refitted")
def test_a_fits_model_gives_the_same_posterior_when_fitted_again(path):
    fit, pinned = fc.load(path), expected(path)["refitted"][name_of(path)]
    assert_small(behaviour.z_scores(behaviour.refitted(fit.model, fit.data, seed=2), pinned))


@each("fit_*.nc")
def test_a_fit_can_be_reported(path, tmp_path):
    fit = fc.load(path)
    fc.report(fit, fit.forecast(4, seed=1), tmp_path / "report.html")
    assert fit.diagnose().verdict in html.unescape((tmp_path / "report.html").read_text())


@each("fit_tvpvar*.nc")
def test_a_drifting_var_keeps_the_papers_prior_and_its_whole_sample(path):
    fit = fc.load(path)
    prior = fit.bound.problem.coefficients
    assert prior.dof == len(prior.mean) + 1
    np.testing.assert_allclose(prior.scale, 3.5e-4 * prior.covariance)
    assert not fit.model.skip_hyperinflation


@each("fit_identified.nc")
def test_an_identified_fit_keeps_its_shocks(path):
    fit = fc.load(path)
    np.testing.assert_allclose(behaviour.mean_responses(fit), expected(path)["responses"], 1e-9)
    impact = fit.impulse_responses(1, "policy").sel(step=0)
    assert (impact.sel(series="rate") > 0).all()
    assert (impact.sel(series="growth") < 0).all()


@each("fit_edited.nc")
def test_an_edited_fit_keeps_its_edits(path):
    fit = fc.load(path)
    assert "survey" in repr(fit)
    assert "trend_variance" in repr(fit)


@each("forecast_*.nc")
def test_a_forecast_gives_the_same_quantiles(path):
    quantiles = fc.load(path).quantiles(ANNUAL)
    np.testing.assert_allclose(quantiles, expected(path)["quantiles"][name_of(path)])


@each("forecast_*.nc", having="scores")
def test_a_forecast_with_floors_or_logs_gets_the_same_scores(path):
    pinned = expected(path)["scores"][name_of(path)]
    assert np.isfinite(pinned).all()
    np.testing.assert_allclose(behaviour.scores(fc.load(path)), pinned)


def test_a_forecast_keeps_its_nowcast_and_its_judgement():
    tilted, conditional = (fc.load(FIRST / f"forecast_{x}.nc") for x in ("tilted", "conditional"))
    assert tilted.nowcast_dates[0] == conditional.nowcast_dates[0] == pd.Period("1969Q4")
    assert tilted.tilting.klic == pytest.approx(expected(FIRST / "spec.toml")["klic"])
    assert conditional.conditioning["value"].sel(variable="rate").values[1] == 7.5


@each("record.nc")
def test_a_record_gives_the_same_summary(path):
    np.testing.assert_allclose(fc.load(path).summary()["crps"], expected(path)["crps"])


def run(specification, folder):
    """The fit and the forecast from a release's starter."""
    shutil.copy(specification, folder)
    shutil.copy(SECOND / "us_macro.csv", folder)
    command = [sys.executable, "-m", "fancast", "run", "spec.toml", "--out", "out"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return fc.load(folder / "out" / "fit.nc"), fc.load(folder / "out" / "forecast.nc")


def test_the_first_starter_still_runs(tmp_path):
    fit, forecast = run(FIRST / "spec.toml", tmp_path)
    assert isinstance(fit, fc.StructuralVARFit)
    assert forecast.mean(ANNUAL)["2007Q4"] == pytest.approx(3.0)


def test_the_second_starter_still_runs(tmp_path):
    fit, forecast = run(SECOND / "spec.toml", tmp_path)
    assert isinstance(fit, fc.TrendVARFit)
    assert forecast.evaluate("rate").min() == 0.25
    assert forecast.probability(ANNUAL <= 1.5)["2010Q4"] == pytest.approx(0.5)


@each("fit_*trendvar*.nc")
def test_a_fit_opens_with_no_warning_that_the_defaults_have_changed(path):
    with warnings.catch_warnings(record=True, action="always", category=fc.FancastWarning) as said:
        fc.load(path)
    assert not said
