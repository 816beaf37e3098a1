"""A method's name means the same in every family that has it."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc


@pytest.mark.parametrize(
    "model",
    [fc.TrendVAR(), fc.TVPVAR(1), fc.MASV(fc.Trend())],
    ids=lambda model: type(model).__name__,
)
def test_volatility_takes_a_series_and_gives_the_sd_of_its_errors(model):
    dates = pd.period_range("1980Q1", periods=120, freq="Q")
    data = pd.Series(np.random.default_rng(0).normal(0, 5, 120), dates, name="x")
    fit = model.fit(data, 30, 30, 1, 1, False, sampler="direct", check=False, log_likelihood=False)
    draws = fit.volatility("x")
    assert draws.dims == ("chain", "draw", "date")
    assert draws.median() == pytest.approx(data.std(), rel=0.25)
    with pytest.raises(fc.InputError, match="no variable 'trend'"):
        fit.volatility("trend")
