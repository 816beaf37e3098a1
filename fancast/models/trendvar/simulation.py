"""The future of the trend VAR: a cycle, with trends and outliers laid over it.

As one dense system it would have four times the series, and 16 times the numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.memory import blocks
from fancast.forecasting.dynamics import Dynamics, Sum, applied, samples_of, squared_responses
from fancast.models.components.gaps import Gaps
from fancast.models.components.quarterly import pivot_lead
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.prediction.simulation import require_forecast_memory
from fancast.models.trendvar.problem import Problem

EDGE = "edge_outlier"  #: the variable that `edge.with_edge_outliers` adds to a posterior


class Layer(NamedTuple):
    """n processes whose responses to their own shocks are sd (1, carry, carry decay, ...)."""

    sd: Array  #: (sample, step, n)
    carry: Array  #: (sample, n)
    decay: Array  #: (sample, n)
    mixing: Array  #: (n, n): the series get this times the processes

    def part(self, rows: slice) -> "Layer":
        """Some of the samples."""
        sd, carry, decay = (samples_of(array, rows) for array in self[:3])
        return Layer(sd, carry, decay, self.mixing)

    def variances(self, sums: Sequence[Sum]) -> Array:
        """What it adds to the variance of each series, or of its sum: (sample, step, n)."""
        sd, carry, decay, mixing = self
        own = faded(sd**2, carry**2, decay**2)
        variances = own @ mixing.T**2
        for at, stride, unit in sums:
            with_totals = np.zeros((stride, *own[:, 0].shape))  # covariances of what is carried
            for step in range(own.shape[1]):
                with_total, new = with_totals[step % stride], sd[:, step] ** 2
                before = variances[:, step - stride, at] if step >= stride else 0
                added = (own[:, step] + 2 * with_total) @ mixing[at] ** 2
                variances[:, step, at] = before + unit**2 * added
                with_total += own[:, step] - new
                with_totals *= decay
                with_total += carry * new
        return variances


def faded(inputs: Array, carry: Array, decay: Array) -> Array:
    """The sum over s of inputs[:, s] times the response at t - s, along the second axis."""
    result = np.empty(np.broadcast_shapes(inputs.shape, carry[:, None].shape))
    carried: Array | float = 0.0
    for step in range(inputs.shape[1]):
        result[:, step] = inputs[:, step] + carried
        carried = decay * carried + carry * inputs[:, step]
    return result


def outlier_decay(carry: Array) -> Array:
    """See `sampler.outliers.decay_of`."""
    return carry + (carry < 0)


@dataclass(frozen=True, kw_only=True)
class TrendDynamics(Dynamics):
    """The inherited fields are the cycle's, whose errors are also multiplied by `sd`.

    The shocks are the cycle's, and then each layer's.
    """

    sd: Array  #: (sample, step, n or 1)
    means: Array  #: (sample, step, n): the last trends, and what is left of past outliers
    layers: tuple[Layer, ...]

    @property
    def shock_count(self) -> int:
        return self.width * (1 + len(self.layers))

    @property
    def samples(self) -> int:
        return max(len(self.lags), len(self.sd), *(len(layer.sd) for layer in self.layers))

    def part(self, rows: slice) -> Self:
        sd, means = samples_of(self.sd, rows), samples_of(self.means, rows)
        layers = tuple(layer.part(rows) for layer in self.layers)
        return replace(super().part(rows), sd=sd, means=means, layers=layers)

    def _cycle(self) -> Dynamics:
        impact, lags = self.sd[..., None] * self.impact, self.lags.astype(float, copy=False)
        return Dynamics(self.horizon, self.intercept, lags, impact, self.initial)

    def _overlay(self, shocks: Array) -> Array:
        """The layers' effects, (sample, step, n, column), from all shocks, (..., shock, column)."""
        total = np.zeros((*shocks.shape[:2], self.width, shocks.shape[-1]))
        own = np.split(shocks, 1 + len(self.layers), axis=2)[1:]
        for (sd, carry, decay, mixing), part in zip(self.layers, own, strict=True):
            effects = faded(sd[..., None] * part, carry[..., None], decay[..., None])
            total += np.moveaxis(np.tensordot(effects, mixing, (2, 1)), -1, 2)
        return total

    def _paths(self, shocks: Array) -> Array:
        cycle = self.driven(self.sd * applied(self.impact, shocks[..., : self.width]))
        return cycle + self.means + self._overlay(shocks[..., None])[..., 0]

    def effects(self, shocks: Array) -> Array:
        return self._cycle().effects(shocks[:, :, : self.width]) + self._overlay(shocks)

    def shocks_behind(self, errors: Array) -> Array:
        """Only in direction, if one volatility multiplies them all."""
        return super().shocks_behind(
            errors / self.sd[..., None] if self.sd.shape[-1] > 1 else errors
        )

    def _cycle_variances(self, sums: Sequence[Sum]) -> Array:
        if self.sd.shape[-1] == self.width:
            return np.broadcast_to(
                self._cycle().variances(sums), (self.samples, self.horizon, self.width)
            )
        # One volatility multiplies every response alike, so n columns do the work of n p.
        squares = squared_responses(self.lags[:, 0], self.impact[:, 0], self.horizon, sums)
        variances = np.zeros((self.samples, self.horizon, self.width))
        for step in range(self.horizon):
            variance = self.sd[:, min(step, self.sd.shape[1] - 1), None] ** 2
            variances[:, step:] += variance * squares[:, : self.horizon - step]
        return variances

    def variances(self, sums: Sequence[Sum] = ()) -> Array:
        each = self.width * (self.size + self.horizon * self.width)
        parts = [self.part(rows)._cycle_variances(sums) for rows in blocks(self.samples, each)]
        return np.concatenate(parts) + sum(layer.variances(sums) for layer in self.layers)

    def loadings(self, weights: Array) -> Array:
        steps, parts = weights.shape[1], [self._cycle().loadings(weights)]
        weights = np.pad(weights, [(0, 0), (0, 0), (0, self.width - weights.shape[2])])
        for sd, carry, decay, mixing in self.layers:
            backward = (weights @ mixing).swapaxes(0, 1)[None, ::-1]
            summed = faded(backward, carry[:, None], decay[:, None])[:, ::-1]
            parts.append((summed * sd[:, :steps, None]).swapaxes(1, 2))
        return np.concatenate(np.broadcast_arrays(*parts), axis=-1)


def past_outliers(posterior: xr.Dataset, last: int, ahead: int = 0) -> Array:
    """Their effects at the `last` dates and `ahead` more, (chain, draw, last + ahead, n)."""
    chains, draws, dates, count = posterior["trend"].shape
    result = np.zeros((chains, draws, last + ahead, count))
    if "outlier" not in posterior:
        return result
    jumps, carry = posterior["outlier"].values, posterior["outlier_carry"].values.astype(float)
    decay, carried = outlier_decay(carry), np.zeros_like(carry)
    edge = posterior[EDGE].values if EDGE in posterior else jumps[:, :, :0]
    for t in range(dates + ahead):
        jump = jumps[:, :, t] if t < dates else 0.0
        if dates - edge.shape[2] <= t < dates:
            jump = jump + edge[:, :, t - dates]
        if t >= dates - last:
            result[:, :, t - dates + last] = carried + jump
        carried = decay * carried + carry * jump
    return result


def _future_sd(request: ForecastRequest, problem: Problem) -> Array:
    """Log variances revert to their last level, plus any effect of the risk column.

    Without `request.risk_paths`, that column stays at its last value.
    """

    def by_path(values: xr.DataArray | str) -> Array:
        array = request.by_path(values)
        return array.reshape(len(array), -1)

    level, last = problem.errors.level[:, -1], request.posterior["log_variance"].isel(date=-1)
    before, ahead = np.zeros(1), np.zeros(1)
    if (risk := problem.risk) is not None:
        z = risk.z[-1] if request.risk_paths is None else risk.ahead(request.risk_paths)
        before, ahead = by_path("risk") * risk.z[-2], by_path("risk")[:, None] * z
    if not request.sources.volatility_drift:
        held = by_path(xr.ufuncs.exp(last)) * np.exp(-before)
        return np.sqrt(held[:, None] * np.exp(ahead))
    value, persistence = by_path(last) - level - before, by_path("volatility_persistence")
    sd = by_path("volatility_sd") * np.sqrt(1 - persistence**2)
    path = request.volatility_rng.standard_normal((request.horizon, *value.shape))
    for row in path:
        value = row[:] = persistence * value + sd * row
    return np.exp((level + ahead + path.swapaxes(0, 1)) / 2)


def outlier_sd(
    rng: np.random.Generator, problem: Problem, gaps: Gaps, dates: pd.PeriodIndex, samples: int
) -> Array:
    """Draws from the prior, (sample, date, n), which are 0 wherever there is no outlier."""
    noise, prior = problem.scales.noise, problem.outliers
    waits = rng.standard_exponential((samples, len(dates), len(noise)))
    excess = np.maximum(waits - prior.future_cut, 0)
    for i, weights in gaps.weights.items():
        excess[:, (dates.month + pivot_lead(weights)) % 3 != 0, i] = 0.0
    return noise * np.minimum(prior.future_size * excess, prior.future_limit)


def aftershock_variance(request: ForecastRequest, problem: Problem) -> Array:
    """That of the further outliers which follow recent ones, (sample, step, n).

    A jump at the end of the data is seldom the last, and its carry is not yet known.
    """
    quarters = 4 / periods_per_year(request.dates)  # in a step
    jumps, fading = request.posterior["outlier"].values, 0.25**quarters
    squares = fading ** np.arange(jumps.shape[2])[::-1] @ jumps**2
    steps = (
        problem.outliers.aftershocks**2 * min(quarters, 1) * fading ** np.arange(request.horizon)
    )
    return request.by_path(xr.DataArray(squares))[:, None] * steps[:, None]


def _layers(request: ForecastRequest, problem: Problem, gaps: Gaps) -> Iterator[Layer]:
    """Outliers are part of the shocks, so no choice of uncertainty switches them off."""
    noise, ones = problem.scales.noise, np.ones((1, len(problem.values)))
    sd = request.by_path("trend_sd")[:, None] * request.sources.coefficient_drift
    mixing = noise[:, None] * problem.trends.loadings / noise
    yield Layer(np.broadcast_to(sd, (len(sd), request.horizon, len(noise))), ones, ones, mixing)
    if problem.has_outliers:
        carry = request.by_path("outlier_carry")
        sd = outlier_sd(request.outlier_rng, problem, gaps, request.dates, request.samples)
        sd = np.sqrt(sd**2 + aftershock_variance(request, problem))
        yield Layer(sd, carry, outlier_decay(carry), np.eye(len(noise)))


def future_dynamics(request: ForecastRequest, problem: Problem, gaps: Gaps) -> TrendDynamics:
    """The system behind each path. Trends count as coefficients among the sources of drift."""
    count, lags, posterior = len(problem.values), problem.lags, request.posterior
    require_forecast_memory(request, count * (16 + count * (lags + 2) // request.horizon))
    coefficients = request.by_path("coefficients")
    outside = problem.regressors.centred(request.exog)
    trend = posterior["trend"].values[:, :, -lags:]
    held = trend[:, :, np.minimum(np.arange(lags + request.horizon), lags - 1)]
    means = request.by_path(xr.DataArray(held + past_outliers(posterior, lags, request.horizon)))
    recent = gaps.last_rows(request, lags) - means[:, :lags]
    intercept = outside @ coefficients[..., count * lags :].mT
    sd = _future_sd(request, problem)
    if problem.has_skew:
        intercept = intercept + request.by_path("skew")[:, None] * (
            sd - problem.errors.usual[:, -1]
        )
    return TrendDynamics(
        request.horizon,
        intercept=intercept,
        lags=coefficients[:, None, :, : count * lags],
        impact=np.linalg.cholesky(request.by_path("covariance"))[:, None],
        initial=recent[:, ::-1].reshape(len(recent), -1),
        sd=sd,
        means=means[:, lags:],
        layers=tuple(_layers(request, problem, gaps)),
    )
