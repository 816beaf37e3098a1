"""The regression, rotated once so that no hyperparameter needs a large factorisation.

Measure each lag's coefficient in its prior sd, for a tightness of 1. Take the singular value
decomposition of the lags at the *settled* dates, whose values and weights never change. Along its
axes, the posterior from those dates alone is diagonal: for a singular value s and a tightness l,
the variance is l^2 / (1 + l^2 s^2), as in ridge regression. The few other rows are the
dummy observations, the pandemic, and the dates that have a missing value or lag.

The constant and the exogenous columns have variances of their own. They are carried beside Y, as
the first of the *targets*, and regressed out last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.models.conjugate.problem import SUMS, UNIT_ROOT, Problem, regression


class Rotation(NamedTuple):
    """For q = n p lags and c targets. The settled dates reach only the first r axes."""

    axes: Array  #: (q, q), one in each row
    singular: Array  #: (q,): 0 beyond those
    projected: Array  #: (r, c): the settled targets, along the left singular vectors
    scatter: Array  #: (c, c): of what those leave, plus the prior's I
    log_weights: float  #: the sum over the settled dates
    unsettled: NDArray[np.intp]  #: the other dates that count
    lags: Array  #: (row, q): the dummy observations and then those dates, along the axes
    targets: Array  #: (row, c): of the same rows


def lags_and_targets(problem: Problem, series: Array) -> tuple[Array, Array]:
    """(T, q) and (T, c), before any weight or rotation."""
    response, design = regression(problem, series)
    design *= problem.sd
    return design[:, problem.lagged], np.hstack([design[:, ~problem.lagged], response])


def _gap_dates(problem: Problem) -> NDArray[np.bool_]:
    """The dates that have a missing value or lag."""
    since = np.arange(len(problem.weights))[:, None] + problem.lags - np.unique(problem.cells[:, 0])
    return ((since >= 0) & (since <= problem.lags)).any(axis=1)


def is_lasting(problem: Problem) -> bool:
    """Whether gaps touch so few dates that one rotation can serve for any values in them."""
    return 2 * int(_gap_dates(problem).sum()) <= min(problem.dates, max(100, len(problem.sd)))


def rotate(problem: Problem, series: Array) -> Rotation:
    """The rotation of some completed data."""
    lags, targets = lags_and_targets(problem, series)
    varying = (problem.elapsed >= 0) | (_gap_dates(problem) & is_lasting(problem))
    settled, unsettled = (np.flatnonzero(x & (problem.weights > 0)) for x in (~varying, varying))
    weights, size = problem.weights[settled, None], lags.shape[1]
    left, singular, axes = _decomposed(weights * lags[settled])
    projected = left.T @ (weights * targets[settled])
    rest = weights * targets[settled] - left @ projected
    rows = np.vstack(
        [
            problem.sums[: problem.dummies.count(SUMS)],
            problem.unit_root[None][: problem.dummies.count(UNIT_ROOT)],
        ]
    )
    dummies = np.pad(rows[:, ~problem.lagged], [(0, 0), (0, len(problem.scale))])
    return Rotation(
        axes,
        np.pad(singular, (0, size - len(singular))),
        projected,
        rest.T @ rest + np.eye(rest.shape[1]),
        float(np.log(weights).sum()),
        unsettled,
        np.vstack([rows[:, problem.lagged], lags[unsettled]]) @ axes.T,
        np.vstack([dummies, targets[unsettled]]),
    )


def refreshed(rotation: Rotation, problem: Problem, series: Array) -> Rotation:
    """A rotation that `is_lasting`, for other values in the gaps."""
    lags, targets = (part[rotation.unsettled] for part in lags_and_targets(problem, series))
    dummies = slice(len(problem.dummies))
    return rotation._replace(
        lags=np.vstack([rotation.lags[dummies], lags @ rotation.axes.T]),
        targets=np.vstack([rotation.targets[dummies], targets]),
    )


def _decomposed(matrix: Array) -> tuple[Array, Array, Array]:
    """The SVD, with a full set of right vectors.

    LAPACK may choose their signs and the null space's basis as it likes. Here those are pinned, so
    that a draw computed again from its seed is the same on any machine.
    """
    left, singular, axes = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank, size = len(singular), len(axes)
    pins = np.sin(np.outer(np.arange(1, size + 1), np.arange(1, size - rank + 2)) ** 1.5)
    signs = np.copysign(1.0, axes[:rank] @ pins[:, 0])
    turn, triangle = np.linalg.qr(axes[rank:] @ pins[:, 1:])
    null = (turn * np.copysign(1.0, triangle.diagonal())).T @ axes[rank:]
    return left * signs, singular, np.vstack([signs[:, None] * axes[:rank], null])
