"""Ctrl-C while kernels run.

On the way into and out of a kernel, numba calls a few Python functions and does not check for an
error. An interrupt inside one would end the whole process, and a notebook's other results with it.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_UNCHECKED = ("namedtuple_", "numba.core.serialize", "ctypes")  # how their modules' names start
_waiting: list[int] = []


def _interrupt(number: int, frame: FrameType | None) -> None:
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_UNCHECKED):
            _waiting.append(number)
            return
        frame = frame.f_back
    raise KeyboardInterrupt


def heed_interrupt() -> None:
    """Raise one that was put off. Call this between sweeps."""
    if _waiting and threading.current_thread() is threading.main_thread():
        _waiting.clear()
        raise KeyboardInterrupt


@contextmanager
def safely_interrupted() -> Iterator[None]:
    """Put off an interrupt that arrives at such a moment. A program's own handler is left alone."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        heed_interrupt()
