"""With no options, a VAR's own lags and its stability suit the data."""

from dataclasses import replace

import numpy as np
import pytest

import fancast as fc

QUICK = {"draws": 300, "tune": 100, "chains": 1, "seed": 1, "sampler": "direct", "check": False}
US = fc.datasets.us_macro(["growth", "unemployment", "rate"])


def settled(model, data):
    return model._bind_published(data).preparation.model


@pytest.mark.parametrize(
    ("family", "prior", "persistent"),
    [(fc.StructuralVAR, fc.StructuralVARPrior, 0.9), (fc.ConjugateVAR, fc.ConjugateVARPrior, 1)],
)
def test_own_lags_come_from_the_data_unless_they_are_given(family, prior, persistent):
    expected = {"growth": 0, "unemployment": persistent, "rate": persistent}
    assert settled(family(), US).prior.own_lag == expected
    assert "no persistence in 'growth'" in " ".join(
        family()._bind_published(US).preparation.remarks
    )
    partly = family(prior=prior(own_lag={"rate": 0.5}))
    assert settled(partly, US).prior.own_lag == expected | {"rate": 0.5}
    assert settled(family(prior=prior(own_lag=0.7)), US).prior.own_lag == 0.7
    wild = US.copy()
    wild.loc["1999Q2", "unemployment"] = 40
    wild.loc["1995Q1":"1995Q4", "growth"] = -60
    assert wild["unemployment"].autocorr() < 0.6 < wild["growth"].autocorr()
    assert settled(family(), wild).prior.own_lag == expected


@pytest.mark.parametrize("model", [fc.StructuralVAR(), fc.preset("BVAR")])
def test_no_draw_is_explosive_even_in_1980(model):
    data = fc.datasets.us_macro(["growth", "inflation", "unemployment", "rate"])[:"1980Q1"]
    default, free = (
        each.fit(data, **QUICK).forecast(4, seed=1, check=False).draws.unstable.mean()
        for each in (model, replace(model, stable=False))
    )
    assert default == 0
    assert free > 0.2


@pytest.mark.parametrize("form", [np.log, np.asarray])
def test_a_trend_that_is_left_in_carries_on(form):
    output = np.exp(US["growth"][:"2007"].cumsum() / 400)
    data = US.loc[:"2007", ["rate"]].assign(output=100 * form(output))
    model = replace(fc.preset("BVAR"), levels=False, positive=False)
    assert settled(model, data).stable is False
    assert settled(replace(model, stable=True), data).stable is True
    path = model.fit(data, **QUICK).forecast(20, seed=1, check=False).mean("output")
    before = data["output"].diff(20).iloc[-1]
    assert path.iloc[-1] - data["output"].iloc[-1] == pytest.approx(before, rel=0.3)


def test_the_papers_presets_leave_nothing_to_the_data():
    for name, growth, count in [
        ("Osterholm", 3, 9),
        ("Osterholm-no-wages", 2, 8),
        ("Villani", 4, 7),
    ]:
        model = fc.preset(name)
        assert model.stable is False
        assert sorted(model.prior.own_lag.values()) == [0] * growth + [0.9] * (count - growth)


def test_the_bvar_s_band_for_uk_growth_is_as_wide_as_growth_varies_outside_the_pandemic():
    data = fc.datasets.uk_macro()
    forecast = fc.preset("BVAR").fit(data, **QUICK).forecast(4, seed=1)
    low, high = forecast.interval("growth").iloc[0][["low", "high"]]
    usual = data["growth"][:"2019"]
    assert low < usual.median() < high
    assert high - low == pytest.approx(2 * 1.645 * usual.std(), rel=0.4)
    assert forecast.check().ok
