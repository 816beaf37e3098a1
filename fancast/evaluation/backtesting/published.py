"""Other forecasters' point forecasts and histograms, as entries of a backtest."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.data.dates import PER_YEAR, as_periods
from fancast.data.frames import dated_frame
from fancast.errors import InputError, require_choice, warn
from fancast.evaluation.backtesting.entry import Entry, Plan
from fancast.evaluation.backtesting.outturns import Outturns
from fancast.forecasting.dynamics import Array

type Dates = Mapping[int, pd.Period]  #: by step

_HISTOGRAM_COLUMNS = {
    "round": "date",
    "target": "target_year",
    "lower": "lower",
    "upper": "upper",
    "probability": "prob",
}


def _periods(what: str, labels: Any) -> pd.PeriodIndex:
    try:
        return as_periods(pd.Index(labels))
    except InputError as error:
        raise InputError(f"Each {what} must be a date such as 2004Q4. {error}") from None


def _targets(labels: Any) -> list[int | pd.Period]:
    """Steps, if all are small whole numbers; otherwise dates."""
    text = pd.Index(labels).astype(str)
    if text.str.fullmatch(r"-?\d{1,3}").all():
        return [int(label) for label in text]
    return list(_periods("target that is not a step (1, 2, ...)", labels))


def by_round(what: str, table: Any) -> dict[tuple[pd.Period, int | pd.Period], float]:
    """The numbers in a table like that of `PublishedPoints`, by round and by step or date."""
    if isinstance(table, Mapping) and all(isinstance(s, pd.Series) for s in table.values()):
        table = pd.DataFrame(table).T
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{what} takes a frame with a row for each round and a column for each step or date, "
            "or a dict of dated Series by round."
        )
    if "target" in table:
        keys = ["round" if "round" in table else "date", "target"]
        values = table.columns.difference(keys)
        if keys[0] not in table or len(values) != 1 or table.duplicated(keys).any():
            raise InputError(
                f"{what} needs the columns date, target and one of values, with one row for each "
                "date and target."
            )
        table = table.pivot(index=keys[0], columns="target", values=values[0]).rename(columns=str)
    rounds, targets = _periods("round", table.index), _targets(table.columns)
    frame = dated_frame(table.set_axis(rounds).sort_index(), consecutive=False)
    if not len(cells := np.argwhere(frame.notna().to_numpy())):
        raise InputError(f"The table of {what} holds no numbers.")
    return {(frame.index[row], targets[at]): float(frame.iat[row, at]) for row, at in cells}


class PublishedEntry(Entry):
    """Someone's forecasts of one variable."""

    variable: str

    def _serves(self, origin: pd.Period, outturns: Outturns) -> bool:
        return bool(self._at(origin, outturns.dates(origin)).keys() & set(outturns.steps))

    def _validate(self, name: str, earlier: Mapping[str, Entry], plan: Plan) -> None:
        require_choice(f"The variable of {name!r}", self.variable, plan.targets)
        if not any(self._serves(origin, plan.outturns) for origin in plan.origins):
            warn(
                f"{name!r} has no forecast for any of these origins and horizons, so it will not "
                "be scored. If its dates are of a lower frequency than the data, set freq=."
            )


class ByRound[T](PublishedEntry):
    """Forecasts of one variable, by round and by step or date."""

    _whole = False
    _forecasts: dict[tuple[pd.Period, int | pd.Period], T]

    def _at(self, origin: pd.Period, dates: Dates) -> dict[int, T]:
        """By step, those of the round in which the date after `origin` falls."""
        some_round, some_target = next(iter(self._forecasts))
        rounds, scored = (PER_YEAR[date.freqstr[0]] for date in (some_round, dates[1]))
        if isinstance(some_target, int) and rounds < scored:
            raise InputError(
                f"The published forecasts of {self.variable!r} have rounds such as {some_round}, "
                f"and their steps would be taken for dates such as {dates[1]}. Give the backtest "
                "freq=, or label the forecasts by date."
            )
        during = (origin + 1).asfreq(some_round.freq, "start")
        return {
            step: self._forecasts[during, target]
            for step, date in dates.items()
            for target in (step, date)
            if (during, target) in self._forecasts
        }


class PublishedPoints(ByRound[float]):
    """Published point forecasts as a benchmark for `backtest`. They get errors, and no other score.

    Parameters
    ----------
    table : DataFrame, or dict of Series by round
        A row for each round, and a column for each step or each date forecast. A round, such as
        "2004Q1", serves any origin whose next date falls in it. So step 1 is the period in which
        the round is held, and step 0 the one before. NaN is no forecast. A long table, with the
        columns ``date`` (or ``round``), ``target`` and one of values, will also do.
    variable : str
        The name of the backtest's variable or expression that they forecast.
    """

    def __init__(self, table: pd.DataFrame | Mapping[Any, pd.Series], variable: str) -> None:
        self.variable, self._forecasts = variable, by_round("PublishedPoints", table)


class Histogram(NamedTuple):
    """The inner edges of some bins, and the probability up to each."""

    edges: Array
    cumulative: Array


def at_floor(forecast: float | Histogram, floor: float) -> float | Histogram:
    """A published forecast with whatever is below `floor` moved up to it. NaN is no floor."""
    if isinstance(forecast, Histogram):
        return Histogram(forecast.edges, np.where(forecast.edges < floor, 0.0, forecast.cumulative))
    return float(np.fmax(forecast, floor))


def _histogram(bins: pd.DataFrame, name: str) -> Histogram:
    lower, upper, mass = bins.sort_values("lower").to_numpy().T
    if len(mass) < 3 or not (np.allclose(upper[:-1], lower[1:]) and np.all(lower < upper)):
        raise InputError(
            f"{name} must have three or more bins, each starting where the last ends. Keep the "
            "rows of one variable, with those whose probability is zero."
        )
    if not (np.all(mass >= 0) and np.isclose(mass.sum(), [1, 100], rtol=0.05).any()):
        raise InputError(
            f"{name} has probabilities that add up to {mass.sum():g}. They must add up to 1 or "
            "100, with none negative or missing."
        )
    return Histogram(upper[:-1], np.cumsum(mass)[:-1] / mass.sum())


class PublishedHistograms(ByRound[Histogram]):
    """Published histograms as a benchmark for `backtest`.

    They and every entry with a distribution get the ranked probability score on the histogram's
    own bins, in `Record.histograms`.

    Parameters
    ----------
    table : DataFrame
        A row for each bin, with the columns ``round`` (or ``date``), ``target`` (or
        ``target_year``), ``lower``, ``upper`` and ``probability`` (or ``prob``). Rounds and targets
        are as in `PublishedPoints`. The outer bins count as open-ended, and probabilities are
        shares or percentages.
    variable : str
        The name of the backtest's variable or expression that they forecast.
    """

    def __init__(self, table: pd.DataFrame, variable: str) -> None:
        have = list(table.columns) if isinstance(table, pd.DataFrame) else []
        names = [name if name in have else other for name, other in _HISTOGRAM_COLUMNS.items()]
        if any(have.count(name) != 1 for name in names) or table.empty:
            raise InputError(
                "PublishedHistograms takes a frame with a row for each bin, and the columns "
                f"{', '.join(_HISTOGRAM_COLUMNS)}."
            )
        rows = table[names].set_axis(list(_HISTOGRAM_COLUMNS), axis=1).reset_index(drop=True)
        try:
            bins = rows.iloc[:, 2:].astype(float).fillna({"lower": -np.inf, "upper": np.inf})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The bins' edges and probabilities must be numbers: {error}"
            ) from None
        keys = [_periods("round", rows["round"]), pd.Index(_targets(rows["target"]))]
        self.variable = variable
        self._forecasts = {
            key: _histogram(part, f"The histogram of {key[0]} for {key[1]}")
            for key, part in bins.groupby(keys)
        }

    def _validate(self, name: str, earlier: Mapping[str, Entry], plan: Plan) -> None:
        for other, entry in earlier.items():
            if isinstance(entry, PublishedHistograms) and entry.variable == self.variable:
                raise InputError(
                    f"{other!r} and {name!r} both have histograms of {self.variable!r}, and an "
                    "entry can be scored on only one set of bins. Run a backtest for each."
                )
        super()._validate(name, earlier, plan)
