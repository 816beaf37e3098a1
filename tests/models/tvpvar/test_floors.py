"""The drifting VAR with a floor."""

import numpy as np
import pytest

import fancast as fc

QUICK = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}


@pytest.fixture
def data(us):
    """The rate is below 2 from 2001Q4."""
    return us.loc["1985":"2004Q3", ["inflation", "rate"]]


def test_values_below_the_floor_change_nothing_and_no_path_goes_there(data, tmp_path):
    model = fc.TVPVAR(1, floors={"rate": 2})
    fit, clipped = model.fit(data, 40, 20, 1, **QUICK), data.assign(rate=data["rate"].clip(2))
    likelihood = model._as_given().bind(clipped).log_likelihood(fit.posterior)
    np.testing.assert_array_equal(likelihood, fit.idata["log_likelihood"]["y"])
    fit.save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    assert fit.model == model
    assert (fit.shadow("rate").sel(date=slice("2001Q4", None)) < 2).all()
    forecast = fit.forecast(8, 1, given={"rate": [2, 2]})
    assert forecast.evaluate("rate").min("sample").values.tolist() == [2] * 8
    assert forecast.evaluate("rate").max() > 2


def test_the_training_regression_treats_a_censored_value_as_missing(data):
    floors, holed = {"rate": {"1985Q1": 5.5, "1987Q1": 0}}, data.copy()
    holed.loc[(data["rate"] <= 5.5) & (data.index < "1987Q1"), "rate"] = np.nan
    assert holed["rate"].isna().any()
    ours, theirs = (
        fc.TVPVAR(1, floors=floors)._as_given().bind(data),
        fc.TVPVAR(1)._bind_published(holed),
    )
    np.testing.assert_array_equal(ours.problem.coefficients.mean, theirs.problem.coefficients.mean)


def test_floors_that_leave_too_little_are_refused(data):
    for floors, message in [
        ({"rate": 25}, "fewer than 10 values above its floor"),
        ({"rate": {"1985Q1": 25, "1990Q1": 0}}, "at its floor in the training sample"),
        ({"rte": 1}, "floors names it"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.TVPVAR(floors=floors).fit(data)
