"""Random chains of operations on a forecast, against direct arithmetic on its draws.

`Ledger` holds every path whole, from the first date of history, with its own bounds. It is changed
by NumPy and pandas alone, so it remembers what the forecast may forget.
"""

import tempfile
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import fancast as fc
from tests.fuzz import EFFORT

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

NAMES = ["prices", "jobless", "rate", "gap"]
PAST = pd.period_range("2015-01", "2020-12", freq="M")
DATES = pd.period_range("2015-01", "2023-12", freq="M")
HELD, FLOOR = 1.0, 0.25  # the rate through 2021, in a scenario; its floor, in a bounded model
KINDS = st.tuples(st.booleans(), st.booleans(), st.booleans())


@dataclass(frozen=True)
class Ledger:
    values: np.ndarray  # (sample, date, variable)
    dates: pd.PeriodIndex
    weights: np.ndarray
    bounded: np.ndarray  # (sample,): jobless is positive, and the rate has its floor
    held: np.ndarray  # (sample,): the rate is given

    @property
    def future(self):
        return self.dates.year > 2020

    def take(self, rows):
        parts = {name: getattr(self, name)[rows] for name in ("values", "bounded", "held")}
        return replace(self, weights=np.full(len(rows), 1 / len(rows)), **parts)


@cache
def fitted(bounded, ragged):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(len(PAST), 4)), PAST, NAMES)
    slow = noise.ewm(alpha=0.2).mean()
    data = noise.assign(
        prices=100 * np.exp((0.002 + 0.003 * noise["prices"]).cumsum()),
        jobless=np.exp(1.5 * slow["jobless"]),
        rate=0.3 + 2 * slow["rate"].abs(),
    )
    if ragged:
        data.loc["2020-12", "gap"] = np.nan
    bounds = {"positive": ["jobless"], "floors": {"rate": FLOOR}} if bounded else {}
    plain = {"positive": False, "floors": False, "seasonal": False, "outliers": False}
    model = fc.StructuralVAR(1, levels=["prices"], **plain | bounds)
    return model.fit(data, 60, 20, 1, seed=1, sampler="direct", check=False)


@cache
def start(bounded, held, ragged):
    fit = fitted(bounded, ragged)
    forecast = fit.forecast(36, 1, given={"rate": [HELD] * 12} if held else None, check=False)
    past = np.tile(fit.data[NAMES].to_numpy(), (60, 1, 1))
    if ragged:
        past[:, -1, -1] = forecast.missing.values[:, 0]
    values = np.concatenate([past, forecast.draws.values], axis=1)
    flags = np.full(60, bounded), np.full(60, held)
    return forecast, Ledger(values, DATES, np.full(60, 1 / 60), *flags)


def coarser(forecast, ledger, freq):
    periods = ledger.dates.asfreq(freq).unique()
    values = ledger.values.reshape(len(ledger.weights), len(periods), -1, 4).mean(axis=2)
    return forecast.to_frequency(freq), replace(ledger, values=values, dates=periods)


class Chain(RuleBasedStateMachine):
    @initialize(kind=KINDS)
    def begin(self, kind):
        self.forecast, self.ledger = start(*kind)

    @rule(size=st.sampled_from([-0.3, 0.3]))
    def tilt(self, size):
        values = self.ledger.values[:, -1, 3]
        centre = self.ledger.weights @ values
        wanted = centre + size * np.sqrt(self.ledger.weights @ (values - centre) ** 2)
        self.forecast = self.forecast.tilt(fc.Mean("gap", str(self.ledger.dates[-1]), wanted))
        ratio = np.log(self.forecast.weights / self.ledger.weights)
        assert abs(np.corrcoef(ratio, values)[0, 1]) == pytest.approx(1)  # an exponential tilt
        assert self.forecast.weights @ values == pytest.approx(wanted, abs=1e-6)
        self.ledger = replace(self.ledger, weights=self.forecast.weights)

    @rule(name=st.sampled_from(NAMES), low=st.booleans())
    def centre(self, name, low):
        ledger, column = self.ledger, NAMES.index(name)
        wanted = {"prices": (105, 140), "jobless": (0.2, 3), "rate": (0.3, 5), "gap": (-4, 4)}
        wanted = wanted[name][not low]
        self.forecast = self.forecast.centred_on({name: {str(ledger.dates[-1]): wanted}})
        values = ledger.values.copy()
        old = ledger.values[:, ledger.future, column]
        new = self.forecast.draws.values[:, -old.shape[1] :, column]
        values[:, ledger.future, column] = new
        self.ledger = replace(ledger, values=values)
        assert abs(ledger.weights @ (new[:, -1] < wanted) - 0.5) <= 2 * ledger.weights.max()
        scaled = np.full(len(old), name == "prices") | (ledger.bounded & (name == "jobless"))
        floored = ledger.bounded[:, None] & (name == "rate") & np.isclose(new, FLOOR)
        for moves in ((new / old)[scaled], np.where(floored, np.nan, new - old)[~scaled]):
            assert not (pd.DataFrame(moves).std() > 1e-9).any()  # all paths move alike

    @precondition(lambda self: self.ledger.dates.freqstr[0] != "Y")
    @rule(freq=st.sampled_from("QY"))
    def to_frequency(self, freq):
        freq = freq if self.ledger.dates.freqstr == "M" else "Y"
        self.forecast, self.ledger = coarser(self.forecast, self.ledger, freq)

    @rule(kind=KINDS, first=st.booleans())
    def pool(self, kind, first):
        other = start(*kind)
        if (freq := self.ledger.dates.freqstr[0]) != "M":
            other = coarser(*other, freq)
        order = slice(None, None, 1 if first else -1)
        (a, left), (b, right) = [(self.forecast, self.ledger), other][order]
        self.forecast = fc.pool([a, b], [0.3, 0.7])
        parts = {
            name: np.concatenate([getattr(left, name), getattr(right, name)])
            for name in ("values", "bounded", "held")
        }
        weights = np.concatenate([0.3 * left.weights, 0.7 * right.weights])
        self.ledger = replace(left, weights=weights, **parts)

    @rule(seed=st.integers(0, 3))
    def resample(self, seed):
        tagged = self.forecast.draws.assign_coords(row=("sample", range(len(self.ledger.weights))))
        copies = replace(self.forecast, draws=tagged).resample(90, seed)
        rows = copies.draws["row"].values
        counts = np.bincount(rows, minlength=len(self.ledger.weights))
        assert np.abs(counts - 90 * self.ledger.weights).max() < 1 + 1e-9
        self.forecast = replace(copies, draws=copies.draws.drop_vars("row"))
        self.ledger = self.ledger.take(rows)

    @rule()
    def with_nowcast(self):
        self.forecast = self.forecast.with_nowcast()

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.forecast.save(Path(folder) / "forecast.nc")
            self.forecast = fc.load(Path(folder) / "forecast.nc")

    @invariant()
    def paths_are_the_ledgers(self):
        forecast, ledger = self.forecast, self.ledger
        steps = len(forecast.dates)
        assert forecast.dates.equals(ledger.dates[-steps:])
        np.testing.assert_allclose(forecast.weights, ledger.weights)
        np.testing.assert_allclose(forecast.draws, ledger.values[:, -steps:], atol=1e-12)
        changes = np.diff(ledger.values[..., 3])[:, -steps:]
        np.testing.assert_allclose(forecast.evaluate(fc.var("gap").diff()), changes, atol=1e-12)

    @invariant()
    def bounds_and_conditions_hold(self):
        ledger = self.ledger
        future = ledger.values[:, ledger.future]
        assert (future[..., 0] > 0).all()
        assert (future[ledger.bounded, :, 1] > 0).all()
        assert (future[ledger.bounded, :, 2] > FLOOR - 1e-12).all()
        np.testing.assert_allclose(
            ledger.values[ledger.held][:, ledger.dates.year == 2021, 2], HELD
        )

    def teardown(self):
        """Every chain ends by pressing each variable against its bounds."""
        for name in NAMES[1:] if hasattr(self, "forecast") else ():
            self.centre(name, low=True)
            self.paths_are_the_ledgers()
            self.bounds_and_conditions_hold()


def run():
    options = settings(
        max_examples=40 * EFFORT,
        stateful_step_count=6,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FancastWarning)
        run_state_machine_as_test(Chain, settings=options)


def test_any_chain_of_operations_is_arithmetic_on_the_draws():
    run()
