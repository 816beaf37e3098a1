"""One chain of the trend VAR."""

from dataclasses import dataclass, field

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.moves.adaptation import DenseAdaptation
from fancast.models.trendvar.problem import Problem
from fancast.models.trendvar.sampler.collapsed import Group
from fancast.models.trendvar.sampler.coordinates import Parameters
from fancast.models.trendvar.sampler.cycle import Cycle
from fancast.models.trendvar.sampler.mode_jumps import Site
from fancast.models.trendvar.sampler.outliers import Outliers, effects
from fancast.models.trendvar.sampler.skew import Scaling, skewed_cycle
from fancast.models.trendvar.sampler.trends import Trends

_WINDOW = 25


@dataclass
class Grouping:
    """Into how many groups the equations are split, each with its own test of stability."""

    tune: int  #: how many more updates may change that
    most: int
    groups: int = 1
    accepted: float = 0.0

    def update(self, acceptance: float) -> None:
        """During warm-up, use more groups if many proposals are explosive, and fewer if few are."""
        if not self.tune:
            return
        self.tune, self.accepted = self.tune - 1, self.accepted + acceptance / _WINDOW
        if self.tune % _WINDOW == 0:
            if self.accepted < 0.5:
                self.groups = min(2 * self.groups, self.most)
            elif self.accepted > 0.9:
                self.groups = max(self.groups // 2, 1)
            self.accepted = 0.0


@dataclass
class Chain:
    """Everything is in the standard units of `problem`, with a row for each series."""

    problem: Problem
    values: Array  #: (n, p + T): the data, with this chain's missing and shadow values
    coefficients: Array  #: (n, k)
    tightness: Array  #: (2,): of own lags, and of other series' lags
    precision: Array  #: (n, n): the inverse of Sigma
    log_variance: Array  #: (n, T), or (1, T) if it is common: less the offset in `scaling`
    sv_parameters: Array  #: (n or 1, 2): see `volatility`
    scaling: Scaling
    trends: Trends
    outliers: Outliers
    grouping: Grouping
    #: See `groups.make_group`. Only a model with quarterly series has one.
    group: tuple[Group, DenseAdaptation] | None = None
    group_chance: float = 1.0  #: that its last move had
    sites: list[Site] = field(default_factory=list)  #: for mode jumps
    risk: Array = field(init=False)  #: (n or 1,): see `Risk`, and `set_risk`

    def __post_init__(self) -> None:
        self.risk = np.zeros(len(self.log_variance))

    def set_risk(self, risk: Array) -> None:
        """Change those coefficients, and with them the offset in `scaling`."""
        assert self.problem.risk is not None
        self.risk[:] = risk
        effects = np.outer(self.risk, self.problem.risk.z[:-1])
        self.scaling.offset[:] = self.problem.errors.level + effects

    def parameters(self) -> Parameters:
        """Those that its `group` moves in place."""
        slopes = self.tightness, self.coefficients, self.precision
        return Parameters(*slopes, self.trends.step_sd, self.log_variance, self.sv_parameters)

    def cycle(self) -> Cycle:
        """The VAR and its errors. It shares this chain's coefficients and precision."""
        problem = self.problem
        deviations = self.values - problem.trends.loadings @ self.trends.walks
        deviations -= effects(problem.outliers, self.outliers, deviations.shape[1])
        return self.cycle_of(deviations)

    def cycle_of(self, deviations: Array) -> Cycle:
        """The same, if the cycle had these values, (n, p + T)."""
        parameters = self.coefficients, self.precision, self.log_variance, self.scaling
        return skewed_cycle(deviations, self.problem.outside, *parameters)


def make_scaling(problem: Problem, skew: Array) -> Scaling:
    """A chain's, with this skew."""
    prior = problem.errors
    return Scaling(skew, prior.level.copy(), prior.usual, prior.rounding)
