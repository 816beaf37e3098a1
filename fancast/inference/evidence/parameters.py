"""An approximation of the posterior of a model's fixed parameters, fitted to draws of them."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln, ndtr, ndtri

from fancast.compiling.kernels import Array
from fancast.inference.evidence.fitted import Fitted, fitted_count

_KNOTS = np.array([-2.6, -1.8, -0.9, 0.0, 0.9, 1.8, 2.6])
_SHRINKAGE = (1e-7, 1e-4, 0.003, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.9)
_DOF = (2.0, 4.0, 8.0, 16.0, 64.0, 1000.0)


def _knots(draws: Array, bent: bool) -> Array:
    """Where each coordinate has the normal scores `_KNOTS`, (knot, coordinate)."""
    straight = draws.mean(axis=0) + (draws.std(axis=0) + 1e-12) * _KNOTS[:, None]
    return 0.999 * np.quantile(draws, ndtr(_KNOTS), axis=0) + 0.001 * straight if bent else straight


def _scores(knots: Array, draws: Array) -> tuple[Array, Array]:
    """The draws' normal scores, linear between knots, and the log slope of each row's map."""
    piece = (draws[..., None] > knots[1:-1].T).sum(axis=-1)
    columns, slopes = np.arange(draws.shape[1]), np.diff(_KNOTS)[:, None] / np.diff(knots, axis=0)
    slope = slopes[piece, columns]
    return _KNOTS[piece] + slope * (draws - knots[piece, columns]), np.log(slope).sum(axis=1)


def _log_t(squares: Array | float, size: int, dof: float) -> Array:
    constant = gammaln((dof + size) / 2) - gammaln(dof / 2) - size / 2 * np.log(dof * np.pi)
    return constant - (dof + size) / 2 * np.log1p(squares / dof)


class FittedParameters(Fitted):
    """A multivariate t, through a piecewise linear map of each coordinate.

    Whether those maps bend, how far the correlations are shrunk, and the degrees of freedom, are
    chosen by how well the first two thirds of the draws predict the rest.
    """

    def __init__(self, points: Sequence[Mapping[str, Array]]) -> None:
        self.shapes = {name: np.shape(value) for name, value in points[0].items()}
        draws = np.array([np.concatenate([[], *map(np.ravel, p.values())]) for p in points])
        self.draws, draws = draws, draws[: fitted_count(len(draws))]
        size, fits = draws.shape[1], {}
        self.size = size + bool(size)
        if not size:
            return
        training, test = np.split(draws, [2 * len(draws) // 3])
        for bent in (False, True):
            knots, mean, variances, axes = self._fit(training, bent)
            scores, log_slope = _scores(knots, test)
            squares = ((scores - mean) @ axes) ** 2
            for share, dof in product(_SHRINKAGE, _DOF):
                shrunk = (1 - share) * variances + share
                density = _log_t(squares @ (1 / shrunk), size, dof) + log_slope
                fits[bent, share, dof] = density.mean() - np.log(shrunk).sum() / 2
        bent, share, dof = max(fits, key=fits.__getitem__)
        self.dof = min(dof, 6.0 + size)  # tails too light do more harm than too heavy
        self.knots, self.mean, variances, axes = self._fit(draws, bent)
        sd = np.sqrt((1 - share) * variances + share)
        self.root, self.log_volume = axes * sd, float(np.log(sd).sum())
        self.slopes = np.diff(self.knots, axis=0) / np.diff(_KNOTS)[:, None]
        self.columns = np.arange(size)

    @staticmethod
    def _fit(draws: Array, bent: bool) -> tuple[Array, ...]:
        scores = _scores(knots := _knots(draws, bent), draws)[0]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
        return knots, scores.mean(axis=0), np.maximum(variances, 0), axes

    def draw(self, noise: Array) -> tuple[dict[str, Array], float]:
        """Map `size` standard normals to a point and its log density."""
        if not self.size:
            return {}, 0.0
        if self.aim:
            (rng, at), dof = self.aim, self.dof
            scores = _scores(self.knots, self.draws[[at]])[0][0]
            standard = np.linalg.solve(self.root, scores - self.mean)
            square = rng.chisquare(dof + len(scores)) / (1 + standard @ standard / dof)
            noise[:] = ndtri(gammainc(dof / 2, square / 2)), *standard * np.sqrt(square / dof)
        stretch = np.sqrt(self.dof / (2 * gammaincinv(self.dof / 2, ndtr(noise[0]))))
        standard = stretch * noise[1:]
        scores = self.mean + self.root @ standard
        piece = np.searchsorted(_KNOTS[1:-1], scores)
        slope = self.slopes[piece, self.columns]
        flat = self.knots[piece, self.columns] + slope * (scores - _KNOTS[piece])
        density = _log_t(standard @ standard, len(flat), self.dof) - np.log(slope).sum()
        point, first = {}, 0
        for name, shape in self.shapes.items():
            point[name] = flat[first : (first := first + prod(shape))].reshape(shape)
        return point, float(density) - self.log_volume
