"""The marginal likelihood of the structural VAR. Its coefficients are integrated out exactly."""

from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.evidence import priors
from fancast.inference.evidence.annealing import Integrand, Noise
from fancast.inference.evidence.stability import Stability
from fancast.inference.numerics.wishart import bartlett_matrix
from fancast.models.contract.evidence import ModelIntegrand
from fancast.models.svar.sampler.conditionals import admissible
from fancast.models.svar.sampler.contemporaneous import normalise
from fancast.models.svar.sampler.linear import Coefficients

MOST_COEFFICIENTS = 2500


class StructuralVARIntegrand(ModelIntegrand):
    """See `ModelIntegrand`. It covers one of the 2^n equal choices of the shocks' signs."""

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        problem, self.units = bound.problem, bound.units
        self.problem, self.states, count = problem, Coefficients(problem), len(problem.free)
        if not (problem.structural or problem.covariance_dof):
            raise InputError(
                "Jeffreys' prior on the covariance is improper, so this model has no evidence. "
                "Leave the prior's covariance at its default."
            )
        if self.states.size > MOST_COEFFICIENTS:
            raise InputError(
                f"Evidence is limited to {MOST_COEFFICIENTS:,} coefficients, and this model has "
                f'{self.states.size:,}. Use fewer lags or variables, or fc.compare(by="future").'
            )
        self.priors = priors.bartlett("precision", count, problem.covariance_dof)
        if problem.structural:
            self.priors = {"contemporaneous_free": priors.normal(0, problem.contemporaneous_sd)}
        if problem.tightness_spread:
            spread = np.log(problem.tightness), problem.tightness_spread
            self.priors["tightness_log__"] = priors.normal(*spread)
        if len(problem.level_mean):
            self.priors["level_offsets"] = priors.normal()
        weights = np.ones(1) if problem.weights is None else problem.weights[problem.weights > 0]
        self.constant = count * (np.log(weights).sum() + np.log(2) * problem.structural)
        self.constant -= problem.dates * np.log(self.units.scale).sum()
        super().__init__(bound, posterior, rng)

    def fit_paths(self, *records: Array) -> dict[str, int]:
        return {"coefficients": self.states.size * self.problem.stable}

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        problem, state, total = self.problem, self.chain.state, self.constant
        matrix = state.contemporaneous
        if problem.structural:
            matrix[problem.free] = point["contemporaneous_free"]
            normalise(matrix, problem.reference)
            if (matrix[problem.free] != point["contemporaneous_free"]).any():
                return -np.inf
        else:
            position = priors.bartlett_coordinates("precision", point)
            matrix[:] = bartlett_matrix(position, len(matrix)).T
        if problem.tightness_spread:
            state.tightness[0] = np.exp(point["tightness_log__"])
        if len(problem.level_mean):
            state.level[:] = problem.level_mean + problem.level_sd * point["level_offsets"]
        if self.gaps:
            values, jacobian = self.gaps.at_point(point)
            state.series[:] = (values - self.units.centre) / self.units.scale
            total += jacobian
        self.chain.forget()
        likelihood, draw = self.states.condition(self.chain)
        total += likelihood
        checked = problem.stable and total > floor
        if checked and not admissible(problem, draw(noise["coefficients"])):
            return -np.inf
        return total

    def divisors(self) -> list[Integrand]:
        problem = self.problem
        mean, sd = (
            x[:, problem.lagged] for x in (problem.coefficient_mean, problem.coefficient_sd)
        )

        def lags(noise: Noise) -> Array:
            tightness = problem.tightness * np.exp(
                problem.tightness_spread * noise["tightness"].sum()
            )
            return (mean + tightness * sd * noise["lags"].reshape(sd.shape))[None]

        sizes = {"lags": sd.size, "tightness": int(problem.tightness_spread > 0)}
        return [Stability(sizes, lags)] * problem.stable
