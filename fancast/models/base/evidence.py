"""What a family supplies for its marginal likelihood."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fancast.inference.compiled import Array
from fancast.inference.evidence.annealing import Integrand, LogEstimate, Noise
from fancast.inference.evidence.parameters import FittedParameters
from fancast.inference.evidence.priors import Prior, log_gamma
from fancast.inference.volatility.student import LEAST_DOF, SHAPE
from fancast.models.base.estimator import Estimator

_MOST_DRAWS = 6000


def dof_prior(mean: float | None) -> dict[str, Prior]:
    """That of `tails_in_graph`, if the errors are Student-t."""
    return {"excess_dof_log__": log_gamma(SHAPE, SHAPE / (mean - LEAST_DOF))} if mean else {}


class ModelIntegrand(Integrand):
    """Likelihood times prior, over the density of an approximation fitted to a posterior's draws.

    The draws affect only the error. Linear states are integrated out exactly, paths have their
    own approximations, and the other unknowns share one.
    """

    #: Of the graph's value variables that the approximation covers, by name.
    priors: dict[str, Prior]

    def __init__(self, estimator: Estimator, posterior: xr.Dataset, rng: np.random.Generator):
        self.gaps = estimator.gaps
        every = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // _MOST_DRAWS)
        points, records = [], []
        for self.chain in estimator.restored(rng, posterior.isel(draw=slice(None, None, every))):
            point = self.coordinates(estimator.point(self.chain), self.chain)
            points.append({name: np.array(value) for name, value in point.items()})
            records.append([np.array(value) for value in self.record(self.chain)])
        self.parameters = FittedParameters(points)
        columns = [np.array(column) for column in zip(*records, strict=True)]
        self.sizes = {"parameters": self.parameters.size, **self.fit_paths(*columns)}

    def coordinates(self, point: dict[str, Array], chain: Any) -> dict[str, Array]:
        """A draw's values of what `priors` names, and of the gaps."""
        wanted = [*self.priors, "missing_offsets", "shadow_depth_log__"]
        return {name: point[name] for name in wanted if name in point}

    def record(self, chain: Any) -> Sequence[Any]:
        """The arrays of one draw that `fit_paths` needs."""
        return ()

    def fit_paths(self, *records: Array) -> dict[str, int]:
        """Fit the other approximations. Returns how many normals each group of them takes."""
        return {}

    @abstractmethod
    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        """The log likelihood in the data's units, and each path's prior over its approximation."""

    def divisors(self) -> Sequence[Integrand | LogEstimate]:
        """What the prior integrates to, as a product: not 1, if it is restricted."""
        return ()

    def log_weight(self, noise: Noise, floor: float) -> float:
        point, density = self.parameters.draw(noise["parameters"])
        total = (
            sum(float(prior(point[name]).sum()) for name, prior in self.priors.items()) - density
        )
        return total + self.log_rest(point, noise, floor - total) if np.isfinite(total) else total
