"""`banded` for `WIDTH` Gaussians at once, one in each SIMD lane: every array's last axis."""

import numpy as np

from fancast.inference.compiled import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, load, spread, store

_ROWS_IN_PRODUCT = 16  #: of pivots that share a logarithm


@kernel
def integrate_lanes(band: Array, linear: Array) -> Array:
    """`factor_band` and `solve_lower`. Returns (b' Q^-1 b - log det Q) / 2 in each lane."""
    size, width, _ = band.shape
    scaled, spare, result = np.empty((width, WIDTH)), np.empty(WIDTH), np.zeros(WIDTH)
    form, product, stride = spread(0.0), spread(1.0), width * WIDTH
    for row in range(size):
        here, reach = row * stride, min(row, width - 1)
        pivot, solved = load(band, here), load(linear, row * WIDTH)
        for gap in range(reach, 0, -1):
            there, rest = here - gap * stride, load(band, here + gap * WIDTH)
            for further in range(reach, gap, -1):
                entry = load(band, there + (further - gap) * WIDTH)
                rest = rest - load(scaled, further * WIDTH) * entry
            lower = rest * load(band, there)
            store(scaled, gap * WIDTH, rest)
            store(band, here + gap * WIDTH, lower)
            pivot = pivot - rest * lower
            solved = solved - lower * load(linear, (row - gap) * WIDTH)
        inverse = spread(1.0) / pivot
        store(band, here, inverse)
        store(linear, row * WIDTH, solved)
        form, product = form + solved * solved * inverse, product * pivot
        if row % _ROWS_IN_PRODUCT == 0 or row == size - 1:
            store(spare, 0, product)
            product = spread(1.0)
            for lane in range(WIDTH):
                result[lane] -= 0.5 * np.log(spare[lane])
    store(result, 0, load(result, 0) + spread(0.5) * form)
    return result
