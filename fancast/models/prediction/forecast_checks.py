"""What a fit adds to `Forecast.check`: explosive roots, an outlying start, and one-step errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.linalg import norm
from scipy.stats import rankdata

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.frames import ragged_rows
from fancast.forecasting.checks import Background, Finding, gathered, quoted
from fancast.forecasting.derived import Piecewise
from fancast.forecasting.dynamics import Dynamics
from fancast.forecasting.forecast import Forecast
from fancast.inference.chains import single_threaded
from fancast.inference.numerics.roots import largest_roots
from fancast.models.contract.bound import BoundModel
from fancast.models.prediction.simulation import Projection
from fancast.models.preparation.data_checks import MEMORY, Remedies, outlying

EXPLOSIVE_SHARE = 1 / 3
EXPLOSIVE_GROWTH = 0.02  #: in a year
TRENDING_GROWTH = 0.05  #: the same where a series trends, which a slower root only mimics
CORRELATION = 0.5  #: of one-step errors with their own past, or with the series'
SIGNIFICANT = 3.0  #: standard errors
_DRAWS = 24
_TESTED = 24  #: paths that stand for all those of a large system


def with_background(
    forecast: Forecast, projection: Projection, misfits: tuple[Finding, ...], remedies: Remedies
) -> Forecast:
    """`forecast` with its `Background`. `misfits` are from `judge_errors`."""
    history, dynamics = projection.modelled, projection.dynamics
    samples = len(projection.shocks)
    with single_threaded():
        if isinstance(dynamics, Piecewise):
            dynamics = dynamics.part(slice(None, None, -(-samples // _TESTED)))
            roots, samples = largest_roots(dynamics.lags[:, 0]), dynamics.samples
            share, roots = float(np.mean(roots >= 1)), roots[roots >= 1]
        else:
            share, roots = _marked_roots(dynamics)
        causes = [
            *_explosive(share, roots, history, remedies.explosive),
            *_outlying_start(dynamics, samples, history, remedies.outlier),
        ]
    remedy = remedies.misfit(history)
    if remedies.outlier is None and (edge := ragged_rows(history)):
        latest = history.index[-edge]
        if names := [name for name in history if (outlying(history[name]) >= latest).any()]:
            remedy = f"It may be right, since nowcasts share in the outliers of {quoted(names)}."
    if causes:
        remedy = remedies.explosive if causes[0].kind == "explosive" else remedies.outlier or ""
    return replace(forecast, background=Background((*causes, *misfits), remedy))


def _marked_roots(dynamics: Dynamics) -> tuple[float, Array]:
    """The share of paths that are marked and, if it matters, the largest root of some of them."""
    if dynamics.unstable is None or (share := dynamics.unstable.mean()) < EXPLOSIVE_SHARE:
        return 0.0, np.empty(0)
    marked, wanted = np.flatnonzero(dynamics.unstable), 200 if dynamics.size <= 64 else 20
    chosen = marked[:: max(1, len(marked) // wanted)] % len(dynamics.lags)
    distinct, copies = np.unique(chosen, return_inverse=True)
    return share, largest_roots(dynamics.lags[distinct].mean(axis=1))[copies]


def _explosive(share: float, roots: Array, history: pd.DataFrame, remedy: str) -> Iterator[Finding]:
    if share < EXPLOSIVE_SHARE:
        return
    trending = history.rank().corrwith(pd.Series(range(len(history)), history.index)).abs() > 0.95
    growth = periods_per_year(history.index) * np.log(roots)
    fast = growth > (TRENDING_GROWTH if trending.any() else EXPLOSIVE_GROWTH)
    if share * fast.mean() >= EXPLOSIVE_SHARE:
        yield Finding(
            "explosive",
            f"{share:.0%} of the paths are explosive, with a median root of "
            f"{np.median(roots):.3f}, so their fans grow without limit. {remedy}",
        )


def _outlying_start(
    dynamics: Dynamics, samples: int, history: pd.DataFrame, remedy: str | None
) -> Iterator[Finding]:
    """Whether outliers among the last rows carry the model's own path far from where it was."""
    if remedy is None:
        return
    recent = history.index[-(dynamics.size // dynamics.width) :]
    found = {name: outlying(history[name]) for name in history}
    found = {name: dates for name, dates in found.items() if dates.isin(recent).any()}
    if not found:
        return
    dates = sorted({date for each in found.values() for date in each if date > recent[0] - 4})
    before = history[history.index < dates[0]]
    steps = np.arange(1, min(dynamics.horizon, 4) + 1)
    calm = np.zeros((samples, dynamics.horizon, dynamics.shock_count))
    path = np.median(dynamics.paths(calm)[:, : len(steps)], axis=0)
    usual = np.array([before.diff(step).abs().quantile(0.9) for step in steps])
    start = before.ffill().iloc[-4:].median().to_numpy()
    if (np.abs(path[:, : history.shape[1]] - start) > usual).any():
        yield Finding(
            "outlier",
            f"The forecast starts from outliers of {quoted(list(found))} in "
            f"{', '.join(map(str, dates))}, and carries them forward. {remedy}",
        )


def mean_errors(bound: BoundModel, posterior: xr.Dataset) -> Array:
    """`BoundModel.one_step_errors` for a few evenly spaced draws."""
    every = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS)
    with single_threaded():
        return bound.one_step_errors(posterior.isel(draw=slice(None, None, every)))


def judge_errors(errors: Array, known: pd.DataFrame, remedies: Remedies) -> tuple[Finding, ...]:
    """Findings from the one-step errors, (date, n), of the last rows of `known`."""
    found = {}
    for name, column in zip(known, errors.T, strict=True):
        values = known[name].to_numpy()
        column = np.concatenate([np.full(len(values) - len(column), np.nan), column])
        if finding := _pattern(name, values, np.where(np.isnan(values), np.nan, column)):
            found[name] = finding
    remedy = remedies.misfit(known[list(found)]) if found else ""
    return tuple(gathered("misfit", [(*case, remedy) for case in found.items()]))


def _pattern(name: str, values: Array, errors: Array) -> str | None:
    """What is wrong with a series' errors. Ranks keep a turbulent spell from deciding."""
    table = np.array([errors[1:], errors[:-1], values[1:], values[:-1]])
    table = table[:, ~np.isnan(table).any(axis=0)]
    error, _, now, last = table
    if len(error) < 12:
        return None
    with np.errstate(invalid="ignore", divide="ignore"):  # a series may be constant
        (_, serial, _, reversal), _, (*_, memory), _ = np.corrcoef(rankdata(table, axis=1))
    limit = max(CORRELATION, SIGNIFICANT / len(error) ** 0.5)
    start = f"The model does not fit {name!r}:"
    if abs(serial) > limit:
        return f"{start} its one-step errors have an autocorrelation of {serial:.2f}"
    if memory < MEMORY and reversal < -limit:
        return (
            f"{start} it expects the series to persist far more than it does (its errors have a "
            f"correlation of {reversal:.2f} with its last value)"
        )
    for rule, guess in {"its last value": last, "its median": np.median(now)}.items():
        ours, naive = np.abs(error), np.abs(now - guess)
        signed = np.sign(ours - naive) * rankdata(np.abs(ours - naive))
        worse = signed.sum() > SIGNIFICANT * np.sqrt((signed**2).sum())  # Wilcoxon's test
        # By absolute size alone, the last value is hard to beat if a series often stands still.
        if worse and (ratio := min(norm(ours, p) / norm(naive, p) for p in (1, 2))) > 1.02:
            return f"{start} its one-step errors are {ratio - 1:.0%} larger than from using {rule}"
    return None
