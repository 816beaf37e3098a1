"""The density of each date given those before, with the coefficients integrated out."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.states.kalman import WalkRegression, kalman_gains, prediction_errors
from fancast.inference.volatility.own_scale import Predictions, neighbours
from fancast.models.components.gaps import Gaps
from fancast.models.tvpvar.problem import ConstantPrior, DriftingPrior, Problem
from fancast.models.tvpvar.sampler.coefficients import orthogonal_regression


def joint_errors(model: WalkRegression, drift: Array) -> tuple[Array, Array]:
    """Each date's one-step errors, (T, n), and their covariance; 0 and 1 for an absent one.

    The filter takes a date's observations in turn, and observation j moves the prediction of a
    later one, i, by z[i]' gain[j] times its own error.
    """
    (dates, count), gains = model.response.shape, kalman_gains(model, drift)
    seen = np.isfinite(model.variance)[..., None]
    own = prediction_errors(model.design, gains, model.response, model.initial_mean)
    own, precision, design, gain = (
        array.reshape(dates, count, -1)
        for array in (own, gains.precision, model.design, gains.gain)
    )
    factor = np.eye(count) + np.tril(seen * design @ gain.mT, -1)
    return (factor @ (seen * own))[..., 0], factor @ (factor.mT / np.where(seen, precision, 1.0))


def _of_observed(mixing: Array, variance: Array, seen: Array) -> tuple[Array, Array]:
    """B and h by date, orthogonalising only the errors that were seen. The rest get h = inf."""
    mixing, variance = np.broadcast_to(mixing, (*seen.shape, seen.shape[1])).copy(), variance.copy()
    for t in np.flatnonzero(~seen.all(axis=1)):
        impact = (np.linalg.inv(mixing[t]) * np.sqrt(variance[t]))[seen[t]]
        factor = np.linalg.cholesky(impact @ impact.T)
        mixing[t], variance[t] = np.eye(seen.shape[1]), np.inf
        mixing[t][np.ix_(seen[t], seen[t])] = np.linalg.inv(factor / np.diag(factor))
        variance[t, seen[t]] = np.diag(factor) ** 2
    return mixing, variance


def _own_laws(prior: ConstantPrior | DriftingPrior, draw: dict[str, Array]) -> Array:
    path = draw["log_variance"]
    if "outlier_scale" in draw:
        parts = draw["outlier_scale"], draw["degrees_of_freedom"], 0.0, 0.0
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
    if isinstance(prior, DriftingPrior):
        walk = prior.log_variance
        return neighbours(path, walk.mean, 1.0, draw["volatility_covariance"], walk.covariance)
    step = np.diag(draw["volatility_variance"])
    first = step + prior.log_variance_variance * np.eye(len(step))
    return neighbours(path, prior.log_variance_mean, 1.0, step, first)


def predictions(
    problem: Problem,
    prior: ConstantPrior | DriftingPrior,
    gaps: Gaps,
    posterior: xr.Dataset,
    edited: frozenset[str],
) -> Iterator[Predictions]:
    """For each draw in turn. The coefficients are integrated out with no barrier.

    A date that is only partly observed keeps its drawn variances.
    """
    arrays, first = {str(name): posterior[name].values for name in posterior}, problem.first
    seen = gaps.known.iloc[-posterior.sizes["date"] :].notna().to_numpy()
    held = ~seen.all(axis=1) | (not edited.isdisjoint(("log_variance", "outlier_scale")))
    for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
        draw = {name: values[at] for name, values in arrays.items()}
        problem, laws = problem.on(gaps.filled(draw)) if gaps else problem, _own_laws(prior, draw)
        variance = np.exp(draw["log_variance"]) * laws[..., 0]
        mixing, variance = _of_observed(draw["contemporaneous"], variance, seen)
        laws[held] = 1.0, 0.0, 0.0, 0.0
        if "coefficients" in edited:
            fitted = (draw["coefficients"] @ problem.regressors[first:, :, None])[..., 0]
            errors = np.einsum("tij,tj->ti", mixing, problem.response[first:] - fitted)
            moments = errors, np.where(seen, variance, 1.0)[..., None] * np.eye(seen.shape[1])
        else:
            rows, spread = (np.concatenate([part[:first], part]) for part in (mixing, variance))
            regression = orthogonal_regression(problem, rows, spread.T.copy())
            errors, covariance = joint_errors(regression, draw["drift_covariance"].copy())
            moments = errors[first:], covariance[first:]
        yield Predictions(*moments, variance / laws[..., 0], laws, mixing)
