"""What a release saved opens whole, and means what it did."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from tests.release.pin import ANNUAL, MODELS, expected_path, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

HERE = Path(__file__).parent


def each(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def expected(path):
    return json.loads((path.parent / "expected.json").read_text())


@each("*.nc")
def test_nothing_is_lost_on_opening_and_saving_again(path, tmp_path):
    fc.load(path).save(tmp_path / "again.nc")
    with xr.open_datatree(path) as old, xr.open_datatree(tmp_path / "again.nc") as new:
        for group in old.subtree:
            kept = new[group.path]
            for name, values in group.variables.items():
                xr.testing.assert_equal(kept.variables[name], values)
            for name in group.attrs.keys() - {"fancast_format", "fancast_version", "model"}:
                np.testing.assert_array_equal(kept.attrs[name], group.attrs[name])


@each("fit_*.nc")
def test_a_fit_has_its_model_and_forecasts_as_it_did(path, tmp_path):
    fit, name = fc.load(path), path.stem.removeprefix("fit_")
    assert fit.model == MODELS[name]
    pd.testing.assert_frame_equal(fit.data, sample()[fit.data.columns])
    np.testing.assert_allclose(expected_path(fit), expected(path)["paths"][name], rtol=1e-9)
    saved = fit.idata["log_likelihood"]["y"].values
    # Format 1 integrated out no date's own variance, except an MASV's Student-t scale.
    if not (isinstance(fit, fc.MASVFit) and "outlier_scale" in fit.posterior):
        fit._estimator.edited = frozenset(["log_variance"])
    np.testing.assert_allclose(fit.add_log_likelihood().idata["log_likelihood"]["y"], saved, 1e-7)
    fc.report(fit, fit.forecast(4, seed=1), tmp_path / "report.html")
    assert fit.diagnose().verdict in (tmp_path / "report.html").read_text()


@each("forecast_*.nc")
def test_a_forecast_gives_the_same_quantiles(path):
    forecast, name = fc.load(path), path.stem.removeprefix("forecast_")
    np.testing.assert_allclose(forecast.quantiles(ANNUAL), expected(path)["quantiles"][name])
    assert str(forecast.nowcast_dates[0]) == "1969Q4"
    if name == "tilted":
        assert forecast.tilting.klic == pytest.approx(expected(path)["klic"])
    else:
        assert forecast.conditioning["value"].sel(variable="rate").values[1] == 7.5


@each("record.nc")
def test_a_record_gives_the_same_summary(path):
    np.testing.assert_allclose(fc.load(path).summary()["crps"], expected(path)["crps"])


@each("spec.toml")
def test_a_specification_still_runs(path, tmp_path):
    shutil.copy(path, tmp_path)
    fc.datasets.us_macro().to_csv(tmp_path / "us_macro.csv")
    command = [sys.executable, "-m", "fancast", "run", "spec.toml", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    forecast = fc.load(tmp_path / "out" / "forecast.nc")
    assert fc.load(tmp_path / "out" / "fit.nc").model == fc.preset("BVAR")
    assert forecast.mean(ANNUAL)["2007Q4"] == pytest.approx(3.0)
