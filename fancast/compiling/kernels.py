"""The decorator that every kernel is compiled with."""

import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from fancast.errors import warn

#: The versions of numba whose private classes are known to suit. Any other compiles in its own
#: way, which is slower and gives the same results.
_TESTED = ((0, 62), (0, 68))
_ADAPTED = _TESTED[0] <= numba.version_info.short <= _TESTED[1] and not numba.config.DISABLE_JIT
if _ADAPTED:
    from fancast.compiling import cache, linking

type Array = NDArray[np.float64]

# No fast-math. numba optimises a callee again inside each caller and runs whichever copy it loaded
# first, so with fast-math a seed's draws would depend on what had been compiled or run before.
# Loops that update arrays still vectorise. Sums do not: use `lanes.dot` in a hot one.
OPTIONS: dict[str, Any] = {"error_model": "numpy"}

_last_edits: dict[str, float] = {}


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` with numba on first use, and keep the machine code on disk if possible."""
    try:
        if not _ADAPTED:
            return numba.njit(nogil=True, cache=True, **OPTIONS)(function)
        return cache.labelled(linking.jit(function, **OPTIONS), _last_edit(function))
    except (RuntimeError, OSError):
        _warn_uncached()
        jit = linking.jit if _ADAPTED else functools.partial(numba.njit, nogil=True)
        return jit(function, **OPTIONS)


@functools.cache
def _warn_uncached() -> None:
    warn(
        "There is no folder in which to keep compiled code, so every run will compile again, for "
        "a minute or so. Set the environment variable NUMBA_CACHE_DIR to one that you can write to."
    )


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` into each kernel that calls it, with no cache entry of its own.

    For code whose meaning depends on the caller, such as NUTS on the caller's target.
    """
    _last_edit(function)
    jitable = linking.jitable if _ADAPTED else numba.extending.register_jitable
    return jitable(**OPTIONS)(function)


def linking_once() -> AbstractContextManager[None]:
    """A context in which anything, such as a PyMC graph, is compiled and linked as kernels are."""
    return linking.linking_once() if _ADAPTED else nullcontext()


def _last_edit(function: Callable[..., Any]) -> float:
    """When the function's module, or a kernel module that it imports from, last changed."""
    if function.__module__ not in _last_edits:
        imported = (
            str(getattr(value, "__module__", None) or getattr(value, "__name__", ""))
            for value in function.__globals__.values()
        )
        _last_edits[function.__module__] = max(
            os.path.getmtime(function.__code__.co_filename),
            *(_last_edits.get(name, 0.0) for name in imported),
        )
    return _last_edits[function.__module__]
