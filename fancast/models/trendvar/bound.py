"""The trend VAR bound to data: how a chain starts, and what its draws imply."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block
from fancast.models.components.floors import Floors
from fancast.models.components.gaps import Gaps, observed_log_density
from fancast.models.contract.bound import Graph, InSample, Structure, in_blocks, less_lags
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.trendvar import variables
from fancast.models.trendvar.edge import with_edge_outliers
from fancast.models.trendvar.evidence import TrendVARIntegrand
from fancast.models.trendvar.one_step import LARGEST_STATE, one_step
from fancast.models.trendvar.problem import MANY, Problem
from fancast.models.trendvar.published import PublishedDynamics
from fancast.models.trendvar.revision import in_sample
from fancast.models.trendvar.sampler.linear import AllTrends
from fancast.models.trendvar.sampler.start import dispersed
from fancast.models.trendvar.sampler.state import Chain
from fancast.models.trendvar.sampler.sweep import blocks, parts
from fancast.models.trendvar.simulation import future_dynamics, past_outliers


class BoundTrendVAR(GibbsSampled):
    """See `BoundModel`."""

    integrand = TrendVARIntegrand

    def __init__(
        self,
        data: pd.DataFrame,
        problem: Problem,
        gaps: Gaps,
        floors: Floors,
        surveys: Sequence[str],
    ) -> None:
        self.exog, self.surveys = problem.regressors.exog, surveys
        self.data, self.problem, self.gaps, self.floors = data, problem, gaps, floors
        self.bulky = len(problem.values) > MANY
        self.thin = 4 if self.bulky or problem.months else 6
        self.observed = data[gaps.known.columns].iloc[problem.lags :]
        self.risk = None if problem.risk is None else self.observed.columns[problem.risk.at]
        coords, dims = variables.labels(problem, gaps.known)
        self.coords, self.dims = coords | gaps.coords, dims | gaps.dims

    def graph(self) -> Graph:
        from fancast.models.trendvar.graph import build_graph

        return build_graph(self.problem, self.gaps, self.graph_coords(), self.dims)

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        return dispersed(rng, self.problem, tune)

    def blocks(self) -> list[Block]:
        return blocks(self.problem)

    def parts(self) -> list[Block]:
        return parts(self.problem)

    def completed(self, state: Chain) -> Array:
        centre, noise = self.problem.units
        return centre + noise * state.values.T

    def parameters(self, state: Chain) -> dict[str, Array]:
        return variables.named(state)

    def free_values(self, state: Chain) -> dict[str, Array]:
        return variables.free(state)

    def restore(self, state: Chain, values: Mapping[str, Array]) -> None:
        variables.restore(state, values)
        if self.gaps:
            centre, noise = self.problem.units
            state.values[:] = ((self.gaps.filled(values) - centre) / noise).T

    def unnamed(self, state: Chain) -> dict[str, Array]:
        values = {"outlier_wait": state.outliers.wait, "outlier_noise": state.outliers.noise}
        return values if self.problem.has_outliers else {}

    def draw_unnamed(self, rng: np.random.Generator, draw: Mapping[str, Array]) -> dict[str, Array]:
        problem = self.problem
        return variables.draw_waits(rng, problem, draw["outlier"]) if problem.has_outliers else {}

    def linear_states(self) -> AllTrends | None:
        return None if self.bulky else AllTrends(self.problem)

    def ranges(self) -> dict[str, tuple[Any, Any]]:
        limit = self.problem.outliers.carry_limit
        return dict.fromkeys(("trend_sd", "volatility_sd", "anchor_noise"), (0.0, np.inf)) | {
            "volatility_persistence": (0.0, 1.0),
            "outlier_carry": (np.minimum(limit, 0), np.maximum(limit, 0)),
        }

    def initial_values(self) -> dict[str, Array]:
        point = self.point(self.start(np.random.default_rng(0), 0))
        values = {name: point[name] for name in ("coefficient_offsets", "trend_steps")}
        scales = ("tightness", "cross_tightness", "trend_step_sd")
        return values | {k: np.exp(point[f"{k}_log__"]) for k in scales if f"{k}_log__" in point}

    def with_edge(self, posterior: xr.Dataset) -> xr.Dataset:
        return with_edge_outliers(self, posterior)

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        """A risk column's future is a mixing variable, drawn as a forecast of its own."""
        if self.risk is not None and request.risk_paths is None:
            first = self._dynamics(request)
            shape = request.samples, request.horizon, first.shock_count
            shocks = request.volatility_rng.normal(0, request.sources.volatility_drift, shape)
            request = replace(request, risk_paths=first.paths(shocks))
        return self._dynamics(request)

    def _dynamics(self, request: ForecastRequest) -> Dynamics:
        monthly = future_dynamics(request, self.problem, self.gaps)
        return PublishedDynamics.of(monthly, request, self.gaps) if self.quarterly else monthly

    def in_sample(self, request: ForecastRequest, past: int) -> InSample:
        return in_sample(self, request, past)

    def terms(self, posterior: xr.Dataset) -> tuple[Array, Array, Array]:
        """The trends and outliers at every row, the lags, and the other regressors' effects."""
        (dates, count), problem = self.observed.shape, self.problem
        means = posterior["trend"].values + past_outliers(posterior, dates)
        means = np.concatenate([posterior["initial_trend"].values, means], axis=2)
        slopes, effects = np.split(posterior["coefficients"].values, [count * problem.lags], -1)
        return means, slopes, (problem.outside.T * problem.regressors.size) @ effects.mT

    def log_sd(self, posterior: xr.Dataset) -> Array:
        """What volatility adds to that of each error, (chain, draw, date, n or 1)."""
        halves = posterior["log_variance"].values / 2
        return halves[..., None] if self.problem.common else halves

    def error_means(self, posterior: xr.Dataset) -> Array | float:
        """What skew makes of that volatility, (chain, draw, date, n)."""
        if not self.problem.has_skew:
            return 0.0
        excess = np.exp(self.log_sd(posterior)) - self.problem.errors.usual.T
        return posterior["skew"].values[:, :, None] * excess

    def errors(self, posterior: xr.Dataset) -> Array:
        """With their `error_means` left in."""
        means, slopes, effects = self.terms(posterior)
        return less_lags(self.gaps.completed(posterior) - means, slopes[:, :, None]) - effects

    def one_step_errors(self, posterior: xr.Dataset) -> Array:
        return self.errors(posterior).mean(axis=(0, 1))

    @property
    def given_states(self) -> bool:
        large = self.observed.shape[1] * (self.problem.lags + 1) > LARGEST_STATE
        return large or not self.edited.isdisjoint(("trend", "initial_trend"))

    def _parts(self, posterior: xr.Dataset) -> Iterator[xr.Dataset]:
        return in_blocks(posterior, self.observed.size * self.observed.shape[1] * self.problem.lags)

    def _predictions(self, draws: xr.Dataset) -> tuple[Array, Array]:
        """The `one_step` errors and their covariance's root; 0 and 1 for an unknown value."""
        flat = draws.assign(trend=0 * draws["trend"], initial_trend=0 * draws["initial_trend"])
        impact, seen = self.structure(draws).impact, self._known.notna().to_numpy()
        response = self.errors(flat) - self.error_means(draws)
        errors, covariance = one_step(self.problem, draws, response, impact @ impact.mT)
        covariance = np.where(seen[:, None] & seen[..., None], covariance, np.eye(seen.shape[1]))
        return seen * errors, np.linalg.cholesky(covariance)

    @property
    def _known(self) -> pd.DataFrame:
        return self.gaps.known.iloc[self.problem.lags :]

    def _log_densities(self, draws: xr.Dataset) -> Array:
        if self.given_states:
            log_sd, covariance = self.log_sd(draws), draws["covariance"].values.astype(float)
            errors = (self.errors(draws) - self.error_means(draws)) * np.exp(-log_sd)
        else:
            errors, root = self._predictions(draws)
            errors = np.linalg.solve(root, errors[..., None])[..., 0]
            log_sd, covariance = np.log(np.linalg.diagonal(root)), np.eye(errors.shape[-1])
        density = observed_log_density(errors, covariance, self._known)
        return density - np.sum(log_sd * self._known.notna().to_numpy(), axis=-1)

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        """Given the draw's outliers too. Censored values do not count, nor do quarterly ones."""
        return np.concatenate([*map(self._log_densities, self._parts(posterior))], axis=1)

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array | None:
        if self.given_states:
            return None
        changes = [
            (root @ rng.standard_normal((*errors.shape, 1)))[..., 0] - errors
            for errors, root in map(self._predictions, self._parts(posterior))
        ]
        return self._known.to_numpy() + np.concatenate(changes, axis=1)

    def structure(self, posterior: xr.Dataset) -> Structure:
        """The shocks are the cycle's, in the order of the columns."""
        means, slopes, effects = self.terms(posterior)
        factor = np.linalg.cholesky(posterior["covariance"].values)[:, :, None]
        impact = np.exp(self.log_sd(posterior))[..., None] * factor
        intercept = less_lags(means, slopes[:, :, None]) + effects
        return Structure(intercept, slopes[:, :, None], impact, list(self.observed.columns))

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Outliers are nearly all zero, so they are judged by their effects at the last date."""
        rest = super().monitored(posterior.drop_vars("outlier", errors="ignore"))
        if self.quarterly:  # of their months, every tenth and the last half year's
            row, column = self.gaps.cells[~self.gaps.censored].T
            kept = (row % 10 == 0) | (row >= len(self.data) - 6)
            rest = rest.isel(gap=kept | ~np.isin(column, list(self.gaps.weights)))
        if "outlier" not in posterior:
            return rest
        effect = past_outliers(posterior, 1)[:, :, 0]
        return rest.assign(last_outlier_effect=(("chain", "draw", "series"), effect))

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        if "barrier_acceptance" in statistics and statistics["barrier_acceptance"].mean() < 0.3:
            return [
                "Few draws of the cycle are stationary. If a series trends, use its growth rate."
            ]
        return []
