"""The decorator that every kernel is compiled with."""

import contextlib
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fancast.errors import warn
from fancast.inference.linking import jit, jitable

type Array = NDArray[np.float64]

# No fast-math. numba optimises a callee again inside each caller and runs whichever copy it loaded
# first, so with fast-math a seed's draws would depend on what had been compiled or run before.
# Loops that update arrays still vectorise. Sums do not: use `lanes.dot` in a hot one.
OPTIONS: dict[str, Any] = {"error_model": "numpy"}

_last_edits: dict[str, float] = {}


class _LabelledFiles:
    """numba's cache files for one kernel, with each piece of code labelled by what it is for.

    numba links callees into a cached function but only watches that function's own file. And two
    processes that compile it at once, for different types, can give their code the same file name.
    Code whose label does not match, or that cannot be read, is compiled again.
    """

    def __init__(self, files: Any, edited: float) -> None:
        self.files, self.edited, self.flush = files, edited, files.flush

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            label, code = self.files.load(key)
            if label == (key, self.edited):
                return code
        return None

    def save(self, key: Any, code: Any) -> None:
        try:
            self.files.save(key, ((key, self.edited), code))
        except Exception:  # a full disk, or a damaged index, which is now emptied for next time
            with contextlib.suppress(OSError):
                self.flush()


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` with numba on first use, and keep the machine code on disk if possible."""
    compiled, edited = jit(function, **OPTIONS), _last_edit(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        try:
            compiled.enable_caching()
        except (RuntimeError, OSError):
            _warn_uncached()
        else:
            compiled._cache._cache_file = _LabelledFiles(compiled._cache._cache_file, edited)
    return compiled


@cache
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
    return jitable(function, **OPTIONS)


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
