"""Values that are unknowns of a model: ``missing`` ones, and ``shadow`` ones below a floor."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from fancast.compiling.kernels import Array
from fancast.data.frames import gap_labels
from fancast.models.contract.forecast_request import ForecastRequest

_FIRST_DEPTH = 0.05  #: how far below its floor a shadow value starts, in its series' sds


class Gaps:
    """The missing and the censored cells of the modelled series, in the order of their rows.

    `data` starts with the rows that serve only as lags, which must be complete and are never
    censored. `floors` is a `floor_table` of the other rows. With no such cell, each method leaves
    the model as it would be without this class.
    """

    #: For each quarterly series, by position, the weights of its months: see `QuarterlyGaps`.
    weights: Mapping[int, Array]
    #: Which missing values are free, and how all of them move with those; None if all are free.
    free: NDArray[np.intp] | slice = slice(None)
    loadings: sparse.csr_array | None = None

    def __init__(self, data: pd.DataFrame, floors: pd.DataFrame | None = None) -> None:
        bounds, self.weights = np.full(data.shape, -np.inf), {}
        if floors is not None:
            bounds[len(data) - len(floors) :] = floors
        censored = data <= bounds
        #: The data, with NaN in every gap of either kind.
        self.known = data.mask(censored)
        self.cells = np.ascontiguousarray(np.argwhere(self.known.isna().to_numpy()))  #: (gap, 2)
        self.at = tuple(self.cells.T)  #: indexes the gaps of a (row, series) array
        self.censored = censored.to_numpy()[self.at]  #: (gap,)
        self.upper = np.where(self.censored, bounds[self.at], np.inf)  #: (gap,)
        self.scale = data.std().to_numpy()[self.cells[:, 1]]
        #: The data with straight lines across what is missing. For starting values only.
        self.start = np.array(data.reset_index(drop=True).interpolate().bfill(), order="C")
        self.start[self.at] = np.minimum(
            self.start[self.at], self.upper - _FIRST_DEPTH * self.scale
        )
        self.coords: dict[str, list[str]] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self._kinds = {}
        kinds = ("missing", "gap", ~self.censored), ("shadow", "censored", self.censored)
        labels = np.array(gap_labels(self.known))
        for name, dim, chosen in kinds:
            if chosen.any():
                self.coords[dim], self.dims[name] = labels[chosen].tolist(), (dim,)
                self._kinds[name] = chosen

    def __len__(self) -> int:
        return len(self.cells)

    def draw(self, values: Array) -> dict[str, Array]:
        """The part of `BoundModel.draw` for completed data, (row, series), in the user's units."""
        return {name: values[self.at][chosen] for name, chosen in self._kinds.items()}

    def point(self, values: Array) -> dict[str, Array]:
        """The same for `BoundModel.point`."""
        point, censored = {}, self.censored
        if "missing" in self.dims:
            offsets = ((values - self.start)[self.at] / self.scale)[~censored]
            point["missing_offsets"] = offsets[self.free]
        if "shadow" in self.dims:
            depth = (self.upper - values[self.at]) / self.scale
            point["shadow_depth_log__"] = np.log(depth[censored])
        return point

    def at_point(self, point: Mapping[str, Array]) -> tuple[Array, float]:
        """The inverse of `point`, and the log of its Jacobian, if there are no `loadings`."""
        values, censored = self.start[self.at], self.censored
        logs = point.get("shadow_depth_log__", np.empty(0))
        values[~censored] += self.scale[~censored] * point.get("missing_offsets", 0.0)
        values[censored] = self.upper[censored] - self.scale[censored] * np.exp(logs)
        return self._filled(values, 0), float(np.log(self.scale).sum() + logs.sum())

    def unknowns(self, read: Callable[[str], Array]) -> Array:
        """The value in every gap, (..., gap). `read` gives a variable of the posterior."""
        parts: Mapping[str, Array] = {name: read(name) for name in self._kinds}
        values = np.empty((*next(iter(parts.values())).shape[:-1], len(self)))
        for name, chosen in self._kinds.items():
            values[..., chosen] = parts[name]
        return values

    def as_published(self, missing: Array) -> tuple[list[str], Array]:
        """What the data lack, from draws of ``missing``, (sample, gap): labels and values."""
        return self.coords["gap"], missing

    def filled(self, draw: Mapping[str, Array]) -> Array:
        """The inverse of `draw`: the completed data, (row, series)."""
        return self._filled(self.unknowns(draw.__getitem__), 0) if len(self) else self.start.copy()

    def completed(self, posterior: xr.Dataset) -> Array:
        """The data in each draw, (chain, draw, row, series); with no gaps, (1, 1, row, series)."""
        if not len(self):
            return self._filled(np.empty((1, 1, 0)), 0)
        return self._filled(self.unknowns(lambda name: posterior[name].values), 0)

    def last_rows(self, request: ForecastRequest, count: int) -> Array:
        """The last `count` rows on each path, (sample or 1, row, series), oldest first."""
        first = len(self.start) - count
        if not np.any(self.cells[:, 0] >= first):
            return self.start[None, first:]
        return self._filled(self.unknowns(request.by_path), first)

    def initial(self, request: ForecastRequest, lags: int, past: int = 0) -> Array:
        """`Dynamics.initial`: the `lags` rows before the last `past`, newest first, in a row."""
        rows = self.last_rows(request, lags + past)[:, :lags]
        return rows[:, ::-1].reshape(len(rows), lags * rows.shape[2])

    def _filled(self, missing: Array, first: int) -> Array:
        values = np.tile(self.start[first:], (*missing.shape[:-1], 1, 1))
        kept = self.cells[:, 0] >= first
        values[..., self.cells[kept, 0] - first, self.cells[kept, 1]] = missing[..., kept]
        return values


def observed_log_density(errors: Array, covariance: Array, observed: pd.DataFrame) -> Array:
    """The normal log density of the errors of the values that were observed at each date.

    `errors` is (..., date, n) and `covariance` (..., n, n). A date with no values gets NaN.
    """
    seen, result = observed.notna().to_numpy(), np.full(errors.shape[:-1], np.nan)
    for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
        dates = (seen == pattern).all(axis=1)
        factor = np.linalg.cholesky(covariance[..., pattern, :][..., pattern])
        shocks = errors[..., dates, :][..., pattern] @ np.linalg.inv(factor).mT
        constant = np.log(np.sqrt(2 * np.pi) * np.linalg.diagonal(factor)).sum(axis=-1)
        result[..., dates] = -0.5 * np.vecdot(shocks, shocks) - constant[..., None]
    return result
