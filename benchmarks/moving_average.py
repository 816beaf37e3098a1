"""The moving-average sampler against stochvol's recorded figures, and how its cost grows.

python -m benchmarks.moving_average DATA_FOLDER
"""

import argparse
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fancast as fc
from benchmarks.cases import OPTIONS
from benchmarks.measure import cpu_seconds, efficiency

#: stochvol 3.2.7's fast sampler on the same returns, recorded on a similar machine under load.
STOCHVOL = {"microseconds": 219.0, "ESS per CPU s": 52.0}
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


def plain_volatility(returns: pd.DataFrame) -> None:
    ours = cycle_cost(PLAIN, returns)
    ours |= efficiency(partial(PLAIN.fit, returns, 1000, 300, seed=1, sampler="direct", **OPTIONS))
    print(f"\nPlain stochastic volatility, T = {len(returns):,}")
    for name, theirs in STOCHVOL.items():
        print(f"{name}: {ours[name]:.0f}, which is {ours[name] / theirs:.2f} times stochvol's")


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
    arguments = parser.parse_args()
    returns = fc.read(arguments.data / "eurusd_returns.csv")
    returns -= returns.mean()
    plain_volatility(returns)
    scaling(returns)


if __name__ == "__main__":
    main()
