"""What a family is asked for when a fit forecasts."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.memory import blocks


class Sources(NamedTuple):
    """The sources of uncertainty that are switched on, besides future shocks."""

    parameters: bool
    coefficient_drift: bool
    volatility_drift: bool


UNCERTAINTY = {
    "all": Sources(True, True, True),
    "coefficients": Sources(True, True, False),
    "volatility": Sources(True, False, True),
    "parameters": Sources(True, False, False),
    "shocks": Sources(False, False, False),
}


@dataclass(frozen=True)
class ForecastRequest:
    """A request for the future of one fit.

    Each source of uncertainty has its own generator, so that switching one off leaves the others'
    random numbers as they were.
    """

    posterior: xr.Dataset
    dates: pd.PeriodIndex
    sources: Sources
    paths_per_draw: int
    exog: pd.DataFrame  #: future values of the bound model's `exogenous` columns, on `dates`
    coefficient_rng: np.random.Generator
    volatility_rng: np.random.Generator
    outlier_rng: np.random.Generator
    rows: range | None = field(default=None, kw_only=True)  #: the paths of a `part`
    #: (sample, step, n): the paths that the bound model's `risk` column is to be read from.
    risk_paths: Array | None = field(default=None, kw_only=True)
    #: For `BoundModel.in_sample`, the earlier round's `observed`.
    earlier: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.dates)

    @property
    def samples(self) -> int:
        """The number of paths."""
        return len(self._rows)

    @property
    def _rows(self) -> range:
        draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return range(draws * self.paths_per_draw) if self.rows is None else self.rows

    def part(self, rows: slice) -> Self:
        """The request for some of the paths. It shares the generators."""
        return replace(self, rows=self._rows[rows])

    def by_path(self, values: xr.DataArray | str) -> Array:
        """A posterior variable as (sample, ...); without parameter uncertainty, (1, ...) its mean.

        Paths are ordered by chain, then draw, then repetition. The result may be a view of the
        posterior, so do not write to it.
        """
        variable = (self.posterior[values] if isinstance(values, str) else values).variable
        if not self.sources.parameters:
            return _mean(variable)
        if self.rows is not None:
            return _chosen(variable, np.array(self.rows) // self.paths_per_draw)
        stacked = _stacked(variable)
        return stacked if self.paths_per_draw == 1 else stacked.repeat(self.paths_per_draw, axis=0)


def _stacked(variable: xr.Variable) -> Array:
    return variable.values.reshape(variable.shape[0] * variable.shape[1], *variable.shape[2:])


def _chosen(variable: xr.Variable, draws: np.ndarray) -> Array:
    """Some draws, counted through the chains in order. A fit may compute each as it is read."""
    distinct, copies = np.unique(draws, return_inverse=True)
    chain, draw = np.divmod(distinct, variable.shape[1])
    parts = [variable[at, _as_slice(draw[chain == at])].values for at in np.unique(chain)]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return values if len(distinct) == len(draws) else values[copies]


def _as_slice(rising: np.ndarray) -> np.ndarray | slice:
    """If they are consecutive, since a slice copies nothing."""
    return slice(rising[0], rising[-1] + 1) if rising[-1] - rising[0] < len(rising) else rising


def _mean(variable: xr.Variable) -> Array:
    draws = np.arange(variable.shape[0] * variable.shape[1])
    parts = blocks(len(draws), variable.size // len(draws))
    total = sum(_chosen(variable, draws[part]).sum(axis=0, dtype=float) for part in parts)
    return np.asarray(total / len(draws), np.result_type(variable.dtype, np.float32))[None]
