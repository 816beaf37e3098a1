"""The largest root of a VAR. For a yes or no on stability, `stability.py` is quicker."""

import contextlib

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from fancast.compiling.kernels import Array

_LARGEST_DENSE = 100  #: companion size, beyond which finding all its eigenvalues is the slower way
_POWER = 16


def largest_roots(lags: Array) -> Array:
    """The spectral radius of each companion matrix. `lags` is (sample, n, n p)."""
    count, size = lags.shape[1:]
    if size <= _LARGEST_DENSE or size > _POWER * count:  # Arnoldi's method loses digits to lags
        return _from_eigenvalues(lags)
    return np.array([_by_arnoldi(_balanced(each)) for each in lags])


def _from_eigenvalues(lags: Array) -> Array:
    samples, count, size = lags.shape
    companions = np.tile(np.eye(size, k=-count), (samples, 1, 1))
    companions[:, :count] = lags
    return np.abs(np.linalg.eigvals(companions)).max(axis=1)


def _balanced(lags: Array) -> Array:
    """The same VAR in units that make its series alike, as LAPACK would."""
    count = len(lags)
    sizes = np.abs(lags, dtype=float).reshape(count, -1, count).sum(axis=1)
    _, (units, _) = matrix_balance(sizes * (1 - np.eye(count)), permute=False, separate=True)
    return lags * np.resize(units, lags.shape[1]) / units[:, None]


def _by_arnoldi(lags: Array) -> float:
    """On a power of the companion matrix, which pulls apart the many roots near 1."""
    count, size = lags.shape

    def advanced(state: Array) -> Array:
        for _ in range(_POWER):
            state = np.concatenate([lags @ state, state[:-count]])
        if not np.abs(state).max() < 1e100:
            raise OverflowError
        return state

    power, start = LinearOperator((size, size), advanced, dtype=float), np.cos(np.arange(size) ** 2)
    with contextlib.suppress(ArpackError, OverflowError), np.errstate(all="ignore"):
        values = eigs(power, 2, v0=start, ncv=20, maxiter=50, tol=1e-8, return_eigenvectors=False)
        return float(np.abs(values).max() ** (1 / _POWER))
    return float(_from_eigenvalues(lags[None])[0])
