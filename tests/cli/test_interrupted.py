"""A run that does not finish leaves the earlier one as it was."""

import errno
import signal
from pathlib import Path

import pytest

import fancast as fc
from fancast.models.svar.bound import BoundStructuralVAR

SHORT = "us.csv", "--model", "BVAR", "--draws", "20", "--tune", "20", "--chains", "1"
FORECAST = "forecast", *SHORT, "--out", "out", "--overwrite"
BACKTEST = "backtest", *FORECAST[1:], "--start", "2009Q1", "--horizons", "1", "--workers", "1"


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture
def earlier(run):
    fc.datasets.us_macro().to_csv("us.csv")
    Path("out").mkdir()
    for name in ("fit.nc", "report.html", "diagnostics.html", "record.nc", "scores.csv"):
        Path("out", name).write_text("earlier")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield contents()
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("command", [FORECAST, BACKTEST])
@pytest.mark.parametrize("stage", [(BoundStructuralVAR, "draw"), (Path, "write_bytes")])
def test_ctrl_c_while_sampling_or_writing(run, earlier, monkeypatch, command, stage):
    monkeypatch.setattr(*stage, lambda *_: signal.raise_signal(signal.SIGINT))
    assert run(*command)[0] == 130
    assert contents() == earlier


@pytest.mark.parametrize("command", [FORECAST, BACKTEST])
def test_a_disk_that_fills_at_the_last_files(run, earlier, monkeypatch, command):
    def full(path, content):
        if path.suffix == ".nc":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    code, _, error = run(*command)
    assert code == 1
    assert "No space left on device. Free some space" in error
    assert contents() == earlier


def test_a_finished_run_removes_the_earlier_fits_diagnostics(run, earlier):
    run(*FORECAST)
    assert fc.load("out/fit.nc").posterior.sizes["draw"] == 20
    assert not Path("out/diagnostics.html").exists()
