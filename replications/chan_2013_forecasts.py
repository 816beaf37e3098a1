"""Chan (2013), Tables 5 and 6: eleven models' forecasts of US inflation from 1975Q1 on.

The paper's formulas start the origins in 1975Q1, but its tables are nearer those for targets from
1975Q1. Both are printed, from the same refits.
"""

import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import fancast as fc
from replications.chan_2013 import CHAN_NEEDS, read_inflation
from replications.common import parser, report_table, save_figure
from replications.files import data_folder

HORIZONS = [1, 4, 8, 12, 16]
FIRST = pd.Period("1975Q1")
#: For each model, its row of Table 5 (RMSFE over UC's) and of Table 6 (summed log score less UC's).
PRINTED = {
    "UC": ([1.00, 1.00, 1.00, 1.00, 1.00], [0.0, 0.0, 0.0, 0.0, 0.0]),
    "UC-MA": ([0.92, 0.98, 0.94, 0.92, 0.93], [6.5, 6.3, 15.0, 20.5, 20.9]),
    "UCSV": ([0.94, 1.00, 1.06, 1.08, 1.08], [0.0, -4.4, -7.7, -12.1, -16.4]),
    "UCSV-MA": ([0.94, 1.00, 1.06, 1.09, 1.07], [1.7, -2.1, -6.5, -11.2, -13.2]),
    "AR(1)": ([0.96, 0.95, 0.96, 0.96, 0.96], [1.2, 2.8, 5.5, 6.3, 8.0]),
    "AR(1)-MA": ([0.93, 0.95, 0.97, 0.97, 0.96], [6.9, 8.1, 10.4, 11.4, 12.1]),
    "AR(2)": ([0.96, 0.96, 0.97, 0.96, 0.95], [3.2, 5.6, 8.5, 8.9, 10.2]),
    "AR(2)-MA": ([0.94, 0.95, 0.97, 0.97, 0.95], [5.9, 7.5, 9.9, 11.1, 11.7]),
    "UC-MA-NoSV": ([0.96, 1.03, 0.97, 0.95, 0.96], [-22.3, -16.5, -6.1, -4.5, -4.2]),
    "AR(1)-MA-NoSV": ([0.94, 0.99, 1.00, 0.99, 0.99], [-18.8, -13.7, -11.2, -12.5, -9.8]),
    "AR(2)-MA-NoSV": ([0.94, 1.00, 1.01, 0.99, 1.00], [-19.1, -18.9, -14.3, -14.2, -11.6]),
}


def since(record: fc.Record, column: str) -> fc.Record:
    """The record with only the scores whose "date" or "origin" is `FIRST` or later."""
    scores, joint = (rows[rows[column] >= FIRST] for rows in (record.scores, record.joint))
    return replace(record, scores=scores, joint=joint)


def convergence(fits: pd.DataFrame) -> pd.DataFrame:
    """By model, how many refits' forecasts fall short of convergence, and by how much."""
    short = ~fits["converged"] & ~fits["failed"]
    return (
        fits.assign(short=short)
        .groupby("model", sort=False)
        .agg(
            refits=("origin", "size"),
            failed=("failed", "sum"),
            short=("short", "sum"),
            worst_r_hat=("r_hat", "max"),
            lowest_ess=("ess", "min"),
            mean_draws=("draws", "mean"),
            cpu_seconds=("seconds", "sum"),
        )
    )


def report_scores(record: fc.Record, dated: str, out: Path) -> None:
    """Tables 5 and 6, where `dated` says whether targets or origins start at `FIRST`."""
    for at, (measure, digits) in enumerate([("rmsfe", 3), ("log_score", 2)]):
        parts = {
            "paper": pd.DataFrame({name: rows[at] for name, rows in PRINTED.items()}, HORIZONS).T,
            "fancast": record.relative("UC", measure).loc["inflation"],
            "Monte Carlo error": record.relative("UC", measure, errors=True).loc["inflation"],
        }
        title, path = f"Table {5 + at}, {dated} from {FIRST}", out / f"table_{5 + at}_{dated}.csv"
        report_table(title, pd.concat(parts, axis=1), path, digits)


def main() -> None:
    options = parser(__doc__, "chan_2013_forecasts")
    options.add_argument("--draws", type=int, default=700)
    options.add_argument("--extend", type=int, default=32)
    options.add_argument("--workers", type=int, help="by default, one for each core")
    options.add_argument("--origins", nargs="+", help="only these, for a trial: 1974Q4 1975Q1")
    arguments = options.parse_args()
    folder = data_folder(arguments, CHAN_NEEDS)
    out, began = arguments.out, time.monotonic()
    record = fc.backtest(
        {name: fc.preset(name) for name in PRINTED},
        read_inflation(folder),
        start=FIRST - max(HORIZONS),
        horizons=HORIZONS,
        seed=1,
        draws=arguments.draws,
        tune=60,
        chains=1,
        thin=1,
        extend=arguments.extend,
        paths_per_draw=2,
        origins=arguments.origins,
        workers=arguments.workers,
    )
    record.save(out / "record.nc")
    print(f"{len(record.fits):,} refits in {time.monotonic() - began:.0f} s.")
    report_table("Convergence of the forecasts", convergence(record.fits), out / "fits.csv", 2)
    targets = since(record, "date")
    report_scores(targets, "targets", out)
    report_scores(since(record, "origin"), "origins", out)
    report_table("Predictive Bayes factors", targets.bayes_factors("UC"), out / "factors.csv", 2)
    save_figure(fc.plot_score_differences(targets, "UC"), out / "gains.png")


if __name__ == "__main__":
    main()
