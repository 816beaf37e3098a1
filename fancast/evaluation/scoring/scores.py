"""Scores of a predictive distribution against what happened (Gneiting and Raftery 2007)."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from fancast.data.frames import dated_frame, require_columns
from fancast.data.units import require_same_units
from fancast.errors import InputError
from fancast.evaluation.scoring.censoring import floored_mean, log_mass
from fancast.evaluation.scoring.kernel import kernel_log_score
from fancast.evaluation.scoring.prediction import Prediction, predict
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression, Paths, labelled_expressions
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.orthant import Orthant
from fancast.forecasting.judgement.two_piece import TwoPieceNormal
from fancast.forecasting.weighted import error_of_sum, resample_indices, weighted_mean

#: The energy score uses at most this many draws, since it needs the distance between each pair.
ENERGY_DRAWS = 2000
SCORES = (
    "outturn",
    "mean",
    "error",
    "log_score",
    "crps",
    "pit",
    "mean_se",
    "log_score_se",
    "kernel",
)


def crps(values: Array, weights: Array, outturn: float) -> float:
    """E|X - y| - E|X - X'| / 2 for weighted draws X. Lower is better."""
    order = np.argsort(values)
    distances, mass = values[order] - outturn, weights[order]
    return float(2 * (mass * distances) @ ((distances > 0) - np.cumsum(mass) + mass / 2))


def energy_score(values: Array, weights: Array, outturn: Array) -> float:
    """The CRPS of (sample, target) draws, with Euclidean distances. Lower is better."""
    if len(values) > ENERGY_DRAWS:  # both terms must see the same draws: extreme ones cancel
        values = values[resample_indices(np.random.default_rng(0), weights, ENERGY_DRAWS, True)]
        weights = np.full(ENERGY_DRAWS, 1 / ENERGY_DRAWS)
    miss = weights @ np.linalg.norm(values - outturn, axis=1)
    return float(miss - weights @ cdist(values, values) @ weights / 2)


def _log_score(
    exact: Array, prediction: Prediction, row: int, columns: list[int], outturn: Array
) -> tuple[float, float, bool]:
    """The log of the mean density, its Monte Carlo error, and whether a kernel had a part in it.

    `exact` has each draw's own log density, or NaN. A member of a pool that has any NaN gets a
    kernel estimate from its paths, and the other members keep their densities.
    """
    weights, member, floor = prediction.weights, prediction.origins.member, prediction.floor[row]
    logs, errors = np.where(weights > 0, exact, -np.inf), []
    for lacking in np.unique(member[np.isnan(logs)]):
        rows = (member == lacking) & (weights > 0)
        if np.isnan(floor[columns]).any():  # an expression of floored series has point masses
            return np.nan, np.nan, False
        paths = np.maximum(prediction.values[:, row][rows][:, columns], floor[columns])
        logs[rows], variance = kernel_log_score(paths, weights[rows], outturn, floor[columns])
        errors.append((rows, variance))
    with np.errstate(divide="ignore"):
        logs += np.log(weights)
    if not np.isfinite(logs.max()):
        return logs.max(), np.nan, False
    shares = softmax(logs)
    variance = error_of_sum((shares - weights)[:, None], prediction.origins)[0] ** 2
    variance += sum(shares[rows].sum() ** 2 * each for rows, each in errors)
    return logsumexp(logs), variance**0.5, bool(errors)


def _as_modelled(
    outturn: Array | float, in_logs: np.ndarray, least: Array | float
) -> tuple[Array, Array]:
    """An outturn in the terms of each draw's density, and the log of that change's Jacobian."""
    logs = np.log(np.maximum(outturn - least, np.finfo(float).tiny))
    jacobian = np.where(np.greater(outturn, least), -logs, -np.inf)
    return np.where(in_logs, logs, outturn), np.where(in_logs, jacobian, 0.0)


def tie_break(target: str, date: pd.Period) -> float:
    """A uniform number that is the same for every forecast of one outturn."""
    return np.random.default_rng(zlib.crc32(f"{date} {target}".encode())).random()


def marginal_scores(
    prediction: Prediction, row: int, column: int, outturn: float, tie: float = 0.5
) -> list[float]:
    """The `SCORES` of one target at one step.

    The mean, log score and PIT average the draws' own densities where there are any, which is far
    less noisy than using the simulated values. At or below a floor the log score is that of the
    event, and the PIT is the share `tie` of its chance, so that a uniform `tie` keeps PITs uniform.
    """
    at, weights = (slice(None), row, column), prediction.weights
    values, sd, floor = prediction.values[at], prediction.sd[at], prediction.floor[row, column]
    censored, raised = float(np.fmax(outturn, floor)), np.fmax(values, floor)
    tie = 0.5 if floor == -np.inf else tie
    means, below = raised.copy(), (raised < censored) + tie * (raised == censored)
    logs = np.full(len(weights), np.nan)
    if (dense := (sd > 0) & np.isfinite(sd)).any():
        stretch = np.broadcast_to(prediction.stretch, prediction.sd.shape)[at][dense]
        each = TwoPieceNormal(prediction.mode[at][dense], sd[dense], sd[dense] * stretch)
        in_logs = np.broadcast_to(prediction.in_logs, prediction.sd.shape)[at][dense]
        point, jacobian = _as_modelled(censored, in_logs, prediction.least[column])
        # A lognormal's own mean would let one wide draw swamp the rest.
        means[dense] = np.where(
            in_logs, raised[dense], floored_mean(each, floor) if floor > -np.inf else each.mean()
        )
        if censored == floor:
            below[dense], logs[dense] = tie * each.cdf(point), log_mass(each, point)
        else:
            below[dense], logs[dense] = each.cdf(point), each.logpdf(point) + jacobian
    log_score, log_se, kernel = _log_score(logs, prediction, row, [column], np.array([censored]))
    means += values - raised
    mean = float(weighted_mean(means, weights))
    mean_se = error_of_sum((weights * (means - mean))[:, None], prediction.origins)[0]
    pit, distance = min(1.0, float(weights @ below)), crps(values, weights, outturn)
    return [outturn, mean, outturn - mean, log_score, distance, pit, mean_se, log_se, kernel]


def joint_log_score(prediction: Prediction, outturn: Array) -> tuple[float, float, bool]:
    """`_log_score` for all targets together at step 1; NaN if there is none."""
    row, logs = prediction.steps.index(1), np.full(len(prediction.weights), np.nan)
    outturn = np.fmax(outturn, prediction.floor[row])
    dense = np.isfinite(prediction.covariance).all(axis=(1, 2)) & np.ones(len(logs), bool)
    if dense.any():
        logs[dense] = _joint_densities(prediction, row, dense, outturn)
    return _log_score(logs, prediction, row, list(range(len(outturn))), outturn)


def _joint_densities(prediction: Prediction, row: int, draws: Any, outturn: Array) -> Array | float:
    """Some draws' log densities. Targets at their floors count by their probability."""
    censored = outturn <= prediction.floor[row]
    in_logs = np.broadcast_to(prediction.in_logs, prediction.sd.shape)[draws, row]
    point, jacobian = _as_modelled(outturn, in_logs, prediction.least)
    order, seen = np.argsort(censored, kind="stable"), int(np.sum(~censored))
    errors = (point - prediction.mode[draws, row])[:, order]
    covariance = prediction.covariance[:, order][..., order]
    covariance = covariance[draws] if len(covariance) > 1 else covariance
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return np.nan
    pivots = np.diagonal(factor, axis1=1, axis2=2)
    if np.any(pivots**2 < 1e-12 * np.diagonal(covariance, axis1=1, axis2=2)):
        return np.nan  # one target is a combination of the others
    shocks = np.linalg.solve(factor, errors[..., None])[..., 0]
    logs = -(0.5 * (shocks**2 + np.log(2 * np.pi)) + np.log(pivots))[:, :seen].sum(axis=1)
    logs += jacobian[:, ~censored].sum(axis=1)
    if censored.any():
        rest = np.broadcast_to(factor, (len(shocks), *factor.shape[1:]))[:, seen:, seen:]
        room = np.vecdot(rest, shocks[:, None, seen:])
        logs += Orthant(rest, room).log_probability(np.random.default_rng(0))
    return logs


def realised(
    expression: Expression,
    data: pd.DataFrame,
    origin: pd.Period,
    dates: pd.PeriodIndex,
    nowcasts: int = 0,
) -> Array:
    """An expression's outturns at `dates`; NaN where `data` have none.

    Step 1 follows `origin`, and `dates` may start at any of the `nowcasts` dates that end there.
    """
    if not set(expression.variables) <= set(data.columns):
        return np.full(len(dates), np.nan)
    past = data.index[: data.index.searchsorted(origin, side="right")]
    past = past[max(0, len(past) - expression._lookback(data) - nowcasts) :]
    span = past.append(dates[dates > origin])
    rows = data.reindex(span)
    paths = Paths(lambda name: rows[name].to_numpy()[None], data, span, len(past), nowcasts)
    return expression._values(paths)[0, -len(dates) :]


def score(
    forecast: Forecast,
    outturns: pd.DataFrame | pd.Series,
    expressions: Expression | str | Sequence[Expression | str] | None = None,
) -> pd.DataFrame:
    """Score one forecast against what happened.

    Parameters
    ----------
    forecast : Forecast
    outturns : DataFrame or Series
        Dated data that reach into the forecast. Earlier dates default to its history.
    expressions : optional
        By default, every variable in both.

    Returns
    -------
    DataFrame
        A row for each variable and date, with the columns of `Record.scores`. ``kernel`` marks
        a log score that is estimated from the paths, which have no exact density. At or below
        a floor, it is that of a probability. An outturn below a given floor counts as at it.
    """
    data = dated_frame(outturns)
    if data.index.freq != forecast.dates.freq or not data.index.isin(forecast.dates).any():
        raise InputError(
            f"The outturns have no date from {forecast.dates[0]} to {forecast.dates[-1]}."
        )
    if expressions is None:
        expressions = [name for name in forecast.variables if name in data] or forecast.variables
    targets = labelled_expressions(expressions)
    for expression in targets.values():
        require_columns(data.columns, forecast._checked(expression).variables, "the outturns")
    for name in {name for each in targets.values() for name in each.variables}:
        if name not in forecast.levels:  # whose growth is the same on any base
            what = f"The forecast's history of {name!r} and the outturns"
            require_same_units(what, forecast.history[name], data[name])
    data, origin = data.combine_first(forecast.history), forecast.history.index[-1]
    if (floors := forecast._firm_floors) is not None:
        data = data.clip(floors.reindex_like(data))
    prediction = predict(forecast, targets, {}, range(1, len(forecast.dates) + 1))
    rows = {}
    for column, (name, expression) in enumerate(targets.items()):
        values = realised(expression, data, origin, forecast.dates, len(forecast.nowcast_dates))
        for row in np.flatnonzero(~np.isnan(values) & forecast._uncertain(expression)).tolist():
            date = forecast.dates[row]
            tie = tie_break(name, date)
            rows[name, date] = marginal_scores(prediction, row, column, values[row], tie)
    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "date"])
    return pd.DataFrame(list(rows.values()), index, list(SCORES))
