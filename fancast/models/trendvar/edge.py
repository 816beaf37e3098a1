"""Outliers on the ragged edge: in values that come after a series' last published one.

They have no likelihood, so the sampler leaves them out, and they are drawn here given each draw.
Each has the usual prior, plus a common part B x, where x is how far outliers move the series that
are published at its date. An outlier is taken as a year's change made at once, since series differ
far less in that unit than in their noise. So B's mean is a regression among yearly changes, with
correlations R. The residual grows with x, mostly with the series that are most correlated. It is
drawn once, as an error in B, so that a rebound undoes it too.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.models.trendvar.problem import GROWTH_RATE
from fancast.models.trendvar.simulation import EDGE, faded, outlier_decay, outlier_sd

_SMOOTH = 0.5  #: the smoothness from which a persistent series is a level, and not a growth rate
_YEARS = 20  #: the last ones, on which yearly changes are measured
_TRIMMED = 0.95  #: changes beyond this quantile are pulled in to it


def unpublished(observed: pd.DataFrame) -> pd.DataFrame:
    """Whether each value comes after its series' last."""
    return observed.bfill().isna()


def _is_level(bound: Any) -> NDArray[np.bool_]:
    """For each series as it is modelled, whether it is one and not a growth rate."""
    scales, preparation = bound.problem.scales, bound.preparation
    rates = [name for name, way in preparation.quarterly.items() if way == "growth"]
    growth = bound.observed.columns.isin([*rates, *preparation.differenced])
    return ~growth & (scales.persistence >= GROWTH_RATE) & (scales.smoothness >= _SMOOTH)


def _yearly_changes(bound: Any) -> tuple[Array, Array]:
    """The sd of a year's change in each series or, for a growth rate, in its level; and R."""
    problem, year = bound.problem, periods_per_year(bound.data.index)
    edge = unpublished(bound.data[bound.observed.columns]).to_numpy()
    values = pd.DataFrame(bound.gaps.start).mask(edge).iloc[-_YEARS * year :]
    changes = np.where(_is_level(bound), values.diff(year), values.rolling(year).sum())
    changes -= pd.DataFrame(changes).rolling(_YEARS * year, 1, center=True).median().to_numpy()
    changes = np.nan_to_num(changes)
    limit = np.quantile(abs(changes), _TRIMMED, axis=0)
    changes = changes.clip(-limit, limit)
    sd = np.maximum(np.sqrt(np.mean(changes**2, axis=0)), problem.scales.noise)
    correlation = problem.outliers.common * (changes / sd).T @ (changes / sd) / len(changes)
    np.fill_diagonal(correlation, 1)
    return sd, correlation


def common_slopes(bound: Any, edge: Array) -> tuple[Array, Array, Array]:
    """The distribution of B at the last dates, for which `edge` is a mask, (date, n).

    B = mean + scale * (root @ Z), for standard normal Z. These three are each (date, n, n).
    """
    prior, (sd, correlation) = bound.problem.outliers, _yearly_changes(bound)
    seen = bound.observed.notna().to_numpy(copy=True)
    for i in bound.gaps.weights:
        seen[:, i] = prior.size[i] > 0
    possible = prior.future_size > 0
    mean, scale, root = np.zeros((3, len(edge), len(sd), len(sd)))
    for t in np.flatnonzero(edge.any(axis=1)):
        late, known = edge[t] & possible, seen[t - len(edge)] & ~edge[t] & possible
        pairs, own = np.ix_(late, known), np.ix_(late, late)
        cross = correlation[pairs]
        slopes = np.linalg.solve(correlation[np.ix_(known, known)], cross.T).T
        mean[t][pairs] = slopes
        scale[t][pairs] = cross / np.maximum(np.linalg.norm(cross, axis=1, keepdims=True), 1)
        root[t][own] = np.linalg.cholesky(correlation[own] - slopes @ cross.T)
    units = sd[:, None] / sd
    return units * mean, units * abs(scale), root


def with_edge_outliers(bound: Any, posterior: xr.Dataset) -> xr.Dataset:
    """The posterior with those outliers as a variable, and with their effects in ``missing``.

    The seed is fixed, so that everything made from a fit sees the same ones.
    """
    problem, gaps, edge = bound.problem, bound.gaps, unpublished(bound.observed)
    edge = edge[edge.any(axis=1)]
    if not problem.has_edge_outliers or edge.empty or EDGE in posterior:
        return posterior
    rng = np.random.default_rng(abs(edge.index[-1].ordinal))
    found = np.concatenate(posterior["outlier"][:, :, -len(edge) :].values)
    carry, level = np.concatenate(posterior["outlier_carry"].values), _is_level(bound)
    decay = outlier_decay(carry)
    moves = faded(found, carry, decay)
    moves[..., level] = np.diff(moves[..., level], axis=1, prepend=0)
    noise, effects = rng.standard_normal((*carry.shape, len(level))), np.empty(moves.shape)
    mean, scale, root = common_slopes(bound, edge.to_numpy())
    for t in range(len(edge)):
        effects[:, t] = np.vecdot(mean[t] + scale[t] * (root[t] @ noise), moves[:, t, None])
    effects[..., level] = effects[..., level].cumsum(axis=1)
    sd = edge.to_numpy() * outlier_sd(rng, problem, gaps, edge.index, len(found))
    effects += faded(sd * rng.standard_normal(sd.shape), carry, decay)
    jumps = faded(effects, -carry, decay - carry)  # the inverse of that filter

    missing = posterior["missing"].copy()
    row, column = (gaps.cells[~gaps.censored] - (len(gaps.start) - len(edge), 0)).T
    added = effects[:, row.clip(0), column] * (row >= 0)
    missing.values += added.reshape(missing.shape)
    jumps = jumps.reshape(*missing.shape[:2], *edge.shape)
    dims = "chain", "draw", "edge_date", "series"
    return posterior.assign({"missing": missing, EDGE: (dims, jumps)})
