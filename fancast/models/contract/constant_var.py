"""A VAR whose coefficients do not change, described once for all that follows a fit."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.forecasting.derived import Piecewise
from fancast.forecasting.dynamics import LARGE, Dynamics
from fancast.inference.numerics.stability import each_stable
from fancast.models.components.gaps import observed_log_density
from fancast.models.contract.bound import BoundModel, InSample, Structure, in_blocks, less_lags
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.prediction.simulation import require_forecast_memory

#: Gives a variable of the posterior by name, with any leading axes for its draws.
type Read = Callable[[str], Array]

_LEAST_WEIGHT = 1e-3  #: stands in for that of an excluded date, whose error has no finite sd


class ConstantVAR(BoundModel):
    """y[t] = c[t] + A (y[t-1], ..., y[t-p]) + (m[t] / w[t]) B e[t], for standard normal e.

    A subclass gives its `graph`, and c and A in `terms`. It may give B in `impact` and m in
    `multiples`. Its dynamics, shocks, log likelihood and `in_sample` system follow from those.
    """

    lags: int  #: p
    weights: Array  #: w, (date,): usually 1, and 0 at a date that is excluded

    def __init__(self, data: pd.DataFrame, lags: int, exog: Sequence[str] = ()) -> None:
        super().__init__(data, lags, exog)
        self.lags, self.weights = lags, np.ones(len(self.observed))

    @abstractmethod
    def terms(self, read: Read, outside: pd.DataFrame) -> tuple[Array, Array]:
        """c, (..., date or 1, n), and A, (..., n, n p).

        `read` gives a variable of the posterior by name, with any leading axes for its draws.
        `outside` has the `exogenous` columns on the dates that are wanted, and the p before them.
        """

    def impact(self, read: Read) -> Array:
        """B, (..., n, n). By default it is the Cholesky factor of the variable ``covariance``."""
        return np.linalg.cholesky(read("covariance"))

    def multiples(self, read: Read, dates: pd.PeriodIndex) -> Array:
        """m, (..., date or 1), at dates in the sample or after it."""
        return np.ones(1)

    def central(self, request: ForecastRequest) -> Read:
        """The one set of parameters for a forecast that leaves out their uncertainty."""
        return request.by_path

    def explosive(self, read: Read, lags: Array) -> NDArray[np.bool_]:
        """Which draws have a root on or outside the unit circle. `lags` is (draw, 1, n, n p)."""
        return ~each_stable(lags.copy(), 0)

    @property
    def counted(self) -> pd.PeriodIndex:
        return self.observed.index[self.weights > 0]

    def require_same_as_graph(self, posterior: xr.Dataset) -> None:
        """Refuse a graph that gives y another density, whose forecasts would then be wrong."""
        from fancast.inference.bridge.plain import log_likelihood
        from fancast.inference.bridge.surgery import own_graph

        draws = posterior.isel(chain=[0], draw=[0, -1])
        in_graph = log_likelihood(own_graph(self), draws, len(self.observed))
        if not np.allclose(in_graph, self.log_likelihood(draws), atol=1e-4):
            raise InputError(
                "The graph gives y another density than the Gaussian VAR of terms and impact. Mend "
                "those, or for other errors subclass fc.BoundModel and write its dynamics."
            )

    def _systems(self, request: ForecastRequest, read: Read, past: int = 0) -> Dynamics:
        """The system behind each path, if the request's first `past` dates are in the sample.

        `read` gives a value for each path, for each draw, or for all.
        """
        count, multiples = self.observed.shape[1], self.multiples(read, request.dates)
        numbers = count * (self.lags + 2) / request.horizon + count * (multiples.size > 1)
        held = request if request.sources.parameters else request.part(slice(1))
        require_forecast_memory(held, int(count * (8 + numbers)))
        outside = pd.concat([self.data[list(self.exogenous)], request.exog])
        intercept, lags = self.terms(read, outside.iloc[-request.horizon - self.lags :])
        if past:
            multiples = multiples[..., :past] / np.maximum(self.weights[-past:], _LEAST_WEIGHT)
        impact = self.impact(read)[:, None] * multiples[..., None, None]

        def by_path(array: Array) -> Array:
            whole = len(array) in (1, request.samples)
            return array if whole else array.repeat(request.paths_per_draw, axis=0)

        return Dynamics(
            request.horizon,
            intercept=by_path(intercept),
            lags=by_path(lags)[:, None],
            impact=by_path(impact),
            initial=self.gaps.initial(request, self.lags, past),
        )

    def _in_pieces(self, request: ForecastRequest) -> bool:
        """Whether the coefficients are too many to hold for every path."""
        return request.sources.parameters and self.observed.shape[1] * self.lags > LARGE

    def _piece(self, request: ForecastRequest, rows: slice) -> Dynamics:
        """The `_systems` of some of the paths."""
        part = request.part(rows)
        return self._systems(part, part.by_path)

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        draws = replace(request, paths_per_draw=1)
        if not self._in_pieces(request):
            read = draws.by_path if request.sources.parameters else self.central(request)
            systems = self._systems(request, read)
            marks = self.explosive(read, systems.lags[:: request.paths_per_draw])
            return replace(systems, unstable=marks.repeat(request.samples // len(marks)))

        def mark() -> NDArray[np.bool_]:
            pieces = Piecewise(draws.samples, lambda rows: self._piece(draws, rows))
            marks = [
                self.explosive(draws.part(rows).by_path, pieces.part(rows).lags)
                for rows in pieces.blocks()
            ]
            return np.concatenate(marks).repeat(request.paths_per_draw)

        return Piecewise(request.samples, lambda rows: self._piece(request, rows), mark)

    def in_sample(self, request: ForecastRequest, past: int) -> InSample:
        return InSample(self._systems(request, request.by_path, past))

    def structure(self, posterior: xr.Dataset) -> Structure:
        read = reader(posterior)
        intercept, lags = self.terms(read, self.data)
        return Structure(intercept, lags[:, :, None], self.impact(read)[:, :, None], self.shocks)

    def shock_scales(self, posterior: xr.Dataset) -> Array:
        weights = np.where(self.weights, self.weights, 1)[None, None]
        scales = self.multiples(reader(posterior), self.observed.index) / weights
        return np.ones((1, 1, 1, 1)) if np.all(scales == 1) else scales[..., None]

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        parts = in_blocks(posterior, self.observed.size * (self.lags if self.gaps else 1))
        return np.concatenate([self._log_densities(part) for part in parts], axis=1)

    def _log_densities(self, posterior: xr.Dataset) -> Array:
        read, observed = reader(posterior), self.observed
        (intercept, lags), impact = self.terms(read, self.data), self.impact(read)
        errors = less_lags(self.gaps.completed(posterior), lags[:, :, None]) - intercept
        weights = self.weights / self.multiples(read, observed.index)
        density = observed_log_density(weights[..., None] * errors, impact @ impact.mT, observed)
        seen = observed.count(axis=1).to_numpy()
        return density + seen * np.log(np.where(weights, weights, np.nan))


def reader(posterior: xr.Dataset) -> Read:
    """Its variables, each (chain, draw, ...)."""
    return lambda name: posterior[name].values
