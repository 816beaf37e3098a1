"""Updates of a few parameters that weigh `WIDTH` candidates at once, one in each SIMD lane.

A filter waits on its own previous date, so eight lanes cost little more than one. Lane 0 holds the
current value, the others are drawn so that all are exchangeable, and one is chosen in proportion
to its weight (Tjelmeland 2004; Neal 2011). The update is reversible.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.moves.student_t import refitted
from fancast.inference.numerics.lanes import WIDTH

_DOF = 5.0
#: Independent candidates serve only within this many guessed standard deviations. Exact zeros in
#: the data give a volatility's likelihood a spurious peak at infinity, which a far one could find.
_RADIUS = 10.0


@kernel
def candidates(
    rng: np.random.Generator, position: Array, proposal: Array, local: bool
) -> tuple[Array, Array]:
    """Points, (d, lane), and the terms to add to their log densities before `choose`.

    Row 0 of `proposal` is about the target's mean, or NaN if that is unknown; the others are a
    lower Cholesky factor of a guess at its covariance. Local candidates scatter about a point that
    is itself scattered about `position`. The others are independent draws from a Student's t.
    """
    size = len(position)
    points, weights, noise = np.empty((size, WIDTH)), np.zeros(WIDTH), np.empty(size)
    local = local or np.isnan(proposal[0, 0])
    centre, reach = np.empty(size), np.exp(rng.uniform(-0.3, 0.8)) / np.sqrt(size)
    for i in range(size):
        points[i, 0] = position[i]
        noise[i] = reach * rng.standard_normal() if local else position[i] - proposal[0, i]
        if local:
            centre[i] = position[i]
            for j in range(i + 1):
                centre[i] += proposal[1 + i, j] * noise[j]
        else:
            centre[i] = proposal[0, i]
            for j in range(i):
                noise[i] -= proposal[1 + i, j] * noise[j]
            noise[i] /= proposal[1 + i, i]
    for lane in range(WIDTH):
        if lane:
            scale = reach if local else np.sqrt(0.5 * _DOF / rng.standard_gamma(0.5 * _DOF))
            for i in range(size):
                noise[i] = scale * rng.standard_normal()
                points[i, lane] = centre[i]
                for j in range(i + 1):
                    points[i, lane] += proposal[1 + i, j] * noise[j]
        if not local:
            distance = 0.0
            for i in range(size):
                distance += noise[i] ** 2
            weights[lane] = 0.5 * (_DOF + size) * np.log(1.0 + distance / _DOF)
            if distance > _RADIUS**2 + size or weights[0] == -np.inf:
                weights[lane] = -np.inf
    return points, weights


@kernel
def choose(rng: np.random.Generator, log_weights: Array) -> int:
    """A lane, drawn in proportion to its finite weight. If none has one, lane 0."""
    top, summed, chosen = -np.inf, 0.0, 0
    for value in log_weights:
        if np.isfinite(value):
            top = max(top, value)
    for lane in range(len(log_weights)):
        if np.isfinite(log_weights[lane]):
            weight = np.exp(log_weights[lane] - top)
            summed += weight
            if rng.random() * summed < weight:
                chosen = lane
    return chosen


@kernel
def collect_logs(products: Array, sums: Array) -> None:
    """Add the log of each lane's running product to `sums`, and start the products again."""
    for lane in range(WIDTH):
        sums[lane] += np.log(products[lane])
        products[lane] = 1.0


def first_proposal(sd: Array) -> Array:
    """An adapted proposal for `candidates` from rough standard deviations alone."""
    return np.vstack([np.full(len(sd), np.nan), np.diag(sd)])


def refit_proposal(proposal: Array, positions: Array) -> None:
    """Fit `proposal` in place to warm-up draws, (draw, d)."""
    proposal[0], proposal[1:] = refitted(proposal[1:], positions)
