"""The demo's UK model and a pool, in real time, against the Bank of England and its own models.

Each round from 2015Q1 to 2025Q3 sees the data as the Bank then had them. Step 1 is the round's own
quarter. Outturns are the Bank's latest vintage, since its first values are mostly its own
estimates. This needs the extra ``uk``, and no other data.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import fancast as fc
from replications.common import report_table, save_figure

OURS, BANK, COMPASS = "Equal pool", "Bank, published", "COMPASS, unconditional"
SOURCES = {
    BANK: "mpr",
    COMPASS: "compass unconditional",
    "BVAR, unconditional": "bvar unconditional",
    "AR": "baseline ar(p) model",
}
SINGLE = ["UC-MA", "AR(2)-MA"]  #: presets, which see inflation alone
MODELS = {"Trend VAR": fc.TrendVAR(anchors={"inflation": (1.5, 2.5)})._as_given()} | {
    name: fc.preset(name)._as_given() for name in SINGLE
}
TARGETS = {"inflation": "annual CPI inflation", "growth": "annual GDP growth"}
HORIZONS = [1, 5, 9]


def published(vintages: dict[str, pd.DataFrame], source: str, name: str) -> fc.PublishedPoints:
    """One source's forecasts of a variable's percentage change over four quarters."""
    annual = {
        when: 100 * np.expm1(pd.concat([vintages[when], path])[name].rolling(4).mean() / 100)
        for when, path in fc.datasets.uk_projections(name, source=source).items()
        if when in vintages
    }
    return fc.PublishedPoints(annual, TARGETS[name])


def run(start: str, end: str, **options: object) -> fc.Record:
    """`start` and `end` are origins: the quarters before the first round and the last."""
    vintages = fc.datasets.uk_vintages()
    rivals = {
        f"{label}: {name}": published(vintages, source, name)
        for label, source in SOURCES.items()
        for name in TARGETS
    }
    expressions = {
        label: 100 * ((fc.var(name).rolling_mean(4) / 100).exp() - 1)
        for name, label in TARGETS.items()
    }
    return fc.backtest(
        {**MODELS, OURS: fc.Pool(list(MODELS)), **rivals},
        vintages,
        start,
        HORIZONS,
        seed=1,
        end=end,
        expressions=expressions,
        columns={name: ["inflation"] for name in SINGLE},
        **options,
    )


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("--out", type=Path, default=Path("replications/output/bank_real_time"))
    command.add_argument("--draws", type=int, default=500)
    command.add_argument("--workers", type=int)
    arguments = command.parse_args()
    out, settings = arguments.out, {"tune": 150, "chains": 1, "thin": 2, "paths_per_draw": 4}
    options = {"draws": arguments.draws, "workers": arguments.workers, "store": out / "store"}
    record = run("2014Q4", "2025Q2", extend=2, **settings, **options)
    print(__doc__)
    record.save(out / "record.nc")
    summary = record.summary().rename(lambda label: label.partition(":")[0], level="model")
    report_table("RMSE", summary["rmsfe"].unstack("horizon"), out / "rmse.csv", 2)
    report_table("Our fans", summary.dropna(subset="crps"), out / "ours.csv", 2)
    for name in (BANK, COMPASS):
        tests = record.diebold_mariano(f"{name}: inflation", "rmsfe").xs(OURS, level="model")
        report_table(f"Diebold-Mariano: ours against {name}", tests, out / f"{name}.csv", 2)
    report_table("Refits", record.fits.groupby("model")["r_hat"].describe(), out / "refits.csv", 2)
    save_figure(fc.plot_pits(record, TARGETS["inflation"], horizon=5), out / "pits.png")


if __name__ == "__main__":
    main()
