"""The structural VAR bound to data: its chain, its labels, and its forecasts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.lags import regressor_names
from fancast.inference.blocks import Block, run_blocks
from fancast.inference.numerics.linalg import cholesky
from fancast.models.components.gaps import Gaps
from fancast.models.contract.bound import Graph, less_lags
from fancast.models.contract.constant_var import ConstantVAR, Read
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.svar.evidence import StructuralVARIntegrand
from fancast.models.svar.identification import Pattern, listed
from fancast.models.svar.problem import Problem, Units
from fancast.models.svar.sampler.conditionals import admissible
from fancast.models.svar.sampler.contemporaneous import climb, normalise
from fancast.models.svar.sampler.linear import Coefficients
from fancast.models.svar.sampler.peaks import with_peaks
from fancast.models.svar.sampler.state import Chain, State
from fancast.models.svar.sampler.sweep import blocks, tightness_alone

#: Passes over G0's simultaneous rows in each sweep. One pass turns them by about 1 / sqrt(T).
CYCLES = 40
JUMPS = 4  #: tries in each sweep
_MOST_AT_ONCE = 600  # coefficients that a sweep can afford to draw together


class BoundStructuralVAR(ConstantVAR, GibbsSampled):
    """See `BoundModel`."""

    integrand = StructuralVARIntegrand
    tune = 300
    thin = 2  # PyMC takes longer to record a draw than a sweep takes to make it

    def __init__(
        self,
        data: pd.DataFrame,
        problem: Problem,
        units: Units,
        pattern: Pattern | None,
        exog: Sequence[str],
        shifts: Sequence[str],
    ) -> None:
        if pattern is not None:
            problem = with_peaks(problem, pattern)
        self.data, self.problem, self.units, self.pattern = data, problem, units, pattern
        self.exog, self.shifts = tuple(exog), tuple(shifts)
        self.observed = data.drop(columns=[*exog, *shifts]).iloc[problem.lags :]
        self.gaps = Gaps(data[self.observed.columns])
        self.lags, self.shocks = problem.lags, [] if pattern is None else pattern.shocks
        weights = problem.weights
        self.weights = np.ones(len(self.observed)) if weights is None else weights[:, 0]
        self.adjusted = bool(len(problem.level_mean))
        self.reach = problem.free if pattern is None else pattern.reach()
        variables = list(self.observed.columns)
        self.coords = {
            "date": self.observed.index,
            "series": variables,
            "other_series": variables,
            "equation": variables,
            "regressor": [*regressor_names(variables, problem.lags)[self.adjusted :], *exog],
            **self.gaps.coords,
        }
        self.dims = {
            "coefficients": ("equation", "regressor"),
            "covariance": ("series", "other_series"),
            **self.gaps.dims,
        }
        if pattern is not None:
            self.coords["shock"] = pattern.shocks
            self.dims |= {"contemporaneous": ("shock", "series"), "impact": ("series", "shock")}
        if self.adjusted:
            self.dims["steady_state"] = ("series",)
        if shifts:
            self.coords["shift"] = list(shifts)
            self.dims["steady_state_shift"] = ("shift", "series")
        if problem.tightness_spread:
            self.dims["tightness"] = ()

    @property
    def exogenous(self) -> Sequence[str]:
        return (*self.exog, *self.shifts)

    def graph(self) -> Graph:
        from fancast.models.svar.graph import Inputs, build_graph

        exog = self.data[list(self.exog)].to_numpy()[self.problem.lags :]
        parts = self.problem, self.units, self.gaps, self.observed, exog, self.reach, self.dims
        return build_graph(Inputs(*parts), self.graph_coords())

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        """G0 starts anywhere, so that chains disagree if its density has separate peaks."""
        problem = self.problem
        matrix = problem.free * rng.standard_normal(problem.free.shape)
        if not problem.simultaneous.any():
            matrix = problem.reference * np.exp(rng.uniform(-1, 1, (len(matrix), 1)))
        spread = min(problem.tightness_spread, 1.0)
        state = State(
            coefficients=problem.coefficient_mean.copy(),
            contemporaneous=matrix,
            impact=normalise(matrix, problem.reference),
            level=rng.normal(problem.level_mean, problem.level_sd),
            tightness=problem.tightness * np.exp(spread * rng.standard_normal(1)),
            series=problem.series.copy(),
        )
        while not admissible(problem, state.coefficients * 1.001):  # clear of the edge
            state.coefficients[:] *= 0.9
        chain = Chain(problem, state)
        run_blocks(blocks(problem, CYCLES, 0) * 5, rng, chain)
        return chain

    def blocks(self) -> list[Block]:
        return blocks(self.problem, CYCLES, JUMPS)

    def parts(self) -> list[Block]:
        alone = Block("tightness, given the coefficients", tightness_alone, ("tightness",))
        return [*self.blocks(), alone] if self.problem.tightness_spread else self.blocks()

    def completed(self, chain: Chain) -> Array:
        return self.units.centre + self.units.scale * chain.state.series

    def parameters(self, chain: Chain) -> dict[str, Array]:
        state = chain.state
        units, scale = self.units, self.units.scale[:, None]
        impact = state.impact * self.reach * scale
        values = {
            "coefficients": scale * (state.coefficients @ units.regressors) + units.offset,
            "covariance": impact @ impact.T,
            "contemporaneous": state.contemporaneous / units.scale,
            "impact": impact,
        }
        if self.adjusted:
            level = units.level_offset + units.scale * state.level
            values |= {"steady_state": level[0], "steady_state_shift": level[1:]}
        return values | {"tightness": state.tightness[0]}

    def free_values(self, chain: Chain) -> dict[str, Array]:
        state = chain.state
        problem, matrix = self.problem, state.contemporaneous
        sd = problem.coefficient_sd * np.where(problem.lagged, state.tightness, 1.0)
        values = {"coefficient_offsets": (state.coefficients - problem.coefficient_mean) / sd}
        if problem.tightness_spread:
            values["tightness_log__"] = np.log(state.tightness[0])
        values["level_offsets"] = (state.level - problem.level_mean) / problem.level_sd
        if problem.structural:
            return values | {"contemporaneous_free": matrix[problem.free]}
        factor = cholesky(matrix.T @ matrix)
        diagonal = factor.diagonal()
        if problem.covariance_dof:
            values["precision_diagonal_log__"] = 2 * np.log(diagonal)
        else:
            values["precision_log_diagonal"], factor = np.log(diagonal), factor / diagonal[:, None]
        return values | {"precision_lower": factor[np.tri(len(factor), k=-1, dtype=bool)]}

    def restore(self, chain: Chain, values: Mapping[str, Array]) -> None:
        state, units, scale = chain.state, self.units, self.units.scale[:, None]
        standard = (values["coefficients"] - units.offset) / scale
        state.coefficients[:] = np.linalg.solve(units.regressors.T, standard.T).T
        if self.pattern is None:
            state.impact[:] = np.linalg.cholesky(values["covariance"]) / scale
            state.contemporaneous[:] = np.tril(np.linalg.inv(state.impact))
        else:
            state.contemporaneous[:] = values["contemporaneous"] * units.scale * self.problem.free
            state.impact[:] = np.linalg.inv(state.contemporaneous)
        if self.adjusted:
            shifts = list(values["steady_state_shift"]) if self.shifts else []
            level = np.array([values["steady_state"], *shifts])
            state.level[:] = (level - units.level_offset) / units.scale
        if self.problem.tightness_spread:
            state.tightness[0] = values["tightness"]
        if self.gaps:
            state.series[:] = (self.gaps.filled(values) - units.centre) / units.scale
        chain.forget()

    def linear_states(self) -> Coefficients | None:
        states = Coefficients(self.problem)
        return states if states.size <= _MOST_AT_ONCE else None

    def initial_values(self) -> dict[str, Array]:
        point = self.point(self.start(np.random.default_rng(0), 0))
        held = ("coefficient_offsets", "missing_offsets")
        values = {name: value for name, value in point.items() if name in held}
        if self.problem.structural:
            values["contemporaneous_free"] = self.problem.reference[self.problem.free]
        return values

    def terms(self, read: Read, outside: pd.DataFrame) -> tuple[Array, Array]:
        """In the mean-adjusted form, c[t] is the steady state less its own lags' effect."""
        coefficients, lags = read("coefficients"), self.problem.lags
        count = coefficients.shape[-2]
        first = 0 if self.adjusted else 1
        slopes = coefficients[..., first : first + count * lags]
        if not self.exogenous:
            outside = outside.iloc[: lags + 1]
        effects = coefficients[..., first + count * lags :]
        intercept = outside[list(self.exog)].to_numpy()[lags:] @ effects.mT
        if not self.adjusted:
            return intercept + coefficients[..., None, :, 0], slopes
        steady = read("steady_state")[..., None, :] + np.zeros((len(outside), 1))
        if self.shifts:
            steady += outside[list(self.shifts)].to_numpy() @ read("steady_state_shift")
        return intercept + less_lags(steady, slopes[..., None, :, :]), slopes

    def impact(self, read: Read) -> Array:
        return super().impact(read) if self.pattern is None else read("impact")

    def central(self, request: ForecastRequest) -> Read:
        """The means, with the impact matrix that best fits the mean covariance, whose spread the
        mean of the impact matrices would understate."""
        if self.pattern is None:
            return request.by_path
        problem, scale = self.problem, self.units.scale
        covariance = request.by_path("covariance")[0] / np.outer(scale, scale)
        matrix = climb(problem.reference, covariance, 1.0, problem.free, problem.simultaneous)
        impact = normalise(matrix, problem.reference) * self.reach * scale[:, None]
        return lambda name: impact[None] if name == "impact" else request.by_path(name)

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        advice = []
        if "barrier_acceptance" in statistics and statistics["barrier_acceptance"].mean() < 0.2:
            advice.append("Few draws are stable. If a series trends, use its growth rate.")
        if self.pattern is not None and self.problem.simultaneous.any():
            shocks = np.array(self.pattern.shocks)[self.problem.simultaneous].tolist()
            advice.append(
                f"The equations of {listed(shocks)} are simultaneous. If a longer run leaves R-hat "
                "high for impact, the data fit several distant values of them: add a zero to one."
            )
        return advice
