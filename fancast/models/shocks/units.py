"""Responses and contributions, from the terms of what was modelled to those that people read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import exprel, roots_sh_legendre

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.errors import InputError
from fancast.forecasting.dynamics import summed
from fancast.forecasting.expressions import Expression, Paths
from fancast.models.components.quarterly import over_quarters
from fancast.models.contract.bound import BoundModel
from fancast.models.preparation.preparation import GROWTH, Preparation
from fancast.models.preparation.undoing import level_sums, restored
from fancast.models.results.own_units import ADJUSTED, is_adjusted

#: The coordinate of responses that has the value at which each level's is measured.
LEVEL = "level"
_NODES, _STEP = 4, 1e-4  #: of Gauss-Legendre quadrature, and of a central difference


def in_own_units(bound: BoundModel, responses: xr.DataArray, at: int) -> xr.DataArray:
    """Responses, already added up for levels, at each series' value by the date in place `at`."""
    preparation, observed = bound.preparation, bound.observed
    slopes, levels = [], []
    for name in observed:
        known = preparation.published[name].dropna()
        date = max(observed.index[at], known.index[0])
        slopes.append(preparation.slope(name, date))
        levels.append(known.loc[:date].iloc[-1] if name in preparation.levels else np.nan)
    responses.values *= np.array(slopes)[:, None]
    if "error_sd" in responses.coords:
        responses = responses.assign_coords(error_sd=responses["error_sd"].variable * slopes)
    if np.isnan(levels).all():
        return responses
    return responses.assign_coords({LEVEL: ("series", levels)})


def contribution_unit(preparation: Preparation, expression: Expression) -> str:
    """What an expression's parts are measured in, if not in its columns' units."""
    if (name := expression._variable) is None:
        return "%" if expression._growth else ""
    words = [GROWTH if name in preparation.levels else preparation.unit(name)]
    if name in preparation.quarterly and is_adjusted(preparation, name):
        words.append(ADJUSTED)
    return ", ".join(filter(None, words))


def _seasons(preparation: Preparation, name: str, dates: pd.PeriodIndex) -> Array:
    """What the season adds to a series as it is modelled. Unpublished months have none."""
    if name in preparation.quarterly or not is_adjusted(preparation, name):
        return np.zeros(len(dates))
    seasons = preparation.season(name, dates)
    if name not in preparation.differenced:
        return seasons
    return preparation.multiple(name) * (seasons - preparation.season(name, dates - 1))


def _log_changes(parts: Array, logged: bool) -> Array:
    """Parts of each change in a level's log, from parts of the level or, if `logged`, of that."""
    changes = np.diff(parts, axis=1)
    if logged:
        return changes
    level = parts.sum(axis=-1, keepdims=True)
    return changes / (level[:, :-1] * exprel(np.diff(np.log(level), axis=1)))


def _exponentiated(parts: Array) -> Array:
    """Parts of exp(x), from parts of x whose last is the baseline.

    The others share what they add in proportion, with the logarithmic mean of exp(x) and the
    baseline as their weight (Ang 2005, "The LMDI approach to decomposition analysis").
    """
    baseline, shocks = np.exp(parts[..., -1:]), parts[..., :-1]
    weights = baseline * exprel(shocks.sum(axis=-1, keepdims=True))
    return np.concatenate([shocks * weights, baseline], axis=-1)


class Splitter:
    """Parts that add up to a series or an expression on `dates`, with the baseline last.

    Its methods take the modelled `values`, (draw, row, n), which start earlier, and the parts of
    the `shocks` in them, (draw, date, n, shock).
    """

    def __init__(self, bound: BoundModel, dates: pd.PeriodIndex) -> None:
        self._bound, self._preparation, self._dates = bound, bound.preparation, dates
        published = self._preparation.published
        self._known = published.reindex(published.index.union(dates)).loc[: dates[-1]]

    def _evaluated(self, expression: Expression, columns: Mapping[str, Array]) -> Array:
        past = len(self._bound.observed)
        paths = Paths(columns.__getitem__, self._preparation.published, self._dates, past)
        return expression._values(paths)

    def defined(self, expression: Expression) -> NDArray[np.bool_]:
        """Which dates have all the earlier ones, and any weights, that an expression needs."""
        filled = self._known.ffill().bfill().loc[self._dates]
        columns = {name: filled[name].to_numpy()[None] for name in expression.variables}
        if not (found := ~np.isnan(self._evaluated(expression, columns)[0])).any():
            raise InputError(f"{expression} has no value at any date to decompose.")
        return found

    def parts(
        self, expression: Expression, values: Array, shocks: Array, shown: NDArray[np.bool_]
    ) -> Array:
        """(draw, date that is `shown`, part). A level on its own stands for its growth."""
        if (name := expression._variable) is None:
            return self._of_expression(expression, values, shocks, shown)
        at = self._bound.observed.columns.get_loc(name)
        return self._of_series(name, values[:, :, at], shocks[:, :, at])[:, shown]

    def _of_series(self, name: str, values: Array, shocks: Array) -> Array:
        preparation, logged = self._preparation, name in self._preparation.logged
        dates = self._known.index[-len(self._dates) - 1 :]
        whole = np.pad(shocks, [(0, 0), (1, 0), (0, 1)])
        whole[..., -1] = values[:, -len(dates) :] - whole.sum(axis=-1)
        whole[..., -1] += _seasons(preparation, name, dates)
        if name not in preparation.levels:
            return _exponentiated(whole[:, 1:]) if logged else whole[:, 1:]
        if name in preparation.differenced:
            rates = whole[:, 1:] / 100
        else:
            rates = periods_per_year(dates) * _log_changes(whole, logged)
        growth = 100 * _exponentiated(rates)
        growth[..., -1] -= 100
        return growth

    def _of_expression(
        self, expression: Expression, values: Array, shocks: Array, shown: NDArray[np.bool_]
    ) -> Array:
        """Each shock's marginal effect, averaged as all of them grow together from nothing.

        These are the values of Aumann and Shapley (1974). They add up, do not depend on any order,
        and are the same as `_exponentiated` gives for the growth of a series in logs.
        """
        preparation, gaps, names = self._preparation, self._bound.gaps, self._bound.observed.columns
        effects = summed(over_quarters(gaps.weights, shocks), level_sums(preparation, names))
        values = over_quarters(gaps.weights, values)[:, -len(self._dates) :]
        used = {name: names.get_loc(name) for name in expression.variables}
        actual = {
            k: restored(preparation, values[..., at], self._known[k]) for k, at in used.items()
        }

        def with_shares(shares: Array) -> Array:
            """The expression with these shares of each shock's effects."""
            columns = {}
            for name, at in used.items():
                own, change = actual[name], effects[:, :, at] @ (shares - 1)
                columns[name] = own * np.exp(change) if name in preparation.logged else own + change
            return self._evaluated(expression, columns)[:, shown]

        count = shocks.shape[-1]
        baseline, total = with_shares(np.zeros(count)), with_shares(np.ones(count))
        parts = np.zeros((*total.shape, count))
        for node, weight in zip(*roots_sh_legendre(_NODES), strict=True):
            for shock, step in enumerate(_STEP * np.eye(count)):
                rise = with_shares(node + step) - with_shares(node - step)
                parts[..., shock] += weight * rise / (2 * _STEP)
        rest = total - parts.sum(axis=-1)
        if not np.abs(rest - baseline).mean() <= 1e-3 * np.abs(total - baseline).mean():
            raise InputError(f"{expression} is not smooth enough to be shared among shocks.")
        return np.dstack([parts, rest])
