"""The future of a trend VAR with quarterly series, in the units in which they are published."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fancast.compiling.kernels import Array
from fancast.data.memory import IN_CACHE, blocks
from fancast.forecasting.dynamics import Sum, samples_of, summed
from fancast.models.components.gaps import Gaps
from fancast.models.components.quarterly import over_quarters
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.trendvar.simulation import TrendDynamics


@dataclass(frozen=True, kw_only=True)
class PublishedDynamics(TrendDynamics):
    """At each step, a quarterly series is its figure for the three months that end then."""

    weights: Mapping[int, Array]  #: see `Gaps.weights`
    months: Array  #: (sample, row, n): the last before step 1

    @classmethod
    def of(cls, monthly: TrendDynamics, request: ForecastRequest, gaps: Gaps) -> Self:
        """From the system of the months."""
        months = gaps.last_rows(request, max(map(len, gaps.weights.values())))
        inherited = {field.name: getattr(monthly, field.name) for field in fields(monthly)}
        return cls(**inherited, weights=gaps.weights, months=months)

    def part(self, rows: slice) -> Self:
        return replace(super().part(rows), months=samples_of(self.months, rows))

    def paths(self, shocks: Array) -> Array:
        past = np.broadcast_to(self.months, (len(shocks), *self.months.shape[1:]))
        whole = np.concatenate([past, super().paths(shocks)], axis=1)
        return over_quarters(self.weights, whole)[:, past.shape[1] :]

    def effects(self, shocks: Array) -> Array:
        return over_quarters(self.weights, super().effects(shocks))

    def loadings(self, weights: Array) -> Array:
        weights = np.pad(weights, [(0, 0), (0, 0), (0, self.width - weights.shape[2])])
        return super().loadings(over_quarters(self.weights, weights[:, ::-1])[:, ::-1])

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        """A quarterly series' follow from how it responds to one error of each kind."""
        total, steps = super().variances(sums), self.horizon
        for i, weights in self.weights.items():
            last = np.zeros((1, steps, self.width))
            last[0, ::-1, i][: len(weights)] = weights[::-1][:steps]
            last = summed(last[:, ::-1], sums)[:, ::-1]
            for rows in blocks(self.samples, steps * self.shock_count, IN_CACHE):
                total[rows, :, i] = self.part(rows)._variance(last)
        return total

    def _variance(self, last: Array) -> Array:
        """(sample, step), of the sum of months that `last` takes at the last step."""
        layers = tuple(layer._replace(sd=np.ones((1, self.horizon, 1))) for layer in self.layers)
        plain = replace(self, sd=np.ones((1, 1, 1)), impact=np.eye(self.width)[None, None])
        responses = TrendDynamics.loadings(replace(plain, layers=layers), last)[:, 0, ::-1]
        errors, others = np.split(responses, [self.width], axis=-1)
        sds = np.broadcast_arrays(*(layer.sd for layer in self.layers))
        squares, others = np.concatenate(sds, axis=-1) ** 2, others**2
        variance = np.zeros((self.samples, self.horizon))
        for step in range(self.horizon):
            left, sd = self.horizon - step, self.sd[:, min(step, self.sd.shape[1] - 1), :, None]
            shocks = errors[:, :left] @ (sd * self.impact[:, 0])
            variance[:, step:] += np.vecdot(shocks, shocks)
            variance[:, step:] += (others[:, :left] @ squares[:, step, :, None])[..., 0]
        return variance
