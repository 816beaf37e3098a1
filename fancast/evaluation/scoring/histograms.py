"""The score of a forecast on the bins of a published histogram."""

import numpy as np
from numpy.typing import ArrayLike

from fancast.forecasting.dynamics import Array


def shares_below(values: ArrayLike, edges: ArrayLike, weights: Array | None = None) -> Array:
    """The weighted share of draws at or below each edge."""
    return np.average(np.less_equal.outer(values, edges), axis=0, weights=weights)


def ranked_probability_score(cumulative: ArrayLike, edges: ArrayLike, outturn: float) -> float:
    """The sum over inner edges e of width(e) (F(e) - [outturn <= e])^2. Lower is better.

    `cumulative` is F at each of two or more `edges`. An edge's width is half the distance between
    its neighbours, and at either end the distance to its one neighbour. So the score is in the
    outturn's units, and tends to the CRPS as the bins become fine and cover everything.
    """
    cuts = np.asarray(edges, float)
    return float(np.gradient(cuts) @ (np.asarray(cumulative, float) - (outturn <= cuts)) ** 2)
