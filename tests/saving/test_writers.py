"""No writer loses a file, whether the disk is full or the file is of another kind."""

import subprocess
import sys

import pytest
import xarray as xr

import fancast as fc
from fancast.reports.parts import rendered

SUFFIXES = {
    "fit": ".nc",
    "forecast": ".nc",
    "record": ".nc",
    "report": ".html",
    "dashboard": ".html",
}


@pytest.fixture(scope="module")
def writers():
    us, model = fc.datasets.us_macro(), fc.StructuralVAR(1)
    fit = model.fit(us, 100, 20, 1, seed=1, sampler="direct", check=False, progress=False)
    forecast = fit.forecast(4, seed=1, check=False)
    record = fc.backtest({"VAR": model}, us, "2009Q1", [1], workers=1, progress=False)
    return {
        "fit": fit.save,
        "forecast": forecast.save,
        "record": record.save,
        "report": lambda path: fc.report(fit, forecast, path),
        "dashboard": fc.Dashboard({}, rendered("head.html", title="Diagnostics") * 9).save,
    }


@pytest.fixture(scope="module")
def saved(writers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for kind, write in writers.items():
        write(folder / f"{kind}{SUFFIXES[kind]}")
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("kind", SUFFIXES)
def test_only_a_file_of_the_same_kind_is_replaced(kind, writers, saved):
    (saved / "mine.csv").write_text("date,x\n2000,1\n")
    (saved / "mine.html").write_text("<!DOCTYPE html><title>Notes on fancast</title>")
    (saved / "folder").mkdir(exist_ok=True)
    xr.Dataset({"x": 1}).to_netcdf(saved / "mine.nc", engine="h5netcdf")
    before = contents(saved)
    for path in before:
        if path.stem != kind:
            with pytest.raises(fc.InputError, match=f"not a fancast {kind}"):
                writers[kind](path)
    with pytest.raises(fc.InputError, match=f"Name it new{SUFFIXES[kind]}"):
        writers[kind](saved / "new.XLSX")
    assert contents(saved) == before
    own = saved / f"{kind}{SUFFIXES[kind]}"
    for length in (2000, 0):  # one that was cut short, and one from `tempfile`
        own.write_bytes(before[own][:length])
        writers[kind](own)
        assert own.stat().st_size > 2000


FULL_DISK = """
import resource, sys
from pathlib import Path
import fancast as fc
from fancast.reports.tables import write_workbook
from fancast.saving.files import output_folder

def workbook():
    with output_folder(Path(), ["fit.nc", "tables.xlsx"], True) as folder:
        write_workbook({"data": fit.data}, folder / "tables.xlsx")

fit, forecast, record = (fc.load(f"{kind}.nc") for kind in ("fit", "forecast", "record"))
fc.report(fit, forecast, "report.html")  # which may fill caches of compiled code and of fonts
Path("store").mkdir()
before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), resource.RLIM_INFINITY))
for write in (
    lambda: fit.save("fit.nc"),
    lambda: forecast.save("forecast.nc"),
    lambda: record.save("record.nc"),
    lambda: fc.report(fit, forecast, "report.html"),
    lambda: fc.backtest({"VAR": fit.model}, fit.data, "2009Q1", [1], workers=1, store="store"),
    workbook,
):
    try:
        write()
    except fc.InputError as error:
        print(error)
assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_an_error_and_changes_nothing(saved):
    command = [sys.executable, "-B", "-c", FULL_DISK, "3000"]
    done = subprocess.run(command, cwd=saved, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("File too large. Free some space") == 6, done.stdout
    assert "Traceback" not in done.stderr
