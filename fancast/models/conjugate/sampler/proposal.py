"""Independent proposals for the hyperparameters, fitted to their density before any chain starts.

In their coordinates the posterior's tails are exponential or lighter, so `moves.student_t` suits.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from fancast.compiling.kernels import Array
from fancast.inference.moves.student_t import StudentT

type Density = Callable[[Array], float]

_DOF = 7.0
#: This share of proposals has this much sd added in each coordinate. They find any second peak.
_WIDE_SHARE, _WIDE_SD = 0.05, 1.5
_STEP = 0.02  #: of the differences that give the curvature
_TRIALS = 100  #: for each coordinate, in each round of matching moments


class Proposal:
    """A mixture of two Student's t distributions about one centre."""

    def __init__(self, centre: Array, spread: Array) -> None:
        self.centre, self.spread = centre, spread
        wider = spread + _WIDE_SD**2 * np.eye(len(centre))
        self.narrow = StudentT(centre, np.linalg.cholesky(spread), _DOF)
        self.wide = StudentT(centre, np.linalg.cholesky(wider), _DOF)

    def draw(self, rng: np.random.Generator) -> Array:
        """A position."""
        return (self.wide if rng.random() < _WIDE_SHARE else self.narrow).draw(rng)

    def log_density(self, position: Array) -> float:
        """Without its constant."""
        narrow = math.log(1 - _WIDE_SHARE) + self.narrow.log_density(position)
        return np.logaddexp(narrow, math.log(_WIDE_SHARE) + self.wide.log_density(position))


def highest_peak(density: Density, start: Array) -> Array:
    """The best of the peaks that are climbed from `start`, and from either side of it."""
    options = {"ftol": 1e-8, "eps": 1e-5}
    climbs = [
        minimize(
            lambda x: min(-density(x), 1e15),
            start + shift,
            method="L-BFGS-B",
            bounds=[(x - 12, x + 12) for x in start],
            options=options,
        )
        for shift in (0, -3, 1.5)
    ]
    return min(climbs, key=lambda climb: climb.fun).x


def fitted_proposal(rng: np.random.Generator, density: Density, peak: Array) -> Proposal:
    """Laplace's approximation, with its moments then corrected by importance sampling."""
    size, steps = len(peak), _STEP * np.eye(len(peak))
    curvature = np.zeros((size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        corners = [
            a * b * density(peak + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        ]
        curvature[i, j] = -sum(corners) / (2 * _STEP) ** 2
    bends, axes = np.linalg.eigh(np.nan_to_num(curvature, posinf=0, neginf=0))
    proposal = Proposal(peak, axes / np.maximum(bends, _WIDE_SD**-2) @ axes.T)
    for _ in range(2):
        trials = np.array([proposal.draw(rng) for _ in range(_TRIALS * size)])
        weights = softmax([density(x) - proposal.log_density(x) for x in trials])
        trust = 1 / (1 + 5 * size * (weights @ weights))  # near 1 if many trials count
        centre = trust * weights @ trials + (1 - trust) * proposal.centre
        spread = (weights * (trials - centre).T) @ (trials - centre)
        proposal = Proposal(centre, trust * spread + (1 - trust) * proposal.spread)
    return proposal
