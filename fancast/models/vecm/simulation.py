"""The VECM in levels: its paths, and whether they explode."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.errors import InputError, require_count, require_finite, require_seed, warn
from fancast.forecasting.expressions import Event, as_event
from fancast.forecasting.forecast import Forecast
from fancast.inference.numerics.stability import each_stable
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.constant_var import Read
from fancast.models.prediction.simulation import Projection, assemble, project
from fancast.models.vecm.problem import DIMS, Parameters, Problem

#: Gives the shocks for a number of paths and steps, in place of normal ones.
type Resampler = Callable[[tuple[int, ...]], Array]

_PATHS_AT_ONCE = 10_000


def read_parameters(read: Read, names: Container[object]) -> Parameters:
    """From a posterior that has variables with these `names`. A model may have no regressors."""
    none = read("impact")[..., :0]
    return Parameters(**{name: read(name) if name in names else none for name in DIMS})


def stacked(posterior: xr.Dataset) -> Parameters:
    """The draws, with chain and draw as one leading axis."""
    return read_parameters(lambda name: np.concatenate(posterior[name].values), posterior)


def levels_form(
    problem: Problem, parameters: Parameters, known: Array, restricted: Array
) -> tuple[Array, Array]:
    """The intercepts, (..., date, n), and lag matrices, (..., n, n p), of equation (24).

    With Gamma[0] = -(I + alpha beta') and Gamma[p] = 0, the matrix on lag i is
    Gamma[i] - Gamma[i-1]. `known` and `restricted` are from `Problem.known`.
    """
    count, size = problem.layout.variables, problem.layout.known
    long_run = parameters.adjustment @ parameters.cointegration
    loadings = np.concatenate([parameters.short_run[..., :size], long_run[..., count:]], axis=-1)
    intercept = np.hstack([known, restricted]) @ loadings.mT.copy()
    width = count * problem.lags
    differences = np.eye(width) - np.eye(width, k=-count)  # from levels to z[t-1] and the changes
    differences[count:] *= -1
    slopes = np.concatenate([long_run[..., :count], parameters.short_run[..., size:]], axis=-1)
    return intercept, slopes @ differences + np.eye(count, width)


def transition_matrices(problem: Problem, parameters: Parameters) -> Array:
    """How (beta' z[t], dz[t], ..., dz[t-p+2]) moves, (..., size, size).

    Its eigenvalues are the levels form's, without the n - r unit roots that the model imposes.
    """
    count, rank = parameters.adjustment.shape[-2:]
    lagged = parameters.short_run[..., problem.layout.known :]
    change = np.concatenate([parameters.adjustment, lagged], axis=-1)
    size = change.shape[-1]
    matrices = np.broadcast_to(np.eye(size, k=-count), (*change.shape[:-2], size, size)).copy()
    matrices[..., :rank, :] = np.eye(rank, size) + parameters.cointegration[..., :count] @ change
    if size > rank:
        matrices[..., rank : rank + count, :] = change
    return matrices


def explosive(problem: Problem, parameters: Parameters) -> NDArray[np.bool_]:
    """For each draw, whether a root other than the imposed ones is on or outside the circle."""
    return ~each_stable(transition_matrices(problem, parameters)[:, None].copy(), 0)


def paths_alone(future: Projection, resample: Resampler | None) -> Forecast:
    """A forecast with no `conditional` moments, whose shocks need not be normal."""
    shocks = future.shocks if resample is None else resample(future.shocks.shape[:2])
    paths = future.undone.paths(shocks)
    return replace(assemble(future, paths, paths, paths), conditional=None)


def require_coverage(coverage: float) -> None:
    """Refuse anything but a probability."""
    if not 0 < require_finite("coverage", coverage) < 1:
        raise InputError(f"coverage must be between 0 and 1, such as 0.9, not {coverage!r}.")


def probability_bands(
    bound: BoundModel,
    posterior: xr.Dataset,
    event: Event,
    horizon: int,
    seed: int | None,
    coverage: float,
    paths_per_draw: int,
    exog: pd.DataFrame | Mapping[str, Any] | None,
    resample: Resampler | None = None,
) -> pd.DataFrame:
    """The mean and band of an event's probability over parameter draws (appendix A.2)."""
    event, rng = as_event(event), np.random.default_rng(require_seed(seed))
    require_coverage(coverage)
    paths = require_count("paths_per_draw", paths_per_draw, 2)
    width = max(1, _PATHS_AT_ONCE // (paths * posterior.sizes["chain"]))
    chances, explosive = [], 0
    for first in range(0, posterior.sizes["draw"], width):
        part, own = posterior.isel(draw=slice(first, first + width)), int(rng.integers(2**62))
        future = project(bound, part, horizon, own, "parameters", exog, paths)
        forecast = paths_alone(future, resample)
        happens = forecast.evaluate(event)
        chances.append(happens.values.reshape(-1, paths, horizon).mean(axis=1))
        explosive += int(forecast.draws["unstable"].sum())
    joined = np.concatenate(chances)
    if explosive:
        note = f"{future.dynamics.unstable_note} Share: {explosive / paths / len(joined):.1%}."
        warn(note)
    low, high = np.quantile(joined, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0)
    columns = {"probability": joined.mean(axis=0), "low": low, "high": high}
    return pd.DataFrame(columns, happens.indexes["date"])
