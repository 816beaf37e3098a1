"""The trend VAR's recursive record in the US and the UK, against the BVAR preset and UC-MA."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder

NEEDS = {
    "fred_qd_30.csv": ["GDPC1", "CPIAUCSL", "GDPCTPI", "UNRATE", "TB3MS"],
    "uk_quarterly.csv": ["gdp", "cpi_long", "unemp", "bank_rate"],
    "uk_monthly.csv": ["cpi"],
}
HORIZONS = [1, 4, 8]
JUDGED = [4, 8]
SCORED = {
    "growth": fc.var("gdp").annual_growth(),
    "inflation": fc.var("prices").annual_growth(),
    "unemployment": "unemployment",
    "rate": "rate",
}


class Case(NamedTuple):
    """Growth, inflation, unemployment and a short rate, and how to backtest them."""

    data: pd.DataFrame
    start: str
    floors: dict[str, Any]
    seasonal: bool = False

    def known(self, data: pd.DataFrame) -> pd.DataFrame:
        """What the models are fitted to at an origin."""
        if not self.seasonal:
            return data
        return data.assign(inflation=fc.seasonally_adjust(data["inflation"], robust=False))

    def published(self) -> pd.DataFrame:
        """The same with output and prices as indices, and with no seasonal adjustment."""
        levels = 100 * np.exp(self.data[["growth", "inflation"]].cumsum() / 400)
        return self.data.assign(**levels).rename(columns={"growth": "gdp", "inflation": "prices"})


def united_states(folder: Path, prices: str = "CPIAUCSL") -> Case:
    """From FRED-QD."""
    source = fc.read(folder / "fred_qd_30.csv")
    columns = {
        "growth": fc.annualised_growth(source["GDPC1"]),
        "inflation": fc.annualised_growth(source[prices]),
        "unemployment": source["UNRATE"],
        "rate": source["TB3MS"],
    }
    return Case(pd.DataFrame(columns).dropna(), "1985Q1", {"rate": 0.25})


def united_kingdom(folder: Path) -> Case:
    """With `cpi_long` for the CPI before 1988."""
    source, monthly = fc.read(folder / "uk_quarterly.csv"), fc.read(folder / "uk_monthly.csv")
    recent = fc.to_frequency(monthly["cpi"].dropna(), "Q")
    inflation = fc.annualised_growth(recent).combine_first(
        fc.annualised_growth(source["cpi_long"].dropna())
    )
    columns = {
        "growth": fc.annualised_growth(source["gdp"].dropna()),
        "inflation": inflation,
        "unemployment": source["unemp"],
        "rate": source["bank_rate"],
    }
    return Case(pd.DataFrame(columns).dropna(), "1998Q1", {"rate": {"2009Q1": 0.5}}, True)


def headline(record: fc.Record) -> dict[str, float]:
    """Means over the variables and the judged horizons."""
    table = record.summary().query("horizon in @JUDGED")
    crps = table["crps"].unstack("model")
    ours = table.xs("Trend-VAR", level="model")
    return {
        "origins": ours["count"].max(),
        "CRPS / BVAR": np.mean(crps["Trend-VAR"] / crps["BVAR"]),
        "inflation's CRPS / UC-MA": np.mean((crps["Trend-VAR"] / crps["UC-MA"]).loc["inflation"]),
        "inside 90%": ours["inside_90"].mean(),
    }


def main() -> None:
    command = parser(__doc__, "trend_var")
    command.add_argument("--workers", type=int)
    arguments = command.parse_args()
    folder = data_folder(arguments, NEEDS)
    cases = {
        "US": united_states(folder),
        "UK": united_kingdom(folder),
        "US, GDP prices": united_states(folder, "GDPCTPI"),
    }
    rows = {}
    for name, case in cases.items():
        models = {preset: fc.preset(preset) for preset in ("Trend-VAR", "BVAR", "UC-MA")}
        record = fc.backtest(
            models,
            case.published(),
            case.start,
            HORIZONS,
            columns={"UC-MA": ["prices"]},
            expressions=SCORED,
            draws=600,
            tune=150,
            chains=1,
            thin=1,
            extend=1,
            paths_per_draw=4,
            workers=arguments.workers,
            store=arguments.out / "refits",
        )
        report_table(name, record.summary(), arguments.out / f"{name}.csv")
        rows[name] = headline(record)
        alarms = record.fits.assign(alarm=record.fits["problems"] != "").groupby("model")["alarm"]
        report_table("Alarms", alarms.agg(["sum", "count"]), arguments.out / f"{name} alarms.csv")
    report_table("At 4 and 8 quarters", pd.DataFrame(rows).T, arguments.out / "headline.csv")


if __name__ == "__main__":
    main()
