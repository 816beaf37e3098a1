"""Running code in a new process, on this clone or on another checkout, such as a release's."""

import os
import subprocess
import sys
from pathlib import Path

TODAY = Path(__file__).parents[1]


def run(code: str, source: Path = TODAY, **environment: str) -> str:
    """What `code` prints in a new process that imports fancast from `source`."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    environment = os.environ | {"PYTHONPATH": str(source)} | environment
    return subprocess.check_output(command, cwd=source, env=environment, text=True)
