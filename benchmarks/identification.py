"""Sign and narrative restrictions beside the R package bsvarSIGNs: agreement and speed.

python -m benchmarks.identification DATA_FOLDER bsvarsigns_monetary.json

The time covers the draws of the VAR as well as the rotations, as the package's does. Its draws
are independent. Ours are counted by the lowest bulk ESS among the responses that are compared.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import fancast as fc
from benchmarks.measure import cpu_seconds

SIGNS = {"policy": {"gdpdef": "-", "cprindex": "-", "bognonbr": "-", "fedfunds": "+"}}
VOLCKER = {
    "policy": {"1979-10": {"sign": "+", "variable": "fedfunds", "contribution": "overwhelming"}}
}


def monetary(folder: Path, reference: dict[str, Any]) -> tuple[fc.ConjugateVAR, pd.DataFrame]:
    """The reference's model, with its prior, and its data."""
    data, given = 100 * fc.read(folder / reference["data"]), reference["prior"]
    prior = fc.ConjugateVARPrior(
        tightness=given["lambda"],
        sum_of_coefficients=given["mu"],
        single_unit_root=given["delta"],
        tightness_sd=0,
        sum_of_coefficients_sd=0,
        single_unit_root_sd=0,
        residual_variance=dict(zip(data, given["psi"], strict=True)),
        initial_mean=dict(zip(data, given["ybar"], strict=True)),
        constant_variance=given["omega_constant"],
    )
    return fc.ConjugateVAR(reference["lags"], prior)._as_given(), data


def identified(
    model: fc.ConjugateVAR, data: pd.DataFrame, size: int, seed: int, **options: Any
) -> fc.Fit:
    """From `size` draws of the VAR. `options` are for `Fit.identify`."""
    fit = model.fit(data, size, 0, 1, seed, sampler="direct", check=False, log_likelihood=False)
    return fit.identify(SIGNS, range(6), seed, **options)


def gaps(named: fc.Fit, reference: dict[str, Any], theirs: dict[str, Any]) -> np.ndarray:
    """Our quantiles less theirs, (step, variable, quantile), over the Monte Carlo error of both."""
    draws = named.impulse_responses(max(reference["steps"])).sel(step=reference["steps"])[..., 0]
    quantiles, errors = (
        np.stack([theirs["responses"][name][key] for name in reference["variables"]], axis=1)
        for key in ("q", "mcse")
    )
    own = [
        array_stats.mcse(draws.values, chain_axis=0, draw_axis=1, method="quantile", prob=level)
        for level in reference["quantiles"]
    ]
    ours = fc.bands(draws, reference["quantiles"]).values
    return (ours - quantiles) / np.hypot(errors, np.stack(own, axis=-1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("reference", type=Path)
    parser.add_argument("--draws", type=int, default=4000)
    arguments = parser.parse_args()
    reference = json.loads(arguments.reference.read_text())
    run = partial(identified, *monetary(arguments.data, reference), arguments.draws)
    run(0, narrative=VOLCKER)  # loads the compiled kernels
    package = reference["signs_only"]["package_run"]
    cases = {
        "signs": ({}, package),
        "signs, 4 rotations a draw": ({"draws": 4 * arguments.draws}, package),
        "narrative": ({"narrative": VOLCKER}, reference["narrative_1979_10_independent_numpy"]),
    }
    rows = {}
    for name, (options, theirs) in cases.items():
        for seed in (1, 2, 3):
            named, seconds = cpu_seconds(partial(run, seed, **options))
            responses = named.impulse_responses(20).sel(step=reference["steps"]).values
            lowest = array_stats.ess(responses, chain_axis=0, draw_axis=1).min()
            pace = theirs.get("importance_ess_per_cpu_second", np.nan)
            rows[name, seed] = {
                "CPU s": seconds,
                "accepted, %": 100 * named.identification.acceptance,
                "lowest ESS": lowest,
                "ESS per CPU s": lowest / seconds,
                "times the package": lowest / seconds / pace,
                "largest |z| of 72": np.abs(gaps(named, reference, theirs)).max(),
            }
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
