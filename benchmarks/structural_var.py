"""The structural VAR's sampler against Impulso, and its time for one draw.

Impulso is not a dependency. Put it in a folder of its own, beside this environment's PyMC:

    uv pip install --target OVERLAY --no-deps impulso==0.1.3
    uv pip install --target OVERLAY pydantic beartype
    PYTHONPATH=OVERLAY python -m benchmarks.structural_var DATA_FOLDER

Both fit a VAR(4) with the same independent Minnesota prior to 100 standardised quarters. They
differ in the weak priors on the constant and the covariance, and in the order of the
autoregressions that scale the prior.
"""

import argparse
import importlib.util
import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fancast as fc
from benchmarks.measure import cpu_seconds, efficiency, nutpie_seconds
from fancast.models.results.diagnosis import diagnose
from fancast.models.svar.presets import OSTERHOLM_PATTERN

LAGS, DATES, CHAINS = 4, 100, 2
#: bsvars 3.2 on a similar machine under load, for 9 variables, 4 lags and 100 observations.
BSVARS_MILLISECONDS = 1.4
AS_PEERS = fc.StructuralVAR(LAGS, prior=fc.StructuralVARPrior(own_lag=0.9))._as_given()


def countries(folder: Path, count: int) -> pd.DataFrame:
    """Growth, inflation and the short rate of one country after another, from 1994."""
    source, columns = fc.read(folder / "gvar_quarterly.csv"), {}
    for code in ("us", "uk", "se", "de", "ca", "jp", "au"):
        columns[f"{code}_dy"] = source[f"{code}_y"].diff()
        columns |= {name: source[name] for name in (f"{code}_dp", f"{code}_r")}
    data = pd.DataFrame(columns).iloc[-DATES - LAGS :, :count]
    return (data - data.mean()) / data.std()


def impulso(data: pd.DataFrame, seed: int, draws: int) -> tuple[dict[str, Any], np.ndarray]:
    """Impulso's figures and mean lag coefficients. Only its time inside the sampler is counted."""
    import impulso as peer

    prior = peer.MinnesotaPrior(tightness=0.2, cross_shrinkage=0.5, own_lag_mean=0.9)
    sampler = peer.NUTSSampler(
        draws=draws, tune=draws, chains=CHAINS, cores=1, random_seed=seed, progressbar=False
    )
    values = peer.VARData.from_df(data.to_timestamp(), endog=list(data.columns))
    fit, seconds = nutpie_seconds(partial(peer.VAR(lags=LAGS, prior=prior).fit, values, sampler))
    idata = fit.idata
    posterior = idata["posterior"].to_dataset()[["B", "intercept", "Sigma"]]
    verdict = diagnose(posterior, idata["sample_stats"].to_dataset(), [])
    ess = verdict.table["ess_bulk"].min()
    row = {"CPU s": seconds, "lowest ESS": ess, "ESS per CPU s": ess / seconds}
    return row | {"divergences": verdict.divergences}, posterior["B"].mean(("chain", "draw")).values


def our_runs(data: pd.DataFrame) -> dict[str, Callable[..., fc.Fit]]:
    """The first has the default sampler. A direct draw is one sweep, as a draw of bsvars is."""
    recursive, direct = AS_PEERS, {"sampler": "direct", "thin": 1}
    runs = {
        "recursive": partial(recursive.fit, data),
        "recursive, direct": partial(recursive.fit, data, **direct),
        "steady state, direct": partial(replace(recursive, steady_state={}).fit, data, **direct),
    }
    if data.shape[1] == len(OSTERHOLM_PATTERN):
        renamed = data.set_axis([row[0] for row in OSTERHOLM_PATTERN.values()], axis=1)
        simultaneous = replace(recursive, pattern=OSTERHOLM_PATTERN)
        runs["simultaneous, direct"] = partial(simultaneous.fit, renamed, **direct)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds gvar_quarterly.csv")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1000, help="and as many to tune")
    parser.add_argument(
        "--peer-sizes", type=int, nargs="*", default=[9], help="20 takes it many minutes"
    )
    arguments = parser.parse_args()
    if arguments.peer_sizes and importlib.util.find_spec("impulso") is None:
        parser.error("Impulso is not on the path. Install it as --help says.")
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")

    draws, seed, rows = arguments.draws, arguments.seed, {}
    options = {"chains": CHAINS, "cores": 1, "seed": seed, "progress": False, "check": False}
    for count in (9, 20):
        data = countries(arguments.data, count)
        runs = our_runs(data)
        for name, run in runs.items():
            # The first tiny run compiles; the second measures the set-up that every run repeats.
            overhead = [cpu_seconds(partial(run, 4, 2, **options))[1] for _ in range(2)][1]
            rows[count, name] = efficiency(partial(run, draws, draws, **options), overhead)
        if count in arguments.peer_sizes:
            rows[count, "Impulso"], theirs = impulso(data, seed, draws)
            ours = runs["recursive, direct"](draws, 100, **options).posterior["coefficients"]
            slopes = ours.values[..., 1:]
            gaps = np.abs(slopes.mean(axis=(0, 1)) - theirs) / slopes.std(axis=(0, 1))
            print(
                f"With {count} variables, the two means of a lag coefficient are typically "
                f"{np.median(gaps):.2f} posterior sd apart, and at most {gaps.max():.2f}."
            )

    table = pd.DataFrame(rows).T.rename_axis(["variables", "sampler"])
    table["ms a draw"] = 1000 * table["CPU s"] / (CHAINS * 2 * draws)
    rates = table["ESS per CPU s"]
    table["times Impulso"] = [rates[at] / rates.get((at[0], "Impulso"), np.nan) for at in rows]
    print(table.round(2).to_string())
    share = table.loc[(9, "recursive, direct"), "ms a draw"] / BSVARS_MILLISECONDS
    print(f"A direct draw at 9 variables takes {share:.2f} of the time recorded for bsvars.")


if __name__ == "__main__":
    main()
