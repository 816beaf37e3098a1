"""The marginal likelihood of the VECM, which has a closed form given its relations and gaps."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, multigammaln

from fancast.compiling.kernels import Array
from fancast.inference.evidence import priors
from fancast.inference.evidence.annealing import Noise
from fancast.models.contract.evidence import ModelIntegrand
from fancast.models.vecm.regression import change_column, relation_factor
from fancast.models.vecm.sampler.coordinates import FreeSpace
from fancast.models.vecm.sampler.missing_values import completed_moments
from fancast.models.vecm.sampler.state import Chain
from fancast.models.vecm.simulation import stacked


class VECMIntegrand(ModelIntegrand):
    """See `ModelIntegrand`.

    A free space is the span of V (I, C')', for orthonormal axes V that start with its mean. If
    the space is uniform, C has a matrix Cauchy density (Villani 2005).
    """

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        problem, self.bound, self.priors = bound.problem, bound, {}
        self.rank, self.axes, layout = bound.restrictions.rank, None, problem.layout
        if isinstance(bound.coordinates, FreeSpace):
            bases = np.linalg.qr(problem.working_vectors(stacked(posterior).cointegration.mT))[0]
            self.axes = np.linalg.eigh((bases @ bases.mT).mean(axis=0))[1][:, ::-1]
            self.priors = {"tilt": self._log_uniform}
        elif bound.prior.loadings.size:
            self.priors = {"long_run": priors.normal()}
        self.own = [change_column(layout, i, self.rank) for i in range(layout.variables)]
        weights = problem.weights[problem.weights > 0]
        self.constant = layout.variables * np.log(weights / np.sqrt(np.pi)).sum()
        self.constant -= len(weights) * np.linalg.slogdet(problem.scale)[1]
        super().__init__(bound, posterior, rng)

    def _log_uniform(self, tilt: Array) -> Array:
        rank, terms = self.rank, self.rank + len(tilt)
        constant = multigammaln(terms / 2, rank) - multigammaln(rank / 2, rank)
        volume = np.linalg.slogdet(np.eye(rank) + tilt.T @ tilt)[1]
        return constant - tilt.size / 2 * np.log(np.pi) - terms / 2 * volume

    def coordinates(self, point: dict[str, Array], chain: Chain) -> dict[str, Array]:
        if self.axes is not None:
            along, across = np.split(self.axes.T @ chain.system.vectors, [self.rank])
            point = point | {"tilt": across @ np.linalg.inv(along)}
        return super().coordinates(point, chain)

    def _log_normaliser(self, moments: Array, vectors: Array, dof: Array) -> float:
        """Of the chain of normal-inverse-gamma regressions with these moments."""
        logs = np.log(relation_factor(moments, self.bound.problem.layout, vectors).diagonal())
        return np.sum(gammaln(dof / 2) - np.cumsum(logs)[self.own] - (dof - 1) * logs[self.own])

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        bound, total = self.bound, self.constant
        problem, prior, moments = bound.problem, bound.prior, bound.sample.settled
        if self.axes is None:
            vectors = prior.centre + prior.loadings @ point.get("long_run", np.empty(0))
        else:
            vectors = np.linalg.qr(self.axes @ np.vstack([np.eye(self.rank), point["tilt"]]))[0]
        if self.gaps:
            values, jacobian = self.gaps.at_point(point)
            moments = completed_moments(
                bound.sample, problem.layout, problem.working_values(values)
            )
            total += jacobian
        vectors = np.ascontiguousarray(vectors)
        before = self._log_normaliser(np.diag(prior.precision), vectors, prior.dof)
        return total + self._log_normaliser(moments, vectors, bound.dof) - before
