"""Fits whose draws are chosen VARs, and plain calculations on them that share no code with ours."""

import numpy as np
import pandas as pd

import fancast as fc
from tests.montecarlo import mean_and_error

DIRECT = {"seed": 1, "sampler": "direct", "check": False, "log_likelihood": False}


def frame(values):
    dates = pd.period_range("1900-01", periods=len(values), freq="M")
    return pd.DataFrame(values, dates, list("abcd")[: values.shape[1]])


def fit_of(data, lags, covariances, draws):
    """A fit with no constant whose draws take these VARs in turn: (kind, n, n p), (kind, n, n)."""
    order = lags.shape[-1] // lags.shape[-2]
    fit = (
        fc.StructuralVAR(order, "reduced", stable=False)
        ._as_given()
        .fit(data, len(lags), 0, 1, **DIRECT)
    )
    fit.idata["posterior"]["coefficients"].values[0] = np.pad(lags, [(0, 0), (0, 0), (1, 0)])
    fit.idata["posterior"]["covariance"].values[0] = covariances
    tree = fit.idata.copy()
    repeated = tree["posterior"].to_dataset().isel(draw=np.arange(draws) % len(lags))
    tree["posterior"] = repeated.assign_coords(draw=np.arange(draws))
    return fit.model._wrap(tree)


def directions(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rotations(rng, first):
    """Uniform 3 by 3 rotations, given their `first` columns."""
    second = directions(np.cross(first, rng.normal(size=first.shape)))
    return np.stack([first, second, np.cross(first, second)], axis=-1)


def responses(lags, impact, steps):
    """(..., step, n, n), from powers of the companion matrix."""
    count, size = lags.shape[-2:]
    companion = np.broadcast_to(np.eye(size, k=-count), (*lags.shape[:-2], size, size)).copy()
    companion[..., :count, :] = lags
    powers = [np.linalg.matrix_power(companion, h)[..., :count, :count] for h in range(steps)]
    return np.stack([power @ impact for power in powers], axis=-3)


def jacobian(function, points, step=1e-6):
    """(point, output, input), by central differences."""
    moves = step * np.eye(points.shape[-1])
    return np.stack([function(points + d) - function(points - d) for d in moves], -1) / (2 * step)


def weighted_gaps(draws, values, weights):
    """z-scores of the means of `draws`, (chain, draw, k), against weighted independent `values`."""
    weights = weights / weights.sum()
    expected, (mean, error) = weights @ values, mean_and_error(draws)
    return (mean - expected) / np.sqrt(error**2 + weights**2 @ (values - expected) ** 2)
