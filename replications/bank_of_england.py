"""Our fans against the Bank of England's 40 market-rate CPI fans of 2004 to 2013.

Each model sees data to the quarter before the report, so step 1 is the report's own quarter. The
Bank, publishing in that quarter's second month, knew a little more. Our GDP is a later vintage,
which favours the two VARs. The headline rival is the equal pool of the five models.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fancast as fc
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, whole_files

MODELS = ["UC-MA", "UCSV", "AR(2)-MA", "BVAR", "TVP-VAR"]
POOLS = {f"{kind.title()} pool": fc.Pool(MODELS, kind) for kind in ("equal", "optimal", "shrunk")}
FANS = whole_files("boe_fan_cpi_2004_2013.csv")
BANK, TARGET, HORIZONS = "Bank of England", "annual CPI inflation", [1, 4, 8, 12]


def published_fans(folder: Path) -> list[fc.TwoPieceNormal]:
    """One fan for each Inflation Report."""
    table = pd.read_csv(folder / "boe_fan_cpi_2004_2013.csv").query("assumption == 'market'")
    return [
        fc.TwoPieceNormal.from_bank_of_england(
            fan["mode"], fan["uncertainty"], fan["skew"], fan["target"]
        )
        for _, fan in table.groupby("date")
    ]


def levels(folder: Path) -> pd.DataFrame:
    """The bill rate, GDP and the CPI, which before 1988 is the Bank's back-cast."""
    source = fc.read(folder / "uk_quarterly.csv").loc[:"2016Q4"]
    link = source["cpi"].dropna().index[0]
    earlier = source["cpi_long"] * source["cpi"][link] / source["cpi_long"][link]
    return source[["tbill", "gdp"]].assign(cpi=source["cpi"].fillna(earlier))


def prepare(known: pd.DataFrame) -> pd.DataFrame:
    """The series to model. Inflation is compounded, so its yearly mean is a percentage change."""
    growth = fc.seasonally_adjust(fc.annualised_growth(known["cpi"]), robust=False)
    columns = {
        "rate": known["tbill"],
        "gap": fc.cogley_morozov_sargent_gap(known["gdp"]),
        "inflation": 100 * np.expm1(growth / 100),
    }
    return pd.DataFrame(columns).loc["1957Q1":]


def outturns(cpi: pd.Series) -> pd.DataFrame:
    """A quarterly series whose yearly mean is exactly the published annual rate."""
    annual = fc.annual_growth(cpi)
    quarters = [annual.iloc[0]] * 4
    for change in annual.diff().iloc[1:]:
        quarters.append(quarters[-4] + 4 * change)
    return pd.DataFrame({"inflation": quarters[3:]}, annual.index)


def run(folder: Path, entries: dict, **options: object) -> fc.Record:
    """Backtest `entries` beside the published fans."""
    data = levels(folder)
    return fc.backtest(
        {BANK: fc.Published(published_fans(folder), TARGET), **entries},
        data,
        start="2003Q4",
        end="2013Q3",
        horizons=HORIZONS,
        seed=1,
        transform=prepare,
        outturns=outturns(data["cpi"]),
        expressions={TARGET: fc.var("inflation").rolling_mean(4)},
        columns={
            name: ["inflation"] for name, entry in entries.items() if isinstance(entry, fc.MASV)
        },
        **options,
    )


def main() -> None:
    options = parser(__doc__, "bank_of_england")
    options.add_argument("--draws", type=int, default=400)
    arguments = options.parse_args()
    folder = data_folder(
        arguments, {**FANS, "uk_quarterly.csv": ["tbill", "gdp", "cpi", "cpi_long"]}
    )
    out, entries = arguments.out, {name: fc.preset(name)._as_given() for name in MODELS}
    fixed = fc.StructuralVARPrior(own_lag=0.9, estimate_tightness=True)  # the contest's recipe
    entries["BVAR"] = replace(entries["BVAR"], prior=fixed)
    record = run(
        folder,
        entries | POOLS | {"Random walk": fc.RandomWalk()},
        draws=arguments.draws,
        tune=150,
        chains=1,
        extend=1,
        paths_per_draw=5,
        store=out / "store",
    )
    print(__doc__)
    record.save(out / "record.nc")
    report_table("Mean scores", record.summary(), out / "summary.csv")
    for measure in ("rmsfe", "crps", "log_score"):
        report_table(
            f"{measure} against the Bank", record.relative(BANK, measure), out / f"{measure}.csv", 2
        )
    errors = record.relative(BANK, "log_score", errors=True)
    report_table("Monte Carlo errors of the log scores", errors, out / "log_score_errors.csv", 2)
    tests = record.diebold_mariano(BANK, "crps").xs("Equal pool", level="model")
    report_table("Diebold-Mariano, CRPS: equal pool against the Bank", tests, out / "tests.csv")
    save_figure(fc.plot_score_differences(record, BANK, horizon=4), out / "gains.png")
    save_figure(fc.plot_pits(record, horizon=4), out / "pits.png")


if __name__ == "__main__":
    main()
