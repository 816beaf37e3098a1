"""Paths that have given quantiles, and another set of paths' ranks (the Schaake shuffle)."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from fancast.data.dates import as_periods
from fancast.data.frames import require_columns
from fancast.errors import InputError, warn
from fancast.forecasting.dynamics import Array
from fancast.forecasting.outside import checked_paths, finite

PATHS = 4000
_LAGS, _FEWEST_ROWS = 4, 12
NOTE = (
    "Only each date's quantiles were given. Whatever joins dates or variables, such as an annual "
    "average or a joint score, rests on dependence taken from {}."
)


def _levels(labels: pd.Index) -> Array:
    """Probabilities, from labels such as 0.1, "q0.1", 10, "p10" or "10%"."""
    found = [re.fullmatch(r"[qQpP]?_?(\d*\.?\d+) ?(%?)", str(label)) for label in labels]
    levels = np.array([float(each[1]) if each else np.nan for each in found])
    if any(each and each[2] for each in found) or levels.max(initial=0) > 1:
        levels /= 100
    if len(set(levels)) < max(2, len(levels)) or not np.all(abs(levels - 0.5) <= 0.5 - 1 / PATHS):
        raise InputError(
            f"The table's columns are {list(labels)}. They must be two or more different quantile "
            "levels and nothing else: between 0 and 1, as in 0.1, or all in percent, as in '10%'."
        )
    return levels


def _marginals(table: Any, history: pd.DataFrame) -> Array:
    """One variable's evenly spaced quantiles, (path, step)."""
    from scipy.interpolate import PchipInterpolator

    name = history.columns[0]
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(f"The quantiles of {name!r} must be a frame, with a row for each step.")
    levels, steps = _levels(table.columns), table.index
    counted = any(list(steps) == list(range(first, first + len(steps))) for first in (0, 1))
    if not counted and not isinstance(steps, pd.DatetimeIndex):
        try:
            steps = as_periods(steps)
        except InputError:
            raise InputError(
                f"The rows of the quantiles of {name!r} must be dates, or every step from 1."
            ) from None
    given = finite(f"The quantiles of {name!r}", table).T[np.argsort(levels)]
    given = checked_paths(
        xr.DataArray(given, {"step": steps.rename("step")}, ("sample", "step")), history
    )
    values, scores = np.sort(given[..., 0], axis=0), ndtri(np.sort(levels))
    if (crossed := values != given[..., 0]).any():
        where = table.index[crossed.any(axis=0)][0]
        warn(f"The quantiles of {name!r} cross, first in row {where}. They have been sorted.")
    wanted = ndtri((np.arange(PATHS) + 0.5) / PATHS)
    inside = wanted.clip(scores[0], scores[-1])
    slopes = np.diff(values, axis=0) / np.diff(scores)[:, None]
    tails = (wanted - inside)[:, None] * np.where(
        wanted[:, None] < inside[:, None], *slopes[[0, -1]]
    )
    return PchipInterpolator(scores, values)(inside) + tails


def quantile_draws(table: Any, history: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
    """Sorted draws, (path, step, variable), and the history of those variables."""
    if not isinstance(table, Mapping) and history.shape[1] == 1:
        table = {history.columns[0]: table}
    if not isinstance(table, Mapping) or not table:
        raise InputError("With several columns of history, give a dict of tables by variable.")
    require_columns(history.columns, table, "the history")
    draws = [_marginals(each, history[[name]]) for name, each in table.items()]
    if len({each.shape for each in draws}) > 1:
        raise InputError("Each variable's quantiles must have the same number of steps.")
    return np.stack(draws, axis=-1), history[list(table)]


def autoregressive_errors(rng: np.random.Generator, history: pd.DataFrame, horizon: int) -> Array:
    """Forecast errors of an AR(4) of each series, with their residuals' rank correlation."""
    from scipy.signal import lfilter

    slopes, residuals = [], {}
    for name, series in history.items():
        rows = series.shift(list(range(_LAGS + 1))).dropna()
        if len(rows) < _FEWEST_ROWS:
            raise InputError(
                f"{name!r} has too few consecutive values to show how its steps depend on each "
                "other. Give a longer history, or a forecast as dependence=."
            )
        centred = (rows - rows.mean()).to_numpy()
        slopes.append(np.linalg.lstsq(centred[:, 1:], centred[:, 0])[0])
        residuals[name] = pd.Series(centred[:, 0] - centred[:, 1:] @ slopes[-1], rows.index)
    ranks = pd.DataFrame(residuals).corr("spearman").fillna(0).to_numpy(copy=True)
    np.fill_diagonal(ranks, 1)
    correlation = 2 * np.sin(np.pi * ranks / 6)
    size = PATHS, horizon
    shocks = rng.multivariate_normal(0 * ranks[0], correlation, size, check_valid="ignore")
    errors = [lfilter([1], [1, *-each], shocks[..., at]) for at, each in enumerate(slopes)]
    return np.stack(errors, axis=-1)
