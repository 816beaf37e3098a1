"""The entry ``survey``: bands from the survey's own record, about its point forecasts."""

import numpy as np
import pandas as pd

import fancast as fc
from replications.survey.sources import Known
from replications.survey.years import DRAWS, Targets, targets, with_revisions

CODES = {"growth": "RGDP", "inflation": "PGDP", "unemp": "UNEMP"}
RECORD_FROM = pd.Period("1983Q1")  #: after the great inflation
STEPS = range(1, 9)
#: What next year's forecast gains of the latest revision, and of the past year's mean error.
REVISION_SHARE, ERROR_SHARE = 0.5, 0.25
#: Unemployment falls more slowly than it rises: errors below zero are multiplied by this.
DOWNSIDE = 0.55


def by_step(known: Known, name: str) -> pd.DataFrame:
    """The survey's quarterly forecasts. Its fifth is held for the steps after."""
    levels = known.survey[[f"{CODES[name]}{at}" for at in range(1, 7)]].set_axis(range(6), axis=1)
    table = levels if name == "unemp" else 400 * np.log(levels).diff(axis=1)
    return table.reindex(columns=STEPS).ffill(axis=1).loc[min(RECORD_FROM, known.round - 36) :]


def _correction(table: pd.DataFrame, outturns: pd.Series) -> float:
    """Forecasters take in news slowly. Each sign of that counts for at most one point."""
    revision = table.iloc[-1, :4].mean() - table.iloc[-2, 1:5].mean()
    error = (outturns - table[1]).dropna().iloc[-4:].mean()
    return np.dot([REVISION_SHARE, ERROR_SHARE], np.clip([revision, error], -1, 1))


def survey_entry(known: Known, rng: np.random.Generator) -> Targets:
    """See the module."""
    tables, data = {name: by_step(known, name) for name in CODES}, known.quarterly()
    fan = fc.from_past_errors(tables, data, paths=DRAWS, seed=int(rng.integers(2**32)))
    draws = targets(known, {name: fan.evaluate(name).values for name in CODES}, known.round)
    for name, code in CODES.items():
        centre = np.median(draws[name], axis=0)
        errors, (this, following) = (
            draws[name] - centre,
            known.survey.iloc[-1][[f"{code}A", f"{code}B"]],
        )
        if name == "unemp":
            errors *= np.where(errors < 0, DOWNSIDE, 1.0)
            errors, given = errors - errors.mean(axis=0), [this, following]
        else:  # a change in each of next year's quarters gives that year 10/16 of itself
            given = [np.nan, 100 * (following / this - 1)]
            errors[:, 1] += 10 / 16 * _correction(tables[name], data[name])
        draws[name] = np.where(np.isnan(given), centre, given) + errors
    return with_revisions(known, draws, rng)
