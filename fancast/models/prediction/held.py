"""The VAR behind each path of a forecast, with its parameters held as they were at the end."""

import hashlib

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.memory import IN_CACHE, blocks, require_memory
from fancast.forecasting.dynamics import Dynamics, propagate, summed
from fancast.forecasting.forecast import Forecast
from fancast.models.components.quarterly import over_quarters
from fancast.models.contract.bound import BoundModel, less_lags
from fancast.models.preparation.undoing import level_sums, redone
from fancast.models.shocks.structures import chain_structure, draw_blocks


def fingerprint(posterior: xr.Dataset) -> str:
    """What tells a fit's draws from any other's, and survives saving them."""
    words = [str(posterior.sizes["chain"]), str(posterior.sizes["draw"])]
    for name in sorted(map(str, posterior)):
        values = posterior.variables[name][0, -1].values.ravel()[-1:]
        words += [name, *(f"{value:z.4f}" for value in values.astype(np.float32))]
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]


class HeldVAR:
    """The responses of a `baseline`'s draws, of the published series or, if `logged`, their logs.

    Arrays by draw cover only the draws that have paths, and `own` is each path's place among them.
    """

    def __init__(self, bound: BoundModel, posterior: xr.Dataset, baseline: Forecast) -> None:
        chain, draw, _ = baseline._origins()
        used, self.own = np.unique(chain * posterior.sizes["draw"] + draw, return_inverse=True)
        self._bound, self._steps = bound, len(baseline.dates)
        columns, preparation = bound.observed.columns, bound.preparation
        self.logged = columns.isin(preparation.logged)
        self._sums = level_sums(preparation, columns)
        self._read_draws(bound.with_edge(posterior), used)

    def _read_draws(self, posterior: xr.Dataset, used: NDArray[np.intp]) -> None:
        """Keep each draw's last lag and impact matrices, and the rows before step 1."""
        bound, count = self._bound, len(self.logged)
        size = chain_structure(bound, posterior.isel(chain=[0], draw=[0])).lags.shape[-1]
        require_memory(
            2.0 * len(used) * count * size,
            f"A scenario on {len(used):,} draws",
            "Use fewer, as in baseline.resample(1000).",
        )
        rows = max([size // count, *map(len, bound.gaps.weights.values())])
        wanted, parts = np.isin(np.arange(used[-1] + posterior.sizes["draw"]), used), []
        for (chain, at), draws in draw_blocks(posterior, bound.observed.size * count):
            first = chain * posterior.sizes["draw"] + at.start
            if len(kept := np.flatnonzero(wanted[first : first + draws.sizes["draw"]])):
                structure = chain_structure(bound, draws)
                past = bound.gaps.completed(draws)[0, :, -rows:]
                past = np.broadcast_to(past, (draws.sizes["draw"], rows, count))
                parts.append((structure.lags[kept, -1], structure.impact[kept, -1], past[kept]))
        self._lags, self._impact, self._past = map(np.concatenate, zip(*parts, strict=True))

    @property
    def draws(self) -> int:
        """How many draws have paths."""
        return len(self._lags)

    def _published(self, values: Array) -> Array:
        """From effects on what is modelled, (any, step, n), to those on what is published."""
        return summed(over_quarters(self._bound.gaps.weights, values), self._sums)

    def effects(self, shocks: Array, draws: NDArray[np.intp]) -> Array:
        """What `shocks`, (any, step, n), add under some `draws`, in the same shape."""
        result = np.empty(shocks.shape)
        for rows in blocks(len(draws), self._lags[0].size + shocks[0].size, IN_CACHE):
            errors = shocks[rows] @ self._impact[draws[rows]].mT
            result[rows] = propagate(self._lags[draws[rows], None], errors[..., None])[..., 0]
        return self._published(result)

    def loadings(self, weights: Array) -> Array:
        """(draw, measure, step, shock), for measures with `weights`, (measure, step, n)."""
        zeros = np.zeros((1, 1, 1))
        system = Dynamics(self._steps, zeros, self._lags[:, None], self._impact[:, None], zeros[0])
        return system.loadings(self._published(weights[:, ::-1])[:, ::-1])

    def shocks_behind(self, baseline: Forecast) -> Array:
        """The shocks, (sample, step, n), that would take each path from the baseline's mean.

        They also stand for what this VAR leaves out, such as trends, and any judgement.
        """
        order = self._lags.shape[-1] // len(self.logged)
        paths = redone(self._bound.preparation, self._bound.gaps, self._past[self.own], baseline)
        paths = paths[:, -order - self._steps :]
        paths -= np.tensordot(baseline.weights, paths, 1)
        inverse, shocks = np.linalg.inv(self._impact), np.empty(baseline.draws.shape)
        for rows in blocks(len(paths), self._steps * self._lags.shape[-1], IN_CACHE):
            own = self.own[rows]
            shocks[rows] = less_lags(paths[rows], self._lags[own, None]) @ inverse[own].mT
        return shocks
