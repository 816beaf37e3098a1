"""Variables that cost much, and are computed only if they are read.

xarray has no public way to make one without Dask. With a version that lacks the names below, they
are computed at once.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

try:
    from xarray.core.indexing import (
        CopyOnWriteArray,
        IndexingSupport,
        LazilyIndexedArray,
        MemoryCachedArray,
        explicit_indexing_adapter,
    )
except ImportError:
    _LAZY = False
else:
    _LAZY = True

#: The values at an integer, a slice or an array of positions along each dimension.
type Read = Callable[[tuple[Any, ...]], np.ndarray]


class _Lazy(xr.backends.BackendArray):
    """An array in the form that xarray reads lazily."""

    def __init__(self, read: Read, shape: tuple[int, ...], dtype: type) -> None:
        self.read, self.shape, self.dtype = read, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        return explicit_indexing_adapter(key, self.shape, IndexingSupport.OUTER, self.read)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def in_parts(
    read: Read, sizes: Mapping[str, int], dtype: type = float, kept: bool = False
) -> xr.Variable:
    """A variable that calls `read` for each part that is read. The whole may be `kept`."""
    if not _LAZY:
        return xr.Variable(tuple(sizes), read((slice(None),) * len(sizes)))
    array: Any = LazilyIndexedArray(_Lazy(read, tuple(sizes.values()), dtype))
    return xr.Variable(tuple(sizes), MemoryCachedArray(CopyOnWriteArray(array)) if kept else array)


class _Once:
    """Reads parts of what `compute` returns."""

    def __init__(self, compute: Callable[[], Any], shape: tuple[int, ...]) -> None:
        self.compute, self.shape = compute, shape

    @cached_property
    def values(self) -> np.ndarray:
        values = np.broadcast_to(self.compute(), self.shape)
        del self.compute  # which may hold far more memory
        return values

    def __call__(self, key: tuple[Any, ...]) -> np.ndarray:
        dims = [str(axis) for axis in range(len(key))]
        return np.array(xr.Variable(dims, self.values)[key].values)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Once, (partial(np.asarray, self.values), self.shape)


def deferred(
    compute: Callable[[], Any], sizes: Mapping[str, int], dtype: type = float
) -> xr.Variable:
    """A variable that calls `compute` when it, or any copy or part of it, is first read."""
    return in_parts(_Once(compute, tuple(sizes.values())), sizes, dtype, kept=True)
