"""The moving-average sampler against the R package stochvol, and how its cost grows.

python -m benchmarks.moving_average DATA_FOLDER [--rscript PATH] [--only PART]

stochvol is timed if --rscript names an Rscript that has it, such as conda-forge's with r-stochvol.
"""

import argparse
import subprocess
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import fancast as fc
from benchmarks.cases import OPTIONS
from benchmarks.measure import cpu_seconds, efficiency

#: Its fast sampler, with its own priors, on returns from standard input. It leaves a file of the
#: draws of the parameters and the log variances, so that ArviZ can judge both samplers.
STOCHVOL = """
arguments <- commandArgs(TRUE)
returns <- scan(file("stdin"), quiet = TRUE)
set.seed(1)
sweeps <- as.integer(arguments[1:2])
level <- log(var(returns))
time <- system.time(fit <- stochvol::svsample_fast_cpp(
  returns, sweeps[1], sweeps[2], startlatent = rep(level, length(returns)),
  startpara = list(mu = level, phi = 0.9, sigma = 0.3, nu = Inf, rho = 0, beta = 0, latent0 = level)
))
writeBin(c(fit$para[, c("mu", "phi", "sigma")], fit$latent), arguments[3])
cat(time[["user.self"]] + time[["sys.self"]], format(packageVersion("stochvol")))
"""
SWEEPS, WARM_UP = 20_000, 1000
PLAIN = fc.MASV(mean=None, ma=0, prior=fc.MASVPrior(scale="paper"))._as_given()


def cycle_cost(model: fc.MASV, data: pd.DataFrame) -> dict[str, float]:
    """The time and peak memory of one update of every unknown, after warm-up."""
    bound, rng = model._as_given().bind(data), np.random.default_rng(1)
    chain, sweeps = bound.start(rng, 60), 200_000 // len(data)

    def run(count: int) -> None:
        for _ in range(count):
            bound.sweep(rng, chain)

    run(60)
    seconds = np.median([cpu_seconds(partial(run, sweeps))[1] for _ in range(5)])
    tracemalloc.start()  # numba allocates through Python, so its arrays are counted
    run(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"microseconds": 1e6 * seconds / (sweeps * bound.cycles), "peak kB": peak / 1e3}


def stochvol(returns: pd.DataFrame, rscript: Path) -> tuple[str, dict[str, float]]:
    """Its version, and its figures. `svsample` would add the time of its summaries."""
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "stochvol.R"), Path(folder, "draws")
        script.write_text(STOCHVOL)
        command = [rscript, script, str(SWEEPS), str(WARM_UP), file]
        values = returns.to_csv(header=False, index=False)
        seconds, version = subprocess.check_output(command, input=values, text=True).split()
        draws = np.fromfile(file).reshape(3 + len(returns), 1, SWEEPS)
    ess = array_stats.ess(draws, chain_axis=1, draw_axis=2).min()
    return version, {
        "microseconds": 1e6 * float(seconds) / (SWEEPS + WARM_UP),
        "lowest ESS": ess,
        "ESS per CPU s": ess / float(seconds),
    }


def plain_volatility(returns: pd.DataFrame, rscript: Path | None) -> None:
    ours = cycle_cost(PLAIN, returns)
    ours |= efficiency(partial(PLAIN.fit, returns, 1000, 300, seed=1, sampler="direct", **OPTIONS))
    table = pd.DataFrame({"fancast": ours}).loc[["microseconds", "lowest ESS", "ESS per CPU s"]]
    if rscript:
        version, theirs = stochvol(returns, rscript)
        table[f"stochvol {version}"] = pd.Series(theirs)
        table["ratio"] = table["fancast"] / pd.Series(theirs)
    print(f"\nPlain stochastic volatility, T = {len(returns):,}", table.round(2), sep="\n")


def scaling(returns: pd.DataFrame) -> None:
    rows = {}
    for name, model in {"SV": PLAIN, "UC-MA": fc.preset("UC-MA")}.items():
        for dates in (1_300, 4_100, 13_000):
            index = pd.period_range("1980-01-01", periods=dates, freq="D")
            data = pd.DataFrame({"y": np.resize(returns.to_numpy().ravel(), dates)}, index)
            cost = cycle_cost(model, data)
            rows[name, dates] = cost | {
                "ns a date": 1e3 * cost["microseconds"] / dates,
                "bytes a date": 1e3 * cost["peak kB"] / dates,
            }
    print("\nOne update of every unknown", pd.DataFrame(rows).T.round(), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds eurusd_returns.csv")
    parser.add_argument("--rscript", type=Path, help="the program Rscript")
    parser.add_argument("--only", choices=["plain", "scaling"])
    arguments = parser.parse_args()
    returns = fc.read(arguments.data / "eurusd_returns.csv")
    returns -= returns.mean()
    if arguments.only != "scaling":
        plain_volatility(returns, arguments.rscript)
    if arguments.only != "plain":
        scaling(returns)


if __name__ == "__main__":
    main()
