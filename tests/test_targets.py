"""The Makefile's targets leave no test out, and CI runs all but the long ones."""

import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]


@cache
def collected(arguments):
    """The tests that pytest would run with these arguments."""
    command = [sys.executable, "-m", "pytest", *shlex.split(arguments), "--collect-only"]
    done = subprocess.run(
        [*command, "--verbosity=-1"], cwd=ROOT, check=True, capture_output=True, text=True
    )
    return {line for line in done.stdout.splitlines() if re.match(r"tests/\S+\.py::", line)}


def run_by(target):
    recipe = rf"^{target}:.*\n\t\$\(BIN\)/pytest(.*)$"
    (arguments,) = re.findall(recipe, (ROOT / "Makefile").read_text(), re.MULTILINE)
    return collected(arguments.strip())


def test_the_targets_cover_every_test_and_ci_runs_none_twice():
    quick, rest, slow, calibration = map(run_by, ["test", "test-rest", "test-slow", "calibrate"])
    assert quick | rest | slow | calibration == collected("tests -m ''")
    assert not quick & rest
    assert not (quick | rest) & (slow | calibration)


def test_ci_calls_both_parts_of_the_suite():
    assert {"make test", "make test-rest"} <= set((ROOT / ".ci/run").read_text().splitlines())


def test_plain_pytest_runs_the_quick_tests_and_they_fit_every_family():
    assert run_by("test") == collected("")
    assert any(name.startswith("tests/test_each_paper.py") for name in run_by("test"))
