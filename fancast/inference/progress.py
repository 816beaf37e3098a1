"""What a user sees while a fit compiles and samples, or a backtest runs.

One line of standard error is rewritten, in a terminal or a notebook. rich's bars need a thread,
which is unsafe where workers are forked, and a widget in notebooks.
"""

import os
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from threading import Lock
from typing import Any, ClassVar

from numba.core import event

_PAUSE = 0.2  #: seconds between rewrites
_CELLS = 24


class _Line:
    """A line that is rewritten where that is possible. A log gets only its last state."""

    width: ClassVar[int] = 0  #: of what is there now, which may be another line's text

    def __init__(self) -> None:
        self.live = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.began, self.next = time.monotonic(), 0.0

    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def show(self, text: Callable[[], str]) -> None:
        if self.live and self.elapsed() >= self.next:
            self.next = self.elapsed() + _PAUSE
            self._write(text(), "")

    def end(self, text: str) -> None:
        self._write(text, "\n")

    def erase(self) -> None:
        if _Line.width:
            self._write("", "\r")

    def _write(self, text: str, end: str) -> None:
        if sys.stderr is not None:
            print("\r" * self.live + text.ljust(_Line.width), end=end, file=sys.stderr, flush=True)
        _Line.width = 0 if end else len(text)


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts finished steps, of `total` in all. Any thread may call it."""
    if not (shown and total):
        yield lambda _: None
        return
    line, lock, done = _Line(), Lock(), 0

    def text(running: bool = True) -> str:
        share, seconds = done / total, line.elapsed()
        left = f", about {_clock(seconds / share - seconds)} to go" if running and done else ""
        cells = "#" * int(share * _CELLS)
        return f"{label} [{cells:<{_CELLS}}] {share:4.0%} in {_clock(seconds)}{left}"

    def count(more: int) -> None:
        nonlocal done
        with lock:
            done += more
            line.show(text)

    try:
        yield count
    finally:
        line.end(text(running=False))


def track[T](items: Collection[T], label: str, shown: bool) -> Iterator[T]:
    """The `items`, with a bar that counts each once the next is asked for."""
    with progress_bar(label, len(items), shown) as count:
        count(0)
        for item in items:
            yield item
            count(1)


class _Compilations(event.Listener):
    """Hears of each function that numba compiles, as opposed to loading it from its cache."""

    def __init__(self) -> None:
        self.line: _Line | None = None
        self.count, self.process = 0, os.getpid()

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if os.getpid() != self.process or not (self.line or module.startswith("fancast.")):
            return
        if self.line is None:
            self.line = _Line()
            self.line.end(
                "Compiling this model's sampler. It is kept, so later fits start at once."
            )
        self.count += 1
        seconds = self.line.elapsed()
        self.line.show(lambda: f"Compiling function {self.count}, after {_clock(seconds)}")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compilation_notice(shown: bool) -> Iterator[None]:
    """Say so if a kernel has to be compiled, and count the functions as they go by."""
    try:
        with event.install_listener("numba:compile", _Compilations()) if shown else nullcontext():
            yield
    finally:
        if shown:
            _Line().erase()
