"""Every family beside its peer: efficiency, memory and growth.

python -m benchmarks DATA_FOLDER

Each figure is measured in a process of its own. The structural VAR's peer is Impulso if it is
installed (see python -m benchmarks.structural_var --help), and otherwise nutpie.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import jobs
from benchmarks.cases import CASES
from benchmarks.jobs import apart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    peers = sorted({peer for case in CASES.values() for peer in case.peers})
    parser.add_argument("--without", nargs="+", choices=peers, default=[], help="peers to skip")
    parser.add_argument("--rates-only", action="store_true", help="skip the table of costs")
    arguments = parser.parse_args()
    costs, folder = {}, arguments.data
    print("Lowest ESS per CPU second, for each seed")
    for name in arguments.only:
        ours = np.array(apart(jobs.rates, name, None, folder, arguments.seeds))[:, 0]
        print(f"{name}: {ours.round(1)}, median {np.median(ours):.1f}", flush=True)
        for peer in CASES[name].peers:
            if peer in arguments.without:
                continue
            theirs, ess = np.array(apart(jobs.rates, name, peer, folder, arguments.seeds)).T
            print(
                f"  {peer}: {theirs.round(2)}, from an ESS of {ess.round()}; ours is "
                f"{(ours / theirs).round(1)} times that, median {np.median(ours / theirs):.1f}",
                flush=True,
            )
        if arguments.rates_only:
            continue
        peak = apart(jobs.peak_megabytes, name, folder)
        costs[name] = {"peak MB": peak} | apart(jobs.growth, name)
    if costs:
        print("", pd.DataFrame(costs).T.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
