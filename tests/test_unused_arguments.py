"""No argument is ignored in silence."""

import warnings
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.masv.prior import WITH_UNITS

QUICK = {"draws": 20, "tune": 5, "chains": 2, "seed": 1, "sampler": "direct"}
pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")


@pytest.fixture(scope="module")
def with_exog():
    return fc.StructuralVAR(1, exog=["gap"]).fit(fc.datasets.us_macro(), check=False, **QUICK)


def test_exog_refuses_a_variable_that_the_model_forecasts(with_exog):
    with pytest.raises(fc.InputError, match="'rate', which the model forecasts.*given="):
        with_exog.forecast(4, exog={"gap": 0, "rate": 9})


def test_exog_warns_of_other_values_that_go_unused(with_exog):
    with pytest.warns(fc.FancastWarning, match="'oil', which the model does not use"):
        with_exog.forecast(4, exog={"gap": 0, "oil": 9})
    future = pd.DataFrame({"gap": 0.0, "rate": 9.0}, pd.period_range("2009Q4", periods=4, freq="Q"))
    with pytest.warns(fc.FancastWarning, match="'rate', which the model forecasts"):
        with_exog.forecast(4, exog=future)
    with warnings.catch_warnings(action="error"):
        with_exog.forecast(4, exog=pd.concat([with_exog.data, future[["gap"]]]), check=False)


@pytest.mark.parametrize(
    ("model", "unused"),
    [
        (fc.StructuralVAR(), {"exogeneity", "tightness_spread", "steady_state"}),
        (
            fc.StructuralVAR(1, "reduced", ["gap"], steady_state={}),
            {"decay", "tightness_spread", "contemporaneous", "deterministic"},
        ),
        (fc.ConjugateVAR(), {"exog_variance", "pandemic_decay", "pandemic_decay_sd"}),
        (fc.ConjugateVAR(1, pandemic="2020Q1", exog=["gap"]), {"decay"}),
        (fc.TrendVAR(), {"regressor", "bias", "noise", "risk"}),
        (fc.TrendVAR(1, {"rate": "gap"}, seasonal=True, risk="rate"), {"decay"}),
        (fc.VECM(rank=1), {"decay", "long_run"}),
        (
            fc.MASV(),
            {"coefficient_variance", "variance_shape", "variance_scale", "degrees_of_freedom"},
        ),
        (
            fc.MASV(None, 0, "constant", errors="student"),
            {f.name for f in fields(fc.MASVPrior)}
            - {"variance_shape", "variance_scale", "degrees_of_freedom", "scale"},
        ),
    ],
)
def test_each_field_of_a_prior_that_the_model_would_not_use_is_named(model, unused):
    named = set()
    for field in fields(model.prior):
        value = getattr(model.prior, field.name)
        if isinstance(value, float) or field.name in (*WITH_UNITS, "fixed_volatility_variance"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                replace(model, prior=replace(model.prior, **{field.name: 0.9 * (value or 1)}))
            named |= {field.name for each in caught if f"{field.name} has no" in str(each.message)}
    assert named == unused


@pytest.mark.filterwarnings("error")
def test_no_preset_has_an_unused_setting():
    assert all(replace(fc.preset(name)) == fc.preset(name) for name in fc.presets())


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fc.StructuralVAR(1), {"cores": 2}, "cores has no effect"),
        (fc.StructuralVAR(1), {"start_method": "spawn"}, "start_method has no effect"),
        (fc.StructuralVAR(1, outliers=["2008Q4", "2009Q4", "2020"]), {}, "lists 2020, which has"),
    ],
)
def test_fit(us, model, options, message):
    with pytest.warns(fc.FancastWarning, match=message):
        model.fit(us, **QUICK, **options)


def test_backtest(us):
    def run(model, **options):
        settings = {"draws": 10, "tune": 0, "chains": 1, "workers": 1, "progress": False}
        return fc.backtest({"A": model}, us.loc[:"2000"], "2000Q1", [1], **settings, **options)

    with pytest.warns(fc.FancastWarning, match='exog="actual" has no effect'):
        run(fc.RandomWalk(), exog="actual")
    with pytest.warns(fc.FancastWarning, match="'gap' will not be scored"):
        run(fc.StructuralVAR(1, exog=["gap"]), expressions=["rate", "gap"])
    with pytest.warns(fc.FancastWarning, match="horizon and warm_up have no effect"):
        fc.Pool(["A"], warm_up=4)
    assert not run(fc.StructuralVAR(1, outliers=["2020"])).fits["note"].str.contains("2020").any()


def test_encoding_of_a_file_that_is_not_text(tmp_path):
    frame = pd.DataFrame({"date": ["2001Q1", "2001Q2", "2001Q3"], "x": np.arange(3.0)})
    frame.to_parquet(tmp_path / "data.parquet")
    with pytest.warns(fc.FancastWarning, match="encoding has no effect"):
        fc.read(tmp_path / "data.parquet", encoding="latin-1")
