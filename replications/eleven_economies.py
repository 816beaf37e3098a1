"""The default trend VAR against Chronos-2, on growth, inflation and rates in eleven economies.

Each figure is a geometric mean of our mean pinball loss over Chronos-2's, so below 1 is better.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder, reference_file, whole_files

VARIABLES = ["growth", "inflation", "rate"]
ORIGINS = pd.period_range("2004Q2", "2021Q3", freq="Q")[::3]
LEVELS = [0.05, *np.arange(1, 10) / 10, 0.95]
STEPS = {1: "1"} | dict.fromkeys((2, 3, 4), "2-4") | dict.fromkeys((5, 6, 7, 8), "5-8")
CELL = ["country", "variable", "steps"]


def economy(table: pd.DataFrame, country: str) -> pd.DataFrame:
    """Its complete rows."""
    rows = table[table["country"] == country]
    return rows.set_index(pd.PeriodIndex(rows["date"], freq="Q"))[VARIABLES].dropna()


def scored(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """A row for each origin, step, variable and level, without targets in 2020."""
    record = fc.backtest(
        {"TrendVAR": fc.TrendVAR()},
        data,
        ORIGINS[0],
        list(STEPS),
        end=ORIGINS[-1],
        origins=list(ORIGINS),
        quantiles=LEVELS,
        **options,
    )
    print(repr(record).splitlines()[0], flush=True)
    if record.fits["failed"].any():
        raise SystemExit(record.fits.loc[record.fits["failed"], ["origin", "note"]].to_string())
    rows = record.quantiles[record.quantiles["date"].dt.year != 2020]
    return rows.assign(steps=rows["horizon"].map(STEPS))


def summary(rows: pd.DataFrame, ratios: pd.Series) -> pd.DataFrame:
    """By variable and for all: the relative loss, and the outturns beyond the 90% band."""
    low, high = (rows[rows["level"] == level] for level in (LEVELS[0], LEVELS[-1]))
    table = pd.DataFrame(
        {
            "loss": np.log(ratios).groupby("variable").mean(),
            "% below": 100 * low["outturn"].lt(low["quantile"]).groupby(low["variable"]).mean(),
            "% above": 100 * high["outturn"].gt(high["quantile"]).groupby(high["variable"]).mean(),
        }
    )
    table.loc["headline"] = table.mean()
    return table.assign(loss=np.exp(table["loss"]))


def main() -> None:
    options = parser(__doc__, "eleven_economies")
    options.add_argument("--reference", type=Path, help="chronos2_losses.csv")
    options.add_argument("--countries", nargs="+", help="by default, all in the reference")
    sampling = {"draws": 1000, "tune": 300, "chains": 2, "paths_per_draw": 2, "extend": 1}
    for name, default in (sampling | {"thin": None, "workers": None, "seed": 0}).items():
        options.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    arguments = options.parse_args()
    folder = data_folder(arguments, whole_files("countries_quarterly.csv"))
    settings = {name: getattr(arguments, name) for name in (*sampling, "thin", "workers", "seed")}
    table = pd.read_csv(folder / "countries_quarterly.csv")
    path = reference_file(arguments.reference, folder, "chronos2_losses.csv")
    reference = pd.read_csv(path, index_col=CELL)["loss"]
    known = list(reference.index.unique("country"))
    if set(countries := arguments.countries or known) - set(known):
        options.error(f"--countries must be among {', '.join(known)}")
    warnings.simplefilter("ignore", fc.FancastWarning)  # each backtest's first line counts them
    rows = pd.concat(
        scored(economy(table, country), progress=False, **settings).assign(country=country)
        for country in countries
    )
    ratios = rows.groupby(CELL)["loss"].mean() / reference.loc[countries]
    cells = ratios.unstack(CELL[1:])
    report_table("Our loss over Chronos-2's", cells, arguments.out / "cells.csv", 2)
    report_table("Over all of those", summary(rows, ratios), arguments.out / "headline.csv")


if __name__ == "__main__":
    main()
