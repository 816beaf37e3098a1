"""The mixture of some forecasts that is closest to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fancast.data.units import require_same_series
from fancast.errors import InputError
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression
from fancast.forecasting.forecast import Forecast

_LEVELS = (np.arange(50) + 0.5) / 50


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """The result of `Scenarios.weights`.

    Attributes
    ----------
    weights : Series
        Of the baseline and each scenario. They add to one.
    distance : float
        The root mean square difference between the mixture's and the reference's probabilities of
        lying below each of the reference's quantiles. At 0.02, they differ by about 2 points.
    baseline_distance : float
        The same for the baseline alone.
    """

    weights: pd.Series
    distance: float
    baseline_distance: float

    def __repr__(self) -> str:
        return (
            f"{self.weights.to_string(float_format='{:.2f}'.format)}\nThe mixture's probabilities "
            f"are typically {100 * self.distance:.1f} points from the reference's, and the "
            f"baseline's are {100 * self.baseline_distance:.1f}."
        )


def _below(forecast: Forecast, expression: Expression | str, cuts: pd.DataFrame) -> Array:
    """The probability of being at or below each of `cuts`, which have a row for each date."""
    values = forecast.evaluate(expression).sel(date=cuts.index).values
    pairs = zip(values.T, cuts.to_numpy(), strict=True)
    masses = [
        np.bincount(np.searchsorted(row, column), forecast.weights, len(row) + 1)
        for column, row in pairs
    ]
    return np.cumsum(masses, axis=1)[:, :-1].ravel()


def closest_mixture(
    members: Mapping[str, Forecast], reference: Forecast, expressions: Sequence[Expression | str]
) -> Mixture:
    """Minimise the Cramér-von Mises distance, summed over `expressions` and shared dates.

    The first of `members` is the baseline.
    """
    baseline, parts = next(iter(members.values())), []
    if reference.dates.freq != baseline.dates.freq:
        raise InputError("The reference has another frequency. Use to_frequency on the finer one.")
    for expression in expressions:
        pasts = baseline.past(expression), reference.past(expression)
        require_same_series(f"The baseline's and the reference's histories of {expression}", *pasts)
        cuts = reference.quantiles(expression, _LEVELS).dropna()
        uncertain = np.ptp(cuts.to_numpy(), axis=1) > 1e-9 * cuts.abs().max(axis=1)
        cuts = cuts[uncertain & cuts.index.isin(baseline.dates[baseline._overlap :])]
        if len(cuts):
            chances = np.array([_below(each, expression, cuts) for each in members.values()])
            parts.append(chances - _below(reference, expression, cuts))
    if not parts:
        raise InputError("The reference has no uncertain variable and date that the baseline has.")
    errors = np.hstack(parts).T
    errors /= np.sqrt(len(errors))
    # Least squares with a last row that asks for a sum of one is exact, once it is normalised.
    system = np.vstack([errors, np.ones(len(members))])
    weights = nnls(system, np.append(np.zeros(len(errors)), 1))[0]
    weights /= weights.sum()
    return Mixture(
        pd.Series(weights, list(members), name="weight"),
        float(np.linalg.norm(errors @ weights)),
        float(np.linalg.norm(errors[:, 0])),
    )
