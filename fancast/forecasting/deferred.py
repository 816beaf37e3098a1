"""Parts of a forecast that cost more than its paths, and are computed only if they are read."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing


class _Once(xr.backends.BackendArray):
    """What `compute` returns, in the form that xarray reads lazily."""

    def __init__(self, compute: Callable[[], Any], shape: tuple[int, ...], dtype: type) -> None:
        self.compute, self.shape, self.dtype = compute, shape, np.dtype(dtype)

    @cached_property
    def values(self) -> np.ndarray:
        values = np.broadcast_to(self.compute(), self.shape)
        del self.compute  # which may hold far more memory
        return values

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        def read(basic: tuple[Any, ...]) -> np.ndarray:
            return np.array(self.values[basic])

        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, read)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Once, (partial(np.asarray, self.values), self.shape, self.dtype)


def deferred(
    compute: Callable[[], Any], sizes: Mapping[str, int], dtype: type = float
) -> xr.Variable:
    """A variable that calls `compute` when it, or any copy or part of it, is first read."""
    array: Any = indexing.LazilyIndexedArray(_Once(compute, tuple(sizes.values()), dtype))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array)))
