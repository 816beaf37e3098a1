"""A large VAR is forecast a few paths at a time, and must give what a small one's code would."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

import fancast as fc
from fancast.data import memory
from fancast.forecasting.dynamics import Dynamics
from fancast.models.conjugate import bound
from fancast.models.contract import constant_var
from fancast.models.prediction import simulation
from tests.models.conjugate.dense import CASES, simulated

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
OPTIONS = {"tune": 5, "chains": 2, "seed": 1, "sampler": "direct", "log_likelihood": False}
UNRESTRICTED = fc.StructuralVAR(
    2, prior=fc.StructuralVARPrior(own_lag=0.9), stable=False
)._as_given()


@pytest.fixture
def enlarge(monkeypatch):
    """From when it is called, every VAR counts as large, and its blocks are of a few paths."""

    def enlarge():
        for module in (simulation, constant_var):
            monkeypatch.setattr(module, "LARGE", 0)
        monkeypatch.setattr(memory, "_BLOCK", 160)

    return enlarge


@pytest.fixture(scope="module")
def structural():
    data = simulated(3)
    data.iloc[-1, 1] = np.nan
    return UNRESTRICTED.fit(data, 20, **OPTIONS)


def assert_same(one, other):
    xr.testing.assert_allclose(one.draws, other.draws, rtol=1e-8)
    xr.testing.assert_allclose(one.conditional, other.conditional, rtol=1e-8)


@pytest.mark.parametrize("seeded", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_conjugate_paths_are_those_of_its_coefficients(name, seeded, monkeypatch, enlarge):
    monkeypatch.setattr(bound, "MOST_STORED", 0 if seeded else 10**9)
    model, data = CASES[name]
    fit = model.fit(data, 7, **OPTIONS)
    exog = {column: [1.0, -2.0, 0.5] for column in model.exog} or None
    whole = fit.forecast(3, 1, exog=exog, paths_per_draw=2)
    enlarge()
    parts = fit.forecast(3, 1, exog=exog, paths_per_draw=2)
    np.testing.assert_allclose(parts.draws, whole.draws, 1e-8)
    xr.testing.assert_allclose(parts.conditional, whole.conditional, rtol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"paths_per_draw": 3}, {"uncertainty": "shocks"}, {"given": {"y0": [0.0]}}]
)
def test_structural_paths_moments_and_marks(structural, enlarge, options):
    whole = structural.forecast(4, 1, **options)
    assert "uncertainty" in options or 0 < whole.draws["unstable"].mean() < 1
    enlarge()
    assert_same(structural.forecast(4, 1, **options), whole)


def test_a_scenario_through_an_identified_shock(structural, enlarge):
    named = structural.identify(signs={"lift": {"y0": "+"}}, seed=1)
    options = {"seed": 1, "given": {"y0": [0.0, 1.0]}, "through": "lift"}
    whole = named.forecast(**options)
    enlarge()
    assert_same(named.forecast(**options), whole)


def test_what_waits_to_be_read_survives_copies_files_and_changes(structural, enlarge, tmp_path):
    def saved(forecast):
        forecast.save(tmp_path / "forecast.nc")
        return fc.load(tmp_path / "forecast.nc")

    whole = structural.forecast(4, 1)
    enlarge()
    for use in (
        saved,
        copy.deepcopy,
        lambda forecast: pickle.loads(pickle.dumps(forecast)),
        lambda forecast: forecast.resample(seed=1),
        lambda forecast: forecast.with_nowcast(),
        lambda forecast: forecast.centred_on({"y0": 1.0}),
        lambda forecast: fc.pool([forecast, forecast]),
    ):
        assert_same(use(forecast := structural.forecast(4, 1)), use(whole))
        assert_same(forecast, whole)


def test_variances_and_marks_are_computed_once_and_only_when_read(structural, enlarge, monkeypatch):
    def counted(owner, name):
        work = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or work(*given))

    calls = []
    counted(Dynamics, "variances")
    counted(constant_var, "each_stable")
    enlarge()
    forecast = structural.forecast(4, 1)
    forecast.quantiles("y0"), repr(forecast), forecast.mean("y1")
    assert not calls
    forecast.conditional["variance"][0].load(), forecast.draws["unstable"][0].load()
    assert set(calls) == {"variances", "each_stable"}
    calls.clear()
    forecast.conditional.load(), forecast.draws.load()
    assert not calls


def test_explosive_roots_are_reported_from_a_few_paths(enlarge):
    data = simulated(3, 60).mul(1.08 ** np.arange(60), axis=0)
    fit = UNRESTRICTED.fit(data, 40, **OPTIONS)
    enlarge()
    assert "explosive" in fit.forecast(2, seed=1).check().kinds
