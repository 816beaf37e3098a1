"""How the sampler's state and the posterior's named variables correspond."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.models.components.gaps import Gaps
from fancast.models.components.outliers import tails_point
from fancast.models.masv.means import AR, Mean, Regression, Trend
from fancast.models.masv.problem import CONSTANT, STATIONARY, Problem
from fancast.models.masv.sampler.state import State

_SV_PARAMETERS = ("volatility_mean", "volatility_persistence", "volatility_variance")


class Layout:
    """The posterior's variables for one model, with their `dims` and `coords`."""

    def __init__(
        self, problem: Problem, mean: Mean, order: int, dates: pd.PeriodIndex, gaps: Gaps
    ) -> None:
        self.problem, self.mean, self.order, self.gaps = problem, mean, order, gaps
        self.coords: dict[str, Any] = {"date": dates, **gaps.coords}
        self.dims: dict[str, tuple[str, ...]] = {}
        #: What starts the names of each variance process, other than a regression's drift.
        self.prefixes = ("", "trend_") if isinstance(mean, Trend) else ("",)
        if isinstance(mean, Trend):
            self.dims["trend"] = ("date",)
        elif isinstance(mean, AR):
            self.dims["intercept"] = ()
            if mean.lags:
                self.dims["ar"], self.coords["ar_lag"] = ("ar_lag",), range(1, mean.lags + 1)
        elif isinstance(mean, Regression):
            self.coords["regressor"] = ["const", *mean.columns]
            self.dims["coefficients"] = ("date", "regressor") if mean.drifting else ("regressor",)
            if mean.drifting:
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

    def draw(self, state: State) -> dict[str, Array]:
        """The state as the variables in `dims`. Its arrays may start with a dimension of draws."""
        dims, coefficients, paths = self.dims, state.coefficients, state.log_variances
        values = {
            name: state.sv_parameters[..., process, at].copy()
            for name, process, at in self._sv_names
        }
        for process, prefix in enumerate(self.prefixes):
            if prefix + "variance" in dims:
                values[prefix + "variance"] = np.exp(paths[..., process, 0])
            else:
                values[prefix + "log_variance"] = paths[..., process, :]
        if "trend" in dims:
            values["trend"] = coefficients[..., 0] + self.problem.level
        elif "intercept" in dims:
            values["intercept"] = coefficients[..., 0, 0].copy()
            values["ar"] = coefficients[..., 0, 1:]
        elif "drift_variance" in dims:
            values["coefficients"] = coefficients
            values["drift_variance"] = np.exp(paths[..., 1:, 0])
        else:
            values["coefficients"] = coefficients[..., 0, :]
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
        if "trend" in draw:
            state.coefficients[:, 0] = draw["trend"] - self.problem.level
        elif "intercept" in draw:
            state.coefficients[0, 0] = draw["intercept"]
            state.coefficients[0, 1:] = draw.get("ar", ())
        elif "coefficients" in draw:
            state.coefficients[:] = draw["coefficients"]
        if "drift_variance" in draw:
            state.log_variances[1:] = np.log(draw["drift_variance"])[:, None]
        if "outlier_scale" in draw:
            state.dof[0], state.scales[:] = draw["degrees_of_freedom"], draw["outlier_scale"]
        state.ma[:], state.missing[:] = draw.get("ma", ()), draw.get("missing", ())

    def point(self, state: State) -> dict[str, Array]:
        """The state as the graph's value variables, apart from the missing values."""
        problem, draw = self.problem, self.draw(state)
        plain = ["ma", "intercept", "ar", "volatility_mean", "trend_volatility_mean"]
        values = {}
        for name, value in draw.items():
            if name in plain or (name == "coefficients" and not problem.drifting):
                values[name] = value
            elif name.endswith("persistence"):
                values[name + "_interval__"] = 2 * np.arctanh(value)
            elif name.endswith("variance") and not name.endswith("log_variance"):
                values[name + "_log__"] = np.log(value)
        for process, prefix in enumerate(self.prefixes):
            path, (mean, persistence, variance) = (
                state.log_variances[process],
                state.sv_parameters[process],
            )
            if problem.kinds[process] == STATIONARY:
                first = (path[0] - mean) * np.sqrt((1 - persistence**2) / variance)
            elif problem.kinds[process] == CONSTANT:
                continue
            else:
                mean, persistence = problem.log_variance_mean, 1.0
                first = (path[0] - mean) / np.sqrt(problem.log_variance_variance)
            steps = (path[1:] - mean - persistence * (path[:-1] - mean)) / np.sqrt(variance)
            values[prefix + "log_variance_steps"] = np.append(first, steps)
        if problem.drifting:
            steps = np.diff(state.coefficients, axis=0, prepend=0.0)
            steps[0] *= np.sqrt(problem.coefficient_precision)
            steps[1:] *= np.exp(-state.log_variances[1:, 1:].T / 2)
            if "trend" in draw:
                values["trend_steps"] = steps[:, 0]
            else:
                values["coefficient_steps"] = steps
        if problem.dof_mean:
            values |= tails_point(state.dof[0], state.scales)
        return values
