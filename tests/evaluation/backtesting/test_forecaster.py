import importlib
import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fancast as fc
from fancast.evaluation.backtesting.bayesian import Bayesian
from fancast.evaluation.backtesting.fingerprint import code_fingerprint

STEPS = np.random.default_rng(0).normal(size=(40, 2))
DATA = pd.DataFrame(
    50 + STEPS.cumsum(0), pd.period_range("2000Q1", periods=40, freq="Q"), ["a", "b"]
)
QUIET = {"workers": 1, "progress": False}


def walk(data, horizon, seed, sd=1.0):
    steps = np.random.default_rng(seed).normal(0, sd, (1000, horizon, data.shape[1]))
    return fc.Forecast.from_draws(data.ffill().to_numpy()[-1] + steps.cumsum(axis=1), data)


def run(entries, **options):
    return fc.backtest(entries, DATA, "2009Q1", [1, 2], **QUIET | options)


def test_a_function_is_scored_pooled_and_compared_like_a_model():
    entries = {"Mine": walk, "Wide": partial(walk, sd=5), "Walk": fc.RandomWalk()}
    record = run(entries | {"Pool": fc.Pool(["Mine", "Walk"])}, events=fc.var("a") > 50)
    first = record.scores.query("horizon == 1").set_index("model")
    exact = -(np.log(2 * np.pi) + STEPS[-3:].ravel() ** 2) / 2
    mine, theirs = first.loc["Mine"], first.loc["Walk", "log_score"].to_numpy()
    assert (abs(mine["log_score"] - exact) < 4 * mine["log_score_se"]).all()
    mixture = np.logaddexp(mine["log_score"].to_numpy(), theirs) - np.log(2)
    np.testing.assert_allclose(first.loc["Pool", "log_score"], mixture)
    table = fc.leave_future_out(entries, DATA, "2009Q1", **QUIET)
    assert table.index[-1] == "Wide"
    assert table["kernel"].to_dict() == {"Mine": True, "Wide": True, "Walk": False}
    assert table.loc["Mine", "elpd"] == pytest.approx(exact.sum(), abs=4 * table["elpd_se"]["Mine"])


def test_it_sees_only_what_was_known_and_can_spoil_nothing():
    def vandal(data, horizon, seed):
        assert list(data) == ["b"]
        assert len(data) == 20
        assert np.isnan(data["b"].iloc[-1])
        forecast = walk(data, horizon, seed)
        data.iloc[:] = 0.0
        return forecast

    options = {"window": 20, "publication_lags": {"b": 1}}
    both = run({"Vandal": vandal, "Mine": walk}, columns={"Vandal": ["b"]}, **options)
    assert not both.fits["failed"].any()
    alone = run({"Mine": walk}, **options).scores
    pd.testing.assert_frame_equal(both.select("Mine").scores.reset_index(drop=True), alone)


def test_nowcasts_in_front_a_short_history_and_more_steps_change_nothing():
    def padded(data, horizon, seed):
        paths = walk(data, horizon, seed).draws.values
        gap = {f"{data.index[-1]} b": paths[:, 0, 1]}
        longer = np.concatenate([paths, paths], axis=1)
        return fc.Forecast.from_draws(longer, data.iloc[-2:], missing=gap).with_nowcast()

    options = {"expressions": fc.var("a").rolling_mean(8), "publication_lags": {"b": 1}}
    plain, other = (run({"Mine": each}, **options).scores for each in (walk, padded))
    pd.testing.assert_frame_equal(plain, other)


def test_closures_give_the_same_scores_on_processes_and_on_dask():
    sd = 2.0
    entries = {"Mine": lambda data, horizon, seed: walk(data, horizon, seed, sd)}
    expected = run(entries).scores
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(run(entries, executor=client).scores, expected)
    pd.testing.assert_frame_equal(run(entries, workers=2).scores, expected)


def floored(data, horizon, seed):
    forecast = walk(data, horizon, seed)
    return forecast._floored(pd.DataFrame({"a": 45.0}, forecast.dates))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda d, h, s: d.mean(), "returned a Series"),
        (lambda d, h, s: walk(DATA, h, s), "end in 2009Q4"),
        (lambda d, h, s: walk(d.iloc[:-1], h, s), "end in 2008Q4"),
        (lambda d, h, s: walk(d, 1, s), "1 of its 2 steps"),
        (lambda d, h, s: walk(d.rename(columns={"a": "A"}), h, s), "'A'"),
        (lambda d, h, s: walk(d / 100, h, s), "differ in size"),
        (lambda d, h, s: fc.Forecast.from_draws(walk(d, h, s).draws / 100, d), "start at about"),
        (lambda d, h, s: 1 / 0, "ZeroDivisionError"),
        (floored, "floors={'a': 45}"),
    ],
)
def test_a_mistake_is_reported_by_entry_and_origin(wrong, message):
    with pytest.warns(fc.FancastWarning, match=f"'Wrong' at 2009Q1: .*{message}"):
        record = run({"Wrong": wrong, "Mine": walk}, end="2009Q1")
    assert record.models == ["Mine"]


def test_what_cannot_run_is_refused_at_once():
    lock = threading.Lock()
    for wrong, message in [
        (lambda data, horizon: None, "function of .data, horizon, seed"),
        (fc.TrendVAR, "not a model"),
        (lambda d, h, s: lock, "cannot be sent to a worker"),
    ]:
        with pytest.raises(fc.InputError, match=f"'Wrong' cannot be backtested.*{message}"):
            run({"Wrong": wrong})


SOURCE = """
import functools
import numpy as np
import fancast as fc
SCALE = np.array([1.0])
class Spread:
    def of(self, steps):
        return 1.00 * steps if "a" in {"a", "b", "c"} else Spread()
@functools.cache
def count():
    return 100
def make(shift):
    def mine(data, horizon, seed, sd=1.000):
        steps = np.random.default_rng(seed).normal(shift, sd, (count(), horizon, 2))
        return fc.Forecast.from_draws(data.values[-1] + SCALE * Spread().of(steps), data)
    return mine
mine = make(0.0)
"""
CHANGES = [
    ("[1.0]", "[2.0]"),
    ("1.00 ", "2.00 "),
    ("100\n", "200\n"),
    ("1.000", "2.000"),
    ("(0.0)", "(0.1)"),
    ("] + ", "] - "),
]


def defined(source, file="cell"):
    scope = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), scope)
    return scope["mine"]


def test_a_store_serves_the_same_code_and_no_other(tmp_path):
    def resumed(source, file="cell"):
        source = source.replace("@functools.cache", "")
        fits = run({"Mine": defined(source, file)}, store=tmp_path, end="2009Q1").fits
        assert not fits["failed"].any()
        return fits["resumed"].all()

    assert not resumed(SOURCE)
    assert resumed(f"# a comment\n{SOURCE}", "another cell")
    for change in CHANGES:
        assert not resumed(SOURCE.replace(*change))


def test_an_imported_function_is_known_by_its_code_in_any_process(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for source in [*(SOURCE.replace(*change) for change in CHANGES), SOURCE]:
        (tmp_path / "my_models.py").write_text(source)
        importlib.invalidate_caches()
        function = importlib.import_module("my_models").mine
        found += [
            code_fingerprint(x(function))
            for x in (lambda f: Bayesian(fc.from_pymc(f)), fc.Forecaster)
        ]
        del sys.modules["my_models"]
    assert len(set(found)) == len(found)
    program = (
        f"import fancast as fc, my_models; from {code_fingerprint.__module__} import *;"
        "print(code_fingerprint(fc.Forecaster(my_models.mine)))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.strip() == found[-1]


def test_a_function_is_told_what_its_unpublished_values_leave_unscored():
    options = {"expressions": fc.var("a").growth(), "publication_lags": {"a": 1}}
    with pytest.warns(fc.FancastWarning, match="'Mine'.*not scored.*missing="):
        run({"Mine": walk}, **options)
