"""Splitting work into blocks, and refusing what would not fit in memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from fancast.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BLOCK = 2_000_000  # numbers in the working arrays of one block
IN_CACHE = 1 / 8  #: the share of those that a processor's cache can keep


def blocks(count: int, each: float, share: float = 1.0) -> Iterator[slice]:
    """Slices of `count` items of `each` numbers apiece, that fill a `share` of the usual block."""
    size = max(1, int(share * _BLOCK // max(each, 1)))
    return (slice(first, first + size) for first in range(0, count, size))


def available_memory() -> int:
    """Bytes that this process can expect to allocate, within any container or ``ulimit``."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):  # the systems that enforce these
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                available = min(available, max(limit - size, 0))
    return available


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse `what` if it must hold more double-precision `numbers` than memory can."""
    needed, available = 8 * numbers, available_memory()
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )
