"""One chain of the drifting VAR."""

from dataclasses import dataclass

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.states.kalman import WalkRegression
from fancast.inference.states.random_walks import CollapsedNUTS
from fancast.models.components.gaps import Gaps
from fancast.models.tvpvar.problem import Problem
from fancast.models.tvpvar.sampler.coefficients import orthogonal_regression
from fancast.models.tvpvar.sampler.covariances import ConstantCovariance, DriftingCovariance
from fancast.models.tvpvar.sampler.diagonal import DiagonalNUTS


@dataclass
class Chain:
    """Arrays have the shapes that `problem` defines."""

    problem: Problem  #: with this chain's `values` as its data
    gaps: Gaps
    values: Array  #: the data, completed
    coefficients: Array  #: theta, (N, k)
    drift: Array  #: Q, (k, k)
    log_scale: float  #: the log of gamma^2 over its prior median; 0 if it is fixed
    sampler: CollapsedNUTS | DiagonalNUTS  #: of Q, with the coefficients integrated out
    covariance: ConstantCovariance | DriftingCovariance
    scales: Array  #: w, (n, N), which multiplies each shock's variance: 1 for normal errors
    dof: Array  #: (n,)
    dof_mean: float  #: under the prior; 0 for normal errors

    def regression(self) -> WalkRegression:
        """What the data say about the coefficients."""
        variance = self.scales * np.exp(self.covariance.log_variance)
        return orthogonal_regression(self.problem, self.covariance.contemporaneous, variance)
