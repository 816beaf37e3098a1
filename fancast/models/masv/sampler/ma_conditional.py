"""The density of one MA term given the rest of a draw (Chan 2013, section 4.3).

    p(psi[j] | y, h, the other terms)  is proportional to  p(psi) p(y | psi, h)

where the mean is integrated out of the likelihood.
"""

from collections.abc import Callable

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH
from fancast.inference.states.moving_average import coefficients_from_noise, noise_from_coefficients
from fancast.models.masv.problem import Problem
from fancast.models.masv.sampler.likelihood import integrate_mean
from fancast.models.masv.sampler.mean import add_ma_prior
from fancast.models.masv.sampler.state import State, is_stationary, ma_lanes

_NEGLIGIBLE = 14.0  #: a log density this far below its peak
_BETWEEN = np.linspace(0.0, 1.0, WIDTH + 2)[1:-1]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5 * WIDTH)


@kernel
def ma_log_conditional(problem: Problem, state: State, term: int, values: Array) -> Array:
    """The log density of one MA term at `values`, up to a constant, with the mean integrated out.

    It is given the `completed` data, the variances and the other terms. An autoregression's
    coefficients are written as a function of psi and standard normal noise, and the density is
    given that noise too. It is then the unrestricted integral wherever those coefficients are
    stationary, and zero elsewhere.
    """
    result, shifts = np.empty(len(values)), np.zeros((len(problem.kinds), WIDTH))
    noise = np.zeros(len(state.coefficients))
    if problem.lags:
        _, factors = integrate_mean(problem, state, ma_lanes(state.ma), shifts)
        noise = noise_from_coefficients(factors[0], state.coefficients)
    for first in range(0, len(values), WIDTH):
        lanes, weights = ma_lanes(state.ma), np.zeros(WIDTH)
        used = min(WIDTH, len(values) - first)
        for lane in range(used):
            lanes[term, lane] = values[first + lane]
        add_ma_prior(problem, lanes, weights)
        log_likelihood, factors = integrate_mean(problem, state, lanes, shifts)
        for lane in range(used if problem.lags else 0):
            if not is_stationary(problem, coefficients_from_noise(factors[lane], noise)):
                weights[lane] = -np.inf
        for lane in range(used):
            result[first + lane] = weights[lane] + log_likelihood[lane]
    return result


def log_area(log_density: Callable[[Array], Array], points: Array) -> float:
    """The log of the integral of a density over the span of `points`, one of which is in its bulk.

    Near a unit root the density can be far narrower than that span, and be cut off at its
    peak. So the ends of its own range are found first, and Gauss-Legendre nodes put between them.
    """
    logs = log_density(points)
    for _ in range(12):
        order = points.argsort()
        points, logs = points[order], logs[order]
        inside = np.flatnonzero(logs >= logs.max() - _NEGLIGIBLE)[[0, -1]]
        outside = np.clip(inside + np.array([-1, 1]), 0, len(points) - 1)
        ends, beyond, cut = points[inside], points[outside], np.isinf(logs[outside])
        rough = np.abs(beyond - ends) > np.where(cut, 1e-4, 0.25) * (ends[1] - ends[0])
        if not rough.any():
            break
        more = (ends[rough, None] + (beyond - ends)[rough, None] * _BETWEEN).ravel()
        points, logs = np.append(points, more), np.append(logs, log_density(more))
    first, last = np.where(cut, (ends + beyond) / 2, beyond)
    logs, top = log_density(first + (last - first) * (_NODES + 1) / 2), logs.max()
    return float(top + np.log(np.exp(logs - top) @ _WEIGHTS * (last - first) / 2))
