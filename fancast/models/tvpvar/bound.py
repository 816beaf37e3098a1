"""The drifting VAR bound to data: how a chain starts, and how its draws are labelled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block, run_blocks
from fancast.inference.states.random_walks import CollapsedNUTS
from fancast.inference.volatility.own_scale import Predictions
from fancast.models.components.floors import Floors, floor_table
from fancast.models.components.gaps import Gaps
from fancast.models.components.outliers import tails_point
from fancast.models.contract.bound import Graph, InSample, Structure
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.results.diagnosis import LARGEST_DIVERGENT_SHARE
from fancast.models.tvpvar.evidence import TVPVARIntegrand
from fancast.models.tvpvar.one_step import predictions
from fancast.models.tvpvar.prior import light_tailed_dof, regressor_labels
from fancast.models.tvpvar.problem import (
    ConstantPrior,
    DriftingPrior,
    Problem,
    intercepts,
    relative_drifts,
    rescaled,
)
from fancast.models.tvpvar.sampler.coefficients import admissible
from fancast.models.tvpvar.sampler.covariances import (
    ConstantCovariance,
    DriftingCovariance,
    as_covariance,
    path_point,
    wishart_point,
)
from fancast.models.tvpvar.sampler.diagonal import DiagonalNUTS, DiagonalPrior
from fancast.models.tvpvar.sampler.linear import CoefficientPath
from fancast.models.tvpvar.sampler.state import Chain
from fancast.models.tvpvar.sampler.sweep import blocks, conditionals
from fancast.models.tvpvar.simulation import future_dynamics, impact_matrices

STARTING_CYCLES = 20
#: Q is in its prior's tail if it averages this multiple of the prior's scale over all directions.
#: The paper's prior gives that a chance of about one in twenty.
FAR_DRIFT = 10


class BoundTVPVAR(GibbsSampled):
    """See `BoundModel`. The likelihood covers the rows from `start` on."""

    integrand = TVPVARIntegrand
    cycles = 2  #: of the conditionals, for each trajectory of Q

    def __init__(
        self,
        data: pd.DataFrame,
        start: int,
        lags: int,
        problem: Problem,
        covariance_prior: ConstantPrior | DriftingPrior,
        dof_mean: float | None,
        floors: Floors,
        exog: Sequence[str],
    ) -> None:
        series = data.drop(columns=list(exog))
        self.data, self.observed, self.lags, self.exog = data, series.iloc[start:], lags, exog
        variables = list(series.columns)
        table = floor_table(floors, self.observed.index, variables)
        self.floors, self.gaps = floors, Gaps(series.iloc[start - lags :], table)
        self.problem = problem.on(self.gaps.start)
        self.covariance_prior, self.dof_mean = covariance_prior, dof_mean
        self.scaled = bool(problem.drift_spread)  #: whether gamma^2 is estimated
        drifting = isinstance(covariance_prior, DriftingPrior)
        light_tailed = problem.coefficients.dof >= light_tailed_dof(len(problem.coefficients.mean))
        if light_tailed:
            self.tune = 300
        # With Student-t errors, volatility and outliers trade off slowly.
        self.thin = 4 if dof_mean else 2 if drifting or light_tailed else 3
        regressors = regressor_labels(variables, exog, lags)
        stacked = [f"{equation}:{regressor}" for equation in variables for regressor in regressors]
        self.coords = {
            "date": self.observed.index,
            "series": variables,
            "equation": variables,
            "regressor": regressors,
            "coefficient": stacked,
            "other_coefficient": stacked,
            **self.gaps.coords,
        }
        self.dims = {
            "coefficients": ("date", "equation", "regressor"),
            "drift_covariance": ("coefficient", "other_coefficient"),
            "contemporaneous": ("equation", "series"),
            "log_variance": ("date", "series"),
            "volatility_variance": ("series",),
            **self.gaps.dims,
        }
        if drifting:
            self.coords["other_series"] = variables
            self.dims["contemporaneous"] = ("date", "equation", "series")
            self.dims["volatility_covariance"] = ("series", "other_series")
            if below := [f"{a}:{b}" for row, a in enumerate(variables) for b in variables[:row]]:
                self.coords |= {"entry": below, "other_entry": below}
                self.dims["contemporaneous_drift_covariance"] = ("entry", "other_entry")
        if self.scaled:
            self.dims["drift_scale"] = ()
        if dof_mean is not None:
            self.dims |= {"degrees_of_freedom": ("series",), "outlier_scale": ("date", "series")}

    def graph(self) -> Graph:
        from fancast.models.tvpvar.graph import build_graph

        parts = self.problem, self.covariance_prior, self.dof_mean, self.gaps
        known = self.gaps.known.iloc[self.lags :]
        return build_graph(*parts, known, self.graph_coords(), self.dims)

    def _admissible_path(self, coefficients: Array) -> Array:
        """A constant path, with the lag coefficients shrunk until the barrier lets it through."""
        dates, count = self.problem.response.shape
        path = np.tile(coefficients, (dates, 1))
        while not admissible(self.problem, path):
            path.reshape(dates, count, -1)[..., self.problem.skip :] *= 0.9
        return path

    def _drift_sampler(self, tune: int) -> CollapsedNUTS | DiagonalNUTS:
        if self.problem.diagonal:
            return DiagonalNUTS(self.problem, tune)
        return CollapsedNUTS(self.problem.coefficients, tune, spread=self.problem.drift_spread)

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        problem, prior = self.problem, self.problem.coefficients
        dates, count = problem.response.shape
        path = self._admissible_path(
            prior.mean + prior.factor @ rng.standard_normal(len(prior.mean))
        )
        # Mixture proposals are rejected when the variances start far too low, so they start at
        # the level of the errors that these coefficients leave.
        errors = problem.response - problem.regressors @ path[0].reshape(count, -1).T
        log_variance = np.log(np.mean(errors**2, axis=0))[:, None].repeat(dates, axis=1)
        volatility = log_variance, np.exp(rng.uniform(-5, -2, count))
        log_scale = rng.normal(0, min(problem.drift_spread, 1.0)) if self.scaled else 0.0
        chain = Chain(
            problem=problem,
            gaps=self.gaps,
            values=self.gaps.start.copy(),
            coefficients=path,
            drift=rescaled(prior, log_scale).scale / prior.dof,
            log_scale=log_scale,
            sampler=self._drift_sampler(tune),
            covariance=DriftingCovariance(self.covariance_prior, *volatility, tune * self.cycles)
            if isinstance(self.covariance_prior, DriftingPrior)
            else ConstantCovariance(self.covariance_prior, *volatility),
            scales=np.ones((count, dates)),
            dof=np.full(count, self.dof_mean or np.inf),
            dof_mean=self.dof_mean or 0.0,
        )
        run_blocks(self.conditionals() * STARTING_CYCLES, rng, chain)
        return chain

    def conditionals(self) -> list[Block]:
        """One round of the paper's own cycle."""
        return conditionals(self.problem, bool(self.dof_mean), bool(self.gaps))

    def blocks(self) -> list[Block]:
        return blocks(self.problem, bool(self.dof_mean), bool(self.gaps), self.cycles)

    def completed(self, state: Chain) -> Array:
        return state.values

    def parameters(self, state: Chain) -> dict[str, Array]:
        first = self.problem.first
        return {
            "coefficients": state.coefficients[first:].reshape(*self.observed.shape, -1),
            "drift_covariance": state.drift,
            **state.covariance.draw(),
            "degrees_of_freedom": state.dof,
            "outlier_scale": state.scales[:, first:].T,
            "drift_scale": self.problem.drift_scale * np.exp(state.log_scale),
        }

    def free_values(self, state: Chain) -> dict[str, Array]:
        prior = rescaled(self.problem.coefficients, state.log_scale)
        values = path_point("coefficient", prior, state.drift, state.coefficients)
        if self.problem.diagonal:
            own = DiagonalPrior.of(self.problem)
            values[own.variable] = own.multiple * own.position(state.drift, state.log_scale)
        else:
            values |= wishart_point("coefficient", prior, state.drift)
        values |= state.covariance.point()
        if self.scaled:
            values["drift_scale_log__"] = np.log(self.problem.drift_scale) + state.log_scale
        if self.dof_mean:
            values |= tails_point(state.dof, state.scales[:, self.problem.first :].T)
        return values

    def restore(self, state: Chain, values: Mapping[str, Array]) -> None:
        first, prior = self.problem.first, self.problem.coefficients
        state.coefficients[first:] = values["coefficients"].reshape(len(self.observed), -1)
        if first:
            state.coefficients[0] = prior.mean + prior.factor @ values["coefficient_start"]
        state.drift = as_covariance(values["drift_covariance"])
        if self.scaled:
            state.log_scale = float(np.log(values["drift_scale"] / self.problem.drift_scale))
        state.covariance.restore(values)
        if self.dof_mean:
            state.dof[:] = values["degrees_of_freedom"]
            state.scales[:, first:] = values["outlier_scale"].T
        if self.gaps:
            state.values = self.gaps.filled(values)
            state.problem = state.problem.on(state.values)

    def unnamed(self, state: Chain) -> dict[str, Array]:
        """The walks' values on the date before the sample, if they start there."""
        if not self.problem.first:
            return {}
        prior = self.problem.coefficients
        return {
            "coefficient_start": np.linalg.solve(prior.factor, state.coefficients[0] - prior.mean),
            "log_variance_start": state.covariance.log_variance[:, 0],
        }

    def draw_unnamed(self, rng: np.random.Generator, draw: Mapping[str, Array]) -> dict[str, Array]:
        walk, prior = self.problem.coefficients, self.covariance_prior
        if isinstance(prior, DriftingPrior):
            return {}
        # A draw from the prior, corrected by its miss of the first date. Q may be nearly singular.
        drift, (start, noise) = draw["drift_covariance"], rng.standard_normal((2, len(walk.mean)))
        miss = draw["coefficients"][0].ravel() - walk.mean - walk.factor @ start
        miss -= np.linalg.cholesky(drift) @ noise
        start += walk.factor.T @ np.linalg.solve(walk.covariance + drift, miss)
        step, after = draw["volatility_variance"], draw["log_variance"][0]
        share = step / (step + prior.log_variance_variance)
        mean = after + share * (prior.log_variance_mean - after)
        level = rng.normal(mean, np.sqrt(share * prior.log_variance_variance))
        return {"coefficient_start": start, "log_variance_start": level}

    def linear_states(self) -> CoefficientPath:
        return CoefficientPath(self.problem)

    def initial_values(self) -> dict[str, Array]:
        prior = self.problem.coefficients
        values = path_point("coefficient", prior, prior.scale, self._admissible_path(prior.mean))
        count = self.observed.shape[1]
        if isinstance(self.covariance_prior, ConstantPrior) and count > 1:
            values["contemporaneous_lower"] = np.zeros(count * (count - 1) // 2)
        return values

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        return future_dynamics(request, self.gaps.initial(request, self.lags), self.problem.stable)

    def in_sample(self, request: ForecastRequest, past: int) -> InSample:
        recent = request.posterior.isel(date=slice(-past, None))
        structure = self.structure(recent)
        future = self.dynamics(replace(request, dates=request.dates[past:]))
        dynamics = Dynamics(
            request.horizon,
            intercept=np.hstack([self.intercepts(recent, request.exog)[0], future.intercept]),
            lags=np.hstack([structure.lags[0], future.lags]),
            impact=(structure.impact * self.shock_scales(recent)[..., None, :])[0],
            initial=self.gaps.initial(request, self.lags, past),
        )
        return InSample(dynamics)

    @property
    def given_states(self) -> bool:
        return "coefficients" in self.edited

    def _predictions(self, posterior: xr.Dataset) -> Iterator[Predictions]:
        named = posterior[list(self.dims)]
        return predictions(self.problem, self.covariance_prior, self.gaps, named, self.edited)

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        """Given Q, B, and h and w at the other dates. Censored values do not count."""
        seen = self.gaps.known.iloc[self.lags :].notna().any(axis=1).to_numpy()
        rows = [each.log_density() for each in self._predictions(posterior)]
        return np.where(seen, np.reshape(rows, (posterior.sizes["chain"], -1, len(seen))), np.nan)

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array:
        known = self.gaps.known.iloc[self.lags :].to_numpy()
        rows = [known + each.draw(rng) for each in self._predictions(posterior)]
        return np.reshape(rows, (posterior.sizes["chain"], -1, *known.shape))

    def intercepts(self, posterior: xr.Dataset, outside: pd.DataFrame) -> Array:
        """(chain, draw, date, n), if the exogenous columns have their values in `outside`."""
        coefficients = posterior["coefficients"]
        values = outside[list(self.exog)].reindex(coefficients.indexes["date"])
        return intercepts(coefficients.values, values.to_numpy())

    def structure(self, posterior: xr.Dataset) -> Structure:
        lags = posterior["coefficients"].values[..., self.problem.skip :]
        intercept, shocks = self.intercepts(posterior, self.data), list(self.observed)
        return Structure(intercept, lags, impact_matrices(posterior), shocks)

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        drift = posterior["drift_covariance"]
        trace = np.trace(drift.values, axis1=2, axis2=3)
        others = super().monitored(posterior.drop_vars("drift_covariance"))
        if self.problem.diagonal:
            variances = np.diagonal(drift.values, axis1=2, axis2=3)
            others = others.assign(drift_variance=(drift.dims[:3], variances))
        return others.assign(drift_covariance_trace=(("chain", "draw"), trace))

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        advice = [] if self.problem.diagonal else _heavy_tail_advice(self.problem, posterior)
        if np.mean(statistics.get("barrier_acceptance", 1.0)) < 0.05:
            advice.append(
                "Few coefficient paths are stable, which slows the sampler. If a series trends, "
                "use its growth rate; otherwise consider stable=False."
            )
        if np.mean(statistics.get("volatility_acceptance", 1.0)) < 0.5:
            advice.append(
                "Volatility proposals are often rejected: look for outliers or flat spells."
            )
        if (
            "drift_acceptance" in statistics
            and not self.problem.shrinks
            and statistics["diverging"].mean() > LARGEST_DIVERGENT_SHARE
        ):
            advice.append(
                "The data may allow both little drift and a great deal, as an outlier does. "
                "Lengthen training=, and leave out any drift_dof."
            )
        return advice


def _heavy_tail_advice(problem: Problem, posterior: xr.Dataset) -> list[str]:
    """A lighter-tailed prior, if a quarter of the `relative_drifts` lie far in this one's.

    An inverse-Wishart with few degrees of freedom is large in one direction at a time. Data that
    want more drift must then choose a direction, and each good choice is a mode. The prior named
    here has the same mean or, if this one has none, its scale as the mean.
    """
    walk, drift = problem.coefficients, relative_drifts(problem, posterior)
    size = len(walk.mean)
    multiples = np.einsum("ij,...ij->...", np.linalg.inv(walk.scale), drift) / size
    if walk.dof >= light_tailed_dof(size) or np.mean(multiples > FAR_DRIFT) < 0.25:
        return []
    mean = problem.drift_scale / max(1, walk.dof - size - 1)
    estimated = ", estimate_drift=True" if problem.drift_spread else ""
    return [
        "The data want far more drift than the prior expects, and its heavy tail grants that in "
        "one direction at a time, among which chains pass rarely. Quicker than a longer run is a "
        f"lighter tail: prior=fc.TVPVARPrior(drift={mean:.2g}{estimated})."
    ]
