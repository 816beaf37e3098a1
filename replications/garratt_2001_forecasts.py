"""Garratt, Lee, Pesaran and Shin (2001), section 4.3: direction and PIT tests for 1999Q1 to 2001Q1.

The data are a stand-in with the US as the foreign economy, not the paper's, so the figures compare
in kind only. Relations come from the whole sample to each origin, and the rest from 1985. As in
the paper, shocks are normal without parameter uncertainty, and resampled residuals with it.
"""

import warnings
from dataclasses import replace

import pandas as pd

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder, whole_files

#: The event for each variable is a rise: in its level, or for a trending one, in its growth.
CHANGES = {name: fc.var(name).diff() for name in ("pps", "e", "r", "rs", "dp")} | {
    name: fc.var(name).diff().diff() for name in ("y", "ys", "hy", "po")
}
PRINTED = pd.DataFrame(
    {
        "correct": [0.67, 0.62, 0.61, 0.56],
        "kuipers": [0.342, 0.252, 0.216, 0.120],
        "pesaran_timmermann": [3.16, 2.35, 1.95, 1.09],
        "kolmogorov_smirnov": [0.111, 0.148, 0.111, 0.136],
    },
    ["Restricted", "Restricted, bootstrap", "Unrestricted", "Unrestricted, bootstrap"],
)


def main() -> None:
    arguments = parser(__doc__, "garratt_2001_forecasts").parse_args()
    folder = data_folder(arguments, whole_files("uk_core_proxy_us.csv"))
    warnings.filterwarnings("ignore", "Some parameter draws have an explosive root")
    restricted = fc.preset("UK-VECM")
    entries = [
        fc.Classical(model, uncertainty, "1985Q1", shocks)
        for model in (restricted, replace(restricted, relations=None, rank=5))
        for uncertainty, shocks in (("shocks", None), ("all", "residuals"))
    ]
    record = fc.backtest(
        dict(zip(PRINTED.index, entries, strict=True)),
        fc.read(folder / "uk_core_proxy_us.csv").loc["1964Q3":"2001Q1"],
        start="1998Q4",
        horizons=1,
        seed=1,
        transform=lambda known: known.assign(dp=fc.seasonally_adjust(known["dp"], robust=False)),
        expressions=CHANGES,
        events={name: change > 0 for name, change in CHANGES.items()},
        paths_per_draw=5,
    )
    print(__doc__)
    ours = record.hit_tables(together=True).droplevel("horizon")
    pits = record.scores.groupby("model")["pit"]
    ours["kolmogorov_smirnov"] = pits.apply(lambda values: fc.pit_test(values)["statistic"])
    counts = record.hit_tables().droplevel("horizon").loc[:, "hits":"correct_rejections"]
    report_table("Tables 3a and 3b", counts.astype(int), arguments.out / "table_3.csv")
    table = (
        pd.concat({"paper": PRINTED, "fancast": ours[list(PRINTED)]}).swaplevel().loc[PRINTED.index]
    )
    report_table("All 81 forecasts of each model", table, arguments.out / "tests.csv")


if __name__ == "__main__":
    main()
