"""Where a chain of the trend VAR starts."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fancast.inference.blocks import run_blocks
from fancast.models.trendvar.problem import Problem
from fancast.models.trendvar.sampler.groups import make_group
from fancast.models.trendvar.sampler.mode_jumps import find_sites
from fancast.models.trendvar.sampler.outliers import Outliers
from fancast.models.trendvar.sampler.state import Chain, Grouping, make_scaling
from fancast.models.trendvar.sampler.sweep import blocks
from fancast.models.trendvar.sampler.trends import Trends

_MOST_GROUPS = 8
_SETTLING = 5


def _outliers(rng: np.random.Generator, problem: Problem) -> Outliers:
    """Start with the likely ones found, so that none distorts the first coefficients."""
    prior, jumps = problem.outliers, problem.likely_outliers()
    usual = np.minimum(prior.cut, 1.0) * rng.uniform(0.1, 0.9, jumps.shape)
    wait = np.where(jumps, prior.cut + np.abs(jumps) / np.maximum(prior.size, 1e-4), usual)
    carry = prior.carry_limit * rng.uniform(0.05, 0.95, len(jumps))
    return Outliers(wait, np.ascontiguousarray(np.sign(jumps)), carry)


def dispersed(rng: np.random.Generator, problem: Problem, tune: int) -> Chain:
    """Hyperparameters come from the middle of their priors, and the paths settle given them."""

    def scattered(prior: np.ndarray) -> np.ndarray:
        return prior[..., 0] + prior[..., 1] * rng.uniform(-1, 1, prior.shape[:-1])

    (count, rows), prior = problem.values.shape, problem.trends
    processes, coefficients = 1 if problem.common else count, problem.coefficients.mean.copy()
    while not problem.admits(coefficients):
        coefficients *= 0.9
    smooth = uniform_filter1d(median_filter(problem.values, (1, 9), mode="mirror"), rows // 3)
    chain = Chain(
        problem=problem,
        values=problem.values.copy(),
        coefficients=coefficients,
        tightness=np.exp(scattered(problem.coefficients.tightness)),
        precision=np.eye(count),
        log_variance=np.zeros((processes, rows - problem.lags)),
        sv_parameters=scattered(np.tile(problem.covariance.ar1, (processes, 1, 1))),
        scaling=make_scaling(problem, np.zeros(count)),
        trends=Trends(
            np.ascontiguousarray(np.linalg.solve(prior.loadings, smooth)),
            np.exp(scattered(prior.step)),
            np.zeros(len(prior.anchored)),
            np.exp(scattered(prior.noise)),
        ),
        outliers=_outliers(rng, problem),
        grouping=Grouping(tune + _SETTLING, min(count, _MOST_GROUPS)),
        group=make_group(problem, tune) if problem.months else None,
        sites=find_sites(problem),
    )
    run_blocks([b for b in blocks(problem) if not b.touches("tightness")] * _SETTLING, rng, chain)
    return chain
