"""Floors: a series at or below its floor shows only that its shadow value is no higher.

See Black (1995), "Interest rates as options", and Carriero, Clark, Marcellino and Mertens (2025),
"Forecasting with shadow rate VARs".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.frames import require_columns
from fancast.data.traits import moves_in_bursts, near_zero
from fancast.errors import InputError, require_finite
from fancast.models.contract.fields import FrozenMap, as_period

#: For each of some series, a number, or the floor from each of some dates on.
type Floors = Mapping[str, Any]

#: In a year, of a floor itself. Eleven economies' rates had three in about 50 years near zero.
_CUTS = 1 / 15


def frozen_floors(what: str, value: Any) -> FrozenMap[float | FrozenMap[float]]:
    """The check of a ``floors`` field."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a dict, such as {{'rate': 0.25}}, not {value!r:.80}.")
    return FrozenMap({str(name): _floor(f"{what}[{name!r}]", value[name]) for name in value})


def _floor(what: str, value: Any) -> float | FrozenMap[float]:
    if not isinstance(value, Mapping | pd.Series):
        return require_finite(what, value)
    dated = {
        as_period(what, date.date() if isinstance(date, pd.Timestamp) else date): level
        for date, level in value.items()
        if pd.isna(level) is not True
    }
    if not dated:
        raise InputError(f"{what} has no values. Give a number, or floors by date.")
    ordered = sorted(dated, key=lambda date: date.start_time)
    return FrozenMap({str(d): require_finite(f"{what} at {d}", dated[d]) for d in ordered})


def describe_floor(floor: float | Mapping[str, float]) -> str:
    """A floor in a few words: a dated one by its last change."""
    if not isinstance(floor, Mapping):
        return f"at {floor:g}"
    dated = pd.Series(dict(floor))
    changes = dated[dated.ne(dated.shift())]
    last = f"at {changes.iloc[-1]:g} from {changes.index[-1]}"
    return last if len(changes) == 1 else f"{last}, by date before"


def floors_known(floors: Floors, origin: pd.Period) -> dict[str, Any]:
    """The floors that have begun by `origin`, which are all that a backtest may see then."""
    like, known = pd.PeriodIndex([origin]), {}
    for name, floor in floors.items():
        if not isinstance(floor, Mapping):
            known[name] = floor
        elif begun := {k: v for k, v in floor.items() if _start(name, k, like) <= origin}:
            known[name] = begun
    return known


def floor_in_force(floors: Floors, date: pd.Period) -> dict[str, float]:
    """The floor at `date` of each series that has one then."""
    return {
        name: [*floor.values()][-1] if isinstance(floor, Mapping) else floor
        for name, floor in floors_known(floors, date).items()
    }


def _start(name: str, label: str, dates: pd.PeriodIndex) -> pd.Period:
    return as_period(name, label, dates).asfreq(dates.freq, "start")


def floor_table(floors: Floors, dates: pd.PeriodIndex, variables: Sequence[str]) -> pd.DataFrame:
    """Each variable's floor at each date, and minus infinity where it has none.

    A dated floor holds from its date until the next, and the last holds for good.
    """
    require_columns(variables, floors, "the model's variables, though floors names it")
    table = pd.DataFrame(-np.inf, dates, list(variables))
    for name, floor in floors.items():
        if not isinstance(floor, Mapping):
            table[name] = floor
            continue
        for label, level in floor.items():
            table.loc[dates >= _start(name, label, dates), name] = level
    return table


def floor_falls(
    rng: np.random.Generator, history: pd.DataFrame, floors: pd.DataFrame, samples: int
) -> Array:
    """How far each path's soft floors are below their `floor_table`, (sample, step, series).

    Such a floor wanders as its series did while it was there, and is now and then cut, by an
    exponential amount whose mean is half of `near_zero`. It never rises above the table's, and only
    that of a series which moves like an interest rate can pass zero.
    """
    shape = samples, len(floors) - len(history)
    falls = np.zeros((*shape, history.shape[1]))
    for at in np.flatnonzero(np.isfinite(floors.iloc[-1])):
        series = history.iloc[:, at]
        moves = series.where(series <= floors.iloc[: len(history), at]).diff().abs().dropna()
        sd = moves.median() / ndtri(0.75) if len(moves) else 0.0
        cuts = rng.poisson(_CUTS / periods_per_year(history.index), shape)
        steps = rng.normal(0, sd, shape) + rng.gamma(cuts, near_zero(series) / 2)
        most = np.inf if moves_in_bursts(series) else floors.iloc[-1, at]
        falls[..., at] = steps.cumsum(axis=1).clip(0, most)
    return falls
