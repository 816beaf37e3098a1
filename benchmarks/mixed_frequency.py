"""The trend VAR with quarterly GDP among monthly series, beside the R package mfbvar.

python -m benchmarks.mixed_frequency DATA_FOLDER

Like mfbvar's, the run is one chain that keeps every sweep after a warm-up a tenth as long. The
first three rates cover the nowcasts, the coefficients and Sigma, and every tenth month of GDP.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import fancast as fc
from benchmarks.measure import cpu_seconds, lowest_ess

PEER = 15.0  #: mfbvar 0.5.6's lowest ESS per CPU second
NOWCASTS = [
    "GDPC1 2018Q4",
    "GDPC1 2019Q1",
    "CPIAUCSL 2018-11",
    "CPIAUCSL 2018-12",
    "UNRATE 2018-12",
]
LEVELS = [0.05, 0.16, 0.5, 0.84, 0.95]
#: "plain" leaves the trends and the volatility all but constant, and has no outliers, like mfbvar.
PRIORS = {
    "default": fc.TrendVARPrior(),
    "plain": fc.TrendVARPrior(drift=1e-3, volatility=1e-2, outlier_rate=0),
}


def nowcasts(fit: fc.Fit, seed: int) -> pd.DataFrame:
    """A row for each draw."""
    forecast, columns = fit.forecast(4, seed, check=False).with_nowcast(), {}
    for label in NOWCASTS:
        name, date = label.split()
        columns[label] = forecast.evaluate(name).sel(date=pd.Period(date).asfreq("M", "end"))
    return pd.DataFrame(columns)


def rates(fit: fc.Fit, seconds: float, drawn: pd.DataFrame) -> dict[str, float]:
    """The lowest bulk ESS per CPU second in each group."""

    def lowest(draws: np.ndarray) -> float:
        return float(array_stats.ess(draws, chain_axis=0, draw_axis=1).min()) / seconds

    months = fit.monthly("GDPC1").sel(date=fit.posterior["date"])[..., ::10]
    parameters = [fit.posterior[name].values for name in ("coefficients", "covariance")]
    found = {
        "nowcasts": lowest(drawn.to_numpy()[None]),
        "coefficients, Sigma": min(map(lowest, parameters)),
        "monthly GDP": lowest(months.values),
    }
    return found | {
        "times mfbvar's": min(found.values()) / PEER,
        "all of diagnose()": lowest_ess(fit) / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds us_mfbvar.csv")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--sweeps", type=int, default=20_000)
    parser.add_argument("--prior", choices=PRIORS, default="default")
    parser.add_argument("--reference", type=Path, help="mfbvar_us.json, for mfbvar's nowcasts")
    arguments = parser.parse_args()
    model = fc.TrendVAR(4, prior=PRIORS[arguments.prior], quarterly={"GDPC1": "growth"})._as_given()
    options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    run = partial(model.fit, fc.read(arguments.data / "us_mfbvar.csv"), chains=1, **options)
    run(4, 2)  # compile
    rows, sweeps = {}, arguments.sweeps
    for seed in range(1, arguments.seeds + 1):
        fit, seconds = cpu_seconds(partial(run, sweeps, sweeps // 10, seed=seed))
        drawn = nowcasts(fit, seed)
        rows[f"seed {seed}"] = {"CPU s": seconds} | rates(fit, seconds, drawn)
    print("Lowest ESS per CPU second", pd.DataFrame(rows).T.round(1).to_string(), sep="\n")
    print("Our quantiles", drawn.quantile(LEVELS).T.round(2).to_string(), sep="\n")
    if arguments.reference:
        theirs = json.loads(arguments.reference.read_text())["nowcasts"]
        table = pd.DataFrame({label: theirs[label]["q"] for label in NOWCASTS}, LEVELS)
        print("mfbvar's", table.T.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
