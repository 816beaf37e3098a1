"""What a large fit computes only when it is read: coefficients, covariances and log likelihoods.

Given a draw's hyperparameters and missing values, the first two have an exact posterior. So a seed
stands for them, and a fit's size does not depend on their number.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.memory import require_memory
from fancast.forecasting.deferred import in_parts
from fancast.inference.chains import single_threaded
from fancast.models.conjugate.bound import SEED, BoundConjugateVAR
from fancast.models.conjugate.sampler.conditional import draw_impact
from fancast.models.conjugate.sampler.sweep import PARAMETERS
from fancast.saving.netcdf import dates_as_text

#: A variable's value in each of some stored draws, by chain and then draw.
type ByDraw = Callable[[xr.Dataset], Iterable[Array]]


def _computed(by_draw: ByDraw, stored: xr.Dataset, sizes: dict[str, int], key: Any) -> Array:
    """Part of a variable, (chain, draw, ...)."""
    chosen = [np.arange(size)[part] for size, part in zip(sizes.values(), key, strict=True)]
    chains, draws, *within = (np.atleast_1d(each) for each in chosen)
    shape = len(chains) * len(draws), *map(len, within)
    require_memory(
        np.prod(shape, dtype=float),
        f"Reading this for {shape[0]:,} draws",
        "Select some draws or equations first, or fit with fewer draws.",
    )
    result, part = np.empty(shape), stored.isel(chain=chains, draw=draws)
    with single_threaded():
        for values, whole in zip(result, by_draw(part), strict=True):
            values[:] = whole[key[2]][..., *key[3:]].reshape(values.shape)
    return result.reshape([size for each in chosen for size in np.shape(each)])


def _by_draw(
    by_draw: ByDraw, stored: xr.Dataset, labels: dict[str, Any], kept: bool = False
) -> xr.DataArray:
    sizes = {name: stored.sizes[name] for name in ("chain", "draw")}
    sizes |= {dim: len(each) for dim, each in labels.items()}
    read = partial(_computed, by_draw, stored, sizes)
    return xr.DataArray(in_parts(read, sizes, kept=kept), labels)


def _parameter(bound: BoundConjugateVAR, name: str, stored: xr.Dataset) -> Iterator[Array]:
    for seed, chain in zip(stored[SEED].values.ravel(), bound.placed(stored), strict=True):
        rng, given = np.random.default_rng(int(seed)), chain.conditional
        if name == "covariance":
            yield bound.covariance(draw_impact(rng, given.scatter_factor, given.dof))
        else:
            yield bound.coefficients(given.draw(rng)[1])


def with_parameters(bound: BoundConjugateVAR, stored: xr.Dataset) -> xr.Dataset:
    """A posterior that has seeds, with the variables that they stand for."""
    variables = {}
    for name in PARAMETERS:
        labels = {dim: bound.coords[dim] for dim in bound.dims[name]}
        variables[name] = _by_draw(partial(_parameter, bound, name), stored, labels)
    return stored.assign(variables)


def _log_likelihood(
    bound: BoundConjugateVAR, covered: NDArray[np.bool_], stored: xr.Dataset
) -> Array:
    values = bound.log_likelihood(stored) + bound.log_jacobian
    return values.reshape(-1, len(covered))[:, covered]


def deferred_log_likelihood(bound: BoundConjugateVAR, stored: xr.Dataset) -> xr.Dataset:
    """The group of `Fit.add_log_likelihood`, which is kept once it has been read whole."""
    observed = bound.observed
    covered = observed.notna().any(axis=1).to_numpy() & observed.index.isin(bound.counted)
    by_draw = partial(_log_likelihood, bound, covered)
    values = _by_draw(by_draw, stored, {"date": observed.index[covered]}, kept=True)
    return dates_as_text(xr.Dataset({"y": values}, stored[["chain", "draw"]].coords))
