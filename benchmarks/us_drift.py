"""Convergence of the drifting VAR on US inflation, unemployment and the bill rate."""

import argparse
import time
from pathlib import Path

import pandas as pd

import fancast as fc

LIGHTER = fc.TVPVARPrior(drift=0.007, drift_dof=42)
MODELS = {
    "default": fc.TVPVAR()._as_given(),
    "lighter": fc.TVPVAR(prior=LIGHTER)._as_given(),
    "floor": fc.TVPVAR(prior=LIGHTER, floors={"rate": 0.25})._as_given(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds fred_qd_30.csv")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--prices", nargs="+", default=["GDPCTPI", "CPIAUCSL"])
    parser.add_argument("--ends", nargs="+", default=["2019", "2025"])
    arguments = parser.parse_args()
    source = fc.read(arguments.data / "fred_qd_30.csv")
    for name, price, end in pd.MultiIndex.from_product(
        [arguments.models, arguments.prices, arguments.ends]
    ):
        inflation = fc.annualised_growth(source[price])
        data = fc.join(
            {"inflation": inflation, "unemployment": source["UNRATE"], "rate": source["TB3MS"]}
        )
        start = time.process_time()
        fit = MODELS[name].fit(
            data.loc[:end], seed=1, sampler="direct", check=False, log_likelihood=False
        )
        print(f"\n{name}, {price} to {end}: {time.process_time() - start:.0f} CPU seconds")
        print(fit.diagnose(), flush=True)


if __name__ == "__main__":
    main()
