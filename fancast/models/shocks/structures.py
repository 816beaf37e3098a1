"""A fit's VAR in terms of its named shocks, a few draws at a time.

An identified fit's posterior has a variable ``rotation``: the first columns of an orthogonal matrix
Q. Its impact matrix is the family's own times Q. The other columns are left unnamed, and nothing
that is reported depends on how they are chosen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.memory import blocks
from fancast.errors import InputError
from fancast.forecasting.derived import Piecewise
from fancast.models.contract.bound import BoundModel, Structure, refuse_suspects
from fancast.models.prediction.simulation import Projection

ROTATION, NAMED = "rotation", "identified_shock"
#: In decompositions: all shocks that have no name, and what the data would be with no shocks.
OTHER, BASELINE = "other", "baseline"
REST = "skew and floors"  #: what lies between the mean of those parts and a published figure


def shock_names(bound: BoundModel, posterior: xr.Dataset) -> list[str]:
    """The names of the fit's shocks. Raises `InputError` if it identifies none."""
    if ROTATION in posterior:
        return posterior[NAMED].values.tolist()
    if not (names := bound.structure(posterior.isel(chain=[0], draw=[0])).shocks):
        raise InputError(
            "The reduced form identifies no shocks. Name some with fit.identify, or fit the model "
            "with a pattern, or leave pattern out for the recursive one."
        )
    return list(names)


def _completed(named: Array) -> Array:
    """Orthogonal matrices that start with the columns `named`, (..., n, k)."""
    whole = np.linalg.qr(named, mode="complete")[0]
    whole[..., : named.shape[-1]] = named
    return whole


def chain_structure(bound: BoundModel, draws: xr.Dataset, realised: bool = False) -> Structure:
    """The `Structure` of some draws of one chain, without that axis, and with any rotation.

    Its shocks have their usual size or, if `realised`, that of `BoundModel.shock_scales`.
    """
    refuse_suspects(bound.suspects)
    intercept, lags, impact, names = bound.structure(draws)
    if realised:
        impact = impact * bound.shock_scales(draws)[..., None, :]
    if ROTATION in draws:
        impact = impact @ _completed(draws[ROTATION].values)[:, :, None]
        names = shock_names(bound, draws)
    return Structure(intercept[0], lags[0], impact[0], names)


def draw_blocks(posterior: xr.Dataset, each: int) -> Iterator[tuple[tuple[int, slice], xr.Dataset]]:
    """`blocks` of one chain's draws, of `each` numbers apiece, and their (chain, draw) place."""
    for chain in range(posterior.sizes["chain"]):
        for rows in blocks(posterior.sizes["draw"], each):
            yield (chain, rows), posterior.isel(chain=slice(chain, chain + 1), draw=rows)


def at_dates(array: Array, dates: np.ndarray) -> Array:
    """Some dates of a (draw, date, ...) array whose date axis may have length 1."""
    return array if array.shape[1] == 1 else array[:, dates]


def errors_at(structure: Structure, values: Array, dates: np.ndarray) -> Array:
    """The one-step errors, (draw, date, n), of `values`, which start with the rows of lags."""
    order = structure.lags.shape[-1] // values.shape[-1]
    past = np.dstack([values[:, dates + order - lag] for lag in range(1, order + 1)])
    lags = at_dates(structure.lags, dates)
    expected = past @ lags[:, 0].mT if lags.shape[1] == 1 else (lags @ past[..., None])[..., 0]
    return values[:, dates + order] - at_dates(structure.intercept, dates) - expected


def _last_impacts(bound: BoundModel, posterior: xr.Dataset) -> xr.DataArray:
    """What each named shock does on impact at the last date, (chain, draw, n, named)."""
    impacts = np.empty(posterior[ROTATION].shape)
    for at, draws in draw_blocks(posterior, 4 * bound.observed.size * impacts.shape[2]):
        impacts[at] = chain_structure(bound, draws).impact[:, -1, :, : impacts.shape[-1]]
    return xr.DataArray(impacts)


def rotated(bound: BoundModel, projection: Projection, exact: Sequence[int]) -> Projection:
    """The same future paths, with an identified fit's named shocks first among their shocks.

    Future volatilities and outliers would bend a shock that kept its rotation, until it broke its
    restrictions. So each step has its own, under which the `exact` shocks together move the
    errors only in the directions that they did at the last date. The others come as near as
    independence allows. Standard normal shocks stay so under any rotation.
    """
    request, dynamics = projection.request, projection.dynamics
    if isinstance(dynamics, Piecewise):
        dynamics = replace(
            dynamics.part(slice(None)), unstable=dynamics.mark() if dynamics.mark else None
        )
    named = dynamics.shocks_behind(
        request.by_path(_last_impacts(bound, request.posterior))[:, None]
    )
    count, number = named.shape[-2:]
    order = [*dict.fromkeys([*exact, *range(number)])]
    basis, triangle = np.linalg.qr(named[..., order], mode="complete")
    rotation = basis.copy()
    rotation[..., order] = basis[..., :number] * np.sign(np.linalg.diagonal(triangle))[..., None, :]
    shocks = projection.shocks.copy()
    shocks[..., :count] = (shocks[..., None, :count] @ rotation)[..., 0, :]
    turned = replace(dynamics, impact=dynamics.impact @ rotation)
    return replace(projection, dynamics=turned, shocks=shocks)
