"""Each date's density given all the others, with the coefficients and Sigma integrated out.

Let e be a date's weighted error at the posterior mean, and h its leverage. Without that date, the
scatter matrix is S - e e' / (1 - h), and the weighted error from the other dates' mean is
e / (1 - h). That is Student's t on d - n degrees of freedom, for the posterior's d, with the
smaller scatter over (d - n) (1 - h) as its scale. Any subset of the variables has the same form.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.models.conjugate.sampler.conditional import lower_factor, solved
from fancast.models.conjugate.sampler.rotation import lags_and_targets
from fancast.models.conjugate.sampler.state import Chain


class LeftOut:
    """For the values that were `seen`, (T, n), in the user's units."""

    def __init__(self, seen: NDArray[np.bool_]) -> None:
        patterns = np.unique(seen[seen.any(axis=1)], axis=0)
        self.groups = [(row, np.flatnonzero((seen == row).all(axis=1))) for row in patterns]
        self._series: Array | None = None

    def _errors(self, chain: Chain) -> tuple[Array, Array]:
        """e, (T, n), and 1 - h, (T,)."""
        rotation, given = chain.rotation, chain.conditional
        if chain.series is not self._series:
            lags, targets = lags_and_targets(chain.problem, chain.series)
            reached = rotation.axes[: len(rotation.projected)]
            self._series, self._rows = chain.series, (lags @ reached.T, targets)
        errors, variances = given.residuals(*self._rows)
        if len(dates := rotation.unsettled):  # which lie along the other axes too
            rows = rotation.lags[-len(dates) :], rotation.targets[-len(dates) :]
            errors[dates], variances[dates] = given.residuals(*rows)
        return given.weights[:, None] * errors, 1 - given.weights**2 * variances

    def log_densities(self, chain: Chain) -> Array:
        """(T,), with NaN at a date that has nothing or is excluded."""
        (errors, spare), given = self._errors(chain), chain.conditional
        result, whole = np.full(len(spare), np.nan), given.scatter_factor
        log_weights = np.log(
            np.where(given.weights, given.weights, np.nan) * np.sqrt(spare / np.pi)
        )
        for seen, dates in self.groups:
            factor = whole if seen.all() else lower_factor(whole[seen] @ whole[seen].T)
            shocks, dof = solved(factor, errors[dates].T[seen]), given.dof - np.sum(~seen)
            result[dates] = (
                math.lgamma(dof / 2)
                - math.lgamma((dof - len(factor)) / 2)
                - np.log(factor.diagonal() * chain.problem.scale[seen]).sum()
                + len(factor) * log_weights[dates]
                + (dof - 1) / 2 * np.log1p(-np.vecdot(shocks.T, shocks.T) / spare[dates])
            )
        return result

    def draw(self, rng: np.random.Generator, chain: Chain) -> Array:
        """From each date's density, (T, n)."""
        (errors, spare), given, problem = self._errors(chain), chain.conditional, chain.problem
        spare, factor = spare[:, None], given.scatter_factor
        shocks = solved(factor, errors.T).T / np.sqrt(spare)
        noise = rng.standard_normal(errors.shape)
        left = np.sqrt(1 - np.vecdot(shocks, shocks))
        noise -= (np.vecdot(noise, shocks) / (1 + left))[:, None] * shocks
        noise /= np.sqrt(spare * rng.chisquare(given.dof - len(factor), spare.shape))
        weights = np.where(given.weights, given.weights, np.nan)[:, None]
        change = (noise @ factor.T - errors / spare) / weights
        return problem.scale * (chain.series[problem.lags :] + change)
