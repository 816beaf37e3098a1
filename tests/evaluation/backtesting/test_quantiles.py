"""A backtest's quantiles and their losses."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc

DATA = pd.DataFrame({"x": np.tile([0.0, 1.0], 15)}, pd.period_range("2000Q1", periods=30, freq="Q"))


def uniform(data, horizon, seed):
    """From -0.5 to 1.5."""
    values = (np.arange(1000) + 0.5) / 500 - 0.5
    return fc.Forecast.from_draws(np.tile(values[:, None], horizon), data)


def run(**options):
    return fc.backtest({"uniform": uniform}, DATA, "2006Q4", [1], workers=1, **options)


def test_losses_are_the_pinball_losses_of_the_known_quantiles(tmp_path):
    record = run(quantiles=[0.05, 0.5])
    table = record.quantiles
    assert list(table["outturn"]) == [0, 0, 1, 1]
    np.testing.assert_allclose(table["quantile"], [-0.4, 0.5, -0.4, 0.5])
    np.testing.assert_allclose(table["loss"], [0.05 * 0.4, 0.25, 0.05 * 1.4, 0.25])
    record.save(tmp_path / "record.nc")
    pd.testing.assert_frame_equal(fc.load(tmp_path / "record.nc").quantiles, table)


def test_there_are_none_unless_asked_for_and_percentages_are_refused():
    assert run().quantiles.empty
    with pytest.raises(fc.InputError, match="quantiles must be between 0 and 1"):
        run(quantiles=[5])
