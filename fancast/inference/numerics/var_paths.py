"""Paths and forecast variances of VARs whose lag and impact matrices do not change.

`lags` is (sample, n, n p) and `impact` is (sample, n, shock). Any sample axis may have length 1.
"""

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import (
    WIDTH,
    aligned_zeros,
    element,
    load,
    spread,
    store,
    total,
)


@kernel
def _gather(source: Array, first: int, lanes: Array, row: int) -> None:
    """Copy a sample's row of `source` into each lane, from `row` on. Samples wrap round."""
    for lane in range(WIDTH):
        values = source[(first + lane) % len(source)]
        for at in range(len(values)):
            lanes[row + at, lane] = values[at]


@kernel
def var_paths(intercept: Array, lags: Array, impact: Array, initial: Array, shocks: Array) -> Array:
    """The paths, (sample, step, n), as in `Dynamics.paths`. `intercept` has every step."""
    (samples, horizon, width), (_, count, size) = shocks.shape, lags.shape
    paths, end = np.empty((samples, horizon, count)), horizon * count
    means, history = aligned_zeros(end, 1), aligned_zeros(end + size, 1)  # history is newest first
    slopes, loadings = aligned_zeros(count * size, 1), aligned_zeros(count * width, 1)
    noise = aligned_zeros(horizon * width, 1)
    for first in range(0, samples, WIDTH):
        for source, lanes in ((intercept, means), (lags, slopes), (impact, loadings)):
            if first == 0 or len(source) > 1:
                _gather(source.reshape(len(source), -1), first, lanes, 0)
        _gather(shocks.reshape(samples, -1), first, noise, 0)
        _gather(initial, first, history, end)
        for step in range(horizon):
            start = end - step * count
            for i in range(count):
                value = load(means, (step * count + i) * WIDTH)
                for shock in range(width):
                    loading = load(loadings, (i * width + shock) * WIDTH)
                    value = value + loading * load(noise, (step * width + shock) * WIDTH)
                for column in range(size):
                    slope = load(slopes, (i * size + column) * WIDTH)
                    value = value + slope * load(history, (start + column) * WIDTH)
                store(history, (start - count + i) * WIDTH, value)
        for lane in range(min(WIDTH, samples - first)):
            for step in range(horizon):
                for i in range(count):
                    paths[first + lane, step, i] = history[end - (step + 1) * count + i, lane]
    return paths


@kernel
def var_variances(lags: Array, impact: Array, horizon: int) -> Array:
    """The variances, (sample, step, n): running sums of squared impulse responses."""
    (_, count, size), samples = lags.shape, max(len(lags), len(impact))
    variances = np.empty((samples, horizon, count))
    last = (horizon - 1) * count
    responses = aligned_zeros(last + count + size, impact.shape[2])  # newest first
    width = responses.shape[1]
    for sample in range(samples):
        own_lags, own_impact = sample % len(lags), sample % len(impact)
        for i in range(count):
            variance = 0.0
            for shock in range(impact.shape[2]):
                responses[last + i, shock] = impact[own_impact, i, shock]
                variance += impact[own_impact, i, shock] ** 2
            variances[sample, 0, i] = variance
        for step in range(1, horizon):
            start = last - step * count
            for i in range(count):
                squares, row = spread(0.0), (own_lags * count + i) * size
                for offset in range(0, width, WIDTH):
                    response, earlier = spread(0.0), (start + count) * width + offset
                    for column in range(size):
                        response = response + element(lags, row + column) * load(
                            responses, earlier + column * width
                        )
                    store(responses, (start + i) * width + offset, response)
                    squares = squares + response * response
                variances[sample, step, i] = variances[sample, step - 1, i] + total(squares)
    return variances
