"""The likelihood of a random walk seen through MA(1) errors, and its gradient.

    y[t] = tau[t] + u[t] + psi u[t-1],      tau[t] = tau[t-1] + step[t]

from tau = u = 0. `variances` is (2, date): of u, then of the step. The Kalman filter for
(tau[t], u[t]) is written out, which makes it several times as quick as `precision_sampler`.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel

#: Numbers that `filter_walk` keeps for each date.
TAPE = 6


@kernel
def filter_walk(response: Array, variances: Array, psi: float, tape: Array) -> float:
    """log p(y), less its constant; NaN if rounding spoils it. Fills `tape`, (date, `TAPE`).

    Given the dates so far, tau and u have the means a and b, the variances p and w, and the
    covariance c.
    """
    a = b = p = c = w = squares = logs = 0.0
    product = 1.0
    for t in range(len(response)):
        noise, p = variances[0, t], p + variances[1, t]
        with_walk, with_past = p + psi * c, psi * (c + psi * w)  # covariances with y[t]
        precision, error = 1.0 / (with_walk + (with_past + noise)), response[t] - a - psi * b
        tape[t, 0], tape[t, 1], tape[t, 2] = with_walk, precision, error
        tape[t, 3], tape[t, 4], tape[t, 5] = c + 2 * psi * w, c, b
        gain, share = with_walk * precision, noise * precision
        a, b = a + gain * error, share * error
        p = p * (with_past + noise) * precision - gain * (psi * c)
        c, w = -gain * noise, share * (with_walk + with_past)
        squares += error * error * precision
        product *= precision
        if not 1e-100 < product < 1e100:
            logs, product = logs + np.log(product), 1.0
    return 0.5 * (logs + np.log(product) - squares)


@kernel
def walk_gradient(variances: Array, psi: float, tape: Array, slopes: Array) -> float:
    """The slope of `filter_walk` in psi. Fills `slopes` with those in the log variances.

    It runs the filter backward, and each name stands for the slope in the filter's own.
    """
    a = b = p = c = w = slope = 0.0
    for t in range(len(tape) - 1, -1, -1):
        noise, with_walk, precision, error = variances[0, t], tape[t, 0], tape[t, 1], tape[t, 2]
        gain, share, scaled = with_walk * precision, noise * precision, error * precision
        by_gain, by_share = a * error - p * with_walk - c * noise, b * error - w * noise
        by_error = a * gain + b * share - scaled
        by_variance = 0.5 * (scaled * scaled - precision) - (
            precision * gain * by_gain + precision * share * by_share
        )
        by_walk = by_gain * precision - p * gain + by_variance
        slopes[0, t] = noise * (w * (1 - share) - c * gain + by_share * precision + by_variance)
        slope += by_variance * tape[t, 3] + by_walk * tape[t, 4] - by_error * tape[t, 5]
        a, b, p = a - by_error, -psi * by_error, p + by_walk
        c, w = psi * (by_walk + by_variance), psi * psi * by_variance
        slopes[1, t] = p * variances[1, t]
    return slope
