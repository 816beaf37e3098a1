"""A baseline and its named scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from fancast.errors import InputError, several
from fancast.forecasting.expressions import Expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.mixture import Mixture, closest_mixture
from fancast.forecasting.scenarios.moves import Change, Shocks
from fancast.forecasting.scenarios.targets import share_met
from fancast.forecasting.weighted import as_probabilities, weighted_quantiles

BASELINE = "Baseline"


def as_percent(chance: float) -> str:
    """A plausibility in words, with no more digits than some thousands of paths can give."""
    return "under 0.1%" if chance < 0.001 else f"{chance:.{1 if chance < 0.095 else 0}%}"


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Mapping[str, Forecast]):
    """The result of `Fit.scenarios`: by name, a `Forecast` whose paths pair with the baseline's.

    Attributes
    ----------
    baseline : Forecast
    moves : dict
        Each scenario's `Shocks` or `Change`.
    plausibility : Series
        The baseline's chance of going at least as far in each scenario's own direction. It is
        about one half for a scenario that changes little.
    delivered : dict
        For each `Change`, a table by variable and date of the ``wanted`` change from the baseline,
        and the median one that was ``delivered``.
    """

    baseline: Forecast
    moves: Mapping[str, Shocks | Change]
    plausibility: pd.Series
    delivered: Mapping[str, pd.DataFrame]
    _forecasts: Mapping[str, Forecast]

    def __getitem__(self, name: str) -> Forecast:
        return self._forecasts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._forecasts)

    def __len__(self) -> int:
        return len(self._forecasts)

    @property
    def met(self) -> pd.Series:
        """The share of each `Change` that was delivered, for its variable that fares worst."""
        shares = {name: share_met(table) for name, table in self.delivered.items()}
        return pd.Series(shares, dtype=float, name="met")

    @property
    def correlations(self) -> list[str]:
        """The scenarios that name no shock, and so show no cause."""
        moves = self.moves.items()
        return [name for name, move in moves if isinstance(move, Change) and move.through is None]

    def table(self, expression: Expression | str, coverage: float = 0.9) -> pd.DataFrame:
        """Each scenario less the baseline, path by path.

        There is a row for each date and, under each scenario's name, the ``median`` and the ``low``
        and ``high`` ends of a band with probability `coverage`.
        """
        share = float(as_probabilities("coverage", coverage)[0])
        levels = np.array([1 - share, 1, 1 + share]) / 2
        before, tables = self.baseline.evaluate(expression).values, {}
        for name, scenario in self.items():
            differences = scenario.evaluate(expression).values - before
            quantiles = weighted_quantiles(differences, scenario.weights, levels)
            tables[name] = pd.DataFrame(quantiles, scenario.dates, ["low", "median", "high"])
        return pd.concat(tables, axis=1, names=["scenario", "difference"])

    def weights(
        self,
        reference: Forecast,
        expressions: Expression | str | Sequence[Expression | str] | None = None,
    ) -> Mixture:
        """The mixture of the baseline and the scenarios that is closest to another forecast.

        Parameters
        ----------
        reference : Forecast
            Such as a survey's or another model's. Each date that it shares is compared.
        expressions : optional
            One or a list. By default, the shared variables on which the baseline has no conditions.

        Returns
        -------
        Mixture
        """
        if not isinstance(reference, Forecast):
            raise InputError("The reference must be a forecast. See Forecast.from_quantiles.")
        if expressions is None:
            shared = [name for name in self.baseline.variables if name in reference.variables]
            free = [name for name in shared if not self.baseline.descriptions[name].conditions]
            expressions = free or shared
        return closest_mixture({BASELINE: self.baseline, **self}, reference, several(expressions))

    def to_frequency(self, freq: str, how: str | Mapping[str, str] = "mean") -> Self:
        """The baseline and every scenario by quarter or by year. See `Forecast.to_frequency`."""
        forecasts = {name: each.to_frequency(freq, how) for name, each in self.items()}
        return replace(self, baseline=self.baseline.to_frequency(freq, how), _forecasts=forecasts)

    def __repr__(self) -> str:
        lines = [f"Scenarios from {self.baseline.dates[0]} to {self.baseline.dates[-1]}"]
        lines += [f"{name}: {scenario.notes[0]}" for name, scenario in self.items()]
        return "\n- ".join(lines)
