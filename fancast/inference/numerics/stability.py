"""Whether a VAR is stable: all eigenvalues of its companion matrix inside the unit circle."""

import numpy as np
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.lanes import WIDTH, aligned_zeros, dot, load, spread, store

#: Above this companion size the characteristic polynomial loses accuracy and its speed advantage.
LARGEST_POLYNOMIAL = 12
_LARGEST_IN_DOUBLE_ONLY = 64


@kernel
def roots_inside(polynomial: Array) -> bool:
    """Whether z^d + a[0] z^(d-1) + ... + a[d-1] has all its roots inside the unit circle.

    The Schur-Cohn recursion. It overwrites `polynomial`, which is a.
    """
    for last in range(len(polynomial) - 1, -1, -1):
        reflection = polynomial[last]
        if not abs(reflection) < 1.0:
            return False
        scale = 1.0 / (1.0 - reflection * reflection)
        for low in range((last + 1) // 2):
            high = last - 1 - low
            first, second = polynomial[low], polynomial[high]
            polynomial[low] = (first - reflection * second) * scale
            polynomial[high] = (second - reflection * first) * scale
    return True


@kernel
def _stable_by_polynomial(path: Array, skip: int) -> bool:
    """Characteristic polynomials from traces of powers (Newton's identities), a date per lane.

    With Psi[j] the VAR's moving-average matrices, the trace of the companion's j-th power is the
    sum over lags l of l trace(A[l] Psi[j - l]).
    """
    dates, count = path.shape[0], path.shape[1]
    size = path.shape[2] - skip
    lags, block = size // count, count * count
    coefficients, responses = aligned_zeros(count * size, 1), aligned_zeros((size + 1) * block, 1)
    traces, polynomials = aligned_zeros(size, 1), aligned_zeros(size, 1)
    polynomial = np.empty(size)
    for i in range(count):
        store(responses, (i * count + i) * WIDTH, spread(1.0))
    for first in range(0, dates, WIDTH):
        used = min(WIDTH, dates - first)
        for lane in range(used):
            for i in range(count):
                for column in range(size):
                    coefficients[i * size + column, lane] = path[first + lane, i, skip + column]
        for power in range(1, size + 1):
            trace = spread(0.0)
            for i in range(count):
                for j in range(count):
                    entry = spread(0.0)
                    for lag in range(min(power, lags)):
                        left, right = i * size + lag * count, (power - 1 - lag) * block + j
                        term = spread(0.0)
                        for inner in range(count):
                            term = term + load(coefficients, (left + inner) * WIDTH) * load(
                                responses, (right + inner * count) * WIDTH
                            )
                        entry = entry + term
                        if i == j:
                            trace = trace + spread(lag + 1.0) * term
                    store(responses, (power * block + i * count + j) * WIDTH, entry)
            store(traces, (power - 1) * WIDTH, trace)
            for earlier in range(power - 1):
                trace = trace + load(polynomials, earlier * WIDTH) * load(
                    traces, (power - 2 - earlier) * WIDTH
                )
            store(polynomials, (power - 1) * WIDTH, trace * spread(-1.0 / power))
        for lane in range(used):
            for degree in range(size):
                polynomial[degree] = polynomials[degree, lane]
            if not roots_inside(polynomial):
                return False
    return True


@kernel
def _plainly_stable(power: NDArray[np.float32], count: int) -> bool:
    """Whether a power up to the 1,024th is small. That margin dwarfs single precision's error.

    In a power, each block of `count` rows is the one below it times the companion matrix, which is
    mostly a shift. So only the last block needs a full product. `power` starts as that matrix.
    """
    size, lags = len(power), power[:count].copy()
    for _ in range(10):
        rows, norm = power[size - count :] @ power, 0.0
        for first in range(size - count, -1, -count):
            for i in range(count):
                for j in range(size):  # the product of two tiny numbers is subnormal, and slow
                    power[first + i, j] = 0.0 if abs(rows[i, j]) < 1e-15 else rows[i, j]
            norm += float(rows.ravel() @ rows.ravel())
            if first:
                rows = power[first : first + count, :count].copy() @ lags
                for i in range(count):
                    shifted = power[first + i, count:]
                    for j in range(size - count):
                        rows[i, j] += shifted[j]
        if norm < 0.25:
            return True
    return False


@kernel
def _stable_by_powers(coefficients: Array, skip: int) -> bool:
    """Square the companion matrix until its norm proves stability or its trace disproves it.

    A root within about 1e-11 of the circle does neither, and counts as being on it.
    """
    count, size = coefficients.shape[0], coefficients.shape[1] - skip
    companion = np.zeros((size, size))
    for row in range(size):
        if row >= count:
            companion[row, row - count] = 1.0
            continue
        for column in range(size):
            companion[row, column] = coefficients[row, skip + column]
    power = companion
    for _ in range(40):
        power, trace = power @ power, 0.0
        for row in range(size):
            trace += power[row, row]
        if dot(power, 0, power, 0, size * size) < 1.0:
            return True
        if not abs(trace) < size:
            return False
    return False


@kernel
def all_stable(path: Array, skip: int) -> bool:
    """Whether the VAR is stable at every date.

    `path` is (date, equation, regressor). The first `skip` regressors, such as a constant, play no
    part; the rest are all variables at lag 1, then at lag 2, and so on.
    """
    if path.shape[2] - skip <= LARGEST_POLYNOMIAL:
        return _stable_by_polynomial(path, skip)
    for t in range(len(path)):  # noqa: SIM110 (numba has no generator expressions)
        if not _stable_by_powers(path[t], skip):
            return False
    return True


def is_stable(lags: Array) -> bool:
    """`all_stable` for one VAR, (n, n p), in any layout. It is quicker if that is large."""
    count, size = lags.shape
    if size > _LARGEST_IN_DOUBLE_ONLY:
        companion = np.eye(size, k=-count, dtype=np.float32)
        with np.errstate(over="ignore"):
            companion[:count] = lags
        if _plainly_stable(companion, count):
            return True
    return all_stable(np.array(lags[None], float, order="C"), 0)


def each_stable(paths: Array, skip: int) -> NDArray[np.bool_]:
    """`all_stable` for each of several paths, (path, date, equation, regressor)."""
    if paths.shape[3] - skip > _LARGEST_IN_DOUBLE_ONLY:
        return np.array([all(map(is_stable, path[..., skip:])) for path in paths], bool)
    return np.array([all_stable(path, skip) for path in paths], bool)
