"""The prediction of each date from those before, with the trends integrated out.

Given a draw's coefficients, variances and outliers, the model is a regression on the last trends::

    response[t] = trend[t] - A[1] trend[t-1] - ... - A[p] trend[t-p] + the cycle's error

This is its Kalman filter (Durbin and Koopman 2012, section 4.3), for many draws at once.
"""

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.models.trendvar.problem import Problem

LARGEST_STATE = 50  #: n (p + 1), beyond which the filter costs about as much as the fit


def one_step(
    problem: Problem, draws: xr.Dataset, response: Array, cycle: Array
) -> tuple[Array, Array]:
    """The errors, (chain, draw, date, n), and their covariance, of which `cycle` is a part.

    An anchor's reading informs the dates after its own.
    """
    prior, (centre, noise) = problem.trends, problem.units
    lags, count = problem.lags, len(noise)
    slopes = draws["coefficients"].values[..., : count * lags]
    design = np.concatenate([np.broadcast_to(np.eye(count), cycle[:, :, 0].shape), -slopes], -1)
    loadings, order = noise[:, None] * prior.loadings, np.r_[:count, : count * lags]
    sd = (draws["trend_sd"].values / noise)[:, :, None] * prior.pace.T
    sd[:, :, 0] = prior.start[:, 1]
    steps = (loadings * sd[..., None, :] ** 2) @ loadings.T
    mean, spread = np.zeros_like(design[..., :1, :].mT), np.zeros_like(design.mT @ design)
    mean[..., :count, 0] = centre + loadings @ prior.start[:, 0]
    anchored = prior.anchored[problem.surveys]
    readings = centre[anchored] + noise[anchored] * prior.readings[problem.surveys].T
    errors, covariance = np.empty(response.shape), np.empty(cycle.shape)

    def observe(weights: Array, values: Array, variance: Array) -> tuple[Array, Array]:
        cross, error = weights @ spread, values[..., None] - weights @ mean
        total = cross @ weights.mT + variance
        gain = cross.mT @ np.linalg.inv(total)
        mean[:] += gain @ error
        spread[:] -= gain @ cross
        return error[..., 0], total

    for row in range(steps.shape[2]):
        mean, spread = mean[:, :, order], spread.take(order, 2).take(order, 3)
        spread = (spread + spread.mT) / 2
        spread[..., :count, :count] += steps[:, :, row]
        if (t := row - lags) >= 0:
            date = np.s_[:, :, t]
            errors[date], covariance[date] = observe(design, response[date], cycle[date])
        for survey in np.flatnonzero(~np.isnan(readings[row])):
            bias, error = (draws[x].values[..., [survey]] for x in ("anchor_bias", "anchor_noise"))
            weights = np.eye(len(order))[anchored[[survey]]]
            observe(weights, readings[row, survey] - bias, error[..., None] ** 2)
    return errors, covariance
