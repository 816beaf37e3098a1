"""The last release's source, so that a benchmark can time it beside today's in one run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "2ef71c7"
TODAY = Path(__file__).parents[1]


@contextmanager
def released_source() -> Iterator[Path]:
    """A temporary folder with the files of `RELEASE`, from this clone's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=TODAY)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def run(code: str, source: Path, **environment: str) -> str:
    """What `code` prints in a new process that imports fancast from `source`."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    environment = os.environ | {"PYTHONPATH": str(source)} | environment
    return subprocess.check_output(command, cwd=source, env=environment, text=True)
