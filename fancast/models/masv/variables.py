"""How the sampler's state and the posterior's named variables correspond."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.models.components.gaps import Gaps
from fancast.models.components.outliers import tails_point
from fancast.models.masv.means import MeanSum
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem
from fancast.models.masv.sampler.state import State

_SV_PARAMETERS = ("volatility_mean", "volatility_persistence", "volatility_variance")
_LABELLED = {"coefficients": "regressor", "fixed_coefficients": "fixed_regressor", "ar": "ar_lag"}


class Layout:
    """The posterior's variables for one model, with their `dims` and `coords`."""

    def __init__(
        self, problem: Problem, mean: MeanSum, order: int, dates: pd.PeriodIndex, gaps: Gaps
    ) -> None:
        self.problem, self.mean, self.order, self.gaps = problem, mean, order, gaps
        self.coords: dict[str, Any] = {"date": dates, **gaps.coords}
        self.dims: dict[str, tuple[str, ...]] = {}
        #: What starts the names of each variance process, other than a regression's drift.
        self.prefixes = ("", "trend_") if mean.trend else ("",)
        walks, fixed = mean.coefficient_names()
        #: Where each name is in `State.walks`, and in `State.coefficients`.
        self.walks, self.fixed = self._place(walks, "date"), self._place(fixed)
        if "coefficients" in walks:
            self.dims["drift_variance"] = ("regressor",)
        if order:
            self.dims["ma"], self.coords["ma_lag"] = ("ma_lag",), range(1, order + 1)
        self._sv_names: list[tuple[str, int, int]] = []
        for process, prefix in enumerate(self.prefixes):
            if problem.kinds[process] == CONSTANT:
                self.dims[prefix + "variance"] = ()
                continue
            self.dims[prefix + "log_variance"] = ("date",)
            first = 0 if problem.kinds[process] == STATIONARY else 2
            for at in range(first, 2 if problem.fixed_variance else 3):
                self.dims[prefix + _SV_PARAMETERS[at]] = ()
                self._sv_names.append((prefix + _SV_PARAMETERS[at], process, at))
        if problem.dof_mean:
            self.dims |= {"degrees_of_freedom": (), "outlier_scale": ("date",)}
        self.dims |= gaps.dims

    def _place(self, names: Mapping[str, list[str]], *dims: str) -> dict[str, int | slice]:
        """Give dimensions to consecutive coefficients, and return their positions."""
        places: dict[str, int | slice] = {}
        at = 0
        for name, labels in names.items():
            self.dims[name], places[name] = dims, at
            if labels:
                self.dims[name] = (*dims, _LABELLED[name])
                places[name] = slice(at, at + len(labels))
                self.coords[_LABELLED[name]] = range(1, len(labels) + 1) if name == "ar" else labels
            at += len(labels) or 1
        return places

    def draw(self, state: State) -> dict[str, Array]:
        """The state as the variables in `dims`. Its arrays may start with a dimension of draws."""
        dims, paths = self.dims, state.log_variances
        values = {
            name: state.sv_parameters[..., process, at].copy()
            for name, process, at in self._sv_names
        }
        for process, prefix in enumerate(self.prefixes):
            if prefix + "variance" in dims:
                values[prefix + "variance"] = np.exp(paths[..., process, 0])
            else:
                values[prefix + "log_variance"] = paths[..., process, :]
        values |= {name: state.coefficients[..., at].copy() for name, at in self.fixed.items()}
        values |= {name: state.walks[..., at] for name, at in self.walks.items()}
        if "trend" in dims:
            values["trend"] = values["trend"] + self.problem.level
        values["drift_variance"] = np.exp(paths[..., len(self.prefixes) :, 0])
        values["ma"], values["missing"] = state.ma, state.missing
        values["degrees_of_freedom"] = state.dof[..., 0].copy()
        values["outlier_scale"] = state.scales
        return {name: values[name] for name in dims}

    def restore(self, state: State, draw: Mapping[str, Array]) -> None:
        """The inverse of `draw`: put one posterior draw into `state`."""
        for name, process, at in self._sv_names:
            state.sv_parameters[process, at] = draw[name]
        for process, prefix in enumerate(self.prefixes):
            if prefix + "variance" in draw:
                state.log_variances[process] = np.log(draw[prefix + "variance"])
            else:
                state.log_variances[process] = draw[prefix + "log_variance"]
        self.restore_mean(state.coefficients, state.walks, draw)
        if "drift_variance" in draw:
            state.log_variances[len(self.prefixes) :] = np.log(draw["drift_variance"])[:, None]
        if "outlier_scale" in draw:
            state.dof[0], state.scales[:] = draw["degrees_of_freedom"], draw["outlier_scale"]
        state.ma[:], state.missing[:] = draw.get("ma", ()), draw.get("missing", ())

    def restore_mean(self, coefficients: Array, walks: Array, draws: Mapping[Any, Any]) -> None:
        """Fill those two parts of a `State`, for one draw or many. The walks may be absent."""
        for name, at in self.fixed.items():
            coefficients[..., at] = draws[name]
        for name in self.walks.keys() & draws.keys():
            walks[..., self.walks[name]] = draws[name]
        if "trend" in draws:
            walks[..., 0] -= self.problem.level

    def point(self, state: State) -> dict[str, Array]:
        """The state as the graph's value variables, apart from the missing values."""
        problem, draw = self.problem, self.draw(state)
        plain = ["ma", *self.fixed, "volatility_mean", "trend_volatility_mean"]
        values = {}
        for name, value in draw.items():
            if name in plain:
                values[name] = value
            elif name.endswith("persistence"):
                values[name + "_interval__"] = 2 * np.arctanh(value)
            elif name.endswith("variance") and not name.endswith("log_variance"):
                values[name + "_log__"] = np.log(value)
        for process, prefix in enumerate(self.prefixes):
            path = state.log_variances[process]
            mean, persistence, variance = state.sv_parameters[process]
            if problem.kinds[process] == STATIONARY:
                first = (path[0] - mean) * np.sqrt((1 - persistence**2) / variance)
            elif problem.kinds[process] == CONSTANT:
                continue
            else:
                mean, persistence = problem.log_variance_mean, 1.0
                first = (path[0] - mean) / np.sqrt(problem.log_variance_variance)
            steps = (path[1:] - mean - persistence * (path[:-1] - mean)) / np.sqrt(variance)
            values[prefix + "log_variance_steps"] = np.append(first, steps)
        steps = state.walks.copy()
        steps[1:] -= state.walks[:-1]
        steps[0] *= np.sqrt(problem.walk_precision)
        steps[1:] *= np.exp(-state.log_variances[1:, 1:].T / 2)
        for name, at in self.walks.items():
            values[f"{name.removesuffix('s')}_steps"] = steps[:, at]
        if problem.dof_mean:
            values |= tails_point(state.dof[0], state.scales)
        return values
