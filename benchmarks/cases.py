"""The model, data and peers that stand for each family in `python -m benchmarks`."""

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import fancast as fc
from benchmarks.measure import cpu_seconds, efficiency, lowest_ess, nutpie_seconds
from benchmarks.structural_var import countries, impulso
from fancast.models.contract.model import Model
from fancast.models.tvpvar.bound import BoundTVPVAR
from fancast.models.tvpvar.sampler import covariances
from replications.chan_2013 import read_inflation
from replications.uk_data import uk_data

OPTIONS = {"chains": 2, "cores": 1, "progress": False, "check": False, "log_likelihood": False}
#: bvarsv 1.1 on a similar machine under load: 1.1 effective draws in 1,000 sweeps of 5.4 ms.
BVARSV = 0.2

#: A peer's run is made longer until its lowest ESS reaches this, up to `MOST_DRAWS` a chain.
ENOUGH, MOST_DRAWS = 100, 8000


class Rate(NamedTuple):
    """The lowest ESS per CPU second, with warm-up but without compilation, and that ESS."""

    per_second: float
    ess: float


type Peer = Callable[[Model, pd.DataFrame, int], Rate]


def _rate(row: dict[str, float]) -> Rate:
    return Rate(row["ESS per CPU s"], row["lowest ESS"])


def long_enough(run: Callable[[int], Rate], draws: int) -> Rate:
    """An estimate of ESS from a few effective draws is mostly noise, and too high."""
    while (result := run(draws)).ess < ENOUGH and draws < MOST_DRAWS:
        draws = min(MOST_DRAWS, draws * math.ceil(1.5 * ENOUGH / result.ess))
    return result


def rate(model: Model, data: pd.DataFrame, seed: int, **options: object) -> Rate:
    fit = partial(model.fit, data, seed=seed, **OPTIONS, **{"draws": 1000, "tune": 1000} | options)
    # The first tiny run compiles; the second measures the set-up that every run repeats.
    overhead = [cpu_seconds(partial(fit, draws=4, tune=2, thin=1))[1] for _ in range(2)][1]
    return _rate(efficiency(fit, overhead))


def textbook_gibbs(model: Model, data: pd.DataFrame, seed: int) -> Rate:
    """The paper's cycle of conditionals, though with our better volatility update."""
    with (
        patch.object(BoundTVPVAR, "blocks", lambda self: self.conditionals() * 25),
        patch.object(covariances, "VOLATILITY_REPEATS", 1),
    ):
        run = partial(rate, model, data, seed, tune=200, thin=1, sampler="direct")
        return long_enough(lambda draws: run(draws=draws), 2000)


def _impulso(_: Model, data: pd.DataFrame, seed: int) -> Rate:
    return _rate(impulso(data, seed, 1000)[0])


def _nutpie(model: Model, data: pd.DataFrame, seed: int) -> Rate:
    def run(draws: int) -> Rate:
        work = partial(model.fit, data, draws, seed=seed, sampler="nuts", **OPTIONS)
        fit, seconds = nutpie_seconds(work)
        return Rate((ess := lowest_ess(fit)) / seconds, ess)

    return long_enough(run, 1000)


NUTPIE: dict[str, Peer] = {"nutpie": _nutpie}


@dataclass(frozen=True)
class Case:
    model: Model
    read: Callable[[Path], pd.DataFrame]
    peers: dict[str, Peer] = field(default_factory=NUTPIE.copy)
    grown: Model | None = None  #: for `simulated` data, if `model` does not suit them


CASES = {
    "TVPVAR": Case(
        fc.TVPVAR(stable=False),
        uk_data,
        NUTPIE | {"Gibbs": textbook_gibbs},
        fc.TVPVAR(training=40, stable=False),
    ),
    "TVPVAR-paper": Case(
        fc.TVPVAR(stable=False, prior=fc.TVPVARPrior(drift_dof="paper")),
        uk_data,
        grown=fc.TVPVAR(training=40, stable=False, prior=fc.TVPVARPrior(drift_dof="paper")),
    ),
    "Primiceri": Case(
        fc.preset("Primiceri"),
        lambda folder: fc.read(folder / "us_primiceri.csv"),
        {"bvarsv (recorded)": lambda *_: Rate(BVARSV, math.nan)},
        fc.TVPVAR(training=40, stable=False, covariance="drifting"),
    ),
    "MASV": Case(fc.preset("UC-MA"), lambda folder: read_inflation(folder).iloc[1:]),
    "StructuralVAR": Case(
        fc.StructuralVAR(4, prior=fc.StructuralVARPrior(own_lag=0.9))._as_given(),
        partial(countries, count=9),
        {"Impulso": _impulso} if importlib.util.find_spec("impulso") else NUTPIE,
    ),
    "VECM": Case(
        fc.VECM(
            relations=[{"lrm": 1, "lry": -1, "ibo": "free", "ide": "free"}], seasonal=True
        )._as_given(),
        lambda folder: fc.read(folder / "denmark_jj1990.csv")[["lrm", "lry", "ibo", "ide"]],
        grown=fc.VECM(rank=1),
    ),
}


def simulated(dates: int, count: int, trending: bool) -> pd.DataFrame:
    """A stable VAR; if `trending`, with all but one direction cumulated."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((dates, count))
    for t in range(1, dates):
        values[t] += 0.6 * values[t - 1]
    if trending:
        values[:, 1:] = values[:, 1:].cumsum(axis=0)
        values[:, 0] += values[:, 1]
    return pd.DataFrame(values, pd.period_range("1900-01", periods=dates, freq="M"))
