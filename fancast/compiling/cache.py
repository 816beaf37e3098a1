"""Keeping a kernel's machine code on disk, safe from stale callees and from other processes."""

import contextlib
from typing import Any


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


def labelled(compiled: Any, edited: float) -> Any:
    """Cache a kernel whose source, or that of a callee, last changed at the time `edited`."""
    compiled.enable_caching()
    compiled._cache._cache_file = _LabelledFiles(compiled._cache._cache_file, edited)
    return compiled
