"""The move of gamma^2, the scale of Q's prior, where that is estimated.

With u = log(gamma^2 / its prior median), the prior is that of `states.random_walks`. Given Q, u has
an sd of only sqrt(2 / (dof k)), so this move alone would crawl: `CollapsedNUTS` moves u too.
"""

import math

import numpy as np

from fancast.compiling.kernels import Array
from fancast.models.tvpvar.problem import Problem


def update_log_scale(
    rng: np.random.Generator, problem: Problem, drift: Array, log_scale: float
) -> float:
    """Move u given Q.

    As a function of u, Q's density is that of the log of a gamma with shape dof k / 2 and rate
    trace(S Q^-1) / 2. That is the proposal, so only u's own prior enters the acceptance ratio.
    """
    prior = problem.coefficients
    rate = np.trace(np.linalg.solve(drift, prior.scale)) / 2
    proposal = math.log(rng.standard_gamma(prior.dof * len(drift) / 2) / rate)
    log_ratio = (log_scale**2 - proposal**2) / (2 * problem.drift_spread**2)
    return proposal if log_ratio > -rng.standard_exponential() else log_scale
