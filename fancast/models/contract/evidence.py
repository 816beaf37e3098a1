"""What a family supplies for its marginal likelihood."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.evidence.annealing import Integrand, LogEstimate, Noise
from fancast.inference.evidence.fitted import Fitted, fitted_count
from fancast.inference.evidence.parameters import FittedParameters
from fancast.inference.evidence.priors import Prior, log_gamma
from fancast.inference.volatility.student import LEAST_DOF, SHAPE
from fancast.models.contract.gibbs import GibbsSampled

_MOST_DRAWS, _ATTEMPTS = 6000, 2000


def dof_prior(mean: float | None) -> dict[str, Prior]:
    """That of `tails_in_graph`, if the errors are Student-t."""
    return {"excess_dof_log__": log_gamma(SHAPE, SHAPE / (mean - LEAST_DOF))} if mean else {}


class ModelIntegrand(Integrand):
    """Likelihood times prior, over the density of an approximation fitted to a posterior's draws.

    Linear states are integrated out exactly, paths have their own approximations, and the other
    unknowns share one. The last draws of each chain are held out, for `from_target`.
    """

    #: Of the graph's value variables that the approximation covers, by name.
    priors: dict[str, Prior]

    def __init__(self, bound: GibbsSampled, posterior: xr.Dataset, rng: np.random.Generator):
        self.gaps = bound.gaps
        every = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // _MOST_DRAWS)
        points, records = [], []
        for point in self.points(bound, posterior.isel(draw=slice(None, None, every)), rng):
            points.append({name: np.array(value) for name, value in point.items()})
            records.append([np.array(value) for value in self.record(self.chain)])
        order = np.arange(len(points)).reshape(posterior.sizes["chain"], -1).T.ravel()
        points, records = [points[at] for at in order], [records[at] for at in order]
        self.parameters = FittedParameters(points)
        self.pieces: list[Fitted] = [self.parameters]  #: to which `fit_paths` adds its own
        self._starts = cycle(rng.permutation(np.arange(fitted_count(len(points)), len(points))))
        columns = [np.array(column) for column in zip(*records, strict=True)]
        self.sizes = {"parameters": self.parameters.size, **self.fit_paths(*columns)}

    def points(
        self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator
    ) -> Iterator[dict[str, Array]]:
        """Each draw's `coordinates` in turn, with ``self.chain`` at that draw."""
        for self.chain in bound.restored(rng, posterior):
            yield self.coordinates(bound.point(self.chain), self.chain)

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

    def from_target(self, rng: np.random.Generator) -> dict[str, Array] | None:
        for at in islice(self._starts, 50):
            noise = self.fresh(rng)
            try:
                for piece in self.pieces:
                    piece.aim = rng, at
                weight = self.log_weight(noise, -np.inf)
            finally:
                for piece in self.pieces:
                    piece.aim = None
            # A draw of the integrated coefficients is needed only to pass a test of stability.
            for _ in range(_ATTEMPTS if self.sizes.get("coefficients") else 0):
                if np.isfinite(weight):
                    break
                noise["coefficients"] = rng.standard_normal(self.sizes["coefficients"])
                weight = self.log_weight(noise, -np.inf)
            if np.isfinite(weight):
                return noise
        return None

    def log_weight(self, noise: Noise, floor: float) -> float:
        point, density = self.parameters.draw(noise["parameters"])
        total = (
            sum(float(prior(point[name]).sum()) for name, prior in self.priors.items()) - density
        )
        return total + self.log_rest(point, noise, floor - total) if np.isfinite(total) else total
