"""The conjugate VAR's sampler against the R package BVAR, and its time and memory at 100 variables.

python -m benchmarks.conjugate_var DATA_FOLDER

BVAR's figure is the one recorded in reference/bvar_glp2015.json, beside that folder. Both samplers
draw the coefficients and the covariance at every kept draw.
"""

import argparse
import json
import resource
import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import fancast as fc
from benchmarks.measure import cpu_seconds, efficiency, lowest_ess
from replications.giannone_lenza_primiceri_2015 import as_in_bvar, fred_levels

_AT_ONCE = 100  #: draws of each chain, in the pass over all the coefficients


def against_bvar(folder: Path, seed: int) -> pd.DataFrame:
    """Warm-up and the fitting of the proposal are counted, and imports are not."""
    reference = json.loads((folder.parent / "reference/bvar_glp2015.json").read_text())
    data, theirs = fc.read(folder / "us_glp2015.csv"), reference["runs"]["reference_tuned"]
    options = {"seed": seed, "cores": 1, "progress": False, "check": False, "log_likelihood": False}
    fit = partial(as_in_bvar(data, reference).fit, data, **options)
    fit(4, 2, 1)
    runs = {
        "direct, BVAR's schedule": partial(
            fit, theirs["draws"], theirs["burn"], 1, sampler="direct"
        ),
        "direct, default schedule": partial(fit, sampler="direct"),
        "pm.sample, default schedule": fit,
    }
    table = pd.DataFrame({name: efficiency(run) for name, run in runs.items()}).T
    table["times BVAR"] = table["ESS per CPU s"] / theirs["lowest_ess_per_cpu_second"]
    return table.drop(columns="divergences")


def large(folder: Path, draws: int, seed: int) -> pd.DataFrame:
    """A fit with every default but `draws`, and then all that it computes when it is read."""
    data, rows, each = fred_levels(folder, 100), {}, draws // 4

    def record(name: str, seconds: float) -> None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows[name] = {
            "CPU s": seconds,
            "peak MB": peak / (1e6 if sys.platform == "darwin" else 1e3),
        }

    options = {"seed": seed, "cores": 1, "progress": False}
    fit, seconds = cpu_seconds(partial(fc.ConjugateVAR(4)._as_given().fit, data, each, **options))
    record(f"fit, with a lowest ESS of {lowest_ess(fit):,.0f}", seconds)
    record("reading its log likelihood", cpu_seconds(fit.idata["log_likelihood/y"].load)[1])
    coefficients = fit.posterior["coefficients"]
    parts = (coefficients.isel(draw=slice(at, at + _AT_ONCE)) for at in range(0, each, _AT_ONCE))
    total = cpu_seconds(lambda: sum(part.values.sum(axis=(0, 1)) for part in parts))[1]
    record("reading all its coefficients", total)
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=10_000, help="at 100 variables")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"100 variables, 4 lags, {arguments.draws:,} draws")  # first, for its peak of memory
    print(large(arguments.data, arguments.draws, arguments.seed).round(1).to_string(), flush=True)
    print("\n7 variables, 5 lags")
    print(against_bvar(arguments.data, arguments.seed).round(1).to_string())


if __name__ == "__main__":
    main()
