"""One chain of the VECM."""

from dataclasses import dataclass

from fancast.compiling.kernels import Array
from fancast.inference.moves.adaptation import Adaptation
from fancast.models.vecm.problem import System
from fancast.models.vecm.regression import Layout
from fancast.models.vecm.sampler.coordinates import FreeCoefficients, FreeSpace, marginal_likelihood
from fancast.models.vecm.sampler.missing_values import Sample, completed_moments


@dataclass
class Chain:
    """A chain's position, and the tuning of its NUTS block."""

    long_run: Array  #: the graph's variable behind the cointegrating vectors
    system: System
    adaptation: Adaptation
    values: Array  #: the levels in working units, with this chain's values in the gaps
    moments: Array  #: the posterior moments, through which alone the parameters see `values`
    coordinates: FreeCoefficients | FreeSpace  #: the long-run block's target, for `moments`

    def see(self, sample: Sample, layout: Layout, dof: Array) -> None:
        """Take the moments of new `values`."""
        moments = completed_moments(sample, layout, self.values)
        likelihood = marginal_likelihood(moments, layout, dof[-1])
        self.moments, self.coordinates = moments, self.coordinates.given(*likelihood, moments)
