import numpy as np
import pymc as pm
import pytest
import xarray as xr

import fancast as fc
from fancast.inference.bridge.step import CompiledStep, run_compiled, run_edited
from fancast.inference.chains import Schedule

MODEL = fc.TVPVAR(lags=1)._as_given()


def fit(us, **options):
    settings = {"draws": 15, "tune": 15, "chains": 3, "seed": 3, "progress": False, "check": False}
    return MODEL.fit(us.iloc[:50], **settings | options)


def test_one_seed_gives_the_same_draws_serially_in_parallel_and_under_spawn(us):
    serial = fit(us, cores=1).posterior
    xr.testing.assert_equal(serial, fit(us, cores=2).posterior)
    xr.testing.assert_equal(serial, fit(us, cores=2, start_method="spawn").posterior)
    first = serial["volatility_variance"].values
    assert not np.allclose(first[0], first[1])
    assert not np.allclose(first, fit(us, cores=1, seed=4).posterior["volatility_variance"])


def test_progress_bar_runs_without_tuning(us):
    result = fit(us, progress=True, tune=0, chains=2)
    assert result.idata["sample_stats"]["diverging"].dtype == bool
    assert result.posterior.sizes["draw"] == 15


def test_step_refuses_an_extended_graph(us):
    with MODEL.build(us) as graph:
        pm.Normal("extra")
    with pytest.raises(ValueError, match="extra"):
        CompiledStep(graph.value_vars, sampler=MODEL.bind(us), schedule=None, model=graph)


def test_batches_keep_the_draws_that_the_graph_gives_step_by_step(us):
    bound = MODEL.bind(us.iloc[:50])
    schedule, options = Schedule(53, 3, 2, 1), (3, 1, False, None)
    batched = run_compiled(bound.graph(), bound, schedule, *options)
    single = run_edited(bound.graph(), bound, list(bound.dims), schedule, *options)
    for ours, theirs in zip(batched, single, strict=True):
        assert set(ours) == set(theirs)
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-9)
