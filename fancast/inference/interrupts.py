"""Ctrl-C, which must end the work in hand with `KeyboardInterrupt` and do no other harm.

PyMC and nutpie catch it, and go on with the draws so far. And on the way into and out of a kernel,
numba calls a few Python functions and does not check for an error: an interrupt inside one would
end the whole process, and a notebook's other results with it. So an interrupt is remembered, and
raised at every safe moment until the work has ended.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from types import FrameType
from typing import Any

_UNCHECKED = ("namedtuple_", "numba.core.serialize", "ctypes")  # how their modules' names start
#: Inside `safely_interrupted`, the interrupts so far.
_interrupts: ContextVar[list[None] | None] = ContextVar("interrupts", default=None)


def _handle(
    usual: Callable[..., Any], interrupts: list[None], number: int, frame: FrameType | None
) -> None:
    try:
        usual(number, frame)
    except KeyboardInterrupt:
        interrupts.append(None)
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if not any(name.startswith(_UNCHECKED) for name in modules):
            raise


def heed_interrupt() -> None:
    """Raise one that was put off or caught. Call this between sweeps."""
    if _interrupts.get():
        raise KeyboardInterrupt from None


@contextmanager
def safely_interrupted() -> Iterator[None]:
    """After an interrupt, end with `KeyboardInterrupt`, whatever the block has made of it.

    A program's own handler of the signal still decides whether it is an interrupt.
    """
    with ExitStack() as stack:
        if (interrupts := _interrupts.get()) is None:
            interrupts = []
            usual = signal.getsignal(signal.SIGINT)
            stack.callback(_interrupts.reset, _interrupts.set(interrupts))
            if callable(usual) and threading.current_thread() is threading.main_thread():
                stack.callback(signal.signal, signal.SIGINT, usual)
                signal.signal(signal.SIGINT, partial(_handle, usual, interrupts))
        try:
            yield
        except KeyboardInterrupt:
            interrupts.append(None)  # for an enclosing block, since this one's caller may catch it
            raise
        except Exception:
            heed_interrupt()
            raise
        heed_interrupt()
