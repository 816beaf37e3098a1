"""A 12-step forecast of a VAR with 100 variables and 4 lags.

python -m benchmarks.large_forecast DATA_FOLDER

Each row is the first forecast of a fit, with its checks, in a process of its own. Sampling is not
what is measured: the structural VAR borrows some of the conjugate VAR's draws, and it and the trend
VAR repeat theirs.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import fancast as fc
from benchmarks.released import run
from replications.giannone_lenza_primiceri_2015 import fred_levels

_DISTINCT = 40  #: draws that are repeated
_FORECAST = """
import json, resource, sys, time
import numpy as np, xarray as xr, fancast as fc

file, model, draws = {arguments!r}
if model == "StructuralVAR":  # its draws are borrowed
    tree = xr.open_datatree(file, engine="h5netcdf").load()
    whole = fc.StructuralVARFit(fc.StructuralVAR(4, pattern="reduced"), tree)
else:
    whole = fc.load(file)

def with_draws(count):
    tree = whole.idata.copy()
    stored = tree["posterior"].to_dataset()
    chosen = stored.isel(draw=np.arange(count) % stored.sizes["draw"])
    tree["posterior"] = chosen.assign_coords(draw=np.arange(count))
    return type(whole)(whole.model, tree)

def peak():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit

with_draws(1).forecast(1, seed=1)  # imports and compilation
fit = with_draws(draws)
before, start = peak(), time.process_time()
forecast = fit.forecast(12, seed=1)
row = {{"CPU s": time.process_time() - start, "added peak MB": peak() - before}}
start = time.process_time()
forecast.conditional.load()
row["then its conditional moments, s"] = time.process_time() - start
print(json.dumps(row))
"""


def save_fits(data: pd.DataFrame, draws: int, seed: int, folder: Path) -> None:
    """One file for each model, under its name."""
    options = {"chains": 1, "seed": seed, "sampler": "direct", "progress": False}
    options |= {"check": False, "log_likelihood": False}
    fit = fc.ConjugateVAR(4)._as_given().fit(data, draws, 10, **options)
    fit.save(folder / "ConjugateVAR.nc")
    tree = fit.idata.copy()
    borrowed = fit.posterior[["coefficients", "covariance"]].isel(draw=slice(_DISTINCT))
    tree["posterior"] = borrowed.compute()
    borrower = fc.StructuralVAR(4, pattern="reduced")._as_given()._bind_published(fit.data)
    tree["published"] = borrower.preparation.to_groups()["published"]
    tree.to_netcdf(folder / "StructuralVAR.nc", engine="h5netcdf")
    fc.TrendVAR(4)._as_given().fit(data.diff().iloc[1:], 8, 2, **options).save(
        folder / "TrendVAR.nc"
    )


def measure(model: str, draws: int, folder: Path) -> dict[str, float]:
    """The figures of one forecast."""
    code = _FORECAST.format(arguments=(str(folder / f"{model}.nc"), model, draws))
    return json.loads(run(code, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("--draws", type=int, default=4000, help="each takes 0.4 MB")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    draws, rows = arguments.draws, {}
    with tempfile.TemporaryDirectory() as name:
        save_fits(fred_levels(arguments.data, 100), draws, arguments.seed, folder := Path(name))
        for model in ("StructuralVAR", "TrendVAR", "ConjugateVAR"):
            rows[model] = measure(model, draws, folder)
    table = pd.DataFrame(rows).T
    table.insert(1, "ms a path", 1000 * table["CPU s"] / draws)
    print(f"{draws:,} paths", table.round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main()
