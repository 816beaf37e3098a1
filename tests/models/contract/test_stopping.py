"""A fit with no `draws` runs on from where it stopped, until it converges or its budget ends."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import fancast as fc
from fancast.inference.chains import Schedule
from fancast.models.contract.sampling import Chains, Run
from fancast.models.contract.stopping import next_thin
from fancast.models.results.diagnosis import Diagnosis, diagnose
from fancast.models.svar.bound import BoundStructuralVAR
from tests.models.families import MODELS, sample, survey_and_quarterly_gdp

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

VAR = fc.StructuralVAR(1, pattern="reduced")._as_given()
DATA = sample("", gaps=False)
QUIET = {"seed": 1, "progress": False, "sampler": "direct", "log_likelihood": False}


def assert_resumes(model, data, sampler="compiled", cores=2, start_method=None):
    """Chains that are lengthened twice have the draws of those that never stopped."""
    bound = model._bind_published(data)
    edited = model._edited(bound, data)
    run = Run(sampler, Schedule(8, 30, 2, 1), 1, cores, False, start_method)
    resumed = Chains(bound, run, edited, resumable=True)
    resumed.lengthen(8, 2)
    resumed.lengthen(12, 2)
    whole = Chains(bound, run._replace(schedule=Schedule(12, 30, 2, 2), cores=1), edited).held
    np.testing.assert_equal(resumed.held.posterior, whole.posterior)
    np.testing.assert_equal(*(x.statistics.get("diverging") for x in (resumed.held, whole)))


@pytest.mark.parametrize("name", MODELS)
def test_every_familys_chains_resume_in_other_processes(name):
    assert_resumes(MODELS[name], sample(name))


def test_a_mixed_frequency_chain_resumes():
    assert_resumes(fc.TrendVAR(1), survey_and_quarterly_gdp())


@pytest.mark.parametrize("options", [("direct", 1), ("compiled", 1), ("compiled", 2, "spawn")])
def test_chains_resume_however_they_run(options):
    assert_resumes(VAR, DATA, *options)


def test_chains_resume_in_threads(monkeypatch):
    monkeypatch.setattr(BoundStructuralVAR, "bulky", True)
    assert_resumes(VAR, DATA)


@pytest.mark.parametrize("cores", [1, 2])
def test_an_edited_chain_resumes_with_what_nuts_has_learnt(cores):
    def recipe(graph, data):
        pm.Normal("reading", pm.Normal("level") + graph["coefficients"][0, 0], 1, observed=2.0)

    assert_resumes(VAR.edit(recipe), DATA, cores=cores)


@pytest.mark.slow
def test_nuts_adds_a_run_with_other_random_numbers():
    run = Run("nuts", Schedule(10, 30, 1, 1), 1, 1, False, None)
    chains = Chains(VAR._bind_published(DATA), run, None, resumable=True)
    first = chains.held.posterior["coefficients"][0, :, 0, 0]
    chains.lengthen(10, 2)
    longer = chains.held.posterior["coefficients"][0, :, 0, 0]
    np.testing.assert_array_equal(longer[:5], first[1::2])
    assert len(longer) == 10
    assert not np.isin(longer[5:], first).any()


def slowed(monkeypatch, chance):
    """Make a sweep do nothing, but with this chance."""
    sweep = BoundStructuralVAR.sweep

    def lazy(self, rng, state):
        if rng.random() < chance:
            sweep(self, rng, state)
        return {"diverging": False}

    monkeypatch.setattr(BoundStructuralVAR, "sweep", lazy)


def test_an_easy_fit_stops_after_one_round_and_given_draws_keep_their_meaning(monkeypatch):
    fit = VAR.fit(DATA, **QUIET)
    assert fit.diagnose().ok
    assert (fit.idata.attrs["tune"], fit.idata.attrs["thin"]) == (300, 1)
    assert len(fit.forecast(1).weights) == 4000
    slowed(monkeypatch, 0.02)
    fixed = VAR.fit(DATA, 1000, **QUIET)
    assert not fixed.diagnose().ok
    assert (fixed.idata.attrs["tune"], fixed.idata.attrs["thin"]) == (1000, 2)


def test_a_slow_fit_runs_on_in_the_same_memory_and_says_so(monkeypatch, capsys):
    slowed(monkeypatch, 0.05)
    fit = VAR.fit(DATA, **QUIET | {"sampler": "compiled", "cores": 1, "progress": True})
    assert fit.diagnose().ok
    assert fit.posterior.sizes["draw"] == 1000
    assert f"runs on to {fit.idata.attrs['thin']},000 sweeps" in capsys.readouterr().err


def test_a_spent_budget_names_a_remedy_that_works(monkeypatch):
    slowed(monkeypatch, 0.003)
    with pytest.warns(fc.ConvergenceWarning, match="means and spreads fall short") as caught:
        fit = VAR.fit(DATA, **QUIET)
    assert fit.idata.attrs["thin"] <= 32
    thin = int(re.search(r"thin=(\d+)", str(caught.pop(fc.ConvergenceWarning).message))[1])
    assert VAR.fit(DATA, thin=thin, **QUIET).diagnose().ok


@pytest.mark.parametrize(
    ("r_hat", "ess", "thin", "longer"),
    [
        (1.005, 600, 2, 2),
        (1.005, 410, 2, 4),  # it passes, but with no margin
        (1.02, 900, 2, 3),
        (1.5, 5, 2, 8),
        (1.5, 5, 8, 8),  # hopeless
        (1.05, 100, 40, 64),
        (1.05, 100, 64, 64),
        (np.nan, np.nan, 2, 2),
    ],
)
def test_the_next_rounds_length(r_hat, ess, thin, longer):
    table = pd.DataFrame({"r_hat": [r_hat], "ess_bulk": [ess]})
    assert next_thin(Diagnosis(table, 0, {}, ()), 2, thin, 64) == longer


def test_the_verdict_tells_a_doubtful_fan_from_a_doubtful_detail():
    fit = MODELS["reduced form"].fit(sample(""), 500, 50, **QUIET)
    for row in ("forecast_mean", "forecast_spread"):
        assert fit.diagnose().table["slowest"][row][:6] in ("1976Q1", "1976Q4", "1977Q4")
    for gap, verdict in ((0, "spreads pass"), (-1, "spreads fall short")):  # 1970, and the edge
        idata = fit.idata.copy(deep=True)
        idata["posterior"]["missing"].values[0, :, gap] += 3
        diagnosis = fit.model._wrap(idata).diagnose()
        assert not diagnosis.ok
        assert verdict in diagnosis.verdict


def test_divergences_are_judged_for_the_usual_number_of_sweeps():
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    draws = xr.Dataset({"x": (dims, rng.normal(size=(4, 1000)))})
    statistics = xr.Dataset({"diverging": (dims, rng.random((4, 1000)) < 0.03)})
    assert not diagnose(draws, statistics, []).ok
    assert diagnose(draws, statistics, [], span=10).ok
