import subprocess
import sys

import pytest

PROGRAM = """
import resource, sys
import numpy as np, psutil
from fancast.data.memory import available_memory, require_memory

used = getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(getattr(resource, sys.argv[1]), (used + 200_000_000, resource.RLIM_INFINITY))
print(np.empty(int(0.9 * available_memory()), np.uint8).size // 10**8)
require_memory(250_000_000 / 8, "This", "")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce these limits")
@pytest.mark.parametrize("limit", [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_guard_allows_what_ulimit_leaves_and_no_more(limit):
    done = subprocess.run([sys.executable, "-c", PROGRAM, *limit], capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert "and 0.2 GB is available" in done.stderr
