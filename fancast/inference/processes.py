"""Worker processes that do not run the user's script, so that it needs no guard.

Python's own workers, unless they are forks, import the script to find its functions and classes.
Ours are sent those by value, with cloudpickle.
"""

import multiprocessing
import sys
from importlib.machinery import ModuleSpec
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess
from threading import Lock

from fancast.inference.chains import ONE_THREAD

_STARTING = Lock()


class _Worker(SpawnProcess):
    def start(self) -> None:
        script = sys.modules["__main__"]
        with _STARTING:
            usual = getattr(script, "__spec__", None)
            script.__spec__ = ModuleSpec("__main__", None)  # a name that workers never import
            try:
                super().start()
            finally:
                script.__spec__ = usual

    def run(self) -> None:
        with ONE_THREAD:  # as a fork would inherit
            super().run()


class _Context(SpawnContext):
    Process = _Worker


def worker_context(start_method: str | None = None) -> BaseContext:
    """How to start workers: by default, in Python's way, except that macOS cannot fork safely."""
    method = start_method or multiprocessing.get_start_method()
    if sys.platform == "darwin" and method == "fork" and not start_method:
        method = "spawn"
    return _Context() if method in ("spawn", "forkserver") else multiprocessing.get_context(method)
