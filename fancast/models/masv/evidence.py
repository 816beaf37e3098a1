"""The marginal likelihood of an `MASV`. Gaps and a drifting mean are integrated out exactly."""

from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.evidence import priors
from fancast.inference.evidence.annealing import LogEstimate, Noise
from fancast.inference.evidence.paths import FittedPath, FittedScales
from fancast.inference.numerics.stability import roots_inside
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.contract.evidence import ModelIntegrand, dof_prior
from fancast.models.masv.ma_density import log_invertible_mass
from fancast.models.masv.problem import CONSTANT
from fancast.models.masv.sampler.adaptation import Chain
from fancast.models.masv.sampler.smoother import filter_errors, make_filter, shockless_path
from fancast.models.masv.sampler.state import is_stationary, law_of_motion


class MASVIntegrand(ModelIntegrand):
    """See `ModelIntegrand`."""

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        problem, self.layout, dims = bound.problem, bound.layout, bound.dims
        self.problem, sd = problem, problem.coefficient_precision**-0.5
        self.changing = np.flatnonzero(problem.kinds != CONSTANT).tolist()
        table = {"ma": priors.normal(0, problem.ma_variance**0.5)}
        table |= {name: priors.normal(0, sd[at]) for name, at in self.layout.fixed.items()}
        drift = problem.gammas[len(self.layout.prefixes) :]
        table["drift_variance_log__"] = priors.log_inverse_gamma(*drift.T)
        for prefix, gamma in zip(self.layout.prefixes, problem.gammas, strict=False):
            table |= {
                f"{prefix}variance_log__": priors.log_inverse_gamma(*gamma),
                f"{prefix}volatility_variance_log__": priors.log_inverse_gamma(*gamma),
                f"{prefix}volatility_mean": priors.normal(
                    problem.log_variance_mean, problem.log_variance_variance**0.5
                ),
                f"{prefix}volatility_persistence_interval__": priors.cut_normal(
                    problem.persistence_mean, problem.persistence_variance**0.5
                ),
            }
        self.named = {key: key.removesuffix("_log__").removesuffix("_interval__") for key in table}
        self.named = {key: name for key, name in self.named.items() if name in dims}
        self.priors = {key: table[key] for key in self.named} | dof_prior(problem.dof_mean)
        super().__init__(bound, posterior, rng)

    def coordinates(self, point: dict[str, Array], chain: Chain) -> dict[str, Array]:
        return {name: point[name] for name in self.priors}

    def record(self, chain: Chain) -> list[Any]:
        laws = [law_of_motion(self.problem, chain.state, process) for process in self.changing]
        return [chain.state.log_variances, laws, chain.state.scales, chain.state.dof[0]]

    def fit_paths(self, *records: Array) -> dict[str, int]:
        paths, laws, scales, dof = records
        self.paths = [FittedPath(paths[:, i], laws[:, at]) for at, i in enumerate(self.changing)]
        self.pieces += self.paths
        sizes = {f"path {at}": path.size for at, path in enumerate(self.paths)}
        if not self.problem.dof_mean:
            return sizes
        self.scales = FittedScales(scales, dof, paths[:, 0])
        self.pieces.append(self.scales)
        return sizes | {"scales": self.scales.size}

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        problem, state, total = self.problem, self.chain.state, 0.0
        draw = {f"{prefix}log_variance": np.zeros(1) for prefix in self.layout.prefixes}
        for key, name in self.named.items():
            x = point[key]
            draw[name] = x if key == name else np.exp(x) if "_log_" in key else np.tanh(x / 2)
        self.layout.restore(state, draw | {"missing": state.missing})
        if not (roots_inside(state.ma) and is_stationary(problem, state.coefficients)):
            return -np.inf
        for at, (process, path) in enumerate(zip(self.changing, self.paths, strict=True)):
            law = law_of_motion(problem, state, process)
            state.log_variances[process], ratio = path.draw(law, noise[f"path {at}"])
            total += ratio
        if problem.dof_mean:
            dof = LEAST_DOF + np.exp(point["excess_dof_log__"])
            state.scales[:], ratio = self.scales.draw(dof, state.log_variances[0], noise["scales"])
            total += ratio
        system = make_filter(problem, state)
        errors = filter_errors(system, problem.response, shockless_path(problem, state))
        precision = (
            np.delete(system.precision, problem.gaps) if len(problem.gaps) else system.precision
        )
        return total + (np.log(precision / (2 * np.pi)).sum() - system.precision @ errors**2) / 2

    def divisors(self) -> list[LogEstimate]:
        problem, masses = self.problem, []
        if self.layout.order:
            masses.append(log_invertible_mass(self.layout.order, problem.ma_variance))
        if problem.lags:
            masses.append(log_invertible_mass(problem.lags, 1 / problem.coefficient_precision[-1]))
        return masses
