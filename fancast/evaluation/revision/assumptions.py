"""The stages of a revision under the two rounds' conditions.

Let u be a stage's path with no conditions, and c the new round's path under its own, which measure
M u. With K the regression of the path on those measures, the stage becomes::

    c + (I - K M) (u - u_new)

so news cannot move what is assumed. Before that, each value that has since been published is put
where the old conditions had it, so that its surprise is measured from there. What then separates
the first stage from the old round's conditioned path is the change of assumptions. In a Gaussian
model it is zero if they did not change, by the law of iterated expectations.
"""

import numpy as np
import pandas as pd

from fancast.forecasting.basis import Basis
from fancast.forecasting.dynamics import Array
from fancast.models.prediction.simulation import Projection


def conditioned(paths: Array, basis: Basis, dates: pd.PeriodIndex, variables: list[str]) -> Array:
    """Replicates of a round's central path, (replicate, date, variable), under its conditions."""
    central = basis.central.reindex(dates, columns=variables).to_numpy(float)
    return paths + np.nan_to_num(central - paths[0])


def measures(basis: Basis, dates: pd.PeriodIndex, variables: list[str]) -> Array:
    """M, (condition, date, variable). Growth is taken as a difference, of logs for a level."""
    pairs = [(name, each) for name, own in basis.conditions.items() for each in own]
    weights = np.zeros((len(pairs), len(dates), len(variables)))
    for row, (name, (window, lag)) in zip(weights, pairs, strict=True):
        row[:, variables.index(name)] = dates.isin(window)
        if lag:
            row[:, variables.index(name)] -= dates.isin([date - lag for date in window])
    return weights


def gain(projection: Projection, weights: Array) -> Array:
    """K, (date, variable, condition), averaged over draws. It is zero before the first step."""
    dynamics, (count, dates, variables) = projection.undone, weights.shape
    samples, steps, shocks = projection.shocks.shape
    ahead = np.pad(weights[:, -steps:], [(0, 0), (0, 0), (0, dynamics.width - variables)])
    loadings = np.broadcast_to(dynamics.loadings(ahead), (samples, count, steps, shocks))
    smallest = np.linalg.pinv(loadings.reshape(samples, count, -1))
    effects = dynamics.effects(smallest.reshape(samples, steps, shocks, count).copy())
    return np.pad(effects.mean(axis=0)[:, :variables], [(dates - steps, 0), (0, 0), (0, 0)])


def held(changes: Array, weights: Array, gains: Array) -> Array:
    """(I - K M) times `changes`, (..., date, variable)."""
    return changes - np.tensordot(
        np.tensordot(changes, weights, ([-2, -1], [1, 2])), gains, (-1, -1)
    )
