"""The marginal likelihood of the conjugate VAR: exact, given the hyperparameters and any gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.evidence.annealing import Noise
from fancast.models.contract.evidence import ModelIntegrand


class ConjugateVARIntegrand(ModelIntegrand):
    """See `ModelIntegrand`."""

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        problem, self.priors = bound.problem, bound.problem.hyperprior.priors()
        self.problem, self.constant = problem, -problem.dates * np.log(problem.scale).sum()
        super().__init__(bound, posterior, rng)

    def points(
        self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator
    ) -> Iterator[dict[str, Array]]:
        for self.chain in bound.placed(posterior):
            gaps = self.gaps.point(bound.completed(self.chain))
            yield self.problem.hyperprior.point(self.chain.position) | gaps

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        series, total = None, self.constant
        if self.gaps:
            values, jacobian = self.gaps.at_point(point)
            series, total = values / self.problem.scale, total + jacobian
        position = np.hstack([[], *(point[name] for name in self.priors)])
        self.chain.move(position, series)
        return total + self.chain.conditional.log_evidence()
