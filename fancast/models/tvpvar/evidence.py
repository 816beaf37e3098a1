"""The marginal likelihood of the drifting VAR. Its coefficients are integrated out exactly."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtr

from fancast.compiling.kernels import Array
from fancast.inference.evidence import priors
from fancast.inference.evidence.annealing import Integrand, Noise
from fancast.inference.evidence.paths import FittedPath, FittedScales, FittedWalks
from fancast.inference.evidence.stability import Stability
from fancast.inference.numerics.wishart import covariance_factor
from fancast.inference.states.random_walks import WalkPrior
from fancast.inference.volatility.paths import AR1Parameters
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.contract.evidence import ModelIntegrand, dof_prior
from fancast.models.tvpvar.problem import (
    ConstantPrior,
    DriftingPrior,
    Problem,
    relative_drifts,
    rescaled,
)
from fancast.models.tvpvar.sampler.coefficients import admissible
from fancast.models.tvpvar.sampler.covariances import wishart_point
from fancast.models.tvpvar.sampler.diagonal import DiagonalPrior
from fancast.models.tvpvar.sampler.state import Chain


def _covariance(name: str, prior: WalkPrior, point: dict[str, Array]) -> Array:
    factor = covariance_factor(priors.bartlett_coordinates(name, point), prior.root)
    return factor @ factor.T


def _rotated(prior: WalkPrior, drifts: Array) -> WalkPrior:
    """The same prior, in Bartlett coordinates whose last axes are those along which Q is largest.

    Q's large eigenvalues are then nearly coordinates themselves. On other axes they lie along thin
    curved ridges, which annealing fails to climb with no sign of it in its weights.
    """
    whiten = np.linalg.inv(prior.root)
    draws = drifts.reshape(-1, *whiten.shape)
    values, vectors = np.linalg.eigh(whiten @ draws[:: max(1, len(draws) // 1000)] @ whiten.T)
    typical = np.mean(vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT, axis=0)
    return prior._replace(root=prior.root @ np.linalg.eigh(typical)[1])


class _FullDrift:
    """An inverse-Wishart Q."""

    def __init__(self, problem: Problem, posterior: xr.Dataset) -> None:
        self.walk = _rotated(problem.coefficients, relative_drifts(problem, posterior))
        size = len(self.walk.mean)
        self.priors = priors.bartlett("coefficient", size, self.walk.dof)
        self.size = size * (size + 1) // 2

    def coordinates(self, chain: Chain) -> dict[str, Array]:
        """Those that are not the graph's own."""
        return wishart_point("coefficient", rescaled(self.walk, chain.log_scale), chain.drift)

    def at(self, point: dict[str, Array]) -> Array:
        return _covariance("coefficient", self.walk, point)

    def prior_factor(self, noise: Array) -> Array:
        """Map `size` standard normals to a factor of Q under the prior."""
        size = len(self.walk.mean)
        squares = 2 * gammaincinv((self.walk.dof - np.arange(size)) / 2, ndtr(noise[:size]))
        return covariance_factor(np.append(np.log(squares) / 2, noise[size:]), self.walk.root)


class _DiagonalDrift:
    """As `_FullDrift`, for a diagonal Q."""

    def __init__(self, problem: Problem) -> None:
        self.prior = DiagonalPrior.of(problem)
        self.priors: dict[str, priors.Prior] = {self.prior.variable: self.prior.log_density}
        self.size = len(self.prior.scale)

    def coordinates(self, chain: Chain) -> dict[str, Array]:
        return {}

    def at(self, point: dict[str, Array]) -> Array:
        return np.diag(self.prior.scale * np.exp(point[self.prior.variable] / self.prior.multiple))

    def prior_factor(self, noise: Array) -> Array:
        return np.diag(np.sqrt(self.prior.from_normals(noise)))


class _Constant:
    """A constant B, and log variances with independent steps."""

    def __init__(self, prior: ConstantPrior) -> None:
        self.prior, self.below = prior, np.tril_indices(len(prior.log_variance_mean), -1)
        gamma = priors.log_inverse_gamma(prior.volatility_shape, prior.volatility_scale)
        self.priors = {"volatility_variance_log__": gamma}
        if len(self.below[0]):
            self.priors["contemporaneous_lower"] = priors.normal()

    def _walk(self, series: int, variance: float) -> AR1Parameters:
        prior = self.prior
        return AR1Parameters(
            prior.log_variance_mean[series], 1.0, variance, prior.log_variance_variance
        )

    def record(self, state: Any) -> list[Array]:
        return [state.step_variance]

    def fit(self, paths: Array, *records: Array) -> dict[str, int]:
        self.paths = [
            FittedPath(paths[:, i], [self._walk(i, variance) for variance in variances])
            for i, variances in enumerate(records[0].T)
        ]
        return {"volatility": paths[0].size}

    def place(self, state: Any, point: dict[str, Array], noise: Noise) -> float:
        total, lower = 0.0, point.get("contemporaneous_lower", 0.0)
        state.contemporaneous[0][self.below] = lower * self.prior.contemporaneous_sd[self.below]
        normals = noise["volatility"].reshape(len(self.paths), -1)
        for i, variance in enumerate(np.exp(point["volatility_variance_log__"])):
            state.log_variance[i], ratio = self.paths[i].draw(self._walk(i, variance), normals[i])
            total += ratio
        return total


class _Drifting:
    """The log variances, and each row of B, as walks."""

    def __init__(self, prior: DriftingPrior) -> None:
        rows = {f"contemporaneous_{row}": walk for row, walk in enumerate(prior.rows, 1)}
        self.walks = {"log_variance": prior.log_variance, **rows}
        self.priors: dict[str, priors.Prior] = {}
        for name, walk in self.walks.items():
            self.priors |= priors.bartlett(name, len(walk.mean), walk.dof)

    def record(self, state: Any) -> list[Array]:
        return [state.contemporaneous, state.step_covariance, *state.row_drifts]

    def fit(self, paths: Array, *records: Array) -> dict[str, int]:
        mixing, *drifts = records
        draws = [paths.mT, *(mixing[:, :, row, :row] for row in range(1, len(drifts)))]
        self.paths = list(map(FittedWalks, self.walks.values(), draws, drifts))
        return {name: path.size for name, path in zip(self.walks, self.paths, strict=True)}

    def place(self, state: Any, point: dict[str, Array], noise: Noise) -> float:
        total = 0.0
        for row, (name, walk) in enumerate(self.walks.items()):
            path, ratio = self.paths[row].draw(_covariance(name, walk, point), noise[name])
            (state.contemporaneous[:, row, :row] if row else state.log_variance.T)[:] = path
            total += ratio
        return total


class TVPVARIntegrand(ModelIntegrand):
    """See `ModelIntegrand`. Under the barrier, a path of coefficients is drawn and must pass."""

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        self.problem, self.student = bound.problem, bool(bound.dof_mean)
        self.states, prior = bound.linear_states(), bound.covariance_prior
        self.errors = _Constant(prior) if isinstance(prior, ConstantPrior) else _Drifting(prior)
        self.centre = np.log(self.problem.drift_scale)
        diagonal = self.problem.diagonal
        self.drift = (
            _DiagonalDrift(self.problem) if diagonal else _FullDrift(self.problem, posterior)
        )
        self.priors = self.drift.priors | self.errors.priors | dof_prior(bound.dof_mean)
        if bound.scaled:
            self.priors["drift_scale_log__"] = priors.normal(self.centre, self.problem.drift_spread)
        super().__init__(bound, posterior, rng)

    def coordinates(self, point: dict[str, Array], chain: Chain) -> dict[str, Array]:
        return super().coordinates(point | self.drift.coordinates(chain), chain)

    def record(self, chain: Chain) -> list[Array]:
        tails = chain.scales[:, self.problem.first :], chain.dof
        return [*tails, chain.covariance.log_variance, *self.errors.record(chain.covariance)]

    def fit_paths(self, *records: Array) -> dict[str, int]:
        scales, dof, paths, *others = records
        sizes = self.errors.fit(paths, *others)
        self.pieces += self.errors.paths
        if self.student:
            self.scales = FittedScales(scales, dof, paths[..., self.problem.first :])
            self.pieces.append(self.scales)
            sizes["scales"] = self.scales.size
        return sizes | {"coefficients": self.states.size * self.problem.stable}

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        chain, first = self.chain, self.problem.first
        multiple = np.exp(point.get("drift_scale_log__", self.centre) - self.centre)
        chain.drift = multiple * self.drift.at(point)
        total = self.errors.place(chain.covariance, point, noise)
        if self.student:
            dof = LEAST_DOF + np.exp(point["excess_dof_log__"])
            paths = chain.covariance.log_variance[:, first:]
            chain.scales[:, first:], ratio = self.scales.draw(dof, paths, noise["scales"])
            total += ratio
        if self.gaps:
            values, jacobian = self.gaps.at_point(point)
            chain.problem, total = chain.problem.on(values), total + jacobian
        likelihood, draw = self.states.condition(chain)
        total += likelihood
        checked = self.problem.stable and total > floor
        if checked and not admissible(chain.problem, draw(noise["coefficients"])):
            return -np.inf
        return total

    def divisors(self) -> list[Integrand]:
        (dates, count), walk = self.problem.response.shape, self.problem.coefficients
        size, spread = len(walk.mean), self.problem.drift_spread

        def lags(noise: Noise) -> Array:
            steps = noise["steps"].reshape(-1, size) @ self.drift.prior_factor(noise["drift"]).T
            if spread:
                steps *= np.exp(spread * noise["scale"] / 2)
            path = np.vstack([walk.mean + walk.factor @ noise["start"], steps]).cumsum(axis=0)
            return path.reshape(dates, count, -1)[self.problem.first :, :, self.problem.skip :]

        sizes = {"start": size, "drift": self.drift.size, "steps": (dates - 1) * size}
        return [Stability(sizes | ({"scale": 1} if spread else {}), lags)] * self.problem.stable
