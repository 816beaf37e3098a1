"""A column, such as financial conditions, that moves the errors' log variances::

    h[t] = level[t] + risk z[t-1] + an AR(1)

It moves their means too, through the skew, so that tight conditions can stretch the lower tail
alone, as Adrian, Boyarchenko and Giannone (2019) find for growth.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.models.trendvar.prior import TrendVARPrior
from fancast.models.trendvar.scales import local_memory, nearby_mean

_FURTHEST = 6.0  #: the largest z, since a variance is exponential in it


class Risk(NamedTuple):
    """z is the column's distance from its local mean, whose effect the level already has."""

    at: int  #: the column's position
    centre: float  #: its local mean at the last date
    unit: float  #: the sd of those distances
    z: Array  #: (T + 1,): from the last row of lags. A missing value is the one before it.
    prior_sd: float

    @classmethod
    def of(cls, data: pd.DataFrame, name: str, lags: int, prior: TrendVARPrior) -> Self:
        """`data` are the modelled series, with the rows of lags."""
        column, years = data[name], prior.volatility_window
        memory = np.inf if years is None else local_memory(years, periods_per_year(data.index))
        centre = nearby_mean(column.to_numpy(), memory)
        unit = (column - centre).std()
        z = ((column.ffill() - centre) / unit).fillna(0).clip(-_FURTHEST, _FURTHEST)
        return cls(list(data).index(name), centre[-1], unit, z.to_numpy()[lags - 1 :], prior.risk)

    def ahead(self, paths: Array) -> Array:
        """The z before each step, (sample, step, 1), from `paths` of every series."""
        z = ((paths[:, :-1, self.at] - self.centre) / self.unit).clip(-_FURTHEST, _FURTHEST)
        return np.insert(z, 0, self.z[-1], axis=1)[..., None]

    def draw(self, paths: Array, persistence: Array, variance: Array, noise: Array) -> Array:
        """Map standard normals to each process's coefficient, given its h less the level.

        That is a regression with stationary AR(1) errors (Prais and Winsten 1954), whose
        `persistence` and `variance` are (process, 1).
        """

        def whitened(values: Array) -> Array:
            steps = (values[:, 1:] - persistence * values[:, :-1]) / np.sqrt(1 - persistence**2)
            return np.hstack([values[:, :1], steps]) / np.sqrt(variance)

        design = whitened(np.broadcast_to(self.z[:-1], paths.shape))
        precision = np.vecdot(design, design) + self.prior_sd**-2
        return np.vecdot(design, whitened(paths)) / precision + noise / np.sqrt(precision)
