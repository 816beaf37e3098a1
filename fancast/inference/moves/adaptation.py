"""Warm-up of a Hamiltonian block: its step size and its metric."""

import math

import numpy as np

from fancast.compiling.kernels import Array

#: Shares of the warm-up at which the metric is estimated afresh from the draws since the last.
WINDOW_ENDS = (0.05, 0.12, 0.25, 0.45, 0.8)
SHORTEST_WINDOW = 10
LAST_WINDOW = 20  #: calls that the step size needs, to suit the last metric


class Adaptation:
    """Tunes `step` and `scale` over `tune` calls of `update`, then leaves them fixed.

    The step size follows dual averaging (Hoffman and Gelman 2014, section 3.2). Each scale is
    (variance of the draws / variance of the gradients)^(1/4), which is exact for independent
    normals after very few draws.
    """

    def __init__(self, scale: Array, tune: int, target: float = 0.8, step: float = 0.25) -> None:
        self.scale, self.step = scale, step
        self._tune, self._target, self._calls = tune, target, 0
        last = tune - LAST_WINDOW
        self._ends = {end for share in WINDOW_ENDS if (end := round(share * tune)) <= last}
        self.restart()

    @property
    def active(self) -> bool:
        """Whether the warm-up is still running."""
        return self._calls < self._tune

    def restart(self) -> None:
        """Forget what has been seen, keeping the present step and scale as the starting point."""
        self._moments = np.zeros((2, 2, len(self.scale)))  # (mean, squares) x (draw, gradient)
        self._count, self._shortfall = 0, 0.0
        self._anchor = self._average = math.log(self.step)

    def update(self, position: Array, gradient: Array, acceptance: float) -> None:
        """Learn from one transition."""
        if not self.active:
            return
        self._calls += 1
        self._count += 1
        self._shortfall += (self._target - acceptance - self._shortfall) / (self._count + 10)
        log_step = self._anchor - math.sqrt(self._count) * self._shortfall / 0.1
        self._average += (log_step - self._average) * self._count**-0.75
        self.step = math.exp(log_step if self.active else self._average)

        mean, squares = self._moments
        seen = np.array([position, gradient])
        change = seen - mean
        mean += change / self._count
        squares += change * (seen - mean)
        if self._calls in self._ends and self._count >= SHORTEST_WINDOW:
            if np.all((squares > 0) & np.isfinite(squares)):
                self.scale = self._fitted((squares[0] / squares[1]) ** 0.25)
            self.step = math.exp(self._average)
            self.restart()

    def _fitted(self, scales: Array) -> Array:
        return scales


class DenseAdaptation(Adaptation):
    """`scale` is a square root of a covariance C, for which C G C is that of the draws.

    G is the covariance of the gradients. That is exact for any normal, after few more draws than
    dimensions. Both covariances are shrunk a little towards their diagonals.
    """

    def __init__(self, scales: Array, tune: int) -> None:
        super().__init__(np.diag(scales), tune)

    def restart(self) -> None:
        super().restart()
        self._seen: list[tuple[Array, Array]] = []

    def update(self, position: Array, gradient: Array, acceptance: float) -> None:
        if self.active:
            self._seen.append((position, gradient))
        super().update(position, gradient, acceptance)

    def _fitted(self, scales: Array) -> Array:
        def power(matrix: Array, exponent: float) -> Array:
            values, vectors = np.linalg.eigh(matrix)
            return (vectors * values**exponent) @ vectors.T

        positions, gradients = np.swapaxes(self._seen, 0, 1)
        draws, slopes = np.cov((positions / scales).T), np.cov((gradients * scales).T)
        ridge = np.diag(draws.diagonal() * len(scales) / len(positions) ** 2)
        root, inverse = power(slopes + ridge, 0.5), power(slopes + ridge, -0.5)
        return scales[:, None] * (inverse @ power(root @ (draws + ridge) @ root, 0.25))
