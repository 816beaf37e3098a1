"""The future of the conjugate VAR.

A large fit keeps a seed for each draw's coefficients. A path needs only their product with one
vector a step, which costs far less than forming them.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from fancast.compiling.kernels import Array
from fancast.data.memory import IN_CACHE, blocks
from fancast.forecasting.derived import Piecewise
from fancast.models.conjugate.sampler.conditional import Conditional, draw_impact, solved
from fancast.models.contract.forecast_request import ForecastRequest


class _Draw(NamedTuple):
    """What `Conditional.draw` makes its coefficients from."""

    given: Conditional
    impact: Array
    noise: Array


class Seeded(Piecewise):
    """Runs the paths of a fit that keeps seeds without forming their coefficients."""

    def __init__(self, bound: Any, request: ForecastRequest, seeds: str) -> None:
        super().__init__(request.samples, partial(bound._piece, request))
        self.bound, self.request, self.seeds = bound, request, seeds

    def _draws(self) -> Iterator[_Draw]:
        """One for each path."""
        posterior, shape = self.request.posterior, self.bound.problem.mean.T.shape
        seeds = posterior[self.seeds].values.ravel()
        for seed, chain in zip(seeds, self.bound.placed(posterior), strict=True):
            rng, given = np.random.default_rng(int(seed)), chain.conditional
            impact = draw_impact(rng, given.scatter_factor, given.dof)
            yield from [
                _Draw(given, impact, rng.standard_normal(shape))
            ] * self.request.paths_per_draw

    def paths(self, shocks: Array) -> Array:
        bound, request, problem = self.bound, self.request, self.bound.problem
        shocks = shocks * bound.multiples(request.by_path, request.dates)[..., None]
        initial = np.broadcast_to(
            bound.gaps.initial(request, bound.lags), (self.samples, self.size)
        )
        outside = request.exog[list(bound.exog)].to_numpy()
        paths, draws = np.empty_like(shocks), self._draws()
        for rows in blocks(self.samples, problem.mean.size, 3 * IN_CACHE):
            state = initial[rows]
            step_ahead = _Step(list(islice(draws, len(state))))
            for step in range(self.horizon):
                known = np.tile(outside[step], (len(state), 1))
                regressors = np.hstack([np.ones((len(state), 1)), state, known]) / problem.sizes
                paths[rows, step] = problem.scale * step_ahead(regressors, shocks[rows, step])
                state = np.hstack([paths[rows, step], state[:, : -self.width]])
        return paths


class _Step:
    """One step of several paths, in standard units: `Conditional.deviations`, transposed."""

    def __init__(self, draws: Sequence[_Draw]) -> None:
        self.draws, given = draws, [draw.given for draw in draws]
        self.problem, self.at = given[0].problem, given[0].others
        self.sd = np.array([each.sd for each in given])
        self.axes = [each.rotation.axes for each in given]
        self.rows = [each.rotation.lags for each in given]
        self.projected = [each.rotation.projected for each in given]
        singular = np.array([each.rotation.singular for each in given])
        self.gains = (singular * self.sd)[:, : len(given[0].mean)]  # which turn that into the mean
        self.roots = [
            (np.asfortranarray(each.root), np.asfortranarray(each._root_plus_errors))
            for each in given
        ]
        self.others, at = [], self.at
        for each, impact, noise in draws:
            right = each.factor[at:, :at].T + noise[:at] @ impact.T
            self.others.append(solved(each.factor[:at, :at], right, True))

    def __call__(self, regressors: Array, shocks: Array) -> Array:
        problem, at = self.problem, self.at
        scaled = regressors * problem.sd
        lags = self.sd * _times(self.axes, scaled[:, problem.lagged])
        learnt = _times(self.rows, self.sd * lags)
        pulls = np.empty_like(learnt)
        for path, (root, widened) in enumerate(self.roots):
            learnt[path] = _solve(root, learnt[path], False)
            pulls[path] = _solve(widened, learnt[path], True)
        rest = lags - self.sd * _times(self.rows, pulls, transposed=True)
        values, fixed = regressors @ problem.mean.T, scaled[:, ~problem.lagged]
        settled = _times(self.projected, self.gains * lags[:, : self.gains.shape[1]], True)
        for path, (given, impact, noise) in enumerate(self.draws):
            mean = settled[path] + learnt[path] @ given.surprises
            values[path] += mean[at:] + (fixed[path] - mean[:at]) @ self.others[path]
            values[path] += impact @ (rest[path] @ noise[at:] + shocks[path])
        return values


def _solve(lower: Array, vector: Array, transposed: bool) -> Array:
    return blas.dtrsv(lower, vector, lower=1, trans=transposed) if len(lower) else vector


def _times(matrices: Sequence[Array], vectors: Array, transposed: bool = False) -> Array:
    """Each matrix times its vector: in one product where, with no gaps, all share one."""
    if all(matrix is matrices[0] for matrix in matrices):
        return vectors @ (matrices[0] if transposed else matrices[0].T)
    pairs = zip(matrices, vectors, strict=True)
    return np.array([vector @ (matrix if transposed else matrix.T) for matrix, vector in pairs])
