"""The two forms of the errors' covariance, each as a chain's state and the blocks that move it.

    B[t] e[t] ~ N(0, diag(w[t] h[t])),        ln h[t] = ln h[t-1] + N(0, W)

B is constant and W diagonal in Cogley, Morozov and Sargent (2003). In Primiceri (2005) W is full,
and each row of B is a random walk. Either way, a row of B regresses one error on those before it.

Updates take the VAR's errors, and the scales that multiply each shock's variance, both (n, N).
"""

from collections.abc import Mapping

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import padded_copy
from fancast.inference.numerics.linalg import gaussian_from_precision
from fancast.inference.numerics.wishart import bartlett_position
from fancast.inference.states.kalman import WalkRegression
from fancast.inference.states.random_walks import (
    CollapsedNUTS,
    WalkPrior,
    draw_step_covariance,
    standardised,
)
from fancast.inference.volatility.paths import (
    AR1Parameters,
    draw_mixture,
    log_correction,
    update_walk,
)
from fancast.models.tvpvar.problem import ConstantPrior, DriftingPrior, entries

VOLATILITY_REPEATS = 6
JOINT_REPEATS = 3  #: of the move of W and the log variances, which mix the slowest


def path_point(name: str, prior: WalkPrior, drift: Array, path: Array) -> dict[str, Array]:
    """The value variables of the graph's walk called `name`, given its steps' covariance."""
    first, steps = standardised(prior, drift, path)
    return {f"{name}_start": first, f"{name}_steps": steps}


def wishart_point(name: str, prior: WalkPrior, drift: Array) -> dict[str, Array]:
    """Those of that covariance, if it is inverse-Wishart."""
    position = bartlett_position(np.ascontiguousarray(drift), prior.root)
    diagonal, lower = np.split(position, [len(drift)])
    return {f"{name}_diagonal_log__": 2 * diagonal, f"{name}_lower": lower}


def _walk_point(name: str, prior: WalkPrior, drift: Array, path: Array) -> dict[str, Array]:
    return wishart_point(name, prior, drift) | path_point(name, prior, drift, path)


def as_covariance(values: Array) -> Array:
    """A copy of a matrix from an edited graph, which must be symmetric."""
    if np.abs(values - values.T).max() > 1e-8 * np.abs(values).max():
        raise ValueError("A covariance matrix is not symmetric.")
    return np.array(values, order="C")


@kernel
def contemporaneous_row(errors: Array, variance: Array, prior_sd: Array, noise: Array) -> Array:
    """Map r standard normals to row r of B: the weighted regression of an error on those before."""
    row = len(noise)
    precision, linear = np.zeros((row, row)), np.zeros(row)
    for j in range(row):
        precision[j, j] = prior_sd[j] ** -2
    for t in range(1, errors.shape[1]):
        weight = 1 / variance[t]
        for j in range(row):
            linear[j] -= weight * errors[j, t] * errors[row, t]
            for other in range(row):
                precision[j, other] += weight * errors[j, t] * errors[other, t]
    return gaussian_from_precision(precision, linear, noise)


@kernel
def _update_constant(
    rng: np.random.Generator,
    prior: ConstantPrior,
    errors: Array,
    scales: Array,
    contemporaneous: Array,
    log_variance: Array,
    step_variance: Array,
    repeats: int,
) -> float:
    count, dates = errors.shape
    squares, variance, accepted = np.empty(dates), np.empty(dates), 0
    for i in range(count):
        for t in range(dates if i else 0):
            variance[t] = scales[i, t] * np.exp(log_variance[i, t])
        noise = rng.standard_normal(i)
        row = contemporaneous_row(errors, variance, prior.contemporaneous_sd[i], noise)
        for j in range(i):
            contemporaneous[0, i, j] = row[j]
        for t in range(dates):
            shock = errors[i, t]
            for j in range(i):
                shock += row[j] * errors[j, t]
            squares[t] = shock**2 / scales[i, t]
        for _ in range(repeats):
            walk = AR1Parameters(
                prior.log_variance_mean[i], 1.0, step_variance[i], prior.log_variance_variance
            )
            step_variance[i], moved = update_walk(
                rng, squares, log_variance[i], walk, prior.volatility_shape, prior.volatility_scale
            )
            accepted += moved
    return accepted / (count * repeats)


class ConstantCovariance:
    """B is constant, and each log variance takes its own steps (Cogley, Morozov and Sargent)."""

    def __init__(self, prior: ConstantPrior, log_variance: Array, step_variance: Array) -> None:
        self.prior, self.log_variance, self.step_variance = prior, log_variance, step_variance
        self.contemporaneous = np.eye(len(log_variance))[None]

    def update(self, rng: np.random.Generator, errors: Array, scales: Array) -> float:
        """Move B, the log variances and sigma^2. Returns the share of volatility paths accepted."""
        state = self.contemporaneous, self.log_variance, self.step_variance
        return _update_constant(rng, self.prior, errors, scales, *state, VOLATILITY_REPEATS)

    def draw(self) -> dict[str, Array]:
        """See `BoundModel.draw`."""
        return {
            "contemporaneous": self.contemporaneous[0],
            "log_variance": self.log_variance[:, 1:].T,
            "volatility_variance": self.step_variance,
        }

    def restore(self, values: Mapping[str, Array]) -> None:
        """See `BoundModel.restore`."""
        self.contemporaneous[0] = values["contemporaneous"]
        self.log_variance[:, 0] = values["log_variance_start"]
        self.log_variance[:, 1:] = values["log_variance"].T
        self.step_variance[:] = values["volatility_variance"]

    def point(self) -> dict[str, Array]:
        """See `BoundModel.point`."""
        scaled = self.contemporaneous[0] / self.prior.contemporaneous_sd
        return {
            "contemporaneous_lower": scaled[np.tril_indices(len(scaled), -1)],
            "volatility_variance_log__": np.log(self.step_variance),
            "log_variance_start": self.log_variance[:, 0],
            "log_variance_steps": np.diff(self.log_variance).T / self.step_variance**0.5,
        }


class DriftingCovariance:
    """The rows of B and the log variances are random walks (Primiceri 2005).

    The first `tune` updates adapt.
    """

    def __init__(
        self, prior: DriftingPrior, log_variance: Array, step_variance: Array, tune: int
    ) -> None:
        count, dates = log_variance.shape
        self.log_variance, self.step_covariance = log_variance, np.diag(step_variance)
        self.contemporaneous = np.tile(np.eye(count), (dates, 1, 1))
        self.row_drifts = [row.scale / row.dof for row in prior.rows]
        self.row_samplers = [CollapsedNUTS(row, tune, step=0.3) for row in prior.rows]
        self.volatility_sampler = CollapsedNUTS(prior.log_variance, tune * JOINT_REPEATS, step=0.2)

    def update(self, rng: np.random.Generator, errors: Array, scales: Array) -> float:
        """Move each walk with its steps' covariance. Returns the volatilities' acceptance."""
        variance = scales * np.exp(self.log_variance)
        for row, sampler in enumerate(self.row_samplers, 1):
            regression = _regression(sampler.prior, -errors[:row].T, errors[row], variance[row])
            _, path, _ = sampler.propose(rng, regression, self.row_drifts[row - 1]).draw(rng)
            self.contemporaneous[:, row, :row] = path
            self.row_drifts[row - 1] = _conjugate(rng, sampler.prior, path)
        shocks = np.einsum("tij,jt->it", self.contemporaneous, errors, order="C")
        squares = shocks**2 / scales
        moves = [self._update_volatility(rng, squares) for _ in range(JOINT_REPEATS)]
        return sum(moves) / JOINT_REPEATS

    def _update_volatility(self, rng: np.random.Generator, squares: Array) -> bool:
        """Draw mixture indicators, then W and the path, and accept as `update_path` does.

        Fresh indicators just before the path are the order of Del Negro and Primiceri (2015).
        """
        sampler, (count, dates) = self.volatility_sampler, squares.shape
        mixtures = [
            draw_mixture(rng, *pair) for pair in zip(squares, self.log_variance, strict=True)
        ]
        precision = np.column_stack([mixture.precision for mixture in mixtures])
        linear = np.column_stack([mixture.linear for mixture in mixtures])
        # A shock of nearly zero has a linear log likelihood, which no regression can express.
        # The proposal leaves it out, and the acceptance ratio puts it back.
        seen = precision > 0
        variance = np.divide(1, precision, out=np.full_like(precision, np.inf), where=seen)
        response = np.divide(linear, precision, out=np.zeros_like(linear), where=seen)
        regression = _regression(
            sampler.prior, np.tile(np.eye(count), (dates, 1)), response, variance
        )
        _, path, _ = sampler.propose(rng, regression, self.step_covariance).draw(rng)
        log_ratio = np.sum(linear * (path - self.log_variance.T), where=~seen) + sum(
            log_correction(each, mixture.logs, new, mixture.cumulative) - mixture.correction
            for each, new, mixture in zip(squares, path.T.copy(), mixtures, strict=True)
        )
        if accepted := bool(np.log(rng.random()) < log_ratio):
            self.log_variance[:] = path.T
        # The conjugate draw ignores the old W, so only the path of the pair need be kept.
        self.step_covariance = _conjugate(rng, sampler.prior, self.log_variance.T.copy())
        return accepted

    def draw(self) -> dict[str, Array]:
        """See `BoundModel.draw`."""
        values = {
            "contemporaneous": self.contemporaneous,
            "log_variance": self.log_variance.T,
            "volatility_covariance": self.step_covariance,
            "volatility_variance": np.diag(self.step_covariance),
        }
        if size := entries(len(self.row_drifts)).stop:
            blocks = values["contemporaneous_drift_covariance"] = np.zeros((size, size))
            for row, drift in enumerate(self.row_drifts, 1):
                blocks[entries(row), entries(row)] = drift
        return values

    def restore(self, values: Mapping[str, Array]) -> None:
        """See `BoundModel.restore`."""
        self.contemporaneous[:] = values["contemporaneous"]
        self.log_variance[:] = values["log_variance"].T
        self.step_covariance = as_covariance(values["volatility_covariance"])
        self.row_drifts = [
            as_covariance(values["contemporaneous_drift_covariance"][entries(row), entries(row)])
            for row in range(1, len(self.log_variance))
        ]

    def point(self) -> dict[str, Array]:
        """See `BoundModel.point`."""
        prior = self.volatility_sampler.prior
        values = _walk_point("log_variance", prior, self.step_covariance, self.log_variance.T)
        for row, sampler in enumerate(self.row_samplers, 1):
            drift, path = self.row_drifts[row - 1], self.contemporaneous[:, row, :row]
            values |= _walk_point(f"contemporaneous_{row}", sampler.prior, drift, path)
        return values


def _regression(
    prior: WalkPrior, design: Array, response: Array, variance: Array
) -> WalkRegression:
    response, variance = (values.reshape(len(values), -1) for values in (response, variance))
    design = padded_copy(np.ascontiguousarray(design))
    return WalkRegression(design, response, variance, prior.mean, prior.covariance, prior.factor)


def _conjugate(rng: np.random.Generator, prior: WalkPrior, path: Array) -> Array:
    return draw_step_covariance(rng, prior.scale, prior.dof, path)
